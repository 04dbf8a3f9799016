"""Egret's fuel supplies, second fuels, security constraints and outages.

`python -m tests.files.test_egret_rules` prints the seeded cases' costs in gridx-egret, as in test_against_egret.py.
"""

import json
import random
from pathlib import Path

import pytest

import gridclear
from gridclear.errors import InputError
from gridclear.formats import parse_case, read_document
from tests.files import test_against_egret as seeded
from tests.files.test_egret import model, native, piecewise, series, thermal

SHARED = Path(__file__).resolve().parents[3] / "shared" / "cases" / "egret"
EGRET_COSTS = {4: 8738.796, 11: 3473.547}


def supply(*amounts):
    return {"fuel_supply_type": "instantaneous", "fuel_available": series(*amounts)}


def burning(*points, **others):
    curve = {"data_type": "fuel_curve", "values": [list(point) for point in points]}
    return {"p_fuel": curve, "fuel_cost": 1, "fuel_supply": "gas"} | others


def security(generators, **others):
    return {
        "security_constraint_type": "pg",
        "coefs": {"data_type": "coefs", "values": {"generator": generators}},
    } | others


def with_rules(seed):
    """A seeded case, with a supply for one unit, one that two share, a blend, a constraint and an outage."""
    document, draw, periods = seeded.model(seed), random.Random(seed), range(seeded.PERIODS)
    elements, step_h = document["elements"], document["system"]["time_period_length_minutes"] / 60
    units, running = elements["generator"], {"initial_status": 9, "initial_p_output": 20, "p_min": 10, "p_max": 60}

    def amounts(*hourly):
        return supply(*(draw.choice(hourly) * step_h for _ in periods))

    curve = (10, 120), (30, 300), (60, 630)
    units["own"] = thermal("A", 0, startup_capacity=10) | burning(*curve, fuel_supply="own", startup_fuel=[[1, 9]])
    units["blend"] = thermal("B", 0, **running) | burning(*curve, fuel_supply="blend", startup_fuel=[[1, 0]])
    units["blend"] |= {"aux_fuel_capable": True, "aux_fuel_blending": True, "aux_fuel_online_switching": True}
    units["blend"] |= {"aux_fuel_cost": 2.5, "aux_fuel_supply": "oil"}
    for name, rate in (("one", 8), ("two", 11)):
        units[name] = thermal("C", 0, **running) | burning((10, 10 * rate), (60, 60 * rate))
    elements["fuel_supply"] = {"own": amounts(50, 200, 400, 1e100), "blend": amounts(60, 250, 700)}
    elements["fuel_supply"] |= {"oil": amounts(150, 900), "gas": amounts(300, 500)}
    limit = security({"g0": 1, "own": 0.5, "tie": -1}, upper_bound=series(*(draw.uniform(15, 40) for _ in periods)))
    limit["coefs"]["values"]["storage"] = {"cell": 2}
    elements["security_constraint"] = {"limit": limit | {"lower_bound": 10, "violation_penalty": 12}}
    elements["branch"]["BC"]["planned_outage"] = series(*(draw.random() < 0.4 for _ in periods))
    return document


def cost(document):
    return gridclear.clear(parse_case(document), gap=0, method="full", solver="highs", threads=1)["total_cost"]


@pytest.mark.parametrize("seed", EGRET_COSTS)
def test_the_optimum_is_egrets(seed):
    assert cost(with_rules(seed)) == pytest.approx(EGRET_COSTS[seed], abs=0.01)


@pytest.mark.skipif(not SHARED.exists(), reason="needs ../shared")
@pytest.mark.parametrize(("name", "egrets"), {"2": 158980.27, "4": 81382.52, "8": 158855.02, "tc_5": 490366.25}.items())
def test_egrets_own_cases(name, egrets):
    document = json.loads((SHARED / f"tiny_uc_{name}.json").read_text())
    for unit in document["elements"]["generator"].values():
        if unit.get("p_cost", {}).get("cost_curve_type") == "polynomial":  # Egret cuts it in two
            terms, outputs = (
                unit["p_cost"]["values"],
                (unit["p_min"], (unit["p_min"] + unit["p_max"]) / 2, unit["p_max"]),
            )
            unit["p_cost"] = piecewise(*((mw, sum(c * mw ** int(k) for k, c in terms.items())) for mw in outputs))
    assert cost(document) == pytest.approx(egrets, abs=0.01)


LINEAR = (10, 100), (100, 1000)
DUAL = {"aux_fuel_capable": True, "aux_fuel_cost": 3}
RUNNING = {"initial_status": 5, "initial_p_output": 50}


def test_a_start_takes_its_fuel_from_the_supply():
    # 400 MMBtu are a start and 30 MW, and then 40 MW. The dear unit starts, and makes 20 and 50 MW at $40.
    unit = burning(*LINEAR, startup_fuel=[[1, 100]])
    assert cost(model(unit=unit, fuel_supply={"gas": supply(400, 400)})) == pytest.approx(800 + 100 + 2800)


def test_a_unit_that_switches_while_on_has_the_hull_of_its_costs():
    unit = burning(*LINEAR, **DUAL, aux_fuel_online_switching=True)
    document, warnings = read_document(model(unit=unit, fuel_supply={"gas": supply(400, 50)}))
    assert document["thermal_units"]["cheap"]["cost_curve"] == [
        {"mw": 10, "cost_per_h": [100, 300]},
        {"mw": [40, 100], "cost_per_h": [400, 3000]},
        {"mw": 100, "cost_per_h": 3000},
    ]
    assert "can be below Egret's: cheap." in warnings[0]


@pytest.mark.parametrize(("on_aux", "must_off", "price"), [(False, [False, True], 1), (True, False, 3)])
def test_a_unit_that_switches_only_while_off_keeps_its_fuel(on_aux, must_off, price):
    unit = burning(*LINEAR, **DUAL, **RUNNING, aux_fuel_supply_initial=on_aux)
    document, warnings = read_document(model(unit=unit, fuel_supply={"gas": supply(1000, 50)}))
    cheap = document["thermal_units"]["cheap"]
    assert (cheap["must_off"], cheap["cost_curve"][0]["cost_per_h"]) == (must_off, 100 * price)
    assert "Egret chooses when to switch" in warnings[0]


def test_what_is_out_of_service_for_a_time():
    # With the cheap unit out in the second hour, inside its minimum up time, the dear one starts for the 90 MW.
    unit = {"in_service": series(True, False), "min_up_time": 5, "ramp_down_60min": series(20, 30)}
    assert cost(model(unit=unit)) == pytest.approx(500 + 100 + 3600)
    document = native(
        load={"town": {"bus": "B", "p_load": 9, "in_service": series(0, 1)}},
        generator={"pv": {"generator_type": "renewable", "bus": "A", "p_max": 5, "in_service": series(0, 1)}},
    )
    assert document["buses"]["B"]["load_mw"] == [0, 9]
    assert list(document["outages"].values()) == [{"element": "profiled_units.pv", "first_period": 0, "last_period": 0}]


def test_weights_that_vary_make_a_constraint_for_each():
    document = native(security_constraint={"s": security({"cheap": series(1, 2)}, upper_bound=7)})
    assert document["constraints"] == {
        "s": {"terms": {"thermal_units.cheap": 1}, "max": [7, None]},
        "s_2": {"terms": {"thermal_units.cheap": 2}, "max": [None, 7]},
    }


def test_labels_and_resistance():
    line = {"from_bus": "A", "to_bus": "B", "reactance": 0.1, "resistance": 0.02}
    buses = {"A": {"zone": "None", "area": 1}, "B": {"zone": "N", "area": 1}}
    document = native(bus=buses, branch={"AB": line}, unit={"fuel": "Gas", "fast_start": True})
    assert [bus["zone"] for bus in document["buses"].values()] == ["1", "N"]
    assert (document["thermal_units"]["cheap"]["fuel"], document["thermal_units"]["cheap"]["fast_start"]) == (
        "Gas",
        True,
    )
    assert (document["lines"]["AB"]["resistance_pu"], "losses" in document) == (0.02, False)


GAS = {"fuel_supply": {"gas": supply(500, 120)}}
SHARING = {name: thermal("A", 0) | burning((10, 150), (100, 1000)) for name in "xy"}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            GAS | {"unit": burning(*LINEAR, startup_fuel=[[1, 50]])},
            "fuel_supply: in period 1 it lets the unit run, but",
        ),
        (GAS | {"unit": burning(*LINEAR, fuel_supply="oil")}, 'fuel_supply: there is no fuel_supply "oil"'),
        (GAS | {"unit": {"fuel_supply": "gas"}}, "generator.cheap, p_fuel: is missing"),
        (GAS | {"unit": burning(*LINEAR, **DUAL, **RUNNING)}, "aux_fuel_supply_initial: is missing"),
        (GAS | {"generator": SHARING}, "fuel_supply.gas, fuel_available: can bind"),
        ({"fuel_supply": {"gas": supply(1, 1) | {"fuel_supply_type": "daily"}}}, 'fuel_supply_type: is "daily"'),
        ({"fuel_supply": {"gas": supply(1, -1)}}, "fuel_available: is negative"),
        ({"security_constraint": {"s": security({"x": 1}, upper_bound=1)}}, 'coefs: there is no generator "x"'),
        ({"security_constraint": {"s": security({}, lower_bound=1)}}, "coefs: names nothing that is in service"),
    ],
)
def test_one_fault_is_one_problem(changes, words):
    with pytest.raises(InputError) as caught:
        native(**changes)
    [problem] = caught.value.problems
    assert words in str(problem)


if __name__ == "__main__":
    print({seed: round(seeded.cost_in_egret(with_rules(seed)), 3) for seed in EGRET_COSTS})
