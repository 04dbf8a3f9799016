"""From a fractional mix of schedules to a commitment, a few units at a time."""

from dataclasses import dataclass

import numpy as np

from gridclear.case.arrays import Bools, Floats, Status
from gridclear.clock import Clock
from gridclear.model.fleet import Fleet
from gridclear.reduction.dispatch import Guess
from gridclear.reduction.master import P, Master, Relaxation
from gridclear.reduction.response import respond

MOST_STEPS = P('MS',30)


@dataclass(frozen=True)
class Candidate:
    on: Bools
    guess: Guess
    touched: Bools  # the commitments that were in doubt on the way


def fractional(on: Floats) -> Bools:
    return abs(on - 0.5) < 0.5 - 1e-5


def stakes(fleet: Fleet, on: Floats) -> Floats:
    """[unit]: roughly the money that hangs on rounding each unit's commitments."""
    doubt = np.minimum(on, 1 - on) * fractional(on)
    running = abs(fleet.curve_cost[:, :, 0]) + 0.1 * abs(fleet.curve_cost[:, :, -1]) + 1e-3 * fleet.max_mw + 1e-6
    return (doubt * running).sum(1) + doubt.max(1, initial=0) * fleet.start_cost[:, 0] * 0.1


def rounded_up(fleet: Fleet, relaxation: Relaxation, touched: Bools) -> Candidate:
    """On wherever the mix is on at all, and wherever else minimum times then demand."""
    wanted, at = relaxation.on > 1e-5, relaxation.at
    dear = fleet._replace(curve_cost=fleet.curve_cost + (1e9 * ~wanted)[:, :, None])
    units = np.flatnonzero(fractional(relaxation.on).any(1))
    repaired = respond(dear, at.unit_price, at.offer_price, np.where(wanted, np.int8(1), fleet.forced), units)
    on = wanted.copy()
    on[units] = np.where(np.isfinite(repaired.value[units, None]), repaired.on[units], at.responses.on[units])
    return Candidate(on, Guess(at.duals, relaxation.output_mw), touched | fractional(relaxation.on))


def _sides(status: Status, on: Floats, unit: int, lean: float) -> list[Status]:
    """Fix a unit's surest fractional periods on, or its least sure ones off; the likelier side first."""
    doubt = fractional(on[unit])
    high, low = on[unit, doubt].max(), on[unit, doubt].min()
    up, down = status.copy(), status.copy()
    up[unit, doubt & (on[unit] >= high - 1e-5)] = 1
    down[unit, doubt & (on[unit] <= low + 1e-5)] = 0
    return [up, down] if high + lean >= 1 - low else [down, up]


def dive(master: Master, status: Status, start: Relaxation, clock: Clock, tolerance: float, cutoff: float) -> Candidate | None:
    """Round the unit with most at stake, trying its other side too if that costs much. None if `cutoff` is passed."""
    fleet, now = master.context.fleet, start
    touched = fractional(start.on)
    for step in range(MOST_STEPS):
        stake = stakes(fleet, now.on)
        if stake.sum() <= tolerance:
            break
        order = np.argsort(-stake, kind="stable")[: np.count_nonzero(stake)]
        # Units that matter little beside the first are rounded with it, more of them as the dive goes on.
        minor = order[1:][stake[order[1:]] < tolerance * (1 + step) * P('MN',0.3)] if stake[order[0]] < P('MJ',10.)*tolerance*(1+step/3) else []
        for unit in minor:
            status = _sides(status, now.on, unit, P('LE',0.4))[0]
        first, second = _sides(status, now.on, order[0], P('LE',0.4) if len(minor) else 0.0)
        after, status = master.solve(first, now.at.duals, clock, tolerance*P('DT2',1.), cutoff, P('DR',200)), first
        if after.at.bound > now.at.bound + P('TH',3.) * tolerance:
            other = master.solve(second, now.at.duals, clock, tolerance*P('DT2',1.), min(cutoff, after.at.bound), P('DR',200))
            if other.at.bound < after.at.bound:
                after, status = other, second
        if after.at.bound >= cutoff:
            return None
        now = after
        touched = touched | (abs(now.on - start.on) > 1e-5)
        if P('DV',0): print('   ',order[0],len(minor),round(stake[order[0]]),round(now.at.bound),fractional(now.on).any(1).sum(),master.rounds)
    return rounded_up(fleet, now, touched)
