"""The RTS-GMLC test system's own tables: SourceData and its day-ahead series, in a folder or a zip."""

import posixpath
from datetime import datetime, time
from pathlib import Path
from typing import Any

import numpy as np

from gridclear.case.findings import place, quote
from gridclear.case.schema import FORMAT, MAX_PERIODS
from gridclear.errors import InputError, Problem, TooLargeError
from gridclear.formats.bundle import Bundle
from gridclear.formats.components import Components, Log, as_series, stated
from gridclear.formats.decoding import ReadLimits
from gridclear.formats.reading import Reading
from gridclear.formats.request import Request
from gridclear.formats.rts_gmlc.series import Series
from gridclear.formats.rts_gmlc.units import Fleet
from gridclear.formats.tables.cells import as_name
from gridclear.formats.tables.frame import find_header

POINTERS = "timeseries_pointers.csv"
SHORTFALL_PENALTY = 1000.0
_IDS = {"bus": "bus_id", "gen": "gen_uid", "branch": "uid", "timeseries_pointers": "simulation"}
_OPTIONAL_IDS = {"dc_branch": "uid", "storage": "gen_uid", "reserves": "reserve_product"}
_OPTIONAL_IDS |= {"simulation_objects": "simulation_parameters"}
_RATINGS = {"A": "cont_rating", "B": "lte_rating", "C": "ste_rating"}
_WORDS = {
    **dict.fromkeys(("thermal_units", "profiled_units", "storage_units"), "gen"),
    **{"buses": "bus", "lines": "branch", "hvdc_links": "dc_branch", "reactance_pu": "X", "resistance_pu": "R"},
    **{"max_mw": "PMax MW", "min_mw": "PMin MW", "min_up_h": "Min Up Time Hr", "min_down_h": "Min Down Time Hr"},
    **{"startup_costs": "Start Time, Start Heat", "normal_limit_mw": "Cont Rating"},
    **dict.fromkeys(("charge_efficiency", "discharge_efficiency"), "Storage Roundtrip Efficiency"),
}


def in_folder(folder: Path, limits: ReadLimits) -> Bundle | None:
    """The data set, given its repository, its RTS_Data folder, or SourceData, whose series lie beside it."""
    for root, inner in ((folder, ""), (folder, "SourceData"), (folder / "RTS_Data", "SourceData")):
        if (root / inner / POINTERS).is_file():
            beside = not inner and root.resolve().name == "SourceData"
            return Bundle(root.resolve().parent if beside else root, limits, "**/*")
    return None


def read(bundle: Bundle, request: Request) -> Reading:
    request.take("RTS-GMLC's tables", "n_1", "emergency_rating", "first_day", "last_day")
    log, folders = Log(), bundle.folders_with(POINTERS)
    folder, *others = [name for name in folders if posixpath.basename(name) == "sourcedata"] or folders
    if others:
        raise InputError([Problem("", "", f"there are several data sets, each with its {POINTERS}")])
    tables = {name: _table(bundle, folder, name, key, log) for name, key in (_IDS | _OPTIONAL_IDS).items()}
    for name in ("bus", "gen", "branch", "dc_branch", "reserves"):
        tables[name].check_ids()
    settings = tables["simulation_objects"]
    resolution = settings.where(np.array([as_name(name) == "period_resolution" for name in settings.ids], bool))
    seconds = float(resolution.numbers("day_ahead")[0]) if len(resolution) else 3600.0
    if seconds < 60 or 86_400 % seconds:
        log.refuse(settings.name, "Period_Resolution", "must divide a day, in seconds, and be a minute or more")
    log.check()
    series = Series(bundle, folder, tables["timeseries_pointers"], round(86_400 / seconds), request.options)
    size = series.periods * sum(len(tables[name]) for name in ("bus", "gen", "reserves"))
    if size > request.limits.max_element_periods or series.periods > MAX_PERIODS:
        raise TooLargeError([Problem("options", "last_day", f"{series.periods:,} periods pass the limit on size")])
    document = {"format": FORMAT, "periods": series.periods, "step_minutes": seconds / 60}
    document["start_time"] = datetime.combine(series.days[0], time()).isoformat()
    _add_buses(document, tables["bus"], series)
    _add_branches(document, tables, request)
    Fleet(document, tables["gen"], tables["bus"], tables["storage"], series, seconds / 3600).add_all()
    log.check()
    _add_reserves(document, tables, series)
    series.refuse_the_rest()
    log.check()
    note = "The tables give no penalties, so shed load and overloads are allowed at the default ones."
    return Reading(document, [*dict.fromkeys(bundle.opener.warnings), *log.warnings(), note], words=dict(_WORDS))


def _table(bundle: Bundle, folder: str, name: str, id_key: str, log: Log) -> Components:
    if (path := posixpath.join(folder, f"{name}.csv")) in bundle:
        return Components.of_frame(name, find_header(bundle.sheet(path), [id_key]), id_key, log)
    if name in _IDS:
        log.refuse(f"{name}.csv", "", f"is missing from beside {POINTERS}")
    else:
        log.note("The case goes without what these missing tables would hold: {}.", [f"{name}.csv"])
    return Components.empty(name, log)


def _add_buses(document: dict[str, Any], buses: Components, series: Series) -> None:
    """The load of an area, or of any other group, is shared among its buses in proportion to MW Load."""
    base = buses.numbers("mw_load")
    load, driven = np.repeat(base[:, None], series.periods, axis=1), np.zeros(len(buses), bool)
    for category, key in (("area", "area"), ("region", "area"), ("zone", "zone"), ("bus", "")):
        groups = np.array([name.removesuffix(".0") for name in (buses.texts(key) if key else buses.ids)])
        for group in dict.fromkeys(groups.tolist()):
            if (total := series.take(category, "mw_load", group)) is None:
                continue
            members = groups == group
            if base[members].sum() <= 0 or (driven & members).any():
                cause = "its buses have no MW Load to share it by, or have another series of load"
                buses.log.refuse(place("timeseries_pointers", group), "MW Load", cause)
            else:
                load[members], driven = np.outer(base[members] / base[members].sum(), total), driven | members
    buses.log.note(
        "These buses have no series, and keep their MW Load throughout: {}.", buses.named(~driven & (base != 0))
    )
    load += buses.numbers("mw_shunt_g", 0.0)[:, None]
    places = zip(buses.numbers("lng", np.nan).tolist(), buses.numbers("lat", np.nan).tolist(), strict=True)
    document["buses"] = {
        name: stated(load_mw=mw.round(9), zone=area) | ({} if np.isnan(x + y) else {"x": x, "y": y})
        for name, mw, area, (x, y) in zip(buses.ids, load, buses.texts("area"), places, strict=True)
    }


def _add_branches(document: dict[str, Any], tables: dict[str, Components], request: Request) -> None:
    buses, lines, links = tables["bus"], tables["branch"], tables["dc_branch"]

    def entries(table: Components, **fields: Any) -> dict[str, Any]:
        fields = {key: [buses.ids[bus] for bus in table.look_up(key, buses)] for key in ("from_bus", "to_bus")} | {
            key: values.tolist() for key, values in fields.items()
        }
        return {name: {key: values[k] for key, values in fields.items()} for k, name in enumerate(table.ids)}

    ratio = lines.numbers("tr_ratio")
    document["lines"] = entries(
        lines,
        reactance_pu=lines.numbers("x") * np.where(ratio == 0, 1, ratio),
        resistance_pu=lines.numbers("r"),
        normal_limit_mw=lines.numbers("cont_rating"),
        emergency_limit_mw=lines.numbers(_RATINGS[request.options.emergency_rating or "C"]),
    )
    document["hvdc_links"] = entries(links, max_mw=links.numbers("mw_load"))
    links.log.note("A DC branch carries up to its MW Load either way, with no loss: {}.", links.ids)
    if request.options.n_1:
        document["contingencies"] = {name: {"lines": [name]} for name in lines.ids}


def _add_reserves(document: dict[str, Any], tables: dict[str, Components], series: Series) -> None:
    """A unit can hold as much of a product as it ramps in the product's timeframe."""
    products, units, settings = tables["reserves"], tables["gen"], tables["simulation_objects"]
    listed = dict(zip(map(as_name, settings.ids), settings.texts("day_ahead"), strict=True)).get("reserve_products")
    scheduled = ("",) if listed is None else tuple(_members(listed))
    areas = np.array(tables["bus"].texts("area"))[units.look_up("bus_id", tables["bus"])].tolist()
    holders = document["thermal_units"] | document["storage_units"]
    fleet = list(zip(units.ids, areas, units.texts("category"), units.numbers("ramp_rate_mw_per_min"), strict=True))
    minutes, fixed = products.numbers("timeframe_sec") / 60, products.numbers("requirement_mw")
    regions, categories = products.texts("eligible_regions"), products.texts("eligible_device_subcategories")
    document["reserves"], unable, log = {}, dict[str, Any](), products.log
    for k, (name, direction) in enumerate(zip(products.ids, products.texts("direction"), strict=True)):
        required = series.take("reserve", "requirement", name)
        if not name.casefold().startswith(scheduled):
            log.note("Left out reserves that simulation_objects.csv does not schedule a day ahead: {}.", [name])
            continue
        if direction.casefold() not in ("up", "down"):
            log.refuse(place(products.name, name), "Direction", f"must be Up or Down, not {quote(direction)}")
        document["reserves"][name] = {
            "kind": "spinning" if direction.casefold() == "up" else "spinning_down",
            "requirement_mw": float(fixed[k]) if required is None else as_series(required),
            "shortfall_penalty": SHORTFALL_PENALTY,
        }
        where, kinds = _members(regions[k]), _members(categories[k])
        eligible = [
            (unit, ramp) for unit, area, kind, ramp in fleet if area.casefold() in where and kind.casefold() in kinds
        ]
        if not eligible:
            log.refuse(place(products.name, name), "", "no generator is in its eligible regions and subcategories")
        for unit, ramp in eligible:
            if unit in holders:
                holders[unit].setdefault("reserve_offers", {})[name] = {"max_mw": float(ramp * minutes[k])}
            else:
                unable[unit] = None
    log.note(f"A shortfall of these reserves costs {SHORTFALL_PENALTY:g} $/MWh: {{}}.", list(document["reserves"]))
    log.note("Wind and solar hold no reserve here, though reserves.csv lets them: {}.", list(unable))


def _members(text: str) -> list[str]:
    """Of a list such as ``(1,2,3)``."""
    return [word.strip().casefold() for word in text.strip("()").split(",") if word.strip()]
