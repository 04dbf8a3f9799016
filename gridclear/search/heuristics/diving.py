"""Diving: round a few decisions, and solve the master again, which frees whatever the new prices contradict.

Sadykov, Vanderbeck, Pessoa, Tahiri and Uchoa, "Primal Heuristics for Branch and Price", INFORMS Journal on
Computing 31, 2019.
"""

import math
from dataclasses import dataclass

import numpy as np

from gridclear.case.arrays import Bools, Floats, Status
from gridclear.clock import Clock
from gridclear.dual.lagrangian import Relaxation
from gridclear.model.duals import Duals
from gridclear.resources.terms import fractional
from gridclear.search.branching.root import Exploration
from gridclear.search.branching.tree import status_of
from gridclear.search.columns.master import Master
from gridclear.search.heuristics.heuristic import Heuristic
from gridclear.search.rounding import rounding_cost, stakes, submit_rounded
from gridclear.tuning import TUNING

LEAN_TO_ON = 0.4
"""Minor decisions are rounded up from 0.3: spare capacity costs less than a lack of it."""


@dataclass(frozen=True)
class Dive:
    mix: Relaxation
    touched: Bools  # the decisions that were in doubt on the way
    favour: Floats  # [decision]: random factors on the stakes, so that no two dives are alike
    steps: int = 0
    ended: bool = False


class Diving(Heuristic):
    name = "diving"

    def __init__(self, shared: Exploration) -> None:
        super().__init__(shared)
        self._paused: Dive | None = None
        self._dives = 0

    def start(self) -> bool:
        search, rounds, paused, tolerance = self.search, self.scheduler.rounds, self._paused, self.search.tolerance
        share = TUNING.stalled_dive_share if self.shared.stalled else TUNING.dive_share
        due = (
            rounds[self.name] <= share * rounds["branching"] if self.shared.tree else search.incumbent.best is not None
        )
        if not (due or paused) or self.scheduler.running(self.name):
            return False
        cutoff, opening = search.cost - tolerance, None if paused else self._opening()

        def work(master: Master, clock: Clock) -> Dive | None:
            dive = paused
            if opening is not None:
                mix = master.solve(*opening[:2], clock, tolerance, cutoff)
                dive = Dive(mix, fractional(mix.on), opening[2])
            return dive and descend(master, dive, clock, tolerance, cutoff)

        self.scheduler.submit(self, work, self._take)
        return True

    def _opening(self) -> tuple[Status, Duals, Floats]:
        """At the root, among its doubts, at the lowest node, or in a part of the incumbent."""
        shared, random, best = self.shared, self.random, self.search.incumbent.best
        forced, duals, self._dives = shared.context.forced, shared.root.at.duals, self._dives + 1
        if self._dives <= 2:
            status = forced if self._dives == 1 else shared.near_root()
        elif shared.tree and (best is None or self._dives % (6 if shared.stalled else 2) == 1):
            status, duals = status_of(forced, shared.tree.lowest.fixings), shared.tree.lowest.duals
        else:
            chance = np.where(shared.doubts.any(1), random.uniform(0.1, 0.6), 0.05)
            free = (random.random(len(chance)) < chance)[:, None] | self.some_periods()
            status = shared.freeing(best.on, free) if best else forced
        return status, duals, random.lognormal(0, 0.7 * (self._dives > 1), len(status))

    def _take(self, dive: Dive | None) -> None:
        self._paused = None
        if dive is not None:
            self.shared.doubts |= dive.touched
            found = submit_rounded(self.search, dive.mix, "dive", dive.touched)
            loss = math.inf if found is None else found.cost - dive.mix.at.bound
            if not dive.ended and loss > 3 * self.search.tolerance and dive.steps < 200:
                self._paused = dive


def _sides(status: Status, on: Floats, row: int, lean: float) -> list[Status]:
    """Fix a decision's surest fractional periods on, or its least sure ones off; the likelier side first."""
    doubt = fractional(on[row])
    high, low = on[row, doubt].max(), on[row, doubt].min()
    up, down = status.copy(), status.copy()
    up[row, doubt & (on[row] >= high - 1e-5)] = 1
    down[row, doubt & (on[row] <= low + 1e-5)] = 0
    return [up, down] if high + lean >= 1 - low else [down, up]


def descend(master: Master, dive: Dive, clock: Clock, tolerance: float, cutoff: float) -> Dive | None:
    """Round the decision with most at stake, trying its other side too if that costs much. None past `cutoff`."""
    now, touched = dive.mix, dive.touched
    for step in range(dive.steps, dive.steps + TUNING.dive_stretch):
        if now.at.bound >= cutoff:
            return None
        stake, status = stakes(master.context.resources, now.on), now.at.status
        if rounding_cost(master.context.resources, now.on) <= 5 * tolerance:
            return Dive(now, touched, dive.favour, step, ended=True)
        order = np.argsort(-stake * dive.favour, kind="stable")[: np.count_nonzero(stake)]
        # Once no decision stands out, minor ones are rounded with the first, more of them as the dive goes on.
        little = 0.3 * tolerance * (1 + step)
        minor = order[1:][(stake[order[1:]] < little) & (stake[order[0]] < 15 * (little + tolerance))]
        for row in minor:
            status = _sides(status, now.on, row, LEAN_TO_ON)[0]
        first, second = _sides(status, now.on, order[0], LEAN_TO_ON if len(minor) else 0.0)
        after = master.solve(first, now.at.duals, clock, tolerance, cutoff)
        if after.at.bound > now.at.bound + 3 * tolerance:
            other = master.solve(second, now.at.duals, clock, tolerance, min(cutoff, after.at.bound))
            after = min(after, other, key=lambda mix: mix.at.bound)
        now, touched = after, touched | (abs(after.on - now.on) > 1e-5)
    return Dive(now, touched, dive.favour, step + 1) if now.at.bound < cutoff else None
