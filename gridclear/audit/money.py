"""The cost and its proof, the prices, and the settlement."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridclear.audit.claims import Claims, is_number
from gridclear.audit.findings import LISTED_PER_RULE, Findings
from gridclear.audit.resources import block_ends, sum_rows
from gridclear.case.arrays import BlockKind, Case, Floats, ReserveOffers

PRICE_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Costs:
    """What the audit finds the schedule to cost, in $ for each element."""

    thermal: Floats
    storage: Floats
    blocks: dict[str, Floats]
    penalties: float

    @property
    def total(self) -> float:
        return self.penalties + sum(float(part.sum()) for part in (self.thermal, self.storage, *self.blocks.values()))


def _agrees(claimed: Any, expected: Any) -> Any:
    return (np.abs(claimed - expected) <= 0.1 + 1e-6 * np.abs(expected)) & np.isfinite(expected)


def check_proof(result: dict[str, Any], costs: Costs, findings: Findings) -> None:
    cost, bound, gap = float(result["total_cost"]), result["lower_bound"], result["gap"]
    if not _agrees(cost, costs.total):
        findings.add("", "total_cost", f"is {cost:.2f}, but the schedule costs {costs.total:.2f}")
    if (bound is None) != (gap is None):
        findings.add("", "gap", "must be null if, and only if, lower_bound is")
    elif bound is not None and bound > cost:
        findings.add("", "lower_bound", "is above the cost of the schedule")
    elif bound is not None and not abs(gap - (cost - bound) / max(abs(cost), 1)) <= 1e-9 * max(abs(gap), 1):
        findings.add("", "gap", "does not follow from total_cost and lower_bound")
    if result["status"] == "optimal" and (gap is None or gap > result["options"]["gap"] + 1e-9):
        findings.add("", "status", "is optimal, but the requested gap is not proven")


def check_summary(case: Case, claims: Claims, result: dict[str, Any], findings: Findings) -> None:
    """The summary is all that a webhook carries, so it must hide no violation and repeat the result's figures."""
    summary = result["summary"]
    repeated = {key: result[key] for key in ("status", "total_cost", "lower_bound", "gap")}
    for key in ("load_payment", "generator_revenue", "congestion_rent", "make_whole"):
        repeated[key] = claims.totals.get(key)
    for key, value in repeated.items():
        if key not in summary or summary[key] != value:
            findings.add("summary", key, "differs from the rest of the result")
    violations = summary.get("violations")
    for key, mw in {
        "shed_mwh": claims.shed_mw.sum(),
        "spill_mwh": claims.spill_mw.sum(),
        "overload_mwh": claims.overload_mw.sum() + claims.interface_overload_mw.sum(),
        "shortfall_mwh": claims.shortfall_mw.sum(),
    }.items():
        stated = violations.get(key) if isinstance(violations, dict) else None
        if not is_number(stated) or not abs(stated - mw * case.step_h) <= 0.01:
            findings.add("summary.violations", key, f"must be {mw * case.step_h:.2f}")


def check_prices(case: Case, claims: Claims, findings: Findings) -> None:
    about = findings.about("buses", case.buses.ids)
    above = claims.lmp - case.balance_penalty
    capped = (above > PRICE_TOLERANCE) & (case.buses.load_mw > 0)
    about.forbid("lmp", "is above the balance penalty", capped, above, "$/MWh")
    apart = np.abs(claims.lmp - claims.energy - claims.congestion)
    about.forbid("lmp", "is not energy plus congestion", ~(apart <= PRICE_TOLERANCE), apart, "$/MWh")
    across = np.abs(claims.energy[case.lines.source] - claims.energy[case.lines.target])
    findings.about("lines", case.lines.ids).forbid("", "has two energy prices at its ends", across > PRICE_TOLERANCE)
    reserves, price = findings.about("reserves", case.reserves.ids), claims.reserve_price
    reserves.forbid("price", "is negative", price < -PRICE_TOLERANCE)
    parent = case.reserves.parent
    cheaper = (price < price[parent] - PRICE_TOLERANCE) & (parent >= 0)[:, None]
    reserves.forbid("price", "is below the price of the product that it counts toward", cheaper)


def check_settlement(case: Case, claims: Claims, costs: Costs, injection: Floats, findings: Findings) -> None:
    worth = claims.lmp * case.step_h  # of one MW for one period
    energy = {
        "thermal_units": (worth[case.thermal.bus] * claims.output_mw).sum(axis=1),
        "storage_units": (worth[case.storage.bus] * (claims.discharge_mw - claims.charge_mw)).sum(axis=1),
    }
    by_kind = np.zeros(len(BlockKind))
    for claim in claims.blocks:
        source, sink, kind = block_ends(case, claim)
        spread = worth[source] * (source >= 0)[:, None] - worth[sink] * (sink >= 0)[:, None]
        energy[claim.table] = (spread * claim.mw).sum(axis=1)
        np.add.at(by_kind, kind, energy[claim.table])
    totals = _energy_totals(case, claims, worth, by_kind, injection) | _check_accounts(
        case, claims, costs, energy, findings
    )
    served = case.buses.load_mw - claims.shed_mw
    loads = {"energy_mwh": served.sum(axis=1) * case.step_h, "payment": (served * worth).sum(axis=1)}
    _compare("loads", case.buses.ids, claims.accounts["loads"], loads, findings)
    for key, expected in (totals | {"penalty_cost": costs.penalties}).items():
        if not is_number(claims.totals.get(key)) or not _agrees(float(claims.totals[key]), expected):
            findings.add("settlement.totals", key, f"must be {expected:.2f}")


def _energy_totals(case: Case, claims: Claims, worth: Floats, by_kind: Floats, injection: Floats) -> dict[str, float]:
    payments = {
        "fixed_load_payment": (worth * (case.buses.load_mw - claims.shed_mw)).sum(),
        "bid_payment": -by_kind[BlockKind.BID],
        "storage_payment": (worth[case.storage.bus] * claims.charge_mw).sum(),
        "virtual_payment": -by_kind[BlockKind.DEC] - by_kind[BlockKind.UTC],
    }
    revenues = {
        "thermal_revenue": (worth[case.thermal.bus] * claims.output_mw).sum(),
        "profiled_revenue": by_kind[BlockKind.PROFILED],
        "storage_revenue": (worth[case.storage.bus] * claims.discharge_mw).sum(),
        "virtual_revenue": by_kind[BlockKind.INC],
        "spill_adjustment": -(worth * claims.spill_mw).sum(),
    }
    if case.islanded:
        line_rent = ((worth[case.lines.target] - worth[case.lines.source]) * claims.flow_mw).sum()
    else:
        line_rent = ((worth[0] - worth) * injection).sum()
    rents = {"line_rent": line_rent, "hvdc_rent": by_kind[BlockKind.HVDC]}
    sums = {"load_payment": payments, "generator_revenue": revenues, "congestion_rent": rents}
    return {key: sum(parts.values()) for key, parts in sums.items()} | payments | revenues | rents


def _check_accounts(
    case: Case, claims: Claims, costs: Costs, energy: dict[str, Floats], findings: Findings
) -> dict[str, float]:
    """Checks each resource's account, and returns the totals that are sums over accounts."""

    def reserve_revenue(offers: ReserveOffers, awards: Floats, units: int) -> Floats:
        return sum_rows(offers.unit, awards * claims.reserve_price[offers.product], units).sum(axis=1) * case.step_h

    thermal, storage = case.thermal.ids, case.storage.ids
    tables: list[tuple[str, Sequence[str], Floats, Floats]] = [
        (
            "thermal_units",
            thermal,
            reserve_revenue(case.thermal_offers, claims.thermal_awards, len(thermal)),
            costs.thermal,
        ),
        (
            "storage_units",
            storage,
            reserve_revenue(case.storage_offers, claims.storage_awards, len(storage)),
            costs.storage,
        ),
    ]
    for claim in claims.blocks:
        if claim.table in claims.accounts:
            tables.append((claim.table, claim.ids, np.zeros(len(claim.ids)), costs.blocks[claim.table]))
    totals = dict.fromkeys(("reserve_payment", "make_whole", "lost_opportunity_cost"), 0.0)
    for table, ids, reserve, cost in tables:
        stated, profit = claims.accounts[table], energy[table] + reserve - cost
        expected = {
            "energy_revenue": energy[table],
            "reserve_revenue": reserve,
            "cost": cost,
            "profit": profit,
            "make_whole": np.maximum(-profit, 0),
            "lost_opportunity_cost": np.maximum(stated["lost_opportunity_cost"], 0),
        }
        _compare(table, ids, stated, expected, findings)
        totals["reserve_payment"] += reserve.sum()
        totals["make_whole"] += expected["make_whole"].sum()
        totals["lost_opportunity_cost"] += expected["lost_opportunity_cost"].sum()
    return totals


def _compare(
    table: str, ids: Sequence[str], stated: dict[str, Floats], expected: dict[str, Floats], findings: Findings
) -> None:
    for field, values in expected.items():
        for row in np.flatnonzero(~_agrees(stated[field], values))[:LISTED_PER_RULE]:
            cause = f"is {stated[field][row]:.2f}, but must be {values[row]:.2f}"
            findings.add(f"settlement.{table}.{ids[row]}", field, cause)
