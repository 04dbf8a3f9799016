"""What the views share: a result's series as arrays, and a page of a list."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from gridclear.case.arrays import Case, Floats
from gridclear.errors import InputError, Problem
from gridclear.result import Result

Document = Mapping[str, Any]
Item = TypeVar("Item")


class Cleared(Protocol):
    @property
    def case(self) -> Case: ...

    @property
    def result(self) -> Result: ...


@dataclass(frozen=True)
class Window:
    """The part of a list that is wanted."""

    search: str = ""
    offset: int = 0
    limit: int = 20

    def matches(self, *names: str | None) -> bool:
        return any(name is not None and self.search.casefold() in name.casefold() for name in names)

    def rank(self, names: Iterable[str], key: Callable[[str], Any]) -> list[str]:
        """The names that match, by `key`, but with the one that was typed in full first."""
        found = filter(self.matches, names) if self.search else names
        return sorted(found, key=lambda name: (name != self.search, key(name)))

    def cut(self, items: Sequence[Item]) -> Sequence[Item]:
        return items[self.offset : self.offset + self.limit]


def check_period(result: Document, period: int) -> None:
    if not 0 <= period < result["periods"]:
        raise InputError([Problem("", "period", f"must be a whole number from 0 to {result['periods'] - 1}")])


def matrix(result: Document, table: str, series: str) -> Floats:
    """[element, T], over the elements that have the series."""
    rows = [element[series] for element in result.get(table, {}).values() if series in element]
    return np.array(rows, dtype=float).reshape(len(rows), result["periods"])
