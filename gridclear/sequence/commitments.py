"""What a day-ahead result sets for the thermal units of a real-time case."""

from dataclasses import replace
from typing import Any

import numpy as np

from gridclear.case.arrays import FREE, Bools, Case, Floats, ReserveKind, ThermalUnits
from gridclear.case.findings import some
from gridclear.case.spans import Document
from gridclear.sequence.matching import DayAhead

_TABLE = "thermal_units"
_TOLERANCE_MW, _TOLERANCE_H = 1e-6, 1e-9


def thermal_changes(case: Case, document: Document, ahead: DayAhead) -> tuple[dict[str, Any], Floats, list[str]]:
    """The fields to set for each unit, the [unit, T] least that it can then make, and warnings."""
    units = case.thermal if document.get("initial_state_time") else _day_ahead_state(case, document, ahead)
    planned = ahead.series(_TABLE, "on", units.ids) > 0.5
    wanted = np.where(units.forced == FREE, planned, units.forced == 1)
    on, least_mw = _follow(case, units, wanted)
    caps, offers = _caps_for_later_stops(case, ahead, on, least_mw[:, -1]), case.thermal_offers
    offline = set(offers.unit[case.reserves.kind[offers.product] == ReserveKind.NON_SPINNING].tolist())
    changes = {}
    for k, name in enumerate(units.ids):
        fields: dict[str, Any] = {"initial_status_h": float(units.initial_status_h[k])}
        fields |= {"initial_output_mw": float(units.initial_output_mw[k]), "after_outage": bool(units.after_outage[k])}
        fields["initial_starts"] = int(units.initial_starts[k])
        if not units.fast_start[k]:
            off = ~on[k] & (units.forced[k] == FREE if k in offline else True)
            if k in offline:
                off |= units.standby[k]
            fields |= {"must_run": _series(on[k]), "standby" if k in offline else "must_off": _series(off)}
            fields |= {"final_max_mw": float(caps[k])} if np.isfinite(caps[k]) else {}
        changes[name] = fields
    found = (
        ((wanted != planned) & ~units.out, "`must_run` or `must_off` overrides the day-ahead commitment"),
        (
            on != wanted,
            "Minimum times, ramps or limits on starts keep units from their day-ahead commitment for a time",
        ),
    )
    named = (([units.ids[k] for k in np.flatnonzero(where.any(1) & ~units.fast_start)], text) for where, text in found)
    return changes, least_mw * ~units.fast_start[:, None], [f"{text}: {some(names)}." for names, text in named if names]


def _series(flags: Bools) -> bool | list[bool]:
    return flags.tolist() if flags.any() and not flags.all() else bool(flags[0])


def _day_ahead_state(case: Case, document: Document, ahead: DayAhead) -> ThermalUnits:
    """The units as the day-ahead schedule has them when the case begins. If that is its start, what is stated holds."""
    units, series, period = case.thermal, ahead.series, ahead.period_before(ahead.begin_h)
    on, output = series.whole(_TABLE, "on", units.ids) > 0.5, series.whole(_TABLE, "output_mw", units.ids)
    status_h, entries = series.numbers(_TABLE, "initial_status_h", units.ids), series.entries(_TABLE, units.ids)
    released = np.array([entry.get("after_outage") is True for entry in entries], bool)
    starts = np.array([made if type(made := entry.get("initial_starts")) is int else 0 for entry in entries], float)
    starts *= ahead.day[0] == 0
    out = series.whole(_TABLE, "out", units.ids, 0.0) > 0.5
    for t, hours in enumerate(ahead.hours_within(0, ahead.begin_h)[: period + 1]):
        starts += on[:, t] & (status_h < 0) & (ahead.day[t] == 0)
        status_h = np.where(on[:, t], np.maximum(status_h, 0) + hours, np.minimum(status_h, 0) - hours)
        released = (released | out[:, t]) & ~on[:, t]
    at = max(period, 0)
    mw = np.where(on[:, at], output[:, at], np.minimum(units.min_mw[:, 0], units.shutdown_limit_mw))
    mw = np.where(abs(mw - units.shutdown_limit_mw) <= 1e-4, units.shutdown_limit_mw, mw.clip(min=0)) * (status_h > 0)
    state = {"initial_status_h": status_h.round(10), "initial_output_mw": mw, "after_outage": released}
    state["initial_starts"] = starts
    own = np.array([period < 0 and "initial_status_h" in unit for unit in document.get(_TABLE, {}).values()], bool)
    chosen: dict[str, Any] = {field: np.where(own, getattr(units, field), value) for field, value in state.items()}
    return replace(units, **chosen)


def _follow(case: Case, units: ThermalUnits, wanted: Bools) -> tuple[Bools, Floats]:
    """The commitment, with each start and stop put off until the unit's rules allow it; and the least output."""
    on, hours, least = units.initial_status_h > 0, abs(units.initial_status_h), units.initial_output_mw
    released, starts, followed = units.after_outage, units.starts_allowed(case.day), np.empty_like(wanted)
    least_mw = np.empty(wanted.shape)
    for t, day in enumerate(case.day):
        may_stop = (hours >= units.min_up_h - _TOLERANCE_H) & (least <= units.shutdown_limit_mw + _TOLERANCE_MW)
        may_start = (released | (hours >= units.min_down_h - _TOLERANCE_H)) & (starts[:, day] > 0)
        now = followed[:, t] = np.where(
            np.where(on, may_stop, may_start) | (units.forced[:, t] != FREE), wanted[:, t], on
        )
        starts[:, day] -= now & ~on
        least = np.where(on, least - units.ramp_down_mw_per_h[:, t] * case.step_h, 0)
        least = least_mw[:, t] = np.clip(least, units.min_mw[:, t], units.max_mw[:, t]) * now
        on, hours, released = now, hours * (now == on) + case.step_h, (released | units.out[:, t]) & ~now
    return followed, least_mw


def _caps_for_later_stops(case: Case, ahead: DayAhead, on: Bools, least_mw: Floats) -> Floats:
    """[unit]: the most in the last period from which it can still make its next day-ahead stop, or inf."""
    units, series = case.thermal, ahead.series
    left_h = ahead.hours_within(ahead.end_h, np.inf)
    stopped = (series.whole(_TABLE, "on", units.ids) < 0.5) & (left_h > 1e-6)
    stop, unit = stopped.argmax(1), np.arange(len(units.ids))
    tripped = series.whole(_TABLE, "out", units.ids, 0.0)[unit, stop] > 0.5
    hours = (np.cumsum(left_h) - left_h)[stop]
    cap = units.shutdown_limit_mw + np.where(hours > 1e-6, units.ramp_down_mw_per_h.min(1), 0) * hours
    cap = np.maximum(cap, least_mw)
    return np.where(stopped.any(1) & on[:, -1] & ~tripped & (cap < units.max_mw[:, -1] - 1e-6), cap, np.inf)
