"""A PyPSA network as `export_to_csv_folder` writes it, in a folder or a zip."""

import posixpath
import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from gridclear.case.arrays import Floats
from gridclear.case.findings import printable, quote, some
from gridclear.errors import InputError, Problem
from gridclear.formats.bundle import Bundle
from gridclear.formats.components import Components, Log, read_numbers
from gridclear.formats.pypsa.attributes import KNOWN, OTHER_TABLES
from gridclear.formats.tables.cells import as_name, as_text, is_blank
from gridclear.formats.tables.clock import ClockError, as_moment
from gridclear.formats.tables.frame import TITLE_ROWS, Frame

_OWN_FILE = re.compile(r"(snapshots|(generators|loads)-p_\w+)\.csv")
_OWN_COLUMN = re.compile(rb"\b(p_nom|p_set|pypsa_version)\b")
_NATIVE_FILES = {"case.csv", "thermal_units.csv", "profiled_units.csv", "buses.load_mw.csv"}


def holds_network(bundle: Bundle) -> bool:
    """Our own tables have a buses.csv too, and a first attempt at them may have a generators.csv."""
    files = {name: posixpath.basename(name) for name in bundle.names}
    if not bundle.folders_with("buses.csv") or _NATIVE_FILES.intersection(files.values()):
        return False
    if any(map(_OWN_FILE.fullmatch, files.values())):
        return True
    likely = (name for name, file in files.items() if file in ("network.csv", "generators.csv", "loads.csv"))
    return any(_OWN_COLUMN.search(bundle.content(name)[:4000].replace(b"\0", b"").lower()) for name in likely)


class CsvFolder:
    def __init__(self, bundle: Bundle, log: Log) -> None:
        folder, *others = bundle.folders_with("buses.csv")
        if others:
            raise InputError([Problem("", "", f"the zip file holds several networks: {some([folder, *others])}")])
        self.bundle, self.log = bundle, log
        self.files = {posixpath.basename(name)[:-4]: name for name in bundle.names if posixpath.dirname(name) == folder}
        strange = [f"{stem}.csv" for stem in self.files if stem.partition("-")[0] not in (*KNOWN, *OTHER_TABLES)]
        log.note("Passed over files that are no part of a PyPSA network: {}.", strange)
        self.name = "".join(self.static("network").ids[:1]) if "network" in self.files else ""
        snapshots = self.static("snapshots")
        named = [key for key in ("snapshot", "timestep") if key in snapshots.keys]
        self.labels = (snapshots.texts(named[0]) if named else snapshots.ids) if "snapshots" in self.files else ["now"]
        self.periods = len(self.labels)

    def static(self, table: str) -> Components:
        if table not in self.files:
            return Components.empty(table, self.log)
        frame = self._frame(table)
        if table == "snapshots" and as_name(frame.header[0]) in KNOWN[table] - {"name"}:  # it has no column of ids
            rows = [(number, [str(k), *cells]) for k, (number, cells) in enumerate(frame.rows)]
            frame = replace(frame, header=["name", *frame.header], rows=rows)
        return Components.of_frame(table, frame, "name", self.log)

    def varying(self, table: str) -> Collection[str]:
        return [stem.partition("-")[2] for stem in self.files if stem.startswith(f"{table}-")]

    def series(self, table: str, attribute: str) -> tuple[list[str], Floats]:
        frame = self._frame(f"{table}-{attribute}")
        self._check_rows(frame)
        columns = [index for index, _ in frame.titles() if index]
        reader, values = frame.numbers(columns), np.empty((len(columns), self.periods))
        for k, index in enumerate(columns):
            values[k], faults = read_numbers(frame.column(index), reader)
            for row, cause in list(faults.items())[:1]:
                self.log.refuse(frame.place(frame.rows[row][0]), as_text(frame.header[index]), cause)
        return [as_text(frame.header[index]) for index in columns], values

    def warnings(self) -> list[str]:
        return list(dict.fromkeys(self.bundle.opener.warnings))

    def _frame(self, stem: str) -> Frame:
        """The first column needs no header. What is above the header is a title."""
        sheet = self.bundle.sheet(self.files[stem])
        known, top = KNOWN.get(stem, set()) | {"name"}, [cells for _, cells in sheet.rows[:TITLE_ROWS]]
        named = [k for k, cells in enumerate(top) if known.intersection(map(as_name, cells))]
        wide = [k for k, cells in enumerate(top) if not all(map(is_blank, cells[1:]))]
        (_, header), *rows = sheet.rows[next(iter(named or wide), 0) :]
        while len(header) > 1 and is_blank(header[-1]):
            header = header[:-1]
        for number, cells in rows:
            if len(cells) < len(header) or not all(map(is_blank, cells[len(header) :])):
                cause = f"has {len(cells)} cells, but the header has {len(header)}"
                raise InputError([Problem(sheet.source, f"row {number}", cause)])
        for index in (index for index, cell in enumerate(header) if index and is_blank(cell)):
            if not all(is_blank(cells[index]) for _, cells in rows):
                raise InputError([Problem(sheet.source, f"column {index + 1}", "has values, but no header")])
        return Frame(sheet.source, sheet.separator, header, rows, sheet.warnings)

    def _check_rows(self, frame: Frame) -> None:
        """PyPSA takes the rows in their order, whatever the first column says. Here it must agree."""
        if len(frame.rows) != self.periods:
            cause = f"has {len(frame.rows)} rows, but snapshots.csv has {self.periods}"
            raise InputError([Problem(frame.source, "", cause)])
        for k, (label, (number, cells)) in enumerate(zip(self.labels, frame.rows, strict=True)):
            if (written := as_text(cells[0])) not in (label, str(k), f"{k}.0") and not _same_time(written, label):
                cause = f"is for {quote(written)}, but snapshot {k} is {printable(label)}"
                raise InputError([Problem(frame.source, f"row {number}", cause)])


def _same_time(first: str, second: str) -> bool:
    for day_first in (True, False):
        try:
            if as_moment(first, day_first, 0) == as_moment(second, day_first, 0):
                return True
        except ClockError:
            continue
    return False
