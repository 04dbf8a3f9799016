import pytest

import gridclear
from gridclear import InfeasibleError, InputError, clear
from gridclear.audit import audit
from gridclear.formats import parse_case
from gridclear.hooks import Hooks
from gridclear.result_schema import ResultDocument
from tests.further_rules import RULES
from tests.generators import awkward_case
from tests.sequence.cases import assert_rules_hold, cheap, days, town

QUICK = {"threads": 1, "gap": 0.01}
BATTERY = {"bus": "town", "max_level_mwh": 100, "max_charge_mw": 10, "max_discharge_mw": 50}


def output(result, unit):
    return pytest.approx(result["thermal_units"][unit]["output_mw"], abs=1e-5)


def warns(result, text):
    return any(text in warning for warning in result["warnings"])


@pytest.mark.parametrize("seed", range(2))
def test_one_window_is_the_plain_clearing(seed):
    case = awkward_case(seed, hard=False)
    plain, rolled = clear(case, threads=1), clear(case, threads=1, window_h=8, keep_h=2)
    assert [(w["first_period"], w["last_period"], w["gap"]) for w in rolled.pop("windows")] == [(0, 3, plain.gap)]
    for key in plain.keys() - {"options", "timings", "reduction"}:
        assert rolled[key] == plain[key]


@pytest.mark.parametrize(
    ("seed", "start", "window_h", "keep_h"),
    [(0, "2030-03-30T20:00", 14, 10), (1, None, 9, 9)],
)
def test_rules_hold_across_seams(seed, start, window_h, keep_h):
    case = days(seed, 30, start)
    case["constraints"]["fuel"]["max"] = 1200
    result = clear(case, window_h=window_h, keep_h=keep_h, **QUICK)
    ResultDocument.model_validate(result)
    assert audit(parse_case(case), result) == []
    assert (result.status, result.lower_bound, result.gap) == ("feasible", None, None)
    assert [w["first_period"] for w in result["windows"]][:3] == [0, keep_h, 2 * keep_h]
    used = assert_rules_hold(case, result)
    assert result["constraints"]["fuel"]["value"] == pytest.approx(used) and max(used) <= 1200.001
    assert any(result["constraints"]["fuel"]["shadow_price"])
    assert result["summary"]["violations"]["count"] == 0


@pytest.mark.parametrize("seed", (1, 2, 4))
def test_awkward_cases_pass_the_audit_as_a_whole(seed):
    case = awkward_case(seed, periods=6, hard=False, rules=RULES if seed == 1 else ()) | {"block_orders": {}}
    step_h = case.get("step_minutes", 60) / 60
    result = clear(case, window_h=(2 + seed % 2) * step_h, keep_h=2 * step_h, **QUICK)
    assert len(result["windows"]) == 3 and audit(parse_case(case), result) == []


def test_make_whole_is_over_the_whole():
    """The start costs 500 and loses money in the first window, which the second one's profit covers."""
    result = clear(town([50, 150], coal=cheap(startup_costs=[{"cost": 500}])), window_h=1)
    assert result["buses"]["town"]["lmp"] == pytest.approx([10, 100])
    account = result["settlement"]["thermal_units"]["coal"]
    assert (account["profit"], account["make_whole"]) == pytest.approx((8500, 0))


@pytest.mark.parametrize(
    ("fields", "load", "expected"),
    [
        ({"min_up_h": 4, "must_off": [False] * 3 + [True] * 3}, [50] * 6, [0] * 6),
        (
            {"min_down_h": 4, "must_run": [False] * 3 + [True] * 3, "no_load_cost_per_h": 9000}
            | {"initial_status_h": 5, "initial_output_mw": 50},
            [50] * 6,
            [50] * 6,
        ),
        (
            {"ramp_down_mw_per_h": 20, "shutdown_limit_mw": 10, "must_off": [False] * 4 + [True] * 2},
            [100] * 6,
            [70, 50, 30, 10, 0, 0],
        ),
    ],
)
def test_a_window_avoids_a_dead_end(fields, load, expected):
    result = clear(town(load, coal=cheap(**fields)), window_h=2)
    assert output(result, "coal") == expected and warns(result, "no way on for thermal_units.coal")


def test_reserve_above_the_shutdown_limit_keeps_a_unit_on_past_the_seam():
    coal = cheap(shutdown_limit_mw=30, reserve_offers={"spin": {}}, no_load_cost_per_h=[0, 9000, 9000])
    case = town([20] * 3, coal=coal) | {"reserves": {"spin": {"requirement_mw": [40, 0, 0]}}}
    assert clear(case, window_h=1)["thermal_units"]["coal"]["on"] == [1, 1, 0]


def test_storage_keeps_its_level_and_reaches_its_final_one():
    case = town([60] * 6) | {"storage_units": {"s": BATTERY | {"initial_level_mwh": 50}}}
    level = clear(case, window_h=2)["storage_units"]["s"]["level_mwh"]
    assert level[1::2] == pytest.approx([50, 50, 0], abs=1e-5)
    case["storage_units"]["s"] = BATTERY | {"final_min_level_mwh": 60}
    assert clear(case, window_h=2)["storage_units"]["s"]["level_mwh"] == pytest.approx([10, 20, 30, 40, 50, 60])


@pytest.mark.parametrize("penalty", [None, 1000])
def test_a_storage_target_gives_way_to_load(penalty):
    case = town([530, 10]) | {"storage_units": {"s": BATTERY | {"initial_level_mwh": 30}}, "balance_penalty": penalty}
    result = clear(case, window_h=1)
    assert result["summary"]["violations"]["count"] == 0 and warns(result, "gave way")


@pytest.mark.parametrize(
    ("load", "bound", "price", "expected"),
    [
        ([50] * 4, {"max": 80}, 10, [20] * 4),
        ([50] * 4, {"min": 80}, 200, [20] * 4),
        ([550, 50, 50, 50], {"max": 80}, 10, [50, 10, 10, 10]),
    ],
)
def test_a_limit_over_the_horizon_is_shared(load, bound, price, expected):
    case = town(load, coal={"offer_blocks": [{"mw": 100, "price": price}]})
    result = clear(
        case | {"constraints": {"cap": {"terms": {"thermal_units.coal": 1}, "over": "horizon"} | bound}}, window_h=1
    )
    assert output(result, "coal") == expected and warns(result, "shared out among the windows: cap")
    assert result["constraints"].keys() == {"cap"} and result["constraints"]["cap"]["value"] == pytest.approx([80])


def test_an_outage_and_a_derate_follow_their_periods():
    outages = {
        "trip": {"element": "thermal_units.coal", "first_period": 1, "end": "2030-06-01T03:00"},
        "weak": {"element": "thermal_units.coal", "start": "2030-06-01T04:00", "max_mw": 30},
    }
    case = town([80] * 6, coal=cheap(min_up_h=3, min_down_h=9, ramp_down_mw_per_h=5)) | {"outages": outages}
    assert output(clear(case, window_h=1), "coal") == [80, 0, 0, 80, 30, 30]


def test_a_block_order_is_decided_once_or_refused():
    """The second window would reject what is left of it."""
    case = town([150, 50, 50], coal=cheap())
    case["block_orders"] = {"o": {"bus": "town", "side": "sell", "mw": [20, 20, 0], "price": 40}}
    order = clear(case, window_h=2, keep_h=1)["block_orders"]["o"]
    assert order == {"accepted": True, "cleared_mw": [20, 20, 0]}
    with pytest.raises(InputError, match=r"block_orders.o, mw: runs to period 1.*raise window_h to 2"):
        clear(case, window_h=1)


def test_a_window_with_no_schedule_is_named():
    with pytest.raises(InfeasibleError, match="window 2, whose period 0 is period 2") as caught:
        clear(town([50, 50, 50, 600]) | {"balance_penalty": None}, window_h=2)
    assert [entry["period"] for entry in caught.value.diagnosis] == [3]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"keep_h": 1}, "keep_h: needs window_h"),
        ({"window_h": 1, "keep_h": 2}, "keep_h: cannot be above"),
        ({"window_h": 1.5}, "window_h: must be a whole number of periods"),
        ({"after_period": 1}, "needs after"),
        ({"after": {"periods": 1}}, "after: is not the result"),
        ({"day_ahead": "nowhere.json"}, "day_ahead: cannot read nowhere.json"),
    ],
)
def test_bad_arguments_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        clear(town([50] * 4), **options)


def test_a_gap_may_be_a_percentage():
    assert clear(town([50]), gap="0.7 %")["options"]["gap"] == 0.007


class Kept(Hooks):
    def __init__(self, windows=(), finish_after=99):
        self.windows, self.finish_after = list(windows), finish_after

    def save_window(self, index, window):
        self.windows[index:] = [window]

    def restore_windows(self):
        return list(self.windows)

    def should_finish(self):
        return len(self.windows) >= self.finish_after


def test_finish_returns_the_windows_that_are_done_and_a_retry_resumes_after_them():
    document = town([30, 60, 90, 120, 90, 60, 30, 60], coal=cheap(ramp_up_mw_per_h=20, min_up_h=3))
    document["constraints"] = {"cap": {"terms": {"thermal_units.coal": 1}, "max": 400, "over": "horizon"}}
    case, options = gridclear.read_case(document), QUICK | {"window_h": 3, "keep_h": 2}
    whole, short = clear(case, **options), clear(case, hooks=(hooks := Kept(finish_after=2)), **options)
    assert short["periods"] == 4 and warns(short, "only 2 of the 4 windows") and audit(case, short) == []
    assert short["buses"]["town"]["lmp"] == whole["buses"]["town"]["lmp"][:4]
    for saved, first_cleared in ((hooks.windows, 3), ([hooks.windows[0], hooks.windows[1][:-9]], 2)):
        news = []
        resumed = clear(case, news.append, hooks=Kept(saved), **options)
        assert (news[0].window, news[0].windows, news[0].periods_done) == (first_cleared, 4, 2 * first_cleared - 2)
        assert resumed["thermal_units"] == whole["thermal_units"] and resumed["settlement"] == whole["settlement"]
    news = []
    clear(document | {"constraints": {}}, news.append, hooks=Kept(hooks.windows), **options)
    assert news[0].window == 1
