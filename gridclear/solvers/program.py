"""A sparse linear or mixed-integer program that can grow, in a form that any solver takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from gridclear.case.arrays import Bools, Floats, Ints


def _filled(values: ArrayLike, count: int) -> Floats:
    return np.broadcast_to(np.asarray(values, float), count)


class Family(NamedTuple):
    """Columns or rows that share a name."""

    ids: Sequence[str] | Any  # [element]
    number: Ints  # [element, T], -1 where there is none


class Program:
    """Minimise ``cost · x + offset`` within bounds on x and on the rows.

    Bounds and costs may be changed in place. Every new entry lies in a new row or a new column. A
    retired column is 0 and a retired row is ignored; both keep their number.
    """

    def __init__(self) -> None:
        self.cost, self.lower, self.upper, self.row_lower, self.row_upper = np.zeros((5, 0))
        self.integer, self.live, self.row_live = np.zeros((3, 0), bool)
        self.offset = 0.0
        self.infeasible = False  # set when building alone shows it
        self.column_families: dict[str, Family] = {}
        self.row_families: dict[str, Family] = {}
        self.coupling: list[Ints] = []  # rows beside the system's own that tie together columns at different buses
        self.entries: list[tuple[Ints, Ints, Floats]] = []

    def add_columns(self, cost: Floats, lower: ArrayLike, upper: ArrayLike, integer: bool = False) -> Ints:
        first, count = len(self.cost), len(cost)
        self.cost = np.concatenate([self.cost, cost])
        self.lower = np.concatenate([self.lower, _filled(lower, count)])
        self.upper = np.concatenate([self.upper, _filled(upper, count)])
        self.integer = np.concatenate([self.integer, np.full(count, integer)])
        self.live = np.concatenate([self.live, np.ones(count, bool)])
        return np.arange(first, first + count)

    def add_rows(self, count: int, lower: ArrayLike, upper: ArrayLike) -> Ints:
        first = len(self.row_lower)
        self.row_lower = np.concatenate([self.row_lower, _filled(lower, count)])
        self.row_upper = np.concatenate([self.row_upper, _filled(upper, count)])
        self.row_live = np.concatenate([self.row_live, np.ones(count, bool)])
        return np.arange(first, first + count)

    def add_entries(self, rows: Ints, columns: Ints, values: ArrayLike) -> None:
        if len(rows):
            self.entries.append((rows, columns, _filled(values, len(rows))))

    def triplets(self, since: int = 0) -> tuple[Ints, Ints, Floats]:
        """The live entries from item `since` of `entries` on."""
        empty = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)
        rows, columns, values = (np.concatenate(part) for part in zip(empty, *self.entries[since:], strict=True))
        keep = self.row_live[rows] & self.live[columns]
        return rows[keep], columns[keep], values[keep]

    def freeze(self) -> "Mip":
        rows, columns, values = self.triplets()
        matrix = sp.csr_array((values, (rows, columns)), (len(self.row_lower), len(self.cost)))[self.row_live]
        return Mip(
            self.cost.copy(),
            self.lower * self.live,
            np.where(self.live, self.upper, 0),
            self.integer.copy(),
            self.row_lower[self.row_live],
            self.row_upper[self.row_live],
            matrix.indptr,
            matrix.indices,
            matrix.data,
            self.offset,
        )


@dataclass(frozen=True)
class Mip:
    """A program as plain arrays, the matrix by rows."""

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    row_lower: Floats
    row_upper: Floats
    start: Ints
    index: Ints
    value: Floats
    offset: float

    @property
    def sizes(self) -> dict[str, int]:
        return {"rows": len(self.row_lower), "columns": len(self.cost), "nonzeros": len(self.value)}


@dataclass(frozen=True)
class MipSettings:
    gap: float  # relative
    seconds: float
    nodes: int | None = None  # unlike seconds, a limit that gives the same answer on every machine
    verbose: bool = False


@dataclass(frozen=True)
class MipAnswer:
    """News from a solver. `status` is running, optimal (within the gap), infeasible, stopped or failed."""

    status: str
    bound: float = -np.inf
    x: Floats | None = None
