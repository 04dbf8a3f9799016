"""PyPSA's buses, loads, lines, transformers and links."""

from typing import Any

import numpy as np

from gridclear.case.arrays import Floats
from gridclear.case.schema import MAX_MW
from gridclear.formats.components import Components, as_series, stated
from gridclear.formats.demand import Demand
from gridclear.formats.pypsa.attributes import OTHER_PORT
from gridclear.formats.pypsa.network import Network, scaled
from gridclear.formats.pypsa.standard_types import type_values

BASE_MVA = 100.0


def add_buses(network: Network, buses: Components) -> float:
    """Returns the peak of the loads' sizes."""
    loads, load_mw = network.components("loads"), np.zeros((len(buses), network.periods))
    taken = network.series(loads, "p_set", 0.0) * -loads.numbers("sign", -1.0)[:, None]
    loads.refuse(np.isinf(taken), "p_set", "needs a finite number")
    np.add.at(load_mw, loads.look_up("bus", buses), taken)
    zones = buses.texts("zone" if "zone" in buses.keys else "country")
    places = zip(buses.numbers("x", 0.0).tolist(), buses.numbers("y", 0.0).tolist(), strict=True)
    network.document["buses"] = {
        name: stated(load_mw=load, zone=zone) | ({"x": x, "y": y} if x or y else {})
        for name, load, zone, (x, y) in zip(buses.ids, load_mw, zones, places, strict=True)
    }
    carriers = dict.fromkeys(buses.texts("carrier", "AC"))
    if len(carriers) > 1 and carriers.keys() - {"AC", "DC"}:
        network.log.note("The buses carry {}, and the result's totals add them all up as power.", list(carriers))
    return float(np.abs(load_mw).sum(axis=0).max())


def add_lines(network: Network, buses: Components) -> None:
    lines = network.components("lines", "s_nom")
    per_km = type_values(network, lines, "line_types")
    km = lines.numbers("length", 0.0) / lines.numbers("num_parallel", 1.0)
    ohms = np.where(np.isnan(per_km), [lines.numbers("r", 0.0), lines.numbers("x", 0.0)], per_km * km)
    impedance = ohms * BASE_MVA / buses.numbers("v_nom", 1.0)[lines.look_up("bus0", buses)] ** 2
    _add_branches(network, buses, lines, impedance, lines.numbers("s_nom", 0.0), np.zeros(len(lines)))


def add_transformers(network: Network, buses: Components) -> None:
    units = network.components("transformers", "s_nom")
    size, vsc, vscr, shift, neutral, step = type_values(network, units, "transformer_types")
    typed = ~np.isnan(size)
    of_type = np.array([vscr, np.sqrt(vsc**2 - vscr**2)]) / 100 / units.numbers("num_parallel", 1.0)
    own = np.where(typed, of_type, [units.numbers("r", 0.0), units.numbers("x", 0.0)])
    tap = 1 + (units.numbers("tap_position", 0.0) - neutral) * step / 100
    tap, size = np.where(typed, tap, units.numbers("tap_ratio", 1.0)), np.where(typed, size, units.numbers("s_nom", 0))
    units.refuse(size <= 0, "s_nom", "must be above 0, as it is the base of the impedance")
    free = units.numbers("phase_shift_min", 0.0) < units.numbers("phase_shift_max", 0.0)
    units.refuse(free, "phase_shift_max", "a phase shift that the optimisation chooses is not modelled")
    shift = np.where(typed, shift, network.constant(units, "phase_shift", 0.0))
    _add_branches(network, buses, units, own * tap * BASE_MVA / size, size, shift)


def _add_branches(
    network: Network, buses: Components, branches: Components, impedance: Floats, size: Floats, shift: Floats
) -> None:
    source, target = branches.look_up("bus0", buses), branches.look_up("bus1", buses)
    alternating = (np.array(buses.texts("carrier", "AC")) == "AC")[source]
    note = "As in PyPSA, flows divide by resistance on the lines between buses whose carrier is not AC: {}."
    network.log.note(note, branches.named(~alternating))
    resistance, reactance = impedance[0], np.where(alternating, impedance[1], impedance[0])
    limit = scaled(network.series(branches, "s_max_pu", 1.0), size)
    branches.refuse(limit < 0, "s_nom", "times s_max_pu is negative")
    network.log.note("These have a rating of 0, so as in PyPSA they carry nothing: {}.", branches.named(size == 0))
    angle = np.where(alternating, branches.numbers("v_ang_max", np.inf), np.inf)
    for k, name in enumerate(branches.ids):
        line: dict[str, Any] = {"from_bus": buses.ids[source[k]], "to_bus": buses.ids[target[k]]}
        line |= {"reactance_pu": float(reactance[k]), "normal_limit_mw": as_series(limit[k]), "overload_penalty": None}
        line |= stated(resistance_pu=resistance[k], phase_shift_deg=shift[k])
        if network.options.n_1:
            line["emergency_limit_mw"] = line["normal_limit_mw"]
        name = network.add("lines", name, branches.name[:-1], line)
        if np.isfinite(angle[k]) and reactance[k]:
            low, high = sorted(np.radians([-angle[k] - shift[k], angle[k] - shift[k]]) * BASE_MVA / reactance[k])
            bounds = {"min_mw": float(low), "max_mw": float(high), "overload_penalty": None}
            network.add("interfaces", f"angle_{name}", "line", {"lines": {name: 1.0}, **bounds})


def add_links(network: Network, buses: Components, links: Components, demand: Demand) -> None:
    source, target = links.look_up("bus0", buses), links.look_up("bus1", buses)
    for key in (key for key in links.keys if OTHER_PORT.fullmatch(key) and key.startswith("bus")):
        if key not in ("bus0", "bus1"):
            links.refuse(np.array(links.texts(key)) != "", key, "links between more than two buses are not modelled")
    links.refuse(links.flags("committable"), "committable", "links that are committed are not modelled")
    for key in ("ramp_limit_up", "ramp_limit_down"):
        network.forbid(links, key, np.nan, "ramp limits of links are")
    network.forbid(links, "marginal_cost_quadratic", 0.0, "quadratic costs of links are")
    network.forbid(links, "delay", 0.0, "delays are")
    low, high = power_range(network, links, links.numbers("p_nom", 0.0))
    low, high = within_reach(network, links, low, high, demand)
    efficiency, price = network.constant(links, "efficiency", 1.0), network.series(links, "marginal_cost", 0.0)
    links.refuse((efficiency > 1) | (efficiency < 0.001), "efficiency", "must be from 0.001 to 1")
    cause = "is below 0 with an efficiency below 1, so PyPSA gains energy on the way back; use one link each way"
    links.refuse((low < 0) & (efficiency < 1)[:, None], "p_min_pu", cause)
    for k, name in enumerate(links.ids):
        ends = buses.ids[source[k]], buses.ids[target[k]]
        if price[k].any() and (low[k] < 0).any():  # PyPSA pays the cost back on a negative flow
            back = _link(ends[::-1], np.maximum(-high[k], 0), np.maximum(-low[k], 0), -price[k], 1.0)
            network.add("hvdc_links", name, "link", _link(ends, low[k].clip(0), high[k].clip(0), price[k], 1.0))
            network.add("hvdc_links", f"{name} back", "link", back)
            note = "A link with a cost and a negative flow became two, and the one named 'back' earns that cost: {}."
            network.log.note(note, [name])
        else:
            network.add("hvdc_links", name, "link", _link(ends, low[k], high[k], price[k], efficiency[k]))


def _link(ends: tuple[str, ...], low: Floats, high: Floats, price: Floats, efficiency: float) -> dict[str, Any]:
    link = {"from_bus": ends[0], "to_bus": ends[1], "min_mw": as_series(low), "max_mw": as_series(high)}
    return link | stated(price=price, loss_share=round(1 - efficiency, 15))


def power_range(network: Network, table: Components, size: Floats) -> tuple[Floats, Floats]:
    """[component, period]: the least and the most `p` of a link or generator. `p_set` fixes one that is always on."""
    low, high = (scaled(network.series(table, key, pu), size) for key, pu in (("p_min_pu", 0.0), ("p_max_pu", 1.0)))
    always_on = ~table.flags("committable")[:, None]
    table.refuse((low > high + 1e-9) & always_on, "p_min_pu", "is above p_max_pu, so there is no valid dispatch")
    fixed = network.series(table, "p_set", np.nan)
    table.refuse(((fixed < low - 1e-6) | (fixed > high + 1e-6)) & always_on, "p_set", "is outside the output range")
    network.log.note(
        f"As in PyPSA 1.4, p_set fixes the dispatch of these {table.name}: {{}}.", table.named(fixed == fixed)
    )
    held = always_on & ~np.isnan(fixed)
    return np.where(held, fixed, np.where(always_on, np.minimum(low, high), low)), np.where(held, fixed, high)


def within_reach(
    network: Network, table: Components, low: Floats, high: Floats, demand: Demand
) -> tuple[Floats, Floats]:
    """The range with a number in place of a limit that stands for none."""
    most = max(demand.unlimited_mw, 1e6)
    below, above = low < -MAX_MW, high > MAX_MW
    note = f"A limit beyond {MAX_MW:g} MW stands for none, and became {most:,.0f} MW: {{}}."
    network.log.note(note, table.named(below | above))
    return np.where(below, -most, low), np.where(above, most, high)
