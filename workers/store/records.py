"""What the store holds about a clearing."""

import json
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any, Literal

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]


def moment(milliseconds: bytes | float) -> datetime:
    return datetime.fromtimestamp(float(milliseconds) / 1000, UTC)


def pairs(flat: list[bytes]) -> dict[str, bytes]:
    """A hash, from the flat list in which a script returns it."""
    return {name.decode(): value for name, value in zip(flat[::2], flat[1::2], strict=True)}


@dataclass(frozen=True)
class Request:
    """What was asked for. It never changes. A new field needs a default, as stored records lack it."""

    name: str
    periods: int
    options: dict[str, Any]
    warnings: list[str]
    fingerprint: str  # of the files, the options, the callback and the clearings named
    sent_gzipped: bool
    media_type: str
    base_url: str
    after: str | None
    day_ahead: str | None = None
    converted: bool = False  # whether tables or options were added to the case's file

    @property
    def carried(self) -> bool:
        """Whether the case to clear is not the file as sent, and so is stored beside it."""
        return self.converted or self.after is not None

    def encode(self) -> str:
        return json.dumps(asdict(self))


@dataclass(frozen=True)
class Record:
    id: str
    owner: str
    status: Status
    request: Request
    callback_url: str | None
    created_ms: int
    started_at: datetime | None
    finished_at: datetime | None
    queue_position: int | None
    attempt: int
    attempts_left: int  # the current one included
    retries: list[dict[str, Any]]
    finish_requested: bool
    shared_batches: int
    progress: dict[str, Any] | None
    summary: dict[str, Any] | None
    error: dict[str, Any] | None
    last_event: int
    delivery_failures: int

    @property
    def ended(self) -> bool:
        return self.status not in ("queued", "running")

    @property
    def url(self) -> str:
        return f"{self.request.base_url}/v1/clearings/{self.id}"

    @property
    def result_url(self) -> str | None:
        return f"{self.url}/result" if self.status == "succeeded" else None


class DamagedRecordError(Exception):
    """A record has lost a field, or holds one that cannot be read."""


def parse_record(reply: Any) -> Record | None:
    """The record in a script's reply, or None if there is no such clearing."""
    if not reply or not reply[1]:
        return None
    try:
        return _record(reply)
    except (KeyError, TypeError, ValueError) as error:
        raise DamagedRecordError(f"{type(error).__name__}: {error}") from error


def _record(reply: Any) -> Record:
    fields: dict[str, Any] = {name: value.decode() for name, value in pairs(reply[1]).items()}
    retries = json.loads(f"[{fields.get('retries', '')}]")
    return Record(
        id=reply[0].decode(),
        owner=fields["owner"],
        status=fields["status"],
        request=Request(**json.loads(fields["request"])),
        callback_url=fields.get("callback"),
        created_ms=int(fields["created"]),
        started_at=moment(fields["started"]) if "started" in fields else None,
        finished_at=moment(fields["ended"]) if "ended" in fields else None,
        queue_position=reply[2] or None,
        attempt=int(fields["attempt"]),
        attempts_left=int(fields["max_attempts"]) - int(fields.get("failures", 0)),
        retries=[{**retry, "at": moment(retry["at"])} for retry in retries],
        finish_requested="finish" in fields,
        shared_batches=int(fields.get("shared_batches", 0)),
        progress=json.loads(fields.get("progress", "null")),
        summary=json.loads(fields.get("summary", "null")),
        error=json.loads(fields.get("error", "null")),
        last_event=int(fields["events"]),
        delivery_failures=int(fields.get("delivery_failures", 0)),
    )


@dataclass(frozen=True)
class Event:
    id: int
    kind: str
    status: str
    attempt: int
    at: datetime
    progress: dict[str, Any] | None


@dataclass(frozen=True)
class Census:
    queued: int
    running: int
    workers: int
    pending_webhooks: int
    totals: dict[str, int]
