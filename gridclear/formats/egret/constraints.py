"""Egret's security constraints, and its fuel supplies, of which those that units share become native constraints."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridclear.case.arrays import Floats
from gridclear.case.findings import quote, some
from gridclear.formats.cost_curves import Curve
from gridclear.formats.egret.items import REQUIRED, Item, Refusal, as_number, compact

SUPPLY_KEYS = "fuel_supply", "aux_fuel_supply"
_KINDS = "generator", "storage"

Parts = dict[str, dict[str, int]]
"""By Egret's ``kind.name``: the native elements whose sum, with these signs, is its output."""


@dataclass
class Supplies:
    users: Counter[str]  # of each supply that the file has, in service or not
    available: dict[str, list[float]] = field(default_factory=dict)  # MMBtu in each period
    most: dict[str, Floats] = field(default_factory=dict)  # that a shared supply's units can burn
    rates: dict[str, dict[str, float | None]] = field(default_factory=lambda: defaultdict(dict))  # MMBtu/MWh

    @classmethod
    def of(cls, elements: dict[str, dict[str, dict[str, Any]]]) -> "Supplies":
        units = [unit for unit in elements.get("generator", {}).values() if unit.get("in_service") != 0]
        named = Counter(str(unit[key]) for unit in units for key in SUPPLY_KEYS if unit.get(key) is not None)
        return cls(Counter({name: named[name] for name in elements.get("fuel_supply", {})}))

    def add(self, name: str, item: Item) -> None:
        if (kind := item.get("fuel_supply_type", REQUIRED)) != "instantaneous":
            raise Refusal("fuel_supply_type", f'is {quote(kind)}, and only "instantaneous" is modelled')
        self.available[name] = [math.inf if fuel is None else fuel for fuel in item.limits("fuel_available", REQUIRED)]
        if min(self.available[name]) < 0:
            raise Refusal("fuel_available", "is negative")

    def draw(
        self, unit: str, item: Item, key: str, curves: list[Curve], start_fuel: float, step_h: float
    ) -> list[float]:
        """What the unit has to itself. Its draw on a shared supply is kept for `constraint`."""
        name = None if item.get(key) is None else item.id(key)
        if name is not None and name not in self.users:
            raise Refusal(key, f"there is no fuel_supply {quote(name)}")
        if name in self.available and self.users[name] == 1:
            return self.available[name]
        if name in self.available:
            burnt = np.array([curve.points[-1][1] for curve in curves]) * step_h + start_fuel
            self.most[name] = self.most.get(name, 0) + burnt
            self.rates[name][unit] = None if start_fuel or item.flag("aux_fuel_capable") else _heat_rate(curves)
        return [math.inf] * item.periods

    def constraint(self, name: str, step_h: float) -> dict[str, Any] | None:
        """Of a shared supply that can bind."""
        if name not in self.most or (self.most[name] <= self.available[name]).all():
            return None
        if others := [unit for unit, rate in self.rates[name].items() if rate is None]:
            raise Refusal(
                "fuel_available",
                "can bind, and a supply that units share is modelled only if each burns one fuel, in proportion to its "
                f"output and none at a start. These do not: {some(others)}",
            )
        terms = {f"thermal_units.{unit}": rate for unit, rate in self.rates[name].items()}
        return {"terms": terms, "max": compact([a / step_h if a < math.inf else None for a in self.available[name]])}


def _heat_rate(curves: list[Curve]) -> float | None:
    points = {point for curve in curves for point in curve.points}
    top, burnt = max(points)
    rate = burnt / top if top else 0.0
    return rate if all(math.isclose(fuel, rate * mw, abs_tol=1e-9) for mw, fuel in points) else None


def security_constraints(item: Item, parts: Parts) -> Iterator[dict[str, Any]]:
    """One native constraint for each set of periods with the same weights and penalty."""
    if (kind := item.get("security_constraint_type", REQUIRED)) != "pg":
        raise Refusal("security_constraint_type", f'is {quote(kind)}, and only "pg" is modelled')
    bounds = {"min": item.limits("lower_bound"), "max": item.limits("upper_bound")}
    groups = defaultdict(set)
    for t, (coefs, penalty) in enumerate(zip(item.values("coefs"), item.limits("violation_penalty"), strict=True)):
        if item.out[t] or bounds["min"][t] is bounds["max"][t] is None:
            continue
        terms = dict(_terms(coefs, t, item, parts))
        if not terms and not (bounds["min"][t] or 0) <= 0 <= (bounds["max"][t] or 0):
            raise Refusal("coefs", f"names nothing that is in service, so its bounds cannot hold in period {t}")
        if terms:
            groups[tuple(terms.items()), penalty].add(t)
    for (weights, penalty), periods in groups.items():
        own = {side: compact([v if t in periods else None for t, v in enumerate(b)]) for side, b in bounds.items()}
        yield {"terms": dict(weights)} | {
            k: value for k, value in (own | {"penalty": penalty}).items() if value is not None
        }


def _terms(coefs: Any, t: int, item: Item, parts: Parts) -> Iterator[tuple[str, float]]:
    kinds = coefs.get("values") if isinstance(coefs, dict) else None
    if not isinstance(kinds, dict) or not all(k in _KINDS and isinstance(v, dict) for k, v in kinds.items()):
        raise Refusal("coefs", 'must have `values` with weights by name, under "generator" or "storage"')
    for kind, weights in kinds.items():
        for name, stated in weights.items():
            if f"{kind}.{name}" not in parts:
                raise Refusal("coefs", f"there is no {kind} {quote(name)}")
            weight = as_number("coefs", item.by_period("coefs", stated)[t] if isinstance(stated, dict) else stated)
            yield from ((native, sign * weight) for native, sign in parts[f"{kind}.{name}"].items())
