"""Finds the periods of a table that lists only some of them, by the calendar that the other tables state."""

from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta
from functools import cached_property

from gridclear.formats.series import Calendar, SeriesError
from gridclear.formats.tables.cells import Cell, as_text
from gridclear.formats.tables.clock import Clock, ClockError, as_moment, either_order, is_undated
from gridclear.formats.tables.frame import Frame
from gridclear.formats.tables.time_columns import as_count, is_ending, on_day, placed, time_cells

_SAY_WHICH = "name the column hour_beginning (from 0) or hour_ending (from 1)"


@dataclass
class Horizon:
    clock: Clock
    periods: int

    @cached_property
    def calendar(self) -> Calendar:
        if self.clock.start is None:
            raise ClockError(0, "the case has no start time; state start_time in the table case, or number the periods")
        try:
            return Calendar(self.clock.times(self.periods))
        except OverflowError:
            raise ClockError(0, "with this start and step, the periods run off the calendar") from None

    @property
    def step(self) -> timedelta:
        return timedelta(minutes=self.clock.step_minutes or 60)

    def locate(self, times: Frame) -> list[int]:
        """The period of each row of a frame of time columns. Columns that say it twice must agree."""
        cells, in_utc = time_cells(self.clock, times)
        found: list[int] = []
        days = [as_text(cell).removesuffix(" 00:00:00") for cell in cells.get("date", [])]
        if days and len(cells) > 1 and not any(":" in day for day in days):
            del cells["date"]
            name = min(cells, key=lambda name: (as_count(cells[name][0]) is not None, name == "period"))
            with placed(times, name):
                found = self._on_days(times.source, days, name, cells.pop(name), bool(in_utc & {"date", name}))
        for name, column in sorted(cells.items(), key=lambda item: as_count(item[1][0]) is not None):
            with placed(times, name):
                if as_count(column[0]) is None:
                    periods = self._by_time(name, column, name in in_utc)
                elif found and name != "period":
                    continue
                else:
                    periods = self._by_number(times.source, name, column, found)
                for row, (period, other) in enumerate(zip(periods, found, strict=False)):
                    if period != other:
                        raise ClockError(row, f"is period {period}, counted from 0, but another column says {other}")
                found = periods
        return found

    def _by_number(self, source: str, name: str, column: list[Cell], known: list[int]) -> list[int]:
        numbers = _whole(column)
        if name.startswith(("hour", "he")) and name not in self.clock.firsts and not self._counts_hours():
            raise ClockError(0, "the periods are not the hours from midnight; write times such as 2026-03-01 13:00")
        first = min(max(numbers[0] - known[0], 0), 1) if known else self._first(source, name, numbers, dated=False)
        for row, number in enumerate(numbers):
            if not 0 <= number - first < self.periods:
                raise ClockError(row, f"is {number}, but the periods count from {first} to {self.periods - 1 + first}")
        return [number - first for number in numbers]

    def _counts_hours(self) -> bool:
        start = self.clock.start
        return self.step == timedelta(hours=1) and (not start or (not (start.hour or start.minute) and self._steady()))

    def _steady(self) -> bool:
        return len({start.utcoffset() for start in self.calendar.starts}) == 1

    def _first(self, source: str, name: str, numbers: list[int], dated: bool) -> int:
        """The number of the first period: as the column's name says, or as the complete tables count."""
        if (ending := is_ending(name)) is not None:
            return int(ending)
        firsts = {0} if 0 in numbers else self.clock.firsts.get(name) or set().union(*self.clock.firsts.values())
        if len(firsts) > 1 or (not firsts and (dated or name != "period")):
            raise ClockError(0, f"nothing says whether these count from 0 or from 1; write times, or {_SAY_WHICH}")
        if firsts != {0}:
            why = "as in the tables that list them all" if firsts else "so period 1 is the second"
            self.clock.warn(f"{source} lists only some periods. They count from {max(firsts, default=0)}, {why}.")
        return max(firsts, default=0)

    def _on_days(self, source: str, days: list[str], name: str, column: list[Cell], utc: bool) -> list[int]:
        if as_count(column[0]) is None:
            return self._by_time(name, [on_day(day, cell) for day, cell in zip(days, column, strict=True)], utc)
        if utc or not self._steady():
            raise ClockError(0, "in UTC, or where the clocks change, write times such as 2026-03-01 13:00")
        numbers = _whole(column)
        first = self._first(source, name, numbers, dated=True)
        step = timedelta(hours=1) if name.startswith(("hour", "he")) else self.step
        if step != self.step:
            raise ClockError(0, "a period of the case is not an hour; write times such as 2026-03-01 13:00")
        if (max(numbers) - first + 1) * step > timedelta(days=1):
            raise ClockError(numbers.index(max(numbers)), f"a day has no {name} {max(numbers)}")
        return either_order(
            days,
            lambda day_first: [
                self._period(row, as_moment(day, day_first, row) + (number - first) * step)
                for row, (day, number) in enumerate(zip(days, numbers, strict=True))
            ],
            self.clock.day_first,
        )

    def _by_time(self, name: str, column: list[Cell], utc: bool) -> list[int]:
        if (ending := is_ending(name)) is None and self.clock.has_ends:
            raise ClockError(0, "another table's times are the ends of periods; name this column start or end")
        if name == "date" and self.step < timedelta(days=1) and all(map(is_whole_day, column)):
            raise ClockError(0, "a date is not a period; add the time of day, with a row for each period")

        def period(row: int, moment: datetime) -> int:
            if is_undated(moment):
                return self._at_time_of_day(row, moment, bool(ending), utc)
            moment = moment.replace(tzinfo=moment.tzinfo or (UTC if utc else None))
            if self.calendar.starts[0].tzinfo is None and utc:
                raise ClockError(row, "is in UTC, but the case has no time_zone")
            return self._ending(row, moment) if ending else self._period(row, moment)

        return either_order(
            column,
            lambda day_first: [period(row, as_moment(cell, day_first, row)) for row, cell in enumerate(column)],
            self.clock.day_first,
        )

    def _at_time_of_day(self, row: int, moment: datetime, ending: bool, utc: bool) -> int:
        clock = self.clock
        if clock.start is None and clock.first_time is not None:
            clock = replace(clock, start=datetime.combine(date(2000, 1, 1), clock.first_time), zone=None)
        starts = (self if clock is self.clock else Horizon(clock, self.periods)).calendar.starts
        found = [period for period, start in enumerate(starts) if (start + self.step * ending).time() == moment.time()]
        if len(found) != 1 or utc:
            raise ClockError(row, f"{moment:%H:%M} is not exactly one period of the case; write the date too")
        return found[0]

    def _ending(self, row: int, moment: datetime) -> int:
        if not moment.tzinfo and not self._steady():
            raise ClockError(row, "the clocks change in this case; write the starts of periods, or UTC offsets")
        return self._period(row, moment - self.step)

    def _period(self, row: int, moment: datetime) -> int:
        try:
            return self.calendar.period(moment)
        except SeriesError as error:
            raise ClockError(row, str(error)) from None


def is_whole_day(cell: Cell) -> bool:
    return ":" not in as_text(cell).removesuffix(" 00:00:00")


def _whole(column: list[Cell]) -> list[int]:
    numbers = [as_count(cell) for cell in column]
    for row, number in enumerate(numbers):
        if number is None or not number.is_integer() or not 0 <= number <= 1e6:
            raise ClockError(row, f"{as_text(column[row])[:40]!r} is not the number of an hour or a period")
    return [int(number or 0) for number in numbers]
