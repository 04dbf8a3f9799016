"""General constraints: weighted sums of ports and flows, over one period or several."""

import numpy as np
import scipy.sparse as sp

from gridclear.case.arrays import Floats, Ints
from gridclear.network.limits import Limits
from gridclear.resources.stack import Resources
from gridclear.solvers.program import Family, Program


class Sums:
    """Each is scaled to a largest weight of 1, and summed over periods, so that a row is in MW as the others are.

    A multiplier is positive at a row's lower bound, and negative at its upper one.
    """

    def __init__(self, resources: Resources) -> None:
        case, given = resources.case, resources.case.constraints
        self.ids, self.row, count = given.ids, given.row, len(given.ids)
        size, table = np.full(count, 1e-300), np.array(given.term_table, str)
        np.maximum.at(size, given.term_constraint, abs(given.term_weight))
        size, faces, lines = np.where(size > 1e-300, size, 1), case.interfaces, len(case.lines.ids)

        def weights(name: str, elements: int) -> sp.csr_array:
            constraint, element = given.term_constraint[table == name], given.term_element[table == name]
            return sp.csr_array(
                (given.term_weight[table == name] / size[constraint], (constraint, element)), (count, elements)
            )

        ports = [
            weights(at.kind.table, len(at.kind.ids))[:, at.kind.ports.element] * at.kind.counted
            for at in resources.present
            if count
        ]
        self.of_ports = sp.csc_array(sp.hstack(ports) if count else (0, len(resources.delivered)))
        self.of_ports.eliminate_zeros()
        to_faces = sp.csr_array((faces.term_weight, (faces.term_interface, faces.term_line)), (len(faces.ids), lines))
        self.of_lines = sp.csr_array(weights("lines", lines) + weights("interfaces", len(faces.ids)) @ to_faces)
        terms = self.of_ports.tocsr()  # a sum that is `alone` has one port and nothing else
        self.alone = np.flatnonzero((np.diff(terms.indptr) == 1) & (np.diff(self.of_lines.indptr) == 0))
        self.alone_port, self.alone_weight = terms.indices[first := terms.indptr[self.alone]], terms.data[first]
        self.owner = np.repeat(np.arange(count), self.row[:, -1] - self.row[:, 0] + 1)
        self.mwh_per_unit = size[self.owner] * case.step_h  # [row]
        self.low, self.high = given.min_mwh / self.mwh_per_unit, given.max_mwh / self.mwh_per_unit
        self.penalty = given.penalty * self.mwh_per_unit

    def __len__(self) -> int:
        return len(self.owner)

    def values(self, port_mw: Floats, flow_mw: Floats | None) -> Floats:
        """[row]. With no flows, only the ports count."""
        by_period = self.of_ports @ port_mw + (0 if flow_mw is None else self.of_lines @ flow_mw)
        return np.bincount(self.row.ravel(), by_period.ravel(), len(self)).astype(float)

    def paid_excess(self, values: Floats) -> Floats:
        """[row]: how far a soft one is beyond a bound, but for a solver's rounding."""
        beyond = np.maximum(values - self.high, self.low - values)
        return np.where((beyond > 1e-6) & np.isfinite(self.penalty), beyond, 0.0)

    def affordable(self, multipliers: Floats) -> Floats:
        return np.clip(
            multipliers, *(np.where(np.isfinite(b), s * self.penalty, 0) for s, b in ((-1, self.high), (1, self.low)))
        )

    def flow_cells(self, limits: Limits) -> tuple[Ints, Ints]:
        """A limit of 0 for each constraint on flows and each period, which gives its shift factors; and its row."""
        bounded = (np.isfinite(self.low) | np.isfinite(self.high))[self.row]
        constraint, t = np.nonzero(bounded & (np.diff(self.of_lines.indptr) > 0)[:, None])
        return limits.add_sums(self.of_lines[constraint], t, 0.0, np.inf) if len(t) else t, self.row[constraint, t]


class SumRows:
    """The rows of those sums that lie within a span of periods."""

    def __init__(self, program: Program, sums: Sums, span: slice) -> None:
        self._program, self._sums, self._span = program, sums, span
        within = np.bincount(sums.row[:, span].ravel(), minlength=len(sums)) == np.bincount(sums.row.ravel())
        self.chosen = np.flatnonzero(within & (np.isfinite(sums.low) | np.isfinite(sums.high)))
        self.rows = program.add_rows(len(self.chosen), sums.low[self.chosen], sums.high[self.chosen])
        self.row_of = np.full(len(sums), -1)
        self.row_of[self.chosen] = self.rows
        self._by_period = self.row_of[sums.row[:, span]]
        firsts = np.where(np.diff(sums.row[:, span], prepend=-1) > 0, self._by_period, -1)
        program.row_families["constraints.sum"] = Family(sums.ids, firsts)
        self.penalty_columns = np.zeros(0, np.int64)
        for name, sign, bound in (("below", 1, sums.low), ("above", -1, sums.high)) if len(self.rows) else ():
            soft, column = (
                self.chosen[(np.isfinite(bound) & np.isfinite(sums.penalty))[self.chosen]],
                np.full(len(sums), -1),
            )
            column[soft] = program.add_columns(sums.penalty[soft], 0, np.inf)
            program.add_entries(self.row_of[soft], column[soft], sign)
            program.column_families[f"constraints.{name}"] = Family(
                sums.ids, np.where(firsts >= 0, column[sums.row[:, span]], -1)
            )
            self.penalty_columns = np.r_[self.penalty_columns, column[soft]]

    def enter(self, columns: Ints, port: Ints, t: Ints, mw: Floats) -> None:
        if len(self.rows):
            terms = self._sums.of_ports[:, port].tocoo()
            rows = self._by_period[terms.row, t[terms.col]]
            k = terms.col[rows >= 0]
            self._program.add_entries(rows[rows >= 0], columns[k], terms.data[rows >= 0] * mw[k])

    def enter_fixed(self, ports: slice, mw: Floats) -> None:
        if len(self.rows):
            by_period, used = self._sums.of_ports[:, ports] @ mw, self._by_period >= 0
            for side in (self._program.row_lower, self._program.row_upper):
                np.subtract.at(side, self._by_period[used], by_period[used])

    def multipliers(self, row_duals: Floats) -> Floats:
        values = np.zeros(len(self._sums))
        values[self.chosen] = row_duals[self.rows]
        return self._sums.affordable(values) if len(self.rows) else values
