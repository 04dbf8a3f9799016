"""Thermal units."""

from functools import cached_property

import numpy as np

from gridclear.audit.awards import Awards, Range
from gridclear.audit.findings import TOLERANCE_MW, TableFindings
from gridclear.audit.kind import Kind, Prices, Trade
from gridclear.audit.table import Table
from gridclear.case.arrays import Bools, Case, Floats, Ints, ReserveKind, ReserveOffers, ThermalUnits

RESTING = "holds non-spinning reserve inside its minimum down time"
_ROUNDING_H = 1e-9
_UP, _DOWN = (ReserveKind.SPINNING, ReserveKind.RAMP_UP), (ReserveKind.SPINNING_DOWN, ReserveKind.RAMP_DOWN)
_RAMPING = ReserveKind.RAMP_UP, ReserveKind.RAMP_DOWN


class Rule(Kind):
    @staticmethod
    def elements(case: Case, table: str) -> tuple[str, ...]:
        return case.thermal.ids

    def __init__(self, case: Case, table: Table) -> None:
        super().__init__(case, table)
        self.units, self.on = case.thermal, _read_status(case, table)
        self.output, self.reserve = table.series("output_mw"), Awards(case, case.thermal_offers, table)
        self.was_on = np.column_stack([self.units.initial_status_h > 0, self.on[:, :-1]])
        self.starts, self.stops = self.on & ~self.was_on, self.was_on & ~self.on
        self.stops_next = _next(self.stops)
        self.spell_h = _spells_h(case, self.on, self.was_on)
        self.out, self.excused = self.units.out, _after_outage(self.units, self.on)
        self.unavailable = (self.units.forced == 0) & ~self.units.standby | self.out
        early = np.where(self.was_on, _ROUNDING_H, self.spell_h) < self.units.min_down_h[:, None]
        self.resting = ~self.on & early & ~self.excused

    def _held(self, *kinds: ReserveKind) -> Floats:
        return self.reserve.held(self.reserve.of(*kinds))

    @cached_property
    def _excess(self) -> dict[str, Floats]:
        """[unit, T]: by how many MW each limit is passed, or -inf where it does not apply."""
        units, on, running = self.units, self.on, self.on & self.was_on
        top, bottom = self.output + self._held(*_UP), self.output - self._held(*_DOWN)
        previous, previous_top = (np.column_stack([units.initial_output_mw, mw[:, :-1]]) for mw in (self.output, top))
        rise, fall = (rate * self.case.step_h for rate in (units.ramp_up_mw_per_h, units.ramp_down_mw_per_h))
        limits = {
            "minimum": (units.min_mw - bottom, on),
            "maximum": (top - units.max_mw, on),
            "rise": (top - previous - rise, running),
            "fall": (previous - bottom - fall, running),
            "start": (top - units.startup_limit_mw, self.starts),
            "stop": (previous_top - units.shutdown_limit_mw[:, None], self.stops & ~self.out),
        }
        return {name: np.where(applies, excess, -np.inf) for name, (excess, applies) in limits.items()}

    def check(self, about: TableFindings) -> None:
        units, on = self.units, self.on
        about.forbid("on", "is off, but must run", ~on & (units.forced == 1))
        about.forbid("on", "is on, but must be off", on & (units.forced == 0) & ~self.out)
        about.forbid("on", "is on during its outage", on & self.out)
        for cause, switches, least_h in (
            ("stops inside its minimum up time", self.stops & ~self.out, units.min_up_h[:, None]),
            ("starts inside its minimum down time", self.starts & ~self.excused, units.min_down_h[:, None]),
        ):
            about.forbid("on", cause, switches & (self.spell_h < least_h), least_h - self.spell_h, "h")
        about.forbid("on", "starts more often than `max_starts` in its day", self._starts_beyond_limit())
        about.limit("output_mw", "has output while off", np.abs(self.output), ~on)
        for name, cause in {
            "minimum": "is below the minimum output, less any downward reserve",
            "maximum": "is above the maximum output, with any reserve",
            "rise": "breaks the ramp-up limit",
            "fall": "breaks the ramp-down limit",
            "start": "breaks the start-up limit",
            "stop": "stops from above the shut-down limit",
        }.items():
            about.limit("output_mw", cause, self._excess[name])
        offline = self._held(ReserveKind.NON_SPINNING)
        about.limit("reserve_mw", "holds online reserve while off", self._held(*_UP, *_DOWN), ~on)
        about.limit("reserve_mw", "holds flexible ramping just before a stop", self._held(*_RAMPING), self.stops_next)
        about.limit("reserve_mw", "holds non-spinning reserve while on", offline, on)
        about.limit("reserve_mw", "holds non-spinning reserve while it must be off", offline, self.unavailable)
        about.limit("reserve_mw", RESTING, offline, self.resting)
        about.limit("reserve_mw", "is above the offline reserve limit", offline - units.offline_reserve_mw)
        self.reserve.check(about)

    def _starts_beyond_limit(self) -> Bools:
        day, made = self.case.day, np.cumsum(self.starts, axis=1)
        on_earlier_days: Ints = (made - self.starts)[:, np.searchsorted(day, day)]
        today = made - on_earlier_days + self.units.initial_starts[:, None] * (day == 0)
        return self.starts & (today > self.units.max_starts[:, None])

    def cost(self) -> Floats:
        units, price = self.units, self.units.startup_cost[:, :1]
        for category in range(1, units.startup_cost.shape[1]):
            reached = self.spell_h >= units.startup_delay_h[:, [category]]
            price = np.where(reached, units.startup_cost[:, [category]], price)
        switching = (self.starts * price).sum(axis=1) + self.stops.sum(axis=1) * units.shutdown_cost
        running = (_running_cost_per_h(units, self.output) * self.on).sum(axis=1)
        return (running + self.reserve.cost_per_h()) * self.case.step_h + switching

    def trades(self) -> list[Trade]:
        return [Trade("thermal_revenue", self.units.bus, self.output)]

    def spillable(self) -> tuple[Ints, Floats]:
        return self.units.bus, self.output

    def awards(self) -> tuple[ReserveOffers, Floats]:
        return self.reserve.offers, self.reserve.mw

    def would_move(self, prices: Prices) -> Bools:
        """The conditions for an optimum of the unit's own linear program, which are also sufficient.

        Room above the output and room below it each have a worth, which the reserve awards bound and which is 0
        unless a limit is full. The first less the second must be what one more MW of output would gain, now and by
        easing the next period's ramps. What a ramp's share can be is carried back from the end of the horizon.
        """
        units, reserve, unit = self.units, self.reserve, self.reserve.offers.unit
        full = {name: excess >= -TOLERANCE_MW for name, excess in self._excess.items()}
        capped, floored = full["maximum"] | full["start"] | _next(full["stop"]), full["minimum"]
        worth, online = reserve.worth(prices), self.on[unit] & ~(reserve.of(*_RAMPING) & self.stops_next[unit])
        above = reserve.shared(worth, online & reserve.of(*_UP), capped | full["rise"])
        below = reserve.shared(worth, online & reserve.of(*_DOWN), floored | full["fall"])
        ready = reserve.of(ReserveKind.NON_SPINNING) & (~self.on & ~self.resting & ~self.unavailable)[unit]
        idle = reserve.shared(
            worth, ready, self._held(ReserveKind.NON_SPINNING) >= units.offline_reserve_mw - TOLERANCE_MW
        )
        moves = (above[0] > above[1]) | (below[0] > below[1]) | (idle[0] > idle[1]) | prices.seams
        price, (last, following) = prices.spillable[units.bus] - prices.charges.get(self.table, 0), self._slopes
        gain = price - following - prices.tolerance, price - last + prices.tolerance
        low = high = np.zeros(len(self.ids))
        for t in reversed(range(self.case.periods)):
            (up_low, up_high), (down_low, down_high) = ((least[:, t], most[:, t]) for least, most in (above, below))
            low = np.maximum(low + gain[0][:, t], up_low - down_high)
            high = np.minimum(high + gain[1][:, t], up_high - down_low)
            moves[:, t] |= self.on[:, t] & (low > high)
            up = np.maximum(up_low, down_low + low), np.minimum(up_high, down_high + high)
            down = np.maximum(down_low, up_low - high), np.minimum(down_high, up_high - low)
            # A ramp bears all of a room's worth if it alone is full, and any part of it if a bound is full too.
            rises, falls = full["rise"][:, t], full["fall"][:, t]
            low = _share(rises & ~capped[:, t], falls, up[0], down[1], low)
            high = _share(rises, falls & ~floored[:, t], up[1], down[0], high)
            low, high = np.where(moves[:, t], -np.inf, low), np.where(moves[:, t], np.inf, high)
        return moves & ~prices.seams

    @cached_property
    def _slopes(self) -> Range:
        """[unit, T]: the cost of the last MW and of the next, infinite at the ends of the curve."""
        mw, cost = self.units.curve_mw, self.units.curve_cost_per_h
        last, following = np.full(self.on.shape, -np.inf), np.full(self.on.shape, np.inf)
        for left in range(mw.shape[2] - 1):
            begin, end = mw[:, :, left], mw[:, :, left + 1]
            slope, wide = (cost[:, :, left + 1] - cost[:, :, left]) / (end - begin), end - begin > 1e-6
            last = np.where(wide & (begin < self.output - TOLERANCE_MW), np.maximum(last, slope), last)
            following = np.where(wide & (end > self.output + TOLERANCE_MW), np.minimum(following, slope), following)
        return np.minimum(last, following), np.maximum(last, following)


def _share(with_up: Bools, with_down: Bools, up: Floats, down: Floats, both: Floats) -> Floats:
    """An extreme of `with_up` × up − `with_down` × down, from those of up, of down and of their difference."""
    return np.where(with_up, np.where(with_down, both, up), np.where(with_down, -down, 0))


def _next(marks: Bools) -> Bools:
    return np.column_stack([marks[:, 1:], np.zeros(len(marks), bool)])


def _read_status(case: Case, units: Table) -> Bools:
    on, about = units.series("on"), units.about
    about.forbid("on", "is neither 0 nor 1", (on != 0) & (on != 1))
    faults = units.faults
    wrong = np.abs(units.numbers("initial_status_h") - case.thermal.initial_status_h) > 1e-6
    for row in np.flatnonzero(wrong & (units.faults == faults)).tolist():
        if units.entries[row] is not None:
            units.fault(units.ids[row], "initial_status_h", "is not the case's")
    _check_history(case.thermal, units)
    return on == 1


def _check_history(units: ThermalUnits, table: Table) -> None:
    """The next day's state is read from these."""
    table.about.forbid("out", "is not the case's", table.series("out", optional=True) != units.out)
    for field, values in (("after_outage", units.after_outage), ("initial_starts", units.initial_starts)):
        for name, entry, value in zip(table.ids, table.entries, values.tolist(), strict=True):
            if entry is not None and entry.get(field, 0) != value:
                table.fault(name, field, "is not the case's")


def _spells_h(case: Case, on: Bools, was_on: Bools) -> Floats:
    """[unit, T]: when each period begins, how long the unit has had the status of the period before."""
    spell_h = np.empty(on.shape)
    began_h = -np.abs(case.thermal.initial_status_h)
    for period in range(case.periods):
        spell_h[:, period] = period * case.step_h - began_h + _ROUNDING_H
        began_h = np.where(on[:, period] == was_on[:, period], began_h, period * case.step_h)
    return spell_h


def _after_outage(units: ThermalUnits, on: Bools) -> Bools:
    """[unit, T]: whether, when each period begins, the unit has had an outage since it last ran."""
    excused, since = np.empty(on.shape, bool), units.after_outage
    for period in range(on.shape[1]):
        excused[:, period] = since
        since = (since | units.out[:, period]) & ~on[:, period]
    return excused


def _running_cost_per_h(units: ThermalUnits, output_mw: Floats) -> Floats:
    """[unit, T]: the curve read at the output, on the last segment that begins below it."""
    mw, cost = units.curve_mw, units.curve_cost_per_h
    output_mw = np.minimum(output_mw, units.max_mw)
    value = cost[:, :, 0]
    for left in range(mw.shape[2] - 1):
        width = mw[:, :, left + 1] - mw[:, :, left]
        slope = (cost[:, :, left + 1] - cost[:, :, left]) / width
        beyond = output_mw - mw[:, :, left]
        value = np.where((width > 0) & (beyond > 0), cost[:, :, left] + slope * beyond, value)
    return value
