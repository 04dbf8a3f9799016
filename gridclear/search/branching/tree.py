"""The branch-and-price tree. Every node's bound is a Lagrangian bound on the schedules that obey its fixings."""

import heapq
import itertools
import math
from dataclasses import dataclass

import numpy as np

from gridclear.case.arrays import Floats, Status
from gridclear.dual.lagrangian import Relaxation
from gridclear.model.duals import Duals
from gridclear.resources.stack import Resources
from gridclear.resources.terms import fractional
from gridclear.search.rounding import rounding_cost, stakes
from gridclear.tuning import TUNING

CHOICES_KEPT = 12
Fixings = tuple[tuple[int, int, int], ...]
"""Decision, period and value."""


@dataclass(frozen=True)
class Choice:
    """On one decision, or on how many of some like units are on: fixing one of those would only move its fraction."""

    rows: tuple[int, ...]
    period: int
    on: float
    stake: float


@dataclass(frozen=True)
class Node:
    fixings: Fixings
    bound: float
    duals: Duals
    choices: tuple[Choice, ...]
    whole: Relaxation | None = None  # its mix, if that is all but a schedule


def status_of(forced: Status, fixings: Fixings) -> Status:
    status = forced.copy()
    for decision, period, value in fixings:
        status[decision, period] = value
    return status


def node_of(resources: Resources, fixings: Fixings, relaxation: Relaxation, floor: float, tolerance: float = 0) -> Node:
    stake, choices = stakes(resources, relaxation.on), {}
    size, price = resources.thermal.fleet.max_mw.max(1), relaxation.at.paid.mw[resources.units]
    for row in np.argsort(-stake, kind="stable")[: min(np.count_nonzero(stake), CHOICES_KEPT)].tolist():
        choices[(row,)] = _choice(resources, (row,), relaxation.on)
        if row < len(size):
            like = np.flatnonzero(abs(size - size[row]) <= TUNING.like_size * np.maximum(size, size[row]))
            like = like[abs(price[like] - price[row]).sum(1) <= TUNING.like_price * abs(price[row]).sum()]
            if (rows := tuple(like.tolist())) not in choices:
                choices[rows] = _choice(resources, rows, relaxation.on)
    open_ = tuple(choice for choice in choices.values() if choice.stake > 0)
    whole = relaxation if rounding_cost(resources, relaxation.on) <= 20 * tolerance else None
    return Node(fixings, max(relaxation.at.bound, floor), relaxation.at.duals, open_, whole)


def _choice(resources: Resources, rows: tuple[int, ...], mix: Floats) -> Choice:
    """In the middle of the most doubtful stretch, where either side moves most."""
    on = mix[list(rows)].sum(0)
    stretch, doubt = np.cumsum(abs(np.diff(on, prepend=on[0])) > 1e-5), abs(on - on.round()) * fractional(on % 1)
    periods = np.flatnonzero(stretch == np.bincount(stretch, doubt).argmax())
    period = int(periods[len(periods) // 2])
    return Choice(rows, period, float(on[period]), float(doubt @ resources.decisions.stake[list(rows)].mean(0)))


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
