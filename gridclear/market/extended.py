"""Extended prices: those of a dispatch in which units may be partly on.

Relaxing every unit makes a linear program that a national grid cannot afford. A unit whose schedule is already
its best response to the prices would gain nothing from being freed, so only the others are, round by round.
"""

from dataclasses import replace

import numpy as np

from gridclear.case.arrays import Bools, Case, Floats, Status
from gridclear.clock import Clock, OutOfTime
from gridclear.errors import SolverError
from gridclear.market.costs import by_unit, thermal_costs
from gridclear.model.commitment import CommitmentModel
from gridclear.model.context import Context
from gridclear.model.prices import prices_of, rising_duals
from gridclear.model.secure import solve_securely
from gridclear.model.thermal import Region
from gridclear.outcome import Prices, Schedule
from gridclear.reduction.response import respond
from gridclear.reduction.search import Search
from gridclear.solvers.highs import Lp

TIME_SHARE = 0.8
"""Of the time that is left. The rest is for the report and the audit."""
GRACE_S = 10.0
"""What pricing may still take in a clearing that was told to finish."""


def extended_prices(search: Search, schedule: Schedule, lmp: Prices, left_s: float) -> Prices:
    """If the prices are not final, a warning in `search` says so."""
    context, started = search.context, Clock()
    clock = Clock(TIME_SHARE * left_s, lambda: started.elapsed_s > GRACE_S and search.hooks.should_finish())
    allowed = context.fleet.forced
    if not search.options.elmp_offline:
        allowed = np.where(schedule.on, allowed, 0).astype(np.int8)
    status, prices = schedule.on.astype(np.int8), lmp
    try:
        wanted = _contradicted(context, allowed, schedule, lmp)
        while prices is lmp or (wanted & (status != allowed)).any():
            status = np.where(wanted, allowed, status)
            run, prices = _pricing_run(context, status, schedule, clock)
            wanted = _contradicted(context, allowed, run, prices)
    except (OutOfTime, SolverError) as error:
        outcome = "these are plain LMPs" if prices is lmp else "only some of the units that could set them were relaxed"
        search.warnings.append(f"The extended prices are not final ({str(error) or 'time ran out'}): {outcome}.")
    return prices


def _pricing_run(context: Context, status: Status, schedule: Schedule, clock: Clock) -> tuple[Schedule, Prices]:
    """The prices of the relaxation, and `schedule` with its outputs, which mean something for the fixed units."""
    model = CommitmentModel(context, Region(status))
    lp = Lp(model.program)
    solution = solve_securely(lp, model.slacks, clock)
    if solution is None:
        raise SolverError("the relaxation has no solution")
    duals = rising_duals(lp, model.slacks, solution, clock)
    context.remember(duals.limits[duals.congestion > 0])
    run = replace(schedule, output_mw=model.output_mw(solution.x), reserve_mw=model.reserve_mw(solution.x))
    return run, prices_of(context, duals, model.system.injection_mw(solution.x))


def _contradicted(context: Context, allowed: Status, run: Schedule, prices: Prices) -> Bools:
    """[unit, 1]: whether it might earn more than in `run` with another of the commitments that are allowed."""
    case, offers = context.case, context.case.thermal_offers
    price, reserve_price = _unit_prices(case, prices), prices.reserve[offers.product] * case.step_h
    revenue = (price * run.output_mw).sum(axis=1) + by_unit(offers, reserve_price * run.reserve_mw, len(price))
    cost = thermal_costs(case, run)
    gain = cost - revenue - respond(context.fleet, price, reserve_price, allowed).value
    return (gain > 1e-6 + 1e-9 * np.abs(cost))[:, None]


def _unit_prices(case: Case, prices: Prices) -> Floats:
    """[unit, T], in $ per MW and period. Output can be spilled, so it never costs more than the penalty."""
    return np.maximum(prices.network_price[case.thermal.bus], -case.balance_penalty) * case.step_h
