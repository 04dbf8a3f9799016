"""Convex piecewise-linear functions for the compiled kernels.

A function is the first `n` rows of an array: a breakpoint, the value there, and the slope to its right. Slopes are
carried and never divided out, as rounding would spoil those of very short pieces.
"""

from numba import njit

from gridclear.case.arrays import Floats

inner = njit(cache=True, nogil=True, _nrt=False, error_model="numpy", forceinline=True)  # type: ignore[call-overload]
"""Compiles a function that allocates nothing. Counting references to its array views would take most of its time."""

X, Y, SLOPE = 0, 1, 2
SAME_MW = 1e-9
REACH_MW = 1e-6
"""A limit that is missed by less than this counts as met, as it does for the solvers."""


@inner
def piece(f: Floats, n: int, k: int, at: float) -> int:
    """The last breakpoint, from `k` on, that is not beyond `at`."""
    while k + 1 < n and f[k + 1, X] <= at + SAME_MW:
        k += 1
    return k


@inner
def on_piece(f: Floats, k: int, at: float) -> float:
    return f[k, Y] + f[k, SLOPE] * (at - f[k, X])


@inner
def lowest(f: Floats, n: int) -> int:
    k = 0
    while k + 1 < n and f[k, SLOPE] < 0:
        k += 1
    return k


@inner
def add(a: Floats, an: int, b: Floats, bn: int, out: Floats) -> int:
    """Write a + b on the domain of a, which lies within that of b. Returns the number of breakpoints."""
    at, i, j, n = a[0, X], 0, 0, 0
    while True:
        i, j = piece(a, an, i, at), piece(b, bn, j, at)
        out[n, X], out[n, Y], out[n, SLOPE] = at, on_piece(a, i, at) + on_piece(b, j, at), a[i, SLOPE] + b[j, SLOPE]
        n += 1
        if i + 1 == an or j + 1 == bn:
            return n
        at = min(a[i + 1, X], b[j + 1, X])


@inner
def dominates(a: Floats, an: int, b: Floats, bn: int, lift: float) -> bool:
    """Whether a is defined and no higher than b + `lift` wherever b is. As a is convex, b's breakpoints decide."""
    if a[0, X] > b[0, X] + SAME_MW or a[an - 1, X] < b[bn - 1, X] - SAME_MW:
        return False
    i = 0
    for j in range(bn):
        i = piece(a, an, i, b[j, X])
        if on_piece(a, i, b[j, X]) > b[j, Y] + lift + 1e-9:
            return False
    return True


@inner
def steepen(f: Floats, n: int, at: float, slope: float) -> int:
    """Add `slope` for each MW beyond `at`, in place. Returns the number of breakpoints."""
    k = piece(f, n, 0, at)
    if k + 1 < n and at > f[k, X] + SAME_MW:
        for j in range(n, k, -1):
            f[j, X], f[j, Y], f[j, SLOPE] = f[j - 1, X], f[j - 1, Y], f[j - 1, SLOPE]
        f[k + 1, X], f[k + 1, Y], k, n = at, on_piece(f, k, at), k + 1, n + 1
    for j in range(k, n):
        f[j, Y], f[j, SLOPE] = f[j, Y] + slope * max(f[j, X] - at, 0.0), f[j, SLOPE] + slope
    return n
