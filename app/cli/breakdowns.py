"""The parts of a summary that only some results have."""

import math
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any

from app.cli.terminal import Terminal, money, percent

Result = Mapping[str, Any]

_MOST_ROWS = 8


def show_table(
    terminal: Terminal,
    title: str,
    header: Sequence[str],
    rows: Sequence[Sequence[object]],
    total: int = 0,
    left: int = 1,
) -> None:
    """The first few of `rows`, or of `total` such rows, with `left` columns of text and then numbers."""
    if not rows:
        return
    shown, total = rows[:_MOST_ROWS], max(total, len(rows))
    terminal.heading(title + (f", {len(shown)} of {total:,}" if total > len(shown) else ""))
    terminal.table(shown, "<" * left + ">" * (len(header) - left), header)


def show_breakdowns(terminal: Terminal, result: Result) -> None:
    summary = result["summary"]
    fuels = sorted(summary.get("output_mwh_by_fuel", {}).items(), key=lambda entry: -abs(entry[1]))
    rows: list[tuple[str, ...]] = [(fuel, _whole(mwh)) for fuel, mwh in fuels]
    show_table(terminal, "Output by fuel", ("Fuel", "MWh"), rows, len(result.get("fuels", ())))
    zones = sorted(summary.get("zones", {}).items(), key=lambda entry: -entry[1]["load_mwh"])
    rows = [(name, _whole(z["load_mwh"]), _whole(z["output_mwh"]), money(z["lmp_mean"])) for name, z in zones]
    header = ("Zone", "Load, MWh", "Output, MWh", "Mean, $/MWh")
    show_table(terminal, "Zones", header, rows, len(result.get("zones", ())))
    hubs = result.get("hubs", {}).items()
    rows = [(name, *(money(of(hub["lmp"])) for of in (min, fmean, max))) for name, hub in hubs]
    show_table(terminal, "Hub prices, $/MWh", ("Hub", "Lowest", "Mean", "Highest"), rows)


def show_windows(terminal: Terminal, result: Result) -> None:
    """If there are too many to show, those with the widest gaps."""
    windows = list(enumerate(result.get("windows") or (), start=1))
    widest = sorted(windows, key=lambda entry: -(math.inf if entry[1]["gap"] is None else entry[1]["gap"]))
    rows = [
        (number, f"{w['first_period']} to {w['last_period']}", w["status"], percent(w["gap"]), f"{w['seconds']:.1f}")
        for number, w in sorted(widest[:_MOST_ROWS])
    ]
    title = "Windows with the widest gaps" if len(windows) > _MOST_ROWS else "Windows"
    show_table(terminal, title, ("Window", "Periods kept", "Status", "Gap", "Seconds"), rows, len(windows), left=3)


def show_general_constraints(terminal: Terminal, result: Result) -> None:
    """Each one that binds, where it is dearest."""
    binding = [(name, entry) for name, entry in result.get("constraints", {}).items() if any(entry["shadow_price"])]
    rows = []
    for name, entry in sorted(binding, key=lambda found: -max(found[1]["shadow_price"])):
        prices, over = entry["shadow_price"], entry["over"]
        at = prices.index(max(prices))
        value = f"{entry['value'][at]:,.1f} {'MW' if over == 'period' else 'MWh'}"
        binds = f"{sum(price > 0 for price in prices):,} of {len(prices):,}"
        rows.append((name, over if over == "horizon" else f"{over} {at}", binds, value, money(prices[at])))
    header = ("Constraint", "Dearest in", "Binds in", "Value", "$/MWh")
    show_table(terminal, "Binding general constraints", header, rows, left=2)


def _whole(mwh: float) -> str:
    return f"{round(mwh):,}"
