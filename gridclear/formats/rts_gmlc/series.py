"""RTS-GMLC's day-ahead series over the chosen days, found through timeseries_pointers.csv."""

import posixpath
from collections import defaultdict
from collections.abc import Iterator
from datetime import date, timedelta

import numpy as np

from gridclear.case.arrays import Floats
from gridclear.case.findings import place, printable, quote
from gridclear.conversion import Conversion
from gridclear.errors import InputError, Problem
from gridclear.formats.bundle import Bundle
from gridclear.formats.components import Components, Log, read_numbers, repeated
from gridclear.formats.tables.cells import as_name, as_text
from gridclear.formats.tables.frame import Frame, find_header

_DATE = ("year", "month", "day")
Key = tuple[str, str, str]
"""A category and a parameter, as `as_name` spells them, and an object."""


class Series:
    """The values are MW as they stand: a pointer's scaling factor only records their size."""

    def __init__(self, bundle: Bundle, folder: str, pointers: Components, per_day: int, options: Conversion) -> None:
        self.log: Log = pointers.log
        self.per_day = per_day
        self.paths: dict[Key, str] = {}
        columns = (pointers.texts(key) for key in ("category", "parameter", "object", "data_file"))
        for simulation, category, parameter, name, written in zip(pointers.ids, *columns, strict=True):
            if as_name(simulation) == "real_time":
                continue
            key, element = (as_name(category), as_name(parameter), name), place(pointers.name, name)
            path = posixpath.normpath(posixpath.join(folder, written.replace("\\", "/").lower()))
            if as_name(simulation) != "day_ahead":
                self.log.refuse(element, "Simulation", f"must be DAY_AHEAD or REAL_TIME, not {quote(simulation)}")
            elif key in self.paths:
                self.log.refuse(element, parameter, "has two day-ahead series")
            elif path not in bundle:
                self.log.refuse(printable(written), "", "timeseries_pointers.csv names this file, but it is not there")
            self.paths[key] = path
        if not self.paths:
            self.log.refuse(pointers.name, "", "has no DAY_AHEAD series")
        self.log.check()
        self.files = {path: _File(find_header(bundle.sheet(path), ["year"])) for path in sorted({*self.paths.values()})}
        self.days = self._choose(options)
        self.periods = len(self.days) * per_day

    def take(self, category: str, parameter: str, name: str, *aliases: str) -> Floats | None:
        """[period], if there is such a series. Its column has the object's name, or an alias."""
        path = self.paths.pop((category, parameter, name), None)
        return None if path is None else self.files[path].values((name, *aliases), self.days, self.per_day)

    def refuse_the_rest(self) -> None:
        for category, parameter, name in self.paths:
            cause = f"this series of a {printable(category)} is not modelled, or no table has the object"
            self.log.refuse(place("timeseries_pointers", name), parameter, cause)

    def _choose(self, options: Conversion) -> list[date]:
        earliest = max(min(file.rows) for file in self.files.values())
        latest = min(max(file.rows) for file in self.files.values())
        first = options.first_day or earliest
        last = options.last_day or first
        if not earliest <= first <= last <= latest:
            key = "last_day" if earliest <= first <= latest else "first_day"
            raise InputError([Problem("options", key, f"the series run from {earliest} to {latest}")])
        if not options.first_day and earliest < latest:
            note = f"Took only {{}}, of series that run to {latest}. Choose days with --first-day and --last-day."
            self.log.note(note, [str(first)])
        return [first + timedelta(days) for days in range((last - first).days + 1)]


class _File:
    """A row for each period and a column for each object, or a row for each day and a column for each period."""

    def __init__(self, frame: Frame) -> None:
        self.frame, names = frame, [as_name(cell) for _, cell in frame.titles()]
        self.columns = {as_name(cell): index for index, cell in frame.titles()}
        for name in repeated(names):
            raise InputError([Problem(frame.source, printable(name), "two columns have this name")])
        if not frame.rows or {*_DATE} - self.columns.keys():
            raise InputError([Problem(frame.source, "", "needs rows under the columns Year, Month and Day")])
        self.numbers = frame.numbers(self.columns.values())
        self.rows: dict[date, list[int]] = defaultdict(list)
        parts = (self._read(self.columns[key], range(len(frame.rows))).tolist() for key in _DATE)
        for row, day in enumerate(zip(*parts, strict=True)):
            try:
                self.rows[date(*map(int, day))].append(row)
            except (ValueError, OverflowError):
                raise InputError([Problem(frame.place(frame.rows[row][0]), "", "is not a date")]) from None

    def values(self, names: tuple[str, ...], days: list[date], per_day: int) -> Floats:
        by_period = "period" in self.columns
        rows = [row for day in days for row in self._rows_of(day, per_day if by_period else 1)]
        if by_period:
            return self._read(self._column(*names), rows)
        if str(per_day + 1) in self.columns:
            raise InputError([Problem(self.frame.source, "", f"has more than {per_day} periods in a day")])
        return np.array([self._read(self._column(str(k + 1)), rows) for k in range(per_day)]).T.ravel()

    def _rows_of(self, day: date, count: int) -> Iterator[int]:
        rows = self.rows.get(day, [])
        periods = self._read(self.columns["period"], rows).tolist() if "period" in self.columns else [1] * len(rows)
        if sorted(periods) != list(range(1, count + 1)):
            due = f"one for each period from 1 to {count}" if count > 1 else "one"
            raise InputError([Problem(self.frame.source, str(day), f"has {len(rows)} rows, and needs {due}")])
        return (row for _, row in sorted(zip(periods, rows, strict=True)))

    def _column(self, *names: str) -> int:
        for name in (name for name in map(as_name, names) if name in self.columns):
            return self.columns[name]
        raise InputError([Problem(self.frame.source, printable(names[0]), "this column is missing")])

    def _read(self, column: int, rows: list[int] | range) -> Floats:
        values, faults = read_numbers([self.frame.rows[row][1][column] for row in rows], self.numbers)
        faults |= dict.fromkeys(np.flatnonzero(~np.isfinite(values))[:1].tolist(), "needs a finite number")
        for k, cause in faults.items():
            where = self.frame.place(self.frame.rows[rows[k]][0])
            raise InputError([Problem(where, printable(as_text(self.frame.header[column])), cause)])
        return values
