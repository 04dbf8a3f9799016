"""The dynamic programme of a unit whose best schedule would start more often in a day than it may.

Layer c holds the schedules with at most c starts so far that day, and a start leads from one layer to the next. A run's
function is the same in every layer but for a constant, so it is carried only once.
"""

import numpy as np
from numba import njit

from gridclear.case.arrays import Status
from gridclear.resources.thermal_units.convex import inner
from gridclear.resources.thermal_units.fleet import Fleet
from gridclear.resources.thermal_units.runs import Work, begin, carry, prune


@inner
def starts_too_often(fleet: Fleet, i: int, end: int, work: Work) -> bool:
    """Of the schedule whose last run ends at `end`."""
    day, made = -1, 0
    while end >= 0 and 0 <= work.stop_run[end] < len(fleet.day):
        run = work.stop_run[end]
        day, made = fleet.day[run], made + 1 if fleet.day[run] == day else 1
        if made > fleet.max_starts[i, day]:
            return True
        end = work.started_after[run]
    return False


@njit(cache=True, nogil=True)
def forward_counting(fleet: Fleet, i: int, status: Status, work: Work) -> tuple[float, int]:
    """The least cost and where the last run ends, with that schedule's stops and starts left in `work`.

    A *label*, run × layers + layer, names a start in the layer in which it was made.
    """
    periods, layers, cold = len(status), 1, fleet.cold_after[i]
    for most in fleet.max_starts[i]:
        layers = max(layers, most + 1)
    costs, links = np.full((2, layers, periods + 1), np.inf), np.full((5, layers, periods + 1), -1)
    entry, label, alive = costs[0], links[0], links[1]  # by layer and run; `alive` lists `count` runs
    stop_value, stop_label = costs[1], links[2]  # by layer and first period off
    after_stop, after_label = links[3], links[4]  # what came before a label
    count, cold_stop = np.full(layers, 0), np.full(layers, -1)
    carried, ended = np.full(periods + 1, -1), np.full(periods + 1, np.inf)  # by run: through which period, and `carry`
    off_since = -1
    if fleet.initial_steps[i] > 0:
        begin(work, periods, fleet.initial_mw[i], 0.0)
        off_since = 0
        for c in range(layers):
            entry[c, periods], label[c, periods], alive[c, 0], count[c] = 0.0, periods * layers, periods, 1
            stop_value[c, 0] = work.stop_cost[0]
    ramping = False
    for offer in range(fleet.first_offer[i], fleet.first_offer[i + 1]):
        ramping |= fleet.offer_needs_next[offer]
    top = fleet.max_starts[i, 0]
    for t in range(periods):
        if t and fleet.day[t] != fleet.day[t - 1]:
            for c in range(layers):
                count[c], cold_stop[c] = count[top], cold_stop[top]
                for k in range(periods + 1):
                    entry[c, k], label[c, k], alive[c, k] = entry[top, k], label[top, k], alive[top, k]
                    stop_value[c, k], stop_label[c, k] = stop_value[top, k], stop_label[top, k]
            top = fleet.max_starts[i, fleet.day[t]]
        for c in range(top + 1):
            if t - cold >= max(off_since, 0) and (
                cold_stop[c] < 0 or stop_value[c, t - cold] < stop_value[c, cold_stop[c]]
            ):
                cold_stop[c] = t - cold
        if status[t] == 0:
            count[:] = 0
            continue
        begin(work, t, 0.0, 0.0)
        latest = t - min(fleet.min_down[i], fleet.since_outage[i, t])
        for c in range(1, top + 1):
            stops, after = stop_value[c - 1], cold_stop[c - 1]
            cost = stops[after] + fleet.start_cost[i, periods] if after >= 0 else np.inf
            if off_since < 0 and fleet.first_start_cost[i, t] <= cost:
                cost, after = fleet.first_start_cost[i, t], -1
            for stop in range(max(off_since, t - cold + 1, 0), latest + 1):
                if stops[stop] + fleet.start_cost[i, t - stop] < cost:
                    cost, after = stops[stop] + fleet.start_cost[i, t - stop], stop
            if cost < np.inf:
                entry[c, t], label[c, t], alive[c, count[c]] = cost, t * layers + c, t
                after_stop[c, t], after_label[c, t] = after, stop_label[c - 1, after] if after >= 0 else -1
                count[c] += 1
        for c in range(top + 1):
            kept = 0
            for run in alive[c, : count[c]]:
                if carried[run] < t:
                    carried[run], ended[run] = t, carry(fleet, i, t, run, status, ramping, work)
                if entry[c, run] + ended[run] < stop_value[c, t + 1]:
                    stop_value[c, t + 1], stop_label[c, t + 1] = entry[c, run] + ended[run], label[c, run]
                if work.run_n[run]:
                    alive[c, kept], kept = run, kept + 1
            count[c] = prune(work, alive[c], entry[c], kept, t + 1 - fleet.min_up[i])
        if status[t] == 1:
            off_since, cold_stop[:] = t + 1, -1
    value, end = (0.0 if off_since < 0 else np.inf), -1
    for stop in range(max(off_since, 0), periods + 1):
        if stop_value[top, stop] < value:
            value, end = stop_value[top, stop], stop
    stop, start = end, stop_label[top, end]
    while stop >= 0:
        run, c = divmod(start, layers)  # -1 for a stop in period 0
        work.stop_run[stop] = run
        if not 0 <= run < periods:
            break
        stop, start = after_stop[c, run], after_label[c, run]
        work.started_after[run] = stop
    return value, end
