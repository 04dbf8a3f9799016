"""What an island has to work with in a period, and the resources that their own rules keep from helping."""

from typing import Any, NamedTuple

import numpy as np

from gridclear.case.arrays import FREE, BlockKind, Bools, Case, Floats, Ints
from gridclear.market.diagnosis.elastic import Relaxation
from gridclear.market.explain.reading import WORDED, some
from gridclear.market.reference import island_of_bus
from gridclear.resources.thermal_units.costs import HOURS_TOLERANCE, hours_in_state, previous_status
from gridclear.resources.thermal_units.history import back_from_outage, starts_left

LISTED = 10

Rule = tuple[str, str, Bools]
"""A code, its words, and the elements that it applies to."""


class Held(NamedTuple):
    mw: float
    table: str
    name: str
    rule: str
    words: str


def amount(value: float, unit: str = "MW") -> str:
    text = f"{value:,.2f}".rstrip("0").rstrip(".") if abs(value) >= 0.01 else f"{value + 0.0:.1g}"
    return f"{text} {unit}"


class Islands:
    def __init__(self, case: Case, relaxation: Relaxation) -> None:
        self.case, self.on, self.accepted, self.of_bus = case, relaxation.on, relaxation.accepted, island_of_bus(case)
        status, every = case.thermal.initial_status_h, slice(None)
        self.stayed = (self.on == previous_status(status, self.on)) & ~back_from_outage(case, every, self.on)
        self.hours = hours_in_state(status, self.on, case.step_h) + HOURS_TOLERANCE
        self.spent = starts_left(case, every, self.on) <= 0
        self.profiled, self.flow_mw = (
            np.flatnonzero(case.blocks.kind == BlockKind.PROFILED),
            relaxation.schedule.flow_mw,
        )

    def shortage(self, island: int, t: int) -> tuple[str, dict[str, Any]]:
        case, units, on, here = self.case, self.case.thermal, self.on[:, t], self.of_bus[:, t] == island
        capacity = units.max_mw[here[units.bus] & on, t].sum()
        capacity += case.blocks.max_mw[self.profiled, t] @ here[case.blocks.source[self.profiled]]
        rules = [
            ("outage", "is out", units.out[:, t]),
            ("must_off", "must be off", units.forced[:, t] == 0),
            ("min_down_time", "is inside its minimum down time", ~on & self._inside(units.min_down_h, t)),
            ("max_starts", "has no start left that day", ~on & self.spent[:, t]),
            ("min_output", "is off, as it has a minimum output", ~on & (units.min_mw[:, t] > 0)),
            ("derate", "is derated", case.outage_cap_mw("thermal_units")[:, t] <= units.max_mw[:, t] + 1e-6),
        ]
        held = _held("thermal_units", units.ids, here[units.bus], units.max_mw[:, t], rules) + self._orders(here, t, 1)
        held += self._outages("profiled_units", here, t, self.profiled) + self._outages("storage_units", here, t)
        return self._words(here, t, f"the units that can run have a capacity of {amount(capacity)}", held)

    def surplus(self, island: int, t: int) -> tuple[str, dict[str, Any]]:
        units, blocks, here = self.case.thermal, self.case.blocks, self.of_bus[:, t] == island
        running, taken = here[units.bus] & self.on[:, t], (blocks.kind == BlockKind.PROFILED)
        taken[self.profiled] = here[blocks.source[self.profiled]]
        least = units.min_mw[running, t].sum() + blocks.min_mw[taken, t].sum()
        needed_later = self.on[:, t + 1 : t + 2].any(axis=1)
        rules = [
            ("must_run", "must run", units.forced[:, t] == 1),
            ("min_up_time", "is inside its minimum up time", self._inside(units.min_up_h, t)),
            ("max_starts", "would have no start left that day", self.spent[:, t] & self.stayed[:, t] & needed_later),
            ("min_output", "cannot go below its minimum output", running),
        ]
        held = _held("thermal_units", units.ids, running, units.min_mw[:, t], rules) + self._orders(here, t, -1)
        held += _held(
            "profiled_units", blocks.ids, taken, blocks.min_mw[:, t], [("min_output", "has to be taken", taken)]
        )
        held += self._outages("storage_units", here, t)
        return self._words(here, t, f"the units that run have a minimum output of {amount(least)}", held)

    def _inside(self, least_h: Floats, t: int) -> Bools:
        """[unit]: whether it could not have switched in this period."""
        return self.stayed[:, t] & (self.hours[:, t] < least_h)

    def _orders(self, here: Bools, t: int, wanted: int) -> list[Held]:
        """Those whose other answer would inject more, if `wanted` is 1, or less."""
        orders = self.case.block_orders
        hinders, fixed = (
            (orders.sign == wanted) != self.accepted,
            (orders.forced != FREE) & (orders.forced == self.accepted),
        )
        rules = [
            ("accepted", "is fixed as accepted", fixed & self.accepted),
            ("accepted", "is fixed as rejected", fixed),
            ("all_or_nothing", "clears in full or not at all", orders.forced == FREE),
        ]
        return _held("block_orders", orders.ids, here[orders.bus] & hinders, orders.mw[:, t], rules)

    def _outages(self, table: str, here: Bools, t: int, blocks: Ints | None = None) -> list[Held]:
        """Of storage, or of the profiled units that are these `blocks`. The MW are what is left of each."""
        case, cap = self.case, self.case.outage_cap_mw(table)[:, t]
        if blocks is None:
            ids, bus, most = (
                case.storage.ids,
                case.storage.bus,
                np.maximum(case.storage.max_charge_mw, case.storage.max_discharge_mw)[:, t],
            )
        else:
            ids, bus, most = (
                tuple(case.blocks.ids[k] for k in blocks),
                case.blocks.source[blocks],
                case.blocks.max_mw[blocks, t],
            )
        return [
            Held(float(cap[k]), table, ids[k], *(("derate", "is derated") if cap[k] else ("outage", "is out")))
            for k in np.flatnonzero(here[bus] & (cap <= most))
        ]

    def _words(self, here: Bools, t: int, supply: str, held: list[Held]) -> tuple[str, dict[str, Any]]:
        lines, load = self.case.lines, self.case.buses.load_mw[here, t].sum()
        held = sorted(held, key=lambda item: -item.mw)[:LISTED]
        lost = (lines.loss_per_mw2 * self.flow_mw[:, t] ** 2)[here[lines.source]].sum()
        text = f"{'the system' if here.all() else 'its island'} has a load of {amount(load)}"
        text += f" and losses of {amount(lost)}" * bool(lost >= 0.005) + f", and {supply}."
        cut = [lines.ids[k] for k in np.flatnonzero(lines.out[:, t] & (here[lines.source] != here[lines.target]))]
        if cut:
            text += f" The outage of line{'s' * (len(cut) > 1)} {some(cut)} cuts it off."
        for item in held[:WORDED]:
            size = f" ({amount(item.mw)})" * bool(item.mw)
            text += f" {'Block order' if item.table == 'block_orders' else 'Unit'} {item.name}{size} {item.words}."
        listed = [{"element": f"{item.table}.{item.name}", "rule": item.rule, "mw": item.mw} for item in held]
        return text, {"held_by": listed} | ({"lines_out": cut[:LISTED]} if cut else {})


def _held(table: str, ids: tuple[str, ...], candidates: Bools, mw: Floats, rules: list[Rule]) -> list[Held]:
    """Each candidate with the first of the rules that applies to it."""
    held, left = [], candidates & (mw > 0)
    for rule, words, applies in rules:
        held += [Held(float(mw[row]), table, ids[row], rule, words) for row in np.flatnonzero(left & applies)]
        left = left & ~applies
    return held
