"""The audit's power flows against a dense solve of each network with its lines really taken out."""

import numpy as np
import pytest

from gridclear.audit import power_flow as power_flows
from gridclear.audit.contingencies import emergency_overloads
from gridclear.audit.graph import bridges, first_buses
from gridclear.audit.power_flow import PowerFlow
from gridclear.case.arrays import Lines

PERIODS = 4


def random_network(rng, buses, out_share=0):
    """Two islands and a lone bus, with parallel lines, spurs, series capacitors and phase shifts."""
    pairs = []
    for first, last in ((0, buses // 3), (buses // 3, buses - 1)):
        pairs += [(rng.integers(first, bus), bus) for bus in range(first + 1, last)]
        pairs += [tuple(rng.choice(range(first, last), 2, replace=False)) for _ in range((last - first) // 2)]
    pairs += pairs[:2]
    count = len(pairs)
    source, target = np.array(pairs).T
    limit = np.where(rng.random((count, 1)) < 0.8, rng.uniform(20, 200, (count, PERIODS)), np.inf)
    limit[0, 1] = np.inf
    out = (rng.random((count, PERIODS)) < out_share)[:, [0, 1, 0, 2]] & (np.arange(PERIODS) != rng.integers(8))
    limit[out] = np.inf
    return Lines(
        ids=tuple(map(str, range(count))),
        source=source,
        target=target,
        susceptance=rng.uniform(1, 50, count) * np.where(rng.random(count) < 0.08, -1, 1),
        shift_mw=np.where(rng.random(count) < 0.1, 15.0, 0.0),
        normal_limit_mw=limit,
        emergency_limit_mw=limit,
        penalty=np.ones((count, PERIODS)),
        hard_normal=np.zeros(count, bool),
        out=out,
        loss_per_mw2=np.zeros(count),
    )


def dense_flows(lines, injection, lost=()):
    incidence = np.zeros((len(lines.ids), len(injection)))
    for line in set(range(len(lines.ids))) - set(lost):
        incidence[line, [lines.source[line], lines.target[line]]] = 1, -1
    shift = (lines.shift_mw * incidence.any(axis=1))[:, None]
    weighted = lines.susceptance[:, None] * incidence
    angles = np.linalg.pinv(incidence.T @ weighted, rtol=1e-11) @ (injection - incidence.T @ shift)
    return weighted @ angles + shift


def islands(lines, buses, lost=()):
    return first_buses(buses, np.delete(lines.source, list(lost)), np.delete(lines.target, list(lost)))


def island_count(lines, buses, lost=()):
    return len(set(islands(lines, buses, lost)))


@pytest.mark.parametrize("seed", range(9))
def test_flows_overloads_and_prices_match_a_dense_solve_of_each_periods_network(seed, monkeypatch):
    rng, buses = np.random.default_rng(seed), 15 + 3 * seed
    monkeypatch.setattr(power_flows, "MOST_VARIED", (200, 200, 200, 12)[seed % 4])
    lines = random_network(rng, buses, (0, 0.05, 0.2)[seed % 3])
    count, injection = len(lines.ids), rng.normal(0, 20, (buses, PERIODS))
    outages = [(line,) for line in range(count) if rng.random() < 0.9]
    outages += [tuple(rng.choice(count, size, replace=False)) for size in (2, 3) * 5 * (seed % 2)]
    flow, overload, power_flow = *np.zeros((2, count, PERIODS)), PowerFlow(lines, buses)
    for t in range(PERIODS):
        out = set(np.flatnonzero(lines.out[:, t]))
        island, mw, watched = islands(lines, buses, out), injection[:, t : t + 1], rng.integers(count)
        assert power_flow.slack[:, t].tolist() == island.tolist()
        mw -= (np.bincount(island, mw[:, 0])[island] / np.bincount(island)[island])[:, None]
        flow[:, [t]] = dense_flows(lines, mw, out)
        for lost, factors in zip(outages, power_flow.outage_factors([(watched, k, t) for k in outages]), strict=True):
            studied = set(lost) - out and island_count(lines, buses, {*out, *lost}) == len(set(island))
            assert (factors is not None) == bool(studied and watched not in {*out, *lost})
            if studied:
                after = dense_flows(lines, mw, {*out, *lost})[:, 0]
                overload[:, t] = np.maximum(overload[:, t], np.abs(after) - lines.emergency_limit_mw[:, t])
            if factors:
                taken_on = sum(share * flow[line, t] for line, share in factors.items())
                assert flow[watched, t] + taken_on == pytest.approx(after[watched], abs=1e-5)

    assert power_flow.flows(injection) == pytest.approx(flow, abs=1e-5)
    assert 0 < np.count_nonzero(overload) < overload.size
    assert emergency_overloads(power_flow, flow, outages) == pytest.approx(overload, rel=1e-6, abs=1e-5)
    charges, driven = rng.normal(0, 5, flow.shape), flow - power_flow.flows(0 * injection)
    earned = (power_flow.price_effects(charges) * injection).sum(axis=0)
    assert earned == pytest.approx(-(charges * driven).sum(axis=0))


@pytest.mark.parametrize("seed", range(8))
def test_bridges_are_the_lines_whose_loss_makes_an_island(seed):
    lines = random_network(np.random.default_rng(seed), 40)
    splits = [island_count(lines, 40, [line]) > island_count(lines, 40) for line in range(len(lines.ids))]
    assert any(splits)
    assert bridges(islands(lines, 40), lines.source, lines.target).tolist() == splits
