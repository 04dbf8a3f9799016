"""Reading a saved result."""

from typing import Any

from pydantic import ValidationError

from app.cli.paths import read_bytes, refuse
from gridclear.errors import InputError, Problem
from gridclear.formats.decoding import ReadLimits, gunzip, parse_json
from gridclear.result import FORMAT
from gridclear.result_schema import ResultDocument

_LIMITS = ReadLimits(max_unzipped_bytes=1 << 33)


def read_json(name: str) -> Any:
    """Any JSON value, for the audit to judge."""
    data = read_bytes(name)
    if data.startswith(b"PK\x03\x04"):
        raise refuse(name, "is a workbook or a zip; a result is the JSON file that `solve -o` writes")
    try:
        return parse_json(gunzip(data, _LIMITS), _LIMITS)[0]
    except InputError as error:
        raise InputError(Problem(name, problem.element, problem.cause) for problem in error.problems) from None


def read_result(name: str) -> dict[str, Any]:
    """A result that has every part, and a value for each period in each series."""
    result = read_json(name)
    if not isinstance(result, dict) or result.get("format") != FORMAT:
        raise refuse(name, f'is not a result: it has no "format": "{FORMAT}"')
    try:
        ResultDocument.model_validate(result)
    except ValidationError as error:
        raise InputError(Problem(name, ".".join(map(str, e["loc"])), e["msg"]) for e in error.errors()) from None
    tables = {key: value for key, value in result.items() if key not in ("summary", "reduction", "case_changes")}
    tables["constraints"] = {k: v for k, v in result.get("constraints", {}).items() if v["over"] == "period"}
    if uneven := _uneven_series(tables, result["periods"], ()):
        raise InputError(Problem(name, place, f"must have {result['periods']} values") for place in uneven)
    return result


def _uneven_series(value: Any, periods: int, place: tuple[str, ...]) -> list[str]:
    if isinstance(value, dict):
        return [found for key, part in value.items() for found in _uneven_series(part, periods, (*place, key))]
    is_series = isinstance(value, list) and (len(place) > 1 or place == ("timestamps",))
    return [".".join(place)] if is_series and len(value) != periods else []
