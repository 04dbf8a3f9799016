"""What a schedule's outages and starts leave a unit free to do. `units` are rows of the case, and `on` is theirs."""

from typing import Any

import numpy as np

from gridclear.case.arrays import Bools, Case, Floats
from gridclear.resources.thermal_units.costs import previous_status


def back_from_outage(case: Case, units: Any, on: Bools) -> Bools:
    """[unit, T]: whether it has had an outage since it was last on, before the period."""
    marks = np.column_stack([case.thermal.after_outage[units], case.thermal.out[units][:, :-1]])
    was_on, t = previous_status(case.thermal.initial_status_h[units], on), np.arange(case.periods)
    last_out, last_on = (np.maximum.accumulate(np.where(mark, t, -1), axis=1) for mark in (marks, was_on))
    return last_out > last_on


def starts_left(case: Case, units: Any, on: Bools) -> Floats:
    """[unit, T]: what all the starts of the period's day leave of `max_starts`."""
    starts = on & ~previous_status(case.thermal.initial_status_h[units], on)
    made = np.add.reduceat(1 * starts, np.unique(case.day, return_index=True)[1], axis=1)
    return (case.thermal.starts_allowed(case.day)[units] - made)[:, case.day]
