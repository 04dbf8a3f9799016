"""One factorised network, and the networks that a few lines out make of it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridclear.audit.graph import bridges, first_buses
from gridclear.case.arrays import Bools, Floats, Ints, Lines

BATCH = 16
_MOST_GAIN = 1e7
"""An update that magnifies rounding by more than this is not trusted."""
_SURELY_WHOLE = 1e-3


class Base:
    """The lines that are in service in any of some periods, factorised with each island's first bus tied to ground.

    In a balanced island nothing flows through that tie, so it only fixes the angles. Raises `RuntimeError` or
    `LinAlgError` if the susceptances cancel.
    """

    def __init__(self, lines: Lines, buses: int, groups: Sequence[Ints]) -> None:
        """Each of `groups` lists periods that have the same lines out."""
        self.lines, self.buses, self.periods = lines, buses, np.concatenate(groups)
        out = lines.out[:, [periods[0] for periods in groups]]
        self.live, rows = ~out.all(axis=1), np.arange(len(lines.ids))
        ones, shape = np.ones(len(rows)), (len(rows), buses)
        leaves, enters = (sparse.csr_array((ones, (rows, end)), shape=shape) for end in (lines.source, lines.target))
        self.incidence = leaves - enters
        self.susceptance = lines.susceptance / np.median(np.abs(lines.susceptance)) * self.live
        self.flow_per_angle = sparse.diags_array(self.susceptance) @ self.incidence
        self.slack = first_buses(buses, lines.source[self.live], lines.target[self.live])
        ground = sparse.diags_array(1.0 * (self.slack == np.arange(buses)))
        matrix = (self.incidence.T @ self.flow_per_angle + ground).tocsc()
        self.factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
        self.varied = np.flatnonzero(out.any(axis=1) & self.live)
        self.across_varied = self.across(self.varied)
        self.topologies = [Topology(self, periods) for periods in groups]

    def across(self, sent: Ints, seen: Ints | None = None) -> Floats:
        """[sent, seen]: the angle across each line seen, for one MW sent between the ends of another. Symmetric."""
        incidence = self.incidence if seen is None else self.incidence[seen]
        angles = np.empty((len(sent), incidence.shape[0]))
        for first in range(0, len(sent), BATCH):
            transfers = self.incidence[sent[first : first + BATCH]].toarray().T
            angles[first : first + BATCH] = (incidence @ self.factors.solve(transfers)).T
        return angles


class Topology:
    """The network of some periods. Lines out act like the transfers across them that they would carry in full.

    Of lines whose outage parts islands, just enough are left in to hold those together: they carry nothing. The others
    are `cut`, and `gain` turns the base's angles across them into those transfers. It keeps no reference to its base,
    so that both are freed at once.
    """

    def __init__(self, base: Base, periods: Ints) -> None:
        self.lines, self.periods, self.live = base.lines, periods, ~base.lines.out[:, periods[0]]
        self.out = base.varied[~self.live[base.varied]]
        ends = self.lines.source[self.live], self.lines.target[self.live]
        self.slack = first_buses(base.buses, *ends) if len(self.out) else base.slack
        self.cut = self._not_needed_as_ties()
        self.rows = np.searchsorted(base.varied, self.cut)
        strength = base.susceptance[self.cut]
        own = base.across_varied[np.ix_(self.rows, self.cut)]
        inverse = np.linalg.inv(np.identity(len(self.cut)) - strength[:, None] * own)
        if not np.abs(inverse).max(initial=0) < _MOST_GAIN:
            raise np.linalg.LinAlgError
        self.gain = inverse * strength

    def _not_needed_as_ties(self) -> Ints:
        merged: dict[int, int] = {}
        cut = []

        def top(bus: int) -> int:
            island = int(self.slack[bus])
            while island in merged:
                island = merged[island]
            return island

        for line in self.out.tolist():
            if (a := top(self.lines.source[line])) == (b := top(self.lines.target[line])):
                cut.append(line)
            else:
                merged[a] = b
        return np.array(cut, np.int64)

    @cached_property
    def may_be_lost(self) -> Bools:
        """[line]: whether it is in service, and no bridge."""
        meshed = self.live.copy()
        meshed[self.live] = ~bridges(self.slack, self.lines.source[self.live], self.lines.target[self.live])
        return meshed

    def studied(self, lost: Sequence[int], kept: Floats) -> bool:
        """Whether losing these lines, all in service, is a contingency: there are some, and they split no island.

        `kept` is the identity less the flows on them of transfers across them. A split makes it singular.
        """
        if not len(lost) or not self.may_be_lost[list(lost)].all():
            return False
        if len(lost) == 1 or abs(np.linalg.det(kept)) > _SURELY_WHOLE:
            return True
        left = self.live.copy()
        left[list(lost)] = False
        return np.array_equal(
            first_buses(len(self.slack), self.lines.source[left], self.lines.target[left]), self.slack
        )
