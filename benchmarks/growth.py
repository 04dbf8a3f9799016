"""How the time and memory of a clearing grow with the size of a generated case.

    python -m benchmarks.growth [--units 500 --buses 1000 --periods 24]

Ten times the units and buses, and four times the periods, may each cost at most twice that factor. Memory is
counted above that of the loaded, idle process. It exits with 1 if a target is missed or a gap is not proven.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

from benchmarks.fresh import measure
from benchmarks.reporting import RESULTS, Journal, cores, show, table
from benchmarks.stopwatch import Record
from gridclear.examples import generate


def run(size: dict[str, int], arguments: argparse.Namespace) -> Record:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "case.json")
        path.write_text(json.dumps(generate(arguments.seed, **size)))
        options = {"threads": arguments.threads, "time_limit": arguments.time_limit}
        record = measure("benchmarks.one_clearing", {"path": str(path), "options": options}, 2 * arguments.time_limit)
    return size | record | {"working_mb": record["peak_mb"] - record.get("idle_mb", 0)}


def compare(record: Record, base: Record, factor: int) -> Record:
    ratios = {
        "time_ratio": record["seconds"] / base["seconds"],
        "memory_ratio": record["working_mb"] / max(base["working_mb"], 1),
    }
    return ratios | {"allowed": 2 * factor, "met": max(ratios.values()) <= 2 * factor and record["status"] == "optimal"}


def row(record: Record) -> dict[str, str]:
    return {name.capitalize(): show(record[name], ",") for name in ("units", "buses", "periods")} | {
        "Status": record["status"],
        "Gap": show(record.get("gap"), ".3%"),
        "Time (s)": show(record["seconds"], ",.2f"),
        "Peak memory (MB)": show(record["peak_mb"], ",.0f"),
        "Above idle (MB)": show(record["working_mb"], ",.0f"),
        "Time ×": show(record.get("time_ratio")),
        "Memory ×": show(record.get("memory_ratio")),
        "Allowed ×": show(record.get("allowed"), "d"),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name, default in {"units": 500, "buses": 1000, "periods": 24, "seed": 0, "threads": cores()}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--time-limit", type=float, default=600)
    parser.add_argument("--output", type=Path, default=RESULTS / "growth.json")
    arguments = parser.parse_args()
    journal = Journal(arguments.output, vars(arguments))
    size = {name: getattr(arguments, name) for name in ("units", "buses", "periods")}
    records = [run(size, arguments)]
    for factor, grown in ((10, ("units", "buses")), (4, ("periods",))):
        record = run(size | {name: factor * size[name] for name in grown}, arguments)
        records.append(record | compare(record, records[0], factor))
        journal.write(runs=records)
    print(table(map(row, records)))
    print(*(record["error"] for record in records if "error" in record), sep="\n", file=sys.stderr)
    return int(records[0]["status"] != "optimal" or not all(record["met"] for record in records[1:]))


if __name__ == "__main__":
    sys.exit(main())
