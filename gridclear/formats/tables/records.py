"""Reads a frame's rows as records, and its columns as time series, collecting every fault."""

from collections.abc import Iterator, Sequence
from typing import Any

from gridclear.errors import Problem
from gridclear.formats.tables.cells import Cell, CellError, Numbers, as_id, is_blank
from gridclear.formats.tables.frame import Frame
from gridclear.formats.tables.layout import SERIES, Column

IN_SERIES = object()
"""A value that a time-series table has yet to supply."""


def read_cell(column: Column, cell: Cell, numbers: Numbers) -> Any:
    if column.may_vary and isinstance(cell, str) and cell.strip().casefold() == SERIES:
        return IN_SERIES
    return column.read(cell, numbers)


def read_records(
    frame: Frame, kind: str, columns: Sequence[Column], problems: list[Problem]
) -> Iterator[tuple[str, dict[str, Any], str]]:
    """Each row's id, its fields that are not blank, and its place."""
    known = {column.name: column for column in columns}
    positions = frame.fields(["id", *known], problems)
    id_position = positions.pop("id")
    numbers = frame.numbers([index for name, index in positions.items() if known[name].type is float])
    for row, cells in frame.rows:
        place = frame.place(row)
        try:
            name = as_id(cells[id_position])
        except CellError as error:
            problems.append(Problem(place, "id", str(error)))
            continue
        if not name:
            problems.append(Problem(place, "id", "is empty"))
            continue
        record = {}
        for field, index in positions.items():
            try:
                if not is_blank(cells[index]):
                    record[field] = read_cell(known[field], cells[index], numbers)
            except CellError as error:
                problems.append(Problem(f"{kind}.{name}", field, f"{error} ({place})"))
        yield name, record, place


def read_series(frame: Frame, index: int, column: Column, numbers: Numbers) -> list[Any]:
    """One column's values. The CellError of its first bad cell says where that is."""
    values: list[Any] = []
    for row, cells in frame.rows:
        try:
            if is_blank(cells[index]):
                raise CellError(f"period {len(values)} has no value")
            values.append(column.read(cells[index], numbers))
        except CellError as error:
            raise CellError(f"{error} ({frame.place(row)})") from None
    return values
