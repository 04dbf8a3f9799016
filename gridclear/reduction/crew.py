"""Runs work on master programs, each in a thread of its own. With one thread, work runs at once and in order."""

import threading
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from gridclear.clock import Clock
from gridclear.reduction.master import Master

T = TypeVar("T")


class Crew:
    def __init__(self, threads: int, clock: Clock, first: Master) -> None:
        self.threads, self._idle, self._context, self._clock = threads, [first], first.context, clock
        self.base = first.start  # what further masters start from
        self._pool = ThreadPoolExecutor(threads, "gridclear") if threads > 1 else None
        self._dismissed = threading.Event()
        self._running: dict[Future[Any], Callable[[Any, int], None]] = {}

    @property
    def busy(self) -> int:
        return len(self._running)

    def start(self, work: Callable[[Master, Clock], T], then: Callable[[T, int], None]) -> None:
        """`then` gets the answer and the rounds it took, on the thread that calls `start` and `collect`."""
        master = self._idle.pop() if self._idle else Master(self._context, self.base)

        def run(clock: Clock) -> tuple[T, int]:
            before = master.rounds
            answer = work(master, clock), master.rounds - before
            self._idle.append(master)
            return answer

        if self._pool is None:
            then(*run(self._clock))
        else:
            self._running[self._pool.submit(run, Clock(self._clock.left_s, self._dismissed.is_set))] = then

    def collect(self, seconds: float) -> None:
        for future in wait(self._running, seconds, FIRST_COMPLETED).done:
            self._running.pop(future)(*future.result())

    def dismiss(self) -> None:
        self._dismissed.set()
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
        self._running.clear()
