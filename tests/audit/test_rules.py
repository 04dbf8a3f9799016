"""The audit accepts a valid result, and rejects one that is corrupted, for each rule."""

import copy
import random
import subprocess
import sys

import pytest

from gridclear.audit import audit
from gridclear.formats import parse_case
from tests.audit.market import case_and_result, document


@pytest.fixture(scope="module")
def valid():
    return case_and_result()


def changed(tree, path, change):
    """A copy with `change` applied to the value at a dotted path. A series that was left out starts at zero."""
    tree = node = copy.deepcopy(tree)
    *parents, last = [int(key) if key.isdigit() else key for key in path.split(".")]
    for key, following in zip(parents, [*parents[1:], last], strict=False):
        node = (
            node[key] if isinstance(key, int) else node.setdefault(key, [0] * 4 if isinstance(following, int) else {})
        )
    node[last] = change(node[last] if isinstance(last, int) else node.get(last))
    return tree


def names(faults, path, cause):
    """Whether a fault with this cause names the element and period of `path`."""
    keys = path.split(".")
    return any(cause in fault.cause and fault.element == ".".join(keys[:2]) for fault in faults)


def test_a_valid_result_has_no_fault(valid):
    assert audit(*valid) == []


LIMITS = [
    ("thermal_units.cycler.output_mw.2", 1, "has output while off in period 2"),
    ("thermal_units.base.output_mw.2", -1, "is below the minimum output"),
    ("thermal_units.base.reserve_mw.down.3", 1, "is below the minimum output"),
    ("thermal_units.base.output_mw.0", 1, "is above the maximum output"),
    ("thermal_units.base.reserve_mw.flex.1", 1, "is above the maximum output"),
    ("thermal_units.ramper.output_mw.1", 1, "ramp-up limit in period 1"),
    ("thermal_units.ramper.reserve_mw.spin.0", 1, "ramp-up limit in period 0"),
    ("thermal_units.ramper.output_mw.2", -1, "ramp-down limit in period 2"),
    ("thermal_units.ramper.reserve_mw.down.2", 1, "ramp-down limit in period 2"),
    ("thermal_units.cycler.output_mw.0", 1, "start-up limit in period 0"),
    ("thermal_units.cycler.reserve_mw.spin.0", 1, "start-up limit in period 0"),
    ("thermal_units.cycler.output_mw.1", 1, "shut-down limit in period 2"),
    ("thermal_units.cycler.reserve_mw.spin.1", 1, "shut-down limit in period 2"),
    ("thermal_units.cycler.reserve_mw.spin.2", 1, "online reserve while off"),
    ("thermal_units.cycler.reserve_mw.flex.1", 1, "flexible ramping just before a stop"),
    ("thermal_units.ramper.reserve_mw.total.3", 1, "non-spinning reserve while on"),
    ("thermal_units.standby.reserve_mw.total.3", 1, "while it must be off"),
    ("thermal_units.standby.reserve_mw.total.1", 1, "reserve inside its minimum down time in period 1"),
    ("thermal_units.cycler.reserve_mw.total.2", 1, "reserve inside its minimum down time in period 2"),
    ("thermal_units.cycler.reserve_mw.total.3", 1, "reserve inside its minimum down time in period 3"),
    ("thermal_units.standby.reserve_mw.total.2", 1, "above the offline reserve limit"),
    ("thermal_units.base.reserve_mw.spin.1", 1, "above the offered amount"),
    ("thermal_units.base.reserve_mw.spin.3", -1, "is negative"),
    ("profiled_units.wind.output_mw.0", -1, "below its minimum"),
    ("profiled_units.wind.output_mw.2", 1, "above its maximum"),
    ("demand_bids.mill.cleared_mw.1", 1, "above its maximum"),
    ("demand_bids.mill.cleared_mw.2", -1, "below its minimum"),
    ("virtual_bids.inc.cleared_mw.0", 1, "above its maximum"),
    ("virtual_bids.dec.cleared_mw.1", 1, "above its maximum"),
    ("virtual_bids.utc.cleared_mw.2", 1, "above its maximum"),
    ("hvdc_links.link.flow_mw.0", 1, "above its maximum"),
    ("hvdc_links.link.flow_mw.1", -1, "below its minimum"),
    ("storage_units.battery.charge_mw.0", 1, "above the maximum rate"),
    ("storage_units.battery.charge_mw.1", -1, "is negative"),
    ("storage_units.battery.discharge_mw.2", 1, "above the maximum rate"),
    ("storage_units.battery.discharge_mw.2", -1, "between 0 and the minimum rate"),
    ("storage_units.battery.charge_mw.2", 1, "charges and discharges at once"),
    ("storage_units.battery.level_mwh.2", 1, "does not follow from the previous level"),
    ("storage_units.battery.level_mwh.1", 1, "above the maximum level"),
    ("storage_units.battery.level_mwh.3", -1, "below the minimum level"),
    ("storage_units.holder.reserve_mw.spin.0", 1, "upward reserve than its rates leave"),
    ("storage_units.holder.reserve_mw.spin.1", 1, "upward reserve than its level sustains"),
    ("storage_units.holder.reserve_mw.down.2", 1, "downward reserve than its rates leave"),
    ("storage_units.holder.reserve_mw.down.3", 1, "downward reserve than its level sustains"),
    ("reserves.total.shortfall_mw.2", -1, "is not the requirement less the awards"),
    ("buses.sink.shed_mw.0", 1, "is more than the load"),
    ("buses.b.shed_mw.0", -1, "is negative"),
    ("buses.source.spill_mw.0", 1, "is more than is produced there"),
    ("buses.a.spill_mw.0", -1, "is negative"),
    ("buses.b.load_mw.0", 1, "is not the case's load"),
    ("buses.sink.shed_mw.1", -1, "its island is out of balance in period 1"),
    ("lines.bc.flow_mw.1", 1, "differs from the power flow"),
    ("lines.ab.overload_mw.1", -1, "leaves out an overload"),
    ("lines.ac.overload_mw.0", -1, "leaves out an overload"),
    ("lines.ac.overload_mw.2", 1, "is more than the overload"),
    ("interfaces.export.flow_mw.0", 1, "differs from the power flow"),
    ("interfaces.export.overload_mw.1", -1, "leaves out an overload"),
    ("interfaces.export.overload_mw.3", -1, "leaves out an overload"),
]


@pytest.mark.parametrize(("path", "direction", "cause"), LIMITS)
def test_each_limit_holds_to_a_hundredth_of_a_megawatt(valid, path, direction, cause):
    case, result = valid
    assert names(audit(case, changed(result, path, lambda mw: mw + 0.015 * direction)), path, cause)
    assert not names(audit(case, changed(result, path, lambda mw: mw + 0.005 * direction)), path, cause)


@pytest.mark.parametrize(
    ("path", "value", "fault"),
    [
        ("thermal_units.base.on.1", 0, "thermal_units.base, on: is off, but must run in period 1"),
        ("thermal_units.cycler.on.3", 1, "thermal_units.cycler, on: is on, but must be off in period 3"),
        ("thermal_units.cycler.on.1", 0, "cycler, on: stops inside its minimum up time in period 1, by 0.5 h"),
        ("thermal_units.cycler.on.3", 1, "cycler, on: starts inside its minimum down time in period 3, by 0.5 h"),
        ("thermal_units.hot.on.0", 0, "hot, output_mw: stops from above the shut-down limit in period 0, by 5 MW"),
        ("thermal_units.hot.on.0", 0.5, "thermal_units.hot, on: is neither 0 nor 1 in period 0"),
        ("thermal_units.hot.initial_status_h", 8, "thermal_units.hot, initial_status_h: is not the case's"),
        (
            "thermal_units.hot.reserve_mw.spin.0",
            1,
            "thermal_units.hot, reserve_mw: the unit is not eligible for 'spin'",
        ),
        ("thermal_units.ramper.reserve_mw.spin.0", 4, "reserves.spin, shortfall_mw: is more than may be short"),
        ("thermal_units.standby.reserve_mw.total.2", 14, "reserves.total, shortfall_mw: is more than may be short"),
        ("thermal_units.ramper.output_mw.3", 51, "buses.a: its island is out of balance in period 3, by 1 MW"),
        ("total_cost", 16974.0, "total_cost: is 16974.00, but the schedule costs 16974.50"),
        ("lower_bound", 17000, "lower_bound: is above the cost"),
        ("lower_bound", None, "gap: must be null"),
        ("price_rules", 3, "price_rules: must be 1 or 2"),
        ("gap", 0, "gap: does not follow"),
        ("options.gap", 0.0001, "status: is optimal, but the requested gap is not proven"),
        ("buses.b.lmp.0", 1000.01, "buses.b, lmp: is above the balance penalty in period 0"),
        ("buses.b.congestion.0", 0, "buses.b, lmp: is not energy plus congestion in period 0"),
        ("buses.d.energy.0", 0, "lines.cd: has two energy prices"),
        ("reserves.down.price.0", -1, "reserves.down, price: is negative"),
        ("reserves.spin.price.0", 19, "reserves.spin, price: is below the price of the product"),
        ("summary.violations.shed_mwh", 0, "summary.violations, shed_mwh: must be 4.00"),
        ("summary.total_cost", 1, "summary, total_cost: differs"),
        ("settlement.loads.b.payment", 0, "settlement.loads.b, payment: is 0.00, but must be 2265.00"),
        (
            "settlement.thermal_units.hot.make_whole",
            0,
            "settlement.thermal_units.hot, make_whole: is 0.00, but must be 410.00",
        ),
        ("settlement.thermal_units.hot.lost_opportunity_cost", -5, "hot, lost_opportunity_cost"),
        ("binding_constraints.0.line", "zz", "binding_constraints.0: is not a flow limit of the case"),
        ("binding_constraints.0.shadow_price", -1, "binding_constraints.0"),
        ("thermal_units.ghost", {}, "thermal_units.ghost: is not in the case"),
        ("lines.ab.flow_mw", [1, 2, 3], "lines.ab, flow_mw: is not a list of 4 numbers"),
        ("lines.ab.flow_mw.0", "61", "lines.ab, flow_mw: is not a list of 4 numbers"),
        ("buses.a.lmp.0", float("nan"), "buses.a, lmp: holds a value that is not a finite number"),
    ],
)
def test_a_corrupted_result_is_rejected(valid, path, value, fault):
    case, result = valid
    assert fault in "\n".join(map(str, audit(case, changed(result, path, lambda _: value))))


@pytest.mark.parametrize(
    ("path", "value", "fault"),
    [
        ("balance_penalty", None, "buses.sink, shed_mw: breaks a hard limit"),
        ("balance_penalty", None, "buses.source, spill_mw: breaks a hard limit"),
        ("lines.ac.overload_penalty", None, "lines.ac, overload_mw: breaks a hard limit in period 1, by 40 MW"),
        ("interfaces.export.overload_penalty", None, "interfaces.export, overload_mw: breaks a hard limit"),
        ("lines.ab.hard_normal_limit", True, "ab, flow_mw: breaks its hard normal limit in period 1, by 3.33333 MW"),
        ("thermal_units.standby.min_down_h", 2.01, "reserve inside its minimum down time in period 2, by 15 MW"),
        ("lines.bc.emergency_limit_mw", 49, "lines.bc, overload_mw: leaves out an overload in period 1, by 1 MW"),
        ("lines.bc.phase_shift_deg", 1, "lines.ab, flow_mw: differs from the power flow"),
        ("storage_units.battery.loss_per_h", 0.1, "storage_units.battery, level_mwh: does not follow"),
        ("thermal_units.cycler.min_down_h", 1.5, "starts inside its minimum down time in period 0"),
        ("thermal_units.cycler.shutdown_cost", 60, "the schedule costs 16984.50"),
        ("thermal_units.cycler.startup_costs.1.delay_h", 1.25, "the schedule costs 16774.50"),
    ],
)
def test_a_result_is_rejected_for_a_stricter_case(valid, path, value, fault):
    case = parse_case(changed(document(), path, lambda _: value))
    assert fault in "\n".join(map(str, audit(case, valid[1])))


def test_a_hard_normal_limit_leaves_the_emergency_limit_soft(valid):
    stricter = document()
    stricter["lines"]["ac"] |= {"hard_normal_limit": True, "normal_limit_mw": 97}
    assert audit(parse_case(stricter), valid[1]) == []


def paths(node, prefix=()):
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield (*prefix, str(key))
            yield from paths(node[key], (*prefix, str(key)))


def test_every_amount_of_the_settlement_is_checked(valid):
    case, result = valid
    amounts = [path for path in paths(result["settlement"]) if len(path) == (2 if path[0] == "totals" else 3)]
    assert len(amounts) > 90
    for path in amounts:
        assert audit(case, changed(result, ".".join(("settlement", *path)), lambda amount: amount + 1)), path


@pytest.mark.parametrize(
    "junk",
    [None, "x", [], {"x": [1]}, [[1]] * 4, float("inf"), float("nan"), 10**400, 1e308],
    ids=lambda junk: repr(junk)[:9],
)
def test_junk_anywhere_is_a_fault_and_never_a_crash(valid, junk):
    case, result = valid
    assert audit(case, junk)
    unchecked = {"name", "summary", "options", "warnings", "price_reference", "reduction", "timings", "timestamps"}
    places = list(paths(result))
    for path in [path for path in places if len(path) == 1] + random.Random(0).sample(places, 80):
        faults = audit(case, changed(result, ".".join(path), lambda _: junk))
        assert faults or path[0] in {*unchecked, "binding_constraints"} or junk == 1e308, path


def test_a_missing_part_is_a_fault(valid):
    case, result = valid
    newer = {"price_rules", "block_orders", "constraints", "hubs", "zones", "fuels"}  # which older results lack
    for key in result.keys() - {"price_reference", *newer}:
        assert audit(case, {name: part for name, part in result.items() if name != key}), key


def test_the_audit_and_the_explanations_load_no_solver_or_compiler():
    code = "import sys, gridclear.audit, gridclear.market.explain; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "gridclear.audit" in loaded
    assert not {"numba", "highspy", "mip", "gridclear.network", "gridclear.model"} & set(loaded)
