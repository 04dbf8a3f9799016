"""The flags that say how to read a file, for every command that takes a case."""

from argparse import SUPPRESS, ArgumentParser, Namespace
from typing import Any

from app.cli.paths import read_bytes
from gridclear.conversion import Conversion

_TABLES = {
    "load_profile": "A table of load by period, for a MATPOWER, PSS/E or pandapower grid.",
    "unit_data": "A table of its units' offers, ramps, minimum times and start-up costs.",
}
_VALUES = {"emergency_rating": "{A,B,C}", "time_zone": "NAME", "cyclic_level": "SHARE"}


def add_conversion_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("reading the file")
    for name, text in _TABLES.items():
        group.add_argument(f"--{name.replace('_', '-')}", default=SUPPRESS, metavar="FILE", help=text)
    for name, field in Conversion.model_fields.items():
        details: dict[str, Any] = {"metavar": _VALUES.get(name, "DATE")}
        if field.annotation is bool:
            details = {"action": "store_true"}
        group.add_argument(f"--{name.replace('_', '-')}", default=SUPPRESS, help=field.description, **details)


def table_names(arguments: Namespace) -> list[str]:
    """The files that the flags name, which an output must not overwrite."""
    return [getattr(arguments, name) for name in _TABLES if name in arguments]


def given_conversion(arguments: Namespace) -> dict[str, Any]:
    """The flags that were given, as the keywords of `gridclear.formats.convert`."""
    given = {name: read_bytes(getattr(arguments, name)) for name in _TABLES if name in arguments}
    return given | {name: getattr(arguments, name) for name in Conversion.model_fields if name in arguments}
