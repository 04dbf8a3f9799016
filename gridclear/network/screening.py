"""Finds the flow limits that a dispatch breaks, exactly, without building all of them."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from gridclear.case.arrays import Bools, Case, Floats, Ints
from gridclear.clock import Clock
from gridclear.network.contingent import Contingent, Excess
from gridclear.network.grid import BLOCK, blocks
from gridclear.network.kernels import greatest_sum
from gridclear.network.network import Topologies, grouped
from gridclear.network.outages import Outages

FULL_MW = 1e-5
"""A limit with less room than this is full. One that can only just be filled is kept, as it can set prices."""


class Screen:
    """The watched elements are the rated lines that can be overloaded at all, and the interfaces.

    An element is numbered by its line, or by the number of lines plus its interface. No limit is eliminated where
    lines come and go or lose power, as the bounds on the flows hold only for one lossless grid.
    """

    def __init__(self, case: Case, injection_range: tuple[Floats, Floats], clock: Clock, threads: int = 1) -> None:
        """`injection_range` is the least and the greatest [bus, T] net injection."""
        self.case, self.topologies, self._threads = case, Topologies(case), threads
        self.grid, self.outages = self.topologies.whole, Outages(case, self.topologies)
        self.is_plain = not len(self.topologies.changing) and not case.lines.loss_per_mw2.any()
        lines, faces = case.lines, case.interfaces
        shape = len(faces.ids), len(lines.ids)
        self.interface_weights = sp.csr_array((faces.term_weight, (faces.term_interface, faces.term_line)), shape)
        normal, emergency = lines.normal_limit_mw.min(1), lines.emergency_limit_mw.min(1)
        secured = np.flatnonzero(np.isfinite(emergency) & (len(self.outages.lost) > 0))
        rated = np.flatnonzero(np.isfinite(normal))
        studied = np.union1d(rated, np.r_[secured, self.outages.lost] if len(secured) else rated)
        reach, own_share = self._survey(studied, injection_range[0].min(1), injection_range[1].max(1), clock)
        reach, room = (reach, emergency - reach) if self.is_plain else (reach + np.inf, reach - np.inf)
        pairs, self._secured = 0, secured
        if len(secured):
            self._after = Contingent(self.outages, self.topologies, secured, (reach, room, own_share), clock, threads)
            pairs = self._after.pairs
        rated_at_risk = rated[reach[rated] > normal[rated]]
        self.hard_normal = rated_at_risk[lines.hard_normal[rated_at_risk]]
        self.lines = np.union1d(rated_at_risk, secured)
        self.elements = np.r_[self.lines, len(lines.ids) + np.arange(len(faces.ids))]
        self._normal, self._emergency = lines.normal_limit_mw[self.lines], lines.emergency_limit_mw[secured]
        own_outages = int(np.isin(self.outages.lost, secured).sum())
        all_pairs = len(secured) * len(self.outages.contingency) - own_outages
        self.limits_total = 2 * case.periods * (len(rated) + all_pairs + len(faces.ids))
        self.limits_eliminated = 2 * case.periods * (len(rated) - len(rated_at_risk) + all_pairs - pairs)

    def _survey(self, lines: Ints, low: Floats, high: Floats, clock: Clock) -> tuple[Floats, Floats]:
        """[line]: a bound on its flow under any dispatch, and its own share of a transfer across it."""
        reach, own_share = np.zeros((2, len(self.case.lines.ids)))
        if not len(lines):
            return reach, own_share
        middle, half = (high + low) / 2, (high - low) / 2
        position = self.grid.factor.position
        sample = position[np.searchsorted(np.cumsum(half), np.linspace(0.02, 0.98, 25) * half.sum())]

        def survey(block: Ints) -> None:
            angles, susceptance = self.grid.transfer_angles(block), self.grid.susceptance[block]
            (source, target), k = self.grid.ends(block), np.arange(len(block))
            own_share[block] = susceptance * (angles[source, k] - angles[target, k])
            median = np.sort(angles[sample], axis=0)[len(sample) // 2]
            reach[block] = abs(susceptance) * greatest_sum(angles, position, median, middle, half)

        clock.map(survey, list(blocks(lines)), self._threads)
        return reach + abs(self.grid.loop_flow_mw) + FULL_MW, own_share

    def excess(self, flow: Floats, span: slice, exact: bool = True) -> Excess:
        """The breaches of [line, period] flows. Unless `exact`, the smallest outage factors are passed over."""
        faces, total = self.case.interfaces, self.interface_weights @ flow
        above, below = total - faces.max_mw[:, span], faces.min_mw[:, span] - total
        watched = flow[self.lines]
        mw = np.maximum(np.vstack([abs(watched) - self._normal[:, span], np.maximum(above, below)]), 0)
        worst = Excess(mw, np.full(mw.shape, -1), np.vstack([watched > 0, above > below]))
        if len(self._secured):
            after = self._after.worst(flow, self._emergency[:, span], span, exact)
            rows = np.searchsorted(self.lines, self._secured)
            k, t = np.nonzero(after.mw > mw[rows])
            worst.mw[rows[k], t], worst.outage[rows[k], t] = after.mw[k, t], after.outage[k, t]
            worst.positive[rows[k], t] = after.positive[k, t]
        return worst

    def hard_breaches(self, flow: Floats, span: slice, tolerance: float) -> Ints:
        """The (element, outage, period, direction) of the broken normal limits that no overload can pay for."""
        lines = self.hard_normal
        k, t = np.nonzero(abs(flow[lines]) - self.case.lines.normal_limit_mw[lines, span] > tolerance)
        return np.c_[lines[k], np.full(len(k), -1), t + span.start, np.where(flow[lines[k], t] > 0, 1, -1)]

    def full_limits(self, flow: Floats, overload_mw: Floats) -> Ints:
        """All (element, outage, period, direction) that [line, T] flows fill, given the watched elements' overloads.

        Of the outages that leave a line's flow as it is for any injection, the first stands for all.
        """
        span, faces = slice(0, self.case.periods), self.case.interfaces
        found = [self.hard_breaches(flow, span, -FULL_MW)]
        value = np.vstack([flow[self.lines], self.interface_weights @ flow])
        for direction, bound in ((1, faces.max_mw), (-1, -faces.min_mw)):
            k, t = np.nonzero(direction * value - np.vstack([self._normal, bound]) - overload_mw > -FULL_MW)
            found.append(np.c_[self.elements[k], np.full(len(k), -1), t, np.full(len(k), direction)])
        if len(self._secured):
            room = self._emergency + overload_mw[np.searchsorted(self.lines, self._secured)] - FULL_MW
            near, of_period = self._after.worst(flow, room, span, exact=True).outage >= 0, self.topologies.of_period
            for topology in np.unique(of_period):
                found += self._full_after_outages(flow, room, near & (of_period == topology), topology)
        return np.vstack(found)

    def _full_after_outages(self, flow: Floats, room: Floats, near: Bools, topology: int) -> Iterator[Ints]:
        outages, lodf, first = self.outages, self._after.stored[topology].factors, self.outages.first_slot[:-1]
        for block in blocks(np.flatnonzero(near.any(1))):
            for k, factors in zip(block, lodf.of_lines(self._secured[block]), strict=True):
                line, periods = self._secured[k], np.flatnonzero(near[k])
                after = flow[line, periods] + np.add.reduceat(factors[:, None] * flow[:, periods][outages.lost], first)
                kept = np.maximum.reduceat(abs(factors), first) > 1e-9
                kept[np.argmax(~kept & lodf.studied)] = True
                kept[outages.outage_of_slot[outages.lost == line]] = False
                for direction in (1, -1):
                    o, t = np.nonzero((kept & lodf.studied)[:, None] & (direction * after > room[k, periods]))
                    yield np.c_[np.full(len(o), line), o, periods[t], np.full(len(o), direction)]

    def describe(self, excess: Excess, k: Ints, t: Ints, first_period: int = 0) -> Ints:
        """The (element, outage, period, direction) of some of the breaches."""
        return np.c_[self.elements[k], excess.outage[k, t], t + first_period, np.where(excess.positive[k, t], 1, -1)]

    def weights(self, elements: Ints, outages: Ints, periods: Ints) -> sp.csr_array:
        """[k, line]: each element's flow after its outage in its period, as a sum of base-case flows."""
        count, after = len(self.case.lines.ids), np.flatnonzero(outages >= 0)
        own = sp.vstack([sp.eye_array(count, format="csr"), self.interface_weights], "csr")[elements].tocoo()
        parts, after = [(own.data, own.row, own.col)], after[np.argsort(elements[after], kind="stable")]
        for topology, chosen in grouped(self.topologies.of_period[periods[after]]):
            pairs = after[chosen]
            for block in np.split(pairs, np.unique(elements[pairs], return_index=True)[1][BLOCK::BLOCK]):
                moved = self._after.stored[topology].factors.of_pairs(elements[block], outages[block]).tocoo()
                parts.append((moved.data, block[moved.row], self.outages.lost[moved.col]))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return sp.csr_array((values, (rows, columns)), own.shape)
