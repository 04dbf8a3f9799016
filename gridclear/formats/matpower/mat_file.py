"""Takes a case out of a binary MAT-file, as MATLAB's versions 5 to 7 and Octave save it.

SciPy's reader allocates whatever a header claims and inflates without limit, which an upload must not be able to ask.
"""

import math
import re
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from gridclear.errors import InputError, Problem, TooLargeError
from gridclear.formats.decoding import ReadLimits
from gridclear.formats.matpower.script import Matrix, Script

MAT_FILE = re.compile(rb"MATLAB (\d)\.\d MAT-file")
_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_DATA_TYPES |= {16: "u1", 17: "u2", 18: "u4"}
_CELL, _STRUCT, _CHAR, _NUMERIC = 1, 2, 4, range(6, 16)
_COMPLEX, _UTF8 = 0x800, 16
_LABELS, _MAX_LABELS = ("gen_name", "genfuel"), 300_000
_OTHER = "(not a matrix of real numbers)"


def read_mat(data: bytes, limits: ReadLimits) -> Script:
    """The fields of the file's one case struct, or else its variables."""
    if not data.startswith(b"MATLAB 5"):
        raise _unreadable("a version 7.3 .mat file is not read; save it again with save -v7, or as a .m file")
    try:
        file = _File("<" if data[126:128] == b"IM" else ">", limits.max_unzipped_bytes, limits.max_element_periods)
        variables = dict(file.variables(memoryview(data)[_HEADER_BYTES:]))
    except InputError:
        raise
    except (ValueError, LookupError, StopIteration, RuntimeError, OverflowError, struct.error, zlib.error):
        raise _unreadable("the .mat file is damaged or cut short") from None
    cases = [name for name, value in variables.items() if isinstance(value, dict) and "bus" in value]
    if len(cases) > 1 and "mpc" not in cases:
        raise _unreadable(f"the .mat file holds several cases ({', '.join(cases[:5])}); save one alone")
    if cases:
        variables = variables["mpc" if "mpc" in cases else cases[0]]
    elif isinstance(gen := variables.get("gen"), Matrix) and gen.values.shape[1] < 21:
        variables.setdefault("version", "1")  # as MATPOWER tells the versions apart
    return Script(fields={name: _OTHER if isinstance(value, dict) else value for name, value in variables.items()})


@dataclass
class _File:
    order: str
    bytes_left: int
    cells_left: int

    def variables(self, data: memoryview) -> Iterator[tuple[str, Any]]:
        for kind, body in self._elements(data):
            if kind == _COMPRESSED:
                kind, body = next(self._elements(self._inflate(body)))
            if kind == _MATRIX:
                yield self._array(body, nested=False)

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        at = 0
        while at < len(data):
            kind, size = struct.unpack_from(f"{self.order}II", data, at)
            if kind >> 16:  # up to four bytes are packed into the tag
                yield kind & 0xFFFF, data[at + 4 : at + 4 + min(kind >> 16, 4)]
                at += 8
                continue
            if at + 8 + size > len(data):
                raise ValueError(size)
            yield kind, data[at + 8 : at + 8 + size]
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def _inflate(self, body: memoryview) -> memoryview:
        data = zlib.decompressobj().decompress(body, self.bytes_left + 1)
        self.bytes_left -= len(data)
        if self.bytes_left < 0:
            raise TooLargeError([Problem("", "", "the .mat file is larger than the limit, once unzipped")])
        return memoryview(data)

    def _numbers(self, element: tuple[int, memoryview]) -> np.ndarray:
        numbers = np.frombuffer(element[1], self.order + _DATA_TYPES[element[0]])
        self.cells_left -= len(numbers)
        if self.cells_left < 0:
            raise TooLargeError([Problem("", "", "the .mat file holds more numbers than the limit")])
        return numbers

    def _array(self, body: memoryview, nested: bool, key: str = "") -> tuple[str, Any]:
        """An array's name, and its value: a matrix, a text, labels, or the fields of a struct that is not `nested`."""
        if not body:
            return "", ""
        parts = self._elements(body)
        flags = int(self._numbers(next(parts))[0])
        kind = flags & 0xFF
        if kind > _NUMERIC[-1]:  # an object, which has another layout
            return "", _OTHER
        shape, name = self._numbers(next(parts))[:32].tolist(), bytes(next(parts)[1]).decode("latin-1")
        if not math.prod(shape):
            return name, ""
        if kind == _CHAR:
            codes = self._numbers(element := next(parts))[:1000].tolist()
            text = bytes(codes).decode(errors="replace") if element[0] == _UTF8 else "".join(map(chr, codes))
            return name, text[:200]
        if kind == _CELL and (key if nested else name) in _LABELS and len(shape) == 2 and min(shape) > 0:
            cells = [self._array(part, nested=True)[1] for _, part in islice(parts, _MAX_LABELS)]
            if len(cells) == math.prod(shape) and all(isinstance(cell, str) and cell != _OTHER for cell in cells):
                return name, [cells[row :: shape[0]] for row in range(shape[0])]
        if kind in _NUMERIC and len(shape) == 2 and min(shape) > 0 and not flags & _COMPLEX:
            values = self._numbers(next(parts)).astype(float).reshape(shape, order="F")
            return name, Matrix(values, [0] * len(values))
        if kind != _STRUCT or nested or math.prod(shape) != 1:
            return name, _OTHER
        width, names = int(self._numbers(next(parts))[0]), bytes(next(parts)[1])
        keys = (names[at : at + width].partition(b"\0")[0].decode("latin-1") for at in range(0, len(names), width))
        return name, {key: self._array(part, True, key)[1] for key, (_, part) in zip(keys, parts, strict=True)}


def _unreadable(cause: str) -> InputError:
    return InputError([Problem("", "", cause)])
