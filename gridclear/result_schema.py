"""The result document as pydantic models. A clearing never runs them: the audit is its check.

OpenAPI, the exported tables and the page follow from these. Give a new table or total a default, so that results
saved without it still open. A total whose name ends in `_payment` is a part of `load_payment`, and one that ends
in `_revenue` of `generator_revenue`.
"""

from enum import Enum, auto
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from gridclear.options import Options

Series = list[float]


class Mark(Enum):
    """What a field's type does not say. A resource with neither kind of power is netted in the dispatch chart."""

    SUPPLIED = auto()
    WITHDRAWN = auto()
    NO_COLUMN = auto()


Supplied = Annotated[Series, Mark.SUPPLIED]
Withdrawn = Annotated[Series, Mark.WITHDRAWN]


class _Part(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class Violation(_Part):
    kind: Literal["shed", "spill", "overload", "shortfall", "constraint"]
    element: str = Field(description="The table and the id, as in `buses.b1`.")
    period: int
    mw: float


class Violations(_Part):
    shed_mwh: float
    spill_mwh: float
    overload_mwh: float
    shortfall_mwh: float
    constraint_mwh: float = Field(default=0.0, description="Weighted MWh beyond the bounds of general constraints.")
    count: int = Field(description="Pairs of element and period with a violation.")
    largest: list[Violation]


class _Proof(_Part):
    status: Literal["optimal", "feasible"] = Field(description="`optimal` only if the requested gap is proven.")
    total_cost: float
    lower_bound: float | None = Field(description="No valid schedule costs less. Null if nothing is proven.")
    gap: float | None = Field(description="(total_cost − lower_bound) ÷ max(|total_cost|, 1).")


class ZoneTotals(_Part):
    load_mwh: float
    output_mwh: float
    lmp_mean: float = Field(description="Weighted by load.")


class ResultSummary(_Proof):
    violations: Violations
    periods: int
    load_mwh: float
    peak_load_mw: float
    cleared_bids_mwh: float
    thermal_units: int
    units_committed: int
    starts: int
    lmp_min: float
    lmp_mean: float = Field(description="Weighted by load.")
    lmp_max: float
    binding_constraints: int
    load_payment: float
    generator_revenue: float
    congestion_rent: float
    make_whole: float
    loss_mwh: float = Field(default=0.0, description="Lost in lines and links.")
    output_mwh_by_fuel: dict[str, float] = Field(default_factory=dict, description="The 20 largest of `fuels`.")
    zones: dict[str, ZoneTotals] = Field(default_factory=dict, description="The 20 with the most load.")


class ThermalResult(_Part):
    on: list[Literal[0, 1]]
    output_mw: Supplied
    initial_status_h: Annotated[float, Mark.NO_COLUMN] = Field(
        description="Hours on (positive) or off (negative) before period 0."
    )
    reserve_mw: dict[str, Series] = Field(default_factory=dict, description="Awards by product.")


class StorageResult(_Part):
    charge_mw: Withdrawn
    discharge_mw: Supplied
    level_mwh: Series = Field(description="At the end of each period.")
    spilled_inflow_mw: Series | None = Field(default=None, description="Inflow that did not fit.")
    reserve_mw: dict[str, Series] = Field(default_factory=dict, description="Awards by product.")


class ProfiledResult(_Part):
    output_mw: Supplied


class BidResult(_Part):
    cleared_mw: Withdrawn


class VirtualResult(_Part):
    cleared_mw: Series
    source_bus: Annotated[str | None, Mark.NO_COLUMN] = Field(default=None, description="Where it injects.")
    sink_bus: Annotated[str | None, Mark.NO_COLUMN] = Field(default=None, description="Where it withdraws.")


class BlockOrderResult(_Part):
    accepted: bool
    cleared_mw: Series


class LinkResult(_Part):
    flow_mw: Series = Field(description="What is sent.")
    loss_mw: Series | None = None


class FlowResult(_Part):
    flow_mw: Series = Field(description="In the base case.")
    overload_mw: Series | None = Field(default=None, description="The worst over the base case and contingencies.")


class LineResult(FlowResult):
    loss_mw: Series | None = Field(default=None, description="By the tangent at `base_flow_mw`, half at each end.")
    base_flow_mw: Annotated[Series | None, Mark.NO_COLUMN] = Field(
        default=None, description="The flow at which its loss was linearised."
    )


class ConstraintResult(_Part):
    """One value for each period, for each day, or for the horizon."""

    over: Literal["period", "day", "horizon"]
    value: Series = Field(description="The weighted sum, with `initial_mwh`.")
    shadow_price: Series = Field(description="What one more weighted MWh of room would save.")
    direction: list[Literal[-1, 0, 1]] = Field(description="1 where `max` has that price, and -1 where `min` has.")
    violation: Series | None = Field(default=None, description="How far the sum is beyond a bound.")
    price_by_period: Annotated[Series | None, Mark.NO_COLUMN] = Field(
        default=None, description="With windows: direction × shadow price in each period, whose mean the row shows."
    )


class HubResult(_Part):
    lmp: Series


class ZoneResult(_Part):
    load_mw: Series
    output_mw: Series = Field(description="Of its units, with storage's discharge less its charge.")
    lmp: Series = Field(description="Weighted by load.")


class FuelResult(_Part):
    output_mw: Series = Field(description="For storage, discharge less charge.")


class BusResult(_Part):
    load_mw: Series
    lmp: Series = Field(description="In $/MWh: energy + congestion + loss.")
    energy: Series
    congestion: Series
    loss: Series | None = Field(default=None, description="Only in a case with losses.")
    loss_factor: Series | None = Field(default=None, description="What is lost of one MW sent to the reference.")
    uncapped_lmp: Annotated[Series | None, Mark.NO_COLUMN] = Field(
        default=None, description="Before it was held to the balance penalty."
    )
    shed_mw: Series | None = None
    spill_mw: Series | None = None


class ReserveResult(_Part):
    price: Series = Field(description="What one MW of award is paid for an hour.")
    shortfall_mw: Series | None = None


class BindingConstraint(_Part):
    line: str | None = None
    interface: str | None = None
    contingency: str | None = Field(description="Null in the base case.")
    period: int
    direction: Literal[-1, 1] = Field(description="1 if the flow is held from rising, -1 if from falling.")
    flow_mw: float
    limit_mw: float
    shadow_price: float = Field(description="The saving from one more MW of room, in $/MWh.")
    hvdc_link: str | None = Field(default=None, description="In place of `line` or `interface`.")


class Account(_Part):
    energy_revenue: float
    reserve_revenue: float
    cost: float
    profit: float
    make_whole: float
    lost_opportunity_cost: float
    lost_opportunity_cost_is_bound: bool = Field(
        default=False, description="True where time ran out, so that the lost opportunity cost is an upper bound."
    )
    day_ahead_revenue: float | None = Field(
        default=None, description="In real time: day-ahead quantities at day-ahead prices. Negative for one who pays."
    )
    real_time_revenue: float | None = Field(default=None, description="In real time: deviations at real-time prices.")


class LoadAccount(_Part):
    energy_mwh: float
    payment: float
    day_ahead_revenue: float | None = Field(
        default=None, description="In real time: day-ahead quantities at day-ahead prices. Negative for one who pays."
    )
    real_time_revenue: float | None = Field(default=None, description="In real time: deviations at real-time prices.")


class SettlementTotals(_Part):
    load_payment: float = Field(description="All that buyers pay for energy.")
    generator_revenue: float = Field(description="All that sellers get for energy.")
    congestion_rent: float = Field(description="load_payment − generator_revenue − loss_surplus.")
    loss_surplus: float = Field(default=0.0, description="What prices collect for lines' losses beyond their cost.")
    fixed_load_payment: float
    bid_payment: float
    storage_payment: float
    virtual_payment: float
    block_order_payment: float = 0.0
    thermal_revenue: float
    profiled_revenue: float
    storage_revenue: float
    virtual_revenue: float
    block_order_revenue: float = 0.0
    spill_adjustment: float
    line_rent: float
    hvdc_rent: float
    reserve_payment: float
    make_whole: float
    lost_opportunity_cost: float
    penalty_cost: float


class Settlement(_Part):
    totals: SettlementTotals
    thermal_units: dict[str, Account]
    storage_units: dict[str, Account] = Field(default_factory=dict)
    profiled_units: dict[str, Account] = Field(default_factory=dict)
    demand_bids: dict[str, Account] = Field(default_factory=dict)
    virtual_bids: dict[str, Account] = Field(default_factory=dict)
    block_orders: dict[str, Account] = Field(default_factory=dict)
    loads: dict[str, LoadAccount]


class MarketTotals(_Part):
    """The money of one of two markets. The totals of `settlement` are the sums of both."""

    load_payment: float
    generator_revenue: float
    congestion_rent: float
    loss_surplus: float
    reserve_payment: float


class TwoSettlement(_Part):
    day_ahead: MarketTotals = Field(description="For the time that the real-time case covers.")
    real_time: MarketTotals


class Window(_Part):
    first_period: int
    last_period: int = Field(description="The last period that is kept.")
    look_ahead_periods: int = Field(description="How many more were cleared.")
    status: Literal["optimal", "feasible"] = Field(description="Of the window with its look-ahead.")
    gap: float | None
    seconds: float


class ResultDocument(_Proof):
    """A cleared market. Elements are keyed by the case's ids, and each series has one value per period."""

    format: Literal["gridclear-result/1"]
    name: str
    summary: ResultSummary
    warnings: list[str]
    periods: int
    step_minutes: float
    timestamps: list[str] | None
    options: Options
    price_reference: str
    price_rules: int = Field(
        default=1, description="2 if the audit holds the prices to all its rules; 1 if a breach is only a warning."
    )
    thermal_units: dict[str, ThermalResult]
    profiled_units: dict[str, ProfiledResult] = Field(default_factory=dict)
    storage_units: dict[str, StorageResult] = Field(default_factory=dict)
    demand_bids: dict[str, BidResult] = Field(default_factory=dict)
    virtual_bids: dict[str, VirtualResult] = Field(default_factory=dict)
    block_orders: dict[str, BlockOrderResult] = Field(default_factory=dict)
    buses: dict[str, BusResult]
    lines: dict[str, LineResult]
    hvdc_links: dict[str, LinkResult]
    interfaces: dict[str, FlowResult]
    reserves: dict[str, ReserveResult]
    constraints: dict[str, ConstraintResult] = Field(default_factory=dict)
    hubs: dict[str, HubResult] = Field(default_factory=dict)
    zones: dict[str, ZoneResult] = Field(default_factory=dict)
    fuels: dict[str, FuelResult] = Field(default_factory=dict)
    binding_constraints: list[BindingConstraint]
    settlement: Settlement
    reduction: dict[str, Any] = Field(description="What the method fixed and enforced, and each solver's attempts.")
    timings: dict[str, float] = Field(description="Seconds by phase.")
    windows: list[Window] | None = Field(default=None, description="Only with `window_h`.")
    two_settlement: TwoSettlement | None = Field(default=None, description="Only in a real-time result.")
    case_changes: dict[str, Any] | None = Field(
        default=None, description="What the day-ahead result set in the case, or where `finish` cut it short."
    )
