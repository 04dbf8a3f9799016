"""Rounds the units that have an energy limit of their own. Rounding those up wastes the energy, or breaks the limit."""

from typing import NamedTuple

import numpy as np

from gridclear.case.arrays import FREE, Bools, Floats, Ints, Status
from gridclear.clock import Clock
from gridclear.dual.lagrangian import Evaluation
from gridclear.model.context import Context
from gridclear.resources.terms import fractional
from gridclear.resources.thermal_units.dynamic_program import respond
from gridclear.resources.thermal_units.fleet import Fleet, subfleet

DETERRENT = 1e6
"""A charge at which a unit makes as little as it can."""
SHIFTS = -0.2, 0.0, 0.05, 0.3
"""Changes to a limit's multiplier, as shares of a typical price, among which a commitment's own is sought."""


class Budgets(NamedTuple):
    """Some units, each with one row that bounds its MW over the periods `inside`."""

    fleet: Fleet
    price: Floats  # [unit, T], less the row's multiplier
    reserve_price: Floats
    inside: Bools
    most: Floats
    multiplier: Floats

    def least_mw(self, on: Status, units: Ints | None = None) -> Floats:
        return (
            respond(self.fleet, np.where(self.inside, -DETERRENT, 0.0), 0 * self.reserve_price - 1, on, units).mw
            * self.inside
        )

    def value(self, on: Status, units: Ints, scale: float) -> Floats:
        """[unit]: a bound on its cost less revenue within the limit; inf if it cannot keep it, or is not in `units`."""
        value = np.full(len(on), -np.inf)
        units = units[self.least_mw(on, units).sum(1)[units] <= self.most[units]]
        for shift in SHIFTS:
            charge = np.maximum(shift * scale, -self.multiplier)
            own = respond(self.fleet, self.price - charge[:, None] * self.inside, self.reserve_price, on, units).value
            value = np.maximum(value, own - charge * self.most)
        return np.where(np.isin(np.arange(len(on)), units), value, np.inf)


def within_budgets(context: Context, on: Floats, status: Status, at: Evaluation) -> tuple[Floats, Bools]:
    """The mix with each such unit whole, and off for the stretch that costs it least; and which those are.

    All are by decision. A unit that no one stretch brings within its limit is left as it is.
    """
    sums, thermal, changed = context.sums, context.resources.thermal_place, np.zeros(len(on), bool)
    alone, unit = sums.alone[own := (sums.alone_port < thermal.ports.stop) & sums.alone_rises], sums.alone_port[own]
    on, paid, status = on.copy(), thermal.paid(at.paid), status[thermal.decisions]
    for row in sums.row[alone][:, np.diff(context.case.day, append=-1) != 0].T if len(unit) else ():
        whole = thermal.kind.round(on[thermal.decisions], status, np.unique(unit), paid, Clock()).astype(np.int8)
        inside, most = sums.row[alone] == row[:, None], sums.high[row] + 1e-6
        least = respond(context.fleet, -DETERRENT + 0 * paid.mw, 0 * paid.reserve - 1, whole, np.unique(unit)).mw[unit]
        priced = (at.duals.sums[row] < 0) & (fractional(on[unit]) & inside).any(1)
        k = np.flatnonzero((((least * inside).sum(1) > most) | priced) & (inside.sum(1) > 1))
        if len(k := k[np.unique(unit[k], return_index=True)[1]]):
            fleet, offers = subfleet(context.fleet, units := unit[k])
            budgets = Budgets(fleet, paid.mw[units], paid.reserve[offers], inside[k], most[k], -at.duals.sums[row[k]])
            kept, found = _best_rest(budgets, on[units], whole[units], status[units] == FREE, at.typical_price)
            on[units[found]], changed[units[found]] = kept[found], True
    return on, changed


def _best_rest(budgets: Budgets, mix: Floats, on: Status, free: Bools, scale: float) -> tuple[Status, Bools]:
    """From each period on, it tries stretches as long as the limit, the mix and the minimum down time call for."""
    t, least, every = np.arange(on.shape[1]), budgets.least_mw(on), np.arange(len(on))
    best, value, over = on.copy(), budgets.value(on, every, scale), least.sum(1) - budgets.most
    unused = ((on - mix) * budgets.inside).sum(1).round().astype(int)
    for first in np.flatnonzero(budgets.inside.any(0)).tolist():
        needed = (np.cumsum(least * (t >= first), 1) < over[:, None]).sum(1) + 1
        ends = np.sort([needed, needed + 1, *np.maximum(needed, [first + unused, first + budgets.fleet.min_down])], 0)
        for end, new in zip(ends, np.diff(ends, axis=0, prepend=first) > 0, strict=True):
            trial = np.where((t >= first) & (t < end[:, None]) & free, 0, on).astype(np.int8)
            own = budgets.value(trial, np.flatnonzero(new & (on[:, first] == 1) & (needed <= len(t))), scale)
            best[own < value], value = trial[own < value], np.minimum(own, value)
    return best, np.isfinite(value)
