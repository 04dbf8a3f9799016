"""The screening of flow limits, against a dense power flow for every contingency."""

import numpy as np
import pytest

from gridclear.examples import generate
from gridclear.formats import parse_case
from gridclear.model.context import Context
from gridclear.network import contingent
from gridclear.network.limits import Limits
from gridclear.network.network import Network
from gridclear.resources.stack import Resources
from tests.engine.cases import awkward, seeds
from tests.engine.plain import PlainMarket, count_islands, scaled, studied_outages


def power_flow(case, injection, lost=()):
    lines, incidence = case.lines, np.zeros((len(case.lines.ids), len(case.buses.ids)))
    for line, (a, b) in enumerate(zip(lines.source, lines.target, strict=True)):
        incidence[line, [a, b]] = (0, 0) if line in lost else (1, -1)
    shift = (lines.shift_mw * incidence.any(1))[:, None]
    to_flow = lines.susceptance[:, None] * incidence
    return to_flow @ np.linalg.pinv(incidence.T @ to_flow, 1e-11) @ (injection - incidence.T @ shift) + shift


def worst_excess(case, injection):
    """[line or interface, T]."""
    lines, faces, flow = case.lines, case.interfaces, power_flow(case, injection)
    excess = abs(flow) - lines.normal_limit_mw
    for lost in studied_outages(case):
        excess = np.maximum(excess, abs(power_flow(case, injection, lost)) - lines.emergency_limit_mw)
    total = np.zeros(faces.max_mw.shape)
    np.add.at(total, faces.term_interface, faces.term_weight[:, None] * flow[faces.term_line])
    return np.maximum(np.vstack([excess, np.maximum(total - faces.max_mw, faces.min_mw - total)]), 0)


def corner(screen, rng):
    """[bus, T] injections that balance in each island, with nearly every bus at an end of its range."""
    low, high = Resources(screen.case).injection_range()
    low, high = low.min(1), high.max(1)
    injection = np.repeat(low[:, None], screen.case.periods, 1)
    for column in injection.T:
        for bus in rng.permutation(len(low)):
            column[bus] += np.clip(-column[screen.grid.island == screen.grid.island[bus]].sum(), 0, (high - low)[bus])
    return injection if np.allclose(screen.grid.members @ injection, 0) else None


def check_screen(case, rng):
    screen, network = Context(case).screen, Network(case)
    limits, lines = Limits(screen, network, np.arange(1)), len(case.lines.ids)
    skipped = sum(count_islands(case, lost) > count_islands(case) for lost in case.contingencies.lines)
    assert len(screen.outages.warnings) == skipped
    if (injection := corner(screen, rng)) is None:
        return
    flow = network.flows(injection)
    assert flow == pytest.approx(power_flow(case, injection), abs=1e-6)
    found, excess = np.zeros((lines + len(case.interfaces.ids), case.periods)), screen.excess(flow, slice(None))
    found[screen.elements] = excess.mw
    assert found == pytest.approx(worst_excess(case, injection), abs=1e-6)
    k, t = np.nonzero(excess.mw > 1e-6)
    rows = limits.find(np.c_[screen.elements[k], excess.outage[k, t], t, np.where(excess.positive[k, t], 1, -1)])
    used = limits.use_mw(rows, injection)
    assert used - limits.room_mw(rows) == pytest.approx(excess.mw[k, t], abs=1e-5)


@seeds(30)
def test_screening_finds_each_worst_breach_and_its_row(seed):
    rules = ("link_terms", "hubs", "unit_outages")[: seed % 4]  # which widen or narrow what a bus can inject
    check_screen(awkward(seed, units=1 + seed % 5, buses=2 + seed % 19, rules=rules), np.random.default_rng(seed))


@pytest.mark.parametrize("smallest", [contingent.STORED_FACTOR, 0.4])
def test_outage_factors_too_small_to_store_still_count(smallest, monkeypatch):
    monkeypatch.setattr(contingent, "STORED_FACTOR", smallest)
    check_screen(parse_case(generate(1, buses=70, units=20, periods=4)), np.random.default_rng(0))


@seeds(3)
def test_no_schedule_injects_beyond_the_range_that_elimination_assumes(seed):
    case = awkward(seed, periods=2)
    plain, (low, high) = PlainMarket(case), Resources(case).injection_range()
    sheet = plain.sheet
    for t, injections in enumerate(plain.injections):
        for bus, terms in enumerate(injections):
            for sign, end in ((1, high), (-1, low)):
                sheet.cost = [0.0] * len(sheet.cost)
                sheet.pay(scaled(sign, terms), 1)
                assert -sheet.solve() <= sign * end[bus, t] + 1e-6, (t, bus, sign)


def test_limits_out_of_reach_are_eliminated_and_those_just_within_it_are_not():
    """At most 90 MW go from a to b over three equal lines: 30 on each, and 45 after an outage."""

    def screen(normal, emergency):
        line = {"from_bus": "a", "to_bus": "b", "reactance_pu": 0.1}
        line |= {"normal_limit_mw": normal, "emergency_limit_mw": emergency}
        document = {
            "format": "gridclear/1",
            "periods": 1,
            "buses": {"a": {}, "b": {"load_mw": 90}},
            "profiled_units": {"w": {"bus": "a", "max_mw": 90}},
            "lines": dict.fromkeys("xyz", line),
            "contingencies": {name: {"lines": [name]} for name in "xyz"},
        }
        return Context(parse_case(document)).screen

    assert screen(30.1, 45.1).limits_total == 2 * (3 + 6)
    eliminated = [screen(*limits).limits_eliminated for limits in ((30.1, 45.1), (29.9, 45.1), (30.1, 44.9))]
    assert eliminated == [18, 12, 6]
