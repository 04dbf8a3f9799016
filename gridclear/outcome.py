"""What a clearing finds, as arrays in the case's own order."""

from dataclasses import dataclass, field

import numpy as np

from gridclear.case.arrays import Floats, Ints
from gridclear.resources.terms import Part


@dataclass(frozen=True, eq=False)
class Schedule:
    """A secure commitment and dispatch. Every array is [element, T]."""

    cost: float
    resources: Part  # stacked as in `gridclear.resources.stack`
    shed_mw: Floats
    spill_mw: Floats
    shortfall_mw: Floats
    flow_mw: Floats
    overload_mw: Floats  # the worst over the base case and all contingencies
    interface_flow_mw: Floats
    interface_overload_mw: Floats
    excess_mwh: Floats = field(default_factory=lambda: np.zeros(0))  # [row] of the general constraints
    base_flow_mw: Floats | None = None  # where the losses are linearised


@dataclass(frozen=True, eq=False)
class BindingLimits:
    """The flow limits with a price, one entry each."""

    line: Ints  # -1 for an interface
    interface: Ints  # -1 for a line
    contingency: Ints  # -1 for the base case
    period: Ints
    direction: Ints  # +1 for an upper limit, -1 for a lower one
    flow_mw: Floats  # signed, after the contingency
    limit_mw: Floats  # signed: direction × flow ≤ direction × limit
    shadow_price: Floats  # $/MWh, positive


@dataclass(frozen=True, eq=False)
class Prices:
    """Prices in $/MWh.

    `network_price` is the island's price less Σ direction × shadow price × shift factor. `lmp` is the
    same, but held to the balance penalty where one more MWh would be shed, or would not be spilled.
    """

    lmp: Floats  # [bus, T]
    network_price: Floats  # [bus, T]
    reserve: Floats  # [product, T]: what an award is paid, the prices of its ancestors included
    binding: BindingLimits
    chosen: bool = True  # by the market's rules; if not, they are whichever optimal multipliers a solver gave
    constraints: Floats = field(
        default_factory=lambda: np.zeros((0, 0))
    )  # [constraint, T]: positive at a maximum, negative at a minimum
    delivery: Floats | None = None  # [bus, T], with losses: the share of one MW that counts in its island's balance
    congestion: Floats | None = None  # [bus, T], with losses: what the limits add to `network_price`
