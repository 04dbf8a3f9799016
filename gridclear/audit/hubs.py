"""Between buses and *nodes*, which are the buses and then the hubs."""

import numpy as np

from gridclear.audit.rows import sum_rows
from gridclear.case.arrays import Case, Floats, Ints


def at_nodes(case: Case, price: Floats) -> Floats:
    """[node, T] from [bus, T]."""
    hubs = case.hubs
    if not hubs.ids:
        return price
    return np.vstack([price, sum_rows(hubs.term_hub, hubs.term_weight[:, None] * price[hubs.term_bus], len(hubs.ids))])


def to_buses(case: Case, node: Ints, mw: Floats) -> Floats:
    """[bus, T] from rows of MW at nodes. Node -1 is dropped."""
    hubs, buses = case.hubs, len(case.buses.ids)
    total = sum_rows(node, mw, buses + len(hubs.ids))
    return total[:buses] + sum_rows(hubs.term_bus, hubs.term_weight[:, None] * total[buses + hubs.term_hub], buses)
