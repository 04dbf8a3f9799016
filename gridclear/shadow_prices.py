"""A result's shadow prices by element and period, for flow limits and general constraints alike."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridclear.case.arrays import Floats, Ints

Document = Mapping[str, Any]

_LIMITED = {"line": "lines", "interface": "interfaces", "hvdc_link": "hvdc_links"}


def limited_element(binding: Document) -> tuple[str, str]:
    """The table and the id of what an entry of `binding_constraints` limits."""
    return next((table, binding[key]) for key, table in _LIMITED.items() if binding.get(key) is not None)


def constraint_rows(result: Document, over: str) -> Ints:
    """[T]: which of a general constraint's values each period counts toward."""
    periods = np.arange(result["periods"])
    if over != "day":
        return periods * (over == "period")
    if result.get("timestamps"):
        return np.unique([time[:10] for time in result["timestamps"]], return_inverse=True)[1]
    return np.unique(np.floor(periods * result["step_minutes"] / 1440 + 1e-9), return_inverse=True)[1]


def shadow_prices(result: Document) -> dict[tuple[str, str], Floats]:
    """[T] for each table and id that ever has one. A line's are summed over its contingencies."""
    found: dict[tuple[str, str], Floats] = {}
    for entry in result["binding_constraints"]:
        found.setdefault(limited_element(entry), np.zeros(result["periods"]))[entry["period"]] += entry["shadow_price"]
    rows = {over: constraint_rows(result, over) for over in ("period", "day", "horizon")}
    for name, entry in result.get("constraints", {}).items():
        if any(entry.get("price_by_period") or ()):
            found["constraints", name] = np.abs(entry["price_by_period"], dtype=float)
        elif any(entry["shadow_price"]):
            found["constraints", name] = np.array(entry["shadow_price"], dtype=float)[rows[entry["over"]]]
    return found
