"""`method=auto`: raises a true bound and lowers the cost until they meet.

After the root relaxation, four kinds of work share the threads. Branching raises the bound; dives and
reduced MIPs find schedules; and where branching stalls or runs out, a MIP with only certain commitments
fixed does both. Work is shared out by rounds of the master, never by seconds, so that one thread gives
the same result every time.
"""

import math
from contextlib import ExitStack, suppress

from gridclear.clock import Clock
from gridclear.errors import InfeasibleError, SolverError
from gridclear.model.thermal import Region
from gridclear.reduction.ascent import first_schedule
from gridclear.reduction.crew import Crew
from gridclear.reduction.dispatch import Guess
from gridclear.reduction.diving import Candidate, dive, fractional, rounded_up
from gridclear.reduction.full import SCREENING_SHARE, solve_full
from gridclear.reduction.lagrangian import Evaluation
from gridclear.reduction.master import P, Master, Relaxation
from gridclear.reduction.mip import MipSearch, Plan, offer_with_modes
from gridclear.reduction.regions import Regions
from gridclear.reduction.search import Search
from gridclear.reduction.tree import Gains, Node, Tree, branch, node_of

TOLERANCE = P('TOL',0.04)
"""A relaxation is solved to this share of the gap that is to be closed."""
HEAVY_LIMITS = 100
"""With more binding flow limits than this the root takes a while, so a rough schedule comes first."""
QUICK_ROOT_ITERATIONS = 1500
"""After a root this easy, a dive is over before a MIP solver has started."""
DIVE_SHARE = P('DS',0.25)
FIRST_PATIENCE = 60
"""Rounds of the master between two reduced MIPs. It grows while they find nothing."""
REDUCED_NODES, REDUCED_TIME_SHARE = P('RN',50), 0.1
STALL_ROUNDS = P('STALL',300)
"""Branching is judged over this many rounds..."""
STALL_FACTOR = P('SFAC',10)
"""...and has stalled if it would need this many more such stretches at its present pace."""
LARGEST_EXACT_ENTRIES = 1_500_000
"""A larger MIP would not finish its root, so it is tried only when nothing else is left."""


def solve_certified(search: Search, start: Evaluation) -> None:
    with suppress(SolverError), ExitStack() as stack:
        certifier = Certifier(search, start, stack)
        certifier.solve_root(start)
        certifier.close_gap()
        return
    # Numerical trouble in the master costs time, not the result.
    if not search.proven:
        solve_full(search)


class Certifier:
    def __init__(self, search: Search, start: Evaluation, stack: ExitStack) -> None:
        self.search, self.context, self.fleet, self._stack = search, search.context, search.context.fleet, stack
        self.threads = search.options.threads or 1
        self._first = Master(self.context, start)
        self.crew = Crew(self.threads, search.clock, self._first, lambda: Master(self.context, self.root.at))
        stack.callback(self.crew.dismiss)
        self.gains = Gains(len(self.fleet.min_up))
        self.mips: list[MipSearch] = []
        self._exact: MipSearch | None = None
        self._exact_declined = self._diving = self._stalled = False
        self._branch_rounds = self._dive_rounds = self._reduced = 0
        self._patience, self._next_reduced = float(FIRST_PATIENCE), 0.0
        self._judged_at = 0, -math.inf

    def _tolerance(self, bound: float) -> float:
        search, size = self.search, max(abs(bound), 1)
        left = min((search.cost - search.bound) / size, 0.01) if math.isfinite(search.cost) else 0
        return TOLERANCE * max(min(search.options.gap, 0.004), 0.3 * left, 2e-5) * size

    def solve_root(self, start: Evaluation) -> None:
        search, forced, tolerance = self.search, self.fleet.forced, self._tolerance(start.bound)
        if math.isinf(start.bound):
            raise InfeasibleError("a unit has no schedule that keeps its own limits")
        rough = len(self.context.useful_limits) > HEAVY_LIMITS and search.best is None
        if rough and self.threads == 1:
            first_schedule(search, start)
        self.root = Relaxation(start, 1.0 * start.responses.on, start.responses.output_mw)
        self.crew.start(lambda master, clock: master.solve(forced, start.duals, clock, tolerance, search.target), self._take_root)
        if rough and self.threads > 1:
            first_schedule(search, start)
        while self.crew.busy:
            search.clock.check()
            self.crew.collect(0.05)
        self.tree = Tree(node_of(self.fleet, (), self.root, search.bound))
        self.regions = Regions(self.context, self.root, search.clock)
        self._rounded = rounded_up(self.fleet, self.root, fractional(self.root.on))
        if not search.proven:
            self._offer(self._rounded, "rounding")
        if self._first.lp.iterations < QUICK_ROOT_ITERATIONS and (self.threads == 1 or self._first.lp.iterations < 100):
            self._next_reduced = 1

    def _take_root(self, root: Relaxation, rounds: int) -> None:
        self.root, self.search.guess = root, Guess(root.at.duals, root.output_mw)
        self.context.remember(root.at.duals.limits)
        self.search.raise_bound(root.at.bound)

    def _offer(self, candidate: Candidate, step: str) -> None:
        search, before = self.search, self.search.cost
        fixed = int((~candidate.touched & (self.fleet.forced < 0)).sum())
        self.regions.doubts |= candidate.touched
        offer_with_modes(search, candidate.on, candidate.guess, fixed)
        if search.cost < before:
            search.attempts.append({"step": step, "fixed": fixed, "solver": None, "status": "feasible", "cost": search.cost})

    def close_gap(self) -> None:
        search = self.search
        while not search.proven:
            search.clock.check()
            if self.crew.busy + len(self.mips) < self.threads and self._start_work():
                continue
            if not (self.crew.busy or self.mips):
                return
            self.crew.collect(0.01 if self.mips else 0.05)
            for mip in [mip for mip in self.mips if not mip.step(0 if self.crew.busy else 0.02)]:
                self._end_mip(mip)

    def _start_work(self) -> bool:
        """Start the most promising piece of work, if there is any."""
        rounds, exact = self._branch_rounds + self._dive_rounds, self._exact
        if exact is not None and exact not in self.mips:
            return False
        exhausted = not self.tree and not self.crew.busy
        if exact is None and self._reduced + exhausted > 0 and (exhausted or self._stalled) and self._start_exact(exhausted):
            return True
        overtaken = exact is not None and (not self.tree or exact.bound > self.tree.bound)
        reducing = sum(mip is not exact for mip in self.mips)
        if (overtaken or (rounds >= self._next_reduced and reducing < max(self.threads // 2, 1))) and self._start_reduced():
            return True
        if not self.tree:
            return False
        if not self._diving and self._dive_due():
            self._start_dive(self.tree.lowest)
        else:
            self._start_branch(self.tree.take())
        return True

    def _dive_due(self) -> bool:
        if not self._dive_rounds:
            return self._first.lp.iterations < QUICK_ROOT_ITERATIONS or self._branch_rounds >= P('FD',100)
        return self._dive_rounds <= DIVE_SHARE * self._branch_rounds

    def _start_dive(self, node: Node) -> None:
        tolerance, status = self._tolerance(node.bound), node.status(self.fleet)
        cutoff, self._diving = self.search.cost - tolerance, True

        def work(master: Master, clock: Clock) -> Candidate | None:
            start = master.solve(status, node.duals, clock, tolerance) if node.fixings else self.root
            return dive(master, status, start, clock, tolerance, cutoff)

        def then(candidate: Candidate | None, rounds: int) -> None:
            self._dive_rounds += rounds + 1
            self._diving = False
            if candidate is not None:
                self._offer(candidate, "dive")

        self.crew.start(work, then)

    def _start_branch(self, node: Node) -> None:
        search, tolerance, target = self.search, self._tolerance(node.bound), self.search.target

        def then(children: list[Node], rounds: int) -> None:
            self._branch_rounds += rounds + 1
            self.tree.replace(node, children, search.target)
            search.nodes = self.tree.nodes
            search.raise_bound(self.tree.bound)
            since, bound = self._judged_at
            if self._branch_rounds >= since + STALL_ROUNDS:
                pace = self.tree.bound - max(bound, self.root.at.bound)
                self._stalled = search.target - self.tree.bound > STALL_FACTOR * pace
                self._judged_at = self._branch_rounds, self.tree.bound

        self.crew.start(lambda master, clock: branch(master, node, self.gains, clock, tolerance, target), then)

    def _start_reduced(self) -> bool:
        search, best = self.search, self.search.best
        if not self._reduced:
            on, output = (self._rounded.on, self.root.output_mw) if best is None else (best.schedule.on, best.schedule.output_mw)
            region = self.regions.near_root(on, output) if best is not None else Region(self.regions.near_root(on, output).status)
        elif best is None:
            return False
        else:
            region = self.regions.neighbourhood(best, self._reduced - 1)
        gap = max(search.options.gap / 5, 1e-6)
        seconds = REDUCED_TIME_SHARE * search.options.time_limit
        plan = Plan(gap, heuristic=True, nodes=REDUCED_NODES, seconds=seconds, solver=P('LS','cbc') if self._reduced else "cbc")
        self._reduced += 1
        self.mips.append(self._stack.enter_context(MipSearch(search, region, plan, step="reduced")))
        return True

    def _start_exact(self, last_resort: bool) -> bool:
        search = self.search
        if self._exact_declined and not last_resort:
            return False
        region, outside = self.regions.certain(search.target, search.best)
        mip = MipSearch(search, region, Plan(search.options.gap, outside, solver="highs"), step="certain")
        if not last_resort and sum(len(rows) for rows, _, _ in mip.model.program.entries) > LARGEST_EXACT_ENTRIES:
            self._exact_declined = True
            return False
        mip.screen_relaxation(SCREENING_SHARE * search.clock.left_s)
        self._exact = self._stack.enter_context(mip)
        self.mips.append(mip)
        return True

    def _end_mip(self, mip: MipSearch) -> None:
        self.mips.remove(mip)
        if mip is self._exact:
            if mip.status == "infeasible" and self.search.best is None:
                raise InfeasibleError("no schedule meets the hard limits")
            return
        self._patience = FIRST_PATIENCE if mip.improved else 1.5 * self._patience
        self._next_reduced = self._branch_rounds + self._dive_rounds + self._patience * (not mip.improved or self.threads == 1)
        if self._reduced > 1:
            self.regions.size *= 1 / 1.2 if mip.status != "optimal" else 1 if mip.improved else 1.3
