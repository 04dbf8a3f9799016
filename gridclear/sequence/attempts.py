"""Clears a case that carries guides: targets that stand for the periods after its end, and that give way at need."""

from collections.abc import Callable, Iterable

from gridclear.clock import Clock
from gridclear.errors import InfeasibleError, NoScheduleError
from gridclear.hooks import Hooks
from gridclear.result import Result

_VIOLATIONS = (
    ("buses", "shed_mw"),
    ("buses", "spill_mw"),
    ("lines", "overload_mw"),
    ("interfaces", "overload_mw"),
    ("reserves", "shortfall_mw"),
)


class Scoped(Hooks):
    """For a case that the caller does not have: no helper can solve its batches, and checkpoints bear its `tag`."""

    def __init__(self, hooks: Hooks, tag: str) -> None:
        self._hooks, self._tag = hooks, f"{tag}\n".encode()

    def should_finish(self) -> bool:
        return self._hooks.should_finish()

    def will_retry(self) -> bool:
        return self._hooks.will_retry()

    def save(self, checkpoint: bytes) -> None:
        self._hooks.save(self._tag + checkpoint)

    def restore(self) -> bytes | None:
        saved = self._hooks.restore()
        return saved.removeprefix(self._tag) if saved and saved.startswith(self._tag) else None

    def save_window(self, index: int, window: bytes) -> None:
        self._hooks.save_window(index, window)

    def restore_windows(self) -> Iterable[bytes]:
        return self._hooks.restore_windows()


def with_guides(
    attempt: Callable[[bool, float], Result], guided: bool, kept: int, seconds: float, hooks: Hooks
) -> tuple[Result, bool]:
    """The result, and whether it keeps to the guides. `attempt` takes that, and a time limit.

    They give way if there is no schedule with them, or if less is then violated in the first `kept` periods.
    """
    clock = Clock(seconds)
    try:
        result = attempt(True, seconds)
    except InfeasibleError:
        if not guided:
            raise
        return attempt(False, max(clock.left_s, 0.25 * seconds)), False
    if guided and (violated := _violated_mw(result, kept)) > 0 and clock.left_s > 0 and not hooks.should_finish():
        try:
            if _violated_mw(free := attempt(False, max(clock.left_s, 1e-3)), kept) < violated - 1e-3:
                return free, False
        except NoScheduleError:
            pass
    return result, True


def _violated_mw(result: Result, periods: int) -> float:
    if not result["summary"]["violations"]["count"]:
        return 0.0
    return sum(sum(entry.get(field, ())[:periods]) for table, field in _VIOLATIONS for entry in result[table].values())
