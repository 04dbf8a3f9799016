"""How a case and a result show in a notebook: a short summary, whatever their size."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

from gridclear.case.arrays import Case
from gridclear.case.findings import printable
from gridclear.case.schema import TABLES

_MOST = 8  # of warnings, fuels and zones

Row = tuple[str, str]


def case_text(case: Case) -> str:
    sizes = {"periods": case.periods, "buses": len(case.buses.ids), "lines": len(case.lines.ids)}
    sizes |= {"thermal_units": len(case.thermal.ids), "warnings": len(case.warnings)}
    return f"Case(name={printable(case.name)!r}, {', '.join(f'{key}={size}' for key, size in sizes.items())})"


def case_html(case: Case) -> str:
    document, load = case.document(), case.buses.load_mw.sum(axis=0)
    rows = [
        _horizon(case.periods, 60 * case.step_h, case.start_time.isoformat() if case.start_time else None),
        ("Load", f"{load.sum() * case.step_h:,.0f} MWh, with a peak of {load.max():,.0f} MW"),
        *((table, f"{len(document[table]):,}") for table in TABLES if document.get(table)),
        *_listed("Fuels", dict.fromkeys(fuel for fuels in case.labels.fuel.values() for fuel in fuels if fuel)),
        *_listed("Zones", dict.fromkeys(filter(None, case.labels.zone))),
        *([("Line losses", "on")] if case.losses else []),
    ]
    return _html("Case", case.name, rows, case.warnings)


def result_html(result: Mapping[str, Any]) -> str:
    summary, gap, times = result["summary"], result["gap"], result["timestamps"]
    violations = [(key.removesuffix("_mwh"), mwh) for key, mwh in summary["violations"].items() if "_mwh" in key]
    prices = (f"{summary[f'lmp_{key}']:,.2f}" for key in ("mean", "min", "max"))
    rows = [
        ("Status", f"{result['status']}, with {'no proven gap' if gap is None else f'a gap of {100 * gap:.3g} %'}"),
        ("Total cost, $", f"{result['total_cost']:,.2f}"),
        *_listed("Violations, MWh", (f"{kind} {mwh:,.2f}" for kind, mwh in violations if mwh)),
        _horizon(result["periods"], result["step_minutes"], times and times[0]),
        ("Load", f"{summary['load_mwh']:,.0f} MWh, with a peak of {summary['peak_load_mw']:,.0f} MW"),
        ("Price, $/MWh", "{} on average, from {} to {}".format(*prices)),
        *_listed("Price by zone", (f"{key} {zone['lmp_mean']:,.2f}" for key, zone in summary.get("zones", {}).items())),
        *_listed("Output, MWh", (f"{key} {mwh:,.0f}" for key, mwh in summary.get("output_mwh_by_fuel", {}).items())),
        ("Thermal units that run", f"{summary['units_committed']:,} of {summary['thermal_units']:,}"),
        ("Binding flow limits", f"{summary['binding_constraints']:,}"),
        ("Load payment, $", f"{summary['load_payment']:,.2f}"),
        ("Generator revenue, $", f"{summary['generator_revenue']:,.2f}"),
        ("Congestion rent, $", f"{summary['congestion_rent']:,.2f}"),
    ]
    return _html("Result", result["name"], rows, result["warnings"])


def _horizon(periods: int, step_minutes: float, start: str | None) -> Row:
    return "Periods", f"{periods:,} of {step_minutes:g} min" + (f", from {start}" if start else "")


def _listed(label: str, items: Iterable[str]) -> list[Row]:
    return [(label, "; ".join(shown))] if (shown := _first(list(items))) else []


def _first(items: Sequence[str]) -> list[str]:
    return [*items[:_MOST], *([f"and {len(items) - _MOST} more"] if len(items) > _MOST else [])]


def _html(kind: str, name: str, rows: Iterable[Row], warnings: Sequence[str]) -> str:
    left = ' style="text-align: left"'
    title = f"{kind}: {printable(name)}" if name else kind
    cells = "".join(f"<tr><th{left}>{escape(label)}</th><td{left}>{escape(text)}</td></tr>" for label, text in rows)
    items = "".join(f"<li>{escape(printable(text, 1000))}</li>" for text in _first(warnings))
    notes = f"<p><b>Warnings</b></p><ul>{items}</ul>" if items else ""
    # Without these classes, a notebook sets the text between two dollar signs as a formula.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b></p><table>{cells}</table>{notes}</div>'
    )
