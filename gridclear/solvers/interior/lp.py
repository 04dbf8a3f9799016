"""Solves a program by the interior-point method, while rows and columns come and go."""

from collections.abc import Callable

import numpy as np

from gridclear.case.arrays import Floats
from gridclear.errors import SolverError
from gridclear.solvers.highs import LpSolution
from gridclear.solvers.interior.bordered import Mapper
from gridclear.solvers.interior.path import Path, Point, Step, centred
from gridclear.solvers.interior.standard import Border, Standard
from gridclear.solvers.program import Program

LANDS_BELOW, LAST_RESORT_BELOW = 3e-9, 1e-11
"""Mean products. Below the second, a nudge has changed which bounds hold, and the rows may be missed by more."""
MISSED_MW, MISSED_AT_LAST_MW = 1e-6, 1e-3
ON_BOUND = 1e-8


class InteriorLp:
    def __init__(
        self, program: Program, border: Callable[[], Border], duals: Floats, gap: float, mapper: Mapper
    ) -> None:
        """Starts from rough `duals` of the program's rows, about `gap` $ from the optimum."""
        self.program, self._border, self._mapper = program, border, mapper
        self.form = form = Standard(program, border(), mapper)
        y, mu, tied = duals[form.rows], gap / (2 * len(form.cost)), form.slack_rows >= form.local
        rows, signs = form.slack_rows[tied], form.slack_signs[tied]
        y[rows] = -signs * np.maximum(-signs * y[rows], mu / (0.3 * abs(form.b[rows]) + 10))
        self.path = self._path_from(centred(form.cost - form.matrix.prices(y), form.upper, mu), y)

    def _path_from(self, at: Point, y: Floats) -> Path:
        return Path(self.form.matrix, self.form.cost, self.form.b + self.form.nudge, at, y)

    @property
    def gap(self) -> float:
        """In $: how far the present point is from the optimum, were it feasible."""
        return 2 * len(self.form.cost) * self.path.mu

    def present(self) -> LpSolution:
        return self._solution(self.path.at.x, self.path.y)

    def _solution(self, x: Floats, y: Floats) -> LpSolution:
        form = self.form
        return LpSolution(form.offset + float(form.cost @ x), form.values(x), form.duals(y))

    def refresh(self) -> None:
        """Take up the program's changes. Old columns and rows keep their values, and new ones start centred."""
        old, path = self.form, self.path
        self.form = form = Standard(self.program, self._border(), self._mapper, old)
        source = np.full(max(form.keys.max(), old.keys.max()) + 1, -1)
        source[old.keys] = np.arange(len(old.keys))
        source = source[form.keys]
        known, y = source >= 0, np.append(old.duals(path.y), np.zeros(form.size[0] - old.size[0]))[form.rows]
        new = form.rows[form.slack_rows] >= old.size[0]
        rows = form.slack_rows[new]
        left = (form.b - form.matrix.times(np.where(known, path.at.x[source], 0)))[rows]
        y[rows] = -form.slack_signs[new] * path.mu / np.maximum(abs(left), 3 * np.sqrt(path.mu))
        reduced = form.cost - form.matrix.prices(y)
        broken_mw, gain = np.maximum(-left * form.slack_signs[new], 0), np.maximum(-reduced * form.upper, 0)[~known]
        shock = max(1e-3 * broken_mw.max(initial=0) ** 2, 1e-4 * gain.max(initial=0))
        if shock > 100 * path.mu:
            # Too near the boundary to absorb it: start again from these duals, further out.
            y[rows] = -form.slack_signs[new] * shock / np.maximum(abs(left), 3 * np.sqrt(shock))
            self.path = self._path_from(centred(form.cost - form.matrix.prices(y), form.upper, shock), y)
            return
        fresh = centred(np.maximum(reduced, path.mu / form.upper), form.upper, path.mu)
        at = Point(*(np.where(known, kept[source], start) for kept, start in zip(path.at, fresh, strict=True)))
        moved = known & (form.upper != old.upper[source])  # bounds that are out of reach
        at.room[moved] = np.maximum(form.upper - at.x, ON_BOUND)[moved]
        at.v[moved] = path.mu / at.room[moved]
        self.path = self._path_from(at, y)

    def step(self, within: float) -> LpSolution | None:
        """One iteration, or else the optimum, with duals that prove it `within` so many $."""
        aim = self.path.predict()
        if self.path.mu < LANDS_BELOW and (optimum := self._landed(aim, within)) is not None:
            return optimum
        self.path.advance(aim)
        if not 1e-14 < self.path.mu < 1e18:
            raise SolverError("the interior-point method lost its way")
        return None

    def _landed(self, aim: Step, within: float) -> LpSolution | None:
        """Near the end, the predicted step lands on the bounds that hold. The nudge is then taken back."""
        form, path = self.form, self.path
        x, y = path.at.x + aim.x, path.y.copy()
        idle = form.slack_rows[path.at.x[form.slacks] > abs(y[form.slack_rows]) / 10]
        for _ in range(2):
            form.matrix.project(form.b, x, np.zeros(len(y)))
        x = np.where(x < ON_BOUND, 0, np.where(x > form.upper - ON_BOUND, form.upper, x))
        missed, reduced = abs(form.b - form.matrix.times(x)).max(), form.cost - form.matrix.prices(y)
        gap = float(reduced @ (x - form.upper * (reduced < 0)))
        if missed > (MISSED_AT_LAST_MW if path.mu < LAST_RESORT_BELOW else MISSED_MW) or gap > within:
            return None
        if not form.is_faithful(x, y):
            raise SolverError("the program has no optimum at ordinary prices")
        y[idle[abs(y[idle]) < 1e-4]] = 0
        return self._solution(x, y)
