"""Storage units."""

import numpy as np

from gridclear.audit.awards import Awards, Range
from gridclear.audit.findings import TOLERANCE_MW, TableFindings
from gridclear.audit.kind import Kind, Prices, Trade
from gridclear.audit.table import Table
from gridclear.case.arrays import Bools, Case, Floats, Ints, ReserveKind, ReserveOffers


class Rule(Kind):
    @staticmethod
    def elements(case: Case, table: str) -> tuple[str, ...]:
        return case.storage.ids

    def __init__(self, case: Case, table: Table) -> None:
        super().__init__(case, table)
        self.units, self.reserve = case.storage, Awards(case, case.storage_offers, table)
        self.charge, self.discharge, self.level = map(table.series, ("charge_mw", "discharge_mw", "level_mwh"))
        self.spilled = table.series("spilled_inflow_mw", optional=True)
        self.duration_h = case.reserves.duration_h[case.storage_offers.product, None]

    def _sides(self) -> list[tuple[str, Bools, Floats, Floats, Floats]]:
        """For each direction of reserve: its offers, the MW and MWh that they leave, and MWh in store per MWh."""
        units, net, level = self.units, self.discharge - self.charge, self.level
        down, held = self.reserve.of(ReserveKind.SPINNING_DOWN, ReserveKind.RAMP_DOWN), self.reserve.held
        return [
            (word, offers, mw - held(offers), mwh - held(offers * self.duration_h) * stored, stored)
            for word, offers, mw, mwh, stored in (
                (
                    "upward",
                    ~down,
                    units.max_discharge_mw - net,
                    level - units.min_level_mwh,
                    1 / units.discharge_efficiency,
                ),
                ("downward", down, units.max_charge_mw + net, units.max_level_mwh - level, units.charge_efficiency),
            )
        ]

    def check(self, about: TableFindings) -> None:
        units, charge, discharge, level = self.units, self.charge, self.discharge, self.level
        for field, rate, low, high in (
            ("charge_mw", charge, units.min_charge_mw, units.max_charge_mw),
            ("discharge_mw", discharge, units.min_discharge_mw, units.max_discharge_mw),
        ):
            about.limit(field, "is negative", -rate)
            about.limit(field, "is above the maximum rate", rate - high)
            about.limit(field, "is between 0 and the minimum rate", low - rate, rate > TOLERANCE_MW)
        about.limit("charge_mw", "charges and discharges at once", np.minimum(charge, discharge), ~units.simultaneous)
        opening = np.column_stack([units.initial_level_mwh, level[:, :-1]])
        about.limit("spilled_inflow_mw", "is negative", -self.spilled)
        about.limit("spilled_inflow_mw", "is more than the inflow", self.spilled - units.inflow_mw)
        stored = charge * units.charge_efficiency - discharge / units.discharge_efficiency
        drift = np.abs(opening * units.retention + (stored + units.inflow_mw - self.spilled) * self.case.step_h - level)
        about.limit("level_mwh", "does not follow from the previous level and the rates", drift, unit="MWh")
        about.limit("level_mwh", "is below the minimum level", units.min_level_mwh - level, unit="MWh")
        about.limit("level_mwh", "is above the maximum level", level - units.max_level_mwh, unit="MWh")
        for word, offers, spare_mw, spare_mwh, _ in self._sides():
            holds = self.reserve.held(offers) > 0
            about.limit("reserve_mw", f"has more {word} reserve than its rates leave", -spare_mw, holds)
            about.limit("reserve_mw", f"has more {word} reserve than its level sustains", -spare_mwh, holds, "MWh")
        self.reserve.check(about)

    def cost(self) -> Floats:
        rates = self.charge * self.units.charge_cost + self.discharge * self.units.discharge_cost
        return (rates.sum(axis=1) + self.reserve.cost_per_h()) * self.case.step_h

    def trades(self) -> list[Trade]:
        bus = self.units.bus
        return [Trade("storage_payment", bus, -self.charge), Trade("storage_revenue", bus, self.discharge)]

    def spillable(self) -> tuple[Ints, Floats]:
        return self.units.bus, np.maximum(self.discharge - self.charge, 0)

    def awards(self) -> tuple[ReserveOffers, Floats]:
        return self.reserve.offers, self.reserve.mw

    def would_move(self, prices: Prices) -> Bools:
        """A stored MWh must have a worth at which the unit wants its rates, and which changes only at a full bound.

        The range of that worth is carried back from the end of the horizon, where it is 0.
        """
        (up_rate, floor), (down_rate, ceiling) = ranges = self._room_worth(prices)
        moves = np.any([least > most for side in ranges for least, most in side], axis=0) | prices.seams
        least, most = self._stored_worth(prices, up_rate, down_rate)
        low = high = np.zeros(len(self.ids))
        for t in reversed(range(self.case.periods)):
            low = np.maximum(low + floor[0][:, t] - ceiling[1][:, t], least[:, t])
            high = np.minimum(high + floor[1][:, t] - ceiling[0][:, t], most[:, t])
            moves[:, t] |= low > high
            kept = self.units.retention[:, t]
            low, high = (
                np.where(kept > 0, kept * np.where(moves[:, t], unknown, edge), 0)
                for edge, unknown in ((low, -np.inf), (high, np.inf))
            )
        return moves & ~prices.seams

    def _room_worth(self, prices: Prices) -> list[tuple[Range, Range]]:
        """For each direction: what a MW of rate is worth, and a MWh of level. An award pays for its share of both."""
        reserve, unit, ranges = self.reserve, self.reserve.offers.unit, []
        least, most = reserve.worth(prices)
        for _, offers, spare_mw, spare_mwh, stored in self._sides():
            mwh = self.duration_h * stored[unit] / self.case.step_h
            level_full = spare_mwh <= TOLERANCE_MW
            shares = level_full[unit] & (mwh > 0)
            rate = reserve.shared((np.where(shares, -np.inf, least), most), offers, spare_mw <= TOLERANCE_MW)
            rest = (least - rate[1][unit]) / mwh, (most - rate[0][unit]) / mwh
            ranges.append((rate, reserve.shared(rest, offers & (mwh > 0), level_full)))
        return ranges

    def _stored_worth(self, prices: Prices, up_rate: Range, down_rate: Range) -> Range:
        """What each period's rates say of a stored MWh. Whether a rate with a mode runs at all is a commitment."""
        units, price = self.units, prices.energy[self.units.bus]
        # So is whether a unit has a net discharge to spill.
        free = price > prices.tolerance - self.case.balance_penalty
        price = price - prices.charges.get(self.table, 0)
        low, high = (
            price - prices.tolerance - up_rate[1] + down_rate[0],
            price + prices.tolerance - up_rate[0] + down_rate[1],
        )

        def leeway(rate: Floats, least: Floats, most: Floats) -> tuple[Bools, Bools]:
            may_run = (rate > TOLERANCE_MW) | (units.simultaneous & (least == 0))
            return free & may_run & (rate < most - TOLERANCE_MW), free & (rate > least + TOLERANCE_MW)

        more_in, less_in = leeway(self.charge, units.min_charge_mw, units.max_charge_mw)
        more_out, less_out = leeway(self.discharge, units.min_discharge_mw, units.max_discharge_mw)
        bought = [(edge + units.charge_cost) / units.charge_efficiency for edge in (low, high)]
        sold = [(edge - units.discharge_cost) * units.discharge_efficiency for edge in (low, high)]
        least = np.maximum(np.where(less_in, bought[0], -np.inf), np.where(more_out, sold[0], -np.inf))
        most = np.minimum(np.where(more_in, bought[1], np.inf), np.where(less_out, sold[1], np.inf))
        # Inflow is free to keep and free to spill.
        least = np.where(self.spilled < units.inflow_mw - TOLERANCE_MW, np.maximum(least, -prices.tolerance), least)
        return least, np.where(self.spilled > TOLERANCE_MW, np.minimum(most, prices.tolerance), most)
