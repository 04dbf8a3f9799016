"""What comes with a file: its limits, its tables and the options of its conversion."""

from dataclasses import dataclass, field
from typing import Any

from gridclear.conversion import Conversion
from gridclear.errors import InputError, Problem
from gridclear.formats.decoding import ReadLimits

GRID_OPTIONS = ("load_profile", "unit_data", "n_1", "emergency_rating", "time_zone")
_GRIDS = "MATPOWER, PSS/E and pandapower files"
_MEANT_FOR = {
    "load_profile": _GRIDS,
    "unit_data": _GRIDS,
    "n_1": f"{_GRIDS}, PyPSA networks and RTS-GMLC's tables",
    "emergency_rating": "MATPOWER and PSS/E files and RTS-GMLC's tables",
    "time_zone": "load profiles and PyPSA networks",
    "first_day": "RTS-GMLC's tables and PyPSA networks",
    "last_day": "RTS-GMLC's tables and PyPSA networks",
    "cyclic_level": "PyPSA networks",
}


@dataclass(frozen=True)
class Request:
    limits: ReadLimits = field(default_factory=ReadLimits)
    options: Conversion = field(default_factory=Conversion)
    load_profile: bytes | None = None
    unit_data: bytes | None = None

    def take(self, what: str, *names: str) -> dict[str, Any]:
        """Those of the `names` that were given. Anything else that was given is refused, as `what` cannot take it."""
        tables = {"load_profile": self.load_profile, "unit_data": self.unit_data}
        given = self.options.model_dump(exclude_defaults=True, exclude={"losses"})
        given |= {name: data for name, data in tables.items() if data is not None}
        if idle := [name for name in given if name not in names]:
            raise InputError(
                Problem("options", name, f"{what} cannot take --{name.replace('_', '-')}; it is for {_MEANT_FOR[name]}")
                for name in idle
            )
        return given
