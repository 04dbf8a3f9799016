"""The whole problem (the paper's f-UC) within a region, and the schedule that a solution stands for."""

from typing import Any

import numpy as np

from gridclear.case.arrays import Bools, Floats
from gridclear.model.context import Context
from gridclear.model.slacks import SPILL, Slacks
from gridclear.model.system import System
from gridclear.outcome import Schedule
from gridclear.resources.kind import Kind
from gridclear.resources.stack import Models
from gridclear.resources.terms import Part, Region, within
from gridclear.solvers.program import Program


class CommitmentModel:
    """A kind that is `left_out` is for the caller to connect, before it calls `catch_up`. `options` are `System`'s."""

    def __init__(self, context: Context, region: Region, left_out: Kind | None = None, **options: Any) -> None:
        self.context, self.region, self.program = context, region, Program()
        self.resources = Models(self.program, context.resources, region, left_out)
        self.resource_columns = slice(0, len(self.program.cost))
        self.system = System(self.program, context, slice(0, context.case.periods), **options)
        self.system.connect(self.resources.mw)
        self.system.provide(self.resources.reserve)
        self.slacks = Slacks(self.system)

    def catch_up(self) -> "CommitmentModel":
        """Take in the slacks and flow limits that have mattered so far."""
        self.slacks.add(self.context.useful_slacks)
        self.system.enforce(self.context.useful_limits)
        return self

    def remember(self, x: Floats, row_duals: Floats) -> None:
        duals = self.system.duals(row_duals)
        self.context.remember(duals.limits[duals.congestion > 0])
        self.context.useful_slacks |= self.slacks.amounts_mw(x) > 0

    def part(self, x: Floats) -> Part:
        """A port that only lets its bus spill counts as 0 where that bus spills nothing."""
        ports, mw = self.context.resources.ports, self.resources.mw
        only_spills = np.flatnonzero((ports.spill >= 0) & (ports.source < 0))
        if len(only_spills):
            used, x = self.slacks.amounts_mw(x)[SPILL, ports.spill[only_spills]] > 1e-6, x.copy()
            mw[only_spills].assign(x, mw[only_spills].value(x) * used)
        return self.resources.part(x)

    def start_from(self, on: Bools) -> Floats | None:
        """A start for a MIP that names every binary, if the decisions lie within the region."""
        if not within(on, self.region.status):
            return None
        self.resources.suggest(x := np.full(len(self.program.cost), np.nan), on)
        return x

    def schedule(self, x: Floats, secure: bool = True) -> Schedule:
        """Its cost pays for the exact network's overloads. In a `secure` solution, those it did not pay are noise."""
        context, case, system, part = self.context, self.context.case, self.system, self.part(x)
        screen, lines = context.screen, len(case.lines.ids)
        flow = context.network.flows(system.injection_mw(x))
        penalty = context.limits.element_penalty[screen.elements]
        excess, paid = screen.excess(flow, system.span).mw, system.overload_mw(x)
        excess[(secure & (paid < 1e-7)) | (excess < 1e-7)] = 0
        overload = np.zeros(context.limits.element_penalty.shape)
        overload[screen.elements] = excess
        correction = float((np.where(np.isfinite(penalty), penalty, 0) * (excess - paid)).sum()) * case.step_h
        shortfall = case.reserves.requirement_mw - context.resources.supports @ part.reserve_mw
        shed, spill = np.where((slack := self.slacks.amounts_mw(x)) > 1e-7, slack, 0)
        sums, columns = context.sums, system.sums.penalty_columns
        beyond = sums.paid_excess(sums.values(part.mw, flow))
        correction += float(beyond[beyond > 0] @ sums.penalty[beyond > 0] - self.program.cost[columns] @ x[columns])
        return Schedule(
            cost=float(self.program.cost[: len(x)] @ x) + self.program.offset + correction - system.steadying_cost(x),
            resources=part._replace(on=part.on > 0.5),
            shed_mw=shed,
            spill_mw=spill,
            shortfall_mw=np.where(shortfall > 1e-6, shortfall, 0),
            flow_mw=flow,
            overload_mw=overload[:lines],
            interface_flow_mw=screen.interface_weights @ flow,
            interface_overload_mw=overload[lines:],
            excess_mwh=beyond * sums.mwh_per_unit,
            base_flow_mw=context.network.base_flow_mw,
        )
