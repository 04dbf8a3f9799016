"""Written times, and the calendar that they state."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta
from itertools import pairwise, permutations
from typing import TypeVar
from zoneinfo import ZoneInfo

from gridclear.errors import InputError, Problem
from gridclear.formats.tables.cells import Cell, as_text

Read = TypeVar("Read")

_NO_DATE = date(1, 1, 1)
_WORKBOOK_DAY_1 = datetime(1900, 1, 1)
_END_OF_DAY = re.compile(r"(?<![\d:+-])24:00")
_TIME_OF_DAY = re.compile(r"(\d{1,2}):(\d\d)(?::(\d\d))?\s*([ap]m)?", re.IGNORECASE)
_WRITTEN_DATE = re.compile(r"(\d{1,4})([./-])(\d{1,2})\2(\d{1,4})[ ,T]*(.*)")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAMED_MONTH = [
    re.compile(rf"{first}[ .-]+{second}[ ,.-]+(?P<year>\d{{4}})[ ,]*(?P<rest>.*)")
    for first, second in permutations([r"(?P<day>\d\d?)", r"(?P<month>[A-Za-z]{3,9})"])
]


class ClockError(ValueError):
    """The times are no calendar. `position` is the first period at fault."""

    def __init__(self, position: int, cause: str) -> None:
        self.position = position
        super().__init__(cause)


@dataclass
class Clock:
    """A case's calendar. What is not known yet is taken from the first times that state it."""

    start: datetime | None = None
    step_minutes: float | None = None
    zone: ZoneInfo | None = None
    warnings: list[str] = field(default_factory=list, compare=False)
    # How the tables so far are written, for those that are too short to show it.
    day_first: bool | None = field(default=None, compare=False)
    has_ends: bool = field(default=False, compare=False)  # times with a plain name were read as ends
    first_time: time | None = field(default=None, compare=False)  # of the first period, where no table has dates
    firsts: dict[str, set[int]] = field(default_factory=dict, compare=False)  # by column: what it counts from

    @classmethod
    def of(cls, settings: dict) -> "Clock":
        """The calendar in a case's `start_time`, `step_minutes` and `time_zone`."""
        start, zone = settings.get("start_time"), settings.get("time_zone")
        try:
            clock = cls(None, settings.get("step_minutes"), ZoneInfo(zone) if zone else None)
        except (KeyError, ValueError, OSError):
            raise InputError([Problem("", "time_zone", f"{zone!r} is not an IANA name like Europe/Paris")]) from None
        try:
            if start:
                clock.follow([start])
            if start and clock.start is None:
                raise ClockError(0, f"{start!r} has no date")
        except ClockError as error:
            raise InputError([Problem("", "start_time", str(error))]) from None
        return clock

    def settings(self) -> dict:
        values = {
            "start_time": self.start and self.start.isoformat(),
            "step_minutes": self.step_minutes,
            "time_zone": self.zone and self.zone.key,
        }
        return {name: value for name, value in values.items() if value}

    def times(self, periods: int) -> list[datetime]:
        """The start of each period. Steps are in elapsed time, so a day may have 23 or 25 hours."""
        if self.start is None:
            return []
        steps = [timedelta(minutes=period * (self.step_minutes or 60)) for period in range(periods)]
        if self.start.tzinfo is None:
            return [self.start + step for step in steps]
        return [(self.start.astimezone(UTC) + step).astimezone(self.start.tzinfo) for step in steps]

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def follow(self, cells: Sequence[Cell], ending: bool | None = None, utc: bool = False) -> None:
        """Take the calendar from these times, or check them against it.

        Where `ending` does not say, they are the starts of periods, unless they run from one step after midnight
        to 24:00. With `utc`, a date and time that has no offset is in UTC.
        """
        shifted = doubtful = False
        first_time = self.first_time

        def fits(day_first: bool) -> list[Callable[[], Clock]]:
            nonlocal shifted, doubtful, first_time
            moments = [as_moment(cell, day_first, row) for row, cell in enumerate(cells)]
            wrapped = [row for row in range(1, len(moments)) if _ends_its_date(moments[row - 1], moments[row])]
            for row in wrapped:
                moments[row] += timedelta(days=1)
            if utc and moments[0].date() != _NO_DATE:
                moments = [moment.replace(tzinfo=moment.tzinfo or UTC) for moment in moments]
            marked = bool(wrapped) or any(map(_is_end_of_day, cells))
            step = timedelta(minutes=self._step(moments) or 60)
            after_midnight = moments[0] - _midnight(moments[0]) == step
            stated = self.start is not None and _agrees(moments[0], self.start, moments[0].date() == _NO_DATE)
            shifted = marked and after_midnight and not stated if ending is None else ending
            whole_days = after_midnight and moments[-1] == _midnight(moments[-1])
            doubtful = ending is None and self.start is None and len(moments) > 1 and (whole_days or marked)
            if is_undated(moments[0]) and self.start is None:
                first_time = (moments[0] + timedelta(days=1) - step * shifted).time() if step.days < 1 else None
                if self.first_time not in (None, first_time):
                    raise ClockError(0, f"the first period begins at {first_time}, but at {self.first_time} elsewhere")
            if not shifted:
                return [lambda: self.fit(moments)]
            if moments[0].date() == _NO_DATE:
                return [lambda: self.fit_ends(moments, step)]
            # Where the clocks change, an end is written as the start's clock shows it, or as the next one's does.
            return [lambda: self.fit([moment - step for moment in moments]), lambda: self.fit_ends(moments, step)]

        self.settle(cells[0], fits)
        self.first_time = first_time
        self.has_ends |= shifted and ending is None
        if shifted:
            self.warn(f"The times are read as the ends of periods, so the first period ends at {as_text(cells[0])}.")
        elif doubtful:
            self.warn(
                f"The times are read as the starts of periods, so the first period starts at {as_text(cells[0])}. "
                "If they are the ends, name their column hour_ending or interval_ending."
            )

    def settle(self, first: Cell, fits: Callable[[bool], list[Callable[[], "Clock"]]]) -> None:
        """Take the first of the `fits` that holds, with the day first or the month first, which is never guessed."""
        found, faults = [], []
        for day_first in (True, False):
            try:
                found.append(_first_that_holds(fits(day_first)))
                order = day_first
            except ClockError as error:
                faults.append(error)
            except OverflowError:
                faults.append(ClockError(0, "with this start and step, the periods run off the calendar"))
        if not found:
            raise max(faults, key=lambda error: error.position)
        if found[0] != found[-1]:
            raise ClockError(0, f"{as_text(first)!r} may be day/month or month/day; write dates as 2026-03-01")
        self.start, self.step_minutes = found[0].start, found[0].step_minutes
        self.day_first = order if len(found) == 1 else self.day_first

    def _step(self, moments: list[datetime]) -> float | None:
        """The stated step, or else the usual one. Where the clocks change, one way to measure it gives too much."""
        if self.step_minutes:
            return self.step_minutes
        readings = [moments]
        if len({moment.tzinfo is None for moment in moments}) > 1:
            return None
        if self.zone and moments[0].date() != _NO_DATE:
            readings.append([self._placed(moment).astimezone(UTC) for moment in moments])
        steps = []
        for times in readings:
            gaps = Counter(gap for earlier, later in pairwise(times) if (gap := (later - earlier).total_seconds()) > 0)
            steps += [min(gaps, key=lambda gap: (-gaps[gap], gap)) / 60] if gaps else []
        return min(steps, default=None)

    def fit_ends(self, ends: list[datetime], step: timedelta) -> "Clock":
        """The calendar in which these are the ends of the periods."""
        undated = ends[0].date() == _NO_DATE
        first_end = Clock(self.start, step / timedelta(minutes=1), self.zone).times(2)[1] if self.start else None
        fitted = Clock(first_end, self.step_minutes, self.zone).fit(ends)
        start = fitted.start
        if start is None or undated or self.start:
            return Clock(self.start, fitted.step_minutes, self.zone)
        start = (start.astimezone(UTC) - step).astimezone(start.tzinfo) if start.tzinfo else start - step
        return Clock(start, fitted.step_minutes, self.zone)

    def fit(self, moments: list[datetime]) -> "Clock":
        """The calendar in which these are the starts of the periods."""
        for position, moment in enumerate(moments):
            if (moment.tzinfo is None) != (moments[0].tzinfo is None):
                raise ClockError(position, "some times have a UTC offset and some have none")
        undated = moments[0].date() == _NO_DATE
        step = self._step(moments)
        fitted = Clock(self.start or (moments[0] if undated else self._placed(moments[0])), step, self.zone)
        for position, (moment, due) in enumerate(zip(moments, fitted.times(len(moments)), strict=True)):
            if not _agrees(moment, due, undated):
                shown = [str(value.time() if undated else value) for value in (moment, due)]
                cause = f"{shown[0]} should be {shown[1]}, in steps of {step or 60:g} minutes from the start"
                hint = ". If the clocks change here, write the times with UTC offsets, or state the time zone"
                raise ClockError(position, cause + ("" if due.tzinfo else hint))
        return Clock(self.start, step, self.zone) if undated else fitted

    def _placed(self, moment: datetime) -> datetime:
        if self.zone is None:
            return moment
        return moment.astimezone(self.zone) if moment.tzinfo else moment.replace(tzinfo=self.zone)


def either_order(cells: Sequence[Cell], read: Callable[[bool], list[Read]], day_first: bool | None) -> list[Read]:
    """What the cells give with the day first or the month first. If both hold, only `day_first` can settle it."""
    found, faults = {}, []
    for order in (True, False):
        try:
            found[order] = read(order)
        except ClockError as error:
            faults.append(error)
    if not found:
        raise max(faults, key=lambda error: error.position)
    if len(found) == 1 or found[True] == found[False]:
        return next(iter(found.values()))
    if day_first is None:
        row = next(row for row, (a, b) in enumerate(zip(*found.values(), strict=True)) if a != b)
        raise ClockError(row, f"{as_text(cells[row])!r} may be day/month or month/day; write dates as 2026-03-01")
    return found[day_first]


def is_undated(moment: datetime) -> bool:
    return moment.year == _NO_DATE.year


def _first_that_holds(fits: list[Callable[[], Clock]]) -> Clock:
    faults = []
    for fit in fits:
        try:
            return fit()
        except ClockError as error:
            faults.append(error)
    raise max(faults, key=lambda error: error.position)


def _agrees(moment: datetime, due: datetime, undated: bool) -> bool:
    if moment.tzinfo and due.tzinfo:
        return abs(moment.timestamp() - due.timestamp()) < 1
    seconds = (moment.replace(tzinfo=None) - due.replace(tzinfo=None)).total_seconds()
    return abs((seconds + 1) % 86_400 - 1 if undated else seconds) < 1


def _midnight(moment: datetime) -> datetime:
    return moment.replace(hour=0, minute=0, second=0)


def _ends_its_date(before: datetime, moment: datetime) -> bool:
    """Whether this is 24:00 written as 00:00 of the same date, as a spreadsheet shows it."""
    return moment.date() == before.date() != _NO_DATE and moment.time() == time() and before.hour == 23


def _is_end_of_day(cell: Cell) -> bool:
    """Whether this is 24:00, as text or as a workbook holds it."""
    return cell in (timedelta(days=1), _WORKBOOK_DAY_1) or (isinstance(cell, str) and bool(_END_OF_DAY.search(cell)))


def is_moment(cell: Cell) -> bool:
    if not re.search(r"\d.*[-/:. ].*\d", as_text(cell)) or re.fullmatch(r"[\d ]*[.,]?\d*", as_text(cell)):
        return False
    for day_first in (True, False):
        with suppress(ClockError):
            return bool(as_moment(cell, day_first, 0))
    return False


def as_moment(cell: Cell, day_first: bool, position: int) -> datetime:
    if cell == _WORKBOOK_DAY_1:
        cell = timedelta(days=1)
    if isinstance(cell, datetime):  # a workbook holds fractions of a day, which miss the second slightly
        return (cell + timedelta(seconds=0.5)).replace(microsecond=0)
    if isinstance(cell, timedelta):
        return datetime.combine(_NO_DATE, time()) + abs(cell)
    text = as_text(cell)
    try:
        return _written_moment(text, day_first)
    except (ValueError, OverflowError):
        raise ClockError(position, f"{text[:40]!r} is not a time such as 2026-03-01 13:00") from None


def _with_numbered_month(text: str) -> str:
    for pattern in _NAMED_MONTH:
        if (named := pattern.fullmatch(text)) and (month := named["month"].casefold()[:3]) in _MONTHS:
            return f"{named['year']}-{_MONTHS.index(month) + 1:02}-{int(named['day']):02} {named['rest']}"
    return text


def _written_moment(text: str, day_first: bool) -> datetime:
    text = _with_numbered_month(text)
    day, rest = _NO_DATE, text
    if written := _WRITTEN_DATE.fullmatch(text):
        first, mark, second, last, rest = written.groups()
        if len(first) == 4:
            day = date(int(first), int(second), int(last))
        elif len(last) == 4:
            day_of_month, month = (first, second) if day_first or mark == "." else (second, first)
            day = date(int(last), int(month), int(day_of_month))
        else:
            raise ValueError(text)
    clock = _TIME_OF_DAY.fullmatch(rest or "0:00")
    if not text or clock is None:
        moment = datetime.fromisoformat(_END_OF_DAY.sub("00:00", re.sub(r"\s*UTC$", "Z", text)))
        return moment + timedelta(days=_is_end_of_day(text))
    hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
    return datetime.combine(day, time(0, int(clock[2]), int(clock[3] or 0))) + timedelta(hours=hour)
