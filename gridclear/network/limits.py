"""The flow limits found so far in a clearing, which all of its models share."""

import threading
from typing import Any

import numpy as np
import scipy.sparse as sp

from gridclear.case.arrays import Bools, Floats, Ints
from gridclear.network.flowgates import Flowgates
from gridclear.network.network import Network
from gridclear.network.screening import Screen

_COLUMNS = "gate", "element", "outage", "period", "direction", "limit_mw", "penalty"


class Limits:
    """A *flowgate* is an element after an outage in one state; a *limit* is a flowgate in one direction and period.

    Limit k reads ``direction × (shift factors · injection + loop flow) - overload ≤ limit_mw``.
    Both lists only grow, so that an index stays valid, also while another thread adds to them.
    """

    def __init__(self, screen: Screen, network: Network, buses: Ints) -> None:
        self.screen, self._state = screen, network.state
        case = screen.case
        self._lock = threading.Lock()
        self._gates: dict[tuple[int, ...], int] = {}
        self._known: dict[tuple[int, ...], int] = {}
        self.gates = Flowgates(network, buses)
        self.gate, self.element, self.outage, self.period, self.direction = np.zeros((5, 0), np.int64)
        self.limit_mw, self.penalty = np.zeros((2, 0))  # the penalty is in $ per MW and period, inf if hard
        self.element_penalty = np.vstack([case.lines.penalty, case.interfaces.penalty])

    def __len__(self) -> int:
        return len(self.gate)

    def room_mw(self, limits: Ints) -> Floats:
        """How much of each limit the injections may use."""
        return self.limit_mw[limits] - self.direction[limits] * self.gates.loop_mw[self.gate[limits]]

    def factors(self, limits: Ints, buses: Ints) -> Floats:
        """How much one MW at a bus uses of a limit, for each pair, as the two arrays broadcast."""
        return self.gates.factors(self.gate[limits], buses) * self.direction[limits]

    def use_mw(self, limits: Ints, injection_mw: Floats, first_period: int = 0) -> Floats:
        """How much [bus, period] injections use of each limit. They need not balance: this is the limit's own row."""
        t = self.period[limits] - first_period
        return self.direction[limits] * self.gates.flows(self.gate[limits], t, injection_mw, first_period)

    def prices(self, limits: Ints, multipliers: Floats, periods: int, first_period: int = 0) -> Floats:
        """[bus, period]: what one MW pays for its use of the limits."""
        t, signed = self.period[limits] - first_period, self.direction[limits] * multipliers
        return self.gates.prices(self.gate[limits], t, signed, periods, first_period)

    def excess_mw(self, limits: Ints, injection_mw: Floats) -> Floats:
        return self.use_mw(limits, injection_mw) - self.room_mw(limits)

    def describe(self, limits: Ints) -> Ints:
        """[limit, 4] rows that `find` takes back, in this or another process."""
        return np.c_[self.element[limits], self.outage[limits], self.period[limits], self.direction[limits]]

    def find(self, rows: Ints) -> Ints:
        """The index of each (element, outage, period, direction), added if it is new."""
        keys = list(map(tuple, rows.tolist()))
        with self._lock:
            if new := [key for key in dict.fromkeys(keys) if key not in self._known]:
                self._add(new)
            return np.array([self._known[key] for key in keys], np.int64)

    def _add(self, keys: list[tuple[int, ...]]) -> None:
        element, outage, period, direction = np.array(keys).T
        gates = list(zip(element.tolist(), outage.tolist(), self._state[period].tolist(), strict=True))
        if new := {gate: k for k, gate in enumerate(gates) if gate not in self._gates}:
            k = np.array(list(new.values()))
            numbers = self.gates.add(self.screen.weights(element[k], outage[k], period[k]), self._state[period[k]])
            self._gates.update(zip(new, numbers.tolist(), strict=True))
        self._known.update(zip(keys, range(len(self), len(self) + len(keys)), strict=True))
        hard = (outage < 0) & np.isin(element, self.screen.hard_normal)
        penalty = np.where(hard, np.inf, self.element_penalty[element, period] * self.screen.case.step_h)
        ratings = [self._rating(*key) for key in keys]
        self._append([self._gates[gate] for gate in gates], element, outage, period, direction, ratings, penalty)

    def _append(self, *columns: Any) -> None:
        for name, new in zip(_COLUMNS, np.broadcast_arrays(*columns), strict=True):
            setattr(self, name, np.r_[getattr(self, name), new])

    def add_sums(self, weights: sp.csr_array, period: Ints, limit_mw: Any, penalty: Any) -> Ints:
        """Upper limits on [k, line] sums of flows. They all have one element, which follows the interfaces."""
        with self._lock:
            gates = self.gates.add(weights, self._state[period])
            self._append(gates, len(self.element_penalty), -1, period, 1, limit_mw, penalty)
            return np.arange(len(self) - len(period), len(self))

    def is_real(self, limits: Ints) -> Bools:
        """Which are those of a line or an interface."""
        return self.element[limits] < len(self.element_penalty)

    def rated(self, rows: Ints) -> Bools:
        """Which (element, outage, period, direction) rows have a finite limit, in a period that studies the outage."""
        studied = np.pad(self.screen.outages.studied, ((0, 0), (0, 1)), constant_values=True)
        finite = np.isfinite([self._rating(*row) for row in rows.tolist()])
        return finite & studied[self.screen.topologies.of_period[rows[:, 2]], rows[:, 1]]

    def _rating(self, element: int, outage: int, period: int, direction: int) -> float:
        lines, faces = self.screen.case.lines, self.screen.case.interfaces
        if element >= len(lines.ids):
            return direction * (faces.max_mw if direction > 0 else faces.min_mw)[element - len(lines.ids), period]
        return (lines.normal_limit_mw if outage < 0 else lines.emergency_limit_mw)[element, period]
