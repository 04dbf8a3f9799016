"""Extended prices: those of a dispatch in which units may be partly on.

Relaxing everything makes a linear program that a national grid cannot afford. So the pricing run covers a region
around the schedule, which grows until it holds every unit's best response to the run's own prices.
"""

import numpy as np

from gridclear.case.arrays import Floats, Status
from gridclear.clock import Clock
from gridclear.dispatch.growing import GrowingLp, banded
from gridclear.errors import SolverError
from gridclear.model.context import Context
from gridclear.model.duals import Duals
from gridclear.outcome import Schedule
from gridclear.tuning import TUNING


def extended_duals(
    context: Context, schedule: Schedule, plain: Duals, held: Status, offline: bool, clock: Clock
) -> tuple[Duals, Floats]:
    """The multipliers of the pricing run, and its [bus, T] injections. What is `offline` takes part too.

    Links keep the directions that are `held` in the plain run, or a lossy one would burn power at a negative price.
    """
    (on, mw, _), resources = schedule.resources, context.resources
    quick = resources.quick[resources.decisions.element, None]
    allowed = np.where(on | offline | ~quick, resources.forced, 0).astype(np.int8)
    links = resources["hvdc_links"].decisions
    allowed[links] = held[links]
    status = np.where(quick, on, allowed).astype(np.int8)
    lp = GrowingLp(context, banded(status, [mw - 0.001, mw + 0.001]), allowed)
    lp.widen([plain], 1.5 * TUNING.band)
    if not lp.solve_region(clock):
        raise SolverError("the pricing run has no solution")
    return lp.chosen_duals(clock), lp.model.system.injection_mw(lp.solution.x)
