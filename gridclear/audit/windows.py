"""What a result that was cleared in rolling windows says of them."""

from typing import Any

import numpy as np

from gridclear.audit.findings import Findings
from gridclear.case.arrays import Bools, Case


def read_seams(case: Case, result: dict[str, Any], findings: Findings) -> Bools:
    """[T]: the last period of each window. There are none if one window holds the whole case."""
    seams, windows, changes = np.zeros(case.periods, bool), result.get("windows"), result.get("case_changes")
    if windows is None:
        return seams
    entries = [entry if isinstance(entry, dict) else {} for entry in windows] if isinstance(windows, list) else []
    first, last = ([entry.get(key, "") for entry in entries] for key in ("first_period", "last_period"))
    spans = all(type(a) is type(b) is int and a <= b for a, b in zip(first, last, strict=True))
    if not spans or [*first, case.periods] != [0, *(period + 1 for period in last)]:
        findings.add("", "windows", "must hold each period once, in order")
    elif len(windows) > 1 or (isinstance(changes, dict) and "periods" in changes):
        seams[last] = True
        if len(windows) > 1 and result.get("lower_bound") is not None:
            findings.add("", "lower_bound", "must be null: windows prove no bound for the whole")
    return seams
