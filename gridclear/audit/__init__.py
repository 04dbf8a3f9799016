"""Checks a result against its case, with arithmetic and power flows of its own."""

from typing import Any, NamedTuple

import numpy as np

from gridclear.audit import balance, groups, losses, money, network, prices, released, two_settlement
from gridclear.audit.claims import read_claims
from gridclear.audit.constraints import Constraints
from gridclear.audit.findings import Findings
from gridclear.case.arrays import Case
from gridclear.case.changes import as_cleared
from gridclear.errors import InputError, Problem

__all__ = ["Verdict", "audit", "review", "review_as_cleared", "warm_up"]


class Verdict(NamedTuple):
    faults: list[Problem]
    warnings: list[Problem]  # breaches of rules that the result does not claim to keep


def audit(case: Case, result: Any, day_ahead: Any = None) -> list[Problem]:
    """The faults of `result`, which may be any JSON value. An empty list means that it is valid.

    `day_ahead` is the result that a real-time one was cleared against.
    """
    return review(case, result, day_ahead).faults


def review(case: Case, result: Any, day_ahead: Any = None) -> Verdict:
    """As `audit`, with warnings. The rules of prices are judged only for a valid schedule."""
    try:
        cleared = as_cleared(case, result) if isinstance(result, dict) else case
    except InputError as error:
        return Verdict(list(error.problems), [])
    faults, warnings = review_as_cleared(cleared, result, day_ahead)
    if not faults:
        faults, cautions = two_settlement.check_changes(case, cleared, result, day_ahead)
        warnings += cautions
    return Verdict(faults, warnings)


def review_as_cleared(case: Case, result: Any, day_ahead: Any = None) -> Verdict:
    """For a case that already has the result's `case_changes`."""
    findings, breaches = Findings(), Findings()
    claims = read_claims(case, result, findings)
    if claims is None:
        return Verdict(findings.problems, [])
    # Absurd numbers may overflow. Each check then fails, as it does on anything that is not a number.
    with np.errstate(all="ignore"):
        for table, kind in claims.kinds.items():
            kind.check(findings.about(table, kind.ids))
        penalties = balance.check_requirements(case, claims, findings)
        penalties += balance.check_shed_and_spill(case, claims, findings)
        injection = balance.net_injection(case, claims)
        constraints = Constraints(
            case, claims.constraints, claims.amounts(case.constraints.term_table), bool(claims.seams.any())
        )
        penalties += constraints.check(findings)
        if lossy := case.losses or claims.loss_mw.any():
            losses.check(case, claims, result["warnings"], findings)
        grid = network.check(case, claims, injection - losses.withdrawn(case, claims) if lossy else injection, findings)
        penalties += grid.overload_cost if grid else 0
        forgiven = released.forgiven(case, claims, findings.problems)
        if grid and findings.problems == forgiven:
            prices.check_rules(case, claims, grid, constraints, breaches)
        costs = {table: kind.cost() for table, kind in claims.kinds.items()}
        money.check_proof(result, penalties + sum(float(cost.sum()) for cost in costs.values()), findings)
        money.check_summary(case, claims, constraints.violation_mwh, result, findings)
        groups.check(case, claims, result, findings)
        prices.check_form(case, claims, grid, findings)
        if result.get("two_settlement") is None:
            money.check_settlement(case, claims, costs, penalties, injection, findings)
        else:
            two_settlement.check(case, result, day_ahead, costs, penalties, findings)
    faults = [fault for fault in findings.problems if fault not in forgiven]
    if result.get("price_rules") == 2:
        return Verdict(faults + breaches.problems, [])
    return Verdict(faults, forgiven + breaches.problems)


def warm_up() -> None:
    """Load the rules, and the compiled contingency sweep, which the first audit that needs them does otherwise."""
    from gridclear.audit import kinds, sweep  # noqa: F401

    kinds.rules()
