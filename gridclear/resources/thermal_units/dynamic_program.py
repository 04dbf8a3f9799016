"""The dynamic programme that finds a unit's best schedule over the whole horizon at given prices.

For each run of periods on that may still be best, it carries the least cost so far as a convex function of the
present output (Frangioni and Gentile, Operations Research 54, 2006). A run is dropped once another is no worse at
every output and no less free to stop.
"""

from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np
from numba import njit

from gridclear.case.arrays import Floats, Ints, Status
from gridclear.clock import share_out
from gridclear.resources.terms import Response, Surcharge
from gridclear.resources.thermal_units.convex import (
    SAME_MW,
    SLOPE,
    X,
    Y,
    add,
    dominates,
    inner,
    lowest,
    on_piece,
    piece,
    steepen,
)
from gridclear.resources.thermal_units.fleet import DOWN, OFFLINE, UP, Fleet
from gridclear.resources.thermal_units.transition import (
    END_MW,
    OFFER,
    WORTH,
    Limits,
    best_before,
    earned,
    rooms,
    transition,
)

NO_RAMP = 1e9


class Work(NamedTuple):
    """Scratch space. A run is numbered by its first period; the run from before the horizon is T."""

    stage: Floats  # [T] functions: the cost of being on rather than off, but for online reserve
    stage_n: Ints
    ladders: Floats  # [T, whether it is the last period before a stop, side]
    stop_cost: Floats  # [T], with the offline reserve that the unit forgoes while it rests
    idle: Floats  # [T]: what offline reserve earns
    run: Floats  # [T + 3] functions, two of them spare
    run_n: Ints
    alive: Ints
    stop_value: Floats  # [T + 1]: the least cost of a schedule whose first period off is t
    stop_run: Ints
    started_after: Ints  # [run]: the stop before it, or -1


@inner
def _rank(fleet: Fleet, i: int, t: int, worth: Floats, stopping: int, ladders: Floats) -> None:
    for side in range(3):
        ladders[side, 0, END_MW], ladders[side, 0, WORTH], ladders[side, 0, OFFER] = np.inf, 0.0, -1.0
    for offer in range(fleet.first_offer[i], fleet.first_offer[i + 1]):
        side, mw, k = fleet.offer_side[offer], fleet.offer_mw[offer, t], 0
        if worth[offer, t] >= 0 and mw > 0 and not (stopping and fleet.offer_needs_next[offer]):
            while ladders[side, k, OFFER] >= 0:
                k += 1
            while k >= 0 and (ladders[side, k, OFFER] < 0 or ladders[side, k, WORTH] < worth[offer, t]):
                for column in range(3):
                    ladders[side, k + 1, column] = ladders[side, k, column] + mw * (column == END_MW)
                k -= 1
            ladders[side, k + 1, END_MW] = mw + (ladders[side, k, END_MW] if k >= 0 else 0.0)
            ladders[side, k + 1, WORTH], ladders[side, k + 1, OFFER] = worth[offer, t], offer


@inner
def _stages(fleet: Fleet, i: int, price: Floats, worth: Floats, extra: Surcharge, status: Status, work: Work) -> bool:
    """Fill in each period's costs. Returns whether a run might earn a start, but for ramps or minimum times."""
    mw, cost, f = fleet.curve_mw[i], fleet.curve_cost[i], work.stage
    run, may_pay, cheapest_start = 0.0, False, min(fleet.start_cost[i, 0], fleet.first_start_cost[i, 0])
    work.stop_cost[:] = fleet.stop_cost[i]
    for t in range(len(price)):
        for stopping in range(2):
            _rank(fleet, i, t, worth, stopping, work.ladders[t, stopping])
        ladders, n, least = work.ladders[t, 0], 0, np.inf
        idle = work.idle[t] = earned(ladders[OFFLINE], fleet.offline_mw[i, t])
        for k in range(mw.shape[1]):
            if k == 0 or mw[t, k] > f[t, n - 1, X] + SAME_MW:
                f[t, n, X], f[t, n, Y], f[t, n, SLOPE] = (
                    mw[t, k],
                    cost[t, k] - price[t] * mw[t, k] + idle + extra.on[i, t],
                    0.0,
                )
                if n:
                    f[t, n - 1, SLOPE] = (cost[t, k] - cost[t, k - 1]) / (mw[t, k] - mw[t, k - 1]) - price[t]
                reserve = ladders[UP, 0, WORTH] * (mw[t, -1] - mw[t, k]) + ladders[DOWN, 0, WORTH] * (
                    mw[t, k] - mw[t, 0]
                )
                least, n = min(least, f[t, n, Y] - reserve), n + 1
        if extra.above[i, t] > 0 and extra.above_mw[i, t] < mw[t, -1]:
            n = steepen(f[t], n, extra.above_mw[i, t], extra.above[i, t])
        work.stage_n[t], run = n, 0.0 if status[t] == 0 else min(run + least, 0.0)
        may_pay |= status[t] == 1 or run + cheapest_start < 0
        for stop in range(max(t + 1 - min(fleet.resting[i], fleet.since_outage[i, t]), 0), t + 1 if idle else 0):
            work.stop_cost[stop] += idle
    return may_pay


@inner
def _limits(fleet: Fleet, i: int, t: int, starting: bool, stopping: bool) -> Limits:
    least, most = fleet.curve_mw[i, t, 0], fleet.shutdown_mw[i, t] if stopping else fleet.curve_mw[i, t, -1]
    if starting:
        return Limits(least, min(most, fleet.startup_mw[i, t]), NO_RAMP, NO_RAMP)
    return Limits(least, most, fleet.ramp_up_mw[i, t], fleet.ramp_down_mw[i, t])


@inner
def _advance(work: Work, source: int, t: int, limits: Limits, stopping: bool, target: int) -> int:
    """Carry function `source` through period t, into function `target`."""
    f, spare = work.run, len(work.run) - 1
    n = transition(f[source], work.run_n[source], limits, work.ladders[t, int(stopping)], f[spare])
    work.run_n[target] = add(f[spare], n, work.stage[t], work.stage_n[t], f[target]) if n else 0
    return work.run_n[target]


@inner
def _begin(work: Work, run: int, mw: float, value: float) -> None:
    work.run[run, 0, X], work.run[run, 0, Y], work.run[run, 0, SLOPE], work.run_n[run] = mw, value, 0.0, 1


@inner
def _prune(work: Work, count: int, last_mature: int) -> int:
    """Drop dominated runs. `alive` is oldest first, and runs that began by `last_mature` may stop."""
    f, n, alive, initial = work.run, work.run_n, work.alive, len(work.stage)
    champion, champion_value, kept = -1, np.inf, 0
    for run in alive[:count]:
        if (run == initial or run <= last_mature) and f[run, lowest(f[run], n[run]), Y] < champion_value:
            champion, champion_value = run, f[run, lowest(f[run], n[run]), Y]
    for run in alive[:count]:
        if run != champion:
            elder = alive[kept - 1] if kept else champion
            if champion >= 0 and dominates(f[champion], n[champion], f[run], n[run]):
                continue
            if elder != champion and dominates(f[elder], n[elder], f[run], n[run]):
                continue
        alive[kept] = run
        kept += 1
    return kept


@inner
def _outdone(fleet: Fleet, i: int, t: int, entry: float, work: Work, count: int) -> bool:
    """Whether the oldest run can do all that a start in period t could, for no more than its cost of `entry`."""
    run, start = work.alive[0], _limits(fleet, i, t, True, False)
    if not count:
        return False
    f, n = work.run[run], work.run_n[run]
    q = min(f[lowest(f, n), X], start.least + fleet.ramp_down_mw[i, t])
    return q >= max(f[0, X], start.most - fleet.ramp_up_mw[i, t]) and on_piece(f, piece(f, n, 0, q), q) <= entry


@inner
def _forward(fleet: Fleet, i: int, status: Status, work: Work) -> tuple[float, int]:
    """The least cost, and where the last run ends: its first period off, T if it never stops, -1 if there is none."""
    periods, f, alive, stop_value = len(status), work.run, work.alive, work.stop_value
    min_up, min_down, start_cost, cold = fleet.min_up[i], fleet.min_down[i], fleet.start_cost[i], fleet.cold_after[i]
    stop_value[:] = np.inf
    count, off_since = 0, -1  # a unit that is off now can have been off since `off_since` at the earliest
    if fleet.initial_steps[i] > 0:
        _begin(work, periods, fleet.initial_mw[i], 0.0)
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
            _begin(work, t, 0.0, entry)
            alive[count], work.started_after[t], count = t, after, count + 1
        last, kept = t + 1 == periods, 0
        for run in alive[:count]:
            mature = last or run == periods or t + 1 - run >= min_up or fleet.since_outage[i, t + 1] == 0
            may_stop = last or (mature and status[t + 1] != 1)
            apart = may_stop and not last and (ramping or fleet.shutdown_mw[i, t] < fleet.curve_mw[i, t, -1])
            if apart:
                _advance(work, run, t, _limits(fleet, i, t, run == t, True), True, periods + 1)
            if _advance(work, run, t, _limits(fleet, i, t, run == t, False), False, run):
                alive[kept], kept = run, kept + 1
            ended = periods + 1 if apart else run
            if may_stop and work.run_n[ended]:
                value = f[ended, lowest(f[ended], work.run_n[ended]), Y] + (0.0 if last else work.stop_cost[t + 1])
                if value < stop_value[t + 1]:
                    stop_value[t + 1], work.stop_run[t + 1] = value, run
        count = _prune(work, kept, t + 1 - min_up) if kept > 1 else kept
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
    _begin(work, periods, fleet.initial_mw[i] if run == periods else 0.0, 0.0)
    for t in range(first, end):
        _advance(work, t - 1 if t > first else periods, t, _limits(fleet, i, t, run == t, t == stop), t == stop, t)
    mw = f[end - 1, lowest(f[end - 1], n[end - 1]), X]
    for t in range(end - 1, first - 1, -1):
        source, stage = t - 1 if t > first else periods, work.stage[t]
        limits, ladders = _limits(fleet, i, t, run == t, t == stop), work.ladders[t, int(t == stop)]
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
    run, numbers, values = (
        np.empty((runs, runs * (points + 2 * offers + 6), 3)),
        np.empty((5, runs), np.int64),
        np.empty((3, runs)),
    )
    work = Work(
        stage, numbers[0], ladders, values[0], values[1], run, numbers[1], numbers[2], values[2], numbers[3], numbers[4]
    )
    for i in units:
        value, end = 0.0, -1
        if _stages(fleet, i, price[i], worth, extra, status[i], work) or fleet.initial_steps[i] > 0:
            value, end = _forward(fleet, i, status[i], work)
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
