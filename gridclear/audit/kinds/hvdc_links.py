"""HVDC links, whose earnings are a part of the congestion rent."""

from typing import ClassVar

import numpy as np

from gridclear.audit.awards import Range
from gridclear.audit.blocks import BlockRule
from gridclear.audit.findings import TOLERANCE_MW, TableFindings
from gridclear.audit.kind import Prices, Trade
from gridclear.audit.table import Table
from gridclear.case.arrays import BlockKind, Bools, Case, Floats


class Rule(BlockRule):
    """Positive flow is sent from `sink`, and arrives at `source`."""

    field = "flow_mw"
    totals: ClassVar = {BlockKind.HVDC: "hvdc_rent"}
    has_accounts = False

    def __init__(self, case: Case, table: Table) -> None:
        super().__init__(case, table)
        self.share = case.blocks.loss_share[self._blocks(case), None]
        self.loss_mw = table.series("loss_mw", optional=True)
        # Where it could gain by sending both ways at once, its direction is a commitment.
        self.has_direction = ((self.share > 0) | (self.price < 0)) & (self.low < 0) & (self.high > 0)

    def check(self, about: TableFindings) -> None:
        super().check(about)
        about.limit("loss_mw", "is not its share of what is sent", np.abs(self.loss_mw - self.share * np.abs(self.mw)))

    def cost(self) -> Floats:
        return (self.price * np.abs(self.mw)).sum(axis=1) * self.case.step_h

    def trades(self) -> list[Trade]:
        return [
            Trade("hvdc_rent", bus, mw - self.share * np.maximum(mw, 0))
            for bus, mw in ((self.source, self.mw), (self.sink, -self.mw))
        ]

    def gains(self, prices: Prices) -> Range:
        """[link, T]: what one MW more of signed flow earns, while it is positive and while it is negative."""
        there, here = prices.energy[self.source], prices.energy[self.sink]
        spread = there - here - prices.charges.get(self.table, 0)
        return spread - self.share * there - self.price, spread + self.share * here + self.price

    def worth(self, prices: Prices, flow_mw: Floats | None) -> Range:
        """[link, T]: the shadow price of its upper bound, less that of its lower. The flow may be unknown."""
        forward, backward = self.gains(prices)
        idle = np.stack([forward, backward, np.where(self.has_direction, 0, forward)])
        if flow_mw is None:
            return idle.min(axis=0), idle.max(axis=0)
        moving, gain = np.abs(flow_mw) > TOLERANCE_MW, np.where(flow_mw > 0, forward, backward)
        return np.where(moving, gain, idle.min(axis=0)), np.where(moving, gain, idle.max(axis=0))

    def would_move(self, prices: Prices) -> Bools:
        (forward, backward), idle = self.gains(prices), np.abs(self.mw) <= TOLERANCE_MW
        up = np.where(self.mw >= -TOLERANCE_MW, forward, backward) > prices.tolerance
        down = np.where(self.mw > TOLERANCE_MW, forward, backward) < -prices.tolerance
        # A flow within the tolerance of 0 may be on either side of it, so only what both sides agree on counts.
        up &= (self.mw >= 0) | (backward > prices.tolerance)
        down &= (self.mw <= 0) | (forward < -prices.tolerance)
        up, down = up & (self.mw < self.high - TOLERANCE_MW), down & (self.mw > self.low + TOLERANCE_MW)
        return np.where(idle & self.has_direction, up & down, up | down)
