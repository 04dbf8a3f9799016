"""Outages, derates, ramp series, limits on starts and inflow: on paper, and on seeded units."""

import itertools

import numpy as np
import pytest

from gridclear.case import thermal
from gridclear.errors import InputError
from gridclear.formats import parse_case
from gridclear.resources.terms import Paid, Region
from gridclear.resources.thermal_units.fleet import subfleet
from gridclear.resources.thermal_units.kind import ThermalUnits
from gridclear.resources.thermal_units.model import ThermalModel
from gridclear.search.columns.pieces import split
from gridclear.solvers.highs import solve_mip
from gridclear.solvers.program import MipSettings, Program
from tests.engine.cases import exactly, market, running, same_cost, seeds, unit


def out(first, last, element="thermal_units.g", **fields):
    return {"outages": {"o": {"element": element, "first_period": first, "last_period": last} | fields}}


# g costs 10 $/MWh and the spare 50. Each row: load, g, other fields, g's output, cost.
ON_PAPER = {
    "an outage ends a minimum up time": (
        [90, 90], unit(20, 100, 10, min_up_h=8, **running(90, 2)), out(1, 1), [90, 0], 5400),
    "a ramp by period": ([90, 90], unit(20, 100, 10, ramp_up_mw_per_h=[10, 30], **running(20)), {}, [30, 60], 5400),
    "an outage overrides must-run, the shut-down limit and the minimum down time, but not the costs": (
        [90] * 3,
        unit(20, 100, 10, must_run=True, shutdown_limit_mw=20, min_down_h=9, shutdown_cost=7, **running(90),
             startup_costs=[{"cost": 30}, {"delay_h": 2, "cost": 500}]),
        out(1, 1), [90, 0, 90], 6337),
    "a unit starts just before its outage": (
        [90] * 3, unit(20, 100, 10, min_up_h=5, ramp_down_mw_per_h=1, shutdown_limit_mw=20), out(2, 2),
        [90, 90, 0], 6300),
    "a unit is back from an earlier outage": (
        [90], unit(20, 100, 10, min_down_h=5, initial_status_h=-1, after_outage=True), {}, [90], 900),
    "a derate overrides the ramp down, but not the ramp back": (
        [90] * 3, unit(20, 100, 10, ramp_up_mw_per_h=15, ramp_down_mw_per_h=5, must_run=True, **running(90)),
        out(1, 1, max_mw=40), [90, 40, 55], 6100),
    "a derate below the minimum is an outage": (
        [90] * 2, unit(20, 100, 10, must_run=True), out(1, 1, max_mw=19), [90, 0], 5400),
    "one start serves the larger peak": ([60, 0, 90], unit(20, 100, 10, max_starts=1), {}, [0, 0, 90], 3900),
    "each day has its own starts": (
        [60, 0, 90, 0, 70], unit(20, 100, 10, max_starts=1), {"start_time": "2030-01-01T22:00"},
        [60, 0, 90, 0, 0], 5000),
    "earlier starts count only on the first day": (
        [60, 0, 90], unit(20, 100, 10, max_starts=2, initial_starts=3), {"start_time": "2030-01-01T22:00"},
        [0, 0, 90], 3900),
}  # fmt: skip


@pytest.mark.parametrize("method", ["auto", "full"])
@pytest.mark.parametrize("name", ON_PAPER)
def test_on_paper(name, method):
    load, g, fields, output, cost = ON_PAPER[name]
    result = exactly(market(load, {"g": g, "spare": unit(0, 100, 50)}, **fields), method=method)
    assert result["thermal_units"]["g"]["output_mw"] == pytest.approx(output)
    assert result["total_cost"] == same_cost(cost)


@pytest.mark.parametrize(("field", "cost"), [("standby", 2500), ("must_off", 2500 + 30 * 100)])
def test_a_unit_on_standby_is_off_but_holds_reserve(field, cost):
    units = {"g": unit(20, 100, 10, reserve_offers={"idle": {}}, **{field: True}), "spare": unit(0, 100, 50)}
    reserves = {"idle": {"kind": "non_spinning", "requirement_mw": 30, "shortfall_penalty": 100}}
    assert exactly(market([50], units, reserves=reserves))["total_cost"] == same_cost(cost)


def test_a_derate_cuts_the_curve():
    g = {"bus": "a", "offer_blocks": [{"mw": 40, "price": 10}, {"mw": 40, "price": 20}, {"mw": 9, "price": 30}]}
    units = market([0, 0], {"g": g}, **out(1, 1, max_mw=50)).thermal
    assert units.curve_mw[0].tolist() == [[0, 40, 80, 89], [0, 40, 50, 50]]
    assert units.curve_cost_per_h[0].tolist() == [[0, 400, 1200, 1470], [0, 400, 600, 600]]


def test_inflow_is_spilled_only_where_it_does_not_fit():
    dam = {"bus": "a", "max_level_mwh": 50, "max_charge_mw": 0, "max_discharge_mw": 40, "inflow_mw": [30, 30, 30, 0]}
    result = exactly(market([0, 0, 0, 60], {"spare": unit(0, 100, 50)}, storage_units={"dam": dam}))
    assert result["total_cost"] == same_cost(20 * 50)
    assert result["storage_units"]["dam"]["level_mwh"] == pytest.approx([30, 50, 50, 10])
    assert result["storage_units"]["dam"]["spilled_inflow_mw"] == pytest.approx([0, 10, 30, 0])


def seeded(rng, periods, count):
    """Units with every rule at once, in steps of 4 h, so that a day has six."""

    def some(share, **fields):
        return fields if rng.random() < share else {}

    def ramp():
        return rng.choice([2, 4, 9, None], periods).tolist()

    units, outages = {}, {}
    for k in range(count):
        offers = {name: some(0.3, max_mw=9) for name in ("up", "down", "flex", "idle") if rng.random() < 0.4}
        units[f"g{k}"] = (
            {"bus": "a", "offer_blocks": [{"mw": 50, "price": 20}, {"mw": 50, "price": 35}], "min_mw": 20}
            | {"min_up_h": int(rng.choice([0, 0, 8, 16])), "min_down_h": int(rng.choice([0, 0, 8, 16]))}
            | {"startup_costs": [{"cost": 100}, {"delay_h": 8, "cost": 400}, {"delay_h": 16, "cost": 900}]}
            | {"reserve_offers": offers, "shutdown_cost": 50}
            | (some(0.5, **running(80, 4)) or {"initial_status_h": -4, "after_outage": bool(rng.random() < 0.3)})
            | some(0.6, ramp_up_mw_per_h=ramp(), ramp_down_mw_per_h=ramp())
            | some(0.4, startup_limit_mw=30)
            | some(0.4, shutdown_limit_mw=40)
            | some(0.7, max_starts=int(rng.choice([0, 1, 1, 1, 2])), initial_starts=int(rng.random() < 0.3))
            | some(0.3, must_run=[False] * 3 + (rng.random(periods - 3) < 0.3).tolist())
        )
        for first in rng.integers(periods, size=rng.integers(3)).tolist():
            last = min(first + int(rng.integers(2)), periods - 1)
            outage = out(first, last, f"thermal_units.g{k}", **some(0.4, max_mw=int(rng.choice([10, 30, 70]))))
            outages[f"o{len(outages)}"] = outage["outages"]["o"]
    kinds = {"up": "spinning", "down": "spinning_down", "flex": "ramp_up", "idle": "non_spinning"}
    return {
        "format": "gridclear/1",
        "periods": periods,
        "step_minutes": 240,
        "start_time": f"2030-01-01T{rng.choice([0, 8]):02}:00",
        "buses": {"a": {}},
        "thermal_units": units,
        "outages": outages,
        "reserves": {name: {"kind": kind, "requirement_mw": 0} for name, kind in kinds.items()},
    }


@pytest.fixture
def unchecked(monkeypatch):
    def parse(document):
        with monkeypatch.context() as patch:
            patch.setattr(thermal, "check_conflicts", lambda *_: None)
            return parse_case(document)

    return parse


def prices(rng, kind):
    """They swing from period to period, so that a unit would like to start often."""
    swing = 60 * (-1) ** np.arange(kind.case.periods) * rng.random(kind.ports.cost.shape)
    reserve = 40 * rng.random(kind.offers.cost.shape)
    return Paid(4 * (rng.normal(10, 25, swing.shape) + swing), reserve)


def obeys_times(case, i, on):
    units, starts = case.thermal, np.zeros(case.day[-1] + 1)
    was_on, hours, freed = units.initial_status_h[i] > 0, abs(units.initial_status_h[i]), units.after_outage[i]
    for t, now in enumerate(on):
        freed |= units.out[i, t]
        if now != was_on:
            if not freed and hours < (units.min_up_h if was_on else units.min_down_h)[i]:
                return False
            starts[case.day[t]] += now
            was_on, hours, freed = now, 0, units.out[i, t]
        hours += case.step_h
    starts[0] += units.initial_starts[i] * (starts[0] > 0)
    return (starts <= units.max_starts[i]).all() and not (units.forced[i] == 1 - np.array(on)).any()


def mip_value(kind, i, paid):
    (fleet, offers), program = subfleet(kind.fleet, np.array([i])), Program()
    algebras = kind.algebra(program).over([i]), kind.offer_algebra(program).over(offers)
    model = ThermalModel(*algebras, fleet, Region(fleet.forced))
    for variables, price in ((model.mw, paid.mw[[i]]), (model.reserve, paid.reserve[offers])):
        free = variables.column >= 0
        program.cost[variables.column[free]] -= price[free]
        program.offset -= (price * variables.lower)[~free].sum()
    if program.infeasible or not len(program.cost):
        return np.inf if program.infeasible else program.offset
    answer = solve_mip(program.freeze(), None, MipSettings(gap=0, seconds=60), lambda news: None)
    return np.inf if answer.status == "infeasible" else program.cost @ answer.x + program.offset


@seeds(6)
def test_the_dynamic_programme_the_mip_and_the_case_check_agree(seed, unchecked):
    rng = np.random.default_rng(seed)
    document = seeded(rng, 6 + 4 * (seed % 3), 10)
    kind = ThermalUnits(case := unchecked(document))
    paid, forced = prices(rng, kind), kind.decisions.forced
    best = kind.respond(paid, forced)
    try:
        refused = set() if parse_case(document) else None
    except InputError as error:
        refused = {problem.element.split(".")[1] for problem in error.problems}
    assert refused == set(kind.ids[np.isinf(best.value)])
    for i, name in enumerate(kind.ids):
        assert best.value[i] == same_cost(mip_value(kind, i, paid))
        if name not in refused:
            assert kind.value(best.part, paid)[i] == same_cost(best.value[i])
            assert obeys_times(case, i, best.on[i])


@seeds(3)
def test_the_dynamic_programme_finds_the_best_of_the_patterns_that_the_rules_allow(seed, unchecked):
    rng = np.random.default_rng(seed)
    kind = ThermalUnits(case := unchecked(seeded(rng, 7, 12)))
    paid, forced = prices(rng, kind), kind.decisions.forced
    best, least = kind.respond(paid, forced).value, np.full(12, np.inf)
    fleet = kind.fleet
    kind.fleet = fleet._replace(
        rationed=fleet.rationed & False, min_up=fleet.min_up * 0 + 1, min_down=fleet.min_down * 0 + 1
    )
    for on in itertools.product((0, 1), repeat=7):
        allowed = np.array([obeys_times(case, i, on) for i in range(12)])
        allowed &= (
            (on[0] == 1) | (case.thermal.initial_output_mw <= case.thermal.shutdown_limit_mw) | case.thermal.out[:, 0]
        )
        value = kind.respond(paid, np.tile(np.int8(on), (12, 1))).value
        least = np.minimum(least, np.where(allowed, value, np.inf))
    assert best == same_cost(least)


@seeds(3)
def test_a_schedule_with_any_of_its_pieces_obeys_the_rules(seed, unchecked):
    rng = np.random.default_rng(seed)
    kind = ThermalUnits(case := unchecked(seeded(rng, 14, 150)))
    base, other = (kind.respond(prices(rng, kind), kind.decisions.forced) for _ in range(2))
    piece, units, periods = split(kind.fleet, base, other, np.zeros(150, bool))
    assert len(set(piece)) > len(set(units))
    for k in set(piece):
        i, cells = units[piece == k][0], periods[piece == k]
        on, mw = base.on[i].copy(), base.mw[i].copy()
        on[cells], mw[cells] = other.on[i, cells], other.mw[i, cells]
        assert obeys_times(case, i, on)
        change, held = np.diff(mw) / case.step_h, (on[1:] * on[:-1]) > 0
        assert (change <= case.thermal.ramp_up_mw_per_h[i, 1:] + 1e-6)[held].all()
        assert (-change <= case.thermal.ramp_down_mw_per_h[i, 1:] + 1e-6)[held].all()
