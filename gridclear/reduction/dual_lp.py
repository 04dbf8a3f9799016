"""d-UC-LP, the Lagrangian dual of one period's commitment problem, (38)–(42) in the paper.

It is solved through its LP dual, in which each unit mixes the breakpoints of its cost curve: one column
for each row (41) or (42), and one row for each y. Flow limits, and so their multipliers, are added only
when they are broken.
"""

from dataclasses import dataclass

import numpy as np

from gridclear.case.arrays import Floats, Ints
from gridclear.clock import Clock
from gridclear.errors import InfeasibleError
from gridclear.hooks import Batch
from gridclear.model.algebra import Term, Variables, constrain, variables
from gridclear.model.context import Context
from gridclear.model.fleet import DOWN, OFFLINE, UP
from gridclear.model.secure import solve_feasibly, solve_securely
from gridclear.model.slacks import Slacks
from gridclear.model.system import Duals, System
from gridclear.model.thermal import offers_by_unit
from gridclear.packing import pack, unpack
from gridclear.solvers.highs import Lp
from gridclear.solvers.program import Program

PERIODS_PER_BATCH = 6


@dataclass(frozen=True)
class DualSolution:
    duals: Duals
    value: Floats  # [T]: Φ, the optimum of each period
    penalties: Floats  # [T]: what of it is paid for shedding, spill, overload and shortfall


def batches_of(periods: int) -> list[Batch]:
    return [(first, min(first + PERIODS_PER_BATCH, periods)) for first in range(0, periods, PERIODS_PER_BATCH)]


class PeriodModel:
    """The paper's s-UC for some periods, with the commitments relaxed unless `integer`. Nothing links the periods."""

    def __init__(self, context: Context, span: slice, integer: bool = False) -> None:
        self.context, self.span, self.program = context, span, Program()
        self.system = System(self.program, context, span)
        self._thermal(integer)
        self.slacks = Slacks(self.system, self._storage())

    def _thermal(self, integer: bool) -> None:
        fleet, program, span, case = self.context.fleet, self.program, self.span, self.context.case
        mw, cost, forced = fleet.curve_mw[:, span], fleet.curve_cost[:, span], fleet.forced[:, span]
        useful = (np.diff(mw, prepend=-1) > 0) & (forced != 0)[:, :, None]
        # The bound 2 never binds, but keeps the row below, whose multiplier is the paper's y.
        self.weights = [variables(program, 0, 2 * useful[:, :, k], cost[:, :, k]) for k in range(mw.shape[2])]
        on: list[Term] = [(1, weight) for weight in self.weights]
        constrain(program, forced != 0, on, 1.0 * (forced == 1), 1)
        if integer:
            constrain(program, forced < 0, [*on, (-1, variables(program, 0, forced < 0, integer=True))], 0, 0)
        for k, weight in enumerate(self.weights):
            self.system.inject(weight, case.thermal.bus, mw[:, :, k], spillable=True)
        self._reserves(mw, on)

    def _reserves(self, mw: Floats, on: list[Term]) -> None:
        fleet, program, span = self.context.fleet, self.program, self.span
        unit, product, side = fleet.offer_unit, self.context.case.thermal_offers.product, fleet.offer_side
        cap, cost = fleet.offer_mw[:, span], fleet.offer_cost[:, span]
        headroom, footroom = mw[:, :, -1:] - mw, mw - mw[:, :, :1]
        # A unit's only offer, if it is free and upward, is its headroom and needs no column.
        plain = (np.diff(fleet.first_offer)[unit] == 1) & fleet.simple[unit] & (side == UP) & ~cost.any(1)
        for k, weight in enumerate(self.weights):
            self.system.provide(weight[unit[plain]], product[plain], np.minimum(headroom[unit, :, k], cap)[plain])
        if plain.all():
            return
        award = variables(program, 0, cap * ~plain[:, None], cost)
        self.system.provide(award, product)
        online = (award.column >= 0) & (side != OFFLINE)[:, None]
        constrain(program, online, [(1, award), *((-cap, weight[unit]) for _, weight in on)], upper=0)
        offline = np.repeat(fleet.offline_mw[:, span, None], mw.shape[2], 2)
        for which, room, most in ((UP, -headroom, 0), (DOWN, -footroom, 0), (OFFLINE, offline, offline[:, :, 0])):
            if held := offers_by_unit(unit, len(mw), award, (side == which) & ~plain):
                terms = held + [(room[:, :, k], weight) for k, weight in enumerate(self.weights)]
                constrain(program, np.ones(mw.shape[:2], bool), terms, upper=most)

    def _storage(self) -> Variables:
        """With the periods apart, storage is limited by its rates alone. Returns the discharge."""
        case, span, program, system = self.context.case, self.span, self.program, self.system
        units, offers, step = case.storage, case.storage_offers, case.step_h
        charge = variables(program, 0, units.max_charge_mw[:, span], units.charge_cost[:, span] * step)
        discharge = variables(program, 0, units.max_discharge_mw[:, span], units.discharge_cost[:, span] * step)
        if units.ids:
            most = np.minimum(offers.max_mw[:, span], (charge.upper + discharge.upper)[offers.unit])
            system.inject(discharge, units.bus, 1)
            system.inject(charge, units.bus, -1)
            system.provide(variables(program, 0, most, offers.price[:, span] * step), offers.product)
        return discharge


def solve_batch(context: Context, batch: Batch, clock: Clock) -> bytes:
    """Solve some periods, each starting from the basis and the binding limits of the one before."""
    known, parts = context.limits, []
    binding = np.zeros((0, 4), np.int64)
    last: tuple[Lp, Ints] | None = None  # the period before, and the rows of its binding limits
    slacks_used = np.zeros((2, context.grid.buses, 1), bool)
    for t in range(*batch):
        model = PeriodModel(context, slice(t, t + 1))
        binding[:, 2] = t
        model.slacks.add(slacks_used | (context.grid.buses == 1))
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
                "limits": binding.copy(),
                "congestion": duals.congestion[priced],
                "slacks": np.c_[kind, bus, np.full(len(bus), t)],
                "value": [solution.objective],
                "penalties": [model.slacks.penalties_paid(solution.x)],
            }
        )
    return pack(**{name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def solve_unlimited(context: Context, clock: Clock, t: int) -> tuple[Duals, int]:
    """One period without its flow limits: its multipliers, and how many limits its dispatch breaks."""
    model = PeriodModel(context, slice(t, t + 1))
    solution = solve_feasibly(Lp(model.program), model.slacks, clock)
    if solution is None:
        raise InfeasibleError(f"no dispatch meets the hard limits of period {t}")
    flows = context.grid.flows(model.system.injection_mw(solution.x))
    return model.system.duals(solution.duals), int((context.screen.excess(flows, model.span, False).mw > 0).sum())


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
    return DualSolution(duals, whole["value"], whole["penalties"])
