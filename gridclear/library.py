"""The public `clear`: one case, rolling windows or real time. Only `clear` itself loads a solver."""

from collections.abc import Callable
from typing import Any

from gridclear.case.arrays import Case
from gridclear.case.changes import as_cleared
from gridclear.errors import InputError, Problem
from gridclear.formats import read_case
from gridclear.hooks import Hooks, Progress
from gridclear.options import Options, parse_options
from gridclear.result import Result
from gridclear.sequence.attempts import Scoped
from gridclear.sequence.earlier import ResultSource, read_result, started_after
from gridclear.sequence.matching import NAME, DayAhead, match
from gridclear.sequence.plan import Window, plan_windows, window_entry
from gridclear.sequence.positions import check_places, locate_virtuals, virtuals_of

__all__ = ["as_cleared", "clear", "count_windows", "prepare"]


def clear(
    case: Any,
    progress: Callable[[Progress], None] | None = None,
    *,
    after: ResultSource | None = None,
    after_period: int | None = None,
    day_ahead: ResultSource | None = None,
    hooks: Hooks | None = None,
    **options: Any,
) -> Result:
    """Find a secure schedule and its prices. `options` are those of `gridclear.options.Options`.

    `case` is a path, a dictionary or a `Case`. It starts from the state in which the result `after` ends, or its
    period `after_period`. With `day_ahead`, it is a real-time case that clears against that result. Either result
    may be given by its path.

    Raises `InputError`, `InfeasibleError` or `NoScheduleError`, and another `GridclearError` rather than
    return a result that fails its audit.
    """
    chosen, hooks = parse_options(options), hooks or Hooks()
    case, ahead, windows = _checked(case, after, after_period, day_ahead, chosen)
    if ahead is not None:
        from gridclear.sequence.real_time import clear_real_time

        result = clear_real_time(case, ahead, chosen, hooks, progress)
    elif len(windows) > 1:
        from gridclear.sequence.rolling import roll

        result = roll(case, windows, chosen, hooks, progress)
    else:
        from gridclear import clearing

        plain = dict(chosen) | {"window_h": None, "keep_h": None}
        result = clearing.clear(case, progress, hooks=hooks if after is None else Scoped(hooks, "after"), **plain)
    if chosen.window_h is not None and len(windows) == 1:
        result["windows"] = [window_entry(windows[0], result, result["timings"]["total"])]
    result["options"] |= chosen.model_dump(include={"window_h", "keep_h", "time_limit"})
    if ahead is None:
        locate_virtuals(case, result)
    return result


def prepare(
    case: Any,
    *,
    after: ResultSource | None = None,
    after_period: int | None = None,
    day_ahead: ResultSource | None = None,
    **options: Any,
) -> Case:
    """The case, in the state that `after` left. Raises `InputError` where the arguments of `clear` do not fit."""
    return _checked(case, after, after_period, day_ahead, parse_options(options))[0]


def count_windows(case: Case, **options: Any) -> int:
    return len(plan_windows(case, parse_options(options), orders_decided=True))


def _checked(
    source: Any, after: ResultSource | None, period: int | None, day_ahead: ResultSource | None, options: Options
) -> tuple[Case, DayAhead | None, list[Window]]:
    case, ahead = source if isinstance(source, Case) else read_case(source), None
    if day_ahead is not None:
        ahead = match(case, read_result(day_ahead, NAME))
        virtuals_of(case, ahead)
        check_places(case, ahead)
    windows = plan_windows(case, options, orders_decided=ahead is not None)
    if after is not None:
        case = started_after(case, read_result(after, "after"), period, ahead)
    elif period is not None:
        raise InputError([Problem("options", "after_period", "chooses a period of an earlier result, so needs after")])
    return case, ahead, windows
