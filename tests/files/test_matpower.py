import math

import numpy as np
import pytest

from gridclear.errors import InputError
from gridclear.formats import matpower, read_document
from gridclear.formats.cost_curves import from_polynomial
from tests.files.grids import EXAMPLES, branch, bus, case_file, dcline, gen, linear


def read(data=None, **options):
    document, warnings = matpower.read(data or case_file(), **options)
    read_document(document)
    return document, " ".join(warnings)


def refusal(data=None, **options):
    with pytest.raises(InputError) as caught:
        read(data, **options)
    return str(caught.value)


def curve(document, unit):
    return [(point["mw"], point["cost_per_h"]) for point in document["thermal_units"][unit]["cost_curve"]]


def test_alone_it_is_one_hour_with_all_units_on_and_hard_limits():
    document, _ = read()
    assert (document["name"], document["periods"], document["balance_penalty"]) == ("triangle", 1, None)
    assert document["buses"]["3"] == {"load_mw": 150}
    assert document["lines"]["l2"] == {
        "from_bus": "1",
        "to_bus": "3",
        "reactance_pu": 0.1,
        "resistance_pu": 0.01,
        "overload_penalty": None,
    }
    assert curve(document, "g2") == [(0, 0), (200, 6000)]
    assert all(unit["must_run"] for unit in document["thermal_units"].values())


def test_what_is_out_of_service_is_left_out_and_ids_keep_their_rows():
    document, warnings = read(
        case_file(
            bus=[bus(1), bus(2), bus(3, 150, shunt=4), bus(9, 25, kind=4)],
            gen=[gen(1, 0, 200, status=0), gen(9, 0, 50), gen(2, 0, 200)],
            gencost=[linear(1), linear(2), linear(3)],
            branch=[branch(1, 2, x=0, status=0), branch(3, 9), branch(1, 3), branch(2, 3)],
        )
    )
    assert document["buses"] == {"1": {"load_mw": 0}, "2": {"load_mw": 0}, "3": {"load_mw": 154}}
    assert list(document["lines"]) == ["l3", "l4"]
    assert list(document["thermal_units"]) == ["g3"]
    assert curve(document, "g3") == [(0, 0), (200, 600)]
    assert "1 isolated bus(es), with 25 MW" in warnings
    assert "(g1, g2)" in warnings
    assert "(l1, l2)" in warnings


def test_taps_shifts_and_ratings():
    data = case_file(branch=[branch(1, 2, tap=1.25, shift=-3, rates=(90, 100, 120)), branch(2, 3, rates=(70, 0, 0))])
    document, warnings = read(data, n_1=True)
    assert document["lines"]["l1"] == {
        "from_bus": "1",
        "to_bus": "2",
        "reactance_pu": 0.125,
        "resistance_pu": 0.01,
        "phase_shift_deg": -3,
        "normal_limit_mw": 90,
        "emergency_limit_mw": 120,
    }
    assert document["contingencies"] == {"l1": {"lines": ["l1"]}, "l2": {"lines": ["l2"]}}
    assert "emergency_limit_mw" not in document["lines"]["l2"]
    assert "NO limit after a contingency (l2)" in warnings
    assert read(data, n_1=True, emergency_rating="A")[0]["lines"]["l2"]["emergency_limit_mw"] == 70


def test_angle_limits_become_flow_limits():
    rows = [branch(1, 2, angles=(-3, 3)), branch(1, 3, angles=(-360, 5), shift=1), branch(2, 3, angles=(0, 0))]
    document, _ = read(case_file(branch=rows))
    assert document["lines"]["l1"]["normal_limit_mw"] == pytest.approx(1000 * math.radians(3))
    [(name, interface)] = document["interfaces"].items()
    assert (name, interface["lines"], "min_mw" in interface) == ("angle_l2", {"l2": 1}, False)
    assert interface["max_mw"] == pytest.approx(1000 * math.radians(4))
    assert "normal_limit_mw" not in document["lines"]["l3"]


def test_a_piecewise_cost_is_cut_and_stretched_to_the_output_range():
    costs = [[1, 500, 40, 3, 0, 0, 100, 1000, 150, 2000], linear(30)]
    document, _ = read(case_file(gen=[gen(1, 50, 200), gen(2, 0, 200)], gencost=costs))
    assert curve(document, "g1") == [(50, 500), (100, 1000), (200, 3000)]
    assert document["thermal_units"]["g1"]["startup_costs"] == [{"cost": 500}]
    assert document["thermal_units"]["g1"]["shutdown_cost"] == 40


@pytest.mark.parametrize("polynomial", [[0.11, 5, 150], [1e-4, 20, 0], [2e-4, 0.01, 9, 3], [1e-7, 0, 0, 4, 0]])
@pytest.mark.parametrize("segments", [3, 100])
def test_a_linearised_polynomial_is_within_its_stated_error(polynomial, segments):
    found = from_polynomial(polynomial, 10, 250, segments)
    mw, cost = np.array(found.points).T
    outputs = np.linspace(10, 250, 5001)[:-1]
    excess = np.interp(outputs, mw, cost) - np.polyval(polynomial, outputs)
    slopes = (np.diff(cost) / np.diff(mw))[np.searchsorted(mw, outputs, side="right") - 1]
    assert excess.min() > -1e-9
    assert found.cost_error / 2 < excess.max() <= found.cost_error + 1e-9
    assert np.abs(slopes - np.polyval(np.polyder(polynomial), outputs)).max() <= found.slope_error + 1e-9


def test_output_below_zero_is_demand():
    document, _ = read(
        case_file(
            gen=[gen(1, -20, 200), gen(3, -50, 0), gen(2, -30, -10)],
            gencost=[linear(10, 7), [1, 0, 0, 3, -50, -3600, -30, -3000, 0, 0], linear(40)],
        )
    )
    assert curve(document, "g1") == [(0, 7), (200, 2007)]
    assert list(document["thermal_units"]) == ["g1"]
    assert document["demand_bids"] == {
        "g1_load": {"bus": "1", "blocks": [{"mw": 20, "price": 10}]},
        "g2": {"bus": "3", "blocks": [{"mw": 30, "price": 100}, {"mw": 20, "price": 30}]},
        "g3": {"bus": "2", "blocks": [{"mw": 20, "price": 40}]},
    }
    assert document["buses"]["2"]["load_mw"] == 10


def test_a_dc_line_is_a_link():
    document, _ = read(case_file(dcline=[dcline(1, 3, -10, 40)]))
    assert document["hvdc_links"] == {"dc1": {"from_bus": "1", "to_bus": "3", "min_mw": -10, "max_mw": 40}}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"after": "mpc.bus(:, 3) = loads(mpc) / 1e3;"}, "mpc.bus, line 22: the code `mpc.bus(:, 3) ="),
        ({"after": "x = 1; mpc = scale_load(2, mpc);"}, "`mpc = scale_load(2, mpc)` changes the data"),
        ({"after": "on = 0;\non = 1;\nif on\n mpc.baseMVA = 1;\nend"}, "mpc.baseMVA, line 25"),
        ({"after": "if 0\n x = 1;\nelse\n mpc.gen(1, 9) = 5;\nend"}, "mpc.gen, line 25"),
        ({"after": "for k = 1:2, mpc.gen(k, 9) = 5; end"}, "changes the data"),
        ({"after": "fix_up_loads;"}, "`fix_up_loads` may change the data"),
        ({"after": "x = evalc('mpc.baseMVA = 1');"}, "may change the data"),
        ({"after": "mpc.gen = [mpc.gen; 1 2 3];"}, "`mpc.gen` is not a number"),
        ({"after": "mpc.gencost = [2 0 0 2 1 0; 2 0 0 2 1 0] * 2;"}, "the matrix is computed"),
        ({"after": "mpc.gen = [\n1 2 3"}, "is never closed"),
        ({"after": "mpc.version = '3';"}, "only versions 1 and 2"),
        ({"after": "mpc.reserves.req = 50;"}, "mpc.reserves: MATPOWER's zonal reserves are not modelled"),
        ({"dclines": [dcline(1, 3, 0, 5)]}, "did you mean 'mpc.dcline'"),
        ({"dcline": [dcline(1, 3, 0, 5, loss=2)]}, "mpc.dcline row 1, LOSS1"),
        ({"gencost": [linear(1), linear(1e308)]}, "a number beyond 1e+12"),
        ({"gencost": None}, "mpc.gencost: is missing"),
        ({"gencost": [linear(1)]}, "1 rows for 2 generators"),
        ({"gencost": [linear(1), [2, 0, 0, 3, -0.1, 50, 0]]}, "mpc.gen row 2, gencost: the polynomial cost is not"),
        ({"gencost": [linear(1), [1, 0, 0, 3, 0, 0, 100, 3000, 200, 4000]]}, "slope falls at 100 MW"),
        ({"gencost": [linear(1), [2, 0, 0, 3, 1, 2]]}, "needs 7 finite numbers"),
        ({"gen": [gen(1, "Inf", "Inf"), gen(2, 0, 9)]}, "is not finite"),
        ({"bus": [bus(1, kind=4), bus(2, kind=4), bus(3, 9, kind=4)]}, "every bus has type 4"),
        ({"gen": [gen(1, 0, 9), gen(7, 0, 9)]}, "mpc.gen row 2, GEN_BUS: bus 7 is not in mpc.bus (line 11)"),
        ({"bus": [bus(1), bus(2), bus(3), bus(2)]}, "bus 2 is repeated from line 6 (line 8)"),
        ({"bus": [bus(1), bus(2), bus(3, "NaN")]}, "mpc.bus row 3, PD: is nan"),
        ({"bus": [bus(1), bus(2), bus(3, "1,5")]}, "line 7: has 14 values"),
        ({"branch": [branch(1, 2, status=0)]}, "no branch is in service"),
    ],
)
def test_refusals_name_their_cause(changes, words):
    assert words in refusal(case_file(**changes))


SPELLINGS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "code page": lambda text: f"% Сеть 220 кВ\n{text}".encode("cp1251"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "commas": lambda text: text.replace("\t", ", ").replace("\n, ", "\n").encode(),
    "no semicolons": lambda text: text.replace(";", "").encode(),
    "one line": lambda text: text.replace(";\n", "; ").replace("[\n", "[").encode(),
    "continued rows": lambda text: text.replace("\t220\t", " ... kV\n 220 ").encode(),
    "comments": lambda text: text.replace(";\n", "; % it's [not] code;\n\n").encode(),
    "block comment": lambda text: f"{text}%{{\nmpc.baseMVA = 1;\n%}}\n".encode(),
    "arithmetic": lambda text: text.replace("\t150\t", "\t300/sqrt(4)\t").encode(),
    "other struct name": lambda text: text.replace("mpc", "grid").encode(),
    "names": lambda text: f"{text}mpc.bus_name = {{\n'50% ]';\n'O''Hare';\n'Αθήνα'}};\nend\n".encode(),
    "idle code": lambda text: f"{text}define_constants;\nv = mpc.bus(1, 10)';\nk = 0;\nif k\n mpc = 1;\nend".encode(),
}


@pytest.mark.parametrize("form", SPELLINGS)
def test_other_spellings_give_the_same_case(form):
    assert read_document(SPELLINGS[form](case_file().decode())) == read_document(case_file())


LOADED = case_file(bus=[bus(1, 20), bus(2, 30, area=2), bus(3, 150, shunt=1, area=2)])


@pytest.mark.parametrize(
    ("profile", "loads"),
    [
        ("period,factor\n0,0.5\n1,1", [[10, 20], [15, 30], [76, 151]]),
        ("Factor\n50%\n100 %", [[10, 20], [15, 30], [76, 151]]),
        ("Winter day\n\nHour;Load (MW)\n1;100,0\n2;400", [[10, 40], [15, 60], [76, 301]]),
        ("hour,Area 2\n1,90\n2,18", [20, [15, 3], [76, 16]]),
        ("hour,3,bus 1\n1,90,5\n2,18,-2", [[5, -2], 30, [91, 19]]),
    ],
)
def test_load_profiles(profile, loads):
    document, _ = read(LOADED, load_profile=profile.encode())
    assert [b["load_mw"] for b in document["buses"].values()] == [pytest.approx(load) for load in loads]
    assert document["periods"] == 2
    assert not any(unit.get("must_run") for unit in document["thermal_units"].values())


@pytest.mark.parametrize(
    ("profile", "words"),
    [
        ("hour,facter\n1,1", "did you mean 'factor'"),
        ("hour,factor\n1,85", "write 85 % as 0.85"),
        ("hour,factor,3\n1,1,5", "already gives the load of bus 3"),
        ("hour,8\n1,1", "no bus 8"),
        ("hour,factor\n1,1\n3,1", "load profile, row 3, hour: '3' should be 2"),
        ("hour,factor\n1,1\n2,", "period 1 has no value (load profile, row 3)"),
        ("hour,factor\n1,0,5", "has no header"),
    ],
)
def test_bad_load_profiles(profile, words):
    assert words in refusal(LOADED, load_profile=profile.encode())


def test_a_unit_table_adds_limits_and_replaces_costs():
    table = b"Unit,Min up (h),Ramp up (MW/h),min_mw,max_mw,startup cost,price\nG1,4,30,50,120,900,\n2,,,10,,,22.5"
    document, warnings = read(unit_data=table)
    first, second = document["thermal_units"].values()
    assert curve(document, "g1") == [(50, 500), (120, 1200)]
    assert (first["min_up_h"], first["ramp_up_mw_per_h"], first["startup_costs"]) == (4, 30, [{"cost": 900}])
    assert (second["offer_blocks"], second["min_mw"]) == ([{"mw": 200, "price": 22.5}], 10)
    assert "start from PG (g1)" in warnings


def test_offers_stand_in_for_missing_costs():
    document, _ = read(case_file(gencost=None), unit_data=b"id,mw_1,price_1,mw_2,price_2\ng1,80,9,40,12\ng2,70,30,,")
    assert document["thermal_units"]["g1"]["offer_blocks"] == [{"mw": 80, "price": 9}, {"mw": 40, "price": 12}]


def test_blocks_beyond_pmax_are_noted_unless_max_mw_confirms_them():
    header = b"id,mw_1,price_1,mw_2,price_2,max_mw\n"
    _, warnings = read(unit_data=header + b"g1,100,9,200,12,\ng2,100,30,100,40,")
    assert "1 unit(s) offer more than their PMAX, and may produce all of it (g1)" in warnings
    _, warnings = read(unit_data=header + b"g1,100,9,200,12,300")
    assert "PMAX" not in warnings


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("id,min_up_h\ng3,1", "they are g1 to g2"),
        ("id,min_up_h\ng1,1\n1,2", "is repeated (unit table, row 3)"),
        ("id,min_upp_h\ng1,1", "did you mean 'min_up_h'"),
        ("id,bus\ng1,2", "has this generator at bus 1"),
        ("id,mw_1\ng1,2", "a block needs both"),
        ("id,mw_1,price_1,max_mw\ng1,20,5,30", "add up to 20"),
        ("id,no_load_cost_per_h\ng1,2", "needs a price"),
    ],
)
def test_bad_unit_tables(table, words):
    assert words in refusal(unit_data=table.encode())


def test_the_example_converts():
    profile, units = (EXAMPLES / "valley_load.csv").read_bytes(), (EXAMPLES / "valley_units.csv").read_bytes()
    document, _ = read((EXAMPLES / "valley.m").read_bytes(), load_profile=profile, unit_data=units, n_1=True)
    assert (document["periods"], document["start_time"]) == (24, "2026-01-14T00:00:00")
    assert document["buses"]["5"]["load_mw"][18] == pytest.approx(168)
    assert len(document["contingencies"]) == 8
