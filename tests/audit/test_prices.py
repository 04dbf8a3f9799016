"""The audit accepts the engine's prices, and names each rule that other prices break."""

import copy
import json
import random
from pathlib import Path

import pytest

from app.cli import main
from gridclear.audit import review
from gridclear.errors import InfeasibleError
from gridclear.formats import parse_case
from tests.generators import awkward_case
from tests.market.cases import cleared, line, market, running, since, unit

MOVES = "would rather move at these prices"
UNPAID = "is set by a penalty that is not paid"


def breaches(document, result, **changes):
    """What the rules of prices say once the values at some paths, spelt with `__`, are changed."""
    result = copy.deepcopy(dict(result)) | {"price_rules": 1}
    for path, value in changes.items():
        node, (*parents, last) = result, (int(key) if key.isdigit() else key for key in path.split("__"))
        for key in parents:
            node = node[key]
        node[last] = value
    return "\n".join(map(str, review(parse_case(document), result).warnings))


def store(**fields):
    return {"s": {"bus": "a", "max_level_mwh": 100, "max_charge_mw": 50, "max_discharge_mw": 50} | fields}


def triangle(load=150, penalty=5000, **rated):
    """Two thirds of what `a` sends to `c` take the line between them, and all of it once `ab` is lost."""
    return market(
        {"a": 0, "b": 0, "c": load},
        lines={"ab": line("a", "b"), "bc": line("b", "c"), "ac": line("a", "c", overload_penalty=penalty, **rated)},
        contingencies={"lose ab": {"lines": ["ab"]}, "lose both": {"lines": ["ab", "bc"]}},
        thermal_units={"cheap": running((300, 10)), "dear": running((100, 40), bus="c")},
    )


ONE_UNIT = {"thermal_units": {"g": running((50, 10), (50, 30))}}
SPIN = {"spin": {"requirement_mw": 20, "shortfall_penalty": 300}}
RESERVED = {"thermal_units": {"g": running((100, 10), reserve_offers={"spin": {}})}, "reserves": SPIN}
CASES = {
    "marginal": market(70, **ONE_UNIT),
    "exact": market(100, **ONE_UNIT),
    "shed": market(120, **ONE_UNIT),
    "spill": market(20, thermal_units={"g": running((50, 10), min_mw=30)}),
    "ramp": market(
        [20, 60], 2, thermal_units={"g": running((99, 10), ramp_up_mw_per_h=20, **since(5, 20)), "p": running((99, 50))}
    ),
    "storage": market([20, 80], 2, **ONE_UNIT, storage_units=store(charge_efficiency=0.5)),
    "bids": market(10, **ONE_UNIT, demand_bids={"d": {"bus": "a", "mw": 60, "price": 20}}),
    "surplus": market(30, **RESERVED | {"reserves": {"spin": {"requirement_mw": 0}}}),
    "held": market(30, **RESERVED),
    "just held": market(80, **RESERVED),
    "just held, hard": market(80, **RESERVED | {"reserves": {"spin": {"requirement_mw": 20}}}),
    "short": market(90, **RESERVED),
    "offline": market(
        30,
        thermal_units={"g": running((50, 10)), "off": unit((50, 90), min_mw=9, reserve_offers={"ns": {"price": 4}})},
        reserves={"ns": {"kind": "non_spinning", "requirement_mw": 20}},
    ),
    "base": triangle(normal_limit_mw=60),
    "outage": triangle(emergency_limit_mw=90),
    "overload": triangle(penalty=15, normal_limit_mw=60),
    "just full": triangle(190, normal_limit_mw=60),
    "interface": triangle() | {"interfaces": {"in": {"lines": {"ac": -1, "bc": -1}, "min_mw": -90}}},
    "link": market(
        {"a": 0, "c": 150},
        hvdc_links={"dc": {"from_bus": "a", "to_bus": "c", "max_mw": 90}},
        thermal_units=triangle()["thermal_units"],
    ),
}
LMP, SHADOW = "buses__a__lmp", "binding_constraints__0__shadow_price"


@pytest.mark.parametrize(
    ("name", "changes", "breach"),
    [
        ("marginal", {LMP: [30.02]}, f"thermal_units.g: {MOVES} in period 0"),
        ("marginal", {LMP: [29.98]}, f"thermal_units.g: {MOVES} in period 0"),
        ("marginal", {LMP: [20], "buses__a__uncapped_lmp": [30]}, "buses.a, lmp: is not uncapped_lmp held to"),
        ("ramp", {LMP: [10, 50]}, f"thermal_units.g: {MOVES} in period 0"),
        ("storage", {LMP: [16, 30]}, f"storage_units.s: {MOVES} in period 0"),
        ("bids", {LMP: [21]}, f"demand_bids.d: {MOVES}"),
        ("held", {"reserves__spin__price": [1]}, f"thermal_units.g: {MOVES}"),
        ("offline", {"reserves__ns__price": [3]}, f"thermal_units.off: {MOVES}"),
        ("offline", {"reserves__ns__price": [5]}, f"thermal_units.off: {MOVES}"),
        ("link", {"buses__c__lmp": [5]}, f"hvdc_links.dc: {MOVES}"),
        ("link", {"binding_constraints": []}, "hvdc_links.dc: has a price difference other than its listed"),
        ("link", {"binding_constraints__0__limit_mw": 80}, "limit_mw: is not the case's, on dc in period 0"),
        (
            "surplus",
            {"thermal_units__g__reserve_mw": {"spin": [70]}, "reserves__spin__price": [2]},
            "reserves.spin, price: has a shadow price, though the requirement is more than met in period 0, by 70 MW",
        ),
        ("base", {"binding_constraints": []}, "buses.c, lmp: differs from its island's first bus"),
        ("base", {"buses__b__lmp": [25.02]}, "buses.b, lmp: differs from its island's first bus"),
        ("base", {"binding_constraints__0__direction": -1}, "shadow_price: is for a limit that is not full, on ac"),
        ("base", {"binding_constraints__0__flow_mw": 60.1}, "flow_mw: differs from the power flow"),
        ("outage", {SHADOW: 30.02}, "buses.c, lmp: differs from its island's first bus"),
        ("outage", {"binding_constraints__0__contingency": "lose both"}, "contingency: is not one that the limit"),
        ("outage", {"binding_constraints__0__contingency": None}, "limit_mw: is not the case's"),
        ("interface", {SHADOW: 29}, "buses.c, lmp: differs from its island's first bus"),
        ("interface", {"binding_constraints__0__contingency": "lose ab"}, "contingency: is not one that the limit"),
        ("overload", {SHADOW: 14}, "lines.ac, overload_mw: pays a penalty that its shadow prices do not add up to"),
        ("overload", {SHADOW: 16}, "shadow_price: is above the overload penalty"),
        ("shed", {LMP: [9000]}, "is below the balance penalty, though power is shed"),
        ("shed", {"buses__a__uncapped_lmp": [11_000]}, "though more could be shed"),
        ("spill", {LMP: [0]}, "is above minus the balance penalty, though power is spilled"),
        ("spill", {LMP: [-11_000]}, "though more could be spilled"),
        ("short", {"reserves__spin__price": [290], LMP: [300]}, "price: is below the penalty that its shortfall pays"),
        ("short", {"reserves__spin__price": [310], LMP: [320]}, "price: is above the penalty of a further shortfall"),
        ("exact", {LMP: [10_000]}, f"buses.a, lmp: {UNPAID} in period 0"),
        ("just held, hard", {"reserves__spin__price": [9990], LMP: [10_000]}, f"buses.a, lmp: {UNPAID}"),
        ("just held", {"reserves__spin__price": [300], LMP: [310]}, f"reserves.spin, price: {UNPAID}"),
        (
            "just full",
            {SHADOW: 5000, "buses__b__lmp": [10 + 5000 / 3], "buses__c__lmp": [10 + 10_000 / 3]},
            f"binding_constraints.0, shadow_price: {UNPAID}",
        ),
    ],
)
def test_corrupted_prices_are_named(name, changes, breach):
    result = cleared(CASES[name])
    assert breaches(CASES[name], result) == ""
    assert breach in breaches(CASES[name], result, **changes)


def test_a_price_on_a_limit_with_room_is_named():
    result = cleared(CASES["outage"])
    assert "is for a limit that is not full" in breaches(
        triangle(emergency_limit_mw=91), result, binding_constraints__0__limit_mw=91
    )


@pytest.mark.parametrize(
    "document",
    [
        market(90, **ONE_UNIT, demand_bids={"d": {"bus": "a", "mw": 20, "price": 10_000}}),
        triangle(penalty=45, normal_limit_mw=60) | {"balance_penalty": 40},
        market([90, 150], 2, **ONE_UNIT, storage_units=store(simultaneous=False)),
    ],
    ids=["a bid", "two offers", "storage"],
)
def test_a_price_may_equal_an_unpaid_penalty_for_another_reason(document):
    result = cleared(document)
    assert max(bus["lmp"][0] for bus in result["buses"].values()) == pytest.approx(document.get("balance_penalty", 1e4))
    assert breaches(document, result) == ""


def test_a_breach_is_a_fault_only_in_a_result_that_claims_the_rules(tmp_path, monkeypatch, capsys):
    """Extended prices that pass for plain ones settle correctly, but do not support the dispatch."""
    document = market(30, thermal_units={"g": unit((60, 10), no_load_cost_per_h=120)})
    result = cleared(document, pricing="elmp")
    result["options"]["pricing"] = "lmp"
    monkeypatch.chdir(tmp_path)
    Path("case.json").write_text(json.dumps(document))
    del result["price_rules"]
    for claim, code in (({"price_rules": 2}, 1), ({"price_rules": 1}, 0), ({}, 0)):
        Path("result.json").write_text(json.dumps(result | claim))
        assert main(["check", "case.json", "result.json"]) == code
        out = capsys.readouterr().out
        assert f"thermal_units.g: {MOVES} in period 0" in out and ("passes its audit" in out) == (code == 0)


def test_a_released_result_need_not_list_its_links():
    result = cleared(CASES["link"]) | {"binding_constraints": []}
    del result["price_rules"]
    assert review(parse_case(CASES["link"]), result) == ([], [])


@pytest.mark.parametrize(("required", "forgiven"), [(20, True), (25, False)])
def test_a_released_result_is_forgiven_resting_reserve_that_it_does_not_need(required, forgiven):
    idle = {"min_mw": 9, "reserve_offers": {"ns": {}}, "initial_status_h": -1}
    units = {"g": running((50, 10)), "ready": unit((50, 90), **idle), "resting": unit((50, 90), min_down_h=3, **idle)}
    document = market(30, thermal_units=units, reserves={"ns": {"kind": "non_spinning", "requirement_mw": required}})
    case, result = parse_case(document), cleared(document)
    for name, mw in (("ready", 20), ("resting", 5)):
        result["thermal_units"][name]["reserve_mw"] = {"ns": [mw]}
    (fault,) = review(case, result).faults
    del result["price_rules"]
    assert review(case, result) == (([], [fault]) if forgiven else ([fault], []))


def price_taker(source, table, name, energy, reserve):
    """One resource of a case, with a market that takes any amount of energy and reserve at these prices."""
    element = source[table][name] | {"bus": "a"}
    document = market(0, source["periods"], step_minutes=source.get("step_minutes", 60), **{table: {name: element}})
    document["virtual_bids"] = {kind: {"kind": kind, "bus": "a", "mw": 1e4, "price": energy} for kind in ("inc", "dec")}
    document["reserves"] = {
        product: {key: value for key, value in source["reserves"][product].items() if key in ("kind", "duration_h")}
        | {"requirement_mw": 1e4, "shortfall_penalty": reserve[product]}
        for product in element.get("reserve_offers", {})
    }
    return document


@pytest.mark.parametrize("table", ["thermal_units", "storage_units"])
def test_a_resource_would_move_when_clearing_it_at_the_prices_earns_more(table):
    """It never would otherwise. Only for storage that holds reserve may a gain go unseen."""
    verdicts = []
    for seed in range(36):
        source, rng = (
            awkward_case(seed, network=False, rules=["inflow", "ramp_series"] * (seed % 2)),
            random.Random(seed),
        )
        if not (name := next(iter(source.get(table, ())), None)):
            continue
        element = source[table][name]
        for key in ("min_charge_mw", "min_discharge_mw", "simultaneous"):
            element.pop(key, None)
        energy = [rng.uniform(0, 60) for _ in range(4)]
        reserve = {product: [rng.uniform(0, 15) for _ in range(4)] for product in element.get("reserve_offers", {})}
        try:
            result = cleared(price_taker(source, table, name, energy, reserve))
        except InfeasibleError:
            continue
        if on := result[table][name].get("on"):
            pinned = element | {"must_run": [x == 1 for x in on]}
            pinned |= {"must_off": [x == 0 for x in on]}
            if "non_spinning" in (source["reserves"][product].get("kind") for product in reserve) and not all(on):
                continue  # Holding it off would forbid that reserve.
            source[table][name] = pinned
        first = price_taker(source, table, name, energy, reserve)
        energy = [price + rng.uniform(-12, 12) for price in energy]
        reserve = {product: [price * rng.uniform(0.5, 1.5) for price in prices] for product, prices in reserve.items()}
        best = cleared(price_taker(source, table, name, energy, reserve))["settlement"][table][name]["profit"]
        entry, hours = result[table][name], result["step_minutes"] / 60
        net = entry.get("output_mw") or [d - c for d, c in zip(entry["discharge_mw"], entry["charge_mw"], strict=True)]
        sold = [(net, energy), *((mw, reserve[product]) for product, mw in entry.get("reserve_mw", {}).items())]
        revenue = hours * sum(mw * price for pair in sold for mw, price in zip(*pair, strict=True))
        gains = best - (revenue - result["settlement"][table][name]["cost"]) > 1e-5
        changes = {f"reserves__{product}__price": prices for product, prices in reserve.items()} | {LMP: energy}
        moves = f"{table}.{name}: {MOVES}" in breaches(first, result, **changes)
        assert moves == gains or (gains and table == "storage_units" and reserve), seed
        verdicts.append(moves)
    assert min(verdicts.count(True), verdicts.count(False)) >= 3
