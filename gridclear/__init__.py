"""Security-constrained unit commitment and market clearing.

The names in `__all__` are the public library. They load on first use, so that a process which only
reads cases never loads a solver.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridclear.case.arrays import Case
    from gridclear.comparison import compare
    from gridclear.errors import GridclearError, InfeasibleError, InputError, NoScheduleError
    from gridclear.formats import read_case
    from gridclear.hooks import Progress
    from gridclear.library import clear
    from gridclear.result import Result

__version__ = "0.1.0"
__all__ = [
    "Case",
    "GridclearError",
    "InfeasibleError",
    "InputError",
    "NoScheduleError",
    "Progress",
    "Result",
    "clear",
    "compare",
    "read_case",
]

_MODULES = {
    "Case": "case.arrays",
    "Progress": "hooks",
    "Result": "result",
    "clear": "library",
    "compare": "comparison",
    "read_case": "formats",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"gridclear.{_MODULES.get(name, 'errors')}"), name)
