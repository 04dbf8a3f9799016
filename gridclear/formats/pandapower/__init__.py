"""pandapower's JSON, as a grid that takes a unit table and a load profile as MATPOWER's does."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gridclear.errors import InputError
from gridclear.formats import matpower
from gridclear.formats.components import Components
from gridclear.formats.decoding import parse_json
from gridclear.formats.matpower.data import Grid, Row
from gridclear.formats.pandapower.branches import Branches
from gridclear.formats.pandapower.injections import Injections
from gridclear.formats.pandapower.net import Net
from gridclear.formats.reading import Reading, is_number
from gridclear.formats.request import Request

_READ = (
    *("bus", "line", "trafo", "trafo3w", "impedance", "switch", "dcline", "ext_grid", "gen", "sgen", "load", "storage"),
    *("motor", "asymmetric_load", "asymmetric_sgen", "ward", "xward", "shunt", "poly_cost", "pwl_cost"),
)
_NO_REAL_POWER = ("svc", "ssc", "measurement", "group", "bus_geodata", "line_geodata", "substation", "bus_dc")
_NOT_MODELLED = {
    "tcsc": "series capacitors under control",
    **dict.fromkeys(("vsc", "b2b_vsc", "vsc_bipolar", "vsc_stacked", "line_dc", "load_dc", "source_dc"), "DC grids"),
}
_ISOLATED = 4


@np.errstate(all="ignore")  # what is not finite is refused
def read(value: dict[str, Any], request: Request) -> Reading:
    given = request.take("a pandapower network", "load_profile", "unit_data", "n_1", "time_zone")
    net = Net(value, request.limits)
    _check_tables(net)
    branches, injections = Branches(net), Injections(net, has_periods=request.load_profile is not None)
    links, buses = injections.dc_lines(), _buses(net, injections)
    for star, bus in branches.stars.items():
        if star in buses:
            net.log.refuse("bus", "name", f"{star!r} is needed for the star point of a transformer")
        buses[star] = buses[bus] | {"BUS_TYPE": 1, "PD": 0.0, "GS": 0.0}
    net.log.check()
    _isolate(net, buses, branches.rows)
    name = title if isinstance(title := net.setting("name"), str) else ""
    tables = buses, injections.generators, branches.rows, links
    grid = Grid(name, float(net.base_mva), *tables, net.log.warnings(), "pandapower")
    document, warnings = matpower.from_grid(grid, limits=request.limits, emergency_rating="A", **given)
    if fixed := {name: unit for name, unit in injections.fixed_units.items() if unit["bus"] in document["buses"]}:
        document["profiled_units"] = fixed
    for bus, place in _places(net).items():
        document["buses"].get(bus, {}).update(place)
    return Reading(document, warnings)


def _check_tables(net: Net) -> None:
    for name, what in _NOT_MODELLED.items():
        table = net.table(name)
        table.refuse(table.flags("in_service", True), "", f"{what} are not modelled")
    for name, entry in net.content.items():
        is_table = isinstance(entry, dict) and entry.get("_class") in ("DataFrame", "GeoDataFrame")
        known = name in (*_READ, *_NO_REAL_POWER, *_NOT_MODELLED) or name.startswith(("res_", "_"))
        if is_table and not known and '"data":[]' not in str(entry.get("_object")):
            net.log.note("Passed over tables that pandapower's DC optimal power flow does not use: {}.", [name])


def _buses(net: Net, injections: Injections) -> dict[str, Row]:
    zones = [zone.removesuffix(".0") for zone in net.buses.texts("zone")]
    columns = net.buses.flags("in_service", True), zones, injections.load_mw.tolist(), injections.shunt_mw.tolist()
    return {
        name: {"BUS_TYPE": 1 if is_in else _ISOLATED, "PD": load, "GS": shunt, "ZONE_NAME": zone}
        | {"BUS_AREA": int(zone) if zone.isdecimal() and len(zone) < 10 else 0}
        for name, is_in, zone, load, shunt in zip(net.bus_ids, *columns, strict=True)
    }


def _isolate(net: Net, buses: dict[str, Row], branches: dict[str, Row]) -> None:
    """pandapower leaves out what no branch joins to an external grid or a slack generator."""
    grids, units = net.in_service("ext_grid"), net.in_service("gen")
    slacks = [*net.bus_rows(grids).tolist(), *net.bus_rows(units.where(units.flags("slack"))).tolist()]
    if not slacks:
        return
    index = {name: k for k, name in enumerate(buses) if buses[name]["BUS_TYPE"] != _ISOLATED}
    ends = [(row["F_BUS"], row["T_BUS"]) for row in branches.values() if row["BR_STATUS"]]
    pairs = np.array([(index[a], index[b]) for a, b in ends if a in index and b in index], int).reshape(-1, 2)
    island = connected_components(coo_array((np.ones(len(pairs)), tuple(pairs.T)), (len(buses),) * 2), False)[1]
    fed = set(island[slacks].tolist())
    for name in (name for name, k in index.items() if island[k] not in fed):
        buses[name]["BUS_TYPE"] = _ISOLATED
    if len(set(slacks)) > len(fed):
        note = "pandapower holds the angle at every slack bus. Here the angles are free, so flows can differ: {}."
        net.log.note(note, [net.bus_ids[row] for row in dict.fromkeys(slacks)])


def _places(net: Net) -> dict[str, dict[str, float]]:
    """From the GeoJSON points of pandapower 3, or the table that it had before."""
    places: dict[str, Any] = {}
    with suppress(InputError):  # a table of GeoPandas has another form
        table: Components = net.table("bus_geodata")
        places = dict(zip(table.ids, zip(table.cells("x"), table.cells("y"), strict=True), strict=True))
    for index, point in zip(net.buses.ids, net.buses.cells("geo"), strict=True):
        with suppress(InputError, LookupError, TypeError):
            places[index] = (parse_json(point.encode())[0] if isinstance(point, str) else point)["coordinates"][:2]
    return {
        name: {"x": float(places[index][0]), "y": float(places[index][1])}
        for index, name in zip(net.buses.ids, net.bus_ids, strict=True)
        if len(places.get(index, ())) == 2 and all(map(is_number, places[index]))
    }
