"""Dictionaries that hold NumPy and pandas values, and series that list only some periods."""

import json
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from gridclear import InputError, read_case
from gridclear.errors import TooLargeError
from gridclear.formats import ReadLimits, parse_case
from gridclear.formats.values import plain

HOURS = pd.date_range("2026-10-25 01:00", periods=4, freq="h", tz="Europe/Paris")  # 02:00 comes twice
DATED = {"start_time": "2026-10-25T01:00", "time_zone": "Europe/Paris"}
LOAD = [10, 20, 30, 40]


def market(load, **settings):
    return {"format": "gridclear/1", "periods": 4, "buses": {"b": {"load_mw": load}}} | settings


@pytest.mark.parametrize(
    "load",
    [
        np.array(LOAD),
        np.array(LOAD, np.float32),
        tuple(np.array(LOAD)),
        range(10, 50, 10),
        pd.Series(LOAD, dtype="Int64"),
        pd.Series(LOAD, index=[24, 25, 26, 27]),
        pd.Series(LOAD, HOURS),
        pd.Series(LOAD, HOURS)[::-1],
        pd.Series(LOAD, HOURS.tz_convert("UTC")),
        pd.Series(LOAD, HOURS.tz_localize(None)),
        pd.Series(LOAD, [time.isoformat() for time in HOURS]),
        {"default": np.float64(10), np.int64(1): 20, HOURS[2]: 30, "2026-10-25T03:00": 40},
    ],
)
def test_each_form_of_a_series(load):
    document = market(load, **DATED)
    assert read_case(document).buses.load_mw.tolist() == [LOAD]
    assert document["buses"]["b"]["load_mw"] is load
    assert json.loads(json.dumps(plain(document))) == market(LOAD, **DATED)


@pytest.mark.parametrize(
    ("load", "words"),
    [
        (pd.Series(LOAD, HOURS + pd.Timedelta("1h")), "no period begins at 2026-10-25 04:00:00+01:00"),
        (pd.Series(LOAD, pd.date_range(HOURS[0], periods=4, freq="30min")), "no period begins at 2026-10-25 01:30"),
        (pd.Series(LOAD, pd.date_range("2026-10-25 01:00", periods=4, freq="h")), "the clocks repeat"),
        (pd.Series(LOAD, HOURS)[:3], "has no value for 2026-10-25 03:00:00+01:00"),
        (pd.Series(LOAD, HOURS[[0, 1, 1, 3]]), "has two values for"),
        (pd.Series(LOAD, index=[3, 2, 1, 0]), "numbers that do not rise"),
        (pd.Series(LOAD, index=list("abcd")), 'holds times or period numbers, not "a"'),
        (pd.DataFrame({"mw": LOAD}), "give one of its columns"),
        (np.ones((4, 1)), "must be a number"),
        ({"1": 5}, 'needs "default"'),
        ({"default": 1, "4": 5}, "periods count from 0 to 3"),
        ({"default": 1, 0: 5, "2026-10-25T01:00": 6}, "lists period 0 twice"),
    ],
)
def test_a_series_that_does_not_match_is_refused(load, words):
    with pytest.raises(InputError) as caught:
        read_case(market(load, **DATED))
    assert str(caught.value).startswith("buses.b, load_mw") and words in str(caught.value)


@pytest.mark.parametrize(
    "penalty",
    [
        np.ma.masked_equal(LOAD, 20),
        pd.Series([1, None, 1, 1], dtype="Float64"),
        pd.Series([1, None, 1, 1], dtype=object),
        np.array([1, np.nan, 1, 1]),
    ],
)
def test_a_missing_value_never_means_no_limit(penalty):
    with pytest.raises(InputError, match=r"balance_penalty\[1\]: must be a finite number"):
        read_case(market(1, balance_penalty=penalty))


def test_the_first_series_dates_a_case_and_the_others_must_agree():
    quarters = pd.date_range(HOURS[1], periods=4, freq="15min")
    document = {"format": "gridclear/1", "buses": {"b": {"load_mw": pd.Series(LOAD, quarters)}}}
    case = read_case(document)
    assert (case.periods, case.step_h, case.start_time.isoformat()) == (4, 0.25, "2026-10-25T02:00:00+02:00")
    assert case.document()["time_zone"] == "Europe/Paris"
    with pytest.raises(InputError, match=r"buses\.c, load_mw: no period begins"):
        read_case(document | {"buses": document["buses"] | {"c": {"load_mw": pd.Series(LOAD, HOURS)}}})
    with pytest.raises(InputError, match="the case has no `time_zone`"):
        read_case(market(pd.Series(LOAD, HOURS), start_time=datetime(2026, 10, 25, 1)))


def test_scalars_times_weights_and_frames():
    units = pd.DataFrame({"id": ["w", "s"], "bus": "b", "max_mw": [5, 6], "price": [np.nan, 2]})
    days = pd.Series([9, 8], pd.to_datetime(["2026-01-02", "2026-01-01"]))
    document = market(np.int32(7), periods=np.int64(4), start_time=np.datetime64("2026-01-01T22:00:00.000000000"))
    document |= {
        "profiled_units": units,
        "thermal_units": {
            np.str_("g"): {"bus": "b", "offer_blocks": units[["max_mw"]].set_axis(["mw"], axis=1).assign(price=3)}
        },
        "outages": {"o": {"element": "profiled_units.w", "start": pd.Timestamp("2026-01-02")}},
        "constraints": {"c": {"terms": pd.Series({"profiled_units.s": 2}), "over": "day", "max": days}},
    }
    case = read_case(document)
    assert case.blocks.max_mw.tolist() == [[5, 5, 0, 0], [6] * 4]
    assert case.blocks.cost[:, 0].tolist() == [0, 2]
    assert case.thermal.max_mw.tolist() == [[11] * 4]
    assert (case.constraints.max_mwh.tolist(), case.constraints.term_weight.tolist()) == ([8, 9], [2])


def test_json_may_list_only_the_periods_that_differ():
    unit = {"bus": "b", "offer_blocks": [{"mw": {"default": 5, "2": 1}, "price": 3}]}
    document = market(1, thermal_units={"g": unit})
    assert parse_case(json.dumps(document).encode()).thermal.max_mw.tolist() == [[5, 5, 1, 5]]
    with pytest.raises(TooLargeError):
        plain(document | {"periods": 90_000}, ReadLimits(max_element_periods=100_000))
