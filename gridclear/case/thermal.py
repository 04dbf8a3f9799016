"""Arrays and input rules of thermal units."""

import numpy as np

from gridclear.case.arrays import FREE, Bools, Floats, Ints, Status, ThermalUnits
from gridclear.case.columns import Table, unlimited
from gridclear.case.conflicts import check_conflicts
from gridclear.case.curves import build_curves, cut_curves
from gridclear.case.findings import some
from gridclear.case.outages import Availability

_IDLE_MW = 1e-3


def build_thermal(units: Table, buses: Table, available: Availability, day: Ints) -> ThermalUnits:
    curve_mw, curve_cost = build_curves(units)
    minimum = curve_mw[:, :, 0]
    delay, startup_cost = _startup_categories(units)
    status, output = _initial_state(units)
    out, fall = _outages(units, available, minimum), units.limits("ramp_down_mw_per_h")
    cap = np.where(out, np.inf, available.max_mw)
    if (derated := cap < curve_mw[:, :, -1]).any():
        curve_mw, curve_cost = cut_curves(curve_mw, curve_cost, cap)
        deepens = derated & (cap < _previous(cap, np.full(len(cap), np.inf)))
        needed = (_previous(curve_mw[:, :, -1], output) - curve_mw[:, :, -1]) / units.source.step_h
        fall = np.where(deepens, np.maximum(fall, needed), fall)
    startup_limit = units.limits("startup_limit_mw")
    cause = "{} is below the minimum output, {}, so the unit could never start"
    units.reject(startup_limit < minimum - 1e-9, "startup_limit_mw", cause, startup_limit, minimum)
    startup_limit = np.maximum(startup_limit, minimum)
    offline = units.series("offline_reserve_mw")
    offline = np.minimum(np.where(np.isnan(offline), startup_limit, offline), curve_mw[:, :, -1])
    after_outage = units.numbers("after_outage") == 1
    units.reject(after_outage & (status > 0), "after_outage", "is true, but by `initial_status_h` the unit is on")
    forced, standby = _forced(units, out)
    built = ThermalUnits(
        ids=units.ids,
        bus=units.references("bus", buses),
        curve_mw=units.spread(curve_mw),
        curve_cost_per_h=units.spread(curve_cost),
        startup_delay_h=delay,
        startup_cost=startup_cost,
        shutdown_cost=units.numbers("shutdown_cost"),
        ramp_up_mw_per_h=units.spread(units.limits("ramp_up_mw_per_h")),
        ramp_down_mw_per_h=units.spread(fall),
        startup_limit_mw=units.spread(startup_limit),
        shutdown_limit_mw=unlimited(units.numbers("shutdown_limit_mw", np.inf)),
        min_up_h=units.numbers("min_up_h"),
        min_down_h=units.numbers("min_down_h"),
        initial_status_h=status,
        initial_output_mw=output,
        forced=forced,
        offline_reserve_mw=units.spread(offline),
        out=units.spread(out),
        standby=standby,
        after_outage=after_outage,
        max_starts=units.numbers("max_starts", np.inf),
        initial_starts=units.numbers("initial_starts"),
        fast_start=units.numbers("fast_start") == 1,
    )
    check_conflicts(units, built, day)
    return built


def _previous(series: Floats, initial: Floats) -> Floats:
    return np.column_stack([initial, series[:, :-1]])


def _outages(units: Table, available: Availability, minimum: Floats) -> Bools:
    too_deep = ~available.out & (available.max_mw < minimum - 1e-9)
    if names := [units.ids[row] for row in np.flatnonzero(too_deep.any(axis=1))]:
        text = f"Units that are derated to below their minimum output are out for that time: {some(names)}."
        units.source.findings.warnings.append(text)
    return available.out | too_deep


def _startup_categories(units: Table) -> tuple[Floats, Floats]:
    categories = units.parts("startup_costs")
    delay = categories.stack(categories.table.numbers("delay_h"), padding=np.inf, empty=0)
    cost = categories.stack(categories.table.numbers("cost"), empty=0)
    units.reject((np.diff(delay) <= 0).any(axis=1), "startup_costs", "delays must rise from category to category")
    units.reject((np.diff(cost) < 0).any(axis=1), "startup_costs", "a colder start cannot cost less than a hotter one")
    return delay, cost


def _initial_state(units: Table) -> tuple[Floats, Floats]:
    status, output = units.numbers("initial_status_h"), units.numbers("initial_output_mw")
    units.reject(status == 0, "initial_status_h", "cannot be 0: it is the hours on if positive, or off if negative")
    units.reject((status > 0) & np.isnan(output), "initial_output_mw", "is required of a unit that is on")
    cause = "is {} MW, but by `initial_status_h` the unit is off"
    units.reject((status < 0) & (output > _IDLE_MW), "initial_output_mw", cause, output)
    return status, np.where(status < 0, 0, output)


def _forced(units: Table, out: Bools) -> tuple[Status, Bools]:
    """And where it is off only on standby."""
    on, off, standby = (units.series(field) == 1 for field in ("must_run", "must_off", "standby"))
    for field, stopped in (("must_off", off), ("standby", standby)):
        units.reject(on & stopped, field, "forces off a unit that `must_run` forces on")
    forced = np.where(off | out | standby, 0, np.where(on, 1, FREE)).astype(np.int8)
    return units.spread(forced), units.spread(standby & ~off & ~out)
