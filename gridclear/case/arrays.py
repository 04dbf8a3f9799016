"""The frozen, array-backed case that the engine and the audit read.

Every quantity is a rate, as in the native format: MW, MWh, $/MWh, $/h, MW/h and hours. An absent
limit is ``inf``, and so is the penalty of a hard limit. Shapes use T for periods; the first axis is
the table's own element.
"""

import pickle
from dataclasses import dataclass, field
from datetime import datetime
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridclear.case.methods import CaseMethods

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Status = NDArray[np.int8]

FREE = -1
"""In a `Status` array, a commitment that is neither forced off (0) nor forced on (1)."""


@dataclass(frozen=True, eq=False)
class Buses:
    ids: tuple[str, ...]
    load_mw: Floats  # [bus, T]


@dataclass(frozen=True, eq=False)
class Hubs:
    """A *node* is a bus, or the number of buses plus a hub. The `term_` arrays list weights that add up to 1."""

    ids: tuple[str, ...]
    term_hub: Ints
    term_bus: Ints
    term_weight: Floats


@dataclass(frozen=True, eq=False)
class Labels:
    """What changes no clearing. None stands for what is not stated."""

    zone: tuple[str | None, ...]  # by bus
    x: tuple[float | None, ...]
    y: tuple[float | None, ...]
    fuel: dict[str, tuple[str | None, ...]]  # by table of units, and unit


@dataclass(frozen=True, eq=False)
class Lines:
    """Flow from `source` to `target` = susceptance × angle difference + `shift_mw`."""

    ids: tuple[str, ...]
    source: Ints
    target: Ints
    susceptance: Floats  # never 0; only the ratios between lines matter
    shift_mw: Floats  # what a fixed phase shift drives through the line at equal angles
    normal_limit_mw: Floats  # [line, T]
    emergency_limit_mw: Floats  # [line, T]
    penalty: Floats  # [line, T]
    hard_normal: Bools  # [line]: the normal limit is hard, and `penalty` applies only after a contingency
    out: Bools  # [line, T]: it has left the network, and has no limits
    loss_per_mw2: Floats  # it loses this × flow², half at each end; all 0 unless the case has losses


@dataclass(frozen=True, eq=False)
class Contingencies:
    """All the listed contingencies, those that split an island included."""

    ids: tuple[str, ...]
    lines: tuple[tuple[int, ...], ...]  # distinct lines lost in each


@dataclass(frozen=True, eq=False)
class Interfaces:
    """Limits on weighted sums of base-case flows. The three `term_` arrays list the weights."""

    ids: tuple[str, ...]
    term_interface: Ints
    term_line: Ints
    term_weight: Floats
    min_mw: Floats  # [interface, T]
    max_mw: Floats  # [interface, T]
    penalty: Floats  # [interface, T]


@dataclass(frozen=True, eq=False)
class ThermalUnits:
    """Derates have cut the curves, and raised the ramp-down limit of each period in which one deepens.

    A run may end as an outage begins, whatever `min_up_h` and `shutdown_limit_mw` say. `min_down_h` does not hold
    for a time off that contains an outage.
    """

    ids: tuple[str, ...]
    bus: Ints
    curve_mw: Floats  # [unit, T, point], from 0 up; short curves repeat their last point
    curve_cost_per_h: Floats  # [unit, T, point], convex
    startup_delay_h: Floats  # [unit, category], rising, at least one; short lists are padded with inf
    startup_cost: Floats  # [unit, category], never falling or negative; padded with the last cost
    shutdown_cost: Floats  # never negative
    ramp_up_mw_per_h: Floats  # [unit, T], from the period before
    ramp_down_mw_per_h: Floats  # [unit, T]
    startup_limit_mw: Floats  # [unit, T], never below the period's minimum output
    shutdown_limit_mw: Floats
    min_up_h: Floats
    min_down_h: Floats
    initial_status_h: Floats  # hours on if positive, hours off if negative, never 0
    initial_output_mw: Floats
    forced: Status  # [unit, T]: must-off, must-run or FREE
    offline_reserve_mw: Floats  # [unit, T]: the most non-spinning reserve, over all products
    out: Bools  # [unit, T]: an outage, in which `forced` is 0
    standby: Bools  # [unit, T]: `forced` is 0, but it may hold non-spinning reserve
    after_outage: Bools  # it is off, and has had an outage since it stopped
    max_starts: Floats  # in each day
    initial_starts: Floats  # these count toward day 0
    fast_start: Bools

    @property
    def min_mw(self) -> Floats:
        return self.curve_mw[:, :, 0]

    @property
    def max_mw(self) -> Floats:
        return self.curve_mw[:, :, -1]

    def starts_allowed(self, day: Ints) -> Floats:
        """[unit, day], within the horizon."""
        made = self.initial_starts[:, None] * (np.arange(day[-1] + 1) == 0)
        return np.maximum(self.max_starts[:, None] - made, 0)


class BlockKind(IntEnum):
    PROFILED = 0
    BID = 1
    INC = 2
    DEC = 3
    UTC = 4
    HVDC = 5


@dataclass(frozen=True, eq=False)
class Blocks:
    """Everything that clears at any amount between two bounds, at one price.

    A block injects its amount at the node `source` and withdraws it at `sink`; -1 stands for none. So an
    HVDC link's `sink` is its `from_bus`. A stepped demand bid is several blocks with one id.
    """

    ids: tuple[str, ...]
    kind: Ints  # BlockKind
    source: Ints
    sink: Ints
    min_mw: Floats  # [block, T], finite; negative only for an HVDC link
    max_mw: Floats  # [block, T], finite
    cost: Floats  # [block, T]; minus the price for one who buys; an HVDC link pays it either way
    loss_share: Floats  # of what an HVDC link sends, either way


@dataclass(frozen=True, eq=False)
class StorageUnits:
    """Every array is finite and [unit, T], but for `bus` and `initial_level_mwh`."""

    ids: tuple[str, ...]
    bus: Ints
    initial_level_mwh: Floats
    min_level_mwh: Floats  # the last period holds the final-level bounds too
    max_level_mwh: Floats
    retention: Floats  # share of the level that is left after one step
    charge_efficiency: Floats
    discharge_efficiency: Floats
    min_charge_mw: Floats
    max_charge_mw: Floats
    min_discharge_mw: Floats
    max_discharge_mw: Floats
    inflow_mw: Floats
    charge_cost: Floats
    discharge_cost: Floats
    simultaneous: Bools  # may charge and discharge at once


@dataclass(frozen=True, eq=False)
class BlockOrders:
    ids: tuple[str, ...]
    bus: Ints
    sign: Floats  # 1 for one that sells, -1 for one that buys
    mw: Floats  # [order, T]
    price: Floats
    forced: Status  # [order]: rejected, accepted or FREE


class ReserveKind(IntEnum):
    """Upward reserve shares a unit's headroom and ramp-up with its output; downward mirrors that."""

    SPINNING = 0
    SPINNING_DOWN = 1
    NON_SPINNING = 2  # from a unit that is off, but not forced off
    RAMP_UP = 3  # as SPINNING, but not in the last period before a unit stops
    RAMP_DOWN = 4  # as SPINNING_DOWN, with the same exception


@dataclass(frozen=True, eq=False)
class Reserves:
    """Awards of a product and of all its descendants, plus its shortfall, meet its requirement."""

    ids: tuple[str, ...]
    kind: Ints  # ReserveKind
    parent: Ints  # the product that this one also counts toward, or -1; never a cycle
    duration_h: Floats  # how long storage must be able to sustain an award
    requirement_mw: Floats  # [product, T]
    shortage_mw: Floats  # [product, T, step]: widths, possibly inf; all 0 for a hard requirement
    shortage_price: Floats  # [product, T, step], finite, never falling

    @property
    def downward(self) -> Bools:
        return np.isin(self.kind, (ReserveKind.SPINNING_DOWN, ReserveKind.RAMP_DOWN))

    @property
    def counts_toward(self) -> Bools:
        """[product, requirement]: whether an award of the product helps to meet the requirement."""
        counts = np.eye(len(self.ids), dtype=bool)
        for product, parent in enumerate(self.parent):
            while parent >= 0:
                counts[product, parent] = True
                parent = self.parent[parent]
        return counts


@dataclass(frozen=True, eq=False)
class ReserveOffers:
    """One row for each unit and product that it is eligible for, sorted by unit."""

    unit: Ints
    product: Ints
    price: Floats  # [offer, T], never negative
    max_mw: Floats  # [offer, T]; inf for no cap, 0 where the unit is not eligible


@dataclass(frozen=True, eq=False)
class Constraints:
    """Bounds on weighted sums of MWh. Each has one *row* for each of its periods, its days or the horizon.

    A term counts a unit's output, storage's discharge less its charge, what a bid or order clears, or a flow.
    """

    ids: tuple[str, ...]
    over: tuple[str, ...]
    term_constraint: Ints
    term_table: tuple[str, ...]
    term_element: Ints  # its position among the ids of that table
    term_weight: Floats
    row: Ints  # [constraint, T]: the row that each period counts toward; rising, first by constraint
    min_mwh: Floats  # [row], less `initial_mwh`; MW × step for a constraint over periods
    max_mwh: Floats
    initial_mwh: Floats  # [row]
    penalty: Floats  # [row], in $/MWh


@dataclass(frozen=True, eq=False, repr=False)
class Case(CaseMethods):
    name: str
    periods: int
    step_h: float
    start_time: datetime | None
    day: Ints  # [T], from 0: by the calendar if the case is dated, and otherwise in spans of 24 h
    balance_penalty: Floats  # [T], never negative
    buses: Buses
    hubs: Hubs
    lines: Lines  # with no lines at all, the buses form one copper plate unless `islanded`
    contingencies: Contingencies
    interfaces: Interfaces
    thermal: ThermalUnits
    blocks: Blocks
    storage: StorageUnits
    block_orders: BlockOrders
    reserves: Reserves
    thermal_offers: ReserveOffers
    storage_offers: ReserveOffers
    constraints: Constraints
    labels: Labels
    available_mw: dict[str, Floats]  # by table, [element, T or 1]: the outages' caps, which its arrays already obey
    losses: bool  # whether it asks for them
    warnings: tuple[str, ...]
    packed: bytes = field(default=b"", repr=False)  # the native document, which takes far more memory as objects

    def document(self) -> dict[str, Any]:
        """A fresh copy of the native document that it was built from."""
        return pickle.loads(self.packed)

    def outage_cap_mw(self, table: str) -> Floats:
        """[element, T]: inf where it is whole, and 0 where it is out."""
        return np.broadcast_to(self.available_mw[table], (len(self.available_mw[table]), self.periods))

    @property
    def islanded(self) -> bool:
        """Whether power moves between buses only over lines and HVDC links."""
        return bool(self.lines.ids) or bool((self.blocks.kind == BlockKind.HVDC).any())
