"""PSS/E's transformers as branches. The impedance lies between an ideal transformer at each end."""

import math
from typing import Any

import numpy as np

from gridclear.formats.components import Log
from gridclear.formats.psse.records import Line, Raw, Record

Row = dict[str, Any]
_WINDING_OUT = {4: 1, 2: 2, 3: 3}  # by STAT
_SHIFTING = (3, 5)  # values of COD


def branch(line: Line, name: str, ends: tuple[str, str], impedance: complex, ratings: int, is_in: bool) -> Row:
    """A row of a MATPOWER grid, with the three ratings from position `ratings` of the line on."""
    row = {"element": f"{line.section} {name}", "line": line.number, "F_BUS": ends[0], "T_BUS": ends[1]}
    row |= {f"RATE_{letter}": line.value(ratings + k, f"RATE{letter}", 0.0) for k, letter in enumerate("ABC")}
    row |= {"BR_R": impedance.real, "BR_X": impedance.imag, "BR_STATUS": is_in}
    return row | dict.fromkeys(("TAP", "SHIFT", "ANGMIN", "ANGMAX"), 0.0)


class Transformers:
    def __init__(self, raw: Raw, base_kv: dict[str, float], log: Log) -> None:
        self.raw, self.base_kv, self.log = raw, base_kv, log
        self.control = 6 if raw.version == 33 else 15  # the position of COD
        self.table = self.control + (8 if raw.version == 35 else 7)
        self.tables = {record[0].code(0, "I"): record for record in raw.sections["impedance correction"]}

    def two_winding(self, record: Record, name: str, ends: tuple[str, str]) -> Row:
        head, impedances, first, second = record
        ratios = self._ratio(head, first, ends[0]), self._ratio(head, second, ends[1])
        impedance = self._impedance(head, impedances, 0) * ratios[1] ** 2
        is_in = bool(head.code(11, "STAT", 1, range(2)))
        return self._winding(first, name, ends, impedance, ratios[0], is_in) | {"TAP": ratios[0] / ratios[1]}

    def three_winding(self, record: Record, name: str, buses: list[str], star: str) -> dict[str, Row]:
        head, impedances, *windings = record
        z12, z23, z31 = (self._impedance(head, impedances, position) for position in (0, 3, 6))
        arms = (z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2
        status, rows = head.code(11, "STAT", 1, range(5)), {}
        if self.raw.version > 33 and head.code(21, "ZCOD", 0) and any(w.code(self.table, "TAB", 0) for w in windings):
            raise head.fault("ZCOD", "impedance correction from bus to bus is not modelled")
        for number, (winding, bus, arm) in enumerate(zip(windings, buses, arms, strict=True), start=1):
            is_in, key = status > 0 and _WINDING_OUT.get(status) != number, f"{name}_w{number}"
            arm = complex(round(arm.real, 12), round(arm.imag, 12))
            rows[key] = self._winding(winding, key, (bus, star), arm, self._ratio(head, winding, bus), is_in)
        return rows

    def _winding(self, line: Line, name: str, ends: tuple[str, str], z: complex, ratio: float, is_in: bool) -> Row:
        shift, control = line.value(2, "ANG", 0.0), line.code(self.control, "COD", 0)
        if is_in and control in _SHIFTING:
            self.log.note("Phase shifters that regulate a flow are held at their angle: {}.", [name])
        if table := line.code(self.table, "TAB", 0):
            z *= self._correction(line, table, shift if abs(control) in _SHIFTING else ratio)
        return branch(line, name, ends, z, 3, is_in) | {"TAP": ratio, "SHIFT": shift}

    def _ratio(self, head: Line, winding: Line, bus: str) -> float:
        """In per unit of the bus's base voltage. By CW, WINDV is that, or kV, or per unit of NOMV."""
        code, base_kv = head.code(4, "CW", 1, range(1, 4)), self.base_kv[bus]
        unit_kv = {1: 0.0, 2: 1.0, 3: winding.value(1, "NOMV", 0.0)}[code]
        if unit_kv and base_kv <= 0:
            raise winding.fault("WINDV", f"CW is {code}, so bus {bus} needs a base voltage")
        stated = winding.value(0, "WINDV", 0.0) or (base_kv if code == 2 else 1.0)  # MATPOWER writes 0 for no tap
        ratio = stated * (unit_kv / base_kv if unit_kv else 1.0)
        if not 0.1 < ratio < 10:
            raise winding.fault("WINDV", f"with CW = {code} it gives a ratio of {ratio:g} times the bus's base voltage")
        return ratio

    def _impedance(self, head: Line, line: Line, position: int) -> complex:
        """On the system's base. By CZ it is stated so, or on its own base, or as watts lost and a magnitude."""
        code = head.code(5, "CZ", 1, range(1, 4))
        r, x = line.value(position, "R", 0.0), line.value(position + 1, "X")
        if code == 1:
            return complex(r, x)
        if (own_mva := line.value(position + 2, "SBASE", self.raw.base_mva)) <= 0:
            raise line.fault("SBASE", "must be above 0")
        if code == 3:
            if abs(r := r / 1e6 / own_mva) > abs(x):
                raise line.fault("R", "the load loss gives a resistance above the whole impedance, X")
            x = math.copysign(math.sqrt((x - r) * (x + r)), x)
        return complex(r, x) * self.raw.base_mva / own_mva

    def _correction(self, winding: Line, number: int, setting: float) -> complex:
        if number not in self.tables:
            raise winding.fault("TAB", f"there is no impedance correction table {number}")
        record, width = self.tables[number], 2 if self.raw.version == 33 else 3
        values = [line.value(k, "T, F", 0.0) for line in record for k in range(len(line.fields))][1:]
        points = [values[k : k + width] for k in range(0, len(values) - width + 1, width)]
        points = [point for point in points if any(point[1:])]
        if not points or (np.diff([point[0] for point in points]) <= 0).any():
            raise record[0].fault("T", "needs points in rising order")
        return complex(np.interp(setting, [point[0] for point in points], [complex(*point[1:]) for point in points]))
