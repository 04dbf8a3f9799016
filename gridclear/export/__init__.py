"""A result as flat tables, for spreadsheets and data frames."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import repeat
from typing import Any

from gridclear.errors import InputError, Problem
from gridclear.formats.tables.frame import nearest
from gridclear.formats.tables.saving import Table, Value, to_csv, to_workbook
from gridclear.result_schema import Account, LoadAccount

__all__ = ["TABLES", "table_csv", "workbook"]

Document = Mapping[str, Any]

# The columns that a table always has. A series that the result leaves out is all zero.
_SERIES = {
    "thermal_units": ("on", "output_mw"),
    "profiled_units": ("output_mw",),
    "storage_units": ("charge_mw", "discharge_mw", "level_mwh"),
    "demand_bids": ("cleared_mw",),
    "virtual_bids": ("cleared_mw",),
    "buses": ("load_mw", "lmp", "energy", "congestion", "shed_mw", "spill_mw"),
    "lines": ("flow_mw", "overload_mw"),
    "hvdc_links": ("flow_mw",),
    "interfaces": ("flow_mw", "overload_mw"),
    "reserves": ("price", "shortfall_mw"),
}
_BINDING = ("direction", "flow_mw", "limit_mw", "shadow_price")


def table_csv(result: Document, name: str) -> bytes:
    """One of `TABLES` as CSV. Text that a spreadsheet would run as a formula begins with an apostrophe."""
    if name not in TABLES:
        raise InputError([Problem("", "table", f"there is no table {name!r}{nearest(name, TABLES)}")])
    return to_csv(_table(result, name))


def workbook(result: Document) -> bytes:
    """An .xlsx workbook with a sheet for each table that has rows."""
    return to_workbook(_table(result, name) for name in TABLES if name == "summary" or result.get(name))


def _table(result: Document, name: str) -> Table:
    return _by_period(result, name) if name in _SERIES else _OTHERS[name](result)


def _by_period(result: Document, name: str) -> Table:
    elements, periods = result.get(name, {}), result["periods"]
    products = list(dict.fromkeys(p for element in elements.values() for p in element.get("reserve_mw", ())))
    clock = {"period": range(periods)} | ({"timestamp": result["timestamps"]} if result.get("timestamps") else {})
    zeros = [0.0] * periods

    def rows() -> Iterator[Sequence[Value]]:
        for key, element in elements.items():
            series = [element.get(column) or zeros for column in _SERIES[name]]
            awards = [element.get("reserve_mw", {}).get(product, zeros) for product in products]
            yield from zip(repeat(key, periods), *clock.values(), *series, *awards, strict=True)

    return Table(name, ["id", *clock, *_SERIES[name], *(f"reserve_mw.{product}" for product in products)], rows())


def _binding_constraints(result: Document) -> Table:
    times = result.get("timestamps")
    header = ["line", "interface", "contingency", "period", *(["timestamp"] if times else []), *_BINDING]
    limits = [limit | {"timestamp": times and times[limit["period"]]} for limit in result["binding_constraints"]]
    return Table("binding_constraints", header, [[limit.get(column) for column in header] for limit in limits])


def _settlement(result: Document) -> Table:
    """A row for each account over the whole horizon. The totals are in the summary."""
    columns = [*Account.model_fields, *LoadAccount.model_fields]
    rows = (
        [kind, key, *(account.get(column) for column in columns)]
        for kind, accounts in result["settlement"].items()
        if kind != "totals"
        for key, account in accounts.items()
    )
    return Table("settlement", ["kind", "id", *columns], rows)


def _summary(result: Document) -> Table:
    summary = result["summary"]
    fields = {"name": result["name"], **summary["violations"], **summary, **result["settlement"]["totals"]}
    fields["violations"] = fields.pop("count")
    rows = [[name, value] for name, value in fields.items() if not isinstance(value, list | dict)]
    return Table("summary", ["field", "value"], [*rows, *(["warning", text] for text in result["warnings"])])


_OTHERS = {"summary": _summary, "binding_constraints": _binding_constraints, "settlement": _settlement}
TABLES = ("summary", *_SERIES, "binding_constraints", "settlement")
"""The names of the tables."""
