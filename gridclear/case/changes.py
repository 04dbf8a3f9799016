"""The case that a result was cleared for, where that is not quite the one that was given.

`case_changes` holds the `periods` to which `finish` cut it, and by table and id what a day-ahead result set in it.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gridclear.case.arrays import Case
from gridclear.case.build import build_case
from gridclear.case.findings import refusal
from gridclear.case.spans import FINAL_LEVELS, Document, Spans
from gridclear.errors import InputError, Problem

THERMAL_STATE = "initial_status_h", "initial_output_mw", "initial_starts", "after_outage"
_FIELDS = {
    "thermal_units": {*THERMAL_STATE, "must_run", "must_off", "standby", "final_max_mw"},
    "storage_units": {"initial_level_mwh", *FINAL_LEVELS},
    "block_orders": {"accepted"},
    "constraints": {"min", "max", "initial_mwh"},
    "virtual_bids": {"kind", "bus", "source_bus", "sink_bus"},
}


def as_cleared(case: Case, result: Mapping[str, Any]) -> Case:
    """`case` itself, unless the result is of real time or was cut short. Raises `InputError` if the two do not fit."""
    if (changes := result.get("case_changes")) is None:
        return case
    try:
        return changed(case, changes)
    except InputError as error:
        raise refusal(Problem(p.element, p.field, f"{p.cause} (with `case_changes`)") for p in error.problems) from None
    except (LookupError, TypeError, ValueError, AttributeError):
        raise refusal([Problem("", "case_changes", "is malformed, or is not for this case")]) from None


def changed(case: Case, changes: Mapping[str, Any]) -> Case:
    """A virtual bid that is listed, whether the case has it or not, has 0 MW."""
    periods, tables = changes.get("periods", case.periods), changes.keys() - {"periods"}
    if periods not in range(1, case.periods + 1):
        raise ValueError(periods)
    if tables:
        document = case.document()
        for table in tables:
            entries = document[table] = dict(document.get(table, {}))
            for name, fields in changes[table].items():
                if not fields.keys() <= _FIELDS[table]:
                    raise KeyError(name)
                entry = entries[name] = ({"mw": 0, "price": 0} if table == "virtual_bids" else entries[name]) | fields
                if "final_max_mw" in entry:
                    _cap_last_period(entry, entry.pop("final_max_mw"), case.periods)
        case = _rebuilt(document, case)
    if periods < case.periods:
        document = Spans(case).cut(0, periods)
        case = _rebuilt(document if case.start_time else document | {"start_time": None}, case)
    return case


def _rebuilt(document: Document, case: Case) -> Case:
    built = build_case(document, case.warnings)
    return replace(built, warnings=tuple(dict.fromkeys(built.warnings)))


def _cap_last_period(unit: Document, cap_mw: float, periods: int) -> None:
    """Cut its offer short. The cap is never below the minimum output."""

    def last(part: Document, field: str) -> float:
        return part[field][-1] if isinstance(part[field], list) else part[field]

    def ending(part: Document, **values: float) -> Document:
        earlier = {f: part[f][:-1] if isinstance(part[f], list) else [part[f]] * (periods - 1) for f in values}
        return part | {field: [*earlier[field], float(value)] for field, value in values.items()}

    if blocks := unit.get("offer_blocks"):
        edges = np.minimum(np.cumsum([last(block, "mw") for block in blocks]), cap_mw)
        unit["offer_blocks"] = [ending(b, mw=mw) for b, mw in zip(blocks, np.diff(edges, prepend=0), strict=True)]
    else:
        points = unit["cost_curve"]
        mw, cost = ([last(point, field) for point in points] for field in ("mw", "cost_per_h"))
        at_cap = {"mw": cap_mw, "cost_per_h": float(np.interp(cap_mw, mw, cost))}
        unit["cost_curve"] = [ending(point, **at_cap) if last(point, "mw") > cap_mw else point for point in points]
