"""The lists that need only the result, a page at a time."""

from itertools import pairwise
from typing import Any

from app.web import models
from app.web.reading import Cleared, Document, Window, check_period
from gridclear.errors import InputError, Problem
from gridclear.result_schema import BindingConstraint
from gridclear.result_tables import ELEMENT_TABLES, RESOURCE_TABLES
from gridclear.shadow_prices import constraint_rows


def buses(cleared: Cleared, window: Window, period: int, order: models.BusOrder) -> models.Slice[models.BusPrices]:
    result = cleared.result
    check_period(result, period)
    table, sign = result["buses"], -1 if order == "highest" else 1
    names = window.rank(table, lambda name: sign * table[name]["lmp"][period])
    items = [
        models.BusPrices(
            id=name,
            lmp=table[name]["lmp"],
            **{key: table[name][key][period] for key in ("load_mw", "congestion", "loss") if key in table[name]},
        )
        for name in window.cut(names)
    ]
    return models.Slice[models.BusPrices](total=len(names), items=items)


def units(cleared: Cleared, window: Window, order: models.UnitOrder) -> models.Slice[models.UnitSchedule]:
    result = cleared.result
    table = result["thermal_units"]

    def energy_mwh(name: str) -> float:
        return float(sum(table[name]["output_mw"]) * result["step_minutes"] / 60)

    def switches(name: str) -> int:
        return sum(a != b for a, b in pairwise([table[name]["initial_status_h"] > 0, *table[name]["on"]]))

    names = window.rank(table, lambda name: (-switches(name) if order == "switches" else 0, -energy_mwh(name)))
    items = [
        models.UnitSchedule(
            id=name, on=table[name]["on"], output_mw=table[name]["output_mw"], energy_mwh=energy_mwh(name)
        )
        for name in window.cut(names)
    ]
    return models.Slice[models.UnitSchedule](total=len(names), items=items)


def elements(cleared: Cleared, window: Window, table: str, period: int) -> models.Slice[models.ElementValues]:
    result = cleared.result
    check_period(result, period)
    if table not in ELEMENT_TABLES:
        raise InputError([Problem("", "table", f"must be one of {', '.join(ELEMENT_TABLES)}")])
    fields, entries = ELEMENT_TABLES[table], result.get(table, {})
    used = [field for field in fields.series if any(field in entry for entry in entries.values())]

    def values(entry: Document) -> dict[str, Any]:
        at = constraint_rows(result, entry["over"])[period] if table == "constraints" else period
        now = {field: entry[field][at] if entry.get(field) else 0.0 for field in used}
        return {field: entry.get(field) for field in fields.scalars} | now

    names = window.rank(entries, lambda _: 0)
    items = [models.ElementValues(id=name, values=values(entries[name])) for name in window.cut(names)]
    return models.Slice[models.ElementValues](total=len(names), items=items)


def constraints(cleared: Cleared, window: Window, period: int | None) -> models.Slice[BindingConstraint]:
    result = cleared.result
    check_period(result, period or 0)
    found = [
        entry
        for entry in result["binding_constraints"]
        if period in (None, entry["period"])
        and any(window.matches(value) for value in entry.values() if isinstance(value, str))
    ]
    found.sort(key=lambda entry: -entry["shadow_price"])
    return models.Slice[BindingConstraint](total=len(found), items=list(window.cut(found)))


def accounts(cleared: Cleared, window: Window, order: models.AccountOrder) -> models.Slice[models.ResourceAccount]:
    result = cleared.result
    found = [
        (table, name, account)
        for table in RESOURCE_TABLES
        for name, account in result["settlement"].get(table, {}).items()
        if window.matches(name)
    ]
    found.sort(key=lambda entry: (entry[1] != window.search, -entry[2][order]))
    items = [models.ResourceAccount(id=name, table=table, **account) for table, name, account in window.cut(found)]
    return models.Slice[models.ResourceAccount](total=len(found), items=items)
