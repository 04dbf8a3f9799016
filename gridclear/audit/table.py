"""Reads one table of a result, which may be any JSON value, into arrays in the case's order."""

import math
from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np

from gridclear.audit.findings import LISTED_PER_RULE, Findings
from gridclear.case.arrays import Bools, Floats, Ints, ReserveOffers


def is_number(value: Any) -> bool:
    try:
        return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
    except OverflowError:
        return False


class Table:
    """One table of a result. What it cannot read is a fault, and reads as zero."""

    def __init__(self, name: str, content: Any, ids: Sequence[str], periods: int, findings: Findings) -> None:
        self.name, self.ids, self.periods, self.findings = name, ids, periods, findings
        self.about, self.faults = findings.about(name, ids), 0
        self.entries: list[dict[str, Any] | None] = [None] * len(ids)
        if not isinstance(content, dict):
            findings.add("", name, "is missing, or is not an object")
            return
        for row, element in enumerate(ids):
            if isinstance(entry := content.get(element), dict):
                self.entries[row] = entry
            else:
                self.fault(element, "", "is missing, or is not an object")
        for element in sorted(content.keys() - set(ids), key=str):
            self.fault(element, "", "is not in the case")

    def fault(self, element: str, field: str, cause: str) -> None:
        self.faults += 1
        if self.faults <= LISTED_PER_RULE:
            self.findings.add(f"{self.name}.{element}", field, cause)
        elif self.faults == LISTED_PER_RULE + 1:
            self.findings.add(self.name, "", "has more faults of form than are listed")

    def series(self, field: str, optional: bool = False) -> Floats:
        """[element, T]."""
        if optional and not any(entry and field in entry for entry in self.entries):
            return np.zeros((len(self.ids), self.periods))
        found = [
            (row, row, entry.get(field))
            for row, entry in enumerate(self.entries)
            if entry is not None and (not optional or field in entry)
        ]
        return self._matrix(field, found, len(self.ids))

    def lists(self, field: str, lengths: Ints, optional: bool = False) -> Floats:
        """Each element's list, of a length of its own, end to end."""
        flat = array("d")
        for name, entry, length in zip(self.ids, self.entries, lengths.tolist(), strict=True):
            stated = entry is not None and (not optional or field in entry)
            if not (entry and stated and _append(flat, entry.get(field), length)):
                flat.fromlist([0.0] * length)
                if stated:
                    self.fault(name, field, f"is not a list of {length} numbers")
            elif not all(map(math.isfinite, flat[-length:])):
                self.fault(name, field, "holds a value that is not a finite number")
        return np.array(flat)

    def awards(self, offers: ReserveOffers, products: Sequence[str]) -> Floats:
        """[offer, T], from each element's `reserve_mw`."""
        pairs = zip(offers.unit.tolist(), offers.product.tolist(), strict=True)
        offer_of = {(unit, products[product]): offer for offer, (unit, product) in enumerate(pairs)}
        found = []
        for unit, entry in enumerate(self.entries):
            held = {} if entry is None else entry.get("reserve_mw", {})
            if not isinstance(held, dict):
                self.fault(self.ids[unit], "reserve_mw", "is not an object")
                continue
            for product, values in held.items():
                if (unit, product) in offer_of:
                    found.append((offer_of[unit, product], unit, values))
                elif product not in products or values != [0] * self.periods:
                    self.fault(self.ids[unit], "reserve_mw", f"the unit is not eligible for {product!r}")
        return self._matrix("reserve_mw", found, len(offers.unit))

    def numbers(self, field: str) -> Floats:
        """[element]."""
        values = [0.0 if entry is None else entry.get(field) for entry in self.entries]
        for row, value in enumerate(values):
            if not (type(value) is float and math.isfinite(value)) and not is_number(value):
                self.fault(self.ids[row], field, "is missing, or is not a finite number")
                values[row] = 0.0
        return np.array(values, dtype=float)

    def flags(self, field: str) -> Bools:
        """[element], from true and false, or 1 and 0."""
        values = [False if entry is None else entry.get(field) for entry in self.entries]
        for row, value in enumerate(values):
            if value not in (0, 1):
                self.fault(self.ids[row], field, "is missing, or is neither true nor false")
        return np.array([value == 1 for value in values], dtype=bool)

    def having(self, field: str) -> Bools:
        """[element]: whether it states an optional field."""
        return np.array([entry is not None and field in entry for entry in self.entries], dtype=bool)

    def _matrix(self, field: str, found: list[tuple[int, int, Any]], height: int) -> Floats:
        """`found` lists the row to fill, the element to blame, and the series."""
        flat, rows, elements = array("d"), [], []
        for row, element, values in found:
            if _append(flat, values, self.periods):
                rows.append(row)
                elements.append(element)
            else:
                self.fault(self.ids[element], field, f"is not a list of {self.periods} numbers")
        read = np.frombuffer(flat).reshape(len(rows), self.periods)
        for index in np.flatnonzero(~np.isfinite(read).all(axis=1)):
            self.fault(self.ids[elements[index]], field, "holds a value that is not a finite number")
        matrix = np.zeros((height, self.periods))
        matrix[rows] = read
        return matrix


def _append(flat: "array[float]", values: Any, length: int) -> bool:
    try:
        if len(values) != length:
            return False
        flat.fromlist(values)  # appends all or nothing
    except (TypeError, OverflowError):
        return False
    return True
