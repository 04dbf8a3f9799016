"""Finds the thermal units that have no valid schedule at all, whatever the rest of the case does.

The test is exact. It follows every state that a unit can be in, period by period and for each number of starts so far
that day: off for some hours, or on for some hours with its output anywhere in an interval.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from gridclear.case.arrays import Bools, Floats, Ints, ThermalUnits
from gridclear.case.columns import Table

_TOLERANCE_MW = 1e-6
_TOLERANCE_H = 1e-9
_FIELDS = (
    *("cost_curve", "offer_blocks", "min_mw", "ramp_up_mw_per_h", "ramp_down_mw_per_h", "startup_limit_mw"),
    *("shutdown_limit_mw", "min_up_h", "min_down_h", "initial_status_h", "initial_output_mw", "must_run", "must_off"),
    *("standby", "after_outage", "max_starts", "initial_starts"),
)
_AS_OUTAGE = "; if the unit is out of service, state that in `outages`, which override this rule"

_Run = tuple[float, float, float]  # hours on, and the least and the greatest output


@dataclass(frozen=True)
class _Unit:
    step_h: float
    day: list[int]
    low: list[float]
    high: list[float]
    startup_limit: list[float]
    forced: list[int]
    out: list[bool]
    rise: list[float]  # in one step
    fall: list[float]
    starts: list[float]  # allowed, by day
    shutdown_limit: float
    min_up_h: float
    min_down_h: float
    status_h: float  # -inf after an outage
    output: float


def check_conflicts(table: Table, units: ThermalUnits, day: Ints) -> None:
    step_h, starts = table.source.step_h, units.starts_allowed(day)
    if table.source.periods is None or math.isnan(step_h):
        return
    for row in np.flatnonzero(~_plainly_feasible(units, step_h, starts) & ~table.faulty(*_FIELDS)).tolist():
        unit = _unit(units, row, step_h, day, starts)
        if (period := _dead_end(unit)) is not None:
            field, cause = _explain(unit, period)
            if field == "must_off":
                field, cause = ("standby", cause) if units.standby[row, period] else (field, cause + _AS_OUTAGE)
            table.add(row, field, cause)


def _plainly_feasible(units: ThermalUnits, step_h: float, starts: Floats) -> Bools:
    """[unit]: whether it can be off throughout, or on throughout. That settles nearly every unit."""
    off = units.initial_status_h < 0
    stays_off = off & ~(units.forced == 1).any(axis=1)
    may_start = (-units.initial_status_h >= units.min_down_h) & (starts[:, 0] > 0)
    stays_on = (~off | may_start) & ~(units.forced == 0).any(axis=1)
    low = high = units.initial_output_mw
    for t in range(units.forced.shape[1] if units.ids else 0):
        low, high = low - units.ramp_down_mw_per_h[:, t] * step_h, high + units.ramp_up_mw_per_h[:, t] * step_h
        if t == 0:
            low, high = np.where(off, 0, low), np.where(off, units.startup_limit_mw[:, 0], high)
        low, high = np.maximum(low, units.min_mw[:, t]), np.minimum(high, units.max_mw[:, t])
        stays_on &= low <= high + _TOLERANCE_MW
    return stays_off | stays_on


def _unit(units: ThermalUnits, row: int, step_h: float, day: Ints, starts: Floats) -> _Unit:
    return _Unit(
        step_h=step_h,
        day=day.tolist(),
        low=units.min_mw[row].tolist(),
        high=units.max_mw[row].tolist(),
        startup_limit=units.startup_limit_mw[row].tolist(),
        forced=units.forced[row].tolist(),
        out=units.out[row].tolist(),
        rise=(units.ramp_up_mw_per_h[row] * step_h).tolist(),
        fall=(units.ramp_down_mw_per_h[row] * step_h).tolist(),
        starts=starts[row].tolist(),
        shutdown_limit=float(units.shutdown_limit_mw[row]),
        min_up_h=float(units.min_up_h[row]),
        min_down_h=float(units.min_down_h[row]),
        status_h=-math.inf if units.after_outage[row] else float(units.initial_status_h[row]),
        output=float(units.initial_output_mw[row]),
    )


def _dead_end(unit: _Unit) -> int | None:
    """The first period that the unit cannot reach in any state. Starts are counted only where they are limited."""
    off = {0: -unit.status_h} if unit.status_h < 0 else {}  # the longest possible, by starts
    runs = {0: [(unit.status_h, unit.output, unit.output)]} if unit.status_h > 0 else {}  # oldest first, by starts
    for t, forced in enumerate(unit.forced):
        if t and unit.day[t] != unit.day[t - 1]:
            off = {0: max(off.values())} if off else {}
            runs = {0: sorted((run for group in runs.values() for run in group), reverse=True)}
        allowed, reach = unit.starts[unit.day[t]], defaultdict[int, list[_Run]](list)
        for made, group in runs.items():
            reach[made] = [(hours, low - unit.fall[t], high + unit.rise[t]) for hours, low, high in group]
        for made, hours in off.items():
            if made < allowed and hours >= unit.min_down_h - _TOLERANCE_H:
                reach[made + (allowed < math.inf)].append((0, 0, unit.startup_limit[t]))
        for made, group in runs.items():
            if any(unit.out[t] or _can_stop(unit, hours, low) for hours, low, _ in group):
                off.setdefault(made, 0)
        step_h = math.inf if unit.out[t] else unit.step_h
        off = {made: hours + step_h for made, hours in off.items() if forced != 1}
        runs = {made: kept for made, group in reach.items() if forced != 0 and (kept := _within(unit, t, group))}
        if not off and not runs:
            return t
    return None


def _within(unit: _Unit, t: int, reach: list[_Run]) -> list[_Run]:
    runs: list[_Run] = []
    for hours, low, high in reach:
        low, high = max(low, unit.low[t]), min(high, unit.high[t])
        covered = bool(runs) and runs[-1][1] <= low and high <= runs[-1][2]
        if low <= high + _TOLERANCE_MW and not covered:
            runs.append((hours + unit.step_h, low, high))
    return runs


def _can_stop(unit: _Unit, hours: float, output: float) -> bool:
    return hours >= unit.min_up_h - _TOLERANCE_H and output <= unit.shutdown_limit + _TOLERANCE_MW


def _explain(unit: _Unit, period: int) -> tuple[str, str]:
    """The field to name, and the cause."""
    forced, no_limit = unit.forced[period], [math.inf] * len(unit.forced)
    if _dead_end(replace(unit, starts=no_limit)) != period:
        left = unit.starts[unit.day[period]]
        return "max_starts", f"by period {period} it needs more starts than the {left:g} that it has left for that day"
    unramped = replace(unit, rise=no_limit, fall=no_limit, starts=no_limit, shutdown_limit=math.inf)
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
