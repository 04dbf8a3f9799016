"""The area that shares one price: the links that join it, the full links that bound it, and the offers at its price.

All is read from prices and flows, so a result that does not list its full links is explained too.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridclear.case.arrays import Bools, Case, Floats, Ints
from gridclear.market.explain.constraints import Charges, OwnCharges
from gridclear.market.explain.links import Links, link_sentences
from gridclear.market.explain.reading import NEAR_MW, NEAR_PRICE, Document, node_name, per_mwh, some
from gridclear.resources.flexible.tables import BLOCK_TABLES, table_elements

MOST_OFFERS = 10

Candidate = tuple[bool, str, int]
"""Whether an offer is only just reached or used up, its element, and its node."""


class PriceArea:
    """The buses that `bus` reaches over lines with one price at both ends, and over links that pass a price on.

    `price` is [bus], before any cap, and `level` is the same without what the lines' losses make of it.
    """

    def __init__(
        self,
        case: Case,
        result: Document,
        bus: int,
        period: int,
        island: Ints,
        price: Floats,
        level: Floats,
        charges: Charges,
    ) -> None:
        self.case, self.result, self.bus, self.period, self._charges = case, result, bus, period, charges
        links = Links(case, result, period, price, charges)
        inside, hubs = self._reached(level, links.sender[links.passes], links.receiver[links.passes]), case.hubs
        whole = np.bincount(hubs.term_hub, hubs.term_weight * ~inside[hubs.term_bus], len(hubs.ids)) == 0
        self.inside = np.r_[inside, whole]  # by node, as is the price
        self.price = np.r_[price, np.bincount(hubs.term_hub, hubs.term_weight * price[hubs.term_bus], len(hubs.ids))]
        plain = links.passes & ~links.priced
        ends = np.union1d(links.sender[plain], links.receiver[plain])
        ends = ends[inside[ends] & (abs(price[ends] - price[bus]) <= 2 * NEAR_PRICE)]
        self.shared_with = [case.buses.ids[end] for end in ends if end != bus]
        closeness = 2 * inside + (island == island[bus])
        self.links, self.priced_links = links.seen_from(closeness, bus)
        self._charged: dict[str, str] = {}
        self.set_by = self._marginal_offers()

    def _reached(self, level: Floats, senders: Ints, receivers: Ints) -> Bools:
        lines, count = self.case.lines, len(level)
        if not self.case.islanded:
            return np.ones(count, dtype=bool)
        flat = (np.abs(level[lines.source] - level[lines.target]) <= NEAR_PRICE) & ~lines.out[:, self.period]
        ends = np.r_[lines.source[flat], senders], np.r_[lines.target[flat], receivers]
        area = connected_components(sparse.coo_array((np.ones(len(ends[0])), ends), (count, count)), False)[1]
        return area == area[self.bus]

    def _marginal_offers(self) -> list[dict[str, str]]:
        """Those that are partly used, or else those whose first or last MW is at the price."""
        found = [*self._thermal_offers(), *self._block_offers(), *self._penalties()]
        chosen = [offer for offer in found if not offer[0]] or found
        nodes = list({element: node for _, element, node in chosen}.items())[:MOST_OFFERS]
        return [{"element": element, "bus": node_name(self.case, node)} for element, node in nodes]

    def _note_charges(self, table: str, row: int, element: str) -> None:
        if listed := OwnCharges(self._charges, table, row).listed(self.period):
            names = some([entry["constraint"] for entry in listed])
            amount = per_mwh(sum(entry["charge"] for entry in listed))
            self._charged[element] = f" (with {amount} for constraint{'s' * (len(listed) > 1)} {names})"

    def _thermal_offers(self) -> list[Candidate]:
        units, t = self.case.thermal, self.period
        mw = units.curve_mw[:, t]
        width = np.diff(mw)
        slope = np.divide(np.diff(units.curve_cost_per_h[:, t]), width, np.full(width.shape, np.inf), where=width > 0)
        price = self.price[units.bus] - self._charges.in_period("thermal_units", len(mw), t)
        found = []
        for unit, step in np.argwhere(
            (abs(slope - price[:, None]) <= NEAR_PRICE) & self.inside[units.bus, None]
        ).tolist():
            entry, element = self.result["thermal_units"][units.ids[unit]], f"thermal_units.{units.ids[unit]}"
            depth = min(entry["output_mw"][t] - mw[unit, step], mw[unit, step + 1] - entry["output_mw"][t])
            if entry["on"][t] and depth >= -NEAR_MW:
                found.append((depth <= NEAR_MW, element, units.bus[unit]))
                self._note_charges("thermal_units", unit, element)
        return found

    def _block_offers(self) -> list[Candidate]:
        blocks, t = self.case.blocks, self.period
        low, high, cost = blocks.min_mw[:, t], blocks.max_mw[:, t], blocks.cost[:, t]
        sells, node = blocks.sink < 0, np.maximum(blocks.source, blocks.sink)
        offered = (sells | (blocks.source < 0)) & self.inside[node] & (high > low)
        margin, found = np.where(sells, 1, -1) * self.price[node] - cost, []
        for table, (field, _) in BLOCK_TABLES.items():
            ids, steps = table_elements(blocks, table)
            rows, own = steps.nonzero()
            marginal = offered[own] & (
                abs(margin[own] - self._charges.in_period(table, len(ids), t)[rows]) <= NEAR_PRICE
            )
            for row, block in zip(rows[marginal].tolist(), own[marginal].tolist(), strict=True):
                before = np.where(cost < cost[block], high, low)[own[rows == row]].sum()
                used = self.result[table][ids[row]][field][t] - before
                if (depth := min(used, high[block] - low[block] - used)) >= -NEAR_MW:
                    found.append((depth <= NEAR_MW, f"{table}.{ids[row]}", node[block]))
                    self._note_charges(table, row, f"{table}.{ids[row]}")
        return found

    def _penalties(self) -> list[Candidate]:
        ids, t = self.case.buses.ids, self.period
        at_penalty = self.inside & (abs(abs(self.price) - self.case.balance_penalty[t]) <= NEAR_PRICE)
        buses = np.flatnonzero(at_penalty[: len(ids)]).tolist()
        amounts = {
            bus: self.result["buses"][ids[bus]].get("shed_mw" if self.price[bus] > 0 else "spill_mw") for bus in buses
        }
        return [(False, f"buses.{ids[bus]}", bus) for bus, mw in amounts.items() if mw and mw[t] > 0]

    def sentences(self) -> list[str]:
        sentences = []
        if self.shared_with:
            noun = "bus" if len(self.shared_with) == 1 else "buses"
            sentences.append(f"It shares its price with {noun} {some(self.shared_with)}: no link between them binds.")
        if self.set_by:
            sentences.append(f"It is set by {some([self._offer_in_words(**offer) for offer in self.set_by])}.")
        return sentences + link_sentences(self.links, self.priced_links)

    def _offer_in_words(self, element: str, bus: str) -> str:
        table, _, name = element.partition(".")
        if table == "buses":
            return f"the penalty for {'load shed' if self.price[self.bus] > 0 else 'power spilled'} at bus {bus}"
        place = f"{'hub' if bus in self.case.hubs.ids else 'bus'} {bus}"
        return f"{table.replace('_', ' ').removesuffix('s')} {name} at {place}{self._charged.get(element, '')}"
