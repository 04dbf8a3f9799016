"""The result of a clearing: a JSON document, which docs/results.md describes."""

from collections.abc import Mapping
from copy import deepcopy
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas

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

    def table(self, name: str) -> "pandas.DataFrame":
        """One of the tables that `gridclear export` writes, such as ``buses`` or ``settlement``. It needs pandas."""
        return import_module("gridclear.export.frames").frame(self, name)

    @property
    def plot(self) -> Any:
        """Draws plotly figures: ``plot.dispatch()``, ``plot.prices()`` and ``plot.commitment()``."""
        return import_module("gridclear.plots").Plots(self)

    def _repr_html_(self) -> str:
        return import_module("gridclear.notebook").result_html(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """Or else IPython saves the whole dictionary in the notebook, as text beside the summary."""
        printer.text(repr(self))

    def __repr__(self) -> str:
        shown = ", ".join(f"{key}={self.get(key)!r}" for key in ("status", "total_cost", "lower_bound", "gap"))
        return f"Result({shown})"


def summary(result: Mapping[str, Any]) -> dict[str, Any]:
    """The headline figures, violations first: a few kilobytes at most, whatever the size of the case."""
    return deepcopy(result["summary"])
