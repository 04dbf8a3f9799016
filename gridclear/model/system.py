"""The rows that tie the resources together: balance, reserve requirements, flow limits and general constraints."""

from typing import Any

import numpy as np

from gridclear.case.arrays import Floats, Ints
from gridclear.model.context import Context
from gridclear.model.duals import Duals
from gridclear.model.sums import SumRows
from gridclear.solvers.algebra import Algebra, Variables
from gridclear.solvers.program import Family, Program
from gridclear.tuning import TUNING

VIOLATION_MW = 1e-5

INJECTION = np.dtype([("column", np.int64), ("bus", np.int64), ("t", np.int64), ("mw", float)])


def _table(columns: Ints, bus: Ints, t: Ints, mw: Any) -> Any:
    table = np.zeros(len(columns), INJECTION)
    table["column"], table["bus"], table["t"], table["mw"] = columns, bus, t, mw
    return table[bus >= 0]


def same_period(left: Ints, right: Ints) -> tuple[Ints, Ints]:
    """All pairs (i, j) with left[i] == right[j]."""
    order = np.argsort(right, kind="stable")
    begin, end = np.searchsorted(right[order], left), np.searchsorted(right[order], left, "right")
    i = np.repeat(np.arange(len(left)), end - begin)
    return i, order[np.arange(len(i)) + np.repeat(end - np.cumsum(end - begin), end - begin)]


class System:
    """Covers the periods in `span`; `t` counts from its start. Reserve shortage comes with it.

    Shift factors below `smallest_factor` are left out of the columns, which suits a model that only guides.
    An `implicit` system enters no injection in any row: its solver works from `injections` instead.
    """

    def __init__(
        self, program: Program, context: Context, span: slice, smallest_factor: float = 0.0, implicit: bool = False
    ) -> None:
        self.program, self.context, self.span, self._smallest = program, context, span, smallest_factor
        self.implicit = implicit
        case = context.case
        self.fixed_mw = -case.buses.load_mw[:, span]
        self.fixed_spillable_mw = np.maximum(self.fixed_mw, 0)
        self.periods = self.fixed_mw.shape[1]
        network, required = context.network, case.reserves.requirement_mw[:, span]
        load = network.need_mw[:, span] - network.by_island(self.fixed_mw, span.start)
        self.balance = program.add_rows(load.size, load.ravel(), load.ravel()).reshape(load.shape)
        self.requirement = program.add_rows(required.size, required.ravel(), np.inf).reshape(required.shape)
        self.spill_row = np.full(self.fixed_mw.shape, -1)
        self.injections = self.spillables = np.zeros(0, INJECTION)
        self.limits, self.limit_rows = np.zeros((2, 0), np.int64)
        self._overload = np.full((len(context.screen.elements) + 1, self.periods), -1)  # the last is for steadying
        lines = len(context.screen.lines)
        program.column_families["lines.overload"] = Family(context.watched_ids, self._overload[:lines])
        program.column_families["interfaces.overload"] = Family(case.interfaces.ids, self._overload[lines:-1])
        islands = [case.buses.ids[bus] for bus in network.topologies.whole.references]
        program.row_families |= {
            "balance": Family(islands + [f"island{k}" for k in range(len(islands), network.islands)], self.balance),
            "reserves.requirement": Family(case.reserves.ids, self.requirement),
            "buses.max_spill": Family(case.buses.ids, self.spill_row),
        }
        # A step must reach past the requirement, or it could not price one more MW.
        width, self._shortage = np.minimum(case.reserves.shortage_mw[:, span], required[:, :, None] + 1), []
        for k, price in enumerate(np.moveaxis(case.reserves.shortage_price[:, span] * case.step_h, 2, 0)):
            step = (
                Algebra(program, "reserves", case.reserves.ids).variables(f"short{k}", 0, width[:, :, k], price).column
            )
            program.add_entries(self.requirement[step >= 0], step[step >= 0], 1)
            self._shortage.append(step[step >= 0])
        self.sums = SumRows(program, context.sums, span)
        self._add_summed_flows()
        self._add_hubs()

    def _add_summed_flows(self) -> None:
        """The flows of a general constraint in one period are a column, which a row like a limit's ties to them."""
        context, program, rows = self.context, self.program, self.sums.row_of[self.context.flow_cell_rows]
        self._cells, self._cell_sums = context.flow_cells[rows >= 0], context.flow_cell_rows[rows >= 0]
        self._cell_rows = np.zeros(0, np.int64)
        if len(cells := self._cells):
            room = context.limits.room_mw(cells) - context.limits.use_mw(cells, self.fixed_mw, self.span.start)
            self._cell_rows, ports = program.add_rows(len(cells), room, room), context.resources.ports
            moved = abs(self.fixed_mw).sum(0).max() + (abs(ports.low_mw) + abs(ports.high_mw)).sum(0).max() + 1
            far = 10 * moved * abs(context.sums.of_lines).sum(1)[context.sums.owner[self._cell_sums]] + abs(room)
            columns = program.add_columns(np.zeros(len(cells)), -far, far)
            program.add_entries(self._cell_rows, columns, -1)
            program.add_entries(rows[rows >= 0], columns, 1)

    def _add_hubs(self) -> None:
        """The bids at a hub add up to one column, so that only this one is spread over the hub's buses."""
        resources, program = self.context.resources, self.program
        self._hub_rows = np.full((resources.to_hubs.shape[0], self.periods), -1)
        if resources.to_hubs.nnz:
            most = abs(resources.to_hubs) @ resources.ports.high_mw[:, self.span]
            hub, t = np.nonzero(most)
            self._hub_rows[hub, t] = rows = program.add_rows(len(t), 0, 0)
            program.add_entries(
                rows, columns := program.add_columns(np.zeros(len(t)), -most[hub, t] - 1, most[hub, t] + 1), -1
            )
            program.coupling.append(rows)
            program.row_families["hubs.net"] = Family(self.context.case.hubs.ids, self._hub_rows)
            shares = resources.hub_weights[hub].tocoo()
            self.inject(columns[shares.row], shares.col, t[shares.row], shares.data)

    @property
    def flow_rows(self) -> tuple[Ints, Ints]:
        """The limits whose shift factors are in a row here, those of general constraints first; and those rows."""
        return np.concatenate([self._cells, self.limits]), np.concatenate([self._cell_rows, self.limit_rows])

    @property
    def penalty_columns(self) -> Ints:
        return np.concatenate(
            [*self._shortage, self.sums.penalty_columns, self._overload[:-1][self._overload[:-1] >= 0]]
        )

    def steadying_cost(self, x: Floats) -> float:
        return (
            float(np.append(self.program.cost, 0)[self._overload[-1]] @ self._paid(x)[-1])
            if self.context.steadying
            else 0.0
        )

    def connect(self, amount: Variables, mw: Any = 1.0, first_port: int = 0) -> None:
        """Put `mw` × [port, period] variables into their buses. Comes before any flow limit or slack."""
        ports, mw = self.context.resources.ports, np.broadcast_to(mw, amount.column.shape)
        rows, fixed = slice(first_port, first_port + len(mw)), np.where(amount.column < 0, amount.lower * mw, 0)
        if fixed.any():
            injected, spills = self.context.resources.to_buses[:, rows] @ fixed, ports.spill[rows] >= 0
            self.fixed_mw += injected
            np.add.at(self.fixed_spillable_mw, ports.spill[rows][spills], fixed[spills])
            self.sums.enter_fixed(rows, fixed)
            net = self.context.network.by_island(injected, self.span.start)
            flows = self.context.limits.use_mw(self._cells, injected, self.span.start)
            for side in (self.program.row_lower, self.program.row_upper):
                side[self.balance] -= net
                side[self._cell_rows] -= flows
        k, t = np.nonzero((amount.column >= 0) & (mw != 0))
        self.connect_columns(amount.column[k, t], first_port + k, t, mw[k, t])

    def connect_columns(self, columns: Ints, port: Ints, t: Ints, mw: Floats) -> None:
        """Enter new columns in the balance, the flow limits, the general constraints and the limits on spill."""
        resources, ports, buses = self.context.resources, self.context.resources.ports, len(self.fixed_mw)
        for node, amount in ((ports.source[port], mw * resources.delivered[port]), (ports.sink[port], -mw)):
            self.inject(columns, np.where(hub := node >= buses, -1, node), t, amount)
            self.program.add_entries(self._hub_rows[node[hub] - buses, t[hub]], columns[hub], amount[hub])
        self.sums.enter(columns, port, t, mw)
        self.spillables = np.concatenate([self.spillables, new := _table(columns, ports.spill[port], t, mw)])
        self.enter_spillable(new, self.spill_row)

    def inject(self, columns: Ints, bus: Ints, t: Ints, mw: Any) -> None:
        if len(new := _table(columns, bus, t, mw)):
            self.injections = np.concatenate([self.injections, new])
            if not self.implicit:
                rows, delivery = self.balance_at(new["bus"], new["t"])
                self.program.add_entries(rows, new["column"], new["mw"] * delivery)
            self._enter_flows(*self.flow_rows, new)

    def balance_at(self, bus: Ints, t: Ints) -> tuple[Ints, Floats]:
        """The row that each bus injects into, and the share of a MW that counts there."""
        network, period = self.context.network, t + self.span.start
        return self.balance[network.island[bus, period], t], network.delivery[bus, period]

    def enter_spillable(self, table: Any, row_of: Ints) -> None:
        rows = row_of[table["bus"], table["t"]]
        self.program.add_entries(rows[rows >= 0], table["column"][rows >= 0], -table["mw"][rows >= 0])

    def provide(self, award: Variables, mw: Any = 1.0, first_offer: int = 0) -> None:
        """Count `mw` × [offer, period] variables toward the reserve requirements."""
        mw, supports = np.broadcast_to(mw, award.column.shape), self.context.resources.supports
        k, t = np.nonzero((award.column >= 0) & (mw != 0))
        self.provide_columns(award.column[k, t], first_offer + k, t, mw[k, t])
        fixed = np.where(award.column < 0, award.lower * mw, 0)
        self.program.row_lower[self.requirement] -= supports[:, first_offer : first_offer + len(mw)] @ fixed

    def provide_columns(self, columns: Ints, offer: Ints, t: Ints, mw: Floats) -> None:
        requirement, k = np.nonzero(self.context.resources.supports[:, offer])
        self.program.add_entries(self.requirement[requirement, t[k]], columns[k], mw[k])

    def limit_periods(self, limits: Ints) -> Ints:
        return self.context.limits.period[limits] - self.span.start

    def _enter_flows(self, limits: Ints, rows: Ints, injections: Any) -> None:
        if self.implicit or not len(limits):
            return
        known = self.context.limits
        k, j = same_period(self.limit_periods(limits), injections["t"])
        factor = known.factors(limits[k], injections["bus"][j])
        used = np.flatnonzero(abs(factor) > self._smallest)
        k, j = k[used], j[used]
        values = factor[used] * injections["mw"][j]
        self.program.add_entries(rows[k], injections["column"][j], values)

    def enforce(self, limits: Ints) -> int:
        """Add those of the limits that are new here: (10) and (11), less the element's one overload amount."""
        known, program, t = self.context.limits, self.program, self.limit_periods(limits)
        limits = np.setdiff1d(limits[(t >= 0) & (t < self.periods)], self.limits)
        if not len(limits):
            return 0
        t, fixed = self.limit_periods(limits), known.use_mw(limits, self.fixed_mw, self.span.start)
        rows = program.add_rows(len(limits), -np.inf, known.room_mw(limits) - fixed)
        self.injections, self.spillables = (a[program.live[a["column"]]] for a in (self.injections, self.spillables))
        self._enter_flows(limits, rows, self.injections)
        watched = np.searchsorted(self.context.screen.elements, known.element[limits])
        penalty = known.penalty[limits]
        soft = np.isfinite(penalty)
        new = np.flatnonzero(soft & (self._overload[watched, t] < 0))
        new = new[np.unique(watched[new] * self.periods + t[new], return_index=True)[1]]
        self._overload[watched[new], t[new]] = program.add_columns(penalty[new], 0, np.inf)
        program.add_entries(rows[soft], self._overload[watched[soft], t[soft]], -1)
        self.limits, self.limit_rows = np.concatenate([self.limits, limits]), np.concatenate([self.limit_rows, rows])
        return len(limits)

    def rows_of(self, limits: Ints) -> Ints:
        """The row of each limit, or -1 where it is not enforced here."""
        rows = np.full(len(self.context.limits), -1)
        rows[self.limits] = self.limit_rows
        return rows[limits]

    def release(self, dropped: Any) -> None:
        """Take out the limits marked in `dropped`, which lines up with `limits`."""
        self.program.row_live[self.limit_rows[dropped]] = False
        self.limits, self.limit_rows = self.limits[~dropped], self.limit_rows[~dropped]

    def injection_mw(self, x: Floats) -> Floats:
        """[bus, period] net injections."""
        table = self.injections[self.injections["column"] < len(x)]
        cell = table["bus"] * self.periods + table["t"]
        moved = np.bincount(cell, table["mw"] * x[table["column"]], self.fixed_mw.size)
        return self.fixed_mw + moved.reshape(self.fixed_mw.shape)

    def overload_mw(self, x: Floats) -> Floats:
        """[watched element, period] overloads that `x` pays for."""
        return self._paid(x)[:-1]

    def _paid(self, x: Floats) -> Floats:
        return np.append(x, 0.0)[np.minimum(self._overload, len(x))]

    def breaches(
        self,
        injection_mw: Floats,
        x: Floats,
        exact: bool = True,
        tolerance: float = VIOLATION_MW,
        most: int | None = None,
    ) -> Ints:
        """The worst limits of each period that the injections break by more than `x` pays for."""
        screen, steadying, most = self.context.screen, self.context.steadying, most or TUNING.new_limits
        if not len(screen.elements) and steadying is None:
            return np.zeros(0, np.int64)
        flow = self.context.network.flows(injection_mw, self.span.start)
        excess = screen.excess(flow, self.span, exact)
        unpaid = excess.mw - self.overload_mw(x)
        k, t = np.nonzero(unpaid > tolerance)
        order = np.lexsort((-unpaid[k, t], t))
        k, t = k[order], t[order]
        in_use = np.bincount(self.limit_periods(self.limits), minlength=self.periods)
        worst = np.arange(len(t)) - np.searchsorted(t, t) < most + in_use[t] // 2
        rows = screen.describe(excess, k[worst], t[worst], self.span.start)
        broken = self.context.limits.find(np.vstack([rows, screen.hard_breaches(flow, self.span, tolerance)]))
        return broken if steadying is None else np.r_[broken, steadying.cuts(flow, self._paid(x)[-1])]

    def full_limits(self, x: Floats) -> Ints:
        """Every limit that a solution fills, whether or not it is enforced here."""
        context = self.context
        if not len(context.screen.elements):
            return np.zeros(0, np.int64)
        flow = context.network.flows(self.injection_mw(x))
        return context.limits.find(context.screen.full_limits(flow, self.overload_mw(x)))

    def row_duals(self, duals: Duals) -> Floats:
        """The reverse of `duals`, with 0 for every other row of the program."""
        values, congestion = np.zeros(len(self.program.row_lower)), np.zeros(len(self.context.limits))
        congestion[duals.limits] = duals.congestion
        values[self.balance], values[self.requirement] = duals.balance, duals.requirement
        values[self.limit_rows] = -congestion[self.limits]
        if len(duals.sums):
            values[self.sums.rows], values[self._cell_rows] = duals.sums[self.sums.chosen], duals.sums[self._cell_sums]
        return values

    def duals(self, row_duals: Floats) -> Duals:
        congestion = np.maximum(-row_duals[self.limit_rows], 0)
        requirement, sums = np.maximum(row_duals[self.requirement], 0), self.sums.multipliers(row_duals)
        return Duals(row_duals[self.balance], requirement, self.limits, congestion, sums=sums)
