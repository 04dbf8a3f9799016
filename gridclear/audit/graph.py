"""Islands and bridges."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, depth_first_order

from gridclear.case.arrays import Bools, Ints


def _graph(nodes: int, source: Ints, target: Ints) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(source)), (source, target)), shape=(nodes, nodes))


def first_buses(buses: int, source: Ints, target: Ints) -> Ints:
    """[bus]: the first bus of each one's island."""
    island = connected_components(_graph(buses, source, target), directed=False)[1]
    return np.unique(island, return_index=True)[1][island].astype(np.int64)


def bridges(buses: int, source: Ints, target: Ints) -> Bools:
    """[line]: whether it lies on no loop.

    Point the lines of a depth-first forest away from its roots, and all others toward them. Then the ends of a line
    can reach each other unless it is a bridge (Robbins' theorem).
    """
    roots = np.unique(first_buses(buses, source, target))
    joined = _graph(buses + 1, np.r_[source, np.full(len(roots), buses)], np.r_[target, roots])
    order, parent = depth_first_order(joined, buses, directed=False)
    rank = np.argsort(order)
    upper, lower = np.where(rank[source] < rank[target], (source, target), (target, source))
    to_parent, in_forest = np.flatnonzero(parent[lower] == upper), np.zeros(len(source), bool)
    in_forest[to_parent[np.unique(lower[to_parent], return_index=True)[1]]] = True  # one of any parallel lines
    pointed = _graph(buses, np.where(in_forest, upper, lower), np.where(in_forest, lower, upper))
    part = connected_components(pointed, connection="strong")[1]
    return part[source] != part[target]
