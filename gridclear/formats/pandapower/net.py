"""The tables in pandapower's JSON, read as data. The modules and classes that it names are never imported."""

from typing import Any

import numpy as np

from gridclear.case.arrays import Bools, Ints
from gridclear.case.findings import printable, quote
from gridclear.errors import InputError, Problem, TooLargeError
from gridclear.formats.components import Components, Log, repeated
from gridclear.formats.decoding import ReadLimits, parse_json
from gridclear.formats.reading import is_number
from gridclear.formats.tables.cells import as_text


class Net:
    def __init__(self, value: dict[str, Any], limits: ReadLimits) -> None:
        self.limits, self.log, self._cells = limits, Log(), 0
        self._tables: dict[str, Components] = {}
        self.content = self._unwrapped(value, "") if value.get("_class") else value
        if not isinstance(self.content, dict):
            raise _fault("_object", f"must be an object, not {quote(self.content)}")
        self.buses = self.table("bus")
        if "vn_kv" not in self.buses.keys or "p_kw" in {*self.table("load").keys, *self.table("gen").keys}:
            raise _fault("bus", "there is none, or the file is from before pandapower 2.0; save it with a later one")
        self.base_mva = self.setting("sn_mva")
        if not is_number(self.base_mva) or self.base_mva <= 0:
            raise _fault("sn_mva", f"must be a number above 0, not {quote(self.base_mva)}")
        self.base_kv = self.buses.numbers("vn_kv")
        self.buses.refuse(self.base_kv <= 0, "vn_kv", "must be above 0")
        self.log.check()
        names = self.buses.texts("name")
        self.bus_ids = names if all(names) and not repeated(names) else self.buses.ids

    def setting(self, key: str) -> Any:
        value = self.content.get(key)
        return value.get("_object") if isinstance(value, dict) else value

    def table(self, name: str) -> Components:
        """Its ids are the index."""
        if name not in self._tables:
            self._tables[name] = self._table(name).check_ids()
        return self._tables[name]

    def in_service(self, name: str) -> Components:
        table = self.table(name)
        return table.where(table.flags("in_service", True))

    def bus_rows(self, table: Components, key: str = "bus") -> Ints:
        return table.look_up(key, self.buses)

    def names(self, *tables: str) -> dict[str, dict[str, str]]:
        """By table and index: an element's own name if no other has it, or else one like ``gen_3``."""
        own = {name: dict(zip(self.table(name).ids, self.table(name).texts("name"), strict=True)) for name in tables}
        plain = {f"{name}_{index}" for name in tables for index in own[name]}
        shared = {"", *plain, *repeated([text for texts in own.values() for text in texts.values()])}
        return {
            name: {index: f"{name}_{index}" if text in shared else text for index, text in texts.items()}
            for name, texts in own.items()
        }

    def _table(self, name: str) -> Components:
        if (entry := self.content.get(name)) is None:
            return Components.empty(name, self.log)
        frame = self._unwrapped(entry, name) if isinstance(entry, dict | str) else None
        columns, index, data = (
            frame.get(key) if isinstance(frame, dict) else None for key in ("columns", "index", "data")
        )
        if not (isinstance(columns, list) and isinstance(index, list) and isinstance(data, list)):
            raise _fault(name, "is not a table with columns, index and data, as `to_json` writes it")
        if len(index) != len(data) or any(not isinstance(row, list) or len(row) != len(columns) for row in data):
            raise _fault(name, "its rows do not match its index and its columns")
        self._cells += len(data) * (len(columns) + 1)
        if self._cells > (most := self.limits.max_element_periods):
            raise TooLargeError([Problem(name, "", f"the tables have more cells than the limit of {most:,}")])
        positions = {as_text(key): position for position, key in enumerate(columns)}
        if len(positions) < len(columns):
            raise _fault(name, "two columns have one name")
        ids = [as_text(key) for key in index]
        return Components(name, ids, positions, lambda key: [row[positions[key]] for row in data], self.log)

    def _unwrapped(self, entry: dict[str, Any] | str, name: str) -> Any:
        """An object's content is often JSON inside a string."""
        content = entry.get("_object", entry) if isinstance(entry, dict) else entry
        try:
            return parse_json(content.encode(), self.limits)[0] if isinstance(content, str) else content
        except InputError as error:
            raise type(error)(Problem(name or "_object", "", str(problem)) for problem in error.problems) from None


def equal(table: Components, key: str, *values: str) -> Bools:
    return np.array([text in values for text in table.texts(key)], bool)


def _fault(name: str, cause: str) -> InputError:
    return InputError([Problem(printable(name), "", cause)])
