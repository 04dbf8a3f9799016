"""A linear program over a region that grows until no resource would rather be outside it.

Most outputs are plain from rough prices. So each is held within a band, and the region takes in the responses of the
resources that would do better at the program's own prices. Once none would, no schedule outside could lower the cost.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridclear.case.arrays import FREE, Floats, Status
from gridclear.clock import Clock
from gridclear.dispatch.congested import solve_congested
from gridclear.errors import SolverError
from gridclear.model.commitment import CommitmentModel
from gridclear.model.context import Context
from gridclear.model.duals import Duals, paid_at
from gridclear.model.secure import solve_securely
from gridclear.pricing.choice import choose
from gridclear.resources.alone import Fixer
from gridclear.resources.terms import Region, Response
from gridclear.solvers.highs import Lp, LpSolution
from gridclear.tuning import TUNING


def responses_around(context: Context, duals: Duals, status: Status, width: float) -> list[Response]:
    """The quick kinds' responses to prices that are lower, and higher, by the share `width`."""
    paid = paid_at(context, duals)
    step = width * (abs(paid.mw) + abs(paid.mw).mean()) / 2 if paid.mw.size else paid.mw
    return [context.resources.respond(paid._replace(mw=paid.mw + way * step), status, quick=True) for way in (-1, 1)]


def banded(status: Status, outputs: Sequence[Floats]) -> Region:
    return Region(status, np.min(outputs, 0), np.max(outputs, 0))


class GrowingLp:
    """The region's decisions may be freed as far as `allowed`. Slow kinds have no bands, and are as free as allowed."""

    model: CommitmentModel
    solution: LpSolution

    def __init__(self, context: Context, region: Region, allowed: Status, tolerance_mw: float = 1e-7) -> None:
        self.context, self.region, self.allowed = context, region, allowed
        self._tolerance_mw, self._rounds = tolerance_mw, 0
        self._lp: Lp | None = None

    @property
    def duals(self) -> Duals:
        return self.model.system.duals(self.solution.duals)

    def restrict(self, status: Status) -> None:
        self.region, self.allowed = replace(self.region, status=status), status

    def solve(self, clock: Clock, guess: Duals | None = None) -> bool:
        """False if there is no feasible point. Given rough multipliers, the interior-point method is tried first."""
        if guess is not None:
            model = CommitmentModel(self.context, Region(self.region.status), implicit=True).catch_up()
            if (solution := solve_congested(model.slacks, guess, clock)) is not None:
                self.region, self._lp, self.model, self.solution = model.region, None, model, solution
                model.remember(solution.x, solution.duals)
                return True
        while self.solve_region(clock):
            if not self.grow([self.duals]):
                return True
        return False

    def solve_region(self, clock: Clock) -> bool:
        model = CommitmentModel(self.context, self.region).catch_up()
        lp = Lp(model.program, primal_feasibility_tolerance=self._tolerance_mw)
        lp.log_output()
        if self._lp is not None:
            lp.start_like(self._lp, (model.system.limit_rows, self.model.system.rows_of(model.system.limits)))
        if (solution := solve_securely(lp, model.slacks, clock)) is not None:
            self._lp, self.model, self.solution = lp, model, solution
            model.remember(solution.x, solution.duals)
        elif self.region.low_mw is not None:
            self.region = Region(self.region.status)
            return self.solve_region(clock)
        return solution is not None

    def hold_lazy_decisions(self) -> None:
        """Fix those that the solution has taken, or that it was given, as it uses them. It stays optimal."""
        resources, model, x = self.context.resources, self.model, self.solution.x.copy()
        part, status = model.part(x), self.allowed
        held = np.concatenate([at.kind.held(at.part(part)) for at in resources.present]) & (status == FREE)
        self.restrict(np.where(held, part.on > 0.5, status).astype(np.int8))
        model.resources.on.assign(x, np.where(held, self.allowed, model.resources.on.value(x)))
        Fixer(model.program, model.resources.on).fix(self.allowed)
        self.solution = replace(self.solution, x=x)

    def chosen_duals(self, clock: Clock) -> Duals:
        """Of the optimal multipliers of the program as last solved, those that the market's rules choose."""
        self._rounds = 0
        while True:
            running = self.model.resources.on.value(self.solution.x)[self.context.resources.units] > 1e-6
            tried = choose(self.model.slacks, self.solution, running, clock)
            if not self.grow(tried):
                return tried[-1]
            if not self.solve_region(clock):
                raise SolverError("the pricing run has no solution")

    def grow(self, tried: Sequence[Duals]) -> bool:
        """Widen the region if a resource would leave it at any of these multipliers."""
        wanted = [(duals, best) for duals in tried if (best := self._outside(duals)) is not None]
        if wanted:
            self.widen([duals for duals, _ in wanted], TUNING.band / 2, [best for _, best in wanted])
        return bool(wanted)

    def widen(self, around: Sequence[Duals], width: float, responses: Sequence[Response] = ()) -> None:
        """Take in some responses, and those to prices near the given multipliers."""
        region, self._rounds = self.region, self._rounds + 1
        status, outputs = region.status, [mw for mw in (region.low_mw, region.high_mw) if mw is not None]
        nearby = (
            response for duals in around for response in responses_around(self.context, duals, self.allowed, width)
        )
        for response in (*responses, *nearby):
            status = np.where(response.on != status, self.allowed, status)
            outputs.append(response.mw)
        settled = (status == self.allowed).all() and self._rounds >= TUNING.band_rounds
        self.region = Region(status) if region.low_mw is None or settled else banded(status, outputs)

    def _outside(self, duals: Duals) -> Response | None:
        """The responses, if any of them lies outside the region and is better than what its resource does."""
        region, resources, held = self.region, self.context.resources, self.region.status != self.allowed
        if region.low_mw is None and not held.any():
            return None
        paid = paid_at(self.context, duals)
        best = resources.respond(paid, self.allowed, quick=True)
        if (held & (best.on != region.status)).any():
            return best
        if region.low_mw is None or region.high_mw is None:
            return None
        beyond = (best.mw < region.low_mw - 1e-7) | (best.mw > region.high_mw + 1e-7)
        beyond[resources.units] &= region.status[resources.units] == 1
        outside = (np.bincount(resources.ports.element, beyond.any(1), len(best.value)) > 0) & resources.quick
        if outside.any() and (self.allowed[resources.units] >= 0).all():
            outside &= (
                resources.values(self.model.part(self.solution.x), paid) - resources.values(best.part, paid) > 1e-6
            )
        return best if outside.any() else None
