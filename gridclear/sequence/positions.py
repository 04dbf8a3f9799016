"""What a result buys and sells, and what that is worth at any result's prices."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from gridclear.case.arrays import BlockKind, Case, Floats, Ints
from gridclear.case.findings import Findings, refusal
from gridclear.sequence.matching import DayAhead, element_ids
from gridclear.sequence.series import Series

_VIRTUAL = BlockKind.INC, BlockKind.DEC, BlockKind.UTC


class Trade(NamedTuple):
    table: str
    total: str  # in the settlement
    ids: tuple[str, ...]
    node: Ints  # -1 for an element that takes no part
    mw: Floats  # [element, T], injected


def locate_virtuals(case: Case, result: Mapping[str, Any]) -> None:
    """Note where each lies, since a real-time case need not state the bids that drop out of it."""
    for name, places in _places(case).items():
        result["virtual_bids"][name] |= places


def _places(case: Case) -> dict[str, dict[str, str]]:
    blocks, nodes = case.blocks, case.buses.ids + case.hubs.ids
    ends = {"source_bus": blocks.source, "sink_bus": blocks.sink}
    return {
        blocks.ids[k]: {field: nodes[node[k]] for field, node in ends.items() if node[k] >= 0}
        for k in np.flatnonzero(np.isin(blocks.kind, _VIRTUAL))
    }


def virtuals_of(case: Case, ahead: DayAhead) -> dict[str, dict[str, str]]:
    """The kind and place of each bid of either market, as a case states them."""
    places, findings, nodes = _places(case), Findings(), {*case.buses.ids, *case.hubs.ids}
    earlier = list(ahead.series.table("virtual_bids"))
    for name, entry in zip(earlier, ahead.series.entries("virtual_bids", earlier), strict=True):
        stated = {field: entry[field] for field in ("source_bus", "sink_bus") if isinstance(entry.get(field), str)}
        if stated and not nodes.issuperset(stated.values()):
            findings.add("virtual_bids", name, "", "lies, day-ahead, at a bus or a hub that this case does not have")
        elif stated:
            places[name] = stated
        elif name not in places:
            findings.add("virtual_bids", name, "", "must be stated, as the day-ahead result does not say where it lies")
    if findings.problems:
        raise refusal(findings.problems)
    return {
        name: {"kind": "utc", **ends}
        if len(ends) == 2
        else {"kind": "inc" if "source_bus" in ends else "dec", "bus": next(iter(ends.values()))}
        for name, ends in places.items()
    }


def trades(case: Case, series: Series) -> Iterator[Trade]:
    """The ending of a total says whether it is paid by buyers, to sellers or to the network."""
    ids, blocks, orders = element_ids(case), case.blocks, case.block_orders

    def trade(table: str, total: str, node: Ints, field: str, sign: Any = 1, absent: float | None = None) -> Trade:
        return Trade(table, total, ids[table], node, sign * series(table, field, ids[table], absent))

    def first_blocks(*kinds: BlockKind) -> Ints:
        own = np.flatnonzero(np.isin(blocks.kind, kinds))
        return own[np.array([k == own[0] or blocks.ids[k] != blocks.ids[k - 1] for k in own], bool)]

    bus = np.arange(len(case.buses.ids))
    yield trade("buses", "fixed_load_payment", bus, "load_mw", -1)
    yield trade("buses", "fixed_load_payment", bus, "shed_mw", 1, 0.0)
    yield trade("buses", "spill_adjustment", bus, "spill_mw", -1, 0.0)._replace(table="")
    yield trade("thermal_units", "thermal_revenue", case.thermal.bus, "output_mw")
    yield trade("storage_units", "storage_revenue", case.storage.bus, "discharge_mw")
    yield trade("storage_units", "storage_payment", case.storage.bus, "charge_mw", -1)
    yield trade("profiled_units", "profiled_revenue", blocks.source[first_blocks(BlockKind.PROFILED)], "output_mw")
    yield trade("demand_bids", "bid_payment", blocks.sink[first_blocks(BlockKind.BID)], "cleared_mw", -1)
    for total, sign in (("block_order_revenue", 1), ("block_order_payment", -1)):
        yield trade("block_orders", total, np.where(orders.sign == sign, orders.bus, -1), "cleared_mw", sign)
    own = first_blocks(*_VIRTUAL)
    ids["virtual_bids"], sells = tuple(blocks.ids[k] for k in own), blocks.kind[own] == BlockKind.INC
    yield trade("virtual_bids", "virtual_revenue", np.where(sells, blocks.source[own], -1), "cleared_mw", 1, 0.0)
    yield trade("virtual_bids", "virtual_payment", np.where(sells, -1, blocks.source[own]), "cleared_mw", 1, 0.0)
    yield trade("virtual_bids", "virtual_payment", blocks.sink[own], "cleared_mw", -1, 0.0)
    own, links = first_blocks(BlockKind.HVDC), ids["hvdc_links"]
    flow, lost = series("hvdc_links", "flow_mw", links), series("hvdc_links", "loss_mw", links, 0.0)
    yield Trade("", "hvdc_rent", links, blocks.source[own], flow - lost * (flow > 0))
    yield Trade("", "hvdc_rent", links, blocks.sink[own], -flow - lost * (flow < 0))


def node_prices(case: Case, price: Floats) -> Floats:
    """[node, T] from [bus, T], with a last row of zeros for the node -1."""
    hubs = case.hubs
    weights = sp.csr_array((hubs.term_weight, (hubs.term_hub, hubs.term_bus)), (len(hubs.ids), len(price)))
    return np.vstack([price, weights @ price, np.zeros(price.shape[1])])


def check_places(case: Case, ahead: DayAhead) -> None:
    """A result does not say at which bus a resource lies, but its revenue shows if this case has another."""
    series, findings = ahead.series.at(None), Findings()
    price = node_prices(case, series("buses", "lmp", case.buses.ids)) * ahead.step_h
    earned: dict[tuple[str, tuple[str, ...]], Any] = {}
    for trade in trades(case, series):
        if trade.table not in ("", "buses", "virtual_bids"):
            key = trade.table, trade.ids
            earned[key] = earned.get(key, 0) + (price[trade.node] * trade.mw).sum(1)
    for (table, ids), money in earned.items():
        stated = series.numbers(f"settlement.{table}", "energy_revenue", ids)
        for k in np.flatnonzero(abs(money - stated) > 0.1 + 1e-6 * abs(stated)):
            cause = f"is not where it was day-ahead: it earned {stated[k]:.2f} there, and would {money[k]:.2f} here"
            findings.add(table, ids[k], "bus", cause)
    traded = {place for bid in virtuals_of(case, ahead).values() for field, place in bid.items() if field != "kind"}
    for node, hub in enumerate(case.hubs.ids, len(case.buses.ids)):
        if hub in traded and abs(price[node] / ahead.step_h - series("hubs", "lmp", [hub])).max() > 1e-4:
            findings.add("hubs", hub, "buses", "has other weights than it had day-ahead, and a virtual bid lies there")
    if findings.problems:
        raise refusal(findings.problems)
