"""The commands and environment of docker-compose.yml, as separate processes around the system's redis-server."""

import contextlib
import json
import re
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
import yaml

from gridclear.examples import generate
from tests.service.cases import ENDLESS, TINY_COST, endless, solving, tiny
from tests.service.harness import GRIDCLEAR, SECRET, RedisServer, Server, Worker, until
from workers.settings import Settings

ROOT = Path(__file__).resolve().parents[2]
DOCKERFILE = (ROOT / "Dockerfile").read_text()
PASSWORD = "compose-password"
DOT_ENV = {
    "REDIS_PASSWORD": PASSWORD,
    "GRIDCLEAR_API_KEYS": "compose-key",
    "GRIDCLEAR_WEBHOOK_SECRET": SECRET,
    "GRIDCLEAR_WEBHOOK_ALLOW": "127.0.0.1",
    "GRIDCLEAR_THREADS": "1",
    "GRIDCLEAR_SHARE_MIN_SIZE": "0",
}


def services(variables):
    """The file's services, with these variables in .env. A default may hold another variable."""

    def interpolate(found):
        name, kind, fallback = found.groups()
        return variables[name] if kind == "?" else variables.get(name, fallback)

    text = (ROOT / "docker-compose.yml").read_text()
    for _ in range(2):
        text = re.sub(r"\$\{(\w+):([?-])([^${}]*)}", interpolate, text)
    return yaml.safe_load(text)["services"]


SERVICES = services(DOT_ENV)


def settings_of(service, redis):
    """Without the places inside a container: the harness gives loopback, a free port and a folder."""
    variables = {name: "" if value is None else str(value) for name, value in SERVICES[service]["environment"].items()}
    address = f"127.0.0.1:{redis.port}"
    settings = {n.removeprefix("GRIDCLEAR_").lower(): v.replace("redis:6379", address) for n, v in variables.items()}
    return {name: value for name, value in settings.items() if name not in ("host", "port", "data_dir")}


@pytest.fixture(scope="module")
def stack(needs_redis, tmp_path_factory):
    folder = tmp_path_factory.mktemp("compose")
    with contextlib.ExitStack() as running:
        redis = running.enter_context(RedisServer(folder, SERVICES["redis"]["command"][1:], PASSWORD))
        command = GRIDCLEAR + SERVICES["api"]["command"]
        api = running.enter_context(Server(folder, command, **settings_of("api", redis)))
        command, settings = GRIDCLEAR + SERVICES["worker"]["command"], settings_of("worker", redis)
        workers = [Worker(folder / f"worker-{n}.log", command, **settings) for n in range(2)]
        yield SimpleNamespace(redis=redis, api=api, workers=[running.enter_context(worker) for worker in workers])


def healthy(program, check):
    return subprocess.run([sys.executable, *check[1:]], env=program.env, capture_output=True).returncode == 0


def test_the_files_keep_redis_private_and_the_image_unprivileged():
    assert "ports" not in SERVICES["redis"] and "ports" not in SERVICES["worker"]
    assert DOCKERFILE.count("\nFROM ") == 1 and DOCKERFILE.startswith("FROM ")
    assert re.search(r"^USER [1-9]", DOCKERFILE, re.MULTILINE)


def test_every_setting_is_passed_on_but_workers_get_no_secret_of_the_api():
    given = {f"GRIDCLEAR_{name.upper()}": f"given-{name}" for name in Settings.model_fields}
    passed = services(given | {"REDIS_PASSWORD": PASSWORD})
    assert passed["api"]["environment"] == given
    assert passed["api"]["ports"] == ["given-port:given-port"]
    del given["GRIDCLEAR_API_KEYS"], given["GRIDCLEAR_WEBHOOK_SECRET"]
    assert passed["worker"]["environment"] == given


def test_it_clears_and_passes_its_health_checks(stack, receiver):
    clearing_id = stack.api.submit(tiny(), callback_url=receiver.url)
    assert stack.api.result(clearing_id)["total_cost"] == pytest.approx(TINY_COST)
    assert receiver.wait(clearing_id)[0].verified()["type"] == "clearing.succeeded"
    assert stack.api.http.get("/readyz").json()["workers"] == 2
    assert healthy(stack.api, json.loads(re.search(r"HEALTHCHECK .* CMD (.*)", DOCKERFILE)[1]))
    assert healthy(stack.workers[0], SERVICES["worker"]["healthcheck"]["test"][1:])


def test_while_redis_is_down_the_api_says_so_and_the_solve_goes_on(stack, receiver):
    api = stack.api
    clearing_id = api.submit(endless(), **ENDLESS, callback_url=receiver.url)
    solving(api, clearing_id)
    stack.redis.kill()
    try:
        for response in (api.post(tiny()), api.http.get(f"/v1/clearings/{clearing_id}"), api.http.get("/readyz")):
            assert (response.status_code, response.json()["code"]) == (503, "store_unavailable")
            assert response.headers["retry-after"]
        assert api.http.get("/healthz").is_success and "gridclear_store_up 0.0" in api.http.get("/metrics").text
        assert not healthy(stack.workers[0], SERVICES["worker"]["healthcheck"]["test"][1:])
        until(lambda: all(worker.logs("waiting for the store") for worker in stack.workers))
    finally:
        stack.redis.start()
    assert api.result(api.submit(tiny()))["total_cost"] == pytest.approx(TINY_COST)  # by the other worker
    api.http.post(f"/v1/clearings/{clearing_id}/finish")
    assert receiver.wait(clearing_id)[0].verified()["type"] == "clearing.succeeded"
    assert api.status(clearing_id)["attempts"] == 1
    assert not any(PASSWORD in program.log_path.read_text() for program in (api, *stack.workers))


def holder(stack, message, clearing_id):
    """The worker that logs this, and its log line."""

    def found():
        return [(worker, line) for worker in stack.workers for line in worker.logs(message, clearing_id=clearing_id)]

    return until(found, message)[0]


def test_shared_periods_give_the_same_bound_even_if_the_helper_dies(stack):
    api, case = stack.api, generate(seed=3, buses=400, units=100, periods=96)

    def dual_bound(clearing_id):
        """The bound with which the search starts, and how many batches came from the other worker."""
        with contextlib.closing(api.events(clearing_id)) as events:
            first = next(event for event in events if (event["progress"] or {}).get("phase") == "search")
        cancelled = api.http.post(f"/v1/clearings/{clearing_id}/cancel").json()
        return first["progress"]["lower_bound"], cancelled["shared_batches"]

    def start_sharing():
        """The clearing's own horse is held still, or it might solve so small a case before help came."""
        clearing_id = api.submit(case, **ENDLESS)
        horse = psutil.Process(holder(stack, "started the clearing", clearing_id)[1]["horse_pid"])
        helper, _ = holder(stack, "helping with the clearing", clearing_id)
        horse.suspend()
        until(lambda: len(helper.logs("took a batch", clearing_id=clearing_id)) > 1, "an answered batch")
        return clearing_id, horse, helper

    clearing_id, horse, _ = start_sharing()
    horse.resume()
    bound, shared = dual_bound(clearing_id)
    assert shared > 0 and bound > 0

    clearing_id, horse, helper = start_sharing()
    helper.kill()
    horse.resume()
    assert dual_bound(clearing_id)[0] == bound
    assert dual_bound(api.submit(case, **ENDLESS)) == (bound, 0)
    helper.start()


def test_sigterm_lets_a_clearing_drain(stack):
    clearing_id = stack.api.submit(endless(), **ENDLESS)
    solving(stack.api, clearing_id)
    worker, _ = holder(stack, "started the clearing", clearing_id)
    worker.process.send_signal(signal.SIGTERM)
    stack.api.http.post(f"/v1/clearings/{clearing_id}/finish")
    assert worker.process.wait(120) == 0
    clearing = stack.api.status(clearing_id)
    assert (clearing["status"], clearing["attempts"]) == ("succeeded", 1)
    worker.start()
