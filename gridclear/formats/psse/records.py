"""The records of a PSS/E RAW file of version 33, 34 or 35, by section."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from gridclear.case.findings import printable, quote
from gridclear.errors import InputError, Problem, TooLargeError
from gridclear.formats.decoding import ReadLimits

VERSIONS = (33, 34, 35)
SECTIONS = (
    *("bus", "load", "fixed shunt", "generator", "branch", "system switching device", "transformer", "area"),
    *("two-terminal dc", "vsc dc", "impedance correction", "multi-terminal dc", "multi-section line", "zone"),
    *("inter-area transfer", "owner", "facts", "switched shunt", "gne", "induction machine", "substation"),
)
_SYSTEM_WIDE = "system-wide"
_OTHER_TITLES = {"fixed bus shunt": "fixed shunt", "voltage source converter": "vsc dc", "non-transformer": "branch"}
_FIELD = re.compile(r"""\s*(?:('[^']*'|"[^"]*"|[^\s,'"/]+)\s*,?|(,)|(/.*)|(['"]))""")
_NUMBER = re.compile(r"[+-]?(\d++\.?\d*|\.\d+)([eEdD][+-]?\d+)?")
_MAX_LINE = 4000


@dataclass(frozen=True, slots=True)
class Line:
    section: str
    number: int
    fields: list[str]  # as written, with any quotation marks
    comment: str = ""

    def fault(self, name: str, cause: str) -> InputError:
        return InputError([Problem(f"{self.section} data", name, f"{cause} (line {self.number})")])

    def text(self, position: int, default: str = "") -> str:
        return (self.fields[position].strip("'\"").strip() if position < len(self.fields) else "") or default

    def value(self, position: int, name: str, default: float | None = None) -> float:
        written = self.fields[position] if position < len(self.fields) else ""
        if not written and default is not None:
            return default
        if _NUMBER.fullmatch(written) and math.isfinite(value := float(written.lower().replace("d", "e"))):
            return value
        raise self.fault(name, f"{quote(written)} is not a number" if written else "is required")

    def code(self, position: int, name: str, default: int | None = None, among: range | None = None) -> int:
        value = self.value(position, name, default)
        if value != int(value) or (among and int(value) not in among):
            due = f"from {among[0]} to {among[-1]}" if among else "a whole number"
            raise self.fault(name, f"must be {due}, not {value:g}")
        return int(value)


Record = list[Line]


@dataclass(frozen=True)
class Raw:
    version: int
    base_mva: float
    sections: dict[str, list[Record]]


def parse(text: str, limits: ReadLimits) -> Raw:
    if text.count("\n") + text.count("\r") > (most := max(limits.max_element_periods // 10, 100_000)):
        raise TooLargeError([Problem("", "", f"the file has more lines than the limit of {most:,}")])
    numbered = enumerate(re.split(r"\r*\n|\r", text.rstrip("\x1a")), start=1)
    rows = ((number, row) for number, row in numbered if not row.lstrip().startswith("@!"))
    header = _line("case", *next(((number, row) for number, row in rows if row.strip()), (1, "")))
    version = header.code(2, "REV", 0)
    if version not in VERSIONS:
        stated = f"is {version}" if version else "is missing, as in version 30 and before"
        raise header.fault("REV", f"{stated}, and only versions 33 to 35 are read; save the case as one of those")
    if header.code(0, "IC", 0):
        raise header.fault("IC", "is not 0, so the file only changes another case; save the whole case")
    if (base_mva := header.value(1, "SBASE", 100.0)) <= 0:
        raise header.fault("SBASE", "must be above 0")
    for number, title in (row for _, row in zip(range(2), rows, strict=False)):
        if re.match(r"\s*(\d+\s*,\s*['\"]|0\s*/\s*END OF)", title, re.IGNORECASE):
            raise Line("case", number, []).fault("", "this is data, where the two lines of the title are due")
    return Raw(version, base_mva, _Sections(rows, version).read())


def _line(section: str, number: int, row: str) -> Line:
    if len(row := row.rstrip()) > _MAX_LINE:
        raise Line(section, number, []).fault("", f"the line is longer than {_MAX_LINE} characters")
    found = _FIELD.findall(row)
    line = Line(
        section, number, [field for field, comma, _, _ in found if field or comma], found[-1][2] if found else ""
    )
    if any(stray for _, _, _, stray in found):
        raise line.fault("", "a quotation mark is not closed")
    return line


class _Sections:
    def __init__(self, rows: Iterator[tuple[int, str]], version: int) -> None:
        self.rows, self.version = rows, version
        self.order = [
            name for name in SECTIONS if version > 33 or name not in ("system switching device", "substation")
        ]
        self.section = _SYSTEM_WIDE if version > 33 else "bus"

    def read(self) -> dict[str, list[Record]]:
        sections: dict[str, list[Record]] = defaultdict(list)
        while line := self._next():
            if line.fields[0].upper() == "Q":
                return sections
            if line.fields[0] == "0":
                self._advance(line)
            elif self.section == _SYSTEM_WIDE and line.fields[0].isdigit():  # version 34 may have no such section
                self.section = "bus"
                sections["bus"].append([Line("bus", line.number, line.fields)])
            elif not self.section:
                raise Line("case", line.number, []).fault("", "there is more after the last section")
            else:
                sections[self.section].append(self._record(line))
        if self.section not in ("", *SECTIONS[SECTIONS.index("gne") :]):
            raise self._cut_short()
        return sections

    def _next(self) -> Line | None:
        lines = (_line(self.section, number, row) for number, row in self.rows)
        return next((line for line in lines if any(line.fields)), None)

    def _more(self) -> Line:
        if line := self._next():
            return line
        raise self._cut_short()

    def _cut_short(self) -> InputError:
        return InputError([Problem("", "", f"the file ends in its {self.section} data with no Q, so it is cut short")])

    def _advance(self, end: Line) -> None:
        """Sections come in a fixed order. A comment that names the next one may skip some, as other programs do."""
        later = self.order[self.order.index(self.section) + 1 :] if self.section in self.order else self.order
        later = later if self.section else []
        title = end.comment.lower().partition("begin ")[2].strip()
        titles = {name: name for name in SECTIONS} | _OTHER_TITLES
        named = next((name for words, name in titles.items() if title.startswith(words)), None)
        if named and named not in later and not (named == "substation" and self.version == 33):
            raise end.fault("", f"{printable(named)} data cannot follow it in version {self.version}")
        self.section = named or next(iter(later), "")

    def _record(self, first: Line) -> Record:
        record, more = [first], 0
        if self.section == "transformer":
            more = 4 if first.code(2, "K", 0) else 3
        elif self.section in ("two-terminal dc", "vsc dc"):
            more = 2
        elif self.section == "multi-terminal dc":
            more = sum(first.code(k, name, 0) for k, name in enumerate(("NCONV", "NDCBS", "NDCLN"), start=1))
        elif self.section == "gne":
            raise first.fault("", "user-defined network elements are not modelled")
        elif self.section == "impedance correction" and self.version > 33:  # six points to a line, then zeros
            while len(record[-1].fields) >= 18 and any(record[-1].value(-k, "T, F", 0.0) for k in (1, 2, 3)):
                record.append(self._more())
        elif self.section == "substation":  # its nodes, switches and terminals, each ended by a 0
            for _ in range(3):
                record.append(self._more())
                while record[-1].fields[0] != "0":
                    record.append(self._more())
        record += [self._more() for _ in range(more)]
        if more and (ends := [line for line in record if line.fields == ["0"]]):
            raise ends[0].fault("", "the section ends inside a record")
        return record
