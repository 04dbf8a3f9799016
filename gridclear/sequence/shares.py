"""Shares a limit over a day or the horizon among the windows that it spans."""

import numpy as np

from gridclear.case.arrays import Case, Floats
from gridclear.case.spans import Document, listed
from gridclear.resources.flexible.tables import BLOCK_TABLES, table_elements

_TOLERANCE_MWH = 1e-3
_USUAL_PENALTY = 1e4


class Shares:
    """What is left of a bound, above the least that its terms must add, goes by the room that they have to add more.

    No period has more room than its demand.
    """

    def __init__(self, case: Case) -> None:
        self.case, limits = case, case.constraints
        self.spanning = [k for k, over in enumerate(limits.over) if over != "period"]
        self.used_mwh = np.zeros(len(limits.min_mwh))  # [row], by the periods that are kept
        self._least, self._most = np.zeros((2, *limits.row.shape))  # [constraint, T]
        ranges = {table: _range_mw(case, table) for table in set(limits.term_table)}
        terms = zip(limits.term_constraint, limits.term_table, limits.term_element, limits.term_weight, strict=True)
        for k, table, element, weight in terms:
            if weight:
                ends = [weight * case.step_h * mw[element] for mw in ranges[table]]
                self._least[k] += np.minimum(*ends)
                self._most[k] += np.maximum(*ends)
        self._weight, blocks = np.zeros(len(limits.ids)), case.blocks
        np.maximum.at(self._weight, limits.term_constraint, abs(limits.term_weight))
        buyers = blocks.max_mw[blocks.sink >= 0], case.storage.max_charge_mw, case.block_orders.mw
        self._demand_mwh = np.vstack([abs(case.buses.load_mw), *map(abs, buyers)]).sum(0) * case.step_h

    def straddling(self, end: int, kept: int) -> list[int]:
        """The constraints with a row that goes on after a window's end, and of which it keeps a part."""
        row = self.case.constraints.row
        return [k for k in self.spanning if end < self.case.periods and row[k, end] == row[k, kept - 1]]

    def apply(self, constraints: Document, first: int, end: int, strict: bool) -> dict[str, str]:
        """Set a window's bounds. Returns for each hard constraint that has a share the id that now holds the share.

        Unless `strict`, that is a soft twin, which gives way before a penalty is paid; the constraint itself then
        leaves for later only what its terms cannot do without.
        """
        limits, holders = self.case.constraints, dict[str, str]()
        for k in self.spanning:
            name, row = limits.ids[k], limits.row[k]
            rows, hard = np.arange(row[first], row[end - 1] + 1), np.isinf(limits.penalty[row[first]])
            left = np.array([limits.min_mwh[rows], limits.max_mwh[rows]]) - self.used_mwh[rows]
            if hard:
                left[:, 0] = self._without_rounding(k, left[:, 0], slice(first, np.searchsorted(row, rows[0], "right")))
            seen = slice(max(first, int(np.searchsorted(row, rows[-1]))), end)
            later = slice(end, np.searchsorted(row, rows[-1], "right"))
            if later.stop > end:
                share = self._share(k, left[:, -1], seen, later)
                holders |= {name: name} if hard else {}
                if hard and not strict:
                    holders[name] = twin = _unused(f"share {k}", constraints)
                    bounds = np.column_stack([np.full((2, len(rows) - 1), np.inf), share])
                    constraints[twin] = _bounded(constraints[name], bounds) | {"penalty": self._penalty(k)}
                    share = left[:, -1] - [self._most[k, later].sum(), self._least[k, later].sum()]
                left[:, -1] = share
            constraints[name] = _bounded(constraints[name], left)
        return holders

    def _without_rounding(self, k: int, left: Floats, rest: slice) -> Floats:
        """Earlier windows may have passed a bound by a solver's tolerance."""
        reach = np.array([self._most[k, rest].sum(), self._least[k, rest].sum()])
        beyond = (left - reach) * [1, -1]
        return np.where((beyond > 0) & (beyond < _TOLERANCE_MWH), reach, left)

    def _share(self, k: int, left: Floats, seen: slice, later: slice) -> Floats:
        least = np.array([self._least[k, span].sum() for span in (seen, later)])
        least = np.where(np.isfinite(least).all(), least, 0)
        useful = np.minimum(self._most[k] - self._least[k], self._weight[k] * self._demand_mwh)
        room = np.array([useful[span].sum() for span in (seen, later)])
        room = room if room.any() else np.array([span.stop - span.start for span in (seen, later)])
        bounded = np.isfinite(left)
        return np.where(bounded, least[0] + (np.where(bounded, left, 0) - least.sum()) * room[0] / room.sum(), left)

    def _penalty(self, k: int) -> float:
        """Half the least of the case's own, so that it is paid first."""
        case = self.case
        penalties = (
            case.balance_penalty,
            case.lines.penalty,
            case.interfaces.penalty,
            case.reserves.shortage_price.max(2, initial=0),
        )
        least = min(prices[prices > 0].min(initial=_USUAL_PENALTY) for prices in penalties)
        return min(float(0.5 * least / max(self._weight[k], 1e-6)), 1e8)


def _bounded(constraint: Document, bounds: Floats) -> Document:
    return constraint | {"min": listed(bounds[0]), "max": listed(bounds[1]), "initial_mwh": 0.0}


def _unused(name: str, taken: Document) -> str:
    return _unused(f"{name}'", taken) if name in taken else name


def _range_mw(case: Case, table: str) -> tuple[Floats, Floats]:
    """[element, T]: the least and the most that a term can count."""
    units, stores, orders = case.thermal, case.storage, case.block_orders
    if table in BLOCK_TABLES:
        steps = table_elements(case.blocks, table)[1]
        return steps @ case.blocks.min_mw, steps @ case.blocks.max_mw
    if table == "thermal_units":
        return units.min_mw * (units.forced == 1), units.max_mw * (units.forced != 0)
    if table == "storage_units":
        return -stores.max_charge_mw, stores.max_discharge_mw
    if table == "block_orders":
        return orders.mw * (orders.forced == 1)[:, None], orders.mw * (orders.forced != 0)[:, None]
    shape = len(getattr(case, table).ids), case.periods
    return np.broadcast_to(-np.inf, shape), np.broadcast_to(np.inf, shape)
