"""Cases that outages, losses, constraints, starts or orders keep from clearing."""

import pytest

from tests.market.cases import line, running, unit
from tests.market.test_diagnosis import BIG, HARD, failure, hard
from tests.market.test_explain_rules import limit, outage

G, FAR = "thermal_units.g", {"a": 0, "b": [80, 80]}
LINK = {"from_bus": "a", "to_bus": "b", "max_mw": 90, "loss_share": 0.2, "price": 3}


def order(side, mw, **fields):
    return {"block_orders": {"o": {"bus": "a", "side": side, "mw": mw, "price": 1} | fields}}


CAUSES = {
    "a daily limit": (
        hard([50, 60], 2, step_minutes=30, **limit(G, 2, max=100, over="day", initial_mwh=20)),
        [("constraints.c", "constraint_max", 0, 30)],
        "Constraint c would have to go 30 MWh above its maximum of 100 MWh over periods 0 to 1.",
    ),
    "a least flow": (
        hard(FAR, 2, step_minutes=30, lines={"ab": line("a", "b")}, **limit("lines.ab", min=[0, 95])),
        [("constraints.c", "constraint_min", 1, 15)],
        "15 MW below its minimum of 95 MW in period 1.",
    ),
    "a soft constraint is not to blame": (
        hard(230, **limit(G, max=10, penalty=1e5)),
        [("buses.a", "unserved_load", 0, 30)],
        "a capacity of 200 MW",
    ),
    "a unit's outage and another's derate": (
        hard(90, 2, BIG | {"h": running((100, 20))}, outages=outage(G, 1) | outage("thermal_units.h", 1, max_mw=60)),
        [("buses.a", "unserved_load", 1, 30)],
        "Unit g (200 MW) is out. Unit h (60 MW) is derated.",
    ),
    "an outage that islands load": (
        hard(FAR, 2, lines={"ab": line("a", "b")}, outages=outage("lines.ab", 1)),
        [("buses.b", "unserved_load", 1, 80)],
        "The outage of line ab cuts it off.",
    ),
    "an outage that overloads a line": (
        hard(FAR, 2, lines={name: line("a", "b", 50, **HARD) for name in "xy"}, outages=outage("lines.y", 1)),
        [("lines.x", "normal_limit", 1, 30)],
        "in period 1, with y out.",
    ),
    "starts": (
        hard([20, 0, 60], 3, {"g": unit((100, 5), min_mw=20, max_starts=1, must_off=[False, True, False])}),
        [("buses.a", "unserved_load", 0, 20)],
        "Unit g (100 MW) has no start left that day.",
    ),
    "an order that is too large": (
        hard(210, **order("sell", 500)),
        [("buses.a", "unserved_load", 0, 10)],
        "Block order o (500 MW) clears in full or not at all.",
    ),
    "an accepted order that takes the load's supply": (
        hard(150, **order("buy", 60, accepted=True)),
        [("buses.a", "unserved_load", 0, 10)],
        "Block order o (60 MW) is fixed as accepted.",
    ),
    "an accepted order that nothing can take": (
        hard(10, **order("sell", 60, accepted=True)),
        [("block_orders.o", "accepted", 0, 60)],
        "would have to be rejected",
    ),
    "a lossy link, either way": (
        hard({"a": [0, 80], "b": [76, 0]}, 2, {"g": running(([200, 0], 1)), "h": running(([0, 200], 1), bus="b")},
             hvdc_links={"dc": LINK}),
        [("buses.b", "unserved_load", 0, 4), ("buses.a", "unserved_load", 1, 8)],
        "its island has a load of 80 MW",
    ),
    "a link that is out": (
        hard(FAR, 2, hvdc_links={"dc": LINK | {"loss_share": 0}}, outages=outage("hvdc_links.dc", 1)),
        [("hvdc_links.dc", "hvdc_limit", 1, 80)],
        "would have to carry 80 MW in period 1, when it is out.",
    ),
    "a bid at a hub that has to clear": (
        hard({"a": 0, "b": 0}, lines={"ab": line("a", "b", 10, **HARD)}, hubs={"h": {"buses": {"a": 3, "b": 1}}},
             demand_bids={"d": {"bus": "h", "mw": 80, "price": 1}}, **limit("demand_bids.d", min=60)),
        [("lines.ab", "normal_limit", 0, 5)],
        "5 MW more than its normal limit",
    ),
}  # fmt: skip


@pytest.mark.parametrize("cause", CAUSES)
def test_an_infeasible_case_names_its_true_cause(cause):
    document, expected, words = CAUSES[cause]
    error = failure(document, method="full", solver="highs")
    assert [(e["element"], e["rule"], e["period"], round(e["mw"], 4)) for e in error.diagnosis] == expected
    assert "The least relaxation" in str(error)
    assert words in str(error)


def test_a_case_that_only_its_losses_keep_from_clearing():
    """200 MW are sent, and a mid-line flow f = 200 − k·f²/2 loses k·f²."""
    error = failure(hard({"a": 0, "b": 200}, losses=True, lines={"ab": line("a", "b", resistance_pu=0.02)}))
    flow = (1.08**0.5 - 1) / 2e-4
    assert [(e["element"], e["mw"]) for e in error.diagnosis] == [("buses.b", pytest.approx(2e-4 * flow**2, rel=5e-3))]
    assert "and losses of 7." in str(error)
