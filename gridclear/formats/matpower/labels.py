"""The names and fuels of a case's generators, and the zones of its buses. A faulty label is only a warning."""

import math
import re
from collections import Counter
from typing import Any

from gridclear.formats.matpower.script import Script
from gridclear.formats.matpower.statements import STRING, Statement

_MAX_LENGTH = 180  # an id may gain a suffix
_TOKEN = re.compile(rf"{STRING}|[^\s,]")
_RTS_GMLC_COLUMNS = 3  # name, type and fuel


def row_id(written: str) -> str:
    """``g3``, from ``G3``, ``03`` and the like."""
    return f"g{written.casefold().removeprefix('g').lstrip('0')}"


def label_generators(script: Script, generators: dict[str, dict[str, Any]]) -> list[str]:
    """Give the rows a NAME and a FUEL where the file has them, and return the warnings."""
    found = {name: _texts(script, name, len(generators)) for name in ("gen_name", "genfuel") if name in script.fields}
    warnings = [
        f"Passed over mpc.{name}: it is not plain UTF-8 text, written out once for each generator."
        for name, rows in found.items()
        if rows is None and not script.is_empty(name)
    ]
    named = found.get("gen_name") or []
    fuels = found.get("genfuel") or [row[-1:] for row in named if len(row) == _RTS_GMLC_COLUMNS]
    for generator, (fuel, *_) in zip(generators.values(), fuels, strict=False):
        generator["FUEL"] = fuel
    uses = Counter(row[0] for row in named)
    names = {
        key: (name if uses[name] == 1 else f"{name}_{key}") if name else key
        for key, (name, *_) in zip(generators, named, strict=False)
    }
    others = {row_id(name) for key, name in names.items() if row_id(name) != key}
    if len(set(names.values())) < len(names) or not others.isdisjoint(generators):
        return [*warnings, "Passed over mpc.gen_name: a name in it could be taken for another generator's id."]
    for key, name in names.items():
        generators[key]["NAME"] = name
    return warnings


def label_buses(buses: dict[str, dict[str, Any]]) -> None:
    """A bus's ZONE_NAME is its area or, in a case of one area, its loss zone."""
    for column in ("BUS_AREA", "ZONE"):
        numbers = {row[column] for row in buses.values()}
        if len(numbers) > 1 and all(map(math.isfinite, numbers)):
            for row in buses.values():
                row["ZONE_NAME"] = f"{row[column]:.15g}"
            return


def _texts(script: Script, name: str, count: int) -> list[list[str]] | None:
    """[generator, column], if the field is a table of that many texts."""
    value = script.fields[name]
    rows = _parsed(value) if isinstance(value, Statement) else value if isinstance(value, list) else []
    if len(rows) == 1 and len(rows[0]) == count:
        rows = [[text] for text in rows[0]]
    rows = [[text.strip() for text in row] for row in rows]
    plain = all(text.isprintable() and "\ufffd" not in text and len(text) <= _MAX_LENGTH for r in rows for text in r)
    sound = len(rows) == count and len(set(map(len, rows))) == 1 and name not in script.changed_labels
    return rows if plain and sound else None


def _parsed(statement: Statement) -> list[list[str]]:
    tokens = [token for _, text in statement.lines for token in (*_TOKEN.findall(text), ";")]
    if tokens[-2:] == ["'", ";"]:  # a list is read the same, transposed or not
        return rows if len(rows := _rows(tokens[:-2])) == 1 else []
    return _rows(tokens[:-1])


def _rows(tokens: list[str]) -> list[list[str]]:
    if tokens[:1] + tokens[-1:] != ["{", "}"]:
        return []
    rows: list[list[str]] = [[]]
    for token in tokens[1:-1]:
        if token == ";":
            rows.append([])
        elif len(token) > 1:
            rows[-1].append(token[1:-1].replace(2 * token[0], token[0]))
        else:
            return []
    return [row for row in rows if row]
