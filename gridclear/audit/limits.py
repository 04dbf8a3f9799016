"""The binding constraints: that each is full, and that together they account for every difference in price."""

from typing import cast

import numpy as np
from scipy import sparse

from gridclear.audit import losses
from gridclear.audit.claims import Claims
from gridclear.audit.findings import LISTED_PER_RULE, TOLERANCE_MW, Findings
from gridclear.audit.kind import Prices
from gridclear.audit.kinds import hvdc_links
from gridclear.audit.network import Grid
from gridclear.case.arrays import Bools, Case, Floats


class PricedLimits:
    """Arrays have a row for each entry of `binding_constraints`.

    An *element* is a line, an interface or an HVDC link, numbered in that order. The first two are *soft* where they
    have a penalty, and have one overload in a period for all their limits.
    """

    def __init__(self, case: Case, claims: Claims, grid: Grid, prices: Prices, findings: Findings) -> None:
        self.case, self.claims, self.grid, self.prices, self.findings = case, claims, grid, prices, findings
        self.tolerance = prices.tolerance
        self.links, entries = cast(hvdc_links.Rule, claims.kinds["hvdc_links"]), claims.binding
        tables = {"line": case.lines.ids, "interface": case.interfaces.ids, "hvdc_link": self.links.ids}
        names = ((key, name) for key, ids in tables.items() for name in ids)
        number = {name: row for row, name in enumerate(names)} if entries else {}
        found = [number[key, entry[key]] for entry in entries for key in tables if entry.get(key) is not None]
        self.element, self.period = (np.array(x, np.int64) for x in (found, [entry["period"] for entry in entries]))
        self.direction, self.flow_mw, self.limit_mw, self.price = (
            np.array([entry[key] for entry in entries], float)
            for key in ("direction", "flow_mw", "limit_mw", "shadow_price")
        )
        self.after_outage = np.array([entry["contingency"] is not None for entry in entries], bool)
        self.is_line = self.element < len(case.lines.ids)
        self.is_link = self.element >= len(case.lines.ids) + len(case.interfaces.ids)
        hard_normal = np.isin(self.element, np.flatnonzero(case.lines.hard_normal)) & ~self.after_outage
        self.penalty = self._at(case.lines.penalty, case.interfaces.penalty, np.full(self.links.mw.shape, np.inf))
        self.soft = np.isfinite(self.penalty) & ~hard_normal
        self.overload_mw = self._at(claims.overload_mw, claims.interface_overload_mw, 0 * self.links.mw) * self.soft
        self.weights, self.studied = self._weigh()

    def _at(self, *tables: Floats) -> Floats:
        """Each entry's value, from [element, T] arrays of the lines, the interfaces and the links."""
        values, first = np.zeros(len(self.element)), 0
        for table in tables:
            here = (self.element >= first) & (self.element < first + len(table))
            values[here] = table[self.element[here] - first, self.period[here]]
            first += len(table)
        return values

    def _weigh(self) -> tuple[sparse.csr_array, Bools]:
        """[entry, line]: each limited flow as a sum of base-case flows. And which entries are limits at all."""
        case, power_flow, faces = self.case, self.grid.power_flow, self.case.interfaces
        lines, studied = len(case.lines.ids), self.is_line | ~self.after_outage
        terms = sparse.csr_array((faces.term_weight, (faces.term_interface, faces.term_line)), (len(faces.ids), lines))
        base = sparse.vstack([sparse.eye_array(lines), terms, sparse.csr_array((len(self.links.ids), lines))], "csr")
        weights, rows = base[self.element], np.flatnonzero(self.is_line & self.after_outage).tolist()
        if power_flow is None or not rows:
            return weights, studied
        lost = dict(zip(case.contingencies.ids, case.contingencies.lines, strict=True))
        limits = [
            (int(self.element[k]), lost[self.claims.binding[k]["contingency"]], int(self.period[k])) for k in rows
        ]
        taken_on = sparse.dok_array(weights.shape)
        for row, factors in zip(rows, power_flow.outage_factors(limits), strict=True):
            studied[row] = factors is not None
            for line, factor in (factors or {}).items():
                taken_on[row, line] = factor
        return weights + taken_on.tocsr(), studied

    def charges(self, price: Floats) -> Floats:
        """[line, T]: what these shadow prices charge each MW of base-case flow."""
        places, shape = (np.arange(len(price)), self.period), (len(price), self.case.periods)
        return (self.weights.T @ sparse.csr_array((self.direction * price, places), shape)).toarray()

    def soft_total(self) -> Floats:
        """The sum of the shadow prices of the soft limits that share each entry's element and period."""
        group = np.unique(self.element * self.case.periods + self.period, return_inverse=True)[1]
        return np.bincount(group, self.price * self.soft)[group].astype(float)

    def check(self) -> None:
        self._check_entries()
        self._check_differences()
        if not self.claims.released:
            self._check_links()
        if not self.claims.extended:
            self._check_overloads()

    def _forbid(self, field: str, cause: str, broken: Bools) -> None:
        for row in np.flatnonzero(broken)[:LISTED_PER_RULE].tolist():
            entry = self.claims.binding[row]
            name = next(entry[key] for key in ("line", "interface", "hvdc_link") if entry.get(key) is not None)
            self.findings.add(f"binding_constraints.{row}", field, f"{cause}, on {name} in period {entry['period']}")

    def _check_entries(self) -> None:
        lines, faces, links, claims = self.case.lines, self.case.interfaces, self.links, self.claims
        upper = self._at(lines.normal_limit_mw, faces.max_mw, links.high)
        rating = np.where(self.after_outage, self._at(lines.emergency_limit_mw), upper)
        limit = np.where(self.is_line | (self.direction > 0), rating, self._at(lines.penalty, faces.min_mw, links.low))
        self._forbid("contingency", "is not one that the limit is held for", ~self.studied)
        self._forbid("limit_mw", "is not the case's", self.studied & ~(np.abs(self.limit_mw - limit) <= TOLERANCE_MW))
        room = np.where(self.is_line, limit, self.direction * limit) - self.direction * self.flow_mw
        if not claims.extended:
            terms = self.weights.tocoo()
            flow = np.bincount(terms.row, terms.data * claims.flow_mw[terms.col, self.period[terms.row]], len(room))
            flow = np.where(self.is_link, self._at(claims.flow_mw, claims.interface_flow_mw, links.mw), flow)
            self._forbid(
                "flow_mw", "differs from the power flow", self.studied & ~(abs(flow - self.flow_mw) <= TOLERANCE_MW)
            )
            room += self.overload_mw
        priced = self.studied & (self.price > self.tolerance)
        self._forbid("shadow_price", "is for a limit that is not full", priced & ~(room <= TOLERANCE_MW))
        above = self.soft & (self.soft_total() > self.penalty + self.tolerance)
        self._forbid("shadow_price", "is above the overload penalty, with the others of its period", above)

    def _check_differences(self) -> None:
        charges = self.charges(self.price * self.studied) + self.prices.charges.get("lines", 0)
        if self.case.losses:
            losses.check_prices(self.case, self.claims, self.grid, charges, self.tolerance, self.findings)
            return
        apart = self.grid.unexplained(self.claims.uncapped_lmp, charges)
        cause = "differs from its island's first bus other than the binding constraints make it"
        self.findings.about("buses", self.case.buses.ids).forbid(
            "lmp", cause, ~(apart <= self.tolerance), apart, "$/MWh"
        )

    def _check_links(self) -> None:
        links = self.links
        listed, link = np.zeros(links.mw.shape), self.element - len(self.case.lines.ids) - len(self.case.interfaces.ids)
        np.add.at(listed, (link[self.is_link], self.period[self.is_link]), (self.direction * self.price)[self.is_link])
        least, most = links.worth(self.prices, None if self.claims.extended else links.mw)
        apart = np.maximum(least - listed, listed - most)
        cause = "has a price difference other than its listed shadow price"
        self.findings.about("hvdc_links", links.ids).forbid("", cause, ~(apart <= self.tolerance), apart, "$/MWh")

    def _check_overloads(self) -> None:
        case, claims, first = self.case, self.claims, 0
        priced = self.soft & (self.soft_total() >= self.penalty - self.tolerance)
        for name, table, mw in (
            ("lines", case.lines, claims.overload_mw),
            ("interfaces", case.interfaces, claims.interface_overload_mw),
        ):
            unpriced = (mw > TOLERANCE_MW) & (table.penalty > self.tolerance)
            here = priced & (self.element >= first) & (self.element < first + len(mw))
            unpriced[self.element[here] - first, self.period[here]] = False
            cause = "pays a penalty that its shadow prices do not add up to"
            self.findings.about(name, table.ids).forbid("overload_mw", cause, unpriced)
            first += len(mw)
