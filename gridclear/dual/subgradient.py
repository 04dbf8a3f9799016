"""A subgradient method that raises the Lagrangian bound in all multipliers at once, those of the flow limits included.

Each sweep costs one response of every resource and one power flow, so the work grows in step with the grid. The
running average of the responses is a mix of schedules that comes ever closer to meeting every limit, as in the
volume algorithm (Barahona and Anbil, Mathematical Programming 87, 2000).
"""

from dataclasses import replace

import numpy as np

from gridclear.case.arrays import Floats, Ints, Status
from gridclear.clock import Clock
from gridclear.dual.lagrangian import Lagrangian, Relaxation
from gridclear.model.context import Context
from gridclear.model.duals import Duals
from gridclear.tuning import TUNING

HIGHEST = 1e4
"""No multiplier passes this many typical prices. Those of a case with no schedule would never stop."""
NEGLIGIBLE_SHARE, NEAR_MW = 0.01, 3.0


class Steps:
    """Adam's rule (Kingma and Ba, 2015). A multiplier's step grows while its row stays short or slack, else shrinks."""

    def __init__(self) -> None:
        self.value, self._step, self._least, self._most, self._mean, self._square, self._age = np.zeros((7, 0))

    def add(self, value: Floats, step: float, least: float, most: Floats | float) -> None:
        old = self.value, self._step, self._least, self._most, self._mean, self._square, self._age
        new = np.broadcast_arrays(value, step, least, most, 0, 0, 0)
        self.value, self._step, self._least, self._most, self._mean, self._square, self._age = np.hstack([old, new])

    def quicken(self, count: int, step: float) -> None:
        """Let the first `count` multipliers move again, however well they had settled."""
        self._step[:count] = np.maximum(self._step[:count], step)

    def move(self, slope: Floats) -> None:
        held = ((self.value <= self._least) & (slope < 0)) | ((self.value >= self._most) & (slope > 0))
        turn = np.where(held, 0, slope * self._mean)
        self._step *= TUNING.step_growth ** np.sign(turn)
        self._mean = np.where(held, 0, slope + TUNING.momentum * (self._mean - slope))
        self._square = 0.9 * self._square + 0.1 * slope**2
        self._age += 1
        size = np.sqrt(self._square / (1 - 0.9**self._age) + 1e-9)
        self.value = np.clip(self.value + self._step * self._mean / size, self._least, self._most)


class Subgradient:
    def __init__(self, context: Context, duals: Duals) -> None:
        self.context, self.lagrangian = context, Lagrangian(context)
        self.best = self._at = start = self.lagrangian.evaluate(duals, context.forced)
        self._scale, self._steps, self._limits = start.typical_price, Steps(), np.zeros(0, np.int64)
        self._most = max(HIGHEST * self._scale, abs(start.bus_price).max())
        for values, least in ((start.duals.balance, -self._most), (start.duals.requirement, 0)):
            self._steps.add(values.ravel(), TUNING.price_step * self._scale, least, self._most)
        sums = context.sums
        self._sides = np.flatnonzero(np.isfinite(np.r_[sums.low, sums.high]))  # each has a multiplier of its own
        values, most = np.r_[start.duals.sums, -start.duals.sums], np.minimum(np.tile(sums.penalty, 2), self._most)
        self._steps.add(np.maximum(values[self._sides], 0), TUNING.congestion_step * self._scale, 0, most[self._sides])
        self._watch(start.duals.limits, start.duals.congestion)
        self.status, self._averaged, self._screened = context.forced, 0, bool(len(self._limits))
        self._on, self._mw, self._injection_mw = (
            0 * a for a in (start.response.on, start.response.mw, start.bus_price)
        )

    def _watch(self, limits: Ints, congestion: Floats) -> None:
        penalty = self.context.limits.penalty[limits]
        self._limits = np.r_[self._limits, limits]
        self._steps.add(congestion, TUNING.congestion_step * self._scale, 0, np.minimum(penalty, self._most))

    def flows(self) -> Floats:
        """[line, T]: those of the average, once its load is scaled to balance it."""
        network, share = self.context.network, abs(self.context.case.buses.load_mw) + 1e-9
        surplus = (network.by_island(self._injection_mw) - network.need_mw) / np.maximum(
            network.by_island(share), 1e-12
        )
        return network.flows(self._injection_mw - share * network.spread(surplus) / network.delivery)

    def _watch_broken_limits(self) -> None:
        context, screen, self._screened = self.context, self.context.screen, True
        excess = screen.excess(self.flows(), slice(0, context.case.periods), exact=False)
        k, t = np.nonzero(excess.mw > 0.1)
        new = np.setdiff1d(context.limits.find(screen.describe(excess, k, t)), self._limits)
        self._watch(new, np.zeros(len(new)))

    def restrict(self, status: Status) -> None:
        """From here on, raise the bound of the schedules that obey `status`, but for elements that have none."""
        at, self._averaged = self.lagrangian.evaluate(self._at.duals, status), 0
        if (stuck := np.isinf(at.response.value)[self.context.resources.decisions.element]).any():
            at = self.lagrangian.evaluate(at.duals, np.where(stuck[:, None], self.status, status))
        self.best, self._at, self.status = at, at, at.status
        self._steps.quicken(at.duals.balance.size + at.duals.requirement.size, 4 * TUNING.price_step * self._scale)

    def sweep(self, count: int, clock: Clock) -> None:
        for _ in range(count):
            clock.check()
            at, (injection, unmet) = self._at, self.lagrangian.imbalance(self._at)
            weight = TUNING.recency / (TUNING.recency + self._averaged)
            self._on += weight * (at.response.on - self._on)
            self._mw += weight * (at.response.mw - self._mw)
            self._injection_mw += weight * (injection - self._injection_mw)
            if (self._averaged + 1) % TUNING.screen_every == 0 or not self._screened:
                self._watch_broken_limits()
            self._averaged += 1
            duals = self._move(at.response.mw, injection, unmet)
            self._at = self.lagrangian.evaluate(duals, self.status)
            self.best = max(self.best, self._at, key=lambda at: at.bound)

    def _move(self, port_mw: Floats, injection_mw: Floats, unmet_mw: Floats) -> Duals:
        context, sums, cells = self.context, self.context.sums, len(self.context.flow_cells)
        short = context.network.need_mw - context.network.by_island(injection_mw)
        flows, excess = np.split(
            context.limits.excess_mw(np.r_[context.flow_cells, self._limits], injection_mw), [cells]
        )
        value = sums.values(port_mw, None) + np.bincount(context.flow_cell_rows, flows, len(sums)) if len(sums) else 0
        beyond = np.r_[sums.low - value, value - sums.high][self._sides]
        self._steps.move(np.r_[short.ravel(), unmet_mw.ravel(), beyond, excess])
        edges, sides = np.cumsum([short.size, unmet_mw.size, len(beyond)]), np.zeros(2 * len(sums))
        balance, requirement, sides[self._sides], congestion = np.split(self._steps.value, edges)
        duals = Duals(balance.reshape(short.shape), requirement.reshape(unmet_mw.shape), self._limits, congestion)
        return replace(duals, sums=sides[: len(sums)] - sides[len(sums) :])

    def mix(self) -> Relaxation:
        """The average so far. A decision that is taken in only a negligible share of it counts as not."""
        on = np.where(abs(self._on - 0.5) > 0.5 - NEGLIGIBLE_SHARE, self._on.round(), self._on)
        return Relaxation(self.best, on, self._mw.copy())

    def tight_limits(self) -> Ints:
        return np.union1d(
            self._limits[self.context.limits.excess_mw(self._limits, self._injection_mw) > -NEAR_MW],
            self.best.duals.limits,
        )
