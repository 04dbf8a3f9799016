"""Reads the parts of a result that an explanation needs, and words its amounts."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from gridclear.case.arrays import Case, Floats
from gridclear.errors import InputError, Problem

Document = Mapping[str, Any]

Reason = tuple[str, str]
"""A code, and the same in words."""

WORDED = 3
NEAR_MW = 0.01
NEAR_PRICE = 0.005


def check_period(case: Case, period: int) -> None:
    if isinstance(period, bool) or not isinstance(period, int | np.integer) or not 0 <= period < case.periods:
        raise InputError([Problem("", "period", f"must be a whole number from 0 to {case.periods - 1}")])


@contextmanager
def reading_result() -> Iterator[None]:
    """A saved result may be damaged, or belong to another case."""
    try:
        yield
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else "a part of it has the wrong form"
        raise InputError([Problem("result", "", f"is not a result of this case: {cause}")]) from error


def series(case: Case, values: Any) -> Floats:
    return np.array(values, dtype=float).reshape(case.periods)


def node_name(case: Case, node: int) -> str:
    return (case.buses.ids + case.hubs.ids)[node]


def node_lmp(case: Case, result: Document, node: int) -> Floats:
    return series(case, result["buses" if node < len(case.buses.ids) else "hubs"][node_name(case, node)]["lmp"])


def told(opening: str, reasons: list[Reason]) -> dict[str, Any]:
    """A reason with no code only adds its words."""
    codes = dict.fromkeys(code for code, _ in reasons if code)
    return {"reasons": list(codes), "message": " ".join([opening, *(text for _, text in reasons)])}


def outage_reasons(cap_mw: float, at_cap: bool) -> list[Reason]:
    if cap_mw == 0:
        return [("outage", "It is out of service.")]
    return [("derate", f"It is derated to {megawatts(cap_mw)}.")] if at_cap else []


def some(names: list[str]) -> str:
    shown = names if len(names) <= WORDED else [*names[:WORDED], f"{len(names) - WORDED} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def per_mwh(price: float) -> str:
    return f"{round(price, 2) + 0.0:,.2f} $/MWh"


def dollars(amount: float) -> str:
    return f"{'-' if round(amount, 2) < 0 else ''}${abs(amount):,.2f}"


def megawatts(mw: float) -> str:
    return f"{round(mw, 2) + 0.0:,.2f}".rstrip("0").rstrip(".") + " MW"
