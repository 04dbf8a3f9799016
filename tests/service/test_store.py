"""The store's transitions, on a real server."""

import gzip
from concurrent.futures import ThreadPoolExecutor

import pytest
from redis import RedisError
from rq import Queue
from rq.serializers import JSONSerializer

from gridclear.errors import GridclearError
from tests.service.harness import until
from workers.store.attempts import Attempt
from workers.store.blobs import pack
from workers.store.check import check_store
from workers.store.connection import CLEARING_QUEUE, PREFIX
from workers.store.records import Request
from workers.webhooks.outbox import BACKOFF_S, Outbox

REQUEST = Request("case", 2, {}, [], "fingerprint", False, "application/json", "http://127.0.0.1", None)
HOOK = "http://127.0.0.1/never-called"


def submit(store, **changes):
    return store.submit("owner", REQUEST, {"case": pack(b"{}")}, **{"max_queue": 100, "max_attempts": 3, **changes})[0]


def claim(store, record, lease_ms=60_000):
    claimed = store.claim(record.id, lease_ms)
    return claimed and Attempt(store, record.id, claimed.attempt)


def tickets(store):
    return Queue(CLEARING_QUEUE, connection=store.redis, serializer=JSONSerializer)


def test_a_submit_is_an_rq_job_in_json(store):
    record = submit(store)
    (job,) = tickets(store).jobs
    assert (job.func_name, job.args, job.timeout) == ("workers.tasks.run_clearing", [record.id], -1)


def test_one_of_many_claims_wins(store):
    record = submit(store)
    with ThreadPoolExecutor(8) as pool:
        claims = list(pool.map(lambda _: claim(store, record), range(16)))
    assert sum(attempt is not None for attempt in claims) == 1


def test_one_of_many_submits_with_a_key_is_kept(store):
    with ThreadPoolExecutor(8) as pool:
        ids = set(pool.map(lambda _: submit(store, once="key").id, range(16)))
    assert len(ids) == len(tickets(store)) == 1


def test_a_stale_attempt_can_write_nothing(store):
    record = submit(store)
    stale = claim(store, record)
    assert stale.save(b"first") and stale.retry("worker_lost", "gone")
    for current in (None, "claimed"):
        current = current and claim(store, record)
        before = store.read(record.id)
        writes = [
            stale.report({}),
            stale.save(b"stale"),
            stale.save_window(0, b"stale"),
            stale.succeed({}, {}, {}),
            stale.fail({}),
            stale.retry("x", "y"),
        ]
        assert writes == [False] * 6
        assert store.read(record.id) == before
    assert current.checkpoint() == b"first"


def test_windows_outlive_their_attempt_and_one_saved_again_drops_the_later_ones(store):
    record = submit(store)
    first = claim(store, record)
    for index, window in [(0, b"a"), (1, b"b"), (2, b"c"), (3, b"d"), (1, b"again")]:
        first.save_window(index, window)
    first.retry("worker_lost", "gone")
    assert list(map(claim(store, record).window, range(4))) == [b"a", b"again", None, None]
    store.cancel(record.id)
    assert store.redis.keys("*:windows") == []


def test_a_clearing_ends_once(store):
    record = submit(store, callback_url=HOOK)
    attempt = claim(store, record)
    assert attempt.succeed({"cost": 1}, {}, {})
    assert not attempt.succeed({"cost": 2}, {}, {}) and not attempt.fail({})
    assert store.cancel(record.id).status == "succeeded"
    assert gzip.decompress(store.blob(record.id, "result")) == b'{"cost":1}'
    assert [event.status for event in store.events(record.id, 0)] == ["queued", "running", "succeeded"]
    assert store.census().pending_webhooks == 1


def test_a_cancelled_clearing_takes_no_result(store):
    record = submit(store)
    attempt = claim(store, record)
    store.cancel(record.id)
    assert not attempt.succeed({}, {}, {})
    assert store.read(record.id).status == "cancelled"


def test_failures_are_bounded_but_a_requeue_is_not_one(store):
    record = submit(store, max_attempts=2)
    for _ in range(3):
        claim(store, record).retry("requeued", "stopped", counts=False)
    claim(store, record).retry("solver_failed", "crashed")
    assert store.read(record.id).status == "queued"
    claim(store, record).retry("solver_failed", "crashed")
    ended = store.read(record.id)
    assert (ended.status, ended.error["code"], ended.attempt) == ("failed", "solver_failed", 5)
    assert len(tickets(store)) == 0


def test_a_lost_ticket_is_issued_again_in_its_place(store):
    first, second = submit(store), submit(store)
    tickets(store).pop_job_id()  # by a worker that died before it could claim
    store.sweep(60)
    store.sweep(60)
    assert [job.args[0] for job in tickets(store).jobs] == [first.id, second.id]


def test_a_lease_that_ran_out_during_an_outage_can_be_renewed(store):
    record = submit(store)
    claim(store, record, lease_ms=0)
    store.sweep(60)  # the first in a long time
    assert store.read(record.id).status == "running"
    store.run("beat", worker="w", id=record.id, attempt=1, lease_ms=0)
    store.sweep(60)
    assert [retry["code"] for retry in store.read(record.id).retries] == ["worker_lost"]


def test_retention_removes_all_of_an_ended_clearing_and_nothing_unfinished(store):
    queued, running, ended = submit(store), submit(store), submit(store, once="key")
    claim(store, running)
    attempt = claim(store, ended)
    attempt.save(b"checkpoint")
    attempt.save_window(0, b"window")
    attempt.succeed({}, {}, {})
    store.expire(1)
    assert store.read(ended.id)
    until(lambda: store.expire(1e-9) or store.read(ended.id) is None)
    assert store.redis.keys(f"*{ended.id}*") == store.redis.keys("*once*") == []
    assert [record.id for record in store.newest("owner", None, None, None, 9)] == [running.id, queued.id]


def test_a_webhook_is_tried_for_over_a_day_even_after_a_delete(store):
    record, outbox = submit(store, callback_url=HOOK), Outbox(store)
    store.cancel(record.id)
    assert store.delete(record.id)
    outcomes = []
    while due := outbox.take(1, hold_s=60):
        outcomes.append(outbox.settle(due[0], {"delivered": False, "status_code": 500}))
        assert outbox.take(1, hold_s=60) == [] or len(outcomes) == 1  # the first pause is a mere second
        outbox.postpone(record, 0)
    assert outcomes == ["retrying"] * len(BACKOFF_S) + ["abandoned"]
    assert sum(BACKOFF_S) > 86_400
    assert store.redis.keys(f"*{record.id}*") == []


def test_a_store_of_another_layout_is_refused(store):
    store.redis.set(PREFIX + "version", "2")
    with pytest.raises(GridclearError, match="layout 2"):
        check_store(store.redis)
    with pytest.raises(RedisError, match="layout 2"):
        submit(store)
