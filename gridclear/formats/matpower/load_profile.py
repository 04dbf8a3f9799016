"""The table that spreads a MATPOWER case's load over periods."""

import re
from dataclasses import dataclass

import numpy as np

from gridclear.case.arrays import Floats
from gridclear.errors import InputError, Problem, TooLargeError
from gridclear.formats.decoding import ReadLimits
from gridclear.formats.matpower.data import Row
from gridclear.formats.tables.cells import CellError, as_name, as_text
from gridclear.formats.tables.clock import Clock
from gridclear.formats.tables.frame import HOW_TO_SKIP, Frame, nearest
from gridclear.formats.tables.layout import Column
from gridclear.formats.tables.records import read_series
from gridclear.formats.tables.sheets import Sheet
from gridclear.formats.tables.time_columns import find_series_header, read_time_columns

_SYSTEM = ("factor", "load_mw")
_MAX_FACTOR = 10


@dataclass(frozen=True)
class LoadProfile:
    periods: int
    load_mw: dict[str, Floats]  # by bus, in place of PD
    warnings: list[str]


def read_load_profile(sheet: Sheet, buses: dict[str, Row], clock: Clock, limits: ReadLimits) -> LoadProfile:
    """Each bus's load in each period. The clock takes its start and step from the table's times."""
    frame = find_series_header(sheet, _SYSTEM)
    if len(frame.rows) * len(buses) > limits.max_element_periods:
        cause = f"{len(frame.rows):,} periods of {len(buses):,} buses pass the limit of {limits.max_element_periods:,}"
        raise TooLargeError([Problem(sheet.source, "", cause)])
    indices = [
        index
        for index in read_time_columns(clock, frame)
        if _named_bus(as_text(frame.header[index]), buses) or not frame.passes_over(index, _SYSTEM)
    ]
    if not indices or not frame.rows:
        cause = "needs a row for each period, and a column named factor or load_mw, or one for each area or bus"
        raise InputError([Problem(sheet.source, "", cause)])
    loads = _loads(frame, indices, buses)
    names = [as_name(frame.header[index]) for index in indices]
    method = {
        "factor": "each bus's PD times the factor",
        "load_mw": "load_mw shared among the buses in proportion to PD",
    }.get(names[0], "a bus's column in MW, and an area's shared among its buses in proportion to PD")
    step = f"{clock.step_minutes:g} minutes" if clock.step_minutes else "60 minutes, since it gives no step"
    warnings = [f"The load profile has {len(frame.rows)} periods of {step}. Load is {method}. Shunt load is constant."]
    if constant := sum(1 for name, bus in buses.items() if bus["PD"] and name not in loads):
        warnings.append(f"{constant} bus(es) with load are not in the load profile, and keep their PD throughout.")
    return LoadProfile(len(frame.rows), loads, warnings + clock.warnings)


def _loads(frame: Frame, indices: list[int], buses: dict[str, Row]) -> dict[str, Floats]:
    loads: dict[str, Floats] = {}
    problems = []
    numbers = frame.numbers(indices)
    for index in indices:
        name = as_name(frame.header[index])
        try:
            shares = _named_bus(as_text(frame.header[index]), buses) or _shares(name, buses)
            values = np.array(read_series(frame, index, Column(name, float), numbers))
            if name == "factor" and not 0 <= values.min() <= values.max() <= _MAX_FACTOR:
                raise CellError(f"must be from 0 to {_MAX_FACTOR}; write 85 % as 0.85, and name MW load_mw")
            if repeated := [bus for bus in shares if bus in loads]:
                raise CellError(f"an earlier column already gives the load of bus {repeated[0]}")
            loads |= {bus: share * values for bus, share in shares.items()}
        except CellError as error:
            problems.append(Problem(frame.source, as_text(frame.header[index]), str(error)))
    if problems:
        raise InputError(problems)
    return loads


def _named_bus(header: str, buses: dict[str, Row]) -> dict[str, float]:
    """The bus whose id is the header, or follows `bus` in it."""
    names = [] if as_name(header) in _SYSTEM else [header, re.sub(r"(?i)^bus[ _]", "", header)]
    return next(({name: 1.0} for name in names if name in buses), {})


def _shares(name: str, buses: dict[str, Row]) -> dict[str, float]:
    """The MW at each bus for a value of 1 in the column of this name."""
    if name == "factor":
        return {bus: row["PD"] for bus, row in buses.items() if row["PD"]}
    if bus_number := re.fullmatch(r"(?:bus_?)?0*(\d+)(?:_mw)?", name):
        if bus_number[1] not in buses:
            raise CellError(f"the case has no bus {bus_number[1]} in service")
        return {bus_number[1]: 1.0}
    area = re.fullmatch(r"area_?(\d+)(?:_mw)?", name)
    if not area and name != "load_mw":
        raise CellError(f"unknown column{nearest(name, [*_SYSTEM, 'area_1', 'bus_1'])} {HOW_TO_SKIP}")
    loads = {bus: row["PD"] for bus, row in buses.items() if not area or row["BUS_AREA"] == int(area[1])}
    if (total := sum(loads.values())) <= 0:
        raise CellError("its buses have no PD to share this load by")
    return {bus: load / total for bus, load in loads.items() if load}
