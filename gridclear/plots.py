"""Plotly figures of a result: dispatch, prices and commitment."""

from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from html import escape
from itertools import cycle
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.colors import qualitative

from gridclear.case.arrays import Floats
from gridclear.case.findings import nearest, quote
from gridclear.errors import InputError, Problem

_KINDS = ("dispatch", "prices", "commitment")
_MOST_LINES = 12
_MOST_UNITS = 60
_COLOURS = {
    **{"nuclear": "#b2529a", "lignite": "#8c6d46", "coal": "#555555", "gas": "#e8833a", "oil": "#7a3b2e"},
    **{"hydro": "#2f7ec1", "wind": "#5bb5a2", "solar": "#f2c12e", "biomass": "#5c9a3c", "storage": "#9a86d1"},
    **{"other": "#b0b0b0", "shed load": "#e00000"},
}


class Plots:
    """Each method returns a figure, which a notebook shows and `write_html` saves."""

    def __init__(self, result: Mapping[str, Any]) -> None:
        self._result = result
        self._edges, self._axis, self._step = _time_axis(result)

    def __call__(self, kind: str = "dispatch", **choices: Any) -> go.Figure:
        if kind not in _KINDS:
            raise InputError([Problem("", "plot", f"must be one of {', '.join(_KINDS)}, not {quote(kind)}")])
        return getattr(self, kind)(**choices)

    def dispatch(self) -> go.Figure:
        """Output by fuel, or by unit where there are no fuels, under the demand that it meets. Charging is below 0."""
        result, figure = self._result, self._figure("Dispatch", "MW")
        supply = _largest(self._supply())
        demand = self._sum("buses", "load_mw") + self._sum("demand_bids", "cleared_mw")
        shed, spill = self._sum("buses", "shed_mw"), self._sum("buses", "spill_mw")
        losses = self._sum("lines", "loss_mw") + self._sum("hvdc_links", "loss_mw")
        others = {"shed load": shed, "spill": -spill, "losses": -losses}
        if result.get("virtual_bids") or result.get("block_orders"):  # a result does not say which side an order is on
            others["virtuals and orders, net"] = demand - sum(supply.values()) - sum(others.values())
        spare = cycle(qualitative.Safe)
        for name, mw in [*supply.items(), *others.items()]:
            if abs(mw).max() > 1e-6:
                marker = {"color": _COLOURS.get(name.casefold()) or next(spare), "line_width": 0}
                figure.add_bar(x=self._edges[:-1], y=mw, name=_text(name), offset=0, width=self._step, marker=marker)
        self._steps(figure, "demand", demand, color="black")
        return figure.update_layout(barmode="relative")

    def prices(self, buses: Iterable[str] | None = None) -> go.Figure:
        """A line for each of `buses`. By default, for each zone or bus if they are few, and for each hub."""
        result, figure = self._result, self._figure("Prices", "$/MWh")
        if buses is not None:
            lines = [(name, bus["lmp"]) for name, bus in self._chosen("buses", buses).items()]
        else:
            zones = result.get("zones") or {}
            places = zones if 1 < len(zones) <= _MOST_LINES else result["buses"]
            lines = [(name, place["lmp"]) for name, place in places.items()] if len(places) <= _MOST_LINES else []
            lines = lines or self._price_range()
            hubs = list((result.get("hubs") or {}).items())
            lines += [(f"{name} (hub)", hub["lmp"]) for name, hub in hubs] if len(hubs) <= _MOST_LINES else []
        for (name, lmp), dash in zip(lines, cycle(("solid", "dash", "dot"))):  # equal prices would hide each other
            self._steps(figure, name, np.asarray(lmp), dash=dash)
        return figure

    def commitment(self, units: Iterable[str] | None = None) -> go.Figure:
        """When each thermal unit is on. Of a large fleet, by default, those that start and stop most."""
        fleet = self._result["thermal_units"]
        shown, title = fleet if units is None else self._chosen("thermal_units", units), "Commitment"
        if units is None and len(fleet) > _MOST_UNITS:
            ranks = {name: (np.abs(np.diff(u["on"])).sum(), sum(u["output_mw"])) for name, u in fleet.items()}
            shown = {name: fleet[name] for name in sorted(fleet, key=ranks.__getitem__, reverse=True)[:_MOST_UNITS]}
            title += f" of the {_MOST_UNITS} of {len(fleet):,} units that start and stop most"
        figure = self._figure(title, "")
        figure.add_heatmap(
            x=self._edges,
            y=[_text(name) for name in shown],
            z=[unit["on"] for unit in shown.values()],
            customdata=[unit["output_mw"] for unit in shown.values()],
            hovertemplate="%{y}: %{customdata:,.1f} MW<extra></extra>",
            colorscale=[[0, "#eeeeee"], [0.5, "#eeeeee"], [0.5, "#2f7ec1"], [1, "#2f7ec1"]],
            colorbar={"tickvals": [0.25, 0.75], "ticktext": ["off", "on"], "len": 80, "lenmode": "pixels"},
            zmin=0,
            zmax=1,
            ygap=2,
        )
        figure.update_yaxes(type="category", autorange="reversed", dtick=1, showgrid=False)
        return figure.update_layout(height=max(300, 180 + 16 * len(shown)), hovermode="closest")

    def _figure(self, title: str, unit: str) -> go.Figure:
        name = self._result["name"]
        layout = {"title": _text(f"{title}: {name}" if name else title), "xaxis_title": self._axis, "yaxis_title": unit}
        return go.Figure().update_layout(**layout, template="plotly_white", hovermode="x unified", showlegend=True)

    def _steps(self, figure: go.Figure, name: str, values: Floats, **line: str) -> None:
        y = np.append(values, values[-1])  # to the end of the last period
        figure.add_scatter(x=self._edges, y=y, name=_text(name), mode="lines", line={"shape": "hv", **line})

    def _sum(self, table: str, field: str) -> Floats:
        series = [element[field] for element in self._result.get(table, {}).values() if element.get(field)]
        return np.sum(series, axis=0) if series else np.zeros(self._result["periods"])

    def _supply(self) -> dict[str, Floats]:
        result = self._result
        if result.get("fuels"):
            return {name: np.array(fuel["output_mw"]) for name, fuel in result["fuels"].items()}
        supply = {"storage": self._sum("storage_units", "discharge_mw") - self._sum("storage_units", "charge_mw")}
        tables = {table: result.get(table, {}) for table in ("thermal_units", "profiled_units")}
        if sum(map(len, tables.values())) > _MOST_LINES:
            return {table.replace("_", " "): self._sum(table, "output_mw") for table in tables} | supply
        for name, unit in (item for units in tables.values() for item in units.items()):
            supply[name] = supply.get(name, 0) + np.array(unit["output_mw"])
        return supply

    def _price_range(self) -> list[tuple[str, Any]]:
        buses = self._result["buses"].values()
        lmp, load = (np.array([bus[field] for bus in buses]) for field in ("lmp", "load_mw"))
        weight = np.where((load > 0).any(axis=0), np.maximum(load, 0), 1)
        mean = (lmp * weight).sum(axis=0) / weight.sum(axis=0)
        return [("mean, by load", mean), ("highest bus", lmp.max(axis=0)), ("lowest bus", lmp.min(axis=0))]

    def _chosen(self, table: str, names: Iterable[str]) -> dict[str, Any]:
        elements, names = self._result[table], [names] if isinstance(names, str) else list(names)
        for name in names:
            if name not in elements:
                hint = f"; did you mean {quote(meant)}?" if (meant := nearest(name, elements)) else ""
                raise InputError([Problem("", table, f"there is no {quote(name)}{hint}")])
        return {name: elements[name] for name in names}


def _time_axis(result: Mapping[str, Any]) -> tuple[list[Any], str, float]:
    """The edges of the periods, the axis's title, and a period's width. Plotly knows no zones, so one offset holds."""
    count, step = result["periods"] + 1, timedelta(minutes=result["step_minutes"])
    if not result.get("timestamps"):
        return list(range(count)), "Period", 1
    start = datetime.fromisoformat(result["timestamps"][0])
    edges = [start.replace(tzinfo=None) + period * step for period in range(count)]
    return edges, f"Time, {start.tzname()}" if start.tzinfo else "Time", step / timedelta(milliseconds=1)


def _largest(supply: dict[str, Floats]) -> dict[str, Floats]:
    """The steadiest at the bottom. Beyond a dozen, the smallest join `other`."""
    names = sorted(supply, key=lambda name: -abs(supply[name]).sum())
    kept = {name: supply[name] for name in names[: _MOST_LINES + 1]}
    for name in names[_MOST_LINES + 1 :]:
        kept["other"] = kept.get("other", 0) + supply[name]
    return dict(sorted(kept.items(), key=lambda item: item[1].std() / (abs(item[1].mean()) + 1e-9)))


def _text(name: str) -> str:
    """Plotly reads tags in a label, and a formula between dollar signs."""
    return escape(name, quote=False).replace("$", "&#36;")
