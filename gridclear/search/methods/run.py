"""Runs the chosen method until it ends or time does."""

from collections.abc import Iterator
from contextlib import contextmanager

from gridclear.case.arrays import FREE
from gridclear.clock import OutOfTime
from gridclear.dispatch.dispatch import Guess
from gridclear.errors import InfeasibleError, SolverError
from gridclear.model.system import Duals
from gridclear.search.methods.auto import solve_auto
from gridclear.search.methods.full import solve_full
from gridclear.search.methods.opening import open_search
from gridclear.search.methods.pdr import solve_pdr
from gridclear.search.methods.periods import rough_prices, solve_periods
from gridclear.search.state import Search
from gridclear.solvers.run import prestart
from gridclear.tuning import TUNING


@contextmanager
def ending_early(search: Search) -> Iterator[None]:
    """A deadline is an ordinary end. So is a failure, with a warning, once there is a schedule."""
    try:
        yield
    except OutOfTime:
        pass
    except InfeasibleError:
        if search.incumbent.best is None:
            raise
        search.warn("The search ended early: it took the case for infeasible, though it has a schedule.")
    except SolverError as error:
        if search.incumbent.best is None or search.hooks.will_retry():
            raise
        search.warn(f"The search ended early: {error}.")


def run_method(search: Search, warm: Duals | None = None) -> None:
    """With `warm` multipliers, `auto` solves no d-UC-LP."""
    context, options, dual = search.context, search.options, None
    with ending_early(search):
        with search.timed("dual"):
            if context.threads > 1 and context.forced.size > TUNING.prestart_from:
                small = options.method == "auto" and context.forced.size <= TUNING.small_fleet
                prestart(options.solver if options.solver != "auto" else "highs" if small else "cbc")
            search.resume(None)
            duals = (warm or rough_prices(search)) if options.method == "auto" else None
            if duals is None and options.method == "auto" and _is_only_a_dispatch(search):
                return
            if duals is None:
                dual = solve_periods(search)
                duals, search.dual_bound = dual.duals, float(dual.value.sum())
        with search.timed("search"):
            opening = open_search(search, duals, rough=dual is None and warm is None, dive=options.method != "auto")
            if dual is None or options.method == "auto":
                solve_auto(search, opening)
            else:
                solve_pdr(search, dual) if options.method == "pdr" else solve_full(search)


def _is_only_a_dispatch(search: Search) -> bool:
    """With no commitment to choose, one linear program is the clearing, unless a lazy decision spoils its proof."""
    resources = search.context.resources
    if (resources.forced[~resources.lazy] == FREE).any():
        return False
    search.incumbent.submit(resources.forced, search.clock, Guess(search.unlimited_prices[0]))
    return search.proven
