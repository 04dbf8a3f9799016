"""The public `clear`: one case, rolling windows or real time. Only `clear` itself loads a solver."""

from collections.abc import Callable
from typing import Any

from gridclear.case.arrays import Case
from gridclear.errors import InputError, Problem
from gridclear.formats import read_case
from gridclear.hooks import Hooks, Progress
from gridclear.options import parse_options
from gridclear.result import Result
from gridclear.sequence.earlier import ResultSource, read_result, started_after


def prepare(
    case: Any,
    *,
    after: ResultSource | None = None,
    after_period: int | None = None,
    day_ahead: ResultSource | None = None,
    **options: Any,
) -> Case:
    """The case, in the state that `after` left. Raises the `InputError` that `clear` would, without clearing."""
    chosen = parse_options(options)
    case = case if isinstance(case, Case) else read_case(case)
    if after is not None:
        case = started_after(case, read_result(after, "after"), after_period)
    elif after_period is not None:
        raise InputError([Problem("options", "after_period", "chooses a period of an earlier result, so needs after")])
    if chosen.window_h is not None or day_ahead is not None:
        raise InputError([Problem("options", "window_h" if day_ahead is None else "day_ahead", "is not supported")])
    return case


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
    """Find a secure schedule and its prices. `options` are those of `gridclear.options.Options`."""
    from gridclear import clearing

    case = prepare(case, after=after, after_period=after_period, day_ahead=day_ahead, **options)
    return clearing.clear(case, progress, hooks=hooks, **options)
