"""Finds the least relaxation: a quick one first, so that there is an answer at the deadline, and then a MIP."""

import math
from contextlib import suppress

import numpy as np

from gridclear.case.arrays import FREE, Case, Floats, Status
from gridclear.clock import Clock, OutOfTime
from gridclear.errors import SolverError
from gridclear.market.diagnosis.elastic import ElasticModel, Relaxation, twin_of
from gridclear.model.context import Context
from gridclear.model.secure import solve_securely
from gridclear.model.steadying import Steadying
from gridclear.resources.thermal_units.dynamic_program import respond
from gridclear.search.methods.losses import AGREEMENT, disagreement
from gridclear.solvers.highs import Lp
from gridclear.solvers.program import MipAnswer, MipSettings
from gridclear.solvers.run import MipRun

GAP = 2e-5
PROOF_S = 30.0
"""Once there is an answer, proving it the least gets this long, or as long again as the answer took."""
LOSS_TURNS, LOSS_STEPS, LOSS_ACCURACY = 3, 8, 1e-5


def least_relaxation(case: Case, solver: str, clock: Clock) -> tuple[Relaxation | None, bool]:
    """The least relaxation found, if any, and whether there is none less."""
    try:
        search = _Search(case, solver, clock)
    except OutOfTime:
        return None, False
    with suppress(OutOfTime, SolverError):
        search.run_with_losses() if case.lines.loss_per_mw2.any() else search.run()
    return search.best, search.proven


class _Search:
    def __init__(self, case: Case, solver: str, clock: Clock) -> None:
        self.case, self.solver, self.clock = case, solver, clock
        self.context = Context(twin_of(case), clock)
        self.best: Relaxation | None = None
        self.bound, self.gap = 0.0, 2 * GAP

    @property
    def cost(self) -> float:
        return math.inf if self.best is None else self.best.schedule.cost

    @property
    def proven(self) -> bool:
        return self.bound >= self.cost * (1 - self.gap) - 1e-6

    def run(self) -> None:
        self._offer(self._nearest(np.ones(self.context.forced.shape)))
        model = ElasticModel(self.case, self.context, self.context.forced)
        if (relaxed := solve_securely(Lp(model.program), model.slacks, self.clock)) is None:
            return
        self.bound = relaxed.objective
        if not self.proven:
            self._offer(self._nearest(model.resources.decisions(relaxed.x)))
        if self.best is not None:
            self.clock = self.clock.within(max(PROOF_S, self.clock.elapsed_s))
        while not self.proven and self._round(model):
            pass

    def run_with_losses(self) -> None:
        """Only a relaxation whose losses are those of its own flows counts. It is proven for the tangents there."""
        self.gap = AGREEMENT
        self.run()
        found, self.best, self.bound = self.best, None, 0.0
        for _ in range(LOSS_TURNS):
            if found is None or (settled := self._settled(found)) is None or settled.schedule.cost >= self.cost:
                return
            self.best, self.bound, self.context = settled, 0.0, self.context.linearised(settled.schedule.flow_mw)
            try:
                self.run()
            finally:
                found, self.best = self.best, settled
            if self.proven or found is settled:
                return

    def _settled(self, found: Relaxation) -> Relaxation | None:
        """Its commitment, dispatched at its last flows until they stay."""
        context, weight = self.context, np.repeat(self.case.lines.loss_per_mw2[:, None], self.case.periods, 1)
        on = found.schedule.resources.on.astype(np.int8)
        for _ in range(LOSS_STEPS):
            context = context.linearised(found.schedule.flow_mw)
            context.steadying = Steadying(context.limits, found.schedule.flow_mw, weight, LOSS_ACCURACY)
            model = ElasticModel(self.case, context, on)
            if (solution := solve_securely(Lp(model.program), model.slacks, self.clock)) is None:
                return None
            model.remember(solution.x, solution.duals)
            found = model.relaxation(solution.x)
            if disagreement(self.case, found.schedule, 1e-6) <= 4 * LOSS_ACCURACY:
                break
        return found

    def _nearest(self, share_on: Floats) -> Status:
        """The commitment that each unit's own rules allow and that is nearest to shares on.

        A link takes its nearer direction, and other resources idle.
        """
        fleet, units, status = self.context.fleet, self.context.resources.units, np.maximum(self.context.forced, 0)
        keen = fleet._replace(curve_cost=fleet.curve_cost + (0.25 - share_on[units])[:, :, None])
        status[units] = respond(keen, 0 * fleet.max_mw, 0 * fleet.offer_mw, fleet.forced).on
        links = self.context.resources["hvdc_links"].decisions
        status[links] = np.where(self.context.forced[links] == FREE, share_on[links] > 0.5, status[links])
        return status

    def _offer(self, on: Status) -> None:
        model = ElasticModel(self.case, self.context, on)
        if (solution := solve_securely(Lp(model.program), model.slacks, self.clock)) is None:
            return
        model.remember(solution.x, solution.duals)
        if solution.objective < self.cost:
            self.best = model.relaxation(solution.x)

    def _round(self, model: ElasticModel) -> bool:
        """One MIP under the flow limits and slacks known so far. Returns whether it showed that more are needed."""
        model.catch_up().slacks.open_pools()
        x = self._solve(model).x
        missing = model.slacks.close_pools(x)
        if x is None:
            return False
        self._offer(model.resources.on.value(x).round().astype(np.int8))
        return bool(missing or model.system.enforce(model.system.breaches(model.system.injection_mw(x), x)))

    def _solve(self, model: ElasticModel) -> MipAnswer:
        """The solver gets most of the time left, and the rest is for the dispatch of what it finds."""
        start = None if self.best is None else model.start_from(self.best.schedule.resources.on > 0)
        latest, clock = MipAnswer("running"), self.clock.within(0.9 * self.clock.left_s)
        run = MipRun(self.solver, model.program.freeze(), start, MipSettings(GAP, max(0.9 * clock.left_s, 0.05)))
        try:
            while latest.status == "running" and not clock.expired():
                run.wait(0.05)
                if (news := run.news()) is not None:
                    latest = MipAnswer(news.status, x=latest.x if news.x is None else news.x)
                    if news.status not in ("infeasible", "failed"):
                        self.bound = max(self.bound, news.bound)
        finally:
            run.stop()
        return latest
