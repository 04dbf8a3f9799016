"""MATPOWER's generators, with what a unit table adds to them, as native units and demand bids."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from gridclear.case.findings import some
from gridclear.errors import Problem
from gridclear.formats.cost_curves import (
    COMMITMENT_SEGMENTS,
    Curve,
    CurveError,
    dispatch_segments,
    from_points,
    from_polynomial,
    linearisation_note,
)
from gridclear.formats.demand import Demand
from gridclear.formats.matpower.data import MATPOWER, Grid, Row, fault
from gridclear.formats.matpower.unit_table import UnitData

LONG_ON_H = 8760.0
_PIECEWISE, _POLYNOMIAL = 1, 2
_NOTES = {
    "out": "Left out {count} generator(s) out of service or at an isolated bus ({names}).",
    "load": "{count} dispatchable load(s) became demand bids ({names}).",
    "both": "{count} generator(s) with PMIN < 0 < PMAX became a unit from 0 MW and a demand bid, with _load after "
    "its id ({names}).",
    "fixed": "{count} generator(s) with PMAX < 0 add the least that they take to their bus's load ({names}).",
    "beyond": "{count} unit(s) offer more than their PMAX, and may produce all of it ({names}). Each mw_N is the "
    "width of a block, not the output at its end.",
    "initial": "{count} unit(s) have no initial_status_h, and are taken to have been on for a long time ({names}).",
    "output": "{count} unit(s) with a ramp or shut-down limit have no initial_output_mw, and start from PG ({names}).",
    "flexible": "{count} unit(s) have no ramp limit and no minimum time, since a case file gives none ({names}).",
}


@dataclass
class Fleet:
    """Adds generators to a case. With `all_on`, each one in service runs, as in an optimal power flow."""

    case: dict[str, Any]
    all_on: bool
    problems: list[Problem]
    demand: Demand
    curves: dict[str, Curve] = field(default_factory=dict)
    noted: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    omitted_cost: float = 0.0
    max_segments: int = COMMITMENT_SEGMENTS

    def add_all(self, grid: Grid, table: dict[str, UnitData]) -> list[str]:
        """Add the generators, and return what was assumed."""
        self.case |= {"thermal_units": {}, "demand_bids": {}}
        if self.all_on:
            self.max_segments = dispatch_segments(len(grid.generators))
        for name, row in grid.generators.items():
            if row["GEN_STATUS"] <= 0 or row["GEN_BUS"] not in self.case["buses"]:
                self.noted["out"].append(name)
                continue
            try:
                self._add(name, row, table.get(name, UnitData()))
            except CurveError as error:
                self.problems.append(fault(row, "gencost", str(error)))
        if costless := self.noted.pop("costless", None):
            cause = f"{len(costless)} generator(s) have no cost ({some(costless)})"
            self.problems.append(
                Problem("mpc.gencost", "", f"is missing, so {cause}; add it, or give prices in a unit table")
                if grid.source == MATPOWER
                else Problem("", "", f"{cause}; give prices with --unit-data, where the id * stands for all")
            )
        notes = self.demand.note(self.noted.pop("unlimited", []))
        notes += [_NOTES[kind].format(count=len(names), names=some(names)) for kind, names in self.noted.items()]
        if self.omitted_cost:
            notes.append(f"Total cost leaves out {self.omitted_cost:.6g} $/h that loads cost at their PMAX.")
        return notes + linearisation_note(self.curves)

    def _add(self, name: str, row: Row, data: UnitData) -> None:
        stated = data.output_range(row["PMIN"], row["PMAX"])
        low, high = self.demand.limited(*stated)
        if (low, high) != stated:
            self.noted["unlimited"].append(name)
        if math.isinf(low) or math.isinf(high):
            cause = f"the output range {low:g} to {high:g} MW is not finite, and a unit needs finite limits"
            self.problems.append(fault(row, "PMIN, PMAX", cause))
        elif low > high:
            self.problems.append(fault(row, "PMIN, PMAX", f"the minimum, {low:g} MW, is above the maximum, {high:g}"))
        elif data.prices:
            if data.max_mw is None and high > row["PMAX"] + 1e-6:
                self.noted["beyond"].append(name)
            offer = {"offer_blocks": data.blocks(high), "min_mw": low}
            self._add_unit(name, row, offer | data.fields, low, high)
        elif "COST" not in row:
            self.noted["costless"].append(name)
        else:
            curve = self.curves[name] = cost_curve(row["COST"], low, high, self.max_segments, self.demand)
            if low < 0:
                self._add_load(name, row, curve, low, high)
            if high > 0 or low >= 0:
                points = [{"mw": mw, "cost_per_h": cost} for mw, cost in curve.between(max(low, 0.0), high)]
                self._add_unit(name, row, {"cost_curve": points} | data.fields, max(low, 0.0), high)
            elif data.fields:
                cause = "is a dispatchable load, and only min_mw and max_mw apply to it"
                self.problems.append(Problem(f"unit table, {name}", next(iter(data.fields)), cause))

    def _add_unit(self, name: str, row: Row, fields: dict[str, Any], low: float, high: float) -> None:
        unit: dict[str, Any] = {"bus": row["GEN_BUS"], "initial_status_h": LONG_ON_H}
        _, startup, shutdown, *_ = row.get("COST", [0.0] * 3)
        if row.get("FUEL"):
            unit["fuel"] = row["FUEL"]
        if self.all_on:
            unit["must_run"] = True
        if startup:
            unit["startup_costs"] = [{"cost": startup}]
        if shutdown:
            unit["shutdown_cost"] = shutdown
        unit |= fields
        if unit["initial_status_h"] > 0:
            unit.setdefault("initial_output_mw", min(max(row["PG"], low), high))
        self.case["thermal_units"][name] = unit
        if not self.all_on:
            self._note_assumptions(name, fields, is_on=unit["initial_status_h"] > 0)

    def _note_assumptions(self, name: str, given: dict[str, Any], is_on: bool) -> None:
        limits = given.keys() & {"ramp_up_mw_per_h", "ramp_down_mw_per_h", "shutdown_limit_mw"}
        if "initial_status_h" not in given:
            self.noted["initial"].append(name)
        if limits and is_on and "initial_output_mw" not in given:
            self.noted["output"].append(name)
        if not limits and not given.keys() & {"min_up_h", "min_down_h"}:
            self.noted["flexible"].append(name)

    def _add_load(self, name: str, row: Row, curve: Curve, low: float, high: float) -> None:
        """Output below 0 MW is demand, worth the cost that it takes off the curve."""
        points = curve.between(low, min(high, 0.0))
        blocks = [{"mw": b[0] - a[0], "price": (b[1] - a[1]) / (b[0] - a[0])} for a, b in pairwise(points)]
        if blocks:
            bid = {"bus": row["GEN_BUS"], "blocks": blocks[::-1]}
            self.case["demand_bids"][f"{name}_load" if high > 0 else name] = bid
            self.noted["both" if high > 0 else "load"].append(name)
        if high <= 0:
            self.omitted_cost += points[-1][1]
        if high < 0:
            self.case["buses"][row["GEN_BUS"]]["load_mw"] -= high
            self.noted["fixed"].append(name)


def cost_curve(cost: list[float], low: float, high: float, max_segments: int, demand: Demand | None) -> Curve:
    if len(cost) < 4 or cost[0] not in (_PIECEWISE, _POLYNOMIAL) or not cost[3].is_integer() or cost[3] < 0:
        raise CurveError("a cost row begins with its model (1 or 2), start-up cost, shut-down cost and length")
    count = int(cost[3]) * (2 if cost[0] == _PIECEWISE else 1)
    values = cost[4 : 4 + count]
    if len(values) < count or not all(map(math.isfinite, cost[: 4 + count])):
        raise CurveError(f"its cost row needs {4 + count} finite numbers")
    if cost[0] == _POLYNOMIAL:
        return from_polynomial(values, low, high, max_segments, demand)
    return from_points(list(zip(values[::2], values[1::2], strict=True)), low, high)
