"""Leniency about what people name things: columns of remarks, and ids typed in another case."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from difflib import get_close_matches
from functools import partial
from typing import Any

from gridclear.case import constraints, outages, schema
from gridclear.case.findings import some
from gridclear.formats.tables.cells import Cell, as_name, as_text, is_blank, is_flag

_REMARK = re.compile(
    r"(?:.*_)?(?:remarks?|notes?|comments?|descriptions?|memos?|bemerkung(?:en)?|remarques?|observaciones)(?:_\d+)?"
)
_LABELS = {"name", "label", "owner", "operator", "company", "fuel", "fuel_type", "technology", "location", "source"}
_LABELS |= {"zone", "reason", "cause"}
_FIELD_WORDS = {
    word.rstrip("s")
    for model in (*schema.TABLES.values(), *schema.PARTS.values())
    for field in model.model_fields
    for word in field.split("_")
    if len(word) > 2
} | {"service", "state", "available", "availability", "active", "enabled", "outage", "commitment", "currency", "unit"}
_VALUE = re.compile(r"\W*\d.*|series|none|null|nan|inf|unlimited|hard|on|off|x|\W*", re.IGNORECASE | re.DOTALL)
_REFERENCES = dict.fromkeys(("bus", "from_bus", "to_bus", "source_bus", "sink_bus"), "buses")
_REFERENCES |= {"parent": "reserves", "reserve_offers": "reserves", "lines": "lines", "buses": "buses"}
_AT_HUBS = ("demand_bids", "virtual_bids")


def is_remark(name: str) -> bool:
    return bool(_REMARK.fullmatch(as_name(name)))


def holds_remarks(name: str, cells: Iterable[Cell], known: Collection[str]) -> bool:
    """Whether an unknown column can be passed over. One that may hold data under a wrong name cannot."""
    name = as_name(name)
    filled = [cell for cell in cells if not is_blank(cell)]
    if is_remark(name) or (name in _LABELS and not (filled and all(_VALUE.fullmatch(as_text(c)) for c in filled))):
        return True
    if not filled or not all(
        isinstance(c, str) and not is_flag(c) and not _VALUE.fullmatch(as_text(c)) for c in filled
    ):
        return False
    words = {word.rstrip("s") for word in name.split("_")}
    return words.isdisjoint(_FIELD_WORDS) and not get_close_matches(name, list(known)[:5000], n=1, cutoff=0.7)


class Spellings:
    """Finds the one id that a name differs from only in case or spacing, and remembers what it found."""

    def __init__(self) -> None:
        self._found: dict[str, None] = {}
        self._folded: dict[int, tuple[Collection[str], dict[str, list[str]]]] = {}

    def meant(self, name: str, ids: Collection[str]) -> str:
        """The name itself, if it is an id or there is no such id. `ids` must not change between calls."""
        if name in ids:
            return name
        if id(ids) not in self._folded:
            self._folded[id(ids)] = ids, defaultdict(list)
            for key in ids:
                self._folded[id(ids)][1][_folded(key)].append(key)
        matches = self._folded[id(ids)][1].get(_folded(name), [])
        if len(matches) != 1:
            return name
        if unicodedata.normalize("NFC", name) != unicodedata.normalize("NFC", matches[0]):
            self._found[f"{name!r} as {matches[0]!r}"] = None
        return matches[0]

    def mend_references(self, tables: dict[str, dict[str, dict[str, Any]]]) -> None:
        nodes = tables["buses"] | tables["hubs"]
        for table, element, field in _references(tables):
            value = element[field]
            if field in ("element", "terms"):
                meant = partial(self._element, tables, outages.TABLES if field == "element" else constraints.TABLES)
            else:
                meant = partial(self.meant, ids=nodes if table in _AT_HUBS else tables[_REFERENCES[field]])
            if isinstance(value, str):
                element[field] = meant(value)
            elif isinstance(value, list):
                element[field] = [meant(name) for name in value]
            elif len(mended := {meant(name): held for name, held in value.items()}) == len(value):
                element[field] = mended

    def _element(self, tables: dict[str, dict[str, Any]], allowed: Collection[str], name: str) -> str:
        """As `table.id`. The table may be spelt as its sheet is, or left out if only one has the id."""
        prefix, dot, key = name.partition(".")
        for table in allowed:
            if dot and as_name(prefix) in (table, table.removesuffix("_units")):
                return f"{table}.{self.meant(key, tables[table])}"
        found = [table for table in allowed if name in tables[table]]
        found = found or [table for table in allowed if self.meant(name, tables[table]) != name]
        return f"{found[0]}.{self.meant(name, tables[found[0]])}" if len(found) == 1 else name

    def warnings(self) -> list[str]:
        text = f"Names that differ from an id only in case or spacing are read as it: {some(list(self._found))}."
        return [text] if self._found else []


def _references(tables: dict[str, dict[str, dict[str, Any]]]) -> Iterator[tuple[str, dict[str, Any], str]]:
    fields = (*_REFERENCES, "element", "terms")
    for table, elements in tables.items():
        for element in elements.values():
            yield from ((table, element, field) for field in fields if element.get(field))


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
