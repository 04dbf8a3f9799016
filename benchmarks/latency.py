"""How quickly the API answers while a large case is submitted, solved and fetched; and two other short waits.

    python -m benchmarks.latency LARGE_CASE [--time-limit 600]

It exits with 1 if it misses a target: polls under 50 ms at p99, a tiny case in under 1 s, cancel within 2 s.
"""

import argparse
import gzip
import sys
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import numpy as np
import psutil

from tests.service.cases import ENDLESS, endless, solving, tiny
from tests.service.harness import Server, alive, until
from workers.settings import usable_cores

_POLL_PAUSE_S = 0.01


def tiny_round_trips(server: Server, count: int = 20) -> list[float]:
    """Seconds from the start of the submit to the parsed result. The first is the server's first clearing."""
    seconds = []
    for _ in range(count):
        started = time.perf_counter()
        server.result(server.submit(tiny()))
        seconds.append(time.perf_counter() - started)
    return seconds


def cancel_seconds(server: Server, solver: str) -> float:
    """From the request to the end of the horse and its solvers."""
    clearing_id = server.submit(endless(), **ENDLESS, solver=solver)
    solving(server, clearing_id)
    horse = psutil.Process(server.logs("started the clearing", clearing_id=clearing_id)[0]["horse_pid"])
    processes = [horse, *until(horse.children)]
    started = time.perf_counter()
    server.http.post(f"/v1/clearings/{clearing_id}/cancel")
    until(lambda: not any(map(alive, processes)))
    return time.perf_counter() - started


def polls_during(server: Server, body: bytes, time_limit: float) -> dict[str, list[float]]:
    """The seconds that each status poll took, by what was being done with the large case."""
    stage, polled = "submitting", server.wait(server.submit(tiny()))["id"]

    def large_clearing() -> None:
        nonlocal stage, polled
        started = time.perf_counter()
        polled = server.submit(body, time_limit=time_limit)
        stage, accepted = "solving", time.perf_counter()
        while not (clearing := server.status(polled, wait=60))["finished_at"]:
            pass
        stage, solved = "fetching", time.perf_counter()
        with server.http.stream("GET", f"/v1/clearings/{polled}/result") as response:
            size = sum(map(len, response.raise_for_status().iter_bytes()))
        print(
            f"large case: {len(body) / 1e6:.0f} MB accepted in {accepted - started:.1f} s, {clearing['status']} "
            f"after {solved - accepted:.0f} s, {size / 1e6:.0f} MB fetched in {time.perf_counter() - solved:.1f} s"
        )

    seconds = defaultdict(list)
    with ThreadPoolExecutor(1) as pool, httpx.Client(base_url=server.url, trust_env=False, timeout=60) as poller:
        large = pool.submit(large_clearing)
        while not large.done():
            during, started = stage, time.perf_counter()
            poller.get(f"/v1/clearings/{polled}").raise_for_status()
            seconds[during].append(time.perf_counter() - started)
            time.sleep(_POLL_PAUSE_S)
        large.result()
    return {**seconds, "all": [each for stage in seconds.values() for each in stage]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("case", type=Path, help="it is sent unzipped")
    parser.add_argument("--time-limit", type=float, default=600)
    arguments = parser.parse_args()
    body = arguments.case.read_bytes()
    body = gzip.decompress(body) if body.startswith(b"\x1f\x8b") else body
    with tempfile.TemporaryDirectory() as folder, Server(folder, threads=usable_cores()) as server:
        trips = tiny_round_trips(server)
        first, median, worst = trips[0], np.median(trips), max(trips)
        print(f"tiny case, submit to result: first {first:.2f} s, median {median:.2f} s, worst {worst:.2f} s")
        cancels = {solver: cancel_seconds(server, solver) for solver in ("cbc", "highs")}
        print("cancel to a free core: " + ", ".join(f"in {solver} {s:.2f} s" for solver, s in cancels.items()))
        polls = polls_during(server, body, arguments.time_limit)
    print(f"{'status polls':<14}{'count':>7}{'median ms':>11}{'p99 ms':>9}{'worst ms':>10}")
    for stage, seconds in polls.items():
        median, p99, worst = 1000 * np.percentile(seconds, [50, 99, 100])
        print(f"{stage:<14}{len(seconds):>7}{median:>11.1f}{p99:>9.1f}{worst:>10.1f}")
    met = np.percentile(polls["all"], 99) < 0.05 and max(trips) < 1 and max(cancels.values()) < 2
    print("targets met" if met else "a target was missed")
    sys.exit(0 if met else 1)


if __name__ == "__main__":
    main()
