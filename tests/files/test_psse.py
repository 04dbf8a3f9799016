"""PSS/E RAW files of each version, on a grid small enough to convert on paper."""

import numpy as np
import pytest

from gridclear.errors import InputError
from gridclear.formats import read_both
from gridclear.formats.psse.records import SECTIONS

UNITS = b"id,price\n*,20\n"


def ratings(version, *first):
    return ",".join(map(str, [*first, *[0] * (9 if version > 33 else 0)]))


def winding(version, ratio, kv=0, angle=0, control=0, table=0):
    node = "0," * (version == 35)
    return f"{ratio},{kv},{angle},{ratings(version, 90, 95, 99)},{control},0,{node}1.1,0.9,1.1,0.9,33,{table},0,0,0"


def raw(version=33, titled=True, **changes):
    name, node = "'North, 1/2'," * (version > 33), "0," * (version == 35)
    sections = {
        "bus": "1,'ONE',200,3,1\n2,'O/T, 2',200,1,2\n3,'THREE',100,1,2\n4 'FOUR' 20 1 2\n5,'OFF',20,4,2",
        "load": "2,'1 ',1,,,40,9,3,0,2,0\n2,'2 ',0,1,1,99\n3,'1',1,1,1,1.0D1",
        "fixed shunt": "3,'1',1,0.5,20",
        "generator": f"1,'G ',50,0,9,-9,1,0,{node}100,0,1,0,0,1,1,100,120,10\n2,'1',0,0,9,-9,1,0,{node}100,0,1,0,0,1,0",
        "branch": f"1,-2,'A',0.01,0.1,0.02,{name}{ratings(version, 100, 110, 120)},0,0,0,0,1\n"
        f"1,2,'B',0.01,0.1,0.02,{name}{ratings(version, 100, 110, 120)},0,0,0,0,0",
        "transformer": f"2,3,0,'1',1,1,1,0,0,2,'T',1\n0,0.08,100\n{winding(version, 1.05)}\n1,0",
        "area": "1,0,0,10,'NORTH'\n2,0,0,10,'SOUTH'",
    } | {
        key.replace("_", " ").replace("two ", "two-").replace("multi ", "multi-"): text for key, text in changes.items()
    }
    order = [s for s in SECTIONS if version > 33 or s not in ("system switching device", "substation")]
    lines = [f"0, 100.0, {version}, 0, 0, 60 / saved", "It's a title", ""]
    if version > 33:
        lines = ["@!IC,SBASE,REV", *lines, "GENERAL, THRSHZ=0.0001", 'RATING, 1, "RATE1 "', "0", "@! I,'NAME'"]
    for section, following in zip(order, [*order[1:], ""], strict=True):
        comment = f" / END OF {section} DATA, BEGIN {following} DATA".upper()
        lines += [*sections.get(section, "").splitlines(), "0" + comment * titled]
    return "\r\n".join([*lines, "Q", ""]).encode()


def read(data, **options):
    return read_both(data, unit_data=UNITS, **options)[0]


@pytest.mark.parametrize("titled", [True, False])
@pytest.mark.parametrize("version", [33, 34, 35])
def test_each_version_gives_the_same_grid(version, titled):
    case = read(raw(version, titled), emergency_rating="B")
    assert {name: bus["load_mw"] for name, bus in case["buses"].items()} == {"1": 0, "2": 45, "3": 10.5, "4": 0}
    assert case["buses"]["3"]["zone"] == "SOUTH"
    assert list(case["lines"]) == ["1_2_A", "2_3_1"]
    line = {"from_bus": "1", "to_bus": "2", "reactance_pu": 0.1, "resistance_pu": 0.01}
    assert case["lines"]["1_2_A"] == line | {"normal_limit_mw": 100, "emergency_limit_mw": 110}
    assert case["lines"]["2_3_1"]["reactance_pu"] == pytest.approx(0.084)
    assert case["lines"]["2_3_1"]["emergency_limit_mw"] == 95
    (name, unit), *others = case["thermal_units"].items()
    assert (name, unit["min_mw"], unit["offer_blocks"], others) == ("1_G", 10, [{"mw": 120, "price": 20}], [])


@pytest.mark.parametrize(("cw", "first", "second"), [(1, 1.05, 0.98), (2, 210, 98), (3, 1.0, 0.98)])
@pytest.mark.parametrize(("cz", "impedance"), [(1, "0.06,0.08,7"), (2, "0.03,0.04,50"), (3, "1.5E6,0.05,50")])
def test_every_code_states_the_same_transformer(cw, first, second, cz, impedance):
    record = f"2,3,0,'1',{cw},{cz},1\n{impedance}\n{winding(33, first, 210, angle=-3)}\n{second},0"
    line = read(raw(transformer=record))["lines"]["2_3_1"]
    assert line["reactance_pu"] == pytest.approx(0.08 * 1.05 * 0.98)
    assert line["resistance_pu"] == pytest.approx(0.06 * 0.98**2)
    assert line["phase_shift_deg"] == -3


@pytest.mark.parametrize(("status", "arms"), [(1, "123"), (2, "13"), (3, "12"), (4, "23"), (0, "")])
def test_three_windings_meet_at_a_star_bus(status, arms):
    record = f"2,3,4,'1',2,2,1,0,0,2,'T',{status}\n0,0.1,100,0,0.09,50,0,0.06,50,1,0\n"
    case = read(raw(35, transformer=record + "\n".join(winding(35, kv) for kv in (200, 110, 20))))
    expected = {"1": 0.02, "2": 0.08 * 1.1, "3": 0.1}
    found = {name[-1]: line["reactance_pu"] for name, line in case["lines"].items() if line["to_bus"] == "star_2_3_4_1"}
    assert found == pytest.approx({arm: expected[arm] for arm in arms})


SIX = ",".join(f"{angle},1,0" for angle in range(-60, 0, 10))


@pytest.mark.parametrize(("version", "table"), [(33, "7,0,1,20,1.4,0,0"), (35, f"7,{SIX}\n0,1,0,20,1.4,0,0,0,0")])
def test_impedance_is_corrected_by_the_angle(version, table):
    record = f"2,3,0,'1'\n0,0.1\n{winding(version, 1, angle=5, control=-3, table=7)}\n1"
    case = read(raw(version, transformer=record, impedance_correction=table))
    assert case["lines"]["2_3_1"]["reactance_pu"] == pytest.approx(0.11)


@pytest.mark.parametrize("setting", ["1,10,110", "1,10,-100", "2,10,1000"])
def test_a_dc_line_keeps_its_schedule_and_its_loss(setting):
    link = read(raw(two_terminal_dc=f"'POLE 1',{setting},100,0,0\n1,2\n3,2"))["hvdc_links"]["POLE 1"]
    assert (link["from_bus"], link["to_bus"]) == ("1", "3")
    assert [link["min_mw"], link["max_mw"], link["loss_share"]] == pytest.approx([110, 110, 1 / 11])


def test_a_voltage_source_link_feeds_the_bus_that_holds_the_power():
    link = read(raw(vsc_dc="'V',1,10\n3,2,1,90,1,500,0,0\n1,1,1,100,1,0,0.25,500"))["hvdc_links"]["V"]
    assert (link["from_bus"], link["to_bus"]) == ("1", "3")
    assert [link["max_mw"], link["loss_share"]] == pytest.approx([101, 11 / 101])


def test_switches_substations_and_distributed_generation():
    switch = f"3,4,'1',0,{ratings(35, 0, 0, 0)},1\n1,4,'1',0.0001,{ratings(35, 0, 0, 0)},0"
    station = "1,'S',48.1,11.5\n1,'N',3,1\n0\n0\n0"
    load = "2,'1',1,1,1,40,0,0,0,0,0,1,1,0,15,0,1"
    case = read(raw(35, system_switching_device=switch, substation=station, load=load))
    assert list(case["lines"]) == ["1_2_A", "3_4_1", "2_3_1"]
    assert (case["buses"]["3"]["x"], case["buses"]["3"]["y"], case["buses"]["2"]["load_mw"]) == (11.5, 48.1, 25)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (raw().replace(b" 33,", b" 32,"), "only versions 33 to 35"),
        (raw().replace(b" 33,", b" 34,"), "as if the file were of version 33"),
        (raw().replace(b"0, 100.0", b"1, 100.0"), "only changes another case"),
        (raw().replace(b"It's a title\r\n\r\n", b""), "title"),
        (raw().partition(b"0 / END OF BRANCH")[0], "cut short"),
        (raw(facts="'F',1,2,1"), "series FACTS"),
        (raw(multi_terminal_dc="'M',1,1,1,1\n1,2\n1,1\n1,2"), "multi-terminal DC"),
        (raw(induction_machine="2,'1',1"), "induction machines"),
        (raw(load="9,'1',1,1,1,5"), r"load data, I: bus 9 is not in the bus data \(line 10\)"),
        (raw(load="2,'1',1,1,1,5O"), 'PL: "5O" is not a number'),
        (raw(load="2,'1,1,1,1,5"), "quotation mark"),
        (raw(load="2,'1',1,1,1,5\n2,'1',1,1,1,5"), "repeated from line 10"),
        (raw(transformer="2,3,0,'1',1,1,1\n0,0.1\n210\n100"), "WINDV: with CW = 1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(data, message):
    with pytest.raises(InputError, match=message):
        read(data)


def test_it_needs_prices_and_takes_a_load_profile():
    with pytest.raises(InputError, match="--unit-data"):
        read_both(raw())
    case = read(raw(), load_profile=b"hour,area 2\n1,55\n2,110\n", losses=True)
    assert (case["buses"]["2"]["load_mw"], case["losses"]) == ([45, 90], True)


def test_every_form_of_rts_gmlc_gives_the_same_flows(shared):
    injected = np.random.default_rng(0).normal(0, 100, 73)

    def flows(name, **options):
        """By the pair of buses, which every form lists in one order."""
        lines = read_both(shared / "cases/peers" / name, **options)[1].lines
        incidence = np.eye(73)[lines.source] - np.eye(73)[lines.target]
        angles = np.linalg.pinv(incidence.T * lines.susceptance @ incidence) @ injected
        between = np.zeros((73, 73))
        np.add.at(between, (lines.source, lines.target), lines.susceptance * (incidence @ angles) + lines.shift_mw)
        return between - between.T

    matpower = flows("RTS_GMLC.m")
    assert flows("rts-gmlc.zip") == pytest.approx(matpower, abs=1e-6)
    for name in ("RTS-GMLC.RAW", "rts-gmlc-pandapower.json"):
        assert flows(name, unit_data=UNITS) == pytest.approx(matpower, abs=1e-6)
