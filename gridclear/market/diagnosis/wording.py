"""A relaxation as entries by element, rule, period and MW, each with a sentence."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gridclear.case.arrays import BlockKind, Case, Floats
from gridclear.market.diagnosis.elastic import Relaxation
from gridclear.market.diagnosis.islands import LISTED, Islands, amount
from gridclear.market.explain.reading import some
from gridclear.resources.thermal_units.costs import previous_status

Entry = dict[str, Any]

NOISE_MW = 1e-6


def entries_of(case: Case, relaxation: Relaxation) -> Iterator[Entry]:
    for part in (_reserves, _constraints, _lines, _transfers, _ramps, _levels, _orders, _balance):
        yield from part(case, relaxation)


def _places(amounts: Floats) -> Iterator[tuple[int, int, float]]:
    for row, period in np.argwhere(amounts > NOISE_MW).tolist():
        yield row, period, float(amounts[row, period])


def _entry(element: str, rule: str, period: int, mw: float, message: str, **more: Any) -> Entry:
    enough = math.ceil(mw * 1e5 - 1e-3) / 1e5  # rounded up, so that the amount as stated does clear the case
    return {"element": element, "rule": rule, "period": period, "mw": enough, **more, "message": message}


def _reserves(case: Case, relaxation: Relaxation) -> Iterator[Entry]:
    reserves = case.reserves
    offered = np.concatenate([case.thermal_offers.product, case.storage_offers.product])
    eligible = reserves.counts_toward[offered].any(axis=0)
    for row, t, mw in _places(relaxation.schedule.shortfall_mw):
        name, required = reserves.ids[row], amount(reserves.requirement_mw[row, t])
        message = f"Reserve {name} would have to ask for {amount(mw)} less than its {required} in period {t}"
        message += "." if eligible[row] else ": no unit offers it."
        yield _entry(f"reserves.{name}", "reserve_requirement", t, mw, message)


def _constraints(case: Case, relaxation: Relaxation) -> Iterator[Entry]:
    given = case.constraints
    for row in np.flatnonzero(abs(relaxation.sum_mwh) > NOISE_MW).tolist():
        (k, first), (_, last) = np.argwhere(given.row == row)[[0, -1]].tolist()
        above, (hours, unit) = (
            relaxation.sum_mwh[row] > 0,
            (case.step_h, "MW") if given.over[k] == "period" else (1, "MWh"),
        )
        beyond = abs(float(relaxation.sum_mwh[row])) / hours
        bound = ((given.max_mwh if above else given.min_mwh)[row] + given.initial_mwh[row]) / hours
        side = f"{'above its maximum' if above else 'below its minimum'} of {amount(bound, unit)}"
        when = f"in period {first}" if first == last else f"over periods {first} to {last}"
        message = f"Constraint {given.ids[k]} would have to go {amount(beyond, unit)} {side} {when}."
        yield _entry(f"constraints.{given.ids[k]}", f"constraint_{'max' if above else 'min'}", first, beyond, message)


def _orders(case: Case, relaxation: Relaxation) -> Iterator[Entry]:
    orders = case.block_orders
    for row, t, mw in _places(orders.mw * ((orders.forced == 1) & ~relaxation.accepted)[:, None]):
        message = f"Block order {orders.ids[row]}, which is fixed as accepted, would have to be rejected"
        yield _entry(f"block_orders.{orders.ids[row]}", "accepted", t, mw, f"{message}: {amount(mw)} in period {t}.")


def _lines(case: Case, relaxation: Relaxation) -> Iterator[Entry]:
    lines = case.lines
    for row, t, mw in _places(relaxation.schedule.overload_mw):
        name, outage = lines.ids[row], relaxation.contingency[row, t]
        opening = f"Line {name} would have to carry {amount(mw)} more than its"
        out = _nearest_out(case, row, t)
        when, more = f"in period {t}" + (f", with {some(out)} out." if out else "."), {"lines_out": out} if out else {}
        if outage < 0:
            message = f"{opening} normal limit of {amount(lines.normal_limit_mw[row, t])} {when}"
            yield _entry(f"lines.{name}", "normal_limit", t, mw, message, **more)
        else:
            lost, limit = case.contingencies.ids[outage], amount(lines.emergency_limit_mw[row, t])
            message = f"{opening} emergency limit of {limit} after contingency {lost} {when}"
            yield _entry(f"lines.{name}", "emergency_limit", t, mw, message, contingency=lost, **more)


def _nearest_out(case: Case, line: int, t: int) -> list[str]:
    """Some of the lines that are out, those that share a bus with this one first."""
    lines, out = case.lines, np.flatnonzero(case.lines.out[:, t])
    touches = np.isin([lines.source[out], lines.target[out]], (lines.source[line], lines.target[line])).sum(axis=0)
    return [lines.ids[k] for k in out[np.argsort(-touches, kind="stable")][:LISTED]]


def _transfers(case: Case, relaxation: Relaxation) -> Iterator[Entry]:
    schedule, blocks = relaxation.schedule, case.blocks
    links, sent = (blocks.kind == BlockKind.HVDC)[:, None], np.zeros(blocks.cost.shape)
    sent[links[:, 0]] = relaxation.link_mw
    out = np.zeros(sent.shape, bool)
    out[links[:, 0]] = case.outage_cap_mw("hvdc_links") == 0
    beyond = np.maximum(sent - blocks.max_mw, blocks.min_mw - sent) * links
    for table, noun, rule, bounds, flow, amounts in (
        (
            "interfaces",
            "Interface",
            "interface_limit",
            case.interfaces,
            schedule.interface_flow_mw,
            schedule.interface_overload_mw,
        ),
        ("hvdc_links", "HVDC link", "hvdc_limit", blocks, sent, beyond),
    ):
        for row, t, mw in _places(amounts):
            low, high, name = bounds.min_mw[row, t], bounds.max_mw[row, t], bounds.ids[row]
            side = (
                f"above its maximum of {amount(high)}" if flow[row, t] > high else f"below its minimum of {amount(low)}"
            )
            message = f"{noun} {name} would have to go {amount(mw)} {side} in period {t}."
            if bounds is blocks and out[row, t]:
                message = f"{noun} {name} would have to carry {amount(mw)} in period {t}, when it is out."
            yield _entry(f"{table}.{name}", rule, t, mw, message)


def _ramps(case: Case, relaxation: Relaxation) -> Iterator[Entry]:
    units, shape = case.thermal, relaxation.rise_mw.shape
    was_on = previous_status(units.initial_status_h, relaxation.on)
    for rule, noun, amounts, limits in (
        ("ramp_up", "ramp-up", relaxation.rise_mw * was_on, units.ramp_up_mw_per_h * case.step_h),
        ("startup_limit", "start-up", relaxation.rise_mw * ~was_on, units.startup_limit_mw),
        ("ramp_down", "ramp-down", relaxation.fall_mw, units.ramp_down_mw_per_h * case.step_h),
        ("shutdown_limit", "shut-down", relaxation.stop_mw, units.shutdown_limit_mw[:, None]),
    ):
        for row, t, mw in _places(amounts):
            name, limit = units.ids[row], amount(np.broadcast_to(limits, shape)[row, t])
            message = (
                f"Unit {name} would have to pass its {noun} limit of {limit} by {amount(mw)} going into period {t}."
            )
            yield _entry(f"thermal_units.{name}", rule, t, mw, message)


def _levels(case: Case, relaxation: Relaxation) -> Iterator[Entry]:
    units = case.storage
    for rule, side, amounts, bounds in (
        ("min_level", "below its minimum", relaxation.below_mwh, units.min_level_mwh),
        ("max_level", "above its maximum", relaxation.above_mwh, units.max_level_mwh),
    ):
        for row, t, mwh in _places(amounts):
            name, bound = units.ids[row], amount(bounds[row, t], "MWh")
            message = (
                f"Storage unit {name} would have to end period {t} at {amount(mwh, 'MWh')} {side} level of {bound}."
            )
            yield _entry(f"storage_units.{name}", rule, t, mwh, message)


def _balance(case: Case, relaxation: Relaxation) -> Iterator[Entry]:
    schedule, islands, hard = relaxation.schedule, Islands(case, relaxation), np.isinf(case.balance_penalty)
    for rule, verb, amounts, causes in (
        ("unserved_load", "shed", schedule.shed_mw, islands.shortage),
        ("excess_generation", "spill", schedule.spill_mw, islands.surplus),
    ):
        known: dict[tuple[int, int], tuple[str, Entry]] = {}
        for bus, t, mw in _places(amounts * hard):
            name, place = case.buses.ids[bus], (int(islands.of_bus[bus, t]), t)
            if place not in known:
                known[place] = causes(*place)
            words, more = known[place]
            message = f"Bus {name} would have to {verb} {amount(mw)} in period {t}: {words}"
            yield _entry(f"buses.{name}", rule, t, mw, message, **more)
