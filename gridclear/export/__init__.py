"""A result as flat tables, for spreadsheets and data frames."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from itertools import repeat
from typing import Any

import numpy as np

from gridclear.case.times import day_of_period
from gridclear.errors import InputError, Problem
from gridclear.formats.tables.frame import nearest
from gridclear.formats.tables.saving import Table, Value, to_csv, to_workbook
from gridclear.result_schema import BindingConstraint, MarketTotals, Window
from gridclear.result_tables import ACCOUNT_MODELS, ELEMENT_TABLES

__all__ = ["TABLES", "table", "table_csv", "workbook"]

Document = Mapping[str, Any]

_WHERE_PRESENT = ("loss", "loss_factor", "loss_mw", "spilled_inflow_mw", "day_ahead_revenue", "real_time_revenue")
"""Columns that only some markets have. They come last, so that the others keep their places."""


def table(result: Document, name: str) -> Table:
    """One of `TABLES`. Its rows can be taken once."""
    if name not in TABLES:
        raise InputError([Problem("", "table", f"there is no table {name!r}{nearest(str(name), TABLES)}")])
    return _OTHERS[name](result) if name in _OTHERS else _elements(result, name)


def table_csv(result: Document, name: str) -> bytes:
    """One of `TABLES` as CSV. Text that a spreadsheet would run as a formula begins with an apostrophe."""
    return to_csv(table(result, name))


def workbook(result: Document) -> bytes:
    """An .xlsx workbook with a sheet for each table that has rows."""
    return to_workbook(table(result, name) for name in TABLES if name == "summary" or result.get(name))


def _columns(fields: Iterable[str], records: Iterable[Document]) -> tuple[list[str], list[str]]:
    """The fields that always have a column, and the others that any of the records holds."""
    held = set[str]().union(*records)
    fields = list(fields)
    return [f for f in fields if f not in _WHERE_PRESENT], [f for f in fields if f in _WHERE_PRESENT and f in held]


def _elements(result: Document, name: str) -> Table:
    """A row for each element and period, on which its single values repeat. A series that is left out is all zero."""
    fields, elements = ELEMENT_TABLES[name], result.get(name, {})
    keyed = [
        (field, key)
        for field in fields.keyed_series
        for key in dict.fromkeys(key for element in elements.values() for key in element.get(field, ()))
    ]
    periods, clock = 1, {}
    if fields.series or fields.keyed_series:
        periods = result["periods"]
        clock = {"period": range(periods)} | ({"timestamp": result["timestamps"]} if result.get("timestamps") else {})
    zeros, (series, rare) = [0.0] * periods, _columns(fields.series, elements.values())

    def rows() -> Iterator[Sequence[Value]]:
        for element_id, element in elements.items():
            columns = [[element.get(field)] * periods for field in fields.scalars]
            columns += [element.get(field) or zeros for field in series]
            columns += [element.get(field, {}).get(key, zeros) for field, key in keyed]
            columns += [element.get(field) or zeros for field in rare]
            yield from zip(repeat(element_id, periods), *clock.values(), *columns, strict=True)

    return Table(name, ["id", *clock, *fields.scalars, *series, *map(".".join, keyed), *rare], rows())


def _constraints(result: Document) -> Table:
    """A row for each period, each day or the horizon, which `period` and `periods` place."""
    times, count, fields = result.get("timestamps"), result["periods"], ELEMENT_TABLES["constraints"].series
    if times:
        days = np.maximum.accumulate([datetime.fromisoformat(time).toordinal() for time in times])
    else:
        days = day_of_period(None, result["step_minutes"] / 60, count)
    firsts = {"period": range(count), "day": np.unique(days, return_index=True)[1].tolist(), "horizon": [0]}

    def rows() -> Iterator[Sequence[Value]]:
        for name, limit in result.get("constraints", {}).items():
            starts = firsts[limit["over"]]
            columns = [limit.get(field) or [0.0] * len(starts) for field in fields]
            for first, end, *values in zip(starts, [*starts[1:], count], *columns, strict=True):
                yield name, first, *([times[first]] if times else []), limit["over"], end - first, *values

    return Table("constraints", ["id", "period", *(["timestamp"] if times else []), "over", "periods", *fields], rows())


def _windows(result: Document) -> Table:
    times, fields = result.get("timestamps"), list(Window.model_fields)
    rows = [
        [number, *([times[window["first_period"]]] if times else []), *map(window.get, fields)]
        for number, window in enumerate(result.get("windows") or (), start=1)
    ]
    return Table("windows", ["window", *(["timestamp"] if times else []), *fields], rows)


def _two_settlement(result: Document) -> Table:
    markets, fields = result.get("two_settlement") or {}, list(MarketTotals.model_fields)
    return Table("two_settlement", ["market", *fields], [[name, *map(m.get, fields)] for name, m in markets.items()])


def _binding_constraints(result: Document) -> Table:
    times = result.get("timestamps")
    header = list(BindingConstraint.model_fields)
    if times:
        header.insert(header.index("period") + 1, "timestamp")
    limits = [limit | {"timestamp": times and times[limit["period"]]} for limit in result["binding_constraints"]]
    return Table("binding_constraints", header, [[limit.get(column) for column in header] for limit in limits])


def _settlement(result: Document) -> Table:
    """A row for each account over the whole horizon. The totals are in the summary."""
    fields = {name: field for model in ACCOUNT_MODELS.values() for name, field in model.model_fields.items()}
    accounts = [(k, *item) for k, table in result["settlement"].items() if k != "totals" for item in table.items()]
    usual, rare = _columns(fields, (account for _, _, account in accounts))
    columns = [*sorted(usual, key=lambda name: not fields[name].is_required()), *rare]
    rows = ([kind, key, *map(account.get, columns)] for kind, key, account in accounts)
    return Table("settlement", ["kind", "id", *columns], rows)


def _summary(result: Document) -> Table:
    summary = result["summary"]
    fields = {"name": result["name"], **summary["violations"], **summary, **result["settlement"]["totals"]}
    fields["violations"] = fields.pop("count")
    rows = [[name, value] for name, value in fields.items() if not isinstance(value, list | dict)]
    return Table("summary", ["field", "value"], [*rows, *(["warning", text] for text in result["warnings"])])


_OTHERS = {
    "summary": _summary,
    "constraints": _constraints,
    "binding_constraints": _binding_constraints,
    "settlement": _settlement,
    "two_settlement": _two_settlement,
    "windows": _windows,
}
TABLES = tuple(dict.fromkeys(("summary", *ELEMENT_TABLES, *_OTHERS)))
"""The names of the tables."""
