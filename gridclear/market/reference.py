"""The reference against which a price is split into energy and congestion."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridclear.case.arrays import Case, Floats, Ints
from gridclear.errors import InputError, Problem


def island_of_bus(case: Case) -> Ints:
    """[bus]: the number of each bus's island. HVDC links do not join islands."""
    count, lines = len(case.buses.ids), case.lines
    if not case.islanded:
        return np.zeros(count, dtype=np.int64)
    graph = sparse.coo_array((np.ones(len(lines.ids)), (lines.source, lines.target)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def check_reference(case: Case, reference_bus: str | None) -> None:
    if reference_bus is not None and reference_bus not in case.buses.ids:
        raise InputError([Problem("options", "reference_bus", f"the case has no bus {reference_bus!r}")])


def reference_weights(case: Case, island: Ints, reference_bus: str | None) -> Floats:
    """[bus, T], adding up to 1 in each island: its positive loads, or equal weights where it has none.

    A reference bus takes the whole weight of its own island.
    """
    check_reference(case, reference_bus)
    weights = np.maximum(case.buses.load_mw, 0.0)
    if reference_bus is not None:
        bus = case.buses.ids.index(reference_bus)
        weights[island == island[bus]] = 0.0
        weights[bus] = 1.0
    weights[(island_sums(island, weights) == 0)[island]] = 1.0
    return weights / island_sums(island, weights)[island]


def energy_prices(lmp: Floats, island: Ints, weights: Floats) -> Floats:
    """[island, T]. Measured from one of the island's prices, so that a flat price has no congestion at all."""
    anchor = lmp[np.unique(island, return_index=True)[1]]
    return anchor + island_sums(island, weights * (lmp - anchor[island]))


def island_sums(island: Ints, values: Floats) -> Floats:
    """[island, T] from [bus, T]."""
    return sparse.csr_array((np.ones(len(island)), (island, np.arange(len(island))))) @ values
