"""Turns on the units that can be on for nothing, so that every method offers the same units to the prices."""

import numpy as np

from gridclear.case.arrays import FREE, Bools, Floats
from gridclear.resources.thermal_units.dynamic_program import respond
from gridclear.resources.thermal_units.fleet import OFFLINE, UP, Fleet
from gridclear.solvers.algebra import lag


def with_available_units(fleet: Fleet, on: Bools, output_mw: Floats | None, reserve_mw: Floats | None) -> Bools:
    """The most periods on that cost no more and still allow this dispatch, or without one, any dispatch."""
    free = ~on & (fleet.forced == FREE) & (fleet.min_mw == 0) & (fleet.curve_cost[:, :, 0] == 0)
    if not free.any():
        return on
    upward, offline = np.zeros((2, *on.shape))
    for total, side in ((upward, UP), (offline, OFFLINE)):
        chosen = fleet.offer_side == side
        np.add.at(total, fleet.offer_unit[chosen], (fleet.offer_mw if reserve_mw is None else reserve_mw)[chosen])
    first = fleet.startup_mw if output_mw is None else output_mw + upward
    last = lag((fleet.shutdown_mw if output_mw is None else output_mw) * on, 1, fleet.initial_mw)
    free &= lag(first * on <= fleet.ramp_up_mw + 1e-7, -1, True) & (offline < 1e-7)
    free &= (last <= fleet.ramp_down_mw + 1e-7) & (last >= -fleet.ramp_up_mw)
    idle, status = np.zeros_like(fleet.curve_mw), np.where(free, FREE, on).astype(np.int8)
    keen = fleet._replace(curve_mw=idle, curve_cost=idle - 1e-7, initial_mw=0 * fleet.initial_mw)
    units = np.flatnonzero(free.any(1))
    best = respond(keen, np.zeros(on.shape), -1 + 0 * fleet.offer_cost, status, units)
    return on | (best.on > 0)
