"""The dynamic programme that finds a unit's best schedule over the whole horizon at given prices.

For each run of periods on that may still be best, it carries the least cost so far as a convex function of the
present output (Frangioni and Gentile, Operations Research 54, 2006). A run is dropped once another is no worse at
every output and no less free to stop.
"""

from concurrent.futures import Executor
from functools import partial

import numpy as np
from numba import njit

from gridclear.case.arrays import Floats, Ints, Status
from gridclear.clock import share_out
from gridclear.resources.terms import Response, Surcharge
from gridclear.resources.thermal_units.convex import X, inner, lowest, on_piece, piece
from gridclear.resources.thermal_units.counted import forward_counting, starts_too_often
from gridclear.resources.thermal_units.fleet import OFFLINE, Fleet
from gridclear.resources.thermal_units.runs import Work, advance, begin, carry, fill_stages, limits_of, prune
from gridclear.resources.thermal_units.transition import END_MW, OFFER, best_before, rooms


@inner
def _outdone(fleet: Fleet, i: int, t: int, entry: float, work: Work, count: int) -> bool:
    """Whether the oldest run can do all that a start in period t could, for no more than its cost of `entry`."""
    run, start = work.alive[0], limits_of(fleet, i, t, True, False)
    if not count:
        return False
    f, n = work.run[run], work.run_n[run]
    q = min(f[lowest(f, n), X], start.least + fleet.ramp_down_mw[i, t])
    return q >= max(f[0, X], start.most - fleet.ramp_up_mw[i, t]) and on_piece(f, piece(f, n, 0, q), q) <= entry


@inner
def _forward(fleet: Fleet, i: int, status: Status, work: Work) -> tuple[float, int]:
    """The least cost, and where the last run ends: its first period off, T if it never stops, -1 if there is none."""
    periods, alive, stop_value = len(status), work.alive, work.stop_value
    min_up, min_down, start_cost, cold = fleet.min_up[i], fleet.min_down[i], fleet.start_cost[i], fleet.cold_after[i]
    stop_value[:] = np.inf
    count, off_since = 0, -1  # a unit that is off now can have been off since `off_since` at the earliest
    if fleet.initial_steps[i] > 0:
        begin(work, periods, fleet.initial_mw[i], 0.0)
        alive[0], count, off_since, stop_value[0], work.stop_run[0] = periods, 1, 0, work.stop_cost[0], -1
    cold_value, cold_stop = np.inf, -1
    ramping = fleet.offer_needs_next[fleet.first_offer[i] : fleet.first_offer[i + 1]].any()
    for t in range(periods):
        if t - cold >= max(off_since, 0) and stop_value[t - cold] < cold_value:
            cold_value, cold_stop = stop_value[t - cold], t - cold
        if status[t] == 0:
            count = 0
            continue
        entry, after = cold_value + start_cost[periods], cold_stop
        if off_since < 0 and fleet.first_start_cost[i, t] <= entry:
            entry, after = fleet.first_start_cost[i, t], -1
        for stop in range(max(off_since, t - cold + 1, 0), t - min(min_down, fleet.since_outage[i, t]) + 1):
            if stop_value[stop] + start_cost[t - stop] < entry:
                entry, after = stop_value[stop] + start_cost[t - stop], stop
        if entry < np.inf and not _outdone(fleet, i, t, entry, work, count):
            begin(work, t, 0.0, entry)
            alive[count], work.started_after[t], count = t, after, count + 1
        kept = 0
        for run in alive[:count]:
            value = carry(fleet, i, t, run, status, ramping, work)
            if value < stop_value[t + 1]:
                stop_value[t + 1], work.stop_run[t + 1] = value, run
            if work.run_n[run]:
                alive[kept], kept = run, kept + 1
        count = prune(work, alive, work.zeros, kept, t + 1 - min_up) if kept > 1 else kept
        if status[t] == 1:
            off_since, cold_value = t + 1, np.inf
    value, end = (0.0 if off_since < 0 else np.inf), -1
    for stop in range(max(off_since, 0), periods + 1):
        if stop_value[stop] < value:
            value, end = stop_value[stop], stop
    return value, end


@inner
def _award(fleet: Fleet, i: int, t: int, ladder: Floats, room: float, out: Response) -> None:
    filled, k = 0.0, 0
    while ladder[k, OFFER] >= 0 and filled < room - 1e-6:
        offer = int(ladder[k, OFFER])
        out.reserve_mw[offer, t] = min(ladder[k, END_MW], room) - filled
        out.cost[i, t] += out.reserve_mw[offer, t] * fleet.offer_cost[offer, t]
        filled, k = ladder[k, END_MW], k + 1


@inner
def _trace(fleet: Fleet, i: int, run: int, end: int, price: Floats, work: Work, out: Response) -> None:
    """Write the outputs and awards of one run. It is carried forward again, keeping each period's function."""
    periods, f, n = len(price), work.run, work.run_n
    first, stop = 0 if run == periods else run, end - 1 if end < periods else -1
    begin(work, periods, fleet.initial_mw[i] if run == periods else 0.0, 0.0)
    for t in range(first, end):
        advance(work, t - 1 if t > first else periods, t, limits_of(fleet, i, t, run == t, t == stop), t == stop, t)
    mw = f[end - 1, lowest(f[end - 1], n[end - 1]), X]
    for t in range(end - 1, first - 1, -1):
        source, stage = t - 1 if t > first else periods, work.stage[t]
        limits, ladders = limits_of(fleet, i, t, run == t, t == stop), work.ladders[t, int(t == stop)]
        before = best_before(f[source], n[source], limits, ladders, mw)[0]
        out.on[i, t], out.mw[i, t] = 1, mw
        out.cost[i, t] += on_piece(stage, piece(stage, work.stage_n[t], 0, mw), mw) + price[t] * mw - work.idle[t]
        for side, room in enumerate(rooms(limits, before, mw)):
            _award(fleet, i, t, ladders[side], room, out)
        mw = before


@inner
def _backward(fleet: Fleet, i: int, end: int, price: Floats, work: Work, out: Response) -> None:
    periods, rested_at = len(price), 0
    while end >= 0:
        run = work.stop_run[end]
        if end < periods:
            out.cost[i, end] += fleet.stop_cost[i]
        if run >= 0:
            _trace(fleet, i, run, end, price, work, out)
        end = work.started_after[run] if 0 <= run < periods else -1
        if 0 <= run < periods:
            out.cost[i, run] += fleet.first_start_cost[i, run] if end < 0 else fleet.start_cost[i, run - end]
    for t in range(periods):
        if not out.on[i, t] and (out.on[i, t - 1] > 0 if t else fleet.initial_steps[i] > 0):
            rested_at = t + fleet.resting[i]
        if fleet.since_outage[i, t] == 0:
            rested_at = 0
        if not out.on[i, t] and t >= rested_at:
            _award(fleet, i, t, work.ladders[t, 0, OFFLINE], fleet.offline_mw[i, t], out)


@njit(cache=True, nogil=True)
def sweep(
    fleet: Fleet, units: Ints, price: Floats, worth: Floats, extra: Surcharge, status: Status, out: Response
) -> None:
    """Write, over zeros, the best responses of `units` to [unit, T] prices and the [offer, T] worth of reserve."""
    periods, points, offers = price.shape[1], fleet.curve_mw.shape[2] + 1, 0
    for i in units:
        offers = max(offers, fleet.first_offer[i + 1] - fleet.first_offer[i])
    runs = periods + 3
    stage, ladders = np.empty((periods, points, 3)), np.empty((periods, 2, 3, offers + 1, 3))
    run = np.empty((runs, runs * (points + 2 * offers + 6), 3))
    ints, floats = np.empty((5, runs), np.int64), np.zeros((4, runs))
    work = Work(
        stage, ints[0], ladders, floats[0], floats[1], run, ints[1], ints[2], floats[2], ints[3], ints[4], floats[3]
    )
    for i in units:
        value, end = 0.0, -1
        if fill_stages(fleet, i, price[i], worth, extra, status[i], work) or fleet.initial_steps[i] > 0:
            value, end = _forward(fleet, i, status[i], work)
            if fleet.rationed[i] and starts_too_often(fleet, i, end, work):
                value, end = forward_counting(fleet, i, status[i], work)
        _backward(fleet, i, end, price[i], work, out)
        out.value[i] = value - work.idle[:periods].sum()


def respond(
    fleet: Fleet,
    price: Floats,
    reserve_price: Floats,
    status: Status,
    units: Ints | None = None,
    surcharge: Surcharge | None = None,
    helper: Executor | None = None,
) -> Response:
    """The best responses to [unit, T] and [offer, T] prices in $ per MW and period. Other units' rows are 0."""
    on, mw, cost = np.zeros((3, *status.shape))
    out = Response(np.zeros(len(status)), on, mw, np.zeros(reserve_price.shape), cost)
    units = np.arange(len(status)) if units is None else units
    surcharge = surcharge or Surcharge(*np.zeros((3, *status.shape)))
    given = np.array(price, order="C"), reserve_price - fleet.offer_cost, surcharge, np.array(status, order="C"), out
    shares = np.array_split(units, min(len(units) * status.shape[1] // 3000 + 1, 8)) if helper else [units]
    share_out(helper, [partial(sweep, fleet, share, *given) for share in shares])
    return out
