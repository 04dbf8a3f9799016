"""Fills in the series of a case: from tables with a row for each period, for some periods, or for each day."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

from gridclear.case.schema import MAX_PERIODS
from gridclear.case.times import day_of_period
from gridclear.errors import InputError, Problem, TooLargeError
from gridclear.formats.tables.cells import Cell, CellError, Numbers, as_id, as_name, as_text, is_blank
from gridclear.formats.tables.clock import Clock, ClockError, as_moment, either_order
from gridclear.formats.tables.frame import Frame, nearest
from gridclear.formats.tables.layout import Column, Kind
from gridclear.formats.tables.names import Spellings
from gridclear.formats.tables.records import IN_SERIES
from gridclear.formats.tables.sheets import Sheet
from gridclear.formats.tables.some_periods import Horizon
from gridclear.formats.tables.time_columns import (
    as_count,
    check_counting,
    find_series_header,
    placed,
    read_time_columns,
    time_cells,
    time_columns,
)

Record = dict[str, Any]
Targets = dict[str, tuple[str, Record]]
"""By a column's header: an element's id, and the record that takes the series."""

_FOR_THE_REST = "to list only the periods that differ, put the usual value in the element's own row"


@dataclass
class Filling:
    """What all the series of one case share."""

    clock: Clock
    settings: Record
    spellings: Spellings
    problems: list[Problem]
    room: int  # how many more values may be filled in

    def horizon(self, source: str) -> Horizon:
        periods = self.settings.get("periods")
        if periods is None or not 1 <= periods <= MAX_PERIODS:
            cause = f"does not list every period, so the table case must state periods, from 1 to {MAX_PERIODS:,}"
            raise InputError([Problem(source, "", cause)])
        return Horizon(self.clock, periods)

    def spend(self, values: int) -> None:
        self.room -= values
        if self.room < 0:
            cause = "the case is too large: its series pass the limit on elements × periods"
            raise TooLargeError([Problem("", "", cause)])


@dataclass
class SeriesTable:
    """A sheet with a column for each element."""

    filling: Filling
    kind: Kind
    column: Column
    targets: Targets
    frame: Frame
    times: Frame
    daily: bool  # by its name
    labels: dict[int, str] = field(default_factory=dict)

    @classmethod
    def of(cls, filling: Filling, kind: Kind, column: Column, targets: Targets, sheet: Sheet, daily: bool) -> Self:
        frame = find_series_header(sheet, ["day"] if kind.has_days else [])
        timing = list(time_columns(frame, targets))
        first, title = next(frame.titles())
        if kind.has_days and as_name(title) == "day" and first not in timing:
            timing = [first, *(index for index in timing if as_text(frame.header[index]) not in targets)]
        table = cls(filling, kind, column, targets, frame, frame.only(timing), daily)
        for index, cell in frame.titles():
            if index not in timing:
                label = filling.spellings.meant(as_text(cell), targets)
                if label in targets or not frame.passes_over(index, targets):
                    table.labels[index] = label
        return table

    @property
    def records(self) -> list[Record]:
        return [self.targets[label][1] for label in self.labels.values() if label in self.targets]

    @property
    def is_complete(self) -> bool:
        """Whether it has to list every period, and so can state the calendar."""
        return not self._may_be_daily and any(self._usual(index) is IN_SERIES for index in self.labels)

    @property
    def _may_be_daily(self) -> bool:
        return self.daily or (bool(self.records) and all(record.get("over") == "day" for record in self.records))

    def _usual(self, index: int) -> Any:
        """The value where a column has none: that in the element's row, or a flag's default if no cell has it."""
        _, record = self.targets.get(self.labels[index], ("", {}))
        if self.column.name not in record and self.column.type is bool and self.labels[index] in self.targets:
            listed = [cell for cell in self.frame.column(index) if not is_blank(cell)]
            if not any(self.column.is_default(cell) for cell in listed):
                return self.column.default
        value = record.get(self.column.name, IN_SERIES)
        return IN_SERIES if isinstance(value, list) else value

    def fill(self) -> None:
        count, positions = self._positions()
        numbers = self.frame.numbers(self.labels)
        for index, label in self.labels.items():
            name, record = self.targets.get(label, (label, None))
            try:
                if record is None:
                    hint = nearest(as_id(self.frame.header[index]), self.targets)
                    raise CellError(f"has a column in {self.frame.source}, but no row of its own{hint}")
                if self.daily and record.get("over") != "day":
                    raise CellError(f"has a column in {self.frame.source}, but its over is not day")
                record[self.column.name] = self._series(index, record, count, positions, numbers)
            except CellError as error:
                self.filling.problems.append(Problem(self.kind.element(name), self.column.name, str(error)))

    def _positions(self) -> tuple[int, Collection[int]]:
        """The length of its series, and the position of each row in them."""
        settings, rows = self.filling.settings, len(self.frame.rows)
        named = {as_name(cell) for cell in self.times.header}
        by_period = not self.daily and "day" not in named and rows == settings.get("periods", rows)
        if named and self._may_be_daily and not by_period:
            return self._days()
        in_rows = all(record.get(self.column.name, IN_SERIES) is not IN_SERIES for record in self.records)
        if self.is_complete or rows == settings.get("periods", None if in_rows else rows):
            if rows != (periods := settings.get("periods", rows)):
                cause = f"has {rows} rows of values, but the case has {periods} periods; {_FOR_THE_REST}"
                raise InputError([Problem(self.frame.source, self.column.name, cause)])
            read_time_columns(self.filling.clock, self.times)
            return settings.setdefault("periods", rows), range(rows)
        if not named:
            raise InputError([Problem(self.frame.source, "", "has no column that says when each row is")])
        horizon = self.filling.horizon(self.frame.source)
        return horizon.periods, self._distinct(horizon.locate(self.times) if rows else [], "period")

    def _days(self) -> tuple[int, Collection[int]]:
        horizon, clock = self.filling.horizon(self.frame.source), self.filling.clock
        count = int(day_of_period(clock.start, (clock.step_minutes or 60) / 60, horizon.periods)[-1]) + 1
        found: list[int] = []
        if not self.frame.rows:
            return count, found
        cells = time_cells(clock, self.times)[0] or {"day": self.times.column(0)}
        for name, column in sorted(cells.items(), key=lambda item: as_count(item[1][0]) is None):
            with placed(self.times, name):
                if as_count(column[0]) is None:
                    found = either_order(column, partial(_dates, horizon, column), clock.day_first)
                elif len(column) == count:
                    check_counting(column)
                    found = list(range(count))
                else:
                    raise ClockError(
                        0, f"the case has {count} days; give a row for each, or dates for those that differ"
                    )
        return count, self._distinct(found, "day")

    def _distinct(self, positions: list[int], noun: str) -> list[int]:
        rows: dict[int, int] = {}
        for (row, _), position in zip(self.frame.rows, positions, strict=True):
            if rows.setdefault(position, row) != row:
                raise InputError(
                    [Problem(self.frame.place(row), "", f"is for the same {noun} as row {rows[position]}")]
                )
        return positions

    def _series(
        self, index: int, record: Record, count: int, positions: Collection[int], numbers: Numbers
    ) -> list[Any]:
        stated, source = record.get(self.column.name, IN_SERIES), self.frame.source
        if isinstance(stated, list):
            raise CellError(f"its column in {source} is repeated")
        usual, listed, blanks = self._usual(index), {}, {}
        for position, (row, cells) in zip(positions, self.frame.rows, strict=True):
            try:
                if is_blank(cells[index]):
                    blanks[position] = row
                else:
                    listed[position] = self.column.read(cells[index], numbers)
            except CellError as error:
                raise CellError(f"{error} ({self.frame.place(row)})") from None
        if len(listed) == count:
            if stated is not IN_SERIES:
                raise CellError(
                    f"has both a value in its row and a column in {source}; write series in the row, or drop one"
                )
            return [listed[position] for position in range(count)]
        if usual is IN_SERIES:
            gap = next(position for position in range(count) if position not in listed)
            where = self.frame.place(blanks[gap]) if gap in blanks else source
            noun = "period" if count == self.filling.settings["periods"] else "day"
            raise CellError(f"{noun} {gap} has no value ({where}); {_FOR_THE_REST}")
        self.filling.spend(count)
        return [listed.get(position, usual) for position in range(count)]


def _dates(horizon: Horizon, column: list[Cell], day_first: bool) -> list[int]:
    days = {day: position for position, day in enumerate(horizon.calendar.days)}
    moments = [as_moment(cell, day_first, row) for row, cell in enumerate(column)]
    for row, moment in enumerate(moments):
        if moment.date() not in days:
            raise ClockError(row, f"{as_text(column[row])[:40]!r} is not a day of the case; {horizon.calendar.span}")
        if (moment.hour or moment.minute) and moment.time() != horizon.calendar.starts[0].time():
            raise ClockError(row, "a bound over days has one value for each day; write the date alone")
    return [days[moment.date()] for moment in moments]
