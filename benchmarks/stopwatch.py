"""The measured process's side of `benchmarks.fresh`. It needs only the standard library, so any Python can run it."""

import json
import resource
import sys
import time
from pathlib import Path
from typing import Any

Record = dict[str, Any]


def own_peak_mb() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # Linux's `ru_maxrss` starts from the parent's
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


class Stopwatch:
    """Starts when it is made: load whatever should not be timed first."""

    def __init__(self) -> None:
        self.folder = Path(sys.argv[1])
        self.task: Record = json.loads((self.folder / "task.json").read_text())
        self._idle_mb = own_peak_mb()
        (self.folder / "started").touch()
        self._started = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def stop(self, **record: Any) -> None:
        record |= {"seconds": self.seconds, "peak_mb": own_peak_mb(), "idle_mb": self._idle_mb}
        (self.folder / "record.json").write_text(json.dumps(record))
