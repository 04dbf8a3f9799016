"""Respells the times of outages, and of the initial state, from what a spreadsheet holds to ISO 8601."""

import re
from datetime import date, datetime, time, timedelta

from gridclear.case.findings import some
from gridclear.case.schema import MAX_PERIODS
from gridclear.errors import InputError, Problem
from gridclear.formats.tables.cells import Cell
from gridclear.formats.tables.clock import Clock, ClockError, as_moment, either_order, is_moment, is_undated
from gridclear.formats.tables.filling import Record
from gridclear.formats.tables.some_periods import is_whole_day
from gridclear.formats.tables.time_columns import without_serials

_WORKBOOK_MIDNIGHT = re.compile(r"1 day, 0:00:00|1900-01-01 00:00:00")  # how 24:00 is held


def is_iso(text: str) -> bool:
    try:
        datetime.fromisoformat(text)
    except ValueError:
        return False
    return True


def respell_times(clock: Clock, settings: Record, outages: dict[str, Record]) -> None:
    """Text that is no time is left for the input rules to report."""
    fields = [("", settings, "initial_state_time")]
    fields += [(f"outages.{name}", outage, field) for name, outage in outages.items() for field in ("start", "end")]
    stated = [(*entry, _cell(clock, entry[2], entry[1][entry[2]])) for entry in fields if entry[2] in entry[1]]
    written = [entry for entry in stated if isinstance(entry[3], datetime) or is_moment(entry[3])]
    cells = [entry[3] for entry in written]
    ends = [(element, record, cell) for element, record, field, cell in written if field == "end"]
    dated = [element.removeprefix("outages.") for element, record, cell in ends if _by_dates(record, cell)]
    try:
        moments = either_order(
            cells, lambda first: [as_moment(cell, first, row) for row, cell in enumerate(cells)], clock.day_first
        )
        for row, ((_, record, field, cell), moment) in enumerate(zip(written, moments, strict=True)):
            if is_undated(moment):
                since = (moment - datetime.min) or timedelta(days=field == "end")
                moment = datetime.combine(_only_day(clock, settings, row), time()) + since
            elif isinstance(cell, str) and is_iso(cell) and not re.search(r":\d\d\.\d", cell):
                continue
            record[field] = moment.isoformat()
    except ClockError as error:
        element, _, field, _ = written[error.position]
        raise InputError([Problem(element, field, str(error))]) from None
    if dated:
        clock.warn(f"An outage that ends on a date is over when that date begins, at 00:00: {some(dated)}.")
    numbered = [name for name, outage in outages.items() if outage.keys() & {"first_period", "last_period"}]
    if numbered and any(1 in firsts for firsts in clock.firsts.values()):
        clock.warn(f"The series count their periods from 1, but those of outages count from 0: {some(numbered)}.")


def _cell(clock: Clock, field: str, text: str) -> Cell:
    if _WORKBOOK_MIDNIGHT.fullmatch(text):
        return "24:00"
    if re.fullmatch(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d\.\d+", text) and is_iso(text):  # a fraction of a day, slightly off
        return datetime.fromisoformat(text)
    return without_serials(clock, field, [text])[0]


def _by_dates(outage: Record, end: Cell) -> bool:
    """A workbook holds a date as its midnight, so there the start has to be a date too."""
    return is_whole_day(end) and (":" not in str(end) or is_whole_day(outage.get("start", "")))


def _only_day(clock: Clock, settings: Record, row: int) -> date:
    periods, start = settings.get("periods", 1), clock.start
    hours = periods * (clock.step_minutes or 60) / 60
    if start is None or periods > MAX_PERIODS or not 0 < hours <= 25 or clock.times(periods)[-1].date() != start.date():
        raise ClockError(row, "a time of day alone needs a case that lies within one date; write 2026-03-01 13:00")
    return start.date()
