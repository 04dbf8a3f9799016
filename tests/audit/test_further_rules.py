"""The audit rejects a corrupted result for outages, limits on starts, links, hubs, constraints and losses."""

import copy
import json
from functools import cache

import pytest

from gridclear.audit import review
from gridclear.formats import parse_case
from tests.audit.test_prices import MOVES, store, triangle
from tests.market.cases import cleared, market, running, since, unit

GONE = object()
PEAKER = {"peaker": running((200, 90))}


def outage(element, first, last=None, **fields):
    return {"outages": {"x": {"element": element, "first_period": first, "last_period": last or first} | fields}}


def with_resistance(document):
    lines = {name: line | {"resistance_pu": 0.02} for name, line in document["lines"].items()}
    return document | {"losses": True, "lines": lines}


def limited(**limit):
    """Coal would serve all 2 × 100 MWh, and gives 2 t for each."""
    units = {"coal": running((200, 10)), "gas": running((200, 40))}
    return market(100, 2, thermal_units=units, constraints={"k": {"terms": {"thermal_units.coal": 2}} | limit})


def linked(**link):
    links = {"dc": {"from_bus": "a", "to_bus": "c", "max_mw": 200, "price": 2, "loss_share": 0.1} | link}
    return market({"a": 5, "c": 90}, hvdc_links=links, thermal_units=triangle()["thermal_units"])


def labelled():
    document = triangle(normal_limit_mw=60)
    for bus, zone in zip("abc", ("west", "west", "east"), strict=True):
        document["buses"][bus]["zone"] = zone
    document["thermal_units"]["cheap"]["fuel"] = "coal"
    bid = {"bus": "mid", "mw": 50, "price": 25}
    return document | {"hubs": {"mid": {"buses": {"a": 3, "b": 1}}}, "demand_bids": {"d": bid}}


STIFF = {"min_mw": 40, "min_up_h": 9, "min_down_h": 9, "shutdown_limit_mw": 45, **since(1, 60)}
CASES = {
    "line out": triangle(normal_limit_mw=120, emergency_limit_mw=130) | {"periods": 2} | outage("lines.ab", 1),
    "unit out": market(60, 3, thermal_units={"g": unit((99, 10), **STIFF)} | PEAKER) | outage("thermal_units.g", 1),
    "derate": market(60, 2, thermal_units={"g": running((99, 10))} | PEAKER) | outage("thermal_units.g", 1, max_mw=50),
    "ramps": market(90, 2, thermal_units={"g": running((99, 10), ramp_up_mw_per_h=[10, 30], **since(1, 0))} | PEAKER),
    "starts": market(
        [50, 0, 50, 0, 50],
        5,
        start_time="2030-06-01T21:00",
        thermal_units={"g": unit((60, 10), min_mw=40, max_starts=2)} | PEAKER,
    ),
    "inflow": market(80, 2, thermal_units=PEAKER, storage_units=store(inflow_mw=[200, 0], max_charge_mw=0)),
    "link": linked(),
    "full link": linked(max_mw=50),
    "labels": labelled(),
    "cap": limited(max=300, over="horizon"),
    "soft": limited(max=150, penalty=5),
    "nomogram": triangle() | {"constraints": {"k": {"terms": {"lines.ac": -1, "thermal_units.dear": 0.1}, "min": -60}}},
    "losses": with_resistance(triangle(normal_limit_mw=60)),
}


@cache
def valid(name):
    result = json.loads(json.dumps(cleared(CASES[name])))
    assert review(parse_case(CASES[name]), result) == ([], [])
    return result


def edited(tree, changes):
    """A copy with new values at dotted paths. A function is applied to the old value."""
    tree = copy.deepcopy(tree)
    for path, value in changes.items():
        node, (*parents, last) = tree, (int(key) if key.isdigit() else key for key in path.split("."))
        for key in parents:
            node = node[key]
        if value is GONE:
            del node[last]
        else:
            node[last] = value(node[last]) if callable(value) else value
    return tree


def faults(document, result):
    return "\n".join(map(str, review(parse_case(document), result).faults))


def more(amount):
    return lambda value: value + amount


G, K = "thermal_units.g", "constraints.k"


@pytest.mark.parametrize(
    ("name", "changes", "fault"),
    [
        ("line out", {"lines.ab.flow_mw.1": 0.02}, "lines.ab, flow_mw: differs from the power flow in period 1"),
        ("line out", {"buses.b.lmp.1": 10}, "buses.b, lmp: differs from its island's first bus"),
        ("line out", {"binding_constraints.1.contingency": "lose ab"}, "contingency: is not one that the limit"),
        ("unit out", {f"{G}.on.1": 1}, "is on during its outage in period 1"),
        ("unit out", {f"{G}.out": GONE}, "out: is not the case's in period 1"),
        ("unit out", {f"{G}.after_outage": True}, "after_outage: is not the case's"),
        ("derate", {f"{G}.output_mw.1": 50.02}, "is above the maximum output, with any reserve in period 1"),
        ("ramps", {f"{G}.output_mw.0": 10.02}, "breaks the ramp-up limit in period 0"),
        ("ramps", {f"{G}.output_mw.1": 40.02}, "breaks the ramp-up limit in period 1"),
        ("inflow", {"storage_units.s.spilled_inflow_mw.0": more(1)}, "does not follow from the previous level"),
        ("inflow", {"storage_units.s.spilled_inflow_mw.1": 1}, "is more than the inflow in period 1"),
        ("inflow", {"storage_units.s.spilled_inflow_mw.1": -1}, "spilled_inflow_mw: is negative"),
        ("inflow", {"buses.a.lmp.0": -1}, f"storage_units.s: {MOVES} in period 0"),
        ("link", {"hvdc_links.dc.loss_mw.0": 9}, "loss_mw: is not its share of what is sent"),
        ("link", {"hvdc_links.dc.flow_mw.0": 90}, "buses.c: its island is out of balance in period 0, by 9 MW"),
        ("link", {"buses.c.lmp.0": 12}, f"hvdc_links.dc: {MOVES}"),
        ("link", {"settlement.totals.hvdc_rent": 0}, "hvdc_rent: must be 200.00"),
        ("link", {"summary.loss_mwh": GONE}, "loss_mwh: must be 10.00"),
        (
            "full link",
            {"binding_constraints.0.shadow_price": 30},
            "other than its listed shadow price in period 0, by 6",
        ),
        ("labels", {"hubs.mid.lmp.0": 17.5}, "hubs.mid, lmp: does not follow"),
        ("labels", {"hubs": GONE}, "hubs: is missing"),
        ("labels", {"settlement.demand_bids.d.energy_revenue": -500}, "is -500.00, but must be -687.50"),
        ("labels", {"zones.west.lmp.0": 10}, "zones.west, lmp: does not follow"),
        ("labels", {"zones.east.output_mw.0": more(1)}, "zones.east, output_mw: does not follow"),
        ("labels", {"zones.east.load_mw.0": 0}, "zones.east, load_mw: does not follow"),
        ("labels", {"fuels.other": GONE}, "fuels.other: is missing"),
        ("labels", {"fuels.coal.output_mw.0": more(1)}, "fuels.coal, output_mw: does not follow"),
        ("labels", {"summary.zones.east.lmp_mean": 0}, "summary.zones.east, lmp_mean: must be 40.00"),
        ("labels", {"summary.zones.west": GONE}, "zones: must list the 2 largest"),
        ("labels", {"summary.output_mwh_by_fuel.coal": 0}, "summary.output_mwh_by_fuel.coal: must be"),
        ("cap", {f"{K}.value": [299]}, "value: is not the weighted sum over the horizon"),
        ("cap", {f"{K}.value": [300, 300]}, "value: is not a list of 1 numbers"),
        ("cap", {f"{K}.over": "day"}, "over: is not the case's"),
        ("cap", {"constraints": GONE}, "constraints.k: is missing"),
        ("cap", {f"{K}.shadow_price": [15.1]}, f"thermal_units.coal: {MOVES}"),
        ("cap", {f"{K}.shadow_price": [14.9]}, f"thermal_units.coal: {MOVES}"),
        ("cap", {f"{K}.shadow_price": [-15], f"{K}.direction": [-1]}, "shadow_price: is negative"),
        ("cap", {f"{K}.direction": [-1]}, "is for a bound that there is not"),
        ("cap", {f"{K}.direction": [0]}, "has no direction"),
        ("soft", {f"{K}.violation.1": 0}, "violation: is not how far the sum is beyond its bounds in period 1, by 50"),
        ("soft", {f"{K}.shadow_price.0": 5.1}, "is above the penalty in period 0"),
        ("soft", {f"{K}.shadow_price.0": 4.9}, "is below the penalty that its violation pays in period 0"),
        ("soft", {"summary.violations.constraint_mwh": 0}, "constraint_mwh: must be 100.00"),
        ("soft", {"settlement.totals.penalty_cost": 0}, "penalty_cost: must be 500.00"),
        ("nomogram", {"buses.b.lmp.0": 10}, "buses.b, lmp: differs from its island's first bus"),
        ("losses", {"lines.ac.loss_mw.0": more(0.02)}, "lines.ac, loss_mw: is not that of its flow and base flow"),
        ("losses", {"lines.ac.flow_mw.0": more(0.02)}, "lines.ac, flow_mw: differs from the power flow"),
        ("losses", {"thermal_units.dear.output_mw.0": 60, "thermal_units.cheap.output_mw.0": 90}, "out of balance"),
        ("losses", {"buses.b.loss_factor.0": more(1e-4)}, "buses.b, loss_factor: does not follow"),
        ("losses", {"buses.b.loss.0": more(0.01)}, "is not energy plus congestion plus loss"),
        ("losses", {"buses.b.loss.0": more(0.02), "buses.b.congestion.0": more(-0.02)}, "b, congestion: differs"),
        (
            "losses",
            {"buses.b.loss.0": more(0.5), "buses.b.lmp.0": more(0.5)},
            "loss: is not minus energy × loss_factor",
        ),
        ("losses", {"options.reference_bus": "a"}, "energy: is not the price at the reference"),
        ("losses", {"settlement.totals.loss_surplus": GONE}, "loss_surplus: must be"),
        ("losses", {"settlement.totals.line_rent": more(1)}, "line_rent: must be"),
        ("losses", {"summary.loss_mwh": 0}, "loss_mwh: must be"),
    ],
)
def test_a_corrupted_result_is_rejected(name, changes, fault):
    assert fault in faults(CASES[name], edited(valid(name), changes))


@pytest.mark.parametrize(
    ("name", "changes", "fault"),
    [
        ("line out", {"outages.x.first_period": 0}, "lines.ac, flow_mw: differs from the power flow in period 0"),
        ("line out", {"lines.ac.emergency_limit_mw": [130, 1]}, ""),  # no contingency is left in period 1
        ("line out", {"lines.ac.emergency_limit_mw": [129, 130]}, "leaves out an overload in period 0, by 1 MW"),
        ("unit out", {"outages": GONE}, "out: is not the case's"),
        ("starts", {f"{G}.max_starts": 1}, "starts more often than `max_starts` in its day in period 2"),
        ("starts", {"start_time": "2030-06-01T12:00"}, "starts more often than `max_starts` in its day in period 4"),
        ("link", {"hvdc_links.dc.price": 3}, "but the schedule costs 1350.00"),
        ("labels", {"hubs.mid.buses.b": 3}, "lines.ab, flow_mw: differs from the power flow"),
        ("labels", {"demand_bids.d.price": 13}, f"demand_bids.d: {MOVES}"),
        ("cap", {f"{K}.max": 299}, "value: breaks a hard limit over the horizon, by 1"),
        ("cap", {f"{K}.max": 301}, "is for a bound that is not full over the horizon, by 1"),
        ("soft", {f"{K}.penalty": None}, "value: breaks a hard limit in period 0, by 50, and in 1 more"),
        ("losses", {"losses": False}, "loss_mw: is not that of its flow and base flow"),
    ],
)
def test_a_result_is_judged_by_its_case(name, changes, fault):
    found = faults(edited(CASES[name], changes), valid(name))
    assert fault in found if fault else not found


def test_only_an_outage_excuses_a_units_minimum_times_and_shut_down_limit():
    result = valid("unit out")
    assert result["thermal_units"]["g"]["on"] == [1, 0, 1]
    unexcused = edited(result, {f"thermal_units.{name}.out": GONE for name in ("g", "peaker")})
    found = faults(edited(CASES["unit out"], {"outages": GONE}), unexcused)
    assert all(rule in found for rule in ("minimum up time", "minimum down time", "shut-down limit"))


def test_losses_that_are_not_the_flows_own_need_a_warning():
    """The tangent at no flow loses nothing, so it is a valid linear model for the lossless dispatch."""
    result = cleared(triangle(normal_limit_mw=60))
    assert "is not within 0.5% of what the flows lose" in faults(CASES["losses"], result)
    assert faults(CASES["losses"], result | {"warnings": ["The losses did not settle in period 0."]}) == ""


def test_a_result_saved_before_its_case_had_labels_passes():
    gone = dict.fromkeys(("zones", "fuels", "summary.zones", "summary.output_mwh_by_fuel"), GONE)
    assert faults(CASES["labels"], edited(valid("labels"), gone)) == ""


def test_windows_must_tile_the_horizon_and_claim_no_bound():
    windows = [{"first_period": t, "last_period": t} for t in range(2)]
    assert "lower_bound: must be null" in faults(CASES["cap"], valid("cap") | {"windows": windows})
    for broken in ([], windows[:1], windows[::-1], windows * 2, [None], "all"):
        assert "windows: must hold each period once" in faults(CASES["cap"], valid("cap") | {"windows": broken})
