"""Turns the polynomial and piecewise costs of MATPOWER and Egret into convex curves over a unit's range."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gridclear.case.schema import MAX_COST, MAX_MW

Point = tuple[float, float]
"""Output in MW, and cost in $/h."""

MAX_DEGREE = 10

SLOPE_TOLERANCE = 0.01
"""How far, in $/MWh, a segment's slope may be from the polynomial's, unless that takes too many segments."""

COMMITMENT_SEGMENTS = 20
"""The most segments for a polynomial in a commitment, which is far harder to solve than a dispatch."""

ROUNDING = 1e-5
"""A point that is above the convex hull by less than this share of the curve's cost was only rounded."""


class CurveError(ValueError):
    """A cost cannot be made a convex curve. The message says why."""


@dataclass(frozen=True)
class Curve:
    """A convex piecewise-linear cost, and how far it can be from the cost that it stands for."""

    points: list[Point]
    cost_error: float = 0.0  # $/h
    slope_error: float = 0.0  # $/MWh

    def between(self, low: float, high: float) -> list[Point]:
        mw, cost = zip(*self.points, strict=True)
        outputs = sorted({low, high, *(x for x in mw if low + 1e-6 < x < high - 1e-6)})
        return list(zip(outputs, np.interp(outputs, mw, cost).tolist(), strict=True))


def dispatch_segments(units: int) -> int:
    """The most segments for a polynomial in one period's dispatch of so many units."""
    return max(COMMITMENT_SEGMENTS, min(1000, 100_000 // max(units, 1)))


def from_polynomial(coefficients: Sequence[float], low: float, high: float, max_segments: int) -> Curve:
    """Chords of equal width h on a polynomial f, given highest power first.

    With M the largest f'' in the range, the chords are at most M·h²/8 above f, and their slopes
    are within M·h/2 of f'.
    """
    _check_size(coefficients, low, high)
    polynomial = np.trim_zeros(np.array(coefficients), "f")
    if len(polynomial) > MAX_DEGREE + 1:
        raise CurveError(f"the polynomial's degree is above {MAX_DEGREE}")
    least, most = _curvature(polynomial, low, high)
    width = high - low
    if least * width < -1e-9:
        raise CurveError(f"the polynomial cost is not convex between {low:g} and {high:g} MW")
    most = max(most, 0.0)
    segments = max(1, math.ceil(min(max_segments, most * width / (2 * SLOPE_TOLERANCE), width / 1e-3)))
    outputs = np.linspace(low, high, segments + 1) if width else np.array([low])
    points = list(zip(outputs.tolist(), np.polyval(polynomial, outputs).tolist(), strict=True))
    step = width / segments
    return Curve(points, most * step**2 / 8, most * step / 2)


def from_points(points: Sequence[Point], low: float, high: float) -> Curve:
    """A piecewise cost cut to the range, or stretched to it along its end segments."""
    _check_size([number for point in points for number in point], low, high)
    points = list(dict.fromkeys(points))
    if len(points) == 1 and math.isclose(low, high) and math.isclose(low, points[0][0]):
        return Curve([(low, points[0][1])])
    if len(points) < 2 or any(left[0] >= right[0] for left, right in pairwise(points)):
        raise CurveError("a piecewise cost needs two or more points, in rising order of output")
    if low < points[0][0]:
        points[0] = _along(points[0], points[1], low)
    if high > points[-1][0]:
        points[-1] = _along(points[-2], points[-1], high)
    points = Curve(points).between(low, high)
    hull = _lower_hull(points)
    mw, cost = np.array(points).T
    excess = cost - np.interp(mw, *np.array(hull).T)
    if excess.max() > ROUNDING * np.abs(cost).max():
        raise CurveError(f"the piecewise cost is not convex: its slope falls at {mw[excess.argmax()]:g} MW")
    return Curve(hull)


def linearisation_note(curves: Sequence[Curve]) -> list[str]:
    """The warning that states the error of the linearised curves, if there are any."""
    linearised = [curve for curve in curves if curve.slope_error]
    if not linearised:
        return []
    return [
        f"{len(linearised)} polynomial cost(s) became up to {max(len(c.points) for c in linearised) - 1} equal "
        f"segments each. That overstates total cost by at most {sum(c.cost_error for c in linearised):.4g} $/h, and "
        f"each marginal cost is within {max(c.slope_error for c in linearised):.4g} $/MWh of its polynomial's."
    ]


def _check_size(numbers: Sequence[float], low: float, high: float) -> None:
    if max(-low, high) > MAX_MW:
        raise CurveError(f"the output range {low:g} to {high:g} MW goes beyond {MAX_MW:g} MW")
    if any(abs(number) > MAX_COST for number in numbers):
        raise CurveError(f"the cost holds a number beyond {MAX_COST:g}")


def _curvature(polynomial: np.ndarray, low: float, high: float) -> tuple[float, float]:
    """The least and the greatest second derivative in the range."""
    if len(polynomial) <= 3:
        constant = 2 * float(polynomial[0]) if len(polynomial) == 3 else 0.0
        return constant, constant
    turns = [root.real for root in np.roots(np.polyder(polynomial, 3)) if low < root.real < high]
    values = np.polyval(np.polyder(polynomial, 2), [low, high, *turns])
    return float(values.min()), float(values.max())


def _along(left: Point, right: Point, mw: float) -> Point:
    return mw, left[1] + (right[1] - left[1]) / (right[0] - left[0]) * (mw - left[0])


def _lower_hull(points: list[Point]) -> list[Point]:
    hull: list[Point] = []
    for point in points:
        while len(hull) > 1 and hull[-1][1] > _along(hull[-2], point, hull[-1][0])[1]:
            hull.pop()
        hull.append(point)
    return hull
