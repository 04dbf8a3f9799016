"""PyPSA's generators, as profiled units, thermal units and demand bids."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from gridclear.case.arrays import Floats
from gridclear.case.findings import place
from gridclear.formats.components import Components, as_series, stated
from gridclear.formats.cost_curves import (
    COMMITMENT_SEGMENTS,
    Curve,
    CurveError,
    dispatch_segments,
    from_polynomial,
    linearisation_note,
)
from gridclear.formats.demand import Demand
from gridclear.formats.pypsa.grid import power_range, within_reach
from gridclear.formats.pypsa.network import Network

Terms = dict[str, float]
"""A component's own quantity, as a weighted sum of native elements."""

_LONG_H = 8760.0
_STRICTER = (
    "PyPSA's ramp rules also hold a unit above ramp_limit_start_up less ramp_limit_up before a stop, and above "
    "ramp_limit_shut_down less ramp_limit_down at a start. Ours do not, so the cost can be below PyPSA's: {}."
)


@dataclass
class Fleet:
    """Powers are in MW put into the bus, so PyPSA's `p` times `sign`, and prices are for those MW."""

    network: Network
    buses: Components
    units: Components
    demand: Demand

    def __post_init__(self) -> None:
        network, units = self.network, self.units
        self.sign, self.committable = units.numbers("sign", 1.0), units.flags("committable")
        units.refuse(self.sign == 0, "sign", "cannot be 0")
        sign = np.where(self.sign == 0, 1, self.sign)[:, None]
        low, high = (bound * sign for bound in power_range(network, units, units.numbers("p_nom", 0.0)))
        low, high = np.where(sign > 0, low, high), np.where(sign > 0, high, low)
        self.low, self.high = within_reach(network, units, low, high, self.demand)
        self.size, self.price = (
            units.numbers("p_nom", 0.0) * self.sign,
            network.series(units, "marginal_cost", 0.0) / sign,
        )
        self.quadratic = network.series(units, "marginal_cost_quadratic", 0.0) / sign**2
        self.ramps = {way: network.series(units, f"ramp_limit_{way}", np.nan) for way in ("up", "down")}
        ramped = ~np.isnan(self.ramps["up"]).all(axis=1) | ~np.isnan(self.ramps["down"]).all(axis=1)
        self.thermal = self.committable | ramped | self.quadratic.any(axis=1)
        cause = "a generator that takes power is modelled only with no commitment, ramp limit or quadratic cost"
        units.refuse(self.thermal & (self.low < 0).any(axis=1), "p_min_pu", cause)
        units.refuse(self.quadratic < 0, "marginal_cost_quadratic", "is negative, so the cost is not convex")
        units.refuse(self.committable & (units.numbers("p_nom_mod", 0.0) > 0), "p_nom_mod", "modules are not modelled")
        self.curves: dict[str, Curve] = {}
        defaults = {"min_up_time": 0, "min_down_time": 0, "up_time_before": 1, "down_time_before": 0, "p_init": np.nan}
        defaults |= {"ramp_limit_start_up": np.nan, "ramp_limit_shut_down": np.nan}
        self.static = {key: units.numbers(key, default) for key, default in defaults.items()}
        self.static |= {key: network.constant(units, key, 0.0) for key in ("start_up_cost", "shut_down_cost")}
        self.stand_by, self.fixed = network.series(units, "stand_by_cost", 0.0), network.series(units, "p_set", np.nan)
        network.log.check()

    def add_all(self) -> tuple[list[Terms], list[str]]:
        """Each generator's `p`, and the warnings about quadratic costs."""
        terms = []
        buses, fuels = self.units.look_up("bus", self.buses), self.units.texts("carrier")
        for k, (name, bus, fuel) in enumerate(zip(self.units.ids, buses, fuels, strict=True)):
            labels = stated(bus=self.buses.ids[bus], fuel=fuel)
            output = self._add_thermal(k, name, labels) if self.thermal[k] else self._add_flexible(k, name, labels)
            terms.append({element: weight / float(self.sign[k]) for element, weight in output.items()})
        return terms, linearisation_note(self.curves)

    def _add_flexible(self, k: int, name: str, labels: dict[str, Any]) -> Terms:
        low, high, add, terms = self.low[k], self.high[k], self.network.add, {}
        if (high > 0).any() or not (low < 0).any():
            unit = labels | {"max_mw": as_series(high.clip(0))} | stated(min_mw=low.clip(0), price=self.price[k])
            terms[f"profiled_units.{add('profiled_units', name, 'generator', unit)}"] = 1.0
        if (low < 0).any():
            bid = {"bus": labels["bus"], "mw": as_series((-low).clip(0)), "price": as_series(self.price[k])}
            element = f"demand_bids.{add('demand_bids', name, 'generator', bid)}"
            terms[element] = -1.0
            self.network.log.note("What these generators take from the grid is a demand bid: {}.", [name])
            if (high < 0).any():
                least = {"terms": {element: 1.0}, "min": as_series((-high).clip(0))}
                add("constraints", f"{name} p_max_pu", "generator", least)
        return terms

    def _add_thermal(self, k: int, name: str, labels: dict[str, Any]) -> Terms:
        step_h, unable = self.network.step_h, self.low[k] > self.high[k] + 1e-9
        high = self.high[k].clip(0)
        low = np.minimum(self.low[k], high)
        own = {key: float(values[k]) for key, values in self.static.items()}
        unit: dict[str, Any] = labels | {"offer_blocks": self._blocks(k, name, high)} | stated(min_mw=low)
        if self.committable[k]:
            hours = -own["down_time_before"] if own["down_time_before"] > 0 else max(own["up_time_before"], 0)
            unit["initial_status_h"] = hours * step_h or -max(_LONG_H, own["min_down_time"] * step_h)
            unit |= stated(
                no_load_cost_per_h=self.stand_by[k],
                startup_costs=own["start_up_cost"] and [{"cost": own["start_up_cost"]}],
                shutdown_cost=own["shut_down_cost"],
                min_up_h=own["min_up_time"] * step_h,
                min_down_h=own["min_down_time"] * step_h,
                must_off=unable.any() and unable.tolist(),
            )
        else:
            unit |= {"initial_status_h": _LONG_H, "must_run": True}
        unit |= self._ramps(k, name, own, low[~unable], is_on=unit["initial_status_h"] > 0)
        if unit["initial_status_h"] > 0:
            free = min(float(low[0]), unit.get("shutdown_limit_mw", np.inf))
            unit["initial_output_mw"] = free if np.isnan(own["p_init"]) else own["p_init"] * float(self.sign[k])
        if "startup_limit_mw" in unit and unable.any():
            unit["startup_limit_mw"] = as_series(np.maximum(unit["startup_limit_mw"], low * unable))
        element = f"thermal_units.{self.network.add('thermal_units', name, 'generator', unit)}"
        if self.committable[k] and (fixed := as_series(self.fixed[k] * self.sign[k])) is not None:
            held = {"terms": {element: 1.0}, "min": fixed, "max": fixed}
            self.network.add("constraints", f"{name} p_set", "generator", held)
        return {element: 1.0}

    def _blocks(self, k: int, name: str, high: Floats) -> list[dict[str, Any]]:
        """Chords of the quadratic cost, cut at each period's maximum."""
        price, quadratic, ends = self.price[k], self.quadratic[k], [0.0, float(high.max())]
        if quadratic.any() and high.any():
            most = dispatch_segments(len(self.units) * self.network.periods)
            most = COMMITMENT_SEGMENTS if self.committable.any() else most
            try:
                curve = from_polynomial([quadratic.max(), price.min(), 0], ends[0], ends[1], most, self.demand)
                self.curves[name], ends = curve, [mw for mw, _ in curve.points]
            except CurveError as error:
                self.network.log.refuse(place("generators", name), "marginal_cost_quadratic", str(error))
        return [
            {"mw": as_series(high.clip(left, right) - left), "price": as_series(price + quadratic * (left + right))}
            for left, right in pairwise(ends)
        ]

    def _ramps(self, k: int, name: str, own: dict[str, float], low: Floats, is_on: bool) -> dict[str, Any]:
        """Where PyPSA has one of the two limits in a direction, the other is the whole of `p_nom`."""
        fields: dict[str, Any] = {}
        size, log = float(self.size[k]), self.network.log
        for way, key, native in (("up", "start_up", "startup"), ("down", "shut_down", "shutdown")):
            ramp, switch = self.ramps[way][k], own[f"ramp_limit_{key}"]
            if np.isnan(switch) and np.isnan(ramp).all():
                continue
            ramp_mw = size * np.where(np.isnan(ramp), np.inf if np.isnan(switch) else 1.0, ramp)
            if self.committable[k]:
                fields[f"{native}_limit_mw"] = switch_mw = size * (1.0 if np.isnan(switch) else switch)
                if switch_mw - ramp_mw.min() > low.min(initial=np.inf) + 1e-6:
                    log.note(_STRICTER, [name])
            if is_on and np.isnan(own["p_init"]):
                ramp_mw[0] = np.inf
                log.note("As in PyPSA, these have no p_init, and so no ramp limit into the first period: {}.", [name])
            fields[f"ramp_{way}_mw_per_h"] = as_series(ramp_mw / self.network.step_h)
        if low.size and fields.get("startup_limit_mw", np.inf) < low.min() - 1e-9:
            del fields["startup_limit_mw"]
            fields["max_starts"] = 0
            log.note("These can never start, as ramp_limit_start_up is below p_min_pu: {}.", [name])
        return fields
