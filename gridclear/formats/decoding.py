"""The decoding that all readers share: gzip, text encodings and strict JSON, within size limits."""

import codecs
import gzip
import io
import json
import re
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import orjson

from gridclear.case.findings import MAX_PROBLEMS, printable, quote, refusal
from gridclear.errors import InputError, Problem, TooLargeError


@dataclass(frozen=True)
class ReadLimits:
    max_unzipped_bytes: int = 1 << 30
    max_depth: int = 32
    max_element_periods: int = 100_000_000


def _unreadable(cause: str) -> InputError:
    return InputError([Problem("", "", cause)])


def _too_large(cause: str) -> TooLargeError:
    return TooLargeError([Problem("", "", cause)])


def gunzip(data: bytes, limits: ReadLimits | None = None) -> bytes:
    """The content of gzip data; other data as it is."""
    limit = (limits or ReadLimits()).max_unzipped_bytes
    if data[:2] == b"\x1f\x8b":
        content = io.BytesIO()
        try:
            with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
                while content.tell() <= limit and (chunk := stream.read(1 << 20)):
                    content.write(chunk)
        except (OSError, EOFError, zlib.error) as error:
            raise _unreadable(f"the gzip data is damaged or cut short: {error}") from None
        data = content.getvalue()
    if len(data) > limit:
        raise _too_large(f"the file is larger than the limit of {limit:,} bytes, once unzipped")
    return data


def decode_text(data: bytes) -> tuple[str, list[str]]:
    """Text and warnings. Reads UTF-8, UTF-16 and UTF-32, and Windows-1252 where the text looks Western."""
    encoding = json.detect_encoding(data)
    try:
        return data.decode(encoding).lstrip("\ufeff"), []
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise _unreadable(f"the file starts as {encoding.upper()}, but byte {error.start} is not") from None
        line = data.count(b"\n", 0, error.start) + 1
    text = data.decode("cp1252", "replace")
    word = _FOREIGN_WORD.search(text, max(0, re.search(rb"[\x80-\xff]|$", data).start() - 30))  # type: ignore[union-attr]
    sample = quote(word.group() if word else "")
    if _NOT_WESTERN.search(text) or _UTF8_PAIR.search(data):
        raise _unreadable(f"line {line} is not UTF-8, and the file does not say its code page; save it as UTF-8")
    return text, [
        f"The file is not UTF-8 and was read as Windows-1252, which gives {sample} in line {line}."
        " If that is wrong, save it as UTF-8."
    ]


_FOREIGN_WORD = re.compile(r"\w{0,30}[^\x00-\x7f]\w{0,30}")
# Other scripts come out as runs of accented letters, and Central European text as signs inside words.
_NOT_WESTERN = re.compile("[^\x00-\x7f]{3}|[\ufffd¤¥¦¨¬¯¸ˆ˜†‡ƒ]|[£³¹¾¼¿][A-Za-zÀ-ÿ]|[a-zà-ÿ][£¹¾¿Ÿ]")
_UTF8_PAIR = re.compile(rb"[\xc2\xc3][\x80-\xbf]")


def parse_json(data: bytes, limits: ReadLimits | None = None) -> tuple[Any, list[str]]:
    """The value and warnings. A repeated key is an error."""
    value, warnings, repeats = scan_json(data, limits)
    if repeats:
        raise refusal(repeats)
    return value, warnings


def scan_json(data: bytes, limits: ReadLimits | None = None) -> tuple[Any, list[str], list[Problem]]:
    """As `parse_json`, but returns the repeated keys, to be reported with the other problems.

    NaN and Infinity are let through, so that the input rules can name their element and field.
    """
    warnings: list[str] = []
    if not data.isascii() or json.detect_encoding(data) != "utf-8":
        text, warnings = decode_text(data)
        data = text.encode()
    keys = _count_stated_keys(data, limits or ReadLimits())
    try:
        value = orjson.loads(data)
        if _holds_keys(value, keys):
            return value, warnings, []
    except orjson.JSONDecodeError:
        pass
    value, stray = _parse_slowly(data.decode())
    return value, warnings + stray, list(islice(_repeats(value, ()), MAX_PROBLEMS + 1))


_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}:'))
_DEPTH_CHANGE = np.array([(byte in b"[{") - (byte in b"]}") for byte in range(256)], np.int8)
_CHUNK = 1 << 20


def _count_stated_keys(data: bytes, limits: ReadLimits) -> int:
    """Count the keys in the text, and refuse it if it nests too deeply or holds too much to parse."""
    if b"\\" in data:
        data = data.replace(b"\\\\", b"").replace(b'\\"', b"")
    most = max(limits.max_element_periods // 4, 2_000_000)
    quoted, depth, keys, containers = False, 0, 0, 0
    for start in range(0, len(data), _CHUNK):
        marks = np.frombuffer(data[start : start + _CHUNK].translate(None, _NOT_STRUCTURE) + b" ", np.uint8)
        inside = np.logical_xor.accumulate(marks == ord('"')) ^ quoted
        marks, quoted = marks[~inside], bool(inside[-1])
        change = _DEPTH_CHANGE[marks]
        if depth + np.cumsum(change, dtype=np.int32).max(initial=0) > min(limits.max_depth, 200):
            raise _too_large(f"the JSON is nested more deeply than the limit of {min(limits.max_depth, 200)} levels")
        depth += int(change.sum())
        keys += int(np.count_nonzero(marks == ord(":")))
        containers += int(np.count_nonzero(change > 0))
        if keys + containers > most:
            raise _too_large(f"the JSON holds more than the limit of {most:,} keys, objects and lists")
    return keys


def _holds_keys(value: Any, stated: int) -> bool:
    """Whether parsing kept as many keys as the text states. Lists are entered only if they start with an object."""
    level = [value] if type(value) is dict else []
    while level and (stated := stated - sum(map(len, level))):
        children = [child for parent in level for child in parent.values()]
        level = [child for child in children if type(child) is dict]
        lists = (child for child in children if type(child) is list and child and type(child[0]) is dict)
        level += [item for items in lists for item in items if type(item) is dict]
    return stated == 0


class _Repeating(dict[str, Any]):
    repeated: list[str]


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    plain = dict(pairs)
    if len(plain) == len(pairs):
        return plain
    marked = _Repeating(plain)
    marked.repeated = [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]
    return marked


def _parse_slowly(text: str) -> tuple[Any, list[str]]:
    decoder = json.JSONDecoder(object_pairs_hook=_object, parse_int=lambda s: int(s) if len(s) < 19 else float(s))
    try:
        value, end = decoder.raw_decode(text, len(text) - len(text.lstrip()))
        rest = text[end:].strip(" \t\r\n\x00\x1a")
        if rest not in ("", "}"):
            raise json.JSONDecodeError("More text after the end", text, text.index(rest[0], end))
        if re.search(r"\\u[dD][89a-fA-F]", text):
            codecs.encode(json.dumps(value, ensure_ascii=False))
    except json.JSONDecodeError as error:
        near = printable(text[error.pos : error.pos + 30].partition("\n")[0].strip())
        where = f"line {error.lineno}, column {error.colno}" + (f", at «{near}»" if near else "")
        raise _unreadable(f"not valid JSON: {error.msg.removesuffix(' at')} ({where})") from None
    except UnicodeEncodeError:
        raise _unreadable("not valid JSON: a \\u escape is half of a surrogate pair") from None
    return value, ['A stray "}" after the end of the JSON was passed over.'] if rest else []


def _repeats(value: Any, path: tuple[str, ...]) -> Iterator[Problem]:
    if isinstance(value, _Repeating):
        for key in value.repeated:
            full = [printable(part) for part in (*path, key)]
            element, field = (full[:2], full[2:]) if path else ([], full)
            yield Problem(".".join(element), ".".join(field), "is repeated; an id or key may appear only once")
    children = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for name, child in children:
        if isinstance(child, dict | list):
            yield from _repeats(child, (*path, str(name)))
