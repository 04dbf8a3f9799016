"""What a schedule costs, by resource."""

import numpy as np

from gridclear.case.arrays import Bools, Case, Floats, ReserveOffers
from gridclear.outcome import Schedule

HOURS_TOLERANCE = 1e-9


def curve_cost_per_h(curve_mw: Floats, curve_cost: Floats, output_mw: Floats) -> Floats:
    """The cost of running at `output_mw`, for curves with their points on the last axis."""
    cost = curve_cost[..., 0].copy()
    for point in range(1, curve_mw.shape[-1]):
        low, width = curve_mw[..., point - 1], curve_mw[..., point] - curve_mw[..., point - 1]
        used = np.divide(np.clip(output_mw - low, 0, width), width, out=np.zeros_like(cost), where=width > 0)
        cost += used * (curve_cost[..., point] - curve_cost[..., point - 1])
    return cost


def hours_in_state(initial_status_h: Floats, on: Bools, step_h: float) -> Floats:
    """[unit, T]: for how long each unit has been on, or off, when the period begins."""
    periods = np.arange(on.shape[1])
    changes = on != previous_status(initial_status_h, on)
    latest = np.maximum.accumulate(np.where(changes, periods, -1), axis=1)
    before = np.column_stack([np.full(len(on), -1), latest[:, :-1]])
    return np.where(before < 0, np.abs(initial_status_h)[:, None] + periods * step_h, (periods - before) * step_h)


def previous_status(initial_status_h: Floats, on: Bools) -> Bools:
    return np.column_stack([initial_status_h > 0, on[:, :-1]])


def startup_cost(delay_h: Floats, cost: Floats, hours_off: Floats) -> Floats:
    """[unit, T]: the cost of a start after `hours_off`."""
    reached = (delay_h[:, None, :] <= hours_off[:, :, None] + HOURS_TOLERANCE).sum(axis=2)
    return np.take_along_axis(cost, np.maximum(reached - 1, 0), axis=1)


def thermal_costs(case: Case, schedule: Schedule) -> Floats:
    """[unit]: production, starts, stops and reserve offers, in $."""
    units, on = case.thermal, schedule.on
    was_on = previous_status(units.initial_status_h, on)
    hours = hours_in_state(units.initial_status_h, on, case.step_h)
    cost = on * curve_cost_per_h(units.curve_mw, units.curve_cost_per_h, schedule.output_mw) * case.step_h
    cost += (on & ~was_on) * startup_cost(units.startup_delay_h, units.startup_cost, hours)
    cost += (was_on & ~on) * units.shutdown_cost[:, None]
    offers = case.thermal_offers
    return cost.sum(axis=1) + by_unit(offers, offers.price * schedule.reserve_mw, len(on)) * case.step_h


def storage_costs(case: Case, schedule: Schedule) -> Floats:
    """[unit]: charging, discharging and reserve offers, in $."""
    units, offers = case.storage, case.storage_offers
    cycling = (units.charge_cost * schedule.charge_mw + units.discharge_cost * schedule.discharge_mw).sum(axis=1)
    return (cycling + by_unit(offers, offers.price * schedule.storage_reserve_mw, len(units.ids))) * case.step_h


def penalty_cost(case: Case, schedule: Schedule) -> float:
    """Shed load, spill, overload and shortfall at their penalties, in $."""
    soft_limits = [
        (schedule.shed_mw + schedule.spill_mw, case.balance_penalty),
        (schedule.overload_mw, case.lines.penalty),
        (schedule.interface_overload_mw, case.interfaces.penalty),
    ]
    per_h = sum(float((mw * np.where(np.isfinite(price), price, 0)).sum()) for mw, price in soft_limits)
    left = schedule.shortfall_mw
    for step in range(case.reserves.shortage_mw.shape[2]):
        taken = np.minimum(left, case.reserves.shortage_mw[:, :, step])
        per_h += float((taken * case.reserves.shortage_price[:, :, step]).sum())
        left = left - taken
    return per_h * case.step_h


def by_unit(offers: ReserveOffers, values: Floats, units: int) -> Floats:
    """[unit]: the sum of [offer, T] over each unit's offers and all periods."""
    return np.bincount(offers.unit, values.sum(axis=1), minlength=units).astype(float)
