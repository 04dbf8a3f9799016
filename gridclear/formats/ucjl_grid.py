"""The network of a UnitCommitment.jl file: buses, lines or branches, shunts, interfaces and contingencies."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from gridclear.case.findings import quote, some
from gridclear.formats import ucjl_sections as keys
from gridclear.formats.reading import Entry, Reading, convert, holders, is_number
from gridclear.formats.ucjl_sections import translate


def read_grid(reading: Reading, source: Entry, step_h: float) -> None:
    document = reading.document
    document["buses"] = translate(reading, "Buses", reading.section(source, "Buses"), keys.BUSES, step_h)
    _add_shunts(reading, translate(reading, "Shunt devices", reading.section(source, "Shunt devices"), keys.SHUNTS, 1))
    if source.get("Branches") and source.get("Transmission lines"):
        reading.refuse("", "", "Transmission lines", 'cannot be given together with "Branches"')
    name, section = ("Branches", keys.BRANCHES) if source.get("Branches") else ("Transmission lines", keys.LINES)
    if step_h != 1:  # the default penalty is for a step too; for an hour, it is the native default
        section = replace(section, defaults={"overload_penalty": 5000.0})
    entries = reading.section(source, name)
    document["lines"] = translate(reading, name, entries, section, step_h)
    if name == "Branches":
        _complete_branches(reading, entries, document["lines"])
    else:
        reading.words["lines.reactance_pu"] = "Susceptance (S)"
    interfaces = reading.section(source, "Interfaces")
    document["interfaces"] = translate(reading, "Interfaces", interfaces, keys.INTERFACES, step_h)
    _read_contingencies(reading, reading.section(source, "Contingencies"))


def _complete_branches(reading: Reading, entries: dict[str, Entry], lines: dict[str, Entry]) -> None:
    """The format's DC susceptance is x / (r² + x²), whatever the tap ratio."""
    for name in holders(entries, keys.RESISTANCE, 0):
        resistance, reactance = entries[name][keys.RESISTANCE], lines[name].get("reactance_pu")
        if not is_number(resistance):
            reading.refuse("Branches", name, keys.RESISTANCE, f"must be a finite number, not {quote(resistance)}")
        elif reactance and is_number(reactance):
            lines[name]["reactance_pu"] = reactance + resistance / reactance * resistance
    convert(lines, "phase_shift_deg", math.degrees)
    if shifters := holders(lines, "phase_shift_deg", 0):
        reading.warnings.append(
            f"Phase shifts are applied, though the DC model of UnitCommitment.jl leaves them out: {some(shifters)}."
        )


def _add_shunts(reading: Reading, shunts: dict[str, Entry]) -> None:
    """At 1 p.u. of voltage, a shunt's conductance is a load."""
    buses, base_mva = reading.document["buses"], reading.document.get("base_mva", 100)
    periods = reading.document.get("periods")
    for name, shunt in shunts.items():
        bus, conductance, status = shunt.get("bus"), shunt.get("conductance", 0), shunt.get("status", True)
        if not isinstance(bus, str) or bus not in buses:
            reading.refuse("Shunt devices", name, "Bus", f"there is no {quote(bus)} in `Buses`")
        elif not is_number(conductance):
            cause = f"must be a finite number, not {quote(conductance)}"
            reading.refuse("Shunt devices", name, "Conductance (p.u.)", cause)
        elif periods and not _is_series(status, periods, lambda value: isinstance(value, bool)):
            reading.refuse("Shunt devices", name, "Status", f"must be true or false, or a list of {periods} of them")
        elif conductance and is_number(base_mva) and _is_series(buses[bus].get("load_mw"), periods, is_number):
            with np.errstate(all="ignore"):
                load = np.array(buses[bus]["load_mw"], float) + float(conductance) * base_mva * np.array(status)
            buses[bus]["load_mw"] = load.tolist()


def _is_series(value: Any, periods: int | None, accepts: Any) -> bool:
    if periods is None:
        return False
    return len(value) == periods and all(map(accepts, value)) if isinstance(value, list) else bool(accepts(value))


def _read_contingencies(reading: Reading, entries: dict[str, Entry]) -> None:
    old, new = keys.LOST_LINES
    for name in holders(entries, new):
        reading.words["contingencies.lines"] = new
        if entries[name].get(old) is not None:
            reading.refuse("Contingencies", name, old, f"cannot be given together with {quote(new)}")
    contingencies = translate(reading, "Contingencies", entries, keys.CONTINGENCIES, 1)
    reading.document["contingencies"] = {name: entry or {"lines": []} for name, entry in contingencies.items()}
