"""Wakes long polls and event streams when their clearing changes."""

import asyncio
import contextlib
import threading
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from redis import RedisError

from workers.store.connection import CHANGES_CHANNEL

_LOOK_ANYWAY_S = 1.0  # a notice is lost if the connection drops


class Changes:
    def __init__(self, redis: Any) -> None:
        self._redis = redis
        self._watchers: defaultdict[str, set[asyncio.Event]] = defaultdict(set)
        self._closed = threading.Event()

    @property
    def closed(self) -> bool:
        return self._closed.is_set()

    def start(self) -> None:
        threading.Thread(target=self._listen, args=(asyncio.get_running_loop(),), daemon=True).start()

    def close(self) -> None:
        self._closed.set()
        for clearing_id in self._watchers:
            self._wake(clearing_id)

    @contextlib.contextmanager
    def watch(self, clearing_id: str) -> Iterator[asyncio.Event]:
        """Enter this before reading the clearing, so that no change falls between the read and the wait."""
        changed = asyncio.Event()
        self._watchers[clearing_id].add(changed)
        try:
            yield changed
        finally:
            self._watchers[clearing_id].discard(changed)
            if not self._watchers[clearing_id]:
                del self._watchers[clearing_id]

    @staticmethod
    async def wait(changed: asyncio.Event, at_most_s: float = _LOOK_ANYWAY_S) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(min(at_most_s, _LOOK_ANYWAY_S)):
                await changed.wait()
        changed.clear()

    def _wake(self, clearing_id: str) -> None:
        for changed in self._watchers.get(clearing_id, ()):
            changed.set()

    def _listen(self, loop: asyncio.AbstractEventLoop) -> None:
        while not self.closed:
            with contextlib.suppress(RedisError, OSError), self._redis.pubsub() as channel:
                channel.subscribe(CHANGES_CHANNEL)
                while not self.closed:
                    message = channel.get_message(ignore_subscribe_messages=True, timeout=1)
                    if message and not self.closed:
                        loop.call_soon_threadsafe(self._wake, message["data"].decode())
            self._closed.wait(0.25)
