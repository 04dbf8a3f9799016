"""Why a block order was accepted or not."""

from typing import Any

import numpy as np

from gridclear.case.arrays import FREE, Case
from gridclear.market.explain.reading import NEAR_PRICE, Document, megawatts, per_mwh, series

VERDICTS = {
    (True, True): ("in_the_money", "was accepted"),
    (False, False): ("out_of_the_money", "was rejected"),
    (True, False): ("accepted_at_a_loss", "was accepted at a loss, as no cheaper day was found without it"),
    (False, True): ("rejected_in_the_money", "was rejected, as no cheaper day was found with the whole of it"),
}
"""By whether it was accepted, and whether the prices pay for it."""


def explain(case: Case, result: Document, name: str) -> tuple[str, list[dict[str, Any]]]:
    orders, row = case.block_orders, case.block_orders.ids.index(name)
    mw, sign, accepted = orders.mw[row], float(orders.sign[row]), bool(result["block_orders"][name]["accepted"])
    lmp = series(case, result["buses"][case.buses.ids[orders.bus[row]]]["lmp"])
    mean = float(np.average(lmp, weights=mw if mw.any() else None))
    pays = sign * (mean - orders.price[row]) > (-NEAR_PRICE if accepted else NEAR_PRICE)
    reason, verdict = VERDICTS[accepted, bool(pays and mw.any())]
    if orders.forced[row] != FREE:
        reason, verdict = "fixed", f"was {'accepted' if accepted else 'rejected'}, as the case fixes"
    why = f"It {'sells' if sign > 0 else 'buys'} all or nothing at {per_mwh(orders.price[row])}, and the price at its "
    why += f"bus averages {per_mwh(mean)} over its MWh." if mw.any() else "bus is of no account, as it has no MW."
    periods = [
        {
            "period": t,
            "output_mw": sign * float(mw[t]) * accepted + 0.0,
            "lmp": float(lmp[t]),
            "reasons": [reason],
            "message": f"It clears {megawatts(mw[t] * accepted)} of {megawatts(mw[t])}: it {verdict}.",
        }
        for t in range(case.periods)
    ]
    return f"{name} {verdict}. {why}", periods
