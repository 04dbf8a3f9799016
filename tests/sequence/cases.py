"""Seeded cases of several days, and a check of their rules that shares nothing with the engine or the audit."""

import random
from datetime import datetime
from itertools import groupby, pairwise

from gridclear.case.spans import Spans
from gridclear.formats import parse_case

SLACK = 1e-3


def days(seed, periods=47, start="2030-03-30T00:00"):
    """Paris's second day has 23 hours. Coal is cheap and limited in each day, and the battery starts half full."""
    rng = random.Random(seed)

    def unit(bus, mw, price, **more):
        return {"bus": bus, "offer_blocks": [{"mw": mw, "price": price + rng.random()}], "min_mw": mw / 4} | more

    load = [round(110 + 70 * (7 <= t % 24 < 21) + rng.uniform(-25, 25), 1) for t in range(periods)]
    slow = {"ramp_up_mw_per_h": 30, "ramp_down_mw_per_h": 30, "startup_limit_mw": 50, "shutdown_limit_mw": 50}
    return {
        "format": "gridclear/1",
        **({"start_time": start, "time_zone": "Europe/Paris"} if start else {}),
        "periods": periods,
        "buses": {"north": {}, "south": {"load_mw": load}},
        "lines": {"tie": {"from_bus": "north", "to_bus": "south", "reactance_pu": 0.1, "normal_limit_mw": 130}},
        "thermal_units": {
            "coal": unit("north", 120, 10, min_up_h=6, min_down_h=5, initial_status_h=9, initial_output_mw=70, **slow),
            "gas": unit("south", 100, 30, min_up_h=4, min_down_h=3, no_load_cost_per_h=200, max_starts=1, **slow),
            "oil": unit("south", 200, 70, min_mw=5, fast_start=True, startup_costs=[{"cost": 20}]),
        },
        "profiled_units": {"wind": {"bus": "north", "max_mw": [round(rng.uniform(0, 60), 1) for _ in load]}},
        "storage_units": {
            "battery": {"bus": "south", "max_level_mwh": 80, "initial_level_mwh": 40, "charge_efficiency": 0.9}
            | {"max_charge_mw": 20, "max_discharge_mw": 20}
        },
        "constraints": {"fuel": {"terms": {"thermal_units.coal": 1}, "max": 1700, "over": "day"}},
    }


def finer(document, first, end, times=1):
    """Periods of an hourly case, each split in so many, with the initial state that it had."""

    def split(value):
        if isinstance(value, dict):
            return {key: split(item) for key, item in value.items()}
        numbers = isinstance(value, list) and isinstance(value[0], float)
        return [item for item in value for _ in range(times)] if numbers else value

    part = split(Spans(parse_case(document)).cut(first, end))
    return part | {"periods": (end - first) * times, "step_minutes": 60 / times, "constraints": document["constraints"]}


def assert_rules_hold(document, result):
    step = result["step_minutes"] / 60
    stamps = result["timestamps"]
    day = [datetime.fromisoformat(t).date() for t in stamps] if stamps else [t // 24 for t in range(result["periods"])]
    for name, unit in document["thermal_units"].items():
        on, mw = (result["thermal_units"][name][field] for field in ("on", "output_mw"))
        for state, spell in [(state, len(list(group))) for state, group in groupby(on)][1:-1]:
            assert spell * step >= unit.get("min_up_h" if state else "min_down_h", 0)
        for (was_on, before), (is_on, now) in pairwise(zip(on, mw, strict=True)):
            limit = unit.get("ramp_up_mw_per_h", 1e9) * step if was_on == is_on else unit.get("startup_limit_mw", 1e9)
            assert abs(now - before) <= limit + SLACK
        starts = [day[t] for t in range(1, len(on)) if on[t] > on[t - 1]]
        assert all(starts.count(date) <= unit.get("max_starts", 99) for date in starts)
    battery, level = result["storage_units"]["battery"], document["storage_units"]["battery"]["initial_level_mwh"]
    for charge, discharge, stated in zip(
        battery["charge_mw"], battery["discharge_mw"], battery["level_mwh"], strict=True
    ):
        level += (0.9 * charge - discharge) * step
        assert abs(level - stated) < SLACK and -SLACK < level < 80 + SLACK
    coal = result["thermal_units"]["coal"]["output_mw"]
    used = [sum(mw * step for mw, own in zip(coal, day, strict=True) if own == date) for date in sorted(set(day))]
    assert max(used) <= document["constraints"]["fuel"]["max"] + SLACK
    return used


def town(load, **units):
    """One bus, with a dear unit that can always serve it."""
    backup = {"offer_blocks": [{"mw": 500, "price": 100}], "fast_start": True}
    return {
        "format": "gridclear/1",
        "start_time": "2030-06-01T00:00",
        "periods": len(load),
        "buses": {"town": {"load_mw": load}},
        "thermal_units": {name: {"bus": "town"} | unit for name, unit in ({"backup": backup} | units).items()},
    }


def cheap(**fields):
    return {"offer_blocks": [{"mw": 100, "price": 10}], "min_mw": 10} | fields
