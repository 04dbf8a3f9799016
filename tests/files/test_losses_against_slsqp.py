"""Cost and prices with losses on PYPOWER's cases, against SLSQP on the quadratic model itself."""

import numpy as np
import pytest
from scipy.optimize import minimize

from benchmarks.ac_losses import RATING, document, public_case
from tests.market.cases import cleared

pytest.importorskip("scipy", "1.16", reason="SLSQP gives no multipliers before it")


def quadratic_optimum(market):
    """The cost, the bus prices and the losses. Its variables are the units' segments, then the angles, in per unit."""
    buses, lines, base = list(market["buses"]), list(market["lines"].values()), market["base_mva"]
    net, segments, fixed_cost = -np.array([bus["load_mw"] for bus in market["buses"].values()]) / base, [], 0
    for unit in market["thermal_units"].values():
        mw, cost = np.array([[point["mw"], point["cost_per_h"]] for point in unit["cost_curve"]]).T
        net[bus := buses.index(unit["bus"])] += mw[0] / base
        segments += [(bus, width / base, rise / width) for width, rise in zip(np.diff(mw), np.diff(cost), strict=True)]
        fixed_cost += cost[0]
    at, width, price = map(np.array, zip(*segments, strict=True))
    ends = np.array([[(bus == line["from_bus"]) - (bus == line["to_bus"]) for bus in buses] for line in lines])
    r, x, limit = (
        np.array([line[key] for line in lines], float) for key in ("resistance_pu", "reactance_pu", "normal_limit_mw")
    )
    flow = np.hstack([np.zeros((len(lines), len(at))), ends[:, 1:] / x[:, None]])
    output = np.hstack([np.identity(len(buses))[:, at], np.zeros((len(buses), len(buses) - 1))])
    cost, rated = np.r_[price / price.mean(), np.zeros(len(buses) - 1)], limit < 1000
    balance = {
        "type": "eq",
        "fun": lambda v: net + output @ v - ends.T @ flow @ v - abs(ends.T) @ (r * (flow @ v) ** 2) / 2,
        "jac": lambda v: output - (ends.T + abs(ends.T) * r * (flow @ v)) @ flow,
    }
    both_ways, room = np.vstack([flow[rated], -flow[rated]]), np.tile(limit[rated], 2) / base
    limits = [{"type": "ineq", "fun": lambda v: room - both_ways @ v, "jac": lambda v: -both_ways}] * bool(rated.any())
    bounds = [(0, most) for most in width] + [(None, None)] * (len(buses) - 1)
    settings = {"bounds": bounds, "constraints": [balance, *limits], "options": {"ftol": 1e-9, "maxiter": 500}}
    found = minimize(lambda v: cost @ v, 0 * cost, jac=lambda v: cost, method="SLSQP", **settings)
    assert found.success, found.message
    prices = found.multipliers[: len(buses)] * price.mean()
    return fixed_cost + found.fun * price.mean() * base, prices, r @ (flow @ found.x) ** 2 * base


@pytest.mark.parametrize(
    ("name", "segments", "congested"), [("case9", 8, False), ("case30", 8, True), ("case118", 2, False)]
)
def test_cost_and_prices_match_the_quadratic_model(name, segments, congested):
    case = public_case(name)
    case["branch"][:, RATING] *= 0.75 if congested else 1
    market = document(case, segments)
    result, (cost, prices, loss_mw) = cleared(market, gap=1e-4), quadratic_optimum(market)
    assert bool(result["binding_constraints"]) == congested
    assert result.total_cost == pytest.approx(cost, rel=1e-4)
    assert result["summary"]["loss_mwh"] == pytest.approx(loss_mw, rel=0.01)
    assert [bus["lmp"][0] for bus in result["buses"].values()] == pytest.approx(prices, rel=2e-3)
    assert np.ptp(prices) > 0.02 * prices.mean()
