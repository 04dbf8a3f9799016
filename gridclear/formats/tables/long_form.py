"""Tables in long form: a row for each element and period, or for each element, period and block."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from gridclear.case.findings import some
from gridclear.errors import InputError, Problem
from gridclear.formats.tables.cells import Cell, CellError, as_name, as_text, is_blank
from gridclear.formats.tables.clock import ClockError, as_moment
from gridclear.formats.tables.filling import Filling, Record
from gridclear.formats.tables.frame import Frame
from gridclear.formats.tables.layout import Column, Kind, Part
from gridclear.formats.tables.records import IN_SERIES
from gridclear.formats.tables.sheets import Row
from gridclear.formats.tables.time_columns import as_count, read_time_columns, time_columns

When = tuple[str, ...]
"""The text of a row's time columns. It is empty for a row that holds in all the periods that are not listed."""

_AMOUNTS = {
    **dict.fromkeys(("offer_blocks", "blocks", "demand_bids", "virtual_bids", "block_orders"), "mw"),
    "reserve_offers": "max_mw",
}
"""The field that is 0, with its price, in a period for which an offer has no row."""


class Listing:
    """The rows of one table. Those that name a period wait here until the calendar is known."""

    def __init__(self, kind: Kind, part: Part | None) -> None:
        self.kind, self.part = kind, part
        self.varying = {column.name: column for column in (part or kind).columns if column.may_vary}
        self.frame: Frame | None = None  # of the time columns
        self.times: dict[When, Row] = {}
        self.when: dict[str, When] = {}  # by a row's place
        self.places: dict[tuple[str, Any, When], str] = {}
        self.records: dict[str, dict[Any, tuple[Record, dict[When, Record]]]] = defaultdict(dict)
        self.counts: Counter[tuple[str, When]] = Counter()  # where blocks are numbered by their order

    def without_times(self, frame: Frame, columns: Sequence[Column]) -> Frame:
        timing = list(time_columns(frame, [column.name for column in columns])) if self.varying else []
        if not timing:
            return frame
        times = frame.only(timing)
        if self.frame and list(map(as_name, self.frame.header)) != list(map(as_name, times.header)):
            raise InputError([Problem(frame.source, "", f"must have the same time columns as {self.frame.source}")])
        self.frame = self.frame or times
        for row, cells in times.rows:
            if not all(map(is_blank, cells)):
                self.when[frame.place(row)] = when = tuple(map(as_text, cells))
                self.times.setdefault(when, (row, cells))
        return replace(frame, header=[None if index in timing else cell for index, cell in enumerate(frame.header)])

    def next_number(self, name: str, place: str) -> int:
        self.counts[key := (name, self.when.get(place, ()))] += 1
        return self.counts[key]

    def earlier(self, name: str, key: Any, place: str) -> str | None:
        """The place of another row for the same record and period."""
        found = self.places.get(entry := (name, key, self.when.get(place, ())))
        self.places[entry] = place
        return found

    def add(self, name: str, key: Any, place: str, row: Record, record: Record) -> None:
        """Take a row of `record`. A field that cannot vary must be the same in all its rows."""
        when = self.when.get(place)
        for field, value in row.items():
            if when and value is IN_SERIES:
                raise CellError(f"{field} says series in a row that is for one period")
            if not (when and field in self.varying) and record.setdefault(field, value) != value:
                raise CellError(f"{field} cannot vary by period, but differs from an earlier row")
        if self.frame:
            self.records[name].setdefault(key, (record, {}))[1].update({when: row} if when else {})

    @property
    def listed(self) -> list[str]:
        return [name for name, records in self.records.items() if any(rows for _, rows in records.values())]

    def fill(self, filling: Filling) -> None:
        if self.frame is None or not self.listed:
            return
        periods = self._periods(filling, self.frame)
        count, idle = filling.settings["periods"], []
        faulty = {problem.element for problem in filling.problems}  # a bad cell would come up again as a gap
        for name in (name for name in self.listed if self.kind.element(name) not in faulty):
            filling.spend(count * len(self.records[name]))
            try:
                if absent := self._fill_element(name, periods, count):
                    idle.append(f"{name} ({absent} of {count})")
            except CellError as error:
                field = self.part.field if self.part else ""
                filling.problems.append(Problem(self.kind.element(name), field, f"{error} ({self.frame.source})"))
        if idle:
            filling.clock.warn(
                f"{self.frame.source}: in periods for which they have no row, these offer 0 MW: {some(idle)}."
            )

    def _periods(self, filling: Filling, frame: Frame) -> dict[When, int]:
        """A table that names every period may state the calendar, in any order of its rows."""
        has_usual = any((name, key, ()) in self.places for name in self.listed for key in self.records[name])
        if len(self.times) != filling.settings.get("periods", None if has_usual else len(self.times)):
            found = filling.horizon(frame.source).locate(replace(frame, rows=list(self.times.values())))
            return dict(zip(self.times, found, strict=True))
        faults = []
        longest = max((rows for records in self.records.values() for _, rows in records.values()), key=len)
        for order in _orders(frame, self.times, list(longest)):
            try:
                read_time_columns(filling.clock, replace(frame, rows=[self.times[when] for when in order]))
            except InputError as error:
                faults.append(error)
                continue
            filling.settings.setdefault("periods", len(order))
            return {when: period for period, when in enumerate(order)}
        raise faults[0]

    def _fill_element(self, name: str, periods: dict[When, int], count: int) -> int:
        """Gives the number of periods in which an offer has no row at all."""
        records, named = self.records[name], set[int]()
        amount = _AMOUNTS.get(self.part.field if self.part else self.kind.name)
        has_usual = any((name, key, ()) in self.places for key in records)
        if has_usual and self.part and self.counts:
            raise CellError(f"has rows with a period and rows with none, so it needs a column {self.part.key}")
        for key, (record, rows) in records.items():
            by_period = {periods[when]: row for when, row in rows.items()}
            if len(by_period) < len(rows):
                raise CellError(f"{self._label(key)}has two rows for one period, written in two ways")
            named.update(by_period)
            zeroed = amount if len(rows) < count and (name, key, ()) not in self.places else None
            fields = {zeroed, *(field for row in rows.values() for field in row)}
            for column in self.varying.values():
                if column.name in fields:
                    record[column.name] = self._values(key, column, record, by_period, count, zeroed)
        for record, _ in records.values():
            record.update({f: v[0] for f, v in record.items() if isinstance(v, list) and len(set(v)) == 1})
        return count - len(named) if amount and not has_usual else 0

    def _values(
        self, key: Any, column: Column, record: Record, rows: dict[int, Record], count: int, amount: str | None
    ) -> list[Any]:
        usual = record.get(column.name, IN_SERIES)
        if isinstance(usual, list) or (column.name in record and usual is IN_SERIES):
            raise CellError(f"{self._label(key)}has {column.name} both in its rows and in a table of series")
        has_default = isinstance(column.default, float) or (column.nullable and column.name == "max_mw")
        blank = column.default if usual is IN_SERIES and has_default else usual
        values = []
        for period in range(count):
            if period not in rows and amount:
                values.append(0.0)
            elif (value := rows[period].get(column.name, blank) if period in rows else usual) is IN_SERIES:
                what = column.name if period in rows else "row"
                raise CellError(f"{self._label(key)}has no {what} for period {period}, counted from 0")
            else:
                values.append(value)
        return values

    def _label(self, key: Any) -> str:
        return f"{self.part.key} {key} " if self.part else ""


def _orders(frame: Frame, times: dict[When, Row], longest: list[When]) -> Iterator[list[When]]:
    """The times as a record that has them all lists them, and then sorted, with the day first or the month first."""
    if len(longest) == len(times):
        yield longest
    largest = ("year", "month", "day", "date")
    names = [as_name(cell).split("_")[-1] for cell in frame.header]
    columns = sorted(range(len(names)), key=lambda k: largest.index(names[k]) if names[k] in largest else 4)
    for day_first in (True, False):
        value = partial(_sortable, day_first)
        try:
            yield sorted(times, key=lambda when: [value(times[when][1][k]) for k in columns])
        except (ClockError, TypeError):
            continue
    yield list(times)


def _sortable(day_first: bool, cell: Cell) -> Any:
    return as_moment(cell, day_first, 0) if (number := as_count(cell)) is None else number
