"""Reads a schedule and its prices back from a result, so that they can be reported for another case."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gridclear.case.arrays import Case, Floats
from gridclear.market.violations import penalty_cost
from gridclear.model.sums import Sums
from gridclear.outcome import BindingLimits, Prices, Schedule
from gridclear.resources.flexible.tables import BLOCK_TABLES
from gridclear.resources.kind import Kind
from gridclear.resources.stack import Resources
from gridclear.resources.terms import Part
from gridclear.sequence.series import Series


def read_schedule(resources: Resources, series: Series, level_mwh: Floats | None = None) -> Schedule:
    """With its cost in the case of `resources`. `level_mwh` takes the place of the result's storage levels."""
    case, sums = resources.case, Sums(resources)
    parts = [_part(at.kind, series, level_mwh) for at in resources.present]
    whole, schedule = Part(*map(np.concatenate, zip(*parts, strict=True))), read_violations(case, series)
    schedule = replace(
        schedule,
        resources=whole,
        flow_mw=(flow_mw := series("lines", "flow_mw", case.lines.ids)),
        interface_flow_mw=series("interfaces", "flow_mw", case.interfaces.ids),
        excess_mwh=sums.paid_excess(sums.values(whole.mw, flow_mw)) * sums.mwh_per_unit,
        base_flow_mw=series("lines", "base_flow_mw", case.lines.ids, 0.0) if case.lines.loss_per_mw2.any() else None,
    )
    cost = sum(float(at.kind.cost(part).sum()) for at, part in zip(resources.present, parts, strict=True))
    return replace(schedule, cost=cost + penalty_cost(case, schedule))


def read_violations(case: Case, series: Series) -> Schedule:
    """A schedule that has nothing else, and no broken constraint."""
    none = np.zeros((0, case.periods))
    return Schedule(
        cost=0.0,
        resources=Part(none, none, none),
        shed_mw=series("buses", "shed_mw", case.buses.ids, 0.0),
        spill_mw=series("buses", "spill_mw", case.buses.ids, 0.0),
        shortfall_mw=series("reserves", "shortfall_mw", case.reserves.ids, 0.0),
        flow_mw=none,
        overload_mw=series("lines", "overload_mw", case.lines.ids, 0.0),
        interface_flow_mw=none,
        interface_overload_mw=series("interfaces", "overload_mw", case.interfaces.ids, 0.0),
        excess_mwh=np.zeros(len(case.constraints.penalty)),
    )


def _part(kind: Kind, series: Series, level_mwh: Floats | None) -> Part:
    """Only the decisions that a result reports are filled in."""
    table, ids, ports, offers = kind.table, kind.ids.tolist(), kind.ports, kind.offers
    on = np.zeros(kind.decisions.forced.shape, bool)
    if table == "thermal_units":
        on, mw = series(table, "on", ids) > 0.5, series(table, "output_mw", ids)
    elif table == "storage_units":
        discharge, charge, level = (series(table, field, ids) for field in ("discharge_mw", "charge_mw", "level_mwh"))
        mw = np.r_[discharge, charge, 0 * level, level if level_mwh is None else level_mwh]
    elif table == "block_orders":
        on[:, 0], mw = series.numbers(table, "accepted", ids) > 0.5, series(table, "cleared_mw", ids)
    elif table == "hvdc_links":
        mw = series(table, "flow_mw", ids)[ports.element] * kind.counted[:, None]
        mw = np.where((np.bincount(ports.element)[ports.element] > 1)[:, None], mw.clip(min=0), mw)
    else:
        mw = _by_step(kind, series(table, BLOCK_TABLES[table][0], ids, 0.0))
    products = [kind.case.reserves.ids[k] for k in offers.product]
    return Part(on, mw, series.awards(table, kind.ids[offers.element].tolist(), products))


def _by_step(kind: Kind, total_mw: Floats) -> Floats:
    """[port, T]: a bid's steps fill from the best price on."""
    ports, mw = kind.ports, total_mw[kind.ports.element]
    for element in np.flatnonzero(np.bincount(ports.element) > 1):
        steps = np.flatnonzero(ports.element == element)
        order = np.argsort(ports.cost[steps], axis=0, kind="stable")
        width = np.take_along_axis(ports.high_mw[steps], order, 0)
        filled = np.clip(total_mw[element] - (np.cumsum(width, 0) - width), 0, width)
        mw[steps] = np.take_along_axis(filled, np.argsort(order, axis=0), 0)
    return mw


def read_prices(case: Case, series: Series) -> Prices:
    buses, result = case.buses.ids, series.result
    lmp, capped = series("buses", "lmp", buses), ["uncapped_lmp" in bus for bus in series.entries("buses", buses)]
    network = np.where(np.array(capped)[:, None], series("buses", "uncapped_lmp", buses, 0.0), lmp)
    constraints = np.array([constraint_prices(result, name)[series.index] for name in case.constraints.ids])
    reserve, chosen = series("reserves", "price", case.reserves.ids, 0.0), result.get("price_rules") == 2
    prices = Prices(lmp, network, reserve, _binding(case, series), chosen, constraints.reshape(-1, case.periods))
    if not case.lines.loss_per_mw2.any():
        return prices
    congestion = series("buses", "congestion", buses) + network - lmp
    return replace(prices, delivery=1 - series("buses", "loss_factor", buses, 0.0), congestion=congestion)


def constraint_prices(result: Mapping[str, Any], name: str) -> Floats:
    """[period]: direction × shadow price, in a result that is dated."""
    if (entry := result.get("constraints", {}).get(name)) is None:
        return np.zeros(result["periods"])
    if entry.get("price_by_period") is not None:
        return np.array(entry["price_by_period"])
    price = np.multiply(entry["direction"], entry["shadow_price"])
    if entry["over"] == "day":
        dates = np.maximum.accumulate([int(time[:10].replace("-", "")) for time in result["timestamps"]])
        return price[np.unique(dates, return_inverse=True)[1]]
    return np.broadcast_to(price, result["periods"])


def _binding(case: Case, series: Series) -> BindingLimits:
    """A limit that the case does not have is left out."""
    lines, interfaces, contingencies = (
        {name: k for k, name in enumerate(table.ids)} | {None: -1}
        for table in (case.lines, case.interfaces, case.contingencies)
    )
    edges, rows = np.searchsorted(series.index, np.arange(series.periods + 1)).tolist(), []
    for entry in series.result["binding_constraints"]:
        place = (
            lines.get(entry.get("line")),
            interfaces.get(entry.get("interface")),
            contingencies.get(entry["contingency"]),
        )
        if None not in place and place[:2] != (-1, -1):
            limit = entry["limit_mw"] * (entry["direction"] if place[0] != -1 else 1)
            values = entry["direction"], entry["flow_mw"], limit, entry["shadow_price"]
            rows += [(*place, t, *values) for t in range(edges[entry["period"]], edges[entry["period"] + 1])]
    columns = np.array(rows, float).reshape(-1, 8).T
    return BindingLimits(*columns[:5].astype(np.int64), *columns[5:])
