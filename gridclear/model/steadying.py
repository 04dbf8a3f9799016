"""A cost on moving the flows away from those at which the losses were linearised."""

import numpy as np
import scipy.sparse as sp

from gridclear.case.arrays import Floats, Ints
from gridclear.network.limits import Limits


class Steadying:
    """Σ weight × (flow − base flow)² is what the tangents leave out of the cost of the losses.

    With it a dispatch is a step of sequential quadratic programming, and does not jump between vertices. It enters a
    linear program by Kelley's cutting planes, as flow limits that share one overload in each period.
    """

    def __init__(self, limits: Limits, base_flow_mw: Floats, weight: Floats, accuracy: float) -> None:
        """`weight` is [line, T], in $ per MW². The cuts are within the share `accuracy` of the cost of the losses."""
        self._limits, self._base, self.cutting = limits, base_flow_mw, True
        tolerance = accuracy * (weight * base_flow_mw**2).sum(0) + 1e-7
        self._scale = np.clip(1e-3 / tolerance, 1, 1e3)  # so that a solver's tolerances stay far below that
        self._weight, self._tolerance = weight * self._scale, np.maximum(tolerance * self._scale, 1e-4)

    def cuts(self, flow_mw: Floats, paid: Floats) -> Ints:
        """Tangents at [line, T] flows, for the periods whose overload has not `paid` what they cost."""
        slope = self._weight * (flow_mw - self._base)
        cost = (slope * (flow_mw - self._base)).sum(0)
        t = np.flatnonzero((cost - paid > self._tolerance) & self.cutting)
        limit = cost + 2 * (slope * self._base).sum(0)
        return self._limits.add_sums(sp.csr_array(2 * slope[:, t].T), t, limit[t], 1 / self._scale[t]) if len(t) else t
