"""`compare`: what changed from one result to another."""

import os
import re
from argparse import Namespace
from collections.abc import Mapping, Sequence
from typing import Any

from app.cli.paths import STREAM, refuse, write_json
from app.cli.result_file import read_json
from app.cli.summary import TOTALS
from app.cli.terminal import Terminal, percent
from gridclear.errors import InputError, Problem

Entry = Mapping[str, Any]

_ID = re.compile(r"[0-9a-f]{32}")
_MOST_ROWS = 15
_SIDES = ("A", "B", "Change")


def compare(arguments: Namespace) -> None:
    names = {"a": arguments.a, "b": arguments.b}
    are_ids = [bool(_ID.fullmatch(name)) and (arguments.url or not os.path.exists(name)) for name in names.values()]
    if not all(are_ids) and (any(are_ids) or arguments.url):
        raise refuse("compare", "takes two result files, or the ids of two clearings; --url goes only with ids")
    comparison = _of_clearings(names, arguments.url) if all(are_ids) else _of_files(names)
    if arguments.json:
        write_json(STREAM, comparison, indent=True)
    else:
        _show(Terminal(), comparison, names)


def _of_clearings(ids: Mapping[str, str], url: str | None) -> Entry:
    from gridclear.client import Client

    with Client(url) as client:
        return client.compare(ids["a"], ids["b"])


def _of_files(names: Mapping[str, str]) -> Entry:
    from gridclear import comparison

    a, b = map(read_json, names.values())
    try:
        return comparison.compare(a, b)
    except InputError as error:
        raise InputError(Problem(names.get(p.element, p.element), p.field, p.cause) for p in error.problems) from None


def _show(terminal: Terminal, comparison: Entry, names: Mapping[str, str]) -> None:
    for side, name in names.items():
        result = comparison[side]
        gap = "no bound proven" if result["gap"] is None else f"gap {percent(result['gap'])}"
        terminal.line(f"{side.upper()}: {name}, {result['status']}, {gap}")
    terminal.heading(comparison["message"])
    terminal.items(comparison["warnings"], "yellow")
    payments = comparison["payments"]
    rows = [("Total cost", *_sides(comparison["total_cost"]))]
    rows += [(label, *_sides(payments[key])) for key, label in TOTALS.items() if key in payments]
    _table(terminal, "Cost and payments, $", ("", *_SIDES), rows)
    prices = comparison["prices"]
    if len(prices) > _MOST_ROWS:
        prices = [prices[0], *sorted(prices[1:], key=lambda price: -abs(price["change"] or 0))]
    rows = [(f"{p['kind']} {p['id']}".strip(), *_sides(p), _signed(p["largest_change"], 2)) for p in prices]
    _table(terminal, "Mean prices, $/MWh", ("", *_SIDES, "Largest at one time"), rows)
    for title, amounts in (("Energy, MWh", comparison["energy_mwh"]), ("Output by fuel, MWh", comparison["fuels"])):
        _table(terminal, title, ("", *_SIDES), [(name, *_sides(entry, 1)) for name, entry in amounts.items()])
    rows = [(_name(u), *_sides(u, 1), f"{u['moved_mwh']:,.1f}", _hours(u["on_h"])) for u in comparison["units"]]
    _table(terminal, "Units that moved most, MWh", ("", *_SIDES, "Moved", "Hours on"), rows)
    rows = [(_name(c), *_sides(c), _hours(c["binding_h"])) for c in comparison["constraints"]]
    _table(terminal, "Constraints that moved most, mean shadow price in $/MWh", ("", *_SIDES, "Hours binding"), rows)


def _table(terminal: Terminal, title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    if rows:
        terminal.heading(title + (f", {_MOST_ROWS} of {len(rows):,}" if len(rows) > _MOST_ROWS else ""))
        terminal.table(rows[:_MOST_ROWS], "<" + ">" * (len(header) - 1), header)


def _name(entry: Entry) -> str:
    return f"{entry['table']}.{entry['id']}"


def _sides(entry: Entry, digits: int = 2) -> tuple[str, ...]:
    a, b = (_signed(entry[side], digits).removeprefix("+") for side in "ab")
    return a, b, _signed(entry["change"], digits)


def _signed(value: float | None, digits: int) -> str:
    if value is None:
        return "-"
    return f"{value:+,.{digits}f}" if round(value, digits) else f"{0:.{digits}f}"


def _hours(entry: Entry | None) -> str:
    return "" if entry is None else f"{round(entry['a'], 2):g} to {round(entry['b'], 2):g}"
