"""The routes that read and steer a clearing."""

import asyncio
import contextlib
import re
import time
from collections.abc import AsyncIterator
from datetime import UTC, datetime
from typing import Annotated, Any

from fastapi import APIRouter, Header, Query, Request, Response
from fastapi.responses import StreamingResponse
from fastapi.sse import KEEPALIVE_COMMENT, format_sse_event
from redis import RedisError

from app.api.access import OwnClearing, Owner, Succeeded
from app.api.problems import ApiError, not_found
from app.api.queries import strict_query
from app.api.schemas import Clearing, ClearingEvent, ClearingList, Deliveries, Delivery, clearing_document
from app.api.service import Service, TheService
from gridclear.result_schema import ResultDocument
from workers.store.blobs import BlobReader
from workers.store.records import Record, Status
from workers.webhooks.messages import message_id
from workers.webhooks.outbox import Outbox

router = APIRouter(prefix="/v1/clearings", tags=["clearings"])

_LONGEST_WAIT_S = 300
_KEEPALIVE_S = 15
_ACCEPTS_GZIP = re.compile(r"\bgzip\b(?!\s*;\s*q=0(\.0*)?\s*(,|$))", re.IGNORECASE)
_CASE_TYPES: dict[str, Any] = {"application/json": {}, "application/gzip": {}, "application/octet-stream": {}}


def _still_there(record: Record | None) -> Record:
    if record is None:
        raise not_found()
    return record


def _milliseconds(moment: datetime | None) -> float | None:
    return None if moment is None else round(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() * 1000, 3)


@router.get("")
async def list_clearings(
    request: Request,
    service: TheService,
    owner: Owner,
    status: Status | None = None,
    created_after: datetime | None = None,
    created_before: datetime | None = None,
    limit: Annotated[int, Query(ge=1, le=200)] = 50,
    cursor: Annotated[str | None, Query(pattern=r"^[0-9]{1,15}$", description="A page's `next_cursor`.")] = None,
) -> ClearingList:
    """Your clearings, newest first."""
    strict_query(request, ("status", "created_after", "created_before", "limit", "cursor"))
    ends = (_milliseconds(created_before), None if cursor is None else int(cursor))
    before = min((end for end in ends if end is not None), default=None)
    found = await asyncio.to_thread(
        service.store.newest, owner, status, _milliseconds(created_after), before, limit + 1
    )
    page = found[:limit]
    next_cursor = str(page[-1].created_ms) if len(found) > limit else None
    return ClearingList(clearings=[clearing_document(record) for record in page], next_cursor=next_cursor)


@router.get("/{id}")
async def get_clearing(
    service: TheService,
    record: OwnClearing,
    wait: Annotated[float, Query(ge=0, description="Hold until it ends, for this many seconds or 300.")] = 0,
) -> Clearing:
    """The clearing's status and progress."""
    deadline = time.monotonic() + min(wait, _LONGEST_WAIT_S)
    if wait and not record.ended:
        with service.changes.watch(record.id) as changed:
            while True:
                record = _still_there(await asyncio.to_thread(service.store.read, record.id))
                if record.ended or service.changes.closed or time.monotonic() >= deadline:
                    break
                await service.changes.wait(changed, deadline - time.monotonic())
    return clearing_document(record)


@router.delete("/{id}", status_code=204)
async def delete_clearing(service: TheService, record: OwnClearing) -> None:
    """Remove a clearing that has ended, with its case and result."""
    if not await asyncio.to_thread(service.store.delete, record.id):
        raise ApiError(409, "not_ended", "the clearing has not ended; cancel it first")


@router.post("/{id}/cancel")
async def cancel(service: TheService, record: OwnClearing) -> Clearing:
    """Stop the clearing and drop its schedule."""
    record = _still_there(await asyncio.to_thread(service.store.cancel, record.id))
    if record.status != "cancelled":
        raise ApiError(409, "already_ended", f"the clearing has already {record.status}")
    return clearing_document(record)


@router.post("/{id}/finish", status_code=202)
async def finish(service: TheService, record: OwnClearing) -> Clearing:
    """Stop searching, then price and audit the best secure schedule. If there is none yet, stop at the first."""
    record = _still_there(await asyncio.to_thread(service.store.finish, record.id))
    if record.status in ("failed", "cancelled"):
        raise ApiError(409, "already_ended", f"the clearing has already ended, with status {record.status}")
    return clearing_document(record)


@router.get("/{id}/result", responses={200: {"model": ResultDocument}})
async def get_result(request: Request, service: TheService, clearing: Succeeded) -> Response:
    """The result; 409 until there is one."""
    blob = await asyncio.to_thread(service.store.open_blob, clearing.id, "result")
    return _unpacking(request, blob, "application/json")


@router.get("/{id}/case", response_class=Response, responses={200: {"content": _CASE_TYPES}})
async def get_case(
    request: Request,
    service: TheService,
    record: OwnClearing,
    as_cleared: Annotated[bool, Query(description="As converted, and with the state from `after`.")] = False,
) -> Response:
    """The case as it was sent."""
    if as_cleared and record.request.carried:
        carried = await asyncio.to_thread(service.store.open_blob, record.id, "carried")
        return _unpacking(request, carried, "application/json")
    blob = await asyncio.to_thread(service.store.open_blob, record.id, "case")
    if record.request.sent_gzipped:
        return _packed(blob, "application/gzip", {})
    return _unpacking(request, blob, record.request.media_type)


def _packed(blob: BlobReader, media_type: str, headers: dict[str, str]) -> Response:
    headers = headers | {"Content-Length": str(blob.size)}
    return StreamingResponse(blob.pieces(unpacked=False), media_type=media_type, headers=headers)


def _unpacking(request: Request, blob: BlobReader, media_type: str) -> Response:
    """Send a stored blob a piece at a time and, to a client that takes gzip, without unpacking it."""
    if _ACCEPTS_GZIP.search(request.headers.get("accept-encoding", "")):
        return _packed(blob, media_type, {"Content-Encoding": "gzip", "Vary": "Accept-Encoding"})
    return StreamingResponse(blob.pieces(unpacked=True), media_type=media_type, headers={"Vary": "Accept-Encoding"})


@router.get("/{id}/deliveries")
async def get_deliveries(service: TheService, record: OwnClearing) -> Deliveries:
    """The attempts to deliver the clearing's webhook."""
    entries, due = await asyncio.to_thread(Outbox(service.store).history, record.id)
    if not record.callback_url:
        return Deliveries(webhook_id=None, status="none", next_attempt_at=None, deliveries=[])
    attempts = [Delivery(attempt=number, **entry) for number, entry in enumerate(entries, start=1)]
    delivered = any(attempt.delivered for attempt in attempts)
    return Deliveries(
        webhook_id=message_id(record.id),
        status="delivered" if delivered else "pending" if due else "abandoned" if record.ended else "waiting",
        next_attempt_at=due,
        deliveries=attempts,
    )


@router.get(
    "/{id}/events",
    response_class=Response,
    responses={200: {"content": {"text/event-stream": {}}}, 204: {"description": "It has ended, and you have it all."}},
)
async def get_events(
    service: TheService,
    record: OwnClearing,
    last_event_id: Annotated[int, Header(ge=0, le=2**53, description="Resume after this event.")] = 0,
) -> Response:
    """Server-sent `status` and `progress` events, from the first. Their `data` is a `ClearingEvent`."""
    if record.ended and last_event_id >= record.last_event:
        return Response(status_code=204)  # which tells an EventSource not to reconnect
    events = _events(service, record.id, min(last_event_id, record.last_event))
    return StreamingResponse(events, media_type="text/event-stream", headers={"X-Accel-Buffering": "no"})


async def _events(service: Service, clearing_id: str, last: int) -> AsyncIterator[bytes]:
    """Ends with the clearing; or with an outage, after which the client resumes."""
    quiet_since = time.monotonic()
    with service.changes.watch(clearing_id) as changed, contextlib.suppress(RedisError):
        while not service.changes.closed:
            events = await asyncio.to_thread(service.store.events, clearing_id, last)
            for event in events:
                data = ClearingEvent.model_validate(vars(event)).model_dump_json()
                yield format_sse_event(data_str=data, event=event.kind, id=str(event.id))
                last, quiet_since = event.id, time.monotonic()
            if events:
                continue
            record = await asyncio.to_thread(service.store.read, clearing_id)
            if record is None or (record.ended and last >= record.last_event):
                return
            if time.monotonic() - quiet_since > _KEEPALIVE_S:
                yield KEEPALIVE_COMMENT
                quiet_since = time.monotonic()
            await service.changes.wait(changed)
