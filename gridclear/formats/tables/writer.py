"""Writes a native case as tables."""

import io
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gridclear.errors import InputError, Problem
from gridclear.formats.tables.cells import FORMULA_STARTS, needs_guard
from gridclear.formats.tables.clock import Clock
from gridclear.formats.tables.layout import BY_DAY, CASE, KINDS, NULL, SERIES, Column, Kind, Part, series_label
from gridclear.formats.tables.reader import table_name
from gridclear.formats.tables.saving import MAX_COLUMNS, Table, Value, to_csv, to_workbook
from gridclear.formats.tables.sheets import CSV_SUFFIXES

Elements = dict[str, dict[str, Any]]


def write(document: dict[str, Any], path: str | Path) -> None:
    """Write a valid native case to an .xlsx workbook, a .zip of CSV files or, under any other name, a folder."""
    path = Path(path)
    tables = list(_tables(document))
    if path.suffix.casefold() == ".xlsx":
        path.write_bytes(to_workbook(page for table in tables for page in _for_workbook(table)))
        return
    files = {f"{table.name}.csv": to_csv(table) for table in tables}
    if path.suffix.casefold() == ".zip":
        path.write_bytes(_zip(files))
    else:
        _write_folder(files, path)


def _tables(document: dict[str, Any]) -> Iterator[Table]:
    times = [moment.isoformat() for moment in Clock.of(document).times(document["periods"])]
    yield Table(CASE.name, ["field", "value"], [[column.name, _cell(document, column)] for column in CASE.columns])
    yield from _series_tables(CASE, {"value": document}, times, document["periods"])
    for kind in KINDS.values():
        elements = document.get(kind.name, {})
        if kind.has_days:
            elements = {name: _with_single_bounds(element) for name, element in elements.items()}
        rows = [[name, *(_cell(element, column) for column in kind.columns)] for name, element in elements.items()]
        yield Table(kind.name, ["id", *(column.name for column in kind.columns)], rows)
        for part in kind.parts:
            rows = [[name, key, *(_cell(r, c) for c in part.columns)] for name, key, r in _records(elements, part)]
            if rows:
                yield Table(kind.table(part.field), ["id", part.key, *(column.name for column in part.columns)], rows)
        yield from _series_tables(kind, elements, times, document["periods"])


def _with_single_bounds(constraint: dict[str, Any]) -> dict[str, Any]:
    """The horizon has one bound, which a list may hold."""
    if constraint.get("over") != "horizon":
        return constraint
    return constraint | {
        key: value[0] for key, value in constraint.items() if isinstance(value, list) and not value[1:]
    }


def _cell(record: dict[str, Any], column: Column) -> Value:
    value = record.get(column.name)
    if value is None:
        return NULL if column.name in record and column.default is not None else None
    return SERIES if isinstance(value, list) else value


def _records(elements: Elements, part: Part) -> Iterator[tuple[str, str | int, dict[str, Any]]]:
    for name, element in elements.items():
        held: Any = element.get(part.field) or {}
        for key, record in held.items() if part.keyed else enumerate(held, start=1):
            if not part.bare:
                yield name, key, record
            elif part.columns:
                yield name, key, {part.columns[0].name: record}
            else:
                yield name, record, {}


def _series_tables(kind: Kind, elements: Elements, times: list[str], periods: int) -> Iterator[Table]:
    dates = list(dict.fromkeys(time[:10] for time in times))
    for name, part, column in kind.series():
        records = {series_label(e, key): record for e, key, record in _records(elements, part)} if part else elements
        series = {label: values for label, r in records.items() if isinstance(values := r.get(column.name), list)}
        by_day = {label: series.pop(label) for label in list(series) if kind.has_days and len(series[label]) != periods}
        if series:
            yield _series_table(name, "period", {"time": times} if times and "time" not in records else {}, series)
        if by_day:
            yield _series_table(
                name + BY_DAY, "day", {"date": dates} if dates and "date" not in records else {}, by_day
            )


def _series_table(name: str, counter: str, clock: dict[str, list[str]], series: dict[str, list[Any]]) -> Table:
    rows = [
        [number, *(NULL if value is None else value for value in values)]
        for number, values in enumerate(zip(*clock.values(), *series.values(), strict=True))
    ]
    return Table(name, [counter, *clock, *series], rows)


def _for_workbook(table: Table) -> Iterator[Table]:
    """A table whose text reads back the same, on several sheets if it is too wide for one."""
    header = [str(_guarded(name)) for name in table.header]
    rows = [[_guarded(cell) for cell in row] for row in table.rows]
    if len(header) <= MAX_COLUMNS or len(table.name) > 27:
        yield Table(table.name, header, rows)
        return
    for page, start in enumerate(range(1, len(header), MAX_COLUMNS - 1), start=1):
        cut = slice(start, start + MAX_COLUMNS - 1)
        yield Table(f"{table.name} ({page})", [header[0], *header[cut]], [[row[0], *row[cut]] for row in rows])


def _guarded(cell: Value) -> Value:
    """A workbook's cell is marked as text, so a formula sign alone needs no apostrophe."""
    if not isinstance(cell, str) or (cell.startswith(FORMULA_STARTS) and cell == cell.strip()):
        return cell
    return f"'{cell}" if needs_guard(cell) else cell


def _zip(files: dict[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def _write_folder(files: dict[str, bytes], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    others = [path for path in sorted(folder.iterdir()) if path.name not in files]
    if stale := [path.name for path in others if path.suffix.casefold() in CSV_SUFFIXES and table_name(path.stem)]:
        cause = f"holds {', '.join(stale)}, which would become part of this case; move them, or write to a new folder"
        raise InputError([Problem(str(folder), "", cause)])
    for name, data in files.items():
        (folder / name).write_bytes(data)
