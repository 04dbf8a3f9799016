"""Sharing the d-UC-LP batches of one clearing with idle workers.

A batch has the same answer wherever it is solved, so solving one twice is harmless. The clearing
therefore depends on no helper: it takes every batch that nobody has, and then any whose answer is late.
"""

import contextlib
import json
import logging
import time
import uuid
from collections.abc import Callable

from redis import RedisError

from gridclear import __version__
from gridclear.case.arrays import Case
from gridclear.hooks import Batch
from workers.store.attempts import Attempt
from workers.store.clearings import key
from workers.store.records import Request

log = logging.getLogger(__name__)

Solve = Callable[[Batch], bytes]

_POLL_S = 0.02


def case_size(case: Case) -> int:
    """What `share_min_size` is compared with: buses, lines and thermal units, times periods."""
    return (len(case.buses.ids) + len(case.lines.ids) + len(case.thermal.ids)) * case.periods


def can_share(case: Case, request: Request, min_size: int) -> bool:
    """A helper knows only the stored case: not its windows, its real-time form, or the base flows of its losses."""
    derived = case.losses or request.day_ahead is not None or request.options.get("window_h") is not None
    return not derived and case_size(case) >= min_size


def solve_shared(attempt: Attempt, batches: list[Batch], solve: Solve, hurried: Callable[[], bool]) -> list[bytes]:
    """The answer for each batch. No helper is waited for once `hurried()`."""
    answers: dict[int, bytes] = {}
    plan = json.dumps({"engine": __version__, "round": uuid.uuid4().hex, "batches": batches})
    with contextlib.suppress(RedisError):  # with the store down, the rest is solved here
        if attempt.run("offer_batches", plan=plan, count=len(batches)):
            shared = _lead(attempt, plan, batches, solve, hurried, answers)
            attempt.run("close_batches", shared=shared)
    return [answers[index] if index in answers else solve(batch) for index, batch in enumerate(batches)]


def _lead(
    attempt: Attempt,
    plan: str,
    batches: list[Batch],
    solve: Solve,
    hurried: Callable[[], bool],
    answers: dict[int, bytes],
) -> int:
    """Fill `answers`, and count those that came from helpers."""
    longest_s = 0.0
    index: int | None = 0
    while index is not None:
        started = time.monotonic()
        answers[index] = solve(batches[index])
        longest_s = max(longest_s, time.monotonic() - started)
        index = attempt.run("take_batch", plan=plan)
    # Every other batch is under way by now, so a live helper needs about one batch's time more.
    deadline = time.monotonic() + 1.5 * longest_s
    shared = 0
    for index in sorted(set(range(len(batches))) - set(answers), reverse=True):
        answer = _await_answer(attempt, index, lambda: time.monotonic() >= deadline or hurried())
        if answer is None:
            log.info("took back a late batch", extra={**attempt.labels, "batch": batches[index]})
        shared += answer is not None
        answers[index] = solve(batches[index]) if answer is None else answer
    return shared


def _await_answer(attempt: Attempt, index: int, late: Callable[[], bool]) -> bytes | None:
    while True:
        answer: bytes | None = attempt.store.redis.hget(key(attempt.id, "batches"), f"answer:{index}")
        if answer is not None or late():
            return answer
        time.sleep(_POLL_S)


def open_plan(attempt: Attempt) -> str | None:
    """The batches on offer, unless there are none or they come from another version of the engine."""
    plan: bytes | None = attempt.store.redis.hget(key(attempt.id, "batches"), "plan")
    return plan.decode() if plan and json.loads(plan)["engine"] == __version__ else None


def help_with(attempt: Attempt, plan: str, solve: Solve) -> None:
    """Solve batches from the last one back, until none is left or a clearing is waiting for a worker."""
    batches = json.loads(plan)["batches"]
    while (index := attempt.run("take_batch", plan=plan, helper=True)) is not None:
        first, end = batches[index]
        log.info("took a batch", extra={**attempt.labels, "batch": batches[index]})
        attempt.run("answer_batch", solve((first, end)), plan=plan, index=index)
