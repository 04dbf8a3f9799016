"""DC power flow with each line's loss replaced by its tangent at a base flow."""

import numpy as np
import scipy.sparse as sp

from gridclear.case.arrays import Floats
from gridclear.errors import SolverError
from gridclear.network.factor import Factor
from gridclear.network.grid import Grid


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
        self._factor, delivery = Factor(matrix, grid.free, grid.factor), np.zeros((grid.buses, 1))
        self._transposed = self._factor.transposed()
        delivery[grid.references] = 1
        delivery = (delivery - self._transposed.angles(matrix.T @ delivery))[:, 0]
        if not (delivery > 0).all():
            raise SolverError("the losses at these flows exceed what is sent")
        self.delivery = delivery * (np.bincount(grid.island) / (grid.members @ delivery))[grid.island]
        self.members = sp.csr_array(grid.members * self.delivery)
        given = ends @ (slope * base_flow_mw / 2) - drawn @ grid.shift_mw
        self.need_mw = -self.members @ given
        self.loop_flow_mw = grid.shift_mw + self.driven_flows(given[:, None])[:, 0]

    def driven_flows(self, injection_mw: Floats) -> Floats:
        return self._grid.angle_to_flow @ self._factor.angles(injection_mw)

    def sensitivities(self, weights: Floats) -> Floats:
        return self._transposed.angles(self._grid.flow_to_angle @ weights)
