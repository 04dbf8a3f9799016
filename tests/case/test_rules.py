"""Each fault gives one problem, which names element, field and cause."""

import json
import random

import pytest

from gridclear.case.findings import MAX_PROBLEMS
from gridclear.errors import InputError
from gridclear.formats import parse_case
from tests.case.samples import ABSENT, NATIVE, PGLIB, UCJL, UCJL_05, changed, problems

COAL, GAS, CELL = ("thermal_units", "coal"), ("thermal_units", "gas"), ("storage_units", "cell")
FAULTS = [
    (("format", "gridclear/2"), 'format: must be "gridclear/1", not "gridclear/2"'),
    (("format", ABSENT), "format: is required"),
    (("periods", 0), "periods: must be at least 1, not 0"),
    (("periods", True), "periods: must be a whole number, not true"),
    (("step_minutes", "15"), 'step_minutes: must be a number, not "15"'),
    (("balance_penalty", -1), "balance_penalty: must be at least 0, not -1"),
    (("start_time", "01/02/2030"), "start_time: must be a date and time"),
    (
        ("time_zone", "Europe/Pariss"),
        'time_zone: "Europe/Pariss" is not an IANA time zone; did you mean "Europe/Paris"',
    ),
    (("scenarios", []), "scenarios: more than one scenario is not modelled"),
    (("storage", {}), 'storage: is not a known field; did you mean "storage_units"?'),
    (("lines", []), "lines: must be an object, not a list"),
    (("buses", "north", "load_mw", [1, 2]), "buses.north, load_mw: has 2 values, but the number of periods is 3"),
    (("buses", "north", "load_mw", [1, float("nan"), 2]), "buses.north, load_mw[1]: must be a finite number, not NaN"),
    (("buses", "north", "load_mw", [1, None, 2]), "buses.north, load_mw[1]: must be a number, not null"),
    (("buses", "north", "load_mw", float("inf")), "buses.north, load_mw: must be a finite number, not Infinity"),
    (("buses", "north", "load_mw", True), "buses.north, load_mw: must be a number, not true"),
    (("buses", "north", "load_mw", 1e15), "buses.north, load_mw: must be at most 1e+07"),
    (("buses", "east", 5), "buses.east: must be an object, not 5"),
    (("buses", "a\nb", {}), "buses.a\\nb: an id is text of 1 to 200 characters with no control character"),
    (("lines", "ns", "to_bus", "sooth"), 'lines.ns, to_bus: there is no "sooth" in `buses`; did you mean "south"?'),
    (("lines", "ns", "to_bus", "north"), "lines.ns, to_bus: is the same bus as `from_bus`"),
    (("lines", "ns", "reactance_pu", 1e-14), "lines.ns, reactance_pu: must be from 1e-09 to 1e+09 in size"),
    (("lines", "ns", "reactance_pu", ABSENT), "lines.ns, reactance_pu: is required, or else `susceptance_pu`"),
    (("lines", "ns", "susceptance_pu", 3), "lines.ns, susceptance_pu: cannot be given together with `reactance_pu`"),
    (("lines", "se", "susceptance_pu", 0), "lines.se, susceptance_pu: a line with zero susceptance carries nothing"),
    (("contingencies", "c1", "lines", ["ns", "x"]), 'contingencies.c1, lines: there is no "x" in `lines`'),
    (("contingencies", "c1", "generators", ["gas"]), "contingencies.c1, generators: the loss of a generator is not"),
    (("interfaces", "cut", "min_mw", [0, 80, 0]), "interfaces.cut, min_mw: in period 1, 80 is above `max_mw`, 70"),
    (("hvdc_links", "dc", "max_mw", -1), "hvdc_links.dc, max_mw: cannot be negative unless `min_mw` is given"),
    ((*COAL, "bus", ABSENT), "thermal_units.coal, bus: is required"),
    ((*COAL, "ramp_up", 5), 'thermal_units.coal, ramp_up: is not a known field; did you mean "ramp_up_mw_per_h"?'),
    ((*COAL, "max_daily_starts", 2), "thermal_units.coal, max_daily_starts: is not a known field; did you"),
    ((*COAL, "cost_curve", 1, "cost_per_h", 2000), "thermal_units.coal, cost_curve: is not convex"),
    ((*COAL, "cost_curve", 1, "cost_per_h", [1300, 1300, 2000]), "thermal_units.coal, cost_curve: in period 2, is not"),
    ((*COAL, "cost_curve", 1, "mw", 10), "thermal_units.coal, cost_curve: outputs must not fall"),
    ((*COAL, "cost_curve", 1, "mw", 100), "thermal_units.coal, cost_curve: has two costs for the same output"),
    ((*COAL, "cost_curve", 0, "mw", -5), "thermal_units.coal, cost_curve[0].mw: must be at least 0, not -5"),
    ((*COAL, "cost_curve", 2, "mw", [100]), "thermal_units.coal, cost_curve[2].mw: has 1 values"),
    ((*COAL, "cost_curve", []), "thermal_units.coal, cost_curve: must not be empty"),
    ((*COAL, "min_mw", 5), "thermal_units.coal, min_mw: goes with `offer_blocks`"),
    ((*COAL, "startup_costs", 1, "cost", 50), "thermal_units.coal, startup_costs: a colder start cannot cost less"),
    ((*COAL, "startup_costs", 1, "delay_h", 1), "thermal_units.coal, startup_costs: delays must rise"),
    ((*COAL, "startup_limit_mw", 10), "thermal_units.coal, startup_limit_mw: 10 is below the minimum output, 20"),
    ((*COAL, "initial_status_h", 0), "thermal_units.coal, initial_status_h: cannot be 0"),
    ((*COAL, "initial_status_h", -3), "thermal_units.coal, initial_output_mw: is 50 MW, but by `initial_status_h`"),
    ((*COAL, "initial_output_mw", ABSENT), "thermal_units.coal, initial_output_mw: is required of a unit that is on"),
    ((*COAL, "must_run", 1), "thermal_units.coal, must_run: must be true or false, not 1"),
    ((*COAL, "reserve_offers", "r9", {}), 'thermal_units.coal, reserve_offers: there is no "r9" in `reserves`'),
    ((*COAL, "reserve_offers", "spin", "prise", 1), "thermal_units.coal, reserve_offers.spin.prise: is not a known"),
    ((*GAS, "offer_blocks", 2, "price", 35), "thermal_units.gas, offer_blocks: prices must not fall"),
    ((*GAS, "min_mw", 41), "thermal_units.gas, min_mw: 41 is above the sum of `offer_blocks`, 40"),
    (("profiled_units", "wind", "min_mw", -1), "profiled_units.wind, min_mw: must be at least 0"),
    (("profiled_units", "wind", "min_mw", 1), "profiled_units.wind, min_mw: in period 2, 1 is above `max_mw`, 0"),
    ((*CELL, "charge_efficiency", 90), "storage_units.cell, charge_efficiency: must be at most 1, not 90"),
    ((*CELL, "min_charge_mw", 11), "storage_units.cell, min_charge_mw: 11 is above `max_charge_mw`, 10"),
    ((*CELL, "final_min_level_mwh", 31), "storage_units.cell, final_min_level_mwh: 31 MWh is out of reach in period 2"),
    ((*CELL, "final_min_level_mwh", 41), "storage_units.cell, final_min_level_mwh: 41 is above `max_level_mwh`, 40"),
    ((*CELL, "initial_level_mwh", 51), "storage_units.cell, max_level_mwh: 40 MWh is out of reach in period 0"),
    (("demand_bids", "pump", "price", ABSENT), "demand_bids.pump, price: is required"),
    (("demand_bids", "mill", "price", 1), "demand_bids.mill, price: cannot be given together with `blocks`"),
    (("virtual_bids", "sell", "sink_bus", "east"), "virtual_bids.sell, sink_bus: does not apply to this `kind`"),
    (("virtual_bids", "spread", "sink_bus", ABSENT), "virtual_bids.spread, sink_bus: is required for this `kind`"),
    (("reserves", "down", "parent", "total"), "reserves.down, parent: is a product of the opposite direction"),
    (("reserves", "total", "parent", "total"), 'reserves.total, parent: leads back to "total"'),
    (("reserves", "total", "shortage_steps", 1, "price", 5), "reserves.total, shortage_steps: prices must not fall"),
    (("reserves", "total", "shortage_steps", 0, "mw", None), "reserves.total, shortage_steps: only the last step"),
    (("reserves", "spin", "kind", "regulation"), 'reserves.spin, kind: must be "spinning", "spinning_down"'),
]


@pytest.mark.parametrize(("change", "message"), FAULTS, ids=[message for _, message in FAULTS])
def test_one_fault_is_one_problem(change, message):
    [problem] = problems(json.dumps(changed(NATIVE, change)).encode())
    assert str(problem).startswith(message)


RULES = NATIVE | {
    "start_time": "2030-03-30T23:00",
    "time_zone": "Europe/Paris",
    "hubs": {"west": {"buses": {"north": 1, "south": 3}}},
    "outages": {
        "work": {"element": "lines.se", "first_period": 1, "last_period": 2},
        "leak": {"element": "thermal_units.coal", "start": "2030-03-31T00:00", "end": "2030-03-31T01:00", "max_mw": 70},
    },
    "constraints": {"co2": {"terms": {"thermal_units.coal": 0.9, "lines.ns": 1}, "max": [80, 150], "over": "day"}},
}
WORK, LEAK, CO2, WEST = ("outages", "work"), ("outages", "leak"), ("constraints", "co2"), ("hubs", "west")
RULE_FAULTS = [
    ((*WORK, "element", ABSENT), "outages.work, element: is required"),
    ((*WORK, "element", "se"), 'outages.work, element: "se" must be a table and an id, with a dot between; did you'),
    ((*WORK, "element", "buses.east"), 'outages.work, element: "buses.east" must be a table and an id'),
    ((*WORK, "element", "lines.sw"), 'outages.work, element: there is no "sw" in `lines`'),
    ((*WORK, "first_period", -1), "outages.work, first_period: must be at least 0"),
    ((*WORK, "first_period", 1.5), "outages.work, first_period: must be a whole number"),
    ((*WORK, "first_period", 3), "outages.work, first_period: is 3, but periods count from 0 to 2"),
    ((*WORK, "last_period", 3), "outages.work, last_period: is 3, but periods count from 0 to 2"),
    ((*WORK, "last_period", 0), "outages.work, first_period: 1 is above `last_period`, 0"),
    ((*WORK, "start", "2030-03-31T00:00"), "outages.work, start: cannot be given together with `first_period`"),
    ((*WORK, "end", "2030-03-30T23:00"), "outages.work, end: cannot be given together with `last_period`"),
    ((*LEAK, "max_mw", -1), "outages.leak, max_mw: must be at least 0"),
    ((*LEAK, "start", "31/03/2030"), "outages.leak, start: must be a date and time"),
    ((*LEAK, "end", "2030-03-31T00:00"), "outages.leak, end: must be after the outage begins"),
    ((*LEAK, "end", "2030-03-31T02:30"), "outages.leak, end: the clocks skip or repeat this time"),
    (("start_time", "soon"), "start_time: must be a date and time"),
    (("periods", 0), "periods: must be at least 1"),
    (("step_minutes", "x"), "step_minutes: must be a number"),
    ((*CO2, "terms", {}), "constraints.co2, terms: must not be empty"),
    ((*CO2, "terms", "coal", 1), 'constraints.co2, terms: "coal" must be a table and an id'),
    ((*CO2, "terms", "thermal_units.cole", 1), 'constraints.co2, terms: there is no "cole" in `thermal_units`; did'),
    ((*CO2, "terms", "lines.ns", "1"), "constraints.co2, terms.lines.ns: must be a number"),
    ((*CO2, "max", ABSENT), "constraints.co2, max: is required, or else `min`"),
    ((*CO2, "max", "x"), "constraints.co2, max: must be a number"),
    ((*CO2, "max", [1, 2, 3]), "constraints.co2, max: has 3 values, but the number of days is 2"),
    ((*CO2, "min", 100), "constraints.co2, min: is above `max`"),
    ((*CO2, "min", 1e20), "constraints.co2, min:"),
    ((*CO2, "over", "week"), 'constraints.co2, over: must be "period", "day" or "horizon"'),
    ((*CO2, "penalty", -1), "constraints.co2, penalty: must be at least 0"),
    ((*CO2, {"terms": {"lines.ns": 1}, "max": 1, "initial_mwh": 5}), "constraints.co2, initial_mwh: applies only"),
    ((*WEST, "buses", {}), "hubs.west, buses: needs a bus with a weight above 0"),
    ((*WEST, "buses", ABSENT), "hubs.west, buses: is required"),
    ((*WEST, "buses", "north", -1), "hubs.west, buses.north: must be at least 0"),
    ((*WEST, "buses", "nort", 1), 'hubs.west, buses: there is no "nort" in `buses`; did you mean "north"?'),
    (("hubs", "east", {"buses": {"north": 1}}), "hubs.east: has the id of a bus"),
    ((*GAS, "bus", "west"), 'thermal_units.gas, bus: there is no "west" in `buses`'),
    ((*GAS, "fuel", 5), "thermal_units.gas, fuel: must be text"),
    ((*GAS, "fuel", ""), "thermal_units.gas, fuel: must not be empty"),
    ((*GAS, "max_starts", -1), "thermal_units.gas, max_starts: must be at least 0"),
    (("buses", "east", "zone", "a\nb"), "buses.east, zone: must"),
    (("buses", "east", "x", "5E"), "buses.east, x: must be a number"),
    (("lines", "ns", "resistance_pu", -0.1), "lines.ns, resistance_pu: must be at least 0"),
    (("hvdc_links", "dc", "loss_share", 3), "hvdc_links.dc, loss_share: must be at most 0.999"),
    ((*CELL, "inflow_mw", -1), "storage_units.cell, inflow_mw: must be at least 0"),
]


@pytest.mark.parametrize(("change", "message"), RULE_FAULTS, ids=[message for _, message in RULE_FAULTS])
def test_one_fault_in_an_outage_a_constraint_a_hub_or_a_label_is_one_problem(change, message):
    [problem] = problems(changed(RULES, change))
    assert str(problem).startswith(message)


def test_problems_of_every_kind_come_at_once_even_within_one_element():
    document = changed(
        NATIVE,
        (*COAL, "bus", "west"),
        (*COAL, "min_up_h", "long"),
        (*COAL, "must_run", [True]),
        (*COAL, "cost_curve", 1, "cost_per_h", 2000),
        ("lines", "ns", "reactance_pu", 1e-14),
    )
    text = json.dumps(document).replace('"periods": 3', '"periods": 3, "periods": 3')
    fields = sorted(problem.field for problem in problems(text.encode()))
    assert fields == ["bus", "cost_curve", "min_up_h", "must_run", "periods", "reactance_pu"]


def test_a_misspelt_required_field_is_not_also_missing():
    [problem] = problems(changed(NATIVE, (*COAL, "bus", ABSENT), (*COAL, "Bus", "south")))
    assert str(problem) == 'thermal_units.coal, Bus: is not a known field; did you mean "bus"?'


def test_every_member_of_a_reserve_cycle_is_named():
    found = problems(changed(NATIVE, ("reserves", "total", "parent", "spin")))
    assert [problem.element for problem in found] == ["reserves.spin", "reserves.total"]


@pytest.mark.parametrize(("start", "cause"), [("2030-03-31T02:30", "skip"), ("2030-10-27T02:30", "occurs twice")])
def test_a_local_time_must_be_one_moment(start, cause):
    [problem] = problems(NATIVE | {"start_time": start, "time_zone": "Europe/Paris"})
    assert cause in problem.cause


def test_a_flood_of_problems_is_cut_short():
    found = problems(changed(NATIVE, ("buses", {f"b{i}": {"load_mw": ["x"] * 3} for i in range(5000)})))
    assert len(found) == MAX_PROBLEMS + 1
    assert "more problems" in found[-1].cause


def _paths(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield (*path, key)
            yield from _paths(value[key], (*path, key))


JUNK = [
    *(ABSENT, None, True, "", "x", 0, -1, 0.5, 1e-320, 1e200, 10**400, float("nan"), float("-inf")),
    *([], {}, [None], [[1]], ["x", "x"], [{}], {"x": 1}, {"x": {}}, [1, 2], [True, False], [[1, 2], 3]),
]


@pytest.mark.parametrize("sample", [RULES, UCJL, UCJL_05, PGLIB], ids=["native", "0.4", "0.5", "pglib"])
def test_junk_anywhere_is_refused_or_read_without_nan(sample):
    rng, refused = random.Random(0), 0
    for path in _paths(sample):
        for junk in rng.sample(JUNK, 4):
            try:
                case = parse_case(changed(sample, (*path, junk)))
            except InputError as error:
                assert error.problems, (path, junk)
                refused += 1
                continue
            arrays = [a for table in vars(case).values() for a in getattr(table, "__dict__", {}).values()]
            assert all((array == array).all() for array in arrays if hasattr(array, "shape")), (path, junk)
    assert refused > 50
