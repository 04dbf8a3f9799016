"""Keys, other websites, limits and settings."""

import gzip
import json
import subprocess
import sys

import pytest

from gridclear.errors import InputError
from tests.service.cases import GRID, tiny
from tests.service.harness import GRIDCLEAR, Server, environment, free_port, until
from workers.settings import Settings, load_settings
from workers.store.connection import connect

LIMITS = {"max_body_mb": 2, "max_unzipped_mb": 4, "max_depth": 8, "max_element_periods": 1000, "max_time_limit": 60}


@pytest.fixture(scope="module")
def keyed(tmp_path_factory):
    """No worker, so what it accepts stays queued."""
    folder = tmp_path_factory.mktemp("keyed")
    with Server(folder, workers=0, api_keys="first-key,second-key", max_queue=3, log_level="debug", **LIMITS) as server:
        yield server


@pytest.fixture
def own(keyed):
    clearing_id = keyed.submit(tiny(), headers={"Idempotency-Key": "same"})
    yield clearing_id
    keyed.http.post(f"/v1/clearings/{clearing_id}/cancel")
    keyed.http.delete(f"/v1/clearings/{clearing_id}")


def operations(server, clearing_id):
    """Every route under /v1 but the public example and templates, so that a new one is tested too."""
    for path, methods in server.http.get("/openapi.json").json()["paths"].items():
        if path.startswith("/v1/") and not path.startswith(("/v1/example", "/v1/templates/")):
            yield from ((method, path.format(id=clearing_id, other=clearing_id, table="buses")) for method in methods)


@pytest.mark.parametrize("authorization", [b"", b"Bearer wrong", b"Basic first-key", b"Bearer first-ke\xff"])
def test_every_route_needs_a_key(keyed, own, authorization):
    for method, path in operations(keyed, own):
        response = keyed.http.request(method, path, headers={"Authorization": authorization})
        assert (response.status_code, response.headers["www-authenticate"]) == (401, "Bearer"), path
        assert ("is wrong" in response.json()["detail"]) == authorization.startswith(b"Bearer"), path
    assert keyed.http.get("/healthz", headers={"Authorization": authorization}).status_code == 200


def test_a_key_sees_only_its_own_clearings(keyed, own):
    other = {"Authorization": "Bearer second-key"}
    tried = [keyed.http.request(method, path, headers=other) for method, path in operations(keyed, own) if own in path]
    assert len(tried) >= 9 and {response.status_code for response in tried} == {404}
    assert keyed.http.get("/v1/clearings", headers=other).json()["clearings"] == []
    for named in ({"after": own}, {"day_ahead": own}):
        in_form = keyed.http.post("/v1/clearings", headers=other, data=named, files={"case": json.dumps(tiny())})
        for response in (keyed.post(tiny(), other, **named), in_form):
            assert response.json()["detail"].endswith("there is no such clearing")
    theirs = keyed.submit(tiny(), headers=other | {"Idempotency-Key": "same"})
    assert keyed.http.get(f"/v1/clearings/{theirs}/compare/{own}", headers=other).status_code == 404
    keyed.http.post(f"/v1/clearings/{theirs}/cancel", headers=other)
    assert [clearing["id"] for clearing in keyed.http.get("/v1/clearings?status=queued").json()["clearings"]] == [own]


def test_no_key_is_logged_or_stored(keyed, own):
    until(lambda: own.encode() in keyed.log_path.read_bytes(), "the request's line in the log")
    files = [keyed.log_path, *keyed.settings["data_dir"].rglob("*.aof")]
    assert all(own.encode() in path.read_bytes() and b"first-key" not in path.read_bytes() for path in files)
    assert len(files) > 1
    assert not [process for process in keyed.family() if "first-key" in " ".join(process.cmdline())]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b" " * 3 * 2**20, "GRIDCLEAR_MAX_BODY_MB"),
        (gzip.compress(b" " * 5 * 2**20), "unzipped"),
        (b'{"case":' + b"[" * 9 + b"]" * 9 + b"}", "nested"),
        (json.dumps(tiny(periods=1000, buses={"a": {}})).encode(), "1,000"),
    ],
    ids=["body", "unzipped", "depth", "element-periods"],
)
@pytest.mark.parametrize("path", ["/v1/clearings", "/v1/cases/validate"])
def test_past_a_size_limit(keyed, path, body, cause):
    for content in (body, iter([body])):  # with a Content-Length, and without
        problem = keyed.http.post(path, content=content).json()
        assert (problem["status"], problem["code"]) == (413, "too_large") and cause in problem["detail"]


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"case": b"{}", "load_profile": b" " * 3 * 2**20}, "GRIDCLEAR_MAX_BODY_MB"),
        (dict.fromkeys(("case", "load_profile", "unit_data"), gzip.compress(b" " * 3 * 2**19)), "unzipped"),
        ({"case": b"[" * 9 + b"]" * 9}, "nested"),
        ({"case": GRID, "load_profile": b"load_mw\n" + b"50\n" * 1000}, "1,000"),
        ({f"part{number}": b"1" for number in range(100)}, "64 parts"),
    ],
    ids=["body", "unzipped-together", "depth", "element-periods", "parts"],
)
def test_a_form_keeps_the_limits(keyed, files, cause):
    problem = keyed.http.post("/v1/clearings", files=files).json()
    assert (problem["status"], problem["code"]) == (413, "too_large") and cause in problem["detail"]


def test_the_time_limit_is_capped(keyed, own):
    assert "GRIDCLEAR_MAX_TIME_LIMIT" in keyed.post(tiny(), time_limit=61).json()["detail"]
    assert keyed.status(own)["options"]["time_limit"] == 60


def test_a_full_queue_says_when_to_retry(keyed, own):
    others = [keyed.submit(tiny()) for _ in range(2)]
    refused = keyed.post(tiny())
    assert (refused.status_code, refused.json()["code"]) == (429, "queue_full") and int(refused.headers["retry-after"])
    assert keyed.submit(tiny(), headers={"Idempotency-Key": "same"}) == own
    for clearing_id in others:
        keyed.http.post(f"/v1/clearings/{clearing_id}/cancel")


def test_it_is_not_ready_without_a_worker(keyed):
    assert (keyed.http.get("/readyz").status_code, keyed.http.get("/readyz").json()["code"]) == (503, "no_worker")
    assert keyed.http.head("/readyz").status_code == 503


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
def test_reading_has_a_memory_cap_and_retention_spares_unfinished_work(tmp_path):
    with Server(tmp_path, workers=0, max_read_memory_mb=256, retention_days=1e-6) as server:
        problem = server.post(gzip.compress(b" " * 2**20) * 400).json()
        assert problem["status"] == 413 and "GRIDCLEAR_MAX_READ_MEMORY_MB" in problem["detail"]
        waiting, ended = server.submit(tiny()), server.submit(tiny())
        server.http.post(f"/v1/clearings/{ended}/cancel")
        until(lambda: server.http.get(f"/v1/clearings/{ended}").status_code == 404)
        assert server.status(waiting)["status"] == "queued"


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
        {"Host": "rebound.example", "Origin": "http://rebound.example", "Sec-Fetch-Site": "same-origin"},
    ],
)
def test_with_no_keys_other_websites_are_refused(server, headers):
    for response in (server.post(tiny(), headers), server.http.get("/v1/clearings", headers=headers)):
        assert (response.status_code, response.json()["code"]) == (403, "cross_site")


def test_the_service_s_own_page_and_links_to_it_work(server):
    assert server.post(tiny(), {"Origin": server.url, "Sec-Fetch-Site": "same-origin"}).status_code == 202
    link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
    assert server.http.get("/docs", headers=link).headers["x-frame-options"] == "DENY"
    assert server.http.get("/docs", headers=link).status_code == 200
    assert server.post(tiny(), link).status_code == 403


def refusal(tmp_path, **settings):
    command = [*GRIDCLEAR, "serve"]
    env = environment(**{"data_dir": tmp_path, "port": free_port(), "workers": 0, **settings})
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=120)
    assert "Traceback" not in done.stderr
    return done.returncode, " ".join(done.stderr.split())


def test_serve_says_why_it_cannot_start(keyed, tmp_path):
    code, message = refusal(tmp_path, host="0.0.0.0")
    assert code == 2 and "GRIDCLEAR_API_KEYS" in message and "--allow-anonymous" in message
    code, message = refusal(tmp_path, port=keyed.settings["port"])
    assert code == 1 and "cannot listen" in message
    code, message = refusal(tmp_path, data_dir=keyed.settings["data_dir"])
    assert code == 1 and "another `gridclear serve`" in message
    with connect(keyed.redis_url) as redis:
        assert redis.ping()


@pytest.mark.parametrize(
    "setting",
    [
        {"api_keys": " , "},
        {"api_keys": "hush hush"},
        {"webhook_secret": "whsec_hush1"},
        {"redis_url": "http://:hush@a"},
    ],
)
def test_a_bad_setting_is_named_but_not_quoted(setting):
    with pytest.raises(InputError, match=f"GRIDCLEAR_{next(iter(setting)).upper()}") as caught:
        load_settings(**setting)
    assert "hush" not in str(caught.value)


def test_settings_reach_a_child_unchanged(monkeypatch):
    settings = load_settings(api_keys="a, b", webhook_allow="10.0.0.0/8,Host.Internal", data_dir="a b", lease_s=1.5)
    for name, value in settings.environment().items():
        monkeypatch.setenv(name, value)
    assert Settings().model_dump() == settings.model_dump()
    assert (settings.api_keys, settings.webhook_allow) == (("a", "b"), ("10.0.0.0/8", "host.internal"))
