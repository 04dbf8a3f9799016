"""Corners of the rules, each small enough to check on paper. A backup unit makes up the rest at 100 $/MWh."""

import pytest

from tests.engine.cases import exactly, market, running, same_cost, unit
from tests.engine.plain import PlainMarket

BACKUP = unit(0, 500, 100, must_run=True)

# name: load, the unit, its output, the total cost
UNITS = {
    # Once started it could not stop, and the spill that follows outweighs all that it saves.
    "minimum up time longer than the horizon": ([50, 0, 0], unit(50, 60, 10, min_up_h=99), [0, 0, 0], 5000),
    "a start whose minimum up time passes the end": ([0, 0, 50], unit(50, 60, 10, min_up_h=99), [0, 0, 50], 500),
    "minimum up time that ends at the edge": (
        [50, 50, 50],
        unit(50, 60, 200, min_up_h=5, **running(50, hours=2)),
        [50, 50, 50],
        30000,
    ),
    "minimum up time that ends just before the edge": (
        [50, 50, 50],
        unit(50, 60, 200, min_up_h=4, **running(50, hours=2)),
        [50, 50, 0],
        25000,
    ),
    "minimum down time longer than the horizon": (
        [50, 0, 55],
        unit(50, 60, 10, min_down_h=99, **running(50)),
        [50, 0, 0],
        6000,
    ),
    "minimum down time that ends at the edge": (
        [50] * 3,
        unit(50, 60, 10, min_down_h=5, initial_status_h=-2),
        [0] * 3,
        15000,
    ),
    "minimum down time that ends just before the edge": (
        [50] * 3,
        unit(50, 60, 10, min_down_h=4, initial_status_h=-2),
        [0, 0, 50],
        10500,
    ),
    "start-up limit in period 0, with no ramp limit": (
        [90, 90],
        unit(10, 100, 10, startup_limit_mw=30),
        [30, 90],
        7200,
    ),
    "a start is not held to the ramp limit": ([90, 100], unit(10, 100, 10, ramp_up_mw_per_h=5), [90, 95], 2350),
    "initial output above the shut-down limit, with no ramp limit": (
        [50, 50],
        unit(10, 100, 200, shutdown_limit_mw=30, **running(31)),
        [10, 0],
        11000,
    ),
    "initial output at the shut-down limit": (
        [50, 50],
        unit(10, 100, 200, shutdown_limit_mw=30, **running(30)),
        [0, 0],
        10000,
    ),
    "shut-down limit with no ramp limit": (
        [90, 0],
        unit(10, 100, 10, shutdown_limit_mw=30, **running(90)),
        [30, 0],
        6300,
    ),
    "a start and a stop in one period": (
        [0, 90, 0],
        unit(20, 100, 10, startup_limit_mw=40, shutdown_limit_mw=30, ramp_up_mw_per_h=5, ramp_down_mw_per_h=5),
        [0, 30, 0],
        6300,
    ),
    "a start and a stop close together on slow ramps": (
        [0, 90, 90, 90, 0],
        unit(
            20, 100, 10, startup_limit_mw=20, shutdown_limit_mw=20, ramp_up_mw_per_h=7, ramp_down_mw_per_h=5, min_up_h=3
        ),
        [0, 20, 25, 20, 0],
        650 + 20500,
    ),
    "minimum = maximum output": ([50, 39, 40], unit(40, 40, 10), [40, 40, 40], 1200 + 1000 + 1000),
    "initial output above the maximum": (
        [100, 100],
        unit(10, 100, 200, ramp_down_mw_per_h=40, must_run=True, **running(130)),
        [90, 50],
        28000 + 6000,
    ),
    "initial output below the minimum": (
        [100, 100],
        unit(30, 100, 10, ramp_up_mw_per_h=30, min_down_h=2, **running(5)),
        [35, 65],
        1000 + 10000,
    ),
    "initial output too far below the minimum to stay on": (
        [100, 100],
        unit(30, 100, 10, ramp_up_mw_per_h=10, **running(5)),
        [0, 100],
        1000 + 10000,
    ),
}
METHODS = {"method": "auto"}, {"method": "full", "solver": "cbc"}, {"method": "full", "solver": "highs"}


def each_result(case, cost):
    assert PlainMarket(case).optimum() == same_cost(cost)
    for options in METHODS:
        result = exactly(case, **options)
        assert (result["total_cost"], result["lower_bound"]) == same_cost((cost, cost)), options
        yield result


def line(source, target, **fields):
    return {"from_bus": source, "to_bus": target, "reactance_pu": 0.1} | fields


@pytest.mark.parametrize("name", UNITS)
def test_unit_rules(name):
    load, tested, output, cost = UNITS[name]
    for result in each_result(market(load, {"g": tested, "backup": BACKUP}), cost):
        assert result["thermal_units"]["g"]["output_mw"] == pytest.approx(output, abs=1e-5)


def test_a_unit_stays_on_at_0_mw_to_save_a_start():
    tested = unit(0, 100, 10, no_load=7, startup_costs=[{"cost": 500}], **running(50))
    for result in each_result(market([50, 0, 50], {"g": tested, "backup": BACKUP}), 1000 + 3 * 7):
        assert result["thermal_units"]["g"]["on"] == [1, 1, 1]
        assert result["thermal_units"]["g"]["output_mw"] == pytest.approx([50, 0, 50])


def test_a_quarter_hourly_case_has_the_cost_and_prices_of_its_hourly_twin():
    """The cheap unit holds 10 MW of reserve and makes 70. The other sets the price, and 50 - 10 the reserve's."""
    units = {
        "cheap": unit(10, 80, 10, no_load=40, reserve_offers={"r": {}}, min_up_h=2, **running(70)),
        "dear": unit(
            5, 80, 50, no_load=8, startup_costs=[{"cost": 30}, {"delay_h": 3, "cost": 90}], initial_status_h=-2
        ),
    }
    for steps in (1, 4):
        case = market([90] * steps, units, step_minutes=60 / steps, reserves={"r": {"requirement_mw": 10}})
        for result in each_result(case, 740 + 1008 + 30):
            assert result["buses"]["a"]["lmp"] == pytest.approx([50] * steps)
            assert result["reserves"]["r"]["price"] == pytest.approx([40] * steps)


def test_a_radial_outage_is_skipped_by_name_and_the_others_hold():
    """Losing one of the two parallel lines leaves 30 MW of imports."""
    case = market(
        [0],
        {"far": unit(0, 100, 10, bus="c"), "backup": BACKUP},
        buses={"a": {"load_mw": 50}, "b": {}, "c": {}},
        lines={"spur": line("c", "b"), **{name: line("b", "a", emergency_limit_mw=30) for name in "xy"}},
        contingencies={"radial": {"lines": ["spur"]}, "one": {"lines": ["x"]}, "both": {"lines": ["x", "y"]}},
    )
    for result in each_result(case, 300 + 2000):
        skipped = [text for text in result["warnings"] if "skipped" in text]
        assert len(skipped) == 2 and "radial" in skipped[0] and "both" in skipped[1]


def test_one_bus_islands_balance_and_are_priced_by_themselves():
    case = market(
        [0],
        {"main": unit(0, 100, 10, bus="b"), "own": unit(0, 100, 40, bus="lone")},
        buses={"a": {"load_mw": 50}, "b": {}, "lone": {"load_mw": 20}, "dark": {"load_mw": 3}},
        lines={"x": line("a", "b")},
    )
    for result in each_result(case, 500 + 800 + 3000):
        assert [bus["lmp"][0] for bus in result["buses"].values()] == pytest.approx([10, 10, 40, 1000])
        assert result["buses"]["dark"]["shed_mw"] == pytest.approx([3])


def test_a_lossy_store_that_starts_empty():
    """It has nothing to give at first. Then 50 MWh drawn are 40 stored, 36 an hour later, and 18 given."""
    store = {"bus": "a", "max_level_mwh": 99, "max_charge_mw": 50, "max_discharge_mw": 50, "loss_per_h": 0.1}
    store |= {"charge_efficiency": 0.8, "discharge_efficiency": 0.5}
    wind = {"bus": "a", "max_mw": [0, 80, 0], "price": 1}
    case = market([20, 0, 20], {"backup": BACKUP}, storage_units={"s": store}, profiled_units={"w": wind})
    for result in each_result(case, 2000 + 50 + 200):
        assert result["storage_units"]["s"]["level_mwh"] == pytest.approx([0, 40, 0], abs=1e-6)
        assert result["storage_units"]["s"]["discharge_mw"] == pytest.approx([0, 0, 18], abs=1e-6)
