"""Reads a case's tables into a native document."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Any

from gridclear.case.schema import FORMAT
from gridclear.errors import InputError, Problem, TooLargeError
from gridclear.formats.decoding import ReadLimits
from gridclear.formats.tables.cells import CellError, as_name, is_blank
from gridclear.formats.tables.clock import Clock
from gridclear.formats.tables.elements import ElementRows
from gridclear.formats.tables.filling import Filling, Record, SeriesTable, Targets
from gridclear.formats.tables.frame import HOW_TO_SKIP, find_header, nearest
from gridclear.formats.tables.layout import BY_DAY, CASE, KINDS, Column, Kind, Part
from gridclear.formats.tables.long_form import Listing
from gridclear.formats.tables.moments import is_iso, respell_times
from gridclear.formats.tables.names import Spellings, is_remark
from gridclear.formats.tables.records import IN_SERIES, read_cell
from gridclear.formats.tables.sheets import OLD_EXCEL_MAGIC, ZIP_MAGIC, Opener, Sheet, is_note
from gridclear.formats.tables.time_columns import without_serials


def _names() -> Iterator[tuple[str, str]]:
    for kind in (CASE, *KINDS.values()):
        parts = [kind.table(part.field) for part in kind.parts]
        series = [name + end for name, _, _ in kind.series() for end in ("", BY_DAY)[: 1 + kind.has_days]]
        for name in (kind.table(), *parts, *series):
            in_full = name.replace(kind.table(), kind.name, 1)
            table = kind.name if name == kind.table() else name
            yield from ((as_name(name), table), (as_name(in_full), table))


_TABLES = dict(_names())
_USUAL_NAMES = {
    word: table
    for table, words in {
        "buses": ("zone", "node", "area", "bus"),
        "buses.load_mw": ("demand", "load"),
        "lines": ("branch",),
        "hvdc_links": ("ntc", "link", "interconnector"),
        "thermal_units": ("generator", "unit", "plant", "thermal"),
        "thermal.offer_blocks": ("offer",),
        "storage_units": ("storage",),
        "profiled_units": ("renewable", "wind", "solar"),
        "outages": ("maintenance",),
    }.items()
    for word in words
}


_LAYOUT_FAULTS = ("unknown table", "unknown column", "found no header row")
_TEMPLATES = (
    "To see how the tables are laid out, start from a template: `gridclear example --template zonal -o zonal.xlsx`, "
    "or `--template nodal` for a grid. The page offers both. `gridclear example -o example.xlsx` has every column."
)


def table_name(title: str) -> str | None:
    """The table that a sheet or file of this name holds. ``name (2)`` goes on with ``name``."""
    return _TABLES.get(as_name(re.sub(r"\(\d+\)\s*$", "", title)))


def _unknown_table(title: str) -> str:
    name, known = as_name(title), _USUAL_NAMES | _TABLES
    meant = next((known[close] for close in get_close_matches(name, known, n=1, cutoff=0.75)), None)
    hint = f"did you mean {meant!r}?" if meant else "they are named like buses and thermal_units"
    return f"unknown table; {hint} {HOW_TO_SKIP}"


def detect(source: bytes | Path) -> bool:
    """Whether this is a folder, a zip file or a workbook."""
    if isinstance(source, Path):
        if source.is_dir():
            return True
        with source.open("rb") as file:
            source = file.read(4)
    return source.startswith((ZIP_MAGIC, OLD_EXCEL_MAGIC))


def read(source: bytes | Path, limits: ReadLimits | None = None) -> tuple[dict[str, Any], list[str]]:
    """The native document in a workbook, or in a zip or folder of CSV files, and the warnings."""
    opener = Opener(limits or ReadLimits())
    reading = _Reading(opener.sheets(source), opener.limits)
    return reading.document(), [*opener.warnings, *reading.clock.warnings, *reading.spellings.warnings()]


class _Reading:
    """One pass over the tables: the settings, the elements with their records, and then the series."""

    def __init__(self, sheets: list[Sheet], limits: ReadLimits) -> None:
        self.limits = limits
        self.listings: list[Listing] = []
        self.wanted: list[tuple[Kind, Part | None, Targets]] = []  # the records that series may fill
        self.problems: list[Problem] = []
        self.settings: Record = {}
        self.clock = Clock()
        self.spellings = Spellings()
        self.sheets: dict[str, list[Sheet]] = defaultdict(list)
        for sheet in sheets:
            if (name := table_name(sheet.name)) and sheet.separator and not sheet.rows:
                self.problems.append(Problem(sheet.source, "", "is empty; a table with no rows still has its header"))
            elif name:
                self.sheets[name].append(sheet)
            elif not sheet.rows or is_note(sheet.name):
                continue
            elif is_remark(sheet.name):
                sheet.warnings.append(f"{sheet.source} is passed over as remarks.")
            else:
                self.problems.append(Problem(sheet.source, "", _unknown_table(sheet.name)))

    def document(self) -> Record:
        self._each(CASE.name, self._read_settings)
        try:
            [start] = without_serials(self.clock, "start_time", [self.settings.get("start_time")])
            self.clock = replace(Clock.of(self.settings | {"start_time": start}), warnings=self.clock.warnings)
            if not is_iso(self.settings.get("start_time", "")):
                self.settings.pop("start_time", None)  # the clock respells it
        except InputError as error:
            self.problems += error.problems
        tables = {name: self._elements(kind) for name, kind in KINDS.items()}
        self._fill_series()
        self._attempt(partial(respell_times, self.clock, self.settings, tables["outages"]))
        if self.problems:
            lost = any(problem.cause.startswith(_LAYOUT_FAULTS) for problem in self.problems)
            raise InputError([*self.problems, *([Problem("", "", _TEMPLATES)] if lost else [])])
        self.spellings.mend_references(tables)
        settings = {"format": FORMAT, "periods": 1} | self.clock.settings() | self.settings
        return settings | {name: elements for name, elements in tables.items() if elements}

    def _attempt(self, step: Callable[[], None]) -> None:
        try:
            step()
        except TooLargeError:
            raise
        except InputError as error:
            self.problems += error.problems

    def _each(self, table: str, read_sheet: Callable[[Sheet], None]) -> None:
        for sheet in self.sheets[table]:
            if sheet.rows:
                self._attempt(partial(read_sheet, sheet))

    def _read_settings(self, sheet: Sheet) -> None:
        frame = find_header(sheet, ["field"])
        positions = frame.fields(["field", "value"], self.problems)
        if "value" not in positions:
            raise InputError([Problem(sheet.source, "value", "this column is missing")])
        known = {column.name: column for column in CASE.columns}
        text = [column.name for column in CASE.columns if column.type is str]
        numeric = replace(frame, rows=[row for row in frame.rows if as_name(row[1][positions["field"]]) not in text])
        numbers = numeric.numbers([positions["value"]])
        for row, cells in frame.rows:
            name, cell = as_name(cells[positions["field"]]), cells[positions["value"]]
            try:
                if name not in known:
                    raise CellError(f"unknown field{nearest(name, known)}")
                if name in self.settings:
                    raise CellError("is given twice")
                if not is_blank(cell):
                    self.settings[name] = read_cell(known[name], cell, numbers)
            except CellError as error:
                self.problems.append(Problem(frame.place(row), name, str(error)))

    def _elements(self, kind: Kind) -> dict[str, Record]:
        rows, faults = ElementRows(kind, self.spellings, self.problems), len(self.problems)
        self._each(kind.name, rows.read_elements)
        if len(self.problems) > faults and not rows.elements:
            return {}  # every row of its other tables would only repeat the fault
        for part in kind.parts:
            self._each(kind.table(part.field), partial(rows.read_part, part))
            self.wanted.append((kind, part, rows.assemble(part)))
        self.wanted.append((kind, None, {name: (name, element) for name, element in rows.elements.items()}))
        self.listings += rows.listings.values()
        return rows.elements

    def _fill_series(self) -> None:
        """Tables that list every period come first, as the others are read by the calendar that they state."""
        filling = Filling(self.clock, self.settings, self.spellings, self.problems, self.limits.max_element_periods)
        self.wanted.append((CASE, None, {"value": ("", self.settings)}))
        wanted = [(k, name, c, targets) for k, part, targets in self.wanted for name, p, c in k.series() if p is part]
        tables: list[SeriesTable] = []
        faults = len(self.problems)

        def open_table(kind: Kind, column: Column, targets: Targets, daily: bool, sheet: Sheet) -> None:
            tables.append(SeriesTable.of(filling, kind, column, targets, sheet, daily))

        for kind, name, column, targets in wanted:
            self._each(name, partial(open_table, kind, column, targets, False))
            self._each(name + BY_DAY, partial(open_table, kind, column, targets, True))
        steps = [((0, 0) if table.is_complete else (2, -len(table.frame.rows)), table.fill) for table in tables]
        steps += [((1, -len(listing.times)), partial(listing.fill, filling)) for listing in self.listings]
        for _, step in sorted(steps, key=lambda step: step[0]):
            self._attempt(step)
        if len(self.problems) == faults:
            self.problems += [
                Problem(kind.element(name), column.name, f"says series, but {table} has no column {label!r}")
                for kind, table, column, targets in wanted
                for label, (name, record) in targets.items()
                if record.get(column.name) is IN_SERIES
            ]
