"""Hands the thermal units over from one window to the next, and sees whether any is then in a dead end."""

from bisect import bisect_left
from collections.abc import Mapping
from typing import Any

import numpy as np

from gridclear.case.arrays import Bools, Case, ReserveKind
from gridclear.case.carry import carry_over
from gridclear.case.changes import THERMAL_STATE
from gridclear.case.spans import Document, Spans
from gridclear.errors import InputError, Problem
from gridclear.sequence.plan import Window
from gridclear.sequence.series import Series

_TABLE = "thermal_units"


class DeadEnd(Exception):
    """A window leaves units in a state from which they cannot get to period `end` - 1."""

    def __init__(self, end: int, problems: tuple[Problem, ...]) -> None:
        self.end, self.problems = end, problems


class Handover:
    """The state of each unit, and which of them hold reserve that a stop at the seam would not allow."""

    def __init__(self, states: Document, stay_on: Bools) -> None:
        self._states, self._stay_on = states, stay_on

    def apply(self, document: Document) -> None:
        for (name, unit), stays in zip(document[_TABLE].items(), self._stay_on, strict=True):
            unit |= self._states.get(name, {})
            if stays:
                stated = unit.get("must_run", False)
                unit["must_run"] = [
                    True,
                    *(stated[1:] if isinstance(stated, list) else [stated] * (document["periods"] - 1)),
                ]


class Seams:
    def __init__(self, spans: Spans) -> None:
        self._spans, self._case, self._foresight = spans, spans.case, _foresight(spans.case)
        self._buses: Document = {spans.case.buses.ids[bus]: {} for bus in {0, *spans.case.thermal.bus.tolist()}}

    def hand_over(self, window: Window, result: Mapping[str, Any]) -> Handover:
        """Raises `DeadEnd`."""
        units, period = self._case.thermal, window.seam - window.first - 1
        ramping, too_high = self._held(Series(result, np.array([period])))
        for k in np.flatnonzero(ramping & units.out[:, window.seam]):
            cause = "it holds a ramping product just before an outage"
            raise DeadEnd(window.seam + 1, (Problem(f"{_TABLE}.{units.ids[k]}", "", cause),))
        stay_on, problems = ramping | too_high, {}

        def carried(end: int) -> Document | None:
            document = self._spans.cut(window.seam, end, (_TABLE, "reserves", "outages")) | {"buses": self._buses}
            Handover({}, stay_on).apply(document)
            try:
                return carry_over(document, result, period)[_TABLE]
            except InputError as error:
                problems[end] = error.problems
                return None

        ends = range(window.seam + 1, min(window.seam + self._foresight, self._case.periods) + 1)
        if (states := carried(ends[-1])) is None:
            end = ends[bisect_left(ends, True, key=lambda end: carried(end) is None)]
            raise DeadEnd(end, problems[end])
        return Handover({n: {f: unit[f] for f in THERMAL_STATE if f in unit} for n, unit in states.items()}, stay_on)

    def _held(self, last: Series) -> tuple[Bools, Bools]:
        units, offers, reserves = self._case.thermal, self._case.thermal_offers, self._case.reserves
        mw = last.awards(_TABLE, [units.ids[k] for k in offers.unit], [reserves.ids[k] for k in offers.product])[:, 0]

        def held(*kinds: ReserveKind) -> Any:
            return np.bincount(offers.unit, mw * np.isin(reserves.kind[offers.product], kinds), len(units.ids))

        upward = held(ReserveKind.SPINNING, ReserveKind.RAMP_UP)
        top = last(_TABLE, "output_mw", units.ids)[:, 0] + upward
        too_high = (upward > 0) & (top > units.shutdown_limit_mw + 1e-4)
        return held(ReserveKind.RAMP_UP, ReserveKind.RAMP_DOWN) > 1e-4, too_high


def _foresight(case: Case) -> int:
    """How many periods ahead a forced status or a change of range can bear on a unit's state. An outage never does."""
    units = case.thermal
    forced = np.where(units.out, -1, units.forced)
    varies = (np.ptp(forced, axis=1) > 0) | (np.ptp(units.min_mw, axis=1) > 0) | (np.ptp(units.max_mw, axis=1) > 0)
    rate = np.minimum(units.ramp_up_mw_per_h, units.ramp_down_mw_per_h).min(1).clip(min=1e-9)
    hours = units.min_up_h + units.min_down_h + units.max_mw.max(1) / rate + 25 * np.isfinite(units.max_starts)
    return int(min(hours[varies].max(initial=-2 * case.step_h) / case.step_h + 3.5, case.periods))
