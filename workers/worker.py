"""The RQ worker.

RQ queues the jobs, forks the work horses and runs the tasks. The loop and the watch over a horse are
ours, because RQ's quit when the store goes away, take minutes to notice a death, and can miss a stop.
"""

import contextlib
import logging
import math
import os
import signal
import time
from types import FrameType
from typing import Any

from redis import RedisError
from rq import Queue, Worker, worker_registration
from rq.exceptions import DequeueTimeout
from rq.executions import Execution
from rq.job import Job
from rq.serializers import JSONSerializer
from rq.worker import WorkerStatus

from gridclear.errors import InputError, Problem
from workers import sharing
from workers.horse import Horse, enter_horse
from workers.logs import configure_logs
from workers.processes import STOP_NOW, follow_parent, stop_signals
from workers.settings import MB, Settings, load_settings, usable_cores
from workers.store.attempts import Attempt
from workers.store.check import check_store
from workers.store.clearings import Clearings
from workers.store.connection import BATCH_QUEUE, CLEARING_QUEUE, PREFIX, connect
from workers.store.refusals import cause, is_outage
from workers.watchdog import Watchdog

log = logging.getLogger("workers.worker")

_TICK_S = 0.01
_CHECK_INTERVAL_S = 0.25

Verdict = tuple[str, str]
"""Why a horse's attempt is over: an error code and a message."""

_REQUEUED: Verdict = ("requeued", "the worker was stopped")


class ClearingWorker(Worker):
    def __init__(self, settings: Settings, url: str) -> None:
        redis = connect(url)
        super().__init__(
            [CLEARING_QUEUE, BATCH_QUEUE],
            connection=redis,
            serializer=JSONSerializer,
            worker_ttl=15,
            maintenance_interval=60,
            prepare_for_work=False,
        )
        self.hostname, self.pid = os.uname().nodename, os.getpid()
        self._settings, self._store = settings, Clearings(redis)
        self._lease_ms = int(settings.lease_s * 1000)
        self._next_beat = 0.0
        self._stop_at = math.inf
        self._store_down = self._announced = False

    def serve_queues(self) -> None:
        """Work until SIGINT, which requeues a running clearing, or SIGTERM, which first lets it drain."""
        for signum in (*stop_signals(), STOP_NOW):
            signal.signal(signum, self._on_signal)
        while self._stop_at == math.inf:
            try:
                self._work_once()
            except RedisError as error:
                self._note_outage(error)
                time.sleep(0.25)
            except Exception:  # the sweep replaces the ticket, or retries the clearing when its lease runs out
                log.exception("the worker could not run a job")
                time.sleep(0.25)
        with contextlib.suppress(RedisError):
            self.connection.zrem(PREFIX + "workers", self.name)
            self.register_death()
        log.info("the worker has stopped")

    def _on_signal(self, signum: int, frame: FrameType | None) -> None:
        drain = signum == signal.SIGTERM and self._stop_at == math.inf
        self._stop_at = time.monotonic() + (self._settings.drain_s if drain else 0)

    def _note_outage(self, error: RedisError) -> None:
        if not self._store_down:
            log.warning("waiting for the store", extra={"cause": cause(error)})
        self._store_down, self._next_beat = True, 0.0

    def _work_once(self) -> None:
        if not self._announced:
            self.connection.delete(self.key)  # of a registration that was cut off
            self.register_birth()
            self._beat(None)
            self._announced = True
            log.info("the worker is ready", extra={"worker": self.name})
        self._beat(None)
        if self.should_run_maintenance_tasks:
            self.run_maintenance_tasks()
        with contextlib.suppress(DequeueTimeout):
            if found := Queue.dequeue_any(self.queues, 1, connection=self.connection, serializer=JSONSerializer):
                self.execute_job(*found)

    def _beat(self, held: Attempt | None) -> None:
        """Show that this worker lives, renew its lease on `held`, and look for workers that do not."""
        if time.monotonic() < self._next_beat:
            return
        lease = {"id": held.id, "attempt": held.number} if held else {}
        self._store.run("beat", worker=self.name, lease_ms=self._lease_ms, **lease)
        self._store.sweep(self._settings.lease_s)
        with self.connection.pipeline() as pipeline:
            self.heartbeat(pipeline=pipeline)
            pipeline.hset(self.key, mapping=self.serialize())  # it expires during a long outage
            worker_registration.register(self, pipeline)
            pipeline.execute()
        if self._store_down:
            log.info("the store is back")
        self._store_down, self._next_beat = False, time.monotonic() + self._settings.lease_s / 5

    def get_heartbeat_ttl(self, job: Job, working_time: float = 0.0) -> int:
        """RQ's own registries decide nothing here, so their entries need only expire some day."""
        return 86_400

    def setup_work_horse_signals(self) -> None:
        super().setup_work_horse_signals()
        assert self.pid is not None
        enter_horse(self.pid)

    def perform_job(self, job: Job, queue: Queue, execution: Execution) -> bool:
        """In the horse. The task records its own outcome, and the worker clears the job away."""
        job.perform()
        return True

    def execute_job(self, job: Job, queue: Queue) -> None:
        if self._stop_at != math.inf:
            queue.push_job_id(job.id, at_front=True)
            return
        if queue.name == CLEARING_QUEUE:
            self._run_clearing(job, queue)
        else:
            self._help_clearing(job, queue)
        with self.connection.pipeline() as pipeline:
            for execution in list(self.executions.values()):
                self.cleanup_execution(job, pipeline, execution)
            pipeline.delete(job.key)
            self.set_state(WorkerStatus.IDLE, pipeline)
            self.heartbeat(pipeline=pipeline)
            pipeline.execute()

    def _run_clearing(self, job: Job, queue: Queue) -> None:
        self._prepare(job)
        record = self._store.claim(job.args[0], self._lease_ms)
        if record is None:
            return
        attempt = Attempt(self._store, record.id, record.attempt)
        threads = self._settings.threads or usable_cores()
        job.kwargs = {"attempt": attempt.number, "threads": threads, "share_min_size": self._settings.share_min_size}
        verdict = self._ride(job, queue, attempt, Watchdog(time.monotonic(), record.request.options["time_limit"]))
        # If the horse ended the clearing itself, the attempt is no longer current and this does nothing.
        while True:
            try:
                attempt.retry(*verdict, counts=verdict != _REQUEUED)
                return
            except RedisError as error:
                self._note_outage(error)
                if self._stop_at != math.inf or not is_outage(error):
                    return  # its lease will run out
                time.sleep(0.25)

    def _help_clearing(self, job: Job, queue: Queue) -> None:
        record = self._store.read(job.args[0])
        if record is None:
            return
        attempt = Attempt(self._store, record.id, record.attempt)
        if plan := sharing.open_plan(attempt):
            self._prepare(job)
            job.kwargs = {"attempt": attempt.number, "plan": plan}
            self._ride(job, queue, attempt, Watchdog(time.monotonic(), record.request.options["time_limit"], 0))

    def _prepare(self, job: Job) -> None:
        self.executions.clear()
        self.prepare_execution(job)

    def _ride(self, job: Job, queue: Queue, attempt: Attempt, watchdog: Watchdog) -> Verdict:
        """Run the job in a horse until it ends, or must be ended."""
        try:
            self.fork_work_horse(job, queue)
        except OSError as error:
            return "out_of_memory", f"the worker could not start a process: {error.strerror}"
        horse = Horse(self.horse_pid)
        leads = queue.name == CLEARING_QUEUE
        message = "started the clearing" if leads else "helping with the clearing"
        log.info(message, extra={**attempt.labels, "horse_pid": horse.pid})
        try:
            return self._watch(horse, attempt, leads, watchdog)
        finally:
            horse.kill()

    def _watch(self, horse: Horse, attempt: Attempt, leads: bool, watchdog: Watchdog) -> Verdict:
        memory_mb = self._settings.max_solve_memory_mb
        next_check = 0.0
        while horse.alive():
            time.sleep(_TICK_S)
            now = time.monotonic()
            if now >= self._stop_at or (not leads and self._stop_at != math.inf):
                return _REQUEUED
            if now < next_check:
                continue
            next_check = now + _CHECK_INTERVAL_S
            if memory_mb and horse.memory_bytes() > memory_mb * MB:
                return "out_of_memory", f"the clearing needs more than {memory_mb} MB (GRIDCLEAR_MAX_SOLVE_MEMORY_MB)"
            try:
                if not (attempt.is_current() if leads else sharing.open_plan(attempt)):
                    return "stale", "the clearing has moved on"
                self._beat(attempt if leads else None)
                watchdog.see(now, attempt.current_window())
            except RedisError as error:
                self._note_outage(error)
                if is_outage(error):
                    watchdog.excuse(now)
            if now > watchdog.deadline:
                return "solver_failed", "the clearing hung, far past its time limit"
        return "worker_lost", horse.fate()


def run_worker(**overrides: Any) -> None:
    """Run one worker in this process until it is told to stop."""
    settings = load_settings(**overrides)
    if settings.redis_url is None:
        raise InputError([Problem("settings", "GRIDCLEAR_REDIS_URL", "a worker needs it, or --redis-url")])
    configure_logs("worker", settings.log_level)
    worker = ClearingWorker(settings, settings.redis_url)
    check_store(worker.connection)
    _load_engine()
    worker.serve_queues()


def _load_engine() -> None:
    """Import and compile once, so that every horse is forked ready to solve."""
    import gridclear.sequence.real_time
    import gridclear.sequence.rolling  # noqa: F401
    import workers.tasks  # noqa: F401
    from gridclear.clearing import warm_up

    log.info("loading the engine; the first start also compiles it")
    warm_up()


if __name__ == "__main__":
    follow_parent()
    run_worker()
