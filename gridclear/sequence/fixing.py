"""All that a day-ahead result sets in a real-time case, as its `case_changes`."""

from dataclasses import replace
from typing import Any

import numpy as np

from gridclear.case.arrays import Case, Floats
from gridclear.case.spans import FINAL_LEVELS, Document, listed
from gridclear.sequence.commitments import thermal_changes
from gridclear.sequence.levels import Reach, day_ahead_levels, day_ahead_path, final_level_warnings
from gridclear.sequence.matching import DayAhead
from gridclear.sequence.positions import virtuals_of

Changes = dict[str, Any]

_UNITS = "thermal_units"


def real_time_changes(case: Case, ahead: DayAhead) -> tuple[list[Changes], list[str]]:
    """With all the guides that stand for the rest of the day, and then with fewer; and warnings."""
    document, orders = case.document(), case.block_orders.ids
    units, least_mw, warnings = thermal_changes(case, document, ahead)
    accepted = ahead.series.numbers("block_orders", "accepted", orders) > 0.5
    fixed = {
        "thermal_units": units,
        "block_orders": {name: {"accepted": bool(yes)} for name, yes in zip(orders, accepted, strict=True)},
        "virtual_bids": virtuals_of(case, ahead),
    }
    if ahead.hours_left:
        warnings += final_level_warnings(document.get("storage_units", {}))

    choices: list[Changes] = []
    for storage, limits in ((True, True), (True, False), (False, False)):
        own = {"storage_units": _storage(case, document, ahead, storage)}
        own["constraints"] = _limits(case, document, ahead, least_mw, limits)
        if (changes := {table: entries for table, entries in (fixed | own).items() if entries}) not in choices:
            choices.append(changes)
    return choices, warnings


def _storage(case: Case, document: Document, ahead: DayAhead, guided: bool) -> Changes:
    units, changes = document.get("storage_units", {}), {}
    if not units:
        return {}
    stated = [
        bool(document.get("initial_state_time")) or (not ahead.begin_h and "initial_level_mwh" in unit)
        for unit in units.values()
    ]
    level = np.where(stated, case.storage.initial_level_mwh, day_ahead_levels(case, ahead)[:, 0])
    finals = [not ahead.hours_left and unit.get(FINAL_LEVELS[0]) is not None for unit in units.values()]
    free = _without_final_levels(case, units) if ahead.hours_left else case
    target = Reach(free).toward(day_ahead_path(case, ahead)[:, -1], level, 0, case.periods)
    for k, name in enumerate(units):
        changes[name] = {"initial_level_mwh": float(level[k])} | dict.fromkeys(FINAL_LEVELS * bool(ahead.hours_left))
        if guided and not finals[k] and target[k] > free.storage.min_level_mwh[k, -1] + 1e-6:
            changes[name][FINAL_LEVELS[0]] = float(target[k])
    return changes


def _without_final_levels(case: Case, units: Document) -> Case:
    bounds = {}
    for field in ("min_level_mwh", "max_level_mwh"):
        bounds[field] = getattr(case.storage, field).copy()
        bounds[field][:, -1] = [np.ravel(unit.get(field, 0))[-1] for unit in units.values()]
    return replace(case, storage=replace(case.storage, **bounds))


def _limits(case: Case, document: Document, ahead: DayAhead, least_mw: Floats, guided: bool) -> Changes:
    """A day's or the horizon's limit counts what came before. Guided, it leaves the rest what was planned for it, as
    far as slow units can ramp down to that. Otherwise it leaves the rest only their minimum outputs."""
    limits, changes, carried = case.constraints, {}, bool(document.get("initial_state_time"))
    units = case.thermal
    for k, name in enumerate(limits.ids):
        if (over := limits.over[k]) == "period":
            continue
        stated, rows = document["constraints"][name], np.unique(limits.row[k])
        planned_mw = ahead.series.weighted(stated["terms"])
        first, last = ((ahead.day == day) | (over == "horizon") for day in case.day[[0, -1]])
        before = float(planned_mw * first @ ahead.hours_within(0, ahead.begin_h))
        later_h, seen = last * ahead.hours_within(ahead.end_h, np.inf), limits.row[k] == rows[-1]
        low, high = (mwh[rows] + limits.initial_mwh[rows] for mwh in (limits.min_mwh, limits.max_mwh))
        initial = float(limits.initial_mwh[rows[0]]) + (0 if carried else before)
        weight, later = _thermal_weights(case, k), float(planned_mw @ later_h)
        if guided:
            mw = planned_mw[ahead.series.index] + weight @ (least_mw - ahead.series(_UNITS, "output_mw", units.ids))
            floor = initial * (len(rows) == 1) + mw[seen].sum() * case.step_h + 1e-6
            low[-1], high[-1] = low[-1] - later, max(high[-1] - later, min(floor, high[-1]))
        elif later_h.sum() > 1e-6:
            on = ahead.series.whole(_UNITS, "on", units.ids) * ~units.fast_start[:, None]
            low[-1], high[-1] = -np.inf, high[-1] - min(later, weight * units.min_mw[:, -1] @ on @ later_h)
        changes[name] = {"min": listed(low), "max": listed(high), "initial_mwh": initial}
    return changes


def _thermal_weights(case: Case, constraint: int) -> Floats:
    """[unit]: those that are positive."""
    limits = case.constraints
    own = (limits.term_constraint == constraint) & (np.array(limits.term_table) == _UNITS)
    return np.bincount(limits.term_element[own], limits.term_weight[own], len(case.thermal.ids)).clip(min=0) * 1.0
