"""The flows that a balanced transfer adds to the network of one period."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridclear.case.arrays import Case, Floats, Ints
from gridclear.market.explain.reading import Document


class TransferFlows:
    """With losses, they are those of the linearised network; a contingency redistributes them as if there were none."""

    def __init__(self, case: Case, result: Document, period: int, island: Ints, transfer: Floats) -> None:
        lines, count = case.lines, len(case.lines.ids)
        self.case, self.line_row = case, {name: row for row, name in enumerate(lines.ids)}
        self.lost_lines = dict(zip(case.contingencies.ids, case.contingencies.lines, strict=True))
        free, self.alive = (
            np.delete(np.arange(len(island)), np.unique(island, return_index=True)[1]),
            ~lines.out[:, period],
        )
        places = (np.tile(np.arange(count), 2), np.concatenate([lines.source, lines.target]))
        self.incidence = sparse.csr_array((np.repeat([1.0, -1.0], count), places), (count, len(island)))[:, free]
        self.flow_per_angle = sparse.diags_array(lines.susceptance * self.alive) @ self.incidence
        self.factors = linearised = splu((self.incidence.T @ self.flow_per_angle).tocsc())
        if len(lossy := np.flatnonzero(lines.loss_per_mw2)):
            slope = lines.loss_per_mw2.copy()
            slope[lossy] *= [result["lines"][lines.ids[line]]["base_flow_mw"][period] for line in lossy]
            drawn = self.incidence.T + abs(self.incidence).T @ sparse.diags_array(slope)
            linearised = splu((drawn @ self.flow_per_angle).tocsc())
        self.base: Floats = self.flow_per_angle @ linearised.solve(transfer[free])
        faces = case.interfaces
        self.interfaces = np.bincount(
            faces.term_interface, faces.term_weight * self.base[faces.term_line], len(faces.ids)
        )

    def shift_factor(self, constraint: dict[str, Any]) -> float:
        if constraint.get("interface") is not None:
            return float(self.interfaces[self.case.interfaces.ids.index(constraint["interface"])])
        line = self.line_row[constraint["line"]]
        if constraint["contingency"] is None:
            return float(self.base[line])
        lost = [k for k in self.lost_lines[constraint["contingency"]] if self.alive[k]]
        if not lost:
            return float(self.base[line])
        across = self.flow_per_angle @ self.factors.solve(self.incidence[lost].T.toarray())
        return float(
            self.base[line] + across[line] @ np.linalg.solve(np.eye(len(lost)) - across[lost], self.base[lost])
        )
