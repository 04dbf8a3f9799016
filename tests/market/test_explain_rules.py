"""Explanations under outages, losses, constraints, hubs and priced links, in markets whose answer is plain."""

import numpy as np
import pytest

from gridclear.formats import parse_case
from gridclear.market.explain import explain_price, explain_unit
from tests.market.cases import cleared, line, market, running, since, unit
from tests.market.test_explain import FLAT, reasons, story


def outage(element, first, last=None, **fields):
    return {element: {"element": element, "first_period": first, "last_period": last or first} | fields}


def limit(element, weight=1, **fields):
    return {"constraints": {"c": {"terms": {element: weight}} | fields}}


def price(document, bus, period=0, **options):
    return explain_price(parse_case(document), cleared(document, **options), bus, period)


X = "thermal_units.x"


@pytest.mark.parametrize(
    ("prices", "subject", "tables", "expected", "words"),
    [
        (
            [50, 10], unit(FLAT, min_mw=10, min_down_h=9, **since(1, 50)), {"outages": outage(X, 0)},
            ["outage", "out_of_merit"], "It is out of service.",
        ),
        ([50], unit(FLAT), {"outages": outage(X, 0, max_mw=40)}, ["in_merit derate"], "derated to 40 MW"),
        ([50], unit(FLAT, standby=True), {}, ["standby"], "on standby"),
        (
            [30, -90, 50], unit(FLAT, min_mw=50, max_starts=1), {},
            ["max_starts", "out_of_merit", "in_merit max_output"], "no start left of the 1",
        ),
        (
            [50, 10, 50], unit(FLAT, min_mw=50, max_starts=1), {},
            ["in_merit max_output", "max_starts min_output", "in_merit max_output"], "no start left that day",
        ),
        (
            [50, 30], running(FLAT), limit(X, 2, max=120, over="day"),
            ["constraint must_run marginal", "constraint must_run min_output"],
            "Constraint c (shadow price 15, weight 2) holds it back, so it clears as if the price were 20.00 $/MWh.",
        ),
        (
            [50, 30], running(FLAT), limit(X, max=150, over="horizon"),
            ["must_run max_output", "constraint must_run marginal"], "counts it, so it clears as if the price were 40",
        ),
        ([12], running(FLAT), limit(X, min=30), ["constraint must_run marginal"], "price 8, weight 1) pushes it up"),
        ([50], unit(FLAT, min_mw=50), limit(X, max=30), ["constraint"], "c has no room for its minimum output"),
        ([10], unit(FLAT, min_mw=50), limit(X, min=30), ["constraint min_output"], "c is not met without its output"),
    ],
)  # fmt: skip
def test_a_thermal_unit(prices, subject, tables, expected, words):
    explanation = story(prices, subject, **tables)
    assert reasons(explanation) == expected
    assert words in " ".join(entry["message"] for entry in explanation["periods"])


def test_other_resources():
    dam = {"bus": "a", "max_level_mwh": 10, "max_charge_mw": 0, "max_discharge_mw": 40, "inflow_mw": 30}
    terms = {"profiled_units.wind": 1, "storage_units.dam": 1}
    document = market(
        {"a": 500, "b": 0},
        3,
        thermal_units={"g": running((900, 30))},
        profiled_units={"wind": {"bus": "a", "max_mw": 90, "price": 5}},
        storage_units={"dam": dam},
        demand_bids={"mill": {"bus": "h", "mw": 50, "price": 70}},
        block_orders={"order": {"bus": "a", "side": "buy", "mw": 10, "price": 40}},
        hubs={"h": {"buses": {"a": 1, "b": 3}}},
        outages=outage("profiled_units.wind", 1, max_mw=20) | outage("storage_units.dam", 1),
        constraints={
            "export": {"terms": terms, "max": [60, None, None]},
            "intake": {"terms": {"demand_bids.mill": 1, "block_orders.order": 1}, "max": [20, None, None]},
        },
    )
    case, result = parse_case(document), cleared(document)
    wind, dam, mill, order = (explain_unit(case, result, name) for name in ("wind", "dam", "mill", "order"))
    assert reasons(wind) == ["constraint marginal", "in_merit derate", "in_merit"]
    assert wind["periods"][0]["constraints"] == [
        {"constraint": "export", "shadow_price": pytest.approx(25), "weight": 1, "charge": pytest.approx(25)}
    ]
    assert "Constraint export holds it back in 1 of them. A derate holds it in 1 of them." in wind["message"]
    assert reasons(dam) == [
        "constraint min_level inflow",
        "outage max_level inflow_spilled",
        "max_discharge min_level inflow",
    ]
    assert reasons(mill) == ["constraint marginal", "in_merit", "in_merit"]
    assert "as if the price were 70.00" in mill["periods"][0]["message"]
    assert "intake charges it 40.00 $/MWh" in order["periods"][0]["message"]


def test_an_order_that_the_case_accepts():
    order = {"bus": "a", "side": "sell", "mw": 10, "price": 99, "accepted": True}
    document = market(50, thermal_units={"x": running(FLAT)}, block_orders={"o": order})
    assert reasons(explain_unit(parse_case(document), cleared(document), "o")) == ["fixed"]


TWO = {"cheap": running((200, 10)), "dear": running((200, 30), bus="b")}


def test_a_price_that_a_constraint_on_an_offer_sets():
    explanation = price(market(50, thermal_units={"x": running(FLAT)}, **limit(X, 2, max=0, penalty=4)), "a")
    assert explanation["lmp"] == pytest.approx(28)
    assert "set by thermal unit x at bus a (with 8.00 $/MWh for constraint c)" in explanation["message"]


def test_a_constraint_on_a_flow_is_congestion():
    document = market(
        {"a": 0, "b": 80}, thermal_units=TWO, lines={"ab": line("a", "b")}, **limit("lines.ab", 2, max=100)
    )
    explanation = price(document, "b", reference_bus="a")
    [part] = explanation["general_constraints"]
    assert part == pytest.approx(
        {"constraint": "c", "direction": 1, "shadow_price": 10, "shift_factor": -2, "contribution": 20}
    )
    assert "Constraint c adds 20.00 $/MWh." in explanation["message"]


def test_an_outage_that_makes_an_island():
    document = market(
        {"a": 5, "b": 80}, 2, thermal_units=TWO, lines={"ab": line("a", "b")}, outages=outage("lines.ab", 1)
    )
    whole, apart = (price(document, "b", t) for t in range(2))
    assert (whole["lines_out"], whole["set_by"][0]["bus"], apart["set_by"][0]["bus"]) == ([], "a", "b")
    assert "With line ab out, it is in an island of its own." in apart["message"]


@pytest.mark.parametrize(
    ("link", "key", "lmp", "setter", "words"),
    [
        (
            {"price": 2, "loss_share": 0.2}, "priced_links", 15, "a",
            "sends 100 MW; with its toll of 2.00 $/MWh and its loss of 20 %, it leaves bus a 5.00 $/MWh cheaper",
        ),
        ({"price": 25}, "priced_links", 30, "b", "is idle; with its toll of 25.00 $/MWh"),
        ({"price": 2, "max_mw": 50}, "links", 30, "b", "limit of 50 MW, which leaves bus a 20.00 $/MWh cheaper"),
    ],
)  # fmt: skip
def test_a_link_with_a_toll_or_a_loss(link, key, lmp, setter, words):
    links = {"dc": {"from_bus": "a", "to_bus": "b", "max_mw": 150} | link}
    explanation = price(market({"a": 0, "b": 80}, thermal_units=TWO, hvdc_links=links), "b")
    assert (explanation["lmp"], len(explanation[key])) == (pytest.approx(lmp), 1)
    assert [offer["bus"] for offer in explanation["set_by"]] == [setter]
    assert words in explanation["message"]


def test_losses_part_a_price_from_the_offer_that_sets_it():
    lines = {"ab": line("a", "b", resistance_pu=0.02)}
    explanation = price(market({"a": 0, "b": 80}, thermal_units=TWO, lines=lines, losses=True), "b", reference_bus="a")
    assert explanation["loss"] == pytest.approx(10 * 2 * 0.02 * 0.8, rel=0.05)
    assert explanation["set_by"] == [{"element": "thermal_units.cheap", "bus": "a"}]
    assert "Losses add 0.33 $/MWh" in explanation["message"]


@pytest.mark.parametrize("losses", [False, True])
def test_the_parts_add_up_at_every_bus_and_hub(losses):
    rng, names, pairs = np.random.default_rng(1), "abcdefg", ["ab", "bc", "cd", "de", "ef", "fa", "ad", "be", "cg"]
    lines = {
        p: line(*p, 60, emergency_limit_mw=70, reactance_pu=rng.uniform(0.1, 0.3), resistance_pu=0.03) for p in pairs
    }
    document = market(
        {bus: rng.uniform(20, 50, 3).tolist() for bus in names},
        3,
        losses=losses,
        balance_penalty=60,
        thermal_units={bus: running((300, 10 + 15 * k), bus=bus) for k, bus in enumerate("acg")},
        lines=lines,
        contingencies={"ab": {"lines": ["ab"]}, "two": {"lines": ["ad", "be"]}},
        interfaces={"cut": {"lines": {"ad": 1, "fa": -1}}},
        outages=outage("lines.be", 1) | outage("lines.cg", 2),
        hubs={"hub": {"buses": {"b": 1, "e": 2, "g": 1}}},
        constraints={"c": {"terms": {"interfaces.cut": 1, "lines.ab": 0.5}, "max": [80, None, None]}},
    )
    case, result = parse_case(document), cleared(document, gap=1e-3, solver="highs")
    found = [explain_price(case, result, name, t) for name in (*names, "hub") for t in range(3)]
    assert [e["residual"] for e in found] == pytest.approx([0] * 24, abs=1e-6)
    assert [e["energy"] + e["congestion"] + e["loss"] for e in found] == pytest.approx([e["lmp"] for e in found])
    assert [e["lmp"] for e in found[-3:]] == pytest.approx(result["hubs"]["hub"]["lmp"])
    assert any(e["general_constraints"] for e in found)
    assert any(c["contingency"] for e in found if e["lines_out"] for c in e["constraints"])
