"""Which contingencies can be studied, and how each moves the flows."""

import numpy as np
import scipy.sparse as sp

from gridclear.case.arrays import Bools, Case, Floats, Ints
from gridclear.errors import InputError, Problem
from gridclear.network.grid import Grid

SINGULAR = 1e-11


def bridges(grid: Grid) -> Bools:
    """[line]: whether losing the line alone splits its island. Tarjan's search, without recursion."""
    links: list[list[tuple[int, int]]] = [[] for _ in range(grid.buses)]
    for line, (a, b) in enumerate(zip(grid.lines.source.tolist(), grid.lines.target.tolist(), strict=True)):
        links[a].append((b, line))
        links[b].append((a, line))
    found = np.zeros(len(grid.lines.ids), bool)
    depth, low = [0] * grid.buses, [0] * grid.buses
    for root in grid.references.tolist():
        depth[root] = low[root] = 1
        path = [(root, -1)]
        while path:
            bus, via = path[-1]
            if links[bus]:
                other, line = links[bus].pop()
                if not depth[other]:
                    depth[other] = low[other] = len(path) + 1
                    path.append((other, line))
                elif line != via:
                    low[bus] = min(low[bus], depth[other])
                continue
            path.pop()
            if path:
                found[via] = low[bus] == depth[bus]
                low[path[-1][0]] = min(low[path[-1][0]], low[bus])
    return found


class Outages:
    """The contingencies that leave every island whole. A *slot* is one lost line of one outage."""

    def __init__(self, case: Case, grid: Grid) -> None:
        self._grid, self._ids = grid, case.contingencies.ids
        listed = case.contingencies.lines
        is_bridge = bridges(grid).tolist() if listed else []
        splits = [is_bridge[lost[0]] if len(lost) == 1 else self._splits(lost) for lost in listed]
        self.warnings = [
            f"contingency {name} is skipped: it would split an island"
            for name, skip in zip(self._ids, splits, strict=True)
            if skip
        ]
        self.contingency = np.array([k for k, lost in enumerate(listed) if lost and not splits[k]], np.int64)
        self._sizes = np.array([len(listed[k]) for k in self.contingency], np.int64)
        self.first_slot = np.r_[0, np.cumsum(self._sizes)]
        self.lost = np.array([line for k in self.contingency for line in listed[k]], np.int64)
        self.outage_of_slot = np.repeat(np.arange(len(self._sizes)), self._sizes)
        self._compensation = sp.csr_array((0, 0))

    def _splits(self, lost: tuple[int, ...]) -> bool:
        alive = np.ones(len(self._grid.lines.ids), bool)
        alive[list(lost)] = False
        return self._grid.components(alive)[0] > self._grid.islands

    def slots(self, outage: int) -> Ints:
        return np.arange(self.first_slot[outage], self.first_slot[outage + 1])

    def prepare(self, own_share: Floats) -> None:
        """Invert I - S for each outage, where S[j, k] is the flow on lost line j per MW sent across lost line k.

        `own_share` [line] is the diagonal of S.
        """
        single = self.first_slot[:-1][self._sizes == 1]
        rest = 1 - own_share[self.lost[single]]
        singular = list(self.outage_of_slot[single[abs(rest) < SINGULAR]])
        rows, columns, values = [single], [single], [1 / np.where(rest == 0, 1, rest)]
        for outage in np.flatnonzero(self._sizes > 1).tolist():
            slots = self.slots(outage)
            lost = self.lost[slots]
            block = np.eye(len(lost)) - self._transfers(lost, lost, self._grid.transfer_angles(lost))
            if np.linalg.svd(block, compute_uv=False)[-1] < SINGULAR:
                singular.append(outage)
                continue
            rows.append(np.repeat(slots, len(slots)))
            columns.append(np.tile(slots, len(slots)))
            values.append(np.linalg.inv(block).astype(float).ravel())
        if singular:
            cause = "the susceptances that are left cancel, so the flows are not determined"
            raise InputError(
                Problem(f"contingencies.{self._ids[self.contingency[k]]}", "lines", cause) for k in singular
            )
        places = np.concatenate(columns), np.concatenate(rows)
        self._compensation = sp.csr_array((np.concatenate(values), places), (len(self.lost),) * 2)

    def _transfers(self, lines: Ints, across: Ints, angles: Floats) -> Floats:
        """[line, across]. The matrix is symmetric, so the angles of a transfer over `lines` serve."""
        source, target = self._grid.ends(across)
        return ((angles[source] - angles[target]) * self._grid.lines.susceptance[lines]).T

    def factors(self, lines: Ints) -> Floats:
        """[line, slot] outage factors: flow after = flow before + Σ factor × flow on the lost line."""
        transfers = self._transfers(lines, self.lost, self._grid.transfer_angles(lines))
        return np.ascontiguousarray((self._compensation @ transfers.T).T)
