"""The rules of prices: their form, and that they are the multipliers of the dispatch."""

import numpy as np

from gridclear.audit import balance, losses, unpaid
from gridclear.audit.claims import Claims
from gridclear.audit.constraints import Constraints
from gridclear.audit.findings import TOLERANCE_MW, Findings
from gridclear.audit.kind import Prices
from gridclear.audit.limits import PricedLimits
from gridclear.audit.network import Grid
from gridclear.case.arrays import Case, Floats

PRICE_TOLERANCE = 1e-4
SAME_PRICE = 0.005


def _tolerance(claims: Claims) -> float:
    return SAME_PRICE + 1e-8 * min(np.abs(claims.uncapped_lmp).max(), 1e8)


def check_form(case: Case, claims: Claims, grid: Grid | None, findings: Findings) -> None:
    about = findings.about("buses", case.buses.ids)
    above = claims.lmp - case.balance_penalty
    capped = (above > PRICE_TOLERANCE) & (case.buses.load_mw > 0)
    about.forbid("lmp", "is above the balance penalty", capped, above, "$/MWh")
    apart = np.abs(claims.lmp - claims.energy - claims.congestion - claims.loss)
    cause = "is not energy plus congestion" + " plus loss" * case.losses
    about.forbid("lmp", cause, ~(apart <= PRICE_TOLERANCE), apart, "$/MWh")
    if not case.losses:
        about.forbid("loss", "is not 0 in a case without losses", (claims.loss != 0) | (claims.loss_factor != 0))
    elif grid:
        losses.check_factors(case, claims, grid, _tolerance(claims), findings)
    across = np.abs(claims.energy[case.lines.source] - claims.energy[case.lines.target]) * ~case.lines.out
    findings.about("lines", case.lines.ids).forbid("", "has two energy prices at its ends", across > PRICE_TOLERANCE)
    reserves, price = findings.about("reserves", case.reserves.ids), claims.reserve_price
    reserves.forbid("price", "is negative", price < -PRICE_TOLERANCE)
    parent = case.reserves.parent
    cheaper = (price < price[parent] - PRICE_TOLERANCE) & (parent >= 0)[:, None]
    reserves.forbid("price", "is below the price of the product that it counts toward", cheaper)


def check_rules(case: Case, claims: Claims, grid: Grid, constraints: Constraints, findings: Findings) -> None:
    """For a valid schedule. Of extended prices, what needs the pricing run's dispatch is left out."""
    price, parent = claims.uncapped_lmp, case.reserves.parent
    tolerance, charges = _tolerance(claims), constraints.charges()
    prices = Prices(
        price, np.maximum(price, -case.balance_penalty), claims.reserve_price, tolerance, charges, claims.seams
    )
    held = np.clip(price, np.where(case.buses.load_mw < 0, -case.balance_penalty, -np.inf), case.balance_penalty)
    wrong = np.minimum(np.abs(claims.lmp - price), np.abs(claims.lmp - held)) > PRICE_TOLERANCE
    findings.about("buses", case.buses.ids).forbid("lmp", "is not uncapped_lmp held to the balance penalty", wrong)
    limits = PricedLimits(case, claims, grid, prices, findings)
    limits.check()
    constraints.check_prices(findings, tolerance, claims.extended)
    if claims.extended:
        return
    for table, kind in claims.kinds.items():
        findings.about(table, kind.ids).forbid("", "would rather move at these prices", kind.would_move(prices))
    own = claims.reserve_price - claims.reserve_price[parent] * (parent >= 0)[:, None]
    _check_balance(case, claims, prices, findings)
    _check_requirements(case, claims, own, tolerance, findings)
    if not findings.problems and not claims.seams.any():
        unpaid.check(case, claims, prices, own, limits, findings)


def _check_balance(case: Case, claims: Claims, prices: Prices, findings: Findings) -> None:
    about = findings.about("buses", case.buses.ids)
    for sign, mw, most, verb, beyond, within in (
        (1, claims.shed_mw, lambda: case.buses.load_mw, "shed", "above", "below"),
        (-1, claims.spill_mw, lambda: balance.produced(case, claims), "spilled", "below minus", "above minus"),
    ):
        gain = sign * prices.energy - case.balance_penalty
        cause = f"is {within} the balance penalty, though power is {verb}"
        about.forbid("lmp", cause, (mw > TOLERANCE_MW) & (gain < -prices.tolerance), -gain, "$/MWh")
        if (pays := gain > prices.tolerance).any():
            cause = f"is {beyond} the balance penalty before the cap, though more could be {verb}"
            about.forbid("lmp", cause, pays & (mw < most() - TOLERANCE_MW), gain, "$/MWh")


def _check_requirements(case: Case, claims: Claims, own: Floats, tolerance: float, findings: Findings) -> None:
    """`own` is each product's price less its parent's: the shadow price of its requirement."""
    reserves, about = case.reserves, findings.about("reserves", case.reserves.ids)
    surplus = balance.reserve_held(case, claims) - reserves.requirement_mw
    about.limit("price", "has a shadow price, though the requirement is more than met", surplus, own > tolerance)
    used, gain = balance.shortage_used(case, claims), own[:, :, None] - reserves.shortage_price
    cheap = (used > TOLERANCE_MW) & (gain < -tolerance)
    about.forbid("price", "is below the penalty that its shortfall pays", cheap.sum(axis=2) > 0)
    dear = (used < reserves.shortage_mw - TOLERANCE_MW) & (gain > tolerance)
    about.forbid("price", "is above the penalty of a further shortfall", dear.sum(axis=2) > 0)
