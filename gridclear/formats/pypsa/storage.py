"""PyPSA's storage units and stores."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridclear.case.arrays import Bools, Floats
from gridclear.case.schema import MAX_MW
from gridclear.formats.components import Components, as_series, stated
from gridclear.formats.pypsa.network import Network, scaled

_CYCLIC = (
    "PyPSA chooses the level at which cyclic storage starts and ends, which is not modelled. State it as a share of "
    "the capacity, as in --cyclic-level 0.5"
)


@dataclass(frozen=True)
class Reservoirs:
    """What a global constraint needs of one table: it counts how far each level falls over the horizon."""

    table: Components
    elements: list[str]
    carriers: list[str]
    cyclic: Bools
    lossless: Bools  # the level falls by just what the bus receives


def add_storage_units(network: Network, buses: Components) -> Reservoirs:
    units = network.components("storage_units", "p_nom")
    size = units.numbers("p_nom", 0.0)
    for key in ("p_dispatch_set", "p_store_set"):
        network.forbid(units, key, np.nan, "fixing one direction of a storage unit is")
    inflow = network.series(units, "inflow", 0.0)
    spills = (network.series(units, "spill_cost", 0.0) != 0) & (inflow > 0)
    units.refuse(spills, "spill_cost", "a cost of spilling is not modelled")
    fields = {
        "max_charge_mw": scaled(-network.series(units, "p_min_pu", -1.0), size),
        "max_discharge_mw": scaled(network.series(units, "p_max_pu", 1.0), size),
        "discharge_cost": network.series(units, "marginal_cost", 0.0),
        "inflow_mw": inflow,
    }
    lossless = ~inflow.any(axis=1)
    for way, key in (("charge", "efficiency_store"), ("discharge", "efficiency_dispatch")):
        efficiency = network.series(units, key, 1.0)
        idle = ~fields[f"max_{way}_mw"].any(axis=1, keepdims=True)  # a dam has an efficiency_store of 0
        fields[f"{way}_efficiency"] = np.where(idle, 1.0, efficiency)
        lossless &= (fields[f"{way}_efficiency"] == 1).all(axis=1)
    high = np.broadcast_to((size * units.numbers("max_hours", 1.0))[:, None], inflow.shape)
    keys = ("state_of_charge_initial", "state_of_charge_set", "cyclic_state_of_charge")
    elements, cyclic, kept = _add(network, buses, units, fields, np.zeros(inflow.shape), high, keys)
    return Reservoirs(units, elements, units.texts("carrier"), cyclic, lossless & kept)


def add_stores(network: Network, buses: Components) -> Reservoirs:
    stores = network.components("stores", "e_nom")
    size, price = stores.numbers("e_nom", 0.0), network.series(stores, "marginal_cost", 0.0)
    low, high = (scaled(network.series(stores, key, pu), size) for key, pu in (("e_min_pu", 0.0), ("e_max_pu", 1.0)))
    stores.refuse(low < 0, "e_min_pu", "a level below 0 is not modelled")
    # A store has no limit on its power but that of filling or emptying in one snapshot.
    most_mwh = np.maximum(high.max(axis=1), stores.numbers("e_initial", 0.0))
    rate = most_mwh / (network.weighting("stores") if len(stores) else 1)
    network.log.note(f"The power of these stores is limited to {MAX_MW:g} MW: {{}}.", stores.named(rate > MAX_MW))
    rate = np.broadcast_to(np.minimum(rate, MAX_MW)[:, None], price.shape)
    fields = {"max_charge_mw": rate, "max_discharge_mw": rate, "discharge_cost": price, "charge_cost": -price}
    network.log.note("A store may charge and discharge at once, and its p is the difference: {}.", stores.ids)
    elements, cyclic, kept = _add(network, buses, stores, fields, low, high, ("e_initial", "e_set", "e_cyclic"))
    of_bus = buses.texts("carrier", "AC")
    carriers = [
        own or of_bus[bus] for own, bus in zip(stores.texts("carrier"), stores.look_up("bus", buses), strict=True)
    ]
    return Reservoirs(stores, elements, carriers, cyclic, kept)


def _add(
    network: Network,
    buses: Components,
    table: Components,
    fields: dict[str, Floats],
    low: Floats,
    high: Floats,
    keys: tuple[str, str, str],
) -> tuple[list[str], Bools, Bools]:
    """Add them, and return their elements, which are cyclic, and which keep their level while they stand."""
    if not len(table):
        return [], np.zeros(0, bool), np.zeros(0, bool)
    initial_key, set_key, cyclic_key = keys
    network.forbid(table, "sign", 1.0, "storage with another sign than 1 is")
    network.forbid(table, "marginal_cost_quadratic", 0.0, "quadratic costs of storage are")
    network.forbid(table, "marginal_cost_storage", 0.0, "a cost of holding energy is")
    table.refuse(np.isinf(high), "e_nom" if table.name == "stores" else "p_nom", "needs a finite number")
    cyclic, initial = table.flags(cyclic_key), table.numbers(initial_key, 0.0)
    capacity, level = high.max(axis=1), network.series(table, set_key, np.nan)
    table.refuse((level < low - 1e-6) | (level > high + 1e-6), set_key, "is outside the range of the level")
    low, high = np.where(np.isnan(level), low, level), np.where(np.isnan(level), high, level)
    free = cyclic & (low[:, -1] < high[:, -1])  # a cycle whose last level is fixed starts there too
    if (share := network.options.cyclic_level) is None:
        table.refuse(free, cyclic_key, _CYCLIC)
    else:
        note = f"Cyclic storage starts and ends {share:.0%} full. PyPSA chooses that level, and can cost less: {{}}."
        network.log.note(note, table.named(free))
    initial = np.where(cyclic, np.clip(capacity * (share or 0), low[:, -1], high[:, -1]), initial)

    scale = network.step_h / network.weighting("stores")  # of our levels over PyPSA's
    if scale != 1:
        note = f"The weightings for stores and the objective differ, so levels are {scale:g} times PyPSA's: {{}}."
        network.log.note(note, table.ids)
    loss = network.series(table, "standing_loss", 0.0)
    loss = np.array(loss if scale == 1 else 1 - (1 - loss) ** (1 / scale))
    loss[~cyclic, 0] = 0  # PyPSA's initial level loses nothing
    fixed, elements = network.series(table, "p_set", np.nan), []
    note = f"As in PyPSA 1.4, p_set fixes the dispatch of these {table.name}: {{}}."
    network.log.note(note, table.named(~np.isnan(fixed)))
    for k, (name, bus, fuel) in enumerate(
        zip(table.ids, table.look_up("bus", buses), table.texts("carrier"), strict=True)
    ):
        unit: dict[str, Any] = stated(bus=buses.ids[bus], fuel=fuel, initial_level_mwh=initial[k] * scale)
        unit |= {"max_level_mwh": as_series(high[k] * scale)} | stated(min_level_mwh=low[k] * scale, loss_per_h=loss[k])
        unit |= {key: as_series(rows[k]) for key, rows in fields.items() if rows[k].any() or "cost" not in key}
        if cyclic[k]:
            unit["final_min_level_mwh"] = unit["final_max_level_mwh"] = float(initial[k] * scale)
        elements.append(f"storage_units.{network.add('storage_units', name, table.name[:-1], unit)}")
        if (output := as_series(fixed[k])) is not None:
            held = {"terms": {elements[-1]: 1.0}, "min": output, "max": output}
            network.add("constraints", f"{name} p_set", table.name[:-1], held)
    return elements, cyclic, np.count_nonzero(loss, axis=1) == 0
