"""The `gridclear` command. Each command's module loads only when it runs, so that the others start fast."""

import os
import sys
from collections.abc import Sequence
from importlib import import_module

from app.cli.arguments import build_parser
from gridclear.errors import GridclearError, InfeasibleError, InputError, NoScheduleError

_EXIT_CODES = ((InputError, 2), (InfeasibleError, 3), (NoScheduleError, 4))


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    arguments = build_parser().parse_args(argv)
    module, function = arguments.command.split(":")
    try:
        getattr(import_module(f"app.cli.{module}"), function)(arguments)
    except BrokenPipeError:
        # Whoever read our output has left, as `head` does. Python would flush to it again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (GridclearError, OSError, MemoryError, KeyboardInterrupt) as error:
        from app.cli.failures import report

        report(error)
        return next((code for kind, code in _EXIT_CODES if isinstance(error, kind)), 1)
    return 0
