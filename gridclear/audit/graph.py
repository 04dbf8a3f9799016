"""Islands and bridges."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, depth_first_order

from gridclear.case.arrays import Bools, Ints


def _graph(nodes: int, source: Ints, target: Ints) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(source)), (source, target)), shape=(nodes, nodes))


def first_buses(buses: int, source: Ints, target: Ints) -> Ints:
    """[bus]: the first bus of each one's island."""
    count, island = connected_components(_graph(buses, source, target), directed=False)
    first = np.full(count, buses, np.int64)
    np.minimum.at(first, island, np.arange(buses))
    return first[island]


def bridges(first: Ints, source: Ints, target: Ints) -> Bools:
    """[line]: whether it lies on no loop. `first` is what `first_buses` gives.

    Point the lines of a depth-first forest away from its roots, and all others toward them. Then the ends of a line
    can reach each other unless it is a bridge (Robbins' theorem).
    """
    buses, roots = len(first), np.flatnonzero(first == np.arange(len(first)))
    joined = _graph(buses + 1, np.r_[source, np.full(len(roots), buses)], np.r_[target, roots])
    order, parent = depth_first_order(joined, buses, directed=False)
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    upper, lower = np.where(rank[source] < rank[target], (source, target), (target, source))
    to_parent, uplink = np.flatnonzero(parent[lower] == upper), np.full(buses, -1)
    uplink[lower[to_parent]] = to_parent  # one of any parallel lines
    in_forest = uplink[lower] == np.arange(len(lower))
    pointed = _graph(buses, np.where(in_forest, upper, lower), np.where(in_forest, lower, upper))
    part = connected_components(pointed, connection="strong")[1]
    return part[source] != part[target]
