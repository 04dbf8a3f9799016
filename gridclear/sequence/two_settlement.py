"""Day-ahead quantities settle at day-ahead prices, and deviations from them at real-time prices."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from gridclear.case.arrays import Case, Floats
from gridclear.case.findings import some
from gridclear.result import Result
from gridclear.sequence.matching import DayAhead
from gridclear.sequence.positions import Trade, node_prices, trades
from gridclear.sequence.series import Series

_SIDES = {"payment": "load_payment", "rent": "congestion_rent"}
_MARKET_TOTALS = "load_payment", "generator_revenue", "congestion_rent", "loss_surplus", "reserve_payment"
_HOLDERS = "thermal_units", "storage_units"


class _Market(NamedTuple):
    energy: dict[str, Floats]  # by table and element
    reserve: dict[str, Floats]
    totals: dict[str, float]


def settle_both(case: Case, result: Result, ahead: DayAhead) -> None:
    """Put both markets' money in place of the settlement of a real-time result. Costs stay those of real time."""
    earlier, now = ahead.series.at(ahead.series.index[: case.periods]), Series(result)
    sold, delivered = list(trades(case, earlier)), list(trades(case, now))
    deviations = [trade._replace(mw=trade.mw - before.mw) for trade, before in zip(delivered, sold, strict=True)]
    held, kept = _awards(case, earlier), _awards(case, now)
    lossy = any(series("buses", "loss", case.buses.ids, 0.0).any() for series in (earlier, now))
    first = _market(case, earlier, sold, held, lossy)
    second = _market(case, now, deviations, {table: kept[table] - held[table] for table in held}, lossy)
    settlement, make_whole = result["settlement"], 0.0
    for table, ids in {trade.table: trade.ids for trade in sold if trade.table}.items():
        energy = first.energy[table] + second.energy[table]
        reserve = [market.reserve.get(table, 0 * energy) for market in (first, second)]
        columns = {"day_ahead_revenue": first.energy[table] + reserve[0]}
        columns["real_time_revenue"] = second.energy[table] + reserve[1]
        if table == "buses":
            table, columns["payment"] = "loads", -energy
        else:
            cost, both = now.numbers(f"settlement.{table}", "cost", ids), reserve[0] + reserve[1]
            profit, rounding = energy + both - cost, 1e-6 + 1e-10 * (abs(energy) + abs(cost))
            loss = np.where((-profit > rounding) & (table != "virtual_bids"), -profit, 0.0)
            columns |= {"energy_revenue": energy, "reserve_revenue": both, "profit": profit, "make_whole": loss}
            make_whole += float(loss.sum())
        for name, row in zip(ids, (np.column_stack(list(columns.values())) + 0.0).tolist(), strict=True):
            settlement[table][name] |= zip(columns, row, strict=True)
    totals = settlement["totals"]
    totals |= {key: first.totals[key] + second.totals[key] for key in first.totals} | {"make_whole": make_whole}
    result["summary"] |= {key: totals[key] for key in totals.keys() & result["summary"].keys()}
    result["two_settlement"] = {
        name: {key: market.totals[key] for key in _MARKET_TOTALS}
        for name, market in (("day_ahead", first), ("real_time", second))
    }
    result["warnings"] += _cautions(
        case, settlement, sold, case.periods * case.step_h < len(ahead.day) * ahead.step_h - 1e-6
    )


def _awards(case: Case, series: Series) -> dict[str, Floats]:
    """[unit, product, T], whether or not the unit still offers the product."""
    products, awards = case.reserves.ids, {}
    for table, ids in zip(_HOLDERS, (case.thermal.ids, case.storage.ids), strict=True):
        mw = series.awards(table, [name for name in ids for _ in products], products * len(ids))
        awards[table] = mw.reshape(len(ids), len(products), case.periods)
    return awards


def _market(case: Case, prices: Series, traded: list[Trade], awards: dict[str, Floats], lossy: bool) -> _Market:
    def paid(field: str) -> Floats:
        return node_prices(case, prices("buses", field, case.buses.ids)) * case.step_h

    lmp, congestion = paid("lmp"), paid("congestion" if lossy else "lmp")
    energy: dict[str, Any] = defaultdict(float)
    totals = defaultdict(float, dict.fromkeys(_MARKET_TOTALS, 0.0))
    for trade in traded:
        earned, ending = (lmp[trade.node] * trade.mw).sum(1), trade.total.rpartition("_")[2]
        energy[trade.table] = earned + energy[trade.table] if trade.table else 0
        for name in (trade.total, _SIDES.get(ending, "generator_revenue")):
            totals[name] += float(earned.sum()) * (-1 if ending == "payment" else 1)
        rent = -float((congestion[trade.node] * trade.mw).sum())
        totals["line_rent"] += rent
        totals["congestion_rent"] += rent
        totals["loss_surplus"] -= (float(earned.sum()) + rent) * lossy
    price = prices("reserves", "price", case.reserves.ids, 0.0) * case.step_h
    reserve = {table: (mw * price).sum((1, 2)) for table, mw in awards.items()}
    totals["reserve_payment"] = float(sum(money.sum() for money in reserve.values()))
    return _Market(energy, reserve, totals)


def _cautions(case: Case, settlement: dict[str, Any], sold: list[Trade], partial: bool) -> list[str]:
    blocks, short = case.blocks, []
    most = {
        "thermal_units": case.thermal.max_mw * (case.thermal.forced != 0),
        "storage_units": case.storage.max_discharge_mw,
    }
    for trade in sold:
        if trade.total in ("thermal_revenue", "storage_revenue", "profiled_revenue"):
            unable = (trade.mw > most.get(trade.table, blocks.max_mw[: len(trade.ids)]) + 0.01).any(1)
            short += [
                name for k in np.flatnonzero(unable) if settlement[trade.table][name := trade.ids[k]]["make_whole"]
            ]
    cautions = []
    if short:
        text = "Make-whole includes the cost of buying back what units sold day-ahead and could not deliver"
        cautions.append(f"{text}: {some(short)}.")
    if partial and settlement["totals"]["make_whole"]:
        cautions.append(
            "Make-whole covers only this run's part of the day-ahead horizon. For the whole of it, add up each "
            "account's profit over the runs, and take the loss."
        )
    return cautions
