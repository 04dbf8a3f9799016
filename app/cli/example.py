"""`example`: write the bundled case, a template or a generated case."""

from argparse import Namespace
from pathlib import Path

from app.cli.cases import check_output, write_case
from app.cli.paths import refuse, write_bytes
from app.cli.terminal import Terminal
from gridclear.examples import example_bytes, generate, template_bytes
from gridclear.formats import read_both

_SIZES = ("seed", "buses", "units", "periods")


def example(arguments: Namespace) -> None:
    given = {name: getattr(arguments, name) for name in _SIZES if getattr(arguments, name) is not None}
    if arguments.template and given:
        raise refuse("--template", f"is a fixed case, so it cannot go with --{next(iter(given))}")
    if arguments.template:
        _template(arguments.template, arguments.output)
        return
    check_output(output := arguments.output or "-")
    write_case(*read_both(generate(**given) if given else example_bytes()), output)


def _template(name: str, output: str | None) -> None:
    if output is None and Path(f"{name}.xlsx").exists():
        raise refuse(f"{name}.xlsx", "is there already; to replace it, name it with -o")
    check_output(output := output or f"{name}.xlsx")
    if not output.lower().endswith(".xlsx"):
        write_case(*read_both(template_bytes(name)), output)
        return
    write_bytes(output, template_bytes(name))  # as it is, with its notes
    Terminal().line(f"Wrote {output}. Edit it, then clear it with `gridclear solve`.")
