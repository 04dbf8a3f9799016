"""Seeded awkward cases against the rules written out plainly."""

import math

from tests.engine.cases import at_most, awkward, cost_of, exactly, same_cost, seeds, varied
from tests.engine.plain import PlainMarket


@seeds(4)
def test_tiny_cases_match_exhaustive_enumeration_on_both_solvers(seed):
    case = awkward(seed, units=2, periods=3)
    plain = PlainMarket(case)
    least = min(map(plain.cost_of, plain.commitments()))
    assert plain.optimum() == same_cost(least)
    for solver in ("cbc", "highs"):
        result = exactly(case, method="full", solver=solver)
        assert cost_of(result) == same_cost(least)
        assert result is None or {a["solver"] for a in result["reduction"]["attempts"]} <= {solver, None}


@seeds(12)
def test_auto_at_gap_zero_equals_full_and_no_bound_exceeds_the_optimum(seed):
    case, solver = varied(seed), ("auto", "cbc", "highs")[seed // 2 % 3]
    optimum = PlainMarket(case).optimum()
    for method in ("full", "auto"):
        seen = []
        result = exactly(case, method=method, solver=solver, progress=seen.append)
        assert cost_of(result) == same_cost(optimum), method
        if result is not None:
            assert (result["status"], result["lower_bound"]) == ("optimal", same_cost(optimum)), method
            assert all(at_most(p.lower_bound, optimum) for p in seen if p.lower_bound is not None), method
            assert all(at_most(optimum, p.best_cost) for p in seen if p.best_cost is not None), method


@seeds(3, first=100)
def test_a_rough_answer_brackets_the_optimum(seed):
    case = varied(seed)
    plain = PlainMarket(case)
    optimum = plain.optimum()
    for options in ({"method": "pdr", "pdr": 0.9}, {"method": "auto", "gap": 0.03, "threads": 1 + seed % 2}):
        result = exactly(case, **options)
        assert (result is None) == math.isinf(optimum), options
        if result is not None:
            assert at_most(result["lower_bound"], optimum) and at_most(optimum, result["total_cost"]), options
            assert at_most(result["reduction"]["dual_bound"], optimum)
            assert options["method"] == "pdr" or result["status"] == "optimal"


@seeds(3)
def test_a_case_with_no_thermal_units(seed):
    case = awkward(seed, units=0)
    optimum = PlainMarket(case).optimum()
    for method in ("auto", "pdr", "full"):
        assert cost_of(exactly(case, method=method)) == same_cost(optimum), method
