"""Reads a case in any format, told apart by content. Every reader gives a native document."""

import gc
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from gridclear.case import schema
from gridclear.case.arrays import Case
from gridclear.case.build import build_case
from gridclear.case.findings import printable, quote, refusal
from gridclear.conversion import parse_conversion
from gridclear.errors import InputError, Problem, TooLargeError
from gridclear.formats import pglib, ucjl
from gridclear.formats.decoding import ReadLimits, gunzip, scan_json
from gridclear.formats.merging import merge_ties
from gridclear.formats.reading import Reading
from gridclear.formats.request import GRID_OPTIONS, Request
from gridclear.formats.series import expanded
from gridclear.formats.values import plain
from gridclear.result import FORMAT as RESULT_FORMAT

__all__ = ["ReadLimits", "convert", "parse_case", "read_both", "read_case", "read_document"]

CaseSource = str | os.PathLike[str] | bytes | dict[str, Any]
TableSource = str | os.PathLike[str] | bytes | None

_SUFFIX = re.compile(r"(\.(json|m|mat|xlsx|zip|nc|raw))?(\.gz)?$", re.IGNORECASE)
_JSON_START = re.compile(rb"[\s\x00\xef\xbb\xbf\xff\xfe]*[{\[]")
_WRAPPED_JSON = re.compile(rb"(\xef\xbb\xbf)?(```|//|/\*|#)[^{]{0,2000}\{\s*\"")
_HDF5, _OLD_NETCDF = b"\x89HDF\r\n\x1a\n", (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_UNKNOWN = (
    "the format is not recognised. A case is gridclear/1, UnitCommitment.jl, PGLib-UC, Egret or pandapower JSON,"
    " a MATPOWER or PSS/E RAW file, a PyPSA network, or tables in an .xlsx workbook, a zip or a folder;"
    " `gridclear example --template zonal -o zonal.xlsx` writes one to start from"
)


def read_case(source: CaseSource | Case, **conversion: Any) -> Case:
    """Read a case from a file, plain or gzipped, a folder of tables or a dictionary. A `Case` is returned as it is.

    The keywords are the flags of ``gridclear convert``: `load_profile` and `unit_data`, each a path or a file's
    content, and the fields of `gridclear.conversion.Conversion`.
    Raises `InputError`, whose `problems` name each element, field and cause.
    """
    if isinstance(source, Case):
        return read_both(source.document(), **conversion)[1] if conversion else source
    return read_both(source, **conversion)[1]


def parse_case(data: bytes | dict[str, Any], limits: ReadLimits | None = None) -> Case:
    """Read a case from the content of a file, or from parsed JSON."""
    return read_both(data, limits)[1]


def read_document(source: CaseSource, limits: ReadLimits | None = None) -> tuple[dict[str, Any], list[str]]:
    """The case as a valid native document, and its warnings."""
    document, case = read_both(source, limits)
    return document, list(case.warnings)


def convert(source: CaseSource, limits: ReadLimits | None = None, **conversion: Any) -> tuple[dict[str, Any], Case]:
    """As `read_both`, but the document keeps what was assumed, so that a result cleared from it repeats that."""
    document, case, assumed = _read_and_build(source, limits, **conversion)
    if assumed:
        notes = [*(document.get("conversion_warnings") or "").splitlines(), *(" ".join(n.split()) for n in assumed)]
        document = document | {"conversion_warnings": "\n".join(notes)}
    return document, case


def read_both(source: CaseSource, limits: ReadLimits | None = None, **conversion: Any) -> tuple[dict[str, Any], Case]:
    """The native document and the case, for the work of one reading."""
    return _read_and_build(source, limits, **conversion)[:2]


def _read_and_build(
    source: CaseSource,
    limits: ReadLimits | None,
    *,
    load_profile: TableSource = None,
    unit_data: TableSource = None,
    **options: Any,
) -> tuple[dict[str, Any], Case, list[str]]:
    """Also gives the warnings that reading the document would not give again."""
    limits = limits or ReadLimits()
    request = Request(limits, parse_conversion(options), _content(load_profile), _content(unit_data))
    with _collector_paused():
        reading = _read(source, request)
        if request.options.losses:
            reading.document["losses"] = True
        merge_ties(reading)
        try:
            case = build_case(reading.document, reading.warnings, limits.max_element_periods)
        except TooLargeError:
            raise
        except InputError as error:
            raise refusal(reading.with_problems(error.problems)) from None
        if reading.problems:
            raise refusal(reading.with_problems(()))
        if reviewed := reading.review(case) if reading.review else []:
            case = replace(case, warnings=(*case.warnings, *reviewed))
        if kept := (reading.document.get("conversion_warnings") or "").splitlines():
            case = replace(case, warnings=(*case.warnings, *(f"When converted: {line}" for line in kept if line)))
        return reading.document, case, [*reading.warnings, *reviewed]


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A large case is a million objects with no cycle, which the garbage collector would walk again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _content(source: TableSource) -> bytes | None:
    if source is None or isinstance(source, bytes):
        return source
    try:
        return Path(source).read_bytes()
    except OSError as error:
        raise _cannot_read(source, error) from None


def _cannot_read(path: object, error: OSError) -> InputError:
    return refusal([Problem("", "", f"cannot read {printable(path)}: {error.strerror or error}")])


def _read(source: CaseSource, request: Request) -> Reading:
    if isinstance(source, bytes | bytearray):
        return _read_bytes(bytes(source), request)
    if isinstance(source, str | os.PathLike):
        return _read_path(Path(source), request)
    return _read_json(plain(source, request.limits) if isinstance(source, Mapping) else source, request)


def _read_path(path: Path, request: Request) -> Reading:
    try:
        reading = _read_tables(path, request) if path.is_dir() else _read_bytes(path.read_bytes(), request)
    except OSError as error:
        raise _cannot_read(path, error) from None
    reading.document.setdefault("name", printable(_SUFFIX.sub("", path.resolve().name)))
    return reading


def _read_bytes(data: bytes, request: Request) -> Reading:
    data = gunzip(data, request.limits)
    if _JSON_START.match(data):
        value, warnings, repeats = scan_json(data, request.limits)
        reading = _read_json(value, request)
        reading.warnings[:0] = warnings
        reading.problems[:0] = repeats
        return reading
    if not data.strip():
        raise refusal([Problem("", "", "the file is empty")])
    if data.startswith(_HDF5):
        return _reader("pypsa").read_netcdf(data, request)
    if data.startswith(_OLD_NETCDF):
        raise refusal([Problem("", "", "this is netCDF 3; PyPSA writes netCDF 4, which is read")])
    if _reader("tables").detect(data):
        return _read_tables(data, request)
    if _reader("psse").detect(data):
        return _reader("psse").read(data, request)
    if _reader("matpower").detect(data):
        given = request.take("a MATPOWER file", *GRID_OPTIONS)
        return Reading(*_reader("matpower").read(data, limits=request.limits, **given))
    if _WRAPPED_JSON.match(data):
        raise refusal([Problem("", "", "line 1 is a comment or a Markdown fence, which JSON does not allow")])
    raise refusal([Problem("", "", _UNKNOWN)])


def _read_tables(source: bytes | Path, request: Request) -> Reading:
    rts = _reader("rts_gmlc")
    bundle = rts.in_folder(source, request.limits) if isinstance(source, Path) else None
    bundle = bundle or _reader("bundle").Bundle(source, request.limits)
    if bundle.folders_with(rts.POINTERS):
        return rts.read(bundle, request)
    if _reader("pypsa").holds_network(bundle):
        return _reader("pypsa").read_csv(bundle, request)
    request.take("a case in tables")
    return Reading(*_reader("tables").read(source, request.limits))


def _read_json(value: Any, request: Request) -> Reading:
    if not isinstance(value, dict):
        scenarios = isinstance(value, list) and len(value) > 1 and isinstance(value[0], dict) and ucjl.detect(value[0])
        raise refusal([Problem("", "", ucjl.SCENARIOS if scenarios else f"a case is an object, not {quote(value)}")])
    if value.get("format") == RESULT_FORMAT:
        raise refusal([Problem("", "", "this is the result of a clearing, where a case is expected")])
    if value.get("_class") == "pandapowerNet" or {"bus", "ext_grid", "sn_mva"} <= value.keys():
        return _reader("pandapower").read(value, request)
    request.take("this case")
    if "format" in value:
        return Reading(expanded(dict(value), request.limits))
    for module in (ucjl, pglib):
        if module.detect(value):
            return module.read(value)
    if _reader("egret").detect(value):
        return Reading(*_reader("egret").read(value, request.limits))
    if value.keys() & {"periods", *schema.TABLES}:
        return Reading(expanded(dict(value), request.limits))
    raise refusal([Problem("", "", _UNKNOWN)])


def _reader(name: str) -> Any:
    """The readers of less common formats load only when they are needed."""
    return import_module(f"{__name__}.{name}")
