"""The lines' losses, and the parts of a price that they make."""

import numpy as np

from gridclear.audit.claims import Claims
from gridclear.audit.findings import Findings
from gridclear.audit.network import Grid
from gridclear.audit.rows import sum_rows
from gridclear.case.arrays import Bools, Case, Floats

AGREEMENT, AGREEMENT_MW = 0.005, 0.001
UNSETTLED = "The losses did not settle"
STEADYING_SHARE, STEADYING = 0.15, 0.01
"""How far steadying the dispatch may move a price: a share of the period's largest loss part, plus $/MWh."""
_FACTOR_TOLERANCE = 1e-5


def _per_mw2(case: Case) -> Floats:
    return case.lines.loss_per_mw2[:, None] * ~case.lines.out


def withdrawn(case: Case, claims: Claims) -> Floats:
    """[bus, T]: half of each line's loss at each of its ends."""
    ends = case.lines.source, case.lines.target
    return np.add(*(sum_rows(end, claims.loss_mw, len(case.buses.ids)) for end in ends)) / 2


def charges(case: Case, claims: Claims, price: Floats) -> Floats:
    """[line, T]: at [bus, T] prices, what the loss of one more MW of flow costs."""
    return _per_mw2(case) * claims.base_flow_mw * (price[case.lines.source] + price[case.lines.target])


def _disagreement(case: Case, claims: Claims) -> tuple[Floats, Bools]:
    """[T]: how far the losses are from the flows' own, and whether that is near enough."""
    own = (_per_mw2(case) * claims.flow_mw**2).sum(axis=0)
    apart = np.abs(claims.loss_mw.sum(axis=0) - own)
    return apart, apart <= AGREEMENT * own + AGREEMENT_MW + 1e-6


def check(case: Case, claims: Claims, warnings: list[str], findings: Findings) -> None:
    base = claims.base_flow_mw
    error = claims.loss_mw - _per_mw2(case) * base * (2 * claims.flow_mw - base)
    findings.about("lines", case.lines.ids).limit("loss_mw", "is not that of its flow and base flow", np.abs(error))
    findings.about("lines", ["*"]).limit("loss_mw", "is not that of the flows in sum", np.abs(error.sum(axis=0))[None])
    apart, settled = _disagreement(case, claims)
    if not any(UNSETTLED in warning for warning in warnings):
        cause = f"is not within {AGREEMENT:.1%} of what the flows lose, and no warning says so,"
        findings.about("lines", ["*"]).forbid("loss_mw", cause, ~settled[None], apart[None], "MW")


def check_factors(case: Case, claims: Claims, grid: Grid, tolerance: float, findings: Findings) -> None:
    """Delivery factors are the prices of a network with no limit that average 1 at the reference, which fixes them."""
    about, delivery, weights = (
        findings.about("buses", case.buses.ids),
        1 - claims.loss_factor,
        _reference(case, claims, grid),
    )
    apart = grid.unexplained(delivery, charges(case, claims, delivery)) + np.abs(grid.total(weights * delivery) - 1)
    about.forbid("loss_factor", "does not follow from the base flows", ~(apart <= _FACTOR_TOLERANCE), apart)
    about.forbid("loss_factor", "is 1 or more", delivery <= 0)
    for field, cause, error in (
        ("energy", "is not the price at the reference", claims.energy - grid.total(weights * claims.lmp)),
        ("congestion", "is not 0 at the reference", grid.total(weights * claims.congestion)),
    ):
        about.forbid(field, cause, ~(np.abs(error) <= tolerance), np.abs(error), "$/MWh")


def check_prices(case: Case, claims: Claims, grid: Grid, limits: Floats, tolerance: float, findings: Findings) -> None:
    """`limits` are the [line, T] charges of all that binds."""
    about, part = findings.about("buses", case.buses.ids), claims.congestion + claims.uncapped_lmp - claims.lmp
    apart = grid.unexplained(part, limits + charges(case, claims, part))
    cause = "differs from its island's first bus other than the binding constraints make it"
    about.forbid("congestion", cause, ~(apart <= tolerance), apart, "$/MWh")
    largest = np.abs(claims.loss_factor).max(axis=0) * np.abs(claims.lmp).max(axis=0)
    apart = np.abs(claims.loss + claims.energy * claims.loss_factor)
    wrong = ~(apart <= STEADYING_SHARE * largest + STEADYING) & _disagreement(case, claims)[1]
    about.forbid("loss", "is not minus energy × loss_factor", wrong, apart, "$/MWh")


def _reference(case: Case, claims: Claims, grid: Grid) -> Floats:
    """[bus, T], adding up to 1 in each island: the reference bus, or else its loads, or else all its buses."""
    weights = np.maximum(case.buses.load_mw, 0)
    if claims.reference_bus is not None:
        weights[grid.slack == grid.slack[claims.reference_bus]] = 0
        weights[claims.reference_bus] = 1
    weights[grid.total(weights) == 0] = 1
    return weights / grid.total(weights)
