"""The whole problem (the paper's f-UC) within a region, and the schedule that a solution stands for."""

import numpy as np

from gridclear.case.arrays import Bools, Floats, Status
from gridclear.model.context import Context
from gridclear.model.slacks import Slacks
from gridclear.model.storage import StorageModel
from gridclear.model.system import System
from gridclear.model.thermal import Region, ThermalModel
from gridclear.outcome import Schedule
from gridclear.solvers.program import Program


def connect_storage(system: System, storage: StorageModel) -> None:
    case = system.context.case
    system.inject(storage.discharge, case.storage.bus, 1)
    system.inject(storage.charge, case.storage.bus, -1)
    system.provide(storage.reserve, case.storage_offers.product)


class CommitmentModel:
    def __init__(self, context: Context, region: Region, implicit: bool = False) -> None:
        case = context.case
        self.context, self.region, self.program = context, region, Program()
        self.thermal = ThermalModel(self.program, context.fleet, region)
        self.storage = StorageModel(self.program, case)
        self.system = System(self.program, context, slice(0, case.periods), implicit=implicit)
        self.system.inject(self.thermal.output, case.thermal.bus[self.thermal.units], 1, spillable=True)
        self.system.provide(self.thermal.reserve, case.thermal_offers.product[self.thermal.offers])
        connect_storage(self.system, self.storage)
        self.slacks = Slacks(self.system, self.storage.export)
        self.slacks.add(context.useful_slacks)
        self.system.enforce(context.useful_limits)

    def _whole_fleet(self, values: Floats) -> Floats:
        whole = np.zeros(self.region.status.shape)
        whole[self.thermal.units] = values
        return whole

    def commitment(self, x: Floats) -> Floats:
        """[unit, T], fractional for a solution of the relaxation."""
        return self._whole_fleet(self.thermal.on.value(x))

    def output_mw(self, x: Floats) -> Floats:
        return self._whole_fleet(self.thermal.output.value(x))

    def reserve_mw(self, x: Floats) -> Floats:
        awards = np.zeros(self.context.fleet.offer_mw.shape)
        awards[self.thermal.offers] = self.thermal.reserve.value(x)
        return awards

    def modes(self, x: Floats) -> Bools:
        return self.storage.modes_of(x, self.slacks.amounts_mw(x)[1])

    def start_from(self, on: Bools, modes: Bools) -> Floats | None:
        """A start for a MIP that names every binary, if the commitment lies within the region."""
        if not within(on, self.region.status):
            return None
        x = np.full(len(self.program.cost), np.nan)
        self.thermal.suggest(x, on)
        self.storage.suggest(x, modes)
        return x

    def schedule(self, x: Floats) -> Schedule:
        """The schedule of a secure solution. Its cost pays for the exact network's overloads."""
        context, case, system, storage = self.context, self.context.case, self.system, self.storage
        screen, lines = context.screen, len(case.lines.ids)
        flow = context.grid.flows(system.injection_mw(x))
        penalty = context.limits.element_penalty[screen.elements]
        excess, paid = screen.excess(flow, system.span).mw, system.overload_mw(x)
        excess[(paid < 1e-7) | (excess < 1e-7)] = 0
        overload = np.zeros(context.limits.element_penalty.shape)
        overload[screen.elements] = excess
        correction = float((np.where(np.isfinite(penalty), penalty, 0) * (excess - paid)).sum()) * case.step_h
        reserve, stored = self.reserve_mw(x), storage.reserve.value(x)
        held = context.counts_toward[case.thermal_offers.product].T @ reserve
        held += context.counts_toward[case.storage_offers.product].T @ stored
        shortfall, slack = case.reserves.requirement_mw - held, self.slacks.amounts_mw(x)
        shed, spill = np.where(slack > 1e-7, slack, 0)
        return Schedule(
            cost=float(self.program.cost[: len(x)] @ x) + self.program.offset + correction,
            on=self.commitment(x) > 0.5,
            output_mw=self.output_mw(x),
            reserve_mw=reserve,
            block_mw=system.blocks.value(x),
            charge_mw=storage.charge.value(x),
            discharge_mw=storage.discharge.value(x),
            level_mwh=storage.level.value(x),
            storage_reserve_mw=stored,
            shed_mw=shed,
            spill_mw=spill,
            shortfall_mw=np.where(shortfall > 1e-6, shortfall, 0),
            flow_mw=flow,
            overload_mw=overload[:lines],
            interface_flow_mw=screen.interface_weights @ flow,
            interface_overload_mw=overload[lines:],
        )


def within(on: Bools, status: Status) -> bool:
    return bool(((status < 0) | (status == on)).all())
