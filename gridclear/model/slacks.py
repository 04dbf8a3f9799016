"""Shed load and spill, as columns that are added only at the buses where they are wanted.

A national grid has half a million of them, each in every flow limit of its period. A linear program
takes them in when its prices pass the penalty. A MIP has no prices, so the missing ones stand in it as
a *pool* for each island and period that relieves every limit as well as its best bus would. That is a
relaxation, so bounds and proofs of infeasibility hold; a pool that is used gives way to real columns.
"""

import numpy as np

from gridclear.case.arrays import Bools, Floats, Ints
from gridclear.model.system import System
from gridclear.solvers.program import Family

SHED, SPILL = 0, 1
SIGN = 1.0, -1.0
FIRST_BATCH = 6


class Slacks:
    def __init__(self, system: System) -> None:
        self.system, self.program = system, system.program
        case, ports, span = system.context.case, system.context.resources.ports, system.span
        self.penalty = case.balance_penalty[span] * case.step_h
        load = case.buses.load_mw[:, span]
        most = np.maximum(-load, 0)
        np.add.at(most, ports.spill[ports.spill >= 0], ports.high_mw[ports.spill >= 0, span])
        self._room = np.array([np.maximum(load, 0), most]) * np.isfinite(self.penalty)  # 0 once a column exists
        self._columns, self._cells = np.zeros((2, 0), np.int64)
        self._column_of = np.full(self._room.shape, -1)
        for name, columns in zip(("buses.shed", "buses.spill"), self._column_of, strict=True):
            self.program.column_families[name] = Family(case.buses.ids, columns)
        self._pools: list[tuple[int, int, int, int]] = []  # column, kind, island, period
        self._shares: list[tuple[Ints, Ints]] = []  # the columns and rows that go with them
        self._batch = np.full((2, system.periods), FIRST_BATCH)

    def add(self, chosen: Bools) -> int:
        """Add the [kind, bus, period] columns that are chosen and new. Spill ≤ what its bus produces."""
        system, program = self.system, self.program
        cells = np.flatnonzero(chosen & (self._room > 0))
        if not len(cells):
            return 0
        kind, bus, t = np.unravel_index(cells, self._room.shape)
        columns = program.add_columns(self.penalty[t], 0, self._room[kind, bus, t])
        self._room[kind, bus, t], self._column_of[kind, bus, t] = 0, columns
        self._columns, self._cells = np.r_[self._columns, columns], np.r_[self._cells, cells]
        system.inject(columns, bus, t, np.take(SIGN, kind))
        if (spill := kind == SPILL).any():
            bus, t, new_rows = bus[spill], t[spill], np.full(system.spill_row.shape, -1)
            rows = program.add_rows(len(bus), -np.inf, system.fixed_spillable_mw[bus, t])
            new_rows[bus, t] = system.spill_row[bus, t] = rows
            program.add_entries(rows, columns[spill], 1)
            system.enter_spillable(system.spillables, new_rows)
        return len(cells)

    def amounts_mw(self, x: Floats) -> Floats:
        """[kind, bus, period]."""
        amounts, known = np.zeros(self._room.shape), self._columns < len(x)
        amounts.ravel()[self._cells[known]] = np.maximum(x[self._columns[known]], 0)
        return amounts

    @property
    def penalty_columns(self) -> Ints:
        """Those of shedding, spill, overload and reserve shortage."""
        return np.concatenate([self._columns, self.system.penalty_columns])

    def penalties_paid(self, x: Floats) -> float:
        columns = self.penalty_columns[self.penalty_columns < len(x)]
        return float(self.program.cost[columns] @ x[columns])

    def missing(self) -> Bools:
        """[kind, bus, period]: the columns that are not there yet."""
        return self._room > 0

    def add_profitable(self, price: Floats) -> int:
        """Add the missing columns that gain most at [bus, period] prices."""
        if not (abs(price).max(0) > self.penalty + 1e-7).any():
            return 0
        gain = np.array([price, -price]) - self.penalty
        gain = np.where((self._room > 0) & (gain > 1e-7), gain, 0)
        chosen = np.zeros(gain.shape, bool)
        for kind, t in zip(*np.nonzero(gain.any(1)), strict=True):
            buses = np.flatnonzero(gain[kind, :, t])
            order = np.lexsort((-self._room[kind, buses, t], -gain[kind, buses, t].round(3)))
            chosen[kind, buses[order[: self._next_batch(kind, t)]], t] = True
        return self.add(chosen)

    def _next_batch(self, kind: int, t: int) -> int:
        size = self._batch[kind, t]
        self._batch[kind, t] = min(size * 3 // 2, self._room.shape[1])
        return int(size)

    def _relief(self, kind: int, island: int, t: int) -> tuple[Ints, Ints, Floats]:
        """A pool's buses, the rows of its period's limits, and the [row, bus] coefficients for one MW delivered."""
        system, known = self.system, self.system.context.limits
        state = system.context.network.at(t + system.span.start)
        buses = np.flatnonzero((self._room[kind, :, t] > 0) & (state.island == island))
        limits, rows = (values[system.limit_periods(system.flow_rows[0]) == t] for values in system.flow_rows)
        return buses, rows, SIGN[kind] * known.factors(limits[:, None], buses) / state.delivery[buses]

    def open_pools(self) -> bool:
        """Stand pools in for all missing columns, if any are missing. No limit may be added while they are open."""
        system, program = self.system, self.program
        network = system.context.network
        room = np.array([network.by_island(part, system.span.start) for part in self._room])
        cost = self.penalty if network.base_flow_mw is None else self.penalty / network.delivery[:, system.span].max(0)
        kinds, islands, periods = np.nonzero(room > 0)
        columns = program.add_columns(cost[periods], 0, room[room > 0])
        program.add_entries(system.balance[islands, periods], columns, np.take(SIGN, kinds))
        self._pools = list(zip(columns.tolist(), kinds.tolist(), islands.tolist(), periods.tolist(), strict=True))
        for column, *pool in self._pools if len(system.flow_rows[0]) else []:
            _, rows, coefficients = self._relief(*pool)
            program.add_entries(rows, np.full(len(rows), column), coefficients.min(1))
            self._loosen(column, rows, np.ptp(coefficients, axis=1))
        return bool(self._pools)

    def _loosen(self, pool: int, rows: Ints, spread: Floats) -> None:
        """The flow in a general constraint is bounded both ways, so a pool may move it as any of its buses would."""
        program = self.program
        if not len(chosen := np.flatnonzero((program.row_lower[rows] > -np.inf) & (spread > 0))):
            return
        shares = program.add_columns(np.zeros(len(chosen)), 0, program.upper[pool])
        caps = program.add_rows(len(chosen), -np.inf, 0)
        for entries in (
            (rows[chosen], shares, spread[chosen]),
            (caps, shares, 1),
            (caps, np.full(len(caps), pool), -1),
        ):
            program.add_entries(*entries)
        self._shares.append((shares, caps))

    def close_pools(self, x: Floats | None) -> int:
        """Retire the pools. For each that `x` uses, add its largest buses and those that relieve a limit most."""
        chosen = np.zeros(self._room.shape, bool)
        for column, kind, island, t in self._pools:
            self.program.live[column] = False
            if x is not None and x[column] > 1e-6:
                buses, _, coefficients = self._relief(kind, island, t)
                size, room = self._next_batch(kind, t), self._room[kind, buses, t]
                largest = np.argsort(-room, kind="stable")
                enough = int(np.searchsorted(np.cumsum(room[largest]), 2 * x[column])) + 1
                best = np.argsort(coefficients, axis=1, kind="stable")[:, :size]
                helpful = best[np.take_along_axis(coefficients, best, 1) < -1e-3]
                chosen[kind, buses[np.r_[largest[: max(size, enough)], helpful]], t] = True
        for columns, rows in self._shares:
            self.program.live[columns] = self.program.row_live[rows] = False
        self._pools, self._shares = [], []
        return self.add(chosen)
