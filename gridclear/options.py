"""The options of a clearing, shared by Python, the command line and HTTP."""

from decimal import Decimal
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator
from pydantic_core import PydanticCustomError

from gridclear.errors import InputError, Problem


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    method: Literal["auto", "pdr", "full"] = Field(
        default="auto", description="Certified reduction, the paper's Algorithm 1, or no reduction."
    )
    solver: Literal["auto", "cbc", "highs"] = Field(default="auto", description="The solver of every MIP.")
    pdr: float = Field(default=0.7, ge=0, le=1, description="Share of commitments that `pdr` fixes first.")
    gap: float = Field(default=0.001, ge=0, le=1, description="Relative gap to stop at, as 0.001 or 0.1%.")
    time_limit: float = Field(default=600, gt=0, description="Seconds for the clearing, or each window, with pricing.")
    threads: int | None = Field(default=None, ge=1, le=256, description="Cores for one clearing.")
    pricing: Literal["lmp", "elmp"] = Field(
        default="lmp", description="Prices with the commitment fixed, or extended prices with it relaxed."
    )
    elmp_offline: bool = Field(default=True, description="Whether units that are off can set an extended price.")
    reference_bus: str | None = Field(
        default=None, description="The bus whose price is the energy part. By default, the load-weighted mean."
    )
    window_h: float | None = Field(default=None, gt=0, le=1e8, description="Clear as rolling windows of so many hours.")
    keep_h: float | None = Field(
        default=None, gt=0, description="The hours of each window that are kept. By default, all of them."
    )

    @field_validator("gap", mode="before")
    @classmethod
    def _percent(cls, gap: Any) -> Any:
        try:
            return float(Decimal(gap.strip()[:-1]) / 100) if isinstance(gap, str) and gap.strip()[-1:] == "%" else gap
        except ArithmeticError:
            return gap

    @field_validator("keep_h")
    @classmethod
    def _within_window(cls, keep_h: float | None, known: ValidationInfo) -> float | None:
        window_h = known.data.get("window_h", keep_h)  # absent if it is at fault itself
        if keep_h is not None and (window_h is None or keep_h > window_h):
            raise PydanticCustomError("window", "needs window_h" if window_h is None else "cannot be above window_h")
        return keep_h


def parse_options(values: dict[str, Any]) -> Options:
    try:
        return Options(**values)
    except ValidationError as error:
        raise InputError(Problem("options", str(e["loc"][0]), e["msg"]) for e in error.errors()) from None
