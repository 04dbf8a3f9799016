"""Why storage, a profiled unit or a bid cleared as it did in each period."""

from typing import Any

import numpy as np

from gridclear.case.arrays import Case
from gridclear.market.explain.constraints import OwnCharges
from gridclear.market.explain.reading import (
    NEAR_MW,
    NEAR_PRICE,
    Document,
    Reason,
    megawatts,
    node_lmp,
    outage_reasons,
    per_mwh,
    series,
    told,
)
from gridclear.resources.flexible.tables import BLOCK_TABLES, table_elements

Entry = dict[str, Any]


def storage_periods(case: Case, result: Document, row: int, charges: OwnCharges) -> list[Entry]:
    units = case.storage
    entry, lmp = result["storage_units"][units.ids[row]], node_lmp(case, result, units.bus[row])
    charge, discharge, level = (series(case, entry[key]) for key in ("charge_mw", "discharge_mw", "level_mwh"))
    reserve = sum((series(case, award) for award in entry.get("reserve_mw", {}).values()), np.zeros(case.periods))
    spilled = series(case, entry.get("spilled_inflow_mw") or np.zeros(case.periods))
    cap, inflow = case.outage_cap_mw("storage_units")[row], units.inflow_mw[row]
    no_more_in, no_more_out = (
        units.max_charge_mw[row] - charge <= NEAR_MW,
        units.max_discharge_mw[row] - discharge <= NEAR_MW,
    )
    limits = {
        "max_charge": ("It charges as fast as it can.", (charge > 0) & no_more_in),
        "max_discharge": ("It discharges as fast as it can.", (discharge > 0) & no_more_out),
        "max_level": ("It ends the period at its maximum level.", units.max_level_mwh[row] - level <= NEAR_MW),
        "min_level": ("It ends the period at its minimum level.", level - units.min_level_mwh[row] <= NEAR_MW),
        "reserve": ("It keeps room for reserve.", reserve > 0),
    }
    entries = []
    for t, net in enumerate((discharge - charge).tolist()):
        action = "Idle" if abs(net) <= NEAR_MW else f"{'Discharges' if net > 0 else 'Charges'} {megawatts(abs(net))}"
        stopped = np.isfinite(cap[t]) and not units.max_charge_mw[row, t] and not units.max_discharge_mw[row, t]
        reasons = outage_reasons(cap[t], stopped or max(charge[t], discharge[t]) >= cap[t] - NEAR_MW)
        reasons += [(code, text) for code, (text, tight) in limits.items() if tight[t]]
        reasons = reasons or [("follows_prices", "Neither a full rate nor a bound on its level holds it.")]
        if inflow[t] > 0:
            lost = f", of which {megawatts(spilled[t])} do not fit and are spilled" * bool(spilled[t] > NEAR_MW)
            reasons.append(
                ("inflow_spilled" if lost else "inflow", f"It has an inflow of {megawatts(inflow[t])}{lost}.")
            )
        if not stopped:
            resists = (
                no_more_out[t] and charge[t] <= NEAR_MW
                if charges.total[t] > 0
                else no_more_in[t] and discharge[t] <= NEAR_MW
            )
            reasons = charges.reasons(t, lmp[t], not resists) + reasons
        opening = (
            f"{action}, at a price of {per_mwh(lmp[t])}; "
            f"the horizon's prices run from {per_mwh(lmp.min())} to {per_mwh(lmp.max())}."
        )
        numbers = {"period": t, "output_mw": net, "level_mwh": float(level[t]), "lmp": float(lmp[t])}
        entries.append(numbers | charges.fields(t) | told(opening, reasons))
    return entries


def block_periods(table: str, case: Case, result: Document, row: int, charges: OwnCharges) -> list[Entry]:
    """For one who buys, `side` is -1; for a UTC bid, `lmp` is the sink's price less the source's."""
    blocks = case.blocks
    ids, steps = table_elements(blocks, table)
    rows = steps[[row]].indices
    paid = np.zeros(case.periods)
    for node, sign in ((blocks.source[rows[0]], 1), (blocks.sink[rows[0]], -1)):
        if node >= 0:
            paid += sign * node_lmp(case, result, node)
    side = -1 if blocks.sink[rows[0]] >= 0 else 1
    cleared = series(case, result[table][ids[row]][BLOCK_TABLES[table][0]])
    cap = case.outage_cap_mw(table)[row] if table in case.available_mw else np.full(case.periods, np.inf)
    entries = []
    for t in range(case.periods):
        low, high, cost = blocks.min_mw[rows, t], blocks.max_mw[rows, t], blocks.cost[rows, t]
        wanted, unhindered = (
            [np.where(worth - cost > edge, high, low).sum() for edge in (NEAR_PRICE, -NEAR_PRICE)]
            for worth in (paid[t] - charges.total[t], paid[t])
        )
        price = side * float(paid[t]) + 0.0
        reasons = outage_reasons(cap[t], cleared[t] >= cap[t] - NEAR_MW)
        if cap[t] > 0:
            moved = not unhindered[0] - NEAR_MW <= cleared[t] <= unhindered[1] + NEAR_MW
            own = _block_reason(cleared[t], (low.sum(), high.sum()), wanted)
            reasons = [*charges.reasons(t, price, moved, side), own, *reasons]
        offer = ", ".join(f"{megawatts(mw)} at {per_mwh(side * price)}" for mw, price in zip(high, cost, strict=True))
        opening = (
            f"Clears {megawatts(cleared[t])} at a price of {per_mwh(price)}, "
            f"from {'an offer' if side > 0 else 'a bid'} of {offer}."
        )
        numbers = {"period": t, "output_mw": float(cleared[t]), "side": side, "lmp": price}
        entries.append(numbers | charges.fields(t) | told(opening, reasons))
    return entries


def _block_reason(cleared: float, bounds: tuple[float, float], wanted: list[float]) -> Reason:
    """`wanted` is the range that the element would choose at the price."""
    if bounds[1] - bounds[0] <= NEAR_MW:
        return "fixed", "Its bounds leave no choice."
    if not wanted[0] - NEAR_MW <= cleared <= wanted[1] + NEAR_MW:
        return "price_not_from_dispatch", "It would choose otherwise at this price, an extended or a capped one."
    if wanted[1] - wanted[0] > NEAR_MW:
        return "marginal", "Its own price equals the market's."
    if cleared >= bounds[1] - NEAR_MW:
        return "in_merit", "All of it is in merit."
    if cleared > bounds[0] + NEAR_MW:
        return "between_offers", "The price lies between two of its steps."
    return "out_of_merit", "It is out of merit" + (", and held at its minimum." if bounds[0] > 0 else ".")
