"""Adds outages, losses, constraints and the like to an awkward case. Each changes the document in place."""

from datetime import datetime, timedelta

TYPICAL_MW = {
    "thermal_units": 40,
    "profiled_units": 15,
    "storage_units": 0,
    "demand_bids": 8,
    "virtual_bids": 5,
    "block_orders": 10,
    "hvdc_links": 0,
    "lines": 0,
    "interfaces": 0,
}


def _outage(maker, case, element, derate):
    first = maker.rng.randrange(maker.periods)
    last = min(first + maker.rng.choice([0, 0, 1, 2]), maker.periods - 1)
    outages = case.setdefault("outages", {})
    outages[f"x{len(outages) + 1}"] = {"element": element, "first_period": first, "last_period": last} | derate


def _midnight(maker, case):
    """A day may end within the horizon."""
    if "start_time" not in case and maker.chance(0.7):
        before = timedelta(hours=maker.step_h * maker.rng.randrange(maker.periods))
        case["start_time"] = (datetime(2030, 6, 2) - before).isoformat()


def unit_outages(maker, case):
    for table, most in (("thermal_units", 80), ("profiled_units", 20), ("storage_units", 15), ("hvdc_links", 20)):
        for name in case.get(table, ()):
            for _ in range(maker.rng.choice([0, 0, 1, 1, 2])):
                _outage(maker, case, f"{table}.{name}", maker.maybe(0.5, max_mw=maker.number(0, most)))
    for unit in case["thermal_units"].values():
        unit |= maker.maybe(0.4 * (unit["initial_status_h"] < 0), after_outage=True)


def fixed_decisions(maker, case):
    """As real time takes them from the day ahead."""
    for order in case.get("block_orders", {}).values():
        order |= maker.maybe(0.6, accepted=maker.chance(0.5))
    for unit in case["thermal_units"].values():
        unit |= maker.maybe(0.4 * ("must_run" not in unit), standby=[maker.chance(0.4) for _ in range(maker.periods)])


def line_outages(maker, case):
    for name in maker.rng.choices(sorted(case["lines"]), k=maker.rng.randint(1, 4)) if case.get("lines") else ():
        _outage(maker, case, f"lines.{name}", maker.maybe(0.2, max_mw=maker.number(10, 50)))


def ramp_series(maker, case):
    for unit in case["thermal_units"].values():
        up, down = ([None if maker.chance(0.2) else maker.ramp() for _ in range(maker.periods)] for _ in range(2))
        unit |= maker.maybe(0.5, ramp_up_mw_per_h=up, ramp_down_mw_per_h=down)


def max_starts(maker, case):
    _midnight(maker, case)
    for unit in case["thermal_units"].values():
        if maker.chance(0.7):
            unit |= {"max_starts": maker.rng.choice([0, 1, 1, 1, 2])} | maker.maybe(0.3, initial_starts=1)
            unit |= maker.maybe(0.5, min_up_h=0, min_down_h=0, startup_costs=[])  # so that it would like to cycle


def inflow(maker, case):
    for unit in case.get("storage_units", {}).values():
        unit["inflow_mw"] = maker.series(0, maker.rng.choice([8, 70]), varies=0.7)


def link_terms(maker, case):
    if len(maker.buses) > 1 and "hvdc_links" not in case:
        source, target = maker.rng.sample(maker.buses, 2)
        link = {"from_bus": source, "to_bus": target, "max_mw": maker.series(5, 40)}
        case["hvdc_links"] = {"h1": link | maker.maybe(0.3, min_mw=maker.series(-30, 4))}
    for link in case.get("hvdc_links", {}).values():
        link |= maker.maybe(0.7, price=maker.series(-3, 10), loss_share=maker.number(0, 0.15))


def hubs(maker, case):
    members = [maker.rng.sample(maker.buses, maker.rng.randint(1, len(maker.buses))) for _ in range(2)]
    case["hubs"] = {f"hub{k}": {"buses": {bus: maker.number(0.5, 3) for bus in own}} for k, own in enumerate(members)}
    case["demand_bids"] = case.get("demand_bids") or {"d1": maker.bid()}
    for bid in [*case["demand_bids"].values(), *case.get("virtual_bids", {}).values()]:
        for field in ("bus", "source_bus", "sink_bus"):
            bid |= maker.maybe(0.6 * (field in bid), **{field: maker.rng.choice(sorted(case["hubs"]))})


def constraints(maker, case):
    _midnight(maker, case)
    elements = [(table, name) for table in TYPICAL_MW for name in case.get(table, ())]
    case["constraints"] = {
        f"k{k + 1}": _constraint(maker, elements) for k in range(maker.rng.randint(1, 3)) if elements
    }


def _constraint(maker, elements):
    """Its bounds lie about what its terms typically sum to."""
    units = [element for element in elements if element[0] == "thermal_units"]
    pool = units if units and maker.chance(0.4) else elements
    chosen = maker.rng.sample(pool, min(len(pool), maker.rng.randint(1, 4)))
    weights = {element: maker.rng.choice([1, 1, -1, maker.number(0.2, 3)]) for element in chosen}
    over, penalty = maker.rng.choice(["period", "day", "horizon"]), None if maker.hard else maker.number(2, 200)
    hours = {"period": 1, "day": 0.6 * maker.periods * maker.step_h, "horizon": maker.periods * maker.step_h}[over]
    middle = hours * sum(weight * TYPICAL_MW[table] for (table, _), weight in weights.items())
    width = hours * sum(10 * abs(weight) for weight in weights.values())
    varies = 0.4 * (over == "period")
    bounds = {
        "min": maker.series(middle - 2 * width, middle, varies),
        "max": maker.series(middle, middle + width, varies),
    }
    limit = {"terms": {".".join(element): weight for element, weight in weights.items()}, "over": over}
    limit |= {side: bounds[side] for side in maker.rng.choice([["max"], ["max"], ["min"], ["min", "max"]])}
    return limit | {"penalty": penalty} | maker.maybe(0.25 * (over != "period"), initial_mwh=maker.number(0, width))


def labels(maker, case):
    for bus in case["buses"].values():
        bus |= maker.maybe(0.8, zone=maker.rng.choice(["north", "south"]))
    for table in ("thermal_units", "profiled_units", "storage_units"):
        for unit in case.get(table, {}).values():
            unit |= maker.maybe(0.7, fuel=maker.rng.choice(["coal", "gas", "water"]))


def losses(maker, case):
    case["losses"] = True
    for line in case.get("lines", {}).values():
        line |= maker.maybe(0.85, resistance_pu=round(maker.rng.uniform(0.002, 0.05), 4))


RULES = {
    rule.__name__: rule
    for rule in (
        link_terms,
        hubs,
        inflow,
        ramp_series,
        max_starts,
        fixed_decisions,
        unit_outages,
        line_outages,
        constraints,
        labels,
        losses,
    )
}
