"""Cases for the service's tests."""

import random

from tests.service.harness import until

TINY_COST = 5900  # 100 × 20 in the first hour; 120 × 20 + 30 × 50 in the second
ENDLESS = {"method": "full", "gap": 0, "time_limit": 900}
GRID = b"""function mpc = pair
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 100 0 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 300 0; 2 0 0 0 0 1 100 1 300 0];
mpc.branch = [1 2 0 0.1 0 100 100 100 0 0 1 -360 360; 1 2 0 0.1 0 100 100 100 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 20 0; 2 0 0 2 50 0];
"""


def tiny(**changes):
    return {
        "format": "gridclear/1",
        "name": "tiny",
        "periods": 2,
        "buses": {"a": {"load_mw": [100, 150]}},
        "thermal_units": {
            "cheap": {"bus": "a", "offer_blocks": [{"mw": 120, "price": 20}]},
            "dear": {"bus": "a", "offer_blocks": [{"mw": 100, "price": 50}]},
        },
        **changes,
    }


def endless():
    """Units of fixed, odd sizes to be fitted to the load. A schedule is easy; with `ENDLESS`, the proof never ends."""
    draw = random.Random(1)
    sizes = [draw.uniform(40, 160) for _ in range(50)]
    units = {
        f"g{index}": {"bus": "a", "cost_curve": [{"mw": mw, "cost_per_h": 20 * mw}], "min_up_h": 3, "min_down_h": 3}
        for index, mw in enumerate(sizes)
    }
    units["peaker"] = {"bus": "a", "offer_blocks": [{"mw": 5000, "price": 300}]}
    load = [sum(sizes) * draw.uniform(0.3, 0.7) for _ in range(12)]
    return tiny(name="endless", periods=len(load), buses={"a": {"load_mw": load}}, thermal_units=units)


def endless_in_third_window():
    """Four windows of 12 hours. In the others only the peaker is small enough to run, so they take no time."""
    case = endless()
    load = [10.0] * 24 + case["buses"]["a"]["load_mw"] + [10.0] * 12
    return case | {"periods": len(load), "buses": {"a": {"load_mw": load}}}


def day_ahead():
    return tiny(start_time="2030-06-03T00:00:00+00:00")


def real_time(start="01:00"):
    """Half an hour of the second hour, with 10 MW more load than `day_ahead` had. The dear unit gives it."""
    return tiny(start_time=f"2030-06-03T{start}:00+00:00", periods=6, step_minutes=5, buses={"a": {"load_mw": 160}})


def infeasible():
    return tiny(name="short", balance_penalty=None, buses={"a": {"load_mw": [100, 250]}})


def solving(server, clearing_id, attempt=1):
    """Wait until that attempt is searching and holds a schedule, and return the clearing."""

    def searching():
        clearing = server.status(clearing_id)
        assert not clearing.get("finished_at"), clearing
        progress = clearing.get("progress") or {}
        started = clearing.get("status") == "running" and clearing["attempts"] >= attempt
        return started and progress.get("phase") == "search" and progress["best_cost"] is not None and clearing

    return until(searching, "a first schedule")


def in_window(server, clearing_id, window, attempt=1):
    """Wait until that attempt is searching in that window."""

    def searching():
        clearing = server.status(clearing_id)
        assert not clearing.get("finished_at"), clearing
        progress = clearing.get("progress") or {}
        return (clearing.get("attempts"), progress.get("window"), progress.get("phase")) == (attempt, window, "search")

    until(searching, f"window {window}")
