"""Another tool's table of elements, read a column at a time, with faults in that tool's own words."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gridclear.case.arrays import Bools, Floats, Ints
from gridclear.case.findings import MAX_PROBLEMS, place, printable, quote, refusal, some
from gridclear.errors import InputError, Problem
from gridclear.formats.tables.cells import CellError, Numbers, as_flag, as_name, as_text, is_blank
from gridclear.formats.tables.frame import Frame

_WORDS = {"": np.nan, "nan": np.nan, "na": np.nan, "inf": np.inf, "-inf": -np.inf}


@dataclass
class Log:
    """What a reader finds. A note lists its elements at ``{}``."""

    problems: list[Problem] = field(default_factory=list)
    notes: dict[str, list[str]] = field(default_factory=dict)

    def refuse(self, element: str, key: str, cause: str) -> None:
        if len(self.problems) <= MAX_PROBLEMS:
            self.problems.append(Problem(element, printable(key), cause))

    def note(self, text: str, names: Sequence[str]) -> None:
        if len(names):
            self.notes.setdefault(text, []).extend(names)

    def warnings(self) -> list[str]:
        return [text.replace("{}", some(list(dict.fromkeys(names)))) for text, names in self.notes.items()]

    def check(self) -> None:
        if self.problems:
            raise refusal(self.problems)


@dataclass(frozen=True)
class Components:
    name: str
    ids: list[str]
    keys: Collection[str]
    load: Callable[[str], Sequence[Any]]  # a column's cells, with those of the rows that were left out
    log: Log
    reader: Numbers = field(default_factory=lambda: Numbers(tuple, ","))
    rows: list[int] | None = None  # those that are kept
    full: bool = False  # its writer fills every cell that has a default, so an empty one is a person's doing

    @classmethod
    def empty(cls, name: str, log: Log) -> "Components":
        return cls(name, [], (), lambda key: (), log)

    @classmethod
    def of_frame(cls, name: str, frame: Frame, id_key: str, log: Log) -> "Components":
        """Keys are the headers as `as_name` spells them. Without a column `id_key`, the first holds the ids."""
        titles = [(as_name(cell), index) for index, cell in frame.titles()]
        for key in repeated([key for key, _ in titles]):
            log.refuse(frame.source, key, "two columns have this name")
        columns = dict(titles)
        first = columns.pop(id_key, 0)
        columns = {key: index for key, index in columns.items() if index != first}
        ids = [as_text(cell) for cell in frame.column(first)]
        if len(ids) > 1 and as_name(ids[-1]) in ("total", "totals", "sum", "grand_total"):
            log.refuse(place(name, ids[-1]), "", "looks like a row of totals; delete it, or rename the element")
        reader = frame.numbers(columns.values())
        return cls(name, ids, columns, lambda key: frame.column(columns[key]), log, reader, full=True)

    def __len__(self) -> int:
        return len(self.ids)

    def check_ids(self) -> "Components":
        for name in repeated(self.ids):
            self.log.refuse(place(self.name, name), "", "is repeated")
        if "" in self.ids:
            self.log.refuse(self.name, "", f"element {self.ids.index('') + 1} has no name")
        return self

    def where(self, kept: Bools) -> "Components":
        chosen = np.flatnonzero(kept).tolist()
        rows = chosen if self.rows is None else [self.rows[k] for k in chosen]
        return replace(self, ids=[self.ids[k] for k in chosen], rows=rows)

    def named(self, chosen: Bools) -> list[str]:
        """The ids of the elements that are chosen, in any period if there are several."""
        return [self.ids[k] for k in np.flatnonzero(chosen.any(axis=1) if chosen.ndim > 1 else chosen)]

    def refuse(self, faulty: Bools, key: str, cause: str) -> None:
        if names := self.named(faulty):
            others = f" (so too for {some(names[1:])})" if len(names) > 1 else ""
            self.log.refuse(place(self.name, names[0]), key, cause + others)

    def cells(self, key: str) -> Sequence[Any]:
        if key not in self.keys:
            return [None] * len(self)
        cells = self.load(key)
        return cells if self.rows is None else [cells[row] for row in self.rows]

    def texts(self, key: str, default: str = "") -> list[str]:
        return [default if is_blank(cell) or cell != cell else as_text(cell) for cell in self.cells(key)]

    def numbers(self, key: str, default: float | None = None) -> Floats:
        """With no `default`, each element must have a finite number."""
        if default is None and key not in self.keys and self.ids:
            raise InputError([*self.log.problems, Problem(self.name, key, "this column is missing")])
        values, faults = read_numbers(self.cells(key), self.reader)
        for row, cause in faults.items():
            self.log.refuse(place(self.name, self.ids[row]), key, cause)
        if default is not None:
            if self.full and key in self.keys and np.isfinite(default) and np.isnan(values).any():
                self.log.note(f"Empty cells of {self.name} take their defaults, in these columns: {{}}.", [key])
            return np.where(np.isnan(values), default, values)
        self.refuse(~np.isfinite(values), key, "needs a finite number")
        return np.where(np.isfinite(values), values, 1.0)

    def flags(self, key: str, default: bool = False) -> Bools:
        flags = np.full(len(self), default)
        for row, cell in enumerate(self.cells(key)):
            try:
                flags[row] = default if is_blank(cell) or cell != cell else as_flag(cell)
            except CellError as error:
                self.log.refuse(place(self.name, self.ids[row]), key, str(error))
        return flags

    def look_up(self, key: str, others: "Components") -> Ints:
        """The row of each element's bus, or whatever else the column names."""
        index, names = {name: row for row, name in enumerate(others.ids)}, self.texts(key)
        rows = np.array([index.get(name, index.get(name.removesuffix(".0"), -1)) for name in names], np.int64)
        if (rows < 0).any():
            name = names[int(rows.argmin())]
            self.refuse(rows < 0, key, f"{quote(name)} is not in {others.name}" if name else "is required")
            self.log.check()
        return rows


def read_numbers(cells: Sequence[Any], reader: Numbers) -> tuple[Floats, dict[int, str]]:
    """The values, with NaN for an empty cell, and the cause of each that is no number."""
    if set(map(type, cells)) <= {float, int, type(None)}:
        return np.array(cells, float), {}
    # Only a point before three digits can mean anything but decimals.
    if all(isinstance(cell, str) and cell[-4:-3] != "." and "_" not in cell for cell in cells):
        with suppress(ValueError):
            return np.array(cells, float), {}
    values, faults = np.ones(len(cells)), {}
    for row, cell in enumerate(cells):
        word = as_text(cell).casefold()
        try:
            values[row] = _WORDS[word] if word in _WORDS else reader.read(cell)
        except CellError as error:
            faults[row] = printable(error)
    return values, faults


def repeated(names: Sequence[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]


def as_series(values: Floats) -> Any:
    """One number if it never changes, or else a list. What is not finite is None, for no limit."""
    if np.isfinite(values).all():
        return float(values[0]) + 0.0 if (values == values[0]).all() else (values + 0.0).tolist()
    return [value if np.isfinite(value) else None for value in values.tolist()] if np.isfinite(values).any() else None


def stated(**fields: Any) -> dict[str, Any]:
    """The fields that say more than a default of nothing, with each array as a series."""
    fields = {key: as_series(value) if isinstance(value, np.ndarray) else value for key, value in fields.items()}
    return {key: value.item() if isinstance(value, np.generic) else value for key, value in fields.items() if value}
