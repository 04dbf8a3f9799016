"""General constraints: their sums and violations, and what their shadow prices charge each element."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from gridclear.audit.findings import TOLERANCE_MW, Findings
from gridclear.audit.rows import sum_rows
from gridclear.audit.table import Table
from gridclear.case.arrays import Bools, Case, Floats

_SUMMED_ERROR = 1e-7
"""Of the sum of its terms' sizes, what rounding may add to a row."""


@dataclass(frozen=True)
class Stated:
    """What a result says of each row."""

    value: Floats
    shadow_price: Floats
    direction: Floats
    violation: Floats
    price_by_period: Floats  # [constraint, T], signed, from rolling windows
    by_period: Bools  # [constraint]: whether it states those


def read(case: Case, content: Any, findings: Findings) -> Stated:
    limits = case.constraints
    table, sizes = Table("constraints", content, limits.ids, case.periods, findings), np.ptp(limits.row, axis=1) + 1
    for name, entry, over in zip(limits.ids, table.entries, limits.over, strict=True):
        if entry is not None and entry.get("over") != over:
            table.fault(name, "over", "is not the case's")
    return Stated(
        value=table.lists("value", sizes),
        shadow_price=table.lists("shadow_price", sizes),
        direction=table.lists("direction", sizes),
        violation=table.lists("violation", sizes, optional=True),
        price_by_period=table.series("price_by_period", optional=True),
        by_period=table.having("price_by_period"),
    )


class Constraints:
    """Arrays have an entry for each row. Amounts are in weighted MW for a row of one period, and else in MWh."""

    def __init__(self, case: Case, stated: Stated, amounts: dict[str, Floats], rolling: bool) -> None:
        """`amounts` are [element, T] by table."""
        self.case, self.stated, limits = case, stated, case.constraints
        self.owner = np.repeat(np.arange(len(limits.ids)), np.ptp(limits.row, axis=1) + 1)
        self.hours = np.where(np.array(limits.over, str) == "period", case.step_h, 1.0)[self.owner]
        self.shared_out = (rolling & (np.array(limits.over, str) != "period"))[self.owner]  # among windows
        signed = (stated.direction * stated.shadow_price)[limits.row]
        self.price = np.where(rolling & stated.by_period[:, None], stated.price_by_period, signed)  # [constraint, T]
        self.weights: dict[str, sparse.csr_array] = {}  # [constraint, element]
        tables, sums, sizes = np.array(limits.term_table, str), *np.zeros((2, *limits.row.shape))
        for table in dict.fromkeys(limits.term_table):
            here, mw = tables == table, amounts[table]
            places = limits.term_constraint[here], limits.term_element[here]
            weights = self.weights[table] = sparse.csr_array((limits.term_weight[here], places), (len(sums), len(mw)))
            sums, sizes = sums + weights @ mw, sizes + abs(weights) @ np.abs(mw)
        total, size = (np.bincount(limits.row.ravel(), mw.ravel()) * case.step_h for mw in (sums, sizes))
        self.value = (total + limits.initial_mwh) / self.hours
        self.above, self.below = (total - limits.max_mwh) / self.hours, (limits.min_mwh - total) / self.hours
        heaviest = np.full(len(limits.ids), 1e-3)
        np.maximum.at(heaviest, limits.term_constraint, np.abs(limits.term_weight))
        self.heaviest = heaviest[self.owner]
        self.tolerance = TOLERANCE_MW * self.heaviest + _SUMMED_ERROR * size / self.hours
        self.violation_mwh = float(stated.violation @ self.hours)

    def _forbid(self, findings: Findings, field: str, cause: str, broken: Bools, amount: Floats | None = None) -> None:
        limits = self.case.constraints
        for constraint in np.unique(self.owner[broken]).tolist():
            rows, over = np.flatnonzero(broken & (self.owner == constraint)), limits.over[constraint]
            where = "over the horizon" if over == "horizon" else f"in {over} {rows[0] - limits.row[constraint, 0]}"
            by = "" if amount is None else f", by {amount[rows[0]]:.6g}"
            more = f", and in {len(rows) - 1} more" if len(rows) > 1 else ""
            findings.add(f"constraints.{limits.ids[constraint]}", field, f"{cause} {where}{by}{more}")

    def check(self, findings: Findings) -> float:
        """The cost of violations, in $."""
        stated, penalty = self.stated, self.case.constraints.penalty
        beyond, hard = np.maximum(np.maximum(self.above, self.below), 0), np.isinf(penalty)
        for field, cause, excess in (
            ("value", "is not the weighted sum", np.abs(stated.value - self.value)),
            ("value", "breaks a hard limit", np.where(hard, beyond, 0)),
            ("violation", "is not how far the sum is beyond its bounds", np.abs(stated.violation - beyond)),
        ):
            self._forbid(findings, field, cause, ~(excess <= self.tolerance), excess)
        self._forbid(findings, "shadow_price", "is negative", stated.shadow_price < 0)
        self._forbid(findings, "direction", "is not -1, 0 or 1", ~np.isin(stated.direction, (-1, 0, 1)))
        return float(stated.violation * self.hours @ np.where(hard, 0, penalty))

    def check_prices(self, findings: Findings, tolerance: float, extended: bool) -> None:
        """Extended prices answer to sums that the result does not hold, and so do those of a window's share."""
        limits, price, direction = self.case.constraints, self.stated.shadow_price, self.stated.direction
        same, row = tolerance / self.heaviest, limits.row

        def in_any_period(broken: Bools) -> Bools:
            return np.bincount(row.ravel(), broken.ravel()) > 0

        mean = np.bincount(row.ravel(), self.price.ravel()) / np.bincount(row.ravel())
        unbounded = np.isinf(np.where(self.price > 0, limits.max_mwh[row], limits.min_mwh[row]))
        for cause, broken in {
            "is not the mean of price_by_period": np.abs(direction * price - mean) > same,
            "has no direction": (price > same) & (direction == 0),
            "is for a bound that there is not": in_any_period((np.abs(self.price) > same[row]) & unbounded),
            "is above the penalty": in_any_period(np.abs(self.price) > (limits.penalty + same)[row]),
        }.items():
            self._forbid(findings, "shadow_price", cause, broken)
        if not extended:
            excess, own = np.where(direction > 0, self.above, self.below), ~self.shared_out
            slack = own & (price > same) & (excess < -self.tolerance)
            self._forbid(findings, "shadow_price", "is for a bound that is not full", slack, -excess)
            paid = own & (self.stated.violation > self.tolerance) & (price * (excess > 0) < limits.penalty - same)
            self._forbid(findings, "shadow_price", "is below the penalty that its violation pays", paid)

    def charges(self) -> dict[str, Floats]:
        """By table, [element, T], in $/MWh. An interface's are passed on to its lines."""
        case, faces = self.case, self.case.interfaces
        charges = {table: weights.T @ self.price for table, weights in self.weights.items()}
        if "interfaces" in charges:
            by_term = charges.pop("interfaces")[faces.term_interface] * faces.term_weight[:, None]
            charges["lines"] = charges.get("lines", 0) + sum_rows(faces.term_line, by_term, len(case.lines.ids))
        return charges
