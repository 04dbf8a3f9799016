"""Reading and steering clearings. Every method raises RedisError while the store is down."""

import dataclasses
import json
import logging
import uuid
from typing import Any, Literal

from redis import Redis

from gridclear.case.arrays import Case
from workers.store.blobs import BlobReader, GoneError
from workers.store.connection import PREFIX, Transitions
from workers.store.records import Census, DamagedRecordError, Event, Record, Request, moment, pairs, parse_record

log = logging.getLogger(__name__)

Blob = Literal["case", "carried", "day_ahead", "result", "checkpoint"]


def key(clearing_id: str, part: str = "") -> str:
    return f"{PREFIX}clearing:{clearing_id}" + (f":{part}" if part else "")


def _log_damage(clearing_id: str, cause: str) -> None:
    log.error("the clearing's record is damaged", extra={"clearing_id": clearing_id, "cause": cause})


def _readable(reply: Any) -> Record | None:
    try:
        return parse_record(reply)
    except DamagedRecordError as error:
        _log_damage(reply[0].decode(), str(error))
        return None


class Clearings:
    def __init__(self, redis: Redis) -> None:
        self.redis: Any = redis
        self.run = Transitions(redis)

    def submit(
        self,
        owner: str,
        request: Request,
        blobs: dict[Blob, bytes],
        *,
        callback_url: str | None = None,
        once: str | None = None,
        max_queue: int,
        max_attempts: int,
    ) -> tuple[Record | None, bool]:
        """Store and queue a clearing in one step. It has its own copy of all that it needs in `blobs`.

        Gives the record (None if the queue is full) and whether it is new, not the one that `once` names.
        """
        new_id = uuid.uuid4().hex
        reply = self.run(
            "submit",
            *blobs.values(),
            parts=list(blobs),
            id=new_id,
            owner=owner,
            request=request.encode(),
            callback=callback_url,
            once=once,
            max_queue=max_queue,
            max_attempts=max_attempts,
        )
        record = parse_record(reply)
        return record, record is not None and record.id == new_id

    def read(self, clearing_id: str) -> Record | None:
        return parse_record(self.run("read", id=clearing_id))

    def read_once(self, once: str) -> Record | None:
        clearing_id = self.redis.get(f"{PREFIX}once:{once}")
        return self.read(clearing_id.decode()) if clearing_id else None

    def newest(
        self, owner: str, status: str | None, after_ms: float | None, before_ms: float | None, limit: int
    ) -> list[Record]:
        after = "-inf" if after_ms is None else f"({after_ms}"
        before = "+inf" if before_ms is None else f"({before_ms}"
        replies = self.run("list", owner=owner, status=status, after=after, before=before, limit=limit)
        records = [_readable(reply) for reply in replies]
        found = [record for record in records if record]
        if len(replies) == limit > len(found):  # or the page would pass for the last one
            last_ms = self.redis.zscore(f"{PREFIX}list:{owner}", replies[-1][0])
            found += self.newest(owner, status, after_ms, last_ms, limit - len(found)) if last_ms else []
        return found

    def claim(self, clearing_id: str, lease_ms: int) -> Record | None:
        """Start the next attempt at a queued clearing. One whose record cannot be read is failed instead."""
        try:
            return parse_record(self.run("claim", id=clearing_id, lease_ms=lease_ms))
        except DamagedRecordError as error:
            self.run("abandon", id=clearing_id, cause=str(error))
            _log_damage(clearing_id, str(error))
            return None

    def cancel(self, clearing_id: str) -> Record | None:
        return parse_record(self.run("cancel", id=clearing_id))

    def finish(self, clearing_id: str) -> Record | None:
        return parse_record(self.run("finish", id=clearing_id))

    def delete(self, clearing_id: str) -> bool:
        """False, and nothing is removed, while the clearing is unfinished."""
        return bool(self.run("delete", id=clearing_id))

    def blob(self, clearing_id: str, part: Blob) -> bytes:
        data: bytes | None = self.redis.get(key(clearing_id, part))
        if data is None:
            raise GoneError(f"clearing {clearing_id} has no {part}")
        return data

    def open_blob(self, clearing_id: str, part: Blob) -> BlobReader:
        reader = BlobReader(self.redis, key(clearing_id, part))
        if not reader.size:
            raise GoneError(f"clearing {clearing_id} has no {part}")
        return reader

    def case(self, record: Record) -> Case:
        """The case to clear. It passed the API's limits when it was accepted, so none apply here."""
        from gridclear.formats import ReadLimits, parse_case

        data = self.blob(record.id, "carried" if record.request.carried else "case")
        case = parse_case(data, ReadLimits(max_unzipped_bytes=2**40, max_depth=1000, max_element_periods=2**60))
        warnings = tuple(dict.fromkeys([*record.request.warnings, *case.warnings]))
        return dataclasses.replace(case, name=case.name or record.request.name, warnings=warnings)

    def events(self, clearing_id: str, after: int) -> list[Event]:
        return [
            Event(
                id=int(entry_id.split(b"-")[0]),
                kind=fields[b"kind"].decode(),
                status=fields[b"status"].decode(),
                attempt=int(fields[b"attempt"]),
                at=moment(fields[b"at"]),
                progress=json.loads(fields[b"progress"]),
            )
            for entry_id, fields in self.redis.xrange(key(clearing_id, "events"), f"{after + 1}-0", count=200)
        ]

    def census(self, *, writable: bool = False) -> Census:
        """With `writable`, it raises unless the store would take a new clearing."""
        queued, running, workers, webhooks, totals = self.run("ready" if writable else "census")
        return Census(queued, running, workers, webhooks, {name: int(n) for name, n in pairs(totals).items()})

    def sweep(self, lease_s: float) -> None:
        """Retry the clearings of workers that have gone silent, replace lost tickets, and fail damaged records."""
        lost, damaged = self.run("sweep", lease_ms=int(lease_s * 1000))
        for clearing_id, cause in damaged:
            _log_damage(clearing_id.decode(errors="replace"), cause.decode(errors="replace"))
        for clearing_id in lost:
            log.warning("the clearing's worker stopped answering", extra={"clearing_id": clearing_id.decode()})

    def expire(self, retention_days: float) -> None:
        for clearing_id in self.run("expire", retention_ms=int(retention_days * 86_400_000)):
            log.info("removed the clearing at the end of its retention", extra={"clearing_id": clearing_id.decode()})
