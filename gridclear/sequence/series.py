"""A result's series as arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gridclear.case.arrays import Floats, Ints
from gridclear.case.carry import _MalformedError as MalformedError
from gridclear.case.carry import weighted_sum_mw
from gridclear.case.findings import refusal
from gridclear.errors import Problem


class Series:
    """Reads the result at the periods `index`, which may repeat. `name` is what an error calls it."""

    def __init__(self, result: Mapping[str, Any], index: Ints | None = None, name: str = "result") -> None:
        self.result, self.name, self.periods = result, name, result["periods"]
        self.index = np.arange(self.periods) if index is None else index
        self._read: dict[tuple[str, str, tuple[str, ...]], Floats] = {}

    def at(self, index: Ints | None) -> "Series":
        other = Series(self.result, index, self.name)
        other._read = self._read
        return other

    def __call__(self, table: str, field: str, ids: Sequence[str], absent: float | None = None) -> Floats:
        """[element, index]. With `absent`, an element or its series may be missing."""
        return self.whole(table, field, ids, absent)[:, self.index]

    def whole(self, table: str, field: str, ids: Sequence[str], absent: float | None = None) -> Floats:
        if (key := (table, field, tuple(ids))) not in self._read:
            self._read[key] = self._array(
                table, field, [entry.get(field) for entry in self.entries(table, ids)], absent
            )
        return self._read[key]

    def awards(self, table: str, ids: Sequence[str], products: Sequence[str]) -> Floats:
        """[pair, index], for pairs of a unit and a product."""
        held = [entry.get("reserve_mw") or {} for entry in self.entries(table, ids)]
        rows = [mw.get(product) if isinstance(mw, dict) else "" for mw, product in zip(held, products, strict=True)]
        return self._array(table, "reserve_mw", rows, 0.0)[:, self.index]

    def weighted(self, terms: Mapping[str, float]) -> Floats:
        """[period]: the sum of a constraint's terms, over the whole result."""
        try:
            return weighted_sum_mw(terms, self.result)
        except MalformedError as error:
            raise refusal([Problem(self.name, str(error), "is missing or malformed")]) from None

    def numbers(self, table: str, field: str, ids: Sequence[str]) -> Floats:
        return self._array(table, field, [[entry.get(field)] for entry in self.entries(table, ids)], None, 1)[:, 0]

    def entries(self, table: str, ids: Sequence[str]) -> list[Mapping[str, Any]]:
        """`table` may be a path, as `settlement.loads` is."""
        entries = self.table(table)
        return [entry if isinstance(entry := entries.get(name), dict) else {} for name in ids]

    def table(self, table: str) -> Mapping[str, Any]:
        entries: Any = self.result
        for key in table.split("."):
            entries = entries.get(key) if isinstance(entries, Mapping) else None
        return entries if isinstance(entries, Mapping) else {}

    def _array(self, table: str, field: str, rows: list[Any], absent: float | None, width: int = 0) -> Floats:
        array = np.full((len(rows), width or self.periods), np.nan if absent is None else absent)
        stated = [k for k, row in enumerate(rows) if row is not None]
        try:
            array[stated] = np.array([rows[k] for k in stated], float).reshape(len(stated), array.shape[1])
        except (TypeError, ValueError, OverflowError):
            array[:] = np.nan
        if not np.isfinite(array).all():
            raise refusal([Problem(self.name, f"{table}.*.{field}", "is missing or malformed")])
        return array
