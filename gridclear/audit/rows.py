"""Sums and extremes over groups of rows."""

import numpy as np
from scipy import sparse

from gridclear.case.arrays import Floats, Ints


def sum_rows(group: Ints, values: Floats, groups: int) -> Floats:
    """[group, T]: the sum of the rows of `values` in each group. Group -1 is dropped."""
    rows = np.flatnonzero(group >= 0)
    return sparse.csr_array((np.ones(len(rows)), (group[rows], rows)), shape=(groups, len(group))) @ values


def greatest_row(group: Ints, values: Floats, groups: int) -> Floats:
    """[group, T]: the greatest of the rows in each group, or -inf. `group` is sorted."""
    greatest = np.full((groups, values.shape[1]), -np.inf)
    present, first = np.unique(group, return_index=True)
    greatest[present] = np.maximum.reduceat(values, first)
    return greatest


def least_row(group: Ints, values: Floats, groups: int) -> Floats:
    return -greatest_row(group, -values, groups)


def island_totals(slack: Ints, values: Floats) -> Floats:
    """[bus, T]: each island's sum at its first bus, which `slack` gives, and 0 at the others."""
    cell = slack * values.shape[1] + np.arange(values.shape[1])
    return np.bincount(cell.ravel(), values.ravel(), values.size).astype(float).reshape(values.shape)
