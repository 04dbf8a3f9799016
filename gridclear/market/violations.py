"""Shed load, spill, overload, shortfall and broken constraints, as a result announces them."""

from typing import Any, NamedTuple

import numpy as np

from gridclear.case.arrays import Case, Floats
from gridclear.outcome import Schedule

LARGEST_LISTED = 10
PLACES_NAMED = 50
PERIODS_NAMED = 6


class _Violation(NamedTuple):
    kind: str
    table: str
    wording: str
    ids: tuple[str, ...]
    mw: Floats


def _violations(case: Case, schedule: Schedule) -> list[_Violation]:
    return [
        _Violation("shed", "buses", "Load is shed at bus", case.buses.ids, schedule.shed_mw),
        _Violation("spill", "buses", "Power is spilled at bus", case.buses.ids, schedule.spill_mw),
        _Violation("overload", "lines", "Overload on line", case.lines.ids, schedule.overload_mw),
        _Violation(
            "overload", "interfaces", "Overload on interface", case.interfaces.ids, schedule.interface_overload_mw
        ),
        _Violation("shortfall", "reserves", "Shortfall of reserve", case.reserves.ids, schedule.shortfall_mw),
    ]


def penalty_cost(case: Case, schedule: Schedule) -> float:
    """All violations at their penalties, in $."""
    soft_limits = [
        (schedule.shed_mw + schedule.spill_mw, case.balance_penalty),
        (schedule.overload_mw, case.lines.penalty),
        (schedule.interface_overload_mw, case.interfaces.penalty),
    ]
    per_h = sum(float((mw * np.where(np.isfinite(price), price, 0)).sum()) for mw, price in soft_limits)
    left = schedule.shortfall_mw
    for step in range(case.reserves.shortage_mw.shape[2]):
        taken = np.minimum(left, case.reserves.shortage_mw[:, :, step])
        per_h += float((taken * case.reserves.shortage_price[:, :, step]).sum())
        left = left - taken
    broken = np.flatnonzero(schedule.excess_mwh)
    return per_h * case.step_h + float(schedule.excess_mwh[broken] @ case.constraints.penalty[broken])


def _broken_constraints(case: Case, schedule: Schedule) -> list[tuple[str, int, float]]:
    """The id, first period and violation of each broken row: MW over a period, and MWh over a longer time."""
    given = case.constraints
    k, t = np.nonzero((np.diff(given.row, prepend=-1) > 0) & (schedule.excess_mwh[given.row] > 0))
    mwh = schedule.excess_mwh[given.row[k, t]].tolist()
    hours = [case.step_h if given.over[i] == "period" else 1.0 for i in k]
    return [(given.ids[i], period, a / h) for i, period, a, h in zip(k, t.tolist(), mwh, hours, strict=True)]


def violation_summary(case: Case, schedule: Schedule) -> dict[str, Any]:
    totals: dict[str, float] = {}
    count, largest = 0, []
    for kind, table, _, ids, mw in _violations(case, schedule):
        totals[f"{kind}_mwh"] = totals.get(f"{kind}_mwh", 0.0) + float(mw.sum()) * case.step_h
        rows, periods = np.nonzero(mw)
        count += len(rows)
        for i in np.argsort(-mw[rows, periods], kind="stable")[:LARGEST_LISTED]:
            element, amount = f"{table}.{ids[rows[i]]}", float(mw[rows[i], periods[i]])
            largest.append({"kind": kind, "element": element, "period": int(periods[i]), "mw": amount})
    broken = _broken_constraints(case, schedule)
    totals["constraint_mwh"], count = float(schedule.excess_mwh.sum()), count + len(broken)
    largest += [
        {"kind": "constraint", "element": f"constraints.{name}", "period": t, "mw": mw} for name, t, mw in broken
    ]
    largest.sort(key=lambda entry: -entry["mw"])  # type: ignore[operator]
    return {**totals, "count": count, "largest": largest[:LARGEST_LISTED]}


def violation_warnings(case: Case, schedule: Schedule) -> list[str]:
    """One sentence for each place, the worst first."""
    warnings = []
    for kind, table, wording, ids, mw in _violations(case, schedule):
        mwh = mw.sum(axis=1) * case.step_h
        places = np.argsort(-mwh, kind="stable")[: np.count_nonzero(mwh)]
        warnings += [f"{wording} {ids[row]}: {_amounts(mw[row], mwh[row])}." for row in places[:PLACES_NAMED]]
        if len(rest := places[PLACES_NAMED:]):
            warnings.append(
                f"There is {kind} at {len(rest)} more {table}, {_figure(mwh[rest].sum())} MWh in all: "
                f"see {kind}_mw under {table}."
            )
    given = case.constraints
    for k in np.flatnonzero(schedule.excess_mwh[given.row].any(1)):
        mwh = _figure(schedule.excess_mwh[np.unique(given.row[k])].sum())
        warnings.append(f"Constraint {given.ids[k]} is broken by {mwh} weighted MWh: see violation under constraints.")
    return warnings


def _amounts(mw: Floats, mwh: float) -> str:
    periods = np.flatnonzero(mw)
    named = np.sort(periods[np.argsort(-mw[periods], kind="stable")[:PERIODS_NAMED]])
    text = ", ".join(f"{_figure(mw[period])} MW in period {period}" for period in named)
    if len(periods) > len(named):
        text += f", and no more than that in {len(periods) - len(named)} other periods ({_figure(mwh)} MWh in all)"
    return text


def _figure(amount: float) -> str:
    return f"{amount:.2f}" if amount >= 0.01 else f"{amount:.1g}"
