"""Arrays and input rules of storage units."""

import numpy as np

from gridclear.case.arrays import Floats, StorageUnits
from gridclear.case.columns import Table

_TOLERANCE_MWH = 1e-6


def build_storage(units: Table, buses: Table, most_mw: Floats) -> StorageUnits:
    """`most_mw` is what outages leave of each rate. Below its minimum, that is nothing."""

    def series(field: str) -> Floats:
        return units.spread(units.series(field))

    (low, high), rates = _level_bounds(units), dict[str, Floats]()
    for way in ("charge", "discharge"):
        least, most = series(f"min_{way}_mw"), series(f"max_{way}_mw")
        units.require_order(f"min_{way}_mw", least, f"max_{way}_mw", most)
        usable = ~(most_mw < least)
        rates |= {f"min_{way}_mw": least * usable, f"max_{way}_mw": np.minimum(most, most_mw) * usable}
    built = StorageUnits(
        ids=units.ids,
        bus=units.references("bus", buses),
        initial_level_mwh=units.numbers("initial_level_mwh"),
        min_level_mwh=low,
        max_level_mwh=high,
        retention=(1 - series("loss_per_h")) ** units.source.step_h,
        charge_efficiency=series("charge_efficiency"),
        discharge_efficiency=series("discharge_efficiency"),
        **rates,
        inflow_mw=series("inflow_mw"),
        charge_cost=series("charge_cost"),
        discharge_cost=series("discharge_cost"),
        simultaneous=series("simultaneous") == 1,
    )
    if units.ids and units.source.periods:
        _check_reach(units, built)
    return built


def _level_bounds(units: Table) -> tuple[Floats, Floats]:
    low, high = units.spread(units.series("min_level_mwh")), units.spread(units.series("max_level_mwh"))
    final_low, final_high = units.numbers("final_min_level_mwh", 0), units.numbers("final_max_level_mwh", np.inf)
    units.require_order("min_level_mwh", low, "max_level_mwh", high)
    units.require_order("final_min_level_mwh", final_low, "final_max_level_mwh", final_high)
    units.require_order("final_min_level_mwh", final_low, "max_level_mwh", high[:, -1])
    units.require_order("min_level_mwh", low[:, -1], "final_max_level_mwh", final_high)
    low[:, -1], high[:, -1] = np.maximum(low[:, -1], final_low), np.minimum(high[:, -1], final_high)
    return low, high


def _check_reach(units: Table, built: StorageUnits) -> None:
    """Refuse a level that is out of reach even at full rate. Minimum rates are left to the clearing."""
    gain = (built.max_charge_mw * built.charge_efficiency + built.inflow_mw) * units.source.step_h
    drain = built.max_discharge_mw / built.discharge_efficiency * units.source.step_h
    least = most = np.where(units.faulty("min_level_mwh", "final_min_level_mwh"), np.nan, built.initial_level_mwh)
    last = gain.shape[1] - 1
    for t in range(last + 1):
        low, high = built.min_level_mwh[:, t], built.max_level_mwh[:, t]
        least, most = least * built.retention[:, t] - drain[:, t], most * built.retention[:, t] + gain[:, t]
        short, over = most < low - _TOLERANCE_MWH, least > high + _TOLERANCE_MWH
        for broken, field, bound, reach, verb in (
            (short, "min_level_mwh", low, most, "charging at the full rate, the level rises only"),
            (over, "max_level_mwh", high, least, "discharging at the full rate, the level falls only"),
        ):
            if broken.any():
                final = (units.numbers(f"final_{field}") == bound) & (t == last)
                cause = f"{{}} MWh is out of reach in period {t}: {verb} to {{}} MWh"
                units.reject(broken & final, f"final_{field}", cause, bound, reach)
                units.reject(broken & ~final, field, cause, bound, reach)
        least, most = (np.where(short | over, np.nan, np.clip(level, low, high)) for level in (least, most))
