"""The time and memory of reading a case, setting up its screening and solving all its d-UC-LPs, on one core.

python -m benchmarks.periods FILE...
"""

import argparse
import sys
from pathlib import Path

from benchmarks.fresh import measure
from benchmarks.reporting import RESULTS, Journal, case_name, show, table
from benchmarks.stopwatch import Record


def row(record: Record) -> dict[str, str]:
    phases = record["phases"]
    return {
        "Case": record["name"],
        "Periods": str(record["periods"]),
        "Read (s)": show(phases["read"], ",.2f"),
        "Screen (s)": show(phases["screen"], ",.2f"),
        "d-UC-LPs (s)": show(phases["dual"], ",.2f"),
        "Total (s)": show(record["seconds"], ",.2f"),
        "Peak memory (MB)": show(record["peak_mb"], ",.0f"),
        "Flow limits": show(record["limits"], ","),
        "Eliminated": show(record["eliminated"], ","),
        "Enforced": show(record["enforced"], ","),
        "Dual bound ($)": show(record["dual_bound"], ",.0f"),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="+", type=Path)
    parser.add_argument("--output", type=Path, default=RESULTS / "periods.json")
    arguments = parser.parse_args()
    journal, records = Journal(arguments.output, vars(arguments)), []
    for path in arguments.cases:
        records.append({"name": case_name(path)} | measure("benchmarks.one_dual", {"path": str(path.resolve())}))
        journal.write(runs=records)
    failed = [record for record in records if record["status"] != "optimal"]
    print(table(row(record) for record in records if record not in failed))
    print(*(f"{record['name']}: {record['error']}" for record in failed), sep="\n", file=sys.stderr)
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
