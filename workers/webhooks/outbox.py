"""The webhooks that are waiting in the store, and the record of attempts."""

import json
from datetime import datetime
from typing import Any

from workers.store.clearings import Clearings, key
from workers.store.connection import PREFIX
from workers.store.records import Record, moment, parse_record

BACKOFF_S = (1, 4, 10, 15, 30, 60, 180, 600, 1800, 3600, 7200, 14_400, 28_800, 36_000)
"""The pause after each failed attempt: 25 hours in all."""


class Outbox:
    def __init__(self, store: Clearings) -> None:
        self._store = store

    def take(self, limit: int, hold_s: float) -> list[Record]:
        """The clearings whose webhook is due. No other sender gets them for `hold_s`."""
        replies = self._store.run("take_webhooks", limit=limit, hold_ms=int(hold_s * 1000))
        return [record for record in map(parse_record, replies) if record]

    def postpone(self, record: Record, delay_s: float) -> None:
        self._store.run("postpone_webhook", id=record.id, delay_ms=int(delay_s * 1000))

    def settle(self, record: Record, entry: dict[str, Any]) -> str:
        """List an attempt, and schedule the next one if there is to be one."""
        failures = record.delivery_failures
        again = not entry["delivered"] and entry["status_code"] != 410 and failures < len(BACKOFF_S)
        outcome = "delivered" if entry["delivered"] else "retrying" if again else "abandoned"
        delay_ms = BACKOFF_S[failures] * 1000 if again else None
        self._store.run("record_delivery", id=record.id, entry=json.dumps(entry), outcome=outcome, delay_ms=delay_ms)
        return outcome

    def history(self, clearing_id: str) -> tuple[list[dict[str, Any]], datetime | None]:
        """The attempts so far, and the time of the next."""
        with self._store.redis.pipeline() as pipeline:
            pipeline.lrange(key(clearing_id, "deliveries"), 0, -1)
            pipeline.zscore(PREFIX + "webhooks", clearing_id)
            entries, due = pipeline.execute()
        return [json.loads(entry) for entry in entries], None if due is None else moment(due)
