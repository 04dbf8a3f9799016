"""Thermal units: a tight three-binary formulation, built over whole [unit, T] arrays.

Its rows are among those that Knueven, Ostrowski and Watson compare in INFORMS Journal on Computing 32, 2020.
u is the commitment, v a start, w a stop (in the first period off), p the output and r the upward reserve.
"""

import numpy as np

from gridclear.case.arrays import Bools, Floats, Status
from gridclear.resources.terms import Model, Region
from gridclear.resources.thermal_units.fleet import DOWN, OFFLINE, UP, Fleet, subfleet
from gridclear.solvers.algebra import Algebra, Term, lag, sums_by_owner

RAMP_LOOKAHEAD = 6
"""Periods after a start or before a stop over which the ramp limits tighten the output limit."""


class ThermalModel(Model):
    """Only the units that can do anything within the region have variables. `units` gives their numbers."""

    def __init__(self, by_unit: Algebra, by_offer: Algebra, fleet: Fleet, region: Region) -> None:
        offline = np.bincount(fleet.offer_unit[fleet.offer_side == OFFLINE], minlength=len(fleet.min_up)) > 0
        self.units = units = np.flatnonzero((region.status != 0).any(1) | (fleet.initial_steps > 0) | offline)
        self.fleet, offers = subfleet(fleet, units)
        self.by_unit, self._by_offer = by_unit.over(units), by_offer.over(offers)
        self._variables, self._constrain = self.by_unit.variables, self.by_unit.constrain
        self._commitment(region.status[self.units])
        self._minimum_times()
        self._start_limits()
        self._startup_costs()
        self._production(region)
        self._reserves()
        self._output_limits()
        self._ramps()
        on, mw = (part.spread(units, len(by_unit.ids)) for part in (self.status, self.output))
        super().__init__(on, mw, self.award.spread(offers, len(by_offer.ids)))

    def _commitment(self, status: Status) -> None:
        """u[t] - u[t-1] = v[t] - w[t]."""
        fleet = self.fleet
        low, high, was_on = 1.0 * (status == 1), 1.0 * (status != 0), fleet.initial_steps > 0
        before_low, before_high = lag(low, 1, was_on), lag(high, 1, was_on)
        self._fixed, self._maybe_on = low == high, high > 0
        no_load = np.where(self._fixed, 0, fleet.curve_cost[:, :, 0])
        self._coldest = np.maximum(fleet.start_cost[:, -1], fleet.first_start_cost[:, -1])[:, None]
        starts = np.maximum(low - before_high, 0), np.minimum(high, 1 - before_low)
        stops = np.maximum(before_low - high, 0), np.minimum(before_high, 1 - low)
        self.status = self._variables("on", low, high, no_load, integer=True)
        self.start = self._variables("start", *starts, self._coldest, integer=True)
        self.stop = self._variables("stop", *stops, fleet.stop_cost[:, None], integer=True)
        self._stop_next = self.stop.lagged(-1)
        terms = [(1, self.status), (-1, self.status.lagged(1, was_on)), (-1, self.start), (1, self.stop)]
        self._constrain("switch", ~self._fixed | (before_low != before_high), terms, 0, 0)

    def _minimum_times(self) -> None:
        """Σ v over the last `min_up` periods ≤ u, and Σ w over the last `min_down` ≤ 1 - u, since any outage."""
        periods = self._fixed.shape[1]
        for name, switch, length, sign, side in (
            ("min_up", self.start, self.fleet.min_up, -1, 0),
            ("min_down", self.stop, self.fleet.min_down, 1, 1),
        ):
            units = np.flatnonzero(switch.upper.any(1))
            length, switch = np.minimum(length[units, None], self.fleet.since_outage[units]), switch[units]
            terms = [(k < length, switch.lagged(k)) for k in range(min(length.max(initial=0), periods))]
            everywhere = np.ones((len(units), periods), bool)
            self.by_unit.over(units).constrain(name, everywhere, [*terms, (sign, self.status[units])], upper=side)

    def _start_limits(self) -> None:
        """Σ v over each day ≤ `max_starts`, in the row of the day's last period."""
        fleet = self.fleet
        if len(units := np.flatnonzero(fleet.rationed)):
            start, day = self.start[units], fleet.day
            elapsed, last = np.arange(len(day)) - np.searchsorted(day, day), np.diff(day, append=-1) != 0
            terms = [(k <= elapsed, start.lagged(k)) for k in range(elapsed.max() + 1)]
            where = np.tile(last, (len(units), 1))
            self.by_unit.over(units).constrain("max_starts", where, terms, upper=fleet.max_starts[units][:, day])

    def _startup_costs(self) -> None:
        """A start pays the coldest cost, less one saving d: Σ d ≤ v, and d ≤ Σ w over the stops that earn it."""
        fleet = self.fleet
        units = np.flatnonzero(self.start.upper.any(1) & (fleet.start_cost[:, 0] < self._coldest[:, 0]))
        start, stop, coldest = self.start[units], self.stop[units], self._coldest[units]
        after_stop = coldest - fleet.start_cost[units]
        shortest = np.where(fleet.since_outage[units].all(1), fleet.min_down[units], 1)
        after_stop[np.arange(after_stop.shape[1]) < shortest[:, None]] = 0
        after_stop[:, -1] = 0
        after_initial = (coldest - fleet.first_start_cost[units]) * (fleet.initial_steps[units, None] < 0)
        savings: list[Term] = []
        own = self.by_unit.over(units)
        while (amount := np.maximum(after_stop.max(1), after_initial.max(1))[:, None]).any():
            lags, initial = (after_stop == amount) & (amount > 0), (after_initial == amount) & (amount > 0)
            stops = [(-1.0 * lags[:, [k]], stop.lagged(k)) for k in np.flatnonzero(lags.any(0)).tolist()]
            possible = (sum((-a * w.upper for a, w in stops), 1.0 * initial) > 0) & (start.upper > 0)
            saving = own.variables(f"hot_start{len(savings)}", 0, possible, -amount)
            own.constrain(f"hot_after_stop{len(savings)}", possible & ~initial, [(1, saving), *stops], upper=0)
            savings.append((1, saving))
            after_stop[lags], after_initial[initial] = 0, 0
        if savings:
            own.constrain("one_hot_start", start.upper > 0, [*savings, (-1, start)], upper=0)

    def _production(self, region: Region) -> None:
        """p = minimum × u + Σ segments, each at most its width × u less what a start or stop rules out."""
        fleet, program, fixed_on = self.fleet, self.by_unit.program, self._fixed & self._maybe_on
        low, high = fleet.min_mw * fixed_on, fleet.max_mw * self._maybe_on
        if region.low_mw is not None and region.high_mw is not None:
            low = np.where(fixed_on, np.maximum(low, region.low_mw[self.units]), low)
            high = np.where(fixed_on, np.minimum(high, region.high_mw[self.units]), high)
        begin, width = fleet.curve_mw[:, :, :-1], np.diff(fleet.curve_mw)
        slope = np.divide(np.diff(fleet.curve_cost), width, out=np.zeros_like(width), where=width > 0)
        least, most = np.clip(low[:, :, None] - begin, 0, width), np.clip(high[:, :, None] - begin, 0, width)
        open_ = most > least + 1e-9
        # Where only one segment is open, the output carries its cost and needs no segments.
        direct = self._fixed & (open_.sum(2) <= 1)
        own_slope = (slope * open_).sum(2) * direct
        program.offset += float((fleet.curve_cost[:, :, 0] * fixed_on).sum())
        program.offset += float((((slope * least).sum(2) - own_slope * low) * direct).sum())
        self.output = self._variables("output", low, high, own_slope)
        parts: list[Term] = [(1, self.output), (-fleet.min_mw, self.status)]
        switching = ~self._fixed | (self.start.column >= 0) | (self._stop_next.column >= 0)
        for k in range(width.shape[2]):
            segment = self._variables(f"segment{k}", least[:, :, k] * ~direct, most[:, :, k] * ~direct, slope[:, :, k])
            parts.append((-1, segment))
            end = fleet.curve_mw[:, :, k + 1]
            at_start, at_stop = (np.clip(end - mw, 0, width[:, :, k]) for mw in (fleet.startup_mw, fleet.shutdown_mw))
            at_stop = np.where(fleet.min_up[:, None] > 1, at_stop, np.maximum(at_stop - at_start, 0))
            terms = [(1, segment), (-width[:, :, k], self.status), (at_start, self.start), (at_stop, self._stop_next)]
            self._constrain(f"segment_width{k}", switching & (segment.column >= 0), terms, upper=0)
        self._constrain("segments", ~direct, parts, 0, 0)

    def _reserves(self) -> None:
        """Each award ≤ its cap × the status that it needs; downward awards ≤ p - minimum × u."""
        fleet, by_offer, unit = self.fleet, self._by_offer, self.fleet.offer_unit
        offline = (fleet.offer_side == OFFLINE)[:, None]
        cap, on, ramping = fleet.offer_mw, self.status[unit], fleet.offer_needs_next[:, None]
        headroom = (fleet.max_mw - self.output.lower)[unit]
        most = np.where((fleet.offer_side == UP)[:, None], np.minimum(cap, headroom), cap)
        self.award = by_offer.variables(
            "reserve", 0, most * np.where(offline, 1 - on.lower, on.upper), fleet.offer_cost
        )
        terms = [(1, self.award), (-cap, on), (cap * ramping, self._stop_next[unit])]
        by_offer.constrain(
            "reserve_cap", ~offline & ~fleet.simple[unit, None] & (self.award.column >= 0), terms, upper=0
        )
        self._up, self._down, idle = (
            sums_by_owner(unit, len(self.units), self.award, fleet.offer_side == side) for side in (UP, DOWN, OFFLINE)
        )
        if self._down:
            self._constrain(
                "footroom", self._maybe_on, [*self._down, (-1, self.output), (fleet.min_mw, self.status)], upper=0
            )
        if idle:
            most, steps = fleet.offline_mw, min(fleet.resting.max(), fleet.offline_mw.shape[1])
            length = np.minimum(fleet.resting[:, None], fleet.since_outage)
            resting = [(most * (k < length), self.stop.lagged(k)) for k in range(steps)]
            self._constrain("offline_reserve", most > 0, [*idle, (most, self.status), *resting], upper=most)

    def _output_limits(self) -> None:
        """p + r ≤ maximum × u, less what a recent start or a coming stop puts out of reach."""
        fleet, most = self.fleet, self.fleet.max_mw
        min_up, brief = fleet.min_up[:, None], fleet.min_up[:, None] == 1
        at_start, at_stop = most - fleet.startup_mw, most - fleet.shutdown_mw
        base: list[Term] = [(1, self.output), (-most, self.status)]
        rising: list[Term] = []
        falling: list[Term] = []
        # A run that an outage ends may be of any length, so its stop says nothing of the periods before.
        reach_down = np.where(lag(fleet.since_outage == 0, -1, False), np.inf, fleet.shutdown_mw)
        reach_up = fleet.startup_mw
        for k in range(1, RAMP_LOOKAHEAD):
            reach_up = lag(reach_up, 1, np.inf) + fleet.ramp_up_mw
            reach_down = lag(reach_down + fleet.ramp_down_mw, -1, np.inf)
            up = np.maximum(most - reach_up, 0) * (k < np.minimum(min_up - 1, fleet.since_outage))
            down = np.maximum(most - reach_down, 0) * (k < min_up)
            if up.any():
                rising.append((up, self.start.lagged(k)))
            if down.any():
                falling.append((down, self._stop_next.lagged(-k)))
        # A unit that can start and stop in one period needs a row for each of the two limits.
        first = [(at_start, self.start), (np.where(brief, np.maximum(at_stop - at_start, 0), at_stop), self._stop_next)]
        second = [(np.maximum(at_start - at_stop, 0), self.start), (at_stop, self._stop_next)]
        self._constrain("max_output", self._maybe_on, base + self._up + first + rising, upper=0)
        both = brief & (at_start > 0) & (at_stop > 0) & (self._stop_next.upper > 0)
        self._constrain("max_brief_output", both, base + self._up + second, upper=0)
        if falling:
            near_stop = sum(a * (w.column >= 0) for a, w in falling) > 0
            self._constrain(
                "ramp_to_stop", near_stop & self._maybe_on, [*base, (at_stop, self._stop_next), *falling], upper=0
            )

    def _ramps(self) -> None:
        """p[t] + r[t] - p[t-1] ≤ ramp-up × (u - v) + start-up limit × v - minimum × w, and its mirror image."""
        fleet, initial = self.fleet, self.fleet.initial_mw
        before = self.output.lagged(1, initial)
        least, most = lag(fleet.min_mw, 1, initial), lag(fleet.max_mw, 1, initial)
        up, down = fleet.ramp_up_mw, fleet.ramp_down_mw
        running = self._maybe_on & lag(self._maybe_on, 1, fleet.initial_steps > 0)
        rise = [
            (1, self.output),
            (-1, before),
            (-up, self.status),
            (up - fleet.startup_mw, self.start),
            (least, self.stop),
        ]
        self._constrain("ramp_up", running & (up < fleet.max_mw - least), rise + self._up, upper=0)
        last = lag(fleet.shutdown_mw, 1, initial)
        fall = [
            (1, before),
            (-1, self.output),
            (-down, self.status),
            (down + fleet.min_mw, self.start),
            (-last, self.stop),
        ]
        self._constrain("ramp_down", running & (down < most - fleet.min_mw), fall + self._down, upper=0)

    def suggest(self, x: Floats, on: Bools) -> None:
        on = on[self.units]
        before = lag(on, 1, self.fleet.initial_steps > 0)
        for binaries, values in ((self.status, on), (self.start, on & ~before), (self.stop, before & ~on)):
            binaries.assign(x, values)
