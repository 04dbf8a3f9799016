"""The tables of `benchmarks.speed`. A case has a `name`, a `best_known` cost and its `runs` by name."""

import math
from collections.abc import Iterator
from statistics import geometric_mean

from benchmarks.reporting import show, table
from benchmarks.stopwatch import Record

STOPPED = "optimal", "feasible", "time_limit", "killed"
"""The ways in which a baseline may end. Any other is a failure, which earns no speed-up."""


def finished(run: Record) -> bool:
    return run["status"] == "optimal" and run["seconds"] <= (run["cap_s"] or math.inf)


def counted_s(run: Record) -> float:
    return min(run["seconds"], run["cap_s"] or math.inf)


def baseline(case: Record, kind: str) -> Record | None:
    """The faster run of a kind, or of those that did not finish, the one with the better gap."""
    runs = [run for name, run in case["runs"].items() if name.startswith(kind) and run["status"] in STOPPED]
    return min(runs, key=lambda run: (0, run["seconds"]) if finished(run) else (1, _gap(run)), default=None)


def _gap(run: Record) -> float:
    return math.inf if run.get("gap") is None else run["gap"]


def speed_up(case: Record, kind: str) -> float | None:
    """None unless we proved the gap ourselves."""
    ours, other = case["runs"]["auto"], baseline(case, kind)
    return counted_s(other) / ours["seconds"] if other and finished(ours) else None


def mean_speed_up(cases: list[Record]) -> float | None:
    ratios = [ratio for case in cases if (ratio := speed_up(case, "full"))]
    return geometric_mean(ratios) if ratios else None


def faults(case: Record) -> Iterator[str]:
    ours = {name: run for name, run in case["runs"].items() if name != "egret"}
    costs = [run["total_cost"] for run in ours.values() if "total_cost" in run]
    least = min([*costs, math.inf if case["best_known"] is None else case["best_known"]])
    for name, run in case["runs"].items():
        place, bound = f"{case['name']}, {name}", run.get("lower_bound")
        if run["status"] not in STOPPED or (name == "auto" and "total_cost" not in run):
            yield f"{place}: {run['status']}: {run.get('error', '')}"
        if run.get("accepted") is False:
            yield f"{place}: the referee rejects the result: {run['verdict']}"
        if name in ours and bound is not None and bound > least + 1e-6 * abs(least) + 0.01:
            yield f"{place}: the bound {bound:,.2f} exceeds the known cost {least:,.2f}"


def _outcome(case: Record) -> dict[str, str]:
    ours, known = case["runs"]["auto"], case["best_known"]
    row = {"Case": case["name"], "Status": ours["status"], "Cost ($)": show(ours.get("total_cost"), ",.0f")}
    row |= {"Gap": show(ours.get("gap"), ".3%"), "Time (s)": show(ours["seconds"], ",.2f")}
    if known and "total_cost" in ours:
        row["Above best known"] = show((ours["total_cost"] - known) / abs(known), "+z.3%")
    if "accepted" in ours:
        row["Referee"] = "accepts" if ours["accepted"] else "REJECTS"
    return row


def _against_caps(case: Record) -> dict[str, str]:
    row = _outcome(case)
    for kind, title in (("full", "full"), ("egret", "Egret")):
        if other := baseline(case, kind):
            mark, ratio = "" if finished(other) else "> ", speed_up(case, kind)
            row[f"{title} (s)"] = mark + show(counted_s(other))
            row[f"{title}'s gap"] = show(other.get("gap"), ".3%")
            row[f"Speed-up over {title}"] = (mark if ratio else "") + show(ratio)
    return row


def _in_equal_time(case: Record) -> dict[str, str]:
    row, ours = _outcome(case), case["runs"]["auto"]
    if other := baseline(case, "full"):
        row["full's cost ($)"], row["full's gap"] = show(other.get("total_cost"), ",.0f"), show(other.get("gap"), ".3%")
        row["full (s)"] = show(other["seconds"])
        row["Cost no worse"] = "yes" if ours["total_cost"] <= other.get("total_cost", math.inf) + 0.01 else "no"
        row["Gap no worse"] = "yes" if _gap(ours) <= _gap(other) + 1e-9 else "no"
    return row


def _phases(case: Record) -> dict[str, str]:
    ours, full = case["runs"]["auto"], baseline(case, "full")
    row = {"Case": case["name"]} | {name.capitalize(): show(s, ",.2f") for name, s in ours.get("phases", {}).items()}
    if "phases" in ours:
        row["First schedule at"] = show(ours["first_schedule_s"], ",.2f")
        row["Pricing adds"] = show(ours["phases"]["price"] / (ours["seconds"] - ours["phases"]["price"]), ".0%")
    row["Peak memory (MB)"] = show(ours["peak_mb"], ",.0f")
    return row | ({"full's (MB)": show(full["peak_mb"], ",.0f")} if full else {})


def report(cases: list[Record], equal_time: bool) -> str:
    parts = [table(map(_in_equal_time if equal_time else _against_caps, cases))]
    if not equal_time and (mean := mean_speed_up(cases)):
        counted = sum(speed_up(case, "full") is not None for case in cases)
        parts.append(
            f"Geometric mean speed-up over full: {mean:.1f}, on the {counted} of {len(cases)} cases that auto proved."
            ' ">" marks a baseline that had not finished at its cap.\n'
        )
    return "\n".join([*parts, "Seconds by phase; Price includes the settlement:\n", table(map(_phases, cases))])
