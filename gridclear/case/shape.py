"""Checks a document against the schema, and puts what pydantic finds into plain words."""

import re
from collections.abc import Iterator
from functools import cache
from itertools import groupby, islice
from typing import Any

from pydantic import TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from gridclear.case import schema
from gridclear.case.findings import Findings, nearest, quote, unknown_field

_BATCH = 200  # elements checked at once, which bounds the memory of models and of errors
_MAX_ID = 200
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_UNION_BRANCH = re.compile(r"(constrained-)?float|bool|list\[.*")
_WANTED = {
    "float_type": "a number",
    "int_type": "a whole number",
    "string_type": "text in quotes",
    "string_unicode": "valid Unicode text",
    "bool_type": "true or false",
    "list_type": "a list",
    "dict_type": "an object",
    "model_type": "an object",
    "finite_number": "a finite number",
}
_NOT_MODELLED: dict[str, dict[str, tuple[str, ...]]] = {
    "contingencies": {
        "the loss of a generator": ("thermal_units", "generators", "units"),
    },
    "thermal_units": {
        "investment": ("investment_cost",),
    },
    "": {"more than one scenario": ("scenarios",)},
}
_ELSEWHERE = {
    "max_daily_energy_mwh": "state a limit on energy in `constraints`",
    "max_energy_mwh": "state a limit on energy in `constraints`",
    "max_daily_starts": 'did you mean "max_starts"?',
}

Location = tuple[int | str, ...]


def check_shape(document: dict[str, Any], findings: Findings) -> None:
    """Report every missing, unknown, mistyped or out-of-range field."""
    tables = {key: value for key, value in document.items() if key in schema.TABLES and isinstance(value, dict)}
    header: dict[str, Any] = (
        document | {key: {} for key in tables} | ({"buses": {"": {}}} if tables.get("buses") else {})
    )
    for location, error in _errors(_adapter(""), header):
        _report(findings, "", "", location, error)
    for table, entries in tables.items():
        _check_ids(table, entries, findings)
        items = iter(entries.items())
        while not findings.full and (batch := dict(islice(items, _BATCH))):
            for location, error in _errors(_adapter(table), batch):
                _report(findings, table, location[0], location[1:], error)


@cache
def _adapter(table: str) -> TypeAdapter[Any]:
    model: Any = schema.TABLES.get(table)
    return TypeAdapter(dict[Any, model] if model else schema.CaseDocument)


def _check_ids(table: str, entries: dict[Any, Any], findings: Findings) -> None:
    plain = set(map(type, entries)) <= {str} and max(map(len, entries), default=0) <= _MAX_ID
    if plain and "" not in entries and not _CONTROL.search("".join(entries)):
        return
    for name in entries:
        if not isinstance(name, str) or not 0 < len(name) <= _MAX_ID or _CONTROL.search(name):
            cause = f"an id is text of 1 to {_MAX_ID} characters with no control character; found {quote(name)}"
            findings.add(table, name, "", cause)


def _errors(adapter: TypeAdapter[Any], value: Any) -> Iterator[tuple[Location, ErrorDetails]]:
    """One error for each faulty value, where pydantic gives one for each form that a series can take."""
    try:
        adapter.validate_python(value)
    except ValidationError as failure:
        # A field is not reported as missing once a misspelling of it is known.
        found = sorted(failure.errors(include_url=False), key=lambda error: error["type"] == "missing")
        for _, group in groupby(found, lambda error: _split(error)[0]):
            errors = list(group)
            error = errors[-1] if isinstance(errors[0]["input"], list) else errors[0]
            field, period = _split(error)
            yield field + period, error


def _split(error: ErrorDetails) -> tuple[Location, Location]:
    """The location of a field, and of the period within it, without the label of the union's branch."""
    location = error["loc"]
    if error["type"] != "extra_forbidden":
        at = len(location) - (2 if isinstance(location[-1], int) else 1)
        if at > 0 and _UNION_BRANCH.fullmatch(str(location[at])):
            return location[:at], location[at + 1 :]
    return location, ()


def _report(findings: Findings, table: str, element: Any, location: Location, error: ErrorDetails) -> None:
    field = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")
    if error["type"] != "extra_forbidden":
        if error["type"] != "missing" or field not in findings.faulty[table].get(element, ()):
            findings.add(table, element, field, _cause(error))
        return
    for feature, names in _NOT_MODELLED.get(table, {}).items():
        if field in names:
            findings.add(table, element, field, f"{feature} is not modelled")
            return
    if table == "thermal_units" and field in _ELSEWHERE:
        findings.add(table, element, field, f"{unknown_field(None)}; {_ELSEWHERE[field]}")
        return
    model = schema.PARTS[str(location[0])] if len(location) > 1 else schema.TABLES.get(table, schema.CaseDocument)
    meant = nearest(location[-1], model.model_fields)
    findings.add(table, element, field, unknown_field(meant))
    if meant and len(location) == 1:
        findings.faulty[table][element].add(meant)


def _cause(error: ErrorDetails) -> str:
    kind, context, found = error["type"], error.get("ctx", {}), quote(error["input"])
    if kind == "missing":
        return "is required"
    if kind in ("too_short", "string_too_short"):
        return "must not be empty"
    if kind in ("string_too_long", "string_pattern_mismatch"):
        return f"must be text of at most {_MAX_ID} characters with no control character"
    if kind in _WANTED:
        return f"must be {_WANTED[kind]}, not {found}"
    if kind == "literal_error":
        return f"must be {context['expected']}, not {found}".replace("'", '"')
    if kind == "greater_than_equal":
        return f"must be at least {context['ge']:g}, not {found}"
    if kind == "less_than_equal":
        return f"must be at most {context['le']:g}, not {found}"
    return error["msg"]
