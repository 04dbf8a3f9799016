"""The reference against which a price is split into energy, congestion and loss."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridclear.case.arrays import Bools, Case, Floats, Ints
from gridclear.errors import InputError, Problem
from gridclear.outcome import Prices


class PriceParts(NamedTuple):
    """[bus, T]. With no losses, the last two are 0."""

    energy: Floats
    congestion: Floats
    loss: Floats
    loss_factor: Floats

    def follow_loss_factors(self) -> bool:
        """They do not where the last dispatch was still far from its base flows."""
        if not self.loss.any():
            return True
        size = abs(self.loss_factor).max(0) * abs(self.energy + self.congestion + self.loss).max(0)
        return bool((abs(self.loss + self.energy * self.loss_factor) <= 0.14 * size + 0.009).all())


def island_of_bus(case: Case) -> Ints:
    """[bus, T]: the number of each bus's island. HVDC links do not join islands."""
    count, lines = len(case.buses.ids), case.lines
    if not case.islanded:
        return np.zeros((count, case.periods), np.int64)

    def islands(alive: Bools) -> Ints:
        graph = sparse.coo_array((np.ones(alive.sum()), (lines.source[alive], lines.target[alive])), (count, count))
        return connected_components(graph, directed=False)[1].astype(np.int64)

    changes = np.r_[True, (lines.out[:, 1:] != lines.out[:, :-1]).any(0)]
    return np.column_stack([islands(~out) for out in lines.out.T[changes]]).take(np.cumsum(changes) - 1, 1)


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
    weights[_island_sums(island, weights) == 0] = 1.0
    return weights / _island_sums(island, weights)


def price_parts(case: Case, prices: Prices, reference_bus: str | None) -> PriceParts:
    island, t = island_of_bus(case), np.arange(case.periods)
    weights, anchors = reference_weights(case, island, reference_bus), np.zeros((island.max() + 1, case.periods))
    anchors[island, t] = prices.lmp
    anchor = anchors[island, t]  # measured from one of its island's prices, a flat price has no congestion at all
    energy = anchor + _island_sums(island, weights * (prices.lmp - anchor))
    if prices.delivery is None or prices.congestion is None:
        return PriceParts(energy, prices.lmp - energy, none := np.broadcast_to(0.0, energy.shape), none)
    delivery = prices.delivery / _island_sums(island, weights * prices.delivery)
    congestion = prices.congestion + prices.lmp - prices.network_price
    congestion -= delivery * _island_sums(island, weights * congestion)
    return PriceParts(energy, congestion, prices.lmp - energy - congestion, 1 - delivery)


def _island_sums(island: Ints, values: Floats) -> Floats:
    """[bus, T]: the sum over each bus's island."""
    cell = island * island.shape[1] + np.arange(island.shape[1])
    return np.bincount(cell.ravel(), values.ravel())[cell]
