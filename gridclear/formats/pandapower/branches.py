"""pandapower's lines, transformers, impedances and switches, as the branches of its DC optimal power flow."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridclear.case.arrays import Bools, Floats
from gridclear.formats.components import Components
from gridclear.formats.matpower.data import Row
from gridclear.formats.pandapower.net import Net, equal

_SIDES = ("hv", "mv", "lv")
_SWITCH_R_OVER_X = 0.5


class Branches:
    def __init__(self, net: Net) -> None:
        self.net, self.names = net, net.names("line", "trafo", "trafo3w", "impedance", "switch")
        self.rows: dict[str, Row] = {}
        self.stars: dict[str, str] = {}  # the star bus of each three-winding transformer, and its hv bus
        switches = net.table("switch")
        switches.refuse(~equal(switches, "et", "b", "l", "t", "t3"), "et", "must be b, l, t or t3")
        opened = switches.where(~switches.flags("closed", True))
        self.open = set(zip(opened.texts("et"), opened.texts("element"), opened.texts("bus"), strict=True))
        self._add_lines(net.table("line"))
        self._add_transformers(net.table("trafo"))
        self._add_three_winding(net.table("trafo3w"))
        self._add_impedances(net.table("impedance"))
        self._add_switches(switches.where(equal(switches, "et", "b")))

    def _add_lines(self, lines: Components) -> None:
        kv, parallel = self.net.base_kv[self.net.bus_rows(lines, "from_bus")], _parallel(lines)
        ohms = (lines.numbers("r_ohm_per_km") + 1j * lines.numbers("x_ohm_per_km")) * lines.numbers("length_km")
        mva = 3**0.5 * kv * lines.numbers("max_i_ka", np.inf) * lines.numbers("df", 1.0) * parallel
        ends, is_in = ("from_bus", "to_bus"), self._closed(lines, "l", "from_bus", "to_bus")
        self._add(lines, ends, ohms / parallel * self.net.base_mva / kv**2, _loading(lines) * mva, is_in)

    def _add_transformers(self, units: Components) -> None:
        size, parallel = units.numbers("sn_mva"), _parallel(units)
        model = _Transformer(units.numbers("vn_hv_kv"), units.numbers("vn_lv_kv"), units.numbers("shift_degree", 0.0))
        for prefix in ("tap", "tap2"):
            factor = _tap(units, prefix)
            model.turn(*(np.where(equal(units, f"{prefix}_side", side), factor, 1) for side in ("hv", "lv")))
        z = _with_core(units, _short_circuit(units, ""), size, np.full(len(units), True)) / size / parallel
        kv = (self.net.base_kv[self.net.bus_rows(units, key)] for key in ("hv_bus", "lv_bus"))
        z, tap = model.on_base(z * self.net.base_mva, *kv)
        rating = _loading(units) * size * units.numbers("df", 1.0) * parallel
        self._add(
            units, ("hv_bus", "lv_bus"), z, rating, self._closed(units, "t", "hv_bus", "lv_bus"), tap, model.shift
        )

    def _add_three_winding(self, units: Components) -> None:
        """Three transformers to a star bus at the hv voltage. Each vk is on the smaller rating of its two windings."""
        sizes = [units.numbers(f"sn_{side}_mva") for side in _SIDES]
        pairs = [
            _short_circuit(units, f"_{side}") / np.minimum(sizes[k], sizes[k - 2]) for k, side in enumerate(_SIDES)
        ]
        star_kv, factor = self.net.base_kv[self.net.bus_rows(units, "hv_bus")], _tap(units, "tap")
        stars = [f"star_{self.names['trafo3w'][index]}" for index in units.ids]
        self.stars = dict(zip(stars, self._buses(units, "hv_bus"), strict=True))
        at_star, loading = units.flags("tap_at_star_point"), _loading(units)
        for k, side in enumerate(_SIDES):
            shift = units.numbers(f"shift_{side}_degree", 0.0)
            model = _Transformer(units.numbers("vn_hv_kv"), units.numbers(f"vn_{side}_kv"), shift)
            own = np.where(equal(units, "tap_side", side), factor, 1)
            outer, inner = np.where(at_star, 1, own), np.where(at_star, 1 / own, 1)
            model.turn(*((inner, outer) if k else (outer, inner)))
            arm = (pairs[k] + pairs[k - 1] - pairs[k - 2]) / 2
            has_core = np.array(units.texts("loss_side", "hv")) == side
            z = _with_core(units, arm * sizes[k], sizes[k], has_core) / sizes[k] * self.net.base_mva
            z, tap = model.on_base(z, star_kv, self.net.base_kv[self.net.bus_rows(units, f"{side}_bus")])
            ends = (stars, f"{side}_bus") if k else ("hv_bus", stars)
            is_in = self._closed(units, "t3", f"{side}_bus")
            self._add(units, ends, z.round(14), loading * sizes[k], is_in, tap, model.shift, f"_{side}")

    def _add_impedances(self, table: Components) -> None:
        size = table.numbers("sn_mva")
        z = (table.numbers("rft_pu") + 1j * table.numbers("xft_pu")) * self.net.base_mva / size
        uneven = table.named(table.numbers("xtf_pu", np.nan) != table.numbers("xft_pu"))
        table.log.note("As in pandapower's DC flow, xft_pu holds both ways in these impedances: {}.", uneven)
        self._add(table, ("from_bus", "to_bus"), z, size, table.flags("in_service", True))

    def _add_switches(self, switches: Components) -> None:
        ohms = switches.numbers("z_ohm", 0.0) * (_SWITCH_R_OVER_X + 1j) / abs(_SWITCH_R_OVER_X + 1j)
        z = ohms * self.net.base_mva / self.net.base_kv[self.net.bus_rows(switches)] ** 2
        self._add(switches, ("bus", "element"), z, np.full(len(switches), np.inf), switches.flags("closed", True))

    def _closed(self, table: Components, kind: str, *ends: str) -> Bools:
        closed = table.flags("in_service", True)
        for key in ends:
            closed &= np.array(
                [(kind, *pair) not in self.open for pair in zip(table.ids, table.texts(key), strict=True)], bool
            )
        return closed

    def _buses(self, table: Components, key: str) -> list[str]:
        return [self.net.bus_ids[row] for row in self.net.bus_rows(table, key)]

    def _add(
        self,
        table: Components,
        ends: tuple[Any, Any],
        z: np.ndarray,
        rating: Floats,
        is_in: Bools,
        tap: Any = 1.0,
        shift: Any = 0.0,
        suffix: str = "",
    ) -> None:
        """Each of the `ends` is a column, or the buses themselves."""
        table.refuse(is_in & ~np.isfinite(z * tap + shift), "", "its data give no finite impedance, ratio and shift")
        table.refuse(is_in & ~(rating > 0), "max_loading_percent", "times the rating must be above 0")
        columns = {"BR_R": z.real, "BR_X": z.imag, "TAP": tap, "SHIFT": shift, "BR_STATUS": is_in, "ANGMIN": 0}
        columns |= {"ANGMAX": 0, "line": 0} | dict.fromkeys(("RATE_A", "RATE_B", "RATE_C"), rating)
        columns = {key: np.broadcast_to(values, len(table)).tolist() for key, values in columns.items()}
        for key, end in zip(("F_BUS", "T_BUS"), ends, strict=True):
            columns[key] = self._buses(table, end) if isinstance(end, str) else end
        for k, index in enumerate(table.ids):
            name = self.names[table.name][index] + suffix
            while name in self.rows:
                name += "_"
            self.rows[name] = {key: values[k] for key, values in columns.items()} | {"element": f"{table.name}.{index}"}


@dataclass
class _Transformer:
    hv_kv: Floats
    lv_kv: Floats
    shift: Floats

    def turn(self, hv: np.ndarray, lv: np.ndarray) -> None:
        """Multiply each side's voltage by a complex factor."""
        self.hv_kv, self.lv_kv = self.hv_kv * abs(hv), self.lv_kv * abs(lv)
        self.shift = self.shift + np.angle(hv, deg=True) - np.angle(lv, deg=True)

    def on_base(self, z: np.ndarray, hv_bus_kv: Floats, lv_bus_kv: Floats) -> tuple[np.ndarray, Floats]:
        """The impedance, which lies on the lv side, and the ratio, in per unit of the buses' voltages."""
        return z * (self.lv_kv / lv_bus_kv) ** 2, self.hv_kv / hv_bus_kv * lv_bus_kv / self.lv_kv


def _tap(units: Components, prefix: str) -> np.ndarray:
    """The complex factor on the voltage of the side that has the tap changer."""
    for key in ("tap_dependency_table", "tap_dependent_impedance"):
        units.refuse(units.flags(key) & units.flags("in_service", True), key, "tables by tap position are not read")
    steps = np.nan_to_num(units.numbers(f"{prefix}_pos", np.nan) - units.numbers(f"{prefix}_neutral", np.nan))
    share = units.numbers(f"{prefix}_step_percent", 0.0) / 100
    angle = np.radians(units.numbers(f"{prefix}_step_degree", 0.0))
    if (kind := f"{prefix}_changer_type") in units.keys:
        ideal, acts = equal(units, kind, "Ideal"), equal(units, kind, "Ideal", "Ratio", "Symmetrical")
        note = "As in pandapower, the tap position does nothing where there is no tap_changer_type: {}."
        units.log.note(note, [f"{units.name} {index}" for index in units.named(~acts & (steps != 0))])
        steps = steps * acts
    else:
        ideal = units.flags(f"{prefix}_phase_shifter")
    both = ideal & (share != 0) & (angle != 0)
    units.refuse(both, f"{prefix}_step_degree", "an ideal phase shifter has a step in degrees or in percent, not both")
    turned = np.exp(1j * np.where(angle != 0, steps * angle, 2 * np.arcsin(steps * share / 2)))
    return np.where(ideal, turned, 1 + steps * share * np.exp(1j * angle))


def _short_circuit(units: Components, side: str) -> np.ndarray:
    whole, real = units.numbers(f"vk{side}_percent") / 100, units.numbers(f"vkr{side}_percent", 0.0) / 100
    return real + 1j * np.sign(whole) * np.sqrt(whole**2 - real**2)


def _with_core(units: Components, z: np.ndarray, size: Floats, has_core: Bools) -> np.ndarray:
    """The series impedance of the π that equals pandapower's T, all on the transformer's own base."""
    conductance, current = units.numbers("pfe_kw", 0.0) / 1000 / size, units.numbers("i0_percent", 0.0) / 100
    core = has_core * (conductance - 1j * np.sqrt(np.maximum(current**2 - conductance**2, 0)))
    r_share, x_share = (units.numbers(f"leakage_{part}_ratio_hv", 0.5) for part in ("resistance", "reactance"))
    first = z.real * r_share + 1j * z.imag * x_share
    return z + first * (z - first) * core


def _parallel(table: Components) -> Floats:
    return table.numbers("parallel", 1.0)


def _loading(table: Components) -> Floats:
    loading = table.numbers("max_loading_percent", np.inf) / 100
    note = f"As in pandapower, the elements of {table.name} with no max_loading_percent have NO limit: {{}}."
    table.log.note(note, table.named(np.isinf(loading)))
    return loading
