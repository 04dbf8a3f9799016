"""Real `serve`, `worker` and Redis processes for tests and benchmarks."""

import contextlib
import itertools
import json
import os
import random
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import httpx
import psutil
import redis

from workers.store.connection import connect

SECRET = "whsec_c2lnbnMgdGhlIHdlYmhvb2tzIG9mIHRlc3RzIG9ubHk="
GRIDCLEAR = [sys.executable, "-c", "from app.cli import main; raise SystemExit(main())"]
PATIENCE_S = 300  # only a failing test waits this long, or the first one, which compiles the engine


def until(condition, what="a condition", patience_s=PATIENCE_S):
    """Wait for `condition()` to be truthy, and return that."""
    deadline = time.monotonic() + patience_s
    while True:
        with contextlib.suppress(httpx.TransportError, redis.RedisError):
            if value := condition():
                return value
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.03)


def faults(response, status=422, code="invalid_input"):
    assert (response.status_code, response.json()["code"]) == (status, code), response.text
    assert response.headers["content-type"] == "application/problem+json"
    return {(error["element"], error["field"]) for error in response.json().get("errors", [])}


def _ports():
    """Below those that the system hands out, and apart for each process of a parallel run.

    So nothing else takes a server's port before it starts, or while it restarts.
    """
    number = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    ports = list(range(20_000 + number, 32_000, int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))))
    random.SystemRandom().shuffle(ports)  # another run may share the machine
    return itertools.cycle(ports)


_PORTS = _ports()


def free_port():
    for port in itertools.islice(_PORTS, 100):
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise OSError("found no free port on loopback")


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def environment(**settings):
    """This process's environment, with these settings and no others."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("GRIDCLEAR_")}
    return inherited | {
        f"GRIDCLEAR_{name.upper()}": str(value) for name, value in settings.items() if value is not None
    }


class Program:
    """A process with its output in a file. Leaving the `with` block stops it."""

    def __init__(self, log_path, command, env=None):
        self.log_path, self.command, self.env = Path(log_path), command, env
        self.process = None

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.stop()
            raise

    def __exit__(self, *_):
        self.stop()

    def start(self):
        self.log_path.parent.mkdir(parents=True, exist_ok=True)
        with self.log_path.open("ab") as log:
            self.process = subprocess.Popen(self.command, env=self.env, stdout=log, stderr=log, process_group=0)
        return self

    def stop(self, signum=signal.SIGINT):
        """Signal its process group, as a terminal does, and return the exit code."""
        if self.process is None:
            return None
        if self.process.poll() is None:
            os.killpg(self.process.pid, signum)
        try:
            return self.process.wait(60)
        finally:
            self.kill()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def family(self):
        root = psutil.Process(self.process.pid)
        return [root, *root.children(recursive=True)]

    def logs(self, message=None, **fields):
        lines = self.log_path.read_text().split("\n")[:-1]
        wanted = fields | ({"message": message} if message else {})
        entries = [json.loads(line) for line in lines if line.startswith("{")]
        return [entry for entry in entries if wanted.items() <= entry.items()]

    def await_while_running(self, condition, what):
        def check():
            assert self.process.poll() is None, f"it ended before {what}:\n{self.log_path.read_text()}"
            return condition()

        return until(check, what)


class Server(Program):
    """`gridclear serve` on a free loopback port. The keywords are its settings."""

    def __init__(self, folder, command=None, **settings):
        defaults = {"data_dir": Path(folder) / "data", "workers": 1, "threads": 1, "webhook_secret": SECRET}
        self.settings = {"port": free_port(), **defaults, **settings}
        command = command or [*GRIDCLEAR, "serve"]
        super().__init__(Path(folder) / "serve.log", command, environment(**self.settings))
        self.url = f"http://127.0.0.1:{self.settings['port']}"
        keys = self.settings.get("api_keys")
        headers = {"Authorization": f"Bearer {keys.split(',')[0]}"} if keys else {}
        self.http = httpx.Client(base_url=self.url, headers=headers, timeout=PATIENCE_S, trust_env=False)

    def __exit__(self, *_):
        self.http.close()
        self.stop()

    def start(self):
        starts = len(self.logs("the worker is ready")) if self.process else 0
        super().start()
        self.await_while_running(lambda: self.http.get("/healthz").is_success, "the API was up")
        wanted = starts + int(self.settings["workers"] or 0)
        if self.settings.get("log_level") in (None, "", "debug", "info"):
            self.await_while_running(lambda: len(self.logs("the worker is ready")) >= wanted, "its workers were up")
        if int(self.settings["workers"] or 0):
            self.await_while_running(lambda: self.http.get("/readyz").is_success, "it was ready")
        return self

    @property
    def redis_url(self):
        return self.settings.get("redis_url") or self.logs("the embedded store is up")[-1]["redis_url"]

    def children(self, role):
        """The live processes of `serve` that are its "store", its "api" or a "worker"."""
        pids = {entry["child_pid"] for entry in self.logs("started a process", child=role)}
        return [child for child in psutil.Process(self.process.pid).children() if child.pid in pids and alive(child)]

    def post(self, case, headers=None, **query):
        content = case if isinstance(case, bytes) else json.dumps(case).encode()
        return self.http.post("/v1/clearings", content=content, params=query, headers=headers)

    def submit(self, case, **query):
        response = self.post(case, **query)
        assert response.status_code == 202, response.text
        return response.json()["id"]

    def status(self, clearing_id, **query):
        """The clearing's document; empty while the store is down."""
        response = self.http.get(f"/v1/clearings/{clearing_id}", params=query)
        return {} if response.status_code == 503 else response.raise_for_status().json()

    def wait(self, clearing_id):
        def ended():
            clearing = self.status(clearing_id, wait=10)
            return clearing if clearing.get("finished_at") else None

        return until(ended, "the clearing's end")

    def result(self, clearing_id):
        clearing = self.wait(clearing_id)
        assert clearing["status"] == "succeeded", clearing
        return self.http.get(f"/v1/clearings/{clearing_id}/result").raise_for_status().json()

    def events(self, clearing_id, after=None):
        """Its server-sent events, as they come."""
        headers = {} if after is None else {"Last-Event-ID": str(after)}
        with self.http.stream("GET", f"/v1/clearings/{clearing_id}/events", headers=headers) as response:
            fields = {}
            for line in response.raise_for_status().iter_lines():
                name, _, value = line.partition(": ")
                fields[name] = value
                if not line and "data" in fields:
                    yield {"id": int(fields["id"]), "event": fields["event"], **json.loads(fields.pop("data"))}


class Worker(Program):
    """`gridclear worker`, with these settings."""

    def __init__(self, log_path, command=None, **settings):
        command = command or [*GRIDCLEAR, "worker"]
        super().__init__(log_path, command, environment(**{"threads": 1, **settings}))

    def start(self):
        starts = len(self.logs("the worker is ready")) if self.process else 0
        super().start()
        self.await_while_running(lambda: len(self.logs("the worker is ready")) > starts, "it was ready")
        return self


class RedisServer(Program):
    """The system's redis-server on a free loopback port, durable and with a password."""

    def __init__(self, folder, arguments=None, password="test-only-password"):
        Path(folder).mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"redis://:{password}@127.0.0.1:{self.port}/0"
        arguments = arguments or ["--appendonly", "yes", "--appendfsync", "always", "--requirepass", password]
        place = ["--bind", "127.0.0.1", "--port", str(self.port), "--dir", str(folder)]
        super().__init__(Path(folder) / "redis.log", ["redis-server", *arguments, *place])

    def start(self):
        super().start()
        with connect(self.url) as client:
            self.await_while_running(lambda: client.dbsize() >= 0, "it answered")
        return self
