"""Finds the thermal units that have no valid schedule at all, whatever the rest of the case does.

The test is exact. It follows every state that a unit can be in, period by period: off for some hours,
or on for some hours with its output anywhere in an interval.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from gridclear.case.arrays import Bools, ThermalUnits
from gridclear.case.columns import Table

_TOLERANCE_MW = 1e-6
_TOLERANCE_H = 1e-9
_FIELDS = (
    *("cost_curve", "offer_blocks", "min_mw", "ramp_up_mw_per_h", "ramp_down_mw_per_h", "startup_limit_mw"),
    *("shutdown_limit_mw", "min_up_h", "min_down_h", "initial_status_h", "initial_output_mw", "must_run", "must_off"),
)


@dataclass(frozen=True)
class _Unit:
    step_h: float
    low: list[float]
    high: list[float]
    startup_limit: list[float]
    forced: list[int]
    rise: float  # in one step
    fall: float
    shutdown_limit: float
    min_up_h: float
    min_down_h: float
    status_h: float
    output: float


def check_conflicts(table: Table, units: ThermalUnits) -> None:
    step_h = table.source.step_h
    if table.source.periods is None or math.isnan(step_h):
        return
    for row in np.flatnonzero(~_plainly_feasible(units, step_h) & ~table.faulty(*_FIELDS)).tolist():
        unit = _unit(units, row, step_h)
        if (period := _dead_end(unit)) is not None:
            table.add(row, *_explain(unit, period))


def _plainly_feasible(units: ThermalUnits, step_h: float) -> Bools:
    """[unit]: whether it can be off throughout, or on throughout. That settles nearly every unit."""
    off = units.initial_status_h < 0
    stays_off = off & ~(units.forced == 1).any(axis=1)
    stays_on = (~off | (-units.initial_status_h >= units.min_down_h)) & ~(units.forced == 0).any(axis=1)
    rise, fall = units.ramp_up_mw_per_h * step_h, units.ramp_down_mw_per_h * step_h
    low = np.where(off, 0, units.initial_output_mw - fall)
    high = np.where(off, units.startup_limit_mw[:, 0], units.initial_output_mw + rise)
    for t in range(units.forced.shape[1] if units.ids else 0):
        low, high = np.maximum(low, units.min_mw[:, t]), np.minimum(high, units.max_mw[:, t])
        stays_on &= low <= high + _TOLERANCE_MW
        low, high = low - fall, high + rise
    return stays_off | stays_on


def _unit(units: ThermalUnits, row: int, step_h: float) -> _Unit:
    return _Unit(
        step_h=step_h,
        low=units.min_mw[row].tolist(),
        high=units.max_mw[row].tolist(),
        startup_limit=units.startup_limit_mw[row].tolist(),
        forced=units.forced[row].tolist(),
        rise=float(units.ramp_up_mw_per_h[row]) * step_h,
        fall=float(units.ramp_down_mw_per_h[row]) * step_h,
        shutdown_limit=float(units.shutdown_limit_mw[row]),
        min_up_h=float(units.min_up_h[row]),
        min_down_h=float(units.min_down_h[row]),
        status_h=float(units.initial_status_h[row]),
        output=float(units.initial_output_mw[row]),
    )


def _dead_end(unit: _Unit) -> int | None:
    """The first period that the unit cannot reach in any state."""
    hours_off = -unit.status_h if unit.status_h < 0 else None  # the longest possible
    runs = [(unit.status_h, unit.output, unit.output)] if unit.status_h > 0 else []  # hours on, low, high; oldest first
    for t, forced in enumerate(unit.forced):
        can_start = hours_off is not None and hours_off >= unit.min_down_h - _TOLERANCE_H
        if hours_off is None and any(_can_stop(unit, hours, low) for hours, low, _ in runs):
            hours_off = 0
        hours_off = None if hours_off is None or forced == 1 else hours_off + unit.step_h
        reach = [(hours, low - unit.fall, high + unit.rise) for hours, low, high in runs]
        reach += [(0, 0, unit.startup_limit[t])] if can_start else []
        runs = []
        for hours, low, high in reach if forced != 0 else ():
            low, high = max(low, unit.low[t]), min(high, unit.high[t])
            covered = bool(runs) and runs[-1][1] <= low and high <= runs[-1][2]
            if low <= high + _TOLERANCE_MW and not covered:
                runs.append((hours + unit.step_h, low, high))
        if hours_off is None and not runs:
            return t
    return None


def _can_stop(unit: _Unit, hours: float, output: float) -> bool:
    return hours >= unit.min_up_h - _TOLERANCE_H and output <= unit.shutdown_limit + _TOLERANCE_MW


def _explain(unit: _Unit, period: int) -> tuple[str, str]:
    """The field to name, and the cause."""
    forced = unit.forced[period]
    unramped = replace(unit, rise=math.inf, fall=math.inf, shutdown_limit=math.inf)
    if _dead_end(unramped) == period:
        return _explain_times(unit, period)
    if period == 0 and forced != 0:
        stay = "`must_run`" if forced == 1 else "`min_up_h`" if unit.status_h < unit.min_up_h else "`shutdown_limit_mw`"
        ramp = "`ramp_down_mw_per_h`" if unit.output > unit.high[0] else "`ramp_up_mw_per_h`"
        reach = f"its range in period 0, {unit.low[0]:g} to {unit.high[0]:g} MW"
        return "initial_output_mw", f"from {unit.output:g} MW, {ramp} keeps it out of {reach}, and {stay} keeps it on"
    if forced == 0:
        limit = f"`shutdown_limit_mw`, {unit.shutdown_limit:g} MW"
        return "must_off", f"it must be off in period {period}, but cannot bring its output down to {limit}, by then"
    reach = f"its range in period {period}, {unit.low[period]:g} to {unit.high[period]:g} MW"
    ramp = "ramp_down_mw_per_h" if unit.high[period] < unit.high[period - 1] else "ramp_up_mw_per_h"
    return ramp, f"it cannot be off in period {period}, and cannot ramp into {reach}"


def _explain_times(unit: _Unit, period: int) -> tuple[str, str]:
    must_run = unit.forced[period] == 1
    field, state, other = ("must_run", "on", "off") if must_run else ("must_off", "off", "on")
    rule = (
        f"its minimum down time (`min_down_h`, {unit.min_down_h:g} h)"
        if must_run
        else f"its minimum up time (`min_up_h`, {unit.min_up_h:g} h)"
    )
    earlier = [t for t in range(period) if unit.forced[t] == (not must_run)]
    if (unit.status_h < 0) == must_run and unit.forced[period] not in unit.forced[:period]:
        since = f"it has been {other} for only {abs(unit.status_h):g} h before period 0"
    else:
        since = f"it is forced {other} in period {earlier[-1]}" if earlier else "of the periods before"
    return field, f"it must be {state} in period {period}, which is inside {rule} because {since}"
