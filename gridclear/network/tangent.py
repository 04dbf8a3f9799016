"""DC power flow with each line's loss replaced by its tangent at a base flow."""

import numpy as np
import scipy.sparse as sp

from gridclear.case.arrays import Floats
from gridclear.errors import SolverError
from gridclear.network.grid import Grid, factorise


class Tangent:
    """Answers as a `Grid` does. A line loses k(2·f₀·f − f₀²), half at each end.

    An island balances when Σ `delivery` × injection = `need_mw`. The delivery factors are the left null vector of the
    nodal equations, scaled to a mean of 1.
    """

    def __init__(self, grid: Grid, base_flow_mw: Floats) -> None:
        self._grid, self.island, slope = grid, grid.island, grid.lines.loss_per_mw2 * base_flow_mw
        ends = abs(grid.incidence).T
        drawn = grid.incidence.T + ends @ sp.diags_array(slope)  # [bus, line], for each MW of flow
        matrix = sp.csc_array(drawn @ grid.angle_to_flow)
        self._lu, delivery = factorise(matrix, grid.free), np.zeros((grid.buses, 1))
        delivery[grid.references] = 1
        delivery = (delivery - self._solve(matrix.T @ delivery, "T"))[:, 0]
        if not (delivery > 0).all():
            raise SolverError("the losses at these flows exceed what is sent")
        self.delivery = delivery * (np.bincount(grid.island) / (grid.members @ delivery))[grid.island]
        self.members = sp.csr_array(grid.members * self.delivery)
        given = ends @ (slope * base_flow_mw / 2) - drawn @ grid.shift_mw
        self.need_mw = -self.members @ given
        self.loop_flow_mw = grid.shift_mw + self.driven_flows(given[:, None])[:, 0]

    def _solve(self, right: Floats, transposed: str) -> Floats:
        found, free = np.zeros(right.shape), self._grid.free
        found[free] = self._lu.solve(right[free], transposed)
        return found

    def driven_flows(self, injection_mw: Floats) -> Floats:
        return self._grid.angle_to_flow @ self._solve(injection_mw, "N")

    def sensitivities(self, weights: Floats) -> Floats:
        return self._solve(self._grid.angle_to_flow.T @ weights, "T")
