"""When a work horse is taken to be hung."""

OVERRUN_S = 300
"""What it may take beyond its time limit, to read the case and to audit and hand in the result."""
_LIMITS_FOR_A_WINDOW = 4  # a window may be cleared three times, and the settlement of them all has a limit too


class Watchdog:
    """Times are those of `time.monotonic`."""

    def __init__(self, now: float, limit_s: float, overrun_s: float = OVERRUN_S) -> None:
        self._limit_s, self._overrun_s = 1.1 * limit_s, overrun_s
        self._window: int | None = None
        self.deadline = now + self._limit_s + overrun_s

    def see(self, now: float, window: int | None) -> None:
        """Each rolling window starts the clock again. Any can be the last, and all up to it are then audited."""
        if window is not None and window != self._window:
            self._window = window
            self.deadline = now + _LIMITS_FOR_A_WINDOW * self._limit_s + window * self._overrun_s

    def excuse(self, now: float) -> None:
        """The store is away, and the horse may be waiting to hand in its result."""
        self.deadline = max(self.deadline, now + OVERRUN_S)
