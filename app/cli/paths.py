"""Reading and writing the files that a command names. ``-`` is standard input or output."""

import errno
import gzip
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import orjson

from gridclear.errors import InputError, Problem

STREAM = "-"


def refuse(place: object, cause: str) -> InputError:
    return InputError([Problem(str(place), "", cause)])


def read_bytes(name: str) -> bytes:
    try:
        return sys.stdin.buffer.read() if name == STREAM else Path(name).read_bytes()
    except OSError as error:
        raise refuse(name, f"cannot be read: {error.strerror}") from None


def case_source(name: str) -> Path | bytes:
    """A case's file or folder, or its content when it comes from a pipe."""
    if name != STREAM and (os.path.isdir(name) or os.path.isfile(name)) and os.access(name, os.R_OK):
        return Path(name)
    return read_bytes(name)


def check_writable(name: str, *inputs: str | None, folder: bool = False) -> None:
    """Refuse an output that cannot be written, or is one of `inputs`, before any long work is done."""
    if name == STREAM:
        return
    path = Path(name)
    try:
        if path.exists() and any(other and os.path.exists(other) and path.samefile(other) for other in inputs):
            raise refuse(name, "is an input of this command, and would be overwritten")
        _probe(path, folder)
    except OSError as error:
        raise refuse(name, f"cannot be written: {error.strerror}") from None


def _probe(path: Path, folder: bool) -> None:
    if path.exists() and path.is_dir() != folder:
        raise OSError(errno.EEXIST, "it is a file, not a folder" if folder else "it is a folder")
    if path.exists() and not os.access(path, os.W_OK):
        raise OSError(errno.EACCES, os.strerror(errno.EACCES))
    if not _is_stream(path):
        parent = path if path.is_dir() else path.resolve().parent
        if not parent.exists():
            raise OSError(errno.ENOENT, f"there is no folder {parent}")
        tempfile.TemporaryFile(dir=parent).close()


def _is_stream(path: Path) -> bool:
    return path.exists() and not path.is_file() and not path.is_dir()


def write_bytes(name: str | Path, data: bytes) -> None:
    """Write a file whole or not at all, gzipped if its name ends in ``.gz``."""
    if str(name) == STREAM:
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
        return
    path = Path(name)
    if path.suffix.lower() == ".gz":
        data = gzip.compress(data, compresslevel=6, mtime=0)
    if _is_stream(path):
        path.write_bytes(data)
        return
    with replacing(path) as draft:
        draft.write_bytes(data)


def write_json(name: str, document: Any, *, indent: bool = False) -> None:
    write_bytes(name, orjson.dumps(document, option=orjson.OPT_APPEND_NEWLINE | (orjson.OPT_INDENT_2 if indent else 0)))


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft of the same name, which takes the place and the permissions of `path` once it is complete."""
    target = path.resolve()
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".gridclear-") as folder:
        draft = Path(folder) / path.name
        yield draft
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
