"""The sparse LU factors of a network's nodal equations."""

from copy import copy

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from gridclear.case.arrays import Floats, Ints
from gridclear.errors import InputError, Problem
from gridclear.network.kernels import substitute, substitute_one


def _off_diagonal(triangle: sp.csr_array, lower: bool) -> tuple[Ints, Ints, Floats]:
    """Each row of the triangle has its diagonal, at one end."""
    triangle.sort_indices()
    diagonal, start = triangle.indptr[1:] - 1 if lower else triangle.indptr[:-1], triangle.indptr
    return (
        start - np.arange(len(start)),
        np.delete(triangle.indices, diagonal).astype(np.int64),
        np.delete(triangle.data, diagonal),
    )


class Factor:
    """Of a matrix less one reference bus for each island.

    Work arrays are [size + 1, k], in the factors' own order. Bus b's injection goes in row
    `row_of[b]` and its angle comes out in row `position[b]`; reference buses share the last row.
    """

    position: Ints

    def __init__(self, matrix: sp.csc_array, free: Ints, like: "Factor | None" = None) -> None:
        """A matrix `like` it, with the same pattern or a larger one, saves finding an order of elimination."""
        self.size, free = len(free), free if like is None else free[np.argsort(like.position[free], kind="stable")]
        options = {"permc_spec": "NATURAL" if like else "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
        try:
            lu = splu(matrix[:, free][free].tocsc(), diag_pivot_thresh=0.01, relax=1, panel_size=1, **options)
        except RuntimeError:
            cause = "positive and negative susceptances cancel, so the flows are not determined"
            raise InputError([Problem("lines", "susceptance", cause)]) from None
        self.row_of = np.full(matrix.shape[0], self.size)
        self.position = self.row_of.copy()
        self.row_of[free], self.position[free] = lu.perm_r, lu.perm_c
        self._triangles = lower, upper = lu.L, lu.U
        self._pivot = upper.diagonal()
        self._lower, self._upper = _off_diagonal(lower.tocsr(), True), _off_diagonal(upper.tocsr(), False)

    def transposed(self) -> "Factor":
        other, (lower, upper), rows = copy(self), self._triangles, np.arange(self.size)
        other.row_of, other.position = self.position, self.row_of
        other._lower, other._upper = _off_diagonal(upper.T, True), _off_diagonal(lower.T, False)
        other._lower[2][:] /= self._pivot[other._lower[1]]
        other._upper[2][:] *= self._pivot[np.repeat(rows, np.diff(other._upper[0]))]
        return other

    def solve_in_place(self, work: Floats) -> Floats:
        if work.shape[1] == 1:
            substitute_one(*self._lower, *self._upper, self._pivot, work.reshape(-1))
        else:
            substitute(*self._lower, self._pivot, work, True)
            substitute(*self._upper, self._pivot, work, False)
        work[-1] = 0
        return work

    def angles(self, injection: Floats) -> Floats:
        """[bus, k] angles for [bus, k] injections."""
        work = np.empty((self.size + 1, injection.shape[1]))
        if injection.shape[1] == 1:  # rows of one value are indexed far more slowly than values
            work[:, 0][self.row_of] = injection[:, 0]
        else:
            work[self.row_of] = injection
        return self.solve_in_place(work).take(self.position, 0)
