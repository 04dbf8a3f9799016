"""The routes that take a case."""

import asyncio
import contextlib
import hashlib
import tempfile
from collections.abc import AsyncIterator
from typing import IO, Annotated, Any

from fastapi import APIRouter, Header, Request, Response

from app.api import intake
from app.api.access import Owner
from app.api.problems import ApiError
from app.api.queries import strict_query
from app.api.references import check_references
from app.api.schemas import Clearing, Validation, clearing_document
from app.api.service import Service, TheService
from workers.settings import MB, Settings
from workers.store import records

router = APIRouter(prefix="/v1")

IdempotencyKey = Annotated[
    str | None,
    Header(min_length=1, max_length=255, description="Sending the same key again gives the same clearing."),
]


@router.post("/clearings", status_code=202, tags=["clearings"])
async def submit(
    request: Request, response: Response, service: TheService, owner: Owner, idempotency_key: IdempotencyKey = None
) -> Clearing:
    """Accept a case. The answer comes once the clearing is stored and queued.

    The body is `{case, options, callback_url}`, a bare case file in any format, gzipped or not, or a multipart
    form with the file, its tables and its options.
    """
    once = idempotency_key and hashlib.sha256(f"{owner} {idempotency_key}".encode()).hexdigest()
    earlier = await asyncio.to_thread(service.store.read_once, once) if once else None
    sent = _sent(request)
    if earlier is None:
        await _check_room(service)
        named = {name: sent["query"].get(name) for name in ("after", "day_ahead")}
        await asyncio.to_thread(check_references, service.store, owner, **named)  # before the upload
    async with _spooled(request, service.settings) as body:
        read, blobs = await service.readers.call(intake.prepare, body, **sent, owner=owner, repeated=bool(earlier))
    record, new = (earlier, False) if earlier else await _accept(request, service, owner, once, read, blobs)
    if record.request.fingerprint != read["request"]["fingerprint"]:
        raise ApiError(422, "idempotency_conflict", "this Idempotency-Key was used with another case or other options")
    request.state.clearing_id = record.id
    response.headers["Location"] = f"{record.request.base_url}/v1/clearings/{record.id}"
    if not new:
        response.headers["Idempotent-Replayed"] = "true"
    return clearing_document(record)


@router.post("/cases/validate", tags=["cases"])
async def validate(request: Request, service: TheService, owner: Owner) -> Validation:
    """Read a case without solving it. A case with errors gets 200 too, with `valid` false."""
    async with _spooled(request, service.settings) as body:
        report, _ = await service.readers.call(intake.validate, body, **_sent(request))
    return Validation(**report)


def _sent(request: Request) -> dict[str, Any]:
    return {"query": strict_query(request), "content_type": request.headers.get("content-type", "")}


def _queue_full(settings: Settings) -> ApiError:
    return ApiError(429, "queue_full", f"the queue is at its limit of {settings.max_queue} (GRIDCLEAR_MAX_QUEUE)")


async def _check_room(service: Service) -> None:
    """Refuse before the upload. The store decides again, in the step that queues the clearing."""
    if (await asyncio.to_thread(service.store.census)).queued >= service.settings.max_queue:
        raise _queue_full(service.settings)


@contextlib.asynccontextmanager
async def _spooled(request: Request, settings: Settings) -> AsyncIterator[IO[bytes]]:
    """The body, in a nameless file if it is large, so that many uploads at once take little memory."""
    limit = settings.max_body_mb * MB
    too_large = ApiError(413, "too_large", f"the body is over {settings.max_body_mb:g} MB (GRIDCLEAR_MAX_BODY_MB)")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    with tempfile.SpooledTemporaryFile(MB) as body:
        async for chunk in request.stream():
            if body.tell() + len(chunk) > limit:
                raise too_large
            body.write(chunk)
        yield body


async def _accept(
    request: Request, service: Service, owner: str, once: str | None, read: dict[str, Any], blobs: list[bytes]
) -> tuple[records.Record, bool]:
    settings = service.settings
    if read["callback_url"] is not None:
        await service.guard.admit(read["callback_url"])
    asked = read["request"] | {"base_url": (settings.public_url or str(request.base_url)).rstrip("/")}
    asked["sent_gzipped"] &= read["in_form"] or request.headers.get("content-encoding", "").lower() != "gzip"
    record, new = await asyncio.to_thread(
        service.store.submit,
        owner,
        records.Request(**asked),
        dict(zip(read["blobs"], blobs, strict=True)),
        callback_url=read["callback_url"],
        once=once,
        max_queue=settings.max_queue,
        max_attempts=settings.max_attempts,
    )
    if record is None:
        raise _queue_full(settings)
    return record, new
