"""Clears with losses: finds base flows at which a schedule's linear losses agree with its own, and proves it there."""

from contextlib import suppress
from copy import copy
from dataclasses import replace

import numpy as np

from gridclear.case.arrays import Case, Floats
from gridclear.clock import Clock, OutOfTime
from gridclear.dispatch.dispatch import Dispatch, Guess, dispatch
from gridclear.dual.lagrangian import Lagrangian
from gridclear.dual.subgradient import Subgradient
from gridclear.errors import InfeasibleError, SolverError
from gridclear.model.context import Context
from gridclear.model.duals import Duals, network_price
from gridclear.model.steadying import Steadying
from gridclear.outcome import Schedule
from gridclear.search.bounds import Bound, gap_closed
from gridclear.search.methods.opening import open_search
from gridclear.search.methods.run import ending_early, run_method
from gridclear.search.state import Search
from gridclear.tuning import TUNING

AGREEMENT, AGREEMENT_MW = 0.005, 0.001


def disagreement(case: Case, schedule: Schedule, floor_mw: float = AGREEMENT_MW / 2) -> float:
    """In the worst period, the share of the flows' own losses that their tangents miss."""
    k, flow = case.lines.loss_per_mw2, schedule.flow_mw
    missed = k @ (flow - (0 if schedule.base_flow_mw is None else schedule.base_flow_mw)) ** 2
    return float((np.maximum(missed - floor_mw, 0) / (k @ flow**2 + 1e-12)).max())


def solve_with_losses(lossless: Search) -> Search:
    """Returns the search of the final base flows, with the schedule to report as its incumbent."""
    search, case = _open(lossless), lossless.context.case
    if search.incumbent.best is None:
        return search
    accuracy = float(np.clip(TUNING.loss_accuracy * search.context.row_width**2, 1e-8, AGREEMENT / 4))
    steady: dict[Search, Dispatch] = {}  # for each set of base flows, a schedule that has settled there
    seen, deadline, gap, searched = set[bytes](), search.clock.deadline, lossless.options.gap, False
    for turn in range(TUNING.loss_rounds):
        search.clock.deadline = deadline
        with suppress(OutOfTime, SolverError):
            search.incumbent.make_available(search.clock)
        if (found := search.incumbent.best) is None:
            break
        kept, again = steady.get(search), found.on.tobytes() in seen
        seen.add(found.on.tobytes())
        near = AGREEMENT if turn > 1 or search.clock.expired() else 4 * accuracy
        if disagreement(case, found.schedule, 1e-6) <= near:
            steady[search] = found
            if searched or search.proven:
                break
        elif kept and gap_closed(kept.cost, search.bound, gap):
            break
        elif kept and again and (room := gap - (kept.cost - found.cost) / max(abs(found.cost), 1)) > gap / 3:
            search.options = search.options.model_copy(update={"gap": 0.9 * room})  # which then proves the one kept
        elif kept and again and (found.on != kept.on).any():
            break
        else:
            started, accuracy = search.clock.elapsed_s, accuracy / 10 if again else accuracy
            if (settled := _settle(search, found, accuracy)) is None:
                break
            search, settled.options = settled, lossless.options
            steady |= {search: search.incumbent.best} if search.incumbent.best else {}
            search.clock.deadline -= min(1.2 * (search.clock.elapsed_s - started), max(search.clock.left_s, 0) / 2)
        with suppress(*[InfeasibleError] * bool(steady)):
            run_method(search, search.best_duals)
        searched = True
    if steady:
        search = min(steady, key=lambda at: (not gap_closed(steady[at].cost, at.bound, gap), steady[at].cost))
        search.incumbent.best = steady[search]
    search.clock.deadline, search.options = deadline, lossless.options
    return search


def _open(lossless: Search) -> Search:
    """A first schedule, at base flows that the subgradient method's average gives."""
    search, case = lossless, lossless.context.case
    try:
        with ending_early(lossless), lossless.timed("search"):
            search.best_duals = search.unlimited_prices[0]
            for _ in range(TUNING.loss_guesses):
                assert search.best_duals is not None
                method = Subgradient(search.context, search.best_duals)
                if np.isinf(method.best.bound):
                    break
                method.sweep(TUNING.loss_sweeps, search.clock)
                search.stand_by(method.best.duals)
                network, base = search.context.network, method.flows()
                loaded = network.spread(network.by_island(np.maximum(case.buses.load_mw, 0))) > 0
                base = base if network.base_flow_mw is None else (2 * base + network.base_flow_mw) / 3
                search.best_duals = method.best.duals
                search = _renewed(search, base * loaded[case.lines.source])
        with ending_early(search), search.timed("search"):
            duals = search.best_duals or search.unlimited_prices[0]
            open_search(search, duals, search.context.forced.size > TUNING.small_fleet, dive=True)
        if search.incumbent.best is None and not search.clock.expired():
            run_method(search, search.best_duals)
    except InfeasibleError:  # at guessed flows that proves nothing
        run_method(search := lossless)
    return search


def _renewed(search: Search, base_flow_mw: Floats) -> Search:
    other = search.renewed(search.context.linearised(base_flow_mw))
    other.best_duals = search.best_duals and _carried(search.best_duals, search.context, other.context)
    return other


def _carried(duals: Duals, old: Context, new: Context) -> Duals:
    kept = old.limits.is_real(duals.limits) & (duals.congestion > 0)
    limits = new.limits.find(old.limits.describe(duals.limits[kept]))
    return replace(duals, limits=limits, congestion=duals.congestion[kept], counts=())


def _settle(search: Search, found: Dispatch, accuracy: float) -> Search | None:
    """Dispatch one commitment at its last flows until they stay. Returns a search with that schedule, or with none if
    the commitment cannot cover its losses; None if not one step ended."""
    settled, case = None, search.context.case
    with suppress(OutOfTime), search.timed("losses", "search"):
        for _ in range(TUNING.loss_steps):
            try:
                other = _renewed(search, found.schedule.flow_mw)
                step = _steadied(search.context, other.context, found, accuracy, search.clock)
            except SolverError as error:
                search.warn(f"A dispatch with losses failed: {error}.")
                break
            if step is None:
                return other
            settled, search, found = (other, step), other, step
            search.log("losses: %.2f, within %.2g", found.cost, missed := disagreement(case, found.schedule, 1e-6))
            if missed <= 4 * accuracy and _barely_steadied(found):
                break
    if settled is None:
        return None
    search, found = settled
    search.incumbent.keep(found, search.incumbent.fixed)
    search.raise_bound(
        Bound.of(Lagrangian(search.context).evaluate(search.best_duals or found.duals, search.context.forced))
    )
    return search


def _barely_steadied(found: Dispatch) -> bool:
    """Whether steadying moves the prices by far less than the losses do."""
    assert found.lp is not None
    price, delivery = network_price(found.context, found.lp.duals), found.context.network.delivery
    moved = np.ptp(price - network_price(found.context, found.duals), axis=0)
    return bool((moved <= 0.1 * np.ptp(delivery, axis=0) * abs(price).max(0) + 0.002 * found.context.case.step_h).all())


def _steadied(old: Context, new: Context, found: Dispatch, accuracy: float, clock: Clock) -> Dispatch | None:
    """Where a price is low or negative a small weight remains, so that of equal dispatches the nearest is taken."""
    case, lines, base, steady = new.case, new.case.lines, new.network.base_flow_mw, copy(new)
    price = np.minimum(network_price(old, found.duals), case.balance_penalty * case.step_h)
    price = np.maximum(
        (price[lines.source] + price[lines.target]) / 2, 0.02 * max(float(np.median(abs(price))), case.step_h)
    )
    assert base is not None
    steady.steadying = Steadying(new.limits, base, lines.loss_per_mw2[:, None] * price, accuracy)
    guess = Guess(_carried(found.duals, old, new), found.schedule.resources.mw)
    step = dispatch(steady, new.resources.commitment(found.on), clock, guess)
    steady.steadying.cutting = False
    new.remember(steady.useful_limits[new.limits.is_real(steady.useful_limits)])
    return step and replace(step, duals=_carried(step.duals, new, new))


def loss_warnings(search: Search) -> list[str]:
    best = search.incumbent.best
    assert best is not None
    warnings = [
        "Losses are linear in this result: each line's is the tangent at its base_flow_mw. The prices and the lower "
        "bound hold for those loss factors."
    ]
    if (missed := disagreement(search.context.case, best.schedule)) > AGREEMENT:
        warnings.append(f"The losses did not settle: in one period they are {missed:.1%} below the flows' own.")
    return warnings
