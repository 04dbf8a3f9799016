"""The audit's own DC power flow, on each period's network."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from gridclear.audit.topology import Base, Topology
from gridclear.case.arrays import Floats, Ints, Lines

MOST_VARIED = 200
"""Periods share a factorisation until more lines than this go out or come back among them."""


class PowerFlow:
    """Raises `RuntimeError` if the susceptances of some period cancel."""

    def __init__(self, lines: Lines, buses: int) -> None:
        self.lines, self.bases = lines, [base for groups in _spans(lines) for base in _bases(lines, buses, groups)]
        self.slack = np.empty((buses, lines.out.shape[1]), np.int64)  # the first bus of each one's island
        self._topology_at: dict[int, Topology] = {}
        for topology in (topology for base in self.bases for topology in base.topologies):
            self.slack[:, topology.periods] = topology.slack[:, None]
            self._topology_at |= dict.fromkeys(topology.periods.tolist(), topology)

    def flows(self, injection: Floats) -> Floats:
        """[line, T] from [bus, T]."""
        flow: Floats = np.empty(self.lines.out.shape)
        for base in self.bases:
            shift = (self.lines.shift_mw * base.live)[:, None]
            angles = base.factors.solve(injection[:, base.periods] - base.incidence.T @ shift)
            flow[:, base.periods] = base.flow_per_angle @ angles + shift
            if len(base.varied):
                transfers = np.zeros((len(base.varied), flow.shape[1]))
                for own in base.topologies:
                    carried = flow[np.ix_(own.cut, own.periods)] / base.susceptance[own.cut, None]
                    transfers[np.ix_(own.rows, own.periods)] = own.gain @ carried
                flow[:, base.periods] += base.susceptance[:, None] * (base.across_varied.T @ transfers[:, base.periods])
        flow[self.lines.out] = 0
        return flow

    def price_effects(self, charges: Floats) -> Floats:
        """[bus, T]: what [line, T] charges on each MW of flow add to the prices, over each island's first bus."""
        charges, effects = np.where(self.lines.out, 0, charges), np.zeros(self.slack.shape)
        for base in self.bases:
            if len(base.varied):
                relieved = (base.across_varied * base.susceptance) @ charges
                for own in base.topologies:
                    passed_on = own.gain @ relieved[np.ix_(own.rows, own.periods)]
                    charges[np.ix_(own.cut, own.periods)] = passed_on / base.susceptance[own.cut, None]
            if len(periods := base.periods[charges[:, base.periods].any(axis=0)]):
                effects[:, periods] = -base.factors.solve(base.flow_per_angle.T @ charges[:, periods])
        return effects - np.take_along_axis(effects, self.slack, axis=0)

    def outage_factors(self, limits: Sequence[tuple[int, Sequence[int], int]]) -> list[dict[int, float] | None]:
        """For each line, contingency and period: the share that the line takes on of each flow that is lost.

        None where the line has no limit after that contingency.
        """
        keys = [(self._topology_at[period], line, tuple(outage)) for line, outage, period in limits]
        asked: dict[Topology, list[tuple[int, tuple[int, ...]]]] = defaultdict(list)
        for own, line, outage in dict.fromkeys(keys):
            asked[own].append((line, outage))
        found = {}
        for base in self.bases:
            pairs = [(own, line, outage) for own in base.topologies for line, outage in asked[own]]
            sent = np.array(sorted({k for _, _, outage in pairs for k in outage}), np.int64)
            seen = np.array(sorted({*sent.tolist(), *(line for _, line, _ in pairs)}), np.int64)
            across = base.across(sent, seen)
            for own, line, outage in pairs:
                lost = [k for k in outage if own.live[k]]
                if not own.live[line] or line in lost:
                    continue
                both = np.array([line, *lost])
                cut = base.across_varied[np.ix_(own.rows, both)]
                angles = across[np.ix_(np.searchsorted(sent, lost), np.searchsorted(seen, both))]
                flows = (angles + cut[:, 1:].T @ own.gain @ cut) * base.susceptance[both]
                if own.studied(lost, kept := np.identity(len(lost)) - flows[:, 1:]):
                    found[own, line, outage] = dict(zip(lost, np.linalg.solve(kept, flows[:, 0]).tolist(), strict=True))
        return [found.get(key) for key in keys]


def _spans(lines: Lines) -> Iterator[list[Ints]]:
    """The periods of each distinct topology, in runs that can share a factorisation."""
    out, periods = lines.out[lines.out.any(axis=1)], defaultdict(list)
    for period, column in enumerate(out.T):
        periods[column.tobytes()].append(period)
    groups: list[Ints] = []
    varied = np.zeros(len(out), bool)
    for group in periods.values():
        if groups and (varied := varied | (out[:, group[0]] != out[:, groups[0][0]])).sum() > MOST_VARIED:
            yield groups
            groups, varied = [], np.zeros(len(out), bool)
        groups.append(np.array(group))
    yield groups


def _bases(lines: Lines, buses: int, groups: list[Ints]) -> list[Base]:
    try:
        return [Base(lines, buses, groups)]
    except (RuntimeError, np.linalg.LinAlgError):
        return [Base(lines, buses, [periods]) for periods in groups]
