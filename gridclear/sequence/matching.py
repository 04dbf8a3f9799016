"""Matches a real-time case to a day-ahead result, by timestamps and by ids."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from gridclear.case.arrays import BlockKind, Case, Floats, Ints
from gridclear.case.cautions import hours_between
from gridclear.case.findings import Findings, nearest, quote, refusal
from gridclear.errors import InputError, Problem
from gridclear.sequence.series import Series

NAME = "day_ahead"
_SECOND_H = 1 / 3600
_BLOCKS = {"profiled_units": BlockKind.PROFILED, "demand_bids": BlockKind.BID, "hvdc_links": BlockKind.HVDC}


@dataclass(frozen=True, eq=False)
class DayAhead:
    series: Series  # at the day-ahead period of each real-time period
    step_h: float
    begin_h: float  # when the real-time case begins, from the start of the day-ahead one
    end_h: float
    day: Ints  # [day-ahead period]: in the numbering of the real-time case's days, so negative before them

    def hours_within(self, begin_h: float, end_h: float) -> Floats:
        """[day-ahead period]: how much of it lies between two times."""
        return np.diff(np.clip(np.arange(len(self.day) + 1) * self.step_h, begin_h, end_h))

    def period_before(self, hours: float) -> int:
        """The day-ahead period that holds the instant before this time."""
        return int(np.ceil((hours - _SECOND_H / 2) / self.step_h)) - 1

    @property
    def hours_left(self) -> float:
        left = len(self.day) * self.step_h - self.end_h
        return left if left > _SECOND_H / 2 else 0.0


def element_ids(case: Case) -> dict[str, tuple[str, ...]]:
    """The tables that both markets must have alike."""
    blocks = case.blocks
    flexible = {
        table: tuple(dict.fromkeys(blocks.ids[k] for k in np.flatnonzero(blocks.kind == kind)))
        for table, kind in _BLOCKS.items()
    }
    units = {"thermal_units": case.thermal.ids, "storage_units": case.storage.ids}
    return {"buses": case.buses.ids, **units, **flexible, "block_orders": case.block_orders.ids}


def match(case: Case, result: Mapping[str, Any]) -> DayAhead:
    if "two_settlement" in result:
        raise _refused("is a real-time result; to start from its state, give it as `after`")
    ahead = _match_times(case, result)
    findings = Findings()
    for table, ids in (element_ids(case) | {"reserves": case.reserves.ids}).items():
        earlier = ahead.series.table(table)
        gone = sorted(earlier.keys() - set(ids))
        for name in (name for name in ids if name not in earlier and table != "reserves"):
            meant = nearest(name, gone) if len(findings.problems) < 10 else None
            hint = f", which has {quote(meant)}" if meant else ""
            findings.add(table, name, "", f"is not in the day-ahead result{hint}")
        for name in gone:
            findings.add(
                table, name, "", "is in the day-ahead result but not in this case; keep it, if need be at 0 MW"
            )
    if findings.problems:
        raise refusal(findings.problems)
    return ahead


def _refused(cause: str) -> InputError:
    return refusal([Problem(NAME, "", cause)])


def _match_times(case: Case, result: Mapping[str, Any]) -> DayAhead:
    def refused(field: str, cause: str) -> InputError:
        return refusal([Problem("", field, cause)])

    if (start := case.start_time) is None:
        raise refused("start_time", "is required: a real-time case is matched to the day-ahead result by timestamps")
    if result.get("timestamps") is None:
        raise _refused("has no timestamps to match; give the day-ahead case a `start_time`")
    try:
        times, step_h = [datetime.fromisoformat(text) for text in result["timestamps"]], result["step_minutes"] / 60
        last = times[-1] + timedelta(hours=step_h)
        if type(result["periods"]) is not int or len(times) != result["periods"] or not step_h > 0:
            raise ValueError(step_h)
    except (LookupError, TypeError, ValueError, OverflowError):
        raise _refused("has malformed `timestamps`, `periods` or `step_minutes`") from None
    if (start.tzinfo is None) != (last.tzinfo is None):
        which = "only the case has one" if start.tzinfo else "only the day-ahead result has one"
        raise refused("start_time", f"cannot be matched without a time zone or an offset from UTC on both, and {which}")
    begin_h = hours_between(times[0], start)
    edges_h = begin_h + np.arange(case.periods + 1) * case.step_h
    if begin_h < 0 or edges_h[-1] > len(times) * step_h + _SECOND_H / 2:
        covered = f"the day-ahead result covers only {times[0].isoformat()} to {last.isoformat()}"
        raise refused(
            "start_time", f"the case runs for {edges_h[-1] - begin_h:g} h from {start.isoformat()}, but {covered}"
        )
    index = np.floor((edges_h[:-1] + _SECOND_H / 2) / step_h).astype(np.int64)
    if (astride := edges_h[1:] > (index + 1) * step_h + _SECOND_H / 2).any():
        at_fault = "start_time" if abs(step_h / case.step_h - round(step_h / case.step_h)) < 1e-9 else "step_minutes"
        cause = f"period {astride.argmax()} lies in more than one of the day-ahead periods of {step_h * 60:g} minutes"
        raise refused(at_fault, f"{cause}, which begin at {times[0].isoformat()}")
    local = [time.astimezone(start.tzinfo) if start.tzinfo else time for time in times]
    day = np.array([time.toordinal() for time in local]) - start.toordinal()
    return DayAhead(Series(result, index, NAME), step_h, begin_h, float(edges_h[-1]), day)
