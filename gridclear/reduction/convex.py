"""Convex piecewise-linear functions for the compiled kernels: breakpoints ``x[:n]`` and values ``y[:n]``."""

from numba import njit

from gridclear.case.arrays import Floats

inner = njit(cache=True, nogil=True, _nrt=False, error_model="numpy")  # type: ignore[call-overload]
"""Compiles a function that allocates nothing. Counting references to its array views would take most of its time."""

SAME_MW = 1e-9
REACH_MW = 1e-6
"""A limit that is missed by less than this counts as met, as it does for the solvers."""


@inner
def _on_piece(x: Floats, y: Floats, n: int, k: int, at: float) -> float:
    if k + 1 >= n or at <= x[k]:
        return y[k]
    return y[k] + (y[k + 1] - y[k]) * (at - x[k]) / (x[k + 1] - x[k])


@inner
def value_at(x: Floats, y: Floats, n: int, at: float) -> float:
    k = 0
    while k + 1 < n and x[k + 1] <= at:
        k += 1
    return _on_piece(x, y, n, k, at)


@inner
def lowest(y: Floats, n: int) -> int:
    k = 0
    while k + 1 < n and y[k + 1] < y[k]:
        k += 1
    return k


@inner
def add(ax: Floats, ay: Floats, an: int, bx: Floats, by: Floats, bn: int, most: float, x: Floats, y: Floats) -> int:
    """Write a + b, on their common domain up to `most`. Returns the number of breakpoints, 0 if it is empty."""
    at, end = max(ax[0], bx[0]), min(ax[an - 1], bx[bn - 1], most)
    if at > end + REACH_MW:
        return 0
    i = j = n = 0
    while True:
        while i + 1 < an and ax[i + 1] <= at + SAME_MW:
            i += 1
        while j + 1 < bn and bx[j + 1] <= at + SAME_MW:
            j += 1
        x[n], y[n] = at, _on_piece(ax, ay, an, i, at) + _on_piece(bx, by, bn, j, at)
        n += 1
        if at >= end - SAME_MW:
            return n
        at = min(ax[i + 1], bx[j + 1], end)


@inner
def ramp(
    fx: Floats, fy: Floats, n: int, up: float, down: float, reward: float, most: float, x: Floats, y: Floats
) -> tuple[int, float]:
    """Write h(p) = min f(q) - reward × min(most, q + up) over p - up ≤ q ≤ p + down.

    Returns the number of breakpoints and the best q when p is free.
    """
    m, kink = 0, most - up
    for k in range(n):
        if reward > 0 and k > 0 and fx[k - 1] + SAME_MW < kink < fx[k] - SAME_MW:
            x[m], y[m] = kink, _on_piece(fx, fy, n, k - 1, kink) - reward * most
            m += 1
        x[m], y[m] = fx[k], fy[k] - reward * min(most, fx[k] + up)
        m += 1
    best = lowest(y, m)
    best_at = x[best]
    if up + down <= SAME_MW:
        return m, best_at
    for k in range(m - 1, best - 1, -1):
        x[k + 1], y[k + 1] = x[k] + up, y[k]
    for k in range(best + 1):
        x[k] -= down
    return m + 1, best_at


@inner
def dominates(ax: Floats, ay: Floats, an: int, bx: Floats, by: Floats, bn: int) -> bool:
    """Whether a is defined and no higher wherever b is. As a is convex, b's breakpoints decide."""
    if ax[0] > bx[0] + SAME_MW or ax[an - 1] < bx[bn - 1] - SAME_MW:
        return False
    i = 0
    for j in range(bn):
        while i + 1 < an and ax[i + 1] <= bx[j]:
            i += 1
        if _on_piece(ax, ay, an, i, bx[j]) > by[j] + 1e-9:
            return False
    return True
