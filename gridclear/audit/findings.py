"""Collects the faults of a result."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridclear.case.arrays import Bools, Floats
from gridclear.errors import Problem

TOLERANCE_MW = 0.01
LISTED_PER_RULE = 10


class Findings:
    def __init__(self) -> None:
        self.problems: list[Problem] = []

    def add(self, element: str, field: str, cause: str) -> None:
        self.problems.append(Problem(element, field, cause))

    def about(self, table: str, ids: Sequence[str]) -> "TableFindings":
        return TableFindings(self, table, ids)


@dataclass(frozen=True)
class TableFindings:
    """Judges [element, T] arrays whose rows are `ids`."""

    findings: Findings
    table: str
    ids: Sequence[str]

    def limit(self, field: str, cause: str, excess: Floats, where: Bools | None = None, unit: str = "MW") -> None:
        """A fault wherever `excess` is above the tolerance, or is not a number."""
        broken = ~(excess <= TOLERANCE_MW)
        self.forbid(field, cause, broken if where is None else broken & where, excess, unit)

    def forbid(self, field: str, cause: str, broken: Bools, amount: Floats | None = None, unit: str = "") -> None:
        if not broken.any():
            return
        places = np.argwhere(broken)
        for row, period in places[:LISTED_PER_RULE]:
            by = "" if amount is None else f", by {amount[row, period]:.6g} {unit}"
            self.findings.add(f"{self.table}.{self.ids[row]}", field, f"{cause} in period {period}{by}")
        if len(places) > LISTED_PER_RULE:
            self.findings.add(self.table, field, f"{cause} in {len(places) - LISTED_PER_RULE} more places")
