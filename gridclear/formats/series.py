"""Finds the periods that times name, and writes out a series that lists only the periods that differ."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time
from functools import cache, cached_property
from typing import Any, get_args, get_origin
from zoneinfo import ZoneInfo

from gridclear.case import schema
from gridclear.case.build import check_size
from gridclear.case.findings import place, printable, quote, refusal
from gridclear.case.times import period_starts
from gridclear.errors import Problem
from gridclear.formats.decoding import ReadLimits

DEFAULT = "default"
"""The key of the value in the periods that a series does not list."""


class SeriesError(ValueError):
    """The values cannot be matched to the periods. The message says why."""


@dataclass(frozen=True)
class Calendar:
    starts: list[datetime]  # of the periods

    @classmethod
    def of(cls, document: Mapping[str, Any]) -> "Calendar | None":
        """None if the case has no start, or one that the input rules refuse."""
        try:
            start, zone = datetime.fromisoformat(document["start_time"]), document.get("time_zone")
            if zone:
                start = start.astimezone(ZoneInfo(zone)) if start.tzinfo else start.replace(tzinfo=ZoneInfo(zone))
            periods = _periods(document)
            return cls(period_starts(start, document.get("step_minutes", 60) / 60, periods)) if periods else None
        except (KeyError, TypeError, ValueError, OverflowError, OSError):
            return None

    @cached_property
    def _by_time(self) -> dict[Any, list[int]]:
        periods: dict[Any, list[int]] = defaultdict(list)
        for period, start in enumerate(self.starts):
            periods[start.replace(tzinfo=None)].append(period)
            if start.tzinfo:
                periods[start.timestamp()].append(period)
        return dict(periods)

    @cached_property
    def days(self) -> list[date]:
        return list(dict.fromkeys(start.date() for start in self.starts))

    def period(self, moment: datetime) -> int:
        """The period that begins at this time. A time with no offset is in the case's own zone."""
        if moment.tzinfo and not self.starts[0].tzinfo:
            raise SeriesError(f"{moment} has an offset from UTC, but the case has no `time_zone`")
        found = self._by_time.get(moment.timestamp() if moment.tzinfo else moment, [])
        if not found:
            raise SeriesError(f"no period begins at {moment}; {self.span}")
        if len(found) > 1:
            raise SeriesError(f"the clocks repeat {moment}; add its offset, as in {self.starts[found[0]]}")
        return found[0]

    @property
    def span(self) -> str:
        return (
            f"the first of the {len(self.starts)} periods begins at {self.starts[0]} and the last at {self.starts[-1]}"
        )

    def order(self, times: Sequence[datetime], by_day: bool = False) -> list[int]:
        """For each period, or with `by_day` maybe for each day, the position of its time. Each time must have one."""
        if by_day and sorted(days := [moment.date() for moment in times]) == self.days:
            return [days.index(day) for day in self.days]
        if list(times) == [start.replace(tzinfo=None) for start in self.starts]:
            return list(range(len(times)))
        positions: dict[int, int] = {}
        for position, moment in enumerate(times):
            if positions.setdefault(self.period(moment), position) != position:
                raise SeriesError(f"has two values for {moment}")
        if missing := [start for period, start in enumerate(self.starts) if period not in positions]:
            raise SeriesError(f"has no value for {missing[0]}; {self.span}")
        return [positions[period] for period in range(len(self.starts))]


def as_time(label: Any) -> datetime | None:
    if isinstance(label, datetime):  # a pandas Timestamp becomes a plain one
        return datetime.combine(label.date(), label.timetz())
    if isinstance(label, date):
        return datetime.combine(label, time())
    with suppress(TypeError, ValueError):
        return datetime.fromisoformat(label)
    return None


def is_native(document: Mapping[str, Any]) -> bool:
    return "format" in document or "buses" in document or "periods" in document


def expanded(document: dict[str, Any], limits: ReadLimits) -> dict[str, Any]:
    """A native document with each ``{"default": 400, "7": 0}`` as a list. It is changed in place."""
    sparse = list(_sparse(document))
    if not sparse or not (periods := _periods(document)):
        return document
    check_size(document | {"periods": periods}, limits.max_element_periods)
    calendar, problems = Calendar.of(document), []
    for element, path, record, field in sparse:
        try:
            if record.get("over") in ("day", "horizon"):
                raise SeriesError("a bound over days is a number, or a list with a value for each day")
            record[field] = _in_full(record[field], periods, calendar)
        except SeriesError as error:
            problems.append(Problem(element, printable(path + field), str(error)))
    if problems:
        raise refusal(problems)
    return document


def _periods(document: Mapping[str, Any]) -> int | None:
    periods = document.get("periods")
    whole = isinstance(periods, int | float) and 1 <= periods <= schema.MAX_PERIODS and periods == int(periods)
    return int(document["periods"]) if whole else None


def _in_full(stated: dict[Any, Any], periods: int, calendar: Calendar | None) -> list[Any]:
    if DEFAULT not in stated:
        raise SeriesError(f'a series that lists some periods needs "{DEFAULT}", the value in the others')
    listed: dict[int, Any] = {}
    for key, value in stated.items():
        if key == DEFAULT:
            continue
        if type(key) is int or (isinstance(key, str) and key.isdecimal() and len(key) < 8):
            if not 0 <= (period := int(key)) < periods:
                raise SeriesError(f"lists period {period}, but periods count from 0 to {periods - 1}")
        elif (moment := as_time(key)) is None:
            raise SeriesError(f'{quote(key)} is not the number of a period, a time or "{DEFAULT}"')
        elif calendar is None:
            raise SeriesError(f"lists the time {moment}, but the case has no valid `start_time`")
        else:
            period = calendar.period(moment)
        if period in listed:
            raise SeriesError(f"lists period {period} twice")
        listed[period] = value
    return [listed.get(period, stated[DEFAULT]) for period in range(periods)]


def _sparse(document: dict[str, Any]) -> Iterator[tuple[str, str, dict[str, Any], str]]:
    """Each series that is an object: its element, the path to its record, that record, and its field."""
    yield from (("", "", document, field) for field in _objects(document, _series_fields(schema.CaseDocument)))
    for table, model in schema.TABLES.items():
        fields, parts = _series_fields(model), [part for part in schema.PARTS if part in model.model_fields]
        for name, element in _records(document.get(table) if fields else None):
            for field in _objects(element, fields):
                yield place(table, name), "", element, field
            for part in parts:
                for key, record in _records(element.get(part)):
                    for field in _objects(record, _series_fields(schema.PARTS[part])):
                        path = f"{part}[{key}]." if isinstance(key, int) else f"{part}.{key}."
                        yield place(table, name), path, record, field


def _objects(record: dict[str, Any], fields: frozenset[str]) -> list[str]:
    return [field for field, value in record.items() if type(value) is dict and field in fields]


def _records(group: Any) -> Iterator[tuple[Any, dict[str, Any]]]:
    pairs = group.items() if isinstance(group, dict) else enumerate(group) if isinstance(group, list) else ()
    return ((key, record) for key, record in pairs if isinstance(record, dict))


@cache
def _series_fields(model: type[schema.Element]) -> frozenset[str]:
    def holds(hint: Any, kinds: tuple[type, ...]) -> bool:
        return hint in kinds or get_origin(hint) in kinds or any(holds(part, kinds) for part in get_args(hint))

    hints = {name: field.annotation for name, field in model.model_fields.items()}
    return frozenset(name for name, hint in hints.items() if holds(hint, (list,)) and holds(hint, (float, bool)))
