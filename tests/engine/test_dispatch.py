"""The dispatch of a given commitment, and the bounds that leave limits and slacks out."""

import math
from dataclasses import replace

import numpy as np

from gridclear.clock import Clock
from gridclear.dispatch.dispatch import Guess, dispatch
from gridclear.dual.lagrangian import Lagrangian
from gridclear.examples import generate
from gridclear.formats import parse_case
from gridclear.model.commitment import CommitmentModel
from gridclear.model.context import Context
from gridclear.model.duals import Duals
from gridclear.model.secure import solve_securely
from gridclear.mps import every_limit
from gridclear.resources.terms import Region
from gridclear.solvers.highs import Lp
from tests.engine.cases import at_most, awkward, market, same_cost, seeds, unit
from tests.engine.plain import PlainMarket


def random_duals(context, rng, scale):
    case, limits = context.case, every_limit(context)
    balance = 40 + scale * rng.standard_normal((context.network.islands, case.periods))
    congestion = scale * rng.random(len(limits)) * (rng.random(len(limits)) < 0.1)
    return Duals(balance, scale * rng.random(case.reserves.requirement_mw.shape), limits, congestion)


@seeds(12)
def test_any_commitment_is_dispatched_at_its_plain_cost_with_or_without_bands(seed):
    case, rng = awkward(seed, units=4, buses=2 + seed % 9, storage=False), np.random.default_rng(seed)
    plain = PlainMarket(case)
    for _ in range(3):
        on = np.array([list(own.patterns)[int(len(own.patterns) * rng.random() ** 0.3)] for own in plain.units]) > 0
        expected = plain.cost_of(on)
        for banded in (False, True):
            context = Context(case)
            found = dispatch(
                context, on.astype(np.int8), Clock(), Guess(random_duals(context, rng, 10)) if banded else None
            )
            assert (math.inf if found is None else found.schedule.cost) == same_cost(expected), banded
            if found is not None:
                # Optimal multipliers close the duality gap.
                bound = Lagrangian(context).evaluate(found.duals, on.astype(np.int8)).bound
                assert bound == same_cost(expected)


@seeds(2)
def test_bands_do_not_change_the_dispatch_of_a_congested_day(seed):
    context = Context(parse_case(generate(seed, buses=40, units=16, periods=12)))
    on = context.resources.commitment(context.forced != 0)
    free = dispatch(context, on, Clock())
    for error in (1, 0.7, 1.5):
        guess = Guess(replace(free.duals, balance=error * free.duals.balance))
        assert dispatch(context, on, Clock(), guess).schedule.cost == same_cost(free.schedule.cost)


@seeds(12)
def test_the_lagrangian_bound_holds_at_any_multipliers(seed):
    case, rng = awkward(seed, periods=3), np.random.default_rng(seed)
    context, optimum = Context(case), PlainMarket(case).optimum()
    model, lagrangian = CommitmentModel(context, Region(context.forced)), Lagrangian(context)
    trials = [random_duals(context, rng, scale) for scale in (1, 30, 1000, 10000)]
    if (relaxed := solve_securely(Lp(model.program), model.slacks, Clock())) is not None:
        assert at_most(relaxed.objective, optimum)
        best = model.system.duals(relaxed.duals)
        for noise in (0, 0.01, 0.3):
            names = "balance", "requirement", "congestion"
            moved = {n: getattr(best, n) * rng.lognormal(0, noise, getattr(best, n).shape) for n in names}
            trials.append(replace(best, **moved))
    assert all(at_most(lagrangian.evaluate(duals, context.forced).bound, optimum) for duals in trials)


@seeds(12)
def test_pools_relax_the_missing_slacks_and_lazy_columns_reach_the_same_cost(seed):
    context = Context(awkward(seed, units=2, periods=3, buses=4 + seed % 12))

    def model_with(slacks):
        model = CommitmentModel(context, Region(context.forced)).catch_up()
        model.system.enforce(every_limit(context))
        model.slacks.add(np.random.default_rng(seed).random(context.useful_slacks.shape) < slacks)
        return model

    def cost(solution):
        return math.inf if solution is None else solution.objective

    whole = cost(Lp(model_with(1).program).solve(Clock()))
    for share in (0, 0.3):
        pooled = model_with(share)
        pooled.slacks.open_pools()
        assert at_most(cost(Lp(pooled.program).solve(Clock())), whole)
    lazy = CommitmentModel(context, Region(context.forced))
    assert cost(solve_securely(Lp(lazy.program), lazy.slacks, Clock())) == same_cost(whole)


def test_a_multiplier_beyond_the_overload_penalty_proves_no_more_than_the_penalty():
    """All 100 MW must cross a 60 MW line: 1,000 for the energy, and 40 MW of overload at 50."""
    line = {"from_bus": "b", "to_bus": "a", "reactance_pu": 0.1, "normal_limit_mw": 60, "overload_penalty": 50}
    context = Context(
        market([100], {"g": unit(0, 200, 10, bus="b")}, lines={"ba": line}, buses={"a": {"load_mw": 100}, "b": {}})
    )
    best = dispatch(context, np.ones((1, 1), np.int8), Clock()).duals
    for factor in (1, 10):
        balance = 10 + factor * (best.balance - 10)
        duals = replace(best, balance=balance, congestion=factor * best.congestion)
        assert at_most(Lagrangian(context).evaluate(duals, context.forced).bound, 3000)
    assert Lagrangian(context).evaluate(best, context.forced).bound == same_cost(3000)
