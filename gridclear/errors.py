"""The errors of a clearing. Each has a stable `code`, which the service and the command line pass on."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Problem:
    """One fault in the input. `element` reads like ``thermal_units.g1``; it is empty for the whole case."""

    element: str
    field: str
    cause: str

    def __str__(self) -> str:
        place = ", ".join(part for part in (self.element, self.field) if part)
        return f"{place}: {self.cause}" if place else self.cause


class GridclearError(Exception):
    code = "error"


class InputError(GridclearError, ValueError):
    """A case, a result or an option cannot be used. `problems` lists every fault found."""

    code = "invalid_input"

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = tuple(problems)
        super().__init__("\n".join(map(str, self.problems)))


class TooLargeError(InputError):
    """The input is past a size limit."""

    code = "too_large"


class InfeasibleError(GridclearError):
    """No schedule meets the hard limits.

    `diagnosis` is the least relaxation that would clear the case: entries with `element`, `rule`,
    `period`, `mw` and `message`.
    """

    code = "infeasible"

    def __init__(self, message: str, diagnosis: Iterable[dict[str, Any]] = ()) -> None:
        self.diagnosis = list(diagnosis)
        super().__init__(message)


class NoScheduleError(GridclearError):
    """Time ran out, or the clearing was told to finish, before there was a secure schedule."""

    code = "time_limit"


class SolverError(GridclearError):
    """A solver crashed or gave no usable answer."""

    code = "solver_failed"


class AuditError(GridclearError):
    """A result breaks a rule of its case, so it is withheld."""

    code = "audit_failed"

    def __init__(self, faults: Iterable[Problem]) -> None:
        self.faults = tuple(faults)
        super().__init__("the result failed its audit:\n" + "\n".join(map(str, self.faults[:20])))
