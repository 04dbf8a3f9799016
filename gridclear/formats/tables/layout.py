"""The tables of a case, derived from the native schema so that every field has a place in them.

Each kind of element has a table. A field that holds several records, such as a cost curve, has a
table with a row for each. A field that may vary by period has a table with a column for each element.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

from gridclear.case.schema import TABLES, CaseDocument
from gridclear.formats.tables.cells import Cell, CellError, Numbers, as_flag, as_id, as_text, is_flag

SERIES = "series"
"""In a cell: the values are in the field's time-series table."""

NULL = "none"
"""In a cell: no limit, or no penalty and so a hard limit."""

BY_DAY = "_by_day"
"""Ends the name of a table of series that has a row for each day."""

TIMES = ("start", "end", "initial_state_time")
"""Text fields that hold a time."""

_NULL_WORDS = {NULL, "null", "unlimited", "hard"}
_KEY_COLUMNS = {
    "cost_curve": "point",
    "offer_blocks": "block",
    "blocks": "block",
    "startup_costs": "category",
    "reserve_offers": "product",
    "lines": "line",
    "buses": "bus",
    "terms": "element",
}


@dataclass(frozen=True)
class Column:
    name: str
    type: type  # str, bool, int or float
    may_vary: bool = False
    nullable: bool = False
    default: Any = None
    choices: tuple[str, ...] = ()

    def read(self, cell: Cell, numbers: Numbers) -> Any:
        """The value of a cell that is not blank."""
        if self.choices:
            return as_text(cell).casefold().replace(" ", "_")
        if self.type is str:
            return as_text(cell) if self.name in ("name", "description", "start_time", *TIMES) else as_id(cell)
        if self.type is bool:
            return as_flag(cell)
        if self.nullable and isinstance(cell, str) and cell.strip().casefold() in _NULL_WORDS:
            return None
        value = numbers.read(cell, share=self.name.endswith(("efficiency", "loss_per_h", "loss_share", "factor")))
        if self.type is int and not value.is_integer():
            raise CellError(f"{value:g} is not a whole number")
        return self.type(value)

    def is_default(self, cell: Cell) -> bool:
        """For a flag."""
        return is_flag(cell) and as_flag(cell) == self.default


@dataclass(frozen=True)
class Part:
    """A field of an element that holds a list of records, or records keyed by another element's id."""

    field: str
    key: str  # the column that numbers or names the records
    keyed: bool
    required: bool
    columns: tuple[Column, ...]
    bare: bool  # a record is one value: that of its only column or, with no column, its key


@dataclass(frozen=True)
class Kind:
    name: str
    columns: tuple[Column, ...]
    parts: tuple[Part, ...]

    @property
    def has_days(self) -> bool:
        """Whether a series of its own may have a value for each day."""
        return any("day" in column.choices for column in self.columns)

    def element(self, name: str) -> str:
        """As a problem names it."""
        return f"{self.name}.{name}" if self.name in TABLES else ""

    def table(self, *fields: str) -> str:
        """The name of a field's table. It is short, because a sheet's name ends at 31 characters."""
        return ".".join([self.name.removesuffix("_units"), *fields])

    def series(self) -> Iterator[tuple[str, Part | None, Column]]:
        """The name of each time-series table, and whose values it holds."""
        yield from ((self.table(column.name), None, column) for column in self.columns if column.may_vary)
        for part in self.parts:
            yield from ((self.table(part.field, c.name), part, c) for c in part.columns if c.may_vary)


def series_label(element: str, key: str | int) -> str:
    """The header of a record's column in a time-series table. Its last colon ends the element's id."""
    return f"{element}:{str(key).replace('%', '%25').replace(':', '%3A')}"


def _alternatives(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Annotated:
        return _alternatives(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return [option for member in get_args(annotation) for option in _alternatives(member)]
    return [annotation]


def _kind(name: str, model: type[BaseModel]) -> Kind:
    columns, parts = [], []
    for field, info in model.model_fields.items():
        if model is CaseDocument and field in TABLES:
            continue
        first, *others = _alternatives(info.annotation)
        if get_origin(first) in (list, dict):
            parts.append(_part(field, first, info.is_required()))
        elif get_origin(first) is Literal:
            columns.append(Column(field, str, choices=get_args(first)))
        elif first in (str, bool, int, float):
            may_vary = any(get_origin(option) is list for option in others)
            columns.append(Column(field, first, may_vary, NoneType in others, info.default))
        else:
            raise TypeError(f"{name}.{field} has no layout as a table")
    return Kind(name, tuple(columns), tuple(parts))


def _part(field: str, container: Any, required: bool) -> Part:
    [record] = _alternatives(get_args(container)[-1])
    key, keyed = _KEY_COLUMNS.get(field, "step"), get_origin(container) is dict
    if record in (str, float):
        return Part(field, key, keyed, required, (Column("weight", float),) if record is float else (), bare=True)
    inner = _kind(field, record)
    if inner.parts:
        raise TypeError(f"{field} nests too deeply for a table")
    return Part(field, key, keyed, required, inner.columns, bare=False)


CASE = _kind("case", CaseDocument)
KINDS = {name: _kind(name, model) for name, model in TABLES.items()}
