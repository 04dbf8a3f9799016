"""The results that a clearing builds on."""

import os
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import orjson

from gridclear.case.arrays import Case
from gridclear.case.build import build_case
from gridclear.case.carry import carry_over
from gridclear.case.cautions import stale_state
from gridclear.case.findings import printable, refusal
from gridclear.case.spans import FINAL_LEVELS
from gridclear.errors import Problem
from gridclear.formats.decoding import ReadLimits, gunzip
from gridclear.result import FORMAT
from gridclear.sequence.levels import final_level_warnings
from gridclear.sequence.matching import DayAhead
from gridclear.sequence.series import Series

ResultSource = str | os.PathLike[str] | Mapping[str, Any]


def read_result(source: ResultSource, name: str) -> Mapping[str, Any]:
    """`name` is the argument that gave it."""
    result: Any = source
    if isinstance(source, str | os.PathLike):
        try:
            result = orjson.loads(gunzip(Path(source).read_bytes(), ReadLimits(max_unzipped_bytes=1 << 34)))
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise refusal([Problem(name, "", f"cannot read {printable(source)}: {cause}")]) from None
    if not isinstance(result, Mapping) or result.get("format") != FORMAT:
        raise refusal([Problem(name, "", f'is not the result of a clearing: it has no "format": "{FORMAT}"')])
    return result


def started_after(case: Case, result: Mapping[str, Any], period: int | None, ahead: DayAhead | None) -> Case:
    """A dated case then states `initial_state_time`, so that a day-ahead result leaves its state as it is.

    Within the horizon of a day-ahead result, sums over the horizon carry on too, and final levels wait for its end.
    """
    document, warnings = case.document(), list(case.warnings)
    if stated := document.get("initial_state_time"):
        outdated = stale_state(datetime.fromisoformat(stated), case.start_time)
        warnings = [text for text in warnings if text not in outdated]
    if ahead is not None and ahead.hours_left:
        warnings += final_level_warnings(stores := document.get("storage_units", {}))
        document["storage_units"] = {name: unit | dict.fromkeys(FINAL_LEVELS) for name, unit in stores.items()}
    carried = carry_over(document, result, period)
    if ahead is not None and ahead.begin_h:
        carried["constraints"] = {
            name: constraint | {"initial_mwh": _summed_mwh(name, constraint, result, period)}
            if constraint.get("over") == "horizon"
            else constraint
            for name, constraint in carried.get("constraints", {}).items()
        }
    if case.start_time is not None:
        carried.setdefault("initial_state_time", case.start_time.isoformat())
    case = build_case(carried, warnings)
    return replace(case, warnings=tuple(dict.fromkeys(case.warnings)))


def _summed_mwh(name: str, constraint: Mapping[str, Any], result: Mapping[str, Any], period: int | None) -> float:
    series = Series(result, name="after")
    mwh, before = series.weighted(constraint["terms"]) * result["step_minutes"] / 60, constraint.get("initial_mwh", 0)
    if (entry := series.entries("constraints", [name])[0]).get("over") == "horizon":
        value = entry.get("value")
        before = value[0] - mwh.sum() if isinstance(value, list) and value and isinstance(value[0], float) else before
    return float(before + mwh[: None if period is None else period + 1].sum())
