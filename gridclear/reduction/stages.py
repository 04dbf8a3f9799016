"""What one period is worth to a unit at given prices, as a convex function of its output.

A *simple* unit sells all the reserve that its headroom and ramp allow, to its best product; the dynamic
programme carries that exactly, as a reward per MW. For other units the reserve enters here, limited by
headroom, footroom and caps but not by ramps or a coming stop, which is a relaxation.
"""

from gridclear.case.arrays import Floats, Ints
from gridclear.reduction.convex import SAME_MW, inner, value_at


@inner
def sell(worth: Floats, cap: Floats, sides: Ints, side: int, room: float, award: Floats) -> float:
    """Fill `room` with the offers on one side, best first. Writes their awards and returns the profit."""
    profit = 0.0
    for k in range(len(sides)):
        if sides[k] == side:
            ahead = 0.0
            for j in range(len(sides)):
                if sides[j] == side and (worth[j] > worth[k] or (worth[j] == worth[k] and j < k)):
                    ahead += cap[j]
            award[k] = max(min(cap[k], room - ahead), 0.0) if worth[k] >= 0 else 0.0
            profit += award[k] * worth[k]
    return profit


@inner
def _insert(x: Floats, n: int, at: float) -> int:
    if not x[0] < at < x[n - 1]:
        return n
    k = 1
    while x[k] < at:
        k += 1
    if min(at - x[k - 1], x[k] - at) <= SAME_MW:
        return n
    for j in range(n, k, -1):
        x[j] = x[j - 1]
    x[k] = at
    return n + 1


@inner
def with_reserves(
    x: Floats, y: Floats, n: int, spare: Floats, worth: Floats, cap: Floats, sides: Ints, award: Floats
) -> int:
    """Take the best profit from upward (side 0) and downward (side 1) reserve off the function, in place."""
    old_x, old_y, old_n = spare[0], spare[1], n
    for k in range(n):
        old_x[k], old_y[k] = x[k], y[k]
    least, most = x[0], x[n - 1]
    for side in range(2):
        sell(worth, cap, sides, side, most - least, award)
        for k in range(len(sides)):
            if sides[k] == side:
                used = 0.0
                for j in range(len(sides)):
                    if sides[j] == side and worth[j] >= worth[k]:
                        used += award[j]
                n = _insert(x, n, least + used if side else most - used)
    for k in range(n):
        y[k] = value_at(old_x, old_y, old_n, x[k])
        for side in range(2):
            y[k] -= sell(worth, cap, sides, side, x[k] - least if side else most - x[k], award)
    return n
