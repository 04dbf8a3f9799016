"""The small parts of a result that the page asks for."""

from typing import Any, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from gridclear.case import schema
from gridclear.options import Options
from gridclear.result_schema import (
    Account,
    BindingConstraint,
    ResultSummary,
    Series,
    SettlementTotals,
    TwoSettlement,
    Window,
)

Item = TypeVar("Item")
BusOrder = Literal["highest", "lowest"]
UnitOrder = Literal["energy", "switches"]
AccountOrder = Literal["energy_revenue", "profit", "make_whole", "lost_opportunity_cost"]
SeriesTable = Literal["lines", "hvdc_links", "interfaces", "storage_units", "reserves", "zones", "hubs"]


class Slice(BaseModel, Generic[Item]):
    total: int = Field(description="How many match, before `offset` and `limit`.")
    items: list[Item]


class Supply(BaseModel):
    kind: str = Field(
        description="`fuel` or `other_fuels`; with no fuels, `unit`, `always_on` or `cycling`; `shed`; or a table of "
        "resources, as in `profiled`, `storage`, `virtual` or `block_orders`."
    )
    unit: str | None = Field(default=None, description="A large thermal unit's id. The others are summed by kind.")
    fuel: str | None = None
    mw: Series


class Demand(BaseModel):
    kind: str = Field(description="`losses`, `spill`, or a table of resources, as in `demand_bids` or `storage`.")
    mw: Series


class PriceLine(BaseModel):
    id: str
    lmp: Series


class PriceSpread(BaseModel):
    """Over the buses in each period, in $/MWh. All but the mean are the price at some bus."""

    min: Series
    p10: Series
    mean: Series = Field(description="Weighted by load.")
    p90: Series
    max: Series


class Overview(BaseModel):
    name: str
    summary: ResultSummary
    options: Options
    periods: int
    step_minutes: float
    timestamps: list[str] | None
    warnings: Slice[str] = Field(description="The first hundred.")
    load_mw: Series
    demand_mw: Series = Field(description="The load and `demand`. It equals the sum of `supply`.")
    supply: list[Supply]
    demand: list[Demand] = Field(description="What takes power beside the load.")
    prices: PriceSpread
    price_lines: dict[str, list[PriceLine]] = Field(description="`zones`, `hubs` and `buses`, where ten or fewer.")
    totals: SettlementTotals
    total_parts: dict[str, dict[str, float]] = Field(
        description="Of each sum for energy, the parts that are not zero; none if the usual part is all of it."
    )
    lost_opportunity_cost_is_bound: bool = Field(description="Whether any account's is, and so the total.")
    tables: list[str] = Field(description="The tables that can be downloaded as CSV.")
    resources: list[str] = Field(description="The tables of resources that have an element.")
    elements: dict[str, int] = Field(description="The size of each table that has an element.")
    placed_buses: int = Field(description="How many buses have coordinates.")
    windows: list[Window] | None
    two_settlement: TwoSettlement | None


class BusPrices(BaseModel):
    id: str
    load_mw: float = Field(description="In the chosen period, as are `congestion` and `loss`.")
    congestion: float
    loss: float | None = None
    lmp: Series


class UnitSchedule(BaseModel):
    id: str
    on: list[Literal[0, 1]]
    output_mw: Series
    energy_mwh: float


class ElementValues(BaseModel):
    id: str
    values: dict[str, Any] = Field(description="Its single values, and each series in the chosen period.")


class ResourceAccount(Account):
    id: str
    table: str = Field(description="The kind of resource, such as `thermal_units`.")


class _Between(BaseModel):
    id: str
    from_bus: str | None = Field(default=None, description="Of a line or a link.")
    to_bus: str | None = None


class Limit(_Between):
    """All that binds on one line, interface, link or general constraint. Shadow prices sum over contingencies."""

    table: str
    over: str | None = Field(default=None, description="Of a general constraint.")
    contingencies: Slice[str | None] = Field(description="The three dearest. Null is the base case.")
    periods: list[int] = Field(description="Those in which it has a shadow price.")
    hours: float
    period: int = Field(description="The period asked for, or else the dearest. The next two are for it.")
    held_at: float = Field(description="A flow's limit, or a general constraint's value.")
    shadow_price: float
    mean_shadow_price: float = Field(description="Over `periods`.")


class ElementSeries(_Between):
    values: Series = Field(description="A flow, a storage level or a price.")
    limit: list[float | None] | None = Field(description="Of a flow: its normal limit, in the way that it runs.")


class StatedOutage(_Between, schema.Outage):
    """As the case states it."""


class Grid(BaseModel):
    """The buses that have coordinates. Elsewhere in the map, a bus is its position in these lists."""

    buses: list[str]
    x: list[float]
    y: list[float]
    branches: list[list[int]] = Field(description="The pairs that a line or a link joins.")


class Branch(BaseModel):
    table: str
    id: str
    ends: tuple[int, int]
    shadow_price: float = Field(default=0.0, description="Summed over contingencies.")


class MapPeriod(BaseModel):
    period: int
    lmp: list[float] = Field(description="For each bus of the grid, to the cent.")
    binding: list[Branch]
    out: list[Branch] = Field(description="The lines that are out of service.")


class Contribution(BindingConstraint):
    shift_factor: float = Field(description="The flow that one MW from the bus to the reference adds to it.")
    contribution: float = Field(description="To the price: −direction × shadow_price × shift_factor.")


class FullLink(BindingConstraint):
    out: bool = Field(default=False, description="Whether it is out of service.")
    near_bus: str = Field(description="Its end on the side of the explained bus.")
    far_bus: str
    difference: float = Field(description="The price at the far end less that at the near one.")


class ConstraintContribution(BaseModel):
    constraint: str
    direction: Literal[-1, 1]
    shadow_price: float
    shift_factor: float = Field(description="What one MW from the bus to the reference adds to its sum of flows.")
    contribution: float


class MarginalOffer(BaseModel):
    element: str = Field(description="The table and the id. A bus stands for the penalty that is paid there.")
    bus: str


class PriceExplanation(BaseModel):
    """`lmp` = `energy` + `congestion` + `loss`, and `congestion` = all the contributions + `cap` + `residual`."""

    bus: str
    period: int
    lmp: float
    energy: float
    congestion: float
    loss: float = 0.0
    loss_factor: float = 0.0
    reference: str
    constraints: list[Contribution]
    general_constraints: list[ConstraintContribution] = []
    cap: float = Field(description="From holding prices to the balance penalty.")
    residual: float
    shared_with: list[str] = Field(description="The buses at this price that links with no shadow price lead to.")
    links: list[FullLink] = Field(description="The full HVDC links of its area or island. They are not in the sums.")
    priced_links: list[dict[str, Any]] = Field(default=[], description="Not full, but with a toll, loss or constraint.")
    lines_out: list[str] = Field(default=[], description="Those with an end in its island.")
    hub_buses: list[dict[str, Any]] = Field(default=[], description="Of a hub: the ten heaviest, and their prices.")
    set_by: list[MarginalOffer] = Field(description="Up to ten offers in its area that are marginal at this price.")
    message: str


class PeriodExplanation(BaseModel):
    """It also holds the offers, or the level, that the reasons rest on."""

    model_config = ConfigDict(extra="allow")

    period: int
    output_mw: float
    lmp: float
    reasons: list[str] = Field(description="Codes for what `message` says.")
    message: str


class UnitExplanation(BaseModel):
    unit: str
    table: str
    message: str
    account: Account
    periods: list[PeriodExplanation]
