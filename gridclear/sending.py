"""A case as the bytes that the client sends. NumPy is loaded only by a case that already holds it."""

import io
import json
import os
import re
import zipfile
from collections.abc import Iterable, Mapping
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from gridclear.errors import InputError, Problem

if TYPE_CHECKING:
    from gridclear.case.arrays import Case

File: TypeAlias = str | os.PathLike[str] | bytes
Sendable: TypeAlias = "File | Mapping[str, Any] | Case"

_SUFFIX = re.compile(r"(\.(json|m|mat|xlsx|zip|nc|raw))?(\.gz)?$", re.IGNORECASE)


def file_stem(name: str) -> str:
    """What a case with no name of its own is called, after its file."""
    return _SUFFIX.sub("", name.replace("\\", "/").rpartition("/")[2]).encode(errors="replace").decode()[:100]


def case_name(case: Sendable) -> str | None:
    return file_stem(Path(case).resolve().name) if isinstance(case, str | os.PathLike) else None


def case_bytes(case: Sendable) -> bytes:
    if isinstance(case, bytes | str | os.PathLike):
        return file_bytes(case)
    if not isinstance(case, Mapping):
        from gridclear.formats import convert

        case = convert(case)[0]
    # Not orjson: it would turn NaN into null, which means "absent", and the service could not refuse it.
    return json.dumps(dict(case), default=_plain).encode()


def file_bytes(file: File) -> bytes:
    if isinstance(file, bytes):
        return file
    try:
        return _zipped(Path(file)) if Path(file).is_dir() else Path(file).read_bytes()
    except OSError as error:
        raise InputError([Problem(str(error.filename or file), "", f"cannot be read: {error.strerror}")]) from None


def _plain(value: Any) -> Any:
    if isinstance(value, date):
        return value.isoformat()
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"a case cannot hold a {type(value).__name__}")


def _zipped(folder: Path) -> bytes:
    """The folder's CSV tables or, if it has none, those of the folders in it, as RTS-GMLC lays them out.

    The bytes depend on their names and content alone, as an idempotency key needs.
    """
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for file in _tables(folder.iterdir()) or _tables(folder.rglob("*")):
            entry = zipfile.ZipInfo(file.relative_to(folder).as_posix())
            archive.writestr(entry, file.read_bytes(), zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def _tables(paths: Iterable[Path]) -> list[Path]:
    return sorted(path for path in paths if path.suffix.lower() in (".csv", ".tsv") and path.is_file())
