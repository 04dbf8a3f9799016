"""The earlier results that a command names."""

from argparse import Namespace
from typing import Any

from app.cli.conversion import given_conversion
from app.cli.paths import case_source, refuse
from app.cli.result_file import read_json
from gridclear.case.arrays import Case
from gridclear.formats import read_case
from gridclear.library import prepare


def started_case(arguments: Namespace) -> tuple[Case, dict[str, Any] | None]:
    """The command's case, read as its flags say and in the state that `--after` left, and its day-ahead result."""
    if arguments.after_period is not None and arguments.after is None:
        raise refuse("--after-period", "chooses a period of an earlier result, so it needs --after")
    case = read_case(case_source(arguments.case), **given_conversion(arguments))
    after, day_ahead = read_earlier(arguments.after), read_earlier(arguments.day_ahead)
    return prepare(case, after=after, after_period=arguments.after_period, day_ahead=day_ahead), day_ahead


def read_earlier(name: str | None) -> dict[str, Any] | None:
    """Not checked in full, as a large one would take seconds; the engine checks what it reads."""
    if name is None:
        return None
    if not isinstance(result := read_json(name), dict):
        raise refuse(name, "is not a result")
    return result
