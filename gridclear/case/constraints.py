"""Arrays and input rules of general constraints."""

from collections.abc import Mapping

import numpy as np

from gridclear.case.arrays import Constraints, Floats, Ints
from gridclear.case.columns import Table
from gridclear.case.elements import find_element

FLOW_TABLES = "lines", "interfaces"
TABLES = (
    *("thermal_units", "profiled_units", "storage_units", "demand_bids", "virtual_bids", "block_orders", "hvdc_links"),
    *FLOW_TABLES,
)
NO_BOUND = 1e15
"""Sums of fuel or of emissions can be large, so only a bound beyond this stands for none."""


def build_constraints(tables: Mapping[str, Table], day: Ints) -> Constraints:
    table, periods = tables["constraints"], len(day)
    terms = [
        (row, *place, weight)
        for row, weights in enumerate(table.values("terms"))
        for name, weight in (weights or {}).items()
        if (place := find_element(name, TABLES, tables, table, row, "terms"))
    ]
    table.reject(np.array([weights == {} for weights in table.values("terms")], bool), "terms", "must not be empty")
    unbounded = ~table.stated("min") & ~table.stated("max") & ~table.faulty("min")
    table.reject(unbounded, "max", "is required, or else `min`")
    over, initial = table.values("over"), table.numbers("initial_mwh")
    by_period = np.array([span == "period" for span in over], bool)
    table.reject(by_period & (abs(initial) > 0), "initial_mwh", 'applies only where `over` is "day" or "horizon"')
    spans = {"period": np.arange(periods), "day": day, "horizon": np.zeros(periods, np.int64)}
    own = np.array([spans[span] for span in over], np.int64).reshape(-1, periods)
    sizes = own[:, -1] + 1
    first, scale = np.cumsum(sizes) - sizes, np.repeat(np.where(by_period, table.source.step_h, 1), sizes)
    low, high = _bounds(table, "min", own, -np.inf), _bounds(table, "max", own, np.inf)
    owner, summed = np.repeat(np.arange(len(sizes)), sizes), np.zeros(len(low))
    table.reject(np.bincount(owner, low > high + 1e-9, len(sizes)) > 0, "min", "is above `max`")
    for field, beyond in (("min", low == np.inf), ("max", high == -np.inf)):
        table.reject(np.bincount(owner, beyond, len(sizes)) > 0, field, f"must be less than {NO_BOUND:g} in size")
    summed[first] = initial
    constraint, names, element, weight = zip(*terms, strict=True) if terms else ((),) * 4
    return Constraints(
        ids=table.ids,
        over=tuple(over),
        term_constraint=np.array(constraint, np.int64),
        term_table=names,
        term_element=np.array(element, np.int64),
        term_weight=np.array(weight, float),
        row=own + first[:, None],
        min_mwh=low * scale - summed,
        max_mwh=high * scale - summed,
        initial_mwh=summed,
        penalty=table.numbers("penalty", np.inf)[owner],
    )


def _bounds(table: Table, field: str, own: Ints, absent: float) -> Floats:
    """[row]. A list has a value for each row, or else for each period, the same throughout a row."""
    parts = [np.zeros(0)]
    for k, (stated, span) in enumerate(zip(table.values(field), table.values("over"), strict=True)):
        count, values = own[k, -1] + 1, np.array(stated, float)
        values = np.where(np.isnan(values), absent, values)
        if values.ndim and len(values) != count:
            by_row = values[np.searchsorted(own[k], np.arange(count))] if len(values) == own.shape[1] else None
            if by_row is not None and (by_row[own[k]] == values).all():
                values = by_row
            else:
                noun = {"period": "periods", "day": "days", "horizon": "horizons"}[span]
                undated = table.source.findings.faulty[""][""] & {"periods", "start_time", "time_zone", "step_minutes"}
                if not undated and not table.faulty("over")[k]:
                    table.add(k, field, f"has {len(values)} values, but the number of {noun} is {count}")
                values = np.array(np.nan)
        parts.append(np.broadcast_to(values, count))
    bounds = np.concatenate(parts)
    return np.where(abs(bounds) >= NO_BOUND, np.copysign(np.inf, bounds), bounds)
