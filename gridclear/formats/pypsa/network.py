"""A saved network over the chosen snapshots: its calendar, and each attribute by component and period."""

from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import date, datetime
from itertools import pairwise
from typing import Any

import numpy as np

from gridclear.case.arrays import Floats
from gridclear.case.findings import place, printable, quote
from gridclear.case.schema import FORMAT, MAX_PERIODS
from gridclear.conversion import Conversion
from gridclear.errors import InputError, Problem, TooLargeError
from gridclear.formats.components import Components, Log, repeated
from gridclear.formats.decoding import ReadLimits
from gridclear.formats.pypsa.attributes import KNOWN, OTHER_PORT, RESULT
from gridclear.formats.pypsa.store import Store
from gridclear.formats.tables.clock import Clock, ClockError, as_moment

_EXPANSION = (
    "capacity expansion is not modelled; fix the capacities first, as `n.optimize.fix_optimal_capacities()` does"
)
_MAX_STEP_H = 168


@dataclass
class Network:
    store: Store
    log: Log
    options: Conversion
    limits: ReadLimits
    document: dict[str, Any] = field(default_factory=dict)
    span: slice = field(default_factory=lambda: slice(None))
    periods: int = 0
    step_h: float = 1.0
    elements: int = 0

    def __post_init__(self) -> None:
        self.snapshots = self.store.static("snapshots")
        if "period" in self.snapshots.keys:
            self.log.refuse("snapshots", "period", "investment periods are not modelled; export one year's network")
        if not self.store.periods:
            self.log.refuse("snapshots", "", "there are none")
        self.log.check()
        times = _times(self.store.labels)
        if self.options.first_day:
            self.span = _days(times, self.options.first_day, self.options.last_day or self.options.first_day)
        self.periods = len(self.store.labels[self.span])
        if self.periods > MAX_PERIODS:
            raise TooLargeError([Problem("snapshots", "", f"{self.periods:,} pass the limit of {MAX_PERIODS:,}")])
        self.step_h = self.weighting("objective")
        if self.step_h > _MAX_STEP_H:
            self.log.refuse("snapshots", "objective", f"is the hours in a period, so at most {_MAX_STEP_H}")
        self.document = {"format": FORMAT, "periods": self.periods, "step_minutes": 60 * self.step_h}
        self.document |= self._calendar(times[self.span])

    def weighting(self, key: str) -> float:
        """The hours that each snapshot counts for."""
        key = key if key in self.snapshots.keys else "weightings"
        hours = self.snapshots.numbers(key, 1.0)[self.span] if len(self.snapshots) else np.ones(1)
        if not 0 < hours.min() <= hours.max() < hours.min() * (1 + 1e-9):
            cause = f"runs from {hours.min():g} to {hours.max():g}, but periods must have one length, above 0"
            self.log.refuse("snapshots", key, cause)
            self.log.check()
        return float(hours[0])

    def components(self, table: str, nominal: str = "") -> Components:
        """Those that are active. Whatever is asked of them later is held for each period, so they are counted."""
        every = self.store.static(table).check_ids()
        self.elements += len(every)
        if self.elements * self.periods > (most := self.limits.max_element_periods):
            cause = f"its components in {self.periods:,} snapshots pass the limit of {most:,}; choose fewer days"
            raise TooLargeError([Problem(table, "", cause)])
        varying = self.store.varying(table)
        for key in (key for key in varying if key.endswith("-pw") and not RESULT.fullmatch(key)):
            self.log.refuse(table, key[:-3], "piecewise curves are not read")
        strange = [key for key in (*every.keys, *varying) if key not in KNOWN[table] and not key.endswith("-pw")]
        strange = [key for key in strange if not RESULT.fullmatch(key) and not OTHER_PORT.fullmatch(key)]
        self.log.note(f"Passed over attributes of {table} that PyPSA 1.4 does not optimise with: {{}}.", strange)
        is_active = every.flags("active", True)
        self.log.note(f"Left out {table} that are not active: {{}}.", every.named(~is_active))
        active = every.where(is_active)
        if nominal:
            active.refuse(active.flags(f"{nominal}_extendable"), f"{nominal}_extendable", _EXPANSION)
            active.refuse(active.flags("maintainable"), "maintainable", "scheduling maintenance is not modelled")
        return active

    def series(self, table: Components, key: str, default: float) -> Floats:
        """[component, period], from the series of those that have one. Only a `default` of NaN allows gaps."""
        values = np.broadcast_to(table.numbers(key, default)[:, None], (len(table), self.periods))
        if key not in self.store.varying(table.name):
            return values
        names, given = self.store.series(table.name, key)
        rows = {name: row for row, name in enumerate(table.ids)}
        known: Collection[str] = rows if rows.keys() >= set(names) else set(self.store.static(table.name).ids)
        for name in (name for name in names if name not in known):
            self.log.refuse(place(table.name, name), key, f"has this series, but is not in {table.name}")
        for name in repeated(names):
            self.log.refuse(place(table.name, name), key, "has two series")
        values, used = values.copy(), [k for k, name in enumerate(names) if name in rows]
        values[[rows[names[k]] for k in used]] = given[used, self.span]
        if not np.isnan(default) and (gaps := np.isnan(values)).any():
            label = self.store.labels[self.span][int(np.argwhere(gaps)[0, 1])]
            table.refuse(gaps, key, f"has no value for the snapshot {printable(label)}")
            values[gaps] = default
        return values

    def constant(self, table: Components, key: str, default: float) -> Floats:
        """[component], of an attribute that we cannot vary."""
        values = self.series(table, key, default)
        table.refuse(values != values[:, :1], key, "varies by snapshot, which is not modelled")
        return values[:, 0]

    def forbid(self, table: Components, key: str, default: float, what: str) -> None:
        values = self.series(table, key, default)
        table.refuse(~np.isnan(values) & (values != default), key, f"{what} not modelled")

    def add(self, table: str, name: str, kind: str, entry: dict[str, Any]) -> str:
        """Add an element under its own name, or with its kind before that if the name is taken."""
        entries, key = self.document.setdefault(table, {}), name
        while key in entries:
            key = f"{kind} {key}"
        if key != name:
            self.log.note(f"These share a name with other {table}, so their kind comes before it: {{}}.", [key])
        entries[key] = entry
        return key

    def _calendar(self, times: list[datetime]) -> dict[str, Any]:
        clock = Clock.of({"time_zone": self.options.time_zone, "step_minutes": 60 * self.step_h})
        if not times:
            if self.store.labels not in (["now"], [str(k) for k in range(self.store.periods)]):
                self.log.note("The snapshots are not dates, so the result has no timestamps: {}.", self.store.labels)
            return {}
        try:
            return clock.fit(times).settings()
        except ClockError as error:
            if any(later < earlier for earlier, later in pairwise(times)) or len(set(times)) < len(times):
                self.log.refuse("snapshots", "", f"are repeated or out of order: {error}")
            note = (
                "The snapshots are not as far apart as their objective weighting says, from {} on. As in PyPSA the "
                f"weighting counts, so each period is {self.step_h:g} h long, and the result has no timestamps."
            )
            self.log.note(note, [str(times[error.position])])
            return {}


def _times(labels: list[str]) -> list[datetime]:
    """The snapshots as times, or nothing if they are only names or numbers."""
    readings = []
    for day_first in (True, False):
        try:
            times = [as_moment(label, day_first, k) for k, label in enumerate(labels) if not label.isdigit()]
        except ClockError:
            continue
        if len(times) == len(labels) and len({time.tzinfo is None for time in times}) == 1 and times[0].year > 1:
            readings.append(times)
    if len(readings) == 2 and readings[0] != readings[1]:
        readings = [times for times in readings if len({b - a for a, b in pairwise(times)}) <= 1]
        if len(readings) != 1:
            cause = f"{quote(labels[0])} may have the day or the month first; write dates as 2026-03-01"
            raise InputError([Problem("snapshots", "", cause)])
    return readings[0] if readings else []


def _days(times: list[datetime], first: date, last: date) -> slice:
    days = [time.date() for time in times]
    for key, day in (("first_day", first), ("last_day", last)):
        if day not in days:
            held = f"they run from {days[0]} to {days[-1]}" if days else "they are not dates"
            raise InputError([Problem("options", key, f"no snapshot is on {day}: {held}")])
    return slice(days.index(first), len(days) - days[::-1].index(last))


def scaled(per_unit: Floats, nominal: Floats) -> Floats:
    """[component, period], in which none of an infinite size is 0."""
    return per_unit * np.where(per_unit == 0, 0, nominal[:, None])
