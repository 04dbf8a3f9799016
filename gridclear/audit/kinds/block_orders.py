"""Orders that clear in every period or in none."""

import numpy as np

from gridclear.audit.findings import TableFindings
from gridclear.audit.kind import Kind, Prices, Trade
from gridclear.audit.table import Table
from gridclear.case.arrays import FREE, Bools, Case, Floats


class Rule(Kind):
    def __init__(self, case: Case, table: Table) -> None:
        super().__init__(case, table)
        self.orders, self.accepted, self.mw = case.block_orders, table.flags("accepted"), table.series("cleared_mw")

    def check(self, about: TableFindings) -> None:
        about.limit("cleared_mw", "is not all or nothing", abs(self.mw - self.accepted[:, None] * self.orders.mw))
        about.forbid("accepted", "is not as the case fixes it", (self.orders.forced == 1 - self.accepted)[:, None])

    def cost(self) -> Floats:
        return self.orders.sign * self.orders.price * self.mw.sum(axis=1) * self.case.step_h

    def trades(self) -> list[Trade]:
        return [
            Trade(total, np.where(self.orders.sign == sign, self.orders.bus, -1), sign * self.mw)
            for total, sign in (("block_order_payment", -1), ("block_order_revenue", 1))
        ]

    def amounts(self) -> Floats:
        return self.mw

    def would_move(self, prices: Prices) -> Bools:
        """With its acceptance fixed, an order has nowhere to move."""
        return np.zeros(self.mw.shape, bool)

    def account(self, lmp: Floats, profit: Floats) -> dict[str, Floats]:
        orders = self.orders
        whole = orders.sign * ((lmp[orders.bus] - orders.price[:, None]) * orders.mw).sum(axis=1) * self.case.step_h
        best = np.where(self.orders.forced == FREE, np.maximum(whole, 0), whole * self.orders.forced)
        return {"lost_opportunity_cost": np.maximum(best - profit, 0)}
