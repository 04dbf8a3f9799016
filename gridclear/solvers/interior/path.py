"""Follows the central path of ``min cost·x`` subject to ``A x = b`` and ``0 ≤ x ≤ upper``, all bounds finite.

The steps are Mehrotra's predictor and corrector, with one of Gondzio's centring correctors.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from gridclear.case.arrays import Floats
from gridclear.solvers.interior.bordered import Bordered

STIFFEST = 1e-9
"""Added to each column's curvature, so that the normal equations stay within the precision of a float."""
CAREFUL_BELOW = 1e-3
"""Among a million columns a few always block the step. Until the mean product is this small they are held back
while the rest go further, and the next step mends the rows that this breaks."""
HELD_SHARE, KEPT = 0.01, 0.1
WEAKEST_LINK = 1e-2
"""A rough step can do without the links between periods that are this much weaker than the periods themselves."""
TO_BOUNDARY = 0.995

compiled = njit(cache=True, nogil=True, fastmath=True, error_model="numpy")


class Point(NamedTuple):
    """`room` is the distance to the upper bound; `z` and `v` are the multipliers of the two bounds."""

    x: Floats
    room: Floats
    z: Floats
    v: Floats


class Step(NamedTuple):
    x: Floats
    z: Floats
    v: Floats
    y: Floats
    primal: float  # how far each side can go, at most 1
    dual: float


def centred(reduced: Floats, upper: Floats, mu: float) -> Point:
    """The point at which every product with its multiplier is `mu`, for given reduced costs."""
    ratio = abs(reduced) * upper / (2 * mu)
    near = upper / (1 + ratio + np.hypot(1, ratio))
    x, room = np.where(reduced > 0, near, upper - near), np.where(reduced > 0, upper - near, near)
    return Point(x, room, mu / x, mu / room)


@compiled
def _weights(at: Point) -> Floats:
    return 1 / (at.z / at.x + at.v / at.room + STIFFEST)


@compiled
def _pull(at: Point, weight: Floats, dual_error: Floats, low: Floats, high: Floats) -> Floats:
    pull = np.empty(len(weight))
    for j in range(len(pull)):
        pull[j] = weight[j] * (low[j] / at.x[j] - high[j] / at.room[j] - dual_error[j])
    return pull


@compiled
def _recover(at: Point, dx: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats, float, float]:
    dz, dv, primal, dual = np.empty(len(dx)), np.empty(len(dx)), 1.0, 1.0
    for j in range(len(dx)):
        dz[j], dv[j] = (low[j] - at.z[j] * dx[j]) / at.x[j], (high[j] + at.v[j] * dx[j]) / at.room[j]
        primal = max(primal, -dx[j] / at.x[j], dx[j] / at.room[j])
        dual = max(dual, -dz[j] / at.z[j], -dv[j] / at.v[j])
    return dz, dv, 1 / primal, 1 / dual


@compiled
def _moved(at: Point, step: Step, primal: float, dual: float, kept: float) -> Point:
    """No value falls below the share `kept` of itself."""
    to = Point(np.empty_like(at.x), np.empty_like(at.x), np.empty_like(at.x), np.empty_like(at.x))
    for j in range(len(at.x)):
        dx = min(max(primal * step.x[j], (kept - 1) * at.x[j]), (1 - kept) * at.room[j])
        to.x[j], to.room[j] = at.x[j] + dx, at.room[j] - dx
        to.z[j] = max(at.z[j] + dual * step.z[j], kept * at.z[j])
        to.v[j] = max(at.v[j] + dual * step.v[j], kept * at.v[j])
    return to


@compiled
def _stretched(length: float, one: Floats, one_step: Floats, other: Floats, other_step: Floats) -> float:
    """A longer step, if it holds back few enough values."""
    longer = min(10 * length, length + 0.6, 0.9)
    while longer > 1.1 * length:
        held = 0
        for j in range(len(one)):
            held += (one[j] + longer * one_step[j] < 0) + (other[j] + longer * other_step[j] < 0)
        if held <= HELD_SHARE * len(one):
            return longer
        longer = 0.7 * longer
    return length


@compiled
def _mean_product_after(at: Point, step: Step) -> float:
    total = 0.0
    for j in range(len(at.x)):
        total += (at.x[j] + step.primal * step.x[j]) * (at.z[j] + step.dual * step.z[j])
        total += (at.room[j] - step.primal * step.x[j]) * (at.v[j] + step.dual * step.v[j])
    return total / (2 * len(at.x))


@compiled
def _aimed(at: Point, aim: Step, target: float, trust: float) -> tuple[Floats, Floats]:
    """The changes that bring all products to `target`, less `trust` times what the predicted step overshot."""
    return target - at.x * at.z - trust * aim.x * aim.z, target - at.room * at.v + trust * aim.x * aim.v


@compiled
def _centre(at: Point, step: Step, target: float, low: Floats, high: Floats) -> None:
    """Also change the products that a longer step would leave far from `target`."""
    primal, dual = min(1.3 * step.primal + 0.2, 1.0), min(1.3 * step.dual + 0.2, 1.0)
    for j in range(len(low)):
        product = (at.x[j] + primal * step.x[j]) * (at.z[j] + dual * step.z[j])
        low[j] += max(min(max(product, 0.1 * target), 10 * target) - product, -10 * target)
        product = (at.room[j] - primal * step.x[j]) * (at.v[j] + dual * step.v[j])
        high[j] += max(min(max(product, 0.1 * target), 10 * target) - product, -10 * target)


def mean_product(at: Point) -> float:
    return float(at.x @ at.z + at.room @ at.v) / (2 * len(at.x))


class Path:
    def __init__(self, matrix: Bordered, cost: Floats, b: Floats, at: Point, y: Floats) -> None:
        self.matrix, self.cost, self.b = matrix, cost, b
        self._arrive(at, y)

    def _arrive(self, at: Point, y: Floats) -> None:
        self.at, self.y, self.mu = at, y, mean_product(at)
        self._primal_error = self.b - self.matrix.times(at.x)
        self._dual_error = self.cost - self.matrix.prices(y) - at.z + at.v

    def _direction(self, low: Floats, high: Floats) -> Step:
        """The Newton step that changes the products at the two bounds by `low` and `high`."""
        matrix, weight = self.matrix, self._weight
        dx, dy = _pull(self.at, weight, self._dual_error, low, high), np.zeros(len(self.y))
        for _ in range(2 if self.mu < CAREFUL_BELOW else 1):
            matrix.project(self._primal_error, dx, dy)
        dz, dv, primal, dual = _recover(self.at, dx, low, high)
        return Step(dx, dz, dv, dy, primal, dual)

    def predict(self) -> Step:
        """The step that aims straight at the optimum."""
        at = self.at
        self._weight = _weights(at)
        self.matrix.factorise(self._weight, min(WEAKEST_LINK, self.mu / 10))
        return self._direction(-(at.x * at.z), -(at.room * at.v))

    def advance(self, aim: Step) -> None:
        """Correct the predicted step, and take it."""
        at = self.at
        target = self.mu * min(max((_mean_product_after(at, aim) / self.mu) ** 3, 1e-3), 0.6)
        low, high = _aimed(at, aim, target, min(1.0, 3 * min(aim.primal, aim.dual)))
        step = self._direction(low, high)
        if min(step.primal, step.dual) < 0.8:
            _centre(at, step, target, low, high)
            centred_step = self._direction(low, high)
            step = max(step, centred_step, key=lambda step: step.primal * step.dual)
        share = 0.9 if min(step.primal, step.dual) < 0.5 else TO_BOUNDARY
        primal, dual, kept = share * step.primal, share * step.dual, 0.0
        if self.mu > CAREFUL_BELOW:
            primal = _stretched(primal, at.x, step.x, at.room, -step.x)
            dual, kept = _stretched(dual, at.z, step.z, at.v, step.v), KEPT
        self._arrive(_moved(at, step, primal, dual, kept), self.y + dual * step.y)
