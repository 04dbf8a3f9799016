"""The optimal face of a linear program's dual: every set of multipliers that supports its solution.

The face is a linear program of its own, over the changes from the solver's multipliers. It has a variable for each
tight row, and a row for each column, which keeps that column's reduced cost on the right side of 0. A few marginal
resources pin most prices, so the other resources' rows are added only when a change would break them.

A *cap* is a row that only an unpaid penalty imposes. Hard limits get a distant one, so that every price is bounded.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from gridclear.case.arrays import Bools, Floats, Ints
from gridclear.clock import Clock
from gridclear.errors import SolverError
from gridclear.model.duals import Duals, network_price
from gridclear.model.slacks import SIGN, Slacks
from gridclear.model.system import same_period
from gridclear.network.screening import FULL_MW
from gridclear.solvers.highs import Lp, LpSolution
from gridclear.solvers.program import Program

SAME_PRICE = 1e-6
CAPS_PER_ROUND = 4
PRESOLVED_ROWS = 5000
"""More at once come from units that their ramps hold, and presolving removes most of them."""


class DualFace:
    """`prices` are those of the last `maximise`: [bus and then product, T], in $ per MW and period."""

    def __init__(self, slacks: Slacks, solution: LpSolution, clock: Clock) -> None:
        self.slacks, self.system, self._clock = slacks, slacks.system, clock
        system, primal = slacks.system, slacks.program
        system.enforce(system.full_limits(solution.x))
        x = np.pad(solution.x, (0, len(primal.cost) - len(solution.x)))
        self._start = np.pad(solution.duals, (0, len(primal.row_lower) - len(solution.duals)))
        self._read_matrix()
        self._move_to(self._start)
        self._start_price = self.prices[: system.context.network.buses]
        reduced = primal.cost - self._matrix.T @ self._start - self._injects.T @ self._start_price.ravel()
        # [column] and [row]: how far what a column earns, and a row's multiplier, may change.
        self._least, self._most = _room(x - primal.lower, primal.upper - x, reduced)
        self._falls, self._rises = (-room for room in _room(*self._slack_mw(x), self._start)[::-1])
        self._tight = primal.row_live & (self._falls < self._rises)
        self._waiting = primal.live & (np.isfinite(self._least) | np.isfinite(self._most))
        self._is_cap = np.isin(np.arange(len(x)), slacks.penalty_columns) & (x < FULL_MW)
        self._capless = slacks.missing()
        self.program, self._variable = Program(), np.full(len(self._start), -1)
        self._lp, self._stretch = Lp(self.program), self.program.add_columns(np.zeros(1), 0, 0)
        self._add_system_rows()
        self._add_resources(self._find_resources())

    def _read_matrix(self) -> None:
        """The program's matrix but for the network's entries, and [bus × T + period, column] injections."""
        system, primal = self.system, self.system.program
        table, (rows, columns, values) = system.injections, primal.triplets()
        shape = len(primal.row_lower), len(primal.cost)
        cells = table["bus"] * system.periods + table["t"]
        self._injects = sp.csc_array((table["mw"], (cells, table["column"])), (system.fixed_mw.size, shape[1]))
        network = np.isin(np.arange(shape[0]), np.r_[system.balance.ravel(), system.flow_rows[1]])
        own = ~(network[rows] & (np.diff(self._injects.indptr) > 0)[columns])
        self._matrix = sp.csc_array((values[own], (rows[own], columns[own])), shape)

    def _slack_mw(self, x: Floats) -> tuple[Floats, Floats]:
        """[row]: the distance to its lower and its upper bound."""
        system, primal, activity = self.system, self.system.program, self._matrix @ x
        below, above = activity - primal.row_lower, primal.row_upper - activity
        equations = np.r_[system.balance.ravel(), np.setdiff1d(system.flow_rows[1], system.limit_rows)]
        below[equations] = above[equations] = 0
        flows = system.context.limits.excess_mw(system.limits, system.injection_mw(x))
        above[system.limit_rows] = -flows - activity[system.limit_rows]
        return below, above

    def _add_system_rows(self) -> None:
        system = self.system
        rows = np.r_[system.balance.ravel(), system.requirement.ravel(), system.sums.rows, system.flow_rows[1]]
        self._shared = np.isin(np.arange(len(self._start)), rows)
        variables = self._add_variables(rows := rows[self._tight[rows]])
        far = 10 * max(system.context.dearest_penalty, abs(system.program.cost).max(initial=0))
        for sign in (1, -1):
            caps = self._add_caps(np.maximum(far - sign * self._start[rows], 0))
            self.program.add_entries(caps, variables, sign)

    def _find_resources(self) -> Bools:
        """Group the columns that tight rows of their own tie together. Returns those that are free to move."""
        own = self._matrix.tocsr()[self._tight & ~self._shared].multiply(self._waiting).tocsr()
        own.eliminate_zeros()
        count, group = connected_components(sp.block_array([[None, own.T], [own, None]]), directed=False)
        self._group, between = group[: own.shape[1]], self._least == self._most
        freedom = np.bincount(self._group, between, count) - np.bincount(group[own.shape[1] :], minlength=count)
        priced = (np.diff(self._injects.indptr) > 0) | (abs(self._matrix).T @ (self._tight & self._shared) > 0)
        return self._waiting & priced & (freedom > 0)[self._group]

    def _add_variables(self, rows: Ints) -> Ints:
        self._variable[rows] = self.program.add_columns(np.zeros(len(rows)), self._falls[rows], self._rises[rows])
        return self._variable[rows]

    def _add_caps(self, room: Floats) -> Ints:
        rows = self.program.add_rows(len(room), -np.inf, room)
        self.program.add_entries(rows, np.repeat(self._stretch, len(rows)), -1)
        return rows

    def _add_resources(self, chosen: Bools) -> int:
        """Add the rows of the chosen columns, and of the others in their groups."""
        columns = np.flatnonzero(self._waiting & np.isin(self._group, self._group[chosen]))
        self._waiting[columns] = False
        if len(columns) > PRESOLVED_ROWS:
            self._lp.start_afresh()
        rows = self.program.add_rows(len(columns), self._least[columns], self._most[columns])
        caps = rows[self._is_cap[columns]]
        self.program.add_entries(caps, np.repeat(self._stretch, len(caps)), -1)
        entries, injected = self._matrix[:, columns].tocoo(), self._injects[:, columns].tocoo()
        tight = self._tight[entries.row]
        self._add_variables(np.unique(entries.row[tight & (self._variable[entries.row] < 0)]))
        self.program.add_entries(rows[entries.col[tight]], self._variable[entries.row[tight]], entries.data[tight])
        bus, t = np.divmod(injected.row, self.system.periods)
        self._enter_prices(rows[injected.col], bus, t, injected.data)
        return len(columns)

    def _enter_prices(self, rows: Ints, bus: Ints, t: Ints, weight: Floats) -> None:
        """Add `weight` times the change in the price at `bus` in period `t` to each of `rows`."""
        system, known = self.system, self.system.context.limits
        balance, delivery = system.balance_at(bus, t)
        self.program.add_entries(rows, self._variable[balance], weight * delivery)
        limits, variables = self._full_limits()
        k, j = same_period(known.period[limits], t)
        values = known.factors(limits[k], bus[j]) * weight[j]
        self.program.add_entries(rows[j[values != 0]], variables[k[values != 0]], values[values != 0])

    def _full_limits(self) -> tuple[Ints, Ints]:
        limits, rows = self.system.flow_rows
        return limits[self._tight[rows]], self._variable[rows[self._tight[rows]]]

    def _add_broken_rows(self, stretch: float) -> int:
        price = self.prices[: len(self._start_price)]
        gain = self._matrix.T @ (self._y - self._start) + self._injects.T @ (price - self._start_price).ravel()
        broken = (gain > self._most + stretch * self._is_cap + SAME_PRICE) | (gain < self._least - SAME_PRICE)
        added = self._add_resources(broken & self._waiting) if (broken & self._waiting).any() else 0
        for capless, sign in zip(self._capless, SIGN, strict=True):
            room = np.maximum(self.slacks.penalty - sign * self._start_price, 0)
            excess = np.where(capless, sign * (price - self._start_price) - room - stretch, 0)
            if (excess > SAME_PRICE).any():
                worst = np.argsort(-excess, axis=0, kind="stable")[:CAPS_PER_ROUND]
                k, t = np.nonzero(np.take_along_axis(excess, worst, 0) > SAME_PRICE)
                capless[bus := worst[k, t], t] = False
                self._enter_prices(self._add_caps(room[bus, t]), bus, t, np.full(len(t), sign))
                added += len(t)
        return added

    def _move_to(self, y: Floats) -> None:
        context = self.system.context
        self._y, self.duals = y, self.system.duals(y)
        self.prices = np.vstack([network_price(context, self.duals), context.counts_toward @ self.duals.requirement])

    def _solve(self, stretch: float = 0.0) -> LpSolution:
        """The optimum with every cap raised by `stretch`."""
        self.program.lower[self._stretch] = self.program.upper[self._stretch] = stretch
        for _ in range(2):
            while (solution := self._lp.solve(self._clock)) is not None:
                self._move_to(self._start + np.append(solution.x, 0)[self._variable])
                if not self._add_broken_rows(stretch):
                    return solution
            # The face may have been narrowed to a point that misses a later row by less than `SAME_PRICE`.
            self._lp.tolerate(10 * SAME_PRICE)
        raise SolverError("HiGHS found no multipliers that support the dispatch")

    def _reduced_costs(self) -> Floats:
        rows, columns, values = self.program.triplets()
        duals = np.pad(self._optimum.duals, (0, len(self.program.row_lower) - len(self._optimum.duals)))
        return self.program.cost - np.bincount(columns, values * duals[rows], len(self.program.cost))

    def maximise(self, weight: Floats) -> tuple[Duals, Floats]:
        """Maximise Σ weight × price. Returns the multipliers, and how much each price moves if the caps rise by $1."""
        system, context, cost = self.system, self.system.context, self.program.cost
        (limits, variables), known, buses = self._full_limits(), context.limits, context.network.buses
        cost[:] = 0
        cost[self._variable[system.balance]] = -context.network.by_island(weight[:buses])
        full = self._tight[system.requirement]
        cost[self._variable[system.requirement[full]]] = -(context.counts_toward.T @ weight[buses:])[full]
        cost[variables] = -known.use_mw(limits, weight[:buses])
        self._optimum = self._solve()
        y, prices, stretched = self._y, self.prices, self.prices
        if self._reduced_costs()[self._stretch] < -1e-9:
            self._solve(stretch=1.0)
            stretched = self.prices
            self._move_to(y)
        return self.duals, stretched - prices

    def keep_optimum(self) -> None:
        """Narrow the face to the optima of the last objective, by complementary slackness."""
        program, duals, reduced = self.program, self._optimum.duals, self._reduced_costs()
        for lower, upper, multiplier in (
            (program.row_lower, program.row_upper, duals),
            (program.lower, program.upper, reduced),
        ):
            at_lower, at_upper = np.flatnonzero(multiplier > 1e-7), np.flatnonzero(multiplier < -1e-7)
            at_lower, at_upper = at_lower[np.isfinite(lower[at_lower])], at_upper[np.isfinite(upper[at_upper])]
            upper[at_lower], lower[at_upper] = lower[at_lower], upper[at_upper]

    def minimise_shadow_prices(self) -> None:
        """Of limits that do the same work, the base case's takes the price, and then the first that the case lists."""
        (limits, variables), known = self._full_limits(), self.system.context.limits
        rank = known.element[limits] / (len(known.element_penalty) + 1) + np.log(known.outage[limits] + 2)
        self.program.cost[:] = 0
        self.program.cost[variables] = (-1 - 0.01 * rank) * known.is_real(limits)
        sums = self.system.sums.rows[self._tight[self.system.sums.rows]]
        self._minimise_sizes(self._variable[sums], self._start[sums])
        self.program.cost[self._variable[self.system.requirement[self._tight[self.system.requirement]]]] = 1
        self._optimum = self._solve()

    def _minimise_sizes(self, variables: Ints, start: Floats) -> None:
        """Add the size of each multiplier to the cost. It may have either sign."""
        sizes = self.program.add_columns(np.full(len(start), 1.001), 0, np.inf)
        for sign in (1, -1):
            rows = self.program.add_rows(len(start), sign * start, np.inf)
            self.program.add_entries(rows, sizes, 1)
            self.program.add_entries(rows, variables, -sign)

    def approach(self, bus: Ints, t: Ints, target: Floats) -> None:
        """Bring some prices as near to their targets as the face allows."""
        program, change = self.program, target - self._start_price[bus, t]
        program.cost[:] = 0
        rows = program.add_rows(len(bus), change, change)
        self._enter_prices(rows, bus, t, np.ones(len(bus)))
        for sign in (1, -1):
            program.add_entries(rows, program.add_columns(1 + 0.01 * np.sin(rows - rows[0]), 0, np.inf), sign)
        self._solve()


def _room(below: Floats, above: Floats, reduced: Floats) -> tuple[Floats, Floats]:
    """How far `reduced` may fall (a positive amount) or rise, for something this far from its bounds."""
    at_lower = (below < FULL_MW) | (below < np.minimum(reduced, 1e-3))
    at_upper = (above < FULL_MW) | (above < np.minimum(-reduced, 1e-3))
    least = np.where(at_lower, -np.inf, at_upper * np.minimum(reduced, 0))
    return least, np.where(at_upper, np.inf, at_lower * np.maximum(reduced, 0))
