"""Rolling windows, real time and comparisons over HTTP."""

import dataclasses

import pytest

from gridclear.comparison import compare
from gridclear.formats import parse_case
from tests.service.cases import (
    ENDLESS,
    day_ahead,
    endless,
    endless_in_third_window,
    in_window,
    infeasible,
    real_time,
    tiny,
)
from tests.service.harness import faults
from workers import sharing
from workers.store.connection import connect
from workers.store.records import Request
from workers.watchdog import OVERRUN_S, Watchdog


def test_finish_returns_the_windows_that_are_done(server):
    clearing_id = server.submit(endless_in_third_window(), **ENDLESS, window_h=12)
    in_window(server, clearing_id, 3)
    server.http.post(f"/v1/clearings/{clearing_id}/finish")
    result = server.result(clearing_id)
    assert (result["periods"], result["total_cost"]) == (24, pytest.approx(24 * 10 * 300))
    progress = server.status(clearing_id)["progress"]
    assert [progress[name] for name in ("periods_done", "periods", "window", "windows")] == [24, 48, 2, 4]
    for part in ("explain?bus=a&period=23", "explain?unit=peaker", "result.xlsx", "views/overview"):
        assert server.http.get(f"/v1/clearings/{clearing_id}/{part}").status_code == 200, part
    assert server.http.get(f"/v1/clearings/{clearing_id}/explain?bus=a&period=24").status_code == 422


def test_real_time_settles_against_a_day_ahead_clearing_that_is_deleted_while_it_waits(server):
    first = server.wait(server.submit(day_ahead()))["id"]
    blocker = server.submit(endless(), **ENDLESS)
    clearing_id = server.submit(real_time(), day_ahead=first)
    assert server.http.delete(f"/v1/clearings/{first}").status_code == 204
    assert server.status(clearing_id)["status"] == "queued"
    server.http.post(f"/v1/clearings/{blocker}/cancel")
    dear = server.result(clearing_id)["settlement"]["thermal_units"]["dear"]
    assert (dear["day_ahead_revenue"], dear["real_time_revenue"]) == pytest.approx((30 * 50 / 2, 10 * 50 / 2))
    assert server.status(clearing_id)["day_ahead"] == first
    for part in ("explain?bus=a&period=5", "explain?unit=dear", "result.xlsx", "views/overview"):
        assert server.http.get(f"/v1/clearings/{clearing_id}/{part}").status_code == 200, part
    with connect(server.redis_url) as redis:
        assert redis.keys("*:day_ahead") == []


def test_real_time_runs_chain(server):
    first = server.wait(server.submit(day_ahead()))["id"]
    early = server.wait(server.submit(real_time(), day_ahead=first))["id"]
    late = server.submit(real_time("01:30"), day_ahead=first, after=early)
    assert server.result(late)["thermal_units"]["dear"]["initial_status_h"] >= 0.5
    cleared = server.http.get(f"/v1/clearings/{late}/case?as_cleared=true").json()
    assert cleared["thermal_units"]["dear"]["initial_output_mw"] == pytest.approx(40)


def test_what_does_not_match_is_refused_at_submit(server):
    first = server.wait(server.submit(day_ahead()))["id"]
    before = server.http.get("/v1/clearings").json()
    renamed = real_time()
    renamed["thermal_units"]["deer"] = renamed["thermal_units"].pop("dear")
    for case, word in [(real_time("01:45"), "02:00"), (tiny(), "start_time"), (renamed, "deer")]:
        response = server.post(case, day_ahead=first)
        assert faults(response) and word in response.text
    assert faults(server.post(tiny(), window_h=1.5)) == {("options", "window_h")}
    assert not server.http.post("/v1/cases/validate?window_h=1.5", json=tiny()).json()["valid"]
    assert server.http.get("/v1/clearings").json() == before


def test_a_key_is_not_replayed_against_another_day_ahead_clearing(server):
    one, other = (server.wait(server.submit(day_ahead()))["id"] for _ in range(2))
    key = {"Idempotency-Key": "real time"}
    assert server.submit(real_time(), headers=key, day_ahead=one) == server.submit(
        real_time(), headers=key, day_ahead=one
    )
    faults(server.post(real_time(), key, day_ahead=other), 422, "idempotency_conflict")


def test_two_clearings_are_compared(server):
    cases = tiny(), tiny(buses={"a": {"load_mw": [100, 160]}}), infeasible()
    a, b, failed = (server.wait(server.submit(case))["id"] for case in cases)
    comparison = server.http.get(f"/v1/clearings/{a}/compare/{b}").json()
    assert comparison == compare(server.result(a), server.result(b))
    assert comparison["total_cost"]["change"] == pytest.approx(10 * 50)
    for pair in (f"{a}/compare/{failed}", f"{failed}/compare/{a}"):
        faults(server.http.get(f"/v1/clearings/{pair}"), 409, "no_result")
    server.http.delete(f"/v1/clearings/{b}")
    faults(server.http.get(f"/v1/clearings/{a}/compare/{b}"), 404, "not_found")


def test_only_the_stored_case_itself_is_shared_with_helpers():
    case, asked = parse_case(tiny()), Request("", 2, {}, [], "", False, "", "", None)
    assert sharing.can_share(case, asked, 0)
    assert not sharing.can_share(dataclasses.replace(case, losses=True), asked, 0)
    for change in ({"options": {"window_h": 1}}, {"day_ahead": "0" * 32}):
        assert not sharing.can_share(case, dataclasses.replace(asked, **change), 0)


def test_the_watchdog_allows_each_window_its_time_but_not_one_window_all_of_it():
    watchdog, limit_s = Watchdog(0, 3600), 3600
    assert limit_s < watchdog.deadline < 2 * limit_s
    for window in range(1, 29):
        started = 3 * limit_s * (window - 1)
        watchdog.see(started, window)
        watchdog.see(started + limit_s, window)
        assert 4 * limit_s < watchdog.deadline - started < 5 * limit_s + window * OVERRUN_S
