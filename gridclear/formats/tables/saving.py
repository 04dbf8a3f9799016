"""Writes tables as CSV or as an .xlsx workbook, so that text stays text and numbers keep every digit.

The workbook is written directly: the spreadsheet libraries round numbers to 16 digits, one short of
what a float needs, and build an object for each of a national grid's millions of cells.
"""

import csv
import io
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import chain, islice
from xml.sax.saxutils import escape

from gridclear.errors import InputError, Problem
from gridclear.formats.tables.cells import needs_guard

Value = str | int | float | bool | None

MAX_ROWS = 1_048_576
MAX_COLUMNS = 16_384
_NOT_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_XML = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"'
_RELATIONSHIP = f"{_SCHEMAS}/officeDocument/2006/relationships"
_CONTENT = "application/vnd.openxmlformats-officedocument.spreadsheetml"
# Style 1 is text, and stays text when it is edited. Style 2 is the same in bold, for headers.
_STYLES = (
    f'<styleSheet {_MAIN}><fonts count="2"><font><sz val="11"/><name val="Calibri"/></font>'
    '<font><b/><sz val="11"/><name val="Calibri"/></font></fonts><fills count="2"><fill><patternFill '
    'patternType="none"/></fill><fill><patternFill patternType="gray125"/></fill></fills><borders count="1">'
    '<border/></borders><cellStyleXfs count="1"><xf/></cellStyleXfs><cellXfs count="3"><xf xfId="0"/>'
    '<xf numFmtId="49" xfId="0" applyNumberFormat="1"/><xf numFmtId="49" fontId="1" xfId="0" applyFont="1" '
    'applyNumberFormat="1"/></cellXfs><cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/>'
    "</cellStyles></styleSheet>"
)


@dataclass(frozen=True)
class Table:
    name: str
    header: Sequence[str]
    rows: Iterable[Sequence[Value]]
    widths: Sequence[int] = ()  # of a sheet's columns, in characters; by default, to fit the header


def to_csv(table: Table) -> bytes:
    """UTF-8, with a byte-order mark only where Excel needs one to show the text."""
    spell = cache(lambda text: f"'{text}" if needs_guard(text) else text)
    buffer = io.StringIO()
    csv.writer(buffer).writerows(
        [spell(cell) if isinstance(cell, str) else str(cell).lower() if type(cell) is bool else cell for cell in row]
        for row in chain([table.header], table.rows)
    )
    text = buffer.getvalue()
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def to_workbook(tables: Iterable[Table]) -> bytes:
    """A sheet for each table. Rows past a sheet's last go on in ``name (2)``."""
    buffer = io.BytesIO()
    names: list[str] = []
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as archive:
        for table in chain.from_iterable(map(_pages, tables)):
            names.append(table.name)
            with archive.open(f"xl/worksheets/sheet{len(names)}.xml", "w") as part:
                part.writelines(chunk.encode() for chunk in _sheet(table))
        for path, xml in _package(names).items():
            archive.writestr(path, _XML + xml)
    return buffer.getvalue()


def _pages(table: Table) -> Iterator[Table]:
    if len(table.header) > MAX_COLUMNS:
        cause = f"{len(table.header):,} columns do not fit on a sheet; write a folder or zip of CSV files"
        raise InputError([Problem(table.name, "", cause)])
    rows = iter(table.rows)
    yield Table(table.name, table.header, islice(rows, MAX_ROWS - 1), table.widths)
    for page, first in enumerate(rows, start=2):
        yield Table(f"{table.name[:26]} ({page})", table.header, chain([first], islice(rows, MAX_ROWS - 2)))


def _sheet(table: Table) -> Iterator[str]:
    widths = "".join(
        f'<col min="{column}" max="{column}" width="{width}" customWidth="1"/>'
        for column, width in enumerate(table.widths or [min(max(len(name) + 3, 12), 40) for name in table.header], 1)
    )
    yield (
        f'{_XML}<worksheet {_MAIN}><sheetViews><sheetView workbookViewId="0"><pane xSplit="1" ySplit="1" '
        'topLeftCell="B2" activePane="bottomRight" state="frozen"/></sheetView></sheetViews>'
        f"<cols>{widths}</cols><sheetData>"
    )
    letters = [_letters(column) for column in range(len(table.header))]
    text = cache(_text_cell)
    for number, row in enumerate(chain([table.header], table.rows), start=1):
        style = 2 if number == 1 else 1
        cells = [
            f'<c r="{letter}{number}"{text(cell, style) if isinstance(cell, str) else _value_cell(cell)}</c>'
            for letter, cell in zip(letters, row, strict=False)
            if cell is not None
        ]
        yield f'<row r="{number}">{"".join(cells)}</row>'
    yield "</sheetData></worksheet>"


def _text_cell(text: str, style: int) -> str:
    safe = _NOT_XML.sub(lambda match: f"_x{ord(match[0]):04X}_", escape(text))
    return f' s="{style}" t="inlineStr"><is><t xml:space="preserve">{safe}</t></is>'


def _value_cell(value: float) -> str:
    return f' t="b"><v>{int(value)}</v>' if type(value) is bool else f"><v>{value}</v>"


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def _package(names: list[str]) -> dict[str, str]:
    numbers = range(1, len(names) + 1)
    sheets = "".join(f'<sheet name="{name}" sheetId="{n}" r:id="rId{n}"/>' for n, name in enumerate(names, start=1))
    parts = [(f"worksheets/sheet{n}.xml", "worksheet") for n in numbers] + [("styles.xml", "styles")]
    types = "".join(
        f'<Override PartName="/xl/{path}" ContentType="{_CONTENT}.{kind}+xml"/>'
        for path, kind in [("workbook.xml", "sheet.main"), *parts]
    )
    return {
        "[Content_Types].xml": f'<Types xmlns="{_SCHEMAS}/package/2006/content-types"><Default Extension="rels" '
        'ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
        f'<Default Extension="xml" ContentType="application/xml"/>{types}</Types>',
        "_rels/.rels": _relationships([("xl/workbook.xml", "officeDocument")]),
        "xl/_rels/workbook.xml.rels": _relationships(parts),
        "xl/workbook.xml": f'<workbook {_MAIN} xmlns:r="{_RELATIONSHIP}"><bookViews><workbookView/></bookViews>'
        f"<sheets>{sheets}</sheets></workbook>",
        "xl/styles.xml": _STYLES,
    }


def _relationships(parts: list[tuple[str, str]]) -> str:
    links = "".join(
        f'<Relationship Id="rId{number}" Type="{_RELATIONSHIP}/{kind}" Target="{path}"/>'
        for number, (path, kind) in enumerate(parts, start=1)
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{links}</Relationships>'
