"""MATPOWER case files, as text or binary, with an optional load profile, unit table and N-1 list."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from gridclear.case.arrays import Floats
from gridclear.case.findings import some
from gridclear.case.schema import FORMAT
from gridclear.errors import InputError, Problem
from gridclear.formats.decoding import ReadLimits, decode_text, gunzip
from gridclear.formats.demand import Demand
from gridclear.formats.matpower.data import MATPOWER, Grid, Row, read_grid, read_script
from gridclear.formats.matpower.load_profile import read_load_profile
from gridclear.formats.matpower.mat_file import MAT_FILE, read_mat
from gridclear.formats.matpower.network import add_n_1, add_network
from gridclear.formats.matpower.unit_table import UnitData, read_unit_table
from gridclear.formats.matpower.units import Fleet
from gridclear.formats.tables.clock import Clock
from gridclear.formats.tables.sheets import Opener, Sheet

__all__ = ["detect", "from_grid", "read"]

_ISOLATED = 4
_CASE_LINE = re.compile(rb"(?:^[\xef\xbb\xbf\xfe\xff]{0,3}|[\r\n])[ \t]*(?:function\b[^\r\n=]{0,200}=|mpc\.\w+ *=)")


def detect(data: bytes) -> bool:
    """Whether this is a MAT-file, or MATLAB code in any encoding. No line of JSON can begin like one."""
    return bool(MAT_FILE.match(data) or _CASE_LINE.search(data[:400_000].replace(b"\0", b"")))


def read(data: bytes, *, limits: ReadLimits | None = None, **options: Any) -> tuple[dict[str, Any], list[str]]:
    """The native document of a case file, and warnings that say what was assumed. The options are `from_grid`'s."""
    limits = limits or ReadLimits()
    data = gunzip(data, limits)
    script = read_mat(data, limits) if MAT_FILE.match(data) else read_script(_text(data))
    return from_grid(read_grid(script), limits=limits, **options)


def from_grid(
    grid: Grid,
    *,
    load_profile: bytes | None = None,
    unit_data: bytes | None = None,
    n_1: bool = False,
    emergency_rating: str = "C",
    time_zone: str | None = None,
    limits: ReadLimits | None = None,
) -> tuple[dict[str, Any], list[str]]:
    """The native document of a grid, and warnings that say what was assumed.

    Alone, the grid is one period of MATPOWER's DC optimal power flow. `load_profile` and `unit_data`
    are CSV or .xlsx tables; with either, the clearing commits the units. `emergency_rating` is the
    letter of the rating that holds after a contingency, and `time_zone` that of the profile's times.
    """
    if emergency_rating not in ("A", "B", "C"):
        raise InputError([Problem("options", "emergency_rating", "must be A, B or C")])
    opener = Opener(limits or ReadLimits())
    warnings = list(grid.warnings)
    buses = _buses_in_service(grid, warnings)
    case: dict[str, Any] = {"format": FORMAT, "name": grid.name, "periods": 1, "base_mva": grid.base_mva}
    loads = {}
    if load_profile is not None:
        clock = Clock.of({"time_zone": time_zone})
        profile = read_load_profile(opener.only_sheet(load_profile, "load profile"), buses, clock, opener.limits)
        case |= {"periods": profile.periods, **clock.settings()}
        loads = profile.load_mw
        warnings += profile.warnings
    grid, table = _with_unit_table(grid, None if unit_data is None else opener.only_sheet(unit_data, "unit table"))

    problems: list[Problem] = []
    all_on = load_profile is None and unit_data is None
    case["buses"] = {name: {"load_mw": row["GS"] + (0 if name in loads else row["PD"])} for name, row in buses.items()}
    for name in (name for name, row in buses.items() if row.get("ZONE_NAME")):
        case["buses"][name]["zone"] = buses[name]["ZONE_NAME"]
    demand = _demand(case, loads, grid, table)
    add_network(case, grid, emergency_rating, demand, problems, warnings)
    warnings += Fleet(case, all_on, problems, demand).add_all(grid, table)
    if problems:
        raise InputError(problems)
    for name, load in loads.items():
        case["buses"][name]["load_mw"] = (load + case["buses"][name]["load_mw"]).round(9).tolist()
    if n_1:
        add_n_1(case, emergency_rating, warnings)
    if all_on and not n_1:
        _harden_limits(case)
    document = {key: value for key, value in case.items() if value not in ({}, "")}
    return document, [_mode(grid.source, all_on, n_1), *opener.warnings, *warnings]


def _text(data: bytes) -> str:
    if b"\0" in data or data.startswith(b"\xef\xbb\xbf"):
        return decode_text(data)[0]
    return data.decode(errors="replace")  # the code page of comments does not matter


def _with_unit_table(grid: Grid, sheet: Sheet | None) -> tuple[Grid, dict[str, UnitData]]:
    """Generators take their own names as ids. MATPOWER's do only with a table that calls none by its row."""
    table, by_row = ({}, grid.source == MATPOWER) if sheet is None else read_unit_table(sheet, grid)
    ids = {key: key if by_row else row.get("NAME", key) for key, row in grid.generators.items()}
    generators = {ids[key]: row for key, row in grid.generators.items()}
    return replace(grid, generators=generators), {ids[key]: data for key, data in table.items()}


def _buses_in_service(grid: Grid, warnings: list[str]) -> dict[str, Row]:
    if isolated := {name: row["PD"] for name, row in grid.buses.items() if row["BUS_TYPE"] == _ISOLATED}:
        load = sum(isolated.values())
        warnings.append(
            f"Left out {len(isolated)} isolated bus(es), with {load:g} MW of load ({some(list(isolated))})."
        )
    buses = {name: row for name, row in grid.buses.items() if name not in isolated}
    if not buses:
        cause = "every bus has type 4, isolated, so none is in service" if isolated else "has no rows"
        raise InputError(
            [Problem("mpc.bus" if grid.source == MATPOWER else "buses", "BUS_TYPE" if isolated else "", cause)]
        )
    if shunts := [row["GS"] for row in buses.values() if row["GS"]]:
        warnings.append(f"Shunt conductance at {len(shunts)} bus(es) adds {sum(shunts):g} MW of load, at 1 p.u.")
    return buses


def _demand(case: dict[str, Any], profile: dict[str, Floats], grid: Grid, table: dict[str, UnitData]) -> Demand:
    peak = sum(abs(bus["load_mw"]) for bus in case["buses"].values()) + np.max(sum(map(np.abs, profile.values())))
    ranges = [
        table.get(name, UnitData()).output_range(row["PMIN"], row["PMAX"])
        for name, row in grid.generators.items()
        if row["GEN_STATUS"] > 0
    ]
    return Demand.of(float(peak), ranges, case["periods"])


def _harden_limits(case: dict[str, Any]) -> None:
    case["balance_penalty"] = None
    for element in (*case["lines"].values(), *case["interfaces"].values()):
        element["overload_penalty"] = None


def _mode(source: str, all_on: bool, n_1: bool) -> str:
    units = "is one hour with every generator in service on" if all_on else "commits the generators in service"
    limits = "Limits are hard" if all_on and not n_1 else "Shed load and overloads are allowed at the default penalties"
    return f"The {source} case {units}. {limits}, and MVA ratings count as MW."
