"""Market prices from the multipliers of a linear program."""

import numpy as np

from gridclear.case.arrays import Floats
from gridclear.clock import Clock
from gridclear.model.context import Context
from gridclear.model.slacks import Slacks
from gridclear.model.system import Duals, network_price
from gridclear.outcome import BindingLimits, Prices
from gridclear.solvers.highs import Lp, LpSolution

NUDGE_MW = 1e-5


def rising_duals(lp: Lp, slacks: Slacks, solution: LpSolution, clock: Clock) -> Duals:
    """Of several optimal multipliers, those for one *more* MWh: load that ends at a kink pays the next slope."""
    system, program = slacks.system, lp.program
    rows = system.balance.ravel()
    load, found = program.row_lower[rows].copy(), system.duals(solution.duals)
    # Where an island cannot take more load in some period, its price stays as it is.
    stuck = system.leeway_mw()[0].ravel() < NUDGE_MW
    if (nudged := _nudged(lp, rows, load, ~stuck, clock)) is None and len(rows) <= 200:
        stuck = np.array([_nudged(lp, rows, load, rows == row, clock) is None for row in rows])
        nudged = _nudged(lp, rows, load, ~stuck, clock)
    if nudged is None:
        return found
    duals = system.duals(nudged.duals)
    still_optimal = abs(nudged.objective - NUDGE_MW * nudged.duals[rows[~stuck]].sum() - solution.objective) < 1e-4
    return duals if still_optimal and not slacks.wanted(network_price(system.context, duals)).any() else found


def _nudged(lp: Lp, rows: np.ndarray, load: Floats, chosen: np.ndarray, clock: Clock) -> LpSolution | None:
    program = lp.program
    program.row_lower[rows] = program.row_upper[rows] = load + NUDGE_MW * chosen
    try:
        return lp.solve(clock)
    finally:
        program.row_lower[rows] = program.row_upper[rows] = load


def prices_of(context: Context, duals: Duals, injection_mw: Floats) -> Prices:
    """`injection_mw` [bus, T] is the dispatch whose flows the binding limits report."""
    case, known, step = context.case, context.limits, context.case.step_h
    price, load, penalty = network_price(context, duals) / step, case.buses.load_mw, case.balance_penalty
    lmp = np.where(load >= 0, np.minimum(price, penalty), np.maximum(price, -penalty))
    priced = duals.congestion > 1e-9
    limits, lines = duals.limits[priced], len(case.lines.ids)
    element, outage, period, direction = known.describe(limits).T
    gates, gate = np.unique(known.gate[limits], return_inverse=True)
    binding = BindingLimits(
        line=np.where(element < lines, element, -1),
        interface=np.where(element < lines, -1, element - lines),
        contingency=np.append(context.screen.outages.contingency, -1)[outage],
        period=period,
        direction=direction,
        flow_mw=(known.shift_factors[gates] @ injection_mw)[gate, period] + known.gate_loop_mw[gates][gate],
        limit_mw=direction * known.limit_mw[limits],
        shadow_price=duals.congestion[priced] / step,
    )
    return Prices(lmp + 0.0, price + 0.0, context.counts_toward @ duals.requirement / step, binding)
