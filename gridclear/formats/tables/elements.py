"""Reads the rows of one kind of element, and those of its curves, blocks, offers and weights."""

import re
from collections import defaultdict
from dataclasses import replace
from typing import Any

from gridclear.case.findings import some
from gridclear.errors import InputError, Problem
from gridclear.formats.tables.cells import CellError, as_name
from gridclear.formats.tables.filling import Record, Targets
from gridclear.formats.tables.frame import Frame, find_header, nearest
from gridclear.formats.tables.layout import Column, Kind, Part, series_label
from gridclear.formats.tables.long_form import Listing
from gridclear.formats.tables.names import Spellings
from gridclear.formats.tables.records import read_records
from gridclear.formats.tables.sheets import Sheet

_SYNONYMS = {
    "buses": {"longitude": "x", "lon": "x", "latitude": "y", "lat": "y"},
    "outages": {"start_time": "start", "from": "start", "end_time": "end", "to": "end", "until": "end"},
}
_OWNERS = {
    "thermal_units": "unit",
    "storage_units": "unit",
    "demand_bids": "bid",
    "hubs": "hub",
    "constraints": "constraint",
    "contingencies": "contingency",
    "interfaces": "interface",
}
"""What the column `id` may be called in the tables of an element's records."""
_UNWEIGHTED = ("buses", "terms")  # with no column of weights, each counts once
_NUMBER = re.compile(r"\W*\d[\d.,\s]*\W*")


class ElementRows:
    def __init__(self, kind: Kind, spellings: Spellings, problems: list[Problem]) -> None:
        self.kind, self.spellings, self.problems = kind, spellings, problems
        self.elements: dict[str, Record] = {}
        self.listings = {part: Listing(kind, part) for part in (None, *kind.parts)}
        self.held: dict[Part, dict[str, dict[Any, Record]]] = {part: defaultdict(dict) for part in kind.parts}

    def read_elements(self, sheet: Sheet) -> None:
        kind, listing = self.kind, self.listings[None]
        frame = self._outages(sheet) if kind.name == "outages" else find_header(sheet, ["id"])
        frame = listing.without_times(frame.renamed(_SYNONYMS.get(kind.name, {})), kind.columns)
        for name, row, place in read_records(frame, kind.name, kind.columns, self.problems):
            if earlier := listing.earlier(name, None, place):
                self.problems.append(Problem(kind.element(name), "id", f"is repeated ({earlier}, and {place})"))
                continue
            try:
                listing.add(name, None, place, row, self.elements.setdefault(name, {}))
            except CellError as error:
                self.problems.append(Problem(kind.element(name), "", f"{error} ({place})"))
        if priced := [name for name, row in self.elements.items() if _NUMBER.fullmatch(row.get("fuel", ""))]:
            sheet.warnings.append(f"{sheet.source}: fuel is a label, and a number there is no cost: {some(priced)}.")

    def _outages(self, sheet: Sheet) -> Frame:
        """Nothing refers to an outage, so a table with no ids names each by its row."""
        frame = find_header(sheet, ["id", "element"])
        if "id" in map(as_name, frame.header):
            return frame
        rows = [(number, [f"{sheet.name} row {number}", *cells]) for number, cells in frame.rows]
        return replace(frame, header=["id", *frame.header], rows=rows)

    def read_part(self, part: Part, sheet: Sheet) -> None:
        kind, listing = self.kind, self.listings[part]
        numbered = not (part.keyed or part.bare)
        columns = [Column(part.key, int if numbered else str), *part.columns]
        frame = listing.without_times(self._owned(sheet), columns)
        named = set(map(as_name, frame.header))
        needed = [part.key, *(column.name for column in part.columns if part.bare)]
        faults = len(self.problems)
        for name, row, place in read_records(frame, kind.name, columns, self.problems):
            if not kind.columns:
                self.elements.setdefault(name, {})
            name = self.spellings.meant(name, self.elements)
            if numbered and part.key not in named:
                row[part.key] = listing.next_number(name, place)
            if part.field in _UNWEIGHTED and "weight" not in named:
                row["weight"] = 1.0
            try:
                if name not in self.elements:
                    raise CellError(f"is not in the table {kind.name}{nearest(name, self.elements)}")
                if missing := [field for field in needed if field not in row]:
                    if len(self.problems) == faults:
                        raise CellError(f"has no {missing[0]}")
                elif listing.earlier(name, key := row.pop(part.key), place):
                    raise CellError(f"{part.key} {key} is repeated")
                else:
                    listing.add(name, key, place, row, self.held[part][name].setdefault(key, {}))
            except CellError as error:
                self.problems.append(Problem(kind.element(name), part.field, f"{error} ({place})"))
            faults = len(self.problems)

    def _owned(self, sheet: Sheet) -> Frame:
        try:
            return find_header(sheet, ["id"])
        except InputError:
            if (owner := _OWNERS.get(self.kind.name)) is None:
                raise
        return find_header(sheet, ["id", owner]).renamed({owner: "id"})

    def assemble(self, part: Part) -> Targets:
        """Give the elements their records, which series may still fill."""
        held = self.held[part]
        for name, element in self.elements.items():
            if name in held or part.required:
                element[part.field] = _assembled(part, held[name])
        return {series_label(name, key): (name, record) for name in held for key, record in held[name].items()}


def _assembled(part: Part, records: dict[Any, Record]) -> Any:
    if part.bare:
        return {key: record[part.columns[0].name] for key, record in records.items()} if part.keyed else list(records)
    return records if part.keyed else [records[key] for key in sorted(records)]
