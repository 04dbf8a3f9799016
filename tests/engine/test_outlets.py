"""Units behind a line that is smaller than they are."""

from dataclasses import replace

import numpy as np
import pytest

from gridclear.dual.lagrangian import Lagrangian
from gridclear.formats import parse_case
from gridclear.model.context import Context
from gridclear.model.duals import Duals
from gridclear.mps import every_limit
from tests.engine.cases import at_most, exactly, running, same_cost, seeds, unit
from tests.engine.plain import PlainMarket
from tests.engine.test_paths import root_of


def line(source, limit, **fields):
    return {"from_bus": source, "to_bus": "a", "reactance_pu": 0.1, "normal_limit_mw": limit} | fields


def spurs(seed):
    """Some must pass their outlets, by their minimum or their ramp, and overload or spill may be the cheaper."""
    rng, units, lines = np.random.default_rng(seed), {"town": unit(0, 400, 60)}, {}
    for k, bus in enumerate("bcc"):
        state = running(190) | {"ramp_down_mw_per_h": 60} if rng.random() < 0.5 else {}
        units[f"g{k}"] = unit(int(rng.integers(10, 90)), 200, 10 + k, int(rng.integers(500, 2500)), bus=bus, **state)
    for name, bus in (("b1", "b"), ("c1", "c"), ("c2", "c")):
        limit, penalty = rng.integers(40, 100, 3).tolist(), float(rng.choice([20, 200, 5000]))
        lines[name] = line(bus, limit, emergency_limit_mw=100, overload_penalty=penalty)
    buses = {"a": {"load_mw": [300, 200, 350]}, "b": {"load_mw": float(rng.choice([-10, 0, 15]))}, "c": {}}
    document = {"format": "gridclear/1", "periods": 3, "balance_penalty": float(rng.choice([80, 1000])), "buses": buses}
    return parse_case(document | {"lines": lines, "thermal_units": units, "contingencies": {"c": {"lines": ["c1"]}}})


def test_a_unit_cannot_keep_its_outlet_by_being_half_on():
    """Half on, the big unit would send its 100 MW for 500 + 1,000. Wholly on it takes 1,000 + 1,000."""
    units = {"town": unit(0, 400, 60), "big": unit(10, 200, 10, 1000, bus="b")}
    document = {"format": "gridclear/1", "periods": 1, "buses": {"a": {"load_mw": 150}, "b": {}}}
    context = Context(parse_case(document | {"lines": {"ba": line("b", 100)}, "thermal_units": units}))
    assert context.outlets.mw.ravel() == pytest.approx([np.inf, 100])
    assert root_of(context).at.bound == same_cost(2000 + 50 * 60)


@seeds(16)
def test_the_bound_with_outlets_holds_at_any_multipliers(seed):
    case, rng = spurs(seed), np.random.default_rng(seed)
    context, optimum = Context(case), PlainMarket(case).optimum()
    assert np.isfinite(context.outlets.mw).any() and exactly(case).total_cost == same_cost(optimum)
    best, limits = root_of(context).at.duals, every_limit(context)
    trials = [replace(best, congestion=best.congestion * factor) for factor in (0, 0.5, 1, 2)]
    for scale in (10, 100, 5000) * 10:
        congestion = scale * rng.random(len(limits)) * (rng.random(len(limits)) < 0.3)
        trials.append(Duals(best.balance * rng.uniform(0.5, 1.5), best.requirement, limits, congestion))
    assert all(at_most(Lagrangian(context).evaluate(duals, context.forced).bound, optimum) for duals in trials)
