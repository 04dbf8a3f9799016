"""A PyPSA network as `export_to_netcdf` writes it."""

import re
from collections.abc import Collection
from datetime import datetime, timedelta
from functools import cache
from typing import Any

import numpy as np

from gridclear.case.arrays import Floats
from gridclear.case.findings import printable, quote
from gridclear.errors import InputError, Problem
from gridclear.formats.components import Components, Log
from gridclear.formats.hdf5 import Hdf5
from gridclear.formats.tables.cells import as_text

_SECONDS: dict[str, float] = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}
_SECONDS |= {"milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}


class NetCdf:
    def __init__(self, file: Hdf5, log: Log) -> None:
        self.file, self.log = file, log
        if "buses_i" not in file.names or "snapshots" not in file.names:
            cause = "this netCDF or HDF5 file is not a PyPSA network as `export_to_netcdf` writes it"
            raise InputError([Problem("", "", cause)])
        if "scenario_weight" in file.names:
            raise InputError([Problem("scenarios", "", "stochastic networks are not modelled; export one scenario")])
        self.name = as_text(file.attribute("network_name"))
        self.labels = self._labels("snapshots_snapshot" if "snapshots_snapshot" in file.names else "snapshots")
        self.periods = len(self.labels)

    def static(self, table: str) -> Components:
        index = table if table == "snapshots" else f"{table}_i"
        if index not in self.file.names:
            return Components.empty(table, self.log)
        ids = self._names(index)
        found = (re.fullmatch(f"{table}_(?!t_|pw_|i$)(.+)", name) for name in self.file.names)

        @cache
        def load(key: str) -> Any:
            return self._read(f"{table}_{key}", len(ids)).tolist()

        return Components(table, ids, [match[1] for match in found if match], load, self.log)

    def varying(self, table: str) -> Collection[str]:
        found = (re.fullmatch(f"{table}_(t|pw)_(.+)(?<!_i)", name) for name in self.file.names)
        return [match[2] + ("-pw" if match[1] == "pw" else "") for match in found if match]

    def series(self, table: str, attribute: str) -> tuple[list[str], Floats]:
        name = f"{table}_t_{attribute}"
        ids = self._names(f"{name}_i")
        return ids, self._read(name, self.periods, len(ids)).T.astype(float)

    def warnings(self) -> list[str]:
        return []

    def _read(self, name: str, *shape: int) -> np.ndarray:
        if name not in self.file.names:
            raise InputError([Problem(printable(name), "", "this variable is missing")])
        values = self.file.read(name)
        if values.shape != (due := shape or (values.size,)):
            raise InputError([Problem(printable(name), "", f"has the shape {values.shape}, where {due} is due")])
        return values

    def _names(self, name: str) -> list[str]:
        return [as_text(value) for value in self._read(name).tolist()]

    def _labels(self, name: str) -> list[str]:
        units = self.file.attribute("units", name)
        if not isinstance(units, str):
            return self._names(name)
        values = self._read(name).tolist()
        try:
            unit, origin = units.split(" since ")
            start = datetime.fromisoformat(origin.strip())
            return [(start + timedelta(seconds=round(value * _SECONDS[unit]))).isoformat(" ") for value in values]
        except (ValueError, KeyError, OverflowError, TypeError):
            raise InputError([Problem(name, "units", f"its values in {quote(units)} are not times")]) from None
