"""When a case's periods begin, and which day each lies in."""

from datetime import UTC, datetime, timedelta

import numpy as np

from gridclear.case.arrays import Ints


def period_starts(start: datetime, step_h: float, periods: int) -> list[datetime]:
    """Steps are elapsed time, so a change of the clocks shows in the offset."""
    elapsed = [timedelta(seconds=round(period * step_h * 3600)) for period in range(periods)]
    if start.tzinfo is None:
        return [start + step for step in elapsed]
    return [(start.astimezone(UTC) + step).astimezone(start.tzinfo) for step in elapsed]


def day_of_period(start: datetime | None, step_h: float, periods: int) -> Ints:
    """A period belongs to the day in which it begins."""
    if np.isnan(step_h):
        return np.zeros(periods, np.int64)
    if start is None:
        dates = np.floor(np.arange(periods) * step_h / 24 + 1e-9)
    else:
        dates = np.maximum.accumulate([time.toordinal() for time in period_starts(start, step_h, periods)])
    return np.unique(dates, return_inverse=True)[1].astype(np.int64)
