"""The cost and its proof, the summary, and the settlement."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from gridclear.audit.claims import Claims
from gridclear.audit.findings import LISTED_PER_RULE, Findings
from gridclear.audit.hubs import at_nodes
from gridclear.audit.kind import Kind
from gridclear.audit.kinds import hvdc_links
from gridclear.audit.rows import sum_rows
from gridclear.audit.table import is_number
from gridclear.case.arrays import Case, Floats

_SUMS = {"payment": ("load_payment", -1), "revenue": ("generator_revenue", 1), "rent": ("congestion_rent", 1)}
"""By the ending of a trade's total: the sum that it is a part of, and its sign for power that is injected."""


def _agrees(claimed: Any, expected: Any) -> Any:
    return (np.abs(claimed - expected) <= 0.1 + 1e-6 * np.abs(expected)) & np.isfinite(expected)


def check_proof(result: dict[str, Any], schedule_cost: float, findings: Findings) -> None:
    cost, bound, gap = float(result["total_cost"]), result["lower_bound"], result["gap"]
    if not _agrees(cost, schedule_cost):
        findings.add("", "total_cost", f"is {cost:.2f}, but the schedule costs {schedule_cost:.2f}")
    if (bound is None) != (gap is None):
        findings.add("", "gap", "must be null if, and only if, lower_bound is")
    elif bound is not None and bound > cost:
        findings.add("", "lower_bound", "is above the cost of the schedule")
    elif bound is not None and not abs(gap - (cost - bound) / max(abs(cost), 1)) <= 1e-9 * max(abs(gap), 1):
        findings.add("", "gap", "does not follow from total_cost and lower_bound")
    if result["status"] == "optimal" and (gap is None or gap > result["options"]["gap"] + 1e-9):
        findings.add("", "status", "is optimal, but the requested gap is not proven")


def check_summary(
    case: Case, claims: Claims, constraint_mwh: float, result: dict[str, Any], findings: Findings
) -> None:
    """The summary is all that a webhook carries, so it must hide no violation and repeat the result's figures."""
    summary = result["summary"]
    repeated = {key: result[key] for key in ("status", "total_cost", "lower_bound", "gap")}
    for key in ("load_payment", "generator_revenue", "congestion_rent", "make_whole"):
        repeated[key] = claims.totals.get(key)
    for key, value in repeated.items():
        if key not in summary or summary[key] != value:
            findings.add("summary", key, "differs from the rest of the result")
    violations = summary.get("violations")
    violations = {"constraint_mwh": 0} | violations if isinstance(violations, dict) else {}
    for key, mwh in {
        "shed_mwh": claims.shed_mw.sum() * case.step_h,
        "spill_mwh": claims.spill_mw.sum() * case.step_h,
        "overload_mwh": (claims.overload_mw.sum() + claims.interface_overload_mw.sum()) * case.step_h,
        "shortfall_mwh": claims.shortfall_mw.sum() * case.step_h,
        "constraint_mwh": constraint_mwh,
    }.items():
        _check_mwh("summary.violations", key, violations.get(key), mwh, findings)
    lost = claims.loss_mw.sum() + cast(hvdc_links.Rule, claims.kinds["hvdc_links"]).loss_mw.sum()
    _check_mwh("summary", "loss_mwh", summary.get("loss_mwh", 0), lost * case.step_h, findings)


def _check_mwh(element: str, key: str, stated: Any, mwh: float, findings: Findings) -> None:
    if not is_number(stated) or not abs(stated - mwh) <= 0.01 + 1e-12 * abs(mwh):
        findings.add(element, key, f"must be {mwh:.2f}")


def check_settlement(
    case: Case, claims: Claims, costs: dict[str, Floats], penalties: float, injection: Floats, findings: Findings
) -> None:
    worth, served = claims.lmp * case.step_h, case.buses.load_mw - claims.shed_mw
    loads = {"energy_mwh": served.sum(axis=1) * case.step_h, "payment": (served * worth).sum(axis=1)}
    _compare("loads", case.buses.ids, claims.accounts["loads"], loads, findings)
    surplus = -((claims.energy + claims.loss) * injection).sum() * case.step_h if case.losses else 0
    if case.losses:
        line_rent = -(claims.congestion * injection).sum() * case.step_h
    elif case.islanded:
        line_rent = ((worth[case.lines.target] - worth[case.lines.source]) * claims.flow_mw).sum()
    else:
        line_rent = ((worth[0] - worth) * injection).sum()
    totals: dict[str, float] = defaultdict(float, penalty_cost=penalties, loss_surplus=surplus)
    totals["fixed_load_payment"] = totals["load_payment"] = loads["payment"].sum()
    totals["spill_adjustment"] = totals["generator_revenue"] = -(worth * claims.spill_mw).sum()
    totals["line_rent"] = totals["congestion_rent"] = line_rent
    optional = {"loss_surplus"}  # A result need not know of what its case does not hold.
    worth = at_nodes(case, worth)
    for table, kind in claims.kinds.items():
        energy = np.zeros(len(kind.ids))
        for trade in kind.trades():
            earned, (whole, sign) = trade.worth(worth), _SUMS[trade.total.rpartition("_")[2]]
            energy += earned
            totals[trade.total] += sign * earned.sum()
            totals[whole] += sign * earned.sum()
            optional |= set() if kind.ids else {trade.total}
        if kind.has_accounts:
            expected = _accounts(claims, kind, energy, costs[table], claims.accounts[table])
            _compare(table, kind.ids, claims.accounts[table], expected, findings)
            totals["reserve_payment"] += expected["reserve_revenue"].sum()
            for key in ("make_whole", "lost_opportunity_cost"):
                totals[key] += expected[key].sum()
    for key, amount in totals.items():
        stated: Any = claims.totals.get(key, 0 if key in optional else None)
        if not is_number(stated) or not _agrees(float(stated), amount):
            findings.add("settlement.totals", key, f"must be {amount:.2f}")


def _accounts(claims: Claims, kind: Kind, energy: Floats, cost: Floats, stated: dict[str, Floats]) -> dict[str, Floats]:
    reserve = np.zeros(len(energy))
    if awards := kind.awards():
        offers, mw = awards
        paid = sum_rows(offers.unit, mw * claims.reserve_price[offers.product], len(energy))
        reserve = paid.sum(axis=1) * kind.case.step_h
    profit = energy + reserve - cost
    return {
        "energy_revenue": energy,
        "reserve_revenue": reserve,
        "cost": cost,
        "profit": profit,
        "make_whole": np.maximum(-profit, 0),
        "lost_opportunity_cost": np.maximum(stated["lost_opportunity_cost"], 0),
    } | kind.account(claims.lmp, profit)


def _compare(
    table: str, ids: Sequence[str], stated: dict[str, Floats], expected: dict[str, Floats], findings: Findings
) -> None:
    for field, values in expected.items():
        for row in np.flatnonzero(~_agrees(stated[field], values))[:LISTED_PER_RULE]:
            cause = f"is {stated[field][row]:.2f}, but must be {values[row]:.2f}"
            findings.add(f"settlement.{table}.{ids[row]}", field, cause)
