"""Where storage should be when a span of periods ends, though the market goes on."""

from typing import Any

import numpy as np

from gridclear.case.arrays import Case, Floats
from gridclear.case.findings import some
from gridclear.case.spans import FINAL_LEVELS
from gridclear.sequence.matching import DayAhead

_SLACK_MWH = 1e-7


class Reach:
    """[unit, T]: the levels from which every later bound can still be met at full rate."""

    def __init__(self, case: Case) -> None:
        units = self._units = case.storage
        self._gain = (units.max_charge_mw * units.charge_efficiency + units.inflow_mw) * case.step_h
        drain, kept = units.max_discharge_mw / units.discharge_efficiency * case.step_h, units.retention.clip(min=1e-12)
        self.least, self.most = least, most = units.min_level_mwh.copy(), units.max_level_mwh.copy()
        for t in range(case.periods - 1, 0, -1) if units.ids else ():
            least[:, t - 1] = np.maximum(least[:, t - 1], (least[:, t] - self._gain[:, t]) / kept[:, t])
            most[:, t - 1] = np.minimum(most[:, t - 1], (most[:, t] + drain[:, t]) / kept[:, t])
        np.minimum(least, most, out=least)

    def toward(self, target: Floats, level: Floats, first: int, end: int) -> Floats:
        """[unit]: as near to a target for the end of a span as it can get, from its level at the start."""
        for t in range(first, end):
            level = np.minimum(level * self._units.retention[:, t] + self._gain[:, t], self.most[:, t])
        return np.maximum(np.minimum(target, level - _SLACK_MWH), self.least[:, end - 1])


def steady_path(case: Case, units: dict[str, Any]) -> Floats:
    """[unit, T]: straight from the initial level to the least final one, or flat where none is stated."""
    initial = case.storage.initial_level_mwh
    stated = np.array([unit.get("final_min_level_mwh") for unit in units.values()], float)
    final = np.where(np.isnan(stated), initial, stated)
    return initial[:, None] + (final - initial)[:, None] * np.arange(1, case.periods + 1) / case.periods


def day_ahead_levels(case: Case, ahead: DayAhead) -> Floats:
    """[unit, T + 1]: the day-ahead level when each real-time period begins, and when the last ends."""
    units = case.storage
    level, charge, discharge, spilled = (
        ahead.series.whole("storage_units", field, units.ids, absent)
        for field, absent in (
            ("level_mwh", None),
            ("charge_mw", None),
            ("discharge_mw", None),
            ("spilled_inflow_mw", 0),
        )
    )
    net = charge[:, 0] * units.charge_efficiency[:, 0] - discharge[:, 0] / units.discharge_efficiency[:, 0]
    kept = (units.retention[:, 0] ** (ahead.step_h / case.step_h)).clip(min=1e-12)
    opening = (level[:, 0] - (net + units.inflow_mw[:, 0] - spilled[:, 0]) * ahead.step_h) / kept
    known = np.column_stack([opening.clip(0, units.max_level_mwh.max(initial=0)), level])
    at = (ahead.begin_h + np.arange(case.periods + 1) * case.step_h) / ahead.step_h
    return np.array([np.interp(at, np.arange(len(row)), row) for row in known]).reshape(-1, len(at)).clip(min=0)


def day_ahead_path(case: Case, ahead: DayAhead) -> Floats:
    """[unit, T]: the day-ahead level, less what backs upward reserve, which must fit above a final level too."""
    units, offers, reserves = case.storage, case.storage_offers, case.reserves
    names = [units.ids[k] for k in offers.unit], [reserves.ids[k] for k in offers.product]
    mwh = (
        ahead.series.awards("storage_units", *names) * (reserves.duration_h * ~reserves.downward)[offers.product, None]
    )
    path = day_ahead_levels(case, ahead)[:, 1:]
    np.subtract.at(path, offers.unit, mwh / units.discharge_efficiency[offers.unit])
    return path


def final_level_warnings(units: dict[str, Any]) -> list[str]:
    named = [name for name, unit in units.items() if any(unit.get(field) is not None for field in FINAL_LEVELS)]
    text = "The case ends before the day-ahead result does, so the day-ahead level takes the place of final levels"
    return [f"{text}: {some(named)}."] if named else []
