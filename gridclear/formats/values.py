"""Turns a dictionary made in Python into plain JSON values: arrays, pandas objects, times and NumPy scalars."""

import math
import sys
from collections.abc import Mapping
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from gridclear.case import schema
from gridclear.case.findings import printable, quote, refusal
from gridclear.errors import Problem, TooLargeError
from gridclear.formats.decoding import ReadLimits
from gridclear.formats.series import Calendar, SeriesError, as_time, expanded, is_native

_PLAIN = {str, int, float, bool, type(None)}
_WEIGHTS = {("hubs", "buses"), ("interfaces", "lines"), ("constraints", "terms")}

Path = tuple[Any, ...]


def plain(document: Any, limits: ReadLimits | None = None) -> Any:
    """The same case as JSON would hold it, with every series in full. The argument is left unchanged.

    A missing value becomes NaN, which the input rules refuse, and never null, which would mean no limit.
    """
    if not isinstance(document, Mapping):
        return document
    limits = limits or ReadLimits()
    walk = _Walk(is_native(document), limits.max_depth)
    converted = walk.value(document, ())
    if walk.native:
        if zone := _zone_of(document.get("start_time")):
            _default(converted, "time_zone", zone)
        walk.place_by_time(converted)
    if walk.problems:
        raise refusal(walk.problems)
    return expanded(converted, limits) if walk.native else converted


class _Walk:
    def __init__(self, native: bool, max_depth: int) -> None:
        self.native, self.max_depth = native, max_depth
        self.pandas: Any = sys.modules.get("pandas")  # without it, no value is one of its objects
        self.problems: list[Problem] = []
        self.timed: list[tuple[Path, list[datetime], list[Any]]] = []
        self.last_index: tuple[Any, list[datetime]] | None = None

    def value(self, value: Any, path: Path) -> Any:
        if type(value) in _PLAIN:
            return value
        if len(path) > self.max_depth:
            raise TooLargeError([Problem("", "", f"the case is nested more deeply than {self.max_depth} levels")])
        if isinstance(value, dict | Mapping):
            return {
                key if type(key) is str else self.value(key, path) if np.isscalar(key) else key: (
                    item if type(item) in _PLAIN else self.value(item, (*path, key))
                )
                for key, item in value.items()
            }
        if isinstance(value, list | tuple | range):
            if set(map(type, value)) <= _PLAIN:
                return list(value)
            return [self.value(item, (*path, position)) for position, item in enumerate(value)]
        if self.pandas and isinstance(value, self.pandas.Series | self.pandas.DataFrame):
            try:
                return self._series(value, path) if value.ndim == 1 else self._frame(value, path)
            except SeriesError as error:
                return self._refuse(path, error)
        return self._other(value, path)

    def _other(self, value: Any, path: Path) -> Any:
        if self.pandas and (value is self.pandas.NA or value is self.pandas.NaT):
            return math.nan
        if isinstance(value, np.datetime64):
            return math.nan if np.isnat(value) else value.astype("datetime64[s]").item().isoformat()
        if isinstance(value, date):
            return value.isoformat()
        if isinstance(value, ZoneInfo):
            return value.key
        if isinstance(value, np.floating | Decimal | Fraction):
            return float(value)
        if isinstance(value, np.timedelta64):  # would read as a count of its own unit
            return value
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, np.ma.MaskedArray):
            return self.value(np.ma.filled(value.astype(object), math.nan), path)
        if hasattr(value, "coords") and getattr(value, "ndim", 0) == 1:  # xarray, whose times count too
            return self.value(value.to_series(), path)
        if hasattr(value, "__array__") and (array := np.asarray(value)).dtype.kind in "biufUO":
            return self.value(array.tolist(), path)
        return value

    def _series(self, series: Any, path: Path) -> Any:
        index = series.index
        values = self.value([math.nan if item is None else item for item in series.tolist()], path)
        if len(path) == 3 and path[::2] in _WEIGHTS:
            return dict(zip(self._ids(index), values, strict=True))
        if index.dtype.kind in "iu" or not values:
            if not (index.is_monotonic_increasing and index.is_unique):
                raise SeriesError("the Series has an index of numbers that do not rise; sort it, or give .to_numpy()")
        elif not self.native:
            raise SeriesError("the index of a Series is read only in gridclear's own format; give .to_numpy()")
        else:
            self.timed.append((path, self._times(index), values))
        return values

    def _times(self, index: Any) -> list[datetime]:
        if self.last_index is None or not self.last_index[0].identical(index):
            labels = index.to_timestamp() if isinstance(index, self.pandas.PeriodIndex) else index
            times = [None if label is self.pandas.NaT else as_time(label) for label in labels]
            if None in times:
                found = quote(str(labels[times.index(None)]))
                raise SeriesError(f"the index of a Series holds times or period numbers, not {found}")
            self.last_index = index, [time for time in times if time]
        return self.last_index[1]

    def _frame(self, frame: Any, path: Path) -> Any:
        """A table with a row for each element, or an element's blocks. An empty cell takes the field's default."""
        is_table = len(path) == 1 and path[0] in schema.TABLES
        if not self.native or not (is_table or (len(path) == 3 and path[2] in schema.PARTS)):
            raise SeriesError("is a DataFrame; give one of its columns")
        if not frame.columns.is_unique:
            raise SeriesError("the DataFrame has two columns of one name")
        frame = frame.set_index("id") if is_table and "id" in frame.columns else frame
        rows = [
            {field: cell for field, cell in row.items() if self.pandas.isna(cell) is not True}
            for row in frame.to_dict("records")
        ]
        keyed = is_table or path[2] == "reserve_offers"
        return self.value(dict(zip(self._ids(frame.index), rows, strict=True)) if keyed else rows, path)

    def _ids(self, index: Any) -> list[str]:
        ids = list(map(str, index))
        if len(set(ids)) < len(ids):
            raise SeriesError("an id is repeated in its index")
        return ids

    def place_by_time(self, document: dict[str, Any]) -> None:
        """Put each Series that has times in the order of the periods. The first dates a case that has no start."""
        if not self.timed:
            return
        if document.get("start_time") is None:
            _date(document, self.timed[0][1])
        document.setdefault("periods", len(self.timed[0][1]))
        if (calendar := Calendar.of(document)) is None:
            return  # the input rules say what is wrong with it
        known: dict[tuple[int, bool], list[int]] = {}
        for path, times, values in self.timed:
            try:
                if (key := (id(times), _is_daily(document, path))) not in known:
                    known[key] = calendar.order(times, by_day=key[1])
                values[:] = [values[position] for position in known[key]]
            except SeriesError as error:
                self._refuse(path, error)

    def _refuse(self, path: Path, error: SeriesError) -> None:
        element, field = (path[:2], path[2:]) if path[0] in schema.TABLES or len(path) > 2 else ((), path)
        inside = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in field).lstrip(".")
        self.problems.append(Problem(printable(".".join(map(str, element))), printable(inside), str(error)))


def _is_daily(document: dict[str, Any], path: Path) -> bool:
    owner = document["constraints"] if path[0] == "constraints" and len(path) == 3 else None
    return isinstance(owner, dict) and isinstance(row := owner.get(path[1]), dict) and row.get("over") == "day"


def _date(document: dict[str, Any], times: list[datetime]) -> None:
    if len({time.tzinfo is None for time in times}) > 1:
        times = times[:1]  # the others are refused
    times = sorted(times, key=lambda time: time.timestamp() if time.tzinfo else time)
    document["start_time"] = times[0].isoformat()
    if zone := _zone_of(times[0]):
        _default(document, "time_zone", zone)
    gaps = [b.timestamp() - a.timestamp() if a.tzinfo else (b - a).total_seconds() for a, b in pairwise(times)]
    if step := min(filter(None, gaps), default=0):
        document.setdefault("step_minutes", step / 60)


def _zone_of(time: Any) -> str | None:
    """The IANA name that zoneinfo or pytz gives a time."""
    zone = getattr(time, "tzinfo", None)
    return getattr(zone, "key", None) or getattr(zone, "zone", None)


def _default(document: dict[str, Any], field: str, value: Any) -> None:
    if document.get(field) is None:
        document[field] = value
