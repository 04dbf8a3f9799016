"""What the general constraints of a result charge an element, and how much room they leave it."""

from typing import Any

import numpy as np

from gridclear.case.arrays import Case, Floats, Ints
from gridclear.market.explain.reading import NEAR_PRICE, Document, Reason, per_mwh, series, some

_NOISE = 1e-6


class Charges:
    """An element's dispatch is optimal at its price less Σ direction × shadow price × weight."""

    def __init__(self, case: Case, result: Document) -> None:
        self.case, self.given = case, case.constraints
        self._table = np.array(self.given.term_table, str)
        rows = self.given.row[:, -1] - self.given.row[:, 0] + 1

        def by_period(field: str) -> Floats:
            lists = [result["constraints"][name][field] for name in self.given.ids]
            parts = [np.array(values, float).reshape(count) for values, count in zip(lists, rows, strict=True)]
            return np.concatenate([np.zeros(0), *parts])[self.given.row]

        self.price = by_period("direction") * by_period("shadow_price")  # [constraint, T]
        for k, name in enumerate(self.given.ids):
            if (rolled := result["constraints"][name].get("price_by_period")) is not None:
                self.price[k] = series(case, rolled)
        hours = np.array([case.step_h if over == "period" else 1 for over in self.given.over])[:, None]
        self.summed_mwh = by_period("value") * hours - self.given.initial_mwh[self.given.row]

    def terms(self, table: str) -> tuple[Ints, Ints, Floats]:
        """The constraint, element and weight of each."""
        chosen = (self._table == table) & (self.given.term_weight != 0)
        return self.given.term_constraint[chosen], self.given.term_element[chosen], self.given.term_weight[chosen]

    def in_period(self, table: str, count: int, t: int) -> Floats:
        """[element], in $/MWh."""
        constraint, element, weight = self.terms(table)
        return np.bincount(element, weight * self.price[constraint, t], count).astype(float)


class OwnCharges:
    """Those of one element. `total` is [T], in $ for each MWh that it makes or clears."""

    def __init__(self, charges: Charges, table: str, element: int) -> None:
        constraint, elements, weight = charges.terms(table)
        self._all, self._constraint, self._weight = (
            charges,
            constraint[elements == element],
            weight[elements == element],
        )
        self._each = self._weight[:, None] * charges.price[self._constraint]
        self.total: Floats = self._each.sum(axis=0)

    def listed(self, t: int) -> list[dict[str, Any]]:
        """Those with a price in the period, the dearest first."""
        return [
            {
                "constraint": self._all.given.ids[self._constraint[k]],
                "shadow_price": float(abs(self._all.price[self._constraint[k], t])),
                "weight": float(self._weight[k]),
                "charge": float(self._each[k, t]),
            }
            for k in np.argsort(-abs(self._each[:, t]), kind="stable")
            if abs(self._each[k, t]) > _NOISE
        ]

    def fields(self, t: int) -> dict[str, Any]:
        return {"constraints": listed} if (listed := self.listed(t)) else {}

    def reasons(self, t: int, price: float, moved: bool, side: int = 1) -> list[Reason]:
        """It has a code only if the element is `moved` from what the price alone would have it do."""
        if abs(total := self.total[t]) <= NEAR_PRICE:
            return []
        names = [
            f"{entry['constraint']} (shadow price {entry['shadow_price']:,.6g}, weight {entry['weight']:g})"
            for entry in self.listed(t)
        ]
        subject, ending = ("Constraint", "s") if len(names) == 1 else ("Constraints", "")
        effect = f"hold{ending} it back" if total > 0 else f"push{'es' if ending else ''} it up"
        text = f"{subject} {some(names)} {effect if moved else f'count{ending} it'}, "
        return [("constraint" * moved, text + f"so it clears as if the price were {per_mwh(price - side * total)}.")]

    def barred(self, t: int, change_mw: Floats) -> str | None:
        """The first hard constraint that has no room, in its row of period t, for a [T] change of the element."""
        given = self._all.given
        for constraint, weight in zip(self._constraint, self._weight, strict=True):
            row = given.row[constraint, t]
            change = weight * change_mw[given.row[constraint] == row].sum() * self._all.case.step_h
            value = self._all.summed_mwh[constraint, t] + change
            if np.isinf(given.penalty[row]) and not given.min_mwh[row] - 1e-3 <= value <= given.max_mwh[row] + 1e-3:
                return given.ids[constraint]
        return None
