"""The network of each period: its topology, and the flows at which its losses are linearised."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gridclear.case.arrays import Case, Floats, Ints
from gridclear.clock import Clock
from gridclear.network.grid import Grid
from gridclear.network.tangent import Tangent

State = Grid | Tangent
STEEPEST = 0.3
"""No base flow is so large that its line would lose twice this share of it."""


class Topologies:
    """One grid for each distinct set of lines that are out. The `whole` one has every line that is ever in."""

    def __init__(self, case: Case) -> None:
        out = case.lines.out
        self.whole = Grid(case, out.sum(1) < case.periods)
        self.changing = np.flatnonzero(out.any(1) & self.whole.alive)
        self.grids, self.of_period = [self.whole], np.zeros(case.periods, np.int64)
        if len(self.changing):
            _, first, self.of_period = np.unique(out[self.changing].T, return_index=True, return_inverse=True, axis=0)
            self.grids = [Grid(case, ~out[:, t], self.whole) for t in first]


def grouped(labels: Ints) -> Iterator[tuple[int, Any]]:
    """Each label, and an index of the places that have it."""
    distinct = np.unique(labels).tolist()
    return ((label, np.flatnonzero(labels == label) if len(distinct) > 1 else slice(None)) for label in distinct)


class Network:
    """Arrays have a column for each period from `first` on. Periods with one *state* share a factorisation.

    Every period has as many islands as the most divided one; those that it does not need are empty.
    """

    def __init__(
        self, case: Case, base_flow_mw: Floats | None = None, topologies: Topologies | None = None, threads: int = 1
    ) -> None:
        self.topologies = topologies = topologies or Topologies(case)
        self.buses, self.lines, self.base_flow_mw = len(case.buses.ids), len(case.lines.ids), base_flow_mw
        self.states: list[State] = [*topologies.grids]
        self.state, self.grid_of_state = topologies.of_period, topologies.grids
        if base_flow_mw is not None:
            most = STEEPEST / np.maximum(case.lines.loss_per_mw2, 1e-30)[:, None]
            self.base_flow_mw = base = np.clip(base_flow_mw, -most, most) * ~case.lines.out
            self.state, self.grid_of_state = np.arange(case.periods), [topologies.grids[k] for k in self.state]
            self.states = Clock().map(
                lambda t: Tangent(self.grid_of_state[t], base[:, t]), self.state.tolist(), threads
            )
        self.islands = max(grid.islands for grid in topologies.grids)
        self.island, self.delivery = self._by_period(lambda at: at.island), self._by_period(lambda at: at.delivery)
        self.need_mw = self._by_period(lambda at: np.pad(at.need_mw, (0, self.islands - len(at.need_mw))))

    def _by_period(self, values: Callable[[State], Any]) -> Any:
        columns = np.stack([values(state) for state in self.states], 1)
        return (
            np.broadcast_to(columns, (len(columns), len(self.state)))
            if len(self.states) == 1
            else columns.take(self.state, 1)
        )

    def at(self, period: int) -> State:
        return self.states[self.state[period]]

    def _each(self, work: Callable[[State, Floats], Floats], given: Floats, first: int, rows: int) -> Floats:
        if len(self.states) == 1:
            return work(self.states[0], given)
        given, found = np.ascontiguousarray(given.T), np.zeros((given.shape[1], rows))
        for state, periods in grouped(self.state[first : first + len(given)]):
            part = work(self.states[state], given[periods].T)
            found[periods, : len(part)] = part.T
        return np.ascontiguousarray(found.T)

    def by_island(self, injection_mw: Floats, first: int = 0) -> Floats:
        """[island, period]: what [bus, period] injections deliver. They balance where that is `need_mw`."""
        if len(self.states) == 1:
            return self.states[0].members @ injection_mw
        span, count = slice(first, first + injection_mw.shape[1]), injection_mw.shape[1]
        cell, delivered = self.island[:, span] * count + np.arange(count), injection_mw * self.delivery[:, span]
        return np.bincount(cell.ravel(), delivered.ravel(), self.islands * count).astype(float).reshape(-1, count)

    def spread(self, price: Floats, first: int = 0) -> Floats:
        """[bus, period]: what one MW at each bus earns of [island, period] prices."""
        span = slice(first, first + price.shape[1])
        own = (
            price[self.island[:, 0]]
            if len(self.topologies.grids) == 1
            else np.take_along_axis(price, self.island[:, span], 0)
        )
        return own if self.base_flow_mw is None else own * self.delivery[:, span]

    def driven_flows(self, injection_mw: Floats, first: int = 0) -> Floats:
        """[line, period]. What an island's injections do not balance is left at its reference bus."""
        return self._each(lambda state, mw: state.driven_flows(mw), injection_mw, first, self.lines)

    def flows(self, injection_mw: Floats, first: int = 0) -> Floats:
        """The same with what flows with no injection at all."""
        if not self.lines:
            return np.zeros((0, injection_mw.shape[1]))
        return self._each(
            lambda at, mw: at.driven_flows(mw) + at.loop_flow_mw[:, None], injection_mw, first, self.lines
        )

    def sensitivities(self, weights: Floats, first: int = 0) -> Floats:
        """[bus, period] shift factors of [line, period] weighted sums of flows."""
        return self._each(lambda state, w: state.sensitivities(w), weights, first, self.buses)
