"""The paper's method, against its equations as printed."""

import numpy as np
import pytest
from scipy.optimize import linprog

import gridclear
from benchmarks.single_periods import single_period_model
from gridclear.clock import Clock
from gridclear.dual import dual_lp
from gridclear.formats import parse_case
from gridclear.model.context import Context
from gridclear.model.duals import network_price
from gridclear.search.methods.pdr import break_even, fix_top, margins, unit_dual
from gridclear.solvers.highs import solve_mip
from gridclear.solvers.program import MipSettings
from tests.engine.cases import at_most, awkward, exactly, market, running, same_cost, unit
from tests.engine.plain import PlainMarket, studied_outages
from tests.engine.test_screening import power_flow

BUSES = "abcde"


def random_curve(rng, points):
    mw = np.cumsum([rng.choice([0, rng.uniform(5, 30)]), *rng.uniform(10, 30, points - 1)])
    slopes = np.sort(rng.uniform(10, 60, points - 1))
    return mw, np.cumsum([rng.uniform(-60, 300) + 20 * mw[0], *(slopes * np.diff(mw))])


def papers_system(seed, points):
    """Only what the paper has: units, loads, a hard balance and hard N-1 limits. Each bus can serve itself."""
    rng = np.random.default_rng(seed)
    units = {f"peak_{bus}": unit(5, 60, rng.uniform(70, 90), 100, bus=bus) for bus in BUSES}
    for k in range(5):
        curve = [{"mw": mw, "cost_per_h": cost} for mw, cost in np.transpose(random_curve(rng, points)).tolist()]
        units[f"g{k}"] = {"bus": BUSES[k % 2], "cost_curve": curve}
    lines = {
        a + b: {"from_bus": a, "to_bus": b, "reactance_pu": rng.uniform(0.05, 0.2), "overload_penalty": None}
        | {"normal_limit_mw": rng.uniform(20, 40), "emergency_limit_mw": rng.uniform(40, 55)}
        for a, b in ("ab", "bc", "cd", "de", "ea", "ac", "bd")
    }
    document = {"format": "gridclear/1", "periods": 3, "balance_penalty": None, "thermal_units": units, "lines": lines}
    document["buses"] = {bus: {"load_mw": rng.uniform(20, 55, 3).tolist()} for bus in BUSES}
    return parse_case(document | {"contingencies": {name: {"lines": [name]} for name in lines}})


def dual_lp_in_full(case, t):
    """The optimum of (38)–(42), over the columns λ⁰, λ⁺, λ⁻ and y, with every limit and every breakpoint."""
    to_first_bus = np.eye(len(BUSES)) - np.eye(len(BUSES))[:, :1]
    outages = studied_outages(case)
    gamma = np.vstack([power_flow(case, to_first_bus, lost) for lost in [(), *outages]])
    limit = np.r_[case.lines.normal_limit_mw[:, t], np.tile(case.lines.emergency_limit_mw[:, t], len(outages))]
    load, count = case.buses.load_mw[:, t], len(case.thermal.ids)
    objective = np.r_[load.sum(), -gamma @ load - limit, gamma @ load - limit, np.ones(count)]  # (38), (25)
    rows, sides = [], []
    for i, bus in enumerate(case.thermal.bus):
        beta = np.r_[-1, gamma[:, bus], -gamma[:, bus]]  # (24)
        rows += [np.r_[-beta * mw, np.eye(count)[i]] for mw in case.thermal.curve_mw[i, t]]  # (41), (42)
        sides += list(case.thermal.curve_cost_per_h[i, t])
    bounds = [(None, None)] + [(0, None)] * 2 * len(limit) + [(None, 0)] * count  # (39), (40)
    found = linprog(-objective, rows, sides, bounds=bounds)
    assert found.status == 0
    multipliers = found.x[1 : 1 + 2 * len(limit)].reshape(2, -1)
    return -found.fun, found.x[0] - (multipliers[0] - multipliers[1]) @ gamma


def solve_dual(context):
    batches = dual_lp.batches_of(context.case.periods)
    return dual_lp.gather(context, [dual_lp.solve_batch(context, batch, Clock()) for batch in batches])


@pytest.mark.parametrize("seed", range(6))
def test_our_dual_lp_equals_38_to_42_written_out_in_full(seed):
    case = papers_system(seed, points=2 + seed % 3)
    context = Context(case)
    dual = solve_dual(context)
    value, price = zip(*(dual_lp_in_full(case, t) for t in range(case.periods)), strict=True)
    assert dual.value == same_cost(value)
    assert network_price(context, dual.duals) == pytest.approx(np.transpose(price), abs=1e-5)
    assert dual.duals.congestion.any()
    beta = -np.transpose(price)[case.thermal.bus]
    threshold = break_even(case.thermal.curve_mw, case.thermal.curve_cost_per_h)
    on, margin = margins(context, dual.duals)
    assert margin == pytest.approx(abs(beta - threshold), abs=1e-5)
    assert (on == (beta < threshold))[margin > 1e-5].all()


@pytest.mark.parametrize("points", [1, 2, 4], ids=["one point", "theorem 1", "theorem 2"])
def test_theorems_1_and_2_and_the_break_even_match_brute_force(points):
    rng, beta = np.random.default_rng(points), np.linspace(-90, 20, 111)
    for _ in range(40):
        mw, cost = random_curve(rng, points)
        output = np.union1d(np.linspace(mw[0], mw[-1], 300), mw)
        on_value = (np.interp(output, mw, cost) + beta[:, None] * output).min(1)
        assert unit_dual(mw, cost, beta) == pytest.approx(np.minimum(on_value, 0))
        assert ((beta < break_even(mw, cost)) == (on_value < 0)).all()


def single_period_optimum(context, t):
    model = single_period_model(context, t)[0]
    model.slacks.add(np.ones((2, len(context.case.buses.ids), 1), bool))
    while True:
        mip = model.program.freeze()
        answer = solve_mip(mip, None, MipSettings(gap=0, seconds=60), lambda news: None)
        if not model.system.enforce(model.system.breaches(model.system.injection_mw(answer.x), answer.x)):
            return mip.cost @ answer.x + mip.offset


@pytest.mark.parametrize("seed", range(10))
def test_the_dual_lp_is_below_the_single_periods_and_they_are_below_the_whole(seed):
    case = awkward(seed, units=4, periods=3, hard=False)
    context = Context(case)
    single = [single_period_optimum(context, t) for t in range(case.periods)]
    assert all(map(at_most, solve_dual(context).value, single))
    assert at_most(sum(single), PlainMarket(case).optimum())


def test_with_nothing_to_link_the_periods_they_add_up_to_the_whole_and_the_dual_falls_short():
    case = papers_system(0, points=3)
    context = Context(case)
    single = sum(single_period_optimum(context, t) for t in range(case.periods))
    assert single == same_cost(PlainMarket(case).optimum())
    assert solve_dual(context).value.sum() < single - 1


def test_the_widest_margins_are_fixed_but_never_against_the_case():
    units = {
        "cheap": unit(0, 100, 10, must_off=[False, True]),
        "marginal": unit(0, 200, 20),
        "dear": unit(10, 50, 80, min_up_h=2, **running(10, hours=1)),
    }
    context = Context(market([150, 150], units))
    on, margin = margins(context, solve_dual(context).duals)
    assert margin == pytest.approx(np.array([[10, 10], [0, 0], [60, 60]]))
    assert fix_top(context.fleet, on, margin, 1 / 3).tolist() == [[-1, 0], [-1, -1], [1, 0]]
    assert fix_top(context.fleet, on, margin, 2 / 3).tolist() == [[1, 0], [-1, -1], [1, 0]]


@pytest.mark.parametrize("solver", ["cbc", "highs"])
@pytest.mark.parametrize(("penalty", "first_status"), [(None, "infeasible"), (1000, "penalised")])
def test_step_5_recovers_from_a_bad_fixing(penalty, first_status, solver):
    """Period by period the dear unit is not needed. But the cheap one reaches only 70 MW, so it is: 30 MW at 80."""
    units = {"cheap": unit(10, 200, 10, ramp_up_mw_per_h=20, **running(50)), "dear": unit(10, 50, 80)}
    result = gridclear.clear(market([50, 100], units, balance_penalty=penalty), method="pdr", solver=solver, gap=0)
    attempts = [attempt for attempt in result["reduction"]["attempts"] if attempt["step"] == "pdr"]
    assert (attempts[0]["pdr"], attempts[0]["status"]) == (0.7, first_status)
    assert attempts[-1]["pdr"] < 0.4
    assert result["total_cost"] == same_cost(120 * 10 + 30 * 80)


def test_shedding_that_no_fixing_caused_does_not_lower_the_share():
    units = {"cheap": unit(10, 60, 10), "dear": unit(10, 30, 80)}
    result = exactly(market([50, 100], units), method="pdr")
    assert result["total_cost"] == same_cost(110 * 10 + 30 * 80 + 10 * 1000)
    assert {attempt["pdr"] for attempt in result["reduction"]["attempts"]} == {0.7}
