"""Screening where lines come and go, against a case of its own for each period."""

import numpy as np
import pytest

from gridclear.examples import generate
from gridclear.formats import parse_case
from gridclear.model.context import Context
from gridclear.network import contingent
from tests.engine.cases import seeds


def changing_grid(rng, seed):
    """With short parallel lines, whose loss amplifies a contingency, and contingencies of two lines."""
    document = generate(seed, buses=60, units=10, periods=4)
    lines = document["lines"]
    for name in rng.permutation(list(lines))[:6].tolist():
        lines[name] = lines[f"{name}twin"] = {k: lines[name][k] for k in ("from_bus", "to_bus")} | {
            "reactance_pu": 1e-3
        }
    for name in lines:
        lines[name] = lines[name] | {"normal_limit_mw": None, "emergency_limit_mw": rng.uniform(30, 150)}
    pairs = rng.permutation(list(lines))[:30].reshape(-1, 2).tolist()
    document["contingencies"] = {"+".join(lost): {"lines": lost} for lost in [*([name] for name in lines), *pairs]}
    out = [name for name in lines if rng.random() < (0.7 if name.endswith("twin") else 0.1)]
    spans = dict(zip(out, np.sort(rng.integers(0, 4, (len(out), 2))).tolist(), strict=True))
    return document, spans


@seeds(4)
def test_each_period_has_the_breaches_of_its_own_topology(seed, monkeypatch):
    monkeypatch.setattr(contingent, "STORED_FACTOR", [0.004, 0.05][seed % 2])
    document, spans = changing_grid(rng := np.random.default_rng(seed), seed)
    outages = {k: {"element": f"lines.{k}", "first_period": a, "last_period": b} for k, (a, b) in spans.items()}
    context = Context(parse_case(document | {"outages": outages}))
    network, screen, injection = context.network, context.screen, rng.normal(0, 25, (60, 4))
    injection -= network.spread(network.by_island(injection) / np.maximum(network.by_island(1 + 0 * injection), 1))
    excess = screen.excess(flow := network.flows(injection), slice(0, 4))
    for t in range(4):
        whole_day = {k: {"element": f"lines.{k}"} for k, (a, b) in spans.items() if a <= t <= b}
        own = Context(parse_case(document | {"outages": whole_day}))
        assert flow[:, t] == pytest.approx(own.network.flows(injection)[:, t], abs=1e-6)
        expected = worst_after_contingencies(own, flow[:, t])
        assert excess.mw[:, t] == pytest.approx(expected[screen.lines], abs=1e-5)
    k, t = np.nonzero(excess.mw > 1e-6)
    limits = context.limits.find(screen.describe(excess, k, t))
    assert len(limits) > 10 and context.limits.excess_mw(limits, injection) == pytest.approx(excess.mw[k, t], abs=1e-5)


def worst_after_contingencies(context, flow):
    outages, limit = context.screen.outages, context.case.lines.emergency_limit_mw[:, 0]
    factors = context.screen._after.stored[0].factors.of_lines(np.arange(len(flow)))
    after = flow[:, None] + np.add.reduceat(factors * flow[outages.lost], outages.first_slot[:-1], axis=1)
    after[outages.lost, outages.outage_of_slot] = 0
    return np.maximum(abs(after).max(1) - limit, 0)
