"""Copies of a case with changes. Each is read again from its document, so every input rule applies."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

from gridclear.case import schema
from gridclear.case.arrays import Case
from gridclear.case.findings import nearest, place, quote, refusal, some
from gridclear.errors import InputError, Problem
from gridclear.formats import parse_case
from gridclear.formats.values import plain

Record = dict[str, Any]

_OFFERS = {
    "thermal_units": ("no_load_cost_per_h", "shutdown_cost"),
    "profiled_units": ("price",),
    "storage_units": ("charge_cost", "discharge_cost"),
}
_OFFER_PARTS = {"offer_blocks": "price", "cost_curve": "cost_per_h", "startup_costs": "cost"}


def with_changes(case: Case, changes: Mapping[str, Any]) -> Case:
    document = case.document()
    document.setdefault("step_minutes", 60.0)  # or the times of a Series would set it
    for key, change in changes.items():
        if key not in schema.TABLES:
            document[key] = change
            continue
        if hasattr(change, "columns"):  # a DataFrame
            change = plain({"format": schema.FORMAT, key: change})[key]
        if not isinstance(change, Mapping):
            raise _refused(key, f"must be a dictionary of elements by id, not {quote(change)}")
        _merge(key, document.setdefault(key, {}), change)
    return _rebuilt(case, document)


def _merge(table: str, elements: dict[str, Any], changes: Mapping[str, Any]) -> None:
    for name, fields in changes.items():
        if fields is not None:
            elements[name] = {**elements.get(name, {}), **fields} if isinstance(fields, Mapping) else fields
        elif elements.pop(name, None) is None:
            raise refusal([Problem(place(table, name), "", f"cannot be removed: {_absent(name, list(elements))}")])


def scaled(case: Case, offers: Any, load: Any, fuel: str | None, zone: str | None, units: Iterable[str] | None) -> Case:
    for name, factor in (("offers", offers), ("load", load)):
        if factor is not None and not (isinstance(factor, Real) and 0 <= float(factor) < math.inf):
            raise _refused(name, f"must be a factor of 0 or more, such as 1.2, not {quote(factor)}")
    if offers is None and (load is None or fuel is not None or units is not None):
        raise _refused("offers", "is required, or else `load` with no `fuel` and no `units`")
    document = plain(case.document())  # in which no two units share a record
    if zone is not None:
        _require("zone", [zone], case.labels.zone)
    if load is not None:
        for bus in document["buses"].values():
            if zone in (None, bus.get("zone")):
                _multiply(bus, "load_mw", load)
    if offers is not None:
        for table, unit in _chosen(document, fuel, zone, [units] if isinstance(units, str) else units):
            for field in _OFFERS[table]:
                _multiply(unit, field, offers)
            for part, field in _OFFER_PARTS.items():
                for record in unit.get(part) or ():
                    _multiply(record, field, offers)
    return _rebuilt(case, document)


def _chosen(
    document: Record, fuel: str | None, zone: str | None, units: Iterable[str] | None
) -> list[tuple[str, Record]]:
    found = [(table, name, unit) for table in _OFFERS for name, unit in document.get(table, {}).items()]
    if fuel is not None:
        _require("fuel", [fuel], [unit.get("fuel") for _, _, unit in found])
    if units is not None:
        _require("units", names := set(units), [name for _, name, _ in found])
        found = [entry for entry in found if entry[1] in names]
    chosen = [
        (table, unit)
        for table, _, unit in found
        if fuel in (None, unit.get("fuel")) and zone in (None, document["buses"].get(unit["bus"], {}).get("zone"))
    ]
    if not chosen:
        raise _refused("offers", "no unit meets all the conditions")
    return chosen


def _multiply(record: Record, field: str, factor: float) -> None:
    if (value := record.get(field)) is not None:
        record[field] = [item * factor for item in value] if isinstance(value, list) else value * factor


def _require(field: str, names: Iterable[str], known: Iterable[str | None]) -> None:
    stated = dict.fromkeys(name for name in known if name is not None)
    for name in names:
        if name not in stated:
            raise _refused(field, _absent(name, list(stated)))


def _absent(name: str, known: list[str]) -> str:
    meant = nearest(name, known)
    hint = f"did you mean {quote(meant)}?" if meant else f"it has {some(known) or 'none'}"
    return f"the case has no {quote(name)}; {hint}"


def _refused(field: str, cause: str) -> InputError:
    return InputError([Problem("", field, cause)])


def assumptions(case: Case) -> list[str]:
    """The warnings that came from reading a file, which its document would not give again."""
    again = parse_case(case.document()).warnings if case.warnings else ()
    return [warning for warning in case.warnings if warning not in again]


def _rebuilt(case: Case, document: Record) -> Case:
    changed = parse_case(document)
    return replace(changed, warnings=tuple(dict.fromkeys([*assumptions(case), *changed.warnings])))
