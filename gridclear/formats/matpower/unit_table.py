"""The table that gives a grid's generators their commitment data and offers."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Any
from unicodedata import normalize

from gridclear.case.findings import printable, some
from gridclear.errors import InputError, Problem
from gridclear.formats.matpower.data import MATPOWER, Grid, Row
from gridclear.formats.matpower.labels import row_id
from gridclear.formats.tables.cells import as_name
from gridclear.formats.tables.frame import find_header
from gridclear.formats.tables.layout import KINDS, Column
from gridclear.formats.tables.records import read_records
from gridclear.formats.tables.sheets import Sheet

MAX_BLOCKS = 20
EVERY_OTHER = "*"
_ID_NAMES = ("id", "unit", "gen", "generator")
_COLUMNS = [
    *(replace(column, may_vary=False) for column in KINDS["thermal_units"].columns),
    *(Column(name, float) for name in ("max_mw", "price", "startup_cost")),
    *(Column(f"{name}_{block}", float) for block in range(1, MAX_BLOCKS + 1) for name in ("mw", "price")),
]


@dataclass(frozen=True)
class UnitData:
    fields: dict[str, Any] = field(default_factory=dict)  # native fields of a thermal unit
    min_mw: float | None = None
    max_mw: float | None = None
    prices: tuple[float, ...] = ()
    widths: tuple[float, ...] = ()  # none, if one price holds for all output

    def output_range(self, low: float, high: float) -> tuple[float, float]:
        """The unit's limits, given the case file's."""
        high = sum(self.widths) if self.widths else high
        return low if self.min_mw is None else self.min_mw, high if self.max_mw is None else self.max_mw

    def blocks(self, max_mw: float) -> list[dict[str, float]]:
        return [{"mw": mw, "price": price} for mw, price in zip(self.widths or (max_mw,), self.prices, strict=True)]


def read_unit_table(sheet: Sheet, grid: Grid) -> tuple[dict[str, UnitData], bool]:
    """The data of each generator that the table covers, and whether it names any by row, as ``g3`` or as 3."""
    frame = find_header(sheet, _ID_NAMES)
    frame = replace(frame, header=["id" if as_name(cell) in _ID_NAMES else cell for cell in frame.header])
    problems = [] if frame.rows else [Problem(sheet.source, "", "has no row below its header")]
    keys = {row.get("NAME", key): key for key, row in grid.generators.items()}
    folded = defaultdict(list)
    for name, key in keys.items():
        folded[_folded(name)].append(key)
    table: dict[str, UnitData] = {}
    by_row, shared = False, None

    def report(written: str, place: str, faults: list[tuple[str, str]]) -> None:
        element = f"thermal_units.{printable(written)}"
        problems.extend(Problem(element, column, f"{cause} ({place})") for column, cause in faults)

    for written, record, place in read_records(frame, "thermal_units", _COLUMNS, problems):
        found = [keys[written]] if written in keys else folded.get(_folded(written), [])
        if not found and grid.source == MATPOWER and row_id(written) in grid.generators:
            found, by_row = [row_id(written)], True
        if written == EVERY_OTHER and shared is None:
            shared = record, place
        elif written == EVERY_OTHER or (len(found) == 1 and found[0] in table):
            report(written, place, [("id", "is repeated")])
        elif len(found) != 1:
            rows = f"g1 to g{len(keys)}, by row of mpc.gen"
            ids = rows if grid.source == MATPOWER and all(map(str.__eq__, keys, keys.values())) else some(list(keys))
            report(written, place, [("id", f"names no generator; they are {ids}")])
        else:
            table[found[0]], faults = _unit_data(record, grid.generators[found[0]])
            report(written, place, faults)
    if shared:
        report(EVERY_OTHER, shared[1], _add_others(table, shared[0], grid))
    if problems:
        raise InputError(problems)
    return table, by_row


def _folded(name: str) -> str:
    return normalize("NFKC", name).casefold()


def _add_others(table: dict[str, UnitData], record: dict[str, Any], grid: Grid) -> list[tuple[str, str]]:
    """Give the record to each unit in service that has none. A dispatchable load is no unit."""
    if "bus" in record:
        return [("bus", f"does not go with the id {EVERY_OTHER}")]
    faulty = defaultdict(list)
    for key, row in grid.generators.items():
        if key not in table and row["GEN_STATUS"] > 0 and (row["PMAX"] > 0 or row["PMIN"] >= 0):
            table[key], faults = _unit_data(dict(record), row)
            for found in faults:
                faulty[found].append(row.get("NAME", key))
    return [(column, f"for {some(names)}: {cause}") for (column, cause), names in faulty.items()]


def _unit_data(record: dict[str, Any], generator: Row) -> tuple[UnitData, list[tuple[str, str]]]:
    pairs = {n: (record.pop(f"mw_{n}", None), record.pop(f"price_{n}", None)) for n in range(1, MAX_BLOCKS + 1)}
    faults = [(f"mw_{n}, price_{n}", "a block needs both") for n, pair in pairs.items() if pair.count(None) == 1]
    blocks = [pair for pair in pairs.values() if None not in pair]
    low, high, price, bus = (record.pop(name, None) for name in ("min_mw", "max_mw", "price", "bus"))
    if blocks and price is not None:
        faults.append(("price", "give one price or numbered blocks, not both"))
    if blocks and high is not None and abs(high - (total := sum(mw for mw, _ in blocks))) > 1e-6:
        faults.append(("max_mw", f"is {high:g}, but the widths of the blocks add up to {total:g}"))
    if bus not in (None, generator["GEN_BUS"]):
        faults.append(("bus", f"is {bus}, but the case file has this generator at bus {generator['GEN_BUS']}"))
    prices = tuple(price for _, price in blocks) if price is None else (price,)
    if "no_load_cost_per_h" in record and not prices:
        faults.append(
            ("no_load_cost_per_h", "needs a price or blocks beside it; a cost in the case file holds its own")
        )
    if prices and (generator["PMIN"] if low is None else low) < 0:
        faults.append(("min_mw", "is below 0 MW, where an offer begins; give a min_mw of 0 or more"))
    if "startup_cost" in record:
        record["startup_costs"] = [{"cost": record.pop("startup_cost")}]
    return UnitData(record, low, high, prices, tuple(mw for mw, _ in blocks)), faults
