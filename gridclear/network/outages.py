"""Which contingencies can be studied, and how each moves the flows."""

from itertools import chain
from typing import Any

import numpy as np
import scipy.sparse as sp

from gridclear.case.arrays import Bools, Case, Floats, Ints
from gridclear.errors import InputError, Problem
from gridclear.network.grid import Grid
from gridclear.network.kernels import find_bridges
from gridclear.network.network import Topologies

SINGULAR = 1e-11


def bridges(grid: Grid) -> Bools:
    """[line]: whether losing the line alone splits its island."""
    lines, found = np.flatnonzero(grid.alive), np.zeros(len(grid.alive), bool)
    source, target = grid.lines.source[lines], grid.lines.target[lines]
    order = np.argsort(bus := np.r_[source, target], kind="stable")
    start = np.searchsorted(bus[order], np.arange(grid.buses + 1))
    find_bridges(start, np.r_[target, source][order], np.tile(lines, 2)[order], grid.references, found)
    return found


class Outages:
    """The contingencies that are studied in some topology. A *slot* is one lost line of one outage.

    One is studied where it loses a line that is in service, and leaves every island whole.
    """

    def __init__(self, case: Case, topologies: Topologies) -> None:
        self.ids, listed = case.contingencies.ids, case.contingencies.lines
        sizes, lost = np.array(list(map(len, listed)), np.int64), np.fromiter(chain(*listed), np.int64)
        owner = np.repeat(np.arange(len(listed)), sizes)
        grids = [*topologies.grids, topologies.whole] if len(topologies.changing) else topologies.grids
        loses, splits = np.zeros((2, len(grids), len(listed)), bool)
        for k, grid in enumerate(grids if listed else []):
            count, splits[k] = np.bincount(owner, grid.alive[lost]), np.bincount(owner, bridges(grid)[lost]) > 0
            for several in np.flatnonzero((count > 1) & ~splits[k]):
                alive = grid.alive.copy()
                alive[list(listed[several])] = False
                splits[k, several] = grid.components(alive)[0] > grid.islands
            loses[k] = count > 0
        studied, splits = loses & ~splits, splits[: len(topologies.grids)]
        kept = studied[: len(splits)].sum(0) > 0
        self.warnings = [
            f"contingency {self.ids[k]} is skipped{_when(splits[topologies.of_period, k])}: it would split an island"
            for k in np.flatnonzero(splits.any(0))
        ]
        self.contingency, self.sizes, self.lost = np.flatnonzero(kept), sizes[kept], lost[kept[owner]]
        self.studied = np.ascontiguousarray(studied[:, kept])  # [topology, outage]
        self.in_whole = self.studied[-1]
        self.first_slot = np.r_[0, np.cumsum(self.sizes)]
        self.outage_of_slot = np.repeat(np.arange(len(self.sizes)), self.sizes)

    def slots(self, outage: int) -> Ints:
        return np.arange(self.first_slot[outage], self.first_slot[outage + 1])


def _when(skipped: Bools) -> str:
    if skipped.all():
        return ""
    edges = np.flatnonzero(np.diff(skipped, prepend=False, append=False)).reshape(-1, 2).tolist()
    spans = (str(first) if end == first + 1 else f"{first} to {end - 1}" for first, end in edges)
    return f" in period{'s' * int(skipped.sum() > 1)} {', '.join(spans)}"


class OutageFactors:
    """The LODFs of one topology: flow after = flow before + Σ factor × flow on a lost line.

    Let S[j, k] be the flow on line j for one MW sent across line k. Losing some lines is the same as sending
    `compensation` × their flows across them, where that is the inverse of `rest`, I − S among those lines.
    """

    def __init__(self, outages: Outages, grid: Grid, studied: Bools, own_share: Floats) -> None:
        """`own_share` [line] is the diagonal of S. An outage that is not `studied` has the identity for both."""
        self.outages, self.grid, self.studied = outages, grid, studied
        several = np.flatnonzero((outages.sizes > 1) & studied)
        alone = np.flatnonzero(~np.isin(outages.outage_of_slot, several))
        rest = 1 - own_share[outages.lost[alone]] * studied[outages.outage_of_slot[alone]]
        singular = list(outages.outage_of_slot[alone[abs(rest) < SINGULAR]])
        parts: list[Any] = [(alone, alone, rest, 1 / np.where(rest == 0, 1, rest))]
        for outage in several.tolist():
            lost = outages.lost[slots := outages.slots(outage)]
            block = np.eye(len(lost)) - self.transfers(lost, lost)
            if np.linalg.svd(block, compute_uv=False)[-1] < SINGULAR:
                singular.append(outage)
                continue
            places = np.repeat(slots, len(slots)), np.tile(slots, len(slots))
            parts.append((*places, block.ravel(), np.linalg.inv(block).ravel()))
        if singular:
            cause = "the susceptances that are left cancel, so the flows are not determined"
            names = (outages.ids[outages.contingency[k]] for k in singular)
            raise InputError(Problem(f"contingencies.{name}", "lines", cause) for name in names)
        rows, columns, rest, inverse = map(np.concatenate, zip(*parts, strict=True))
        shape = (len(outages.lost),) * 2
        self.rest = sp.csr_array((rest, (rows, columns)), shape)
        self.compensation = sp.csc_array((inverse * grid.alive[outages.lost[columns]], (rows, columns)), shape)

    def transfers(self, lines: Ints, across: Ints) -> Floats:
        """S[line, across]. The matrix is symmetric, so the angles of a transfer over `lines` serve."""
        angles, (source, target) = self.grid.transfer_angles(lines), self.grid.ends(across)
        return ((angles[source] - angles[target]) * self.grid.susceptance[lines]).T

    def of_lines(self, lines: Ints) -> Floats:
        """[line, slot]."""
        return np.ascontiguousarray((self.compensation.T @ self.transfers(lines, self.outages.lost).T).T)

    def of_pairs(self, lines: Ints, outages: Ints) -> sp.csr_array:
        """[k, slot]: only the factors of each line's own outage."""
        sizes, (distinct, column) = self.outages.sizes[outages], np.unique(lines, return_inverse=True)
        k = np.repeat(np.arange(len(lines)), sizes)
        slots = self.outages.first_slot[outages[k]] + np.arange(len(k)) - np.searchsorted(k, k)
        angles, (source, target) = self.grid.transfer_angles(distinct), self.grid.ends(self.outages.lost[slots])
        moved = (angles[source, column[k]] - angles[target, column[k]]) * self.grid.susceptance[lines[k]]
        return sp.csr_array(sp.csr_array((moved, (k, slots)), (len(lines), len(self.outages.lost))) @ self.compensation)
