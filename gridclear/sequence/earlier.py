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
from gridclear.errors import Problem
from gridclear.formats.decoding import ReadLimits, gunzip
from gridclear.result import FORMAT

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


def started_after(case: Case, result: Mapping[str, Any], period: int | None) -> Case:
    """A dated case then states `initial_state_time`, so that a day-ahead result leaves its state as it is."""
    document, warnings = case.document(), list(case.warnings)
    if stated := document.get("initial_state_time"):
        outdated = stale_state(datetime.fromisoformat(stated), case.start_time)
        warnings = [text for text in warnings if text not in outdated]
    carried = carry_over(document, result, period)
    if case.start_time is not None:
        carried.setdefault("initial_state_time", case.start_time.isoformat())
    case = build_case(carried, warnings)
    return replace(case, warnings=tuple(dict.fromkeys(case.warnings)))
