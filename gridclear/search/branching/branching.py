"""Best-first branching, on choices ranked by pseudocosts (Achterberg, Koch and Martin, OR Letters 33, 2005)."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from gridclear.case.arrays import Floats
from gridclear.clock import Clock
from gridclear.model.duals import Count
from gridclear.search.bounds import LAGRANGIAN, Bound
from gridclear.search.branching.root import Exploration
from gridclear.search.branching.tree import Choice, Node, node_of, status_of
from gridclear.search.columns.master import Master
from gridclear.search.rounding import submit_rounded
from gridclear.search.scheduler import Task
from gridclear.tuning import TUNING


class Pseudocosts:
    """What branching has added to the bound, per $ at stake, for the lower and the upper side."""

    def __init__(self) -> None:
        self._sums: dict[object, Floats] = {True: np.array([1, 1, 1.0]), False: np.array([0.5, 0.5, 1.0])}

    @staticmethod
    def _size(choice: Choice) -> Floats:
        share = choice.on % 1
        return choice.stake / min(share, 1 - share) * np.array([share, 1 - share])

    def record(self, choice: Choice, gains: list[float]) -> None:
        for key in (choice.rows, len(choice.rows) > 1):
            self._sums[key] = self._sums.get(key, 0) + np.append(gains / self._size(choice), 1)

    def expected(self, choice: Choice) -> list[float]:
        """One that has not been tried is taken to be like the other groups, or the other single decisions."""
        sums = self._sums.get(choice.rows, self._sums[len(choice.rows) > 1])
        return list(sums[:2] / sums[2] * self._size(choice))


class Branching(Task):
    name = "branching"

    def __init__(self, shared: Exploration) -> None:
        self.shared, self._pseudocosts = shared, Pseudocosts()
        self._judged_at = 0, shared.root.at.bound

    def start(self) -> bool:
        search, tree = self.shared.search, self.shared.tree
        if not tree:
            return False
        node = tree.take()
        self.shared.scheduler.submit(
            self, partial(self._branch, node, search.tolerance, search.target), partial(self._take, node)
        )
        return True

    def _branch(self, node: Node, tolerance: float, cutoff: float, master: Master, clock: Clock) -> list[Node]:
        """Two nodes that cover `node`, on the choice whose two gains have the greatest product."""
        resources, expected = master.context.resources, self._pseudocosts.expected

        def score(pair: list[float]) -> float:
            return max(pair[0], tolerance / 3) * max(pair[1], tolerance / 3)

        best: list[Node] = []
        best_score = -1.0
        for choice in sorted(node.choices, key=lambda c: -score(expected(c)))[: TUNING.trials]:
            if best and score(expected(choice)) < 2.0 * best_score:
                break
            children = []
            for value in (0, 1):
                fixings, duals = node.fixings, node.duals
                if len(choice.rows) == 1:
                    fixings += ((choice.rows[0], choice.period, value),)
                else:
                    count = Count(choice.rows, choice.period, 2 * value - 1, math.floor(choice.on) + value)
                    duals = replace(duals, counts=(*(old for old in duals.counts if old[0] != count), (count, 0.0)))
                status = status_of(resources.forced, fixings)
                relaxation = master.solve(status, duals, clock, tolerance, cutoff, TUNING.node_rounds, rough=True)
                children.append(node_of(resources, fixings, relaxation, node.bound, tolerance))
            pair = [min(child.bound, cutoff, 1e15) - node.bound for child in children]
            self._pseudocosts.record(choice, pair)
            if max(child.bound for child in children) >= cutoff:
                return children
            if score(pair) > best_score:
                best, best_score = children, score(pair)
        return best

    def _take(self, node: Node, children: list[Node]) -> None:
        shared, search, tree = self.shared, self.shared.search, self.shared.tree
        for child in children:
            if child.whole is not None and child.bound < search.target:
                submit_rounded(search, child.whole, "rounding")
        tree.replace(node, [replace(child, whole=None) for child in children], search.target)
        search.nodes = tree.nodes
        search.raise_bound(Bound(tree.bound, shared.context.forced, (LAGRANGIAN,)))
        (since, bound), rounds = self._judged_at, shared.scheduler.rounds[self.name]
        if rounds >= since + TUNING.stall_rounds:
            shared.stalled = search.target - tree.bound > 10 * (tree.bound - bound)
            self._judged_at = rounds, tree.bound
            search.log("branching: %d nodes in %d rounds%s", tree.nodes, rounds, ", stalled" * shared.stalled)
