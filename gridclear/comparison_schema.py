"""The document that says what changed from one result, `a`, to another, `b`."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from gridclear.result_schema import Series


class _Part(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class ComparedResult(_Part):
    name: str
    status: Literal["optimal", "feasible"]
    lower_bound: float | None
    gap: float | None
    periods: int
    step_minutes: float
    start_time: str | None


class Change(_Part):
    a: float | None = Field(description="Null if that result does not have it.")
    b: float | None
    change: float | None = Field(description="b − a. Null if the two do not measure the same thing.")


class CostChange(Change):
    share: float | None = Field(description="change ÷ max(|a|, 1).")
    gaps: float | None = Field(description="The two gaps together, in $. Null if either is unknown.")
    within_gaps: bool | None = Field(description="Whether the change is no larger than `gaps`. Null if unknown.")
    least_change: float | None = Field(description="The two optimal costs differ by at least this: b's bound − a.")
    most_change: float | None = Field(description="And by at most this: b − a's bound.")


class PriceChange(Change):
    """Means over the span, in $/MWh: by load for the system and for a zone, and otherwise by time."""

    kind: Literal["system", "zone", "hub", "bus", "reserve"]
    id: str
    largest_change: float | None = Field(description="At any one time.")


class UnitChange(Change):
    """Energy over the span, in MWh; for storage, discharge less charge. A unit that a result lacks makes none."""

    table: str
    id: str
    moved_mwh: float = Field(description="The sum of the differences at each time, whatever their sign.")
    on_h: Change | None = Field(description="Hours committed, of a thermal unit.")


class ConstraintChange(Change):
    """The mean shadow price over the span, in $/MWh, summed over contingencies."""

    table: Literal["lines", "interfaces", "hvdc_links", "constraints"]
    id: str
    binding_h: Change


class Unmatched(_Part):
    only_in_a: int
    only_in_b: int


class MatchedSpan(_Part):
    """The time that both results cover, cut wherever either begins a period."""

    matched_by: Literal["time", "position"] = Field(description="Their timestamps, or the hours from each one's start.")
    hours: float
    whole: bool = Field(description="Whether it is all of both horizons. If not, cost and payments have no change.")
    period_a: list[int] = Field(description="The period of `a` that each piece lies in.")
    period_b: list[int]
    timestamps: list[str] | None = Field(description="When each piece begins in `a`.")
    lmp_a: Series = Field(description="The load-weighted price in each piece.")
    lmp_b: Series


class Comparison(_Part):
    format: Literal["gridclear-comparison/1"] = "gridclear-comparison/1"
    a: ComparedResult
    b: ComparedResult
    message: str = Field(description="What the cost did, and whether the gaps could account for it.")
    warnings: list[str] = Field(description="How the results were matched, and what else sets them apart.")
    total_cost: CostChange
    payments: dict[str, Change] = Field(description="The settlement's totals that are not 0 in both, in $.")
    prices: list[PriceChange] = Field(
        description="The system, zones, hubs and reserves; with no zone in common, up to 12 buses that moved most."
    )
    energy_mwh: dict[str, Change] = Field(
        description="Load, what each kind of unit made, and what was shed or spilled."
    )
    fuels: dict[str, Change] = Field(description="Output in MWh. Empty unless both results name fuels.")
    units: list[UnitChange] = Field(description="The 10 whose schedules moved most.")
    constraints: list[ConstraintChange] = Field(description="The 10 whose shadow prices moved most.")
    unmatched: dict[str, Unmatched] = Field(description="By table, the elements that only one result has.")
    span: MatchedSpan
