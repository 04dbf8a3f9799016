"""A seeded generator of realistic cases, which keep their character at any size.

The grid is a patchwork of like areas with their own fuel prices and wind. Each area can serve its own
load with the units that are running at the start, and the lines are rated so that this is secure under
N-1. The merit order wants more than a few lines can carry, so those are congested.
"""

import math
from typing import Any

import numpy as np

from gridclear.case.arrays import Floats, Ints
from gridclear.case.schema import FORMAT, MAX_PERIODS
from gridclear.errors import InputError, Problem
from gridclear.examples.fleet import MIX, make_unit
from gridclear.examples.mesh import Mesh, make_mesh, rate_lines

_PEAK_SHARE = 0.86  # an area's peak load, of the capacity that is running at the start
_RESERVE_SHARE = 0.05  # of load, for hourly steps


def generate(
    seed: int = 0, buses: int = 30, units: int = 12, periods: int = 24, *, step_minutes: float = 60
) -> dict[str, Any]:
    """A native document with `units` thermal units, and wind, storage and bids in proportion."""
    _check(seed=(seed, 0, math.inf), buses=(buses, 1, 1e5), units=(units, 1, 1e5), periods=(periods, 1, MAX_PERIODS))
    _check(step_minutes=(step_minutes, 1, 1440))
    rng = np.random.default_rng(seed)
    hours = (np.arange(periods) + 0.5) * step_minutes / 60
    mesh = make_mesh(rng, buses)
    areas = _areas(mesh, max(1, min(buses // 10, units // 4)))
    document: dict[str, Any] = {
        "format": FORMAT,
        "name": f"Example grid of {buses} buses, seed {seed}",
        "start_time": "2030-06-03T00:00",
        "time_zone": "UTC",
        "step_minutes": step_minutes,
        "periods": periods,
        "balance_penalty": 10000,
        **{table: {} for table in ("buses", "lines", "contingencies", "thermal_units")},
        **{table: {} for table in ("profiled_units", "storage_units", "demand_bids")},
    }
    load, secure = np.zeros((buses, periods)), np.zeros((buses, periods))
    for number, area in enumerate(areas):
        running = _add_units(rng, document, area, range(number, units, len(areas)), len(areas))
        capacity = sum(_size(unit) for unit in running)
        load[area] = _loads(rng, len(area), hours, _PEAK_SHARE * capacity)
        for unit in running:
            output = load[area].sum(axis=0) * _size(unit) / capacity
            secure[_position(unit)] += output
            unit["initial_output_mw"] = round(float(output[0]), 1)
        _add_others(rng, document, area, number, hours, capacity)
    document["buses"] = {_bus(i): {"load_mw": row.tolist() if row.any() else 0} for i, row in enumerate(load)}
    _add_lines(document, mesh, *rate_lines(rng, mesh, secure - load, _merit_order(document, load) - load))
    requirement = np.round(load.sum(axis=0) * _RESERVE_SHARE * min(step_minutes / 60, 1), 1)
    document["reserves"] = {"spinning": {"requirement_mw": requirement.tolist(), "shortfall_penalty": 1000}}
    return document


def _check(**arguments: tuple[float, float, float]) -> None:
    if problems := [
        Problem("example", name, f"must be from {low:g} to {high:g}, not {value}")
        for name, (value, low, high) in arguments.items()
        if not low <= value <= high
    ]:
        raise InputError(problems)


def _bus(position: Any) -> str:
    return f"b{position + 1}"


def _position(element: dict[str, Any]) -> int:
    return int(element["bus"][1:]) - 1


def _size(unit: dict[str, Any]) -> float:
    return sum(block["mw"] for block in unit["offer_blocks"])


def _areas(mesh: Mesh, count: int, members: Ints | None = None) -> list[Ints]:
    """Compact areas of about equal size, by halving along the longer side."""
    members = np.arange(len(mesh.place)) if members is None else members
    if count == 1:
        return [members]
    place = mesh.place[members]
    ordered = members[np.argsort(place[:, np.ptp(place, axis=0).argmax()], kind="stable")]
    half = count // 2
    cut = len(members) * half // count
    return _areas(mesh, half, ordered[:cut]) + _areas(mesh, count - half, ordered[cut:])


def _add_units(rng: np.random.Generator, document: dict[str, Any], area: Ints, numbers: range, areas: int) -> list[Any]:
    """Add an area's thermal units, and return those that are running at the start."""
    fuel, running = rng.uniform(0.8, 1.25), []
    for number in numbers:
        technology = MIX[number // areas % len(MIX)]
        unit = make_unit(rng, technology, _bus(rng.choice(area)), fuel)
        document["thermal_units"][f"{technology.name}{number + 1}"] = unit
        running += [unit] * technology.running
    return running


def _loads(rng: np.random.Generator, buses: int, hours: Floats, peak_mw: float) -> Floats:
    """[bus, T]: a night trough, a working day and an evening peak, a little out of step from bus to bus."""
    weight = rng.lognormal(0, 0.6, buses) * (rng.random(buses) < 0.75)
    weight[rng.integers(buses)] += 0.5
    angle = 2 * np.pi * (hours + rng.uniform(-0.7, 0.7, (buses, 1))) / 24
    daily = 0.815 - 0.15 * np.cos(angle - 0.85) - 0.065 * np.cos(2 * angle - 1.0)
    weekly = 0.985 + 0.015 * np.cos(angle / 7)
    return np.round(peak_mw * (weight / weight.sum())[:, None] * daily * weekly, 1)


def _add_others(
    rng: np.random.Generator, document: dict[str, Any], area: Ints, number: int, hours: Floats, capacity: float
) -> None:
    """Every area has a wind farm, every second one a stepped bid, and every third a battery."""
    gusts = sum(np.sin(2 * np.pi * (hours / rng.uniform(*span) + rng.random())) for span in ((20, 60), (7, 15)))
    wind = capacity * rng.uniform(0.1, 0.4) * np.clip(0.45 + 0.22 * gusts, 0, 1)
    document["profiled_units"][f"wind{number + 1}"] = {"bus": _bus(rng.choice(area)), "max_mw": wind.round(1).tolist()}
    if number % 2 == 0:
        prices = (rng.uniform(45, 90), rng.uniform(24, 38))
        blocks = [{"mw": round(0.02 * capacity), "price": round(price, 2)} for price in prices]
        document["demand_bids"][f"factory{number // 2 + 1}"] = {"bus": _bus(rng.choice(area)), "blocks": blocks}
    if number % 3 == 0:
        power = round(0.06 * capacity)
        document["storage_units"][f"battery{number // 3 + 1}"] = {
            "bus": _bus(rng.choice(area)),
            "max_level_mwh": 4 * power,
            "initial_level_mwh": power,
            "final_min_level_mwh": power,
            "max_charge_mw": power,
            "max_discharge_mw": power,
            "charge_efficiency": 0.94,
            "discharge_efficiency": 0.94,
            "discharge_cost": 1,
        }


def _merit_order(document: dict[str, Any], load: Floats) -> Floats:
    """[bus, T]: production if all the wind is taken and units load by price, with no other limit."""
    production = np.zeros_like(load)
    for farm in document["profiled_units"].values():
        production[_position(farm)] += farm["max_mw"]
    left = load.sum(axis=0) - production.sum(axis=0)
    for unit in sorted(document["thermal_units"].values(), key=lambda unit: unit["offer_blocks"][0]["price"]):
        output = np.clip(left, 0, _size(unit))
        production[_position(unit)] += output
        left -= output
    return production


def _add_lines(document: dict[str, Any], mesh: Mesh, normal: Floats, emergency: Floats) -> None:
    for k, (source, target) in enumerate(zip(mesh.source.tolist(), mesh.target.tolist(), strict=True)):
        document["lines"][f"l{k + 1}"] = {
            "from_bus": _bus(source),
            "to_bus": _bus(target),
            "reactance_pu": float(mesh.reactance[k]),
            "normal_limit_mw": int(normal[k]),
            "emergency_limit_mw": int(emergency[k]),
        }
        document["contingencies"][f"lose_l{k + 1}"] = {"lines": [f"l{k + 1}"]}
