"""Lines up the periods of two results, whatever their horizons and steps."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, Literal

import numpy as np

from gridclear.case.arrays import Floats, Ints

Document = Mapping[str, Any]

_INSTANT_H = 1e-6


@dataclass(frozen=True)
class Alignment:
    """The time that both results cover, in *pieces* that each lie within one period of either."""

    matched_by: Literal["time", "position"]
    whole: bool
    hours: Floats  # [piece]
    periods: tuple[Ints, Ints]  # [piece], of each result
    timestamps: list[str] | None
    warnings: list[str]


def align(a: Document, b: Document) -> Alignment:
    """Horizons of one length are matched from their starts, as are those that share no time. Others, by the clock."""
    steps = [result["step_minutes"] / 60 for result in (a, b)]
    lengths = [result["periods"] * step for result, step in zip((a, b), steps, strict=True)]
    whole, later = abs(lengths[0] - lengths[1]) < _INSTANT_H, _hours_later(a, b)
    overlap = later is not None and -lengths[1] + _INSTANT_H < later < lengths[0] - _INSTANT_H
    by_time = later == 0 or (overlap and not whole)
    starts = [0.0, later if by_time and later else 0.0]

    own = [start + step * np.arange(r["periods"] + 1) for r, start, step in zip((a, b), starts, steps, strict=True)]
    edges = np.clip(np.sort(np.concatenate(own)), max(starts), min(own[0][-1], own[1][-1]))
    edges = edges[np.diff(edges, prepend=-np.inf) > _INSTANT_H]
    in_a, in_b = (np.searchsorted(mine, (edges[:-1] + edges[1:]) / 2) - 1 for mine in own)
    stamps = a.get("timestamps") and [
        (datetime.fromisoformat(a["timestamps"][period]) + timedelta(seconds=round(3600 * (edge - own[0][period]))))
        for period, edge in zip(in_a, edges, strict=False)
    ]

    warnings = []
    if later and not by_time:
        times = f"A begins at {a['timestamps'][0]} and B at {b['timestamps'][0]}"
        warnings.append(f"{times}, so they are matched by the hours from each one's start.")
    if not whole:
        shared = f"the {edges[-1] - edges[0]:g} h that they share" if by_time else f"the first {min(lengths):g} h"
        warnings.append(
            f"A covers {lengths[0]:g} h and B {lengths[1]:g} h. Prices, energy and constraints are compared over "
            f"{shared}; cost and payments are each result's own."
        )
    if steps[0] != steps[1]:
        warnings.append(f"A has steps of {a['step_minutes']:g} minutes and B of {b['step_minutes']:g}.")
    timestamps = [stamp.isoformat() for stamp in stamps] if stamps else None
    return Alignment("time" if by_time else "position", whole, np.diff(edges), (in_a, in_b), timestamps, warnings)


def _hours_later(a: Document, b: Document) -> float | None:
    """How long after `a` begins `b` does. If only one has a time zone, their clocks are taken to be the same."""
    if not (a.get("timestamps") and b.get("timestamps")):
        return None
    first, second = (datetime.fromisoformat(result["timestamps"][0]) for result in (a, b))
    if first.tzinfo is None or second.tzinfo is None:
        first, second = first.replace(tzinfo=None), second.replace(tzinfo=None)
    return (second - first) / timedelta(hours=1)
