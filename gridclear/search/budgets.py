"""Rounds the units that have an energy limit of their own, which rounding up could break even at minimum output."""

import numpy as np

from gridclear.case.arrays import FREE, Bools, Floats, Status
from gridclear.model.context import Context
from gridclear.resources.terms import Paid
from gridclear.resources.thermal_units.dynamic_program import respond


def within_budgets(context: Context, on: Floats, status: Status, paid: Paid) -> tuple[Floats, Bools]:
    """The mix with each such unit whole, and off for the cheapest stretch that keeps its limit; and which those are.

    All are by decision. A unit that no one stretch helps is left as it is.
    """
    sums, fleet, units = context.sums, context.fleet, context.resources.units
    if not len(sums):
        return on, np.zeros(len(on), bool)
    on, changed, terms = on.copy(), np.zeros(len(on), bool), sums.of_ports.tocsr()
    alone = np.flatnonzero((np.diff(terms.indptr) == 1) & (np.diff(sums.of_lines.indptr) == 0))
    unit, weight = terms.indices[terms.indptr[alone]], terms.data[terms.indptr[alone]]
    alone, unit = alone[thermal := (unit < units.stop) & (weight > 0)], unit[thermal]
    price, t = context.resources.thermal_place.paid(paid), np.arange(on.shape[1])
    for day in range(int(context.case.day[-1]) + 1 if len(unit) else 0):
        row = sums.row[alone, np.searchsorted(context.case.day, day + 1) - 1]
        inside = sums.row[alone] == row[:, None]
        least = fleet.min_mw[unit] * (on[unit] > 1e-5) * inside
        over = least.sum(1) - sums.high[row]
        k = np.flatnonzero((over > 1e-6) & (inside.sum(1) > 1))
        if not len(k := k[np.unique(unit[k], return_index=True)[1]]):
            continue
        own, best, trial = unit[k], np.full(len(k), np.inf), status[units].copy()
        wanted = on[own] > 1e-5
        for first in np.flatnonzero(inside[k].any(0)).tolist():
            saved = np.cumsum(least[k] * (t >= first), 1)
            enough = saved[:, -1] >= over[k]
            for length in (1, fleet.min_down[own, None]):
                off = (t >= first) & ((saved - least[k] < over[k, None]) | (t < first + length))
                trial[own] = np.where(status[own] == FREE, wanted & ~off, status[own])
                answer = respond(fleet, price.mw, price.reserve, trial, own[enough])
                better = enough & (answer.value[own] < best) & ~(off & (trial[own] == 1)).any(1)
                best[better], on[own[better]], changed[own[better]] = (
                    answer.value[own[better]],
                    trial[own[better]],
                    True,
                )
    return on, changed
