"""The period and time columns of a time series, and the calendar that they state."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from itertools import pairwise, permutations
from zoneinfo import ZoneInfo

from gridclear.errors import InputError, Problem
from gridclear.formats.tables.cells import Cell, CellError, Numbers, as_name, as_text
from gridclear.formats.tables.frame import Frame

CLOCK_NAMES = ("period", "time", "hour", "timestamp", "datetime", "date_time", "date")
_NO_DATE = date(1, 1, 1)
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

    def read_columns(self, frame: Frame, ids: Collection[str] = ()) -> list[int]:
        """Check a frame's period and time columns against the calendar, and return the other columns."""
        titles = list(frame.titles())
        named = [(index, cell) for index, cell in titles if as_name(cell) in CLOCK_NAMES]
        columns = {index: as_name(cell) for index, cell in named if index == named[0][0] or as_text(cell) not in ids}
        cells = {name: frame.column(index) for index, name in columns.items()}
        if "date" in cells and "time" in cells:
            days = (as_text(day).removesuffix(" 00:00:00") for day in cells.pop("date"))
            cells["time"] = [f"{day} {as_text(hour)}" for day, hour in zip(days, cells["time"], strict=True)]
        for name, column in cells.items():
            try:
                if column and _count(column[0]) is not None:
                    _check_counting(column)
                elif column:
                    self.follow(column)
            except ClockError as error:
                raise InputError([Problem(frame.place(frame.rows[error.position][0]), name, str(error))]) from None
        return [index for index, _ in titles if index not in columns]

    def follow(self, cells: Sequence[Cell]) -> None:
        """Take the calendar from these times, or check them against it. Day and month are never guessed."""
        fits, faults = [], []
        for day_first in (True, False):
            try:
                fits.append(self._fit([_moment(cell, day_first, row) for row, cell in enumerate(cells)]))
            except ClockError as error:
                faults.append(error)
            except OverflowError:
                faults.append(ClockError(0, "with this start and step, the periods run off the calendar"))
        if not fits:
            raise max(faults, key=lambda error: error.position)
        if fits[0] != fits[-1]:
            raise ClockError(0, f"{as_text(cells[0])!r} may be day/month or month/day; write dates as 2026-03-01")
        self.start, self.step_minutes = fits[0].start, fits[0].step_minutes

    def _fit(self, moments: list[datetime]) -> "Clock":
        for position, moment in enumerate(moments):
            if (moment.tzinfo is None) != (moments[0].tzinfo is None):
                raise ClockError(position, "some times have a UTC offset and some have none")
        undated = moments[0].date() == _NO_DATE
        gaps = [(later - earlier).total_seconds() for earlier, later in pairwise(moments)]
        usual = Counter(gap for gap in gaps if gap > 0).most_common(1)
        step = self.step_minutes or (usual[0][0] / 60 if usual else None)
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


def _agrees(moment: datetime, due: datetime, undated: bool) -> bool:
    if moment.tzinfo and due.tzinfo:
        return abs(moment.timestamp() - due.timestamp()) < 1
    seconds = (moment.replace(tzinfo=None) - due.replace(tzinfo=None)).total_seconds()
    return abs((seconds + 1) % 86_400 - 1 if undated else seconds) < 1


def _count(cell: Cell) -> float | None:
    try:
        return Numbers(list, ";").read(cell)
    except CellError:
        return None


def _check_counting(cells: list[Cell]) -> None:
    first = int(_count(cells[0]) != 0)
    for position, cell in enumerate(cells):
        if _count(cell) != first + position:
            cause = "periods count up from 0 or 1, one a row, and times are written as 2026-03-01 13:00"
            raise ClockError(position, f"{as_text(cell)[:40]!r} should be {first + position}: {cause}")


def _moment(cell: Cell, day_first: bool, position: int) -> datetime:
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
        return datetime.fromisoformat(re.sub(r"\s*UTC$", "Z", text))
    hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
    return datetime.combine(day, time(0, int(clock[2]), int(clock[3] or 0))) + timedelta(hours=hour)
