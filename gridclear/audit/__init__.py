"""Checks a result against its case, with arithmetic and power flows of its own."""

from typing import Any

import numpy as np

from gridclear.audit import money, network, resources, thermal
from gridclear.audit.claims import read_claims
from gridclear.audit.findings import Findings
from gridclear.case.arrays import Case
from gridclear.errors import Problem

__all__ = ["audit", "warm_up"]


def audit(case: Case, result: Any) -> list[Problem]:
    """The faults of `result`, which may be any JSON value. An empty list means that it is valid."""
    findings = Findings()
    claims = read_claims(case, result, findings)
    if claims is None:
        return findings.problems
    # Absurd numbers may overflow. Each check then fails, as it does on anything that is not a number.
    with np.errstate(all="ignore"):
        thermal_cost = thermal.check(case, claims, findings)
        storage_cost = resources.check_storage(case, claims, findings)
        block_cost = resources.check_blocks(case, claims, findings)
        penalties = resources.check_requirements(case, claims, findings)
        penalties += resources.check_shed_and_spill(case, claims, findings)
        injection = resources.net_injection(case, claims)
        penalties += network.check(case, claims, injection, findings)
        costs = money.Costs(thermal_cost, storage_cost, block_cost, penalties)
        money.check_proof(result, costs, findings)
        money.check_summary(case, claims, result, findings)
        money.check_prices(case, claims, findings)
        money.check_settlement(case, claims, costs, injection, findings)
    return findings.problems


def warm_up() -> None:
    """Load the compiled contingency sweep, which the first audit of a case with contingencies does otherwise."""
    import gridclear.audit.sweep  # noqa: F401
