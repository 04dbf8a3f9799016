"""One attempt at a clearing. Its writes take effect only while it is the current, running one."""

import json
import logging
from dataclasses import dataclass
from typing import Any

from workers.store.blobs import encode, pack_document
from workers.store.clearings import Clearings, key
from workers.store.refusals import patiently

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Attempt:
    store: Clearings
    id: str
    number: int

    @property
    def labels(self) -> dict[str, Any]:
        """What every log line about it carries."""
        return {"clearing_id": self.id, "attempt": self.number}

    def run(self, name: str, *blobs: bytes, **arguments: Any) -> Any:
        return self.store.run(name, *blobs, id=self.id, attempt=self.number, **arguments)

    def is_current(self) -> bool:
        return bool(self.store.redis.hmget(key(self.id), "status", "attempt") == [b"running", b"%d" % self.number])

    def finish_requested(self) -> bool:
        return bool(self.store.redis.hexists(key(self.id), "finish"))

    def report(self, progress: dict[str, Any]) -> bool:
        return bool(self.run("progress", progress=encode(progress).decode()))

    def save(self, checkpoint: bytes) -> bool:
        return bool(self.run("checkpoint", checkpoint))

    def checkpoint(self) -> bytes | None:
        saved: bytes | None = self.store.redis.get(key(self.id, "checkpoint"))
        return saved

    def save_window(self, index: int, window: bytes) -> bool:
        return bool(self.run("window", window, index=index))

    def window(self, index: int) -> bytes | None:
        saved: bytes | None = self.store.redis.hget(key(self.id, "windows"), index)
        return saved

    def current_window(self) -> int | None:
        """The rolling window that it last reported, from 1."""
        return json.loads(self.store.redis.hget(key(self.id), "progress") or "{}").get("window")

    def succeed(self, result: dict[str, Any], summary: dict[str, Any], progress: dict[str, Any]) -> bool:
        packed = pack_document(result)
        texts = {"summary": encode(summary).decode(), "progress": encode(progress).decode()}
        return bool(patiently(lambda: self.run("succeed", packed, **texts)))

    def fail(self, error: dict[str, Any]) -> bool:
        return bool(patiently(lambda: self.run("fail", error=encode(error).decode())))

    def retry(self, code: str, message: str, *, counts: bool = True) -> bool:
        """Queue the clearing again or, if this failure was the last one allowed, fail it."""
        outcome = self.run("retry", code=code, message=message, counts=counts)
        if outcome:
            log.warning(message, extra={**self.labels, "code": code, "status": outcome.decode()})
        return bool(outcome)
