"""Solves a linear program until the exact network is clean and no missing slack would lower its cost."""

from gridclear.clock import Clock
from gridclear.model.duals import network_price
from gridclear.model.slacks import Slacks
from gridclear.solvers.highs import Lp, LpSolution


def solve_feasibly(lp: Lp, slacks: Slacks, clock: Clock) -> LpSolution | None:
    """Solve with the limits so far, adding the slacks that feasibility needs. None if no slack would do."""
    while (solution := lp.solve(clock)) is None:
        if not slacks.open_pools():
            return None
        pooled = lp.solve(clock)
        if not slacks.close_pools(None if pooled is None else pooled.x):
            return None
    return solution


def solve_securely(lp: Lp, slacks: Slacks, clock: Clock) -> LpSolution | None:
    """The optimum under all limits and with all slacks, or None if there is no feasible point."""
    system = slacks.system
    while (solution := solve_feasibly(lp, slacks, clock)) is not None:
        price = network_price(system.context, system.duals(solution.duals), system.span.start)
        injection = system.injection_mw(solution.x)
        added = system.enforce(system.breaches(injection, solution.x, exact=False)) + slacks.add_profitable(price)
        if not added and not system.enforce(system.breaches(injection, solution.x)):
            break
    return solution
