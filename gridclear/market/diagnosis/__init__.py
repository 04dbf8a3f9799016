"""Why a case cannot clear: the least relaxation of its hard limits that would let it."""

from gridclear.case.arrays import Case
from gridclear.clock import Clock
from gridclear.errors import InfeasibleError, SolverError
from gridclear.market.diagnosis.search import least_relaxation
from gridclear.market.diagnosis.wording import entries_of

__all__ = ["diagnose"]

ENTRIES_KEPT = 1000
ENTRIES_WORDED = 3


def diagnose(case: Case, solver: str, clock: Clock) -> InfeasibleError:
    """The error for a case that was found infeasible. `solver` is ``cbc`` or ``highs``."""
    opening = "No schedule meets the hard limits."
    relaxation, proven = least_relaxation(case, solver, clock)
    if relaxation is None:
        return InfeasibleError(f"{opening} No relaxation that would clear the case was found in the time left.")
    entries = sorted(entries_of(case, relaxation), key=lambda entry: -round(entry["mw"], 6))
    if not entries:
        raise SolverError("the case was found infeasible, but by no more than the solvers' tolerances")
    which = (
        "The least relaxation that would clear it" if proven else "A relaxation that would clear it, not proven least,"
    )
    changes = "one change" if len(entries) == 1 else f"{len(entries)} changes"
    if len(entries) > ENTRIES_KEPT:
        changes += f", of which the diagnosis lists the {ENTRIES_KEPT} largest"
    largest = " The largest:" if len(entries) > ENTRIES_WORDED else ""
    words = " ".join(entry["message"] for entry in entries[:ENTRIES_WORDED])
    kept = sorted(entries[:ENTRIES_KEPT], key=lambda entry: entry["period"])
    return InfeasibleError(f"{opening} {which} is {changes}.{largest} {words}", kept)
