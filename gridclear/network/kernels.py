"""Compiled loops over blocks of right-hand sides and over outage factors."""

import numpy as np
from numba import njit

from gridclear.case.arrays import Bools, Floats, Ints


@njit(cache=True, nogil=True, fastmath=True)
def substitute(start: Ints, index: Ints, value: Floats, pivot: Floats, work: Floats, forward: bool) -> None:
    """Solve a triangular system in place for every column of `work`, from its off-diagonal CSR and pivots."""
    size, width = len(pivot), work.shape[1]
    for step in range(size):
        i = step if forward else size - 1 - step
        row = work[i]
        for entry in range(start[i], start[i + 1]):
            other, factor = work[index[entry]], value[entry]
            for k in range(width):
                row[k] -= factor * other[k]
        if not forward:
            scale = 1.0 / pivot[i]
            for k in range(width):
                row[k] *= scale


@njit(cache=True, nogil=True, fastmath=True)
def substitute_one(
    start: Ints,
    index: Ints,
    value: Floats,
    upper_start: Ints,
    upper_index: Ints,
    upper: Floats,
    pivot: Floats,
    x: Floats,
) -> None:
    """Both triangles, for one right-hand side."""
    for i in range(len(pivot)):
        rest = x[i]
        for entry in range(start[i], start[i + 1]):
            rest -= value[np.uint64(entry)] * x[np.uint64(index[np.uint64(entry)])]
        x[i] = rest
    for i in range(len(pivot) - 1, -1, -1):
        rest = x[i]
        for entry in range(upper_start[i], upper_start[i + 1]):
            rest -= upper[np.uint64(entry)] * x[np.uint64(upper_index[np.uint64(entry)])]
        x[i] = rest / pivot[i]


@njit(cache=True, nogil=True, fastmath=True)
def greatest_sum(angles: Floats, position: Ints, centre: Floats, middle: Floats, half: Floats) -> Floats:
    """Bound |Σ angle × injection| for injections within `middle` ± `half` that add up to zero.

    Because they add up to zero, any `centre` may be taken off the angles; their median is the best.
    """
    width = angles.shape[1]
    mean, spread = np.zeros(width), np.zeros(width)
    for bus in range(len(position)):
        row, m, h = angles[position[bus]], middle[bus], half[bus]
        if h != 0.0 or m != 0.0:
            for k in range(width):
                angle = row[k] - centre[k]
                mean[k] += angle * m
                spread[k] += abs(angle) * h
    for k in range(width):
        spread[k] += abs(mean[k])
    return spread


@njit(cache=True, nogil=True)
def select_factors(
    factors: Floats, lines: Ints, first: Ints, lost: Ints, studied: Bools, reach: Floats, room: Floats, smallest: float
) -> tuple[Ints, Ints, Floats, int]:
    """Keep the outage factors [line, slot] of the `studied` outages that move a line by `smallest` or more.

    An outage that cannot move a line by more than its `room` is dropped for good. Returns CSR arrays
    and the number of pairs that could bind, kept or not.
    """
    start = np.zeros(len(lines) + 1, np.int64)
    slots, values = np.empty(factors.size, np.int64), np.empty(factors.size)
    count = possible = 0
    for k in range(len(lines)):
        for outage in range(len(first) - 1):
            largest = moved = 0.0
            is_lost = not studied[outage]
            for slot in range(first[outage], first[outage + 1]):
                largest = max(largest, abs(factors[k, slot]))
                moved += abs(factors[k, slot]) * reach[slot]
                is_lost |= lost[slot] == lines[k]
            if is_lost or moved <= room[k]:
                continue
            possible += 1
            if largest >= smallest:
                for slot in range(first[outage], first[outage + 1]):
                    slots[count], values[count] = slot, factors[k, slot]
                    count += 1
        start[k + 1] = count
    return start, slots[:count].copy(), values[:count].copy(), possible


@njit(cache=True, nogil=True)
def worst_outages(
    starts: Ints, ends: Ints, slots: Ints, factors: Floats, outage: Ints, lost_mw: Floats, flow: Floats, limit: Floats
) -> tuple[Floats, Ints, Bools]:
    """For each line and period: the greatest excess over `limit`, its outage, and whether the flow is positive.

    `lost_mw` is the [slot, period] flow on the lost lines.
    """
    count, periods = limit.shape
    excess = np.zeros((count, periods))
    culprit = np.full((count, periods), -1, np.int64)
    positive = np.zeros((count, periods), np.bool_)
    peak, moved = np.zeros(len(lost_mw)), np.empty(periods)
    for slot in range(len(lost_mw)):
        for t in range(periods):
            peak[slot] = max(peak[slot], abs(lost_mw[slot, t]))
    for k in range(count):
        own, room = flow[k], np.inf
        for t in range(periods):
            room = min(room, limit[k, t] - abs(own[t]))
        end = starts[k]
        while end < ends[k]:
            begin, most = end, 0.0
            while end < ends[k] and outage[slots[end]] == outage[slots[begin]]:
                most += abs(factors[end]) * peak[slots[end]]
                end += 1
            if most <= room:
                continue
            for t in range(periods):
                moved[t] = own[t]
            for entry in range(begin, end):
                for t in range(periods):
                    moved[t] += factors[entry] * lost_mw[slots[entry], t]
            for t in range(periods):
                over = abs(moved[t]) - limit[k, t]
                if over > excess[k, t]:
                    excess[k, t], culprit[k, t], positive[k, t] = over, outage[slots[begin]], moved[t] > 0
    return excess, culprit, positive


@njit(cache=True, nogil=True)
def find_bridges(start: Ints, neighbour: Ints, line: Ints, roots: Ints, found: Bools) -> None:
    """Mark the lines that split an island, from each bus's lines in CSR form. Tarjan's search, without recursion."""
    depth, low, path, via = np.zeros((4, len(start)), np.int64)
    unseen = start.copy()
    for root in roots:
        path[0], via[0], depth[root], low[root], size = root, -1, 1, 1, 1
        while size:
            bus = path[size - 1]
            if unseen[bus] < start[bus + 1]:
                other, over = neighbour[unseen[bus]], line[unseen[bus]]
                unseen[bus] += 1
                if not depth[other]:
                    path[size], via[size], size = other, over, size + 1
                    depth[other] = low[other] = size
                elif over != via[size - 1]:
                    low[bus] = min(low[bus], depth[other])
                continue
            size -= 1
            if size:
                found[via[size]] = low[bus] == depth[bus]
                low[path[size - 1]] = min(low[path[size - 1]], low[bus])
