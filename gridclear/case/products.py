"""Arrays and input rules of profiled units, bids, HVDC links and reserves."""

from collections.abc import Mapping

import numpy as np

from gridclear.case.arrays import BlockKind, Blocks, Floats, Ints, ReserveKind, ReserveOffers, Reserves
from gridclear.case.columns import Table
from gridclear.case.findings import quote
from gridclear.case.grid import ends, nodes
from gridclear.case.outages import Availability


def build_blocks(tables: Mapping[str, Table], available: Mapping[str, Availability]) -> Blocks:
    """Profiled units, demand bids, virtual bids and HVDC links, in that order and each as listed."""
    buses = tables["buses"]
    groups = [
        _profiled(tables["profiled_units"], buses, available["profiled_units"].max_mw),
        _bids(tables["demand_bids"], places := nodes(buses, tables["hubs"])),
        _virtuals(tables["virtual_bids"], places),
        _links(tables["hvdc_links"], buses, available["hvdc_links"].max_mw),
    ]
    arrays = {name: np.concatenate([vars(g)[name] for g in groups]) for name in vars(groups[0]) if name != "ids"}
    return Blocks(ids=tuple(key for group in groups for key in group.ids), **arrays)


def _profiled(units: Table, buses: Table, most: Floats) -> Blocks:
    low, high = units.series("min_mw"), units.series("max_mw")
    units.require_order("min_mw", low, "max_mw", high)
    count, high = len(units.ids), np.minimum(high, most)
    low, high, price = map(units.spread, (np.minimum(low, high), high, units.series("price")))
    kind = np.full(count, BlockKind.PROFILED)
    return Blocks(
        units.ids, kind, units.references("bus", buses), np.full(count, -1), low, high, price, np.zeros(count)
    )


def _bids(bids: Table, buses: Table) -> Blocks:
    bids.require_one("mw", "blocks")
    steps = bids.parts("blocks")
    single = steps.count == 0
    bids.reject(~single & bids.stated("price"), "price", "cannot be given together with `blocks`")
    bids.reject(single & bids.stated("mw") & ~bids.stated("price"), "price", "is required")
    owner = np.concatenate([np.flatnonzero(single), steps.owner])
    order = np.argsort(owner, kind="stable")
    mw, price = (
        np.concatenate([bids.spread(bids.series(field))[single], bids.spread(steps.table.series(field))])[order]
        for field in ("mw", "price")
    )
    ids, sink = tuple(bids.ids[row] for row in owner[order]), bids.references("bus", buses)[owner[order]]
    kind, none = np.full(len(ids), BlockKind.BID), np.full(len(ids), -1)
    return Blocks(ids, kind, none, sink, np.zeros_like(mw), mw, 0 - price, np.zeros(len(ids)))


def _virtuals(bids: Table, buses: Table) -> Blocks:
    kind = np.array([BlockKind[word.upper()] if word else -1 for word in bids.values("kind")], np.int64)
    inc, dec, utc = kind == BlockKind.INC, kind == BlockKind.DEC, kind == BlockKind.UTC
    for field, needs, lacks in (("bus", inc | dec, utc), ("source_bus", utc, inc | dec), ("sink_bus", utc, inc | dec)):
        bids.reject(needs & ~bids.stated(field), field, "is required for this `kind`")
        bids.reject(lacks & bids.stated(field), field, "does not apply to this `kind`")
    bus = bids.references("bus", buses)
    source, sink = ends(bids, buses, "source_bus", "sink_bus")
    mw, price = bids.spread(bids.series("mw")), bids.spread(bids.series("price"))
    cost = np.where(inc[:, None], price, 0 - price)
    source, sink = np.where(inc, bus, source), np.where(dec, bus, sink)
    return Blocks(bids.ids, kind, source, sink, np.zeros_like(mw), mw, cost, np.zeros(len(kind)))


def _links(links: Table, buses: Table, most: Floats) -> Blocks:
    sending, receiving = ends(links, buses, "from_bus", "to_bus")
    high, stated = links.series("max_mw"), links.stated("min_mw")[:, None] | links.faulty("min_mw")[:, None]
    links.reject(~stated & (high < 0), "max_mw", "cannot be negative unless `min_mw` is given")
    low = links.series("min_mw")
    links.require_order("min_mw", low, "max_mw", high)
    low, high = links.spread(np.where(stated, np.minimum(low, high), 0 - high)), links.spread(high)
    low, high = (np.clip(bound, 0 - most, most) for bound in (low, high))
    kind, toll = np.full(len(links.ids), BlockKind.HVDC), links.spread(links.series("price"))
    return Blocks(links.ids, kind, receiving, sending, low, high, toll, links.numbers("loss_share"))


def build_reserves(reserves: Table) -> Reserves:
    width, price = _shortage(reserves)
    built = Reserves(
        ids=reserves.ids,
        kind=np.array([ReserveKind[word.upper()] for word in reserves.values("kind")], np.int64),
        parent=reserves.references("parent", reserves),
        duration_h=reserves.numbers("duration_h"),
        requirement_mw=reserves.spread(reserves.series("requirement_mw")),
        shortage_mw=width,
        shortage_price=price,
    )
    known = ~reserves.faulty("kind")
    opposed = (built.parent >= 0) & known & known[built.parent] & (built.downward != built.downward[built.parent])
    reserves.reject(opposed, "parent", "is a product of the opposite direction")
    for product in _in_cycles(built.parent):
        reserves.add(product, "parent", f"leads back to {quote(reserves.ids[product])}; nesting cannot be a cycle")
    return built


def _in_cycles(parent: Ints) -> list[int]:
    ancestor = np.append(parent, -1)
    for _ in range(len(parent).bit_length()):  # after more steps than products, only a cycle is still going
        ancestor = ancestor[ancestor]
    return sorted(set(ancestor.tolist()) - {-1})


def _shortage(reserves: Table) -> tuple[Floats, Floats]:
    """Widths and prices, [product, T, step]. A penalty is one step with no end."""
    steps = reserves.parts("shortage_steps")
    stepped = steps.count > 0
    together = stepped & reserves.stated("shortfall_penalty")
    reserves.reject(together, "shortage_steps", "cannot be given together with `shortfall_penalty`")
    width = reserves.spread(steps.stack(steps.table.limits("mw"), padding=0, empty=0))
    price = reserves.spread(steps.stack(steps.table.series("price"), empty=0))
    reserves.reject((np.diff(price) < 0).any(axis=2), "shortage_steps", "prices must not fall from step to step")
    beyond = (np.isinf(width[:, :, :-1]) & (width[:, :, 1:] > 0)).any(axis=2)
    reserves.reject(beyond, "shortage_steps", "only the last step can have no end")
    penalty = reserves.series("shortfall_penalty", np.inf)[~stepped]
    width[~stepped, :, 0] = np.where(np.isinf(penalty), 0, np.inf)
    price[~stepped] = np.where(np.isinf(penalty), 0, penalty)[:, :, None]
    return width, price


def _reject_repeats(units: Table, owner: Ints, product: Ints) -> None:
    order = np.lexsort((product, owner))
    repeated = (np.diff(owner[order]) == 0) & (np.diff(product[order]) == 0) & (product[order][1:] >= 0)
    for row in owner[order][1:][repeated].tolist():
        units.add(row, "reserve_offers", "names one product twice, in two Unicode spellings")


def build_offers(units: Table, reserves: Table) -> ReserveOffers:
    names, owner = units.members("reserve_offers")
    offers = units.parts("reserve_offers").table
    product = units.look_up("reserve_offers", names, owner, reserves)
    _reject_repeats(units, owner, product)
    return ReserveOffers(
        unit=owner,
        product=product,
        price=units.spread(offers.series("price")),
        max_mw=units.spread(offers.limits("max_mw")),
    )
