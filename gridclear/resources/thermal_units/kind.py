"""A thermal unit has one port, its output, and one decision, whether it is on."""

from concurrent.futures import Executor
from typing import Any

import numpy as np

from gridclear.case.arrays import Bools, Case, Floats, Ints, Status
from gridclear.clock import Clock
from gridclear.resources.kind import Kind
from gridclear.resources.terms import Decisions, Model, Offers, Paid, Part, Ports, Region, Response
from gridclear.resources.thermal_units.costs import previous_status, running_costs
from gridclear.resources.thermal_units.dynamic_program import respond
from gridclear.resources.thermal_units.fleet import fleet_of
from gridclear.resources.thermal_units.model import ThermalModel
from gridclear.resources.thermal_units.period import period_terms
from gridclear.solvers.algebra import Term
from gridclear.solvers.program import Program


class ThermalUnits(Kind):
    table, quick = "thermal_units", True
    helper: Executor | None = None  # takes a share of the responses

    def __init__(self, case: Case) -> None:
        super().__init__(case, case.thermal.ids)
        self.fleet = fleet = fleet_of(case)
        unit, bus, zero = np.arange(len(self.ids)), case.thermal.bus, np.zeros(fleet.forced.shape)
        self.ports = Ports(unit, bus, np.full(len(bus), -1), bus, zero, fleet.max_mw, zero)
        self.offers = Offers(fleet.offer_unit, case.thermal_offers.product, fleet.offer_mw, fleet.offer_cost)
        running = abs(fleet.curve_cost[:, :, 0]) + 0.1 * abs(fleet.curve_cost[:, :, -1]) + 1e-3 * fleet.max_mw + 1e-6
        self.decisions = Decisions(unit, fleet.forced, running + 0.02 * fleet.start_cost[:, :1], zero > 0)
        self.totals = {"thermal_revenue": unit}

    def model(self, program: Program, region: Region) -> Model:
        return ThermalModel(self.algebra(program), self.offer_algebra(program), self.fleet, region)

    def by_period(self, program: Program, span: slice) -> tuple[list[Term], list[Term]]:
        return period_terms(self.algebra(program), self.offer_algebra(program), self.fleet, span)

    def cost(self, part: Part) -> Floats:
        return running_costs(self.case, part.on > 0.5, part.mw) + super().cost(part)

    def respond(self, paid: Paid, status: Status) -> Response:
        return respond(self.fleet, paid.mw, paid.reserve, status, None, paid.surcharge, self.helper)

    def round(self, on: Floats, status: Status, elements: Ints, paid: Paid, clock: Clock) -> Bools:
        """On wherever it is on at all, as spare capacity costs less than a lack, and wherever minimum times demand."""
        fleet, wanted = self.fleet, on > 1e-5
        dear = fleet._replace(curve_cost=fleet.curve_cost + (1e9 * ~wanted)[:, :, None])
        repaired = respond(dear, *paid[:2], np.where(wanted & (status < 0), np.int8(1), status), elements)
        stuck = np.isinf(repaired.value)
        return repaired.on + respond(fleet, *paid[:2], status, np.flatnonzero(stuck)).on > 0

    def entries(self, part: Part) -> dict[str, Any]:
        units = self.case.thermal
        state = {
            "out": units.out.astype(np.int8),
            "after_outage": units.after_outage,
            "initial_starts": units.initial_starts.astype(np.int64),
        }
        entries = {"on": part.on.astype(np.int8), "output_mw": part.mw, "initial_status_h": units.initial_status_h}
        return entries | {field: values for field, values in state.items() if values.any()}

    def summary(self, part: Part) -> dict[str, Any]:
        on = part.on > 0.5
        starts = on & ~previous_status(self.case.thermal.initial_status_h, on)
        return {"thermal_units": len(on), "units_committed": int(on.any(axis=1).sum()), "starts": int(starts.sum())}
