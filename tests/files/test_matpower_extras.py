"""DC lines, labels, ties, and the unit table's row for all."""

import numpy as np
import pytest

from gridclear import clear
from gridclear.formats import parse_case, read_document
from tests.files.grids import branch, bus, case_file, dcline, gen, linear
from tests.files.test_matpower import read, refusal
from tests.files.test_matpower_forms import ARRAYS, mat_file

NAMES = "mpc.gen_name = {\n'Abel 1' 'CT' 'Oil';\n'O''Hare; 2%'\t'ST'\t'Coal'; % a remark\n};\n"


def by_link(link, cost=None, cheap=1):
    """Only the link joins a $10 unit to 150 MW of load, beside a $30 unit."""
    gens = [gen(cheap, 0, 200), gen(3 - cheap, 0, 200)]
    buses = [bus(1, 150 * (cheap == 2)), bus(2, 150 * (cheap == 1))]
    return case_file(bus=buses, gen=gens, branch=[], dcline=[link], dclinecost=cost and [cost])


def test_a_lossy_dc_line_with_a_toll():
    # 100 MW are sent at $10 + $2, and 100 - 3 - 5 arrive. The other 58 MW cost $30.
    link = [*dcline(1, 2, 0, 100)[:15], 3, 0.05]
    result = clear(parse_case(by_link(link, linear(2))), threads=1)
    assert result["total_cost"] == pytest.approx(1200 + 58 * 30)


@pytest.mark.parametrize(
    ("limits", "cost", "cheap", "total"),
    [
        ((-100, 100), linear(2), 1, 1200 + 1500),
        ((-100, 100), linear(2), 2, 800 + 1500),  # the cost is of the signed flow
        ((-100, 100), [1, 0, 0, 3, -100, 200, 0, 0, 100, 200], 2, 1200 + 1500),
        ((10, 100), [1, 0, 0, 3, 0, 0, 40, 80, 100, 1580], 1, 480 + 110 * 30),
        ((-100, -10), [1, 0, 0, 3, -100, 1580, -40, 80, 0, 0], 2, 480 + 110 * 30),
    ],
)
def test_the_cost_of_a_dc_line(limits, cost, cheap, total):
    result = clear(parse_case(by_link(dcline(1, 2, *limits), cost, cheap)), threads=1)
    assert result["total_cost"] == pytest.approx(total)


def test_what_a_dc_line_cannot_state_is_said():
    assert "would gain it" in read(by_link(dcline(1, 2, -9, 9, loss=0.1)))[1]
    assert "leaves out 7 $/h" in read(by_link(dcline(1, 2, 0, 9), linear(2, 7)))[1]
    assert "dcline row 1, dclinecost: on a lossy line" in refusal(by_link(dcline(1, 2, -9, 9, loss=0.1), linear(2)))
    assert "has 2 rows for 1 DC lines" in refusal(case_file(dcline=[dcline(1, 2, 0, 9)], dclinecost=[linear(2)] * 2))


def fuels(data, unit_data=b"id,min_up_h\n*,1"):
    return {name: unit.get("fuel") for name, unit in read(data, unit_data=unit_data)[0]["thermal_units"].items()}


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (NAMES, {"Abel 1": "Oil", "O'Hare; 2%": "Coal"}),
        ("mpc.genfuel = {'ng', \"wind\"}';", {"g1": "ng", "g2": "wind"}),
        ("mpc.gen_name = {'Süd'; 'Süd'};", {"Süd_g1": None, "Süd_g2": None}),
        ("mpc.gen_name = {''; 'b'};", {"g1": None, "b": None}),
    ],
)
def test_generators_keep_their_names_and_fuels(labels, expected):
    assert fuels(case_file(labels)) == expected


@pytest.mark.parametrize(
    "labels",
    [
        "mpc.gen_name = {'a'};",
        "mpc.gen_name = {'G2'; 'b'};",
        "mpc.gen_name = {'a'; 'b'};\nmpc.gen_name{1} = 'c';",
        "mpc.genfuel = repmat({'ng'}, 2, 1);",
    ],
)
def test_labels_that_could_mislead_are_passed_over(labels):
    assert fuels(case_file(labels)) == {"g1": None, "g2": None}
    assert "Passed over mpc.gen" in read(case_file(labels))[1]


def test_a_mat_file_has_labels_too():
    names = np.array([["Süd", "CT", "Oil"], ["b", "ST", "Coal"]], object)
    assert fuels(mat_file({"mpc": ARRAYS | {"gen_name": names}})) == {"Süd": "Oil", "b": "Coal"}


def test_a_unit_table_keeps_the_ids_that_it_uses():
    assert fuels(case_file(NAMES), unit_data="id,fuel\nABEL\xa01,Gas".encode()) == {
        "Abel 1": "Gas",
        "O'Hare; 2%": "Coal",
    }
    assert fuels(case_file(NAMES), unit_data=b"id,fuel\ng1,Gas") == {"g1": "Gas", "g2": "Coal"}
    assert fuels(case_file(NAMES), unit_data=None) == {"g1": "Oil", "g2": "Coal"}
    assert "they are Abel 1, O'Hare" in refusal(case_file(NAMES), unit_data=b"id,fuel\nAbel,Gas")


def test_the_star_is_for_units_with_no_row_of_their_own():
    data = case_file(gen=[gen(1, 0, 200), gen(2, 0, 200), gen(3, -5, 0)], gencost=[linear(10)] * 3)
    document, _ = read(data, unit_data=b"id,max_starts,fast_start,price,min_up_h\n*,2,yes,25,\ng1,,,,4")
    first, second = document["thermal_units"].values()
    assert (first["min_up_h"], "max_starts" in first, "cost_curve" in first) == (4, False, True)
    assert (second["max_starts"], second["fast_start"], second["offer_blocks"]) == (2, True, [{"mw": 200, "price": 25}])
    assert list(document["demand_bids"]) == ["g3"]
    assert "is repeated" in refusal(unit_data=b"id,price\n*,1\n*,2")
    assert "*, mw_1, price_1: for g1, g2: a block needs both" in refusal(unit_data=b"id,mw_1\n*,1")


def test_areas_are_zones_and_a_resistance_that_is_negative_or_unknown_is_none():
    data = case_file("mpc.branch(1, BR_R) = -1;", bus=[bus(1), bus(2), bus(3, 9, area=7)])
    document, warnings = read(data)
    assert [entry["zone"] for entry in document["buses"].values()] == ["1", "1", "7"]
    assert [line.get("resistance_pu") for line in document["lines"].values()] == [None, 0.01, 0.01]
    assert "only with losses: l1." in warnings
    assert "only with losses: l1, l2, l3." in read(case_file("mpc.branch(:, BR_R) = guess(1);"))[1]


def test_n_1_leaves_out_a_tie():
    document, warnings = read(case_file(branch=[branch(1, 2), branch(1, 3), branch(2, 3, x=0)]), n_1=True)
    assert list(document["contingencies"]) == ["l1", "l2"]
    assert "zero reactance (l3)" in warnings
    assert list(read_document(document)[0]["lines"]) == ["l1", "l2", "merged_3"]
