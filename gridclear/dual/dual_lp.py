"""d-UC-LP, the Lagrangian dual of one period's commitment problem, (38)–(42) in the paper.

It is solved through its LP dual, in which each unit mixes the breakpoints of its cost curve: one column
for each row (41) or (42), and one row for each y. Flow limits, and so their multipliers, are added only
when they are broken.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gridclear.case.arrays import Floats, Ints
from gridclear.clock import Clock
from gridclear.errors import InfeasibleError
from gridclear.hooks import Batch
from gridclear.model.context import Context
from gridclear.model.duals import Duals
from gridclear.model.secure import solve_feasibly, solve_securely
from gridclear.model.slacks import Slacks
from gridclear.model.system import System
from gridclear.packing import pack, unpack
from gridclear.solvers.highs import Lp
from gridclear.solvers.program import Program

PERIODS_PER_BATCH, SAMPLED_PERIODS = 6, 4


@dataclass(frozen=True)
class DualSolution:
    duals: Duals
    value: Floats  # [T]: Φ, the optimum of each period
    penalties: Floats  # [T]: what of it is paid for shedding, spill, overload and shortfall


def batches_of(periods: int) -> list[Batch]:
    return [(first, min(first + PERIODS_PER_BATCH, periods)) for first in range(0, periods, PERIODS_PER_BATCH)]


class PeriodModel:
    """The paper's s-UC for some periods, with the commitments relaxed. Nothing links the periods.

    So a general constraint over a longer time is left out.
    """

    def __init__(self, context: Context, span: slice) -> None:
        self.context, self.span, self.program = context, span, Program()
        self.system = System(self.program, context, span)
        for at in context.resources.present:
            ports, awards = at.kind.by_period(self.program, span)
            for mw, amount in ports:
                self.system.connect(amount, mw, at.ports.start)
            for mw, amount in awards:
                self.system.provide(amount, mw, at.offers.start)
        self.slacks = Slacks(self.system)


def solve_batch(context: Context, batch: Batch, clock: Clock) -> bytes:
    """Solve some periods, each starting from the basis and the binding limits of the one before."""
    known, parts = context.limits, []
    binding = np.zeros((0, 4), np.int64)
    last: tuple[Lp, Ints] | None = None  # the period before, and the rows of its binding limits
    slacks_used = np.zeros((2, context.network.buses, 1), bool)
    for t in range(*batch):
        model = PeriodModel(context, slice(t, t + 1))
        binding[:, 2] = t
        model.slacks.add(slacks_used | (context.network.buses == 1))
        rated = known.rated(binding)
        carried, lp = known.find(binding[rated]), Lp(model.program)
        model.system.enforce(carried)
        if last is not None:
            lp.start_like(last[0], (model.system.rows_of(carried), last[1][rated]))
        solution = solve_securely(lp, model.slacks, clock)
        if solution is None:
            return pack(infeasible=t)
        duals, slack = model.system.duals(solution.duals), model.slacks.amounts_mw(solution.x)
        priced = duals.congestion > 0
        binding, slacks_used = known.describe(duals.limits[priced]), slack > 0
        last = lp, model.system.limit_rows[priced]
        kind, bus, _ = np.nonzero(slacks_used)
        parts.append(
            {
                "balance": duals.balance.T,
                "requirement": duals.requirement.T,
                "sums": duals.sums[None],
                "limits": binding.copy(),
                "congestion": duals.congestion[priced],
                "slacks": np.c_[kind, bus, np.full(len(bus), t)],
                "value": [solution.objective],
                "penalties": [model.slacks.penalties_paid(solution.x)],
            }
        )
    return pack(**{name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def _solve_unlimited(context: Context, clock: Clock, t: int) -> tuple[Duals, int]:
    model = PeriodModel(context, slice(t, t + 1))
    solution = solve_feasibly(Lp(model.program), model.slacks, clock)
    if solution is None:
        raise InfeasibleError(f"no dispatch meets the hard limits of period {t}")
    flows = context.network.flows(model.system.injection_mw(solution.x), t)
    return model.system.duals(solution.duals), int((context.screen.excess(flows, model.span, False).mw > 0).sum())


def unlimited_prices(context: Context, clock: Clock) -> tuple[Duals, float]:
    """Prices that ignore the flow limits, between those of a few loads; and how many limits such a period breaks."""
    load = context.case.buses.load_mw.sum(0)
    chosen = np.argsort(load)[np.unique(np.linspace(0, len(load) - 1, SAMPLED_PERIODS).round().astype(int))].tolist()
    solve = partial(_solve_unlimited, context, Clock(clock.left_s))
    found, broken = zip(*clock.map(solve, chosen, context.threads), strict=True)
    between = np.array([np.interp(load, load[chosen], weights) for weights in np.eye(len(chosen))])
    balance, requirement = np.hstack([at.balance for at in found]), np.hstack([at.requirement for at in found])
    duals = replace(found[0], balance=balance @ between, requirement=requirement @ between, sums=0 * found[0].sums)
    return duals, float(np.mean(broken))


def gather(context: Context, answers: list[bytes]) -> DualSolution:
    """Join the batches, and remember the limits and slacks that mattered in them."""
    parts = [unpack(answer) for answer in answers]
    for part in parts:
        if "infeasible" in part:
            raise InfeasibleError(f"no dispatch meets the hard limits of period {part['infeasible']}")
    whole = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    limits: Ints = context.limits.find(whole["limits"])
    context.remember(limits)
    context.useful_slacks[tuple(whole["slacks"].T)] = True
    duals = Duals(whole["balance"].T.copy(), whole["requirement"].T.copy(), limits, whole["congestion"])
    duals = replace(duals, sums=whole["sums"].sum(0)) if len(context.sums) else duals
    return DualSolution(duals, whole["value"], whole["penalties"])
