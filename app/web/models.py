"""The small parts of a result that the page asks for."""

from typing import Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from gridclear.options import Options
from gridclear.result_schema import Account, BindingConstraint, ResultSummary, Series, SettlementTotals

Item = TypeVar("Item")
BusOrder = Literal["highest", "lowest"]
UnitOrder = Literal["energy", "switches"]
AccountOrder = Literal["energy_revenue", "profit", "make_whole", "lost_opportunity_cost"]
SupplyKind = Literal["unit", "always_on", "cycling", "profiled", "storage", "virtual", "shed"]


class Slice(BaseModel, Generic[Item]):
    total: int = Field(description="How many match, before `offset` and `limit`.")
    items: list[Item]


class Supply(BaseModel):
    kind: SupplyKind
    unit: str | None = Field(default=None, description="A large thermal unit's id. The others are summed by kind.")
    mw: Series


class PriceSpread(BaseModel):
    """Over the buses in each period, in $/MWh."""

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
    demand_mw: Series = Field(description="Load, cleared bids, charging and spill. It equals the sum of `supply`.")
    supply: list[Supply]
    prices: PriceSpread
    totals: SettlementTotals
    tables: list[str] = Field(description="The tables that can be downloaded as CSV.")


class BusPrices(BaseModel):
    id: str
    load_mw: float = Field(description="In the chosen period, as is `congestion`.")
    congestion: float
    lmp: Series


class UnitSchedule(BaseModel):
    id: str
    on: list[Literal[0, 1]]
    output_mw: Series
    energy_mwh: float


class ResourceAccount(Account):
    id: str
    table: str = Field(description="The kind of resource, such as `thermal_units`.")


class Contribution(BindingConstraint):
    shift_factor: float = Field(description="The flow that one MW from the bus to the reference adds to it.")
    contribution: float = Field(description="To the price: −direction × shadow_price × shift_factor.")


class PriceExplanation(BaseModel):
    """`lmp` = `energy` + `congestion`, and `congestion` = the contributions + `cap` + `residual`."""

    bus: str
    period: int
    lmp: float
    energy: float
    congestion: float
    reference: str
    constraints: list[Contribution]
    cap: float = Field(description="From holding prices to the balance penalty.")
    residual: float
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
