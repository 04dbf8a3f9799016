"""Two `gridclear worker` processes share the periods of a case, and the size from which that pays.

    python -m benchmarks.sharing CASE [--threshold CASE ...]

CASE is cleared by one worker, by two, by two of which the helper is killed, and by two of which the
clearing's own is killed; it exits with 1 unless the dual bounds are equal. Each case after --threshold
is timed alone and shared. Clearings are stopped early, since only the d-UC-LP phase is shared.
"""

import argparse
import contextlib
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

from gridclear import read_case
from tests.service.harness import GRIDCLEAR, Server, Worker, until
from workers.sharing import case_size


@contextlib.contextmanager
def _workers(server: Server, count: int, folder: Path) -> Iterator[list[Worker]]:
    with contextlib.ExitStack() as stack:
        command = [*GRIDCLEAR, "worker", "--redis-url", server.redis_url]
        logs = (folder / f"worker-{number}-of-{count}.log" for number in range(count))
        yield [stack.enter_context(Worker(log, command, share_min_size=0, lease_s=5)) for log in logs]


def _dual_phase_seconds(server: Server, clearing_id: str) -> float:
    """Wait for the d-UC-LP phase to end, and give its length in the attempt that completed it."""
    starts: dict[int, datetime] = {}
    for event in server.events(clearing_id):
        if event["event"] != "progress":
            continue
        at = datetime.fromisoformat(event["at"])
        if event["progress"]["phase"] == "dual":
            starts.setdefault(event["attempt"], at)
        elif event["attempt"] in starts:
            return (at - starts[event["attempt"]]).total_seconds()
    raise SystemExit(f"the clearing had no d-UC-LP phase: {server.status(clearing_id)}")


def _helper(server: Server, workers: list[Worker], clearing_id: str) -> Worker | None:
    helper = next((worker for worker in workers if worker.logs("took a batch", clearing_id=clearing_id)), None)
    if helper is None and server.status(clearing_id)["finished_at"]:
        raise SystemExit("the case is too small: it was solved before the second worker had read it")
    return helper


def _clear(server: Server, workers: list[Worker], body: bytes, kill: str | None = None) -> dict[str, Any]:
    clearing_id = server.submit(body)
    server.http.post(f"/v1/clearings/{clearing_id}/finish")
    if kill:
        helper = until(lambda: _helper(server, workers, clearing_id))
        victim = helper if kill == "helper" else next(worker for worker in workers if worker is not helper)
        victim.kill()
    seconds = _dual_phase_seconds(server, clearing_id)
    bound = server.result(clearing_id)["reduction"]["dual_bound"]
    if kill:
        victim.start()
    return {**server.status(clearing_id), "seconds": seconds, "dual_bound": bound}


def _time_dual_phase(server: Server, case: Path, repeats: int) -> float:
    seconds = []
    for _ in range(repeats):
        clearing_id = server.submit(case.read_bytes())
        seconds.append(_dual_phase_seconds(server, clearing_id))
        server.http.post(f"/v1/clearings/{clearing_id}/cancel")
        time.sleep(1)  # for the workers to end their horses
    return statistics.median(seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("case", type=Path)
    parser.add_argument("--threshold", type=Path, nargs="+", default=[], metavar="CASE")
    parser.add_argument("--repeats", type=int, default=3, help="of each threshold timing, whose median is shown")
    arguments = parser.parse_args()
    body, runs = arguments.case.read_bytes(), {}
    with tempfile.TemporaryDirectory() as folder, Server(folder, workers=0, lease_s=5) as server:
        with _workers(server, 1, Path(folder)) as workers:
            runs["one worker"] = _clear(server, workers, body)
            alone = [_time_dual_phase(server, case, arguments.repeats) for case in arguments.threshold]
        with _workers(server, 2, Path(folder)) as workers:
            runs["two workers"] = _clear(server, workers, body)
            shared = [_time_dual_phase(server, case, arguments.repeats) for case in arguments.threshold]
            runs["helper killed"] = _clear(server, workers, body, kill="helper")
            runs["leader killed"] = _clear(server, workers, body, kill="leader")
    print(f"{arguments.case.name:<28}{'d-UC-LP s':>10}{'shared batches':>16}{'attempts':>10}  dual bound")
    for name, run in runs.items():
        print(f"{name:<28}{run['seconds']:>10.1f}{run['shared_batches']:>16}{run['attempts']:>10}  {run['dual_bound']}")
    if arguments.threshold:
        print(f"\n{'case':<28}{'size':>10}{'alone s':>10}{'shared s':>10}{'ratio':>8}")
    for case, one, two in zip(arguments.threshold, alone, shared, strict=True):
        print(f"{case.name:<28}{case_size(read_case(case)):>10}{one:>10.2f}{two:>10.2f}{one / two:>8.2f}")
    same = len({run["dual_bound"] for run in runs.values()}) == 1
    print("the dual bounds are equal" if same else "the dual bounds differ")
    sys.exit(0 if same and runs["two workers"]["shared_batches"] else 1)


if __name__ == "__main__":
    main()
