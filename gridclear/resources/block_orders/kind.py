"""An order has one port, and one decision: its acceptance, which stands in period 0."""

from typing import Any

import numpy as np

from gridclear.case.arrays import FREE, Case, Status
from gridclear.resources.kind import Kind
from gridclear.resources.terms import Decisions, Model, Paid, Part, Ports, Region, Response
from gridclear.solvers.algebra import Variables
from gridclear.solvers.program import Program


class BlockOrders(Kind):
    table, quick = "block_orders", True

    def __init__(self, case: Case) -> None:
        orders = case.block_orders
        super().__init__(case, orders.ids)
        order, sells, zero = np.arange(len(self.ids)), orders.sign > 0, np.zeros(orders.mw.shape)
        ends = np.where(sells, orders.bus, -1), np.where(sells, -1, orders.bus), np.full(len(order), -1)
        self.ports = Ports(order, *ends, zero, orders.mw, zero + (orders.sign * orders.price * case.step_h)[:, None])
        self.totals = {"block_order_payment": ~sells, "block_order_revenue": sells}
        forced = zero.astype(np.int8)
        forced[:, 0] = np.where(orders.mw.any(1) | (orders.forced != FREE), orders.forced, 0)
        stake = (0.1 * abs(orders.price) + 1) * orders.mw.sum(1) * case.step_h
        self.decisions = Decisions(order, forced, zero + stake[:, None], zero > 0)

    def model(self, program: Program, region: Region) -> Model:
        """MW = the order's MW × its acceptance."""
        algebra, size, status = self.algebra(program), self.ports.high_mw, region.status
        on = algebra.variables("accepted", status == 1, status != 0, integer=True)
        accepted = on[:, np.zeros(self.case.periods, int)]
        mw = algebra.variables("mw", size * accepted.lower, size * accepted.upper, self.ports.cost)
        algebra.constrain("all_or_nothing", mw.column >= 0, [(1, mw), (-size, accepted)], 0, 0)
        return Model(on, mw, Variables.constant(self.offers.cost))

    def respond(self, paid: Paid, status: Status) -> Response:
        value, on = ((self.ports.cost - paid.mw) * self.ports.high_mw).sum(1), np.zeros(status.shape)
        on[:, 0] = accepted = np.where(status[:, 0] == FREE, value < 0, status[:, 0])
        return Response(value * accepted, on, self.ports.high_mw * accepted[:, None], self.offers.cost)

    def entries(self, part: Part) -> dict[str, Any]:
        return {"accepted": part.on[:, 0] > 0.5, "cleared_mw": part.mw}
