"""A work horse, as its worker sees it: a process group to watch and to end."""

import contextlib
import os
import signal
from pathlib import Path

import psutil

from workers.processes import die_with_parent, kill_group


def enter_horse(worker_pid: int) -> None:
    """Called in a new horse. It gives way to the API and the store, for the processor and for memory."""
    die_with_parent(worker_pid)
    os.nice(10)
    with contextlib.suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("800")


class Horse:
    def __init__(self, pid: int) -> None:
        self.pid = pid
        self._exit_code: int | None = None
        with contextlib.suppress(OSError):  # the horse does this too, but may not have yet
            os.setpgid(pid, pid)

    def alive(self) -> bool:
        return self._wait(os.WNOHANG) is None

    def _wait(self, flags: int) -> int | None:
        if self._exit_code is None:
            pid, status = os.waitpid(self.pid, flags)
            self._exit_code = os.waitstatus_to_exitcode(status) if pid else None
        return self._exit_code

    def kill(self) -> None:
        """End the horse and every solver that it started."""
        kill_group(self.pid)
        self._wait(0)

    def memory_bytes(self) -> int:
        """The resident memory of the horse and its solvers."""
        total = 0
        with contextlib.suppress(psutil.Error):
            horse = psutil.Process(self.pid)
            for process in (horse, *horse.children(recursive=True)):
                total += process.memory_info().rss
        return total

    def fate(self) -> str:
        code = self._wait(0) or 0
        if code == -signal.SIGKILL:
            return "the clearing's process was killed, perhaps for lack of memory"
        if code < 0:
            return f"the clearing's process crashed: {signal.strsignal(-code)}"
        return f"the clearing's process ended early, with exit code {code}"
