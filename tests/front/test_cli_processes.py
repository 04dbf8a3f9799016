"""The command as a process of its own: pipes, signals, and what it leaves behind."""

import contextlib
import json
import os
import pty
import re
import signal
import subprocess
import sys

import psutil
import pytest

from tests.front.cases import COST, slow_to_prove, two_buses
from tests.service.harness import PATIENCE_S, Program, Server, Worker, alive, environment, until

GRIDCLEAR = [sys.executable, "-m", "app.cli"]


def test_help_loads_nothing_heavy():
    script = "import sys, app.cli; app.cli.build_parser(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "numba", "scipy", "fastapi", "httpx", "redis", "rich"} & set(loaded)


def test_a_case_from_a_pipe_gives_pure_json():
    command = [*GRIDCLEAR, "solve", "-", "--solver", "cbc", "--method", "full", "-o", "-"]
    done = subprocess.run(command, input=json.dumps(two_buses()), capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["total_cost"] == pytest.approx(COST)
    assert "Total cost" in done.stderr and "\x1b" not in done.stderr


def test_a_reader_that_leaves_causes_no_traceback():
    with subprocess.Popen([*GRIDCLEAR, "example"], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 1)


def test_a_terminal_gets_a_live_line_and_its_cursor_back(folder):
    screen, device = pty.openpty()
    variables = environment() | {"TERM": "xterm"}
    with subprocess.Popen([*GRIDCLEAR, "solve", "case.json"], stdout=device, stderr=device, env=variables) as process:
        os.close(device)
        shown = b""
        with open(screen, "rb", buffering=0) as stream, contextlib.suppress(OSError):
            while chunk := stream.read(4096):
                shown += chunk
    assert process.returncode == 0
    assert shown.rindex(b"\x1b[?25l") < shown.rindex(b"\x1b[?25h") < shown.index(b"Total cost")


@pytest.mark.parametrize("stop", [lambda pid: os.killpg(pid, signal.SIGINT), lambda pid: os.kill(pid, signal.SIGTERM)])
def test_stopping_a_solve_leaves_no_process(folder, stop):
    (folder / "slow.json").write_text(json.dumps(slow_to_prove()))
    command = [*GRIDCLEAR, "solve", "slow.json", "--method", "full", "--gap", "0", "-o", "result.json"]
    with Program(folder / "log", command, environment()) as solve:
        family = solve.await_while_running(lambda: solve.family()[1:], "a solver started")
        stop(solve.process.pid)
        assert solve.process.wait(PATIENCE_S) == 1
    assert not any(map(alive, family))
    assert "Interrupted" in solve.log_path.read_text() and "Traceback" not in solve.log_path.read_text()
    assert not (folder / "result.json").exists()


def test_serve_and_a_worker_of_its_own(folder):
    with Server(folder, [*GRIDCLEAR, "serve", "--data-dir", "kept"], workers=0) as server:
        with Worker(folder / "worker.log", [*GRIDCLEAR, "worker", "--redis-url", server.redis_url]) as worker:
            assert server.result(server.submit(two_buses()))["total_cost"] == pytest.approx(COST)
            family = server.family() + worker.family()
            assert worker.stop() == 0
        assert server.stop() == 0
    until(lambda: not any(map(alive, family)), "every process to end", 10)
    assert (folder / "kept").is_dir()


def test_demo_clears_the_example_and_cleans_up(folder):
    (folder / "tmp").mkdir()
    variables = environment(api_keys="not-for-the-demo", redis_url=f"unix://{folder}/none") | {
        "TMPDIR": f"{folder}/tmp"
    }
    family = set()
    with Program(folder / "log", [*GRIDCLEAR, "demo"], variables) as demo:

        def ended():
            with contextlib.suppress(psutil.NoSuchProcess):
                family.update(demo.family())
            return demo.process.poll() is not None

        until(ended)
    shown = demo.log_path.read_text()
    assert demo.process.returncode == 0, shown
    assert re.search(r": optimal\n +Total cost", shown) and "Binding constraints" in shown
    assert len(family) > 3 and not any(map(alive, family))
    assert not list((folder / "tmp").iterdir())
