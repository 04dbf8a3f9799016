"""What ties a running clearing to the store."""

import dataclasses
import itertools
import logging
import time
from collections.abc import Callable, Iterator
from functools import partial

from redis import RedisError

from gridclear.errors import SolverError
from gridclear.hooks import Batch, Hooks, Progress
from workers import sharing
from workers.store.attempts import Attempt
from workers.store.records import Record
from workers.store.refusals import cause, is_outage, patiently

log = logging.getLogger(__name__)

_SYNC_INTERVAL_S = 0.2
_OUTAGE_INTERVAL_S = 2.0


class StoreHooks(Hooks):
    """Passes progress, checkpoints and windows to the store, and `finish` back. The solve outlasts an outage."""

    def __init__(self, attempt: Attempt, record: Record, share: bool) -> None:
        self._attempt, self._record, self._share = attempt, record, share
        self._deadline = time.monotonic() + record.request.options["time_limit"]
        self._unsent_progress: Progress | None = None
        self._unsent_checkpoint: bytes | None = None
        self._unsent_windows: dict[int, bytes] = {}
        self._keeps_windows = True
        self._latest: Progress | None = None
        self._has_schedule = self._finish_requested = False
        self._next_sync = self._down_until = 0.0

    @property
    def windows(self) -> int | None:
        """How many the clearing has, finished or not."""
        return self._latest.windows if self._latest else None

    def report(self, progress: Progress) -> None:
        last, self._latest = self._latest, progress
        self._unsent_progress = progress
        self._has_schedule |= progress.best_cost is not None
        self._sync(urgent=last is None or _news(last) != _news(progress))

    def save(self, checkpoint: bytes) -> None:
        self._unsent_checkpoint, self._has_schedule = checkpoint, True
        self._sync(urgent=True)

    def restore(self) -> bytes | None:
        return patiently(self._attempt.checkpoint)

    def save_window(self, index: int, window: bytes) -> None:
        self._has_schedule = True
        if self._keeps_windows:
            self._unsent_windows = {at: old for at, old in self._unsent_windows.items() if at < index} | {index: window}
            self._sync(urgent=True)

    def restore_windows(self) -> Iterator[bytes]:
        for index in itertools.count():
            if (window := patiently(partial(self._attempt.window, index))) is None:
                return
            self._has_schedule = True
            yield window

    def should_finish(self) -> bool:
        """A request that comes before there is any schedule takes effect at the first one."""
        self._sync(urgent=False)
        return self._finish_requested and self._has_schedule

    def will_retry(self) -> bool:
        """A solver that fails twice would fail again, so the second time the best schedule is the result."""
        failed_before = any(retry["code"] == SolverError.code for retry in self._record.retries)
        return self._record.attempts_left > 1 and not failed_before

    def solve_batches(self, batches: list[Batch], solve: Callable[[Batch], bytes]) -> list[bytes]:
        if self._share and len(batches) > 1:
            return sharing.solve_shared(self._attempt, batches, solve, self._hurried)
        return super().solve_batches(batches, solve)

    def _hurried(self) -> bool:
        return self.should_finish() or time.monotonic() >= self._deadline

    def _sync(self, urgent: bool) -> None:
        if time.monotonic() < (self._down_until if urgent else self._next_sync):
            return
        try:
            self._finish_requested = self._attempt.finish_requested()
            self._send_windows()
            if self._unsent_checkpoint is not None:
                _offer("checkpoint", partial(self._attempt.save, self._unsent_checkpoint))
                self._unsent_checkpoint = None
            if self._unsent_progress is not None:
                self._attempt.report(dataclasses.asdict(self._unsent_progress))
                self._unsent_progress = None
            self._next_sync = time.monotonic() + _SYNC_INTERVAL_S
        except RedisError:
            self._next_sync = self._down_until = time.monotonic() + _OUTAGE_INTERVAL_S

    def _send_windows(self) -> None:
        """Each starts from the one before, so none is kept after one that is refused."""
        for index in sorted(self._unsent_windows):
            if self._keeps_windows:
                send = partial(self._attempt.save_window, index, self._unsent_windows[index])
                self._keeps_windows = _offer("window", send)
            del self._unsent_windows[index]


def _news(progress: Progress) -> tuple[object, ...]:
    return progress.window, progress.phase, progress.best_cost


def _offer(what: str, send: Callable[[], bool]) -> bool:
    """Only a retry would miss it, so what is refused is dropped."""
    try:
        return send()
    except RedisError as error:
        if is_outage(error):
            raise
        log.warning(f"the store refused a {what}", extra={"cause": cause(error)})
        return False
