"""`solve` and `warm-up`: the commands that run the engine in this process."""

import os
import signal
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil

from app.cli.arguments import given_options
from app.cli.conversion import table_names
from app.cli.earlier import started_case
from app.cli.progress import ProgressDisplay
from app.cli.summary import check_destination, deliver
from app.cli.terminal import Terminal
from gridclear.library import clear
from gridclear.options import parse_options


def solve(arguments: Namespace) -> None:
    options = parse_options(given_options(arguments))
    check_destination(arguments.output, arguments.case, arguments.after, arguments.day_ahead, *table_names(arguments))
    display = ProgressDisplay(quiet=arguments.quiet, verbose=arguments.verbose)
    with display, _stdout_to_stderr(), _ending_solvers():
        display.show("reading the case")
        case, day_ahead = started_case(arguments)
        display.show("loading the engine", "(its first run compiles it, which takes a while)")
        result = clear(case, display, day_ahead=day_ahead, **options.model_dump())
    deliver(result, arguments.output, quiet=arguments.quiet)


def warm_up(_: Namespace) -> None:
    with ProgressDisplay() as display:
        display.show("loading the kernels, and compiling them if this is the first time")
        from gridclear import clearing

        clearing.warm_up()
    Terminal().line("The engine is ready.")


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Keep whatever a solver's native code prints out of a result on standard output."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


@contextmanager
def _ending_solvers() -> Iterator[None]:
    """On Ctrl-C or SIGTERM, end the solver processes before this one returns to the shell."""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        children = psutil.Process().children(recursive=True)
        for child in children:
            with suppress(psutil.NoSuchProcess):
                child.kill()
        psutil.wait_procs(children, timeout=2)
        raise
    finally:
        signal.signal(signal.SIGTERM, previous)
