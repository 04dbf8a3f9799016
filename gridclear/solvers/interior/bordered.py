"""The constraint matrix: sparse rows in small blocks, then a border of rows that tie the blocks together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpotrf

from gridclear.case.arrays import Floats, Ints
from gridclear.errors import SolverError
from gridclear.solvers.interior.cholesky import Pattern, Sparse, factorise, project
from gridclear.solvers.interior.schur import condense, link_periods

Mapper = Callable[[Callable[[Any], object], Sequence[Any]], object]
"""Does some work for each item, perhaps on several threads."""
SHARES = 4
"""The blocks are worked on in this many parts, however many threads there are, so that the result is the same."""


@dataclass(frozen=True)
class Network:
    """The dense rows. Row i takes ``sign[i] × factors[site, gate[i]]`` of each MW injected in its period.

    The rows are sorted by period. A column injects at one site and in one period at most, and a block at one site.
    """

    factors: Floats  # [site, gate]
    gate: Ints  # [row]
    sign: Floats
    period: Ints
    periods: int
    injection: sp.csr_array  # [site × periods + period, column], in MW

    def flows(self, injection_mw: Floats) -> Floats:
        """[row]."""
        return self.sign * (injection_mw.reshape(-1, self.periods).T @ self.factors)[self.period, self.gate]


class Bordered:
    """Its rows are `local`, in the pattern's order, and then `border`, whose last rows also hold the network's."""

    def __init__(
        self, local: sp.csr_array, pattern: Pattern, border: sp.csr_array, network: Network, mapper: Mapper
    ) -> None:
        self.pattern, self.network, self._local, self._map = pattern, network, local, mapper
        self._border = sp.vstack([border, network.injection], "csr")
        self._border_rows, self._plain = border.shape[0], border.shape[0] - len(network.gate)
        self._rows, self._columns = Sparse.of(local), Sparse.of(local.tocsc())
        self._lower, self._inverse = pattern.empty_factor()
        self._dense = np.take(network.factors, network.gate, axis=1)
        self._dense *= network.sign
        self._period_start = np.searchsorted(network.period, np.arange(network.periods + 1))
        starts = pattern.block_start
        self._shares = list(pairwise(starts[np.searchsorted(starts, np.linspace(0, starts[-1], SHARES + 1))].tolist()))
        self._find_blocks(border)

    def _find_blocks(self, border: sp.csr_array) -> None:
        """A column in no local row is a block of its own. Blocks without a port add nothing to the border."""
        pattern, columns, periods, size = self.pattern, self._columns, self.network.periods, border.shape[1]
        entries = self.network.injection.tocoo()
        self._site = np.full(size, -1)
        self._site[entries.col] = entries.row // periods
        by_period = sp.csr_array((entries.data, (entries.row % periods, entries.col)), (periods, size))
        self._ports = Sparse.of(sp.vstack([by_period, border], "csr").tocsc())
        alone, block = np.diff(columns.start) == 0, pattern.blocks + np.arange(size)
        block[~alone] = pattern.block[columns.place[columns.start[:-1][~alone]]]
        ported = np.flatnonzero(np.diff(self._ports.start) > 0)
        members = sp.csr_array((np.ones(len(ported)), (block[ported], ported)), (pattern.blocks + size, size))
        kept = np.r_[np.arange(pattern.blocks), pattern.blocks + ported[alone[ported]]]
        self._members = Sparse.of(members[kept])
        self._block_start = np.r_[pattern.block_start, np.full(len(kept) - pattern.blocks, len(pattern.order))]
        # Blocks that add to the same site go to the same share, and so do all that add to the network's rows directly.
        site = np.full(len(kept), -1)
        np.maximum.at(site, np.searchsorted(kept, block[ported]), self._site[ported])
        share = np.where(site < 0, -1, site % SHARES)
        self._block_shares = [np.flatnonzero(share == k) for k in range(-1, SHARES)]

    def _border_times(self, x: Floats) -> Floats:
        rows, injection = np.split(self._border @ x, [self._border_rows])
        rows[self._plain :] += self.network.flows(injection)
        return rows

    def _border_prices(self, y: Floats) -> Floats:
        network = self.network
        cell, size = network.gate * network.periods + network.period, network.factors.shape[1] * network.periods
        by_gate = np.bincount(cell, network.sign * y[self._plain :], size).reshape(-1, network.periods)
        return self._border.T @ np.concatenate([y, (network.factors @ by_gate).ravel()])

    def times(self, x: Floats) -> Floats:
        return np.concatenate([self._local @ x, self._border_times(x)])

    def prices(self, y: Floats) -> Floats:
        """Aᵀy."""
        local = len(self._inverse)
        return self._local.T @ y[:local] + self._border_prices(y[local:])

    def factorise(self, weight: Floats, negligible: float) -> None:
        """Prepare to solve with A·diag(weight)·Aᵀ, less the links between periods that are relatively `negligible`."""
        self._weight = weight
        self._map(
            lambda share: factorise(self._rows, self._columns, weight, self._lower, self._inverse, *share), self._shares
        )
        for shift, dropped in ((1e-14, negligible), (1e-14, 0.0), (1e-10, 0.0), (1e-6, 0.0)):
            schur = self._schur(dropped)
            size = abs(schur.diagonal())
            schur[np.diag_indices_from(schur)] += shift * (size + 1e-3 * size.max()) + 1e-12
            self._dense_factor, failed = dpotrf(schur.T, lower=True, clean=False, overwrite_a=True)
            if not failed:
                return
        raise SolverError("the interior-point method met a singular system")

    def _schur(self, negligible: float) -> Floats:
        """Its upper triangle."""
        periods, sites, plain, start = self.network.periods, len(self._dense), self._plain, self._period_start
        schur = np.zeros((self._border_rows,) * 2)
        response, cross = np.zeros((sites, periods, periods)), np.zeros((sites, plain, periods))
        blocks = self._members, self._block_start, self._columns, self._ports, self._site
        numbers, direct = (self._weight, self._lower, self._inverse), [schur, *np.zeros((SHARES, plain, plain))]
        self._map(
            lambda k: condense(self._block_shares[k], *blocks, *numbers, response, direct[k], cross), range(SHARES + 1)
        )
        schur[:plain, :plain] += sum(direct[1:])

        def link(t: int) -> None:
            link_periods(self._dense, start, response, t, schur, plain, negligible)
            rows = slice(start[t], start[t + 1])
            schur[:plain, plain:][:, rows] += np.ascontiguousarray(cross[:, :, t]).T @ self._dense[:, rows]

        self._map(link, range(periods))
        return schur

    def project(self, b: Floats, x: Floats, y: Floats) -> None:
        """Move `x` by D·Aᵀ·d so that A·x = b, and add d to `y`: for the blocks, the border, and the blocks again."""
        local, arguments = len(self._inverse), (self._rows, self._weight, self._lower, self._inverse, b, x, y)
        self._map(lambda share: project(*arguments, *share), self._shares)
        d = dtrsv(self._dense_factor, b[local:] - self._border_times(x), lower=True)
        d = dtrsv(self._dense_factor, d, lower=True, trans=True)
        y[local:] += d
        x += self._weight * self._border_prices(d)
        self._map(lambda share: project(*arguments, *share), self._shares)
