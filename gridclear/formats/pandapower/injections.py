"""pandapower's loads, generators, DC lines and costs."""

from typing import Any

import numpy as np

from gridclear.case.arrays import Floats
from gridclear.case.findings import place
from gridclear.formats.components import Components, stated
from gridclear.formats.matpower.data import Row
from gridclear.formats.pandapower.net import Net, equal
from gridclear.formats.reading import is_number

_SIGNS = {"ext_grid": 1, "gen": 1, "sgen": 1, "load": -1, "storage": -1}
_FREE = [2.0, 0.0, 0.0, 2.0, 0.0, 0.0]
_NO_FUELS = ("wye", "delta", "sync", "async")


class Injections:
    def __init__(self, net: Net, has_periods: bool) -> None:
        self.net, self.names = net, net.names(*_SIGNS)
        self.load_mw, self.shunt_mw = np.zeros(len(net.buses)), np.zeros(len(net.buses))
        self.generators: dict[str, Row] = {}
        self.fixed_units: dict[str, dict[str, Any]] = {}
        self.costs = _costs(net)
        for name, sign in _SIGNS.items():
            table = net.in_service(name)
            dispatched = table.flags("controllable") | (name in ("ext_grid", "gen"))
            if name == "storage" and has_periods:
                table.refuse(dispatched, "controllable", "storage is modelled for one period only, as in pandapower")
            self._add_dispatched(table.where(dispatched), sign)
            self._add_fixed(table.where(~dispatched), sign)
        self._add_others()

    def dc_lines(self) -> dict[str, Row]:
        links, rows = self.net.table("dcline"), {}
        names, most = self.net.names("dcline")["dcline"], links.numbers("max_p_mw", np.nan)
        links.log.note("DC lines with no max_p_mw are held at their p_mw: {}.", links.named(np.isnan(most)))
        setting, is_in = links.numbers("p_mw"), links.flags("in_service", True)
        links.refuse(is_in & (setting < 0), "p_mw", "is negative; swap the line's buses")
        columns = {"PMIN": np.where(np.isnan(most), setting, 0), "PMAX": np.where(np.isnan(most), setting, most)}
        columns |= {"LOSS0": links.numbers("loss_mw", 0.0), "LOSS1": links.numbers("loss_percent", 0.0) / 100}
        ends = {"F_BUS": self.net.bus_rows(links, "from_bus"), "T_BUS": self.net.bus_rows(links, "to_bus")}
        for k, index in enumerate(links.ids):
            row = {key: float(values[k]) for key, values in columns.items()} | {"BR_STATUS": is_in[k]}
            row |= {key: self.net.bus_ids[buses[k]] for key, buses in ends.items()}
            rows[names[index]] = row | {"element": f"dcline.{index}", "line": 0}
            rows[names[index]]["COST"] = self.costs.get(("dcline", index), [])
        return rows

    def _add_dispatched(self, table: Components, sign: int) -> None:
        is_grid, log = table.name == "ext_grid", table.log
        low, high = table.numbers("min_p_mw", -np.inf), table.numbers("max_p_mw", np.inf)
        setting = np.zeros(len(table)) if is_grid else table.numbers("p_mw")
        if table.name == "gen":
            held = ~table.flags("controllable", True)
            low, high = np.where(held, setting, low), np.where(held, setting, high)
        names = [self.names[table.name][index] for index in table.ids]
        if table.name in ("gen", "sgen", "load"):
            log.note("With no min_p_mw, these go down to 0 MW: {}.", [names[k] for k in np.flatnonzero(low == -np.inf)])
            low = np.where(low == -np.inf, 0, low)
        low, high = (low, high) if sign > 0 else (-high, -low)
        output, buses, fuels = sign * setting * table.numbers("scaling", 1.0), self.net.bus_rows(table), _fuels(table)
        for k, (index, name) in enumerate(zip(table.ids, names, strict=True)):
            row = {"GEN_BUS": self.net.bus_ids[buses[k]], "GEN_STATUS": 1, "FUEL": fuels[k], "line": 0}
            row |= {"PG": float(output[k]), "PMIN": float(low[k]) + 0.0, "PMAX": float(high[k]) + 0.0}
            if self.costs:
                row["COST"] = self.costs.get((table.name, index), _FREE)
            if row.get("COST") is _FREE:
                log.note(
                    "As in pandapower, these have no cost, so are free unless a unit table prices them: {}.", [name]
                )
            self.generators[name] = row | {"element": f"{table.name}.{index}"}

    def _add_fixed(self, table: Components, sign: int) -> None:
        """A static generator keeps its name, and a load profile does not scale it."""
        output, buses = sign * table.numbers("p_mw") * table.numbers("scaling", 1.0), self.net.bus_rows(table)
        kept = (output >= 0) & (table.name == "sgen")
        np.add.at(self.load_mw, buses[~kept], -output[~kept])
        fuels = _fuels(table)
        for k in np.flatnonzero(kept):
            unit = stated(bus=self.net.bus_ids[buses[k]], fuel=fuels[k], min_mw=output[k])
            self.fixed_units[self.names["sgen"][table.ids[k]]] = unit | {"max_mw": float(output[k])}
            note = "Static generators that are not controllable give their p_mw throughout: {}."
            table.log.note(note, [self.names["sgen"][table.ids[k]]])

    def _add_others(self) -> None:
        def add(total: Floats, table: Components, mw: Floats) -> None:
            np.add.at(total, self.net.bus_rows(table), mw * table.numbers("scaling", 1.0))

        motors, shunts = self.net.in_service("motor"), self.net.in_service("shunt")
        share = motors.numbers("loading_percent", 100.0) / motors.numbers("efficiency_percent", 100.0)
        add(self.load_mw, motors, motors.numbers("pn_mech_mw") * share)
        for name, sign in (("asymmetric_load", 1), ("asymmetric_sgen", -1)):
            table = self.net.in_service(name)
            add(self.load_mw, table, sign * np.sum([table.numbers(f"p_{phase}_mw") for phase in "abc"], axis=0))
        for table in (self.net.in_service("ward"), self.net.in_service("xward")):
            add(self.load_mw, table, table.numbers("ps_mw"))
            add(self.shunt_mw, table, table.numbers("pz_mw"))
        shunts.refuse(shunts.flags("step_dependency_table"), "step_dependency_table", "tables by step are not read")
        ratio = np.nan_to_num(self.net.base_kv[self.net.bus_rows(shunts)] / shunts.numbers("vn_kv", np.nan), nan=1.0)
        add(self.shunt_mw, shunts, shunts.numbers("p_mw", 0.0) * shunts.numbers("step", 1.0) * ratio**2)


def _fuels(table: Components) -> list[str]:
    kinds = table.texts("fuel" if "fuel" in table.keys else "type")
    return ["" if kind in _NO_FUELS else kind for kind in kinds]


def _costs(net: Net) -> dict[tuple[str, str], list[float]]:
    """By table and index, as rows of MATPOWER's gencost. A load's is in the power that it gives, which is negative."""
    costs: dict[tuple[str, str], list[float]] = {}
    indices = {name: set(net.table(name).ids) for name in (*_SIGNS, "dcline")}

    def put(table: Components, rows: list[list[float]]) -> None:
        for index, kind, element, row in zip(table.ids, table.texts("et"), table.texts("element"), rows, strict=True):
            if element not in indices.get(kind, ()):
                net.log.refuse(place(table.name, index), "element", "names no generator, load, storage or DC line")
            elif (kind, element) in costs:
                net.log.refuse(place(table.name, index), "element", "already has a cost")
            costs[kind, element] = row

    table = net.table("poly_cost")
    takes = equal(table, "et", "load", "storage")
    square, linear, constant = (table.numbers(key, 0.0) for key in ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"))
    doubt = "pandapower's optimisation and its manual differ on the sign of this for a load or storage"
    table.refuse(takes & (square != 0), "cp2_eur_per_mw2", doubt)
    terms = np.array([square, np.where(takes, -linear, linear), constant]).T.tolist()
    put(table, [[2.0, 0.0, 0.0, 3.0, *row] for row in terms])

    table = net.table("pwl_cost")
    table, rows = table.where(~equal(table, "power_type", "q")), []
    for index, pieces, is_load in zip(
        table.ids, table.cells("points"), equal(table, "et", "load", "storage"), strict=True
    ):
        if not _are_pieces(pieces):
            net.log.refuse(place(table.name, index), "points", "must be [from, to, price] pieces that join, rising")
            pieces = [[0, 1, 0]]
        if is_load and len(pieces) > 1:
            net.log.refuse(place(table.name, index), "points", f"{doubt}, with more than one piece")
        points = [pieces[0][0], pieces[0][0] * pieces[0][2]]
        for low, high, price in pieces:
            points += [high, points[-1] + (high - low) * price]
        row = [2, 0, 0, 2, -pieces[0][2], 0] if is_load else [1, 0, 0, len(points) / 2, *points]
        rows.append([float(number) for number in row])
    put(table, rows)
    return costs


def _are_pieces(pieces: Any) -> bool:
    if not pieces or not isinstance(pieces, list):
        return False
    if not all(isinstance(piece, list) and len(piece) == 3 and all(map(is_number, piece)) for piece in pieces):
        return False
    return all(piece[0] < piece[1] for piece in pieces) and [p[1] for p in pieces[:-1]] == [p[0] for p in pieces[1:]]
