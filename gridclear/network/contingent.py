"""The worst flow on each line after any contingency, in one topology or in several."""

import threading
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from gridclear.case.arrays import Bools, Floats, Ints
from gridclear.clock import Clock
from gridclear.network.grid import blocks
from gridclear.network.kernels import select_factors, worst_outages
from gridclear.network.network import Topologies, grouped
from gridclear.network.outages import OutageFactors, Outages

STORED_FACTOR = 0.004
"""Smaller outage factors are not stored. They are recomputed for a line that they could overload."""
AMPLIFIED = 2.0
"""A contingency whose transfer grows this many times in a topology gets factors of its own there."""


@dataclass(frozen=True)
class Excess:
    """The worst breach of each of some elements, [element, period]."""

    mw: Floats
    outage: Ints  # -1 for the base case
    positive: Bools

    def put(self, place: object, other: "Excess") -> None:
        for ours, theirs in zip(vars(self).values(), vars(other).values(), strict=True):
            ours[place] = theirs


class Stored:
    """The larger outage factors of one topology, for the lines that have been asked about."""

    def __init__(self, factors: OutageFactors, reach: Floats, room: Floats) -> None:
        """A line's flow never passes its `reach`, and an outage that cannot use up its `room` is dropped."""
        self.factors, self._reach, self._room = factors, reach[factors.outages.lost], room
        self._lock, (self._start, self._end) = threading.Lock(), np.full((2, len(room)), -1)
        self._slots, self._values = np.zeros(0, np.int64), np.zeros(0)

    def _select(self, lines: Ints, smallest: float) -> tuple[Ints, Ints, Floats, int]:
        layout = self.factors.outages.first_slot, self.factors.outages.lost, self.factors.studied
        return select_factors(self.factors.of_lines(lines), lines, *layout, self._reach, self._room[lines], smallest)

    def store(self, lines: Ints, clock: Clock, threads: int = 1) -> int:
        """Returns how many pairs of a new line and an outage could bind."""
        with self._lock:
            if not len(new := lines[self._start[lines] < 0]):
                return 0
            parts = clock.map(lambda block: self._select(block, STORED_FACTOR), list(blocks(new)), threads)
            starts, slots, values, pairs = zip(*parts, strict=True)
            edges = len(self._slots) + np.r_[0, np.cumsum(np.concatenate([np.diff(part) for part in starts]))]
            self._slots, self._values = np.concatenate([self._slots, *slots]), np.concatenate([self._values, *values])
            self._start[new], self._end[new] = edges[:-1], edges[1:]
            return sum(pairs)

    def unstored_mw(self, lost_mw: Floats) -> Floats:
        """[period]: the most that the smaller factors move a flow, for [slot, period] flows on the lost lines."""
        first, size = self.factors.outages.first_slot[:-1], abs(lost_mw)
        return STORED_FACTOR * (size if len(first) == len(size) else np.add.reduceat(size, first)).max(0)

    def worst(self, lines: Ints, flow: Floats, lost_mw: Floats, limit: Floats, exact: bool) -> Excess:
        """`flow` and `limit` are those of `lines`."""
        self.store(lines, Clock())
        flow, lost_mw, limit = map(np.ascontiguousarray, (flow, lost_mw, limit))
        stored, outage = (
            (self._start[lines], self._end[lines], self._slots, self._values),
            self.factors.outages.outage_of_slot,
        )
        found = Excess(*worst_outages(*stored, outage, lost_mw, flow, limit))
        if exact:
            for k in blocks(np.flatnonzero((abs(flow) + self.unstored_mw(lost_mw) - limit > found.mw).any(1))):
                start, slots, values, _ = self._select(lines[k], 0.0)
                every = start[:-1], start[1:], slots, values
                found.put(k, Excess(*worst_outages(*every, outage, lost_mw, flow[k], limit[k])))
        return found


class Update:
    """What sets a topology apart from the whole grid, whose factors then bound its own.

    With the lines R removed, S becomes S + U·S[R], where U holds the flows of transfers across R in this topology.
    """

    def __init__(self, whole: OutageFactors, factors: OutageFactors, removed: Ints, moved: Floats) -> None:
        """`moved` is U, for the lines that are secured."""
        outages, self.removed, self._moved = factors.outages, removed, _large(moved, STORED_FACTOR / 10)
        scaling = sp.csr_array(whole.rest @ factors.compensation)
        touched = np.isin(outages.lost, removed) | (abs(scaling).sum(1) > AMPLIFIED)
        apart = (np.bincount(outages.outage_of_slot, touched) > 0)[outages.outage_of_slot]
        studied = factors.studied[outages.outage_of_slot]
        self._scaling, self._apart = sp.diags_array(1.0 * (studied & ~apart)) @ scaling, np.flatnonzero(studied & apart)
        among = factors.compensation[:, self._apart][self._apart]
        self._own = _large(factors.grid.transfer_flows(outages.lost[self._apart]) @ among, STORED_FACTOR)

    def bounds(self, whole: Stored, lost_mw: Floats, lines: Ints) -> tuple[Floats, Floats, Floats]:
        """Flows on the lost lines that stand for these in the whole grid, the error in a line's flow after that, and
        how far the contingencies that are apart could move it."""
        scaled, none = self._scaling @ lost_mw, np.zeros((len(self.removed), lost_mw.shape[1]))
        unstored = whole.unstored_mw(scaled)
        across = whole.worst(self.removed, none, scaled, none, exact=False).mw + unstored
        error = unstored + self._moved @ across + STORED_FACTOR / 10 * across.sum(0)
        return scaled, error, (self._own @ abs(lost_mw[self._apart]))[lines] + whole.unstored_mw(lost_mw)


def _large(factors: Floats, smallest: float) -> sp.csr_array:
    large = np.flatnonzero(abs(factors) >= smallest)
    rows, columns = np.divmod(large, max(factors.shape[1], 1))
    return sp.csr_array(
        (abs(factors.ravel()[large]), columns, np.searchsorted(rows, np.arange(len(factors) + 1))), factors.shape
    )


class Contingent:
    """Where the topology changes, the whole grid's factors show which lines could break a limit in a period, and only
    those get factors of that period's own."""

    def __init__(
        self,
        outages: Outages,
        topologies: Topologies,
        lines: Ints,
        survey: tuple[Floats, Floats, Floats],
        clock: Clock,
        threads: int,
    ) -> None:
        """`survey` is each line's reach, room and own share of a transfer, in the whole grid."""
        (reach, room, own_share), grid, changing = survey, topologies.whole, topologies.changing
        self._outages, self._of_period, self.lines = outages, topologies.of_period, lines
        whole = OutageFactors(outages, grid, outages.in_whole, own_share)
        whole.studied = np.ones(len(outages.sizes), bool)  # each is in some topology, which these factors must bound
        self._whole = Stored(whole, reach, room)
        self.stored, self._updates = [self._whole], list[Update]()
        self.pairs = self._whole.store(lines, clock, threads)
        if not len(changing):
            return
        onto = whole.transfers(changing, np.arange(len(own_share)))

        def update(k: int) -> tuple[Stored, Update]:
            own = topologies.grids[k]
            removed = changing[~own.alive[changing]]
            moved = own.transfer_flows(removed)
            share = (own_share + np.einsum("lr,rl->l", moved, onto[~own.alive[changing]])) * own.alive
            factors = OutageFactors(outages, own, outages.studied[k], share)
            return Stored(factors, reach, room), Update(whole, factors, removed, moved[lines])

        found = clock.map(update, range(len(topologies.grids)), threads)
        self.stored, self._updates = [stored for stored, _ in found], [change for _, change in found]

    def worst(self, flow: Floats, limit: Floats, span: slice, exact: bool) -> Excess:
        """`flow` is that of all lines, and `limit` that of the secured ones."""
        lines, lost_mw, flow = self.lines, flow[self._outages.lost], flow[self.lines]
        if not self._updates:
            return self._whole.worst(lines, flow, lost_mw, limit, exact)
        groups = [(k, np.arange(flow.shape[1])[columns]) for k, columns in grouped(self._of_period[span])]
        scaled, (error, apart) = np.empty(lost_mw.shape), np.empty((2, *flow.shape))
        for k, t in groups:
            scaled[:, t], error[:, t], apart[:, t] = self._updates[k].bounds(self._whole, lost_mw[:, t], lines)
        at_risk = self._whole.worst(lines, flow, scaled, limit - error, exact=False).mw > 0
        at_risk |= abs(flow) + np.maximum(error, apart) > limit
        found = Excess(np.zeros(flow.shape), np.full(flow.shape, -1), np.zeros(flow.shape, bool))
        for k, t in groups:
            place = np.ix_(rows := np.flatnonzero(at_risk[:, t].any(1)), t)
            found.put(place, self.stored[k].worst(lines[rows], flow[place], lost_mw[:, t], limit[place], exact))
        return found
