"""Finds the best multipliers: a Dantzig–Wolfe master over the units' responses, its prices held in a box.

Its optimum is the convex-hull relaxation. The master itself proves nothing: every bound is a Lagrangian
bound at the master's multipliers.
"""

import math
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

SMALLEST_FACTOR = 1e-5
PRICE_BOX, CONGESTION_BOX = 0.02, 0.2
"""First widths of the box, as shares of a typical price."""
BREACH_MW = 0.1
MOST_ROUNDS = 80
TIDY_EVERY, PIECE_LIFE, LIMIT_LIFE = 3, 30, 6
"""In rounds: how often to tidy, and how long an unused piece and a slack limit stay."""


@dataclass(frozen=True)
class Relaxation:
    """The best bound found, and the last mix of schedules, [unit, T]."""

    at: Evaluation
    on: Floats
    output_mw: Floats
    finished: bool = True  # false if it only ran out of rounds


class Master:
    def __init__(self, context: Context, start: Evaluation) -> None:
        self.context, self.lagrangian, self.program = context, Lagrangian(context), Program()
        self.start = start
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
        self.rounds, self._broken = 0, True
        self._last_used, self._last_binding = np.zeros((2, 0), np.int64)

    def solve(
        self,
        status: Status,
        duals: Duals,
        clock: Clock,
        tolerance: float,
        cutoff: float = math.inf,
        rounds: int = MOST_ROUNDS,
        rough: bool = False,
    ) -> Relaxation:
        """Raise the bound for `status` from `duals`, until it is within `tolerance` $ of its limit or at `cutoff`.

        A `rough` solve, for a node whose children will go on from it, also stops at 80 % or so of what it could gain.
        """
        best = self.lagrangian.evaluate(duals, status)
        if best.bound >= cutoff:
            return Relaxation(best, best.responses.on.astype(float), best.responses.output_mw)
        self._enforce(best.duals.limits)
        self.columns.fix(status)
        self.columns.add(best)
        self.box.restart()
        self._broken = True
        return self.resume(status, best, clock, tolerance, cutoff, rounds, rough)

    def resume(
        self,
        status: Status,
        best: Evaluation,
        clock: Clock,
        tolerance: float,
        cutoff: float,
        rounds: int,
        rough: bool = False,
    ) -> Relaxation:
        """Go on with a solve that ran out of rounds."""
        system, columns, box, first, least = self.system, self.columns, self.box, best.bound, tolerance
        for _ in range(rounds):
            solution = self._solve_in_box(best.duals, clock)
            x, at = solution.x, self.lagrangian.evaluate(system.duals(solution.duals), status)
            leaning = box.leaning_mw(x)
            leans, borrowed = leaning > 1e-4, float(leaning @ box.width)
            if at.bound - best.bound > 0.1 * (solution.objective - best.bound):
                box.widen(leans)
            elif at.bound < best.bound:
                box.narrow()
            best = at if at.bound > best.bound else best
            if best.bound >= cutoff:
                break
            tolerance = max(least, 0.2 * (best.bound - first) * rough)
            if close := solution.objective - best.bound <= tolerance:
                box.widen(leans)
            self._tidy(solution, best.duals)
            pieces = columns.add(at, solution.duals, tolerance * 1e-4)
            breaches = system.breaches(system.injection_mw(x), x, exact=False, tolerance=BREACH_MW)
            missing = self.slacks.add_profitable(at.bus_price) + self._enforce(breaches)
            settled = borrowed <= 0.2 * tolerance if rough else borrowed <= 0.02 * tolerance and not missing
            if (close and settled) or not (missing or pieces or leans.any()):
                break
        else:
            return Relaxation(best, *columns.mix(x), finished=False)
        return Relaxation(best, *columns.mix(x))

    def _solve_in_box(self, centre: Duals, clock: Clock) -> LpSolution:
        self.rounds += 1
        self.box.centre_on(self.system.row_duals(centre))
        # New fixings and limits break the last solution, which suits the dual simplex; new columns leave it feasible.
        self.lp.use_primal_simplex(not self._broken)
        self._broken = False
        solution = self.lp.solve(clock)
        if solution is None:
            raise SolverError("HiGHS found no solution of the master program")
        return solution

    def _enforce(self, limits: Ints) -> int:
        added = self.system.enforce(limits)
        if added:
            self._broken |= added >= 10
            self.box.add(self.system.limit_rows[-added:], CONGESTION_BOX * self._scale)
        return added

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
            self.system.release(slack & (self.system.row_duals(centre)[rows] == 0))
            self.box.drop_retired()
            self.lp.compact()
