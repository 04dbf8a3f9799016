"""The master's rows for branchings on how many units of a group are on."""

from dataclasses import replace

import numpy as np

from gridclear.case.arrays import Bools, Floats
from gridclear.model.duals import Count, Duals
from gridclear.model.system import System
from gridclear.search.columns.box import Box


class Counts:
    def __init__(self, system: System, box: Box, base_on: Floats) -> None:
        self._system, self._box, self._base_on = system, box, base_on
        self._rows: dict[Count, int] = {}
        self._held: list[Count] = []

    def hold(self, counts: list[Count], cells: np.ndarray) -> None:
        """Require these, and release the others. `cells` are those of all columns so far."""
        program, stake, self._held = self._system.program, self._system.context.resources.decisions.stake, counts
        for count in (count for count in counts if count not in self._rows):
            self._rows[count] = int((row := program.add_rows(1, 0, np.inf))[0])
            self._box.add(row, float(stake[count.units, count.period].mean()))
            self.link(cells, [count])
        program.row_lower[list(self._rows.values())] = -np.inf
        for count in counts:
            program.row_lower[self._rows[count]] = count.sign * (
                count.number - self._base_on[count.units, count.period].sum()
            )

    def link(self, cells: np.ndarray, counts: list[Count] | None = None) -> None:
        if counts := counts or list(self._rows):
            cells, member = cells[cells["on"] != 0], np.zeros((len(counts), len(self._base_on)))
            for row, count in enumerate(counts):
                member[row, count.units] = count.sign
            unit, t = np.divmod(cells["cell"], self._system.periods)
            k, j = np.nonzero(sign := member[:, unit] * (np.array([count.period for count in counts])[:, None] == t))
            rows = np.array([self._rows[count] for count in counts])
            self._system.program.add_entries(rows[k], cells["column"][j], sign[k, j] * cells["on"][j])

    def retire(self, basic_rows: Bools) -> None:
        for count in [count for count, row in self._rows.items() if count not in self._held and basic_rows[row]]:
            self._system.program.row_live[self._rows.pop(count)] = False

    def duals(self, row_duals: Floats) -> Duals:
        counts = tuple((count, max(float(row_duals[self._rows[count]]), 0.0)) for count in self._held)
        return replace(self._system.duals(row_duals), counts=counts)

    def row_duals(self, duals: Duals) -> Floats:
        values = self._system.row_duals(duals)
        for count, worth in duals.counts:
            values[self._rows[count]] = worth
        return values
