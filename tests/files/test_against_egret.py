"""Seeded Egret cases cost here what they cost in Egret.

The costs are those of gridx-egret 0.6.2's tight model on HiGHS at a gap of 0. With that package
installed, `python -m tests.files.test_against_egret` prints them.
"""

import copy
import random
import warnings

import pytest

import gridclear
from gridclear.formats import parse_case
from tests.files.test_egret import piecewise, series

EGRET_COSTS = {0: 26087.572, 1: 24411.159, 2: 5738.521, 3: 25425.03, 4: 14399.992, 5: 9500.428}
PERIODS = 8


def unit(draw):
    low, price, down_h = draw.choice([10, 20, 30]), draw.uniform(10, 50), draw.choice([1, 2, 3])
    high = low + draw.choice([40, 60, 90])
    curve = piecewise((low, low * price + 50), (low + 20, (low + 20) * price + 50), (high, high * (price + 3) + 50))
    made = {"generator_type": "thermal", "bus": draw.choice("ABCD"), "p_min": low, "p_max": high}
    made |= {"min_up_time": draw.choice([1, 2, 3]), "min_down_time": down_h, "shutdown_cost": draw.choice([0, 40])}
    made |= {"ramp_up_60min": draw.choice([30, 60, 200]), "ramp_down_60min": draw.choice([30, 60, 200])}
    made |= {"initial_status": draw.choice([-4, -1, 1, 4]), "initial_p_output": low + 5}
    made |= draw.choice([{}, {"startup_capacity": low + 12, "shutdown_capacity": low + 9}])
    by_fuel = {"p_fuel": {"data_type": "fuel_curve", "values": curve["values"]}, "fuel_cost": 1.2}
    by_fuel |= {"startup_fuel": [[down_h, 50], [down_h + 3, 200]], "non_fuel_startup_cost": 11}
    return made | draw.choice([by_fuel, {"p_cost": curve, "startup_cost": [[down_h, 100], [down_h + 2, 300]]}])


def network(draw):
    branches = {
        ends: {"from_bus": ends[0], "to_bus": ends[1], "reactance": draw.uniform(0.05, 0.2), "resistance": 0}
        | {"rating_long_term": draw.choice([30, 50, 100]), "branch_type": "line"}
        for ends in ("AB", "BC", "CD", "DA", "AC")
    }
    branches["AC"] |= {"branch_type": "transformer", "transformer_tap_ratio": 1.05, "transformer_phase_shift": 1.5}
    cut = {"lines": ["AB", "DA"], "line_orientation": [1, -1], "minimum_limit": -45, "maximum_limit": 45}
    return {
        "bus": {bus: {"vm": 1, "va": 0} for bus in "ABCD"},
        "branch": branches,
        "dc_branch": {"dc": {"from_bus": "B", "to_bus": "D", "rating_long_term": 8}},
        "interface": {"cut": cut | {"violation_penalty": 60}},
    }


def model(seed):
    draw = random.Random(seed)
    system = {"baseMVA": 100, "time_keys": list(range(PERIODS)), "time_period_length_minutes": [60, 30, 15][seed % 3]}
    system |= {"reference_bus": "A", "load_mismatch_cost": 900, "reserve_shortfall_cost": 200}
    loads = {bus: {"bus": bus, "p_load": series(*(draw.uniform(25, 55) for _ in range(PERIODS)))} for bus in "ABCD"}
    if seed % 2:  # never both: Egret counts price-responsive load as reserve
        system["reserve_requirement"] = 15
    else:
        loads["mill"] = {"bus": "B", "p_load": 10, "p_price": 35}
    generators = {f"g{number}": unit(draw) for number in range(6)}
    generators["tie"] = {"generator_type": "virtual", "bus": "C", "p_min": -10, "p_max": 15, "p_cost": 30}
    store = {"bus": "D", "energy_capacity": 30, "max_charge_rate": 10, "max_discharge_rate": 10}
    store |= {f"ramp_{way}_{side}_60min": 100 for way in ("up", "down") for side in ("input", "output")}
    storage = {"cell": store | {"charge_efficiency": 0.9, "discharge_cost": 1}}
    return {"system": system, "elements": network(draw) | {"load": loads, "generator": generators, "storage": storage}}


def cost_in_egret(document):
    with warnings.catch_warnings(action="ignore"):
        from egret.data.model_data import ModelData
        from egret.models.unit_commitment import create_tight_unit_commitment_model
        from pyomo import environ

        built = create_tight_unit_commitment_model(ModelData(copy.deepcopy(document)), ptdf_options={"lazy": False})
        environ.SolverFactory("appsi_highs").solve(built, options={"mip_rel_gap": 0, "threads": 1})
        return environ.value(built.TotalCostObjective)


@pytest.mark.parametrize("seed", EGRET_COSTS)
def test_the_optimum_is_egrets(seed):
    result = gridclear.clear(parse_case(model(seed)), gap=0, method="full", solver="highs", threads=1)
    assert result["total_cost"] == pytest.approx(EGRET_COSTS[seed], abs=0.01)


if __name__ == "__main__":
    print({seed: round(cost_in_egret(model(seed)), 3) for seed in range(6)})
