"""Arrays of variables and of constraints. Whatever is constant or cannot bind never reaches the program."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridclear.case.arrays import Floats, Ints
from gridclear.solvers.program import Program

TOLERANCE = 1e-7


@dataclass(frozen=True)
class Variables:
    """[element, T] variables. Where `column` is -1 the variable is the constant `lower`."""

    column: Ints
    lower: Floats
    upper: Floats

    def __getitem__(self, index: Any) -> "Variables":
        return Variables(self.column[index], self.lower[index], self.upper[index])

    def lagged(self, periods: int, outside: Any = 0.0) -> "Variables":
        """The variables `periods` earlier (later if negative), and a constant beyond the horizon."""
        return Variables(
            lag(self.column, periods, -1), lag(self.lower, periods, outside), lag(self.upper, periods, outside)
        )

    def value(self, x: Floats) -> Floats:
        values, free = self.lower.copy(), self.column >= 0
        values[free] = np.clip(x[self.column[free]], self.lower[free], self.upper[free])
        return values

    def assign(self, x: Floats, values: Any) -> None:
        free = self.column >= 0
        x[self.column[free]] = values[free]


Term = tuple[Any, Variables]


def lag(values: Any, periods: int, outside: Any) -> Any:
    """Shift [element, T] values later by `periods`; `outside` is one value, or one for each element."""
    count = values.shape[1]
    shifted = np.empty_like(values)
    shifted[:] = np.reshape(outside, (-1, 1))
    if 0 <= periods < count:
        shifted[:, periods:] = values[:, : count - periods]
    elif -count < periods < 0:
        shifted[:, :periods] = values[:, -periods:]
    return shifted


def variables(program: Program, lower: Any, upper: Any, cost: Any = 0.0, integer: bool = False) -> Variables:
    lower, upper, cost = (np.array(a, float, order="C") for a in np.broadcast_arrays(lower, upper, cost))
    program.infeasible |= bool((lower > upper + TOLERANCE).any())
    free = upper > lower + 1e-9
    column = np.full(lower.shape, -1)
    column[free] = program.add_columns(cost[free], lower[free], upper[free], integer)
    program.column_families.append(column)
    program.offset += float(cost[~free] @ lower[~free])
    return Variables(column, lower, np.where(free, upper, lower))


def constrain(program: Program, where: Any, terms: Iterable[Term], lower: Any = -np.inf, upper: Any = np.inf) -> None:
    """Require ``lower ≤ Σ coefficient × variable ≤ upper`` wherever `where` holds.

    A row that the bounds already satisfy is left out, and a row with one variable becomes a bound.
    """
    place = np.nonzero(where)
    count, family = len(place[0]), np.full(where.shape, -1)
    program.row_families.append(family)
    if not count:
        return

    def at(values: Any) -> Any:
        return np.broadcast_to(values, where.shape)[place]

    constant, least, most = np.zeros((3, count))
    parts = []
    for coefficient, term in terms:
        a, chosen = at(coefficient), term[place]
        free = chosen.column >= 0
        low, high = a * chosen.lower, a * chosen.upper
        constant += np.where(free, 0, low)
        least += np.minimum(low, high)
        most += np.maximum(low, high)
        used = np.flatnonzero(free & (abs(a) > 1e-9))
        parts.append((used, chosen.column[used], a[used].astype(float)))
    lower, upper = at(lower), at(upper)
    program.infeasible |= bool(((least > upper + TOLERANCE) | (most < lower - TOLERANCE)).any())
    needed = (least < lower - 1e-9) | (most > upper + 1e-9)
    rows, columns, values = (np.concatenate(part) for part in zip(*parts, strict=True))
    sizes = np.bincount(rows, minlength=count) * needed
    lower, upper = lower - constant, upper - constant
    single, kept = sizes[rows] == 1, sizes[rows] > 1
    _tighten(program, columns[single], lower[rows[single]] / values[single], upper[rows[single]] / values[single])
    number = np.full(count, -1)
    number[sizes > 1] = program.add_rows(int((sizes > 1).sum()), lower[sizes > 1], upper[sizes > 1])
    family[place] = number
    program.add_entries(number[rows[kept]], columns[kept], values[kept])


def _tighten(program: Program, columns: Ints, one_end: Floats, other_end: Floats) -> None:
    low, high, whole = np.minimum(one_end, other_end), np.maximum(one_end, other_end), program.integer[columns]
    np.maximum.at(program.lower, columns, np.where(whole, np.ceil(low - TOLERANCE), low))
    np.minimum.at(program.upper, columns, np.where(whole, np.floor(high + TOLERANCE), high))
    program.infeasible |= bool((program.lower[columns] > program.upper[columns] + TOLERANCE).any())
    program.lower[columns] = np.minimum(program.lower[columns], program.upper[columns])
