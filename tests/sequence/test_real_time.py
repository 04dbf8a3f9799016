import copy
import random

import pytest

from gridclear import InputError, clear
from gridclear.audit import audit, review
from gridclear.formats import parse_case
from gridclear.result_schema import ResultDocument
from tests.generators import awkward_case
from tests.sequence.cases import cheap, days, finer, town


def accounts(result):
    return [
        account for table, entries in result["settlement"].items() if table != "totals" for account in entries.values()
    ]


def later(case, minutes, step_minutes, load, **more):
    timing = {"start_time": f"2030-06-01T{minutes // 60:02}:{minutes % 60:02}", "step_minutes": step_minutes}
    return case | timing | {"periods": len(load), "buses": {"town": {"load_mw": load}}} | more


@pytest.fixture(scope="module")
def paper():
    """The example of docs/rolling.md, with 10 MW of reserve that rise to 16."""
    coal = {"offer_blocks": [{"mw": 120, "price": 20}]}
    gas = {
        "offer_blocks": [{"mw": 50, "price": 50}],
        "min_mw": 10,
        "startup_costs": [{"cost": 100}],
        "fast_start": True,
    }
    case = town([100], coal=coal, gas=gas) | {"reserves": {"spin": {"requirement_mw": 10}}}
    case["thermal_units"]["backup"]["reserve_offers"] = {"spin": {"price": 3}}
    ahead = clear(case | {"virtual_bids": {"trader": {"kind": "inc", "bus": "town", "mw": 10, "price": 15}}})
    real = copy.deepcopy(later(case, 0, 30, [100, 140], reserves={"spin": {"requirement_mw": 16}}))
    real["thermal_units"]["backup"]["reserve_offers"]["spin"]["price"] = 5
    return real, ahead, clear(real, day_ahead=ahead)


def test_the_example_on_paper(paper):
    real, ahead, result = paper
    ResultDocument.model_validate(result)
    tables = result["settlement"]
    for account, expected in (
        (tables["thermal_units"]["coal"], (1800, 850, 0)),
        (tables["thermal_units"]["gas"], (0, 500, 100)),
        (tables["thermal_units"]["backup"], (30, 30, 20)),
        (tables["virtual_bids"]["trader"], (200, -350, 0)),
        (tables["loads"]["town"], (-2000, -1000, 0)),
    ):
        assert [account.get(f, 0) for f in ("day_ahead_revenue", "real_time_revenue", "make_whole")] == pytest.approx(
            expected
        )
    paid = [list(result["two_settlement"][market].values()) for market in ("day_ahead", "real_time")]
    assert paid == [pytest.approx([2000, 2000, 0, 0, 30]), pytest.approx([1000, 1000, 0, 0, 30])]
    assert review(parse_case(real), result, ahead) == ([], [])
    faults, warnings = review(parse_case(real), result)
    assert not faults and "only for its sums" in warnings[0].cause


@pytest.mark.parametrize(
    "moves",
    [
        {"settlement.thermal_units.coal.day_ahead_revenue": 5, "settlement.thermal_units.coal.real_time_revenue": -5},
        {"settlement.loads.town.day_ahead_revenue": 5, "settlement.loads.town.real_time_revenue": -5},
        {"settlement.thermal_units.backup.reserve_revenue": 5, "settlement.thermal_units.backup.energy_revenue": -5},
        {"two_settlement.day_ahead.reserve_payment": 5, "two_settlement.real_time.reserve_payment": -5},
        {"settlement.virtual_bids.trader.make_whole": 150},
        {"settlement.totals.virtual_revenue": 5},
        {"two_settlement.real_time.congestion_rent": 5},
    ],
)
def test_the_audit_rejects_moved_money(paper, moves):
    real, ahead, result = copy.deepcopy(paper)
    for path, amount in moves.items():
        place, (*keys, field) = result, path.split(".")
        for key in keys:
            place = place[key]
        place[field] += amount
    assert audit(parse_case(real), result, ahead)


def test_case_changes_cannot_change_an_offer(paper):
    real, ahead, result = copy.deepcopy(paper)
    result["case_changes"]["thermal_units"]["coal"]["no_load_cost_per_h"] = 0
    assert [fault.field for fault in audit(parse_case(real), result, ahead)] == ["case_changes"]


@pytest.mark.parametrize("seed", range(1, 5))
def test_an_unchanged_case_settles_no_deviation(seed):
    case = awkward_case(seed, hard=False) | {"start_time": "2030-06-01T22:00", "virtual_bids": {}}
    case.pop("constraints", None)
    case["thermal_units"]["g1"]["fast_start"] = True
    case["thermal_units"]["twin"] = case["thermal_units"]["g1"]
    ahead = clear(case, threads=1, gap=0.05, method="full")
    result = clear(case, threads=1, gap=0, day_ahead=ahead)
    assert [account["real_time_revenue"] for account in accounts(result)] == pytest.approx(
        [0] * len(accounts(result)), abs=1e-6
    )
    assert result["settlement"]["totals"]["make_whole"] == pytest.approx(
        ahead["settlement"]["totals"]["make_whole"], abs=1e-4
    )
    assert audit(parse_case(case), result, ahead) == []


def test_a_tie_is_left_as_it_was_at_a_finer_step():
    """Either split is optimal day-ahead. An idle slow unit keeps its non-spinning reserve."""
    spare = cheap(no_load_cost_per_h=9000, reserve_offers={"ready": {}})
    case = town([150, 150], a=cheap(), b=cheap(), spare=spare)
    case["reserves"] = {"ready": {"kind": "non_spinning", "requirement_mw": 20}}
    for first, second in ("ab", "ba"):
        capped = case["thermal_units"] | {first: cheap(bus="town", offer_blocks=[{"mw": 70, "price": 9}])}
        ahead = clear(case | {"thermal_units": capped})
        result = clear(later(case, 60, 15, [150] * 4), day_ahead=ahead)
        assert result["thermal_units"][second]["output_mw"] == pytest.approx([80] * 4)
        assert not any(account["real_time_revenue"] for account in accounts(result))


def test_chained_runs_with_forecast_errors_balance_and_keep_the_daily_limit():
    case, rng, result = days(5, 6, "2030-03-31T00:00") | {"losses": True}, random.Random(0), None
    case["lines"]["tie"]["resistance_pu"] = 0.01
    case["constraints"]["fuel"]["max"] = 350
    case["hubs"] = {"mid": {"buses": {"north": 1, "south": 2}}}
    case["virtual_bids"] = {"v": {"kind": "dec", "bus": "mid", "mw": 5, "price": 90}}
    ahead, revenue, coal_mwh = clear(case, threads=1, gap=0.05), 0, 0
    for first, end in ((0, 2), (2, 3), (3, 6)):
        real = finer(case, first, end, 2) | {"virtual_bids": {}}
        real["buses"]["south"]["load_mw"] = [mw + rng.uniform(-5, 15) for mw in real["buses"]["south"]["load_mw"]]
        result = clear(real, day_ahead=ahead, after=result, threads=1, gap=0.05)
        assert review(parse_case(real), result, ahead) == ([], [])
        for market, totals in result["two_settlement"].items():
            kept = totals["congestion_rent"] + totals["loss_surplus"] - totals["reserve_payment"]
            assert sum(account[f"{market}_revenue"] for account in accounts(result)) == pytest.approx(-kept, abs=1e-6)
        for name in ("coal", "gas"):
            assert result["thermal_units"][name]["on"][::2] == ahead["thermal_units"][name]["on"][first:end]
        level = ahead["storage_units"]["battery"]["level_mwh"][end - 1]
        assert result["storage_units"]["battery"]["level_mwh"][-1] >= level - 1e-4
        revenue += result["settlement"]["thermal_units"]["coal"]["day_ahead_revenue"]
        coal_mwh += sum(result["thermal_units"]["coal"]["output_mw"]) / 2
    assert revenue == pytest.approx(ahead["settlement"]["thermal_units"]["coal"]["energy_revenue"])
    assert result["constraints"]["fuel"]["value"] == pytest.approx([coal_mwh]) and coal_mwh < 350.001


@pytest.mark.parametrize(
    "offer", [{}, {"cost_curve": [{"mw": 10, "cost_per_h": 100}, {"mw": 100, "cost_per_h": 1000}]}]
)
def test_a_unit_ramps_down_in_time_for_a_stop_after_the_span(offer):
    coal = (offer or cheap()) | {"ramp_down_mw_per_h": 30, "shutdown_limit_mw": 20}
    case = town([100, 100, 100, 0], coal=coal)
    ahead = clear(case)
    assert ahead["thermal_units"]["coal"]["output_mw"] == pytest.approx([80, 50, 20, 0])
    first = clear(later(case, 90, 10, [100] * 3), day_ahead=ahead)
    assert first["thermal_units"]["coal"]["initial_status_h"] == 1.5
    assert first["thermal_units"]["coal"]["output_mw"] == pytest.approx([60, 55, 50])
    second = clear(later(case, 120, 30, [100, 100, 0]), day_ahead=ahead, after=first)
    assert second["thermal_units"]["coal"]["output_mw"] == pytest.approx([35, 20, 0])


def test_an_outage_takes_a_slow_unit_and_no_other_slow_unit_starts():
    case = town([50, 50], coal=cheap(min_down_h=5, min_up_h=1), spare=cheap(no_load_cost_per_h=100))
    trip = {"trip": {"element": "thermal_units.coal", "first_period": 1, "last_period": 1}}
    result = clear(later(case, 0, 30, [50] * 4, outages=trip), day_ahead=clear(case))
    mw = {name: unit["output_mw"] for name, unit in result["thermal_units"].items()}
    assert mw == {"coal": [50, 0, 50, 50], "spare": [0] * 4, "backup": [0, 50, 0, 0]}
    assert any("could not deliver: coal" in warning for warning in result["warnings"])


def test_a_block_order_keeps_its_acceptance_in_real_time_windows():
    case = town([150, 150], coal=cheap())
    case["block_orders"] = {"o": {"bus": "town", "side": "sell", "mw": 20, "price": 40}}
    result = clear(real := later(case, 0, 30, [50] * 4), day_ahead=(ahead := clear(case)), window_h=1)
    assert result["block_orders"]["o"]["cleared_mw"] == [20] * 4 and len(result["windows"]) == 2
    assert audit(parse_case(real), result, ahead) == []


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"start_time": None}, "start_time: is required"),
        ({"start_time": "2030-06-01T00:30"}, "covers only 2030-06-01T00:00:00 to 2030-06-01T01:00:00"),
        ({"start_time": "2030-05-31T23:30"}, "covers only"),
        ({"time_zone": "Europe/Paris"}, "only the case has one"),
        ({"buses": {"town": {}, "farm": {}}}, "buses.farm: is not in the day-ahead result"),
        ({"thermal_units": {}, "reserves": {}}, "thermal_units.coal: is in the day-ahead result but not"),
    ],
)
def test_what_does_not_match_is_refused(paper, changes, cause):
    with pytest.raises(InputError, match=cause):
        clear(paper[0] | changes, day_ahead=paper[1])


def test_a_period_astride_two_or_a_unit_that_has_moved_is_refused():
    case = days(0, 2)
    ahead = clear(case, threads=1)
    with pytest.raises(InputError, match="step_minutes: period 1 lies in more than one"):
        clear(case | {"step_minutes": 40}, day_ahead=ahead)
    ahead["buses"]["north"]["lmp"][0] += 1
    with pytest.raises(InputError, match=r"thermal_units.coal, bus: is not where it was"):
        clear(case, day_ahead=ahead)
    ahead["buses"]["north"]["lmp"].pop()
    with pytest.raises(InputError, match=r"day_ahead, buses.\*.lmp: is missing or malformed"):
        clear(case, day_ahead=ahead)


@pytest.mark.parametrize(("load", "coal", "level"), [(60, 30, 20), (570, 90, 20), (620, 90, 0)])
def test_energy_kept_for_later_is_released_only_to_serve_load(load, coal, level):
    """Day-ahead, the second hour takes 70 of coal's 100 MWh and all that is stored. It needs at least 10."""
    case = town([30, 590], coal=cheap(must_run=True))
    case["storage_units"] = {"s": {"bus": "town", "max_level_mwh": 20, "initial_level_mwh": 20}}
    case["storage_units"]["s"] |= {"max_charge_mw": 0, "max_discharge_mw": 20}
    case["constraints"] = {"fuel": {"terms": {"thermal_units.coal": 1}, "max": 100, "over": "day"}}
    case["thermal_units"]["coal"]["min_mw"] = [30, 10]
    ahead = clear(case)
    case["thermal_units"]["coal"]["min_mw"] = 10
    result = clear(later(case, 0, 60, [load]), day_ahead=ahead)
    assert result["thermal_units"]["coal"]["output_mw"] == pytest.approx([coal], abs=1e-4)
    assert result["storage_units"]["s"]["level_mwh"] == pytest.approx([level], abs=1e-4)
