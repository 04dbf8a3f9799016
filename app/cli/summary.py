"""A result in a screenful, with whatever was shed, spilled, overloaded or short at the top."""

from collections.abc import Mapping
from typing import Any

from app.cli.breakdowns import show_breakdowns, show_general_constraints, show_windows
from app.cli.paths import STREAM, check_writable, refuse, write_json
from app.cli.terminal import Terminal, counted, money, percent
from gridclear.result_tables import ELEMENT_TABLES, RESOURCE_TABLES, parts_shown

_VIOLATIONS = {
    "shed": "Load shed",
    "spill": "Spill",
    "overload": "Overload",
    "shortfall": "Reserve shortfall",
    "constraint": "Beyond general constraints",
}
TOTALS = {
    "load_payment": "Buyers pay",
    "generator_revenue": "Sellers receive",
    "congestion_rent": "Congestion rent",
    "loss_surplus": "Loss surplus",
    "reserve_payment": "Reserves",
    "make_whole": "Make-whole",
}
_LIMITED = {"line": "line", "interface": "interface", "hvdc_link": "HVDC link"}
_MOST_CONSTRAINTS = 5
_MOST_WARNINGS = 8
_IDLE_MW = 1e-4


def check_destination(output: str | None, *inputs: str | None) -> None:
    if output and output.lower().endswith((".xlsx", ".csv", ".zip")):
        raise refuse(output, "a result is JSON; `gridclear export` turns that into tables or a workbook")
    if output:
        check_writable(output, *inputs)


def deliver(result: Mapping[str, Any], output: str | None, *, quiet: bool) -> None:
    """Write the result, then show its summary wherever the result is not."""
    if output:
        write_json(output, result)
    if not quiet:
        terminal = Terminal(stderr=output in (STREAM, "/dev/stdout"))
        show_summary(terminal, result)
        if output != STREAM:
            terminal.heading(f"Wrote {output}." if output else "To keep the whole result, add -o result.json.", "dim")


def show_summary(terminal: Terminal, result: Mapping[str, Any]) -> None:
    summary = result["summary"]
    _show_violations(terminal, summary["violations"])
    verdict = "optimal" if result["status"] == "optimal" else "feasible, but not proven within the requested gap"
    if len(windows := result.get("windows") or ()) > 1:
        proven = sum(window["status"] == "optimal" for window in windows)
        verdict = f"feasible, with {proven:,} of {len(windows):,} windows proven within the requested gap"
    terminal.heading(f"{result['name'] or 'Result'}: {verdict}")
    terminal.table(_headline(result), "<<")
    show_windows(terminal, result)
    terminal.heading("Settlement, $")
    terminal.table(_totals(result["settlement"]["totals"]), "<>")
    _show_markets(terminal, result.get("two_settlement"))
    show_breakdowns(terminal, result)
    _show_constraints(terminal, result["binding_constraints"])
    show_general_constraints(terminal, result)
    if result["warnings"]:
        terminal.heading("Warnings")
        terminal.items(result["warnings"], "yellow", _MOST_WARNINGS, " in the result's `warnings`")


def _totals(totals: Mapping[str, float]) -> list[tuple[str, str]]:
    rows = []
    for key, label in TOTALS.items():
        if key == "loss_surplus" and not totals.get(key):
            continue
        rows.append((label, money(totals[key])))
        rows += [(f"  {part.replace('_', ' ')}", money(amount)) for part, amount in parts_shown(totals, key).items()]
    return rows


def _show_markets(terminal: Terminal, markets: Mapping[str, Mapping[str, float]] | None) -> None:
    if not markets:
        return
    both = markets["day_ahead"], markets["real_time"]
    shown = [key for key in TOTALS if key in both[0] and (key != "loss_surplus" or any(m[key] for m in both))]
    terminal.heading("By market, $")
    rows = [(TOTALS[key], *(money(market[key]) for market in both)) for key in shown]
    terminal.table(rows, "<>>", ("", "Day-ahead", "Real-time deviations"))


def _other_resources(result: Mapping[str, Any]) -> list[tuple[str, str]]:
    rows = []
    for table in RESOURCE_TABLES:
        if table != "thermal_units" and (elements := result.get(table)):
            power = [field for field in ELEMENT_TABLES[table].series if field.endswith("_mw")]
            used = sum(
                any(abs(mw) > _IDLE_MW for field in power for mw in e.get(field) or ()) for e in elements.values()
            )
            verb = "run" if table.endswith("units") else "clear"
            rows.append((table.replace("_", " ").capitalize(), f"{used:,} of {len(elements):,} {verb}"))
    return rows


def _show_violations(terminal: Terminal, violations: Mapping[str, Any]) -> None:
    if not violations["count"]:
        terminal.heading("No load shed, spill, overload or reserve shortfall.", "green")
        return
    terminal.heading("The schedule pays penalties", "bold red")
    amounts = {label: violations.get(f"{kind}_mwh") for kind, label in _VIOLATIONS.items()}
    terminal.items([f"{label}: {_amount(mwh)} MWh" for label, mwh in amounts.items() if mwh], "red")
    largest = violations["largest"]
    terminal.line(f"  The largest, of {violations['count']:,}:", "dim")
    terminal.table(
        [(v["kind"], v["element"], f"period {v['period']}", f"{_amount(v['mw'])} MW") for v in largest], "<<<>"
    )


def _amount(value: float) -> str:
    return f"{value:,.2f}" if value >= 0.01 else f"{value:.1g}"


def _headline(result: Mapping[str, Any]) -> list[tuple[str, str]]:
    summary = result["summary"]
    proof = f"{money(result['lower_bound'])} $, gap {percent(result['gap'])}"
    low, mean, high = (money(summary[f"lmp_{which}"]) for which in ("min", "mean", "max"))
    units = f"{summary['units_committed']:,} of {summary['thermal_units']:,} run, {counted(summary['starts'], 'start')}"
    rows = [
        ("Total cost", f"{money(result['total_cost'])} $"),
        ("Lower bound", "none proven" if result["lower_bound"] is None else proof),
        ("Horizon", f"{counted(result['periods'], 'period')} of {result['step_minutes']:g} min"),
        ("Load", f"{summary['load_mwh']:,.0f} MWh, peak {summary['peak_load_mw']:,.0f} MW"),
        *([("Losses", f"{summary['loss_mwh']:,.1f} MWh")] if summary.get("loss_mwh") else []),
        ("Thermal units", units),
        *_other_resources(result),
        ("Prices", f"{low} to {high} $/MWh, load-weighted mean {mean}"),
    ]
    if "total" in result["timings"]:
        rows.append(("Time", f"{result['timings']['total']:.1f} s, method {result['options']['method']}"))
    return rows


def _show_constraints(terminal: Terminal, constraints: list[dict[str, Any]]) -> None:
    if not constraints:
        return
    dearest = sorted(constraints, key=lambda entry: -entry["shadow_price"])[:_MOST_CONSTRAINTS]
    shown = f", the {len(dearest)} dearest of {len(constraints):,}" if len(constraints) > len(dearest) else ""
    terminal.heading(f"Binding constraints{shown}")
    rows = [(*place(c), c["period"], f"{c['limit_mw']:,.1f}", money(c["shadow_price"])) for c in dearest]
    terminal.table(rows, "<<>>>", ("Limit on", "Contingency", "Period", "Limit, MW", "$/MWh"))


def place(constraint: Mapping[str, Any]) -> tuple[str, str]:
    """What a binding constraint limits, and after which contingency."""
    name = next(f"{word} {constraint[key]}" for key, word in _LIMITED.items() if constraint.get(key) is not None)
    return name, "base case" if constraint["contingency"] is None else constraint["contingency"]
