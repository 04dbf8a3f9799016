"""Reads a request's case and options. This runs in a helper process."""

import hashlib
import json
from typing import Any

import orjson

from app.api.helper import Answer, Context
from app.api.parts import Parts, split
from app.api.problems import listed
from app.api.references import check_references
from gridclear import library
from gridclear.case import schema
from gridclear.case.arrays import Case
from gridclear.conversion import Conversion, parse_conversion
from gridclear.errors import InputError, Problem, TooLargeError
from gridclear.formats import ReadLimits, read_both
from gridclear.options import Options, parse_options
from workers.settings import MB, Settings
from workers.store.blobs import pack, unpack_document

_MOST_STORED_BYTES = 500 * MB  # Redis takes no string over 512 MB


def prepare(
    context: Context, body: bytes, content_type: str, query: dict[str, str], owner: str, repeated: bool
) -> Answer:
    """What to store for a submit. For a `repeated` idempotency key, only enough to compare."""
    limits = _limits(context.settings)
    parts = split(body, content_type, query, limits)
    options, conversion = _options(parts, context.settings), _conversion(parts)
    fingerprint = _fingerprint(parts, options, conversion)
    if repeated and not parts.problems:
        return {"request": {"fingerprint": fingerprint}}, []
    with parts.collecting():
        check_references(context.store, owner, after=parts.after, day_ahead=parts.day_ahead)
    document, case = _read(parts, options, conversion, limits)
    name, warnings, blobs = case.name, list(case.warnings), {"case": parts.gzipped or pack(parts.case)}
    earlier = {id: context.store.blob(id, "result") for id in (parts.after, parts.day_ahead) if id is not None}
    results = {id: unpack_document(blob) for id, blob in earlier.items()}
    after, day_ahead = (None if id is None else results[id] for id in (parts.after, parts.day_ahead))
    case = library.prepare(case, after=after, after_period=parts.after_period, day_ahead=day_ahead, **dict(options))
    warnings += case.warnings
    converted = bool(parts.tables or conversion)
    if converted or parts.after is not None:
        blobs["carried"] = pack(orjson.dumps(document if after is None else case.document()))
    if parts.day_ahead is not None:
        blobs["day_ahead"] = earlier[parts.day_ahead]  # its own copy, which no delete or expiry can take away
    if max(map(len, blobs.values())) > _MOST_STORED_BYTES:
        raise TooLargeError([Problem("", "", "the case is over 500 MB even when gzipped, more than the store takes")])
    request = {
        "name": (name or parts.name)[:200],
        "periods": case.periods,
        "options": options.model_dump(),
        "warnings": list(dict.fromkeys(warnings)),
        "fingerprint": fingerprint,
        "sent_gzipped": parts.gzipped is not None,
        "media_type": "application/json" if parts.is_json else "application/octet-stream",
        "after": parts.after,
        "day_ahead": parts.day_ahead,
        "converted": converted,
    }
    read = {"request": request, "callback_url": parts.callback_url, "in_form": parts.in_form, "blobs": list(blobs)}
    return read, list(blobs.values())


def validate(context: Context, body: bytes, content_type: str, query: dict[str, str]) -> Answer:
    limits = _limits(context.settings)
    try:
        parts = split(body, content_type, query, limits)
        for name in ("after", "day_ahead"):
            if getattr(parts, name) is not None:
                parts.problems.append(Problem("query", name, "is taken only on submit"))
        options = _options(parts, context.settings)
        document, case = _read(parts, options, _conversion(parts), limits)
        library.prepare(case, **dict(options))
    except TooLargeError:
        raise
    except InputError as error:
        return {"valid": False, "errors": listed(error.problems)}, []
    elements = {table: len(document[table]) for table in schema.TABLES if document.get(table)}
    described = {"name": case.name, "periods": case.periods, "elements": elements, "warnings": case.warnings}
    return {"valid": True, **described}, []


def _limits(settings: Settings) -> ReadLimits:
    return ReadLimits(int(settings.max_unzipped_mb * MB), settings.max_depth, settings.max_element_periods)


def _fingerprint(parts: Parts, options: Options, conversion: dict[str, Any]) -> str:
    """Stored clearings hold theirs, so a request that uses nothing newer than `after` must keep its value."""
    asked = [options.model_dump(exclude_defaults=True), parts.callback_url, parts.after, parts.after_period]
    if parts.tables or conversion or parts.day_ahead:
        tables = {name: hashlib.sha256(parts.tables[name]).hexdigest() for name in sorted(parts.tables)}
        asked += [tables, conversion, parts.day_ahead]
    return hashlib.sha256(json.dumps(asked).encode() + hashlib.sha256(parts.case).digest()).hexdigest()


def _options(parts: Parts, settings: Settings) -> Options:
    options = Options(time_limit=min(Options().time_limit, settings.max_time_limit))
    with parts.collecting():
        options = parse_options({"time_limit": options.time_limit, **parts.options})
    if options.time_limit > settings.max_time_limit:
        cause = f"is over this server's limit of {settings.max_time_limit:g} s (GRIDCLEAR_MAX_TIME_LIMIT)"
        parts.problems.append(Problem("options", "time_limit", cause))
    return options


def _conversion(parts: Parts) -> dict[str, Any]:
    """The options of reading the file that are not at their defaults."""
    conversion = Conversion()
    with parts.collecting():
        conversion = parse_conversion(parts.conversion)
    return conversion.model_dump(mode="json", exclude_defaults=True)


def _read(
    parts: Parts, options: Options, conversion: dict[str, Any], limits: ReadLimits
) -> tuple[dict[str, Any], Case]:
    with parts.collecting():
        document, case = read_both(parts.case, limits, **parts.tables, **conversion)
        if options.reference_bus is not None and options.reference_bus not in case.buses.ids:
            parts.problems.append(Problem("options", "reference_bus", "is not a bus of the case"))
    if parts.problems:
        raise InputError(parts.problems)
    return document, case
