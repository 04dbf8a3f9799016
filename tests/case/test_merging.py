"""Buses joined by zero reactance clear as they do with a reactance that is all but zero."""

import copy
import random

import pytest

import gridclear
from gridclear.formats import parse_case, read_document
from tests.case.samples import changed, problems


def line(ends, x=0.1, **fields):
    return {"from_bus": ends[0], "to_bus": ends[1], "reactance_pu": x} | fields


# B and C are one node, which two equal lines feed. `ab` is full at 60 MW in all, so the dear unit makes the other 40.
LOOP = {
    "format": "gridclear/1",
    "periods": 1,
    "buses": {"a": {}, "b": {"load_mw": 30}, "c": {"load_mw": 70}},
    "lines": {
        "ab": line("ab", normal_limit_mw=30),
        "ac": line("ac"),
        "tie": line("bc", 0, normal_limit_mw=1),
        "idle": line("cb"),
    },
    "profiled_units": {
        "cheap": {"bus": "a", "max_mw": 200, "price": 10},
        "dear": {"bus": "c", "max_mw": 99, "price": 50},
    },
}


def clear(document):
    return gridclear.clear(parse_case(document), gap=0, threads=1)


def test_merged_buses_keep_their_loads_and_share_a_price():
    before = copy.deepcopy(LOOP)
    result = clear(LOOP)
    assert before == LOOP
    assert result["total_cost"] == pytest.approx(60 * 10 + 40 * 50)
    assert [bus["lmp"][0] for bus in result["buses"].values()] == pytest.approx([10, 50, 50])
    document, warnings = read_document(LOOP)
    assert document["buses"] == LOOP["buses"]
    assert list(document["lines"]) == ["ab", "ac", "merged_c"]
    assert "NOT enforced: tie" in warnings[1]
    assert "left out: idle" in warnings[2]


def test_a_tie_on_no_loop_keeps_its_name_and_its_limit():
    result = clear(changed(LOOP, ("lines", {"ab": line("ab"), "tie": line("bc", 0, normal_limit_mw=20)})))
    assert result["lines"]["tie"]["flow_mw"] == pytest.approx([20])
    assert [bus["lmp"][0] for bus in result["buses"].values()] == pytest.approx([10, 10, 50])


@pytest.mark.parametrize("seed", range(4))
def test_flows_are_the_limit_of_a_small_reactance(seed):
    draw, names = random.Random(seed), "abcdefghijkl"
    pairs = [(bus, draw.choice(names[:k])) for k, bus in enumerate(names) if k]
    pairs += [draw.sample(names, 2) for _ in range(5)]
    reactances = [draw.choice([0, draw.uniform(0.05, 0.2)]) for _ in pairs]
    buses = {bus: {"load_mw": draw.uniform(0, 15)} for bus in names}
    exact, near = (
        clear(LOOP | {"buses": buses, "lines": {str(k): line(p, reactances[k] or small) for k, p in enumerate(pairs)}})
        for small in (0, 1e-7)
    )
    for name, entry in near["lines"].items():
        if name in exact["lines"]:
            assert exact["lines"][name]["flow_mw"] == pytest.approx(entry["flow_mw"], abs=0.01)
        elif reactances[int(name)]:
            assert entry["flow_mw"] == pytest.approx([0], abs=0.01)


def test_what_names_an_idle_line_or_one_of_two_ties_goes_on_without_it():
    document, _ = read_document(
        changed(LOOP, ("lines", "twin", line("cb", 0)))
        | {
            "contingencies": {"one": {"lines": ["tie", "ab"]}, "none": {"lines": ["idle"]}},
            "interfaces": {"cut": {"lines": {"idle": 1, "ac": 2}, "max_mw": 500}},
            "constraints": {"sum": {"terms": {"lines.idle": 1, "lines.ac": 2}, "max": 500}},
            "outages": {"work": {"element": "lines.idle"}},
        }
    )
    assert document["contingencies"] == {"one": {"lines": ["ab"]}}
    assert document["interfaces"]["cut"]["lines"] == {"ac": 2}
    assert document["constraints"]["sum"]["terms"] == {"lines.ac": 2}
    assert document["outages"] == {}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("contingencies", {"x": {"lines": ["tie"]}}), 'contingencies.x, lines: "tie" has zero reactance'),
        (("outages", {"x": {"element": "lines.tie"}}), 'outages.x, element: "tie" has zero reactance'),
        (("interfaces", {"x": {"lines": {"tie": 1}}}), 'interfaces.x, lines: "tie" has zero reactance'),
        (("constraints", {"x": {"terms": {"lines.tie": 1}, "max": 1}}), 'constraints.x, terms: "tie" has zero'),
        (
            ("constraints", {"x": {"terms": {"lines.idle": 1}, "min": 1}}),
            'constraints.x, terms: "idle" carries nothing',
        ),
        (("lines", "idle", "phase_shift_deg", 5), "lines.idle, phase_shift_deg: a phase shift between buses"),
        (("lines", "tie", "phase_shift_deg", 5), "lines.tie, phase_shift_deg: a phase shift between buses"),
        (("lines", "tie", "to_bus", "z"), 'lines.tie, to_bus: there is no "z"'),
        (("lines", "tie", "limit", 5), "lines.tie, limit: is not a known field"),
        (("lines", "idle", "normal_limit_mw", -5), "lines.idle, normal_limit_mw: must be at least 0"),
    ],
)
def test_what_merging_would_hide_is_refused(change, message):
    [problem] = problems(changed(LOOP, change))
    assert str(problem).startswith(message)
