"""The CSV files in a zip or a folder, each opened only when a reader asks for it."""

import io
import posixpath
import zipfile
import zlib
from pathlib import Path

from gridclear.case.findings import printable
from gridclear.errors import InputError, Problem, TooLargeError
from gridclear.formats.decoding import ReadLimits
from gridclear.formats.tables.sheets import MAX_FILES, Opener, Sheet

_UNZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError)


class Bundle:
    """Names are relative paths with forward slashes, in lower case."""

    def __init__(self, source: bytes | Path, limits: ReadLimits, pattern: str = "*") -> None:
        """In a folder, `pattern` says how deep to look. A damaged zip holds nothing."""
        self.opener, self.size = Opener(limits), 0
        self._archive: zipfile.ZipFile | None = None
        found: list[tuple[str, Path | zipfile.ZipInfo]] = []
        if isinstance(source, Path):
            found = [(path.relative_to(source).as_posix(), path) for path in source.glob(pattern) if path.is_file()]
        else:
            try:
                self._archive = zipfile.ZipFile(io.BytesIO(source))
                found = [(member.filename.replace("\\", "/"), member) for member in self._archive.infolist()]
            except _UNZIP_ERRORS:
                pass
        self._files: dict[str, list[Path | zipfile.ZipInfo]] = {}
        for name, file in found:
            hidden = posixpath.basename(name).startswith((".", "~$")) or name.startswith("__MACOSX/")
            if name.lower().endswith(".csv") and not hidden:
                self._files.setdefault(posixpath.normpath(name.lower()), []).append(file)
        self.names = sorted(self._files)

    def __contains__(self, name: str) -> bool:
        return name in self._files

    def folders_with(self, file: str) -> list[str]:
        return [posixpath.dirname(name) for name in self.names if posixpath.basename(name) == file]

    def sheet(self, name: str) -> Sheet:
        return self.opener.only_sheet(self.content(name), printable(posixpath.basename(name)))

    def content(self, name: str) -> bytes:
        file, *others = self._files[name]
        if others:
            raise _fault(name, "two files have this name")
        self.size += file.stat().st_size if isinstance(file, Path) else file.file_size
        if self.size > (most := self.opener.limits.max_unzipped_bytes):
            raise TooLargeError([Problem("", "", f"the tables unpack to more than the limit of {most:,} bytes")])
        if len(self.names) > MAX_FILES:
            raise TooLargeError(
                [Problem("", "", f"{len(self.names):,} files are more than the limit of {MAX_FILES:,}")]
            )
        if isinstance(file, Path):
            return file.read_bytes()
        # Other methods of compression cannot be read in bounded steps.
        if file.flag_bits & 1 or file.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise _fault(name, "has a password, or is not compressed with Deflate; zip it with the usual settings")
        assert self._archive
        try:
            with self._archive.open(file) as stream:
                return stream.read(file.file_size)
        except _UNZIP_ERRORS as error:
            raise _fault(name, f"the zip file is damaged or cut short ({error})") from None


def _fault(name: str, cause: str) -> InputError:
    return InputError([Problem(printable(name), "", cause)])
