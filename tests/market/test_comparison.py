"""Two results compared, on the two buses of tests/front/cases.py."""

import json
from copy import deepcopy

import pytest
from pytest import approx

from gridclear import InputError, clear, read_case
from gridclear.comparison import compare
from tests.front.cases import CHEAP, DEAR, EAST, LINE, WEST, two_buses


def cleared(east_load=(40, 100), **changes):
    return clear(read_case(two_buses(east_load, **changes)), gap=0, threads=1)


@pytest.fixture(scope="module")
def base():
    return cleared()


@pytest.fixture(scope="module")
def busier():
    """East needs 80 MW in period 0: 20 MW more from each unit, for $1,400, and the line is full in both periods."""
    return cleared((80, 100))


def triple(change):
    return approx([change["a"], change["b"], change["change"]])


def test_on_paper(base, busier):
    found = json.loads(json.dumps(compare(base, busier)))
    assert triple(found["total_cost"]) == [8000, 9400, 1400]
    assert found["total_cost"]["within_gaps"] is False
    assert found["message"].startswith("B costs $1,400 (17.5 %) more than A.")
    assert triple(found["payments"]["congestion_rent"]) == [1800, 3600, 1800]
    prices = {price["id"]: price for price in found["prices"]}
    assert triple(prices[""]) == [9800 / 340, 13000 / 380, 13000 / 380 - 9800 / 340]
    assert (triple(prices[EAST]), prices[EAST]["largest_change"]) == ([35, 50, 15], approx(30))
    assert triple(prices[WEST]) == [20, 20, 0]
    assert triple(found["energy_mwh"]["thermal_units"]) == [340, 380, 40]
    units = {unit["id"]: unit for unit in found["units"]}
    assert (triple(units[CHEAP]), triple(units[DEAR]["on_h"])) == ([300, 320, 20], [1, 2, 1])
    [line] = found["constraints"]
    assert (line["id"], triple(line), triple(line["binding_h"])) == (LINE, [15, 30, 15], [1, 2, 1])
    assert found["warnings"] == []


@pytest.mark.parametrize(
    ("bounds", "within", "said"),
    [
        ((7000, 8900), True, "smaller than the two gaps together, $1,500"),
        ((7200, 8900), False, "differ by +$900 to +$2,200"),
        ((7000, None), None, "The gap of B is unknown"),
    ],
)
def test_a_difference_is_set_against_the_gaps(base, busier, bounds, within, said):
    found = compare(base | {"lower_bound": bounds[0]}, busier | {"lower_bound": bounds[1]})
    assert found["total_cost"]["within_gaps"] is within
    assert said in found["message"]


def test_a_finer_part_of_the_day_is_matched_by_the_clock():
    day = cleared(start_time="2030-01-01T00:00+01:00")
    part = cleared((100, 120, 50), start_time="2030-01-01T00:30+00:00", step_minutes=15)
    found = compare(day, part)
    span = found["span"]
    assert (span["matched_by"], span["hours"], span["period_a"], span["period_b"]) == ("time", 0.5, [1, 1], [0, 1])
    assert span["timestamps"][1] == "2030-01-01T01:45:00+01:00"
    assert found["total_cost"]["change"] is found["payments"]["load_payment"]["change"] is None
    assert [(unit["id"], triple(unit)) for unit in found["units"]] == [(DEAR, [20, 25, 5])]


def test_two_days_are_matched_from_their_starts(base, busier):
    monday, tuesday = ({"timestamps": [f"2030-01-0{day}T0{hour}:00:00" for hour in (0, 1)]} for day in (7, 8))
    found = compare(base | monday, busier | tuesday)
    assert (found["span"]["matched_by"], found["total_cost"]["change"]) == ("position", approx(1400))
    assert "from each one's start" in found["warnings"][0]


def test_zones_fuels_and_general_constraints(base):
    def labelled(lmp, gas, shadow_price):
        return base | {
            "timestamps": ["2030-01-07T23:00:00", "2030-01-08T00:00:00"],
            "zones": {"z": {"load_mw": [10, 30], "output_mw": [0, 0], "lmp": lmp}},
            "fuels": {fuel: {"output_mw": [gas, 1]} for fuel in ("gas", f"only {gas}")},
            "constraints": {"cap": {"over": "day", "shadow_price": shadow_price}},
        }

    found = compare(labelled([20, 40], 5, [0, 0]), labelled([20, 60], 7, [0, 8]))
    assert [(price["kind"], triple(price)) for price in found["prices"][1:]] == [("zone", [35, 50, 15])]
    assert (triple(found["fuels"]["gas"]), triple(found["fuels"]["only 5"])) == ([6, 8, 2], [6, 0, -6])
    [cap] = found["constraints"]
    assert (cap["table"], triple(cap), triple(cap["binding_h"])) == ("constraints", [0, 4, 4], [0, 1, 1])


def test_an_older_result_with_fewer_elements(base):
    old = {key: deepcopy(value) for key, value in base.items() if value != {}}
    old["settlement"]["totals"].pop("block_order_payment")
    del old["thermal_units"][DEAR]
    found = compare(old, base)
    assert found["unmatched"] == {"thermal_units": {"only_in_a": 0, "only_in_b": 1}}
    assert [(unit["id"], triple(unit)) for unit in found["units"]] == [(DEAR, [0, 40, 40])]


def test_what_is_not_a_result_is_refused(base):
    with pytest.raises(InputError, match="b, format: must be a result"):
        compare(base, two_buses())
    with pytest.raises(InputError, match="a, settlement: Field required"):
        compare({key: value for key, value in base.items() if key != "settlement"}, base)
