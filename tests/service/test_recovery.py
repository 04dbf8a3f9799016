"""Whatever dies in the middle of a solve, the clearing succeeds once and its webhook arrives."""

import signal

import psutil
import pytest

from gridclear.audit import audit
from gridclear.formats import parse_case
from tests.service.cases import ENDLESS, TINY_COST, endless, endless_in_third_window, in_window, solving, tiny
from tests.service.harness import Server, alive, until
from tests.service.receiver import Receiver
from workers.store.connection import connect


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recovery") / "a folder with spaces, 100% naïve" / ("long" * 30)
    with Server(folder, webhook_allow="127.0.0.1", lease_s=4, drain_s=1, max_attempts=3, webhook_timeout_s=2) as server:
        yield server


class Solve:
    """A clearing that is in the middle of its search."""

    def __init__(self, server, receiver):
        self.server, self.receiver = server, receiver
        self.id = server.submit(endless(), **ENDLESS, callback_url=receiver.url)
        self.best_cost = solving(server, self.id)["progress"]["best_cost"]
        self.solvers = until(self.horse.children, "a solver")

    @property
    def horse(self):
        return psutil.Process(self.server.logs("started the clearing", clearing_id=self.id)[-1]["horse_pid"])

    def succeeds_once(self, retries):
        solving(self.server, self.id, attempt=len(retries) + 1)
        until(lambda: self.server.http.post(f"/v1/clearings/{self.id}/finish").is_success)
        result = self.server.result(self.id)
        assert result["total_cost"] <= self.best_cost * (1 + 1e-9)
        assert [retry["code"] for retry in self.server.status(self.id)["retries"]] == retries
        events = list(self.server.events(self.id))
        assert [event["status"] for event in events if event["status"] not in ("queued", "running")] == ["succeeded"]
        costs = [e["progress"]["best_cost"] for e in events if e["attempt"] > 1 and e["event"] == "progress"]
        assert all(cost <= self.best_cost * (1 + 1e-9) for cost in costs if cost), "a retry starts from the best"
        message = self.receiver.wait(self.id)[0].verified()
        assert message["type"] == "clearing.succeeded"
        assert message["data"]["summary"]["total_cost"] == result["total_cost"]


@pytest.fixture
def solve(server, receiver):
    solve = Solve(server, receiver)
    yield solve
    server.http.post(f"/v1/clearings/{solve.id}/cancel")


def gone(processes):
    until(lambda: not any(map(alive, processes)), "processes to end", patience_s=60)


def test_kill_the_horse(solve):
    solve.horse.kill()
    gone(solve.solvers)
    solve.succeeds_once(["worker_lost"])


def test_kill_the_worker(server, solve):
    horse = solve.horse
    server.children("worker")[0].kill()
    gone([horse, *solve.solvers])
    solve.succeeds_once(["worker_lost"])


def test_a_worker_killed_in_the_third_window_repeats_only_that_window(server):
    case = endless_in_third_window()
    clearing_id = server.submit(case, **ENDLESS | {"time_limit": 4}, window_h=12)
    (worker,) = server.children("worker")
    in_window(server, clearing_id, 3)
    worker.kill()
    result = server.result(clearing_id)
    searched = [e for e in server.events(clearing_id) if (e["progress"] or {}).get("phase") == "search"]
    assert sorted({(e["attempt"], e["progress"]["window"]) for e in searched}) == [
        (1, 1),
        (1, 2),
        (1, 3),
        (2, 3),
        (2, 4),
    ]
    assert [window["first_period"] for window in result["windows"]] == [0, 12, 24, 36]
    assert audit(parse_case(case), result) == []
    with connect(server.redis_url) as redis:
        assert redis.keys(f"*{clearing_id}:windows") == []


def test_kill_the_api(server, solve):
    (api,) = server.children("api")
    helpers = api.children()
    api.kill()
    gone([api, *helpers])
    solve.succeeds_once([])


def test_kill_the_store(server, solve):
    (store,) = server.children("store")
    store.kill()
    gone([store])
    solve.succeeds_once([])


def test_kill_the_whole_of_serve(server, solve):
    waiting = server.submit(tiny(), headers={"Idempotency-Key": "kept"})
    family = server.family()
    server.kill()
    gone(family)
    server.start()
    assert server.submit(tiny(), headers={"Idempotency-Key": "kept"}) == waiting
    solve.succeeds_once(["worker_lost"])
    assert server.result(waiting)["total_cost"] == pytest.approx(TINY_COST)


@pytest.mark.parametrize("signum", [signal.SIGINT, signal.SIGTERM], ids=["ctrl-c", "sigterm"])
def test_a_stop_requeues_and_leaves_no_process(server, solve, signum):
    family = server.family()
    assert server.stop(signum) == 0
    gone(family)
    assert "Traceback" not in server.log_path.read_text()
    server.start()
    solve.succeeds_once(["requeued"])


def test_a_frozen_worker_loses_the_clearing_and_its_horse_cannot_write(server, solve):
    (worker,), horse = server.children("worker"), solve.horse
    worker.suspend()
    try:
        until(lambda: server.status(solve.id)["status"] == "queued")
        server.http.post(f"/v1/clearings/{solve.id}/finish")
        gone([horse])  # it has finished, and handed in a result
        assert server.status(solve.id)["status"] == "queued"
        assert server.http.get(f"/v1/clearings/{solve.id}/result").status_code == 409
    finally:
        worker.resume()
    assert server.result(solve.id)["total_cost"] <= solve.best_cost * (1 + 1e-9)
    assert server.status(solve.id)["attempts"] == 2


def test_a_crashed_solver_does_not_lose_the_clearing(server, solve):
    for solver in solve.solvers:
        solver.kill()
    gone(solve.solvers)
    server.http.post(f"/v1/clearings/{solve.id}/finish")
    assert server.result(solve.id)["total_cost"] <= solve.best_cost * (1 + 1e-9)


def test_a_clearing_that_keeps_dying_fails(server, solve, receiver):
    for attempt in (1, 2, 3):
        until(lambda attempt=attempt: server.logs("started the clearing", clearing_id=solve.id, attempt=attempt))
        solve.horse.kill()
    clearing = server.wait(solve.id)
    assert (clearing["status"], clearing["attempts"], clearing["error"]["code"]) == ("failed", 3, "worker_lost")
    assert receiver.wait(solve.id)[0].verified()["data"]["error"]["code"] == "worker_lost"


def test_a_webhook_in_flight_survives_the_api(server):
    with Receiver() as receiver:
        receiver.open.clear()
        clearing_id = server.submit(tiny(), callback_url=receiver.url)
        receiver.wait(clearing_id)
        server.children("api")[0].kill()
        receiver.open.set()
        first, second, *_ = receiver.wait(clearing_id, count=2)
    assert (first.headers["webhook-id"], first.verified()) == (second.headers["webhook-id"], second.verified())


def test_no_rq_job_is_left_behind(server):
    server.result(server.submit(tiny()))
    with connect(server.redis_url) as redis:
        until(lambda: all(redis.ttl(key) != -1 for key in redis.keys("rq:job:*")), patience_s=30)


def test_running_out_of_memory_is_retried_and_then_named(tmp_path):
    with Server(tmp_path, max_solve_memory_mb=1, max_attempts=2) as server:
        clearing = server.wait(server.submit(endless(), **ENDLESS))
    assert (clearing["status"], clearing["attempts"], clearing["error"]["code"]) == ("failed", 2, "out_of_memory")
