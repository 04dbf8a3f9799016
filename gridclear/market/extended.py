"""Extended prices: those of a dispatch in which units may be partly on.

Relaxing everything makes a linear program that a national grid cannot afford. So the pricing run covers a region
around the schedule, which grows until it holds every unit's best response to the run's own prices. No schedule
outside it could then lower the run's cost.
"""

import numpy as np

from gridclear.case.arrays import Bools, Floats, Status
from gridclear.clock import Clock, OutOfTime
from gridclear.errors import SolverError
from gridclear.model.commitment import CommitmentModel
from gridclear.model.context import Context
from gridclear.model.prices import prices_of, rising_duals
from gridclear.model.secure import solve_securely
from gridclear.model.system import Duals, network_price
from gridclear.model.thermal import Region
from gridclear.outcome import Prices, Schedule
from gridclear.reduction.lagrangian import unit_prices
from gridclear.reduction.response import obeys_reserve_rules, respond
from gridclear.reduction.search import Search
from gridclear.solvers.highs import Lp

TIME_SHARE = 0.8
"""Of the time that is left. The rest is for the report and the audit."""
GRACE_S = 10.0
"""What pricing may still take in a clearing that was told to finish."""
FIRST_MARGIN, LATER_MARGIN = 0.03, 0.01
"""The region also takes in the responses to prices this much higher and lower, which saves rounds."""


def extended_prices(search: Search, schedule: Schedule, lmp: Prices, left_s: float) -> Prices:
    """If the prices are not final, the answer is `lmp`, and a warning in `search` says so."""
    context, started = search.context, Clock()
    clock = Clock(TIME_SHARE * left_s, lambda: started.elapsed_s > GRACE_S and search.hooks.should_finish())
    allowed = context.fleet.forced
    if not search.options.elmp_offline:
        allowed = np.where(schedule.on, allowed, 0).astype(np.int8)
    cover = _Cover(context, allowed, schedule)
    if search.guess is not None:
        cover.grow(search.guess.duals, FIRST_MARGIN)
    try:
        while True:
            duals, injection_mw = _pricing_run(context, cover.region, clock)
            if not cover.grow(duals, 0):
                return prices_of(context, duals, injection_mw)
            cover.grow(duals, LATER_MARGIN)
    except (OutOfTime, SolverError) as error:
        search.warnings.append(f"The prices are plain LMPs, not extended ones: {str(error) or 'time ran out'}.")
        return lmp


def _pricing_run(context: Context, region: Region, clock: Clock) -> tuple[Duals, Floats]:
    """The multipliers of the relaxation, and its [bus, T] injections."""
    model = CommitmentModel(context, region)
    lp = Lp(model.program)
    solution = solve_securely(lp, model.slacks, clock)
    if solution is None:
        raise SolverError("the pricing run has no solution")
    duals = rising_duals(lp, model.slacks, solution, clock)
    context.remember(duals.limits[duals.congestion > 0])
    return duals, model.system.injection_mw(solution.x)


class _Cover:
    """A region that only grows. It begins as the schedule, with a little room so that it is surely feasible."""

    def __init__(self, context: Context, allowed: Status, schedule: Schedule) -> None:
        self.context, self.allowed = context, allowed
        self.status = schedule.on.astype(np.int8)
        room = np.where(context.fleet.simple[:, None], 0.001, np.inf)
        self.low_mw, self.high_mw = np.maximum(schedule.output_mw - room, 0), schedule.output_mw + room

    @property
    def region(self) -> Region:
        return Region(self.status, self.low_mw, self.high_mw)

    def grow(self, duals: Duals, margin: float) -> bool:
        """Take in the responses to the prices of `duals`, moved by `margin` both ways. Returns whether any was new."""
        price, offer_price = unit_prices(self.context, duals, network_price(self.context, duals))
        step = margin * (np.abs(price) + np.abs(price).sum() / max(price.size, 1)) / 2
        grown = [self._take_in(price + sign * step, offer_price) for sign in ((-1, 0, 1) if margin else (0,))]
        return any(grown)

    def _take_in(self, price: Floats, offer_price: Floats) -> bool:
        fleet = self.context.fleet
        best = respond(fleet, price, offer_price, self.allowed)
        # A response that breaks a reserve rule is only a bound, so that unit is relaxed in every period.
        earning = best._replace(reserve_mw=best.reserve_mw * (offer_price > fleet.offer_cost))
        inexact = ~obeys_reserve_rules(fleet, earning)[:, None]
        freed: Bools = (self.status != self.allowed) & ((best.on != self.status) | inexact)
        self.status = np.where(freed, self.allowed, self.status)
        outside = (self.status == 1) & ((best.output_mw < self.low_mw - 1e-7) | (best.output_mw > self.high_mw + 1e-7))
        self.low_mw = np.where(outside, np.minimum(self.low_mw, best.output_mw), self.low_mw)
        self.high_mw = np.where(outside, np.maximum(self.high_mw, best.output_mw), self.high_mw)
        return bool(freed.any() or outside.any())
