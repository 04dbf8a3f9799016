"""PSS/E's two-terminal DC lines. A RAW file gives each a schedule and no rating, so it is held at that schedule."""

import math
from typing import NamedTuple

from gridclear.formats.psse.records import Line, Record


class Schedule(NamedTuple):
    sender: Line  # whose first field is its bus
    receiver: Line
    sent_mw: float
    lost_mw: float


def line_commutated(record: Record) -> Schedule | None:
    """SETVL is amps, or MW at the rectifier (the inverter, if negative). VSCHD holds RCOMP ohms from the inverter."""
    head, rectifier, inverter = record
    if not (mode := head.code(1, "MDC", 0, range(3))):
        return None
    ohms, setting, compounding = head.value(2, "RDC"), head.value(3, "SETVL"), head.value(6, "RCOMP", 0.0)
    if (kv := head.value(4, "VSCHD")) <= 0:
        raise head.fault("VSCHD", "must be above 0")
    ka = abs(setting) / 1000 if mode == 2 else _current(head, abs(setting), kv, ohms * (setting > 0) - compounding)
    return Schedule(rectifier, inverter, round(ka * (kv + ka * (ohms - compounding)), 9), ka * ka * ohms)


def voltage_source(record: Record) -> Schedule | None:
    """One converter holds the DC voltage, and the other the MW that it gives to its bus."""
    head, *converters = record
    kinds = [line.code(1, "TYPE", None, range(3)) for line in converters]
    if not head.code(1, "MDC", 1, range(2)) or 0 in kinds:
        return None
    if sorted(kinds) != [1, 2]:
        raise head.fault("TYPE", "one converter must hold the voltage, and the other the power")
    voltage, power = converters if kinds[0] == 1 else converters[::-1]
    given, ohms = power.value(3, "DCSET"), head.value(2, "RDC")
    if (kv := voltage.value(3, "DCSET")) <= 0:
        raise voltage.fault("DCSET", "must be above 0")
    ka = _current(head, abs(given), kv, -math.copysign(ohms, given))
    lost = ka * ka * ohms + sum(
        max(line.value(5, "ALOSS", 0.0) + line.value(6, "BLOSS", 0.0) * 1000 * ka, line.value(7, "MINLOSS", 0.0)) / 1000
        for line in converters
    )
    return Schedule(voltage, power, given + lost, lost) if given >= 0 else Schedule(power, voltage, -given, lost)


def _current(head: Line, mw: float, kv: float, ohms: float) -> float:
    """The kA at which (kv + ohms × kA) × kA = mw."""
    if (square := kv * kv + 4 * ohms * mw) < 0:
        raise head.fault("RDC", f"the line cannot carry {mw:g} MW at {kv:g} kV")
    return 2 * mw / (kv + math.sqrt(square))
