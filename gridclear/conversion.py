"""The options of reading a file as a case, shared by Python, the command line and HTTP."""

from collections.abc import Mapping
from datetime import date
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from gridclear.errors import InputError, Problem


class Conversion(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    n_1: bool = Field(default=False, description="Add the loss of each line as a contingency.")
    emergency_rating: Literal["A", "B", "C"] | None = Field(
        default=None, description="The rating that holds after a contingency; by default C."
    )
    losses: bool = Field(default=False, description="Lines lose power, by their resistance.")
    time_zone: str | None = Field(
        default=None, description="The zone of a load profile's or PyPSA's times, such as Europe/Paris."
    )
    first_day: date | None = Field(
        default=None, description="The first day to take from RTS-GMLC's series or PyPSA's snapshots, as 2020-07-05."
    )
    last_day: date | None = Field(default=None, description="The last day to take; by default the first.")
    cyclic_level: float | None = Field(
        default=None,
        ge=0,
        le=1,
        description="The share of its capacity at which PyPSA's cyclic storage starts and ends.",
    )


def parse_conversion(values: Mapping[str, Any]) -> Conversion:
    try:
        options = Conversion(**values)
    except ValidationError as error:
        raise InputError(Problem("options", str(e["loc"][0]), e["msg"]) for e in error.errors()) from None
    if options.last_day and not options.first_day:
        raise InputError([Problem("options", "last_day", "needs a first day beside it")])
    if options.first_day and options.last_day and options.last_day < options.first_day:
        raise InputError([Problem("options", "last_day", f"is before the first day, {options.first_day}")])
    return options
