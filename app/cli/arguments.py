"""The commands and their flags. `command` names the module and function that runs each."""

from argparse import SUPPRESS, ArgumentParser, BooleanOptionalAction, Namespace
from functools import partial
from pathlib import Path
from typing import Any, Literal, Protocol, get_args, get_origin

from app.cli.conversion import add_conversion_flags
from gridclear import __version__
from gridclear.options import Options

_EXIT_CODES = "Exit codes: 0 done, 2 bad input, 3 infeasible, 4 no schedule within the time limit, 1 anything else."
_CASE = "a case file in any format, a folder of CSV tables, or - for standard input"
_SETTINGS = "Every server setting is also a GRIDCLEAR_* environment variable."


class _AddCommand(Protocol):
    def __call__(self, name: str, command: str, summary: str, epilog: str | None = None) -> ArgumentParser: ...


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="gridclear",
        description="Security-constrained unit commitment and market clearing. Try `gridclear demo`.",
        epilog=_EXIT_CODES,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"gridclear {__version__}")
    add = partial(_add_command, parser.add_subparsers(title="commands", metavar="COMMAND", required=True))
    for define in (_solve, _submit, _serve, _worker, _check, _convert, _export, _explain, _compare, _example):
        define(add)
    add("demo", "demo:demo", "start a service, clear the example over HTTP, and stop")
    add("warm-up", "solve:warm_up", "compile the engine's kernels now, so that no clearing waits for that")
    return parser


def given_options(arguments: Namespace) -> dict[str, Any]:
    """The clearing options on the command line, as typed. `Options` converts and checks them."""
    return {name: value for name, value in vars(arguments).items() if name in Options.model_fields}


def _add_command(commands: Any, name: str, command: str, summary: str, epilog: str | None = None) -> ArgumentParser:
    description = f"{summary[0].upper()}{summary[1:]}."
    parser: ArgumentParser = commands.add_parser(
        name, help=summary, description=description, epilog=epilog, allow_abbrev=False
    )
    parser.set_defaults(command=command)
    return parser


def _clearing(parser: ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE", help=_CASE)
    parser.add_argument("-o", "--output", metavar="FILE", help="write the result as JSON; - for standard output")
    parser.add_argument("-q", "--quiet", action="store_true", help="show neither progress nor the summary")
    group = parser.add_argument_group("clearing options")
    for name, field in Options.model_fields.items():
        text = f"{field.description}" + ("" if field.default is None else f" Default: {field.default}.")
        details: dict[str, Any] = {}
        if field.annotation is bool:
            details["action"] = BooleanOptionalAction
        elif get_origin(field.annotation) is Literal:
            details["choices"] = get_args(field.annotation)
        group.add_argument(f"--{name.replace('_', '-')}", default=SUPPRESS, help=text.replace("%", "%%"), **details)
    add_conversion_flags(parser)


def _earlier(parser: ArgumentParser, day_ahead: str) -> None:
    group = parser.add_argument_group("earlier results")
    group.add_argument("--after", metavar="RESULT", help="Take the initial state from this result.")
    group.add_argument("--after-period", type=int, metavar="N", help="Its period to start after, from 0.")
    group.add_argument("--day-ahead", metavar="RESULT", help=day_ahead)


def _solve(add: _AddCommand) -> None:
    parser = add("solve", "solve:solve", "clear a case in this process", _EXIT_CODES)
    _clearing(parser)
    _earlier(parser, "Clear in real time, against this day-ahead result.")
    parser.add_argument(
        "-v", "--verbose", action="store_true", help="show what the search tries, and the solvers' own output"
    )


def _submit(add: _AddCommand) -> None:
    epilog = f"The API key is read from GRIDCLEAR_API_KEY. {_EXIT_CODES}"
    parser = add("submit", "submit:submit", "send a case to a service, show its progress and fetch the result", epilog)
    _clearing(parser)
    group = parser.add_argument_group("service")
    group.add_argument("--url", help="Default: GRIDCLEAR_URL, or http://127.0.0.1:8000.")
    group.add_argument("--callback-url", metavar="URL", help="Where the service posts a webhook at the end.")
    group.add_argument("--after", metavar="ID", help="Take the initial state from this earlier clearing.")
    group.add_argument("--after-period", type=int, metavar="N", help="Its period to start after, from 0.")
    group.add_argument("--day-ahead", metavar="ID", help="Clear in real time, against this day-ahead clearing.")
    group.add_argument("--idempotency-key", metavar="KEY", help="Sent again, it follows the same clearing.")
    group.add_argument("--no-wait", action="store_true", help="Print the clearing's id and return at once.")


def _serve(add: _AddCommand) -> None:
    parser = add("serve", "service:serve", "run the API, the page, workers and a store", _SETTINGS)
    parser.add_argument("--host", help="the address to listen on; default 127.0.0.1")
    parser.add_argument("--port", type=int, help="default 8000")
    parser.add_argument("--workers", type=int, metavar="N", help="how many clearings run at once here")
    parser.add_argument("--data-dir", type=Path, metavar="FOLDER", help="where the embedded store keeps its data")
    parser.add_argument("--redis-url", metavar="URL", help="use this Redis instead of the embedded store")
    parser.add_argument(
        "--allow-anonymous", action="store_const", const=True, help="listen beyond loopback with no API keys"
    )


def _worker(add: _AddCommand) -> None:
    parser = add("worker", "service:worker", "run one more worker, on any machine", _SETTINGS)
    parser.add_argument("--redis-url", metavar="URL", help="the service's Redis; default GRIDCLEAR_REDIS_URL")
    parser.add_argument("--threads", type=int, metavar="N", help="cores for each clearing; default all")


def _check(add: _AddCommand) -> None:
    parser = add("check", "cases:check", "validate a case, or audit a result against its case")
    parser.add_argument("case", metavar="CASE", help=_CASE)
    parser.add_argument("result", metavar="RESULT", nargs="?", help="a result file")
    add_conversion_flags(parser)
    _earlier(parser, "The day-ahead result of a real-time case, to audit both settlements.")


def _convert(add: _AddCommand) -> None:
    parser = add("convert", "cases:convert", "write a case in the native format, as tables to edit, or as a MIP")
    parser.add_argument("case", metavar="CASE", help=_CASE)
    _case_output(parser, required=True)
    group = parser.add_argument_group("the next day")
    group.add_argument("--after", metavar="RESULT", help="take the initial state from this earlier result")
    group.add_argument("--period", type=int, help="the period of RESULT to start after, from 0; default its last")
    add_conversion_flags(parser)


def _export(add: _AddCommand) -> None:
    parser = add("export", "results:export", "write a result as CSV tables or a workbook")
    parser.add_argument("result", metavar="RESULT", help="a result file, or - for standard input")
    parser.add_argument(
        "-o", "--output", required=True, metavar="FILE", help="a .xlsx file or a folder; with --table, a file or -"
    )
    parser.add_argument("--table", metavar="NAME", help="write this table alone, as CSV")


def _explain(add: _AddCommand) -> None:
    parser = add("explain", "results:explain", "say what makes up a price, or why a unit ran or did not")
    parser.add_argument("case", metavar="CASE", help=_CASE)
    parser.add_argument("result", metavar="RESULT", help="the case's result file")
    subject = parser.add_mutually_exclusive_group(required=True)
    subject.add_argument("--bus", metavar="ID", help="explain this bus's or hub's price; needs --period")
    subject.add_argument("--unit", metavar="ID", help="explain this unit's or bid's schedule")
    parser.add_argument("--period", type=int, help="counted from 0")
    parser.add_argument("--json", action="store_true", help="print the whole explanation as JSON")
    add_conversion_flags(parser)
    _earlier(parser, "The day-ahead result of a real-time case.")


def _compare(add: _AddCommand) -> None:
    parser = add("compare", "compare:compare", "say what changed from one result to another")
    parser.add_argument("a", metavar="A", help="a result file, or the id of a clearing")
    parser.add_argument("b", metavar="B", help="another of the same kind")
    parser.add_argument("--url", help="the service that holds the ids; default GRIDCLEAR_URL, or http://127.0.0.1:8000")
    parser.add_argument("--json", action="store_true", help="print the whole comparison as JSON")


def _example(add: _AddCommand) -> None:
    parser = add("example", "example:example", "write the bundled example, a template, or a generated case of any size")
    _case_output(parser, required=False)
    text = "a small workbook with notes, to fill in; by default it is written to zonal.xlsx or nodal.xlsx"
    parser.add_argument("--template", choices=("zonal", "nodal"), help=text)
    for name in ("seed", "buses", "units", "periods"):
        parser.add_argument(f"--{name}", type=int, metavar="N")


def _case_output(parser: ArgumentParser, *, required: bool) -> None:
    text = "a .json, .json.gz, .xlsx, .zip or .mps file, a folder for CSV tables, or - for standard output"
    parser.add_argument("-o", "--output", required=required, metavar="FILE", help=text)
