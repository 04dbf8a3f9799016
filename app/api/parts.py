"""Takes a request apart, whether it is a bare case with a query, an envelope or a form. This runs in a helper."""

import contextlib
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from app.api.forms import Form, read_form
from gridclear.case.findings import printable
from gridclear.conversion import Conversion
from gridclear.errors import InputError, Problem, TooLargeError
from gridclear.formats import ReadLimits
from gridclear.formats.decoding import gunzip, scan_json
from gridclear.sending import file_stem

_ENVELOPE_MARKS = (b'"case"', '"case"'.encode("utf-16-le")[:-1])
_JSON_OBJECT = re.compile(rb"[\s\x00\xef\xbb\xbf\xff\xfe]*\{")


@dataclass
class Parts:
    case: bytes
    gzipped: bytes | None  # the case's file, if it came gzipped
    in_form: bool = False
    tables: dict[str, bytes] = field(default_factory=dict)
    conversion: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    name: str = ""
    callback_url: str | None = None
    after: str | None = None
    after_period: int | None = None
    day_ahead: str | None = None
    problems: list[Problem] = field(default_factory=list)

    @property
    def is_json(self) -> bool:
        return bool(_JSON_OBJECT.match(self.case))

    @contextlib.contextmanager
    def collecting(self) -> Iterator[None]:
        """Keep an error for later, so that all of them are reported at once."""
        try:
            yield
        except TooLargeError:
            raise
        except InputError as error:
            self.problems += error.problems


def split(body: bytes, content_type: str, query: dict[str, str], limits: ReadLimits) -> Parts:
    data = gunzip(body, limits)
    if form := read_form(data, content_type):
        parts = _unpack_form(form, limits)
        for name in sorted(form.fields.keys() & query.keys()):
            parts.problems.append(Problem("form", printable(name), "is in the query too; give it once"))
        query = {"name": file_stem(form.file_name)} | form.fields | query
    else:
        parts = Parts(data, None if data is body else body)
    _take_query(dict(query), parts)
    if parts.is_json and any(mark in parts.case for mark in _ENVELOPE_MARKS):
        value, _, repeats = scan_json(parts.case, limits)
        if "case" in value and "format" not in value:
            parts.problems += repeats
            _open_envelope(value, parts)
    parts.conversion = {name: parts.options.pop(name) for name in Conversion.model_fields if name in parts.options}
    return parts


def _unpack_form(form: Form, limits: ReadLimits) -> Parts:
    """The limit on what is unzipped holds for the files together."""
    files, room = {}, limits.max_unzipped_bytes
    for name, content in {"case": form.case, **form.tables}.items():
        try:
            files[name] = gunzip(content, replace(limits, max_unzipped_bytes=room))
        except TooLargeError:
            cause = f"the files are larger than the limit of {limits.max_unzipped_bytes:,} bytes, once unzipped"
            raise TooLargeError([Problem("form", name, cause)]) from None
        except InputError as error:
            raise InputError(Problem("form", name, problem.cause) for problem in error.problems) from None
        room -= len(files[name])
    case = files.pop("case")
    return Parts(case, None if case is form.case else form.case, in_form=True, tables=files)


def _take_query(query: dict[str, str], parts: Parts) -> None:
    parts.name, parts.callback_url = printable(query.pop("name", "")), query.pop("callback_url", None)
    parts.after, parts.day_ahead = query.pop("after", None), query.pop("day_ahead", None)
    if (period := query.pop("after_period", None)) is not None:
        if parts.after is not None and re.fullmatch(r"-?[0-9]{1,9}", period):
            parts.after_period = int(period)
        else:
            parts.problems.append(Problem("query", "after_period", "must be a whole number, and come with `after`"))
    parts.options = dict(query)


def _open_envelope(envelope: dict[str, Any], parts: Parts) -> None:
    def refuse(name: str, cause: str) -> None:
        parts.problems.append(Problem("body", name, cause))

    # Unlike orjson, json keeps NaN, so that the input rules can say where it is.
    parts.case, parts.gzipped = json.dumps(envelope["case"], separators=(",", ":")).encode(), None
    for name in sorted(envelope.keys() - {"case", "options", "callback_url"}):
        refuse(name, "is not one of case, options and callback_url")
    options, callback_url = envelope.get("options"), envelope.get("callback_url")
    if isinstance(options, dict):
        for name in sorted(options.keys() & parts.options.keys()):
            refuse(f"options.{name}", "is in the query too; give it once")
        parts.options |= options
    elif options is not None:
        refuse("options", "must be an object")
    if callback_url is None:
        return
    if not isinstance(callback_url, str):
        refuse("callback_url", "must be a string")
    elif parts.callback_url not in (None, callback_url):
        refuse("callback_url", "differs from the one in the query")
    else:
        parts.callback_url = callback_url
