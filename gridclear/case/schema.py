"""The native case format, ``gridclear/1``.

Every quantity is a rate (MW, MWh, $/MWh, $/h, MW/h, hours), whatever the step length. A *series* is
one number for all periods or a list with one for each. `build` checks the rules that span fields.
"""

from typing import Annotated, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

FORMAT = "gridclear/1"

# Beyond these a solver's tolerances mean nothing, and the number is almost surely in the wrong unit.
MAX_MW = 1e7
MAX_PRICE = 1e8
MAX_COST = 1e12
MAX_HOURS = 1e7
MAX_PERIODS = 100_000

Mw = Annotated[float, Field(ge=-MAX_MW, le=MAX_MW)]
Amount = Annotated[float, Field(ge=0, le=MAX_MW)]
Energy = Annotated[float, Field(ge=0, le=100 * MAX_MW)]
Price = Annotated[float, Field(ge=-MAX_PRICE, le=MAX_PRICE)]
Charge = Annotated[float, Field(ge=0, le=MAX_PRICE)]
Cost = Annotated[float, Field(ge=-MAX_COST, le=MAX_COST)]
Fee = Annotated[float, Field(ge=0, le=MAX_COST)]
Hours = Annotated[float, Field(ge=0, le=MAX_HOURS)]
Limit = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(ge=0.001, le=1)]

Item = TypeVar("Item")
Many = Annotated[list[Item], Field(fail_fast=True)]  # one error for a list, not one for each of its values

_IN_ORDER = Field(union_mode="left_to_right")
MwSeries = Annotated[Mw | Many[Mw], _IN_ORDER]
AmountSeries = Annotated[Amount | Many[Amount], _IN_ORDER]
EnergySeries = Annotated[Energy | Many[Energy], _IN_ORDER]
PriceSeries = Annotated[Price | Many[Price], _IN_ORDER]
ChargeSeries = Annotated[Charge | Many[Charge], _IN_ORDER]
CostSeries = Annotated[Cost | Many[Cost], _IN_ORDER]
ShareSeries = Annotated[Share | Many[Share], _IN_ORDER]
EfficiencySeries = Annotated[Efficiency | Many[Efficiency], _IN_ORDER]
FlagSeries = Annotated[bool | Many[bool], _IN_ORDER]
# In these, null stands for no limit, or for no penalty and so a hard limit, in all periods or in one.
LimitSeries = Annotated[Limit | Many[Limit | None] | None, _IN_ORDER]
BoundSeries = Annotated[float | Many[float | None] | None, _IN_ORDER]
PenaltySeries = Annotated[Charge | Many[Charge | None] | None, _IN_ORDER]

BusId = Annotated[str, Field(description="The id of its bus.")]
NodeId = Annotated[str, Field(description="The id of its bus, or of a hub.")]
Label = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f\x7f]*$")]
Fuel = Annotated[Label | None, Field(description="A label, by which results total the output.")]
Weight = Annotated[float, Field(ge=-1e6, le=1e6)]
Period = Annotated[int, Field(ge=0, le=MAX_PERIODS)]


class Element(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class Bus(Element):
    load_mw: MwSeries = Field(default=0.0, description="Fixed load. A negative load is a fixed injection.")
    zone: Label | None = Field(default=None, description="A label, by which results total load, output and prices.")
    x: float | None = Field(default=None, description="Longitude, or any coordinate that grows eastward, for the map.")
    y: float | None = Field(default=None, description="Latitude, or any coordinate that grows northward.")


class Hub(Element):
    """A weighted mean of buses' prices. A bid at a hub is spread over its buses."""

    buses: dict[str, Annotated[float, Field(ge=0, le=1e9)]] = Field(description="Weights, which are scaled to 1.")


class Line(Element):
    """A line or transformer. It states `reactance_pu` or `susceptance_pu`."""

    from_bus: str = Field(description="Positive flow leaves this bus.")
    to_bus: str = Field(description="Positive flow enters this bus.")
    reactance_pu: float | None = Field(default=None, description="Series reactance, times any tap ratio. Never 0.")
    susceptance_pu: float | None = Field(default=None, description="One over the reactance. Never 0.")
    resistance_pu: float = Field(default=0.0, ge=0, le=1e6, description="Series resistance, which `losses` uses.")
    phase_shift_deg: float = Field(
        default=0.0, ge=-360, le=360, description="Fixed shift, subtracted from the angle of `from_bus` over `to_bus`."
    )
    normal_limit_mw: LimitSeries = Field(default=None, description="Flow limit with all lines in service.")
    emergency_limit_mw: LimitSeries = Field(default=None, description="Flow limit after a contingency.")
    overload_penalty: PenaltySeries = Field(default=5000.0, description="$/MWh of overload; null for hard limits.")
    hard_normal_limit: bool = Field(
        default=False, description="The normal limit is hard, and `overload_penalty` applies only after a contingency."
    )


class Contingency(Element):
    lines: Many[str] = Field(description="The lines that are lost together.")


class Interface(Element):
    """Bounds on a weighted sum of base-case line flows."""

    lines: dict[str, Annotated[float, Field(ge=-1e4, le=1e4)]] = Field(description="The weight of each line's flow.")
    min_mw: BoundSeries = Field(default=None, description="Least net flow.")
    max_mw: BoundSeries = Field(default=None, description="Greatest net flow.")
    overload_penalty: PenaltySeries = Field(default=5000.0, description="$/MWh of overload; null for hard limits.")


class HvdcLink(Element):
    """A link whose flow the clearing chooses. Its flow is what is sent."""

    from_bus: str = Field(description="Positive flow leaves this bus.")
    to_bus: str = Field(description="Positive flow enters this bus.")
    max_mw: MwSeries = Field(description="Greatest flow.")
    min_mw: MwSeries | None = Field(default=None, description="Least flow; by default, minus `max_mw`.")
    price: PriceSeries = Field(default=0.0, description="A toll in $/MWh on what is sent, either way.")
    loss_share: float = Field(default=0.0, ge=0, le=0.999, description="The share of what is sent that is lost.")


class Outage(Element):
    """An element is out, or derated, for a span of periods or of time. An end that is not stated is the horizon's."""

    element: str = Field(description="A line, link, unit or storage unit, as in `lines.north`.")
    first_period: Period | None = Field(default=None, description="The first period out.")
    last_period: Period | None = Field(default=None, description="The last period out.")
    start: str | None = Field(default=None, description="In place of `first_period`: when it begins, in ISO 8601.")
    end: str | None = Field(default=None, description="In place of `last_period`: when the element is back.")
    max_mw: Amount | None = Field(default=None, description="For a derate: what the element can still do.")


class Constraint(Element):
    """Bounds on a weighted sum of outputs and flows."""

    terms: dict[str, Weight] = Field(description="The weight of each element, named as in `thermal_units.coal`.")
    min: BoundSeries = Field(default=None, description="Least sum. Over days, a list may have one value for each day.")
    max: BoundSeries = Field(default=None, description="Greatest sum.")
    over: Literal["period", "day", "horizon"] = Field(
        default="period", description="Whether it bounds the MW of each period, or the MWh of each day or of all."
    )
    penalty: Charge | None = Field(default=None, description="$ for each weighted MWh beyond; null for a hard limit.")
    initial_mwh: float = Field(
        default=0.0, ge=-MAX_COST, le=MAX_COST, description="What the first day, or the horizon, has already summed."
    )


class CurvePoint(Element):
    mw: AmountSeries = Field(description="Output.")
    cost_per_h: CostSeries = Field(description="The whole cost of an hour at this output, in $.")


class Block(Element):
    mw: AmountSeries = Field(description="The width of the block.")
    price: PriceSeries = Field(description="$/MWh.")


class StartupCost(Element):
    delay_h: Hours = Field(default=0.0, description="The category applies from this many hours off.")
    cost: Fee = Field(description="$ for one start.")


class ReserveOffer(Element):
    price: ChargeSeries = Field(default=0.0, description="$ for each MW held for an hour.")
    max_mw: LimitSeries = Field(default=None, description="The most that it holds of this product.")


class ThermalUnit(Element):
    """A unit that is committed. It states `cost_curve` or `offer_blocks`."""

    bus: BusId
    fuel: Fuel = None
    cost_curve: list[CurvePoint] | None = Field(
        default=None, min_length=1, description="A convex curve from the minimum output to the maximum."
    )
    offer_blocks: list[Block] | None = Field(
        default=None, min_length=1, description="Blocks stacked from 0 MW to the maximum, at prices that never fall."
    )
    min_mw: AmountSeries | None = Field(default=None, description="With `offer_blocks`: minimum output, 0 by default.")
    no_load_cost_per_h: CostSeries | None = Field(
        default=None, description="With `offer_blocks`: $ for each hour on, beside the blocks; 0 by default."
    )
    startup_costs: list[StartupCost] = Field(default_factory=list, description="Categories, from hot to cold.")
    shutdown_cost: Fee = Field(default=0.0, description="$ for one stop.")
    ramp_up_mw_per_h: LimitSeries = Field(default=None, description="Fastest rise of output plus upward reserve.")
    ramp_down_mw_per_h: LimitSeries = Field(default=None, description="Fastest fall of output less downward reserve.")
    startup_limit_mw: LimitSeries = Field(default=None, description="Most output plus reserve in the first period on.")
    shutdown_limit_mw: Limit | None = Field(default=None, description="Most output plus reserve in the last period on.")
    min_up_h: Hours = Field(default=0.0, description="Least time on after a start.")
    min_down_h: Hours = Field(default=0.0, description="Least time off after a stop.")
    initial_status_h: float = Field(
        default=-8760.0,
        ge=-MAX_HOURS,
        le=MAX_HOURS,
        description="Hours on before period 0 if positive, hours off if negative. Never 0.",
    )
    initial_output_mw: Amount | None = Field(
        default=None, description="Output just before period 0. Required of a unit that is on."
    )
    after_outage: bool = Field(
        default=False, description="It has been off since an outage before period 0, so `min_down_h` does not hold it."
    )
    max_starts: Period | None = Field(default=None, description="The most starts in each day.")
    initial_starts: Period = Field(default=0, description="Starts already made on the day of period 0.")
    fast_start: bool = Field(default=False, description="Whether a real-time clearing may start or stop it.")
    must_run: FlagSeries = Field(default=False, description="Periods in which it has to be on.")
    must_off: FlagSeries = Field(default=False, description="Periods in which it has to be off.")
    standby: FlagSeries = Field(default=False, description="Periods in which it has to be off, but may hold reserve.")
    reserve_offers: dict[str, ReserveOffer] = Field(
        default_factory=dict, description="The reserve products that it is eligible for, by id."
    )
    offline_reserve_mw: AmountSeries | None = Field(
        default=None,
        description="Most non-spinning reserve while off; by default the lesser of maximum output and start-up limit.",
    )


class ProfiledUnit(Element):
    """Wind, solar, hydro or imports: any output between two bounds, with no commitment."""

    bus: BusId
    fuel: Fuel = None
    max_mw: AmountSeries = Field(description="Available output.")
    min_mw: AmountSeries = Field(default=0.0, description="Output that has to be taken.")
    price: PriceSeries = Field(default=0.0, description="$/MWh.")


class StorageUnit(Element):
    bus: BusId
    fuel: Fuel = None
    max_level_mwh: EnergySeries = Field(description="Greatest level at the end of a period.")
    min_level_mwh: EnergySeries = Field(default=0.0, description="Least level at the end of a period.")
    initial_level_mwh: Energy = Field(default=0.0, description="Level just before period 0.")
    final_min_level_mwh: Energy | None = Field(default=None, description="Least level at the end of the last period.")
    final_max_level_mwh: Energy | None = Field(default=None, description="Most level at the end of the last period.")
    max_charge_mw: AmountSeries = Field(description="Greatest rate drawn from the grid.")
    max_discharge_mw: AmountSeries = Field(description="Greatest rate given to the grid.")
    min_charge_mw: AmountSeries = Field(default=0.0, description="Least rate while it charges.")
    min_discharge_mw: AmountSeries = Field(default=0.0, description="Least rate while it discharges.")
    charge_efficiency: EfficiencySeries = Field(default=1.0, description="Share of the energy drawn that is stored.")
    discharge_efficiency: EfficiencySeries = Field(default=1.0, description="Share of the energy spent that is given.")
    loss_per_h: ShareSeries = Field(default=0.0, description="Share of the level that is lost in an hour.")
    inflow_mw: AmountSeries = Field(default=0.0, description="Added to the level. What does not fit is spilled.")
    charge_cost: PriceSeries = Field(default=0.0, description="$/MWh drawn.")
    discharge_cost: PriceSeries = Field(default=0.0, description="$/MWh given.")
    simultaneous: FlagSeries = Field(default=True, description="Whether it may charge and discharge in one period.")
    reserve_offers: dict[str, ReserveOffer] = Field(
        default_factory=dict, description="The reserve products that it is eligible for, by id."
    )


class DemandBid(Element):
    """Demand that clears only at or below its price. It states `mw` and `price`, or `blocks`."""

    bus: NodeId
    mw: AmountSeries | None = Field(default=None, description="The most that it buys.")
    price: PriceSeries | None = Field(default=None, description="$/MWh.")
    blocks: list[Block] | None = Field(default=None, min_length=1, description="Steps, each cleared on its own.")


class VirtualBid(Element):
    kind: Literal["inc", "dec", "utc"] = Field(description="Supply, demand, or a spread from a source to a sink.")
    bus: str | None = Field(default=None, description="The bus or hub of an `inc` or a `dec`.")
    source_bus: str | None = Field(default=None, description="Where a `utc` injects.")
    sink_bus: str | None = Field(default=None, description="Where a `utc` withdraws.")
    mw: AmountSeries = Field(description="The most that clears.")
    price: PriceSeries = Field(description="$/MWh: the least that an `inc` takes, the most that a `dec` or `utc` pays.")


class BlockOrder(Element):
    """An offer or a bid for a whole series of amounts, which clears in every period or in none."""

    bus: BusId
    side: Literal["buy", "sell"] = Field(description="Whether it buys or sells.")
    mw: AmountSeries = Field(description="What clears if it is accepted.")
    price: Price = Field(description="$/MWh: the most that a buyer pays, or the least that a seller takes, on average.")
    accepted: bool | None = Field(default=None, description="Fixes whether it clears, as an earlier clearing decided.")


class ShortageStep(Element):
    mw: LimitSeries = Field(default=None, description="The width of the step; null for all the rest.")
    price: ChargeSeries = Field(description="$ for each MW short for an hour.")


class Reserve(Element):
    """A reserve product. With neither `shortfall_penalty` nor `shortage_steps`, its requirement is hard."""

    kind: Literal["spinning", "spinning_down", "non_spinning", "ramp_up", "ramp_down"] = Field(
        default="spinning", description="Who can hold it, and in which direction."
    )
    requirement_mw: AmountSeries = Field(description="The amount to hold.")
    parent: str | None = Field(default=None, description="A product whose requirement this one's awards also meet.")
    shortfall_penalty: PenaltySeries = Field(default=None, description="$ for each MW short for an hour.")
    shortage_steps: list[ShortageStep] | None = Field(
        default=None, min_length=1, description="Prices of a growing shortfall, which never fall."
    )
    duration_h: float = Field(default=1.0, ge=0, le=8760, description="How long storage must sustain an award.")


class CaseDocument(Element):
    """A market to clear. Elements are keyed by their ids."""

    format: Literal["gridclear/1"] = Field(description="The format and its version.")
    name: str = Field(default="", description="A name for people.")
    description: str = Field(default="", description="Notes, such as sources and licence.")
    conversion_warnings: str = Field(default="", description="What `convert` assumed, one a line; results repeat it.")
    start_time: str | None = Field(default=None, description="The start of period 0, in ISO 8601.")
    time_zone: str | None = Field(default=None, description="An IANA name, such as Europe/Paris, for the timestamps.")
    initial_state_time: str | None = Field(
        default=None, description="When the initial state held, in ISO 8601; a warning says if it is not start_time."
    )
    step_minutes: float = Field(default=60.0, ge=0.1, le=10080, description="The length of a period.")
    periods: int = Field(ge=1, le=MAX_PERIODS, description="The number of periods.")
    balance_penalty: PenaltySeries = Field(
        default=10000.0, description="$/MWh of shed load or spilled output; null for a hard balance."
    )
    base_mva: float = Field(default=100.0, ge=0.001, le=1e6, description="The base of per-unit values.")
    losses: bool = Field(default=False, description="Whether lines lose power, by their `resistance_pu`.")
    buses: dict[str, Bus] = Field(min_length=1, description="With no lines and no HVDC links, one copper plate.")
    lines: dict[str, Line] = Field(default_factory=dict, description="Lines and transformers.")
    contingencies: dict[str, Contingency] = Field(default_factory=dict, description="Outages to be secure against.")
    interfaces: dict[str, Interface] = Field(default_factory=dict, description="Limits on sums of flows.")
    hvdc_links: dict[str, HvdcLink] = Field(default_factory=dict, description="Controllable links.")
    thermal_units: dict[str, ThermalUnit] = Field(default_factory=dict, description="Units that are committed.")
    profiled_units: dict[str, ProfiledUnit] = Field(default_factory=dict, description="Units with no commitment.")
    storage_units: dict[str, StorageUnit] = Field(default_factory=dict, description="Batteries and pumped storage.")
    demand_bids: dict[str, DemandBid] = Field(default_factory=dict, description="Price-sensitive demand.")
    virtual_bids: dict[str, VirtualBid] = Field(default_factory=dict, description="INC, DEC and UTC bids.")
    block_orders: dict[str, BlockOrder] = Field(default_factory=dict, description="All-or-nothing orders.")
    reserves: dict[str, Reserve] = Field(default_factory=dict, description="Reserve products.")
    hubs: dict[str, Hub] = Field(default_factory=dict, description="Weighted prices.")
    outages: dict[str, Outage] = Field(default_factory=dict, description="Planned outages and derates.")
    constraints: dict[str, Constraint] = Field(default_factory=dict, description="Limits on outputs and flows.")


TABLES: dict[str, type[Element]] = {
    "buses": Bus,
    "lines": Line,
    "contingencies": Contingency,
    "interfaces": Interface,
    "hvdc_links": HvdcLink,
    "thermal_units": ThermalUnit,
    "profiled_units": ProfiledUnit,
    "storage_units": StorageUnit,
    "demand_bids": DemandBid,
    "virtual_bids": VirtualBid,
    "block_orders": BlockOrder,
    "reserves": Reserve,
    "hubs": Hub,
    "outages": Outage,
    "constraints": Constraint,
}
"""The model of each table of a case, by its key."""

PARTS: dict[str, type[Element]] = {
    "cost_curve": CurvePoint,
    "offer_blocks": Block,
    "startup_costs": StartupCost,
    "reserve_offers": ReserveOffer,
    "blocks": Block,
    "shortage_steps": ShortageStep,
}
"""The model of the objects that an element lists, by the field that holds them."""
