"""From a native document to the array-backed case, with every input rule checked on the way."""

import dataclasses
import pickle
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from gridclear.case import grid, products, schema
from gridclear.case.arrays import FREE, BlockOrders, Case, Floats, Labels
from gridclear.case.cautions import cautions, stale_state
from gridclear.case.columns import Source, Table
from gridclear.case.constraints import build_constraints
from gridclear.case.findings import Findings, nearest, quote, refusal
from gridclear.case.outages import build_availability
from gridclear.case.shape import check_shape
from gridclear.case.storage import build_storage
from gridclear.case.thermal import build_thermal
from gridclear.case.times import day_of_period
from gridclear.errors import Problem, TooLargeError


def build_case(document: dict[str, Any], warnings: Iterable[str] = (), max_element_periods: int | None = None) -> Case:
    """Raises one `InputError` with all the problems of the document, which is left unchanged."""
    if isinstance(periods := document.get("periods"), float) and periods.is_integer():
        document = document | {"periods": int(periods)}
    if max_element_periods is not None:
        check_size(document, max_element_periods)
    findings = Findings()
    check_shape(document, findings)
    faulty = findings.faulty[""][""]
    step_h = np.nan if "step_minutes" in faulty else document.get("step_minutes", 60) / 60
    source = Source(document, None if "periods" in faulty else document["periods"], step_h, findings)
    with np.errstate(all="ignore"):  # faulty fields are NaN
        case = _assemble(source)
    if findings.problems:
        raise refusal(findings.problems)
    _freeze(case)
    warnings = (*warnings, *findings.warnings, *cautions(case))
    return dataclasses.replace(case, warnings=warnings, packed=pickle.dumps(document))


def start_of(document: dict[str, Any]) -> datetime | None:
    """When a valid document begins, without building it."""
    step_h = document.get("step_minutes", 60) / 60
    return _start_time(Source(document, int(document["periods"]), step_h, Findings()).header())


def _assemble(source: Source) -> Case:
    header = source.header()
    tables = {name: source.table(name) for name in schema.TABLES}
    buses, lines, reserves = tables["buses"], tables["lines"], tables["reserves"]
    if len(buses.ids) > 1 and not lines.ids and not tables["hvdc_links"].ids:
        source.findings.warnings.append(f"The {len(buses.ids)} buses have no lines, so they clear as one copper plate.")
    start_time = _start_time(header)
    source.findings.warnings += stale_state(_initial_state_time(header), start_time)
    penalty = header.spread(header.series("balance_penalty", np.inf))[0]
    day, losses = day_of_period(start_time, source.step_h, source.periods or 1), header.values("losses")[0]
    available = build_availability(tables, start_time)
    return Case(
        name=header.values("name")[0],
        periods=source.periods or 1,
        step_h=source.step_h,
        start_time=start_time,
        day=day,
        balance_penalty=penalty,
        buses=grid.build_buses(buses),
        hubs=grid.build_hubs(tables["hubs"], buses),
        lines=grid.build_lines(lines, buses, header.numbers("base_mva")[0], losses, available["lines"]),
        contingencies=grid.build_contingencies(tables["contingencies"], lines),
        interfaces=grid.build_interfaces(tables["interfaces"], lines),
        thermal=build_thermal(tables["thermal_units"], buses, available["thermal_units"], day),
        blocks=products.build_blocks(tables, available),
        storage=build_storage(tables["storage_units"], buses, available["storage_units"].max_mw),
        block_orders=_block_orders(tables["block_orders"], buses, penalty),
        reserves=products.build_reserves(reserves),
        thermal_offers=products.build_offers(tables["thermal_units"], reserves),
        storage_offers=products.build_offers(tables["storage_units"], reserves),
        constraints=build_constraints(tables, day),
        labels=_labels(tables),
        available_mw={name: caps.max_mw for name, caps in available.items()},
        losses=losses,
        warnings=(),
    )


def _labels(tables: dict[str, Table]) -> Labels:
    buses = tables["buses"]
    fuel = {name: tuple(table.values("fuel")) for name, table in tables.items() if "fuel" in table.model.model_fields}
    for field, other in ("xy", "yx"):
        buses.reject(buses.stated(other) & ~buses.stated(field), field, f"is required with `{other}`")
    return Labels(tuple(buses.values("zone")), tuple(buses.values("x")), tuple(buses.values("y")), fuel)


def _block_orders(orders: Table, buses: Table, penalty: Floats) -> BlockOrders:
    sign = np.array([1.0 if side == "sell" else -1.0 for side in orders.values("side")])
    mw, price = orders.spread(orders.series("mw")), orders.numbers("price")
    if len(beyond := np.flatnonzero(((abs(price[:, None]) > penalty) & (mw > 0)).any(1))):
        orders.source.findings.warnings.append(
            f"Block orders such as {quote(orders.ids[beyond[0]])} are priced beyond `balance_penalty`, so load may be "
            "shed, or power spilled, to accept or to reject them."
        )
    forced = np.array([FREE if fixed is None else fixed for fixed in orders.values("accepted")], np.int8)
    return BlockOrders(orders.ids, orders.references("bus", buses), sign, mw, price, forced)


def _freeze(record: Any) -> None:
    for value in vars(record).values():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
        elif dataclasses.is_dataclass(value):
            _freeze(value)


def _start_time(header: Table) -> datetime | None:
    text, zone = header.values("start_time")[0], _time_zone(header)
    if text is None:
        return None
    try:
        start = datetime.fromisoformat(text)
        if not 1 < start.year < 9999 - _horizon(header.source).days // 365:
            raise ValueError(text)
    except ValueError:
        header.add(0, "start_time", f'must be a date and time such as "2030-06-01T00:00", not {quote(text)}')
        return None
    if zone is None:
        return start
    if start.tzinfo is not None:
        return start.astimezone(zone)
    local = start.replace(tzinfo=zone)
    if local.astimezone(UTC).astimezone(zone).replace(tzinfo=None) != start:
        header.add(0, "start_time", f"the clocks of {zone.key} skip this time")
    elif local.utcoffset() != local.replace(fold=1).utcoffset():
        header.add(0, "start_time", f"this time occurs twice in {zone.key}; add its offset, as in {local.isoformat()}")
    return local


def _initial_state_time(header: Table) -> datetime | None:
    text = header.values("initial_state_time")[0]
    try:
        return None if text is None else datetime.fromisoformat(text)
    except ValueError:
        header.add(0, "initial_state_time", f'must be a date and time such as "2030-06-01T00:00", not {quote(text)}')
        return None


def _horizon(source: Source) -> timedelta:
    return timedelta(hours=float(np.nan_to_num(source.step_h)) * (source.periods or 1))


def _time_zone(header: Table) -> ZoneInfo | None:
    name = header.values("time_zone")[0]
    if name is None:
        return None
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        meant = nearest(name, available_timezones())
        hint = f"; did you mean {quote(meant)}?" if meant else ', such as "Europe/Paris"'
        header.add(0, "time_zone", f"{quote(name)} is not an IANA time zone{hint}")
        return None


def check_size(document: dict[str, Any], limit: int) -> None:
    """Refuse a case whose arrays would be too large, before any of them is made.

    Each point of a curve, block and step counts as an element, and lists of them are padded to the longest.
    """
    periods = document.get("periods")
    periods = periods if isinstance(periods, int) and periods > 0 else 1
    size = 0
    for name, model in schema.TABLES.items():
        entries = document.get(name)
        if not isinstance(entries, dict):
            continue
        rows = 0 if name == "contingencies" else len(entries)
        if name in ("hubs", "constraints"):  # each of their terms enters the model in every period
            terms = (entry.get("buses") or entry.get("terms") for entry in entries.values() if isinstance(entry, dict))
            rows += sum(len(group) for group in terms if isinstance(group, dict))
        for field in model.model_fields.keys() & schema.PARTS.keys():
            groups = (entry.get(field) for entry in entries.values() if isinstance(entry, dict))
            counts = [len(group) for group in groups if isinstance(group, list | dict)]
            padded = field not in ("reserve_offers", "blocks")
            rows += len(entries) * max(counts, default=0) if padded else sum(counts)
        size += rows * periods + (len(entries) ** 2 if name == "reserves" else 0)
    if size > limit:
        cause = f"the case is too large: elements × periods is {size:,}, and the limit is {limit:,}"
        raise TooLargeError([Problem("", "", cause)])
