"""Finds the best multipliers: a Dantzig–Wolfe master over the units' responses, its prices held in a box.

The box is that of Marsten, Hogan and Blankenship, Operations Research 23, 1975.

Its optimum is the convex-hull relaxation. The master itself proves nothing: every bound is a Lagrangian
bound at the master's multipliers.
"""

import math

import numpy as np

from gridclear.case.arrays import Floats, Ints, Status
from gridclear.clock import Clock
from gridclear.dual.lagrangian import Evaluation, Lagrangian, Relaxation
from gridclear.errors import SolverError
from gridclear.model.commitment import CommitmentModel
from gridclear.model.context import Context
from gridclear.model.duals import Duals
from gridclear.resources.alone import Fixer
from gridclear.resources.terms import Region
from gridclear.search.columns.box import Box
from gridclear.search.columns.columns import Columns
from gridclear.solvers.highs import Lp, LpSolution
from gridclear.tuning import TUNING

SMALLEST_FACTOR, BREACH_MW = 1e-5, 0.1
"""The master only guides, so it passes over smaller shift factors and breaches."""


class Master:
    """Thermal units enter as columns, and every other kind by the relaxation of its own model."""

    def __init__(self, context: Context, start: Evaluation) -> None:
        self.context, self.lagrangian = context, Lagrangian(context)
        self.model = model = CommitmentModel(
            context, Region(context.forced), context.resources.thermal, smallest_factor=SMALLEST_FACTOR
        )
        self.program, self.system, self.slacks = model.program, (system := model.system), model.slacks
        self.box = Box(self.program)
        self.columns, self._fixer = Columns(system, self.box, start), Fixer(model.program, model.resources.on)
        self.slacks.add(context.useful_slacks)
        self._scale = start.typical_price
        self.box.add(np.r_[system.balance.ravel(), system.requirement.ravel()], TUNING.price_box * self._scale)
        self.box.add(system.sums.rows, TUNING.congestion_box * self._scale)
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
        rounds: int = 80,
        rough: bool = False,
    ) -> Relaxation:
        """Raise the bound for `status` from `duals`, until it is within `tolerance` $ of its limit or at `cutoff`.

        A `rough` solve, for a node whose children will go on from it, also stops at 80 % or so of what it could gain.
        """
        best = self.lagrangian.evaluate(duals, status)
        if best.bound >= cutoff:
            return Relaxation(best, best.response.on, best.response.mw)
        self._enforce(best.duals.limits)
        self.columns.fix(status[self.context.resources.units])
        self.columns.counts.hold([count for count, _ in duals.counts], self.columns.cells)
        self._fixer.fix(status)
        self.columns.add(best)
        self.box.restart()
        self._broken = True
        return self.resume(best, clock, tolerance, cutoff, rounds, rough)

    def resume(
        self,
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
            x, at = solution.x, self.lagrangian.evaluate(columns.counts.duals(solution.duals), best.status)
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
            return Relaxation(best, *self._mix(x), finished=False)
        return Relaxation(best, *self._mix(x))

    def _mix(self, x: Floats) -> tuple[Floats, Floats]:
        (on, mw, _), units = self.model.part(x), self.context.resources.units
        on[units], mw[units] = self.columns.mix(x)
        return on, mw

    def _solve_in_box(self, centre: Duals, clock: Clock) -> LpSolution:
        self.rounds += 1
        self.box.centre_on(self.columns.counts.row_duals(centre))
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
            self.box.add(self.system.limit_rows[-added:], TUNING.congestion_box * self._scale)
        return added

    def _tidy(self, solution: LpSolution, centre: Duals) -> None:
        """Retire the pieces and limits that have long gone unused."""
        now, rows = self.rounds, self.system.limit_rows
        self._last_used = np.r_[self._last_used, np.full(len(solution.x) - len(self._last_used), now)]
        self._last_binding = np.r_[self._last_binding, np.full(len(solution.duals) - len(self._last_binding), now)]
        self._last_used[solution.x > 1e-9], self._last_binding[solution.duals != 0] = now, now
        if now % 3 == 0:
            basic, basic_rows = self.lp.basic()
            self.columns.retire(self._last_used < now - TUNING.piece_life, basic, basic_rows)
            slack = basic_rows[rows] & (self._last_binding[rows] < now - TUNING.limit_life)
            self.system.release(slack & (self.system.row_duals(centre)[rows] == 0))
            self.box.drop_retired()
            self.lp.compact()
