"""The thermal units in steps rather than hours, as the model and the unit responses need them."""

from typing import NamedTuple

import numpy as np

from gridclear.case.arrays import FREE, Bools, Case, Floats, Ints, ReserveKind, Status

UP, DOWN, OFFLINE = 0, 1, 2
"""Where a reserve offer finds its room: above the output, below it, or while the unit is off."""

NEVER = 10**9
"""More steps than any horizon has."""


class Fleet(NamedTuple):
    """Costs are per step, ramps per step and times in steps. Every limit is finite."""

    curve_mw: Floats  # [unit, T, point]
    curve_cost: Floats  # [unit, T, point]
    ramp_up_mw: Floats  # [unit, T]
    ramp_down_mw: Floats  # [unit, T]
    startup_mw: Floats  # [unit, T]
    shutdown_mw: Floats  # [unit, T]; the maximum just before an outage
    min_up: Ints
    min_down: Ints
    resting: Ints  # steps after a stop that begin within the minimum down time, and so hold no offline reserve
    since_outage: Ints  # [unit, T], 0 in one; minimum times bind only for the starts and stops that are more recent
    day: Ints  # [T]
    max_starts: Ints  # [unit, day]
    rationed: Bools  # `max_starts` could bind
    initial_steps: Floats  # on if positive, off if negative
    initial_mw: Floats
    start_cost: Floats  # [unit, T + 1], by steps spent off within the horizon
    first_start_cost: Floats  # [unit, T], for a unit that has been off since before the horizon
    cold_after: Ints  # steps off from which nothing more changes
    stop_cost: Floats
    forced: Status  # [unit, T], with what the initial state dictates
    first_offer: Ints  # [unit + 1]
    offer_side: Ints
    offer_needs_next: Bools  # a ramping product
    offer_cost: Floats  # [offer, T]
    offer_mw: Floats  # [offer, T]
    offline_mw: Floats  # [unit, T]
    simple: Bools  # its online reserve is upward, uncapped and no ramping product

    @property
    def min_mw(self) -> Floats:
        return self.curve_mw[:, :, 0]

    @property
    def max_mw(self) -> Floats:
        return self.curve_mw[:, :, -1]

    @property
    def offer_unit(self) -> Ints:
        return np.repeat(np.arange(len(self.min_up)), np.diff(self.first_offer))


def _steps(hours: Floats, case: Case) -> Ints:
    return np.ceil(np.clip((hours - 1e-9) / case.step_h, 0, 1e6)).astype(np.int64)


def _start_cost(case: Case, hours_off: Floats) -> Floats:
    units = case.thermal
    category = (units.startup_delay_h[:, None, :] < hours_off[:, :, None] + 1e-9).sum(2) - 1
    return np.take_along_axis(units.startup_cost, np.maximum(category, 0), 1)


def _forced(case: Case) -> Status:
    units, t = case.thermal, np.arange(case.periods)
    was_on = units.initial_status_h > 0
    held = _steps(np.where(was_on, units.min_up_h, units.min_down_h) - abs(units.initial_status_h), case)
    held = np.maximum(held, was_on & (units.initial_output_mw > units.shutdown_limit_mw + 1e-6))
    bound = (t < held[:, None]) & ~_released(case) & (units.forced == FREE)
    return np.where(bound, was_on[:, None], units.forced).astype(np.int8)


def _released(case: Case) -> Bools:
    """[unit, T]: whether an outage has ended what the initial state dictates."""
    return np.logical_or.accumulate(case.thermal.out, axis=1) | case.thermal.after_outage[:, None]


def fleet_of(case: Case) -> Fleet:
    units, offers, step = case.thermal, case.thermal_offers, case.step_h
    count, steps = len(units.ids), np.arange(case.periods + 1)[None, :]
    initial_mw = np.where(units.initial_status_h > 0, units.initial_output_mw, 0.0)
    no_limit = np.maximum(units.max_mw.max(1), initial_mw) - np.minimum(initial_mw, 0)
    min_down = np.maximum(_steps(units.min_down_h, case), 1)
    last_delay = np.where(np.isfinite(units.startup_delay_h), units.startup_delay_h, 0).max(1, initial=0)
    varies = np.ptp(units.startup_cost, axis=1) > 0 if count else np.zeros(0, bool)
    kind = case.reserves.kind[offers.product]
    side = np.where(
        kind == ReserveKind.NON_SPINNING, OFFLINE, np.where(case.reserves.downward[offers.product], DOWN, UP)
    )
    needs_next = np.isin(kind, (ReserveKind.RAMP_UP, ReserveKind.RAMP_DOWN))
    still_resting = steps[:, :-1] < _steps(units.min_down_h + units.initial_status_h, case)[:, None]
    still_resting &= (units.initial_status_h[:, None] < 0) & ~_released(case)
    offline_mw = np.where(((units.forced == 0) & ~units.standby) | still_resting, 0.0, units.offline_reserve_mw)
    room = np.where(side[:, None] == OFFLINE, offline_mw[offers.unit], (units.max_mw - units.min_mw)[offers.unit])
    offer_mw = np.minimum(offers.max_mw, room)
    capped = ((offer_mw > 0) & (offer_mw < room)).any(1)
    awkward = (side != OFFLINE) & (capped | needs_next | (side == DOWN))
    before_outage = np.column_stack([units.out[:, 1:], np.zeros(count, bool)])
    last_outage = np.maximum.accumulate(np.where(units.out, steps[:, :-1], -NEVER), axis=1)
    allowed, possible = units.starts_allowed(case.day), (np.bincount(case.day) + 1) // 2
    fields = Fleet(
        curve_mw=units.curve_mw,
        curve_cost=units.curve_cost_per_h * step,
        ramp_up_mw=np.minimum(units.ramp_up_mw_per_h * step, no_limit[:, None]),
        ramp_down_mw=np.minimum(units.ramp_down_mw_per_h * step, no_limit[:, None]),
        startup_mw=np.minimum(units.startup_limit_mw, units.max_mw),
        shutdown_mw=np.minimum(np.where(before_outage, np.inf, units.shutdown_limit_mw[:, None]), units.max_mw),
        min_up=np.maximum(_steps(units.min_up_h, case), 1),
        min_down=min_down,
        resting=_steps(units.min_down_h, case),
        since_outage=steps[:, :-1] - last_outage,
        day=case.day,
        max_starts=np.minimum(allowed, possible).astype(np.int64),
        rationed=np.asarray((allowed < possible).any(1)),
        initial_steps=units.initial_status_h / step,
        initial_mw=initial_mw,
        start_cost=_start_cost(case, np.repeat(steps * step, count, 0)),
        first_start_cost=_start_cost(case, abs(units.initial_status_h)[:, None] + steps[:, :-1] * step),
        cold_after=np.maximum(min_down, _steps(last_delay, case) * varies),
        stop_cost=units.shutdown_cost,
        forced=_forced(case),
        first_offer=np.searchsorted(offers.unit, np.arange(count + 1)),
        offer_side=side,
        offer_needs_next=needs_next,
        offer_cost=offers.price * step,
        offer_mw=offer_mw,
        offline_mw=offline_mw,
        simple=np.bincount(offers.unit[awkward], minlength=count) == 0,
    )
    # Writable C-ordered copies, so that every case has the one type that the kernels were compiled for.
    return Fleet._make(np.array(field, order="C") for field in fields)


def subfleet(fleet: Fleet, units: Ints) -> tuple[Fleet, Ints]:
    """Some of the units, in rising order, and the numbers of their reserve offers."""
    offers = np.flatnonzero(np.isin(fleet.offer_unit, units))
    rows = {name: offers if name.startswith("offer_") else units for name in fleet._fields if name != "day"}
    fields = {name: getattr(fleet, name)[chosen] for name, chosen in rows.items()}
    fields["first_offer"] = np.r_[0, np.cumsum(np.diff(fleet.first_offer)[units])]
    return fleet._replace(**fields), offers
