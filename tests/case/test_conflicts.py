"""A unit is refused exactly when it has no valid schedule of its own."""

import itertools
import random

import numpy as np
import pytest
from scipy.optimize import linprog

from gridclear.errors import InputError
from gridclear.formats import parse_case
from tests.case.samples import problems

F, T = False, True


def alone(**unit):
    curve = [{"mw": unit.pop("low", 20), "cost_per_h": 0}, {"mw": unit.pop("high", 100), "cost_per_h": 0}]
    units = {"g": {"bus": "b", "cost_curve": curve} | unit}
    return {"format": "gridclear/1", "periods": 4, "buses": {"b": {}}, "thermal_units": units}


ON = {"initial_status_h": 1, "initial_output_mw": 90}


@pytest.mark.parametrize(
    ("unit", "field", "words"),
    [
        ({"initial_status_h": -1, "min_down_h": 3, "must_run": [F, T, F, F]}, "must_run", "off for only 1 h"),
        (ON | {"min_up_h": 3, "must_off": [F, T, F, F]}, "must_off", "minimum up time"),
        (ON | {"min_up_h": 3, "must_off": [F, T, F, F]}, "must_off", "state that in `outages`"),
        ({"max_starts": 1, "must_run": [T, F, T, F], "must_off": [F, T, F, F]}, "max_starts", "by period 2"),
        ({"max_starts": 1, "initial_starts": 1, "must_run": True}, "max_starts", "than the 0 that it has left"),
        (ON | {"after_outage": True}, "after_outage", "the unit is on"),
        ({"min_up_h": 3, "must_run": [F, T, F, F], "must_off": [T, F, F, T]}, "must_off", "forced on in period 1"),
        (
            ON | {"min_down_h": 2, "must_run": [T, F, T, F], "must_off": [F, T, F, F]},
            "must_run",
            "forced off in period 1",
        ),
        ({"must_run": True, "must_off": [F, F, T, F]}, "must_off", "in period 2"),
        (ON | {"high": 50, "ramp_down_mw_per_h": 10, "shutdown_limit_mw": 30}, "initial_output_mw", "from 90 MW"),
        (ON | {"low": 99, "ramp_up_mw_per_h": 1, "must_run": True}, "initial_output_mw", "`ramp_up_mw_per_h`"),
        (ON | {"ramp_down_mw_per_h": 20, "shutdown_limit_mw": 30, "must_off": [F, F, T, F]}, "must_off", "30 MW"),
        (ON | {"high": [99, 99, 25, 99], "ramp_down_mw_per_h": 9, "must_run": T}, "ramp_down_mw_per_h", "period 2"),
    ],
)
def test_a_conflict_names_its_cause(unit, field, words):
    [problem] = problems(alone(**unit))
    assert (problem.element, problem.field) == ("thermal_units.g", field)
    assert words in problem.cause


def _keeps_times(unit, on):
    hours, was_on = abs(unit["initial_status_h"]), unit["initial_status_h"] > 0
    for t, state in enumerate(on):
        if unit["must_off"][t] if state else unit["must_run"][t]:
            return False
        if state != was_on and hours < unit["min_up_h" if was_on else "min_down_h"]:
            return False
        hours, was_on = (hours + 1 if state == was_on else 1), state
    return True


def _has_dispatch(unit, on):
    """Variable 0 is the initial output, and variable t + 1 the output in period t."""
    states, eye, rows, bounds = (unit["initial_status_h"] > 0, *on), np.eye(5), [np.zeros(5)], [0]
    for t in range(4):
        if states[t] and states[t + 1]:
            rows += [eye[t + 1] - eye[t], eye[t] - eye[t + 1]]
            bounds += [unit["ramp_up_mw_per_h"], unit["ramp_down_mw_per_h"]]
        elif states[t] != states[t + 1]:
            rows.append(eye[t] if states[t] else eye[t + 1])
            bounds.append(unit["shutdown_limit_mw"] if states[t] else unit["startup_limit_mw"][t])
    ranges = [(low * state, high * state) for low, high, state in zip(unit["low"], unit["high"], on, strict=True)]
    return linprog(np.zeros(5), rows, bounds, bounds=[(unit["initial_output_mw"],) * 2, *ranges]).status == 0


def _random_unit(rng):
    low = [rng.choice([0, 10, 20, 40]) for _ in range(4)]
    forced, status = rng.choices([None, T, F], [3, 2, 1], k=4), rng.choice([-3, -1, -0.5, 0.5, 1, 3])
    return {
        "low": low,
        "high": [mw + rng.choice([0, 10, 40]) for mw in low],
        "startup_limit_mw": [mw + rng.choice([0, 10, 50]) for mw in low],
        "must_run": [state is T for state in forced],
        "must_off": [state is F for state in forced],
        "initial_status_h": status,
        "initial_output_mw": rng.choice([0, 20, 40, 70]) * (status > 0),
        **{
            field: rng.choice([10, 20, 60]) for field in ("ramp_up_mw_per_h", "ramp_down_mw_per_h", "shutdown_limit_mw")
        },
        **{field: rng.choice([0, 1, 1.5, 2, 3, 9]) for field in ("min_up_h", "min_down_h")},
    }


def test_refusals_match_exhaustive_enumeration():
    rng, verdicts = random.Random(1), []
    for _ in range(400):
        unit = _random_unit(rng)
        feasible = any(_keeps_times(unit, on) and _has_dispatch(unit, on) for on in itertools.product((F, T), repeat=4))
        try:
            accepted = bool(parse_case(alone(**unit)))
        except InputError:
            accepted = False
        assert accepted == feasible, unit
        verdicts.append(feasible)
    assert 80 < sum(verdicts) < 320
