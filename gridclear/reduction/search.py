"""What every method keeps: the best secure schedule, the best bound, and the record of its attempts."""

import math
import zipfile
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gridclear.case.arrays import Bools
from gridclear.clock import Clock
from gridclear.hooks import Hooks, Progress
from gridclear.model.commitment import within
from gridclear.model.context import Context
from gridclear.options import Options
from gridclear.packing import pack, unpack
from gridclear.reduction.dispatch import Dispatch, Guess, dispatch

CHECKPOINT_VERSION = 1
MIP_TOLERANCE_MW = 1e-4
"""A commitment that a MIP solver calls feasible may miss a limit by this much."""


def rounding_error(cost: float) -> float:
    """How far solver tolerances may set two computations of one cost apart."""
    return 1e-7 * abs(cost) + 1e-4


def gap_closed(cost: float, bound: float, gap: float) -> bool:
    return math.isfinite(cost) and cost - bound <= max(gap * max(abs(cost), 1), rounding_error(cost))


class Search:
    def __init__(
        self,
        context: Context,
        options: Options,
        clock: Clock,
        hooks: Hooks,
        progress: Callable[[Progress], None] | None,
    ) -> None:
        self.context, self.options, self.clock, self.hooks = context, options, clock, hooks
        self.best: Dispatch | None = None
        self.guess: Guess | None = None
        self.attempts: list[dict[str, Any]] = []
        self.warnings: list[str] = []
        self.nodes = 0  # of the certified search's own tree
        self.fixed = 0  # commitments that were fixed when the best schedule was found
        self.first_schedule_s: float | None = None
        self.phase, self.periods_done = "dual", 0
        self._progress = progress
        self._bounds: list[float] = []
        self._seen: dict[bytes, Dispatch | None] = {}

    @property
    def cost(self) -> float:
        return math.inf if self.best is None else self.best.schedule.cost

    @property
    def bound(self) -> float:
        """The best bound on the original problem. One that a schedule has since refuted does not count."""
        cost = self.cost
        if math.isinf(cost):
            return max(self._bounds, default=-math.inf)
        bound = max((b for b in self._bounds if b <= cost + 10 * rounding_error(cost)), default=-math.inf)
        return cost if gap_closed(cost, bound, 0) else bound

    @property
    def target(self) -> float:
        """A bound that would prove the requested gap."""
        cost = self.cost
        return cost if math.isinf(cost) else cost - self.options.gap * max(abs(cost), 1) * (1 - 1e-6)

    @property
    def proven(self) -> bool:
        return gap_closed(self.cost, self.bound, self.options.gap)

    def publish(self, phase: str | None = None) -> None:
        self.phase = phase or self.phase
        if self._progress is not None:
            cost, bound = (value if math.isfinite(value) else None for value in (self.cost, self.bound))
            gap = None if cost is None or bound is None else (cost - bound) / max(abs(cost), 1)
            periods = self.context.case.periods
            self._progress(Progress(self.phase, self.clock.elapsed_s, self.periods_done, periods, cost, bound, gap))

    def raise_bound(self, bound: float) -> None:
        if bound > self.bound:
            self._bounds.append(float(bound))
            self.publish()

    def offer(
        self, on: Bools, guess: Guess | None = None, modes: Bools | None = None, fixed: int = 0
    ) -> Dispatch | None:
        """Dispatch a commitment and keep it if it is the best so far.

        The answer is None if it is infeasible. If its storage needs `modes` and none are given, the answer
        does not keep them and is not kept.
        """
        key = np.packbits(on).tobytes()
        solve = partial(dispatch, self.context, on, self.clock, threads=self.options.threads or 1)
        if key not in self._seen:
            self._remember(key, solve(guess or self.guess))
        found = self._seen[key]
        if found is None and modes is not None:
            found = solve(modes=modes, tolerance_mw=MIP_TOLERANCE_MW)
        if found is not None and not found.keeps_modes and modes is not None:
            found = solve(Guess(found.duals, found.schedule.output_mw), modes)
        if found is not None and found.keeps_modes and found.schedule.cost < self.cost:
            self.best, self.fixed = found, fixed
            self.guess = Guess(found.duals, found.schedule.output_mw) if self.guess is None else self.guess
            self.first_schedule_s = self.first_schedule_s or self.clock.elapsed_s
            self.hooks.save(pack(version=CHECKPOINT_VERSION, on=on, modes=found.modes))
            self.publish()
        return found

    def _remember(self, key: bytes, found: Dispatch | None) -> None:
        if len(self._seen) >= 4:
            del self._seen[next(iter(self._seen))]
        self._seen[key] = found

    def resume(self) -> None:
        """Start from an earlier attempt's best schedule. A checkpoint that does not fit is only a lost head start."""
        data = self.hooks.restore()
        try:
            saved = unpack(data) if data else {}
        except (ValueError, OSError, EOFError, zipfile.BadZipFile):
            return
        forced = self.context.fleet.forced
        if (
            saved.get("version") == CHECKPOINT_VERSION
            and saved["on"].shape == forced.shape
            and within(saved["on"], forced)
        ):
            self.offer(saved["on"], modes=saved["modes"])
