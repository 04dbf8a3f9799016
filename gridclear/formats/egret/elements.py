"""Each kind of Egret element, added to a native case."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import numpy as np

from gridclear.case.arrays import Floats
from gridclear.case.columns import NO_LIMIT
from gridclear.formats.cost_curves import Curve
from gridclear.formats.demand import Demand
from gridclear.formats.egret.constraints import Parts, Supplies, security_constraints
from gridclear.formats.egret.items import REQUIRED, Item, Refusal, as_id, as_number, compact
from gridclear.formats.egret.thermal import thermal_unit
from gridclear.formats.repairs import MAX_RESISTANCE_PU

RESERVE, SPINNING = "reserve", "spinning_reserve"
_SPINNING_MINUTES = 10
_SPINNING_RULES = (
    "Spinning reserve counts toward a unit's ramp and its start-up and shut-down limits here. In Egret it does not, "
    "or by other rules, so the cost can differ where those limits bind."
)
_LOAD_AS_RESERVE = "Price-responsive load holds no reserve here; Egret's default model counts what is served as such."
SERVICES = [
    f"{service}_requirement"
    for service in (
        *("regulation_up", "regulation_down", "flexible_ramp_up", "flexible_ramp_down"),
        *("non_spinning_reserve", "supplemental_reserve"),
    )
]


@dataclass
class Builder:
    """Has a method for each kind of element, under Egret's name for the kind."""

    case: dict[str, Any]
    line_penalty: float | None  # after a contingency, of a branch that states none
    lines_out: set[str]
    demand: Demand
    supplies: Supplies
    parts: Parts
    spinning_penalty: float = 0.0
    load_mw: dict[str, Floats] = field(default_factory=dict)
    curves: dict[str, Curve] = field(default_factory=dict)
    odd_resistance: list[str] = field(default_factory=list)
    unlimited: list[str] = field(default_factory=list)
    assumed: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # the units, by assumption
    warnings: list[str] = field(default_factory=list)

    @property
    def step_h(self) -> float:
        return self.case["step_minutes"] / 60

    def bus(self, name: str, item: Item) -> None:
        self.load_mw[name] = np.zeros(item.periods)
        self._put("buses", name, item.labels("zone", "zone", "area"))

    def zone(self, name: str, item: Item) -> None:
        self.services(f"{SPINNING}_zone_{name}", item)

    def area(self, name: str, item: Item) -> None:
        self.services(f"{SPINNING}_area_{name}", item)

    def services(self, product: str, item: Item) -> None:
        """The ancillary services of the system, a zone or an area. Spinning reserve becomes `product`."""
        item.refuse(SERVICES, "Egret's ancillary services, other than spinning reserve,")
        if any(requirement := item.series("spinning_reserve_requirement", 0.0)):
            reserve = {"requirement_mw": compact(requirement), "shortfall_penalty": self.spinning_penalty}
            parent = {"parent": SPINNING} if SPINNING in self.case.get("reserves", {}) else {}
            self._put("reserves", product, reserve | parent)
            if _SPINNING_RULES not in self.warnings:
                self.warnings.append(_SPINNING_RULES)

    def load(self, name: str, item: Item) -> None:
        mw, bus = _while_in_service(item, item.series("p_load")), item.get("bus", REQUIRED)
        if item.get("p_price") is not None:
            bid = {"bus": item.id("bus"), "mw": compact(mw), "price": compact(item.series("p_price"))}
            self._put("demand_bids", name, bid)
            if RESERVE in self.case.get("reserves", {}) and _LOAD_AS_RESERVE not in self.warnings:
                self.warnings.append(_LOAD_AS_RESERVE)
        elif isinstance(bus, dict) and isinstance(bus.get("values"), dict):
            for member, share in bus["values"].items():
                self._add_load(member, np.multiply(mw, as_number("bus", share)))
        else:
            self._add_load(item.id("bus"), np.array(mw))

    def shunt(self, name: str, item: Item) -> None:
        if item.get("shunt_type", "fixed") == "fixed":
            self._add_load(item.id("bus"), np.array(_while_in_service(item, item.series("gs", 0.0))))

    def branch(self, name: str, item: Item) -> None:
        line = {"from_bus": item.id("from_bus"), "to_bus": item.id("to_bus"), "reactance_pu": item.number("reactance")}
        if item.get("branch_type") == "transformer":
            line["reactance_pu"] *= item.number("transformer_tap_ratio", 1.0)
            line["phase_shift_deg"] = item.number("transformer_phase_shift", 0.0)
        line["normal_limit_mw"] = item.number("rating_long_term", None)
        line["emergency_limit_mw"] = item.number("rating_emergency", None)
        line["overload_penalty"] = item.number("violation_penalty", self.line_penalty)
        if self.line_penalty is not None and item.get("violation_penalty") is None:
            line["hard_normal_limit"] = True
        if not 0 <= (resistance := item.number("resistance", 0.0)) <= MAX_RESISTANCE_PU:
            self.odd_resistance.append(name)
        elif resistance:
            line["resistance_pu"] = resistance
        self._put("lines", name, line)
        self._add_outages(f"lines.{name}", item)

    def dc_branch(self, name: str, item: Item) -> None:
        item.refuse(("loss0", "loss_factor"), "losses of DC branches")
        rating = item.number("rating_long_term")
        limits = _while_in_service(item, [rating] * item.periods)
        link = {"from_bus": item.id("from_bus"), "to_bus": item.id("to_bus"), "max_mw": compact(limits)}
        self._put("hvdc_links", name, link)

    def interface(self, name: str, item: Item) -> None:
        lines, signs = item.list_of("lines"), item.list_of("line_orientation")
        if len(lines) != len(signs):
            raise Refusal("line_orientation", f"has {len(signs)} values for {len(lines)} lines")
        weights = {as_id("lines", line): as_number("line_orientation", s) for line, s in zip(lines, signs, strict=True)}
        interface = {
            "lines": {line: weight for line, weight in weights.items() if line not in self.lines_out},
            "min_mw": item.number("minimum_limit", None),
            "max_mw": item.number("maximum_limit", None),
            "overload_penalty": item.number("violation_penalty", None),
        }
        self._put("interfaces", name, interface)

    def contingency(self, name: str, item: Item) -> None:
        lost = item.get("branch_contingency", REQUIRED)
        lines = [as_id("branch_contingency", line) for line in (lost if isinstance(lost, list) else [lost])]
        if lines := [line for line in lines if line not in self.lines_out]:
            self._put("contingencies", name, {"lines": lines})

    def generator(self, name: str, item: Item) -> None:
        kind = item.get("generator_type", REQUIRED)
        if kind == "thermal":
            self._thermal(name, item)
        elif kind in ("renewable", "virtual"):
            self._profiled(name, item)
        else:
            raise Refusal("generator_type", f"is {str(kind)[:40]!r}, not thermal, renewable or virtual")

    def storage(self, name: str, item: Item) -> None:
        capacity, initial = item.number("energy_capacity"), item.number("initial_state_of_charge", 0.5)
        store = {
            "bus": item.id("bus"),
            "max_level_mwh": capacity,
            "min_level_mwh": capacity * item.number("minimum_state_of_charge", 0.0),
            "initial_level_mwh": capacity * initial,
            "final_min_level_mwh": capacity * item.number("end_state_of_charge", initial),
            "charge_efficiency": item.number("charge_efficiency", 1.0),
            # Egret documents the first spelling and reads the second.
            "discharge_efficiency": item.number("discharge_efficiency", item.number("discharge_efficienty", 1.0)),
            "loss_per_h": 1 - item.number("retention_rate_60min", 1.0),
            "simultaneous": False,
        }
        for way, side in (("charge", "input"), ("discharge", "output")):
            low, high = item.number(f"min_{way}_rate", 0.0), item.number(f"max_{way}_rate", 0.0)
            store |= {f"min_{way}_mw": low, f"max_{way}_mw": high, f"{way}_cost": item.number(f"{way}_cost", 0.0)}
            for ramp in (f"ramp_up_{side}_60min", f"ramp_down_{side}_60min"):
                if item.get(ramp) is not None and item.number(ramp) * self.step_h < high - low:
                    raise Refusal(ramp, "can bind, and ramp limits of storage are not modelled")
        if store["loss_per_h"]:
            self.warnings.append(f"Storage {name} loses energy in period 0 too, where Egret lets it lose none.")
        self._put("storage_units", name, store | item.labels("fuel", "fuel"))
        self._add_outages(f"storage_units.{name}", item)
        self.parts[item.element] = {f"storage_units.{name}": 1}

    def fuel_supply(self, name: str, item: Item) -> None:
        self.supplies.add(name, item)

    def shared_supply(self, name: str, item: Item) -> None:
        if constraint := self.supplies.constraint(name, self.step_h):
            self._put("constraints", name, constraint)

    def security_constraint(self, name: str, item: Item) -> None:
        for number, constraint in enumerate(security_constraints(item, self.parts), start=1):
            self._put("constraints", name if number == 1 else f"{name}_{number}", constraint)

    def _thermal(self, name: str, item: Item) -> None:
        def draw(key: str, curves: list[Curve], start_fuel: float) -> list[float]:
            return self.supplies.draw(name, item, key, curves, start_fuel, self.step_h)

        def note(what: str) -> None:
            if name not in self.assumed[what][-1:]:
                self.assumed[what].append(name)

        low, high = self._output_range(name, item.series("p_min"), item.series("p_max"))
        offers, native = self._reserve_offers(item), f"thermal_units.{name}"
        unit, self.curves[name], most = thermal_unit(
            item, low, high, self.step_h, self.demand, draw, bool(offers), note
        )
        self._put("thermal_units", name, unit | ({"reserve_offers": offers} if offers else {}))
        if any(mw is not None for mw in most):
            self._put("constraints", f"{name}_fuel", {"terms": {native: 1.0}, "max": compact(most)})
        self._add_outages(native, item)
        self.parts[item.element] = {native: 1}

    def _add_outages(self, element: str, item: Item) -> None:
        for is_out, run in groupby(range(item.periods), item.out.__getitem__):
            if is_out:
                periods = list(run)
                outage = {"element": element, "first_period": periods[0], "last_period": periods[-1]}
                self._put("outages", f"{element}_{periods[0]}", outage)

    def _output_range(self, name: str, low: list[float], high: list[float]) -> tuple[list[float], list[float]]:
        least, most = map(list, zip(*map(self.demand.limited, low, high), strict=True))
        if (least, most) != (low, high):
            self.unlimited.append(name)
        return least, most

    def _reserve_offers(self, item: Item) -> dict[str, Any]:
        products = self.case.get("reserves", {})
        offers: dict[str, Any] = {RESERVE: {}} if RESERVE in products else {}
        local = [name for kind in ("area", "zone") if (name := f"{SPINNING}_{kind}_{item.get(kind)}") in products]
        if len(local) > 1:
            raise Refusal("zone", "spinning reserve that counts for both a zone and an area is not modelled")
        if local or SPINNING in products:
            reach = [NO_LIMIT if mw is None else mw * _SPINNING_MINUTES / 60 for mw in item.limits("ramp_up_60min")]
            offers[local[0] if local else SPINNING] = {
                "price": compact(item.series("spinning_cost", 0.0)),
                "max_mw": compact(list(map(min, item.series("spinning_capacity", NO_LIMIT), reach))),
            }
        return offers

    def _profiled(self, name: str, item: Item) -> None:
        low, high = self._output_range(name, item.series("p_min", 0.0), item.series("p_max"))
        if min(high) < 0:
            raise Refusal("p_max", "is negative; state what must be withdrawn as a load")
        offer = {"bus": item.id("bus"), "price": compact(item.series("p_cost", 0.0))}
        minimum = compact([max(mw, 0.0) for mw in low])
        unit = offer | {"min_mw": minimum, "max_mw": compact(high)} | item.labels("fuel", "fuel")
        self._put("profiled_units", name, unit)
        self._add_outages(f"profiled_units.{name}", item)
        self.parts[item.element] = {f"profiled_units.{name}": 1}
        if min(low) < 0:
            taken = _while_in_service(item, [max(0.0, -mw) for mw in low])
            self._put("demand_bids", f"{name}_load", offer | {"mw": compact(taken)})
            self.parts[item.element][f"demand_bids.{name}_load"] = -1
            self.warnings.append(f"Output of {name} below 0 MW became the demand bid {name}_load.")

    def _add_load(self, bus: str, mw: Floats) -> None:
        if bus not in self.load_mw:
            raise Refusal("bus", f"{bus!r} is not a bus in service")
        self.load_mw[bus] += mw

    def _put(self, table: str, name: str, element: dict[str, Any]) -> None:
        if name in self.case.setdefault(table, {}):
            raise Refusal("", f"would be a second {table}.{name}; rename it")
        self.case[table][name] = element


def _while_in_service(item: Item, values: list[float]) -> list[float]:
    return [0.0 if is_out else value for value, is_out in zip(values, item.out, strict=True)]
