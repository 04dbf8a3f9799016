"""Flowgates: weighted sums of flows, such as a line's after an outage, and their shift factors (PTDFs)."""

import threading

import numpy as np
import scipy.sparse as sp

from gridclear.case.arrays import Floats, Ints
from gridclear.network.grid import blocks
from gridclear.network.network import Network, grouped

NEGLIGIBLE_FACTOR = 1e-9


class Flowgates:
    """Products with all buses go through the sparse factorisation. Only the factors that a model asks for are stored.

    A gate belongs to one state of the network. An island balances, so a multiple of its delivery factors may be taken
    off a gate's factors. Their median, the *offset*, leaves the most zeros.
    """

    def __init__(self, network: Network, buses: Ints) -> None:
        """The factors of `buses` will surely be asked for."""
        self._network, self._lock = network, threading.Lock()
        self.weights, self._offsets = sp.csr_array((0, network.lines)), sp.csr_array((0, network.islands))
        self.loop_mw, self._state = np.zeros(0), np.zeros(0, np.int64)
        self._gates, self._buses, self._table = np.zeros(0, np.int64), np.unique(buses), np.zeros((0, 0))
        self._row, self._column = np.zeros(0, np.int64), np.full(network.buses, -1)
        self._column[self._buses] = np.arange(len(self._buses))

    def add(self, weights: sp.csr_array, states: Ints) -> Ints:
        """Returns the numbers of the new [gate, line] sums."""
        network, count, terms = self._network, weights.shape[0], weights.tocoo()
        line, island, (offset, loop) = np.zeros(count, np.int64), np.zeros(count, np.int64), np.zeros((2, count))
        line[terms.row] = terms.col
        for number, k in grouped(states):
            state, grid, own = network.states[number], network.grid_of_state[number], weights[k]
            island[k], offset[k] = grid.island[grid.lines.source[line[k]]], np.median(own @ grid.sample_factors, 1)
            loop[k] = own @ state.loop_flow_mw + offset[k] * state.need_mw[island[k]]
        offsets = sp.csr_array((offset, (np.arange(count), island)), (count, network.islands))
        with self._lock:
            self.weights = sp.vstack([self.weights, weights], "csr")
            self._offsets = sp.vstack([self._offsets, offsets], "csr")
            self.loop_mw, self._state = np.r_[self.loop_mw, loop], np.r_[self._state, states]
            self._row = np.r_[self._row, np.full(count, -1)]
            return np.arange(len(self._row) - count, len(self._row))

    def flows(self, gates: Ints, t: Ints, injection_mw: Floats, first: int = 0) -> Floats:
        """Σ factor × [bus, period] injection, for each pair of gate and period. Periods count from `first`."""
        if not len(gates):
            return np.zeros(0)
        driven, net = self._network.driven_flows(injection_mw, first), self._network.by_island(injection_mw, first)
        return (self.weights @ driven)[gates, t] - (self._offsets @ net)[gates, t]

    def prices(self, gates: Ints, t: Ints, values: Floats, periods: int, first: int = 0) -> Floats:
        """[bus, period]: Σ factor × value, over the pairs of gate and period."""
        with self._lock:
            network, weights, offsets = self._network, self.weights, self._offsets
        count = weights.shape[0]
        by_gate = np.bincount(gates * periods + t, values, count * periods).reshape(count, periods)
        return network.sensitivities(weights.T @ by_gate, first) - network.spread(offsets.T @ by_gate, first)

    def factors(self, gates: Ints, buses: Ints) -> Floats:
        """The factor of each pair, as the two arrays broadcast."""
        with self._lock:
            if (self._column[buses] < 0).any():
                self._store_buses(np.unique(buses[self._column[buses] < 0]))
            if (self._row[gates] < 0).any():
                self._store_gates(np.unique(gates[self._row[gates] < 0]))
            return self._table[self._row[gates], self._column[buses]]

    def _make_room(self) -> None:
        old, needed = self._table, (len(self._gates), len(self._buses))
        if needed[0] > old.shape[0] or needed[1] > old.shape[1]:
            self._table = np.empty(
                [size if size >= need else need * 5 // 4 + 16 for size, need in zip(old.shape, needed, strict=True)]
            )
            self._table[: old.shape[0], : old.shape[1]] = old

    def _store(self, gates: Ints, buses: Ints, factors: Floats) -> None:
        state = self._network.states[self._state[gates[0]]]
        factors -= self._offsets[gates].toarray()[:, state.island[buses]] * state.delivery[buses]
        self._table[np.ix_(self._row[gates], self._column[buses])] = factors * (abs(factors) >= NEGLIGIBLE_FACTOR)

    def _store_gates(self, new: Ints) -> None:
        self._row[new], self._gates = len(self._gates) + np.arange(len(new)), np.r_[self._gates, new]
        self._make_room()
        for state, k in grouped(self._state[new]):
            for block in blocks(new[k]):
                factors = self._network.states[state].sensitivities(self.weights[block].T.toarray())
                self._store(block, self._buses, factors[self._buses].T)

    def _store_buses(self, new: Ints) -> None:
        self._column[new], self._buses = len(self._buses) + np.arange(len(new)), np.r_[self._buses, new]
        self._make_room()
        for block in blocks(new):
            injected = np.zeros((self._network.buses, len(block)))
            injected[block, np.arange(len(block))] = 1
            for state, k in grouped(self._state[self._gates]):
                flows = self._network.states[state].driven_flows(injected)
                self._store(self._gates[k], block, self.weights[self._gates[k]] @ flows)
