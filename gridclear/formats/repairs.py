"""Repairs that the public formats call for, where the native format would refuse."""

from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from gridclear.case.curves import ROUNDING, convexified
from gridclear.case.findings import some
from gridclear.formats.reading import Entry, is_number

_NUMBER_TYPES = {int, float}
_MAX_VALUES = 1_000_000  # of one curve over all periods; repairs run before the size of the case is checked
MAX_RESISTANCE_PU = 1e6


def resistance_note(lines: list[str]) -> str:
    """A reduced network can have a negative resistance, which would make power."""
    return f"A resistance that is negative or not known is taken as 0, which matters only with losses: {some(lines)}."


def repair_units(units: dict[str, Entry], step_h: float | None = None) -> list[str]:
    """Repair native units in place, and return one warning for each kind of repair.

    A unit with a malformed field is left as it is, for the input rules to report. So are start-up delays,
    unless `step_h` is given.
    """
    warnings = []
    for repair, what in (
        (_raise_startup_limit, "Start-up limits below the minimum output were raised to it"),
        (partial(_raise_delays, step_h), "Start-up delays not above the one before were raised to one step more"),
        (_raise_startup_costs, "Start-up costs below that of a hotter start were raised to it"),
        (_raise_slopes, "Cost curves that are not convex had their falling slopes raised"),
    ):
        if repaired := [name for name, unit in units.items() if repair(unit)]:
            warnings.append(f"{what}: {some(repaired)}.")
    return warnings


def _table(series: list[Any]) -> Any:
    """[T or 1, item] from a list of series, or None if they are malformed or of unequal lengths."""
    lengths = {len(item) for item in series if isinstance(item, list)} or {1}
    if len(series) * max(lengths) > _MAX_VALUES:
        return None
    rows = [item if isinstance(item, list) else [item] * max(lengths) for item in series]
    sound = len(lengths) == 1 and 0 not in lengths and all(is_number(value) for row in rows for value in row)
    return np.array(rows, float).T if sound else None


def _series(column: Any, *like: Any) -> float | list[float]:
    return column.tolist() if any(isinstance(item, list) for item in like) else float(column[0])


def _raise_startup_limit(unit: Entry) -> bool:
    limit, curve = unit.get("startup_limit_mw"), unit.get("cost_curve")
    minimum = curve[0].get("mw") if curve else unit.get("min_mw")
    if limit is None or (is_number(limit) and is_number(minimum) and limit >= minimum):
        return False
    table = _table([limit, minimum])
    if table is None or (table[:, 0] >= table[:, 1]).all() or (table < 0).any():
        return False
    unit["startup_limit_mw"] = _series(table.max(axis=1), limit, minimum)
    return bool((table[:, 0] < table[:, 1] - 1e-6).any())


def _raise_delays(step_h: float | None, unit: Entry) -> bool:
    categories = unit.get("startup_costs") or []
    delays = [category.get("delay_h") for category in categories]
    if step_h is None or not all(map(is_number, delays)) or all(a < b for a, b in pairwise(delays)):
        return False
    for hotter, category in pairwise(categories):
        if category["delay_h"] <= hotter["delay_h"]:
            category["delay_h"] = hotter["delay_h"] + step_h
    return True


def _raise_startup_costs(unit: Entry) -> bool:
    categories = unit.get("startup_costs") or []
    costs = [category.get("cost") for category in categories]
    if not set(map(type, costs)) <= _NUMBER_TYPES or costs == sorted(costs):
        return False
    for category, cost in zip(categories, accumulate(costs, max), strict=True):
        category["cost"] = cost
    return True


def _raise_slopes(unit: Entry) -> bool:
    points = unit.get("cost_curve") or []
    outputs, costs = [point.get("mw") for point in points], [point.get("cost_per_h") for point in points]
    if len(points) < 2 or _plainly_convex(outputs, costs) or (table := _table(outputs + costs)) is None:
        return False
    mw, cost = np.hsplit(table, 2)
    with np.errstate(all="ignore"):
        convex = convexified(mw, cost)
    if (np.diff(mw) < 0).any() or not np.isfinite(convex).all():
        return False
    moved = np.abs(convex - cost) > ROUNDING / 2 * np.abs(cost).max(axis=1, keepdims=True)
    if moved.any():
        for point, column in zip(points, convex.T, strict=True):
            point["cost_per_h"] = _series(column, *outputs, *costs)
    return bool(moved.any())


def _plainly_convex(outputs: list[Any], costs: list[Any]) -> bool:
    try:
        slopes = [(c1 - c0) / (p1 - p0) for (p0, c0), (p1, c1) in pairwise(zip(outputs, costs, strict=True))]
    except (TypeError, ArithmeticError):
        return False
    return all(after >= before - 1e-9 * abs(before) for before, after in pairwise(slopes))
