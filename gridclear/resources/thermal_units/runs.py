"""What both of a unit's dynamic programmes work on: the cost of each period, and the runs carried through them."""

from typing import NamedTuple

import numpy as np

from gridclear.case.arrays import Floats, Ints, Status
from gridclear.resources.terms import Surcharge
from gridclear.resources.thermal_units.convex import SAME_MW, SLOPE, X, Y, add, dominates, inner, lowest, steepen
from gridclear.resources.thermal_units.fleet import DOWN, OFFLINE, UP, Fleet
from gridclear.resources.thermal_units.transition import END_MW, OFFER, WORTH, Limits, earned, transition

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
    zeros: Floats  # [run]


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
def fill_stages(
    fleet: Fleet, i: int, price: Floats, worth: Floats, extra: Surcharge, status: Status, work: Work
) -> bool:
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
def limits_of(fleet: Fleet, i: int, t: int, starting: bool, stopping: bool) -> Limits:
    least, most = fleet.curve_mw[i, t, 0], fleet.shutdown_mw[i, t] if stopping else fleet.curve_mw[i, t, -1]
    if starting:
        return Limits(least, min(most, fleet.startup_mw[i, t]), NO_RAMP, NO_RAMP)
    return Limits(least, most, fleet.ramp_up_mw[i, t], fleet.ramp_down_mw[i, t])


@inner
def advance(work: Work, source: int, t: int, limits: Limits, stopping: bool, target: int) -> int:
    """Carry function `source` through period t, into function `target`."""
    f, spare = work.run, len(work.run) - 1
    n = transition(f[source], work.run_n[source], limits, work.ladders[t, int(stopping)], f[spare])
    work.run_n[target] = add(f[spare], n, work.stage[t], work.stage_n[t], f[target]) if n else 0
    return work.run_n[target]


@inner
def begin(work: Work, run: int, mw: float, value: float) -> None:
    work.run[run, 0, X], work.run[run, 0, Y], work.run[run, 0, SLOPE], work.run_n[run] = mw, value, 0.0, 1


@inner
def carry(fleet: Fleet, i: int, t: int, run: int, status: Status, ramping: bool, work: Work) -> float:
    """Carry a run through period t, and return its least cost if it ends there, or inf. `ramping` is its offers'."""
    periods, f = len(status), work.run
    last = t + 1 == periods
    mature = last or run == periods or t + 1 - run >= fleet.min_up[i] or fleet.since_outage[i, t + 1] == 0
    may_stop = last or (mature and status[t + 1] != 1)
    apart = may_stop and not last and (ramping or fleet.shutdown_mw[i, t] < fleet.curve_mw[i, t, -1])
    if apart:
        advance(work, run, t, limits_of(fleet, i, t, run == t, True), True, periods + 1)
    advance(work, run, t, limits_of(fleet, i, t, run == t, False), False, run)
    ended = periods + 1 if apart else run
    if not (may_stop and work.run_n[ended]):
        return np.inf
    return f[ended, lowest(f[ended], work.run_n[ended]), Y] + (0.0 if last else work.stop_cost[t + 1])


@inner
def prune(work: Work, alive: Ints, entry: Floats, count: int, last_mature: int) -> int:
    """Drop dominated runs. `alive` is oldest first, and runs that began by `last_mature` may stop.

    `entry` is what each run costs beyond its function.
    """
    f, n, initial = work.run, work.run_n, len(work.stage)
    champion, champion_value, kept = -1, np.inf, 0
    for run in alive[:count]:
        if run == initial or run <= last_mature:
            value = f[run, lowest(f[run], n[run]), Y] + entry[run]
            if value < champion_value:
                champion, champion_value = run, value
    for run in alive[:count]:
        if run != champion:
            elder = alive[kept - 1] if kept else champion
            if champion >= 0 and dominates(f[champion], n[champion], f[run], n[run], entry[run] - entry[champion]):
                continue
            if elder != champion and dominates(f[elder], n[elder], f[run], n[run], entry[run] - entry[elder]):
                continue
        alive[kept] = run
        kept += 1
    return kept
