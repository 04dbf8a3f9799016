"""An error, in words, on standard error."""

from collections.abc import Sequence

from app.cli.terminal import Terminal, counted
from gridclear.errors import InfeasibleError, InputError, NoScheduleError, Problem

_MOST_SHOWN = 200


def report(error: BaseException) -> None:
    terminal = Terminal(stderr=True)
    if isinstance(error, InputError):
        _show_problems(terminal, error.problems)
    elif isinstance(error, InfeasibleError):
        _show_diagnosis(terminal, error)
    else:
        for line in _words(error).splitlines():
            terminal.line(line, "red")
    if isinstance(error, NoScheduleError):
        terminal.line("Give it longer with --time-limit.")
    for note in getattr(error, "__notes__", ()):
        terminal.line(note)


def _words(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "Interrupted."
    if isinstance(error, MemoryError):
        return "error: out of memory"
    if isinstance(error, OSError) and error.strerror:
        return f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error.strerror}"
    return f"error: {error}"


def _show_problems(terminal: Terminal, problems: Sequence[Problem]) -> None:
    if len(problems) == 1:
        terminal.line(f"error: {problems[0]}", "red")
        return
    terminal.line(f"error: {counted(len(problems), 'problem')}", "red")
    by_element: dict[str, list[Problem]] = {}
    for problem in problems[:_MOST_SHOWN]:
        by_element.setdefault(problem.element, []).append(problem)
    for element, faults in by_element.items():
        terminal.line(element or "the whole file", "bold")
        terminal.items([Problem("", fault.field, fault.cause) for fault in faults])
    if len(problems) > _MOST_SHOWN:
        terminal.line(f"... and {len(problems) - _MOST_SHOWN:,} more", "dim")


def _show_diagnosis(terminal: Terminal, error: InfeasibleError) -> None:
    messages = [entry["message"] for entry in error.diagnosis]
    terminal.line(f"infeasible: {error}", "red")
    if any(message not in str(error) for message in messages):
        terminal.heading("Each element and period")
        terminal.items(messages, limit=_MOST_SHOWN)
