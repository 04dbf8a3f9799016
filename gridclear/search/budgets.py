"""Rounds the units that have an energy limit of their own, which rounding up could break even at their least output."""

import numpy as np

from gridclear.case.arrays import FREE, Bools, Floats, Ints, Status
from gridclear.clock import Clock
from gridclear.model.context import Context
from gridclear.resources.terms import Paid
from gridclear.resources.thermal_units.dynamic_program import respond

DETERRENT = -1e6
"""A price at which a unit makes as little as it can."""


def within_budgets(context: Context, on: Floats, status: Status, paid: Paid) -> tuple[Floats, Bools]:
    """The mix with each such unit whole, and off for the cheapest stretch that keeps its limit; and which those are.

    All are by decision. A unit that no one stretch helps is left as it is.
    """
    sums, thermal, changed = context.sums, context.resources.thermal_place, np.zeros(len(on), bool)
    if not len(sums):
        return on, changed
    on, terms, price = on.copy(), sums.of_ports.tocsr(), thermal.paid(paid)
    alone = np.flatnonzero((np.diff(terms.indptr) == 1) & (np.diff(sums.of_lines.indptr) == 0))
    unit, weight = terms.indices[terms.indptr[alone]], terms.data[terms.indptr[alone]]
    alone, unit = alone[own := (unit < thermal.ports.stop) & (weight > 0)], unit[own]
    status, last_periods = status[thermal.decisions], np.flatnonzero(np.diff(context.case.day, append=-1))
    for row in sums.row[alone][:, last_periods].T if len(unit) else ():
        whole = thermal.kind.round(on[thermal.decisions], status, np.unique(unit), price, Clock()).astype(np.int8)
        inside, most = sums.row[alone] == row[:, None], sums.high[row] + 1e-6
        k = np.flatnonzero(
            ((_least_mw(context, whole, np.unique(unit))[unit] * inside).sum(1) > most) & (inside.sum(1) > 1)
        )
        k = k[np.unique(unit[k], return_index=True)[1]]
        kept, found = _cheapest_rest(context, whole, status, price, unit[k], inside[k], most[k])
        on[unit[k][found]], changed[unit[k][found]] = kept[found], True
    return on, changed


def _least_mw(context: Context, on: Status, units: Ints) -> Floats:
    return respond(context.fleet, np.full(on.shape, DETERRENT), 0 * context.fleet.offer_cost - 1, on, units).mw


def _cheapest_rest(
    context: Context, on: Status, status: Status, paid: Paid, units: Ints, inside: Bools, most: Floats
) -> tuple[Status, Bools]:
    """For each first period, the shortest stretch off that brings the MW `inside` down to `most`; the best of those."""
    fleet, t, trial = context.fleet, np.arange(on.shape[1]), on.copy()
    best, value, least = on[units], np.full(len(units), np.inf), _least_mw(context, on, units)[units] * inside
    for first in np.flatnonzero(inside.any(0)).tolist():
        needed = (np.cumsum(least * (t >= first), 1) < (least.sum(1) - most)[:, None]).sum(1) + 1
        open_ = needed <= len(t)
        for end in (needed, needed + 1, np.maximum(needed + 2, first + fleet.min_down[units])):
            trial[units] = np.where((t >= first) & (t < end[:, None]) & (status[units] == FREE), 0, on[units])
            own = respond(fleet, paid.mw, paid.reserve, trial, units[open_]).value[units]
            fits = open_ & np.isfinite(own) & ((_least_mw(context, trial, units[open_])[units] * inside).sum(1) <= most)
            better, open_ = fits & (own < value), open_ & ~fits
            best[better], value[better] = trial[units][better], own[better]
    return best, np.isfinite(value)
