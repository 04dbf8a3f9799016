"""Outages, losses, constraints and the like, on seeded awkward cases, against the plain formulation."""

import math
import random

import numpy as np
import pytest

from gridclear.formats import parse_case
from tests.engine.cases import at_most, cost_of, exactly, same_cost, seeds
from tests.engine.plain import PlainMarket, base_flows
from tests.generators import awkward_case, some_rules

STEP = 0.05


def with_rules(seed, *rules, **shape):
    """A document with these rules, and some of the others but losses."""
    return awkward_case(seed, **{"periods": 3, "rules": (*rules, *some_rules(seed))} | shape)


def slopes(plain, on, column):
    """The cost of the last and of the next unit of a column that is held at 0."""
    costs = []
    for value in (-STEP, STEP, 0):
        plain.sheet.bounds[column] = value, value
        costs.append(plain.cost_of(on))
    return (costs[2] - costs[0]) / STEP, (costs[1] - costs[2]) / STEP


@seeds(2, first=1)
def test_each_lmp_and_shadow_price_lies_between_its_finite_differences(seed, request):
    if seed % 3 == 2:
        request.getfixturevalue("as_if_large")
    document, rng = with_rules(seed, "constraints", "line_outages", hard=seed % 2 > 0), random.Random(seed)
    document.pop("block_orders", None)
    for limit in document["constraints"].values():
        limit["terms"] = {key.replace("block_orders.o", "thermal_units.g"): w for key, w in limit["terms"].items()}
    for store in document.get("storage_units", {}).values():
        store |= {"min_charge_mw": 0, "min_discharge_mw": 0, "simultaneous": True}
    case = parse_case(document)
    plain, result = PlainMarket(case), exactly(case)
    assert cost_of(result) == same_cost(plain.optimum())
    if result is None:
        return
    on = [unit["on"] for unit in result["thermal_units"].values()]
    for (bus, t), column in rng.sample(sorted(plain.more_load.items()), 3):
        entry, (last, following) = result["buses"][case.buses.ids[bus]], slopes(plain, on, column)
        assert last - 0.01 <= entry.get("uncapped_lmp", entry["lmp"])[t] * case.step_h <= following + 0.01, (bus, t)
    prices = np.concatenate([result["constraints"][name]["shadow_price"] for name in case.constraints.ids])
    for row in np.argsort(-prices)[:3]:
        last, following = slopes(plain, on, plain.more_room[row])
        assert last - 0.01 <= -prices[row] <= following + 0.01, row


@seeds(2, first=2)
def test_with_losses_the_result_is_proven_for_the_linear_model_at_its_base_flows(seed, request):
    if seed % 4 == 3:
        request.getfixturevalue("as_if_large")
    case = parse_case(with_rules(seed, "losses", hard=False))
    result = exactly(case, method=("auto", "full", "auto", "auto", "pdr")[seed % 5], gap=1e-3)
    if result is None:
        assert math.isinf(PlainMarket(case, np.zeros(case.lines.out.shape)).optimum())
        return
    plain = PlainMarket(case, base_flows(case, result))
    optimum = plain.optimum()
    assert at_most(result["lower_bound"], optimum)
    assert at_most(plain.cost_of([unit["on"] for unit in result["thermal_units"].values()]), result.total_cost)
    assert seed % 5 == 4 or result.total_cost == pytest.approx(optimum, rel=1e-3, abs=1e-3)
    assert not [
        warning
        for warning in result["warnings"]
        if "did not settle" in warning or warning.startswith(("A price", "The prices"))
    ]
