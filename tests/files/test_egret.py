import json

import pytest

import gridclear
from gridclear.errors import InputError
from gridclear.formats import parse_case, read_document


def series(*values):
    return {"data_type": "time_series", "values": list(values)}


def piecewise(*points):
    return {"data_type": "cost_curve", "cost_curve_type": "piecewise", "values": [list(point) for point in points]}


def thermal(bus, price, **others):
    unit = {"generator_type": "thermal", "bus": bus, "p_min": 10, "p_max": 100, "min_up_time": 1, "min_down_time": 1}
    unit |= {"ramp_up_60min": 200, "ramp_down_60min": 200, "initial_status": -5, "initial_p_output": 0}
    return unit | {"p_cost": piecewise((10, 10 * price), (100, 100 * price))} | others


def model(system=None, unit=None, **elements):
    line = {"from_bus": "A", "to_bus": "B", "reactance": 0.1, "rating_long_term": 60, "branch_type": "line"}
    return {
        "system": {"baseMVA": 100, "time_keys": ["2020-07-06 00:00", "2020-07-06 01:00"]}
        | {"time_period_length_minutes": 60, "load_mismatch_cost": 1000}
        | (system or {}),
        "elements": {
            "bus": {"A": {"base_kv": 230}, "B": {}},
            "load": {"town": {"bus": "B", "p_load": series(50, 90)}},
            "branch": {"AB": line},
            "generator": {"cheap": thermal("A", 10, **unit or {}), "dear": thermal("B", 40, startup_cost=[[1, 100]])},
        }
        | elements,
    }


def native(**changes):
    return read_document(json.dumps(model(**changes)).encode())[0]


def test_a_congested_case_clears_as_on_paper():
    # The line carries 50 and then 60 MW at $10. The other 30 MW cost $40, after a start at $100.
    result = gridclear.clear(parse_case(model()), gap=0)
    assert result["total_cost"] == pytest.approx(1100 + 1200 + 100)
    assert result["buses"]["B"]["lmp"] == pytest.approx([10, 40])
    assert result["timestamps"][1].startswith("2020-07-06T01:00")


def test_fuel_curves_are_priced_in_each_period():
    fuel = {"data_type": "fuel_curve", "values": [[10, 100], [50, 400], [100, 900]]}
    changes = {"p_fuel": fuel, "fuel_cost": series(2, 3), "non_fuel_no_load_cost": 5, "p_max": series(100, 30)}
    assert native(unit=changes)["thermal_units"]["cheap"]["cost_curve"] == [
        {"mw": 10, "cost_per_h": [205, 305]},
        {"mw": [50, 30], "cost_per_h": [805, 755]},
        {"mw": [100, 30], "cost_per_h": [1805, 755]},
    ]


def test_start_and_stop_limits_follow_egrets_defaults_and_scaling():
    changes = {"ramp_down_60min": 40, "startup_capacity": 50, "fixed_commitment": series(None, 1), "fuel_cost": 2}
    changes |= {"startup_fuel": [[1, 10], [4.1, 30]], "non_fuel_startup_cost": 7}
    unit = native(system={"time_period_length_minutes": 15, "time_keys": [1, 2]}, unit=changes)["thermal_units"][
        "cheap"
    ]
    assert (unit["startup_limit_mw"], unit["shutdown_limit_mw"]) == (10 + 40 / 4, 10 + 20 / 4)
    assert unit["startup_costs"] == [{"delay_h": 1, "cost": 27}, {"delay_h": 4, "cost": 67}]
    assert unit["must_run"] == [False, True]


def test_loads_shunts_renewables_and_storage():
    shares = {"data_type": "load_distribution_factor", "values": {"A": 0.25, "B": 0.75}}
    document = native(
        system={"reserve_requirement": series(5, 6)},
        load={
            "spread": {"bus": shares, "p_load": series(40, 80)},
            "mill": {"bus": "A", "p_load": 9, "p_price": 70},
            "closed": {"bus": "A", "p_load": 999, "in_service": False},
        },
        shunt={"s": {"bus": "A", "shunt_type": "fixed", "gs": 1, "bs": 5}},
        generator={"tie": {"generator_type": "virtual", "bus": "B", "p_min": -8, "p_max": series(3, 4), "p_cost": 20}},
        storage={"cell": {"bus": "A", "energy_capacity": 40, "max_charge_rate": 5, "discharge_efficiency": 0.9}},
    )
    assert [bus["load_mw"] for bus in document["buses"].values()] == [[11, 21], [30, 60]]
    assert document["demand_bids"] == {
        "mill": {"bus": "A", "mw": 9, "price": 70},
        "tie_load": {"bus": "B", "mw": 8, "price": 20},
    }
    assert document["profiled_units"]["tie"] == {"bus": "B", "min_mw": 0, "max_mw": [3, 4], "price": 20}
    assert document["reserves"] == {"reserve": {"requirement_mw": [5, 6], "shortfall_penalty": 100}}
    cell = document["storage_units"]["cell"]
    assert (cell["initial_level_mwh"], cell["final_min_level_mwh"], cell["discharge_efficiency"]) == (20, 20, 0.9)
    assert cell["simultaneous"] is False


def test_the_network():
    line = {"from_bus": "A", "to_bus": "B", "reactance": 0.2}
    shifter = {"branch_type": "transformer", "transformer_tap_ratio": 0.5, "transformer_phase_shift": 3}
    document = native(
        branch={"t": line | shifter, "l": line | {"violation_penalty": 77}, "out": line | {"planned_outage": True}},
        dc_branch={"dc": {"from_bus": "A", "to_bus": "B", "rating_long_term": 9, "planned_outage": series(0, 1)}},
        interface={"cut": {"lines": ["t", "out", "l"], "line_orientation": [1, 1, -1], "maximum_limit": 50}},
        contingency={"c1": {"branch_contingency": "l"}, "c2": {"branch_contingency": "out"}},
    )
    assert (document["lines"]["t"]["reactance_pu"], document["lines"]["t"]["phase_shift_deg"]) == (0.1, 3)
    assert {name: line["overload_penalty"] for name, line in document["lines"].items()} == {"t": 500, "l": 77}
    assert parse_case(document).lines.hard_normal.tolist() == [True, False]
    assert document["hvdc_links"]["dc"]["max_mw"] == [9, 0]
    assert document["interfaces"]["cut"]["lines"] == {"t": 1, "l": -1}
    assert document["contingencies"] == {"c1": {"lines": ["l"]}}


THREE_HOURS = {"system": {"time_keys": [1, 2, 3]}, "load": {"town": {"bus": "B", "p_load": 50}}}


def cleared(**changes):
    result = gridclear.clear(parse_case(model(**changes)), gap=0)
    return result["total_cost"], " ".join(result["warnings"])


def test_a_contingency_leaves_the_normal_limit_hard():
    # Two lines of 30 MW carry what one of 60 did, though $5 for each MW of overload would beat the dear unit.
    line = {"from_bus": "A", "to_bus": "B", "reactance": 0.1, "rating_long_term": 30, "rating_emergency": 90}
    grid = {"branch": {"one": line, "two": line}, "contingency": {"c": {"branch_contingency": "one"}}}
    assert cleared(system={"contingency_flow_violation_cost": 5}, **grid)[0] == pytest.approx(2400)


def test_spinning_reserve_is_what_a_unit_ramps_in_ten_minutes():
    # The cheap unit holds 60 / 6 = 10 MW at $2, and the other 5 MW are short at $7, in each of three hours.
    system = THREE_HOURS["system"] | {"spinning_reserve_requirement": 15, "spinning_reserve_penalty_price": 7}
    unit = {"ramp_up_60min": 60, "spinning_cost": 2, "initial_status": 5, "initial_p_output": 50}
    cost, warnings = cleared(**THREE_HOURS | {"system": system, "unit": unit})
    assert cost == pytest.approx(3 * (500 + 20 + 35))
    assert "Spinning reserve counts toward" in warnings


def test_an_areas_spinning_reserve_comes_from_its_units_and_counts_for_the_system():
    need = {"spinning_reserve_requirement": 5}
    document = native(system=need, area={"1": need}, unit={"area": "1"})
    assert document["reserves"]["spinning_reserve_area_1"]["parent"] == "spinning_reserve"
    offers = [list(unit["reserve_offers"]) for unit in document["thermal_units"].values()]
    assert offers == [["spinning_reserve_area_1"], ["spinning_reserve"]]


def test_a_minimum_that_varies():
    # Its 55 MW minimum keeps the cheap unit out of the second hour, where the dear one starts for $100.
    unit = {"p_min": series(20, 55, 30), "ramp_down_60min": 100}
    cost, warnings = cleared(**THREE_HOURS, unit=unit)
    assert cost == pytest.approx(500 + 2100 + 500)
    assert "shut-down limit that varies with p_min" in warnings


def test_start_up_fuel_at_a_price_that_varies_takes_its_mean():
    document, warnings = read_document(model(unit={"startup_fuel": [[1, 10]], "fuel_cost": series(2, 4)}))
    assert document["thermal_units"]["cheap"]["startup_costs"] == [{"delay_h": 1, "cost": 30}]
    assert "mean of fuel_cost" in " ".join(warnings)


@pytest.mark.parametrize("p_max", [9999, 1e9])
def test_a_quadratic_cost_under_a_placeholder_maximum(p_max):
    p_cost = {"data_type": "cost_curve", "cost_curve_type": "polynomial", "values": {"1": 10, "2": 0.05}}
    cost, _ = cleared(**THREE_HOURS, unit={"p_max": p_max, "p_cost": p_cost})
    assert cost == pytest.approx(3 * (500 + 125), rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"system": {"regulation_up_requirement": series(0, 5)}}, "system, regulation_up_requirement: Egret's ancil"),
        ({"area": {"1": {"regulation_up_requirement": 5}}}, "area.1, regulation_up_requirement"),
        ({"fuel_supply": {"gas": {}}}, "fuel_supply.gas, fuel_supply_type: is missing"),
        ({"unit": {"startup_curve": [5]}}, "generator.cheap, startup_curve"),
        (THREE_HOURS | {"unit": {"shutdown_capacity": series(20, 30, 30)}}, "shutdown_capacity: varies by period"),
        ({"unit": {"p_max": series(100)}}, "p_max: has 1 values, but the case has 2 time keys"),
        ({"unit": {"p_max": "lots"}}, "p_max: must be a finite number"),
        ({"unit": {"shutdown_cots": 5}}, "did you mean 'shutdown_cost'?"),
        ({"unit": {"p_cost": piecewise((10, 0), (50, 900), (100, 1000))}}, "p_cost: the piecewise cost is not convex"),
        ({"generators": {"g": {}}}, "did you mean 'generator'?"),
        ({"load": {"x": {"bus": "C", "p_load": 1}}}, "load.x, bus: 'C' is not a bus in service"),
        ({"interface": {"x": {"in_service": series(0, 1)}}}, "interface.x, in_service: varies by period"),
        (
            {"storage": {"s": {"bus": "A", "energy_capacity": 9, "max_charge_rate": 5, "ramp_up_input_60min": 1}}},
            "storage.s, ramp_up_input_60min: can bind",
        ),
        ({"unit": {"startup_cost": [[1e308, 5]]}}, "startup_cost: must be a finite number"),
        ({"system": {"time_keys": None}}, "system, time_keys"),
    ],
)
def test_refusals_name_their_cause(changes, words):
    with pytest.raises(InputError) as caught:
        native(**changes)
    assert words in str(caught.value)
