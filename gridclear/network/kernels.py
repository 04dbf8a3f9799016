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
    factors: Floats, lines: Ints, first: Ints, lost: Ints, reach: Floats, room: Floats, smallest: float
) -> tuple[Ints, Ints, Floats, int]:
    """Keep the outage factors [line, slot] of the outages that move a line by `smallest` or more.

    An outage that cannot move a line by more than its `room` is dropped for good. Returns CSR arrays
    and the number of pairs that could bind, kept or not.
    """
    start = np.zeros(len(lines) + 1, np.int64)
    slots, values = np.empty(factors.size, np.int64), np.empty(factors.size)
    count = possible = 0
    for k in range(len(lines)):
        for outage in range(len(first) - 1):
            largest = moved = 0.0
            is_lost = False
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
    start: Ints, slots: Ints, factors: Floats, lines: Ints, lost: Ints, outage: Ints, flow: Floats, limit: Floats
) -> tuple[Floats, Ints, Bools]:
    """For each line and period: the greatest excess over `limit`, its outage, and whether the flow is positive."""
    count, periods = limit.shape
    excess = np.zeros((count, periods))
    culprit = np.full((count, periods), -1, np.int64)
    positive = np.zeros((count, periods), np.bool_)
    peak, moved = np.zeros(len(flow)), np.empty(periods)
    for line in range(len(flow)):
        for t in range(periods):
            peak[line] = max(peak[line], abs(flow[line, t]))
    for k in range(count):
        own, room = flow[lines[k]], np.inf
        for t in range(periods):
            room = min(room, limit[k, t] - abs(own[t]))
        end = start[k]
        while end < start[k + 1]:
            begin, most = end, 0.0
            while end < start[k + 1] and outage[slots[end]] == outage[slots[begin]]:
                most += abs(factors[end]) * peak[lost[slots[end]]]
                end += 1
            if most <= room:
                continue
            for t in range(periods):
                moved[t] = own[t]
            for entry in range(begin, end):
                for t in range(periods):
                    moved[t] += factors[entry] * flow[lost[slots[entry]], t]
            for t in range(periods):
                over = abs(moved[t]) - limit[k, t]
                if over > excess[k, t]:
                    excess[k, t], culprit[k, t], positive[k, t] = over, outage[slots[begin]], moved[t] > 0
    return excess, culprit, positive
