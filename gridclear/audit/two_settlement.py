"""The money of a real-time result: day-ahead quantities at day-ahead prices, and deviations at real-time prices.

Without the day-ahead result, only the sums can be checked.
"""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np

from gridclear.audit import kinds
from gridclear.audit.findings import LISTED_PER_RULE, Findings
from gridclear.audit.hubs import at_nodes, to_buses
from gridclear.audit.table import Table, is_number
from gridclear.case.arrays import FREE, BlockKind, Case, Floats, Ints
from gridclear.errors import Problem

_MARKETS = "day_ahead", "real_time"
_SUMS = "load_payment", "generator_revenue", "congestion_rent", "loss_surplus", "reserve_payment"
_ENDINGS = {"payment": 0, "revenue": 1, "adjustment": 1, "rent": 2}
_UNREADABLE = LookupError, TypeError, ValueError, AttributeError


class _Market:
    """A result's series in the periods of the real-time case."""

    def __init__(self, result: Any, periods: Ints) -> None:
        self._result, self._periods, self._zeros = result, periods, [0.0] * result["periods"]

    def series(self, table: str, ids: Any, field: str, key: str | None = None) -> Floats:
        entries = self._result.get(table, {})
        rows = [entries.get(name, {}).get(field) for name in ids]
        rows = [(row or {}).get(key) for row in rows] if key is not None else rows
        return np.array([row or self._zeros for row in rows], float).reshape(-1, len(self._zeros))[:, self._periods]


def _day_ahead(case: Case, result: Any, day_ahead: Any) -> _Market:
    """Each real-time period is matched by its middle."""
    origin = datetime.fromisoformat(day_ahead["timestamps"][0])
    hours = [(datetime.fromisoformat(time) - origin).total_seconds() / 3600 for time in result["timestamps"]]
    periods = np.floor((np.array(hours) + case.step_h / 2) * 60 / day_ahead["step_minutes"]).astype(np.int64)
    if periods[0] < 0 or periods[-1] >= day_ahead["periods"]:
        raise ValueError(periods)
    return _Market(day_ahead, periods)


def check(
    case: Case, result: Any, day_ahead: Any, costs: dict[str, Floats], penalties: float, findings: Findings
) -> None:
    """`costs` are those of the real-time schedule, by table and element."""
    settlement, before = result["settlement"], len(findings.problems)
    ids = {name: rule.elements(case, name) for name, rule in kinds.rules().items() if rule.has_accounts}
    books = {
        name: Table(f"settlement.{name}", settlement.get(name, {}), own, case.periods, findings)
        for name, own in (ids | {"loads": case.buses.ids}).items()
    }
    stated = {name: np.array([book.numbers(f"{m}_revenue") for m in _MARKETS]) for name, book in books.items()}
    try:
        markets = np.array([[result["two_settlement"][market][key] for key in _SUMS] for market in _MARKETS], float)
    except _UNREADABLE:
        findings.add("", "two_settlement", "must hold the totals of both markets")
    if len(findings.problems) > before:
        return
    totals = dict(zip(_SUMS, markets.sum(axis=0), strict=True)) | {"penalty_cost": penalties}
    totals |= _check_accounts(case, result, books, stated, costs)
    for market, (paid, earned, rent, surplus, _) in zip(_MARKETS, markets, strict=True):
        if not _agrees(paid - earned, rent + surplus, abs(paid)):
            findings.add(f"two_settlement.{market}", "", "does not balance: payments less revenues are not the rents")
    _compare_totals("settlement.totals", settlement["totals"], totals, findings)
    if day_ahead is not None:
        try:
            earlier = _day_ahead(case, result, day_ahead)
            _check_against(case, result, earlier, books, stated, findings)
        except _UNREADABLE:
            findings.add("", "day_ahead", "is not a result that covers the times of this one")


def _check_accounts(
    case: Case, result: Any, books: dict[str, Table], stated: dict[str, Floats], costs: dict[str, Floats]
) -> dict[str, float]:
    """Returns the totals that follow from the accounts."""
    totals, shed = (
        defaultdict[str, float](float),
        _Market(result, np.arange(case.periods)).series("buses", case.buses.ids, "shed_mw"),
    )
    for name, book in books.items():
        revenue = stated[name].sum(axis=0)
        if name == "loads":
            expected = {"payment": -revenue, "energy_mwh": (case.buses.load_mw - shed).sum(axis=1) * case.step_h}
            totals["fixed_load_payment"] = -revenue.sum()
        else:
            profit, reserve, missed = (
                revenue - costs[name],
                *map(book.numbers, ("reserve_revenue", "lost_opportunity_cost")),
            )
            expected = {"energy_revenue": revenue - reserve, "cost": costs[name], "profit": profit}
            expected["make_whole"] = np.maximum(-profit, 0) * (name != "virtual_bids")
            expected["lost_opportunity_cost"] = np.maximum(missed, 0)
            for key in ("make_whole", "lost_opportunity_cost"):
                totals[key] += expected[key].sum()
        for field, values in expected.items():
            _compare(book, field, book.numbers(field), values)
    return totals


def _check_against(
    case: Case, result: Any, earlier: _Market, books: dict[str, Table], stated: dict[str, Floats], findings: Findings
) -> None:
    both = earlier, _Market(result, np.arange(case.periods))
    price = np.array([at_nodes(case, market.series("buses", case.buses.ids, "lmp")) for market in both]) * case.step_h
    energy, reserve = ({name: np.zeros((2, len(book.ids))) for name, book in books.items()} for _ in range(2))
    parts, sums = defaultdict[str, float](float), np.zeros((2, len(_SUMS)))
    for (account, total, node, sold), (*_, delivered) in zip(*(_injections(case, m) for m in both), strict=True):
        money = (price[:, node] * np.array([sold, delivered - sold])).sum(axis=2) * (node >= 0)
        if account:
            energy[account] += money
        ending = total.rpartition("_")[2]
        signed = money.sum(axis=1) * (-1 if ending == "payment" else 1)
        parts[total] += signed.sum()
        sums[:, _ENDINGS[ending]] += signed
    for name in ("thermal_units", "storage_units"):
        for product in case.reserves.ids:
            held, kept = (market.series(name, books[name].ids, "reserve_mw", product) for market in both)
            paid = np.array([market.series("reserves", [product], "price") for market in both]) * case.step_h
            reserve[name] += (paid * np.array([held, kept - held])).sum(axis=2)
        sums[:, 4] += reserve[name].sum(axis=1)
    lossy = any(market.series("buses", case.buses.ids, "loss").any() for market in both)
    if lossy:
        net = np.array([_net_injection(case, market) for market in both])
        part = np.array([sum(m.series("buses", case.buses.ids, key) for key in ("energy", "loss")) for m in both])
        sums[:, 3] = -(part * np.array([net[0], net[1] - net[0]])).sum(axis=(1, 2)) * case.step_h
    line_rent = sums[:, 0] - sums[:, 1] - sums[:, 2] - sums[:, 3]
    parts["line_rent"], sums[:, 2] = line_rent.sum(), sums[:, 2] + line_rent
    for k, market in enumerate(_MARKETS):
        for name, book in books.items():
            _compare(book, f"{market}_revenue", stated[name][k], energy[name][k] + reserve[name][k])
        expected = dict(zip(_SUMS, sums[k], strict=True))
        _compare_totals(f"two_settlement.{market}", result["two_settlement"][market], expected, findings)
    for name in books.keys() - {"loads"}:
        _compare(books[name], "reserve_revenue", books[name].numbers("reserve_revenue"), reserve[name].sum(axis=0))
    _compare_totals("settlement.totals", result["settlement"]["totals"], parts, findings)


def _injections(case: Case, market: _Market) -> Iterator[tuple[str, str, Ints, Floats]]:
    """The table of accounts, the total, and each element's node and MW. Node -1 takes no part."""
    buses, bus = case.buses.ids, np.arange(len(case.buses.ids))
    yield (
        "loads",
        "fixed_load_payment",
        bus,
        market.series("buses", buses, "shed_mw") - market.series("buses", buses, "load_mw"),
    )
    yield "", "spill_adjustment", bus, -market.series("buses", buses, "spill_mw")
    units, stores, orders, blocks = case.thermal, case.storage, case.block_orders, case.blocks
    yield "thermal_units", "thermal_revenue", units.bus, market.series("thermal_units", units.ids, "output_mw")
    for total, field, sign in (("storage_revenue", "discharge_mw", 1), ("storage_payment", "charge_mw", -1)):
        yield "storage_units", total, stores.bus, sign * market.series("storage_units", stores.ids, field)
    mw = orders.sign[:, None] * market.series("block_orders", orders.ids, "cleared_mw")
    for total, chosen in (("block_order_revenue", orders.sign > 0), ("block_order_payment", orders.sign < 0)):
        yield "block_orders", total, np.where(chosen, orders.bus, -1), mw
    for table, field, totals in (
        ("profiled_units", "output_mw", {BlockKind.PROFILED: "profiled_revenue"}),
        ("demand_bids", "cleared_mw", {BlockKind.BID: "bid_payment"}),
        (
            "virtual_bids",
            "cleared_mw",
            dict.fromkeys((BlockKind.DEC, BlockKind.UTC), "virtual_payment") | {BlockKind.INC: "virtual_revenue"},
        ),
        ("hvdc_links", "flow_mw", {BlockKind.HVDC: "hvdc_rent"}),
    ):
        block_of = {blocks.ids[k]: k for k in np.flatnonzero(np.isin(blocks.kind, list(totals)))}
        own, mw = np.array(list(block_of.values()), np.int64), market.series(table, block_of, field)
        lost = market.series(table, block_of, "loss_mw")
        for kind, total in totals.items():
            for node, injected in ((blocks.source, mw - lost * (mw > 0)), (blocks.sink, -mw - lost * (mw < 0))):
                yield (
                    table * (table != "hvdc_links"),
                    total,
                    np.where(blocks.kind[own] == kind, node[own], -1),
                    injected,
                )


def _net_injection(case: Case, market: _Market) -> Floats:
    _, _, node, mw = zip(*_injections(case, market), strict=True)
    return to_buses(case, np.concatenate(node), np.concatenate(mw))


def check_changes(given: Case, cleared: Case, result: Any, day_ahead: Any) -> tuple[list[Problem], list[Problem]]:
    """Faults and warnings, for a valid result: that it changes its case only as a day-ahead result may."""
    if result.get("two_settlement") is None:
        if (result.get("case_changes") or {}).keys() - {"periods"}:
            return [Problem("", "case_changes", "changes elements, which only a real-time result may")], []
        return [] if day_ahead is None else [Problem("", "two_settlement", "is missing from a real-time result")], []
    if day_ahead is None:
        cause = "is checked only for its sums, and `case_changes` is taken on trust, without the day-ahead result"
        return [], [Problem("", "two_settlement", cause)]
    findings, cautions, units, orders = Findings(), Findings(), given.thermal, given.block_orders.ids
    for name in orders:
        if result["block_orders"][name]["accepted"] != day_ahead.get("block_orders", {}).get(name, {}).get("accepted"):
            findings.add(f"block_orders.{name}", "accepted", "is not as in the day-ahead result")
    both = _day_ahead(cleared, result, day_ahead), _Market(result, np.arange(cleared.periods))
    differs = np.not_equal(*(market.series("thermal_units", units.ids, "on") for market in both))
    differs &= (units.forced[:, : cleared.periods] == FREE) & ~units.fast_start[:, None]
    cautions.about("thermal_units", units.ids).forbid("on", "is a slow unit's, and not as day-ahead", differs)
    virtual = np.isin(cleared.blocks.kind, (BlockKind.INC, BlockKind.DEC, BlockKind.UTC))
    if cleared.blocks.max_mw[virtual].any() or day_ahead.get("virtual_bids", {}).keys() - set(cleared.blocks.ids):
        findings.add("", "virtual_bids", "must all drop out of real time, and be settled back")
    return findings.problems, cautions.problems


def _agrees(claimed: Any, expected: Any, size: Any = 0.0) -> Any:
    return np.abs(claimed - expected) <= 0.1 + 1e-6 * np.abs(expected) + 1e-9 * size


def _compare(book: Table, field: str, stated: Floats, expected: Floats) -> None:
    for row in np.flatnonzero(~_agrees(stated, expected))[:LISTED_PER_RULE]:
        book.findings.add(
            f"{book.name}.{book.ids[row]}", field, f"is {stated[row]:.2f}, but must be {expected[row]:.2f}"
        )


def _compare_totals(element: str, stated: Any, expected: dict[str, Any], findings: Findings) -> None:
    for key, amount in expected.items():
        if not is_number(stated.get(key)) or not _agrees(stated[key], amount):
            findings.add(element, key, f"must be {amount:.2f}")
