"""Clears a real-time case against a day-ahead result."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from gridclear import audit, clearing
from gridclear.audit.findings import Findings
from gridclear.audit.two_settlement import check as check_settlement
from gridclear.case.arrays import Case
from gridclear.case.changes import changed
from gridclear.case.findings import refusal
from gridclear.clock import Clock
from gridclear.errors import AuditError, InfeasibleError, InputError, Problem
from gridclear.hooks import Hooks
from gridclear.market.report import build_result
from gridclear.options import Options
from gridclear.resources.stack import Resources
from gridclear.result import Result
from gridclear.sequence.attempts import Scoped, with_guides
from gridclear.sequence.fixing import Changes, real_time_changes
from gridclear.sequence.joining import own_warnings
from gridclear.sequence.levels import day_ahead_levels, day_ahead_path
from gridclear.sequence.matching import DayAhead
from gridclear.sequence.plan import plan_windows
from gridclear.sequence.reading import read_prices, read_schedule
from gridclear.sequence.rolling import Report, roll
from gridclear.sequence.series import Series
from gridclear.sequence.two_settlement import settle_both

_SAME_MW = 1e-6


def clear_real_time(given: Case, ahead: DayAhead, options: Options, hooks: Hooks, progress: Report) -> Result:
    clock, (choices, warnings), used = Clock(), real_time_changes(given, ahead), dict[bool, tuple[Case, Changes]]()

    def cleared(k: int, seconds: float) -> Result:
        case = _changed(given, choices[k])
        used[not k] = case, choices[k]
        if len(windows := plan_windows(case, options)) > 1:
            return roll(case, windows, options, hooks, progress, day_ahead_path(case, ahead))
        plain = dict(options) | {"window_h": None, "keep_h": None, "time_limit": seconds}
        return clearing.clear(case, progress, hooks=Scoped(hooks, f"real time {k}"), **plain)

    def attempt(guided: bool, seconds: float) -> Result:
        if not guided and len(choices) > 2:
            with suppress(InfeasibleError):
                if not (result := cleared(1, seconds := seconds / 2))["summary"]["violations"]["count"]:
                    return result
        return cleared(0 if guided else len(choices) - 1, seconds)

    result, guided = with_guides(attempt, len(choices) > 1, given.periods, options.time_limit, hooks)
    case, changes = used[guided][0], used[guided][1] | result.get("case_changes", {})
    if result["periods"] < case.periods:
        case = changed(case, {"periods": result["periods"]})
    elif "windows" not in result:
        result = (
            _day_ahead_standing(case, result, ahead, options, Clock(options.time_limit - clock.elapsed_s)) or result
        )
    if not guided:
        warnings.append(
            "Energy that the day-ahead schedule keeps for later, under a limit or in storage, was released, as there "
            "was otherwise no schedule, or more was violated."
        )
    result["warnings"] += warnings
    result["case_changes"] = changes
    _settle(case, result, ahead)
    result["timings"]["total"] = clock.elapsed_s
    return result


def _changed(case: Case, changes: Changes) -> Case:
    try:
        return changed(case, changes)
    except InputError as error:
        note = " (with the state and the commitments of the day-ahead result)"
        raise refusal(Problem(p.element, p.field, p.cause + note) for p in error.problems) from None


def _settle(case: Case, result: Result, ahead: DayAhead) -> None:
    """All else in the result has been audited, its costs too."""
    settlement, findings = result["settlement"], Findings()
    tables = (table for table in settlement if table not in ("totals", "loads"))
    costs = {table: np.array([account["cost"] for account in settlement[table].values()]) for table in tables}
    settle_both(case, result, ahead)
    check_settlement(case, result, ahead.series.result, costs, settlement["totals"]["penalty_cost"], findings)
    if findings.problems:
        raise AuditError(findings.problems)


def _day_ahead_standing(case: Case, found: Result, ahead: DayAhead, options: Options, clock: Clock) -> Result | None:
    """Nothing is bought or sold over a tie, or over a saving within the gap of either market.

    So the day-ahead schedule is the result if it is still valid, and if either market's prices support it.
    """
    earlier, now = ahead.series, Series(found)
    if abs(earlier("buses", "load_mw", case.buses.ids) - case.buses.load_mw).max() > _SAME_MW:
        return None
    with clearing.warm_up().limit(limits=1):
        resources = Resources(case)
        try:
            planned = read_schedule(resources, earlier, day_ahead_levels(case, ahead)[:, 1:])
            candidates = [read_prices(case, now), *([read_prices(case, earlier)] if options.pricing == "lmp" else [])]
        except (InputError, LookupError, TypeError, ValueError):  # it has other lines, say
            return None
        mw, gap = planned.resources.mw, max(options.gap, _gap(earlier.result)) + 1e-9
        saving = planned.cost - found.total_cost
        if (mw > resources.ports.high_mw + 0.01).any() or saving > gap * max(abs(planned.cost), 1) + 1e-6:
            return None
        notes = own_warnings(case, found)
        if saving > 0.01 + 1e-9 * abs(planned.cost):
            notes.append(f"The day-ahead schedule stands: the best other saves only {saving:.2f}, within the gap.")
        kept: dict[str, Any] = {key: found[key] for key in ("lower_bound", "reduction", "timings")}
        for prices in candidates:
            prices = replace(prices, chosen=True)
            result = build_result(resources, planned, prices, options, **kept, warnings=notes, clock=clock)
            if not audit.audit(case, result):
                return Result(result | {"options": found["options"]})
    return None


def _gap(result: Any) -> float:
    return gap if isinstance(gap := result.get("gap"), float) and 0 < gap < np.inf else 0.0
