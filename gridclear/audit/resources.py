"""The rules and the cost of storage, blocks, reserve requirements, shed load and spill."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gridclear.audit.claims import BlockClaims, Claims
from gridclear.audit.findings import TOLERANCE_MW, Findings, TableFindings
from gridclear.case.arrays import Blocks, Case, Floats, Ints, ReserveKind, ReserveOffers


def sum_rows(group: Ints, values: Floats, groups: int) -> Floats:
    """[group, T]: the sum of the rows of `values` in each group. Group -1 is dropped."""
    rows = np.flatnonzero(group >= 0)
    return sparse.csr_array((np.ones(len(rows)), (group[rows], rows)), shape=(groups, len(group))) @ values


def at_penalty(about: TableFindings, field: str, mw: Floats, penalty: Floats) -> float:
    """The cost of a violation in $/h. Where it has no penalty, it is a fault."""
    hard = np.isinf(penalty)
    about.limit(field, "breaks a hard limit", mw, hard)
    return float((mw * np.where(hard, 0, penalty)).sum())


def check_awards(table: str, ids: Sequence[str], offers: ReserveOffers, awards: Floats, findings: Findings) -> Floats:
    """[unit]: the offered cost of the awards, in $/h summed over periods."""
    about = findings.about(table, [ids[unit] for unit in offers.unit.tolist()])
    about.limit("reserve_mw", "is negative", -awards)
    about.limit("reserve_mw", "is above the offered amount", awards - offers.max_mw)
    return sum_rows(offers.unit, awards * offers.price, len(ids)).sum(axis=1)


def check_storage(case: Case, claims: Claims, findings: Findings) -> Floats:
    """[unit]: the cost of each storage unit, in $."""
    units, about = case.storage, findings.about("storage_units", case.storage.ids)
    charge, discharge, level = claims.charge_mw, claims.discharge_mw, claims.level_mwh
    for field, rate, low, high in (
        ("charge_mw", charge, units.min_charge_mw, units.max_charge_mw),
        ("discharge_mw", discharge, units.min_discharge_mw, units.max_discharge_mw),
    ):
        about.limit(field, "is negative", -rate)
        about.limit(field, "is above the maximum rate", rate - high)
        about.limit(field, "is between 0 and the minimum rate", low - rate, rate > TOLERANCE_MW)
    about.limit("charge_mw", "charges and discharges at once", np.minimum(charge, discharge), ~units.simultaneous)
    opening = np.column_stack([units.initial_level_mwh, level[:, :-1]])
    inflow = charge * units.charge_efficiency - discharge / units.discharge_efficiency
    drift = np.abs(opening * units.retention + inflow * case.step_h - level)
    about.limit("level_mwh", "does not follow from the previous level and the rates", drift, unit="MWh")
    about.limit("level_mwh", "is below the minimum level", units.min_level_mwh - level, unit="MWh")
    about.limit("level_mwh", "is above the maximum level", level - units.max_level_mwh, unit="MWh")
    _check_storage_reserve(case, claims, about)
    offers = check_awards("storage_units", units.ids, case.storage_offers, claims.storage_awards, findings)
    return ((charge * units.charge_cost + discharge * units.discharge_cost).sum(axis=1) + offers) * case.step_h


def _check_storage_reserve(case: Case, claims: Claims, about: TableFindings) -> None:
    units, offers = case.storage, case.storage_offers
    down = np.isin(case.reserves.kind[offers.product], (ReserveKind.SPINNING_DOWN, ReserveKind.RAMP_DOWN))
    called_mwh = claims.storage_awards * case.reserves.duration_h[offers.product, None]
    net, level = claims.discharge_mw - claims.charge_mw, claims.level_mwh
    for word, chosen, room_mw, room_mwh, stored_per_mwh in (
        ("upward", ~down, units.max_discharge_mw - net, level - units.min_level_mwh, 1 / units.discharge_efficiency),
        ("downward", down, units.max_charge_mw + net, units.max_level_mwh - level, units.charge_efficiency),
    ):
        unit = np.where(chosen, offers.unit, -1)
        mw, mwh = (sum_rows(unit, values, len(units.ids)) for values in (claims.storage_awards, called_mwh))
        about.limit("reserve_mw", f"has more {word} reserve than its rates leave", mw - room_mw, mw > 0)
        excess = mwh * stored_per_mwh - room_mwh
        about.limit("reserve_mw", f"has more {word} reserve than its level sustains", excess, mw > 0, "MWh")


def check_blocks(case: Case, claims: Claims, findings: Findings) -> dict[str, Floats]:
    """The [element] cost in $ for each table of blocks."""
    blocks, costs = case.blocks, {}
    for claim in claims.blocks:
        about = findings.about(claim.table, claim.ids)
        low, high = (sum_rows(claim.owner, mw[claim.blocks], len(claim.ids)) for mw in (blocks.min_mw, blocks.max_mw))
        about.limit(claim.field, "is below its minimum", low - claim.mw)
        about.limit(claim.field, "is above its maximum", claim.mw - high)
        by_step = _steps_cleared(blocks, claim, claim.mw - low) * blocks.cost[claim.blocks]
        costs[claim.table] = sum_rows(claim.owner, by_step, len(claim.ids)).sum(axis=1) * case.step_h
    return costs


def _steps_cleared(blocks: Blocks, claim: BlockClaims, above_minimum: Floats) -> Floats:
    """[block, T]: each element's amount, shared among its steps from the best price on."""
    cost, low = blocks.cost[claim.blocks], blocks.min_mw[claim.blocks]
    owner = np.broadcast_to(claim.owner[:, None], cost.shape)
    order = np.lexsort((cost, owner), axis=0)
    width = np.take_along_axis(blocks.max_mw[claim.blocks] - low, order, axis=0)
    sorted_owner = np.sort(claim.owner)
    rank = np.arange(len(sorted_owner)) - np.searchsorted(sorted_owner, sorted_owner)
    left, cleared = above_minimum.copy(), np.zeros_like(cost)
    for step in range(rank.max(initial=-1) + 1):
        rows = np.flatnonzero(rank == step)
        cleared[rows] = np.minimum(left[sorted_owner[rows]], width[rows])
        left[sorted_owner[rows]] -= cleared[rows]
    in_case_order = np.empty_like(cleared)
    np.put_along_axis(in_case_order, order, cleared, axis=0)
    return low + in_case_order


def check_requirements(case: Case, claims: Claims, findings: Findings) -> float:
    """The cost of reserve shortfall, in $."""
    reserves, about = case.reserves, findings.about("reserves", case.reserves.ids)
    own = sum_rows(case.thermal_offers.product, claims.thermal_awards, len(reserves.ids))
    own += sum_rows(case.storage_offers.product, claims.storage_awards, len(reserves.ids))
    held, ancestor = own.copy(), reserves.parent
    while (ancestor >= 0).any():
        held += sum_rows(ancestor, own, len(reserves.ids))
        ancestor = np.where(ancestor >= 0, reserves.parent[ancestor], -1)
    missing = np.maximum(reserves.requirement_mw - held, 0)
    about.limit("shortfall_mw", "is not the requirement less the awards", np.abs(missing - claims.shortfall_mw))
    about.limit("shortfall_mw", "is more than may be short", missing - reserves.shortage_mw.sum(axis=2))
    reached = np.minimum(np.cumsum(reserves.shortage_mw, axis=2), claims.shortfall_mw[:, :, None])
    return float((np.diff(reached, axis=2, prepend=0) * reserves.shortage_price).sum()) * case.step_h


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
        about.limit("spill_mw", "is more than is produced there", claims.spill_mw - _produced(case, claims))
        cost += at_penalty(about, "spill_mw", claims.spill_mw, case.balance_penalty)
    return cost * case.step_h


def block_ends(case: Case, claim: BlockClaims) -> tuple[Ints, Ints, Ints]:
    """The source, sink and kind of each element, which all its steps share."""
    first = claim.blocks[np.unique(claim.owner, return_index=True)[1]]
    return case.blocks.source[first], case.blocks.sink[first], case.blocks.kind[first]


def _produced(case: Case, claims: Claims) -> Floats:
    buses = len(case.buses.ids)
    profiled = next(claim for claim in claims.blocks if claim.table == "profiled_units")
    return (
        np.maximum(-case.buses.load_mw, 0)
        + sum_rows(case.thermal.bus, claims.output_mw, buses)
        + sum_rows(block_ends(case, profiled)[0], profiled.mw, buses)
        + sum_rows(case.storage.bus, np.maximum(claims.discharge_mw - claims.charge_mw, 0), buses)
    )


def net_injection(case: Case, claims: Claims) -> Floats:
    """[bus, T]: what each bus sends into the lines."""
    buses, amounts = [case.thermal.bus, case.storage.bus], [claims.output_mw, claims.discharge_mw - claims.charge_mw]
    for claim in claims.blocks:
        buses += block_ends(case, claim)[:2]
        amounts += [claim.mw, -claim.mw]
    supplied = sum_rows(np.concatenate(buses), np.concatenate(amounts), len(case.buses.ids))
    return supplied + claims.shed_mw - claims.spill_mw - case.buses.load_mw
