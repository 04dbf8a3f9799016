"""The arrays in which a kind of resource describes itself, and answers. Each has one row for each item, and T columns.

An *element* is one resource. A *port* is a series of MW of an element, an *offer* its reserve for one product, and a
*decision* a series of its binaries.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gridclear.case.arrays import Bools, Floats, Ints, Status
from gridclear.solvers.algebra import Variables


class Ports(NamedTuple):
    """A port injects at `source`, withdraws at `sink`, and may be spilled at `spill`. Each is a node, or -1."""

    element: Ints
    source: Ints
    sink: Ints
    spill: Ints
    low_mw: Floats  # whatever the decisions
    high_mw: Floats
    cost: Floats  # $ per MW and period


class Offers(NamedTuple):
    element: Ints
    product: Ints
    high_mw: Floats
    cost: Floats  # $ per MW and period


class Decisions(NamedTuple):
    """A *lazy* decision is seldom fractional, so a dispatch fixes it only where it is. The others are *commitments*."""

    element: Ints
    forced: Status  # 0, 1 or FREE
    stake: Floats  # roughly the $ that hang on rounding it
    lazy: Bools


class Surcharge(NamedTuple):
    """What cuts and branching add to the costs of the thermal units, [unit, T]."""

    on: Floats  # $ for a period on
    above_mw: Floats
    above: Floats  # $ for each MW beyond `above_mw`


class Paid(NamedTuple):
    """What each port and each offer earns, in $ per MW and period."""

    mw: Floats
    reserve: Floats
    surcharge: Surcharge | None = None


class Part(NamedTuple):
    """What resources do in a schedule."""

    on: Any  # by decision: shares in a relaxation, and truth values in a schedule
    mw: Floats  # by port
    reserve_mw: Floats  # by offer


class Response(NamedTuple):
    """What resources would do by themselves at given prices."""

    value: Floats  # [element]: cost less revenue, inf if no schedule obeys the status
    on: Floats
    mw: Floats
    reserve_mw: Floats
    cost: Floats = np.zeros((0, 0))  # [unit, T], of the thermal units only, which the master holds as columns

    @property
    def part(self) -> Part:
        return Part(self.on, self.mw, self.reserve_mw)


@dataclass(frozen=True)
class Region:
    """The schedules that a model covers. A *band* bounds the ports of quick kinds, where no decision is open."""

    status: Status  # by decision
    low_mw: Floats | None = None  # by port
    high_mw: Floats | None = None


@dataclass
class Model:
    """A kind's variables in a program."""

    on: Variables
    mw: Variables
    reserve: Variables

    def decisions(self, x: Floats) -> Floats:
        """The least fractional decisions that allow what a solution does."""
        return self.on.value(x)

    def suggest(self, x: Floats, on: Bools) -> None:
        """Write into `x` the binaries that follow from decisions."""
        self.on.assign(x, on)

    def part(self, x: Floats) -> Part:
        return Part(self.decisions(x), self.mw.value(x), self.reserve.value(x))


def fractional(on: Floats | Bools) -> Bools:
    return abs(on - 0.5) < 0.5 - 1e-5


def within(on: Bools, status: Status) -> bool:
    return bool(((status < 0) | (status == on)).all())
