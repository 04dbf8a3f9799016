"""The earlier results that a command names."""

from argparse import Namespace
from typing import Any

from app.cli.conversion import given_conversion
from app.cli.paths import case_source, refuse
from app.cli.result_file import read_json
from gridclear.case.arrays import Case
from gridclear.formats import read_case
from gridclear.library import prepare


def given_day_ahead(arguments: Namespace) -> dict[str, Any] | None:
    return read_earlier(arguments.day_ahead)


def started_case(arguments: Namespace) -> Case:
    """The command's case, read as its flags say, in the state that `--after` left."""
    if arguments.after_period is not None and arguments.after is None:
        raise refuse("--after-period", "chooses a period of an earlier result, so it needs --after")
    case = read_case(case_source(arguments.case), **given_conversion(arguments))
    return prepare(case, after=read_earlier(arguments.after), after_period=arguments.after_period)


def read_earlier(name: str | None) -> dict[str, Any] | None:
    """Not checked in full, as a large one would take seconds; the engine checks what it reads."""
    if name is None:
        return None
    if not isinstance(result := read_json(name), dict):
        raise refuse(name, "is not a result")
    return result
