"""What the resources add up to: injections, reserve held, and the shed load, spill and shortfall that are left."""

import numpy as np

from gridclear.audit.claims import Claims
from gridclear.audit.findings import Findings, TableFindings
from gridclear.audit.hubs import to_buses
from gridclear.audit.rows import sum_rows
from gridclear.case.arrays import Case, Floats


def at_penalty(about: TableFindings, field: str, mw: Floats, penalty: Floats) -> float:
    """The cost of a violation in $/h. Where it has no penalty, it is a fault."""
    hard = np.isinf(penalty)
    about.limit(field, "breaks a hard limit", mw, hard)
    return float((mw * np.where(hard, 0, penalty)).sum())


def reserve_held(case: Case, claims: Claims) -> Floats:
    """[product, T]: the awards that count toward each requirement."""
    own = np.zeros(case.reserves.requirement_mw.shape)
    for offers, mw in filter(None, (kind.awards() for kind in claims.kinds.values())):
        own += sum_rows(offers.product, mw, len(own))
    held, ancestor = own.copy(), case.reserves.parent
    while (ancestor >= 0).any():
        held += sum_rows(ancestor, own, len(own))
        ancestor = np.where(ancestor >= 0, case.reserves.parent[ancestor], -1)
    return held


def shortage_used(case: Case, claims: Claims) -> Floats:
    """[product, T, step]."""
    reached = np.minimum(np.cumsum(case.reserves.shortage_mw, axis=2), claims.shortfall_mw[:, :, None])
    return np.diff(reached, axis=2, prepend=0)


def check_requirements(case: Case, claims: Claims, findings: Findings) -> float:
    """The cost of reserve shortfall, in $."""
    reserves, about = case.reserves, findings.about("reserves", case.reserves.ids)
    missing = np.maximum(reserves.requirement_mw - reserve_held(case, claims), 0)
    about.limit("shortfall_mw", "is not the requirement less the awards", np.abs(missing - claims.shortfall_mw))
    about.limit("shortfall_mw", "is more than may be short", missing - reserves.shortage_mw.sum(axis=2))
    return float((shortage_used(case, claims) * reserves.shortage_price).sum()) * case.step_h


def check_shed_and_spill(case: Case, claims: Claims, findings: Findings) -> float:
    """Their cost, in $."""
    about, load = findings.about("buses", case.buses.ids), case.buses.load_mw
    about.limit("load_mw", "is not the case's load", np.abs(claims.load_mw - load))
    cost = 0.0
    if claims.shed_mw.any():
        about.limit("shed_mw", "is negative", -claims.shed_mw)
        about.limit("shed_mw", "is more than the load", claims.shed_mw - np.maximum(load, 0))
        cost += at_penalty(about, "shed_mw", claims.shed_mw, case.balance_penalty)
    if claims.spill_mw.any():
        about.limit("spill_mw", "is negative", -claims.spill_mw)
        about.limit("spill_mw", "is more than is produced there", claims.spill_mw - produced(case, claims))
        cost += at_penalty(about, "spill_mw", claims.spill_mw, case.balance_penalty)
    return cost * case.step_h


def produced(case: Case, claims: Claims) -> Floats:
    """[bus, T]: the most that may be spilled."""
    bus, mw = zip(*filter(None, (kind.spillable() for kind in claims.kinds.values())), strict=True)
    return np.maximum(-case.buses.load_mw, 0) + sum_rows(np.concatenate(bus), np.concatenate(mw), len(case.buses.ids))


def net_injection(case: Case, claims: Claims) -> Floats:
    """[bus, T]: what each bus sends into the lines."""
    trades = [trade for kind in claims.kinds.values() for trade in kind.trades()]
    bus, mw = np.concatenate([trade.bus for trade in trades]), np.concatenate([trade.mw for trade in trades])
    return to_buses(case, bus, mw) + claims.shed_mw - claims.spill_mw - case.buses.load_mw
