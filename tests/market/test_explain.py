"""Why a unit ran or did not, in markets whose answer is plain."""

import pytest

from gridclear.errors import InputError
from gridclear.formats import parse_case
from gridclear.market.explain import explain_price, explain_unit
from tests.market.cases import cleared, market, running, since, steps, unit


def story(prices, subject, **tables):
    """The explanation of unit `x`, in a market where a large import sets the given prices."""
    imports = {"imports": {"bus": "a", "max_mw": 5000, "price": prices}}
    document = market(1000, len(prices), thermal_units={"x": subject}, profiled_units=imports, **tables)
    return explain_unit(parse_case(document), cleared(document, method="full", solver="highs"), "x")


def reasons(explanation):
    return [" ".join(entry["reasons"]) for entry in explanation["periods"]]


FLAT = (100, 20)


@pytest.mark.parametrize(
    ("prices", "subject", "expected"),
    [
        (
            [10, 25, 50],
            unit((50, 20), (50, 30), min_mw=10),
            ["out_of_merit", "in_merit between_offers", "in_merit max_output"],
        ),
        ([50], unit(FLAT, must_off=True), ["must_off"]),
        ([10], running(FLAT, min_mw=10), ["must_run min_output"]),
        ([50, 50], unit(FLAT, min_down_h=2, initial_status_h=-1), ["min_down_time", "in_merit max_output"]),
        ([10, 10], unit(FLAT, min_mw=10, min_up_h=2, **since(1, 10)), ["min_up_time min_output", "out_of_merit"]),
        (
            [10, 10],
            unit(FLAT, min_mw=10, shutdown_limit_mw=10, **since(1, 90)),
            ["cannot_stop min_output", "out_of_merit"],
        ),
        ([25, 25], unit(FLAT, startup_costs=[{"cost": 1500}]), ["startup_cost"] * 2),
        ([25, 0], unit(FLAT, min_mw=50, min_up_h=2), ["no_better_schedule", "out_of_merit"]),
        (
            [90, 19, 90],
            unit(FLAT, min_mw=10, startup_costs=[{"cost": 500}]),
            ["in_merit max_output", "pays_over_horizon min_output", "in_merit max_output"],
        ),
        (
            [50, 50],
            unit(FLAT, startup_limit_mw=30, ramp_up_mw_per_h=20),
            ["in_merit startup_limit", "in_merit ramp_up"],
        ),
        ([10], running(FLAT, ramp_down_mw_per_h=20, **since(1, 90)), ["must_run ramp_down"]),
        ([19, 90], running(FLAT, ramp_up_mw_per_h=60, **since(1, 0)), ["must_run ramp_up_next", "must_run max_output"]),
        ([21, -90], running(FLAT, ramp_down_mw_per_h=60), ["must_run ramp_down_next", "must_run min_output"]),
        ([50, 50], unit(FLAT, shutdown_limit_mw=30, must_off=[False, True]), ["in_merit shutdown_limit", "must_off"]),
    ],
)
def test_the_reasons_of_a_thermal_unit(prices, subject, expected):
    assert reasons(story(prices, subject)) == expected


@pytest.mark.parametrize(
    ("kind", "price", "reason"), [("spinning", 50, "reserve"), ("spinning_down", 10, "reserve_down")]
)
def test_reserve_holds_the_output(kind, price, reason):
    reserves = {"r": {"kind": kind, "requirement_mw": 30}}
    explanation = story([price], running(FLAT, reserve_offers={"r": {}}), reserves=reserves)
    assert reasons(explanation) == [f"must_run {reason}"]
    assert "held by 30 MW of" in explanation["periods"][0]["message"]


def test_the_words_carry_the_numbers():
    assert story([25, 26], unit(FLAT, startup_costs=[{"cost": 1500}]))["message"] == (
        "x did not run. Its best price came in period 1: Off, at a price of 26.00 $/MWh. "
        "Running in periods 0 to 1 would earn at most $1,100.00 on energy, and a start costs $1,500.00. "
        "No other schedule would earn it more at these prices."
    )


@pytest.fixture(scope="module")
def lumpy():
    """`block` is cheap but too large for the load, so `peaker` runs and sets a price that does not cover its start."""
    document = market(
        50,
        thermal_units={"block": unit((200, 10), min_mw=200), "peaker": unit((80, 40), startup_costs=[{"cost": 300}])},
        profiled_units={"wind": {"bus": "a", "max_mw": 5}, "twin": {"bus": "a", "max_mw": 5, "price": 99}},
        demand_bids={"twin": {"bus": "a", "blocks": steps((5, 60), (5, 30))}},
        storage_units={
            "cell": {"bus": "a", "initial_level_mwh": 9, "max_level_mwh": 9, "max_charge_mw": 0, "max_discharge_mw": 4}
        },
    )
    return parse_case(document), cleared(document, method="full", solver="highs")


@pytest.mark.parametrize(
    ("name", "reason", "words"),
    [
        ("block", "not_needed", "Another schedule would earn it $6,000.00 more"),
        ("peaker", "in_merit marginal", "A make-whole payment of $300.00"),
        ("wind", "in_merit", "It earns $200.00"),
        ("profiled_units.twin", "out_of_merit", "twin did not run"),
        ("demand_bids.twin", "between_offers", "It pays $200.00 for what it valued at $300.00"),
        ("cell", "max_discharge", "It earns $160.00"),
    ],
)
def test_every_kind_of_resource_is_explained(lumpy, name, reason, words):
    explanation = explain_unit(*lumpy, name)
    assert reasons(explanation) == [reason]
    assert words in explanation["message"]
    assert explain_unit(*lumpy, name, 0)["message"].endswith(explanation["periods"][0]["message"])


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda case, result: explain_unit(case, result, "nobody"), "unit: the case has no unit or bid 'nobody'"),
        (lambda case, result: explain_unit(case, result, "twin"), "'profiled_units.twin' or 'demand_bids.twin'"),
        (lambda case, result: explain_unit(case, result, "wind", 1), "period: must be a whole number from 0 to 0"),
        (lambda case, result: explain_price(case, result, "a", -1), "period: must be a whole number from 0 to 0"),
        (lambda case, result: explain_price(case, result, "z", 0), "bus: the case has no bus 'z'"),
        (lambda case, result: explain_price(case, result | {"buses": {}}, "a", 0), "is not a result of this case"),
        (lambda case, result: explain_unit(case, [], "peaker"), "is not a result of this case"),
    ],
)
def test_a_bad_question_gets_a_clear_error(lumpy, ask, message):
    with pytest.raises(InputError, match=message):
        ask(*lumpy)
