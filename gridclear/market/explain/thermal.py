"""Why a thermal unit was on or off in a period, and what held its output."""

from typing import Any

import numpy as np

from gridclear.case.arrays import Case, ReserveKind
from gridclear.market.explain.constraints import OwnCharges
from gridclear.market.explain.reading import (
    NEAR_MW,
    NEAR_PRICE,
    Document,
    Reason,
    dollars,
    megawatts,
    per_mwh,
    series,
    told,
)
from gridclear.resources.thermal_units.costs import HOURS_TOLERANCE, hours_in_state, previous_status, startup_cost
from gridclear.resources.thermal_units.history import back_from_outage, starts_left


class ThermalStory:
    """One unit's offer and schedule, each series by period. Its `price` is the LMP less what constraints charge it."""

    def __init__(self, case: Case, result: Document, row: int, charges: OwnCharges) -> None:
        units = self.units = case.thermal
        self.case, self.row, self.charges = case, row, charges
        entry, initial = result["thermal_units"][units.ids[row]], units.initial_status_h[[row]]
        self.lost = float(result["settlement"]["thermal_units"][units.ids[row]]["lost_opportunity_cost"])
        self.lmp = series(case, result["buses"][case.buses.ids[units.bus[row]]]["lmp"])
        self.on, self.output = series(case, entry["on"]) == 1, series(case, entry["output_mw"])
        self.up, self.down, self.offline = np.zeros((3, case.periods))
        for name, award in entry.get("reserve_mw", {}).items():
            product = case.reserves.ids.index(name)
            upward = self.offline if case.reserves.kind[product] == ReserveKind.NON_SPINNING else self.up
            held = self.down if case.reserves.downward[product] else upward
            held += series(case, award)
        self.was_on = previous_status(initial, self.on[None])[0]
        self.previous = np.append(units.initial_output_mw[row], self.output[:-1])
        hours = hours_in_state(initial, self.on[None], case.step_h)
        self.start_cost = startup_cost(units.startup_delay_h[[row]], units.startup_cost[[row]], hours)[0]
        self.hours = hours[0]
        self.mw, self.cost = units.curve_mw[row], units.curve_cost_per_h[row]
        self.price, self.cap = self.lmp - charges.total, case.outage_cap_mw("thermal_units")[row]
        self.best_margin = (self.price[:, None] * self.mw - self.cost).max(axis=1) * case.step_h
        self.released = back_from_outage(case, [row], self.on[None])[0]
        self.no_start_left = starts_left(case, [row], self.on[None])[0] <= 0

    def period(self, t: int) -> dict[str, Any]:
        below, above = self._slopes(t) if self.on[t] else (None, None)
        if self.on[t]:
            state = f"On at {megawatts(self.output[t])}"
            reasons = self._why_on(t) + self._why_this_output(t, below, above)
        else:
            state, reasons = "Off", self._why_off(t)
        if self.on[t] or self.units.forced[self.row, t] != 0:
            reasons = self.charges.reasons(t, self.lmp[t], self._moved(t, below, above)) + reasons
        return {
            "period": t,
            "on": int(self.on[t]),
            "output_mw": float(self.output[t]),
            "lmp": float(self.lmp[t]),
            "last_mw_offer": below,
            "next_mw_offer": above,
            "lowest_average_cost": self._lowest_average_cost(t),
            **self.charges.fields(t),
            **told(f"{state}, at a price of {per_mwh(self.lmp[t])}.", reasons),
        }

    def _moved(self, t: int, below: float | None, above: float | None) -> bool:
        """Whether the LMP alone would have it do otherwise, against the way in which its constraints push."""
        lmp, gain = self.lmp[t], (self.lmp[t] * self.mw[t] - self.cost[t]).max()
        if self.charges.total[t] > 0:
            return bool(above is not None and lmp > above + NEAR_PRICE if self.on[t] else gain > NEAR_PRICE)
        may_stop = self.on[t] and self.units.forced[self.row, t] != 1
        return bool((below is not None and lmp < below - NEAR_PRICE) or (may_stop and gain < -NEAR_PRICE))

    def _slopes(self, t: int) -> tuple[float | None, float | None]:
        """The offer for the last MW produced and for the next one; None at either end of the curve."""
        mw, wide = self.mw[t], np.diff(self.mw[t]) > 0
        slopes = np.diff(self.cost[t])[wide] / np.diff(mw)[wide]
        used, spare = slopes[mw[:-1][wide] < self.output[t] - NEAR_MW], slopes[mw[1:][wide] > self.output[t] + NEAR_MW]
        return float(used[-1]) if len(used) else None, float(spare[0]) if len(spare) else None

    def _lowest_average_cost(self, t: int) -> float | None:
        producing = self.mw[t] > 0
        return float((self.cost[t, producing] / self.mw[t, producing]).min()) if producing.any() else None

    def _why_on(self, t: int) -> list[Reason]:
        least_h, stop_limit = self.units.min_up_h[self.row], self.units.shutdown_limit_mw[self.row]
        if self.units.forced[self.row, t] == 1:
            return [("must_run", "It must run.")]
        if self.was_on[t] and self.hours[t] < least_h - HOURS_TOLERANCE:
            return [("min_up_time", f"It cannot stop: it has run {self.hours[t]:g} h of its minimum {least_h:g} h.")]
        if self.was_on[t] and self.previous[t] > stop_limit + NEAR_MW:
            text = f"It cannot stop from {megawatts(self.previous[t])}: its shut-down limit is {megawatts(stop_limit)}."
            return [("cannot_stop", text)]
        running_cost = np.interp(self.output[t], self.mw[t], self.cost[t])
        margin = (self.price[t] * self.output[t] - running_cost) * self.case.step_h
        if margin >= -0.005:
            return [("in_merit", f"The price covers its running cost, with {dollars(margin)} to spare.")]
        loss = f"It loses {dollars(-margin)} on energy in this period"
        if self._bridges(t):
            return [("max_starts", f"{loss}, but after a stop it would have no start left that day.")]
        if name := self.charges.barred(t, -self.output * (np.arange(self.case.periods) == t)):
            return [("constraint", f"{loss}, but constraint {name} is not met without its output.")]
        if self.lost == 0:
            return [("pays_over_horizon", f"{loss}, but no other schedule earns it more over the horizon.")]
        return [("committed_for_system", f"{loss}: the cheapest secure schedule found has it on all the same.")]

    def _bridges(self, t: int) -> bool:
        """Whether it stays on from before, for a later period that pays, on a day with no start left."""
        later = np.arange(t + 1, self.case.periods)
        later = later[np.logical_and.accumulate(self.on[later]) & (self.best_margin[later] > 0)]
        return bool(self.was_on[t] and len(later) and self.no_start_left[[t, later[0]]].all())

    def _why_this_output(self, t: int, below: float | None, above: float | None) -> list[Reason]:
        lmp = self.price[t]
        if below is not None and lmp < below - NEAR_PRICE:
            return self._held(f"Its last MW is offered higher, at {per_mwh(below)}", self._floors(t))
        if above is not None and lmp > above + NEAR_PRICE:
            return self._held(f"Its next MW is offered lower, at {per_mwh(above)}", self._ceilings(t))
        if any(offer is not None and abs(lmp - offer) <= NEAR_PRICE for offer in (below, above)):
            return [("marginal", "Its offer at this output equals the price.")]
        if above is None and self.cap[t] <= self.output[t] + NEAR_MW:
            return [("derate", f"It is derated to {megawatts(self.cap[t])}.")]
        if above is None:
            return [("max_output", "It is at its maximum output.")]
        if below is None:
            return [("min_output", f"It is at its minimum output, as its next MW is offered at {per_mwh(above)}.")]
        return [("between_offers", f"The price lies between its offers of {per_mwh(below)} and {per_mwh(above)}.")]

    @staticmethod
    def _held(wish: str, limits: list[tuple[str, str, float]]) -> list[Reason]:
        """`limits` lists each limit's code, its name, and the room that it leaves."""
        tight = [(code, name) for code, name, room in limits if room <= NEAR_MW]
        if not tight:
            return [("price_not_from_dispatch", f"{wish}: this price is an extended or a capped one.")]
        return [
            (code, f"It is also held by {name}." if index else f"{wish}, but it is held by {name}.")
            for index, (code, name) in enumerate(tight)
        ]

    def _ramps(self, t: int) -> tuple[float, float]:
        """Into period t."""
        units, step_h = self.units, self.case.step_h
        return units.ramp_up_mw_per_h[self.row, t] * step_h, units.ramp_down_mw_per_h[self.row, t] * step_h

    def _ceilings(self, t: int) -> list[tuple[str, str, float]]:
        top = self.output[t] + self.up[t]
        limits = [("reserve", f"{megawatts(self.up[t])} of upward reserve", self.mw[t, -1] - top)]
        if self.was_on[t]:
            rise = self._ramps(t)[0]
            limits.append(("ramp_up", f"its ramp-up limit of {megawatts(rise)}", self.previous[t] + rise - top))
        else:
            start = self.units.startup_limit_mw[self.row, t]
            limits.append(("startup_limit", f"its start-up limit of {megawatts(start)}", start - top))
        if t + 1 < self.case.periods and self.on[t + 1]:
            fall = self._ramps(t + 1)[1]
            room = self.output[t + 1] - self.down[t + 1] + fall - self.output[t]
            limits.append(("ramp_down_next", f"its ramp-down limit of {megawatts(fall)} into the next period", room))
        elif t + 1 < self.case.periods and not self.units.out[self.row, t + 1]:
            stop = self.units.shutdown_limit_mw[self.row]
            limits.append(("shutdown_limit", f"its shut-down limit of {megawatts(stop)}", stop - top))
        return limits

    def _floors(self, t: int) -> list[tuple[str, str, float]]:
        bottom = self.output[t] - self.down[t]
        limits = [("reserve_down", f"{megawatts(self.down[t])} of downward reserve", bottom - self.mw[t, 0])]
        if self.was_on[t]:
            fall = self._ramps(t)[1]
            limits.append(("ramp_down", f"its ramp-down limit of {megawatts(fall)}", bottom - self.previous[t] + fall))
        if t + 1 < self.case.periods and self.on[t + 1]:
            rise = self._ramps(t + 1)[0]
            room = self.output[t] + rise - self.output[t + 1] - self.up[t + 1]
            limits.append(("ramp_up_next", f"its ramp-up limit of {megawatts(rise)} into the next period", room))
        return limits

    def _why_off(self, t: int) -> list[Reason]:
        reasons = [self._what_kept_it_off(t)]
        if self.offline[t] > 0:
            reasons.append(("offline_reserve", f"It holds {megawatts(self.offline[t])} of non-spinning reserve."))
        return reasons

    def _what_kept_it_off(self, t: int) -> Reason:
        least_h = self.units.min_down_h[self.row]
        if self.units.out[self.row, t]:
            deep = f"It is derated to {megawatts(self.cap[t])}, below its minimum output."
            return "outage", deep if self.cap[t] > 0 else "It is out of service."
        if self.units.standby[self.row, t]:
            return "standby", "It is held off, on standby."
        if self.units.forced[self.row, t] == 0:
            return "must_off", "It must be off."
        if not self.was_on[t] and not self.released[t] and self.hours[t] < least_h - HOURS_TOLERANCE:
            return (
                "min_down_time",
                f"It cannot start: it has been off {self.hours[t]:g} h of its minimum {least_h:g} h.",
            )
        if self.best_margin[t] <= 0:
            average = self._lowest_average_cost(t)
            offer = "" if average is None else f" Its lowest average cost is {per_mwh(average)}."
            return "out_of_merit", f"No output would earn more than it costs.{offer}"
        first, last = self._profitable_stretch(t)
        margin = self.best_margin[first : last + 1].sum()
        span = f"period {t}" if first == last else f"periods {first} to {last}"
        could = f"Running in {span} would earn at most {dollars(margin)} on energy"
        needs_own_start = not self.was_on[first] and not self.on[last + 1 : last + 2].any()
        if needs_own_start and margin <= self.start_cost[first]:
            return "startup_cost", f"{could}, and a start costs {dollars(self.start_cost[first])}."
        if needs_own_start and self.no_start_left[first : t + 1].all():
            most = self.units.max_starts[self.row]
            return "max_starts", f"{could}, but it has no start left of the {most:g} that it may make in a day."
        hours = (np.arange(self.case.periods) - t) * self.case.step_h + HOURS_TOLERANCE
        least_h = max(self.units.min_up_h[self.row] * needs_own_start, self.case.step_h)
        if name := self.charges.barred(t, self.mw[:, 0] * ((hours > 0) & (hours < least_h) & ~self.on)):
            return "constraint", f"{could}, but constraint {name} has no room for its minimum output."
        if self.lost == 0:
            return "no_better_schedule", (
                f"{could}, but with its minimum times, ramps, starts and reserve, no other schedule earns it more."
            )
        return "not_needed", (
            f"{could}, but the prices would not stay as they are with it on, or the saving is within the gap: "
            "the cheapest secure schedule found leaves it off."
        )

    def _profitable_stretch(self, t: int) -> tuple[int, int]:
        breaks = np.flatnonzero(self.on | (self.best_margin <= 0) | (self.units.forced[self.row] == 0))
        return int(breaks[breaks < t].max(initial=-1)) + 1, int(breaks[breaks > t].min(initial=self.case.periods)) - 1
