"""The variables of a netCDF-4 file, which is HDF5, read within the limits and from this file alone."""

import io
import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from gridclear.case.findings import printable
from gridclear.errors import InputError, Problem, TooLargeError
from gridclear.formats.decoding import ReadLimits
from gridclear.formats.tables.sheets import CELLS_PER_ELEMENT_PERIOD

_DEFLATE, _SHUFFLE, _CHECKSUM = 1, 2, 3
_MAX_VARIABLES = 10_000
_CHUNK_BYTES, _TEXT_BYTES = 4096, 64  # about what it takes to hold one, however small


class Hdf5:
    def __init__(self, data: bytes, limits: ReadLimits) -> None:
        try:
            import h5py
        except ImportError:
            cause = "reading netCDF needs h5py: pip install 'gridclear[netcdf]'. A CSV folder or zip needs nothing"
            raise InputError([Problem("", "", cause)]) from None
        self._h5py, self._limits, self._file_bytes = h5py, limits, len(data)
        self._bytes = self._cells = 0
        with _damage(""):
            self._file = h5py.File(io.BytesIO(data), "r")
            if len(self._file) > _MAX_VARIABLES:
                raise TooLargeError([Problem("", "", f"the file has more than {_MAX_VARIABLES:,} variables")])
            self.names = [name for name in self._file if isinstance(name, str)]
            for name in self.names:
                if not isinstance(self._file.get(name, getlink=True), h5py.HardLink):
                    raise _fault(name, "is a link to another place, which is not followed")

    def close(self) -> None:
        self._file.close()

    def attribute(self, key: str, name: str = "/") -> Any:
        """A single text or number, or None."""
        with _damage(name):
            attributes = self._file[name].attrs
            if key not in attributes or attributes.get_id(key).shape not in ((), (1,)):
                return None
            kind = attributes.get_id(key).dtype
            if kind.kind not in "fiu" and not self._h5py.check_string_dtype(kind):
                return None
            value = np.ravel(attributes[key]).tolist()[0]
            return value.decode(errors="replace") if isinstance(value, bytes) else value

    def read(self, name: str) -> np.ndarray:
        """Numbers, with NaN where they are missing, or else text."""
        with _damage(name):
            variable = self._file[name]
            if not isinstance(variable, self._h5py.Dataset) or not variable.shape:
                raise _fault(name, "is not an array")
            if variable.is_virtual or variable.external:
                raise _fault(name, "keeps its values in another file, which is not opened")
            is_text = self._h5py.check_string_dtype(variable.dtype) is not None
            if not is_text and variable.dtype.kind not in "fiub":
                raise _fault(name, "holds neither numbers nor text")
            cells = math.prod(max(length, 1) for length in variable.shape)
            self._count(cells * max(variable.dtype.itemsize, _TEXT_BYTES if is_text else 8), cells)
            if variable.chunks:
                self._check_chunks(name, variable)
            return self._texts(name, variable) if is_text else self._unpacked(name, variable[()])

    def _count(self, size: int, cells: int = 0) -> None:
        self._bytes, self._cells = self._bytes + size, self._cells + cells
        if self._cells > (most := CELLS_PER_ELEMENT_PERIOD * self._limits.max_element_periods):
            raise TooLargeError([Problem("", "", f"the file declares more values than the limit of {most:,}")])
        if self._bytes > (most := self._limits.max_unzipped_bytes):
            raise TooLargeError([Problem("", "", f"the file unpacks to more than the limit of {most:,} bytes")])

    def _check_chunks(self, name: str, variable: Any) -> None:
        """HDF5 inflates a chunk to any size, and loads a plug-in for a filter that it does not know."""
        settings = variable.id.get_create_plist()
        filters = [settings.get_filter(k)[0] for k in range(settings.get_nfilters())]
        if [code for code in filters if code != _CHECKSUM] not in ([], [_SHUFFLE], [_DEFLATE], [_SHUFFLE, _DEFLATE]):
            raise _fault(name, "is compressed with something other than zlib; export it with the default compression")
        size = math.prod(variable.chunks) * (16 if variable.dtype.kind == "O" else variable.dtype.itemsize)
        count = math.prod(-(-length // side) for length, side in zip(variable.shape, variable.chunks, strict=True))
        self._count(count * _CHUNK_BYTES + max(0, count * size - variable.nbytes))
        if _DEFLATE not in filters:
            return
        if variable.id.get_num_chunks() > count:
            raise _fault(name, "has more chunks than its shape allows")
        chunks: list[Any] = []
        variable.id.chunk_iter(chunks.append)
        for chunk in (chunk for chunk in chunks if not chunk.filter_mask >> filters.index(_DEFLATE) & 1):
            packed = variable.id.read_direct_chunk(chunk.chunk_offset)[1]
            if len(zlib.decompressobj().decompress(packed, size + 9)) > size + 8:
                raise TooLargeError([Problem(printable(name), "", "a chunk unpacks to more than its declared size")])

    def _texts(self, name: str, variable: Any) -> np.ndarray:
        """Read in steps, as every entry may point to one text that is as long as the file."""
        if variable.ndim != 1:
            raise _fault(name, "is text in more than one dimension")
        step, texts = max(1, self._limits.max_unzipped_bytes // self._file_bytes), []
        for start in range(0, len(variable), step):
            part = variable[start : start + step].tolist()
            self._count(sum(map(len, part)))
            texts += [text.decode() for text in part]
        return np.array(texts, object)

    def _unpacked(self, name: str, values: np.ndarray) -> np.ndarray:
        """The values under netCDF's conventions for missing and packed ones."""
        for key in ("_FillValue", "missing_value"):
            if isinstance(fill := self.attribute(key, name), int | float) and (missing := values == fill).any():
                values = np.where(missing, np.nan, values)
        scale, offset = self.attribute("scale_factor", name), self.attribute("add_offset", name)
        return values if scale is offset is None else values * float(scale or 1) + float(offset or 0)


def _fault(name: str, cause: str) -> InputError:
    return InputError([Problem(printable(name), "", cause)])


@contextmanager
def _damage(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError, OverflowError, zlib.error) as error:
        raise _fault(name.strip("/"), f"the netCDF file is damaged or cut short ({printable(error)})") from None
