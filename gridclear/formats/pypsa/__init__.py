"""PyPSA networks, as a folder or zip of CSV files or as netCDF, cleared as `n.optimize()` dispatches them."""

from contextlib import closing

import numpy as np

from gridclear.formats.bundle import Bundle
from gridclear.formats.components import Components, Log
from gridclear.formats.demand import Demand
from gridclear.formats.hdf5 import Hdf5
from gridclear.formats.pypsa import grid, limits, storage
from gridclear.formats.pypsa.csv_folder import CsvFolder, holds_network
from gridclear.formats.pypsa.generators import Fleet
from gridclear.formats.pypsa.netcdf import NetCdf
from gridclear.formats.pypsa.network import Network
from gridclear.formats.pypsa.store import Store
from gridclear.formats.reading import Reading
from gridclear.formats.request import Request

__all__ = ["holds_network", "read_csv", "read_netcdf"]

_OPTIONS = ("n_1", "time_zone", "first_day", "last_day", "cyclic_level")
_WORDS = {
    **dict.fromkeys(("thermal_units", "profiled_units", "demand_bids"), "generators"),
    **{"hvdc_links": "links", "from_bus": "bus0", "to_bus": "bus1", "reactance_pu": "x", "resistance_pu": "r"},
    **{"fuel": "carrier", "price": "marginal_cost", "min_mw": "p_min_pu", "max_mw": "p_nom", "load_mw": "p_set"},
    **{"min_up_h": "min_up_time", "min_down_h": "min_down_time", "initial_output_mw": "p_init", "must_off": "p_max_pu"},
    **{"ramp_up_mw_per_h": "ramp_limit_up", "ramp_down_mw_per_h": "ramp_limit_down"},
    **{"startup_limit_mw": "ramp_limit_start_up", "shutdown_limit_mw": "ramp_limit_shut_down"},
    **{"startup_costs": "start_up_cost", "shutdown_cost": "shut_down_cost", "no_load_cost_per_h": "stand_by_cost"},
    **{"charge_efficiency": "efficiency_store", "discharge_efficiency": "efficiency_dispatch", "inflow_mw": "inflow"},
    **{"max_charge_mw": "p_min_pu", "max_discharge_mw": "p_max_pu", "loss_per_h": "standing_loss"},
}


def read_csv(bundle: Bundle, request: Request) -> Reading:
    log = Log()
    return _read(CsvFolder(bundle, log), log, request)


def read_netcdf(data: bytes, request: Request) -> Reading:
    log = Log()
    with closing(Hdf5(data, request.limits)) as file:
        return _read(NetCdf(file, log), log, request)


@np.errstate(all="ignore")  # what is not finite is refused with the case
def _read(store: Store, log: Log, request: Request) -> Reading:
    request.take("a PyPSA network", *_OPTIONS)
    network = Network(store, log, request.options, request.limits)
    document = network.document
    if len(store.static("scenarios")):
        log.refuse("scenarios", "", "stochastic networks are not modelled; export one scenario")
    processes = store.static("processes")
    processes.refuse(processes.flags("active", True), "", "processes are not modelled; state it as a link")
    buses = network.components("buses")
    if not len(buses):
        log.refuse("buses", "", "there are none")
    log.check()
    units, links = network.components("generators", "p_nom"), network.components("links", "p_nom")
    sizes = np.abs(units.numbers("p_nom", 0.0) * units.numbers("sign", 1.0)).tolist()
    # Storage and links can take more than the loads do, so curves keep their accuracy up to every unit's size.
    demand = Demand.of(grid.add_buses(network, buses), [(-size, size) for size in sizes], network.periods)
    grid.add_lines(network, buses)
    grid.add_transformers(network, buses)
    grid.add_links(network, buses, links, demand)
    reservoirs = [storage.add_storage_units(network, buses), storage.add_stores(network, buses)]
    outputs, notes = Fleet(network, buses, units, demand).add_all()
    limits.add_energy_limits(network, units, outputs)
    limits.add_global_constraints(network, units, outputs, reservoirs)
    log.check()
    _keep_apart(network, buses)
    if request.options.n_1:
        document["contingencies"] = {name: {"lines": [name]} for name in document.get("lines", ())}
        notes.append("N-1: the loss of each line and transformer is a contingency, with the same limits after it.")
    document |= {"balance_penalty": None, "base_mva": grid.BASE_MVA}
    if store.name not in ("", "Unnamed Network"):
        document["name"] = store.name
    return Reading(document, [*store.warnings(), *log.warnings(), *notes], words=dict(_WORDS))


def _keep_apart(network: Network, buses: Components) -> None:
    """A case with no line and no link is one copper plate, but PyPSA balances each such bus alone."""
    if len(buses) > 1 and not network.document.keys() & {"lines", "hvdc_links"}:
        link = {"from_bus": buses.ids[0], "to_bus": buses.ids[1], "max_mw": 0.0}
        note = "Nothing joins the buses, so each balances alone. A link of 0 MW, named {}, says so."
        network.log.note(note, [network.add("hvdc_links", "none", "link", link)])
