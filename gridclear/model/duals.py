"""The multipliers of the system's rows, and the prices that they make."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gridclear.case.arrays import Floats, Ints
from gridclear.model.context import Context
from gridclear.resources.terms import Paid


class Count(NamedTuple):
    """Requires sign × (the number of `units` that are on in `period` - `number`) ≥ 0."""

    units: tuple[int, ...]
    period: int
    sign: int
    number: int


@dataclass(frozen=True)
class Duals:
    """Multipliers in $ per MW and period: the paper's λ⁰, those of the requirements, and λ⁺ and λ⁻."""

    balance: Floats  # [island, period]
    requirement: Floats  # [product, period]
    limits: Ints  # numbers in `Context.limits`
    congestion: Floats  # one for each of `limits`, never negative
    counts: tuple[tuple[Count, float], ...] = ()  # the branchings of a node, each with its multiplier
    sums: Floats = field(default_factory=lambda: np.zeros(0))  # by row of `Context.sums`; none stands for all 0


def network_price(context: Context, duals: Duals, first_period: int = 0) -> Floats:
    """[bus, period]: minus the paper's β (24), in $ per MW and period."""
    price, (limits, multipliers) = context.network.spread(duals.balance, first_period), flow_multipliers(context, duals)
    return price - context.limits.prices(limits, multipliers, price.shape[1], first_period) if len(limits) else price


def flow_multipliers(context: Context, duals: Duals) -> tuple[Ints, Floats]:
    """The limits that have one, with those that stand for the flows in general constraints."""
    limits, multipliers = duals.limits, duals.congestion
    if len(duals.sums):
        limits, multipliers = np.r_[limits, context.flow_cells], np.r_[multipliers, -duals.sums[context.flow_cell_rows]]
    return limits[multipliers != 0], multipliers[multipliers != 0]


def paid_at(context: Context, duals: Duals, bus_price: Floats | None = None) -> Paid:
    """What the resources earn at these multipliers."""
    case, price = context.case, network_price(context, duals) if bus_price is None else bus_price
    paid = context.resources.paid(price, context.counts_toward @ duals.requirement, case.balance_penalty * case.step_h)
    return (
        paid._replace(mw=paid.mw + context.sums.of_ports.T @ duals.sums[context.sums.row]) if duals.sums.any() else paid
    )
