"""What the audit asks of each kind of resource."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gridclear.audit.findings import TableFindings
from gridclear.audit.table import Table
from gridclear.case.arrays import Bools, Case, Floats, Ints, ReserveOffers


@dataclass(frozen=True)
class Trade:
    """Power that the elements of a kind put into the grid, and the total of the settlement that its money joins.

    The ending of `total` says whether it is a part of what buyers pay (`_payment`), of what sellers get
    (`_revenue`) or of the congestion rent (`_rent`).
    """

    total: str
    bus: Ints  # [element]: a bus, or a hub after all the buses; -1 for one that takes no part
    mw: Floats  # [element, T]; negative for a withdrawal

    def worth(self, price: Floats) -> Floats:
        """[element]: at [node, T] prices, in $/h summed over periods."""
        return np.where(self.bus >= 0, (price[self.bus] * self.mw).sum(axis=1), 0)


@dataclass(frozen=True)
class Prices:
    """Those that the dispatch answers to, in $/MWh."""

    energy: Floats  # [bus, T], before any cap
    spillable: Floats  # [bus, T], for output that may be spilled: never below minus the balance penalty
    reserve: Floats  # [product, T]
    tolerance: float  # two prices this close are the same
    charges: Mapping[str, Floats]  # by table, [element, T]: what general constraints take of each MWh of `amounts`
    seams: Bools  # [T]: the last period of a window, whose prices looked ahead to a dispatch that is not kept


class Kind(ABC):
    """The part of a result that is about one table of resources. Arrays have a row for each of `ids`.

    The constructor only reads. The methods are called if the whole result has the right form.
    """

    has_accounts = True

    def __init__(self, case: Case, table: Table) -> None:
        self.case, self.table, self.ids = case, table.name, table.ids

    @staticmethod
    def elements(case: Case, table: str) -> Sequence[str]:
        """The ids. By default the case has an attribute that is named after the table and holds them."""
        return getattr(case, table).ids

    @abstractmethod
    def check(self, about: TableFindings) -> None:
        """Report each rule of its own that an element breaks."""

    @abstractmethod
    def cost(self) -> Floats:
        """[element], in $ as offered. For one who buys, minus the value of what cleared."""

    @abstractmethod
    def trades(self) -> list[Trade]:
        """All that it injects and withdraws."""

    @abstractmethod
    def would_move(self, prices: Prices) -> Bools:
        """[element, T]: where it would surely gain by another dispatch, with its yes-or-no decisions as they are."""

    def amounts(self) -> Floats:
        """[element, T]: what a general constraint or a total of output counts. By default, its net injection."""
        return np.sum([trade.mw * (trade.bus >= 0)[:, None] for trade in self.trades()], axis=0)

    def spillable(self) -> tuple[Ints, Floats] | None:
        """The [element] bus, and the [element, T] output that may be spilled there."""
        return None

    def awards(self) -> tuple[ReserveOffers, Floats] | None:
        """Its reserve offers, and their [offer, T] awards."""
        return None

    def account(self, lmp: Floats, profit: Floats) -> dict[str, Floats]:
        """The [element] fields of its accounts that do not follow from its trades, awards and cost, in $.

        By default `make_whole` must be the loss, and `lost_opportunity_cost` must not be negative.
        """
        return {}
