"""The options of a clearing, shared by Python, the command line and HTTP."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from gridclear.errors import InputError, Problem


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    method: Literal["auto", "pdr", "full"] = Field(
        default="auto", description="Certified reduction, the paper's Algorithm 1, or no reduction."
    )
    solver: Literal["auto", "cbc", "highs"] = Field(default="auto", description="The solver of every MIP.")
    pdr: float = Field(default=0.7, ge=0, le=1, description="Share of commitments that `pdr` fixes first.")
    gap: float = Field(default=0.001, ge=0, le=1, description="Relative gap to stop at.")
    time_limit: float = Field(default=600, gt=0, description="Seconds for the whole clearing, pricing included.")
    threads: int | None = Field(default=None, ge=1, le=256, description="Cores for one clearing.")
    pricing: Literal["lmp", "elmp"] = Field(
        default="lmp", description="Prices with the commitment fixed, or extended prices with it relaxed."
    )
    elmp_offline: bool = Field(default=True, description="Whether units that are off can set an extended price.")
    reference_bus: str | None = Field(
        default=None, description="The bus whose price is the energy part. By default, the load-weighted mean."
    )


def parse_options(values: dict[str, Any]) -> Options:
    try:
        return Options(**values)
    except ValidationError as error:
        raise InputError(Problem("options", str(e["loc"][0]), e["msg"]) for e in error.errors()) from None
