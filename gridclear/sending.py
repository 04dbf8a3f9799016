"""A case as the bytes that the client sends. A file is sent without loading NumPy or the readers."""

import io
import json
import os
import re
import zipfile
from collections.abc import Iterable, Mapping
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
    from gridclear.formats.values import plain

    # Not orjson: it would turn NaN into null, which means "absent", and the service could not refuse it.
    try:
        return json.dumps(plain(case) if isinstance(case, Mapping) else _document(case)).encode()
    except TypeError as error:
        raise InputError([Problem("", "", f"the case cannot be sent: {error}")]) from None


def _document(case: "Case") -> dict[str, Any]:
    """With what was assumed in reading its file, so that the result repeats it."""
    from gridclear.case.arrays import Case
    from gridclear.changes import assumptions

    if not isinstance(case, Case):
        raise TypeError(f"it is a {type(case).__name__}, and not a path, a file's bytes, a dictionary or a Case")
    document = case.document() | {"name": case.name}
    kept = (document.get("conversion_warnings") or "").splitlines()
    if lost := [" ".join(note.split()) for note in assumptions(case)]:
        document["conversion_warnings"] = "\n".join([*kept, *lost])
    return document


def file_bytes(file: File) -> bytes:
    if isinstance(file, bytes):
        return file
    try:
        return _zipped(Path(file)) if Path(file).is_dir() else Path(file).read_bytes()
    except OSError as error:
        raise InputError([Problem(str(error.filename or file), "", f"cannot be read: {error.strerror}")]) from None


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
