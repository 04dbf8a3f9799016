"""The rules shared by everything that clears at any amount between two bounds."""

from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np

from gridclear.audit.findings import TOLERANCE_MW, TableFindings
from gridclear.audit.hubs import at_nodes
from gridclear.audit.kind import Kind, Prices, Trade
from gridclear.audit.rows import sum_rows
from gridclear.audit.table import Table
from gridclear.case.arrays import BlockKind, Bools, Case, Floats, Ints


class BlockRule(Kind):
    """A stepped bid is one element with several blocks, which share its source and its sink."""

    field: ClassVar[str]
    totals: ClassVar[dict[BlockKind, str]]  # the kinds of block in the table, and the total that each joins

    @classmethod
    def elements(cls, case: Case, table: str) -> Sequence[str]:
        return list(dict.fromkeys(case.blocks.ids[block] for block in cls._blocks(case)))

    @classmethod
    def _blocks(cls, case: Case) -> list[int]:
        return np.flatnonzero(np.isin(case.blocks.kind, list(cls.totals))).tolist()

    def __init__(self, case: Case, table: Table) -> None:
        super().__init__(case, table)
        blocks, rows, row_of = case.blocks, self._blocks(case), {name: row for row, name in enumerate(self.ids)}
        self.owner = np.array([row_of[blocks.ids[block]] for block in rows], dtype=np.int64)
        self.low, self.high, self.price = blocks.min_mw[rows], blocks.max_mw[rows], blocks.cost[rows]
        first = np.unique(self.owner, return_index=True)[1]
        self.source, self.sink, self.kind = (part[rows][first] for part in (blocks.source, blocks.sink, blocks.kind))
        self.mw = table.series(self.field)

    def _summed(self, by_block: Floats) -> Floats:
        return sum_rows(self.owner, by_block, len(self.ids))

    @cached_property
    def _cleared(self) -> Floats:
        return _steps_cleared(self.price, self.low, self.high, self.owner, self.mw - self._summed(self.low))

    def spread(self, price: Floats) -> Floats:
        """[element, T]: what one MWh is paid at [bus, T] prices."""
        price = at_nodes(self.case, price)
        return price[self.source] * (self.source >= 0)[:, None] - price[self.sink] * (self.sink >= 0)[:, None]

    def check(self, about: TableFindings) -> None:
        about.limit(self.field, "is below its minimum", self._summed(self.low) - self.mw)
        about.limit(self.field, "is above its maximum", self.mw - self._summed(self.high))

    def cost(self) -> Floats:
        return self._summed(self._cleared * self.price).sum(axis=1) * self.case.step_h

    def trades(self) -> list[Trade]:
        return [
            Trade(total, np.where(self.kind == kind, bus, -1), sign * self.mw)
            for kind, total in self.totals.items()
            for bus, sign in ((self.source, 1), (self.sink, -1))
        ]

    def amounts(self) -> Floats:
        return self.mw

    def would_move(self, prices: Prices) -> Bools:
        paid = self.spread(prices.spillable if self.spillable() else prices.energy) - prices.charges.get(self.table, 0)
        margin = paid[self.owner] - self.price
        least, most = (
            self._summed(np.where(margin > edge, self.high, self.low)) for edge in (prices.tolerance, -prices.tolerance)
        )
        return (self.mw < least - TOLERANCE_MW) | (self.mw > most + TOLERANCE_MW)

    def account(self, lmp: Floats, profit: Floats) -> dict[str, Floats]:
        margin = self.spread(lmp)[self.owner] - self.price
        best = self._summed(np.maximum(margin * self.low, margin * self.high)).sum(axis=1) * self.case.step_h
        return {"lost_opportunity_cost": np.maximum(best - profit, 0)}


def _steps_cleared(cost: Floats, low: Floats, high: Floats, element: Ints, above_minimum: Floats) -> Floats:
    """[block, T]: each element's amount, shared among its steps from the best price on."""
    owner = np.broadcast_to(element[:, None], cost.shape)
    order = np.lexsort((cost, owner), axis=0)
    width = np.take_along_axis(high - low, order, axis=0)
    sorted_owner = np.sort(element)
    rank = np.arange(len(sorted_owner)) - np.searchsorted(sorted_owner, sorted_owner)
    left, cleared = above_minimum.copy(), np.zeros_like(cost)
    for step in range(rank.max(initial=-1) + 1):
        rows = np.flatnonzero(rank == step)
        cleared[rows] = np.minimum(left[sorted_owner[rows]], width[rows])
        left[sorted_owner[rows]] -= cleared[rows]
    in_case_order = np.empty_like(cleared)
    np.put_along_axis(in_case_order, order, cleared, axis=0)
    return low + in_case_order
