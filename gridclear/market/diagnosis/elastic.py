"""A model that is always feasible, and whose cost is the amount by which it breaks the hard limits of a case.

The case's *twin* has no soft limits, and its hard balance, reserve, flow limits and constraints have a penalty of
about 1 a MW. Ramp limits, storage levels, HVDC bounds and an order's fixed acceptance have no penalty to set, so the
twin drops them and `ElasticModel` puts them back with a slack. It also takes every resource's costs off.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridclear.case.arrays import (
    FREE,
    BlockKind,
    Bools,
    Case,
    Constraints,
    Floats,
    Ints,
    Reserves,
    Status,
    StorageUnits,
    ThermalUnits,
)
from gridclear.model.commitment import CommitmentModel
from gridclear.model.context import Context
from gridclear.outcome import Schedule
from gridclear.resources.stack import Resources
from gridclear.resources.terms import Region
from gridclear.resources.thermal_units.fleet import DOWN, UP, fleet_of, subfleet
from gridclear.solvers.algebra import Algebra, Term, Variables, lag, sums_by_owner

RESERVE, CONSTRAINT, FLOW, RAMP, LEVEL, ORDER, BALANCE = 1 + 2e-4 * np.arange(7)
"""Weights that only break ties, toward the limit that is nearest the cause."""


@dataclass(frozen=True)
class Relaxation:
    """A schedule of the twin, and by how much it passes the limits that the twin dropped, [element, T]."""

    schedule: Schedule
    on: Bools  # of the thermal units
    link_mw: Floats
    contingency: Ints  # [line, T]: where its overload is worst, or -1 for the base case
    sum_mwh: Floats  # [row] of the constraints: how far it is above its maximum, or if negative, below its minimum
    accepted: Bools  # [order]
    rise_mw: Floats  # the ramp-up limit, or the start-up limit in a first period on
    fall_mw: Floats
    stop_mw: Floats  # the shut-down limit, in the first period off
    below_mwh: Floats
    above_mwh: Floats


def twin_of(case: Case) -> Case:
    lines, interfaces, blocks, orders = case.lines, case.interfaces, case.blocks, case.block_orders

    def if_hard(penalty: Floats, limit: Floats, none: float) -> Floats:
        return np.where(np.isinf(penalty), limit, none)

    link, ports = (blocks.kind == BlockKind.HVDC)[:, None], Resources(case).ports
    ample = np.abs(case.buses.load_mw).sum(axis=0) + (abs(ports.low_mw) + abs(ports.high_mw)).sum(axis=0)
    return replace(
        case,
        balance_penalty=np.isinf(case.balance_penalty) * BALANCE / case.step_h,
        lines=replace(
            lines,
            normal_limit_mw=np.where(
                np.isinf(lines.penalty) | lines.hard_normal[:, None], lines.normal_limit_mw, np.inf
            ),
            hard_normal=np.zeros_like(lines.hard_normal),
            emergency_limit_mw=if_hard(lines.penalty, lines.emergency_limit_mw, np.inf),
            penalty=np.full(lines.penalty.shape, FLOW / case.step_h),
        ),
        interfaces=replace(
            interfaces,
            min_mw=if_hard(interfaces.penalty, interfaces.min_mw, -np.inf),
            max_mw=if_hard(interfaces.penalty, interfaces.max_mw, np.inf),
            penalty=np.full(interfaces.penalty.shape, FLOW / case.step_h),
        ),
        blocks=replace(
            blocks,
            min_mw=np.where(link, -ample, blocks.min_mw),
            max_mw=np.where(link, ample, blocks.max_mw),
            cost=0 * blocks.cost,
        ),
        block_orders=replace(orders, forced=np.where(orders.forced == 1, FREE, orders.forced).astype(np.int8)),
        constraints=_elastic_constraints(case.constraints, case.step_h),
        thermal=_free_units(case.thermal),
        storage=_free_storage(case.storage, case.step_h),
        reserves=_elastic_reserves(case.reserves, case.step_h),
    )


def _free_units(units: ThermalUnits) -> ThermalUnits:
    ends, no_limit = units.curve_mw[:, :, [0, -1]], np.full(len(units.ids), np.inf)
    return replace(
        units,
        curve_mw=ends,
        curve_cost_per_h=np.zeros_like(ends),
        startup_cost=np.zeros_like(units.startup_cost),
        shutdown_cost=np.zeros_like(units.shutdown_cost),
        ramp_up_mw_per_h=np.full(units.out.shape, np.inf),
        ramp_down_mw_per_h=np.full(units.out.shape, np.inf),
        startup_limit_mw=np.full(units.startup_limit_mw.shape, np.inf),
        shutdown_limit_mw=no_limit,
    )


def _free_storage(units: StorageUnits, step_h: float) -> StorageUnits:
    reachable = units.initial_level_mwh[:, None] + np.cumsum(units.max_charge_mw + units.inflow_mw, axis=1) * step_h
    return replace(units, min_level_mwh=0 * reachable, max_level_mwh=np.maximum(reachable, units.max_level_mwh))


def _elastic_constraints(given: Constraints, step_h: float) -> Constraints:
    """A MW is one of the term with the largest weight."""
    size, hard = np.zeros(len(given.ids)), np.isinf(given.penalty)
    np.maximum.at(size, given.term_constraint, abs(given.term_weight))
    penalty = np.zeros(len(hard))
    penalty[given.row] = CONSTRAINT / step_h / np.where(size > 0, size, 1)[:, None]
    low, high = np.where(hard, given.min_mwh, -np.inf), np.where(hard, given.max_mwh, np.inf)
    return replace(given, min_mwh=low, max_mwh=high, penalty=penalty)


def _elastic_reserves(reserves: Reserves, step_h: float) -> Reserves:
    """What may be short is taken off the requirement, and the rest gets a penalty."""
    required = np.maximum(reserves.requirement_mw - reserves.shortage_mw.sum(axis=2), 0)
    width, price = (np.full((*required.shape, 1), value) for value in (np.inf, RESERVE / step_h))
    return replace(reserves, requirement_mw=required, shortage_mw=width, shortage_price=price)


class ElasticModel(CommitmentModel):
    """`context` is that of the twin of `case`."""

    def __init__(self, case: Case, context: Context, status: Status) -> None:
        super().__init__(context, Region(status))
        self.program.cost[self.resource_columns], self.program.offset = 0, 0.0
        self._elastic_limits = self._limit_ramps(case) + self._limit_levels(case)
        self._limit_links(case)
        orders, ports = case.block_orders, context.resources["block_orders"].ports
        self._elastic(
            (orders.forced == 1)[:, None] & (orders.mw > 0), [(-1, self.resources.mw[ports])], -orders.mw, ORDER
        )
        self.catch_up()

    def _elastic(self, where: Bools, terms: list[Term], upper: Any, weight: float) -> Variables:
        """Σ terms - slack ≤ upper."""
        algebra = Algebra(self.program, "elastic", range(len(where)))
        slack = algebra.variables("slack", 0, where * 1e10, weight)
        algebra.constrain("limit", where, [*terms, (-1, slack)], upper=upper)
        return slack

    def _limit_links(self, case: Case) -> None:
        links, at = case.blocks.kind == BlockKind.HVDC, self.context.resources["hvdc_links"]
        for sign, bound in ((1, case.blocks.max_mw[links]), (-1, case.blocks.min_mw[links])):
            order = np.argsort(owner := at.kind.ports.element, kind="stable")
            mw, weight = self.resources.mw[at.ports][order], sign * at.kind.counted[order, None]
            if terms := sums_by_owner(owner[order], len(bound), mw, order >= 0, weight):
                self._elastic(np.ones(bound.shape, bool), terms, sign * bound, FLOW)

    def _limit_ramps(self, case: Case) -> list[Variables]:
        model: Any = self.resources.of["thermal_units"]
        fleet, _ = subfleet(fleet_of(case), model.units)
        up, down = (
            sums_by_owner(fleet.offer_unit, len(model.units), model.award, fleet.offer_side == side)
            for side in (UP, DOWN)
        )
        on, start, stop, initial = model.status, model.start, model.stop, fleet.initial_mw
        before, was_on = model.output.lagged(1, initial), on.lagged(1, fleet.initial_steps > 0)
        rise, fall, most = fleet.ramp_up_mw, fleet.ramp_down_mw, lag(fleet.max_mw, 1, initial)
        last = np.where(
            fleet.since_outage == 0, most, np.minimum(case.thermal.shutdown_limit_mw[model.units, None], most)
        )
        rising = [(1, model.output), *up, (-1, before), (-rise, on), (rise - fleet.startup_mw, start)]
        falling = [(1, before), (-1, model.output), *down, (-fall, on), (fall, start), (-most, stop)]
        stopping = [(1, before), *((a, award.lagged(1)) for a, award in up), (-most, was_on), (most - last, stop)]
        slacks = [
            self._elastic(np.minimum(rise, fleet.startup_mw) < fleet.max_mw, rising, 0, RAMP),
            self._elastic(fall < most, falling, 0, RAMP),
            self._elastic(last < most, stopping, 0, RAMP),
        ]
        return [slack.spread(model.units, len(case.thermal.ids)) for slack in slacks]

    def _limit_levels(self, case: Case) -> list[Variables]:
        """The level, and the energy that reserve awards could move, stay within the level bounds."""
        units, offers, slacks = case.storage, case.storage_offers, []
        model: Any = self.resources.of.get("storage_units")
        if model is None:
            return [Variables.constant(units.retention)] * 2
        down, hours = case.reserves.downward[offers.product], case.reserves.duration_h[offers.product, None]
        for chosen, sign, energy, bound in (
            (~down, -1, hours / units.discharge_efficiency[offers.unit], units.min_level_mwh),
            (down, 1, hours * units.charge_efficiency[offers.unit], units.max_level_mwh),
        ):
            terms = [(sign, model.level), *sums_by_owner(offers.unit, len(units.ids), model.reserve, chosen, energy)]
            slacks.append(self._elastic(np.ones(bound.shape, bool), terms, sign * bound, LEVEL / case.step_h))
        return slacks

    def relaxation(self, x: Floats) -> Relaxation:
        schedule, screen = self.schedule(x), self.context.screen
        contingency = np.full(schedule.flow_mw.shape, -1)
        worst = screen.excess(schedule.flow_mw, self.system.span).outage[: len(screen.lines)]
        contingency[screen.lines] = np.append(screen.outages.contingency, -1)[worst]
        resources, sums, part = self.context.resources, self.context.sums, schedule.resources
        links, orders = resources["hvdc_links"], resources["block_orders"]
        sent = links.kind.entries(links.part(part))["flow_mw"]
        beyond = np.where(sums.values(part.mw, schedule.flow_mw) > sums.high, 1, -1) * schedule.excess_mwh
        on, accepted = part.on[resources.units] > 0, part.on[orders.decisions, 0] > 0
        slacks = (slack.value(x) for slack in self._elastic_limits)
        return Relaxation(schedule, on, sent, contingency, beyond, accepted, *slacks)
