"""All the resources of a case as one: each kind's rows, stacked in the order of the registry."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from gridclear.case.arrays import FREE, Bools, Case, Floats, Status
from gridclear.clock import Clock, share_out
from gridclear.resources.kind import Kind
from gridclear.resources.registry import KINDS
from gridclear.resources.terms import Decisions, Model, Offers, Paid, Part, Ports, Region, Response, fractional
from gridclear.resources.thermal_units.kind import ThermalUnits
from gridclear.solvers.algebra import Variables
from gridclear.solvers.program import Program


class Place(NamedTuple):
    """A kind, and its rows in the stack."""

    kind: Kind
    elements: slice
    decisions: slice
    ports: slice
    offers: slice

    def part(self, whole: Part) -> Part:
        return Part(whole.on[self.decisions], whole.mw[self.ports], whole.reserve_mw[self.offers])

    def paid(self, whole: Paid) -> Paid:
        return Paid(whole.mw[self.ports], whole.reserve[self.offers], whole.surcharge)

    def region(self, whole: Region) -> Region:
        bands = (None if mw is None else mw[self.ports] for mw in (whole.low_mw, whole.high_mw))
        return Region(whole.status[self.decisions], *bands)


def _stacked(parts: Sequence[Any]) -> Iterator[Any]:
    return (field[0] if len(field) == 1 else np.concatenate(field) for field in zip(*parts, strict=True))


class Resources:
    """`places` has every kind, and `present` those that the case has; the thermal units always count."""

    def __init__(self, case: Case, threads: int = 1, fixed: Status | None = None) -> None:
        """`fixed` takes the place of what the case forces on the thermal units."""
        kinds: list[Any] = [kind(case) for kind in KINDS]
        if fixed is not None:
            kinds[0].fleet = kinds[0].fleet._replace(forced=fixed)
            kinds[0].decisions = kinds[0].decisions._replace(forced=fixed)
        sizes = [[len(k.ids), len(k.decisions.element), len(k.ports.element), len(k.offers.element)] for k in kinds]
        edges = np.cumsum([[0] * 4, *sizes], axis=0).tolist()
        self.places = [Place(kind, *map(slice, edges[k], edges[k + 1])) for k, kind in enumerate(kinds)]
        self.present = [place for k, place in enumerate(self.places) if not k or len(place.kind.ids)]
        self.case, self.thermal_place, self.units = case, self.places[0], self.places[0].decisions
        self.thermal: ThermalUnits = kinds[0]
        self.thermal.helper = ThreadPoolExecutor(threads - 1, "gridclear") if threads > 1 else None

        def stacked(name: str) -> Iterator[Any]:
            own = [(getattr(at.kind, name), at.elements.start) for at in self.present]
            return _stacked([table._replace(element=table.element + first) for table, first in own])

        self.ports, self.offers = Ports(*stacked("ports")), Offers(*stacked("offers"))
        self.decisions = Decisions(*stacked("decisions"))
        self.forced, self.lazy = self.decisions.forced, self.decisions.lazy
        self.quick = np.repeat([kind.quick for kind in kinds], [size[0] for size in sizes]).astype(bool)  # [element]
        self.supports = case.reserves.counts_toward[self.offers.product].T * 1.0  # [requirement, offer]
        ends, count = np.r_[self.ports.source, self.ports.sink], len(self.ports.source)
        k = np.flatnonzero(ends >= 0)
        self.delivered = np.concatenate([at.kind.delivered for at in self.present])
        buses, hubs = len(case.buses.ids), case.hubs
        self.hub_weights = sp.csr_array((hubs.term_weight, (hubs.term_hub, hubs.term_bus)), (len(hubs.ids), buses))
        places, signs = (ends[k], k % max(count, 1)), np.r_[self.delivered, -np.ones(count)][k]
        to_nodes = sp.csr_array((signs, places), (buses + len(hubs.ids), count))
        self.to_hubs = to_nodes[buses:]
        self.to_buses = sp.csr_array(to_nodes[:buses] + self.hub_weights.T @ self.to_hubs) if hubs.ids else to_nodes
        self._from_buses = self.to_buses.T.tocsr()

    def __getitem__(self, table: str) -> Place:
        return next(place for place in self.places if place.kind.table == table)

    def injection_range(self) -> tuple[Floats, Floats]:
        """[bus, T]: the least and the greatest net injection that any schedule can have."""
        load, soft = self.case.buses.load_mw, np.isfinite(self.case.balance_penalty)
        least, most = np.minimum(self.ports.low_mw, 0), np.maximum(self.ports.high_mw, 0)
        middle, half = self.to_buses @ (most + least) / 2, abs(self.to_buses) @ (most - least) / 2
        return middle - half - np.where(soft, np.maximum(load, 0), load), middle + half - np.where(
            soft, np.minimum(load, 0), load
        )

    def paid(self, bus_price: Floats, product_price: Floats, spill_penalty: Floats | None = None) -> Paid:
        """With a [T] penalty, a port that may be spilled is spilled rather than pay more than that."""
        price = self._from_buses @ bus_price
        if spill_penalty is not None and bus_price.min() < -spill_penalty.min():
            price += np.maximum(-spill_penalty - bus_price[self.ports.spill], 0) * (self.ports.spill >= 0)[:, None]
        return Paid(price, product_price[self.offers.product])

    def respond(self, paid: Paid, status: Status, quick: bool = False) -> Response:
        """With `quick`, the slow kinds are left out and answer 0."""

        def answer(at: Place) -> Response:
            own, decided = at.paid(paid), status[at.decisions]
            if quick and not at.kind.quick:
                return Response(np.zeros(len(at.kind.ids)), np.zeros(decided.shape), 0 * own.mw, 0 * own.reserve)
            return at.kind.respond(own, decided)

        parts = share_out(
            None if quick or self.quick.all() else self.thermal.helper, [partial(answer, at) for at in self.present]
        )
        return Response(*_stacked([part[:4] for part in parts]))._replace(cost=parts[0].cost)

    def values(self, part: Part, paid: Paid) -> Floats:
        """[element]: cost less revenue."""
        return np.concatenate([at.kind.value(at.part(part), at.paid(paid)) for at in self.present])

    def round(self, on: Floats, status: Status, which: Bools, paid: Paid, clock: Clock) -> Status:
        """`status`, with the decisions in `which` fixed near `on` and within each element's own rules."""
        whole = on > 0.5
        for at in self.present:
            rows = at.decisions
            elements = np.unique(at.kind.decisions.element[(fractional(on[rows]) & which[rows]).any(1)])
            if len(elements):
                rounded = at.kind.round(on[rows], status[rows], elements, at.paid(paid), clock)
                whole[rows] = np.where(np.isin(at.kind.decisions.element, elements)[:, None], rounded, whole[rows])
        return np.where(which & (status == FREE), whole, status).astype(np.int8)

    def commitment(self, on: Bools | Status) -> Status:
        """A status that fixes the commitments as in `on`, and leaves the lazy decisions open."""
        return np.where(self.lazy, self.forced, on).astype(np.int8)


class Models(Model):
    """Every kind's model in one program. One that is `left_out` has constants of 0."""

    def __init__(self, program: Program, resources: Resources, region: Region, left_out: Kind | None = None) -> None:
        def absent(kind: Kind) -> Model:
            tables = kind.decisions.stake, kind.ports.cost, kind.offers.cost
            return Model(*(Variables.constant(np.zeros(table.shape)) for table in tables))

        self._places = resources.present
        self.of = {
            at.kind.table: absent(at.kind) if at.kind is left_out else at.kind.model(program, at.region(region))
            for at in self._places
        }
        super().__init__(*map(Variables.stack, zip(*((m.on, m.mw, m.reserve) for m in self.of.values()), strict=True)))

    def decisions(self, x: Floats) -> Floats:
        return np.concatenate([model.decisions(x) for model in self.of.values()])

    def suggest(self, x: Floats, on: Bools) -> None:
        for at in self._places:
            self.of[at.kind.table].suggest(x, on[at.decisions])
