"""The columns that say when each row of a time series is: period numbers, times, and dates split over columns."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta
from functools import partial
from itertools import pairwise

from gridclear.errors import InputError, Problem
from gridclear.formats.tables.cells import Cell, CellError, Numbers, as_name, as_text, is_blank
from gridclear.formats.tables.clock import Clock, ClockError, as_moment, is_moment
from gridclear.formats.tables.frame import TITLE_ROWS, Frame, find_header
from gridclear.formats.tables.sheets import Sheet

_PLAIN_NAMES = ("period", "time", "hour", "timestamp", "datetime", "date_time", "date")
_ENDING = re.compile(r"he|end(?:_time)?|(?:hour|interval|period|time|datetime)_end(?:ing)?")
_BEGINNING = re.compile(r"start(?:_time)?|(?:hour|interval|period|time|datetime)_(?:beginning|start(?:ing)?)")
_OTHER_NAME = re.compile(rf"{_ENDING.pattern}|{_BEGINNING.pattern}|interval|snapshot")
_QUALIFIER = re.compile(r"^(?:delivery|operating|trading|trade|settlement|market|local|utc|gmt)_|_(?:local|utc|gmt)$")
_SYNONYMS = {"hr": "hour", "time_stamp": "timestamp", "hourending": "hour_ending", "deliverydate": "date"}
_SPAN = re.compile(r"(\d\d?:\d\d) ?[-–] ?(\d\d?:\d\d)")
_DATE_PARTS = ("year", "month", "day")
_SERIAL_DAYS = (20_000, 80_000)  # 1954 to 2119
_DAY_MINUTES = 1440
_STEPS = (60, 30, 15, 10, 5)


def find_series_header(sheet: Sheet, anchors: Collection[str] = ()) -> Frame:
    """The frame of a time series. A column of times, or the row counter of pandas, needs no name."""
    top = sheet.rows[:TITLE_ROWS]
    names = [*_PLAIN_NAMES, *anchors]
    names += {as_name(cell) for _, row in top for cell in row if _is_time_name(_time_name(cell))}
    for position, ((number, row), (_, below)) in enumerate(pairwise(top)):
        named = any(as_name(cell) in names for cell in row)
        if not named and any(as_name(cell) in names for cell in below):
            continue  # a title
        if header := _with_time_named(row, below, named):
            sheet = replace(sheet, rows=[*sheet.rows[:position], (number, header), *sheet.rows[position + 1 :]])
        if header or named:
            break
    return find_header(sheet, names)


def _with_time_named(header: list[Cell], below: list[Cell], named: bool) -> list[Cell] | None:
    """The header with a name for its first column of times that has none, if there is one."""
    first = next(index for index, cell in enumerate(below) if not is_blank(cell))
    for index, (title, cell) in enumerate(zip(header, below, strict=False)):
        if as_name(title) not in ("", "unnamed_0") or is_blank(cell):
            continue
        if is_moment(cell) or (index == first and _is_serial(as_count(cell))):
            return [*header[:index], "time", *header[index + 1 :]]
        if index == first and not named and as_count(cell) in (0, 1):
            return [*header[:index], "period", *header[index + 1 :]]
    return None


def time_cells(clock: Clock, frame: Frame, ids: Collection[str] = ()) -> tuple[dict[str, list[Cell]], set[str]]:
    """The cells of each time column by its plain name, with split dates joined; and the names of those in UTC."""
    columns = time_columns(frame, ids)
    cells = {name: _span_starts(frame.column(index)) for index, name in columns.items()} if frame.rows else {}
    in_utc = {name for index, name in columns.items() if {"utc", "gmt"} & set(as_name(frame.header[index]).split("_"))}
    if cells.keys() >= set(_DATE_PARTS):
        parts = zip(*(cells.pop(name) for name in _DATE_PARTS), strict=True)
        with placed(frame, "year, month, day"):
            cells["date"] = [_date(position, *map(as_text, written)) for position, written in enumerate(parts)]
    elif "day" in cells:
        cells["date"] = cells.pop("day")
    cells = {name: without_serials(clock, name, column) for name, column in cells.items()}
    if "minute" in cells:
        with placed(frame, "hour, minute"):
            cells["hour"] = _times_of_day(cells["hour"], cells.pop("minute"))
    return cells, in_utc


def read_time_columns(clock: Clock, frame: Frame, ids: Collection[str] = ()) -> list[int]:
    """Check a frame's period and time columns against the calendar, and return the other columns."""
    columns, (cells, in_utc) = time_columns(frame, ids), time_cells(clock, frame, ids)
    if (name := _within_day(cells)) is not None:
        with placed(frame, name):
            if in_utc & {"date", name}:
                raise ClockError(0, "UTC is read only with the date and the time in one column, as 2026-03-01 13:00")
            _follow_days(clock, cells.pop("date"), name, cells.pop(name))
    for name, column in cells.items():
        with placed(frame, name):
            if as_count(column[0]) is None:
                clock.follow(column, is_ending(name), name in in_utc)
            else:
                check_counting(column)
                if is_ending(name) is None:
                    clock.firsts.setdefault(name, set()).add(int(as_count(column[0]) != 0))
    return [index for index, _ in frame.titles() if index not in columns]


def _time_name(cell: Cell) -> str:
    """A header without the words that do not change its meaning: ``Delivery Date`` is ``date``."""
    name = _QUALIFIER.sub("", as_name(cell))
    return _SYNONYMS.get(name, name)


def _is_time_name(name: str) -> bool:
    return name in _PLAIN_NAMES or bool(_OTHER_NAME.fullmatch(name))


def is_ending(name: str) -> bool | None:
    return True if _ENDING.fullmatch(name) else False if _BEGINNING.fullmatch(name) else None


def _span_starts(column: list[Cell]) -> list[Cell]:
    """The start of each span such as 13:00-14:00, if each ends where the next starts. A UTC offset does not."""
    spans = [span for cell in column if (span := _SPAN.fullmatch(as_text(cell)))]
    joined = all(a[2].replace("24:", "00:").zfill(5) == b[1].zfill(5) for a, b in pairwise(spans))
    return [span[1] for span in spans] if len(spans) == len(column) > 1 and joined else column


def time_columns(frame: Frame, ids: Collection[str]) -> dict[int, str]:
    """An element may be named like a time column, but for the first column with a plain name."""
    spelt = {as_name(cell) for _, cell in frame.titles()}
    titles = []
    for index, cell in frame.titles():
        name, is_id = _time_name(cell), as_text(cell) in ids
        if is_id or name in spelt:
            name = as_name(cell)
        spelt.add(name)
        titles.append((index, name, is_id))
    free = {name: index for index, name, is_id in titles if not is_id}
    extra = {name for name in free if _OTHER_NAME.fullmatch(name)}
    if free.keys() >= set(_DATE_PARTS):
        extra.update(_DATE_PARTS)
    elif "day" in free and "date" not in free and frame.rows and is_moment(frame.column(free["day"])[0]):
        extra.add("day")
    if free.keys() >= {"hour", "minute"}:
        extra.add("minute")
    first = next((index for index, name, _ in titles if name in _PLAIN_NAMES or name in extra), None)
    return {
        index: name
        for index, name, is_id in titles
        if (name in _PLAIN_NAMES or name in extra) and (index == first or not is_id)
    }


@contextmanager
def placed(frame: Frame, column: str) -> Iterator[None]:
    try:
        yield
    except ClockError as error:
        raise InputError([Problem(frame.place(frame.rows[error.position][0]), column, str(error))]) from None


def _date(position: int, year: str, month: str, day: str) -> Cell:
    if month.isalpha():
        return f"{day} {month} {year}"
    try:
        if len(year) == 4:
            return date(int(year), int(month), int(day)).isoformat()
    except (ValueError, OverflowError):
        pass
    raise ClockError(position, f"{f'{year}, {month}, {day}'[:40]!r} is not a date such as 2026, 3, 1")


def _is_serial(number: float | None) -> bool:
    return number is not None and _SERIAL_DAYS[0] <= number <= _SERIAL_DAYS[1]


def without_serials(clock: Clock, name: str, column: list[Cell]) -> list[Cell]:
    """Dates that are written as numbers, as a spreadsheet's count of days or as 20260301."""
    if name == "period" or as_count(column[0]) is None:
        return column
    numbers = [as_count(cell) or 0 for cell in column]
    if name == "date" and all(1e7 <= number < 1e8 for number in numbers):
        return [re.sub(r"(....)(..)(..)", r"\1-\2-\3", f"{number:.0f}") for number in numbers]
    if not _is_serial(numbers[0]):
        return column
    moments = [
        datetime(1899, 12, 30) + timedelta(minutes=round(number * _DAY_MINUTES)) if _is_serial(number) else cell
        for number, cell in zip(numbers, column, strict=True)
    ]
    clock.warn(f"The numbers under {name} are read as Excel's date serials: {numbers[0]:.10g} is {moments[0]}.")
    return moments


def _times_of_day(hours: list[Cell], minutes: list[Cell]) -> list[Cell]:
    times: list[Cell] = []
    for position, pair in enumerate(zip(hours, minutes, strict=True)):
        hour, minute = map(as_count, pair)
        if hour not in range(25) or minute not in range(1 if hour == 24 else 60):
            raise ClockError(position, "beside a minute from 0 to 59, an hour is from 0 to 23")
        times.append(f"{hour:.0f}:{minute:02.0f}")
    return times


def _within_day(cells: dict[str, list[Cell]]) -> str | None:
    """The column that places each row within its date, if the dates leave that open."""
    days = [as_text(cell).removesuffix(" 00:00:00") for cell in cells.get("date", [])]
    if not days or as_count(days[0]) is not None or any(":" in day for day in days):
        return None
    others = [name for name in cells if name != "date"]
    for name in others:
        if as_count(cells[name][0]) is None:
            return name
    daily = len(set(days)) == len(days) > 1
    numbered = sorted(others, key=lambda name: name == "period")
    return next((name for name in numbered if not (daily and _is_counting(cells[name]))), None)


def _follow_days(clock: Clock, days: list[Cell], name: str, column: list[Cell]) -> None:
    """Follow dates beside times of day, or beside the numbers of their hours or periods."""
    written = [as_text(day).removesuffix(" 00:00:00") for day in days]
    numbers = [as_count(cell) for cell in column]
    if all(number is None for number in numbers[:2]):
        clock.follow([on_day(day, cell) for day, cell in zip(written, column, strict=True)], is_ending(name))
    elif name == "time" and all(n is not None and 0 <= n <= 1 for n in numbers) and any(n % 1 for n in numbers if n):
        clock.warn("The numbers under time are read as fractions of a day, as Excel holds a time.")
        minutes = (round((number or 0) * _DAY_MINUTES) for number in numbers)
        clock.follow([f"{day} {m // 60}:{m % 60:02}" for day, m in zip(written, minutes, strict=True)])
    else:
        _follow_numbered(clock, written, name, column)


def on_day(day: str, cell: Cell) -> Cell:
    if isinstance(cell, timedelta) or (isinstance(cell, datetime) and cell.year <= 1900):  # 24:00 in a workbook
        elapsed = cell if isinstance(cell, timedelta) else cell - datetime(1899, 12, 31)
        minutes = round(elapsed.total_seconds() / 60)
        return f"{day} {minutes // 60}:{minutes % 60:02}"
    return (
        cell if isinstance(cell, datetime) or len(re.findall(r"[-/]", as_text(cell))) > 1 else f"{day} {as_text(cell)}"
    )


def _follow_numbered(clock: Clock, days: list[str], name: str, column: list[Cell]) -> None:
    numbers = []
    for position, cell in enumerate(column):
        if (number := as_count(cell)) is None or not number.is_integer() or not 0 <= number <= 1e6:
            raise ClockError(position, f"{as_text(cell)[:40]!r} is not the number of an hour or a period")
        numbers.append(int(number))
    first = 0 if name.startswith(("hour_beginning", "hour_start")) else min(*numbers, 1)
    if is_ending(name) is None:
        clock.firsts.setdefault(name, set()).add(first)
    running = len(set(days)) > 1 and all(later == earlier + 1 for earlier, later in pairwise(numbers))
    if running:  # they do not start again each day
        starts = dict(zip(days[::-1], numbers[::-1], strict=True)) | {days[0]: first}
        numbers = [number - starts[day] + first for day, number in zip(days, numbers, strict=True)]
    a_day = max(numbers) - first + 1
    step = clock.step_minutes or 60
    if name.startswith(("hour", "he")):
        step = 60
    elif not clock.step_minutes and len(set(days)) > 1 and _DAY_MINUTES % (usual := _usual_day(days, numbers)) == 0:
        step = _DAY_MINUTES // usual
    elif not clock.step_minutes:
        step = next((minutes for minutes in _STEPS if (a_day - 1) * minutes < _DAY_MINUTES + 60), 1)
    if (a_day - 1) * step >= _DAY_MINUTES + 60:
        raise ClockError(numbers.index(max(numbers)), f"a day has no {max(numbers)} periods of {step:g} minutes")

    def fit(day_first: bool, way: str) -> Clock:
        midnights = (as_moment(day, day_first, row) for row, day in enumerate(days))
        offsets = (timedelta(minutes=(number - first) * step) for number in numbers)
        if way == "elapsed":
            midnights = (midnight.replace(tzinfo=clock.zone).astimezone(UTC) for midnight in midnights)
        starts = [midnight + offset for midnight, offset in zip(midnights, offsets, strict=True)]
        length = timedelta(minutes=step)
        return clock.fit_ends([start + length for start in starts], length) if way == "ends" else clock.fit(starts)

    # On a day that the clocks change, the numbers may follow the clock at their starts or ends, or just count on.
    ways = ("starts", "elapsed", "ends") if clock.zone else ("starts",)
    clock.step_minutes = clock.step_minutes or step
    clock.settle(days[0], lambda day_first: [partial(fit, day_first, way) for way in ways])
    end = (datetime.combine(date.min, time()) + timedelta(minutes=step)).strftime("%H:%M")
    clock.warn(f"On each date, {name} {first} is read as 00:00 to {end}.")


def _usual_day(days: list[str], numbers: list[int]) -> int:
    """How many periods most of the days that run to their end have."""
    lasts = [number for number, (day, after) in zip(numbers, pairwise(days), strict=False) if day != after]
    usual = Counter(lasts).most_common(1)[0][0] + 1 - min(*numbers, 1)
    whole = (_DAY_MINUTES // step for step in _STEPS if abs(usual * step - _DAY_MINUTES) <= 60)
    return next(whole, usual)


def as_count(cell: Cell) -> float | None:
    try:
        return Numbers(list, ";").read(re.sub(r"(?i)^\s*HE\s*", "", cell) if isinstance(cell, str) else cell)
    except CellError:
        return None


def _is_counting(cells: list[Cell]) -> bool:
    first = int(as_count(cells[0]) != 0)
    return all(as_count(cell) == first + position for position, cell in enumerate(cells))


def check_counting(cells: list[Cell]) -> None:
    first = int(as_count(cells[0]) != 0)
    for position, cell in enumerate(cells):
        if as_count(cell) != first + position:
            cause = "periods count up from 0 or 1, one a row, and times are written as 2026-03-01 13:00"
            raise ClockError(position, f"{as_text(cell)[:40]!r} should be {first + position}: {cause}")
