"""Cases that cannot clear, each for one reason that is plain on paper."""

import numpy as np
import pytest

from gridclear import InfeasibleError
from gridclear.clock import Clock
from gridclear.formats import parse_case
from gridclear.market.diagnosis import diagnose
from tests.market.cases import cleared, every_way, line, market, running, since, unit

BIG = {"g": running((200, 10))}
HARD = {"overload_penalty": None}
STORE = {"bus": "a", "max_level_mwh": 100, "max_charge_mw": 50, "max_discharge_mw": 50}


def hard(load, periods=1, units=BIG, **tables):
    return market(load, periods, **{"balance_penalty": None, "thermal_units": units} | tables)


# Each holds a case, its diagnosis as (element, rule, period, MW), and words that its message must have.
CAUSES = {
    "capacity": (
        hard([150, 230], 2),
        [("buses.a", "unserved_load", 1, 30)],
        "load of 230 MW, and the units that can run have a capacity of 200 MW",
    ),
    "minimum down time": (
        hard(230, 2, BIG | {"cold": unit((50, 20), min_down_h=4, initial_status_h=-3)}),
        [("buses.a", "unserved_load", 0, 30)],
        "Unit cold (50 MW) is inside its minimum down time",
    ),
    "must-run": (
        hard([80, 30], 2, {"nuclear": running((100, 5), min_mw=50)}),
        [("buses.a", "excess_generation", 1, 20)],
        "Unit nuclear (50 MW) must run",
    ),
    # Feasible with the unit three fifths on. On, it spills 20; off, 30 are shed.
    "minimum output": (
        hard(30, 1, {"g": unit((100, 5), min_mw=50)}),
        [("buses.a", "excess_generation", 0, 20)],
        "cannot go below its minimum output",
    ),
    "a load too small to start for": (
        hard(10, 1, {"g": unit((100, 5), min_mw=50)}),
        [("buses.a", "unserved_load", 0, 10)],
        "Unit g (100 MW) is off, as it has a minimum output",
    ),
    "an island with no supply": (
        hard({"a": 10, "b": 10, "c": 7}, lines={"ab": line("a", "b")}),
        [("buses.c", "unserved_load", 0, 7)],
        "its island has a load of 7 MW",
    ),
    "line": (
        hard({"a": 0, "b": [40, 80]}, 2, lines={"ab": line("a", "b", 50, **HARD)}),
        [("lines.ab", "normal_limit", 1, 30)],
        "Line ab would have to carry 30 MW more than its normal limit of 50 MW in period 1.",
    ),
    "contingency": (
        hard(
            {"a": 0, "b": 80},
            lines={"l1": line("a", "b"), "l2": line("a", "b", 50, emergency_limit_mw=60, **HARD)},
            contingencies={"spare": {"lines": ["l2"]}, "storm": {"lines": ["l1"]}},
        ),
        [("lines.l2", "emergency_limit", 0, 20)],
        "emergency limit of 60 MW after contingency storm",
    ),
    "interface": (
        hard(
            {"a": 0, "b": 80},
            lines={"ab": line("a", "b", 10)},
            interfaces={"cut": {"lines": {"ab": 1}, "max_mw": 75, **HARD}},
        ),
        [("interfaces.cut", "interface_limit", 0, 5)],
        "5 MW above its maximum of 75 MW",
    ),
    "link": (
        hard(
            {"a": 0, "b": 10},
            hvdc_links={"dc": {"from_bus": "a", "to_bus": "b", "min_mw": 25, "max_mw": 90}},
            balance_penalty=99,
        ),
        [("hvdc_links.dc", "hvdc_limit", 0, 15)],
        "15 MW below its minimum of 25 MW",
    ),
    # 200 - 150 MW are held and 10 may be short, of 70.
    "reserve": (
        hard(
            150,
            units={"g": running((200, 10), reserve_offers={"spin": {}})},
            reserves={"spin": {"requirement_mw": 70, "shortage_steps": [{"mw": 10, "price": 50}]}},
        ),
        [("reserves.spin", "reserve_requirement", 0, 10)],
        "10 MW less than its 70 MW",
    ),
    "reserve that nobody offers": (
        hard(150, reserves={"spin": {"requirement_mw": 20}}, balance_penalty=99),
        [("reserves.spin", "reserve_requirement", 0, 20)],
        "no unit offers it",
    ),
    # 80 MW/h is 20 MW in a quarter of an hour.
    "ramp up": (
        hard([50, 100, 100], 3, {"slow": running((200, 10), ramp_up_mw_per_h=80, **since(5, 50))}, step_minutes=15),
        [("thermal_units.slow", "ramp_up", 1, 30)],
        "pass its ramp-up limit of 20 MW by 30 MW",
    ),
    "ramp down": (
        hard([100, 60], 2, {"slow": running((200, 10), ramp_down_mw_per_h=15, **since(5, 100))}),
        [("thermal_units.slow", "ramp_down", 1, 25)],
        "ramp-down limit of 15 MW",
    ),
    "start-up limit": (
        hard(70, 2, {"g": unit((200, 10), startup_limit_mw=40)}),
        [("thermal_units.g", "startup_limit", 0, 30)],
        "start-up limit of 40 MW",
    ),
    "shut-down limit": (
        hard([70, 0], 2, {"g": unit((200, 10), min_mw=50, shutdown_limit_mw=60)}),
        [("thermal_units.g", "shutdown_limit", 1, 10)],
        "shut-down limit of 60 MW",
    ),
    # Each hour has 20 MW to spare, of which half is stored.
    "storage to fill": (
        hard(180, 2, storage_units={"s": STORE | {"charge_efficiency": 0.5, "final_min_level_mwh": 45}}),
        [("storage_units.s", "min_level", 1, 25)],
        "25 MWh below its minimum level of 45 MWh",
    ),
    "storage to empty": (
        hard(10, 2, storage_units={"s": STORE | {"initial_level_mwh": 90, "final_max_level_mwh": 30}}),
        [("storage_units.s", "max_level", 1, 40)],
        "40 MWh above its maximum level of 30 MWh",
    ),
}


def failure(document, **options):
    with pytest.raises(InfeasibleError) as caught:
        cleared(document, **options)
    return caught.value


@every_way
@pytest.mark.parametrize("cause", CAUSES)
def test_an_infeasible_case_names_its_true_cause(cause, way):
    document, expected, words = CAUSES[cause]
    error = failure(document, **way)
    assert [(e["element"], e["rule"], e["period"], round(e["mw"], 4)) for e in error.diagnosis] == expected
    assert "The least relaxation" in str(error)
    assert words in str(error)


def test_the_units_that_cannot_help_are_listed():
    (entry,) = failure(CAUSES["minimum down time"][0]).diagnosis
    assert entry["held_by"] == [{"element": "thermal_units.cold", "rule": "min_down_time", "mw": 50}]


def test_with_no_time_left_the_error_says_so():
    error = diagnose(parse_case(CAUSES["capacity"][0]), "highs", Clock(0))
    assert error.diagnosis == []
    assert "in the time left" in str(error)


def relaxed(document, diagnosis, share):
    """The case with each change made, to `share` of its amount."""
    lines, buses = ({name: dict(fields) for name, fields in document[key].items()} for key in ("lines", "buses"))
    for entry in diagnosis:
        table, name = entry["element"].split(".")
        change = np.where(np.arange(document["periods"]) == entry["period"], share * entry["mw"], 0)
        if table == "lines":
            lines[name] |= {
                key: (lines[name][key] + change).tolist() for key in ("normal_limit_mw", "emergency_limit_mw")
            }
        else:
            sign = {"unserved_load": -1, "excess_generation": 1}[entry["rule"]]
            buses[name]["load_mw"] = (buses[name]["load_mw"] + sign * change).tolist()
    return document | {"lines": lines, "buses": buses}


@pytest.mark.parametrize("seed", range(6))
def test_the_relaxation_clears_the_case_and_a_smaller_one_does_not(seed):
    rng, names = np.random.default_rng(seed), "abcdef"
    pairs = ["ab", "bc", "cd", "de", "ef", "fa", "ad", "be"]
    lines = {p: line(*p, 40, emergency_limit_mw=55, reactance_pu=rng.uniform(0.1, 0.3), **HARD) for p in pairs}
    units = {
        f"g{i}": unit((100, 10 + i), bus=bus, min_mw=rng.uniform(40, 90), min_up_h=2) for i, bus in enumerate("aabd")
    }
    loads = {bus: (rng.uniform(20, 60, 3) * [1, 0.2, 1.8]).tolist() for bus in names}
    document = hard(loads, 3, units, lines=lines, contingencies={p: {"lines": [p]} for p in pairs})
    diagnosis = failure(document).diagnosis
    # The amounts are exact only to rounding, which a soft balance takes up.
    violations = cleared(relaxed(document, diagnosis, 1) | {"balance_penalty": 1e6})["summary"]["violations"]
    assert violations["shed_mwh"] + violations["spill_mwh"] < 1e-3
    failure(relaxed(document, diagnosis, 0.98))
