"""HiGHS: linear programs that restart warm, and mixed-integer programs."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from gridclear.case.arrays import Bools, Floats, Ints
from gridclear.clock import Clock
from gridclear.errors import SolverError
from gridclear.solvers.program import Mip, MipAnswer, MipSettings, Program

logger = logging.getLogger(__name__)

Model, BasisStatus = highspy.HighsModelStatus, highspy.HighsBasisStatus
INFEASIBLE = Model.kInfeasible, Model.kUnboundedOrInfeasible
STEEPEST_EDGE_ROWS, DEVEX = 30_000, 1
"""A warm start computes steepest-edge weights row by row, heedless of any time limit. Larger programs use Devex."""


def _configure(highs: Any, **options: object) -> None:
    for name, value in options.items():
        _require(highs.setOptionValue(name, value), f"option {name}")


def _require(status: highspy.HighsStatus, what: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS refused {what}")


def _run(highs: Any) -> None:
    if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus() == Model.kNotset:
        # The host program has started HiGHS with another number of threads, which cannot change.
        _configure(highs, threads=0)
        highs.run()


@dataclass(frozen=True)
class LpSolution:
    objective: float
    x: Floats
    duals: Floats  # the change in cost per unit of each row's bound


class Lp:
    """The linear relaxation of a program. Each solve takes up what changed and starts from the last basis."""

    def __init__(self, program: Program, iterations_between_checks: int = 20_000, **options: object) -> None:
        self.program, self._stretch = program, iterations_between_checks
        self.highs: Any = highspy.Highs()
        _configure(self.highs, output_flag=False, threads=1, presolve="off", solver="simplex", **options)
        self._columns, self._rows = np.zeros((2, 0), np.int64)  # the program's numbers, in HiGHS's order
        self._seen_columns = self._seen_rows = self._seen_entries = 0
        self._sent, self._sent_rows = np.zeros((3, 0)), np.zeros((2, 0))

    def log_output(self) -> None:
        if logger.isEnabledFor(logging.DEBUG):
            _configure(self.highs, output_flag=True, log_to_console=False)
            self.highs.cbLogging.subscribe(lambda event: logger.debug("%s", event.message.rstrip()))

    def start_afresh(self) -> None:
        """The next solve drops the basis, and presolves."""
        self.highs.clearSolver()
        _configure(self.highs, presolve="on")

    def tolerate(self, miss: float) -> None:
        _configure(self.highs, primal_feasibility_tolerance=miss)

    def use_primal_simplex(self, primal: bool) -> None:
        _configure(self.highs, simplex_strategy=4 if primal else 1)

    def solve(self, clock: Clock) -> LpSolution | None:
        """The optimum, or None if there is no feasible point."""
        program = self.program
        if program.infeasible:
            return None
        self._update()
        x, duals = np.zeros(len(program.cost)), np.zeros(len(program.row_lower))
        if not len(self._columns):
            feasible = (self._sent_rows[0] <= 1e-7).all() and (self._sent_rows[1] >= -1e-7).all()
            return LpSolution(program.offset, x, duals) if feasible else None
        if not self._optimise(clock):
            return None
        solution = self.highs.getSolution()
        x[self._columns], duals[self._rows] = solution.col_value, solution.row_dual
        return LpSolution(float(program.cost @ x) + program.offset, x, duals)

    def _optimise(self, clock: Clock) -> bool:
        status = self._run(clock)
        _configure(self.highs, presolve="off")
        for solver in ("simplex", "ipm"):
            if status == Model.kOptimal or status in INFEASIBLE:
                break
            # Numerical trouble in a warm start seldom survives a cold one.
            self.highs.clearSolver()
            self.use_primal_simplex(False)
            _configure(self.highs, presolve="on", solver=solver)
            status = self._run(clock)
            _configure(self.highs, presolve="off", solver="simplex")
        if status != Model.kOptimal and status not in INFEASIBLE:
            raise SolverError(f"HiGHS could not solve a linear program: {self.highs.modelStatusToString(status)}")
        return bool(status == Model.kOptimal)

    def _run(self, clock: Clock) -> highspy.HighsModelStatus:
        stretch = self._stretch
        if len(self._rows) > STEEPEST_EDGE_ROWS:
            _configure(self.highs, simplex_dual_edge_weight_strategy=DEVEX)
        while True:
            clock.check()
            # The time limit counts all the runs of one object.
            limit = self.highs.getRunTime() + max(clock.left_s, 0.0)
            _configure(self.highs, time_limit=limit, simplex_iteration_limit=stretch)
            _run(self.highs)
            status = self.highs.getModelStatus()
            if status not in (Model.kIterationLimit, Model.kTimeLimit):
                return status
            stretch += stretch // 4  # so that restarts cannot keep a long solve from ending

    def basic(self) -> tuple[Bools, Bools]:
        """Which of the program's columns and rows are in the last basis."""
        columns, rows = np.zeros(len(self.program.cost), bool), np.zeros(len(self.program.row_lower), bool)
        status, index = self.highs.getBasicVariables()
        if status == highspy.HighsStatus.kOk:
            columns[self._columns[index[index >= 0]]] = True
            rows[self._rows[-1 - index[index < 0]]] = True
        return columns, rows

    def start_like(self, other: "Lp", rows: tuple[Ints, Ints]) -> None:
        """Take the basis of a program that was built the same way. `rows` pairs further rows of the two.

        It is only a head start: HiGHS completes or trims a basis that does not fit.
        """
        ours, theirs = self.program, other.program
        basic = np.zeros(len(ours.cost), bool), np.ones(len(ours.row_lower), bool)
        for now, before, new_families, old_families, pairs in zip(
            basic,
            other.basic(),
            (ours.column_families, ours.row_families),
            (theirs.column_families, theirs.row_families),
            ([], [rows]),
            strict=True,
        ):
            pairs += [(new_families[k].number, old.number) for k, old in old_families.items() if k in new_families]
            for new, old in (pair for pair in pairs if pair[0].shape == pair[1].shape):
                both = (new >= 0) & (old >= 0)
                now[new[both]] = before[old[both]]
        if ours.infeasible or not len(ours.cost):
            return
        self._update()
        basis, statuses = highspy.HighsBasis(), np.array([BasisStatus.kNonbasic, BasisStatus.kBasic], object)
        basis.col_status = statuses[basic[0][self._columns] * 1].tolist()
        basis.row_status = statuses[basic[1][self._rows] * 1].tolist()
        basis.alien = True
        self.highs.setBasis(basis)

    def _update(self) -> None:
        self._delete_retired()
        self._send_changes()
        self._send_additions()
        program = self.program
        self._sent = np.array([program.cost, program.lower, program.upper])[:, self._columns]
        self._sent_rows = np.array([program.row_lower, program.row_upper])[:, self._rows]

    def _delete_retired(self) -> None:
        live, row_live = self.program.live[self._columns], self.program.row_live[self._rows]
        if not live.all():
            _require(self.highs.deleteCols(int((~live).sum()), np.flatnonzero(~live).astype(np.int32)), "a deletion")
            self._columns, self._sent = self._columns[live], self._sent[:, live]
        if not row_live.all():
            gone = np.flatnonzero(~row_live).astype(np.int32)
            _require(self.highs.deleteRows(len(gone), gone), "a deletion")
            self._rows, self._sent_rows = self._rows[row_live], self._sent_rows[:, row_live]

    def _send_changes(self) -> None:
        program, highs, columns, rows = self.program, self.highs, self._columns, self._rows
        for change, now, sent in (
            (highs.changeColsCost, [program.cost[columns]], self._sent[:1]),
            (highs.changeColsBounds, [program.lower[columns], program.upper[columns]], self._sent[1:]),
            (highs.changeRowsBounds, [program.row_lower[rows], program.row_upper[rows]], self._sent_rows),
        ):
            changed = np.flatnonzero((np.array(now) != sent).any(0)).astype(np.int32)
            if len(changed):
                _require(change(len(changed), changed, *(values[changed] for values in now)), "a change")

    def _send_additions(self) -> None:
        program, old_columns, old_rows = self.program, len(self._columns), len(self._rows)
        columns = self._seen_columns + np.flatnonzero(program.live[self._seen_columns :])
        rows = self._seen_rows + np.flatnonzero(program.row_live[self._seen_rows :])
        self._columns, self._rows = np.concatenate([self._columns, columns]), np.concatenate([self._rows, rows])
        r, c, values = program.triplets(self._seen_entries)
        r, c = (np.cumsum(program.row_live) - 1)[r], (np.cumsum(program.live) - 1)[c]
        self._seen_columns, self._seen_rows = len(program.cost), len(program.row_lower)
        self._seen_entries = len(program.entries)
        old = r < old_rows
        if len(columns):
            m = sp.csc_array((values[old], (r[old], c[old] - old_columns)), (old_rows, len(columns)))
            data = program.cost[columns], program.lower[columns], program.upper[columns]
            _require(self.highs.addCols(len(columns), *data, m.nnz, m.indptr[:-1], m.indices, m.data), "columns")
        if len(rows):
            m = sp.csr_array((values[~old], (r[~old] - old_rows, c[~old])), (len(rows), len(self._columns)))
            bounds = program.row_lower[rows], program.row_upper[rows]
            _require(self.highs.addRows(len(rows), *bounds, m.nnz, m.indptr[:-1], m.indices, m.data), "rows")

    def compact(self) -> None:
        """Forget the entries of retired rows and columns."""
        self._update()
        self.program.entries = [self.program.triplets()]
        self._seen_entries = 1


def load(mip: Mip, verbose: bool = False) -> Any:
    highs: Any = highspy.Highs()
    _configure(highs, output_flag=verbose)
    sizes = len(mip.cost), len(mip.row_lower), len(mip.value)
    form = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), mip.offset
    bounds = mip.cost, mip.lower, mip.upper, mip.row_lower, mip.row_upper
    matrix = mip.start.astype(np.int32), mip.index.astype(np.int32), mip.value
    _require(highs.passModel(*sizes, *form, *bounds, *matrix, mip.integer.astype(np.int32)), "the model")
    return highs


def solve_mip(mip: Mip, start: Floats | None, settings: MipSettings, tell: Callable[[MipAnswer], None]) -> MipAnswer:
    """Solve to the end, passing each better solution and bound to `tell`. NaN in `start` means unknown."""
    highs = load(mip, settings.verbose)
    _configure(highs, threads=1, mip_rel_gap=settings.gap, time_limit=settings.seconds)
    if settings.nodes is not None:
        _configure(highs, mip_max_nodes=settings.nodes, mip_allow_restart=False)
    if start is not None:
        known = np.flatnonzero(~np.isnan(start)).astype(np.int32)
        highs.setSolution(len(known), known, start[known])
    told = [-math.inf]

    def on_bound(event: Any) -> None:
        bound = event.data_out.mip_dual_bound
        if math.isfinite(bound) and bound - 1e-6 * abs(bound) > told[0]:
            told[0] = bound
            tell(MipAnswer("running", bound))

    # Completing a partial start solves a restricted MIP, whose bounds must not be taken for the problem's.
    if start is None or not np.isnan(start[mip.integer]).any():
        highs.cbMipInterrupt.subscribe(on_bound)
    highs.cbMipImprovingSolution.subscribe(lambda e: tell(MipAnswer("running", x=np.array(e.data_out.mip_solution))))
    _run(highs)
    status, info = highs.getModelStatus(), highs.getInfo()
    if status in INFEASIBLE:
        return MipAnswer("infeasible", math.inf)
    if status not in (Model.kOptimal, Model.kTimeLimit, Model.kSolutionLimit):
        return MipAnswer("failed")
    found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    x = np.array(highs.getSolution().col_value) if found else None
    # A program with no integer column is solved as an LP, which leaves the MIP's bound at a meaningless 0.
    lp_bound = info.objective_function_value if status == Model.kOptimal else -math.inf
    bound = info.mip_dual_bound if mip.integer.any() else lp_bound
    return MipAnswer("optimal" if status == Model.kOptimal else "stopped", bound, x)
