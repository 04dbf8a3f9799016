"""The thermal units of the master program, as a few whole schedules and many short pieces of others.

Each unit has a *base* schedule. A response whose commitment is far from all its schedules so far becomes
an *anchor*, a column that replaces the base. Any other response is cut into pieces against the nearest
schedule, and the pieces that cover one period share that schedule's weight. Short pieces recombine
freely and keep the program sparse, so far fewer rounds are needed than with whole schedules alone.
"""

import math

import numpy as np

from gridclear.case.arrays import FREE, Bools, Floats, Ints, Status
from gridclear.dual.lagrangian import Evaluation
from gridclear.model.system import System, same_period
from gridclear.resources.terms import Response
from gridclear.search.columns.box import Box
from gridclear.search.columns.counts import Counts
from gridclear.search.columns.pieces import split
from gridclear.solvers.algebra import Variables
from gridclear.tuning import TUNING

CELL = np.dtype([("column", int), ("cell", int), ("share", int), ("on", float), ("mw", float), ("first", bool)])
"""One period of one column. `cell` is unit × T + period, and `share` is the same for the schedule it varies."""


class Columns:
    """Schedules are numbered with the bases first, so that a unit's base has the unit's number."""

    def __init__(self, system: System, box: Box, start: Evaluation) -> None:
        self.system, self.program, self._fleet = system, system.program, system.context.fleet
        self._offer_unit = self._fleet.offer_unit
        self.base = base = self._thermal(start.response)
        system.connect(Variables.constant(base.mw))
        system.provide(Variables.constant(base.reserve_mw))
        self.program.offset += float(base.cost.sum())
        self.cells, self.counts = np.zeros(0, CELL), Counts(system, box, base.on)
        self.columns, self._marks = np.zeros(0, np.int64), np.zeros(0)
        self._sharing_row, self._fixing_row = np.full((2, base.on.size), -1)
        self._weight = np.full(len(base.on), -1)  # [schedule]: an anchor's column
        self._anchors: dict[int, tuple[int, Floats, Floats, Floats, Floats]] = {}  # unit, on, output, cost, reserve

    def _thermal(self, response: Response) -> Response:
        at = self.system.context.resources.thermal_place
        return Response(response.value[at.elements], *at.part(response.part), response.cost)

    def add(self, at: Evaluation, row_duals: Floats | None = None, tolerance: float = 0.0) -> int:
        """Add what is new in the responses; with `row_duals`, only what would lower the cost."""
        new, periods, duals = (
            self._thermal(at.response),
            self.system.periods,
            None if row_duals is None else np.append(row_duals, 0),
        )
        nearest, schedule, far = self._nearest(new)
        piece, unit, t = split(self._fleet, nearest, new, far)
        if not len(piece):
            return 0
        count = piece[-1] + 1
        cells = np.zeros(len(piece), CELL)
        cells["cell"], cells["share"] = unit * periods + t, schedule[unit] * periods + t
        cells["on"] = on = new.on[unit, t] - nearest.on[unit, t]
        cells["mw"] = mw = new.mw[unit, t] - nearest.mw[unit, t]
        cells["first"] = np.diff(piece, prepend=-1) > 0
        cost = new.cost[unit, t] - nearest.cost[unit, t]
        k, offer = same_period(unit, self._offer_unit)
        reserve = new.reserve_mw[offer, t[k]] - nearest.reserve_mw[offer, t[k]]
        salt = 2 + np.sin(cells["share"])  # pieces with the same mark are the same piece
        mark = np.bincount(piece, salt * (mw + np.pi * on + math.e), count)
        mark += np.bincount(piece[k], salt[k] ** 2 * reserve * np.sqrt(2 + offer), count)
        wanted = ~np.isin(mark, self._marks)
        if duals is not None:
            rows = duals[self._sharing_row[cells["share"]]] + on * duals[self._fixing_row[cells["cell"]]]
            rows -= 0 if at.paid.surcharge is None else on * at.paid.surcharge.on[unit, t]
            reduced = np.bincount(piece, cost - mw * at.paid.mw[unit, t] - rows, count)
            wanted &= reduced - np.bincount(piece[k], reserve * at.paid.reserve[offer, t[k]], count) < -tolerance
        if not wanted.any():
            return 0
        columns = np.full(count, -1)
        columns[wanted] = self.program.add_columns(np.bincount(piece, cost, count)[wanted].astype(float), 0, 1)
        self.columns, self._marks = np.r_[self.columns, columns[wanted]], np.r_[self._marks, mark[wanted]]
        cells["column"] = column = columns[piece]
        kept = column >= 0
        moves, holds = kept & (abs(mw) > 1e-9), kept[k] & (abs(reserve) > 1e-9)
        self.system.connect_columns(column[moves], unit[moves], t[moves], mw[moves])
        self.system.provide_columns(column[k[holds]], offer[holds], t[k[holds]], reserve[holds])
        self._enter(cells[kept])
        anchored = kept & cells["first"] & far[unit]
        self._anchor(new, unit[anchored], column[anchored])
        return int(wanted.sum())

    def _nearest(self, new: Response) -> tuple[Response, Ints, Bools]:
        """For each unit: the schedule to cut its response against, its number, and whether none is near."""
        distance = np.count_nonzero(new.on != self.base.on, axis=1)
        nearest, schedule = Response._make(part.copy() for part in self.base), np.arange(len(distance))
        if self._anchors:
            numbers = list(self._anchors)
            units = np.array([anchor[0] for anchor in self._anchors.values()])
            apart = np.count_nonzero(
                np.array([anchor[1] for anchor in self._anchors.values()]) != new.on[units], axis=1
            )
            for k in np.flatnonzero(apart <= TUNING.near_periods).tolist():
                i, on, output, cost, reserve = self._anchors[numbers[k]]
                if apart[k] < distance[i]:
                    distance[i], schedule[i] = apart[k], numbers[k]
                    nearest.on[i], nearest.mw[i], nearest.cost[i] = on, output, cost
                    nearest.reserve_mw[self._offers(i)] = reserve
        return nearest, schedule, distance > TUNING.near_periods

    def _offers(self, unit: int) -> slice:
        return slice(self._fleet.first_offer[unit], self._fleet.first_offer[unit + 1])

    def _anchor(self, new: Response, units: Ints, columns: Ints) -> None:
        for number, i in enumerate(units.tolist(), len(self._weight)):
            reserve = new.reserve_mw[self._offers(i)].copy()
            self._anchors[number] = i, new.on[i].copy(), new.mw[i].copy(), new.cost[i].copy(), reserve
        self._weight = np.r_[self._weight, columns]
        self._sharing_row = np.r_[self._sharing_row, np.full(len(units) * self.system.periods, -1)]

    def _needs_row(self) -> Bools:
        """[share]. Pieces that overlap all cover the period in which the last of them begins."""
        cells, size = self.cells, len(self._sharing_row)
        crowded = np.bincount(cells["share"], minlength=size) > 1
        crowded[self.base.on.size :] = True
        return crowded & (np.bincount(cells["share"], cells["first"], size) > 0)

    def _enter(self, new: np.ndarray) -> None:
        self._link(new, self._sharing_row[new["share"]], np.ones(len(new)))
        self._link(new, self._fixing_row[new["cell"]], new["on"])
        self.counts.link(new)
        self.cells = cells = np.concatenate([self.cells, new])
        shares = np.flatnonzero(self._needs_row() & (self._sharing_row < 0))
        if len(shares):
            weight = self._weight[shares // self.system.periods]
            self._sharing_row[shares] = added = self.program.add_rows(len(shares), -np.inf, weight < 0)
            self.program.add_entries(added[weight >= 0], weight[weight >= 0], -1)
            rows = self._sharing_row[cells["share"]]
            self._link(cells, np.where(rows >= added[0], rows, -1), np.ones(len(cells)))

    def _link(self, cells: np.ndarray, rows: Ints, values: Floats) -> None:
        used = (rows >= 0) & (values != 0)
        self.program.add_entries(rows[used], cells["column"][used], values[used])

    def fix(self, status: Status) -> None:
        """Hold the commitments that `status` fixes, and release the others."""
        program, status, base = self.program, status.ravel(), self.base.on.ravel()
        fixed = (status != FREE) & (self._fleet.forced.ravel() == FREE)
        # New pieces obey the status, so a commitment that no column varies yet needs no row.
        varied = np.bincount(self.cells["cell"], self.cells["on"] != 0, len(base)) > 0
        new = np.flatnonzero(fixed & (self._fixing_row < 0) & (varied | (status != base)))
        if len(new):
            self._fixing_row[new] = added = program.add_rows(len(new), 0, 0)
            rows = self._fixing_row[self.cells["cell"]]
            self._link(self.cells, np.where(rows >= added[0], rows, -1), self.cells["on"])
        held = np.flatnonzero(self._fixing_row >= 0)
        change = 1.0 * status[held] - base[held]
        program.row_lower[self._fixing_row[held]] = np.where(fixed[held], change, -np.inf)
        program.row_upper[self._fixing_row[held]] = np.where(fixed[held], change, np.inf)

    def mix(self, x: Floats) -> tuple[Floats, Floats]:
        """[unit, T] commitments and outputs of a solution."""
        cells = self.cells[self.cells["column"] < len(x)]
        weight, size, shape = x[cells["column"]], self.base.on.size, self.base.on.shape
        on, mw = (np.bincount(cells["cell"], weight * cells[name], size).reshape(shape) for name in ("on", "mw"))
        return self.base.on + on, self.base.mw + mw

    def retire(self, idle: Bools, basic: Bools, basic_rows: Bools) -> None:
        """Drop the program's `idle` columns that are not `basic`, and the rows left with no use.

        An anchor goes with all its pieces and rows, once all are idle and that leaves a whole basis.
        """
        program, periods, schedules = self.program, self.system.periods, len(self._weight)
        self.counts.retire(basic_rows)
        heads = self.cells[self.cells["first"]]
        column, owner = heads["column"], heads["share"] // periods
        basic_rows = np.append(basic_rows, False)
        tight = ((self._sharing_row >= 0) & ~basic_rows[self._sharing_row]).reshape(schedules, periods).sum(1)
        gone = (self._weight >= 0) & idle[self._weight] & (np.bincount(owner, ~idle[column], schedules) == 0)
        gone &= np.bincount(owner, basic[column], schedules) + basic[self._weight] == tight
        gone &= ~basic[self._weight]
        program.live[column[gone[owner] | (idle[column] & ~basic[column] & ~np.isin(column, self._weight))]] = False
        program.live[self._weight[gone]] = False
        for number in np.flatnonzero(gone).tolist():
            del self._anchors[number]
        self._weight[gone] = -1
        live = program.live[self.columns]
        self.columns, self._marks = self.columns[live], self._marks[live]
        self.cells = self.cells[program.live[self.cells["column"]]]
        unshared = (~self._needs_row() & basic_rows[self._sharing_row]) | (
            np.repeat(gone, periods) & (self._sharing_row >= 0)
        )
        released = np.append(np.isinf(program.row_upper), False)[self._fixing_row] & basic_rows[self._fixing_row]
        for row_of, unused in ((self._sharing_row, unshared), (self._fixing_row, released)):
            program.row_live[row_of[unused]] = False
            row_of[unused] = -1
