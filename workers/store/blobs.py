"""Cases and results in the store: gzipped, and packed and read in pieces, as one can be hundreds of megabytes."""

import gzip
import io
from collections.abc import Iterator
from typing import Any

import orjson

from gridclear.errors import GridclearError

PIECE_BYTES = 2**20
_LEVEL = 1  # which costs least time


class GoneError(GridclearError):
    """The clearing was deleted while it was being read."""

    code = "not_found"


def encode(document: Any) -> bytes:
    return orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY)


def pack(data: bytes) -> bytes:
    return gzip.compress(data, compresslevel=_LEVEL, mtime=0)


def pack_document(document: dict[str, Any]) -> bytes:
    """The gzip of `encode(document)`, with no more than one element of a table held as text."""
    packed = io.BytesIO()
    with gzip.GzipFile(fileobj=packed, mode="wb", compresslevel=_LEVEL, mtime=0) as file:
        file.writelines(_pieces(document, depth=2))
    return packed.getvalue()


def unpack_document(packed: bytes) -> dict[str, Any]:
    return orjson.loads(gzip.decompress(packed))


def _pieces(value: Any, depth: int) -> Iterator[bytes]:
    if not (depth and isinstance(value, dict) and value):
        yield encode(value)
        return
    for number, (name, part) in enumerate(value.items()):
        yield (b"," if number else b"{") + encode({name: 0})[1:-2]
        yield from _pieces(part, depth - 1)
    yield b"}"


class BlobReader(io.RawIOBase):
    """A value that never changes, as a file. If it is deleted halfway, that is an error and not the file's end."""

    def __init__(self, redis: Any, key: str) -> None:
        self._redis, self._key, self._at = redis, key, 0
        self.size: int = redis.strlen(key)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        wanted = min(len(buffer), self.size - self._at)
        if wanted:
            piece = self._redis.getrange(self._key, self._at, self._at + wanted - 1)
            if len(piece) < wanted:
                raise GoneError("the clearing was deleted while it was being read")
            buffer[:wanted] = piece
            self._at += wanted
        return wanted

    def pieces(self, *, unpacked: bool) -> Iterator[bytes]:
        with gzip.open(io.BufferedReader(self, PIECE_BYTES)) if unpacked else self as file:
            while piece := file.read(PIECE_BYTES):
                yield piece
