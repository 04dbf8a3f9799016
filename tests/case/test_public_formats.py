"""UnitCommitment.jl and PGLib-UC."""

import json
import subprocess
import sys

import pytest
from numpy import inf

from gridclear import clear
from gridclear.case.arrays import FREE, BlockKind, ReserveKind
from gridclear.formats import parse_case, read_both, read_document
from tests.case.samples import ABSENT, PGLIB, UCJL, UCJL_05, assert_same_case, changed, problems

G1, L1, PG = ("Generators", "g1"), ("Branches", "l1"), ("thermal_generators", "g1")


def test_amounts_for_a_half_hour_step_become_hourly_rates():
    case = parse_case(UCJL)
    assert (case.periods, case.step_h) == (2, 0.5)
    assert case.thermal.curve_cost_per_h[0, 0].tolist() == [200, 1000, 2600]
    assert case.thermal.startup_cost.tolist() == [[50, 80]]
    assert (case.thermal.ramp_up_mw_per_h[0, 0], case.thermal.ramp_down_mw_per_h[0, 0]) == (40, inf)
    assert case.thermal.min_up_h == 1
    assert case.thermal.forced.tolist() == [[FREE, 1]]
    assert case.balance_penalty.tolist() == [2000, 2000]
    assert (case.lines.susceptance, case.lines.penalty[0, 0]) == (12, 10_000)
    assert case.blocks.cost[:, 0].tolist() == [6, -50]
    assert (case.storage.charge_cost[0, 0], case.storage.discharge_cost[0, 0]) == (2, 4)
    assert case.storage.retention == pytest.approx(0.9)
    assert case.reserves.shortage_mw.tolist() == [[[inf], [0]]]
    assert case.reserves.shortage_price[0, 0, 0] == 120


def test_version_0_2_has_one_reserve_that_units_opt_out_of():
    unit = {key: value for key, value in UCJL["Generators"]["g1"].items() if key not in ("Type", "Reserve eligibility")}
    flags = {"a": None, "b": False, "c": [False, True]}
    case = parse_case(
        UCJL
        | {
            "Parameters": {"Time (h)": 2, "Reserve shortfall penalty ($/MW)": 77, "Power balance penalty ($/MW)": -1},
            "Generators": {name: unit | {"Provides spinning reserves?": flag} for name, flag in flags.items()},
            "Reserves": {"Spinning (MW)": [1, 2]},
        }
    )
    assert (case.reserves.ids, case.reserves.shortage_price[0, 0, 0], case.balance_penalty[0]) == (("r1",), 77, inf)
    assert case.thermal_offers.unit.tolist() == [0, 2]
    assert case.thermal_offers.max_mw.tolist() == [[inf, inf], [0, inf]]


def test_repairs_are_made_and_summed_up():
    # Slopes 20 then 10 become 20 and 20, so the last point costs 900 + 40 × 20 for a step.
    unit = UCJL["Generators"]["g1"] | {
        "Production cost curve ($)": [100, [500, 900], 1300],
        "Startup costs ($)": [50, 20],
        "Startup limit (MW)": 4,
    }
    source = UCJL | {"Generators": {f"g{i}": unit for i in range(40)}}
    before = json.dumps(source)
    case = parse_case(source)
    assert (case.thermal.curve_cost_per_h[0] / 2).tolist() == [[100, 500, 1300], [100, 900, 1700]]
    assert case.thermal.startup_cost[0].tolist() == [50, 50]
    assert case.thermal.startup_limit_mw[0].tolist() == [10, 10]
    assert [
        warning.endswith("g0, g1, g2, g3, g4 and 35 more.") for warning in case.warnings if "raised" in warning
    ] == [True] * 3
    assert json.dumps(source) == before


@pytest.mark.parametrize(("delays", "repaired"), [([1, 1], [1, 1.5]), ([3, 2], [3, 3.5])])
def test_a_delay_that_does_not_rise_becomes_one_step_more(delays, repaired):
    document, warnings = read_document(changed(UCJL, (*G1, "Startup delays (h)", delays)))
    assert [category["delay_h"] for category in document["thermal_units"]["g1"]["startup_costs"]] == repaired
    assert "Start-up delays not above the one before" in " ".join(warnings)


RAMP, RESERVE = "minimum + ramp", "leaves reserve out"
NO_RAMP, STOP_AT_20 = {"Ramp up limit (MW)": ABSENT}, {"Shutdown limit (MW)": 20}


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({}, [RAMP]),
        (NO_RAMP, []),
        ({"Startup limit (MW)": 30}, []),
        (NO_RAMP | {"Ramp down limit (MW)": 40}, [RAMP]),
        ({"Commitment status": True}, []),
        ({"Commitment status": True, "Initial status (h)": -9, "Initial power (MW)": 0}, [RAMP]),
        (NO_RAMP | STOP_AT_20, [RESERVE]),
        (NO_RAMP | STOP_AT_20 | {"Reserve eligibility": []}, []),
    ],
)
def test_units_that_the_package_limits_otherwise_are_named(changes, said):
    warnings = parse_case(changed(UCJL, *((*G1, *change) for change in changes.items()))).warnings
    notes = [warning for warning in warnings if "UnitCommitment.jl's default formulation" in warning]
    assert len(notes) == len(said)
    assert all(words in note and note.endswith("g1.") for words, note in zip(said, notes, strict=True))


def test_daily_limits_are_read_though_the_package_passes_over_them():
    case = parse_case(changed(UCJL, (*G1, "Maximum daily energy (MWh)", 45), (*G1, "Maximum daily starts", 2.0)))
    assert (case.constraints.ids, case.constraints.over) == (("g1_daily_energy",), ("day",))
    assert (case.constraints.max_mwh.tolist(), case.thermal.max_starts[0]) == ([45], 2)
    assert "does not enforce them: g1." in " ".join(case.warnings)


def test_resistance_is_kept_and_loses_nothing_unless_asked():
    document, _ = read_document(UCJL_05)
    assert document["lines"]["l1"]["resistance_pu"] == 0.03
    assert parse_case(document).lines.loss_per_mw2.tolist() == [0]


def test_flexiramp_is_an_upward_and_a_downward_product():
    case = parse_case(changed(UCJL, ("Reserves", "r1", "Type", "flexiramp")))
    assert case.reserves.ids == ("r1", "r1_down")
    assert case.reserves.kind.tolist() == [ReserveKind.RAMP_UP, ReserveKind.RAMP_DOWN]
    assert (case.reserves.requirement_mw == 4).all()
    assert case.thermal_offers.product.tolist() == [0, 1]


def test_version_0_5():
    case = parse_case(changed(UCJL_05, (*G1, "Shutdown cost ($)", 15), (*L1, "Tap ratio (p.u.)", 1.05)))
    assert case.lines.susceptance == pytest.approx(0.04 / (0.03**2 + 0.04**2))
    assert case.lines.shift_mw == pytest.approx(-16 * 200 * 0.01)
    assert case.buses.load_mw[0].tolist() == [40 + 0.01 * 200, 50]
    assert (case.interfaces.max_mw.tolist(), case.interfaces.penalty[0, 0]) == ([[50, 60]], 10_000)
    assert case.blocks.kind[2:].tolist() == [BlockKind.INC, BlockKind.UTC]
    assert case.blocks.cost[2:, 0].tolist() == [60, -8]
    assert (case.reserves.parent.tolist(), case.reserves.kind[1]) == ([1, -1], ReserveKind.NON_SPINNING)
    assert (case.thermal.shutdown_cost, case.thermal.offline_reserve_mw.max()) == (15, 0)
    assert "Branches: passed over, as only an AC model uses them: Tap ratio (p.u.)." in case.warnings


def test_an_angle_limit_that_can_bind_is_a_hard_interface():
    interfaces = parse_case(changed(UCJL_05, (*L1, "Angle difference max (rad)", 0.02))).interfaces
    assert interfaces.ids == ("i1", "l1_angle")
    assert interfaces.max_mw[1] == pytest.approx(16 * 200 * (0.02 - 0.01))
    assert (interfaces.min_mw[1, 0], interfaces.penalty[1, 0]) == (-inf, inf)


def test_pglib_is_one_bus_with_hard_limits_and_ramps_that_bind_at_the_edges():
    case = parse_case(PGLIB)
    assert (case.buses.load_mw.tolist(), case.balance_penalty[0]) == ([[60, 70]], inf)
    assert (case.reserves.ids, case.reserves.shortage_mw.max()) == (("r1",), 0)
    assert (case.thermal.startup_limit_mw[0, 0], case.thermal.shutdown_limit_mw[0]) == (20 + 30, 35)
    assert case.thermal.initial_status_h == -5
    assert (case.blocks.min_mw.tolist(), case.blocks.cost.max()) == ([[0, 1]], 0)


FAULTS = [
    (UCJL, ("Parameters", "Version", "0.6"), "Parameters, Version: versions 0.2 to 0.5 can be read"),
    (UCJL, ("Parameters", "Time horizon (h)", ABSENT), "Parameters, Time horizon (h): is required"),
    (
        UCJL,
        ("Parameters", "Time horizon (h)", 1.2),
        "Parameters, Time horizon (h): must be a whole number of 30-minute",
    ),
    (UCJL, ("Parameters", "Power balance penalty ($/MW)", "x"), "Parameters, Power balance penalty ($/MW): must be a"),
    (UCJL, ("Parameters", "Time step (min)", "30"), "Parameters, Time step (min): must be a positive length of time"),
    (UCJL, ("Parameters", ABSENT), "Parameters: is required"),
    (UCJL, ("Buses", ABSENT), "Buses: is required"),
    (UCJL, ("Storage", {}), 'Storage: is not a known field; did you mean "Storage units"?'),
    (UCJL, ("Scenarios", {}), "Scenarios: more than one scenario is not modelled"),
    (UCJL, ("Buses", "b1", "Load (MW)", [1, 2, 3]), "Buses.b1, Load (MW): has 3 values"),
    (UCJL, (*G1, 7), "Generators.g1: must be an object, not 7"),
    (UCJL, (*G1, "Bus", "zz"), 'Generators.g1, Bus: there is no "zz" in `Buses`'),
    (UCJL, (*G1, "Type", "Hydro"), 'Generators.g1, Type: must be "Thermal" or "Profiled"'),
    (UCJL, (*G1, "Ramp limit (MW)", 1), 'Generators.g1, Ramp limit (MW): is not a known field; did you mean "Ramp up'),
    (UCJL, (*G1, "Initial status (h)", ABSENT), "Generators.g1, Initial status (h): is required"),
    (UCJL, (*G1, "Initial status (h)", -1), "Generators.g1, Initial power (MW): is 30 MW, but by `Initial status (h)`"),
    (UCJL, (*G1, "Production cost curve ($)", [1]), "Generators.g1, Production cost curve ($): has 1 values, but"),
    (UCJL, (*G1, "Production cost curve ($)", 1, "x"), "Generators.g1, Production cost curve ($)[1]: must be a number"),
    (
        UCJL,
        (*G1, "Maximum daily energy (MWh)", -1),
        "Generators.g1, Maximum daily energy (MWh): must be at least 0",
    ),
    (UCJL, (*G1, "Reserve eligibility", ["zz"]), 'Generators.g1, Reserve eligibility: there is no "zz" in `Reserves`'),
    (
        UCJL,
        ("Generators", "w1", "Minimum power (MW)", 9),
        "Generators.w1, Minimum power (MW): 9 is above `Maximum power",
    ),
    (UCJL, ("Reserves", "r1", "Type", "regulation"), "Reserves.r1, Type: must be"),
    (
        UCJL,
        ("Transmission lines", "l1", "Susceptance (S)", ABSENT),
        "Transmission lines.l1, Susceptance (S): is required",
    ),
    (
        UCJL,
        ("Contingencies", "c1", "Affected generators", ["g1"]),
        "Contingencies.c1, Affected generators: the loss of",
    ),
    (UCJL_05, ("Contingencies", "c1", "Affected branches", ["zz"]), "Contingencies.c1, Affected branches: there is no"),
    (UCJL_05, (*L1, "Investment cost ($)", 5), "Branches.l1, Investment cost ($): investment is not modelled"),
    (UCJL_05, (*L1, "Reactance (p.u.)", 0), "Branches.l1, Resistance (p.u.): with no reactance"),
    (UCJL, (*G1, "Maximum daily energy (MWh)", "x"), "Generators.g1, Maximum daily energy (MWh): must be a number"),
    (UCJL, (*G1, "Maximum daily starts", 1.5), "Generators.g1, Maximum daily starts: must be a whole number"),
    (UCJL_05, ("Virtual transactions", "v1", "Offer price ($/MW)", ABSENT), "Virtual transactions.v1, Offer price"),
    (PGLIB, ("demand", [1]), "demand: has 1 values"),
    (PGLIB, ("time_periods", ABSENT), "time_periods: is required"),
    (PGLIB, (*PG, "ramp_up_limit", -1), "thermal_generators.g1, ramp_up_limit: must be at least 0"),
    (PGLIB, (*PG, "power_output_maximum", 80), "thermal_generators.g1, power_output_maximum: is 80, but"),
    (PGLIB, (*PG, "startup", 0, "lag", "x"), "thermal_generators.g1, startup[0].lag: must be a number"),
]


@pytest.mark.parametrize(("sample", "change", "message"), FAULTS, ids=[message for *_, message in FAULTS])
def test_one_fault_is_one_problem_in_the_files_own_words(sample, change, message):
    [problem] = problems(changed(sample, change))
    assert str(problem).startswith(message)


@pytest.mark.parametrize("sample", [UCJL, UCJL_05, PGLIB], ids=["0.4", "0.5", "pglib"])
def test_the_native_form_is_the_same_case(sample):
    assert_same_case(parse_case(json.dumps(read_document(sample)[0]).encode()), parse_case(sample))


def test_the_referee_agrees_on_the_cost_of_a_repaired_half_hour_case(shared, tmp_path):
    source = changed(
        UCJL,
        (*G1, "Production cost curve ($)", [100, [500, 900], 1300]),
        ("Buses", "b1", "Load (MW)", [70, 85]),
        ("Storage units", "s1", "Initial level (MWh)", 4),
        ("Transmission lines", "l1", "Normal flow limit (MW)", 55),
        ("Transmission lines", "l1", "Flow limit penalty ($/MW)", 300),
    )
    result = clear(parse_case(source), method="full", threads=1)
    assert "shed_mw" in result["buses"]["b1"] and "overload_mw" in result["lines"]["l1"]
    files = [tmp_path / "case.json", tmp_path / "result.json"]
    for path, content in zip(files, (source, result), strict=True):
        path.write_text(json.dumps(content))
    verdict = subprocess.run([sys.executable, shared / "tools" / "referee.py", *files], capture_output=True, text=True)
    assert verdict.returncode == 0, verdict.stdout


def test_the_public_cases_read(shared):
    paths = [path for path in sorted(shared.glob("cases/*/*.json.gz")) if path.stat().st_size < 300_000]
    assert len(paths) > 20
    for path in paths:
        document, case = read_both(path)
        assert case.thermal.ids
        assert_same_case(parse_case(json.dumps(document, allow_nan=False).encode()), case)
