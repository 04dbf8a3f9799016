"""Starts a case from the state that an earlier clearing left."""

import math
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np

from gridclear.case.arrays import Bools, Floats
from gridclear.case.build import build_case, start_of
from gridclear.case.cautions import hours_between
from gridclear.case.findings import Findings, nearest, quote, refusal
from gridclear.errors import InputError, Problem

_RESULT = "previous result"
_TOLERANCE_MW = 1e-4  # a solver may leave an output, or a sum, this far beyond the limit that it meant to meet
_COUNTED = {
    **dict.fromkeys(("thermal_units", "profiled_units"), (("output_mw", 1),)),
    **dict.fromkeys(("demand_bids", "virtual_bids", "block_orders"), (("cleared_mw", 1),)),
    **dict.fromkeys(("hvdc_links", "lines", "interfaces"), (("flow_mw", 1),)),
    "storage_units": (("discharge_mw", 1), ("charge_mw", -1)),
}


class _Moment(NamedTuple):
    period: int
    step_h: float
    today: Bools | None  # the result's periods that lie in the new case's first day; None if it does not follow on


def carry_over(
    document: dict[str, Any], previous_result: Mapping[str, Any], period: int | None = None
) -> dict[str, Any]:
    """A copy of a valid native document that starts where `period` of the earlier result ends.

    `period` counts from 0 and is the last by default. Every thermal and storage unit must be in the
    result; units that only the result has are passed over. The copy is validated. If it does not start
    when that period ends, it says so in `initial_state_time`, so that whatever clears it warns.

    If both are dated, and it starts then or on the same day, it also gets that day's starts and sums so far.
    """
    period, step_h = _moment(previous_result, period)
    start, times = start_of(document), _times(previous_result)
    end = times[period] + timedelta(hours=step_h) if times else None
    meets = bool(start and end and not hours_between(end, start))
    today = np.array([_on_day_of(start, time) for time in times]) if start and times else None
    moment = _Moment(period, step_h, today if today is not None and (meets or today[period]) else None)
    findings = Findings()
    carried = {key: value for key, value in document.items() if key != "initial_state_time"}
    for table, state in (("thermal_units", _thermal_state), ("storage_units", _storage_state)):
        earlier = _table(previous_result, table)
        units = {}
        for name, unit in document.get(table, {}).items():
            if name not in earlier:
                meant = nearest(name, earlier.keys() - document[table].keys()) if len(findings.problems) < 10 else None
                findings.add(
                    table, name, "", f"is not in the {_RESULT}" + (f", which has {quote(meant)}" * bool(meant))
                )
                continue
            try:
                units[name] = unit | state(unit, earlier[name], moment)
            except _MalformedError as error:
                findings.add(table, name, str(error), f"is missing or malformed in the {_RESULT}")
        if units:
            carried[table] = units
    if moment.today is not None and document.get("constraints"):
        carried["constraints"] = constraints = dict(document["constraints"])
        for name, constraint in constraints.items():
            try:
                if constraint.get("over") == "day":
                    summed = _summed_mwh(name, constraint, previous_result, times, moment)
                    constraints[name] = constraint | {"initial_mwh": summed}
            except _MalformedError as error:
                findings.add(
                    "constraints", name, "", f"needs `{error}`, which is missing or malformed in the {_RESULT}"
                )
    if findings.problems:
        raise refusal(findings.problems)
    try:
        build_case(carried)
    except InputError as error:
        note = f" (with the initial state from period {period} of the {_RESULT})"
        raise refusal(Problem(p.element, p.field, p.cause + note) for p in error.problems) from None
    if start and end and not meets:
        carried["initial_state_time"] = end.isoformat()
    return carried


def weighted_sum_mw(terms: Mapping[str, float], result: Mapping[str, Any]) -> Floats:
    """[T]: what a constraint's terms add up to in a result. An element that the result does not have did nothing."""
    total = np.zeros(result["periods"])
    for element, weight in terms.items():
        table, _, name = element.partition(".")
        spellings = (_table(result, table).get(key) for key in (name, normalize("NFC", name), normalize("NFD", name)))
        if (entry := next(filter(None, spellings), None)) is not None:
            for field, sign in _COUNTED[table]:
                total += sign * weight * np.array(_history(entry, field, len(total) - 1))
    return total


def _table(result: Mapping[str, Any], name: str) -> Mapping[str, Any]:
    table = result.get(name)
    return table if isinstance(table, Mapping) else {}


def _times(result: Mapping[str, Any]) -> list[datetime]:
    """When each period begins, if the result is dated."""
    try:
        times = [datetime.fromisoformat(result["timestamps"][period]) for period in range(result["periods"])]
    except (LookupError, TypeError, ValueError):
        return []
    return times if all(1 < time.year < 9999 for time in times) else []


def _on_day_of(start: datetime, time: datetime) -> bool:
    return (time.astimezone(start.tzinfo) if start.tzinfo and time.tzinfo else time).date() == start.date()


class _MalformedError(Exception):
    """Its argument is the field."""


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and abs(value) < math.inf


def _moment(result: Any, period: int | None) -> tuple[int, float]:
    """The period to carry over from, and the result's step in hours."""
    periods, step = (result.get("periods"), result.get("step_minutes")) if isinstance(result, Mapping) else (0, 0)
    if not (isinstance(periods, int) and isinstance(step, int | float) and periods > 0 and 0 < step <= 10080):
        raise refusal([Problem(_RESULT, "", "is not the result of a clearing")])
    if period is not None and not (isinstance(period, int) and 0 <= period < periods):
        cause = f"must be a period of the {_RESULT}, from 0 to {periods - 1}, not {quote(period)}"
        raise refusal([Problem("", "period", cause)])
    return periods - 1 if period is None else period, step / 60


def _history(entry: Any, field: str, period: int) -> list[float]:
    series = entry.get(field) if isinstance(entry, Mapping) else None
    if not isinstance(series, list) or len(series) <= period or not all(map(_is_number, series)):
        raise _MalformedError(field)
    return series[: period + 1]


def _thermal_state(unit: dict[str, Any], earlier: Any, moment: _Moment) -> dict[str, Any]:
    period, step_h, today = moment
    states = _history(earlier, "on", period)
    if not set(states) <= {0, 1}:
        raise _MalformedError("on")
    on = bool(states[-1])
    unbroken = states[::-1].index(not on) if (not on) in states else len(states)
    hours = unbroken * step_h
    if unbroken == len(states):
        before = earlier.get("initial_status_h")
        if not _is_number(before):
            raise _MalformedError("initial_status_h")
        hours += abs(before) if (before > 0) == on else 0
    output = max(_history(earlier, "output_mw", period)[-1], 0.0) if on else 0.0
    limit = unit.get("shutdown_limit_mw")
    if limit is not None and limit < output <= limit + _TOLERANCE_MW:
        output = limit
    out = _history(earlier, "out", period) if earlier.get("out") is not None else [0]
    released = any(out[-unbroken:]) or (unbroken == len(states) and earlier.get("after_outage") is True)
    history: dict[str, Any] = {"after_outage": released and not on}
    if today is not None:
        history["initial_starts"] = _starts(earlier, states, today[: period + 1])
    state = {"initial_status_h": round(hours if on else -hours, 10), "initial_output_mw": output}
    return state | {field: value for field, value in history.items() if value or field in unit}


def _starts(earlier: Mapping[str, Any], states: list[float], today: Bools) -> int:
    if not today.any():
        return 0
    before, made = earlier.get("initial_status_h", math.nan), earlier.get("initial_starts", 0)
    for field, value in (("initial_status_h", before), ("initial_starts", made)):
        if not _is_number(value):
            raise _MalformedError(field)
    return int(made * today[0] + (np.diff(np.array([before > 0, *states], float)) > 0)[today].sum())


def _storage_state(unit: dict[str, Any], earlier: Any, moment: _Moment) -> dict[str, Any]:
    return {"initial_level_mwh": max(_history(earlier, "level_mwh", moment.period)[-1], 0.0)}


def _summed_mwh(
    name: str, constraint: Mapping[str, Any], result: Mapping[str, Any], times: list[datetime], moment: _Moment
) -> float:
    """The result's own sum for the day, which includes what came before it, less the periods that are not kept."""
    period, step_h, today = moment
    if today is None or not today[period]:
        return 0.0
    mwh, kept = weighted_sum_mw(constraint["terms"], result) * today * step_h, slice(period + 1)
    earlier, dates = _table(result, "constraints").get(name), np.array([time.toordinal() for time in times])
    summed = mwh[kept].sum()
    if isinstance(earlier, Mapping) and earlier.get("over") == "day" and ((dates == dates[period]) == today).all():
        summed = _history(earlier, "value", len(set(dates[kept])) - 1)[-1] - mwh[period + 1 :].sum()
    for bound in (constraint.get("min"), constraint.get("max")):
        bound = bound[0] if isinstance(bound, list) else bound
        if bound is not None and abs(summed - bound) <= _TOLERANCE_MW + 1e-9 * abs(bound):
            return float(bound)
    return float(summed)
