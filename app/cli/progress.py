"""A running clearing's progress on standard error: one live line in a terminal, or a line for each change in a log."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Self

from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text

from app.cli.terminal import Terminal, money, percent, printable
from gridclear.hooks import Progress

_PHASES = {
    "read": "reading the case",
    "screen": "screening flow limits",
    "dual": "pricing each period",
    "search": "searching",
    "price": "pricing",
    "audit": "auditing",
    "diagnose": "finding why it cannot clear",
}
_LOG_INTERVAL_S = 2.0


class _Relay(logging.Handler):
    def __init__(self, write: Callable[[str], None]) -> None:
        super().__init__()
        self._write = write

    def emit(self, record: logging.LogRecord) -> None:
        for line in self.format(record).splitlines():
            self._write(line)


@contextmanager
def _engine_log(write: Callable[[str], None]) -> Iterator[None]:
    """Pass each line that the engine logs, at any level, to `write`."""
    logger, relay = logging.getLogger("gridclear"), _Relay(write)
    level = logger.level
    logger.setLevel(logging.DEBUG)
    logger.addHandler(relay)
    try:
        yield
    finally:
        logger.removeHandler(relay)
        logger.setLevel(level)


class ProgressDisplay:
    """With `verbose`, the engine's log goes through the same console, which keeps the live line below it."""

    def __init__(self, *, quiet: bool = False, verbose: bool = False) -> None:
        self._quiet, self._verbose = quiet, verbose
        self._open = ExitStack()
        self._terminal = Terminal(stderr=True)
        self._started = time.monotonic()
        self._logged_at = self._started
        self._phase = self._text = ""
        self._spinner = Spinner("line", style="cyan")
        self._live: Live | None = None

    def __enter__(self) -> Self:
        if self._terminal.console.is_interactive and not self._quiet:
            self._live = Live(
                console=self._terminal.console, get_renderable=self._render, transient=True, redirect_stdout=False
            )
            self._open.enter_context(self._live)
        if self._verbose:
            self._open.enter_context(_engine_log(self._log))
        return self

    def __exit__(self, *_: object) -> None:
        self._open.close()

    def __call__(self, progress: Progress) -> None:
        phase = _PHASES.get(progress.phase, progress.phase)
        parts = [f"{progress.periods_done}/{progress.periods}"] if progress.phase == "dual" else []
        if progress.window is not None:
            phase, parts = f"window {progress.window}/{progress.windows}: {phase}", []
        if progress.best_cost is not None:
            parts.append(f"cost {money(progress.best_cost)}")
        if progress.lower_bound is not None:
            parts.append(f"bound {money(progress.lower_bound)}")
        if progress.gap is not None:
            parts.append(f"gap {percent(progress.gap)}")
        self.show(phase, "  ".join(parts))

    def show(self, phase: str, detail: str = "") -> None:
        text, now = f"{phase}  {detail}".rstrip(), time.monotonic()
        due = phase != self._phase or (text != self._text and now - self._logged_at >= _LOG_INTERVAL_S)
        if self._live or due:
            self._phase, self._text, self._logged_at = phase, text, now
        if due and not self._live and not self._quiet:
            self._terminal.line(self._timed(self._text))

    def _log(self, line: str) -> None:
        self._terminal.line(self._timed(f"| {line.expandtabs()}"), "dim")

    def _timed(self, text: str) -> str:
        return f"{time.monotonic() - self._started:6.1f} s  {text}"

    def _render(self) -> Spinner:
        self._spinner.update(text=Text(printable(self._timed(self._text))))
        return self._spinner
