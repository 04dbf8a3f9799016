"""Each period's flows, before and after contingencies, against PYPOWER's DC power flow on that period's network."""

import numpy as np
import pytest

from benchmarks.ac_losses import PD, document, public_case
from benchmarks.matpower_survey import PF, PG, SHIFT, run_pypower
from tests.market.cases import cleared

IN_SERVICE = 10
OUT = {5: (0, 1), 18: (1, 2), 35: (2, 2), 9: (1, 1)}  # branch: its first and last period out
LOST = [(k,) for k in (0, 4, 5, 6, 13, 14, 17, 26, 27, 29, 31, 39, 40)] + [(5, 7), (2, 18, 24)]
LOAD, LIMIT_SHARE = [0.9, 1, 0.95, 1], 0.7


def flows(case, missing):
    """None if the branches that are left do not join all the buses."""
    branch, reached = case["branch"].copy(), {1}
    branch[list(missing), IN_SERVICE] = 0
    ends = [{a, b} for a, b in branch[branch[:, IN_SERVICE] > 0, :2].tolist()]
    for _ in case["bus"]:
        reached = reached.union(*(pair for pair in ends if pair & reached))
    if len(reached) < len(case["bus"]):
        return None
    return run_pypower("rundcpf", case | {"branch": branch})[0]["branch"][:, PF]


def test_flows_overloads_and_binding_limits_are_those_of_each_periods_network():
    case = public_case("case30")
    case["branch"][6, SHIFT], load = 0.5, case["bus"][:, PD].copy()
    market = document(case, segments=4) | {"periods": len(LOAD), "losses": False}
    for bus in market["buses"].values():
        bus["load_mw"] = [share * bus["load_mw"] for share in LOAD]
    for line in market["lines"].values():
        line |= {"emergency_limit_mw": LIMIT_SHARE * line.pop("normal_limit_mw"), "overload_penalty": 5}
    market["contingencies"] = {str(k): {"lines": [f"l{line}" for line in lost]} for k, lost in enumerate(LOST)}
    market["outages"] = {
        str(k): {"element": f"lines.l{k}", "first_period": a, "last_period": b} for k, (a, b) in OUT.items()
    }
    result, skipped = cleared(market), 0
    limit = np.array([line["emergency_limit_mw"] for line in market["lines"].values()])
    for t, share in enumerate(LOAD):
        out = {k for k, (first, last) in OUT.items() if first <= t <= last}
        case["bus"][:, PD] = share * load
        case["gen"][:, PG] = [unit["output_mw"][t] for unit in result["thermal_units"].values()]
        assert [line["flow_mw"][t] for line in result["lines"].values()] == pytest.approx(flows(case, out), abs=1e-5)
        after = {str(k): flows(case, out | set(lost)) for k, lost in enumerate(LOST) if set(lost) - out}
        worst = np.abs([flow for flow in after.values() if flow is not None]).max(axis=0)
        overload = [line.get("overload_mw", [0] * len(LOAD))[t] for line in result["lines"].values()]
        assert overload == pytest.approx(np.maximum(worst - limit, 0), abs=1e-5)
        binding = [entry for entry in result["binding_constraints"] if entry["period"] == t]
        for entry in binding:
            assert entry["flow_mw"] == pytest.approx(after[entry["contingency"]][int(entry["line"][1:])], abs=1e-5)
        skipped += sum(flow is None for flow in after.values())
    assert len({entry["period"] for entry in result["binding_constraints"]}) > 2
    assert skipped and result["summary"]["violations"]["overload_mwh"] > 0
