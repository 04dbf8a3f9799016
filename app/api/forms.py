"""Reads a multipart/form-data body, as `curl -F` and browsers send it. This runs in a helper process."""

from dataclasses import dataclass, field

from python_multipart import MultipartParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header

from gridclear.case.findings import printable
from gridclear.errors import InputError, Problem, TooLargeError

TABLES = ("load_profile", "unit_data")
"""The files that may come with the case."""

_MOST_PARTS = 64
_MOST_TEXT_BYTES = 65_536  # about what a query may hold
_AS_IT_IS = (b"binary", b"8bit", b"7bit")


@dataclass
class Form:
    case: bytes = b""
    file_name: str = ""
    tables: dict[str, bytes] = field(default_factory=dict)
    fields: dict[str, str] = field(default_factory=dict)


@dataclass
class _Part:
    head: bytearray = field(default_factory=bytearray)
    content: bytes = b""
    name: str = ""
    file_name: str | None = None


def read_form(body: bytes, content_type: str) -> Form | None:
    """None if the body is not a form. Empty fields, and file inputs with no file chosen, are left out."""
    kind, parameters = parse_options_header(content_type)
    boundary = parameters.get(b"boundary")
    if kind != b"multipart/form-data" or not boundary or b"--" + boundary not in body:
        return None
    parts = [part for part in _parts(body, boundary) if part.content or part.file_name]
    files = [part for part in parts if part.file_name is not None and part.name not in TABLES]
    if len(files) == 1 and all(part.name != "case" for part in parts):
        files[0].name = "case"  # whatever its field is called, as in `curl -F file=@case.json`
    form, problems = Form(), []
    for number, part in enumerate(parts):
        repeated = any(other.name == part.name for other in parts[:number])
        if cause := "is given more than once" if repeated else _take(part, form):
            problems.append(Problem("form", printable(part.name), cause))
    if all(part.name != "case" for part in parts):
        problems.append(Problem("form", "case", "is required: send the file, as in `curl -F case=@FILE`"))
    if problems:
        raise InputError(problems)
    return form


def _take(part: _Part, form: Form) -> str | None:
    """Add the part to the form, or say why it cannot be."""
    if part.name in ("case", *TABLES):
        if part.file_name is None and not any(mark in part.content for mark in (b"\n", b"{")):
            return f"holds a word or two, and not a file; curl needs an @, as in `-F {part.name}=@FILE`"
        if part.name == "case":
            form.case, form.file_name = part.content, part.file_name or ""
        else:
            form.tables[part.name] = part.content
    elif part.file_name is not None:
        return f"is a file, but only case, {' and '.join(TABLES)} can be; put a case's CSV tables in one zip"
    elif len(part.content) > _MOST_TEXT_BYTES:
        return f"is longer than {_MOST_TEXT_BYTES:,} bytes"
    else:
        try:
            form.fields[part.name] = part.content.decode()
        except UnicodeDecodeError:
            return "is not UTF-8 text"
    return None


def _parts(body: bytes, boundary: bytes) -> list[_Part]:
    parts: list[_Part] = []
    pieces: list[bytes] = []
    ends = []

    def begin() -> None:
        if len(parts) == _MOST_PARTS:
            raise TooLargeError([Problem("form", "", f"has more than the limit of {_MOST_PARTS} parts")])
        parts.append(_Part())

    def end() -> None:
        parts[-1].content = b"".join(pieces)
        pieces.clear()
        _read_head(parts[-1])

    try:
        parser = MultipartParser(
            boundary,
            {
                "on_part_begin": begin,
                "on_header_field": lambda data, start, stop: parts[-1].head.extend(data[start:stop] + b":"),
                "on_header_value": lambda data, start, stop: parts[-1].head.extend(data[start:stop]),
                "on_header_end": lambda: parts[-1].head.extend(b"\n"),
                "on_part_data": lambda data, start, stop: pieces.append(data[start:stop]),
                "on_part_end": end,
                "on_end": lambda: ends.append(True),
            },
        )
        parser.write(body)  # at once, so that a header's name comes in one piece
    except FormParserError as error:
        raise InputError([Problem("form", "", f"is damaged: {printable(error)}")]) from None
    if not ends:
        raise InputError([Problem("form", "", "is cut short: its closing boundary is missing")])
    return parts


def _read_head(part: _Part) -> None:
    lines = (line.partition(b":") for line in bytes(part.head).split(b"\n"))
    headers = {name.lower(): value.strip() for name, _, value in lines}
    names = parse_options_header(headers.get(b"content-disposition"))[1]
    if not names.get(b"name"):
        raise InputError([Problem("form", "", "has a part with no name")])
    part.name = names[b"name"].decode(errors="replace")
    part.file_name = names[b"filename"].decode(errors="replace") if b"filename" in names else None
    if headers.get(b"content-transfer-encoding", b"binary").lower() not in _AS_IT_IS:
        raise InputError([Problem("form", printable(part.name), "has a Content-Transfer-Encoding; send it as it is")])
