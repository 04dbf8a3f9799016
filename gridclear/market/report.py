"""Writes a schedule and its prices as the result document of docs/results.md."""

import gc
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from gridclear.case.arrays import Case, Floats
from gridclear.case.times import period_starts
from gridclear.clock import Clock
from gridclear.market.groups import group_summary, group_tables
from gridclear.market.reference import PriceParts, price_parts
from gridclear.market.settlement import IS_BOUND, settle
from gridclear.market.violations import penalty_cost, violation_summary, violation_warnings
from gridclear.model.sums import Sums
from gridclear.options import Options
from gridclear.outcome import BindingLimits, Prices, Schedule
from gridclear.resources.kind import Kind
from gridclear.resources.stack import Resources
from gridclear.resources.terms import Part
from gridclear.result import FORMAT, Result

Table = dict[str, dict[str, Any]]

NOISE_MW = 1e-6
"""A solver's rounding. A smaller violation or award is reported as none."""


def build_result(
    resources: Resources,
    schedule: Schedule,
    prices: Prices,
    options: Options,
    *,
    lower_bound: float | None,
    reduction: Mapping[str, Any],
    timings: Mapping[str, float],
    warnings: Iterable[str],
    clock: Clock | None = None,
) -> Result:
    """`warnings` are those of the clearing: the violations' and the case's own are added here."""
    case, sums, parts = resources.case, Sums(resources), price_parts(resources.case, prices, options.reference_bus)
    summed = sums.values(schedule.resources.mw, schedule.flow_mw)
    schedule = _without_noise(resources, replace(schedule, excess_mwh=sums.paid_excess(summed) * sums.mwh_per_unit))
    groups = group_tables(resources, schedule.resources, prices.lmp)
    proof = _proof(float(schedule.cost), lower_bound, options.gap)
    binding = _binding_constraints(case, prices.binding)
    paid, tables = resources.paid(prices.network_price * case.step_h, prices.reserve * case.step_h), {}
    if len(sums):
        paid = paid._replace(mw=paid.mw - sums.of_ports.T @ (prices.constraints * sums.mwh_per_unit[sums.row]))
    figures: dict[str, Any] = {}
    with _collector_paused():
        for at in resources.places:
            part = at.part(schedule.resources)
            binding += at.kind.binding_constraints(part, at.paid(paid), options.pricing == "elmp")
            tables[at.kind.table], figures = _resources(at.kind, part), figures | at.kind.summary(part)
        lines, lost_mwh = _lines(case, schedule)
        figures |= {"loss_mwh": figures["loss_mwh"] + lost_mwh, **group_summary(groups, case.step_h)}
        binding.sort(key=lambda entry: (entry["period"], -entry["shadow_price"]))
        settlement = settle(resources, schedule, prices, parts, clock or Clock())
        accounts = (table for name, table in settlement.items() if name != "totals")
        if rough := sum(IS_BOUND in account for table in accounts for account in table.values()):
            text = f"Time ran out in settlement, so {rough} lost opportunity costs, and their total, are upper bounds"
            warnings = [*warnings, f"{text}: see {IS_BOUND}."]
        return Result(
            format=FORMAT,
            name=case.name,
            **proof,
            summary=_summary(case, schedule, prices, proof, figures, settlement["totals"], len(binding)),
            warnings=list(dict.fromkeys([*violation_warnings(case, schedule), *warnings, *case.warnings])),
            periods=case.periods,
            step_minutes=round(case.step_h * 60, 9),
            timestamps=_timestamps(case),
            options=options.model_dump(),
            price_reference="load-weighted" if options.reference_bus is None else f"bus {options.reference_bus}",
            price_rules=2 if prices.chosen and parts.follow_loss_factors() else 1,
            **tables,
            buses=_buses(case, schedule, prices, parts),
            lines=lines,
            interfaces=_flows(case.interfaces.ids, schedule.interface_flow_mw, schedule.interface_overload_mw),
            reserves=_reserves(case, schedule, prices),
            constraints=_constraints(case, summed * sums.mwh_per_unit, schedule.excess_mwh, prices.constraints),
            **{name: _table(ids, **{key: _lists(a) for key, a in own.items()}) for name, (ids, own) in groups.items()},
            binding_constraints=binding,
            settlement=settlement,
            reduction=_plain(reduction),
            timings=_plain(timings),
        )


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A large result is 100,000 lists with no cycle among them, which the collector would scan again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _without_noise(resources: Resources, schedule: Schedule) -> Schedule:
    case, part = resources.case, schedule.resources
    missing = case.reserves.requirement_mw - resources.supports @ part.reserve_mw

    def clean(mw: Floats) -> Floats:
        return np.where(np.abs(mw) < NOISE_MW, 0.0, mw)

    cleaned = replace(
        schedule,
        resources=part._replace(reserve_mw=clean(part.reserve_mw)),
        shed_mw=clean(schedule.shed_mw),
        spill_mw=clean(schedule.spill_mw),
        overload_mw=clean(schedule.overload_mw),
        interface_overload_mw=clean(schedule.interface_overload_mw),
        # A shortage step priced at 0 lets a solver claim more shortfall than there is.
        shortfall_mw=clean(np.minimum(schedule.shortfall_mw, np.maximum(missing, 0))),
    )
    return replace(cleaned, cost=schedule.cost - (penalty_cost(case, schedule) - penalty_cost(case, cleaned)))


def _proof(cost: float, bound: float | None, requested_gap: float) -> dict[str, Any]:
    if bound is None or not math.isfinite(bound):
        return {"status": "feasible", "total_cost": cost, "lower_bound": None, "gap": None}
    bound = min(float(bound), cost)
    gap = (cost - bound) / max(abs(cost), 1.0)
    status = "optimal" if gap <= requested_gap + 1e-9 else "feasible"
    return {"status": status, "total_cost": cost, "lower_bound": bound, "gap": gap}


def _summary(
    case: Case,
    schedule: Schedule,
    prices: Prices,
    proof: dict[str, Any],
    figures: dict[str, Any],
    totals: dict[str, float],
    binding: int,
) -> dict[str, Any]:
    load = case.buses.load_mw
    weights = np.maximum(load, 0) if (load > 0).any() else None
    return {
        "violations": violation_summary(case, schedule),
        **proof,
        "periods": case.periods,
        "load_mwh": float(load.sum()) * case.step_h,
        "peak_load_mw": float(load.sum(axis=0).max()),
        **figures,
        "lmp_min": float(prices.lmp.min()) + 0.0,
        "lmp_mean": float(np.average(prices.lmp, weights=weights)) + 0.0,
        "lmp_max": float(prices.lmp.max()) + 0.0,
        "binding_constraints": binding,
        **{key: totals[key] for key in ("load_payment", "generator_revenue", "congestion_rent", "make_whole")},
    }


def _timestamps(case: Case) -> list[str] | None:
    start = case.start_time
    return [time.isoformat() for time in period_starts(start, case.step_h, case.periods)] if start else None


def _lists(values: Floats) -> list[Any]:
    return (values + 0).tolist()  # Adding 0 turns -0.0 into 0.0.


def _table(ids: Sequence[str], **columns: list[Any]) -> Table:
    table: Table = {name: {} for name in ids}
    for key, column in columns.items():
        for entry, value in zip(table.values(), column, strict=True):
            entry[key] = value
    return table


def _add_where(table: Table, key: str, values: Floats, present: Any = None) -> None:
    """Add a series to the elements where it is not all zero, or to those that `present` marks."""
    entries = list(table.values())
    for row in np.flatnonzero((values if present is None else present).any(axis=1)):
        entries[row][key] = _lists(values[row])


def _resources(kind: Kind, part: Part) -> Table:
    columns = {key: a.tolist() if a.dtype == bool else _lists(a) for key, a in kind.entries(part).items()}
    table, offers = _table(kind.ids.tolist(), **columns), kind.offers
    for key, (values, present) in kind.occasional_entries(part).items():
        _add_where(table, key, values, present[:, None])
    for row in np.flatnonzero(part.reserve_mw.any(axis=1)):
        awards = table[kind.ids[offers.element[row]]].setdefault("reserve_mw", {})
        awards[kind.case.reserves.ids[offers.product[row]]] = _lists(part.reserve_mw[row])
    return table


def _buses(case: Case, schedule: Schedule, prices: Prices, parts: PriceParts) -> Table:
    # An island's buses share their numbers, which saves a large result much memory.
    energy, rows = dict[bytes, list[float]](), parts.energy + 0.0
    table = _table(
        case.buses.ids,
        load_mw=_lists(case.buses.load_mw),
        lmp=_lists(prices.lmp),
        energy=[(energy.get(key := row.tobytes()) or energy.setdefault(key, row.tolist())).copy() for row in rows],
        congestion=_lists(parts.congestion),
        **({"loss": _lists(parts.loss), "loss_factor": _lists(parts.loss_factor)} if case.losses else {}),
    )
    _add_where(table, "uncapped_lmp", prices.network_price, np.abs(prices.lmp - prices.network_price) > 1e-9)
    _add_where(table, "shed_mw", schedule.shed_mw)
    _add_where(table, "spill_mw", schedule.spill_mw)
    return table


def _flows(ids: Sequence[str], flow_mw: Floats, overload_mw: Floats) -> Table:
    table = _table(ids, flow_mw=_lists(flow_mw))
    _add_where(table, "overload_mw", overload_mw)
    return table


def _lines(case: Case, schedule: Schedule) -> tuple[Table, float]:
    """With the MWh that they lose."""
    table, k = _flows(case.lines.ids, schedule.flow_mw, schedule.overload_mw), case.lines.loss_per_mw2[:, None]
    if not k.any():
        return table, 0.0
    base = 0 * schedule.flow_mw if schedule.base_flow_mw is None else schedule.base_flow_mw
    _add_where(table, "loss_mw", lost := k * base * (2 * schedule.flow_mw - base), k)
    _add_where(table, "base_flow_mw", base, k)
    return table, float(lost.sum()) * case.step_h


def _constraints(case: Case, summed_mwh: Floats, excess_mwh: Floats, price: Floats) -> Table:
    """A row whose periods were priced apart, as in rolling windows, shows the mean of their prices."""
    given, table = case.constraints, {}
    for k, (name, over) in enumerate(zip(given.ids, given.over, strict=True)):
        rows, hours = slice(given.row[k, 0], given.row[k, -1] + 1), case.step_h if over == "period" else 1.0
        own = np.bincount(row := given.row[k] - rows.start, price[k]) / np.bincount(row)
        table[name] = {
            "over": over,
            "value": _lists((summed_mwh + given.initial_mwh)[rows] / hours),
            "shadow_price": _lists(abs(own)),
            "direction": np.sign(own).astype(int).tolist(),
        } | ({"violation": _lists(excess_mwh[rows] / hours)} if excess_mwh[rows].any() else {})
    return table


def _reserves(case: Case, schedule: Schedule, prices: Prices) -> Table:
    table = _table(case.reserves.ids, price=_lists(prices.reserve))
    _add_where(table, "shortfall_mw", schedule.shortfall_mw)
    return table


def _binding_constraints(case: Case, binding: BindingLimits) -> list[dict[str, Any]]:
    entries = []
    for i in range(len(binding.period)):
        line, contingency, limit = binding.line[i], binding.contingency[i], float(binding.limit_mw[i])
        place = (
            {"line": case.lines.ids[line]} if line >= 0 else {"interface": case.interfaces.ids[binding.interface[i]]}
        )
        entries.append(
            {
                **place,
                "contingency": case.contingencies.ids[contingency] if contingency >= 0 else None,
                "period": int(binding.period[i]),
                "direction": int(binding.direction[i]),
                "flow_mw": float(binding.flow_mw[i]),
                "limit_mw": abs(limit) if line >= 0 else limit,
                "shadow_price": float(binding.shadow_price[i]),
            }
        )
    return entries


def _plain(value: Any) -> Any:
    """`value` in JSON's own types, with null for a number that JSON cannot hold."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
