"""The interior-point method and the subgradient method, which large congested grids use, checked on small ones."""

import math
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp

import gridclear
from gridclear.clock import Clock, OutOfTime
from gridclear.dispatch.congested import solve_congested
from gridclear.dual.lagrangian import Lagrangian
from gridclear.dual.subgradient import Subgradient
from gridclear.errors import SolverError
from gridclear.examples import generate
from gridclear.formats import parse_case
from gridclear.hooks import Hooks
from gridclear.model.commitment import CommitmentModel
from gridclear.model.context import Context
from gridclear.model.duals import network_price
from gridclear.model.secure import solve_securely
from gridclear.resources.terms import Region
from gridclear.search.methods import opening
from gridclear.solvers.highs import Lp
from gridclear.solvers.interior.cholesky import Pattern, Sparse, factorise, project
from tests.engine.cases import at_most, awkward, cost_of, exactly, market, running, same_cost, seeds, unit
from tests.engine.plain import PlainMarket
from tests.engine.test_dispatch import every_limit


def no_duals(model):
    return model.system.duals(np.zeros(len(model.program.row_lower)))


def by_interior_point(case, status=None, clock=None, threads=1):
    context = Context(case, threads=threads)
    model = CommitmentModel(context, Region(context.forced if status is None else status), implicit=True)
    return model, solve_congested(model.slacks, no_duals(model), clock or Clock())


def by_simplex(case, status=None):
    context = Context(case)
    model = CommitmentModel(context, Region(context.forced if status is None else status))
    return model, solve_securely(Lp(model.program), model.slacks, Clock())


@seeds(6)
def test_the_sparse_factors_solve_the_normal_equations_even_with_a_repeated_row(seed):
    rng = np.random.default_rng(seed)
    blocks = [sp.hstack([sp.random_array((n, 9), density=0.3, rng=rng), sp.eye_array(n)]) for n in (1, 7, 20)]
    matrix = sp.csr_array(sp.block_diag(blocks))[rng.permutation(np.r_[:28, 27])]
    pattern, weight = Pattern(matrix), rng.lognormal(0, 1, matrix.shape[1])
    matrix = matrix[pattern.order]
    rows, factor, b = Sparse.of(matrix), pattern.empty_factor(), matrix @ rng.standard_normal(len(weight))
    factorise(rows, Sparse.of(matrix.tocsc()), weight, *factor, 0, len(b))
    x, y = np.zeros(len(weight)), np.zeros(len(b))
    project(rows, weight, *factor, b, x, y, 0, len(b))
    assert matrix @ x == pytest.approx(b, abs=1e-8)
    assert x == pytest.approx(weight * (matrix.T @ y), abs=1e-8)


@seeds(2)
def test_the_interior_point_method_finds_the_simplex_optimum_and_duals_that_prove_it(seed):
    """It may give up, as where an island cannot take one more MW, but seldom."""
    solved = []
    for number in range(15 * seed, 15 * seed + 15):
        case = awkward(number, units=4, buses=2 + number % 9)
        plain, relaxed = by_simplex(case)
        rounded = (
            [] if relaxed is None else [plain.context.resources.commitment(plain.resources.on.value(relaxed.x) > 0.01)]
        )
        for status in (None, *rounded):
            expected, (model, found) = by_simplex(case, status)[1], by_interior_point(case, status)
            solved += [found is not None] * (expected is not None)
            if found is not None:
                assert found.objective == same_cost(expected.objective), number
                bound = Lagrangian(model.context).evaluate(model.system.duals(found.duals), model.region.status).bound
                assert at_most(expected.objective, bound), number
    assert np.mean(solved) > 0.7


@seeds(2)
def test_a_congested_day_gets_the_same_prices_from_either_method_on_any_threads(seed):
    case = parse_case(generate(seed, buses=120, units=60, periods=12))
    resources = Context(case).resources
    status = resources.commitment(resources.forced != 0)
    plain, expected = by_simplex(case, status)
    (model, found), (_, shared) = (by_interior_point(case, status, threads=threads) for threads in (1, 3))
    prices = network_price(model.context, model.system.duals(found.duals))
    apart = abs(prices - network_price(plain.context, plain.system.duals(expected.duals)))
    assert (apart < 1e-4).mean() > 0.99  # a few buses may have no unique price
    assert Lagrangian(model.context).evaluate(model.system.duals(found.duals), status).bound == same_cost(
        found.objective
    )
    assert np.array_equal(found.x, shared.x)


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("hours", [2, 60])
def test_each_island_is_priced_at_one_more_mw_whatever_its_load_and_its_neighbours(large, hours, request):
    answers = request.getfixturevalue("as_if_large") if large else []
    offers = {"a": [(50, 10), (100, 40)], "idle": [(50, 25)], "bid": [(50, 10), (100, 45)]}
    document = {
        "format": "gridclear/1",
        "periods": hours,
        "balance_penalty": 1000,
        "buses": {"a": {}, "b": {"load_mw": 50}, "idle": {}, "bid": {}, "stranded": {"load_mw": 1}, "empty": {}},
        "lines": {"ab": {"from_bus": "a", "to_bus": "b", "reactance_pu": 0.1, "normal_limit_mw": 90}},
        "demand_bids": {"works": {"bus": "bid", "mw": 50, "price": 100}},
        "thermal_units": {
            f"{bus}{price}": unit(0, most, price, bus=bus, must_run=True, **running(0))
            for bus, own in offers.items()
            for most, price in own
        },
    }
    buses = gridclear.clear(parse_case(document), threads=1)["buses"]
    for bus, price in {"a": 40, "b": 40, "idle": 25, "bid": 45, "stranded": 1000}.items():
        assert buses[bus]["lmp"] == pytest.approx([price] * hours, abs=1e-3), bus
    assert bool(answers) == large and None not in answers


def test_a_solver_failure_in_the_dive_leaves_the_search_to_the_master(as_if_large, monkeypatch):
    def fail(*arguments):
        raise SolverError("numerical trouble")

    monkeypatch.setattr(opening, "submit_rounded", fail)
    assert gridclear.clear(parse_case(generate(0, periods=6)), gap=0.01, threads=1).status == "optimal"


def test_the_interior_point_method_heeds_the_clock():
    with pytest.raises(OutOfTime):
        by_interior_point(market([50, 60], {"g": unit(0, 100, 10)}), clock=Clock(0))


@seeds(12)
def test_a_limits_excess_is_its_own_row_even_for_injections_that_do_not_balance(seed):
    context = Context(awkward(seed, buses=3 + seed % 9))
    known, limits = context.limits, every_limit(context)
    injection = np.random.default_rng(seed).normal(20, 50, context.case.buses.load_mw.shape)
    rows = (known.factors(limits[:, None], np.arange(len(injection))) * injection.T[known.period[limits]]).sum(1)
    assert known.excess_mw(limits, injection) == pytest.approx(rows - known.room_mw(limits), abs=1e-5)


@seeds(12)
def test_the_subgradient_method_never_passes_the_optimum(seed):
    case = awkward(seed, periods=3, buses=2 + seed % 7)
    context = Context(case)
    method = Subgradient(context, no_duals(CommitmentModel(context, Region(context.forced))))
    start = method.best.bound
    if math.isfinite(start):
        method.sweep(150, Clock())
    assert start <= method.best.bound
    assert at_most(method.best.bound, PlainMarket(case).optimum())


@seeds(2)
def test_the_subgradient_method_finds_the_congestion_from_prices_that_ignore_it(seed):
    case = parse_case(generate(seed, buses=120, units=60, periods=12))
    relaxed, context = by_simplex(case)[1].objective, Context(case)
    duals = no_duals(CommitmentModel(context, Region(context.forced)))
    duals.balance[:] = 35
    method = Subgradient(context, duals)
    assert method.best.bound < 0.995 * relaxed
    method.sweep(100, Clock())
    assert method.best.bound > 0.9995 * relaxed
    assert len(method.best.duals.limits)


@seeds(12)
def test_the_large_grids_path_reaches_the_exact_optimum(seed, as_if_large):
    case = awkward(seed, periods=3, buses=2 + seed % 7)
    assert cost_of(exactly(case)) == same_cost(PlainMarket(case).optimum())


def test_the_large_grids_path_proves_a_generated_day_and_repeats_itself(as_if_large):
    case = parse_case(generate(0, buses=200, units=100, periods=12))
    first, second = (gridclear.clear(case, threads=1) for _ in range(2))
    assert (first.status, first["reduction"]["dual_bound"]) == ("optimal", None)
    assert as_if_large and None not in as_if_large
    assert first["buses"] == second["buses"] and first.total_cost == second.total_cost


def test_the_large_grids_path_resumes_from_a_checkpoint(as_if_large):
    class Keeper(Hooks):
        saved = None

        def save(self, data):
            self.saved = data

        def restore(self):
            return self.saved

    case, hooks = parse_case(generate(0, buses=200, units=100, periods=12)), Keeper()
    first, second = (gridclear.clear(case, hooks=hooks, gap=0.01, threads=1) for _ in range(2))
    assert first["reduction"]["attempts"] and not second["reduction"]["attempts"]
    assert second.total_cost == same_cost(first.total_cost)


def test_warming_up_loads_every_kernel_that_the_large_grids_path_calls():
    script = """
import gridclear
from gridclear.clearing import warm_up
from gridclear.errors import SolverError
from gridclear.examples import generate
from gridclear.formats import parse_case
from gridclear.tuning import TUNING
from gridclear.solvers.interior import cholesky, path, schur

def loaded():
    return [len(f.signatures) for m in (cholesky, path, schur) for f in vars(m).values() if hasattr(f, "signatures")]

warm_up()
before, TUNING.dense_entries = loaded(), -1
gridclear.clear(parse_case(generate(0, buses=120, units=60, periods=12)), gap=0.01)
assert min(before) > 0 and loaded() == before, (before, loaded())
"""
    subprocess.run([sys.executable, "-c", script], check=True)
