"""PSS/E RAW files of versions 33 to 35, as a grid that takes a unit table and a load profile as MATPOWER's does."""

import re
from dataclasses import dataclass, field

from gridclear.formats import matpower
from gridclear.formats.components import Log
from gridclear.formats.decoding import decode_text
from gridclear.formats.matpower.data import Grid, Row
from gridclear.formats.psse import dc_lines
from gridclear.formats.psse.records import Line, Raw, parse
from gridclear.formats.psse.transformers import Transformers, branch
from gridclear.formats.reading import Reading
from gridclear.formats.request import GRID_OPTIONS, Request

__all__ = ["detect", "read"]

_HEADER = re.compile(rb"[\xef\xbb\xbf\xfe\xff]{0,3}\s*(@![^\r\n]*+\s++)*+[01][ \t,]+[\d.]++([ \t,]+\d\d\b|[ \t]*/)")


def detect(data: bytes) -> bool:
    return bool(_HEADER.match(data[:4000].replace(b"\0", b"")))


def read(data: bytes, request: Request) -> Reading:
    given = request.take("a PSS/E file", *GRID_OPTIONS)
    # Only names can be beyond ASCII, and buses go by their numbers.
    marked = b"\0" in data[:4] or data.startswith(b"\xef\xbb\xbf")
    builder = _Builder(parse(decode_text(data)[0] if marked else _western(data), request.limits))
    document, warnings = matpower.from_grid(builder.grid(), limits=request.limits, **given)
    for bus in builder.places.keys() & document["buses"].keys():
        document["buses"][bus] |= builder.places[bus]
    return Reading(document, warnings)


def _western(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


@dataclass
class _Builder:
    raw: Raw
    log: Log = field(default_factory=Log)
    buses: dict[str, Row] = field(default_factory=dict)
    branches: dict[str, Row] = field(default_factory=dict)
    places: dict[str, dict[str, float]] = field(default_factory=dict)

    def grid(self) -> Grid:
        self._refuse_the_unmodelled()
        self._add_buses()
        self._add_loads()
        self._add_lines()
        self._add_transformers()
        self._place_buses()
        tables = self.buses, self._generators(), self.branches, self._dc_lines()
        return Grid("", self.raw.base_mva, *tables, self.log.warnings(), "PSS/E")

    def _lines(self, section: str) -> list[Line]:
        return [record[0] for record in self.raw.sections[section]]

    def _bus(self, line: Line, position: int, name: str) -> str:
        """A minus sign marks the metered end."""
        if (bus := str(abs(line.code(position, name)))) not in self.buses:
            raise line.fault(name, f"bus {bus} is not in the bus data")
        return bus

    def _refuse_the_unmodelled(self) -> None:
        for line in (line for line in self._lines("multi-terminal dc") if line.code(4, "MDC", 0)):
            raise line.fault("MDC", "multi-terminal DC lines in service are not modelled")
        for line in (line for line in self._lines("facts") if line.code(2, "J", 0) and line.code(3, "MODE", 1)):
            raise line.fault("J", "series FACTS devices in service are not modelled")
        for line in (line for line in self._lines("induction machine") if line.code(2, "STAT", 1)):
            raise line.fault("STAT", "induction machines in service are not modelled; state each as a load")

    def _add_buses(self) -> None:
        areas = {line.code(0, "I"): line.text(4) for line in self._lines("area")}
        names = list(areas.values())
        areas = areas if len(set(names)) == len(names) else {}
        for line in self._lines("bus"):
            area = line.code(4, "AREA", 1)
            row: Row = {"BUS_TYPE": line.code(3, "IDE", 1, range(1, 5)), "BUS_AREA": area, "PD": 0.0, "GS": 0.0}
            row |= {"BASE_KV": line.value(2, "BASKV", 0.0), "ZONE_NAME": areas.get(area) or str(area)}
            _put(self.buses, str(line.code(0, "I")), line, row)

    def _add_loads(self) -> None:
        """Load of constant current or admittance counts at 1 p.u., less any distributed generation that runs."""
        seen: dict[str, Row] = {}
        for line in self._lines("load"):
            bus = self._bus(line, 0, "I")
            _put(seen, f"{bus}_{line.text(1, '1')}", line, {})
            if line.code(2, "STATUS", 1, range(2)):
                mw = sum(line.value(position, name, 0.0) for position, name in ((5, "PL"), (7, "IP"), (9, "YP")))
                if self.raw.version > 33 and line.code(16, "DGENF", 0):
                    mw -= line.value(14, "DGENP", 0.0)
                self.buses[bus]["PD"] += mw
        for line in self._lines("fixed shunt"):
            self.buses[self._bus(line, 0, "I")]["GS"] += line.value(3, "GL", 0.0) * line.code(2, "STATUS", 1, range(2))

    def _generators(self) -> dict[str, Row]:
        generators: dict[str, Row] = {}
        status = 15 if self.raw.version == 35 else 14
        for line in self._lines("generator"):
            row: Row = {"GEN_BUS": self._bus(line, 0, "I"), "PG": line.value(2, "PG", 0.0)}
            row["GEN_STATUS"] = line.code(status, "STAT", 1, range(2))
            row |= {"PMAX": line.value(status + 2, "PT", 9999.0), "PMIN": line.value(status + 3, "PB", -9999.0)}
            name = f"{row['GEN_BUS']}_{line.text(1, '1')}"
            if row["PMIN"] <= -9999:
                row["PMIN"] = 0.0
                self.log.note("A PB of -9999 MW stands for none, and became 0: {}.", [name])
            _put(generators, name, line, row)
        return generators

    def _add_lines(self) -> None:
        ratings, shunts = (6, 9) if self.raw.version == 33 else (7, 19)
        for line in self._lines("branch"):
            if self.raw.version > 33 and re.fullmatch(r"[\d.]+", "".join(line.fields[6:7])):
                raise line.fault("NAME", f"is a number, as if the file were of version 33, not {self.raw.version}")
            name, ends = self._name(line, 2), (self._bus(line, 0, "I"), self._bus(line, 1, "J"))
            impedance = complex(line.value(3, "R", 0.0), line.value(4, "X"))
            is_in = bool(line.code(shunts + 4, "ST", 1, range(2)))
            _put(self.branches, name, line, branch(line, name, ends, impedance, ratings, is_in))
            for bus, position, key in ((ends[0], shunts, "GI"), (ends[1], shunts + 2, "GJ")):
                self.buses[bus]["GS"] += is_in * line.value(position, key, 0.0) * self.raw.base_mva
        for line in self._lines("system switching device"):
            name, ends = self._name(line, 2), (self._bus(line, 0, "I"), self._bus(line, 1, "J"))
            is_in = bool(line.code(16, "STAT", 1, range(3)))  # 2 is stuck closed
            _put(self.branches, name, line, branch(line, name, ends, 1j * line.value(3, "X", 0.0001), 4, is_in))

    def _add_transformers(self) -> None:
        transformers = Transformers(self.raw, {bus: row["BASE_KV"] for bus, row in self.buses.items()}, self.log)
        for record in self.raw.sections["transformer"]:
            head = record[0]
            buses = [self._bus(head, position, name) for position, name in enumerate("IJK"[: len(record) - 2])]
            name = "_".join([*buses, head.text(3, "1")])
            if len(buses) == 2:
                _put(self.branches, name, head, transformers.two_winding(record, name, (buses[0], buses[1])))
                continue
            rows = transformers.three_winding(record, name, buses, f"star_{name}")
            if any(row["BR_STATUS"] and self.buses[row["F_BUS"]]["BUS_TYPE"] != 4 for row in rows.values()):
                _put(self.buses, f"star_{name}", head, self.buses[buses[0]] | {"BUS_TYPE": 1, "PD": 0.0, "GS": 0.0})
            for key, row in rows.items():
                _put(self.branches, key, head, row)

    def _dc_lines(self) -> dict[str, Row]:
        links: dict[str, Row] = {}
        for section, scheduled in (("two-terminal dc", dc_lines.line_commutated), ("vsc dc", dc_lines.voltage_source)):
            for record in self.raw.sections[section]:
                name = record[0].text(0, f"dc_{record[0].number}")
                if not (schedule := scheduled(record)):
                    self.log.note("Left out DC lines that are blocked or out of service: {}.", [name])
                    continue
                sender, receiver, sent, lost = schedule
                row = {"F_BUS": self._bus(sender, 0, "bus"), "T_BUS": self._bus(receiver, 0, "bus"), "BR_STATUS": 1}
                share = lost / sent if lost < 0.5 * sent else 0.0
                losses = {"LOSS0": 0.0 if share else lost, "LOSS1": share}
                _put(links, name, record[0], row | {"PMIN": sent, "PMAX": sent} | losses)
                self.log.note("DC lines have no rating in the file, so are held at their schedule: {}.", [name])
        return links

    def _place_buses(self) -> None:
        """A substation lists its nodes, each with a bus, and then its switches."""
        for head, *lines in self.raw.sections["substation"]:
            nodes, switches, _ = (k for k, line in enumerate(lines) if line.fields[0] == "0")
            y, x = head.value(2, "LATI", 0.0), head.value(3, "LONG", 0.0)
            self.places |= {str(line.code(2, "I")): {"x": x, "y": y} for line in lines[:nodes] if x or y}
            if any(not line.code(5, "STATUS", 1) for line in lines[nodes + 1 : switches]):
                note = (
                    "Buses and branches are taken as listed, whatever the open switches in these substations split: {}."
                )
                self.log.note(note, [head.text(1, head.text(0))])

    def _name(self, line: Line, circuit: int) -> str:
        return f"{self._bus(line, 0, 'I')}_{self._bus(line, 1, 'J')}_{line.text(circuit, '1')}"


def _put(rows: dict[str, Row], name: str, line: Line, row: Row) -> None:
    if name in rows:
        raise line.fault("", f"{name!r} is repeated from line {rows[name]['line']}")
    rows[name] = row | {"element": f"{line.section} {name}", "line": line.number}
