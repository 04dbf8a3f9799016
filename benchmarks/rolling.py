"""Real time over HTTP, and how the time of rolling windows grows with the days.

    python -m benchmarks.rolling --real-time LARGE_CASE --days CASE

It exits with 1 if it misses a target: an hour of five-minute real time in under 10 s from submit to result, and
28 days in at most 1.2 times as long for each day as 7. Both cases are hourly, and only their first day is used.
"""

import argparse
import gzip
import sys
import tempfile
import time
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from benchmarks.fresh import measure
from gridclear.case.spans import FINAL_LEVELS, Document, Spans
from gridclear.formats import read_case
from tests.service.harness import Server
from workers.settings import usable_cores

WEEK = 1.0, 1.01, 1.02, 1.0, 0.98, 0.92, 0.9
"""Each day's load, as a share of the case's. Every week is the same, so that one is as hard as four."""
FAST_MW, ERROR = 100, 0.02


def first_day(path: Path) -> Document:
    case = read_case(path)
    if case.step_h != 1 or case.periods < 24:
        sys.exit(f"{path} must have at least 24 hourly periods")
    day = Spans(case).cut(0, 24)
    for unit, most_mw in zip(day["thermal_units"].values(), case.thermal.max_mw.max(1), strict=True):
        unit["fast_start"] = bool(most_mw <= FAST_MW and unit.get("min_up_h", 0) <= 1)
    return day


def with_series(value: Any, change: Callable[[list[Any]], list[Any]]) -> Any:
    if isinstance(value, dict):
        return {key: with_series(item, change) for key, item in value.items()}
    if not isinstance(value, list):
        return value
    is_series = len(value) == 24 and not isinstance(value[0], dict | str)
    return change(value) if is_series else [with_series(item, change) for item in value]


def many_days(day: Document, days: int) -> Document:
    document, shares = with_series(day, lambda series: series * days), np.repeat(np.resize(WEEK, days), 24)
    for bus in document["buses"].values():
        if bus.get("load_mw"):
            bus["load_mw"] = (bus["load_mw"] * shares).round(3).tolist()
    return document | {"periods": 24 * days}


def real_time_hour(day: Document, hour: int) -> Document:
    """Load follows a line through the middles of the hours, with an error for the system and one for each bus."""
    document, rng = with_series(day, lambda series: [series[hour]] * 12), np.random.default_rng(hour)
    at, system = hour - 0.5 + (np.arange(12) + 0.5) / 12, 1 + ERROR * rng.normal(size=12).cumsum() / 12
    for name, bus in day["buses"].items():
        if bus.get("load_mw"):
            mw = np.interp(at, np.arange(24), np.broadcast_to(bus["load_mw"], 24))
            document["buses"][name]["load_mw"] = (mw * system * (1 + ERROR * rng.normal())).round(3).tolist()
    for unit in document["storage_units"].values():
        unit |= dict.fromkeys(FINAL_LEVELS)
    start = datetime.fromisoformat(day["start_time"]) + timedelta(hours=hour)
    return document | {"periods": 12, "step_minutes": 5, "start_time": start.isoformat()}


def real_time(day: Document, hours: list[int]) -> bool:
    """The first hour starts from the day-ahead schedule, and each that follows another from that one."""
    seconds, runs = [], dict[int, str]()
    with tempfile.TemporaryDirectory() as folder, Server(folder, threads=usable_cores()) as server:
        ahead = server.submit(orjson.dumps(day))
        while not server.status(ahead, wait=60)["finished_at"]:
            pass
        for hour in hours:
            body, after = orjson.dumps(real_time_hour(day, hour)), {"after": runs[hour - 1]} if hour - 1 in runs else {}
            started = time.perf_counter()
            runs[hour] = server.submit(body, day_ahead=ahead, **after)
            accepted, result = time.perf_counter(), server.result(runs[hour])
            seconds.append(time.perf_counter() - started)
            print(
                f"hour {hour}{', after the last' * bool(after)}: {seconds[-1]:.1f} s from submit to result; "
                f"accepted in {accepted - started:.1f} s, cleared in {result['timings']['total']:.1f} s; "
                f"{result['status']}, {result['summary']['violations']['count']} violations"
            )
    return max(seconds) < 10


def growth(day: Document, lengths: list[int], options: dict[str, float]) -> bool:
    per_day = []
    with tempfile.TemporaryDirectory() as folder:
        for days in lengths:
            (path := Path(folder) / "case.json.gz").write_bytes(gzip.compress(orjson.dumps(many_days(day, days)), 1))
            run = measure("benchmarks.one_rolling", {"path": str(path), "options": options})
            if "error" in run:
                sys.exit(f"{days} days: {run['status']}: {run['error']}")
            per_day.append(run["seconds"] / days)
            proven = sum(window["status"] == "optimal" for window in run["windows"])
            print(
                f"{days} days: {run['seconds']:.1f} s, {per_day[-1]:.2f} s a day, of which joining "
                f"{run['phases'].get('join', 0) / days:.2f} s; {proven} of {len(run['windows'])} windows proven; "
                f"{run['peak_mb']:.0f} MB"
            )
    print(f"time for each day: {per_day[-1] / per_day[0]:.2f} times that of the shortest run")
    return per_day[-1] <= 1.2 * per_day[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--real-time", type=Path, metavar="CASE")
    parser.add_argument("--hours", type=int, nargs="+", default=[7, 17, 18], choices=range(24), metavar="HOUR")
    parser.add_argument("--days", type=Path, metavar="CASE")
    parser.add_argument("--lengths", type=int, nargs="+", default=[7, 28], metavar="DAYS")
    parser.add_argument("--time-limit", type=float, default=60, help="for each window")
    arguments, met = parser.parse_args(), True
    if not arguments.real_time and not arguments.days:
        parser.error("give --real-time, --days or both")
    if arguments.real_time:
        met &= real_time(first_day(arguments.real_time), arguments.hours)
    if arguments.days:
        options = {"window_h": 36, "keep_h": 24, "time_limit": arguments.time_limit}
        met &= growth(first_day(arguments.days), arguments.lengths, options)
    print("targets met" if met else "a target was missed")
    sys.exit(0 if met else 1)


if __name__ == "__main__":
    main()
