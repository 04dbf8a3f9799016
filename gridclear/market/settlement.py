"""Who pays and who is paid. docs/market.md defines each amount; all are in $ over the horizon."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridclear.case.arrays import Floats
from gridclear.clock import Clock
from gridclear.market.reference import PriceParts
from gridclear.market.violations import penalty_cost
from gridclear.outcome import Prices, Schedule
from gridclear.resources.kind import Kind
from gridclear.resources.stack import Resources
from gridclear.resources.terms import Paid, Part

IS_BOUND = "lost_opportunity_cost_is_bound"
SIDES = {"payment": "load_payment", "revenue": "generator_revenue", "rent": "congestion_rent"}
"""The total that each part counts toward, by the last word of its name."""

Accounts = dict[str, dict[str, float]]


def settle(resources: Resources, schedule: Schedule, prices: Prices, parts: PriceParts, clock: Clock) -> dict[str, Any]:
    case = resources.case
    paid = resources.paid(prices.lmp * case.step_h, prices.reserve * case.step_h)
    settled = (at for at in resources.places if at.kind.settled)
    tables = {at.kind.table: _accounts(at.kind, at.part(schedule.resources), at.paid(paid), clock) for at in settled}
    served_mwh = (case.buses.load_mw - schedule.shed_mw) * case.step_h
    loads = _rows(case.buses.ids, energy_mwh=served_mwh.sum(axis=1), payment=(served_mwh * prices.lmp).sum(axis=1))

    def total(column: str) -> float:
        return float(sum(account[column] for table in tables.values() for account in table.values()))

    totals = _energy_totals(resources, schedule, prices.lmp, parts, paid) | {
        "reserve_payment": total("reserve_revenue"),
        "make_whole": total("make_whole"),
        "lost_opportunity_cost": total("lost_opportunity_cost"),
        "penalty_cost": penalty_cost(case, schedule),
    }
    return {"totals": totals, **tables, "loads": loads}


def _rows(ids: Sequence[str], **columns: Floats) -> Accounts:
    values = (np.column_stack(list(columns.values())) + 0.0).tolist()
    return {name: dict(zip(columns, row, strict=True)) for name, row in zip(ids, values, strict=True)}


def _accounts(kind: Kind, part: Part, paid: Paid, clock: Clock) -> Accounts:
    if not len(kind.ids):
        return {}
    (energy, reserve), cost, (best, rough) = kind.revenue(part, paid), kind.cost(part), kind.best_profit(paid, clock)
    profit, rounding = energy + reserve - cost, 1e-6 + 1e-10 * (np.abs(energy) + np.abs(cost))
    loss, missed = (np.where(amount > rounding, amount, 0.0) for amount in (-profit, best - profit))
    money = {"energy_revenue": energy, "reserve_revenue": reserve, "cost": cost, "profit": profit}
    accounts = _rows(kind.ids.tolist(), **money, make_whole=loss, lost_opportunity_cost=missed)
    for name in kind.ids[rough & (missed > 0)]:
        accounts[name][IS_BOUND] = True
    return accounts


def _energy_totals(
    resources: Resources, schedule: Schedule, lmp: Floats, price: PriceParts, paid: Paid
) -> dict[str, float]:
    """What buyers pay and sellers get, each with its parts, and the rent that the network collects."""
    case, earned = resources.case, (paid.mw * schedule.resources.mw).sum(axis=1)

    def money(price: Floats, mw: Floats) -> float:
        return float((price * mw).sum()) * case.step_h + 0.0

    parts = {"fixed_load_payment": money(lmp, case.buses.load_mw - schedule.shed_mw)}
    for at in resources.places:
        for name, ports in at.kind.totals.items():
            parts[name] = float(earned[at.ports][ports].sum()) * (-1 if name.endswith("payment") else 1) + 0.0
    net = resources.to_buses @ schedule.resources.mw + schedule.shed_mw - schedule.spill_mw - case.buses.load_mw
    parts["line_rent"] = money(-price.congestion, net)
    sides = {side: sum(part for name, part in parts.items() if name.endswith(word)) for word, side in SIDES.items()}
    sides["generator_revenue"] += (spilled := money(-lmp, schedule.spill_mw))
    surplus = money(price.congestion - lmp, net) if case.losses else 0.0
    return sides | parts | {"spill_adjustment": spilled, "loss_surplus": surplus}
