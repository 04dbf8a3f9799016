"""From a fractional mix of schedules to a commitment, a few units at a time."""

from dataclasses import dataclass

import numpy as np

from gridclear.case.arrays import Bools, Floats, Status
from gridclear.clock import Clock
from gridclear.model.fleet import Fleet
from gridclear.reduction.master import Master, Relaxation
from gridclear.reduction.response import respond

STRETCH = 12
"""Steps after which a dive pauses, so that it can be rounded up and perhaps end there."""
LEAN_TO_ON = 0.4
"""Minor units are rounded up from 0.3: spare capacity costs less than a lack of it."""


def fractional(on: Floats) -> Bools:
    return abs(on - 0.5) < 0.5 - 1e-5


def stakes(fleet: Fleet, on: Floats) -> Floats:
    """[unit]: roughly the money that hangs on rounding each unit's commitments."""
    doubt = np.minimum(on, 1 - on) * fractional(on)
    running = abs(fleet.curve_cost[:, :, 0]) + 0.1 * abs(fleet.curve_cost[:, :, -1]) + 1e-3 * fleet.max_mw + 1e-6
    return (doubt * running).sum(1) + 0.1 * doubt.max(1, initial=0) * fleet.start_cost[:, 0]


def rounded_up(fleet: Fleet, relaxation: Relaxation) -> Bools:
    """On wherever the mix is on at all, and wherever else minimum times then demand."""
    on, at = relaxation.on > 1e-5, relaxation.at
    dear = fleet._replace(curve_cost=fleet.curve_cost + (1e9 * ~on)[:, :, None])
    units = np.flatnonzero(fractional(relaxation.on).any(1))
    repaired = respond(dear, at.unit_price, at.offer_price, np.where(on, np.int8(1), fleet.forced), units)
    on[units] = np.where(np.isfinite(repaired.value[units, None]), repaired.on[units], at.responses.on[units])
    return on


@dataclass(frozen=True)
class Dive:
    status: Status
    relaxation: Relaxation
    touched: Bools  # the commitments that were in doubt on the way
    favour: Floats  # [unit]: random factors on the stakes, so that no two dives are alike
    steps: int = 0
    ended: bool = False


def _sides(status: Status, on: Floats, unit: int, lean: float) -> list[Status]:
    """Fix a unit's surest fractional periods on, or its least sure ones off; the likelier side first."""
    doubt = fractional(on[unit])
    high, low = on[unit, doubt].max(), on[unit, doubt].min()
    up, down = status.copy(), status.copy()
    up[unit, doubt & (on[unit] >= high - 1e-5)] = 1
    down[unit, doubt & (on[unit] <= low + 1e-5)] = 0
    return [up, down] if high + lean >= 1 - low else [down, up]


def descend(master: Master, dive: Dive, clock: Clock, tolerance: float, cutoff: float) -> Dive | None:
    """Round the unit with most at stake, trying its other side too if that costs much. None past `cutoff`."""
    fleet, status, now, touched = master.context.fleet, dive.status, dive.relaxation, dive.touched
    for step in range(dive.steps, dive.steps + STRETCH):
        if now.at.bound >= cutoff:
            return None
        stake = stakes(fleet, now.on)
        if stake.sum() <= tolerance:
            return Dive(status, now, touched, dive.favour, step, ended=True)
        order = np.argsort(-stake * dive.favour, kind="stable")[: np.count_nonzero(stake)]
        # Once no unit stands out, minor ones are rounded with the first, more of them as the dive goes on.
        little = 0.3 * tolerance * (1 + step)
        minor = order[1:][(stake[order[1:]] < little) & (stake[order[0]] < 15 * (little + tolerance))]
        for unit in minor:
            status = _sides(status, now.on, unit, LEAN_TO_ON)[0]
        status, second = _sides(status, now.on, order[0], LEAN_TO_ON if len(minor) else 0.0)
        after = master.solve(status, now.at.duals, clock, tolerance, cutoff)
        if after.at.bound > now.at.bound + 3 * tolerance:
            other = master.solve(second, now.at.duals, clock, tolerance, min(cutoff, after.at.bound))
            if other.at.bound < after.at.bound:
                after, status = other, second
        now, touched = after, touched | (abs(after.on - now.on) > 1e-5)
    return Dive(status, now, touched, dive.favour, dive.steps + STRETCH) if now.at.bound < cutoff else None
