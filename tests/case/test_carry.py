import pytest

from gridclear import clear
from gridclear.case.carry import carry_over
from gridclear.errors import InputError
from gridclear.formats import parse_case
from tests.case.samples import ABSENT, NATIVE, changed

RESULT = {
    "periods": 4,
    "step_minutes": 30,
    "thermal_units": {
        "coal": {"on": [1, 0, 1, 1], "output_mw": [20, 0, 30, 45], "initial_status_h": 7},
        "gas": {"on": [0, 0, 0, 0], "output_mw": [0, 0, 0, 0], "initial_status_h": -3},
        "retired": {"on": [0, 0, 0, 0], "output_mw": [0, 0, 0, 0], "initial_status_h": -1},
    },
    "storage_units": {"cell": {"level_mwh": [1, -1e-9, 3, 4]}},
}


@pytest.mark.parametrize(
    ("period", "coal", "gas_h", "level"),
    [(None, (1, 45), -5, 4), (0, (7.5, 20), -3.5, 1), (1, (-0.5, 0), -4, 0), (2, (0.5, 30), -4.5, 3)],
)
def test_the_state_at_the_end_of_a_period(period, coal, gas_h, level):
    carried = carry_over(NATIVE, RESULT, period)
    units = carried["thermal_units"]
    assert (units["coal"]["initial_status_h"], units["coal"]["initial_output_mw"]) == coal
    assert units["gas"]["initial_status_h"] == gas_h
    assert carried["storage_units"]["cell"]["initial_level_mwh"] == level
    assert NATIVE["thermal_units"]["coal"]["initial_status_h"] == 2


def test_hours_in_the_other_state_do_not_add_up():
    result = changed(RESULT, ("thermal_units", "gas", "initial_status_h", 9))
    assert carry_over(NATIVE, result)["thermal_units"]["gas"]["initial_status_h"] == -2


DATED = RESULT | {"timestamps": [f"2026-03-01T{time}+01:00" for time in ("22:00", "22:30", "23:00", "23:30")]}


@pytest.mark.parametrize(
    ("start", "period", "gap"),
    [
        ("2026-03-02T00:00+01:00", None, None),
        ("2026-03-01T23:00Z", None, None),
        ("2026-03-02T00:00", None, None),
        ("2026-03-01T23:00", 1, None),
        (None, None, None),
        ("2026-03-03T00:00+01:00", None, "24 h later"),
        ("2026-03-02T00:00Z", None, "1 h later"),
        ("2026-03-01T23:00", None, "1 h earlier"),
        ("2026-03-02T00:00", 2, "0.5 h later"),
    ],
)
def test_a_case_that_does_not_start_when_the_result_ends_warns(start, period, gap):
    stale = NATIVE | {"start_time": start, "initial_state_time": "2020-01-01T00:00"}
    warnings = parse_case(carry_over(stale, DATED, period)).warnings
    assert [gap in warning and "do not meet" in warning for warning in warnings] == [True] * bool(gap)


def test_that_warning_reaches_the_next_result():
    day = {"format": "gridclear/1", "periods": 2, "start_time": "2026-03-01T00:00", "buses": {"b": {}}}
    result = clear(parse_case(carry_over(day, clear(parse_case(day)))))
    assert "starts 2 h earlier" in " ".join(result["warnings"])


GAS = ("thermal_units", "gas")


@pytest.mark.parametrize(
    ("document", "result", "period", "message"),
    [
        (NATIVE, RESULT, 4, "period: must be a period of the previous result, from 0 to 3, not 4"),
        (NATIVE, RESULT, -1, "from 0 to 3"),
        (NATIVE, NATIVE, None, "is not the result of a clearing"),
        (NATIVE, changed(RESULT, (*GAS, ABSENT), ("thermal_units", "Gas", {})), None, 'which has "Gas"'),
        (NATIVE, changed(RESULT, ("storage_units", ABSENT)), None, "storage_units.cell: is not in the previous"),
        (NATIVE, changed(RESULT, (*GAS, "on", [0])), None, "gas, on: is missing or malformed"),
        (changed(NATIVE, (*GAS, "min_down_h", 6), (*GAS, "must_run", True)), RESULT, None, "off for only 5 h"),
    ],
)
def test_refusals(document, result, period, message):
    with pytest.raises(InputError, match=message):
        carry_over(document, result, period)


def coal(**fields):
    return changed(RESULT, *(("thermal_units", "coal", field, value) for field, value in fields.items()))


@pytest.mark.parametrize(
    ("earlier", "period", "freed"),
    [
        (coal(on=[1, 0, 0, 0], out=[0, 1, 0, 0]), 3, True),
        (coal(on=[1, 0, 0, 0], out=[0, 0, 1, 0]), 1, False),
        (coal(on=[0, 1, 0, 0], out=[1, 0, 0, 0]), 3, False),
        (coal(on=[0, 0, 1, 1], out=[1, 0, 0, 0]), 3, False),
        (coal(on=[0, 0, 1, 0], initial_status_h=-1, after_outage=True), 1, True),
        (coal(on=[0, 0, 1, 0], initial_status_h=-1, after_outage=True), 3, False),
    ],
)
def test_a_time_off_that_contains_an_outage(earlier, period, freed):
    stale = changed(NATIVE, ("thermal_units", "coal", "after_outage", not freed))
    assert carry_over(stale, earlier, period)["thermal_units"]["coal"]["after_outage"] is freed


@pytest.mark.parametrize(
    ("start", "period", "starts", "known", "new"),
    [
        ("2026-03-01T23:30+01:00", 2, 3, 107, 25),  # the result's 129.5 MWh, less its last period's 45 MW × 0.5 h
        ("2026-03-01T23:00", 1, 2, 92, 10),
        ("2026-03-02T00:00+01:00", 3, 0, 0, 0),
        ("2026-03-02T06:00+01:00", 3, 9, 9, 9),
        (None, 3, 9, 9, 9),
    ],
)
def test_the_starts_and_sums_of_a_day_that_goes_on(start, period, starts, known, new):
    earlier = coal(initial_starts=2) | {"timestamps": DATED["timestamps"]}
    earlier["constraints"] = {"known": {"over": "day", "value": [129.5]}}
    limit = {"terms": {"thermal_units.coal": 1}, "max": 500, "over": "day", "initial_mwh": 9}
    constraints = {"known": limit, "new": limit, "whole": limit | {"over": "horizon"}}
    document = changed(NATIVE, ("thermal_units", "coal", "initial_starts", 9))
    carried = carry_over(document | {"start_time": start, "constraints": constraints}, earlier, period)
    assert carried["thermal_units"]["coal"]["initial_starts"] == starts
    assert [c["initial_mwh"] for c in carried["constraints"].values()] == [known, new, 9]
