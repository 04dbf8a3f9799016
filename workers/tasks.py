"""The RQ tasks. Each runs in a work horse, a process forked for that one job.

A job carries only a clearing's id; the worker adds the keyword arguments once it has claimed it.
"""

import dataclasses
import logging
import time
from functools import partial
from typing import Any

from redis import RedisError
from rq import get_current_job

from gridclear.clearing import solve_batch
from gridclear.errors import AuditError, GridclearError, InfeasibleError, InputError, SolverError
from gridclear.hooks import Progress
from gridclear.library import clear
from gridclear.result import summary
from workers import sharing
from workers.hooks import StoreHooks
from workers.logs import label_logs
from workers.settings import usable_cores
from workers.store.attempts import Attempt
from workers.store.blobs import unpack_document
from workers.store.clearings import Clearings
from workers.store.records import Record
from workers.store.refusals import cause, patiently

log = logging.getLogger(__name__)

_MOST_DETAILS = 200


def run_clearing(clearing_id: str, *, attempt: int, threads: int, share_min_size: int) -> None:
    current = Attempt(_store(), clearing_id, attempt)
    label_logs(current.labels)
    try:
        _clear(current, threads, share_min_size)
    except RedisError as error:
        log.error("the store refused the clearing", extra={"cause": cause(error)})
        current.fail({"code": "store_refused", "message": f"the store refused the clearing's data: {cause(error)}"})
    except MemoryError:
        patiently(partial(current.retry, "out_of_memory", "the clearing ran out of memory"))
    except SolverError as error:
        patiently(partial(current.retry, error.code, str(error)))
    except GridclearError as error:
        if current.fail(_describe(error)):
            log.info("the clearing failed", extra={**current.labels, "code": error.code})
    except OSError as error:
        patiently(partial(current.retry, "worker_lost", f"the worker's machine failed the clearing: {error.strerror}"))
    except Exception as error:
        log.exception("the clearing met a fault in gridclear", extra=current.labels)
        current.fail({"code": "internal_error", "message": f"{type(error).__name__}; the worker's log has the details"})


def help_clearing(clearing_id: str, *, attempt: int, plan: str) -> None:
    current = Attempt(_store(), clearing_id, attempt)
    label_logs(current.labels)
    try:
        if record := current.store.read(clearing_id):
            sharing.help_with(current, plan, partial(solve_batch, current.store.case(record)))
    except (GridclearError, RedisError) as error:
        log.info("left the batches to their clearing", extra={**current.labels, "cause": type(error).__name__})


def _store() -> Clearings:
    job = get_current_job()
    assert job is not None
    return Clearings(job.connection)


def _clear(attempt: Attempt, threads: int, share_min_size: int) -> None:
    started = time.monotonic()
    record = patiently(lambda: attempt.store.read(attempt.id))
    if record is None:
        return
    periods = record.request.periods
    patiently(lambda: attempt.report(dataclasses.asdict(Progress("read", 0.0, 0, periods, None, None, None))))
    case = patiently(lambda: attempt.store.case(record))
    day_ahead = None
    if record.request.day_ahead is not None:
        day_ahead = unpack_document(patiently(lambda: attempt.store.blob(record.id, "day_ahead")))
    hooks = StoreHooks(attempt, record, share=sharing.can_share(case, record.request, share_min_size))
    result = clear(case, hooks.report, hooks=hooks, day_ahead=day_ahead, **_options(record, threads))
    elapsed_s = time.monotonic() - started
    proof = result["total_cost"], result["lower_bound"], result["gap"]
    done = Progress("done", elapsed_s, result["periods"], periods, *proof)
    if windows := result.get("windows"):
        done = dataclasses.replace(done, window=len(windows), windows=hooks.windows or len(windows))
    if attempt.succeed(result, summary(result), dataclasses.asdict(done)):
        log.info("the clearing succeeded", extra={**attempt.labels, "elapsed_s": round(elapsed_s, 3)})


def _options(record: Record, share: int) -> dict[str, Any]:
    asked = record.request.options["threads"]
    return {**record.request.options, "threads": min(asked, max(share, usable_cores())) if asked else share}


def _describe(error: GridclearError) -> dict[str, Any]:
    described: dict[str, Any] = {"code": error.code, "message": str(error)[:4000]}
    if isinstance(error, InputError | AuditError):
        problems = error.problems if isinstance(error, InputError) else error.faults
        described["errors"] = [dataclasses.asdict(problem) for problem in problems[:_MOST_DETAILS]]
    if isinstance(error, InfeasibleError):
        described["diagnosis"] = error.diagnosis
    return described
