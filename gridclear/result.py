"""The result of a clearing: a JSON document, which docs/results.md describes."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

FORMAT = "gridclear-result/1"


class Result(dict[str, Any]):
    """A result document, ready for `json.dump`, with its headline figures as attributes too."""

    @property
    def status(self) -> str:
        """``optimal`` if the requested gap is proven, else ``feasible``."""
        return self["status"]

    @property
    def total_cost(self) -> float:
        return self["total_cost"]

    @property
    def lower_bound(self) -> float | None:
        """No valid schedule costs less. None if nothing is proven."""
        return self["lower_bound"]

    @property
    def gap(self) -> float | None:
        return self["gap"]

    def __repr__(self) -> str:
        shown = ", ".join(f"{key}={self.get(key)!r}" for key in ("status", "total_cost", "lower_bound", "gap"))
        return f"Result({shown})"


def summary(result: Mapping[str, Any]) -> dict[str, Any]:
    """The headline figures, violations first: a few kilobytes at most, whatever the size of the case."""
    return deepcopy(result["summary"])
