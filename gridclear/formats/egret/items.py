"""Typed access to the attributes of an Egret element. Each fault becomes a Problem."""

from collections.abc import Collection
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

from gridclear.errors import Problem

REQUIRED: Any = object()
_MAX_NUMBER = 1e30  # what solvers take for infinity; products of larger numbers overflow


class Refusal(ValueError):
    """An element cannot be read further."""

    def __init__(self, attribute: str, cause: str) -> None:
        self.attribute = attribute
        super().__init__(cause)


@dataclass
class Item:
    """An element's attributes. It remembers which were asked for, so that the rest can be reported."""

    element: str
    attributes: dict[str, Any]
    periods: int
    asked: set[str] = field(default_factory=set)
    out: list[bool] = field(default_factory=list)  # in each period, whether it is out of service

    def get(self, name: str, default: Any = None) -> Any:
        self.asked.add(name)
        value = self.attributes.get(name)
        if value is None and default is REQUIRED:
            close = get_close_matches(name, self.attributes.keys() - self.asked, n=1, cutoff=0.8)
            raise Refusal(name, "is missing" + (f"; is {close[0]!r} a misspelling of it?" if close else ""))
        return default if value is None else value

    def id(self, name: str) -> str:
        return as_id(name, self.get(name, REQUIRED))

    def number(self, name: str, default: Any = REQUIRED) -> Any:
        value = self.get(name, default)
        return None if value is None else as_number(name, value)

    def values(self, name: str, default: Any = REQUIRED) -> list[Any]:
        """The attribute's value in each period."""
        return self.by_period(name, self.get(name, default))

    def by_period(self, name: str, value: Any) -> list[Any]:
        if not (isinstance(value, dict) and value.get("data_type") == "time_series"):
            return [value] * self.periods
        values = value.get("values")
        if not isinstance(values, list) or len(values) != self.periods:
            count = f"has {len(values)} values" if isinstance(values, list) else "has no list of values"
            raise Refusal(name, f"{count}, but the case has {self.periods} time keys")
        return values

    def series(self, name: str, default: Any = REQUIRED) -> list[float]:
        return [as_number(name, value) for value in self.values(name, default)]

    def limits(self, name: str, default: Any = None) -> list[float | None]:
        """A series in which None stands for no limit, as does a number of the size that solvers take for infinity."""
        values = self.values(name, default)
        return [
            None if v is None or (type(v) is float and abs(v) > _MAX_NUMBER) else as_number(name, v) for v in values
        ]

    def flag(self, name: str, required: bool = False) -> bool:
        if (value := self.get(name, REQUIRED if required else False)) not in (0, 1):
            raise Refusal(name, "must be true or false")
        return bool(value)

    def labels(self, field: str, *names: str) -> dict[str, str]:
        """The native field, from the first of the attributes that holds a label. Egret's converters write "None"."""
        values = (value for name in names if type(value := self.attributes.get(name)) in (str, int))
        return next(({field: text} for value in values if (text := str(value).strip()) not in ("", "None")), {})

    def flags(self, name: str) -> list[bool | None]:
        values = self.values(name, None)
        if any(value not in (0, 1, None) for value in values):
            raise Refusal(name, "must be true or false, 1 or 0, or null")
        return [None if value is None else bool(value) for value in values]

    def list_of(self, name: str) -> list[Any]:
        if not isinstance(value := self.get(name, REQUIRED), list):
            raise Refusal(name, "must be a list")
        return value

    def refuse(self, names: Collection[str], what: str) -> None:
        """Refuse attributes that are not modelled, unless they are absent or zero."""
        if found := [name for name in names if any(self.values(name, None))]:
            raise Refusal(", ".join(found), f"{what} are not modelled, and would change the result")

    def leftovers(self, harmless: Collection[str]) -> tuple[list[Problem], list[str]]:
        """Of the attributes never asked for, those that look misspelt, and the others."""
        problems, unknown = [], []
        for name in (name for name in self.attributes if name not in self.asked and name not in harmless):
            if close := get_close_matches(name.casefold(), self.asked - self.attributes.keys(), n=1, cutoff=0.85):
                problems.append(Problem(self.element, name, f"unknown attribute; did you mean {close[0]!r}?"))
            else:
                unknown.append(name)
        return problems, unknown


def as_id(name: str, value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise Refusal(name, f"must be a name, not {str(value)[:40]}")
    return str(value)


def as_number(name: str, value: Any) -> float:
    """A finite number, which may be written as text."""
    try:
        if not isinstance(value, bool) and abs(number := float(value)) <= _MAX_NUMBER:
            return number
    except (TypeError, ValueError, OverflowError):
        pass
    raise Refusal(name, f"must be a finite number, not {str(value)[:40]!r}")


def as_pairs(name: str, value: Any) -> list[tuple[float, float]]:
    if not isinstance(value, list) or not value or any(not isinstance(p, list | tuple) or len(p) != 2 for p in value):
        raise Refusal(name, "must be a list of pairs of numbers")
    return [(as_number(name, first), as_number(name, second)) for first, second in value]


def compact(values: list[Any]) -> Any:
    """A native series: one value, if all periods have the same."""
    return values[0] if all(value == values[0] for value in values) else list(values)
