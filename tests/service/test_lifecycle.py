"""Following and steering a clearing."""

import itertools
from datetime import datetime

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from gridclear.audit import audit
from gridclear.formats import parse_case
from tests.service.cases import ENDLESS, endless, solving, tiny
from tests.service.harness import alive, until


def act(server, clearing_id, action):
    return server.http.post(f"/v1/clearings/{clearing_id}/{action}")


def test_queue_positions_move_up(server):
    running = server.submit(endless(), **ENDLESS)
    until(lambda: server.status(running)["status"] == "running")
    ids = [server.submit(tiny()) for _ in range(3)]
    assert [server.status(each)["queue_position"] for each in (running, *ids)] == [None, 1, 2, 3]
    assert server.status(ids[0], wait=0.2)["status"] == "queued"
    assert server.http.get(f"/v1/clearings/{ids[0]}/result").status_code == 409
    assert server.http.delete(f"/v1/clearings/{ids[0]}").json()["code"] == "not_ended"
    assert act(server, ids[1], "cancel").json()["status"] == "cancelled"
    assert [server.status(each)["queue_position"] for each in ids] == [1, None, 2]
    act(server, running, "cancel")
    assert server.status(ids[2], wait=200)["status"] == "succeeded"
    assert [server.status(each)["attempts"] for each in ids] == [1, 0, 1]


@pytest.mark.parametrize("solver", ["cbc", "highs"])
def test_cancel_ends_the_horse_and_its_solver(server, solver):
    clearing_id = server.submit(endless(), **ENDLESS, solver=solver)
    (started,) = until(lambda: server.logs("started the clearing", clearing_id=clearing_id))
    horse = psutil.Process(started["horse_pid"])
    solvers = until(horse.children, "a solver")
    assert act(server, clearing_id, "cancel").json()["status"] == "cancelled"
    until(lambda: not any(map(alive, [horse, *solvers])), "the core to be freed", patience_s=30)
    assert act(server, clearing_id, "cancel").status_code == 200
    assert act(server, clearing_id, "finish").json()["code"] == "already_ended"
    assert server.http.get(f"/v1/clearings/{clearing_id}/result").status_code == 409


def test_finish_gives_the_best_schedule_priced_and_audited(server):
    clearing_id = server.submit(endless(), **ENDLESS)
    best = solving(server, clearing_id)["progress"]["best_cost"]
    assert act(server, clearing_id, "finish").json()["finish_requested"]
    result = server.result(clearing_id)
    assert result["status"] == "feasible" and result["total_cost"] <= best * (1 + 1e-9)
    assert len(result["buses"]["a"]["lmp"]) == 12
    assert audit(parse_case(endless()), result) == []
    assert act(server, clearing_id, "cancel").json()["code"] == "already_ended"


def test_finish_before_any_schedule_stops_at_the_first(server):
    blocker, clearing_id = server.submit(endless(), **ENDLESS), server.submit(endless(), **ENDLESS)
    assert act(server, clearing_id, "finish").json()["status"] == "queued"
    act(server, blocker, "cancel")
    assert server.result(clearing_id)["status"] == "feasible"


def test_events_come_live_and_resume(server):
    clearing_id = server.submit(endless(), **ENDLESS)
    stream = server.events(clearing_id)
    first = list(itertools.takewhile(lambda event: not (event["progress"] or {}).get("best_cost"), stream))
    stream.close()
    assert server.status(clearing_id)["status"] == "running"
    act(server, clearing_id, "finish")
    events = first + list(server.events(clearing_id, after=first[-1]["id"]))
    assert [event["id"] for event in events] == list(range(1, len(events) + 1))
    assert [event["status"] for event in events if event["event"] == "status"] == ["queued", "running", "succeeded"]
    assert list(server.events(clearing_id)) == events
    caught_up = server.http.get(f"/v1/clearings/{clearing_id}/events", headers={"Last-Event-ID": str(len(events))})
    assert caught_up.status_code == 204


def test_the_list_is_paged_and_filtered(server):
    start = server.status(server.submit(endless(), **ENDLESS))["created_at"]
    ids = [server.submit(tiny()) for _ in range(5)]
    act(server, ids[1], "cancel")

    def listed(**query):
        page = server.http.get("/v1/clearings", params={"created_after": start, **query}).json()
        return [clearing["id"] for clearing in page["clearings"]], page["next_cursor"]

    page, cursor = listed(limit=3)
    newer = server.submit(tiny())
    assert (page, listed(limit=2, cursor=cursor)) == (ids[:1:-1], (ids[1::-1], None))
    assert listed(status="cancelled")[0] == [ids[1]]
    assert listed(status="queued")[0] == [newer, ids[4], ids[3], ids[2], ids[0]]
    assert listed(created_before=server.status(ids[1])["created_at"])[0] == [ids[0]]
    assert server.http.get("/v1/clearings?status=done").json()["errors"][0]["field"] == "status"


def test_delete_removes_every_part(server):
    clearing = server.wait(server.submit(tiny()))
    assert server.http.get(f"{clearing['url']}/result/buses.csv").status_code == 200
    assert server.http.delete(clearing["url"]).status_code == 204
    for part in ("", "/result", "/result/buses.csv", "/case", "/events", "/deliveries"):
        assert server.http.get(clearing["url"] + part).json()["code"] == "not_found"


def test_metrics_and_logs_follow_a_clearing(server):
    def succeeded():
        families = text_string_to_metric_families(server.http.get("/metrics").text)
        samples = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
        assert samples["gridclear_workers",] == samples["gridclear_store_up",] == 1
        return samples["gridclear_clearings_ended_total", "succeeded"]

    before = succeeded()
    clearing = server.wait(server.submit(tiny()))
    assert succeeded() == before + 1
    assert clearing["id"] not in server.http.get("/metrics").text
    lines = server.logs(clearing_id=clearing["id"])
    assert {"api", "worker"} <= {line["role"] for line in lines}
    assert all(datetime.fromisoformat(line["time"]) for line in lines)


def test_the_api_loads_no_solver(server):
    server.result(server.submit(tiny()))
    (api,), (worker,) = server.children("api"), server.children("worker")
    if not hasattr(api, "memory_maps"):
        pytest.skip("this system does not list a process's libraries")

    def engines(process):
        paths = " ".join(mapped.path for mapped in process.memory_maps())
        return [name for name in ("llvmlite", "highspy", "cbcbox") if name in paths]

    assert engines(worker)
    assert not any(map(engines, [api, *api.children()]))


@pytest.mark.parametrize("query", ["state=failed", "status=failed&status=queued", "status=done"])
def test_the_list_refuses_a_filter_that_it_would_not_apply(server, query):
    response = server.http.get(f"/v1/clearings?{query}")
    assert (response.status_code, response.json()["errors"][0]["field"]) == (422, query.partition("=")[0])


@pytest.mark.parametrize("path", ["/healthz", "/readyz", "/metrics"])
def test_a_probe_answers_head(server, path):
    response = server.http.head(path)
    assert (response.status_code, response.content) == (200, b"")
