"""A relaxation as entries by element, rule, period and MW, each with a sentence."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gridclear.case.arrays import BlockKind, Case, Floats
from gridclear.market.diagnosis.elastic import Relaxation
from gridclear.market.reference import island_of_bus
from gridclear.resources.thermal_units.costs import HOURS_TOLERANCE, hours_in_state, previous_status

Entry = dict[str, Any]

NOISE_MW = 1e-6
UNITS_LISTED = 10
UNITS_WORDED = 3


def entries_of(case: Case, relaxation: Relaxation) -> Iterator[Entry]:
    for part in (_reserves, _lines, _transfers, _ramps, _levels, _balance):
        yield from part(case, relaxation)


def _places(amounts: Floats) -> Iterator[tuple[int, int, float]]:
    for row, period in np.argwhere(amounts > NOISE_MW).tolist():
        yield row, period, float(amounts[row, period])


def _entry(element: str, rule: str, period: int, mw: float, message: str, **more: Any) -> Entry:
    enough = math.ceil(mw * 1e5 - 1e-3) / 1e5  # rounded up, so that the amount as stated does clear the case
    return {"element": element, "rule": rule, "period": period, "mw": enough, **more, "message": message}


def _mw(amount: float, unit: str = "MW") -> str:
    text = f"{amount:,.2f}".rstrip("0").rstrip(".") if abs(amount) >= 0.01 else f"{amount + 0.0:.1g}"
    return f"{text} {unit}"


def _reserves(case: Case, relaxation: Relaxation) -> Iterator[Entry]:
    reserves = case.reserves
    offered = np.concatenate([case.thermal_offers.product, case.storage_offers.product])
    eligible = reserves.counts_toward[offered].any(axis=0)
    for row, t, mw in _places(relaxation.schedule.shortfall_mw):
        name, required = reserves.ids[row], _mw(reserves.requirement_mw[row, t])
        message = f"Reserve {name} would have to ask for {_mw(mw)} less than its {required} in period {t}"
        message += "." if eligible[row] else ": no unit offers it."
        yield _entry(f"reserves.{name}", "reserve_requirement", t, mw, message)


def _lines(case: Case, relaxation: Relaxation) -> Iterator[Entry]:
    lines = case.lines
    for row, t, mw in _places(relaxation.schedule.overload_mw):
        name, outage = lines.ids[row], relaxation.contingency[row, t]
        opening = f"Line {name} would have to carry {_mw(mw)} more than its"
        if outage < 0:
            message = f"{opening} normal limit of {_mw(lines.normal_limit_mw[row, t])} in period {t}."
            yield _entry(f"lines.{name}", "normal_limit", t, mw, message)
        else:
            lost, limit = case.contingencies.ids[outage], _mw(lines.emergency_limit_mw[row, t])
            message = f"{opening} emergency limit of {limit} after contingency {lost} in period {t}."
            yield _entry(f"lines.{name}", "emergency_limit", t, mw, message, contingency=lost)


def _transfers(case: Case, relaxation: Relaxation) -> Iterator[Entry]:
    schedule, blocks = relaxation.schedule, case.blocks
    links, sent = (blocks.kind == BlockKind.HVDC)[:, None], np.zeros(blocks.cost.shape)
    sent[links[:, 0]] = relaxation.link_mw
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
            side = f"above its maximum of {_mw(high)}" if flow[row, t] > high else f"below its minimum of {_mw(low)}"
            yield _entry(
                f"{table}.{name}", rule, t, mw, f"{noun} {name} would have to go {_mw(mw)} {side} in period {t}."
            )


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
            name, limit = units.ids[row], _mw(np.broadcast_to(limits, shape)[row, t])
            message = f"Unit {name} would have to pass its {noun} limit of {limit} by {_mw(mw)} going into period {t}."
            yield _entry(f"thermal_units.{name}", rule, t, mw, message)


def _levels(case: Case, relaxation: Relaxation) -> Iterator[Entry]:
    units = case.storage
    for rule, side, amounts, bounds in (
        ("min_level", "below its minimum", relaxation.below_mwh, units.min_level_mwh),
        ("max_level", "above its maximum", relaxation.above_mwh, units.max_level_mwh),
    ):
        for row, t, mwh in _places(amounts):
            name, bound = units.ids[row], _mw(bounds[row, t], "MWh")
            message = f"Storage unit {name} would have to end period {t} at {_mw(mwh, 'MWh')} {side} level of {bound}."
            yield _entry(f"storage_units.{name}", rule, t, mwh, message)


def _balance(case: Case, relaxation: Relaxation) -> Iterator[Entry]:
    schedule, islands, hard = relaxation.schedule, _Islands(case, relaxation), np.isinf(case.balance_penalty)
    for rule, verb, amounts, causes in (
        ("unserved_load", "shed", schedule.shed_mw, islands.shortage),
        ("excess_generation", "spill", schedule.spill_mw, islands.surplus),
    ):
        known: dict[tuple[int, int], tuple[str, list[Entry]]] = {}
        for bus, t, mw in _places(amounts * hard):
            name, place = case.buses.ids[bus], (int(islands.of_bus[bus]), t)
            if place not in known:
                known[place] = causes(*place)
            words, held_by = known[place]
            message = f"Bus {name} would have to {verb} {_mw(mw)} in period {t}: {words}"
            yield _entry(f"buses.{name}", rule, t, mw, message, held_by=held_by)


class _Islands:
    """What an island has to work with in a period, and the units that their own rules keep from helping."""

    def __init__(self, case: Case, relaxation: Relaxation) -> None:
        self.case, self.on, self.of_bus = case, relaxation.on, island_of_bus(case)
        status = case.thermal.initial_status_h
        self.stayed = self.on == previous_status(status, self.on)
        self.hours = hours_in_state(status, self.on, case.step_h) + HOURS_TOLERANCE

    def shortage(self, island: int, t: int) -> tuple[str, list[Entry]]:
        units, blocks = self.case.thermal, self.case.blocks
        here, on = self.of_bus[units.bus] == island, self.on[:, t]
        capacity = units.max_mw[here & on, t].sum() + blocks.max_mw[self._profiled(island), t].sum()
        rules = [
            ("must_off", "must be off", units.forced[:, t] == 0),
            ("min_down_time", "is inside its minimum down time", self._inside(units.min_down_h, t)),
            ("min_output", "is off, as it has a minimum output", units.min_mw[:, t] > 0),
        ]
        held = self._held(here & ~on, units.max_mw[:, t], rules)
        return self._words(island, t, f"the units that can run have a capacity of {_mw(capacity)}", held)

    def surplus(self, island: int, t: int) -> tuple[str, list[Entry]]:
        units, blocks, profiled = self.case.thermal, self.case.blocks, self._profiled(island)
        running = (self.of_bus[units.bus] == island) & self.on[:, t]
        least = units.min_mw[running, t].sum() + blocks.min_mw[profiled, t].sum()
        rules = [
            ("must_run", "must run", units.forced[:, t] == 1),
            ("min_up_time", "is inside its minimum up time", self._inside(units.min_up_h, t)),
            ("min_output", "cannot go below its minimum output", running),
        ]
        held = self._held(running, units.min_mw[:, t], rules)
        for row in profiled[blocks.min_mw[profiled, t] > 0]:
            held.append((blocks.min_mw[row, t], "profiled_units", blocks.ids[row], "min_output", "has to be taken"))
        return self._words(island, t, f"the units that run have a minimum output of {_mw(least)}", held)

    def _profiled(self, island: int) -> np.ndarray:
        blocks = self.case.blocks
        return np.flatnonzero((blocks.kind == BlockKind.PROFILED) & (self.of_bus[blocks.source] == island))

    def _inside(self, least_h: Floats, t: int) -> np.ndarray:
        """[unit]: whether it could not have switched in this period."""
        return self.stayed[:, t] & (self.hours[:, t] < least_h)

    def _held(self, candidates: np.ndarray, mw: Floats, rules: list[tuple[str, str, np.ndarray]]) -> list[Any]:
        """Each candidate with the first of the rules that applies to it."""
        held, left = [], candidates & (mw > 0)
        for rule, words, applies in rules:
            ids = self.case.thermal.ids
            held += [(mw[row], "thermal_units", ids[row], rule, words) for row in np.flatnonzero(left & applies)]
            left = left & ~applies
        return held

    def _words(self, island: int, t: int, supply: str, held: list[Any]) -> tuple[str, list[Entry]]:
        load = self.case.buses.load_mw[self.of_bus == island, t].sum()
        held = sorted(held, key=lambda item: -item[0])[:UNITS_LISTED]
        text = f"{'its island' if self.of_bus.any() else 'the system'} has a load of {_mw(load)}, and {supply}."
        text += "".join(f" Unit {name} ({_mw(mw)}) {words}." for mw, _, name, _, words in held[:UNITS_WORDED])
        return text, [
            {"element": f"{table}.{name}", "rule": rule, "mw": float(mw)} for mw, table, name, rule, _ in held
        ]
