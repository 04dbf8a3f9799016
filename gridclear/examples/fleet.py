"""Made-up thermal units of a few technologies."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Technology:
    name: str
    size_mw: tuple[float, float]
    minimum: float  # share of the size
    price: tuple[float, float]  # $/MWh of the first block
    no_load: float  # $/h for each MW of size
    start: float  # $ for each MW of size, when hot
    ramp: float  # share of the size in an hour
    min_hours: tuple[int, int]
    running: bool  # before the first period


_COAL = Technology("coal", (250, 450), 0.42, (17, 25), 3.0, 70, 0.35, (8, 12), True)
_COMBINED = Technology("ccgt", (150, 320), 0.38, (24, 36), 3.5, 30, 0.6, (3, 6), True)
_STEAM = Technology("steam", (70, 160), 0.3, (38, 52), 4.0, 22, 0.6, (2, 5), True)
_TURBINE = Technology("peaker", (40, 100), 0.3, (52, 85), 3.0, 8, 4.0, (1, 2), False)
MIX = (_COMBINED, _COAL, _STEAM, _TURBINE, _COMBINED, _TURBINE, _COAL, _STEAM, _COMBINED, _TURBINE)
"""The technologies of an area's units, in turn."""


def make_unit(rng: np.random.Generator, technology: Technology, bus: str, fuel: float) -> dict[str, Any]:
    """A native unit, but for its initial output. `fuel` scales its prices."""
    block = round(rng.uniform(*technology.size_mw) / 4)
    size, price = 4 * block, rng.uniform(*technology.price) * fuel
    hours = int(rng.integers(*technology.min_hours, endpoint=True))
    start = technology.start * size * rng.uniform(0.7, 1.3)
    edge = round(size * min(technology.minimum + technology.ramp / 2, 1))
    return {
        "bus": bus,
        "min_mw": round(technology.minimum * size),
        "no_load_cost_per_h": round(technology.no_load * size * rng.uniform(0.7, 1.3)),
        "offer_blocks": [
            {"mw": width * block, "price": round(price * markup, 2)} for width, markup in ((2, 1), (1, 1.1), (1, 1.25))
        ],
        "startup_costs": [
            {"delay_h": hours, "cost": round(start)},
            {"delay_h": 2 * hours + 4, "cost": round(1.6 * start)},
        ],
        "ramp_up_mw_per_h": round(technology.ramp * size),
        "ramp_down_mw_per_h": round(technology.ramp * size),
        "startup_limit_mw": edge,
        "shutdown_limit_mw": edge,
        "min_up_h": hours,
        "min_down_h": hours,
        "initial_status_h": int(rng.integers(hours, 48)) * (1 if technology.running else -1),
        "reserve_offers": {"spinning": {"price": round(rng.uniform(0.5, 4), 2)}},
    }
