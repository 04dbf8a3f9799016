"""Sparse Cholesky factors of A·D·Aᵀ, for one matrix A and ever new diagonals D."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numba import njit
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spilu

from gridclear.case.arrays import Floats

Places = NDArray[np.uint32]
"""Unsigned, which spares the kernels a check for negative indices."""
DEPENDENT = 1e-14
"""A row whose pivot shrinks to this share of its diagonal repeats other rows, and drops out."""


class Sparse(NamedTuple):
    """A matrix by rows or by columns, in the one type that the kernels are compiled for."""

    start: Places
    place: Places
    value: Floats

    @classmethod
    def of(cls, matrix: sp.csr_array | sp.csc_array) -> "Sparse":
        return cls(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data)


class Pattern:
    """An `order` of the rows that keeps the factor sparse and each block of linked rows together."""

    def __init__(self, matrix: sp.csr_array) -> None:
        size = matrix.shape[0]
        ones = sp.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
        product = sp.csr_array(ones @ ones.T + sp.eye_array(size))
        self.blocks, block = connected_components(product, directed=False)
        rank = np.zeros(0, np.int64)
        if size:
            # SciPy gives out its minimum-degree order only with a factorisation, and this one has no fill.
            dominant = sp.csc_array(product + sp.diags_array(1e6 * product.sum(1)))
            settings = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}, "relax": 1, "panel_size": 1}
            rank = spilu(dominant, drop_tol=1, fill_factor=1, permc_spec="MMD_AT_PLUS_A", **settings).perm_c
        self.order = np.lexsort((rank, block))
        self.block = block[self.order].astype(np.int64)
        self.block_start = np.searchsorted(self.block, np.arange(self.blocks + 1))
        self.start, self.place = _fill(Sparse.of(sp.tril(product[self.order][:, self.order], -1, "csr")))

    def empty_factor(self) -> tuple[Sparse, Floats]:
        """The rows of L below its diagonal, and the inverse of that diagonal."""
        return Sparse(self.start, self.place, np.zeros(len(self.place))), np.zeros(len(self.order))


@njit(cache=True, nogil=True)
def _fill(below: Sparse) -> tuple[Places, Places]:
    """Row k of L has an entry wherever the elimination tree leads from an entry of row k toward k."""
    size, entries = len(below.start) - 1, below.place.astype(np.int64)
    parent, start, place = np.full(size, -1), np.zeros(size + 1, np.int64), np.zeros(0, np.int64)
    for recording in range(2):
        visited, count = np.full(size, -1), 0
        place = np.empty(start[size], np.int64)
        for k in range(size):
            visited[k] = k
            for j in entries[below.start[k] : below.start[k + 1]]:
                while visited[j] != k:
                    visited[j] = k
                    if recording:
                        place[count] = j
                    count += 1
                    if parent[j] < 0:
                        parent[j] = k
                    j = parent[j]
            start[k + 1] = count
    by_column = np.zeros(size + 1, np.int64)
    for j in place:
        by_column[j + 1] += 1
    by_column = np.cumsum(by_column)
    rows, cursor = np.empty(len(place), np.int64), by_column.copy()
    for k in range(size):
        for j in place[start[k] : start[k + 1]]:
            rows[cursor[j]] = k
            cursor[j] += 1
    cursor = start.copy()
    for j in range(size):  # read back by columns, which sorts each row
        for k in rows[by_column[j] : by_column[j + 1]]:
            place[cursor[k]] = j
            cursor[k] += 1
    return start.astype(np.uint32), place.astype(np.uint32)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def factorise(
    rows: Sparse, columns: Sparse, weight: Floats, lower: Sparse, inverse: Floats, first: int, end: int
) -> None:
    """Fill in rows `first` to `end` of the factor, which must be whole blocks. Each column's rows are sorted."""
    work = np.zeros(end - first)
    start, place, value = lower
    for k in range(first, end):
        for entry in range(rows.start[k], rows.start[k + 1]):
            column = rows.place[entry]
            scale = rows.value[entry] * weight[column]
            for other in range(columns.start[column], columns.start[column + 1]):
                if columns.place[other] > k:
                    break
                work[np.uint64(columns.place[other] - first)] += scale * columns.value[other]
        pivot = diagonal = work[k - first]
        for entry in range(start[k], start[k + 1]):
            j = place[entry]
            total = work[j - first]
            for other in range(start[j], start[j + 1]):
                total -= value[other] * work[np.uint64(place[other] - first)]
            work[j - first] = value[entry] = total = total * inverse[j]
            pivot -= total * total
        for entry in range(start[k], start[k + 1]):
            work[place[entry] - first] = 0.0
        work[k - first] = 0.0
        inverse[k] = 1 / np.sqrt(pivot) if pivot > DEPENDENT * diagonal else 0.0


@njit(cache=True, nogil=True, fastmath=True)
def project(
    rows: Sparse, weight: Floats, lower: Sparse, inverse: Floats, b: Floats, x: Floats, y: Floats, first: int, end: int
) -> None:
    """Move `x` by D·Aᵀ·d so that rows `first` to `end` of A·x equal `b`, and add d to `y`."""
    start, place, value = lower
    d, top = np.empty(end - first), np.uint32(first)
    for k in range(first, end):
        total = b[k]
        for entry in range(rows.start[k], rows.start[k + 1]):
            total -= rows.value[entry] * x[rows.place[entry]]
        for entry in range(start[k], start[k + 1]):
            total -= value[entry] * d[np.uint32(place[entry] - top)]
        d[k - first] = total * inverse[k]
    for k in range(end - 1, first - 1, -1):
        total = d[k - first] * inverse[k]
        y[k] += total
        for entry in range(start[k], start[k + 1]):
            d[np.uint32(place[entry] - top)] -= value[entry] * total
        for entry in range(rows.start[k], rows.start[k + 1]):
            x[rows.place[entry]] += weight[rows.place[entry]] * rows.value[entry] * total
