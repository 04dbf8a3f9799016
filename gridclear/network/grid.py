"""Islands and DC power flow in one topology, from one sparse factorisation."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from gridclear.case.arrays import Bools, Case, Floats, Ints
from gridclear.network.factor import Factor

BLOCK = 32
"""Right-hand sides solved at once: a block of a national grid still fits the processor's cache."""
SAMPLES = 31


def blocks(items: Ints) -> Iterator[Ints]:
    return (items[k : k + BLOCK] for k in range(0, len(items), BLOCK))


class Grid:
    """The lines that are `alive`. The largest piece of each island of a `whole` grid keeps that island's number."""

    def __init__(self, case: Case, alive: Bools, whole: "Grid | None" = None) -> None:
        self.lines, self.alive, self.buses, self._whole = case.lines, alive, len(case.buses.ids), whole
        self.susceptance, self.shift_mw = case.lines.susceptance * alive, case.lines.shift_mw * alive
        self.islands, self.island = self.components(alive) if case.islanded else (1, np.zeros(self.buses, np.int64))
        if whole is not None:
            by_size = np.argsort(-np.bincount(self.island), kind="stable")
            parent = whole.island[np.unique(self.island, return_index=True)[1]]
            heirs = by_size[np.unique(parent[by_size], return_index=True)[1]]
            self.island = np.argsort(np.r_[heirs, np.setdiff1d(by_size, heirs)])[self.island]
        bus, self.references = np.arange(self.buses), np.unique(self.island, return_index=True)[1]
        self.free, self.delivery = np.delete(bus, self.references), np.ones(self.buses)
        self.members = sp.csr_array((self.delivery, (self.island, bus)), (self.islands, self.buses))
        self.need_mw = np.zeros(self.islands)

    def components(self, alive: Bools) -> tuple[int, Ints]:
        ends = self.lines.source[alive], self.lines.target[alive]
        count, label = connected_components(sp.coo_array((np.ones(alive.sum()), ends), (self.buses,) * 2), False)
        return count, label.astype(np.int64)

    @cached_property
    def incidence(self) -> sp.csr_array:
        """[line, bus]: +1 at the source, -1 at the target."""
        if self._whole is not None:
            return self._whole.incidence
        count = len(self.lines.ids)
        places = np.tile(np.arange(count), 2), np.r_[self.lines.source, self.lines.target]
        return sp.csr_array((np.repeat([1.0, -1.0], count), places), (count, self.buses))

    @cached_property
    def angle_to_flow(self) -> sp.csr_array:
        return sp.csr_array(sp.diags_array(self.susceptance) @ self.incidence)

    @cached_property
    def flow_to_angle(self) -> sp.csr_array:
        return self.angle_to_flow.T.tocsr()

    @cached_property
    def factor(self) -> Factor:
        return Factor(
            sp.csc_array(self.incidence.T @ self.angle_to_flow), self.free, self._whole.factor if self._whole else None
        )

    @cached_property
    def loop_flow_mw(self) -> Floats:
        """[line]: what the phase shifters drive round the network with no injection at all."""
        if not self.shift_mw.any():
            return self.shift_mw
        return self.shift_mw - self.driven_flows((self.incidence.T @ self.shift_mw)[:, None])[:, 0]

    @cached_property
    def sample_factors(self) -> Floats:
        """[line, sample]: shift factors of buses that are spread over each island."""
        if self._whole is not None and self.islands == self._whole.islands:
            return self._whole.sample_factors  # near enough
        sizes, injected = np.bincount(self.island), np.zeros((self.buses, SAMPLES))
        places = (np.cumsum(sizes) - sizes)[:, None] + sizes[:, None] * np.arange(SAMPLES) // SAMPLES
        injected[np.argsort(self.island, kind="stable")[places], np.arange(SAMPLES)] = 1
        return self.driven_flows(injected)

    def driven_flows(self, injection_mw: Floats) -> Floats:
        """[line, k] flows for [bus, k] injections. What an island's do not balance is left at its reference bus."""
        if not self.lines.ids:
            return np.zeros((0, injection_mw.shape[1]))
        return self.angle_to_flow @ self.factor.angles(injection_mw)

    def sensitivities(self, weights: Floats) -> Floats:
        """[bus, k] shift factors (the paper's Γ) of [line, k] weighted sums of flows."""
        return self.factor.angles(self.flow_to_angle @ weights)

    def transfer_angles(self, lines: Ints) -> Floats:
        """A work array of the angles when 1 MW is sent from each line's source to its target."""
        work, k = np.zeros((self.factor.size + 1, len(lines))), np.arange(len(lines))
        work[self.factor.row_of[self.lines.source[lines]], k] += 1
        work[self.factor.row_of[self.lines.target[lines]], k] -= 1
        return self.factor.solve_in_place(work)

    def transfer_flows(self, lines: Ints) -> Floats:
        """[line, k]: the flows of those transfers."""
        return self.angle_to_flow @ self.transfer_angles(lines)[self.factor.position]

    def ends(self, lines: Ints) -> tuple[Ints, Ints]:
        """The rows of a work array that hold the angles at the two ends of each line."""
        return self.factor.position[self.lines.source[lines]], self.factor.position[self.lines.target[lines]]
