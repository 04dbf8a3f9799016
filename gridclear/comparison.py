"""What changed from one result to another."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pydantic import ValidationError

from gridclear.alignment import Alignment, Document, align
from gridclear.case.arrays import Bools, Floats, Ints
from gridclear.comparison_schema import Comparison
from gridclear.errors import InputError, Problem
from gridclear.result import FORMAT
from gridclear.result_schema import ResultDocument, SettlementTotals
from gridclear.result_tables import ELEMENT_TABLES, RESOURCE_TABLES
from gridclear.shadow_prices import shadow_prices

Entry = dict[str, Any]

_MOST_MOVED = 10
_MOST_BUSES = 12
_NOISE = 1e-4  # in MWh, and in $/MWh
_HALF_CENT = 0.005
_UNIT_TABLES = [name for name in RESOURCE_TABLES if ELEMENT_TABLES[name].supplied]


def compare(a: Mapping[str, Any], b: Mapping[str, Any]) -> dict[str, Any]:
    """What changed from the result `a` to the result `b`, as a document that is ready for `json.dump`.

    Elements are matched by id. Each change is b − a, and `warnings` says how unlike horizons were matched.
    """
    strangers = [n for n, r in (("a", a), ("b", b)) if not isinstance(r, Mapping) or r.get("format") != FORMAT]
    if strangers:
        raise InputError(Problem(name, "format", f'must be a result, with the format "{FORMAT}"') for name in strangers)
    try:
        return Comparison(**_document(a, b)).model_dump()
    except (LookupError, TypeError, ValueError, AttributeError, StopIteration) as error:
        raise InputError(_faults(a=a, b=b) or [Problem("", "", f"a result is damaged: {error}")]) from error


def _faults(**results: Document) -> list[Problem]:
    """Checking a large result against its schema takes seconds, so it is done only to word a failure."""
    faults = []
    for name, result in results.items():
        try:
            ResultDocument.model_validate(result)
        except ValidationError as error:
            faults += [Problem(name, ".".join(map(str, e["loc"])), e["msg"]) for e in error.errors()[:10]]
    return faults


class _Side:
    """One result, over the pieces of time that it shares with the other."""

    def __init__(self, result: Document, periods: Ints, hours: Floats) -> None:
        self.result, self.periods, self.hours = result, periods, hours
        self.load, self.lmp = self.matrix("buses", "load_mw"), self.matrix("buses", "lmp")
        weights = np.maximum(self.load, 0)
        self.system_load = weights.sum(axis=0)
        self.system_lmp = np.average(self.lmp, axis=0, weights=weights + (self.system_load == 0))

    def matrix(self, table: str, series: str) -> Floats:
        """[element, piece], over the elements that have the series."""
        rows = [entry[series] for entry in self.result.get(table, {}).values() if entry.get(series) is not None]
        return np.array(rows, dtype=float).reshape(len(rows), self.result["periods"])[:, self.periods]

    def by_id(self, table: str, series: str) -> dict[str, Floats]:
        return dict(zip(self.result.get(table, {}), self.matrix(table, series), strict=True))

    def output(self, table: str) -> dict[str, Floats]:
        fields = ELEMENT_TABLES[table]
        net = np.sum([self.matrix(table, series) for series in fields.supplied], axis=0)
        net -= sum(self.matrix(table, series) for series in fields.withdrawn)
        return dict(zip(self.result.get(table, {}), net, strict=True))

    def total(self, rate: Floats | Bools) -> float:
        return float(rate @ self.hours)

    def energy_mwh(self) -> dict[str, float]:
        mw = {"load": self.load} | {table: np.array([*self.output(table).values()]) for table in _UNIT_TABLES}
        mw["demand_bids"] = self.matrix("demand_bids", "cleared_mw")
        mw["losses"] = np.vstack([self.matrix(table, "loss_mw") for table in ("lines", "hvdc_links")])
        mw |= {kind: self.matrix("buses", f"{kind}_mw") for kind in ("shed", "spill")}
        return {name: float(np.sum(values.sum(axis=0) * self.hours)) for name, values in mw.items()}

    def mean(self, price: Floats | None, load: Floats | None) -> float | None:
        weights = self.hours if load is None or load.max() <= 0 else self.hours * np.maximum(load, 0)
        return None if price is None else float(np.average(price, weights=weights))


def _document(first: Document, second: Document) -> Entry:
    span = align(first, second)
    a, b = (_Side(result, periods, span.hours) for result, periods in zip((first, second), span.periods, strict=True))
    cost, unmatched = _cost(first, second, span.whole), _unmatched(first, second)
    fuels = [{name: side.total(mw) for name, mw in side.by_id("fuels", "output_mw").items()} for side in (a, b)]
    return {
        "a": _heading(first),
        "b": _heading(second),
        "message": _verdict(cost, first, second),
        "warnings": [*span.warnings, *_cautions(first, second, unmatched)],
        "total_cost": cost,
        "payments": _payments(first, second, span.whole),
        "prices": list(_prices(a, b)),
        "energy_mwh": _amounts(a.energy_mwh(), b.energy_mwh()),
        "fuels": _amounts(*fuels) if all(fuels) else {},
        "units": _units(a, b),
        "constraints": _constraints(a, b),
        "unmatched": unmatched,
        "span": _span(span, a, b),
    }


def _change(a: float | None, b: float | None, *, alike: bool = True) -> Entry:
    return {"a": a, "b": b, "change": b - a if alike and a is not None and b is not None else None}


def _amounts(a: Mapping[str, float], b: Mapping[str, float]) -> dict[str, Entry]:
    pairs = {name: (a.get(name, 0.0), b.get(name, 0.0)) for name in {**a, **b}}
    return {name: _change(*pair) for name, pair in pairs.items() if max(map(abs, pair)) > _NOISE}


def _heading(result: Document) -> Entry:
    keys = "name", "status", "lower_bound", "gap", "periods", "step_minutes"
    return {key: result[key] for key in keys} | {"start_time": (result.get("timestamps") or [None])[0]}


def _span(span: Alignment, a: _Side, b: _Side) -> Entry:
    entry = {"matched_by": span.matched_by, "hours": span.hours.sum(), "whole": span.whole}
    for name, side in (("a", a), ("b", b)):
        entry |= {f"period_{name}": side.periods.tolist(), f"lmp_{name}": side.system_lmp.tolist()}
    return entry | {"timestamps": span.timestamps}


def _cost(a: Document, b: Document, whole: bool) -> Entry:
    cost = _change(a["total_cost"], b["total_cost"], alike=whole)
    cost |= dict.fromkeys(("share", "gaps", "within_gaps", "least_change", "most_change"))
    if not whole:
        return cost
    cost["share"] = cost["change"] / max(abs(cost["a"]), 1)
    if b["lower_bound"] is not None:
        cost["least_change"] = b["lower_bound"] - cost["a"]
    if a["lower_bound"] is not None:
        cost["most_change"] = cost["b"] - a["lower_bound"]
    if None not in (a["lower_bound"], b["lower_bound"]):
        cost["gaps"] = cost["most_change"] - cost["least_change"]
        cost["within_gaps"] = abs(cost["change"]) <= cost["gaps"] + _HALF_CENT
    return cost


def _dollars(amount: float, plus: str = "") -> str:
    return f"{'−' if amount <= -_HALF_CENT else plus}${abs(amount):,.{0 if abs(amount) >= 100 else 2}f}"


def _verdict(cost: Entry, a: Document, b: Document) -> str:
    if (change := cost["change"]) is None:
        return "The two cover different lengths of time, so their costs cannot be compared."
    same = abs(change) < _HALF_CENT
    moved = f"{_dollars(abs(change))} ({abs(cost['share']) * 100:.3g} %) {'more' if change > 0 else 'less'} than"
    text = f"B costs {'the same as' if same else moved} A."
    if unproven := [name for name, result in (("A", a), ("B", b)) if result["lower_bound"] is None]:
        whose = "Both gaps are" if len(unproven) == 2 else f"The gap of {unproven[0]} is"
        return f"{text} {whose} unknown, so a better schedule could change that."
    if cost["gaps"] < _HALF_CENT:
        return f"{text} Both are exactly optimal."
    gaps = f"the two gaps together, {_dollars(cost['gaps'])}"
    optima = (
        f"the optimal costs differ by {_dollars(cost['least_change'], '+')} to {_dollars(cost['most_change'], '+')}"
    )
    if cost["within_gaps"]:
        return f"{text} The difference is smaller than {gaps}, so it may come from where each search stopped: {optima}."
    return f"{text} The difference is larger than {gaps}: {optima}."


def _payments(a: Document, b: Document, whole: bool) -> dict[str, Entry]:
    """A total that an older result lacks has its default."""
    usual = {name: field.default for name, field in SettlementTotals.model_fields.items() if not field.is_required()}
    first, second = (usual | result["settlement"]["totals"] for result in (a, b))
    pairs = {name: (first[name], second[name]) for name in SettlementTotals.model_fields}
    return {n: _change(*pair, alike=whole) for n, pair in pairs.items() if any(abs(x or 0) >= _HALF_CENT for x in pair)}


def _prices(a: _Side, b: _Side) -> Iterator[Entry]:
    def entry(kind: str, name: str, prices: list[Any], loads: list[Any]) -> Entry:
        moves = None if prices[0] is None or prices[1] is None else prices[1] - prices[0]
        means = [side.mean(price, load) for side, price, load in zip((a, b), prices, loads, strict=True)]
        largest = None if moves is None else moves[np.abs(moves).argmax()]
        return {"kind": kind, "id": name, **_change(means[0], means[1]), "largest_change": largest}

    def listed(kind: str, table: str, series: str) -> Iterator[Entry]:
        prices = [side.by_id(table, series) for side in (a, b)]
        loads = [side.by_id(table, "load_mw") if kind == "zone" else {} for side in (a, b)]
        for name in prices[0] | prices[1]:
            yield entry(kind, name, [price.get(name) for price in prices], [load.get(name) for load in loads])

    yield entry("system", "", [a.system_lmp, b.system_lmp], [a.system_load, b.system_load])
    yield from listed("zone", "zones", "lmp")
    yield from listed("hub", "hubs", "lmp")
    if not a.result.get("zones", {}).keys() & b.result.get("zones", {}).keys():
        first, second = (dict(zip(side.result["buses"], side.lmp, strict=True)) for side in (a, b))
        moved = {name: a.total(np.abs(second[name] - lmp)) for name, lmp in first.items() if name in second}
        few = len(moved) <= _MOST_BUSES
        for name in moved if few else _most(moved, _MOST_BUSES):
            yield entry("bus", name, [first[name], second[name]], [None, None])
    yield from listed("reserve", "reserves", "price")


def _most(moved: Mapping[Any, float], count: int = _MOST_MOVED) -> list[Any]:
    return sorted((key for key in moved if moved[key] > _NOISE), key=lambda key: -moved[key])[:count]


def _units(a: _Side, b: _Side) -> list[Entry]:
    total, none = a.total, np.zeros_like(a.hours)
    first, second = ({(t, n): mw for t in _UNIT_TABLES for n, mw in side.output(t).items()} for side in (a, b))
    moved = {key: total(np.abs(second.get(key, none) - first.get(key, none))) for key in first | second}
    on = [side.by_id("thermal_units", "on") for side in (a, b)]
    return [
        {
            "table": table,
            "id": name,
            **_change(total(first.get((table, name), none)), total(second.get((table, name), none))),
            "moved_mwh": moved[table, name],
            "on_h": _change(*(total(own.get(name, none)) for own in on)) if table == "thermal_units" else None,
        }
        for table, name in _most(moved)
    ]


def _constraints(a: _Side, b: _Side) -> list[Entry]:
    total, none = a.total, np.zeros_like(a.hours)
    first, second = ({key: p[side.periods] for key, p in shadow_prices(side.result).items()} for side in (a, b))
    pairs = {key: (first.get(key, none), second.get(key, none)) for key in first | second}
    return [
        {
            "table": table,
            "id": name,
            **_change(*(total(price) / a.hours.sum() for price in pairs[table, name])),
            "binding_h": _change(*(total(price > 0) for price in pairs[table, name])),
        }
        for table, name in _most({key: total(np.abs(q - p)) for key, (p, q) in pairs.items()})
    ]


def _unmatched(a: Document, b: Document) -> dict[str, Entry]:
    ids = {table: (a.get(table, {}).keys(), b.get(table, {}).keys()) for table in ELEMENT_TABLES}
    return {table: {"only_in_a": len(x - y), "only_in_b": len(y - x)} for table, (x, y) in ids.items() if x != y}


def _cautions(a: Document, b: Document, unmatched: Mapping[str, Entry]) -> Iterator[str]:
    if not a["buses"].keys() & b["buses"].keys():
        yield "The two have no bus in common."
    for name in "ab":
        if own := [f"{table} ({n[f'only_in_{name}']:,})" for table, n in unmatched.items() if n[f"only_in_{name}"]]:
            yield f"Some elements are only in {name.upper()}: {', '.join(own)}."
    if bool(a.get("fuels")) != bool(b.get("fuels")):
        yield f"Only {'A' if a.get('fuels') else 'B'} names fuels, so energy is compared by kind of unit."
    if (rules := [result["options"]["pricing"] for result in (a, b)])[0] != rules[1]:
        yield f"A is priced by {rules[0]} and B by {rules[1]}."
    for name, result in (("A", a), ("B", b)):
        if result.get("two_settlement"):
            yield f"{name} is a real-time result: its payments are those of both markets, for the time that it covers."
        if (penalties := result["settlement"]["totals"]["penalty_cost"]) >= _HALF_CENT:
            yield f"The cost of {name} includes {_dollars(penalties)} of penalties."
