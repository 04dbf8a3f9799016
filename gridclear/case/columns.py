"""Reads one table of a native document as arrays, a field at a time.

A field that is already reported reads as NaN, or as no reference. Rules are written as comparisons
that NaN fails, so they check everything that is sound and stay silent on the rest.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from typing import Any
from unicodedata import normalize

import numpy as np

from gridclear.case import schema
from gridclear.case.arrays import Bools, Floats, Ints
from gridclear.case.findings import WHOLE, Findings, nearest, quote

NO_LIMIT = 1e9
"""A limit this large is a way of writing "none", and would only hurt a solver's scaling."""


@dataclass(frozen=True)
class Source:
    """A document being read. `periods` is None where that field is at fault."""

    document: Mapping[str, Any]
    periods: int | None
    step_h: float
    findings: Findings

    def table(self, name: str) -> "Table":
        stated = self.document.get(name)
        entries = stated if isinstance(stated, dict) else {}
        rows = list(entries.values())
        if faulty := self.findings.faulty[name]:
            rows = [_sound(row, faulty[key]) if key in faulty else row for key, row in entries.items()]
        if self.findings.full:  # the rest was never checked
            entries, rows = {}, []
        return Table(self, name, schema.TABLES[name], tuple(entries), rows)

    def header(self) -> "Table":
        return Table(self, "", schema.CaseDocument, ("",), [_sound(self.document, self.findings.faulty[""][""])])


def _sound(row: Any, faulty: set[str]) -> dict[str, Any]:
    return {} if WHOLE in faulty else {field: value for field, value in row.items() if field not in faulty}


@dataclass(frozen=True)
class Table:
    source: Source
    name: str
    model: type[schema.Element]
    ids: tuple[str, ...]
    rows: list[dict[str, Any]]
    path: Callable[[int], str] | None = None  # of a row that is part of an element, within that element

    @cached_property
    def index(self) -> dict[str, int]:
        return dict(zip(self.ids, range(len(self.ids)), strict=True))

    @cached_property
    def composed_index(self) -> dict[str, int]:
        """An accented letter has two spellings in Unicode, which look the same and mean the same."""
        return {normalize("NFC", str(key)): row for key, row in self.index.items()}

    @cached_property
    def _fields(self) -> set[str]:
        return set().union(*self.rows)

    def values(self, field: str) -> list[Any]:
        info = self.model.model_fields[field]
        default = None if info.is_required() else info.get_default(call_default_factory=True)
        if field not in self._fields:
            return [default] * len(self.rows)
        return [row.get(field, default) for row in self.rows]

    def faulty(self, *fields: str) -> Bools:
        """[row]: whether any of the fields is already reported."""
        known = self.source.findings.faulty[self.name]
        if not known or self.path:
            return np.zeros(len(self.ids), bool)
        return np.array([key in known and not known[key].isdisjoint((WHOLE, *fields)) for key in self.ids], bool)

    def stated(self, field: str) -> Bools:
        return np.array([row.get(field) is not None for row in self.rows], bool)

    def numbers(self, field: str, absent: float = np.nan) -> Floats:
        """[row], with `absent` for null."""
        return self._completed(np.array(self.values(field), float), field, absent)

    def series(self, field: str, absent: float = np.nan) -> Floats:
        """[row, T], or [row, 1] if no row varies; with `absent` for null."""
        values = self.values(field)
        varying = [row for row, value in enumerate(values) if isinstance(value, list)]
        lists = {row: values[row] for row in varying if self._fits(row, field, len(values[row]))}
        for row in varying:
            values[row] = np.nan
        array = np.array(values, float)[:, None]
        if lists:
            array = np.repeat(array, self.source.periods or 1, axis=1)
            array[list(lists)] = np.array(list(lists.values()), float)
        array = self._completed(array, field, absent)
        array[[row for row in varying if row not in lists]] = np.nan
        return array

    def limits(self, field: str, absent: float = np.inf) -> Floats:
        return unlimited(self.series(field, absent))

    def _fits(self, row: int, field: str, length: int) -> bool:
        periods = self.source.periods
        if periods is not None and length != periods:
            self.add(row, field, f"has {length} values, but the number of periods is {periods}")
        return length == periods

    def _completed(self, array: Floats, field: str, absent: float) -> Floats:
        if not np.isnan(absent):
            array[np.isnan(array)] = absent
        array[self.faulty(field)] = np.nan
        return array

    def references(self, field: str, target: "Table") -> Ints:
        """[row]: the position in `target` of the id in `field`, or -1."""
        return self.look_up(field, self.values(field), range(len(self.rows)), target)

    def look_up(self, field: str, names: Sequence[Any], rows: Sequence[int] | Ints, target: "Table") -> Ints:
        """The positions in `target` of `names`, which `field` holds in `rows`."""
        position, findings = target.index.get, self.source.findings
        found = np.array([position(name, -1) for name in names], np.int64)
        if target.name in findings.faulty[""][""]:
            return found
        for k in np.flatnonzero(found < 0).tolist():
            if names[k] is None or findings.full:
                continue
            found[k] = target.composed_index.get(normalize("NFC", names[k]), -1)
            if found[k] < 0:
                cause = f"there is no {quote(names[k])} in `{target.name}`"
                meant = nearest(names[k], target.ids) if len(findings.problems) < 10 else None
                self.add(int(rows[k]), field, cause + (f"; did you mean {quote(meant)}?" if meant else ""))
        return found

    def members(self, field: str) -> tuple[list[Any], Ints]:
        """The items of every row's list, or the keys of its object, end to end; and the row of each."""
        groups = [group or () for group in self.values(field)]
        return list(chain.from_iterable(groups)), np.repeat(np.arange(len(groups)), list(map(len, groups)))

    def parts(self, field: str) -> "Parts":
        """The objects that each row lists in `field`, or keys by name, as a table of their own."""
        items, owner = self.members(field)
        position = np.arange(len(owner)) - np.searchsorted(owner, owner)
        keyed = bool(items) and isinstance(items[0], str)
        owners = owner.tolist()
        rows = [self.rows[row][field][key] for row, key in zip(owners, items, strict=True)] if keyed else items

        def path(row: int) -> str:
            return f"{field}.{items[row]}" if keyed else f"{field}[{position[row]}]"

        ids = tuple(self.ids[row] for row in owners)
        table = Table(self.source, self.name, schema.PARTS[field], ids, rows, path)
        return Parts(table, owner, position, np.bincount(owner, minlength=len(self.rows)))

    def add(self, row: int, field: str, cause: str) -> None:
        self.source.findings.add(self.name, self.ids[row], f"{self.path(row)}.{field}" if self.path else field, cause)

    def reject(self, broken: Any, field: str, cause: str, *values: Floats) -> None:
        """Report each row with a true in `broken`, [row] or [row, T]. `values` fill the braces of `cause`."""
        if not broken.any():
            return
        varies = broken.ndim == 2 and broken.shape[1] > 1
        rows = np.flatnonzero(broken.reshape(len(broken), -1).any(axis=1) & ~self.faulty(field))
        for row in islice(rows.tolist(), 2000):
            at = (row, int(broken[row].argmax()))[: broken.ndim]
            text = cause.format(*(f"{np.broadcast_to(value, broken.shape)[at]:.10g}" for value in values))
            self.add(row, field, f"in period {at[-1]}, {text}" if varies and not broken[row].all() else text)

    def require_one(self, first: str, second: str) -> None:
        has_first, has_second = self.stated(first), self.stated(second)
        self.reject(has_first & has_second, second, f"cannot be given together with `{first}`")
        self.reject(~has_first & ~has_second & ~self.faulty(second), first, f"is required, or else `{second}`")

    def require_order(self, low_field: str, low: Floats, high_field: str, high: Floats) -> None:
        self.reject(low > high + 1e-9, low_field, f"{{}} is above `{high_field}`, {{}}", low, high)

    def spread(self, array: Any) -> Any:
        """A [row, 1, ...] array written out for every period."""
        periods = self.source.periods or 1
        return array if array.shape[1] == periods else np.repeat(array, periods, axis=1)


@dataclass(frozen=True)
class Parts:
    table: Table
    owner: Ints  # the element of each part
    position: Ints  # within that element
    count: Ints  # [element]

    def stack(self, values: Floats, padding: float | None = None, empty: float = np.nan) -> Floats:
        """From [part, ...] to [element, ..., position]. Short lists repeat their last part, or take `padding`."""
        width = max(int(self.count.max(initial=0)), 1)
        count, start = self.count[:, None], (np.cumsum(self.count) - self.count)[:, None]
        picks = np.where(count > 0, start + np.minimum(np.arange(width), count - 1), -1)
        stacked = np.concatenate([values, np.full((1, *values.shape[1:]), empty)])[picks]
        if padding is not None:
            stacked[np.arange(width) >= np.maximum(count, 1)] = padding
        return np.ascontiguousarray(np.moveaxis(stacked, 1, -1))


def unlimited(limit: Floats) -> Floats:
    return np.where(np.abs(limit) >= NO_LIMIT, np.copysign(np.inf, limit), limit)
