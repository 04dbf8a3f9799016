"""RTS-GMLC's generators and storage."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridclear.case.findings import place
from gridclear.formats.components import Components, as_series, stated
from gridclear.formats.cost_curves import CurveError, from_points
from gridclear.formats.rts_gmlc.series import Series

_LONG_H = 8760.0
_PROFILED = ("WIND", "PV", "RTPV", "HYDRO", "ROR")
_STATES = ("hot", "warm", "cold")
_REQUIRED = ("pmax_mw", "pmin_mw")
_THERMAL = (
    *("mw_inj", "min_up_time_hr", "min_down_time_hr", "ramp_rate_mw_per_min", "fuel_price_per_mmbtu", "hr_avg_0"),
    *(key for state in _STATES for key in (f"start_time_{state}_hr", f"start_heat_{state}_mbtu")),
)
_OPTIONAL = ("vom", "non_fuel_start_cost", "non_fuel_shutdown_cost", "pump_load_mw", "storage_roundtrip_efficiency")


@dataclass
class Fleet:
    document: dict[str, Any]
    units: Components
    buses: Components
    reservoirs: Components
    series: Series
    step_h: float

    def add_all(self) -> None:
        units, log = self.units, self.units.log
        self.document |= {"thermal_units": {}, "profiled_units": {}, "storage_units": {}}
        columns = {key: units.numbers(key) for key in _REQUIRED} | {key: units.numbers(key, 0.0) for key in _OPTIONAL}
        kinds, fuels, buses = units.texts("unit_type"), units.texts("fuel"), units.look_up("bus_id", self.buses)
        labels, burning = {}, np.zeros(len(units), bool)
        for k, name in enumerate(units.ids):
            row = {key: float(values[k]) for key, values in columns.items()}
            unit = labels[name] = stated(bus=self.buses.ids[buses[k]], fuel=fuels[k]), row
            kind = kinds[k].upper()
            if kind in ("CSP", "STORAGE"):
                self._add_storage(name, *unit, is_solar=kind == "CSP")
            elif kind in _PROFILED:
                self._add_profiled(name, *unit)
            elif row["pmax_mw"] == row["pmin_mw"] == 0:
                log.note("Left out generators of 0 MW: {}.", [name])
            else:
                burning[k] = True
        thermal = units.where(burning)
        columns = {key: thermal.numbers(key) for key in _THERMAL} | {"output_pct_0": thermal.numbers("output_pct_0")}
        points = range(1, sum(key.startswith(("output_pct_", "hr_incr_")) for key in units.keys) + 1)
        columns |= {
            f"{key}_{n}": thermal.numbers(f"{key}_{n}", np.nan) for n in points for key in ("output_pct", "hr_incr")
        }
        log.check()
        for k, name in enumerate(thermal.ids):
            self._add_thermal(name, labels[name][0], labels[name][1] | {key: float(v[k]) for key, v in columns.items()})
        note = (
            "The tables give no initial state, and no limit on a start or stop. Each thermal unit has long been at its "
            "MW Inj, and starts and stops within PMin or one period's ramp, whichever is more: {}."
        )
        log.note(note, thermal.ids)

    def _add_thermal(self, name: str, labels: dict[str, Any], row: dict[str, float]) -> None:
        low, high, fuel_price = row["pmin_mw"], row["pmax_mw"], row["fuel_price_per_mmbtu"]
        try:
            curve = from_points(_cost_points(row), low, high).points
        except CurveError as error:
            self.units.log.refuse(place(self.units.name, name), "Output_pct, HR_incr", str(error))
            return
        # A unit is never off for less than its minimum time. Of the states reached by then, the coldest counts.
        delays = (max(row[f"start_time_{state}_hr"], row["min_down_time_hr"]) for state in _STATES)
        heats = dict(zip(delays, (row[f"start_heat_{state}_mbtu"] for state in _STATES), strict=True))
        ramp = 60 * row["ramp_rate_mw_per_min"]
        unit = labels | {
            "cost_curve": [{"mw": mw, "cost_per_h": cost} for mw, cost in curve],
            "startup_costs": [
                {"delay_h": delay, "cost": heat * fuel_price + row["non_fuel_start_cost"]}
                for delay, heat in heats.items()
            ],
            **dict.fromkeys(("ramp_up_mw_per_h", "ramp_down_mw_per_h"), ramp),
            **dict.fromkeys(("startup_limit_mw", "shutdown_limit_mw"), max(low, ramp * self.step_h)),
            **stated(min_up_h=row["min_up_time_hr"], min_down_h=row["min_down_time_hr"]),
            **stated(shutdown_cost=row["non_fuel_shutdown_cost"]),
        }
        if row["mw_inj"] > 0:
            unit |= {"initial_status_h": _LONG_H, "initial_output_mw": min(max(row["mw_inj"], low), high)}
        self.document["thermal_units"][name] = unit

    def _add_profiled(self, name: str, labels: dict[str, Any], row: dict[str, float]) -> None:
        high, low = (self.series.take("generator", key, name) for key in _REQUIRED)
        if high is None:
            self.units.log.note("These have no series, so can give their PMax throughout: {}.", [name])
        unit = labels | {"max_mw": row["pmax_mw"] if high is None else as_series(high)}
        self.document["profiled_units"][name] = unit | stated(
            min_mw=row["pmin_mw"] if low is None else low, price=row["vom"]
        )

    def _add_storage(self, name: str, labels: dict[str, Any], row: dict[str, float], is_solar: bool) -> None:
        log, reservoirs = self.units.log, self.reservoirs
        heads = np.array([position.casefold() == "head" for position in reservoirs.texts("position", "head")], bool)
        head = reservoirs.where(heads & (np.array(reservoirs.ids, str) == name))
        if len(head) != 1:
            log.refuse(
                place(self.units.name, name), "", f"needs one head reservoir in storage.csv, and has {len(head)}"
            )
            return
        size, level = (1000 * float(head.numbers(key)[0]) for key in ("max_volume_gwh", "initial_volume_gwh"))
        unit = labels | {
            "max_level_mwh": size,
            "max_discharge_mw": row["pmax_mw"],
            "max_charge_mw": row["pump_load_mw"],
        }
        inflow = self.series.take("generator", "natural_inflow", head.texts("storage")[0], name)
        inflow = self.series.take("generator", "natural_inflow", name) if inflow is None else inflow
        unit |= stated(initial_level_mwh=level, final_min_level_mwh=level, inflow_mw=inflow, discharge_cost=row["vom"])
        if is_solar:
            log.note("Solar thermal is storage with an inflow, with no minimum output, start or stop cost: {}.", [name])
        else:
            efficiency = math.sqrt(max(row["storage_roundtrip_efficiency"], 0) / 100)
            unit |= {"charge_efficiency": efficiency, "discharge_efficiency": efficiency}
            log.note("Storage loses alike in each direction, and ends no lower than it starts: {}.", [name])
        self.document["storage_units"][name] = unit


def _cost_points(row: dict[str, float]) -> list[tuple[float, float]]:
    """Heat rates are in BTU/kWh: an average one up to the first point, and an incremental one up to each later."""
    points: list[tuple[float, float]] = []
    mw, cost, rate = 0.0, 0.0, row["hr_avg_0"]
    while not math.isnan(share := row.get(f"output_pct_{len(points)}", math.nan)):
        if math.isnan(rate):
            raise CurveError(f"point {len(points)} has no incremental heat rate")
        output = round(share * row["pmax_mw"], 4)
        mw, cost = output, cost + (output - mw) * (rate / 1000 * row["fuel_price_per_mmbtu"] + row["vom"])
        points.append((mw, cost))
        rate = row.get(f"hr_incr_{len(points)}", math.nan)
    if abs(mw - row["pmax_mw"]) > 1e-3 * row["pmax_mw"]:
        raise CurveError(f"the points end at {mw:g} MW, not at PMax; each is a share of it, such as 0.8")
    return points
