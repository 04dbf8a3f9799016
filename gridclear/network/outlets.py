"""Units that sit behind a flow limit that they can break all by themselves, as on a spur with a small transformer."""

from typing import NamedTuple

import numpy as np

from gridclear.case.arrays import Floats, Ints
from gridclear.clock import Clock
from gridclear.network.grid import blocks
from gridclear.network.screening import Screen


class Outlets(NamedTuple):
    """Each MW that a unit sends out beyond `mw` overloads its line by `factor`, whatever all others do. [unit, T]."""

    mw: Floats  # inf where there is no such line
    line: Ints
    factor: Floats


def find_outlets(screen: Screen, low: Floats, high: Floats, clock: Clock) -> Outlets:
    """Looks at the lines near a unit that all units at full output would break. Injections lie in [`low`, `high`]."""
    case, grid, bus, most = screen.case, screen.grid, screen.case.thermal.bus, screen.case.thermal.max_mw
    found = Outlets(np.full(most.shape, np.inf), np.zeros(most.shape, np.int64), np.ones(most.shape))
    if not len(screen.lines) or not screen.is_plain:
        return found
    full = np.bincount(bus, most.max(1), grid.buses).astype(float)[:, None]
    share = abs(case.buses.load_mw).sum(1, keepdims=True) + 1e-9
    flow = grid.driven_flows(full - share * (grid.members @ full / (grid.members @ share))[grid.island])
    flow += grid.loop_flow_mw[:, None]
    worst, ends = screen.excess(flow, slice(0, 1), exact=False), abs(grid.incidence)
    near = ends[screen.lines] @ (ends.T @ (ends @ full) * (ends.sum(0) <= 3)[:, None] + full)
    for k in blocks(np.flatnonzero((worst.mw[: len(near)] > 0) & (near * (1 + 1e-6) >= abs(flow[screen.lines])))):
        clock.check()
        line, outage, period, direction = screen.describe(worst, k, 0 * k).T
        weights = screen.weights(line, outage, period)
        factors = direction[:, None] * grid.sensitivities(weights.T.toarray()).T
        for row, island in zip(factors, grid.island[case.lines.source[line]], strict=True):
            row[grid.island == island] -= np.quantile(
                row[grid.island == island][:: grid.buses // 200 + 1], 0.5, method="lower"
            )
        limit = np.where(outage[:, None] < 0, case.lines.normal_limit_mw[line], case.lines.emergency_limit_mw[line])
        room = limit - (direction * (weights @ grid.loop_flow_mw))[:, None]
        room -= np.maximum(factors, 0) @ low + np.minimum(factors, 0) @ high
        for j, unit in np.argwhere(factors[:, bus] * most.max(1) > np.maximum(room.min(1), 0)[:, None]).tolist():
            mw = room[j] / factors[j, bus[unit]]
            tighter = (mw >= 0) & (mw < found.mw[unit])
            for values, new in zip(found, (mw[tighter], line[j], factors[j, bus[unit]]), strict=True):
                values[unit, tighter] = new
    # A general constraint counts a unit's output before spill, which a response beyond its outlet does not show.
    found.mw[case.constraints.term_element[np.array(case.constraints.term_table, str) == "thermal_units"]] = np.inf
    return found
