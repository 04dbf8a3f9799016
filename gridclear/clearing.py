"""One clearing, from a case to an audited result."""

import logging
import math
import os
from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from gridclear import audit
from gridclear.case.arrays import Case
from gridclear.clock import Clock, OutOfTime
from gridclear.dispatch.extended import extended_duals
from gridclear.dual import dual_lp
from gridclear.errors import AuditError, InfeasibleError, InputError, NoScheduleError, Problem, SolverError
from gridclear.hooks import Batch, Hooks, Progress
from gridclear.market.diagnosis import diagnose
from gridclear.market.reference import check_reference
from gridclear.market.report import build_result
from gridclear.model.context import Context
from gridclear.options import Options, parse_options
from gridclear.outcome import Prices
from gridclear.pricing.prices import prices_of
from gridclear.result import Result
from gridclear.search import kernels
from gridclear.search.methods.losses import loss_warnings, solve_with_losses
from gridclear.search.methods.run import run_method
from gridclear.search.state import Search

logger = logging.getLogger(__name__)

PRICING_SHARE, EXTENDED_SHARE = 0.03, 0.25
"""Of the time limit, what the search leaves for pricing and settlement, and for extended prices."""
GRACE_S = 10.0
"""What pricing and settlement may still take in a clearing that was told to finish."""


@cache
def warm_up() -> ThreadpoolController:
    """Load the compiled kernels, compiling them if this installation never has. Safe before a fork."""
    kernels.load()
    audit.warm_up()
    return ThreadpoolController()


def clear(
    case: Case, progress: Callable[[Progress], None] | None = None, *, hooks: Hooks | None = None, **options: Any
) -> Result:
    """Find a secure schedule and its prices. `options` are those of `gridclear.options.Options`.

    Raises `InputError`, `InfeasibleError` or `NoScheduleError`, and another `GridclearError` rather than
    return a result that fails its audit.
    """
    chosen, hooks = parse_options(options), hooks or Hooks()
    if chosen.window_h is not None:
        raise InputError([Problem("options", "window_h", "needs gridclear.clear, which clears window by window")])
    check_reference(case, chosen.reference_bus)
    logger.info("clearing %d periods by method %s, to a gap of %g", case.periods, chosen.method, chosen.gap)
    with warm_up().limit(limits=1):
        whole = Clock(chosen.time_limit)
        if progress is not None:
            progress(Progress("screen", 0.0, 0, case.periods, None, None, None))
        search, closing_s = _prepare(case, chosen, whole, hooks, progress)
        search.timings["screen"] = whole.elapsed_s
        try:
            search = _search(search)
        except InfeasibleError:
            search.publish("diagnose")
            solver = "cbc" if chosen.solver == "cbc" else "highs"
            raise diagnose(case, solver, Clock(whole.left_s, hooks.should_finish)) from None
        with search.timed("price"):
            result = _price(search, _pricing_clock(whole.left_s - closing_s, hooks))
        with search.timed("audit"):
            faults, breaches = audit.review(case, result)
            if faults:
                raise AuditError(faults)
            result["warnings"] += [f"A price breaks a rule: {breach}" for breach in breaches]
    result["timings"] = search.timings | {"first_schedule": search.first_schedule_s, "total": whole.elapsed_s}
    return result


def solve_batch(case: Case, batch: Batch) -> bytes:
    """The d-UC-LPs of some periods, for `Hooks.solve_batches` of a clearing elsewhere."""
    with warm_up().limit(limits=1):
        return dual_lp.solve_batch(_context_of(case), batch, Clock())


def searched(case: Case) -> Context:
    """What a search with the default options learns about a case."""
    with warm_up().limit(limits=1):
        search = _prepare(case, options := Options(), Clock(options.time_limit), Hooks(), None)[0]
        return _search(search).context


@lru_cache(maxsize=1)
def _context_of(case: Case) -> Context:
    return Context(case)


def _no_schedule(options: Options, clock: Clock) -> NoScheduleError:
    why = f"the rest of the {options.time_limit:g} s limit would be needed to price and audit one"
    why = f"the limit is {options.time_limit:g} s" if clock.elapsed_s >= options.time_limit else why
    why = "it was then told to finish" if clock.should_finish() else why
    return NoScheduleError(f"no secure schedule was found in {clock.elapsed_s:.1f} s; {why}")


def _pricing_clock(seconds: float, hooks: Hooks) -> Clock:
    started = Clock()
    return Clock(seconds, lambda: started.elapsed_s > GRACE_S and hooks.should_finish())


def _prepare(
    case: Case, options: Options, whole: Clock, hooks: Hooks, progress: Callable[[Progress], None] | None
) -> tuple[Search, float]:
    """The search, and the seconds that the report and the audit will need."""
    clock = Clock(whole.left_s, hooks.should_finish)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    threads = options.threads or cores
    try:
        context = Context(case, clock, threads)
    except OutOfTime:
        raise _no_schedule(options, clock) from None
    # The audit's power flows take about half as long as the screening would on one core. The rest grows with the case.
    cells = (len(case.buses.ids) + len(case.lines.ids) + 3 * len(case.thermal.ids)) * case.periods
    closing_s = min(0.5 * clock.elapsed_s * min(threads, cores) + 1e-6 * cells, 0.4 * options.time_limit)
    clock.deadline -= closing_s + min(2e-6 * cells, 0.1 * options.time_limit)
    clock.deadline -= (EXTENDED_SHARE if options.pricing == "elmp" else PRICING_SHARE) * options.time_limit
    return Search(context, options.model_copy(update={"threads": threads}), clock, hooks, progress), closing_s


def _search(search: Search) -> Search:
    """Returns the search that holds the schedule: with losses, that of the final loss factors."""
    if search.context.case.lines.loss_per_mw2.any():
        search = solve_with_losses(search)
    else:
        run_method(search)
    search.fall_back()
    if search.incumbent.best is None:
        if search.clock.left_s > 0.2 * search.options.time_limit + 1 and not search.hooks.should_finish():
            raise SolverError("the solver's schedules miss a hard limit by more than its tolerance")
        raise _no_schedule(search.options, search.clock)
    return search


def _prices(search: Search, clock: Clock) -> Prices:
    """Each step that fails, or that time cuts short, leaves the prices of the step before and a warning."""
    context, options, search.clock = search.context, search.options, clock
    if (best := search.incumbent.best) is not None and best.lp is None:
        search.warn(
            "The search ended before it beat a rough schedule, whose dispatch and prices ignore the flow limits."
        )
        return replace(prices_of(context, best.duals, best.injection_mw, best.schedule.shed_mw), chosen=False)
    try:
        if not context.case.lines.loss_per_mw2.any():  # or else that was done before the losses settled
            search.incumbent.make_available(clock)
        best = search.incumbent.best
        assert best is not None and best.lp is not None
        best.lp.hold_lazy_decisions()
        duals = best.lp.chosen_duals(clock)
    except (OutOfTime, SolverError) as error:
        best = search.incumbent.best
        assert best is not None
        cause = str(error) or "time ran out"
        search.warn(f"The prices are plain LMPs as the solver gave them, with no rule for ties: {cause}.")
        return replace(prices_of(context, best.duals, best.injection_mw, best.schedule.shed_mw), chosen=False)
    injection_mw = best.injection_mw
    if options.pricing == "elmp":
        try:
            duals, injection_mw = extended_duals(
                context, best.schedule, duals, best.lp.allowed, options.elmp_offline, clock
            )
        except (OutOfTime, SolverError) as error:
            search.warn(f"The prices are plain LMPs, not extended ones: {str(error) or 'time ran out'}.")
    return prices_of(context, duals, injection_mw, best.schedule.shed_mw)


def _price(search: Search, clock: Clock) -> Result:
    prices, context, best = _prices(search, clock), search.context, search.incumbent.best
    assert best is not None
    reduction = {
        "binaries": int(context.fleet.forced.size),
        "fixed": search.incumbent.fixed,
        "nodes": search.nodes,
        "attempts": search.attempts,
        "dual_bound": search.dual_bound,
        "flow_limits": context.screen.limits_total,
        "flow_limits_eliminated": context.screen.limits_eliminated,
        "flow_limits_enforced": int(context.limits.is_real(np.arange(len(context.limits))).sum()),
    }
    bound = search.bound if math.isfinite(search.bound) else None
    warnings = search.warnings + context.screen.outages.warnings
    warnings += loss_warnings(search) if context.case.lines.loss_per_mw2.any() else []
    return build_result(
        context.resources,
        best.schedule,
        prices,
        search.options,
        lower_bound=bound,
        reduction=reduction,
        timings={},
        warnings=warnings,
        clock=clock,
    )
