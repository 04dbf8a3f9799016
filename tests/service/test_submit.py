"""Sending a case."""

import gzip
import json

import pytest

from gridclear.formats import tables
from gridclear.result_schema import ResultDocument
from tests.service.cases import TINY_COST, infeasible, tiny
from tests.service.harness import faults


def test_an_envelope_is_cleared(server):
    response = server.http.post("/v1/clearings", json={"case": tiny(), "options": {"method": "pdr", "solver": "cbc"}})
    assert response.status_code == 202
    clearing = server.http.get(response.headers["location"], params={"wait": 200}).json()
    assert (clearing["status"], clearing["attempts"], clearing["error"]) == ("succeeded", 1, None)
    assert clearing["created_at"] and clearing["started_at"] and clearing["finished_at"]
    result = ResultDocument.model_validate_json(server.http.get(clearing["result_url"]).content)
    assert result.total_cost == clearing["progress"]["best_cost"] == pytest.approx(TINY_COST)
    assert result.buses["a"].lmp == pytest.approx([20, 50])
    assert (result.options.method, result.options.solver, result.options.threads) == ("pdr", "cbc", 1)
    assert server.http.get(f"{clearing['url']}/case").json() == tiny()


@pytest.mark.parametrize("form", ["plain", "gzip", "utf-16", "xlsx", "zip"])
def test_a_bare_file_is_cleared_and_kept_as_sent(server, tmp_path, form):
    text = json.dumps(tiny(name="case"), indent=1)
    if form in ("xlsx", "zip"):
        tables.write(tiny(), tmp_path / f"case.{form}")
        body = (tmp_path / f"case.{form}").read_bytes()
    else:
        body = {"plain": text.encode(), "gzip": gzip.compress(text.encode()), "utf-16": text.encode("utf-16")}[form]
    clearing_id = server.submit(body, headers={"Content-Type": "application/x-www-form-urlencoded"}, gap=0)
    assert server.result(clearing_id)["total_cost"] == pytest.approx(TINY_COST)
    assert server.http.get(f"/v1/clearings/{clearing_id}/case").content == body


def test_a_nameless_case_takes_the_name_in_the_query(server):
    assert server.result(server.submit(tiny(name=""), name="Monday"))["name"] == "Monday"
    assert server.wait(server.submit(tiny(), name="Monday"))["name"] == "tiny"


def test_the_result_is_gzipped_only_for_a_client_that_takes_it(server):
    clearing_id = server.submit(tiny())
    result = server.result(clearing_id)
    for accepted, sent in (("gzip, br", "gzip"), ("identity", None), ("gzip;q=0", None)):
        response = server.http.get(f"/v1/clearings/{clearing_id}/result", headers={"Accept-Encoding": accepted})
        assert (response.headers.get("content-encoding"), response.json()) == (sent, result)


def test_every_fault_is_reported_at_once_and_nothing_is_kept(server):
    before = server.http.get("/v1/clearings").json()
    case = tiny(buses={"a": {"load_mw": [1, 2, 3]}})
    case["thermal_units"]["dear"]["bus"] = "nowhere"
    assert faults(server.post(case, gap="-1", timelimit=5)) == {
        ("buses.a", "load_mw"),
        ("thermal_units.dear", "bus"),
        ("options", "gap"),
        ("options", "timelimit"),
    }
    assert server.http.get("/v1/clearings").json() == before


@pytest.mark.parametrize(
    ("body", "query", "fault"),
    [
        (b"", {}, ("", "")),
        (b"\x1f\x8b cut short", {}, ("", "")),
        ({"case": None}, {}, ("", "")),
        ({"case": tiny(), "option": {}}, {}, ("body", "option")),
        ({"case": tiny(), "options": []}, {}, ("body", "options")),
        ({"case": tiny(), "callback_url": 1}, {}, ("body", "callback_url")),
        ({"case": tiny(), "options": {"gap": 0}}, {"gap": 1}, ("body", "options.gap")),
        ({"case": tiny(buses={"a": {"load_mw": float("nan")}})}, {}, ("buses.a", "load_mw")),
        (tiny(), {"gap": [0, 1]}, ("query", "gap")),
        (tiny(), {"time_limit": "inf"}, ("options", "time_limit")),
        (tiny(), {"reference_bus": "b"}, ("options", "reference_bus")),
        (tiny(), {"after": "0" * 32}, ("query", "after")),
        (tiny(), {"after_period": 0}, ("query", "after_period")),
    ],
)
def test_a_bad_request_names_its_fault(server, body, query, fault):
    assert fault in faults(server.post(body, **query))


def test_a_repeated_id_inside_an_envelope_is_refused(server):
    body = json.dumps({"case": tiny()}).replace('"dear"', '"cheap"').encode()
    assert faults(server.post(body)) == {("case.thermal_units", "cheap")}


def test_an_infeasible_case_fails_at_once_with_its_diagnosis(server):
    clearing = server.wait(server.submit(infeasible()))
    assert (clearing["status"], clearing["error"]["code"], clearing["attempts"]) == ("failed", "infeasible", 1)
    (entry,) = clearing["error"]["diagnosis"]
    assert (entry["period"], entry["mw"]) == (1, pytest.approx(250 - 220))
    faults(server.http.get(f"{clearing['url']}/result"), 409, "no_result")


def test_validate_reports_without_clearing(server):
    before = server.http.get("/v1/clearings").json()
    good = server.http.post("/v1/cases/validate", json=tiny()).json()
    assert (good["valid"], good["periods"], good["elements"]) == (True, 2, {"buses": 1, "thermal_units": 2})
    bad = server.http.post("/v1/cases/validate", json={"case": tiny(periods=3)}).json()
    assert (bad["valid"], bad["errors"][0]["element"]) == (False, "buses.a")
    assert server.http.get("/v1/clearings").json() == before


def test_an_idempotency_key_gives_one_clearing(server):
    key, body = {"Idempotency-Key": "monday"}, json.dumps(tiny()).encode()
    first, again = server.post(body, key, gap=0), server.post(gzip.compress(body), key, gap="0.0")
    assert (again.status_code, again.json()["id"]) == (202, first.json()["id"])
    assert "idempotent-replayed" in again.headers and "idempotent-replayed" not in first.headers
    faults(server.post(tiny(name="other"), key, gap=0), 422, "idempotency_conflict")
    faults(server.post(body, key, gap=0.1), 422, "idempotency_conflict")
    faults(server.post(body, key, gap=0, callback_url="http://127.0.0.1/"), 422, "idempotency_conflict")
    assert server.submit(body, headers={"Idempotency-Key": "tuesday"}, gap=0) != first.json()["id"]


def test_after_takes_the_initial_state_from_an_earlier_clearing(server):
    day = tiny()
    day["thermal_units"]["dear"] |= {"min_mw": 10, "min_up_h": 3}  # it starts in the second hour
    first = server.submit(day)
    assert server.result(first)["thermal_units"]["dear"]["on"] == [0, 1]
    quiet = day | {"buses": {"a": {"load_mw": 50}}}
    second = server.submit(quiet, after=first)
    assert server.result(second)["thermal_units"]["dear"]["on"] == [1, 1]
    assert server.status(second)["after"] == first
    assert server.http.get(f"/v1/clearings/{second}/case").json() == quiet
    dear = server.http.get(f"/v1/clearings/{second}/case?as_cleared=true").json()["thermal_units"]["dear"]
    assert (dear["initial_status_h"], dear["initial_output_mw"]) == (1, pytest.approx(30))
    assert server.result(server.submit(quiet, after=first, after_period=0))["thermal_units"]["dear"]["on"] == [0, 0]
    faults(server.post(quiet, after=first, after_period=2))
    faults(server.post(quiet, after=server.wait(server.submit(infeasible()))["id"]), 409, "no_result")
