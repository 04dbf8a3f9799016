"""`method=auto`."""

from gridclear.reduction.full import solve_full
from gridclear.reduction.lagrangian import Evaluation, Lagrangian
from gridclear.reduction.search import Search


def solve_certified(search: Search, lagrangian: Lagrangian, start: Evaluation) -> None:
    solve_full(search)
