"""Which periods each rolling window clears, and which it keeps."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gridclear.case.arrays import FREE, Case
from gridclear.case.findings import Findings, refusal
from gridclear.options import Options


class Window(NamedTuple):
    first: int
    seam: int  # the first period that it does not keep
    end: int  # the first that it does not see


def plan_windows(case: Case, options: Options, orders_decided: bool = False) -> list[Window]:
    """The first window that reaches the end of the horizon is kept whole."""
    if options.window_h is None or options.window_h >= case.periods * case.step_h - 1e-9:
        return [Window(0, case.periods, case.periods)]
    findings, hours = Findings(), {"window_h": options.window_h, "keep_h": options.keep_h or options.window_h}
    length, keep = (max(round(value / case.step_h), 1) for value in hours.values())
    for field, steps in (("window_h", length), ("keep_h", keep)):
        if getattr(options, field) is not None and abs(steps - hours[field] / case.step_h) > 1e-3:
            findings.add("options", "", field, f"must be a whole number of periods of {case.step_h * 60:g} minutes")
    windows = [Window(first, first + keep, first + length) for first in range(0, case.periods - length, keep)]
    windows.append(Window(windows[-1].seam if windows else 0, case.periods, case.periods))
    if not findings.problems and not orders_decided:
        _check_block_orders(case, windows, findings)
    if findings.problems:
        raise refusal(findings.problems)
    return windows


def window_entry(window: Window, result: Mapping[str, Any], seconds: float) -> dict[str, Any]:
    periods = {
        "first_period": window.first,
        "last_period": window.seam - 1,
        "look_ahead_periods": window.end - window.seam,
    }
    return periods | {"status": result["status"], "gap": result["gap"], "seconds": seconds}


def _check_block_orders(case: Case, windows: list[Window], findings: Findings) -> None:
    """The window that keeps an order's first period decides it, and so must see its last."""
    orders, seams = case.block_orders, [window.seam for window in windows]
    for k in np.flatnonzero(orders.mw.any(1) & (orders.forced == FREE)):
        first, last = np.flatnonzero(orders.mw[k])[[0, -1]]
        if last >= (window := windows[np.searchsorted(seams, first, "right")]).end:
            cause = (
                f"runs to period {last}, beyond the window that must accept or reject all of it, which ends with "
                f"period {window.end - 1}; raise window_h to {(last + 1 - window.first) * case.step_h:g}, or state "
                "`accepted`"
            )
            findings.add("block_orders", orders.ids[k], "mw", cause)
