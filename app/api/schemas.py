"""The documents of the API."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from gridclear.case.schema import CaseDocument
from gridclear.options import Options
from gridclear.result_schema import ResultSummary
from workers.store.records import Record, Status, moment
from workers.webhooks.guard import redact


class Submission(BaseModel):
    """A case with its options. This model only describes the body; app/api/intake.py reads it."""

    model_config = ConfigDict(extra="forbid")

    case: CaseDocument | dict[str, Any] = Field(description="A native case, or one in any other JSON format.")
    options: Options | None = None
    callback_url: str | None = None


class InputFault(BaseModel):
    element: str
    field: str
    cause: str


class Problem(BaseModel):
    """An RFC 9457 problem document. Branch on `code`."""

    type: str
    title: str
    status: int
    code: str
    detail: str
    errors: list[InputFault] = []


class ClearingProgress(BaseModel):
    phase: str
    elapsed_s: float
    periods_done: int
    periods: int
    best_cost: float | None
    lower_bound: float | None
    gap: float | None
    window: int | None = Field(default=None, description="The rolling window under way, from 1.")
    windows: int | None = None


class ClearingError(BaseModel):
    code: str
    message: str
    errors: list[InputFault] = []
    diagnosis: list[dict[str, Any]] = Field(default=[], description="What would let an infeasible case clear.")


class Retry(BaseModel):
    """Why an attempt did not end the clearing."""

    attempt: int
    code: str
    message: str
    at: datetime


class Clearing(BaseModel):
    id: str
    status: Status
    name: str
    options: Options
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    queue_position: int | None = Field(description="While queued; 1 is next.")
    attempts: int = Field(description="How many times a worker has started it.")
    retries: list[Retry]
    finish_requested: bool
    shared_batches: int = Field(description="Batches of periods that other workers solved.")
    progress: ClearingProgress | None
    error: ClearingError | None
    summary: ResultSummary | None
    warnings: list[str] = Field(description="From reading the case.")
    callback_url: str | None = Field(description="Without its query and credentials.")
    after: str | None = Field(description="The clearing that its initial state came from.")
    day_ahead: str | None = Field(description="For real time, the clearing that it is settled against.")
    url: str
    result_url: str | None


def clearing_document(record: Record) -> Clearing:
    request = record.request
    return Clearing.model_validate(
        {
            **vars(record),
            "name": request.name,
            "options": request.options,
            "warnings": request.warnings,
            "after": request.after,
            "day_ahead": request.day_ahead,
            "created_at": moment(record.created_ms),
            "attempts": record.attempt,
            "callback_url": record.callback_url and redact(record.callback_url),
            "url": record.url,
            "result_url": record.result_url,
        }
    )


class ClearingList(BaseModel):
    clearings: list[Clearing]
    next_cursor: str | None


class ClearingEvent(BaseModel):
    """The `data` of a server-sent event."""

    status: Status
    attempt: int
    at: datetime
    progress: ClearingProgress | None


class Delivery(BaseModel):
    attempt: int
    at: datetime
    delivered: bool
    status_code: int | None
    error: str | None
    duration_s: float


class Deliveries(BaseModel):
    webhook_id: str | None
    status: Literal["none", "waiting", "pending", "delivered", "abandoned"] = Field(
        description="`none` without a callback, and `waiting` until the clearing ends."
    )
    next_attempt_at: datetime | None
    deliveries: list[Delivery]


class Validation(BaseModel):
    valid: bool
    errors: list[InputFault] = []
    warnings: list[str] = []
    name: str | None = None
    periods: int | None = None
    elements: dict[str, int] = {}


class Health(BaseModel):
    status: Literal["ok"] = "ok"
    version: str


class Readiness(BaseModel):
    status: Literal["ready"] = "ready"
    workers: int
    queued: int
    running: int
