"""A storage unit's ports are its discharge, charge, export and level. Its decisions are its three modes."""

from typing import Any

import numpy as np

from gridclear.case.arrays import FREE, Bools, Case
from gridclear.resources.kind import Kind
from gridclear.resources.storage_units.inflow import spill_late
from gridclear.resources.storage_units.model import IDLE_MW, StorageModel
from gridclear.resources.terms import Decisions, Model, Offers, Part, Ports, Region
from gridclear.solvers.program import Program

STAKE_PER_MWH = 2.0
"""What moving a MWh of a minimum rate to another period is taken to cost."""


class StorageUnits(Kind):
    table = "storage_units"

    def __init__(self, case: Case) -> None:
        units, offers, step = case.storage, case.storage_offers, case.step_h
        super().__init__(case, units.ids)
        count, bus, zero = len(units.ids), units.bus, 0 * units.retention
        none, export = np.full(count, -1), units.max_discharge_mw * np.isfinite(case.balance_penalty)
        self.ports = Ports(
            element=np.tile(np.arange(count), 4),
            source=np.r_[bus, none, none, none],
            sink=np.r_[none, bus, none, none],
            spill=np.r_[none, none, bus, none],
            low_mw=np.r_[zero, zero, zero, units.min_level_mwh],
            high_mw=np.r_[units.max_discharge_mw, units.max_charge_mw, export, units.max_level_mwh],
            cost=np.r_[units.discharge_cost, units.charge_cost, zero, zero] * step,
        )
        self.totals = {"storage_revenue": slice(0, count), "storage_payment": slice(count, 2 * count)}
        most = np.minimum(offers.max_mw, (units.max_charge_mw + units.max_discharge_mw)[offers.unit])
        self.offers = Offers(offers.unit, offers.product, most, offers.price * step)
        least = np.r_[units.min_charge_mw, units.min_discharge_mw, zero]
        rates = np.where(np.tile(units.simultaneous, (2, 1)) & (least[: 2 * count] == 0), 1, FREE)
        forced = np.r_[rates, np.where(units.simultaneous & (export > 0), FREE, 0)].astype(np.int8)
        self.decisions = Decisions(np.tile(np.arange(count), 3), forced, STAKE_PER_MWH * step * (least + 1), least == 0)

    def model(self, program: Program, region: Region) -> Model:
        return StorageModel(
            self.algebra(program), self.offer_algebra(program), self.case, self.ports, self.offers, region
        )

    def held(self, part: Part) -> Bools:
        """A unit that charges may not turn to discharging, and the reverse. One that is idle may do either."""
        running = (np.array(np.split(part.mw, 4)[:2]) > IDLE_MW).any(0) & ~self.case.storage.simultaneous
        return np.r_[running, running, running & False]

    def entries(self, part: Part) -> dict[str, Any]:
        discharge, charge, _, level = np.split(part.mw, 4)
        entries = {"charge_mw": charge, "discharge_mw": discharge, "level_mwh": level}
        if self.case.storage.inflow_mw.any():
            level, spilled = spill_late(self.case, discharge, charge, level, part.reserve_mw)
            entries |= {"level_mwh": level, "spilled_inflow_mw": spilled}
        return entries
