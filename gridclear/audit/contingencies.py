"""The worst flow on each line after any contingency, in each period.

Periods that share a factorisation share one sweep of single outages, made on their base. What a period's lines out
can add to the flows of that sweep is bounded, and a line that the bound does not clear is worked out exactly.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse

from gridclear.audit.power_flow import PowerFlow
from gridclear.audit.topology import BATCH, Base, Topology
from gridclear.case.arrays import Bools, Floats, Ints

_FLOOR_SHARE = 0.25
"""Where lines are out, the sweep finds the peaks that use more than this share of a line's room."""


def emergency_overloads(power_flow: PowerFlow, flow: Floats, outages: Iterable[Sequence[int]]) -> Floats:
    """[line, T]: the worst excess over the emergency limit, or 0. An outage is skipped while it splits an island."""
    limit, distinct = power_flow.lines.emergency_limit_mw, {tuple(sorted(lost)) for lost in outages if lost}
    if not distinct or not np.isfinite(limit).any():
        return np.zeros_like(flow)
    peak, single = limit.copy(), np.zeros(len(flow), bool)
    single[[lost[0] for lost in distinct if len(lost) == 1]] = True
    for base in power_flow.bases:
        if single.any():
            peak[:, base.periods] = _after_single(base, flow[:, base.periods], limit[:, base.periods], single)
        for lost in (np.array(lost) for lost in distinct if len(lost) > 1):
            peak[:, base.periods] = np.maximum(peak[:, base.periods], np.abs(_after_several(base, flow, lost)))
    return np.subtract(peak, limit, out=np.zeros_like(peak), where=np.isfinite(limit))


def _after_several(base: Base, flow: Floats, lost: Ints) -> Floats:
    """[line, the base's periods]: the flows with these lines lost; 0 where that is not studied."""
    across, studied = base.across(lost), np.zeros(flow.shape[1], bool)
    sent, sent_round = np.zeros((len(lost), flow.shape[1])), np.zeros((len(base.varied), flow.shape[1]))
    for own in base.topologies:
        rows = np.flatnonzero(own.live[lost])
        lines, cut = lost[rows], base.across_varied[np.ix_(own.rows, lost[rows])]
        angles = across[np.ix_(rows, lines)] + cut.T @ own.gain @ cut
        kept = np.identity(len(rows)) - base.susceptance[lines, None] * angles
        if own.studied(lines.tolist(), kept):
            transfers = np.linalg.solve(kept, flow[np.ix_(lines, own.periods)])
            sent[np.ix_(rows, own.periods)], studied[own.periods] = transfers, True
            sent_round[np.ix_(own.rows, own.periods)] = own.gain @ cut @ transfers
    moved = across.T @ sent[:, base.periods] + base.across_varied.T @ sent_round[:, base.periods]
    after = (flow[:, base.periods] + base.susceptance[:, None] * moved) * studied[base.periods]
    after[lost] = 0
    return after


def _after_single(base: Base, flow: Floats, limit: Floats, listed: Bools) -> Floats:
    """The greater of the limit and the worst flow. All three are [line, the base's periods]."""
    ends = np.cumsum([len(own.periods) for own in base.topologies]).tolist()
    columns = {own: slice(end - len(own.periods), end) for own, end in zip(base.topologies, ends, strict=True)}
    changed = [own for own in base.topologies if len(own.out)]
    peak, stiffer = limit.copy(), np.zeros(flow.shape)
    for own, at in columns.items():
        cut = base.across_varied[own.rows]
        change = base.susceptance * np.einsum("ij,ij->j", own.gain @ cut, cut)
        stiffer[:, at] = np.where(own.may_be_lost, change, np.inf)[:, None]
        if len(own.out):
            peak[:, at] = _FLOOR_SHARE * limit[:, at] + (1 - _FLOOR_SHARE) * np.abs(flow[:, at])
    lost = np.flatnonzero(listed & np.isfinite(stiffer).any(axis=1))
    transfer = _sweep(base, peak, lost, flow, stiffer)
    doubtful = {}
    for own in changed:
        at, cut = columns[own], base.across_varied[own.rows]
        # Losing a line moves the angle across each cut line by no more than `most`, which is passed on to the others.
        most = (np.abs(cut) * np.abs(transfer[:, at]).max(axis=1)).max(axis=1)
        added = np.abs(base.susceptance) * (most @ np.abs(own.gain @ cut))
        doubtful[own] = ~(peak[:, at] + added[:, None] <= limit[:, at]).all(axis=1)
        peak[:, at] = limit[:, at]
    lines = np.flatnonzero(np.any([*doubtful.values(), np.zeros(len(flow), bool)], axis=0))
    for batch in (lines[first : first + 8 * BATCH] for first in range(0, len(lines), 8 * BATCH)):
        across = base.across(batch)
        for own in changed:
            if (rows := doubtful[own][batch]).any():
                at, seen = columns[own], batch[rows]
                worst = _worst(base, own, seen, across[rows], listed, flow[seen, at], transfer[:, at])
                peak[seen, at] = np.maximum(peak[seen, at], worst)
    return peak


def _worst(base: Base, own: Topology, seen: Ints, across: Floats, listed: Bools, flow: Floats, sent: Floats) -> Floats:
    """[seen, period]: the greatest flow after a single outage in one topology, whose transfers are `sent`."""
    cut, lost = base.across_varied[own.rows], np.flatnonzero(listed & own.may_be_lost)
    angles, strength = (across + cut[:, seen].T @ own.gain @ cut).take(lost, axis=1), base.susceptance[seen]
    worst, itself = np.empty(flow.shape), np.flatnonzero(np.isin(seen, lost))
    for column in range(flow.shape[1]):
        after = angles * sent[lost, column]
        after += (flow[:, column] / strength)[:, None]
        after[itself, np.searchsorted(lost, seen[itself])] = 0
        worst[:, column] = np.maximum(after.max(axis=1, initial=0), -after.min(axis=1, initial=0)) * np.abs(strength)
    return worst


def _sweep(base: Base, peak: Floats, lost: Ints, flow: Floats, stiffer: Floats) -> Floats:
    """Raises `peak`. Gives the [line, period] transfers that stand for the outages."""
    from gridclear.audit.sweep import raise_peaks  # Only a case with contingencies pays for loading numba.

    factors, transfer = base.factors, np.zeros(flow.shape)
    lower, upper = sparse.tril(factors.L, -1, "csc"), sparse.triu(factors.U, 1, "csr")
    ends = np.column_stack([base.lines.source, base.lines.target])
    raise_peaks(
        peak,
        transfer,
        np.flatnonzero(np.isfinite(peak).any(axis=1)),
        lost,
        np.ascontiguousarray(flow),
        stiffer,
        base.susceptance,
        factors.perm_r[ends].astype(np.int64),
        factors.perm_c[ends].astype(np.int64),
        (lower.indptr.astype(np.int64), lower.indices.astype(np.int64), lower.data),
        (upper.indptr.astype(np.int64), upper.indices.astype(np.int64), upper.data),
        factors.U.diagonal(),
    )
    return transfer
