"""Seeded tiny cases that are valid, mostly feasible, and as awkward as the rules allow."""

import copy
import random

from gridclear.errors import InputError
from gridclear.formats import parse_case
from tests.further_rules import RULES

UPWARD, DOWNWARD = ("spinning", "non_spinning", "ramp_up"), ("spinning_down", "ramp_down")


def awkward_case(
    seed, *, units=3, periods=4, buses=None, network=True, products=True, storage=True, hard=True, rules=None
):
    """A native document.

    network=False leaves one bus. products=False leaves thermal units, profiled units and at most one
    spinning reserve, with no shut-down costs, HVDC links, interfaces or phase shifts. storage=False
    leaves only thermal units with yes-or-no decisions. hard=False puts a penalty on every limit, so
    the case is all but surely feasible. `rules` names those of `RULES` to add. By default about half
    of the cases with products get some, but never losses, whose plain form needs a result's flows.
    """
    maker = _Maker(seed, periods, products, hard)
    count = 1 if not network else buses or maker.rng.randint(2, 5)
    maker.buses = [f"b{i + 1}" for i in range(count)]
    reserves = maker.reserves()
    case = maker.header() | {"reserves": reserves}
    case["thermal_units"] = {f"g{i + 1}": maker.valid("thermal_units", maker.thermal, reserves) for i in range(units)}
    case["buses"] = maker.loads(45 * max(units, 1))
    case["profiled_units"] = maker.some("w", maker.profiled, 0.5)
    if products:
        case["demand_bids"] = maker.some("d", maker.bid, 0.5)
        case["virtual_bids"] = maker.some("v", maker.virtual, 0.4)
    if products and storage and maker.chance(0.5):
        case["storage_units"] = {"s1": maker.valid("storage_units", maker.storage, reserves)}
    if count > 1:
        case |= maker.grid()
    if products and storage:
        case["block_orders"] = maker.some("o", maker.block_order, 0.3)
    if rules is None:
        rules = some_rules(seed) if products and maker.chance(0.55) else ()
        rules = [rule for rule in rules if storage or rule != "link_terms"]
    for rule in RULES:
        if rule in rules:
            _add(maker, rule, case)
    return {key: value for key, value in case.items() if value != {}}


def some_rules(seed):
    rng = random.Random(seed)
    return [rule for rule in RULES if rule != "losses" and rng.random() < 0.45]


def _add(maker, rule, case):
    """Draw until the case does not contradict itself."""
    for _ in range(200):
        RULES[rule](maker, trial := copy.deepcopy(case))
        try:
            parse_case(trial)
        except InputError:
            continue
        return case.update(trial)
    raise AssertionError(f"no valid {rule} in 200 draws")


class _Maker:
    def __init__(self, seed, periods, products, hard):
        self.rng, self.periods, self.products = random.Random(seed), periods, products
        self.hard = hard and self.chance(0.35)
        self.step_h = self.rng.choice([1, 1, 1, 0.5, 0.25, 2])
        self.buses = []

    def chance(self, share):
        return self.rng.random() < share

    def number(self, low, high):
        return round(self.rng.uniform(low, high), 2)

    def series(self, low, high, varies=0.4):
        if self.chance(varies):
            return [self.number(low, high) for _ in range(self.periods)]
        return self.number(low, high)

    def maybe(self, share, **fields):
        return {name: value for name, value in fields.items() if self.chance(share)}

    def some(self, prefix, make, share):
        return {f"{prefix}{i + 1}": make() for i in range(2) if self.chance(share)}

    def bus(self):
        return self.rng.choice(self.buses)

    def penalty(self, low, high):
        return None if self.hard and self.chance(0.4) else self.series(low, high, varies=0.15)

    def hours(self):
        """A time in steps: none, whole, broken, ending at the horizon's edge, or past it."""
        return self.step_h * self.rng.choice([0, 1, 1, 1.5, 2, 2, 3, self.periods, self.periods + 3])

    def header(self):
        return {
            "format": "gridclear/1",
            "periods": self.periods,
            "step_minutes": 60 * self.step_h,
            "balance_penalty": self.penalty(400, 1500),
        }

    def valid(self, table, make, reserves):
        """Draw until the element does not contradict itself."""
        frame = self.header() | {"buses": {bus: {} for bus in self.buses}, "reserves": reserves}
        for _ in range(200):
            element = make() | {"reserve_offers": self.offers(reserves)}
            try:
                parse_case(frame | {table: {"x": element}})
            except InputError:
                continue
            return element
        raise AssertionError(f"no valid element of {table} in 200 draws")

    def loads(self, total):
        shape = [self.rng.uniform(0.45, 1.25) for _ in range(self.periods)]
        weights = [self.rng.choice([0, 1, 1, 2, 3]) for _ in self.buses]
        weights[self.rng.randrange(len(weights))] += 1
        buses = {
            bus: {"load_mw": [round(total * weight / sum(weights) * level, 2) for level in shape]} if weight else {}
            for bus, weight in zip(self.buses, weights, strict=True)
        }
        return {bus: entry or self.maybe(0.4, load_mw=self.series(-12, 2)) for bus, entry in buses.items()}

    def thermal(self):
        low = 0 if self.chance(0.2) else self.number(10, 40)
        widths = [self.number(10, 40) for _ in range(self.rng.choice([0, 1, 2, 2, 3, 3]))] or [0] * self.chance(0.5)
        low = low if sum(widths) else self.number(20, 50)
        high = low + sum(widths)
        prices = sorted(self.number(-3 if self.chance(0.1) else 10, 70) for _ in widths)
        costs = self.blocks(low, widths, prices) if self.products and self.chance(0.3) else None
        unit = {"bus": self.bus()} | (costs or self.curve(low, widths, prices))
        unit |= self.maybe(0.55, ramp_up_mw_per_h=self.ramp(), ramp_down_mw_per_h=self.ramp())
        unit |= self.maybe(0.4, startup_limit_mw=self.edge_limit(low), shutdown_limit_mw=self.edge_limit(low))
        unit |= self.maybe(0.65, min_up_h=self.hours(), min_down_h=self.hours())
        unit |= self.maybe(0.75, startup_costs=self.startup_costs()) | self.initial_state(low, high) | self.forcing()
        if self.products:
            unit |= self.maybe(0.25, shutdown_cost=self.number(0, 200), offline_reserve_mw=self.series(0, 30))
        return unit

    def ramp(self):
        return self.number(6, 60) / self.step_h

    def edge_limit(self, low):
        return low + self.rng.choice([0, self.number(0, 15), self.number(0, 80)])

    def curve(self, low, widths, prices):
        points = [(low, self.number(0, 300) + 25 * low)]
        for width, price in zip(widths, prices, strict=True):
            points.append((points[-1][0] + width, points[-1][1] + width * price))
        if not self.chance(0.3):
            return {"cost_curve": [{"mw": mw, "cost_per_h": cost} for mw, cost in points]}
        size, fuel = ([self.number(0.7, 1.2) for _ in range(self.periods)] for _ in range(2))
        return {
            "cost_curve": [
                {"mw": [mw * s for s in size], "cost_per_h": [cost * s * f for s, f in zip(size, fuel, strict=True)]}
                for mw, cost in points
            ]
        }

    def blocks(self, low, widths, prices):
        first = {"mw": low + self.rng.choice([0, 5]), "price": min([*prices, 20]) - self.number(0, 5)}
        rest = [{"mw": width, "price": price} for width, price in zip(widths, prices, strict=True)]
        minimum = self.series(0.7 * low, low, varies=1) if self.chance(0.2) else low
        return {"offer_blocks": [first, *rest], "min_mw": minimum, "no_load_cost_per_h": self.series(0, 400, 0.2)}

    def startup_costs(self):
        steps = sorted(self.rng.sample([0, 1, 2, 2.5, 3, 4, 6], self.rng.randint(1, 3)))
        costs = sorted(self.number(0, 700) for _ in steps)
        return [{"delay_h": n * self.step_h, "cost": cost} for n, cost in zip(steps, costs, strict=True)]

    def initial_state(self, low, high):
        hours = self.step_h * self.rng.choice([0.5, 1, 2, 3, 12, 12])
        if self.chance(0.4):
            return {"initial_status_h": -hours}
        outside = self.rng.choice([self.number(0, low), high + self.number(1, 20)])
        return {"initial_status_h": hours, "initial_output_mw": outside if self.chance(0.2) else self.number(low, high)}

    def forcing(self):
        if not self.chance(0.25):
            return self.maybe(0.05, must_run=True)
        pattern = self.rng.choices([None, True, False], [4, 1, 1], k=self.periods)
        return {"must_run": [state is True for state in pattern], "must_off": [state is False for state in pattern]}

    def reserves(self):
        if not self.products:
            reserve = {"requirement_mw": self.series(2, 18), "shortfall_penalty": self.penalty(30, 300)}
            return self.maybe(0.6, r1=reserve)
        reserves = {}
        for i in range(self.rng.choice([0, 1, 1, 2, 3, 4])):
            kind = self.rng.choice(["spinning", *UPWARD, *DOWNWARD])
            reserve = {"kind": kind, "requirement_mw": self.series(1, 16)} | self.shortage()
            parents = [name for name, other in reserves.items() if (other["kind"] in UPWARD) == (kind in UPWARD)]
            if parents and self.chance(0.6):
                reserve["parent"] = self.rng.choice(parents)
            reserves[f"r{i + 1}"] = reserve | self.maybe(0.4, duration_h=self.rng.choice([0, 0.25, 2]))
        return reserves

    def shortage(self):
        if not self.chance(0.35):
            return {"shortfall_penalty": self.penalty(30, 300)}
        last = {"price": self.series(100, 400)} | ({"mw": 12} if self.hard and self.chance(0.4) else {})
        return {"shortage_steps": [{"mw": self.series(1, 5), "price": self.series(2, 60)}, last]}

    def offers(self, reserves):
        share = 0.4 if self.products else 0
        return {
            name: self.maybe(share, price=self.series(0, 15), max_mw=self.series(0, 15))
            for name in reserves
            if self.chance(0.75)
        }

    def profiled(self):
        bounds = {"max_mw": self.series(5, 35, varies=0.8)} | self.maybe(0.3, min_mw=self.series(0, 5))
        return {"bus": self.bus()} | bounds | self.maybe(0.5, price=self.series(-10, 60))

    def bid(self):
        steps = [{"mw": self.series(0, 15), "price": self.series(low, low + 30)} for low in (50, 15)]
        return {"bus": self.bus()} | ({"blocks": steps} if self.chance(0.5) else self.rng.choice(steps))

    def virtual(self):
        kind = self.rng.choice(["inc", "dec", "utc"][: 2 + (len(self.buses) > 1)])
        if kind != "utc":
            return {"kind": kind, "bus": self.bus(), "mw": self.series(0, 15), "price": self.series(10, 70)}
        source, sink = self.rng.sample(self.buses, 2)
        return {"kind": kind, "source_bus": source, "sink_bus": sink, "mw": 12, "price": self.series(-5, 20)}

    def block_order(self):
        side, mw, price = ("buy", "sell")[self.chance(0.6)], self.series(0, 40, varies=0.7), self.number(10, 70)
        return {"bus": self.bus(), "side": side, "mw": mw, "price": price}

    def storage(self):
        size = self.number(15, 60)
        unit = {"bus": self.bus(), "max_level_mwh": self.series(size, 1.2 * size, varies=0.2)}
        unit |= {"max_charge_mw": self.series(8, 25), "max_discharge_mw": self.series(8, 25)}
        unit |= self.maybe(0.65, initial_level_mwh=self.number(0, size), charge_efficiency=self.series(0.7, 1))
        unit |= self.maybe(0.5, discharge_efficiency=self.series(0.7, 1), loss_per_h=self.series(0, 0.08))
        unit |= self.maybe(0.3, min_charge_mw=self.series(1, 8), min_discharge_mw=self.series(1, 8))
        unit |= self.maybe(0.4, charge_cost=self.series(-2, 4), discharge_cost=self.series(0, 5))
        unit |= self.maybe(0.25, min_level_mwh=self.number(0, 4), final_min_level_mwh=self.number(0, size / 2))
        unit |= self.maybe(0.2, final_max_level_mwh=self.number(size / 2, size))
        flags = [self.chance(0.5) for _ in range(self.periods)]
        return unit | self.maybe(0.5, simultaneous=self.rng.choice([False, False, flags]))

    def grid(self):
        cut = self.rng.randrange(1, len(self.buses)) if len(self.buses) > 2 and self.chance(0.25) else 0
        ends = []
        for island in (self.buses[:cut], self.buses[cut:]):
            ends += [(self.rng.choice(island[:i]), island[i]) for i in range(1, len(island))]
            extra = self.rng.randint(0, len(island)) if len(island) > 1 else 0
            ends += [tuple(self.rng.sample(island, 2)) for _ in range(extra)]
        lines = {f"l{i + 1}": self.line(*pair) for i, pair in enumerate(ends)}
        if self.chance(0.2):  # a series capacitor, too weak beside the others to make any network singular
            lines[f"l{len(lines) + 1}"] = self.line(*self.rng.choice(ends), susceptance=-self.number(0.3, 0.6))
        outages = [[name] for name in lines if self.chance(0.6)]
        outages += [self.rng.sample(sorted(lines), 2)] if len(lines) > 2 and self.chance(0.4) else []
        grid = {"lines": lines, "contingencies": {f"c{i + 1}": {"lines": lost} for i, lost in enumerate(outages)}}
        if self.products and self.chance(0.3):
            grid["interfaces"] = {"i1": self.interface(lines)}
        if self.products and self.chance(0.7 if cut else 0.2):
            link = {"from_bus": self.buses[0], "to_bus": self.buses[-1], "max_mw": self.series(5, 40)}
            grid["hvdc_links"] = {"h1": link | self.maybe(0.4, min_mw=self.series(-30, 0))}
        return grid

    def line(self, source, target, susceptance=None):
        strength = susceptance or self.number(5, 20)
        line = {"from_bus": source, "to_bus": target}
        line |= {"susceptance_pu": strength} if self.chance(0.5) else {"reactance_pu": 1 / strength}
        room = 2 if self.hard else 1
        line |= self.maybe(0.6, normal_limit_mw=self.series(15 * room, 60 * room, varies=0.2))
        line |= self.maybe(0.6, emergency_limit_mw=self.series(25 * room, 80 * room, varies=0.2))
        line |= self.maybe(0.6, overload_penalty=self.penalty(50, 2500))
        line |= {"hard_normal_limit": True} if self.hard and round(100 * strength) % 3 == 0 else {}
        return line | self.maybe(0.15 * self.products, phase_shift_deg=self.number(-1.5, 1.5))

    def interface(self, lines):
        members = self.rng.sample(sorted(lines), min(len(lines), 2))
        bounds = self.maybe(0.75, min_mw=self.series(-50, -8), max_mw=self.series(8, 50))
        weights = {name: self.rng.choice([1, 1, -1, 0.5]) for name in members}
        return {"lines": weights, "overload_penalty": self.penalty(50, 2500)} | bounds
