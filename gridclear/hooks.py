"""How a caller follows and steers a running clearing."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

Batch = tuple[int, int]
"""The periods ``range(*batch)``."""


@dataclass(frozen=True)
class Progress:
    phase: str  # screen, dual, search, price, audit or diagnose
    elapsed_s: float
    periods_done: int
    periods: int
    best_cost: float | None
    lower_bound: float | None
    gap: float | None
    window: int | None = None  # from 1. The periods are then the whole case's, and the cost and bound this window's
    windows: int | None = None


class Hooks:
    """What a job runner overrides. The engine calls these on the thread that called `clear`."""

    def should_finish(self) -> bool:
        """Whether to stop now and return the best schedule so far. Asked very often: keep it cheap."""
        return False

    def will_retry(self) -> bool:
        """Whether a solver's crash should end this attempt, rather than return the best schedule so far."""
        return False

    def save(self, checkpoint: bytes) -> None:
        """Keep the commitment of a new best schedule, in a versioned form that `restore` gives back."""

    def restore(self) -> bytes | None:
        """The last checkpoint of an earlier attempt at the same case."""
        return None

    def save_window(self, index: int, window: bytes) -> None:
        """Keep a finished rolling window, in a versioned form. `index` counts from 0, and may be saved again."""

    def restore_windows(self) -> Iterable[bytes]:
        """The windows that earlier attempts saved, in order. From the first that does not fit, all are cleared anew."""
        return ()

    def solve_batches(self, batches: list[Batch], solve: Callable[[Batch], bytes]) -> list[bytes]:
        """The d-UC-LP answers for each batch, in order.

        `solve` answers here; `gridclear.clearing.solve_batch` gives the same answer anywhere else. It is not called
        for a case that differs from the one given: a window, a real-time case, or one that starts `after` a result.
        """
        return [solve(batch) for batch in batches]
