"""What the HVDC links do to prices in one period: pass them on, part them by a cost, or part them by being full."""

from typing import Any

import numpy as np

from gridclear.case.arrays import BlockKind, Case, Floats, Ints
from gridclear.market.explain.constraints import Charges, OwnCharges
from gridclear.market.explain.reading import NEAR_MW, NEAR_PRICE, WORDED, Document, megawatts, per_mwh, some

Entry = dict[str, Any]


class Links:
    """Arrays are [link]. One is `priced` if it has a toll, a loss, or a charge from a constraint."""

    def __init__(self, case: Case, result: Document, t: int, price: Floats, charges: Charges) -> None:
        blocks, own = case.blocks, np.flatnonzero(case.blocks.kind == BlockKind.HVDC)
        self._case, self._t, self._price, self._charges, self._ids = (
            case,
            t,
            price,
            charges,
            [blocks.ids[k] for k in own],
        )
        self.sender, self.receiver = blocks.sink[own], blocks.source[own]
        self._toll, self._loss, low, high = (
            blocks.cost[own, t],
            blocks.loss_share[own],
            blocks.min_mw[own, t],
            blocks.max_mw[own, t],
        )
        flow = np.array([result["hvdc_links"][name]["flow_mw"][t] for name in self._ids], float)
        charge = charges.in_period("hvdc_links", len(own), t)
        ahead = price[self.receiver] * (1 - self._loss) - price[self.sender] - self._toll - charge
        back = price[self.sender] * (1 - self._loss) - price[self.receiver] - self._toll + charge
        rise, fall = np.where(high >= 0, ahead, -back), np.where(low <= 0, back, -ahead)
        # In an extended pricing run, the difference in price alone shows that a link is full.
        extended = result["options"]["pricing"] == "elmp"
        top = (rise > NEAR_PRICE) & (rise > fall if extended else abs(flow - high) <= NEAR_MW)
        self._full = top | (fall > NEAR_PRICE) & (extended | (abs(flow - low) <= NEAR_MW))
        self._direction, self._limit, self._saving = (
            np.where(top, *pair) for pair in ((1, -1), (high, low), (rise, fall))
        )
        self._flow = np.where(self._full & extended, self._limit, flow)
        self.priced = (self._toll != 0) | (self._loss > 0) | (abs(charge) > NEAR_PRICE)
        self._in_service = case.outage_cap_mw("hvdc_links")[:, t] > 0
        at_margin = np.minimum(abs(ahead), abs(back)) <= NEAR_PRICE
        self.passes = ~self._full & self._in_service & (~self.priced | at_margin)

    def seen_from(self, closeness: Ints, bus: int) -> tuple[list[Entry], list[Entry]]:
        """The full links, as binding constraints, and the other priced ones, that have an end with any closeness."""
        full, priced, ids = [], [], self._case.buses.ids
        for k in np.flatnonzero(self._full | (self.priced & self._in_service)).tolist():
            near, far = sorted((self.sender[k], self.receiver[k]), key=lambda end: (-closeness[end], end != bus))
            if not closeness[near]:
                continue
            entry = {
                "hvdc_link": self._ids[k],
                "flow_mw": float(self._flow[k]) + 0.0,
                "near_bus": ids[near],
                "far_bus": ids[far],
            }
            entry["difference"] = float(self._price[far] - self._price[near])
            if self._full[k]:
                entry |= {"contingency": None, "period": int(self._t), "direction": int(self._direction[k])}
                entry |= {"limit_mw": float(self._limit[k]) + 0.0, "shadow_price": float(self._saving[k])}
                full.append(entry | ({} if self._in_service[k] else {"out": True}))
            else:
                listed = OwnCharges(self._charges, "hvdc_links", k).listed(self._t)
                priced.append(
                    entry | {"toll": float(self._toll[k]), "loss_share": float(self._loss[k]), "constraints": listed}
                )
        return sorted(full, key=lambda e: -e["shadow_price"]), sorted(priced, key=lambda e: -abs(e["flow_mw"]))


def link_sentences(full: list[Entry], priced: list[Entry]) -> list[str]:
    sentences = []
    for link in full[:WORDED]:
        state = "out of service" if link.get("out") else f"at its limit of {megawatts(abs(link['limit_mw']))}"
        sentences.append(f"HVDC link {link['hvdc_link']} is {state}, which leaves {_apart(link)}.")
    if rest := full[WORDED:]:
        sentences.append(f"Also full: {some([link['hvdc_link'] for link in rest])}.")
    for link in priced[:WORDED]:
        costs = [f"its toll of {per_mwh(link['toll'])}"] * (link["toll"] != 0)
        costs += [f"its loss of {100 * link['loss_share']:.3g} %"] * (link["loss_share"] > 0)
        costs += [f"constraint {entry['constraint']}" for entry in link["constraints"]]
        state = f"sends {megawatts(abs(link['flow_mw']))}" if abs(link["flow_mw"]) > NEAR_MW else "is idle"
        sentences.append(f"HVDC link {link['hvdc_link']} {state}; with {some(costs)}, it leaves {_apart(link)}.")
    return sentences


def _apart(link: Entry) -> str:
    side = "dearer" if link["difference"] > 0 else "cheaper"
    return f"bus {link['far_bus']} {per_mwh(abs(link['difference']))} {side} than bus {link['near_bus']}"
