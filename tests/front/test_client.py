"""The client and `gridclear submit`, against a real service."""

import json
import socket
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gridclear import InfeasibleError, InputError, read_case
from gridclear.client import Client, ServiceError, WebhookVerificationError, verify_webhook
from tests.front.cases import CHEAP, COST, DEAR, EAST, short_of_supply, two_buses, with_two_faults
from tests.service.cases import GRID
from tests.service.harness import SECRET, environment, until
from tests.service.receiver import Receiver


@pytest.fixture
def client(server):
    with Client(server.url) as connected:
        yield connected


def test_submit_wait_and_result(client):
    case, seen = two_buses(), []
    case["buses"][EAST]["load_mw"] = np.array([40.0, 100.0])
    clearing = client.wait(client.submit(case, method="full", elmp_offline=False).id, seen.append)
    result = client.result(clearing.id)
    assert seen[-1] == clearing and clearing.summary["total_cost"] == result.total_cost == pytest.approx(COST)
    assert (result["options"]["method"], result["options"]["elmp_offline"]) == ("full", False)


def test_a_series_is_placed_by_its_times_and_a_case_keeps_what_was_assumed(client, run):
    times = pd.date_range("2030-06-03", periods=2, freq="h", tz="UTC")
    case = two_buses(start_time=times[0])
    case["buses"][EAST]["load_mw"] = pd.Series([40.0, 100.0], times)[::-1]
    first = client.wait(client.submit(case).id).id
    assert client.result(first)["buses"][EAST]["load_mw"] == [40, 100]
    read = read_case(GRID, load_profile=b"load_mw\n50\n120\n")
    second = client.wait(client.submit(read).id).id
    assert read.warnings and all(any(w in kept for kept in client.result(second)["warnings"]) for w in read.warnings)
    assert client.compare(first, second)["total_cost"]["change"] == pytest.approx(170 * 20 - COST)
    assert "-4,600.00" in run("compare", first, second, "--url", client.url)[1]
    with pytest.raises(InputError, match="must be the id of a clearing"):
        client.submit(case, day_ahead=client.result(first))


def test_a_project_with_its_own_app_and_workers_uses_the_client_and_the_library(server, folder):
    for package in ("app", "workers"):
        (folder / package).mkdir()
        (folder / package / "__init__.py").write_text("OURS = True")
    (folder / "app/main.py").write_text("""
import sys

import gridclear

assert [name for name in sys.modules if name.startswith("gridclear.")] == []
assert not {"httpx", "numpy", "pydantic"} & set(sys.modules)

from gridclear.client import Client

assert not {"numpy", "numba", "highspy", "fastapi", "redis"} & set(sys.modules)
with Client() as client:
    print(client.result(client.wait(client.submit("case.json").id).id).total_cost)
print(gridclear.clear(gridclear.read_case("case.json"), method="full").total_cost)
assert sys.modules["app"].OURS and "workers" not in sys.modules
""")
    command = [sys.executable, "-m", "app.main"]
    done = subprocess.run(command, env=environment(url=server.url), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert list(map(float, done.stdout.split())) == pytest.approx([COST, COST])


def test_a_nameless_case_is_named_after_its_file(client, folder):
    Path("Zürich 1.json").write_text(json.dumps(two_buses(name="")))
    assert client.submit(Path("Zürich 1.json")).name == "Zürich 1"


def test_the_engines_errors_cross_http(client):
    with pytest.raises(InputError) as refusal:
        client.submit(with_two_faults())
    assert {(p.element, p.field) for p in refusal.value.problems} == {
        (f"buses.{EAST}", "load_mw"),
        (f"thermal_units.{DEAR}", "bus"),
    }
    with pytest.raises(InputError, match="balance_penalty"):
        client.submit(two_buses(balance_penalty=float("nan")))
    with pytest.raises(InfeasibleError) as failure:
        client.wait(client.submit(short_of_supply(balance_penalty=None)).id)
    assert sum(entry["mw"] for entry in failure.value.diagnosis) == pytest.approx(25)
    with pytest.raises(ServiceError) as missing:
        client.status("0" * 32)
    assert (missing.value.code, missing.value.status) == ("not_found", 404)


def test_timeout_cancel_and_finish(client, busy):
    running, queued = busy
    with pytest.raises(TimeoutError):
        client.wait(queued, timeout=0.05)
    client.cancel(queued)
    with pytest.raises(ServiceError, match="cancelled"):
        client.wait(queued)
    until(lambda: (progress := client.status(running).progress) and progress.best_cost)
    client.finish(running)
    assert client.wait(running).summary["status"] == "feasible"


def test_a_webhook_verifies_and_a_forged_one_does_not(client):
    with Receiver() as receiver:
        clearing = client.submit(two_buses(), callback_url=receiver.url)
        [call] = receiver.wait(clearing.id)
    assert verify_webhook(call.body, call.headers, SECRET)["data"]["summary"]["total_cost"] == pytest.approx(COST)
    with pytest.raises(WebhookVerificationError):
        verify_webhook(call.body.replace(b"succeeded", b"cancelled"), call.headers, SECRET)


def test_a_submit_whose_answer_is_lost_makes_one_clearing(server):
    """A relay passes each submit on, but drops the first answer and turns the second into a 503."""
    accepted = []

    class Relay(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            answer = server.http.post(
                self.path, content=body, headers={"Idempotency-Key": self.headers["Idempotency-Key"]}
            )
            accepted.append(answer.json()["id"])
            if len(accepted) > 1:
                self.send_response(503 if len(accepted) == 2 else answer.status_code)
                self.end_headers()
                self.wfile.write(answer.content)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Relay) as relay, Client(f"http://127.0.0.1:{relay.server_port}") as client:
        threading.Thread(target=relay.serve_forever, args=(0.02,)).start()
        try:
            clearing = client.submit(two_buses())
        finally:
            relay.shutdown()
    assert accepted == [clearing.id] * 3


def test_the_command_submits_a_folder_and_chains_the_next_day(run, server):
    run("convert", "case.json", "-o", "tables")
    sending = ("submit", "tables", "--url", server.url, "--idempotency-key", "day-1")
    code, first, _ = run(*sending, "--no-wait")
    assert code == 0
    code, out, err = run(*sending, "-o", "-")
    assert code == 0 and first.strip() in err
    assert json.loads(out)["total_cost"] == pytest.approx(COST)
    out = run("submit", "case.json", "--url", server.url, "--after", first.strip(), "--after-period", 0, "-o", "-")[1]
    assert json.loads(out)["thermal_units"][CHEAP]["initial_status_h"] == 1


@pytest.mark.parametrize(
    ("case", "expected", "words"),
    [(with_two_faults(), 2, f"thermal_units.{DEAR}\n  bus: "), (short_of_supply(balance_penalty=None), 3, "period 1")],
)
def test_the_command_has_the_exit_codes_of_solve(run, server, case, expected, words):
    Path("case.json").write_text(json.dumps(case))
    code, _, err = run("submit", "case.json", "--url", server.url)
    assert code == expected and words in err


def test_the_command_reads_its_key_and_url_from_the_environment(run, keyed_server, monkeypatch):
    monkeypatch.setenv("GRIDCLEAR_URL", keyed_server.url)
    code, _, err = run("submit", "case.json")
    assert code == 1 and "GRIDCLEAR_API_KEY" in err
    monkeypatch.setenv("GRIDCLEAR_API_KEY", "second-key")
    code, out, err = run("submit", "case.json")
    assert code == 0 and "8,000.00" in out and "second-key" not in out + err


def test_the_command_says_when_no_service_is_running(run):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        code, _, err = run("submit", "case.json", "--url", f"http://127.0.0.1:{deaf.getsockname()[1]}")
    assert code == 1 and "gridclear serve" in err
