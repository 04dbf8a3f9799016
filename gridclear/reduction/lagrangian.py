"""The Lagrangian bound: with the system's rows priced, every resource solves its own problem.

It holds for the original problem at any multipliers, whatever produced them.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridclear.case.arrays import BlockKind, Floats, Status
from gridclear.model.context import Context
from gridclear.model.system import Duals, network_price
from gridclear.reduction.programme import Responses
from gridclear.reduction.response import StorageResponse, respond


@dataclass(frozen=True)
class Evaluation:
    """Prices are in $ per MW and period."""

    duals: Duals
    bound: float
    bus_price: Floats  # [bus, T]
    unit_price: Floats  # [unit, T]
    offer_price: Floats  # [offer, T]
    responses: Responses
    other_mw: Floats  # [T]: the net injection of blocks and storage

    @property
    def typical_price(self) -> float:
        by_period = np.median(abs(self.unit_price), axis=0) if self.unit_price.size else abs(self.bus_price).mean(0)
        return max(float(np.median(by_period)), float(by_period.mean()) / 20, 1e-2)


def unit_prices(context: Context, duals: Duals, bus_price: Floats) -> tuple[Floats, Floats]:
    """What thermal units and their reserve offers are paid. A producer spills rather than pay more than the penalty."""
    case = context.case
    energy = np.maximum(bus_price[case.thermal.bus], -case.balance_penalty * case.step_h)
    return energy, (context.counts_toward @ duals.requirement)[case.thermal_offers.product]


class Lagrangian:
    def __init__(self, context: Context) -> None:
        self.context, case = context, context.case
        self._penalty = case.balance_penalty * case.step_h
        self._storage = StorageResponse(case) if case.storage.ids else None
        self._shortage_mw = np.minimum(case.reserves.shortage_mw, case.reserves.requirement_mw[:, :, None])

    def evaluate(self, duals: Duals, status: Status) -> Evaluation:
        """The bound on all schedules that obey `status`."""
        context, duals = self.context, self._affordable(duals)
        bus_price = network_price(context, duals)
        price, offer_price = unit_prices(context, duals, bus_price)
        responses = respond(context.fleet, price, offer_price, status)
        others, other_mw = self._blocks_and_storage(duals, bus_price)
        bound = float(responses.value.sum()) + others + self._system(duals, bus_price)
        return Evaluation(duals, bound, bus_price, price, offer_price, responses, other_mw)

    def _affordable(self, duals: Duals) -> Duals:
        """The multipliers of one element and period add up to no more than its overload penalty."""
        known, case = self.context.limits, self.context.case
        priced = duals.congestion > 0
        limits, congestion = duals.limits[priced], duals.congestion[priced]
        element, period = known.element[limits], known.period[limits]
        group = np.unique(element * case.periods + period, return_inverse=True)[1]
        share = known.element_penalty[element, period] * case.step_h / np.bincount(group, congestion)[group]
        return replace(duals, limits=limits, congestion=congestion * np.minimum(share, 1))

    def _system(self, duals: Duals, price: Floats) -> float:
        case = self.context.case
        load, reserves = case.buses.load_mw, case.reserves
        if max(price.max(), -price.min()) > self._penalty.min():
            price = np.where(load > 0, np.minimum(price, self._penalty), np.maximum(price, -self._penalty))
        shortage = np.minimum(reserves.shortage_price * case.step_h - duals.requirement[:, :, None], 0)
        reserve = np.vdot(duals.requirement, reserves.requirement_mw) + np.vdot(shortage, self._shortage_mw)
        return float(np.vdot(price, load) + reserve - duals.congestion @ self.context.limits.room_mw(duals.limits))

    def _blocks_and_storage(self, duals: Duals, price: Floats) -> tuple[float, Floats]:
        case = self.context.case
        blocks, value, net_mw = case.blocks, 0.0, np.zeros(case.periods)
        if blocks.ids:
            injects, withdraws = (blocks.source >= 0)[:, None], (blocks.sink >= 0)[:, None]
            floor = np.where((blocks.kind == BlockKind.PROFILED)[:, None], -self._penalty, -np.inf)
            margin = (
                blocks.cost * case.step_h
                - np.maximum(price[blocks.source], floor) * injects
                + price[blocks.sink] * withdraws
            )
            amount = np.where(margin < 0, blocks.max_mw, blocks.min_mw)
            value, net_mw = float(np.vdot(margin, amount)), (amount * (1.0 * injects - withdraws)).sum(0)
        if self._storage is not None:
            own = price[case.storage.bus]
            reserve_price = (self.context.counts_toward @ duals.requirement)[case.storage_offers.product]
            stored, injection = self._storage.relaxed_value(own, np.maximum(-self._penalty - own, 0), reserve_price)
            value, net_mw = value + stored, net_mw + injection.sum(0)
        return value, net_mw
