"""Arrays and input rules of buses, hubs, lines, contingencies and interfaces."""

from dataclasses import replace
from itertools import islice

import numpy as np

from gridclear.case.arrays import Buses, Contingencies, Floats, Hubs, Interfaces, Ints, Lines
from gridclear.case.columns import Table
from gridclear.case.findings import some
from gridclear.case.outages import Availability
from gridclear.case.schema import MAX_MW

_PER_UNIT_RANGE = (1e-9, 1e9)


def build_buses(buses: Table) -> Buses:
    return Buses(buses.ids, buses.spread(buses.series("load_mw")))


def build_hubs(hubs: Table, buses: Table) -> Hubs:
    names, owner = hubs.members("buses")
    weight = np.array([w for weights in hubs.values("buses") for w in (weights or {}).values()], float)
    total, kept = np.bincount(owner, weight, len(hubs.ids)), weight > 0
    hubs.reject(total == 0, "buses", "needs a bus with a weight above 0")
    for row in (row for row, key in enumerate(hubs.ids) if key in buses.index):
        hubs.add(row, "", "has the id of a bus, so a bid could not tell them apart")
    return Hubs(hubs.ids, owner[kept], hubs.look_up("buses", names, owner, buses)[kept], (weight / total[owner])[kept])


def nodes(buses: Table, hubs: Table) -> Table:
    """Where a bid can lie, for looking up."""
    return replace(buses, ids=buses.ids + hubs.ids)


def build_lines(lines: Table, buses: Table, base_mva: float, losses: bool, available: Availability) -> Lines:
    def limit(field: str) -> Floats:
        return lines.spread(np.where(available.out, np.inf, np.minimum(lines.limits(field), available.max_mw)))

    resistance = lines.numbers("resistance_pu")
    if losses and not resistance.any():
        lines.source.findings.warnings.append("Losses are on, but no line has a `resistance_pu`, so there are none.")
    source, target = ends(lines, buses, "from_bus", "to_bus")
    susceptance = _susceptance(lines)
    return Lines(
        ids=lines.ids,
        source=source,
        target=target,
        susceptance=susceptance,
        shift_mw=0.0 - susceptance * base_mva * np.radians(lines.numbers("phase_shift_deg")),
        normal_limit_mw=limit("normal_limit_mw"),
        emergency_limit_mw=limit("emergency_limit_mw"),
        penalty=lines.spread(lines.series("overload_penalty", np.inf)),
        hard_normal=lines.numbers("hard_normal_limit") == 1,
        out=lines.spread(available.out),
        loss_per_mw2=resistance / base_mva * losses,
    )


def ends(table: Table, buses: Table, first: str, second: str) -> tuple[Ints, Ints]:
    """The two buses of each row, which must differ."""
    source, target = table.references(first, buses), table.references(second, buses)
    table.reject((source == target) & (source >= 0), second, f"is the same bus as `{first}`")
    return source, target


def _susceptance(lines: Table) -> Floats:
    lines.require_one("reactance_pu", "susceptance_pu")
    reactance, susceptance = lines.numbers("reactance_pu"), lines.numbers("susceptance_pu")
    lines.reject(reactance == 0, "reactance_pu", "zero reactance is not modelled; merge its two buses into one")
    lines.reject(susceptance == 0, "susceptance_pu", "a line with zero susceptance carries nothing; leave it out")
    low, high = _PER_UNIT_RANGE
    for field, value in (("reactance_pu", reactance), ("susceptance_pu", susceptance)):
        outside = (np.abs(value) < low) | (np.abs(value) > high)
        lines.reject(outside, field, f"must be from {low:g} to {high:g} in size, not {{}}", value)
    return np.where(np.isnan(reactance), susceptance, 1 / reactance)


def build_contingencies(contingencies: Table, lines: Table) -> Contingencies:
    names, owner = contingencies.members("lines")
    lost = iter(contingencies.look_up("lines", names, owner, lines).tolist())
    counts = np.bincount(owner, minlength=len(contingencies.ids)).tolist()
    groups = {
        key: (next(lost),) if count == 1 else tuple(dict.fromkeys(islice(lost, count)))
        for key, count in zip(contingencies.ids, counts, strict=True)
        if count
    }
    if empty := [key for key in contingencies.ids if key not in groups]:
        contingencies.source.findings.warnings.append(f"Contingencies that lose no line are left out: {some(empty)}.")
    return Contingencies(tuple(groups), tuple(groups.values()))


def build_interfaces(interfaces: Table, lines: Table) -> Interfaces:
    names, owner = interfaces.members("lines")
    low, high = interfaces.limits("min_mw", -np.inf), interfaces.limits("max_mw")
    interfaces.reject(low > MAX_MW, "min_mw", f"must be at most {MAX_MW:g}")
    interfaces.reject(high < -MAX_MW, "max_mw", f"must be at least {-MAX_MW:g}")
    interfaces.require_order("min_mw", low, "max_mw", high)
    return Interfaces(
        ids=interfaces.ids,
        term_interface=owner,
        term_line=interfaces.look_up("lines", names, owner, lines),
        term_weight=np.array([w for terms in interfaces.values("lines") for w in (terms or {}).values()], float),
        min_mw=interfaces.spread(low),
        max_mw=interfaces.spread(high),
        penalty=interfaces.spread(interfaces.series("overload_penalty", np.inf)),
    )
