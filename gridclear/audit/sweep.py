"""Flows after every single-line outage, in a compiled sweep.

Outages are solved `WIDTH` at a time through the LU factors, so memory stays at buses × `WIDTH`. A pair of line
and outage is looked at period by period only if its outage factor, times the most that the lost line ever
carries, exceeds the least room that the watched line ever has. That test skips no overload.
"""

import numpy as np
from numba import float64, int64, njit, types

from gridclear.case.arrays import Floats, Ints

WIDTH = 32

Triangle = tuple[Ints, Ints, Floats]
"""A strict triangle in compressed form: L by columns, U by rows."""

_INTS, _FLOATS = int64[::1], float64[::1]
_TRIANGLE = types.Tuple((_INTS, _INTS, _FLOATS))
_SERIES, _ENDS = float64[:, ::1], int64[:, ::1]
_SIGNATURE = (_SERIES, _SERIES, _INTS, _INTS, _SERIES, _SERIES, _FLOATS, _ENDS, _ENDS, _TRIANGLE, _TRIANGLE, _FLOATS)


@njit(cache=True, error_model="numpy")
def _solve(angles: Floats, touched: Ints, lower: Triangle, upper: Triangle, diagonal: Floats) -> None:
    """Replace [bus, WIDTH] transfers by their angles. `touched` marks the rows that are not zero."""
    row = np.empty(WIDTH)
    start, index, value = lower
    for i in range(len(diagonal)):
        if touched[i]:
            for k in range(WIDTH):
                row[k] = angles[i, k]
            for entry in range(start[i], start[i + 1]):
                touched[index[entry]] = 1
                below, weight = angles[index[entry]], value[entry]
                for k in range(WIDTH):
                    below[k] -= weight * row[k]
    start, index, value = upper
    for i in range(len(diagonal) - 1, -1, -1):
        for k in range(WIDTH):
            row[k] = angles[i, k]
        for entry in range(start[i], start[i + 1]):
            solved, weight = angles[index[entry]], value[entry]
            for k in range(WIDTH):
                row[k] -= weight * solved[k]
        inverse = 1.0 / diagonal[i]
        for k in range(WIDTH):
            angles[i, k] = row[k] * inverse


@njit(cache=True, error_model="numpy")
def _raise_peak(peak: Floats, own: Floats, lost: Floats, factor: float) -> None:
    for period in range(len(peak)):
        after = abs(own[period] + factor * lost[period])
        if not after <= peak[period]:
            peak[period] = after if after == after else np.inf


@njit(cache=True, error_model="numpy")
def _least_room(peak: Floats, own: Floats) -> float:
    room = np.inf
    for period in range(len(peak)):
        room = min(room, peak[period] - abs(own[period]))
    return room


@njit(_SIGNATURE, cache=True, error_model="numpy")
def raise_peaks(
    peak: Floats,
    transfer: Floats,
    watched: Ints,
    lost: Ints,
    flow: Floats,
    stiffer: Floats,
    susceptance: Floats,
    rows: Ints,
    columns: Ints,
    lower: Triangle,
    upper: Triangle,
    diagonal: Floats,
) -> None:
    """Raise `peak`, [line, T], to the greatest |flow| after losing any one of `lost`, none of them a bridge.

    Fills `transfer` with what, sent between a line's ends, stands for its loss. `stiffer`, [line, T], is how much more
    of such a transfer the line itself carries than in this network; inf where it cannot be lost.
    `rows` and `columns`, [line, 2], place each line's two ends in the factors' row and column order.
    """
    room = np.empty(len(watched))
    for w in range(len(watched)):
        room[w] = _least_room(peak[watched[w]], flow[watched[w]])
    angles, touched = np.empty((len(diagonal), WIDTH)), np.empty(len(diagonal), np.int64)
    reach = np.zeros(WIDTH)
    for first in range(0, len(lost), WIDTH):
        batch = lost[first : first + WIDTH]
        angles.fill(0.0)
        touched.fill(0)
        for k, line in enumerate(batch):
            angles[rows[line, 0], k] += 1.0
            angles[rows[line, 1], k] -= 1.0
            touched[rows[line, 0]] = touched[rows[line, 1]] = 1
        _solve(angles, touched, lower, upper, diagonal)
        for k, line in enumerate(batch):
            elsewhere = 1.0 - susceptance[line] * (angles[columns[line, 0], k] - angles[columns[line, 1], k])
            reach[k] = 0.0
            for period in range(flow.shape[1]):
                transfer[line, period] = flow[line, period] / (elsewhere - stiffer[line, period])
                reach[k] = max(reach[k], abs(transfer[line, period]))
        for w, line in enumerate(watched):
            source, target = angles[columns[line, 0]], angles[columns[line, 1]]
            allowed, suspects = room[w] / abs(susceptance[line]), 0
            for k in range(WIDTH):
                suspects += not abs(source[k] - target[k]) * reach[k] <= allowed
            if suspects == 0:
                continue
            for k, outage in enumerate(batch):
                if outage != line and not abs(source[k] - target[k]) * reach[k] <= allowed:
                    _raise_peak(peak[line], flow[line], transfer[outage], susceptance[line] * (source[k] - target[k]))
            room[w] = _least_room(peak[line], flow[line])
