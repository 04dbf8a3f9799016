"""The line and transformer types that a network names, which PyPSA leaves out of its files unless asked."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np

from gridclear.case.arrays import Floats
from gridclear.case.findings import quote
from gridclear.formats.components import Components, Log
from gridclear.formats.decoding import ReadLimits
from gridclear.formats.pypsa.network import Network
from gridclear.formats.tables.frame import find_header
from gridclear.formats.tables.sheets import Opener

KEYS = {
    "line_types": ("r_per_length", "x_per_length"),
    "transformer_types": ("s_nom", "vsc", "vscr", "phase_shift", "tap_neutral", "tap_step"),
}
# Ohms for each km of the overhead lines that transmission models use, so that those need no PyPSA.
CONDUCTORS = {
    "Al/St 240/40 2-bundle 220.0": (0.06, 0.301),
    "Al/St 240/40 3-bundle 300.0": (0.04, 0.265),
    "Al/St 240/40 4-bundle 380.0": (0.03, 0.246),
    "Al/St 560/50 4-bundle 750.0": (0.013, 0.276),
    "243-AL1/39-ST1A 110.0": (0.1188, 0.39),
    "490-AL1/64-ST1A 220.0": (0.059, 0.285),
    "490-AL1/64-ST1A 380.0": (0.059, 0.253),
}


def type_values(network: Network, branches: Components, table: str) -> Floats:
    """[key, branch] for the `KEYS` of this table of types, with NaN for a branch that has no type."""
    names, keys = branches.texts("type"), KEYS[table]
    types = (CONDUCTORS if table == "line_types" else {}) | _rows(network.store.static(table), keys)
    if set(names) - {"", *types}:
        types = installed(table) | types
    if unknown := [name for name in names if name and name not in types]:
        cause = (
            f"{quote(unknown[0])} is not in the file's {table}. For a standard type, export the network with "
            "export_standard_types=True, or pip install 'gridclear[pypsa]'"
        )
        branches.refuse(np.isin(names, unknown), "type", cause)
        network.log.check()
    return np.array([types.get(name, (np.nan,) * len(keys)) for name in names]).reshape(-1, len(keys)).T


def _rows(types: Components, keys: tuple[str, ...]) -> dict[str, tuple[float, ...]]:
    return dict(zip(types.ids, zip(*(types.numbers(key, 0.0).tolist() for key in keys), strict=True), strict=True))


def installed(table: str) -> dict[str, tuple[float, ...]]:
    """From PyPSA's own list, which is found without importing it."""
    package = find_spec("pypsa")
    path = Path(package.origin).parent / "data/standard_types" / f"{table}.csv" if package and package.origin else None
    if path is None or not path.is_file():
        return {}
    frame = find_header(Opener(ReadLimits()).only_sheet(path.read_bytes(), path.name), ["name"])
    return _rows(Components.of_frame(table, frame, "name", Log()), KEYS[table])
