"""Units with an energy limit of their own. A price on the limit only mixes schedules that keep it on average, so a
small MIP finds each one's best schedule that does keep it. That rounds the unit, and raises the bound."""

import numpy as np

from gridclear.case.arrays import Bools, Floats, Ints, Status
from gridclear.clock import Clock
from gridclear.dual.lagrangian import Evaluation
from gridclear.model.context import Context
from gridclear.resources.terms import Region, fractional
from gridclear.resources.thermal_units.dynamic_program import respond
from gridclear.resources.thermal_units.fleet import subfleet
from gridclear.resources.thermal_units.model import ThermalModel
from gridclear.solvers.algebra import Algebra
from gridclear.solvers.highs import solve_mip
from gridclear.solvers.program import MipSettings, Program
from gridclear.tuning import TUNING

DETERRENT = -1e6
"""A price at which a unit makes as little as it can."""


def _own_rows(context: Context) -> tuple[Ints, Ints, Floats]:
    """The rows that sum one thermal unit over several periods, the unit of each, and its weight."""
    sums = context.sums
    unit, weight = np.full(len(sums.ids), len(context.forced)), np.zeros(len(sums.ids))
    unit[sums.alone], weight[sums.alone] = sums.alone_port, sums.alone_weight
    rows = np.flatnonzero((unit[sums.owner] < context.resources.units.stop) & (np.bincount(sums.row.ravel()) > 1))
    return rows, unit[sums.owner[rows]], weight[sums.owner[rows]]


def over_budget(context: Context, on: Floats, at: Evaluation) -> Ints:
    """The units that would pass a limit of their own even at their least output, if they were rounded up."""
    (rows, unit, weight), sums, thermal = _own_rows(context), context.sums, context.resources.thermal_place
    if not len(rows):
        return unit
    paid, units = thermal.paid(at.paid), np.unique(unit)
    whole = thermal.kind.round(on[thermal.decisions], context.fleet.forced, units, paid, Clock()).astype(np.int8)
    least = respond(context.fleet, DETERRENT + 0 * paid.mw, 0 * paid.reserve - 1, whole, units).mw[unit]
    used = (least * (sums.row[sums.owner[rows]] == rows[:, None])).sum(1)
    return np.unique(unit[(weight > 0) & (used > sums.high[rows] + 1e-6)])


def within_budgets(context: Context, on: Floats, at: Evaluation, clock: Clock) -> tuple[Floats, Bools, float]:
    """The mix with such units whole where it matters, and which those are, by decision; and what that adds to the
    bound of `at`."""
    (rows, unit, _), changed, gain = _own_rows(context), np.zeros(len(on), bool), 0.0
    if not len(rows):
        return on, changed, gain
    on, priced = on.copy(), unit[at.duals.sums[rows] != 0]
    units = np.union1d(priced[fractional(on[priced]).any(1)], over_budget(context, on, at)).tolist()
    for k, (best, more) in zip(
        units, clock.map(lambda k: _alone(context, at, k, clock), units, context.threads), strict=True
    ):
        if best is not None:
            on[k], changed[k], gain = best, True, gain + more
    return on, changed, gain


def _alone(context: Context, at: Evaluation, unit: int, clock: Clock) -> tuple[Status | None, float]:
    """The unit's best commitment within its own rows, at the other multipliers, and what those rows then add."""
    sums, (rows, owner, weight), program = context.sums, _own_rows(context), Program()
    rows, weight, (fleet, offers) = (
        rows[owner == unit],
        weight[owner == unit],
        subfleet(context.fleet, np.array([unit])),
    )
    terms, multiplier = (sums.row[sums.owner[rows]] == rows[:, None]) * weight[:, None], at.duals.sums[rows]
    model = ThermalModel(
        Algebra(program, "", np.zeros(1)), Algebra(program, "", offers), fleet, Region(at.status[[unit]])
    )
    for amount, price in (
        (model.mw, at.paid.mw[[unit]] - multiplier @ terms),
        (model.reserve, at.paid.reserve[offers]),
    ):
        program.cost[amount.column[amount.column >= 0]] -= price[amount.column >= 0]
        program.offset -= float((price * amount.lower)[amount.column < 0].sum())
    fixed, (k, t) = terms @ (model.mw.lower * (model.mw.column < 0))[0], np.nonzero(terms * (model.mw.column >= 0))
    own, soft = (
        program.add_rows(len(rows), sums.low[rows] - fixed, sums.high[rows] - fixed),
        np.isfinite(sums.penalty[rows]),
    )
    program.add_entries(own[k], model.mw.column[0, t], terms[k, t])
    for sign in (1, -1):
        program.add_entries(own[soft], program.add_columns(sums.penalty[rows[soft]], 0, np.inf), sign)
    settings = MipSettings(1e-6, max(clock.left_s, 0.0), TUNING.budget_nodes)
    if program.infeasible or (answer := solve_mip(program.freeze(), None, settings, lambda news: None)).x is None:
        return None, 0.0
    bounds = np.where(multiplier > 0, sums.low[rows], sums.high[rows])[multiplier != 0]
    priced = at.response.value[unit] + multiplier[multiplier != 0] @ bounds
    return model.on.value(answer.x)[0].round(), max(answer.bound - priced, 0.0)
