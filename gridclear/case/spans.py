"""Cuts spans of periods out of a case, as native documents."""

from collections.abc import Iterable
from datetime import datetime
from functools import cache
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

import numpy as np

from gridclear.case import schema
from gridclear.case.arrays import Case, Floats
from gridclear.case.columns import Source
from gridclear.case.constraints import NO_BOUND
from gridclear.case.findings import Findings
from gridclear.case.outages import outage_spans
from gridclear.case.times import period_starts

Document = dict[str, Any]

FINAL_LEVELS = "final_min_level_mwh", "final_max_level_mwh"
_MIDNIGHT = datetime(2001, 1, 1)
_OUT_OF_REACH = NO_BOUND / 10
"""A row that is cut short has such bounds: it may still have a price, but it cannot be broken."""


class Spans:
    """The work on the whole case is done once. The documents share what does not vary, so change only their copies."""

    def __init__(self, case: Case) -> None:
        self.case, self.document = case, case.document()
        outages = Source(self.document, case.periods, case.step_h, Findings()).table("outages")
        self._outages = list(zip(outages.ids, outages.rows, outage_spans(outages, case.start_time), strict=True))
        self._starts = period_starts(case.start_time or _MIDNIGHT, case.step_h, case.periods)

    def cut(self, first: int, end: int, tables: Iterable[str] = schema.TABLES) -> Document:
        """Periods `first` to `end` - 1, with the case's initial state, and dated so that its days are the case's.

        Final levels, and the bounds of a constraint's row, hold only if the span has all their periods.
        """
        span, whole = slice(first, end), self.document
        header = {key: value for key, value in whole.items() if key not in schema.TABLES}
        cut: Document = _cut(header, schema.CaseDocument, span) | {"periods": end - first}
        cut["start_time"] = self._starts[first].isoformat()
        cut.pop("initial_state_time", None)
        if self.case.start_time is None:
            cut.pop("time_zone", None)
        for table in tables:
            model = schema.TABLES[table]
            cut[table] = {name: _cut(entry, model, span) for name, entry in whole.get(table, {}).items()}
        if "outages" in cut:
            cut["outages"] = self._outages_in(first, end, cut)
        for unit in cut.get("storage_units", {}).values() if end < self.case.periods else ():
            for field in FINAL_LEVELS:
                unit.pop(field, None)
        if "thermal_units" in cut:
            self._keep_raised_ramps(cut["thermal_units"], span)
        for k, constraint in enumerate(cut.get("constraints", {}).values()):
            if constraint.get("over", "period") != "period":
                constraint |= self._whole_rows(k, first, end)
        return cut

    def _outages_in(self, first: int, end: int, cut: Document) -> Document:
        return {
            name: {"first_period": max(span.start - first, 0), "last_period": min(span.stop, end) - first - 1}
            | {field: outage[field] for field in ("element", "max_mw") if field in outage}
            for name, outage, span in self._outages
            if max(span.start, first) < min(span.stop, end) and outage["element"].partition(".")[0] in cut
        }

    def _keep_raised_ramps(self, units: Document, span: slice) -> None:
        """What a derate adds to a ramp limit depends on the period before, which a span does not have."""
        fall = self.case.thermal.ramp_down_mw_per_h[:, span]
        if self._outages:
            for unit, rates in zip(units.values(), fall, strict=True):
                if unit.get("ramp_down_mw_per_h") is not None:
                    unit["ramp_down_mw_per_h"] = listed(rates) if np.ptp(rates.clip(max=1e300)) else listed(rates)[0]

    def _whole_rows(self, k: int, first: int, end: int) -> Document:
        constraints = self.case.constraints
        row = constraints.row[k]
        rows = np.arange(row[first], row[end - 1] + 1)
        whole = (np.searchsorted(row, rows) >= first) & (np.searchsorted(row, rows, "right") <= end)
        initial = constraints.initial_mwh[rows]
        low, high = (
            np.where(whole | np.isinf(mwh[rows]), mwh[rows] + initial, sign * _OUT_OF_REACH)
            for sign, mwh in ((-1, constraints.min_mwh), (1, constraints.max_mwh))
        )
        return {"min": listed(low), "max": listed(high), "initial_mwh": float(initial[0])}


def listed(bounds: Floats) -> list[float | None]:
    """As a document states them, with null for none."""
    return [value if abs(value) < np.inf else None for value in bounds.tolist()]


def _cut(entry: Document, model: type[schema.Element], span: slice) -> Document:
    cut, series = dict(entry), _series_fields(model)
    for field, value in entry.items():
        if field in series and isinstance(value, list):
            cut[field] = value[span]
        elif field in schema.PARTS and isinstance(value, list):
            cut[field] = [_cut(part, schema.PARTS[field], span) for part in value]
        elif field in schema.PARTS and value:
            cut[field] = {key: _cut(part, schema.PARTS[field], span) for key, part in value.items()}
    return cut


@cache
def _series_fields(model: type[schema.Element]) -> frozenset[str]:
    """Those that take one value, or a list."""
    forms = {name: _forms(field.annotation) for name, field in model.model_fields.items()}
    return frozenset(name for name, taken in forms.items() if list in taken and taken & {float, bool, int})


def _forms(hint: Any) -> set[Any]:
    origin = get_origin(hint)
    if origin is Annotated:
        return _forms(get_args(hint)[0])
    return set().union(*map(_forms, get_args(hint))) if origin in (Union, UnionType) else {origin or hint}
