"""Solves a linear program with very many flow limits, by the interior-point method.

The limits are found on the way. Whenever the gap has shrunk enough, those that the solution comes near are added,
and those that it has left far behind are dropped.
"""

import logging
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from gridclear.case.arrays import Ints
from gridclear.clock import Clock
from gridclear.errors import SolverError
from gridclear.model.context import Context
from gridclear.model.duals import Duals, network_price
from gridclear.model.slacks import Slacks
from gridclear.solvers.highs import LpSolution
from gridclear.solvers.interior.bordered import Network
from gridclear.solvers.interior.lp import InteriorLp
from gridclear.solvers.interior.standard import Border
from gridclear.tuning import TUNING

logger = logging.getLogger("gridclear.solvers.interior")

MOST_ITERATIONS = 150


def is_stiff(context: Context) -> bool:
    """Whether a large fleet is held by its ramps over a few short periods. Prices then say little about outputs."""
    fleet = context.fleet
    if fleet.forced.size < TUNING.stiff_from or context.case.periods > TUNING.stiff_periods:
        return False
    room = (fleet.max_mw - fleet.min_mw) * (fleet.forced != 0)
    return bool(np.minimum(fleet.ramp_up_mw, room).sum() < TUNING.stiff_share * room.sum())


def is_dense(context: Context) -> bool:
    """Whether ramps or the flow limits so far make the simplex method the slower, and the dense matrices fit."""
    case, limits, width = context.case, len(context.useful_limits), context.row_width
    plain = (len(case.reserves.ids) + len(case.hubs.ids)) * case.periods + len(context.sums)
    rows = 1.5 * limits + context.network.islands * case.periods + len(context.flow_cells) + plain
    for_each_site = rows * (1 if len(context.network.states) == 1 else 3) + (case.periods + plain) * case.periods
    size = 8 * (3 * rows**2 + min(width, context.network.buses) * for_each_site)
    return (limits * width > TUNING.dense_entries or is_stiff(context)) and size < TUNING.dense_bytes


def _sites(table: Any, buses: int) -> tuple[Any, Ints, sp.csr_array]:
    """A *site* is a pattern of injections: one bus, the two ends of a link or a transaction, or a hub.

    Returns each column's first injection, its site, and the [site, bus] patterns for one MW of that injection.
    """
    table = table[np.argsort(table["column"], kind="stable")]
    first = np.diff(table["column"], prepend=-1) > 0
    owner = np.cumsum(first) - 1
    share = table["mw"] / table["mw"][first][owner]
    salt = np.random.default_rng(0).random(buses)  # columns with the same mark have the same pattern
    _, example, site = np.unique(np.bincount(owner, share * salt[table["bus"]]), return_index=True, return_inverse=True)
    return table[first], site, sp.csr_array((share, (owner, table["bus"])), (len(site), buses))[example]


def _border(slacks: Slacks) -> Border:
    """An island's balance in one state of the network is a gate too."""
    system = slacks.system
    context, periods, (limits, limit_rows) = system.context, system.periods, system.flow_rows
    known, islands, states = context.limits, context.network.islands, context.network.states
    table, site, patterns = _sites(system.injections, context.network.buses)
    (gates, gate), used = np.unique(known.gate[limits], return_inverse=True), np.unique(patterns.indices)
    factors = np.zeros((patterns.shape[0], len(states) * islands + len(gates)))
    for k, state in enumerate(states):
        factors[:, k * islands : k * islands + len(state.need_mw)] = (patterns @ state.members.T).toarray()
    factors[:, len(states) * islands :] = patterns[:, used] @ known.gates.factors(gates, used[:, None])
    shape = len(factors) * periods, len(system.program.cost)
    injection = sp.csr_array((table["mw"], (site * periods + table["t"], table["column"])), shape)
    island, t = (part.ravel() for part in np.indices(system.balance.shape))
    period = np.r_[t, system.limit_periods(limits)]
    order = np.argsort(period, kind="stable")
    gate = np.r_[context.network.state[t] * islands + island, len(states) * islands + gate]
    network = Network(
        factors, gate[order], np.r_[np.ones(len(t)), known.direction[limits]][order], period[order], periods, injection
    )
    plain = np.concatenate([system.requirement.ravel(), system.sums.rows, *system.program.coupling])
    return Border(np.r_[plain, np.r_[system.balance.ravel(), limit_rows][order]], network, 10 * context.dearest_penalty)


def solve_congested(slacks: Slacks, guess: Duals, clock: Clock, enough: float = 0.0) -> LpSolution | None:
    """The optimum of an `implicit` system under all limits and with all slacks. None proves nothing.

    With `enough`, it is only a point whose gap is that share of its cost.
    """
    system, program = slacks.system, slacks.program
    if program.infeasible or not len(system.injections):
        return None
    turnover = (abs(guess.balance).mean() + 1) * (abs(system.context.case.buses.load_mw[:, system.span]).sum() + 1)
    mapper = partial(clock.map, threads=system.context.threads)
    with suppress(SolverError):
        lp = InteriorLp(program, lambda: _border(slacks), system.row_duals(guess), turnover / 2, mapper)
        look_at, dropped = TUNING.screen_at_gap * lp.gap, set[int]()
        for _ in range(MOST_ITERATIONS):
            logger.debug("interior point: %d flow limits, gap %.3g", len(system.limits), lp.gap)
            if (optimum := lp.step(within=1e-3 + 1e-11 * turnover)) is not None:
                if not _complete(slacks, optimum):
                    return optimum
                lp.refresh()
            elif _add_slacks(slacks, point := lp.present(), foresight=2):
                lp.refresh()
            elif lp.gap < enough * abs(point.objective):
                return point
            elif lp.gap < look_at:
                look_at = TUNING.screen_at_gap * lp.gap
                margin = float(np.clip(0.3 * np.sqrt(lp.gap / turnover), 0.002, 0.01)) * (lp.path.mu > 1e-4)
                if _anticipate(slacks, point, margin, lp.path.mu, dropped):
                    lp.refresh()
            look_at = max(look_at, TUNING.screen_at_gap * lp.gap)
    return None


def _add_slacks(slacks: Slacks, solution: LpSolution, foresight: float = 1) -> int:
    """Those that would pay at `foresight` times the solution's prices."""
    system = slacks.system
    price = network_price(system.context, system.duals(solution.duals), system.span.start)
    return slacks.add_profitable(foresight * price)


def _complete(slacks: Slacks, optimum: LpSolution) -> int:
    """Add the limits that the exact network shows broken, and the slacks that would pay."""
    system = slacks.system
    broken = system.breaches(system.injection_mw(optimum.x), optimum.x)
    return _add_slacks(slacks, optimum) + system.enforce(broken)


def _anticipate(slacks: Slacks, rough: LpSolution, margin: float, mu: float, dropped: set[int]) -> int:
    """Keep the limits that flows within `margin` of these would break. Returns how much has changed.

    On the central path, a limit's multiplier times its room is `mu`. One that comes back is not `dropped` again.
    """
    system, x = slacks.system, rough.x
    near = system.breaches(system.injection_mw(x) * (1 + margin), x, exact=mu < 1e-3, most=TUNING.new_dense_limits)
    far_mw = 10 * margin * abs(system.context.limits.limit_mw[system.limits]) + 15 * np.sqrt(mu)
    loose = (system.duals(rough.duals).congestion * far_mw < mu) & ~np.isin(system.limits, [*near, *dropped])
    loose &= system.context.limits.is_real(system.limits)
    loose &= loose.sum() > max(0.1 * len(loose), TUNING.few_limits) and margin > 0
    dropped.update(system.limits[loose].tolist())
    system.release(loose)
    return system.enforce(near) + int(loose.sum())
