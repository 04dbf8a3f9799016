"""Many small clearings from several clients, while a process of the service is killed every few seconds.

    python -m benchmarks.soak [--store embedded|redis] [--clearings 300] [--clients 10] [--kill-every 2]

It exits with 1 if a clearing is lost, made twice, ended twice or wrongly priced, or if a webhook is missing.
"""

import argparse
import contextlib
import itertools
import random
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

import httpx
import psutil

from tests.service.cases import tiny
from tests.service.harness import RedisServer, Server, until
from tests.service.receiver import Receiver

VICTIMS = ("horse", "worker", "api", "store", "serve")


def _load_mw(number: int) -> float:
    return 121 + number % 900 / 10


def _cost(number: int) -> float:
    """Each case has its own load, so a result under the wrong id would show."""
    return 100 * 20 + 120 * 20 + (_load_mw(number) - 120) * 50


def _client(server: Server, receiver: Receiver, numbers: range) -> dict[int, tuple[str, dict[str, Any]]]:
    """Submit each case until it is accepted, and wait for its result."""

    def accepted(number: int) -> str | None:
        case = tiny(name=str(number), buses={"a": {"load_mw": [100, _load_mw(number)]}})
        response = server.post(case, {"Idempotency-Key": str(number)}, callback_url=receiver.url)
        return None if response.status_code == 503 else response.raise_for_status().json()["id"]

    def fetched(clearing_id: str) -> dict[str, Any] | None:
        response = server.http.get(f"/v1/clearings/{clearing_id}/result")
        return None if response.status_code == 503 else response.json()

    seen = {}
    for number in numbers:
        clearing_id = until(lambda: accepted(number), "a submit")  # noqa: B023
        server.wait(clearing_id)
        seen[number] = clearing_id, until(lambda: fetched(clearing_id), "a result")  # noqa: B023
    return seen


def _kill(victim: str, server: Server, redis: RedisServer | None, draw: random.Random) -> bool:
    """SIGKILL, and a restart of what `serve` does not restart itself. False if there was no such process."""
    program = server if victim == "serve" else redis if victim == "store" else None
    if program is not None:
        program.kill()
        program.start()
        return True
    deadline = time.monotonic() + 5
    while time.monotonic() < deadline:
        with contextlib.suppress(psutil.Error):
            found = server.children("worker" if victim == "horse" else victim)
            if victim == "horse":
                found = [horse for worker in found for horse in worker.children()]
            if found:
                draw.choice(found).kill()
                return True
        time.sleep(0.005)
    return False


def _all_clearings(server: Server) -> list[dict[str, Any]]:
    clearings, query = [], {"limit": 200}
    while True:
        page = server.http.get("/v1/clearings", params=query).raise_for_status().json()
        clearings += page["clearings"]
        if page["next_cursor"] is None:
            return clearings
        query["cursor"] = page["next_cursor"]


def _faults(server: Server, receiver: Receiver, seen: dict[int, tuple[str, dict[str, Any]]]) -> dict[str, int]:
    clearings = {clearing["id"]: clearing for clearing in _all_clearings(server)}
    faults = dict.fromkeys(("lost", "wrong cost", "two results", "webhook missing", "webhooks differ"), 0)
    faults["made twice"] = len(clearings.keys() - {clearing_id for clearing_id, _ in seen.values()})
    for number, (clearing_id, result) in seen.items():
        if clearings.get(clearing_id, {}).get("status") != "succeeded":
            faults["lost"] += 1
            continue
        ends = [event for event in server.events(clearing_id) if event["status"] not in ("queued", "running")]
        calls = receiver.about(clearing_id)
        faults["wrong cost"] += abs(result["total_cost"] - _cost(number)) > 0.01
        faults["two results"] += len(ends) != 1 or server.result(clearing_id) != result
        faults["webhook missing"] += not any(call.verified_on_arrival for call in calls)
        faults["webhooks differ"] += len({(call.headers["webhook-id"], call.body) for call in calls}) > 1
    return faults


def soak(store: str, arguments: argparse.Namespace, folder: Path) -> bool:
    draw, kills = random.Random(arguments.seed), Counter[str]()
    with contextlib.ExitStack() as stack:
        receiver = stack.enter_context(Receiver())
        redis = stack.enter_context(RedisServer(folder / "redis")) if store == "redis" else None
        server = Server(folder, workers=2, redis_url=redis and redis.url, webhook_allow="127.0.0.1")
        stack.enter_context(server)
        started = time.monotonic()
        with ThreadPoolExecutor(arguments.clients) as pool:
            shares = (range(first, arguments.clearings, arguments.clients) for first in range(arguments.clients))
            clients = [pool.submit(_client, server, receiver, numbers) for numbers in shares]
            victims = itertools.cycle(VICTIMS)
            while wait(clients, arguments.kill_every).not_done:
                victim = next(victims)
                kills[victim] += _kill(victim, server, redis, draw)
        seen = {number: answer for client in clients for number, answer in client.result().items()}
        with contextlib.suppress(AssertionError, httpx.HTTPError):  # what is missing is counted below
            until(lambda: "gridclear_webhooks_pending 0.0" in server.http.get("/metrics").text, patience_s=60)
        elapsed_s = time.monotonic() - started
        faults = _faults(server, receiver, seen)
        retries = sum(len(clearing["retries"]) for clearing in _all_clearings(server))
    print(f"{store} store: {len(seen)} clearings from {arguments.clients} clients in {elapsed_s:.0f} s")
    print(f"  kill -9: {kills.total()} ({', '.join(f'{name} {count}' for name, count in kills.items())})")
    print(f"  attempts retried: {retries}; webhook calls: {len(receiver.calls)}")
    print("  " + ", ".join(f"{name}: {count}" for name, count in faults.items()), flush=True)
    return not any(faults.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--store", choices=("embedded", "redis"), help="by default, each in turn")
    parser.add_argument("--clearings", type=int, default=300)
    parser.add_argument("--clients", type=int, default=10)
    parser.add_argument("--kill-every", type=float, default=2, metavar="SECONDS")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    passed = []
    for store in [arguments.store] if arguments.store else ["embedded", "redis"]:
        with tempfile.TemporaryDirectory() as folder:
            passed.append(soak(store, arguments, Path(folder)))
    sys.exit(0 if all(passed) else 1)


if __name__ == "__main__":
    main()
