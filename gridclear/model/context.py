"""What all the models of one clearing share."""

from copy import copy

import numpy as np

from gridclear.case.arrays import Case, Floats, Status
from gridclear.clock import Clock
from gridclear.model.steadying import Steadying
from gridclear.model.sums import Sums
from gridclear.network.limits import Limits
from gridclear.network.network import Network
from gridclear.network.outlets import find_outlets
from gridclear.network.screening import Screen
from gridclear.resources.stack import Resources


class Context:
    """A case, prepared once, and what has been learnt about it: the flow limits and the slacks that matter."""

    def __init__(self, case: Case, clock: Clock | None = None, threads: int = 1) -> None:
        self.case, self.resources, self.threads = case, Resources(case, threads), threads
        self.fleet, self.forced = self.resources.thermal.fleet, self.resources.forced
        self.screen = Screen(case, injections := self.resources.injection_range(), clock or Clock(), threads)
        self.outlets = find_outlets(self.screen, *injections, clock or Clock())
        self.watched_ids, self.sums = [case.lines.ids[line] for line in self.screen.lines], Sums(self.resources)
        self._take(Network(case, None, self.screen.topologies))
        # [shed or spill, bus, T]. With one bus there is nothing to learn.
        self.useful_slacks = np.full((2, *case.buses.load_mw.shape), self.network.buses == 1)
        self.counts_toward = case.reserves.counts_toward
        penalties = [case.balance_penalty, self.limits.element_penalty, case.reserves.shortage_price]
        penalties.append(self.sums.penalty / case.step_h)
        self.dearest_penalty = max(p[np.isfinite(p)].max(initial=1000) for p in penalties) * case.step_h

    def _take(self, network: Network) -> None:
        self.network, self.useful_limits = network, np.zeros(0, np.int64)
        self.limits = Limits(self.screen, network, self.resources.to_buses.nonzero()[0])
        self.flow_cells, self.flow_cell_rows = self.sums.flow_cells(self.limits)
        self.steadying: Steadying | None = None

    def linearised(self, base_flow_mw: Floats) -> "Context":
        """The same with the losses' tangents at these [line, T] flows. Its limits have new numbers."""
        other = copy(self)
        other._take(Network(self.case, base_flow_mw, self.screen.topologies, self.threads))
        other.remember(
            other.limits.find(self.limits.describe(self.useful_limits[self.limits.is_real(self.useful_limits)]))
        )
        return other

    def restricted(self, fixed: Status) -> "Context":
        """The same with some thermal commitments fixed."""
        other = copy(self)
        other.resources = Resources(self.case, self.threads, fixed)
        other.fleet, other.forced = other.resources.thermal.fleet, other.resources.forced
        return other

    @property
    def row_width(self) -> int:
        """Roughly what one flow limit costs a pivot. A slow kind counts for more, as it ties all periods together."""
        return int(np.where(self.resources.quick, 1, 10).sum())

    def remember(self, limits: np.ndarray) -> None:
        self.useful_limits = np.union1d(self.useful_limits, limits)
