"""The network of a UnitCommitment.jl file: buses, lines or branches, shunts, interfaces and contingencies."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from gridclear.case.findings import quote, some
from gridclear.formats import ucjl_sections as keys
from gridclear.formats.reading import Entry, Reading, convert, holders, is_number
from gridclear.formats.repairs import MAX_RESISTANCE_PU, resistance_note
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
    interfaces = reading.section(source, "Interfaces")
    document["interfaces"] = translate(reading, "Interfaces", interfaces, keys.INTERFACES, step_h)
    if name == "Branches":
        _complete_branches(reading, entries, document["lines"])
        _add_angle_limits(reading, entries, document["lines"])
    else:
        reading.words["lines.reactance_pu"] = "Susceptance (S)"
    _read_contingencies(reading, reading.section(source, "Contingencies"))


def _complete_branches(reading: Reading, entries: dict[str, Entry], lines: dict[str, Entry]) -> None:
    """The format's DC susceptance is x / (r² + x²), whatever the tap ratio."""
    odd = []
    for name in holders(entries, keys.RESISTANCE, 0):
        resistance, reactance = entries[name][keys.RESISTANCE], lines[name].get("reactance_pu")
        if not is_number(resistance):
            reading.refuse("Branches", name, keys.RESISTANCE, f"must be a finite number, not {quote(resistance)}")
        elif reactance == 0:
            cause = "with no reactance, it makes the format's susceptance 0; set it to 0 to join the buses"
            reading.refuse("Branches", name, keys.RESISTANCE, cause)
        elif is_number(reactance):
            lines[name]["reactance_pu"] = reactance + resistance / reactance * resistance
            if 0 < resistance <= MAX_RESISTANCE_PU:
                lines[name]["resistance_pu"] = resistance
            else:
                odd.append(name)
    if odd:
        reading.warnings.append(resistance_note(odd))
    convert(lines, "phase_shift_deg", math.degrees)
    if shifters := holders(lines, "phase_shift_deg", 0):
        reading.warnings.append(
            f"Phase shifts are applied, though the DC model of UnitCommitment.jl leaves them out: {some(shifters)}."
        )


def _add_angle_limits(reading: Reading, entries: dict[str, Entry], lines: dict[str, Entry]) -> None:
    """In a DC network, a limit on a branch's angle difference is a hard limit on its flow: an interface."""
    base_mva, interfaces = reading.document.get("base_mva", 100), reading.document["interfaces"]
    added, slack = [], []
    for name, entry in entries.items():
        angles = _angle(reading, name, entry, keys.ANGLE_MIN, -1), _angle(reading, name, entry, keys.ANGLE_MAX, 1)
        reactance: Any = lines[name].get("reactance_pu")
        shift = lines[name].get("phase_shift_deg", 0)
        if angles == (-math.inf, math.inf) or not reactance or not all(map(is_number, (reactance, shift, base_mva))):
            continue
        low, high = sorted((angle - math.radians(shift)) * base_mva / reactance for angle in angles)
        rating = lines[name].get("normal_limit_mw")
        if angles[0] > angles[1]:
            reading.refuse("Branches", name, keys.ANGLE_MIN[0], f"is above `{keys.ANGLE_MAX[0]}`")
        elif all(is_number(mw) and mw <= min(-low, high) for mw in (rating if isinstance(rating, list) else [rating])):
            slack.append(name)
        elif f"{name}_angle" in interfaces:
            reading.refuse("Interfaces", f"{name}_angle", "", f"this id is needed for the angle limit of {quote(name)}")
        else:
            bounds = {field: mw for field, mw in (("min_mw", low), ("max_mw", high)) if math.isfinite(mw)}
            interfaces[f"{name}_angle"] = {"lines": {name: 1}, "overload_penalty": None} | bounds
            added.append(f"{name}_angle")
    if added:
        reading.warnings.append(f"Angle limits are enforced as hard interfaces: {some(added)}.")
    if slack:
        reading.warnings.append(f"Angle limits that lie beyond the normal flow limit are passed over: {some(slack)}.")


def _angle(reading: Reading, name: str, entry: Entry, spellings: tuple[str, str], side: int) -> float:
    """One bound on an angle difference. Half a turn or more stands for none."""
    for key in spellings:
        if is_number(value := entry.get(key, math.inf)):
            return float(value) if side * value < math.pi else side * math.inf
        if entry.get(key) is not None:
            reading.refuse("Branches", name, key, f"must be a finite number, not {quote(value)}")
    return side * math.inf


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
