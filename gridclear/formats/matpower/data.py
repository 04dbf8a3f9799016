"""The columns of a MATPOWER case that a DC clearing uses, checked and by name."""

from collections.abc import Iterator
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np

from gridclear.case.findings import some
from gridclear.errors import InputError, Problem
from gridclear.formats.matpower.labels import label_buses, label_generators
from gridclear.formats.matpower.script import Script, parse

Row = dict[str, Any]
MATPOWER = "MATPOWER"

# MATPOWER's names, and its column numbers, which count from 1.
_COLUMNS = {
    "bus": {"BUS_I": 1, "BUS_TYPE": 2, "PD": 3, "GS": 5, "BUS_AREA": 7},
    "gen": {"GEN_BUS": 1, "PG": 2, "GEN_STATUS": 8, "PMAX": 9, "PMIN": 10},
    "branch": {"F_BUS": 1, "T_BUS": 2, "BR_X": 4, "RATE_A": 6, "RATE_B": 7, "RATE_C": 8, "TAP": 9, "SHIFT": 10}
    | {"BR_STATUS": 11, "ANGMIN": 12, "ANGMAX": 13},
    "dcline": {"F_BUS": 1, "T_BUS": 2, "BR_STATUS": 3, "PMIN": 10, "PMAX": 11, "LOSS0": 16, "LOSS1": 17},
}
_OPTIONAL = ("ANGMIN", "ANGMAX")
_MAY_BE_UNKNOWN = {"bus": {"ZONE": 11}, "branch": {"BR_R": 3}}  # NaN, where code that is not followed sets them
_MAY_BE_INFINITE = ("PMIN", "PMAX", "RATE_A", "RATE_B", "RATE_C", "ANGMIN", "ANGMAX")
_BUS_COLUMNS = ("BUS_I", "GEN_BUS", "F_BUS", "T_BUS")
_ID_PREFIXES = {"gen": "g", "branch": "l", "dcline": "dc"}
_READ = (*_COLUMNS, "gencost", "dclinecost", "version", "baseMVA")
_LABELS = ("bus_name", "gen_name", "branch_name", "gentype", "genfuel", "areas", "name", "casename")
_NOT_MODELLED = {
    "user-defined constraints and costs": ("A", "l", "u", "N", "Cw", "H", "fparm", "z0", "zl", "zu", "userfcn"),
    "MATPOWER's zonal reserves": ("reserves",),
    "MATPOWER's interface limits": ("if",),
    "MATPOWER's soft limits": ("softlims",),
    "meshed DC grids and their converters": ("busdc", "convdc", "branchdc", "dcbus", "dcconv", "dcbranch"),
    "PowerModels' storage, switches and candidate lines": ("storage", "switch", "ne_branch"),
    "PowerModels' separate loads and shunts": ("load", "shunt"),
    "three-phase networks": ("bus3p", "line3p", "load3p", "gen3p"),
}


@dataclass(frozen=True)
class Grid:
    """Each table maps ids to rows. A row holds its columns, and the `element` and `line` that messages name.

    A bus may have a ZONE_NAME, a generator a NAME and a FUEL, a branch a BR_R, and a generator or a DC line a COST.
    """

    name: str
    base_mva: float
    buses: dict[str, Row]
    generators: dict[str, Row]
    branches: dict[str, Row]
    dc_lines: dict[str, Row]
    warnings: list[str]
    source: str = MATPOWER  # the format, for messages


def fault(row: Row, field: str, cause: str) -> Problem:
    return Problem(row["element"], field, f"{cause} (line {row['line']})" if row["line"] else cause)


def read_script(text: str) -> Script:
    return parse(text, _LABELS, {name: columns.values() for name, columns in _COLUMNS.items()})


def read_grid(script: Script) -> Grid:
    if problems := list(_field_problems(script)):
        raise InputError(problems)
    tables = {name: _table(script, name, problems) for name in _COLUMNS}
    problems += _unknown_buses(tables)
    problems += _attach_costs(script, "gencost", tables["gen"], "generators", (0, 1, 2))
    if tables["dcline"]:
        problems += _attach_costs(script, "dclinecost", tables["dcline"], "DC lines", (0, 1))
    base = script.matrix("baseMVA").values
    if base.size != 1 or not 0 < base.item() < np.inf:
        problems.append(Problem("mpc.baseMVA", "", "must be one positive number"))
    if problems:
        raise InputError(problems)
    others = [f"mpc.{name}" for name in script.fields if name not in (*_READ, *_LABELS)]
    warnings = [f"Passed over {', '.join(others)}, which a DC optimal power flow does not use."] if others else []
    if script.edited:
        warnings.append(f"The file's edits of its own data were applied, in line(s) {some(script.edited)}.")
    label_buses(tables["bus"])
    warnings += label_generators(script, tables["gen"])
    return Grid(script.name, base.item(), tables["bus"], tables["gen"], tables["branch"], tables["dcline"], warnings)


def _field_problems(script: Script) -> Iterator[Problem]:
    if "version" in script.fields and script.text("version") not in ("1", "2"):
        yield Problem("mpc.version", "", f"is {script.text('version')[:20]!r}, and only versions 1 and 2 are read")
    for what, names in _NOT_MODELLED.items():
        if found := [f"mpc.{name}" for name in names if name in script.fields and not script.is_empty(name)]:
            yield Problem(", ".join(found), "", f"{what} are not modelled, and would change the result")
    absent = [name for name in _READ if name not in script.fields]
    for name in (name for name in script.fields if name not in (*_READ, *_LABELS)):
        if close := get_close_matches(name.casefold(), absent, n=1, cutoff=0.8):
            yield Problem(f"mpc.{name}", "", f"unknown field; did you mean 'mpc.{close[0]}'?")
    for name in ("baseMVA", "bus", "gen", "branch"):
        if name in absent:
            yield Problem(f"mpc.{name}", "", "is missing")


def _table(script: Script, name: str, problems: list[Problem]) -> dict[str, Row]:
    matrix, columns = script.matrix(name), _COLUMNS[name]
    needed = max(number for column, number in columns.items() if column not in _OPTIONAL)
    if matrix.lines and (width := matrix.values.shape[1]) < needed:
        raise InputError([Problem(f"mpc.{name}", "", f"has {width} columns, and needs at least {needed}")])
    # Version 1 has no angle limits, and a solved case holds flows in their place.
    rows = matrix.values[:, :needed] if "version" in script.fields and script.text("version") == "1" else matrix.values
    table: dict[str, Row] = {}
    for position, (line, values) in enumerate(zip(matrix.lines, rows.tolist(), strict=True), start=1):
        row: Row = {column: values[n - 1] if n <= len(values) else 0.0 for column, n in columns.items()}
        row |= {c: values[n - 1] if n <= len(values) else 0.0 for c, n in _MAY_BE_UNKNOWN.get(name, {}).items()}
        row |= {"element": f"mpc.{name} row {position}", "line": line}
        for column in columns:
            value = row[column]
            if value != value or (abs(value) == np.inf and column not in _MAY_BE_INFINITE):
                problems.append(fault(row, column, f"is {value}, not a finite number"))
            if column in _BUS_COLUMNS:
                row[column] = f"{value:.15g}"
        key = row["BUS_I"] if name == "bus" else f"{_ID_PREFIXES[name]}{position}"
        if key in table:
            first = f"line {table[key]['line']}" if line else table[key]["element"]
            problems.append(fault(row, "BUS_I", f"bus {key} is repeated from {first}"))
        table[key] = row
    return table


def _unknown_buses(tables: dict[str, dict[str, Row]]) -> Iterator[Problem]:
    for row in (row for name in _ID_PREFIXES for row in tables[name].values()):
        for column in _BUS_COLUMNS:
            if column in row and row[column] not in tables["bus"]:
                yield fault(row, column, f"bus {row[column]} is not in mpc.bus")


def _attach_costs(script: Script, name: str, rows: dict[str, Row], what: str, sets: tuple[int, ...]) -> list[Problem]:
    """A second set of costs is for reactive power, which a DC model has none of."""
    costs = script.matrix(name)
    if len(costs.lines) not in [count * len(rows) for count in sets]:
        return [Problem(f"mpc.{name}", "", f"has {len(costs.lines)} rows for {len(rows)} {what}")]
    for row, values in zip(rows.values(), costs.values.tolist(), strict=False):
        row["COST"] = values
    return []
