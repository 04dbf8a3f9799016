"""Cuts the difference between two schedules of a unit into pieces that can be combined freely.

Where two schedules of a unit agree on everything that links one period to the next, either may be
continued by the other. So a base schedule with any set of pieces that do not overlap is a schedule too.
"""

import numpy as np
from numba import njit

from gridclear.case.arrays import Bools, Ints
from gridclear.resources.terms import Response
from gridclear.resources.thermal_units.fleet import DOWN, Fleet

SAME_MW = 1e-7


@njit(cache=True, nogil=True)
def split(fleet: Fleet, base: Response, other: Response, whole: Bools) -> tuple[Ints, Ints, Ints]:
    """The (piece, unit, period) of every period that a piece covers, in that order. `whole` units are not cut."""
    units, periods = base.on.shape
    cells = np.empty((3, units * periods), np.int64)
    count = piece = 0
    on, mw, curve = base.on, base.mw, fleet.curve_mw
    other_on, other_mw, reserve, other_reserve = other.on, other.mw, base.reserve_mw, other.reserve_mw
    for i in range(units):
        age = other_age = abs(fleet.initial_steps[i])
        was_on = other_was_on = int(fleet.initial_steps[i] > 0)
        begin, differs, extra_starts = 0, False, 0
        for t in range(periods):
            if fleet.rationed[i]:
                extra_starts += int(other_on[i, t] > other_was_on) - int(on[i, t] > was_on)
                if t + 1 < periods and fleet.day[t + 1] != fleet.day[t]:
                    extra_starts = 0
            age = age + 1 if on[i, t] == was_on else 1.0
            other_age = other_age + 1 if other_on[i, t] == other_was_on else 1.0
            was_on, other_was_on = int(on[i, t]), int(other_on[i, t])
            same_mw = abs(mw[i, t] - other_mw[i, t]) <= SAME_MW
            differs |= was_on != other_was_on or not same_mw
            for offer in range(fleet.first_offer[i], fleet.first_offer[i + 1]):
                differs |= abs(reserve[offer, t] - other_reserve[offer, t]) > SAME_MW
            if t + 1 < periods:
                memory = fleet.min_up[i] if was_on else fleet.cold_after[i]
                if whole[i] or extra_starts or was_on != other_was_on or min(age, memory) != min(other_age, memory):
                    continue
                if was_on and on[i, t + 1] != other_on[i, t + 1]:
                    continue
                if was_on and on[i, t + 1]:
                    up, down = fleet.ramp_up_mw[i, t + 1], fleet.ramp_down_mw[i, t + 1]
                    if not same_mw and min(mw[i, t], other_mw[i, t]) + up < curve[i, t + 1, -1] - SAME_MW:
                        continue
                    next_mw, other_next_mw = mw[i, t + 1], other_mw[i, t + 1]  # less downward reserve
                    for offer in range(fleet.first_offer[i], fleet.first_offer[i + 1]):
                        if fleet.offer_side[offer] == DOWN:
                            next_mw -= reserve[offer, t + 1]
                            other_next_mw -= other_reserve[offer, t + 1]
                    may_bind = min(next_mw, other_next_mw) + down < curve[i, t, -1] - SAME_MW
                    if may_bind and abs(next_mw - other_next_mw) > SAME_MW:
                        continue
            if differs:
                for covered in range(begin, t + 1):
                    cells[0, count], cells[1, count], cells[2, count] = piece, i, covered
                    count += 1
                piece += 1
            begin, differs = t + 1, False
    return cells[0, :count].copy(), cells[1, :count].copy(), cells[2, :count].copy()
