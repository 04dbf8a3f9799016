"""Turns the polynomial and piecewise costs of MATPOWER and Egret into convex curves over a unit's range."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gridclear.case.arrays import Floats
from gridclear.case.findings import some
from gridclear.case.schema import MAX_COST, MAX_MW
from gridclear.formats.demand import Demand

Point = tuple[float, float]
"""Output in MW, and cost in $/h."""

MAX_DEGREE = 10

SLOPE_TOLERANCE = 0.01
"""How far, in $/MWh, a segment's slope may be from the polynomial's, unless that takes too many segments."""

COMMITMENT_SEGMENTS = 20
"""The most segments spent on `SLOPE_TOLERANCE` in a commitment, which is far harder to solve than a dispatch."""

COST_SHARE, SLOPE_SHARE = 5e-4, 0.01
"""More segments are added until cost and slope are within these shares of the polynomial's, from `small_mw` up."""

_MOST_SEGMENTS, _SEGMENT_PERIODS = 400, 2_000_000  # for those shares: of one curve, and of all units in all periods
_TAIL_SEGMENTS = 6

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
    usable_mw: float = math.inf  # the errors hold up to this output
    coarse: bool = False  # it has too few segments for COST_SHARE and SLOPE_SHARE

    def between(self, low: float, high: float) -> list[Point]:
        mw, cost = zip(*self.points, strict=True)
        outputs = sorted({low, high, *(x for x in mw if low + 1e-6 < x < high - 1e-6)})
        return list(zip(outputs, np.interp(outputs, mw, cost).tolist(), strict=True))


def dispatch_segments(units: int) -> int:
    """The most segments for a polynomial in one period's dispatch of so many units."""
    return max(COMMITMENT_SEGMENTS, min(1000, 100_000 // max(units, 1)))


def from_polynomial(
    coefficients: Sequence[float], low: float, high: float, max_segments: int, demand: Demand | None = None
) -> Curve:
    """Chords on a polynomial f, given highest power first.

    With M the largest f'' under a chord of width h, it is at most M·h²/8 above f, and its slope is within
    M·h/2 of f'. Up to `max_segments` chords are of equal width. Given the case's `demand`, they span only
    the output that it can take, and are narrower wherever their error would be a large share.
    """
    _check_size(coefficients, low, high)
    polynomial = np.trim_zeros(np.array(coefficients), "f")
    if len(polynomial) > MAX_DEGREE + 1:
        raise CurveError(f"the polynomial's degree is above {MAX_DEGREE}")
    least, most = _curvature(polynomial, np.array([low, high]))
    if least[0] * (high - low) < -1e-9:
        raise CurveError(f"the polynomial cost is not convex between {low:g} and {high:g} MW")
    # The margin is for the price of the next MW.
    top = high if demand is None or most[0] <= 0 else min(high, 1.05 * max(demand.most_mw, low) + 1)
    width, bend = top - low, max(_curvature(polynomial, np.array([low, top]))[1][0], 0.0)
    segments = max(1, math.ceil(min(max_segments, bend * width / (2 * SLOPE_TOLERANCE), width / 1e-3)))
    outputs, coarse = np.linspace(low, top, segments + 1), False
    if demand is not None and bend * width > 0:
        outputs, coarse = _refined(polynomial, outputs, demand)
    steps, bends = np.diff(outputs), np.maximum(_curvature(polynomial, outputs)[1], 0)
    if top < high:
        tail = np.geomspace(top, high, 1 + min(_TAIL_SEGMENTS, math.ceil(math.log2(high / top))))
        outputs = np.append(outputs, tail[1:])
    outputs = np.unique(outputs)
    points = list(zip(outputs.tolist(), np.polyval(polynomial, outputs).tolist(), strict=True))
    errors = float((bends * steps**2).max() / 8), float((bends * steps).max() / 2)
    return Curve(points, *errors, top if top < high else math.inf, coarse)


def _refined(polynomial: Floats, equal: Floats, demand: Demand) -> tuple[Floats, bool]:
    """The ends of chords that keep to the two shares, and whether there was no room for as many as that takes."""
    low, top = equal[0], equal[-1]
    small = min(max(demand.small_mw, 1e-4 * (top - low)), max(top, -low))
    spread = np.geomspace(small / 10, max(top, -low), 200)
    grid = np.unique(np.clip(np.concatenate([np.linspace(low, top, 200), spread, -spread]), low, top))
    mw, slope = (grid[1:] + grid[:-1]) / 2, np.polyder(polynomial)
    price = np.maximum(np.abs(np.polyval(slope, mw)), max(abs(float(np.polyval(slope, small))), SLOPE_TOLERANCE))
    cost = np.maximum(np.abs(mw), small) * price / 2  # about the least that this output costs
    bend = np.maximum(_curvature(polynomial, grid)[1], 0)
    needed = np.maximum(np.sqrt(bend / (8 * COST_SHARE * cost)), bend / (2 * SLOPE_SHARE * price))  # chords a MW
    given = (len(equal) - 1) / (top - low)
    if needed.max() <= given:
        return equal, False
    room = max(len(equal) - 1, 2 * COMMITMENT_SEGMENTS, min(_MOST_SEGMENTS, _SEGMENT_PERIODS // demand.unit_periods))
    for density in (np.maximum(needed, given), np.maximum(needed, 1 / (top - low))):
        count = np.concatenate([[0], np.cumsum(density * np.diff(grid))])
        if count[-1] <= room:
            break
    segments = max(min(math.ceil(count[-1]), room), len(equal) - 1)
    return np.interp(np.linspace(0, count[-1], segments + 1), count, grid), bool(count[-1] > room)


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
    hull = lower_hull(points)
    mw, cost = np.array(points).T
    excess = cost - np.interp(mw, *np.array(hull).T)
    if excess.max() > ROUNDING * np.abs(cost).max():
        raise CurveError(f"the piecewise cost is not convex: its slope falls at {mw[excess.argmax()]:g} MW")
    return Curve(hull)


def linearisation_note(curves: Mapping[str, Curve]) -> list[str]:
    """The warnings that state the error of the units' linearised curves, if there are any."""
    linearised = [curve for curve in curves.values() if curve.slope_error]
    if not linearised:
        return []
    notes = [
        f"{len(linearised)} polynomial cost(s) became up to {max(len(c.points) for c in linearised) - 1} "
        f"segments each. That overstates total cost by at most {sum(c.cost_error for c in linearised):.4g} $/h, and "
        f"each marginal cost is within {max(c.slope_error for c in linearised):.4g} $/MWh of its polynomial's."
    ]
    if beyond := [name for name, curve in curves.items() if curve.usable_mw < math.inf]:
        notes.append(
            f"Those bounds hold up to {min(curve.usable_mw for curve in curves.values()):.6g} MW, which is more than "
            f"all demand. Above it the segments are wide, so convert again if you add load: {some(beyond)}."
        )
    if coarse := [name for name, curve in curves.items() if curve.coarse]:
        notes.append(
            f"These polynomial costs bend too much to be kept within {100 * COST_SHARE:g} % in cost and "
            f"{100 * SLOPE_SHARE:g} % in marginal cost; narrow their output ranges, or state points: {some(coarse)}."
        )
    return notes


def _check_size(numbers: Sequence[float], low: float, high: float) -> None:
    if max(-low, high) > MAX_MW:
        raise CurveError(f"the output range {low:g} to {high:g} MW goes beyond {MAX_MW:g} MW")
    if any(abs(number) > MAX_COST for number in numbers):
        raise CurveError(f"the cost holds a number beyond {MAX_COST:g}")


def _curvature(polynomial: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest second derivative between each two of the rising `ends`."""
    if len(polynomial) <= 3:
        constant = np.full(len(ends) - 1, 2.0 * polynomial[0] if len(polynomial) == 3 else 0.0)
        return constant, constant
    turns = [np.clip(root.real, ends[:-1], ends[1:]) for root in np.roots(np.polyder(polynomial, 3))]
    values = np.polyval(np.polyder(polynomial, 2), np.array([ends[:-1], ends[1:], *turns]))
    return values.min(axis=0), values.max(axis=0)


def _along(left: Point, right: Point, mw: float) -> Point:
    return mw, left[1] + (right[1] - left[1]) / (right[0] - left[0]) * (mw - left[0])


def lower_hull(points: list[Point]) -> list[Point]:
    hull: list[Point] = []
    for point in points:
        while len(hull) > 1 and hull[-1][1] > _along(hull[-2], point, hull[-1][0])[1]:
            hull.pop()
        hull.append(point)
    return hull
