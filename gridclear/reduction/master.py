"""Finds the best multipliers: a Dantzig–Wolfe master over the units' responses, its prices held in a box.

Its optimum is the convex-hull relaxation. The master itself proves nothing: every bound is a Lagrangian
bound at the master's multipliers.
"""

import math
import os
from dataclasses import dataclass

import numpy as np

from gridclear.case.arrays import Floats, Ints, Status
from gridclear.clock import Clock
from gridclear.errors import SolverError
from gridclear.model.commitment import connect_storage
from gridclear.model.context import Context
from gridclear.model.slacks import Slacks
from gridclear.model.storage import StorageModel
from gridclear.model.system import Duals, System
from gridclear.reduction.box import Box
from gridclear.reduction.columns import Columns
from gridclear.reduction.lagrangian import Evaluation, Lagrangian
from gridclear.solvers.highs import Lp, LpSolution
from gridclear.solvers.program import Program

def P(name, default):
    return type(default)(os.environ.get(name, default))

SMALLEST_FACTOR = 1e-5
PRICE_BOX, CONGESTION_BOX = 0.01, 0.1
"""First widths of the box, as shares of a typical price."""
BREACH_MW = 0.1
MOST_ROUNDS = 80
TIDY_EVERY, PIECE_LIFE, LIMIT_LIFE = 3, P('AGE',15), P('LAGE',3)
"""In rounds: how often to tidy, and how long an unused piece and a slack limit stay."""


@dataclass(frozen=True)
class Relaxation:
    """The best bound found, and the last mix of schedules, [unit, T]."""

    at: Evaluation
    on: Floats
    output_mw: Floats


class Master:
    def __init__(self, context: Context, start: Evaluation) -> None:
        self.context, self.lagrangian, self.program = context, Lagrangian(context), Program()
        self.system = system = System(self.program, context, slice(0, context.case.periods), SMALLEST_FACTOR)
        storage = StorageModel(self.program, context.case)
        connect_storage(system, storage)
        self.columns = Columns(system, start.responses)
        self.slacks = Slacks(system, storage.export)
        self.slacks.add(context.useful_slacks)
        self._scale = start.typical_price
        self.box = Box(self.program)
        self.box.add(np.r_[system.balance.ravel(), system.requirement.ravel()], PRICE_BOX * self._scale)
        self.lp = Lp(self.program, iterations_between_checks=2000)
        self.rounds = 0
        self._last_used, self._last_binding = np.zeros((2, 0), np.int64)

    def solve(
        self, status: Status, duals: Duals, clock: Clock, tolerance: float, cutoff: float = math.inf, rounds: int = MOST_ROUNDS
    ) -> Relaxation:
        """Raise the bound for `status` from `duals`, until it is within `tolerance` $ of its limit or at `cutoff`."""
        system, columns, box = self.system, self.columns, self.box
        best = self.lagrangian.evaluate(duals, status)
        if best.bound >= cutoff:
            return Relaxation(best, 1.0 * best.responses.on, best.responses.output_mw)
        self._enforce(best.duals.limits)
        columns.fix(status)
        columns.add(best)
        box.restart()
        for done in range(rounds):
            it=self.lp.iterations
            solution = self._solve_in_box(best.duals, clock, fresh=done == 0)
            x, at = solution.x, self.lagrangian.evaluate(system.duals(solution.duals), status)
            leaning = box.leaning_mw(x)
            leans, borrowed = leaning > 1e-4, float(leaning @ box.width)
            if at.bound - best.bound > 0.1 * (solution.objective - best.bound):
                box.widen(leans)
            elif at.bound < best.bound:
                box.narrow()
            best = at if at.bound > best.bound else best
            if P('V',0): print(self.rounds, f'{clock.elapsed_s:.2f} lp {solution.objective:.0f} at {at.bound:.0f} best {best.bound:.0f} lean {leans.sum()} {borrowed:.0f} cols {len(columns.columns)} all {self.program.live.sum()} rows {self.program.row_live.sum()} lim {len(system.limits)} it {self.lp.iterations-it}')
            if best.bound >= cutoff:
                break
            if close := solution.objective - best.bound <= tolerance:
                box.widen(leans)
            self._tidy(solution, best.duals)
            pieces = columns.add(at, solution.duals, tolerance * 1e-4)
            breaches = system.breaches(system.injection_mw(x), x, exact=False, tolerance=BREACH_MW)
            missing = self.slacks.add_profitable(at.bus_price) + self._enforce(breaches)
            if close and borrowed <= P('LT',0.02) * tolerance and (not missing or P('IM',0)) or not (missing or pieces or leans.any()):
                break
        return Relaxation(best, *columns.mix(x))

    def _solve_in_box(self, centre: Duals, clock: Clock, fresh: bool) -> LpSolution:
        self.rounds += 1
        self.box.centre_on(self._row_duals(centre))
        # New fixings break the last solution, which suits the dual simplex; new columns leave it feasible.
        self.lp.use_primal_simplex(not fresh and not P('AD',0))
        solution = self.lp.solve(clock)
        if solution is None:
            raise SolverError("HiGHS found no solution of the master program")
        return solution

    def _enforce(self, limits: Ints) -> int:
        added = self.system.enforce(limits)
        if added:
            self.box.add(self.system.limit_rows[-added:], CONGESTION_BOX * self._scale)
        return added

    def _row_duals(self, duals: Duals) -> Floats:
        system, values = self.system, np.zeros(len(self.program.row_lower))
        congestion = np.zeros(len(self.context.limits))
        congestion[duals.limits] = duals.congestion
        values[system.balance], values[system.requirement] = duals.balance, duals.requirement
        values[system.limit_rows] = -congestion[system.limits]
        return values

    def _tidy(self, solution: LpSolution, centre: Duals) -> None:
        """Retire the pieces and limits that have long gone unused."""
        now, rows = self.rounds, self.system.limit_rows
        self._last_used = np.r_[self._last_used, np.full(len(solution.x) - len(self._last_used), now)]
        self._last_binding = np.r_[self._last_binding, np.full(len(solution.duals) - len(self._last_binding), now)]
        self._last_used[solution.x > 1e-9], self._last_binding[solution.duals != 0] = now, now
        if now % TIDY_EVERY == 0:
            basic, basic_rows = self.lp.basic()
            self.columns.retire(self._last_used < now - PIECE_LIFE, basic, basic_rows)
            slack = basic_rows[rows] & (self._last_binding[rows] < now - LIMIT_LIFE)
            self.system.release(slack & (self._row_duals(centre)[rows] == 0))
            self.box.drop_retired()
            self.lp.compact()
