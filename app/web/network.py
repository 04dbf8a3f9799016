"""The views that set a result beside its case's network: limits, flows, outages and the map."""

from collections import defaultdict
from typing import Any

import numpy as np

from app.web import models
from app.web.reading import Cleared, Document, Window, check_period, matrix
from gridclear.case.arrays import BlockKind, Case, Floats
from gridclear.shadow_prices import constraint_rows, limited_element, shadow_prices

Key = tuple[str, str]  # a table and an id

_MOST_CONTINGENCIES = 3
_SERIES = {"reserves": "price", "storage_units": "level_mwh", "zones": "lmp", "hubs": "lmp"}


def _links(case: Case) -> list[int]:
    return np.flatnonzero(case.blocks.kind == BlockKind.HVDC).tolist()


def _ends(case: Case) -> dict[Key, tuple[int, int]]:
    """The buses that each line and link runs from and to."""
    lines, blocks = case.lines, case.blocks
    pairs = zip(lines.source.tolist(), lines.target.tolist(), strict=True)
    ends = {("lines", name): pair for name, pair in zip(lines.ids, pairs, strict=True)}
    return ends | {("hvdc_links", blocks.ids[i]): (int(blocks.sink[i]), int(blocks.source[i])) for i in _links(case)}


def _named(case: Case, ends: tuple[int, int] | None) -> dict[str, Any]:
    return {"from_bus": case.buses.ids[ends[0]], "to_bus": case.buses.ids[ends[1]]} if ends else {}


def limits(cleared: Cleared, window: Window, period: int | None) -> models.Slice[models.Limit]:
    result, case = cleared.result, cleared.case
    check_period(result, period or 0)
    ends, prices, entries = _ends(case), shadow_prices(result), defaultdict(list)
    for entry in sorted(result["binding_constraints"], key=lambda entry: -entry["shadow_price"]):
        entries[limited_element(entry)].append(entry)

    def weight(key: Key) -> float:
        return prices[key].sum() if period is None else prices[key][period]

    def describe(key: Key) -> models.Limit:
        price = prices[key]
        dearest = int(price.argmax()) if period is None else period
        binding = [entry for entry in entries[key] if period in (None, entry["period"])]
        contingencies = list(dict.fromkeys(entry["contingency"] for entry in binding))
        if key[0] == "constraints":
            entry = result["constraints"][key[1]]
            held = {"over": entry["over"], "held_at": entry["value"][constraint_rows(result, entry["over"])[dearest]]}
        else:
            held = {"held_at": next(entry["limit_mw"] for entry in binding if entry["period"] == dearest)}
        return models.Limit(
            table=key[0],
            id=key[1],
            **_named(case, ends.get(key)),
            **held,
            contingencies=models.Slice(total=len(contingencies), items=contingencies[:_MOST_CONTINGENCIES]),
            periods=np.flatnonzero(price).tolist(),
            hours=np.count_nonzero(price) * case.step_h,
            period=dearest,
            shadow_price=price[dearest],
            mean_shadow_price=price[price > 0].mean(),
        )

    def names(key: Key) -> list[str]:
        return [key[1], *_named(case, ends.get(key)).values(), *(entry["contingency"] for entry in entries[key])]

    found = sorted((key for key in prices if weight(key) > 0 and window.matches(*names(key))), key=weight, reverse=True)
    return models.Slice[models.Limit](total=len(found), items=[describe(key) for key in window.cut(found)])


def series(cleared: Cleared, window: Window, table: models.SeriesTable) -> models.Slice[models.ElementSeries]:
    """Flows with a shadow price come first, and then the fullest. Other series go by their peak."""
    result, case = cleared.result, cleared.case
    ids, values = list(result.get(table, {})), matrix(result, table, _SERIES.get(table, "flow_mw"))
    most = _bounds(case, table, values)
    peak = np.abs(values).max(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        fullness = peak if table in _SERIES or most is None else np.nan_to_num(np.abs(values / most)).max(axis=1)
    priced = {name: price.sum() for (kind, name), price in shadow_prices(result).items() if kind == table}
    row, ends = {name: row for row, name in enumerate(ids)}, {} if table in _SERIES else _ends(case)
    names = window.rank(ids, lambda name: (-priced.get(name, 0), -fullness[row[name]], -peak[row[name]]))
    items = [
        models.ElementSeries(
            id=name,
            **_named(case, ends.get((table, name))),
            values=values[row[name]].tolist(),
            limit=None if most is None else [abs(x) if np.isfinite(x) else None for x in most[row[name]].tolist()],
        )
        for name in window.cut(names)
    ]
    return models.Slice[models.ElementSeries](total=len(names), items=items)


def _bounds(case: Case, table: str, values: Floats) -> Floats | None:
    """[element, T]: the limit on the side that each value is on."""
    if table == "hvdc_links":
        return np.where(values < 0, case.blocks.min_mw[_links(case)], case.blocks.max_mw[_links(case)])
    if table == "interfaces":
        return np.where(values < 0, case.interfaces.min_mw, case.interfaces.max_mw)
    return case.lines.normal_limit_mw if table == "lines" else None


def outages(cleared: Cleared, window: Window) -> models.Slice[models.StatedOutage]:
    case = cleared.case
    stated: Document = case.document().get("outages") or {}
    found = [name for name, outage in stated.items() if window.matches(name, outage["element"])]
    ends = {f"{table}.{name}": pair for (table, name), pair in _ends(case).items()} if found else {}
    items = [
        models.StatedOutage(id=name, **stated[name], **_named(case, ends.get(stated[name]["element"])))
        for name in window.cut(found)
    ]
    return models.Slice[models.StatedOutage](total=len(found), items=items)


def placed_buses(case: Case) -> list[int]:
    return [bus for bus, place in enumerate(zip(case.labels.x, case.labels.y, strict=True)) if None not in place]


def _placed_ends(case: Case) -> dict[Key, tuple[int, int]]:
    """As `_ends`, by position among the buses that have coordinates."""
    at = {bus: position for position, bus in enumerate(placed_buses(case))}
    return {key: (at[a], at[b]) for key, (a, b) in _ends(case).items() if a in at and b in at}


def grid(cleared: Cleared) -> models.Grid:
    case, placed = cleared.case, placed_buses(cleared.case)
    columns: dict[str, Any] = {"buses": case.buses.ids, "x": case.labels.x, "y": case.labels.y}
    branches = [list(pair) for pair in sorted({(min(pair), max(pair)) for pair in _placed_ends(case).values()})]
    return models.Grid(**{key: [column[bus] for bus in placed] for key, column in columns.items()}, branches=branches)


def map_period(cleared: Cleared, period: int) -> models.MapPeriod:
    result, case = cleared.result, cleared.case
    check_period(result, period)
    ends = _placed_ends(case)
    prices = {key: price[period] for key, price in shadow_prices(result).items() if price[period] > 0}
    out = [("lines", case.lines.ids[row]) for row in np.flatnonzero(case.lines.out[:, period])]
    return models.MapPeriod(
        period=period,
        lmp=[round(result["buses"][case.buses.ids[bus]]["lmp"][period], 2) for bus in placed_buses(case)],
        binding=[
            models.Branch(table=key[0], id=key[1], ends=ends[key], shadow_price=price)
            for key, price in prices.items()
            if key in ends
        ],
        out=[models.Branch(table=key[0], id=key[1], ends=ends[key]) for key in out if key in ends],
    )
