"""Branching on commitments. Every node's bound is a Lagrangian bound on the schedules that obey its fixings."""

import heapq
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from gridclear.case.arrays import Status
from gridclear.clock import Clock
from gridclear.model.fleet import Fleet
from gridclear.model.system import Duals
from gridclear.reduction.diving import fractional, stakes
from gridclear.reduction.master import Master, Relaxation

CHOICES_KEPT = 12
TRIALS = 3
"""The most choices tried at one node. Another is tried only if it promises twice the best so far."""
NODE_ROUNDS = 40


@dataclass(frozen=True)
class Choice:
    unit: int
    period: int
    on: float
    stake: float


@dataclass(frozen=True)
class Node:
    fixings: tuple[tuple[int, int, int], ...]  # unit, period, status
    bound: float
    duals: Duals
    choices: tuple[Choice, ...]

    def status(self, fleet: Fleet) -> Status:
        status = fleet.forced.copy()
        for unit, period, value in self.fixings:
            status[unit, period] = value
        return status


def node_of(fleet: Fleet, fixings: tuple[tuple[int, int, int], ...], relaxation: Relaxation, floor: float) -> Node:
    """A unit is branched in the middle of its most doubtful stretch, where either side moves most."""
    stake, choices = stakes(fleet, relaxation.on), []
    for unit in np.argsort(-stake, kind="stable")[: min(np.count_nonzero(stake), CHOICES_KEPT)].tolist():
        on = relaxation.on[unit]
        stretch = np.cumsum(abs(np.diff(on, prepend=-1)) > 1e-5)
        doubt = np.minimum(on, 1 - on) * fractional(on)
        periods = np.flatnonzero(stretch == np.bincount(stretch, doubt).argmax())
        period = int(periods[len(periods) // 2])
        choices.append(Choice(unit, period, float(on[period]), float(stake[unit])))
    return Node(fixings, max(relaxation.at.bound, floor), relaxation.at.duals, tuple(choices))


class Gains:
    """What branching on each unit has added to the bound, per $ at stake, for off and on."""

    def __init__(self, units: int) -> None:
        self._total, self._count = np.zeros((2, units, 2))

    def known(self, choice: Choice) -> bool:
        return bool(self._count[choice.unit].all())

    @staticmethod
    def _size(choice: Choice) -> np.ndarray:
        return choice.stake / min(choice.on, 1 - choice.on) * np.array([choice.on, 1 - choice.on])

    def record(self, choice: Choice, gains: list[float]) -> None:
        self._total[choice.unit] += gains / self._size(choice)
        self._count[choice.unit] += 1

    def expected(self, choice: Choice) -> list[float]:
        total, count = (self._total[choice.unit], self._count[choice.unit])
        if not self.known(choice):
            total, count = self._total.sum(0) + 1, self._count.sum(0) + 1
        return list(total / count * self._size(choice))


def branch(master: Master, node: Node, gains: Gains, clock: Clock, tolerance: float, cutoff: float) -> list[Node]:
    """Two nodes that cover `node`, on the choice whose two gains have the greatest product."""
    fleet = master.context.fleet

    def score(pair: list[float]) -> float:
        return max(pair[0], tolerance / 3) * max(pair[1], tolerance / 3)

    best: list[Node] = []
    best_score = -1.0
    for choice in sorted(node.choices, key=lambda c: -score(gains.expected(c)))[:TRIALS]:
        if best and score(gains.expected(choice)) < 2.0 * best_score:
            break
        children = []
        for value in (0, 1):
            fixings = (*node.fixings, (choice.unit, choice.period, value))
            relaxation = master.solve(
                replace(node, fixings=fixings).status(fleet),
                node.duals,
                clock,
                tolerance,
                cutoff,
                NODE_ROUNDS,
                rough=True,
            )
            children.append(node_of(fleet, fixings, relaxation, node.bound))
        pair = [min(child.bound, cutoff, 1e15) - node.bound for child in children]
        gains.record(choice, pair)
        if max(child.bound for child in children) >= cutoff:
            return children
        if score(pair) > best_score:
            best, best_score = children, score(pair)
    return best


class Tree:
    """The open nodes, lowest bound first. With those taken out and those set aside, they cover every schedule."""

    def __init__(self, root: Node) -> None:
        self._open: list[tuple[float, int, Node]] = []
        self._order = itertools.count()
        self._taken: dict[int, float] = {}
        self._set_aside = math.inf
        self.nodes = 0
        self.add(root, math.inf)

    def __bool__(self) -> bool:
        return bool(self._open)

    @property
    def bound(self) -> float:
        return min(self._set_aside, self._open[0][0] if self._open else math.inf, *self._taken.values(), math.inf)

    @property
    def lowest(self) -> Node:
        return self._open[0][2]

    def add(self, node: Node, cutoff: float) -> None:
        self.nodes += 1
        if node.bound >= cutoff or not node.choices:
            self._set_aside = min(self._set_aside, node.bound)
        else:
            heapq.heappush(self._open, (node.bound, next(self._order), node))

    def take(self) -> Node:
        node = heapq.heappop(self._open)[2]
        self._taken[id(node)] = node.bound
        return node

    def replace(self, node: Node, children: list[Node], cutoff: float) -> None:
        for child in children:
            self.add(child, cutoff)
        del self._taken[id(node)]
