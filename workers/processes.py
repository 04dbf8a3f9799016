"""Child processes that never outlive their parent."""

import contextlib
import ctypes
import logging
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

log = logging.getLogger(__name__)

STOP_NOW = signal.SIGUSR1
"""SIGINT's meaning for a worker; but one that is still loading ends without a KeyboardInterrupt's traceback."""

_PR_SET_PDEATHSIG = 1
_PARENT_VARIABLE = "_GRIDCLEAR_PARENT_PID"
_LIBC = ctypes.CDLL(None) if sys.platform == "linux" else None


def stop_signals() -> list[signal.Signals]:
    """Under nohup, SIGHUP stays ignored."""
    hangup = [] if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN else [signal.SIGHUP]
    return [signal.SIGINT, signal.SIGTERM, *hangup]


def die_with_parent(parent: int) -> None:
    """End this process when `parent` does, even by SIGKILL."""
    if _LIBC is not None:
        _tie_to_parent(parent)
    else:
        threading.Thread(target=_watch_parent, args=(parent,), daemon=True).start()


def follow_parent() -> None:
    """`die_with_parent`, for a process started with `child_environment`."""
    die_with_parent(int(os.environ.pop(_PARENT_VARIABLE)))


def _tie_to_parent(parent: int) -> None:
    if _LIBC is not None:
        _LIBC.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        os._exit(1)


def _watch_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


def kill_group(leader: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, signal.SIGKILL)


def python_command(module: str, *arguments: str) -> list[str]:
    """With -P, a folder named `app` or `workers` in the working directory cannot stand in for ours."""
    return [sys.executable, "-P", "-m", module, *arguments]


def child_environment(variables: Mapping[str, str]) -> dict[str, str]:
    return {**os.environ, **variables, _PARENT_VARIABLE: str(os.getpid())}


class Child:
    """A command that is started again whenever it ends.

    It has a process group of its own, so that Ctrl-C reaches only the parent, which stops its
    children in order. The parent must have no threads.
    """

    def __init__(
        self,
        role: str,
        command: Sequence[str],
        variables: Mapping[str, str],
        *,
        keep_open: Sequence[int] = (),
        folder: Path | None = None,
    ) -> None:
        self.role = role
        self._command, self._variables, self._keep_open, self._folder = command, variables, keep_open, folder
        self._pause_s = 0.0
        self._restart_at: float | None = None
        self._start()

    def _start(self) -> None:
        parent = os.getpid()
        self._started_at = time.monotonic()
        self._process = subprocess.Popen(
            self._command,
            env=child_environment(self._variables),
            cwd=self._folder,
            stdin=subprocess.DEVNULL,
            pass_fds=self._keep_open,
            process_group=0,
            preexec_fn=lambda: _tie_to_parent(parent),
        )
        log.info("started a process", extra={"child": self.role, "child_pid": self._process.pid})

    @property
    def running(self) -> bool:
        return self._process.poll() is None

    def keep_running(self) -> None:
        if self.running:
            return
        now = time.monotonic()
        if self._restart_at is None:
            kill_group(self._process.pid)
            log.warning("a process ended", extra={"child": self.role, "exit_code": self._process.returncode})
            keeps_failing = self._process.returncode > 0 and now - self._started_at < 30
            self._pause_s = min(2 * self._pause_s + 0.5, 10) if keeps_failing else 0
            self._restart_at = now + self._pause_s
        if now >= self._restart_at:
            self._restart_at = None
            self._start()

    def send(self, signum: int) -> None:
        self._process.send_signal(signum)

    def stop(self, patience_s: float = 0) -> None:
        if self.running:
            self.send(signal.SIGTERM)
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(patience_s)
            kill_group(self._process.pid)
            self._process.wait()
