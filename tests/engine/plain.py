"""The market's rules written out plainly, with nothing from the engine but the case's arrays.

Each unit picks one of its valid on/off patterns. The network has an angle for every bus in the base case and
after every contingency, and every bus has its shed and spill columns. Losses are linear, at given base flows.
"""

import itertools
import math
from collections import Counter, defaultdict

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse.csgraph import connected_components

from gridclear.case.arrays import BlockKind, ReserveKind

UPWARD = ReserveKind.SPINNING, ReserveKind.RAMP_UP
DOWNWARD = ReserveKind.SPINNING_DOWN, ReserveKind.RAMP_DOWN
TABLES = {BlockKind.PROFILED: "profiled_units", BlockKind.BID: "demand_bids"}


def scaled(factor, terms):
    return [(factor * a, column) for a, column in terms]


def ones(columns):
    return [(1, column) for column in columns]


class Sheet:
    """A program written one column and one row at a time. Terms are (coefficient, column)."""

    def __init__(self):
        self.cost, self.bounds, self.integer, self.sides, self.entries = [], [], [], [], []
        self._rows = None

    def column(self, lower=0.0, upper=math.inf, cost=0.0, integer=False):
        self.cost.append(cost)
        self.bounds.append((lower, upper))
        self.integer.append(integer)
        return len(self.cost) - 1

    def row(self, terms, lower=-math.inf, upper=math.inf):
        if lower > -math.inf or upper < math.inf:
            self.entries += [(a, len(self.sides), column) for a, column in terms]
            self.sides.append((lower, upper))
            self._rows = None

    def pay(self, terms, price):
        for a, column in terms:
            self.cost[column] -= a * price

    def solve(self, chosen=()):
        """The least cost with the `chosen` binaries at 1; inf if there is none."""
        if self._rows is None:
            values, rows, columns = zip(*self.entries, strict=True)
            matrix = sp.csc_array((values, (rows, columns)), (len(self.sides), len(self.cost)), dtype=float)
            self._rows = LinearConstraint(matrix, *np.array(self.sides, float).T)
        lower, upper = np.array(self.bounds, float).T
        lower[list(chosen)] = 1
        integer = self.integer
        options = {"mip_rel_gap": 0, "presolve": False}
        found = milp(
            self.cost, integrality=integer, bounds=Bounds(lower, upper), constraints=self._rows, options=options
        )
        assert found.status in (0, 2), found.message
        return found.fun if found.status == 0 else math.inf


def switching_cost(case, unit, pattern):
    """What the starts and stops of an on/off pattern cost, or None if it is not allowed."""
    units = case.thermal
    was_on, hours, cost = units.initial_status_h[unit] > 0, abs(units.initial_status_h[unit]), 0.0
    out, excused, starts = units.out[unit], units.after_outage[unit], Counter({0: units.initial_starts[unit]})
    if was_on and not (pattern[0] or out[0]) and units.initial_output_mw[unit] > units.shutdown_limit_mw[unit] + 1e-6:
        return None
    for t, on in enumerate(pattern):
        if units.forced[unit, t] == 1 - on:
            return None
        if on != was_on:
            if hours < (units.min_up_h if was_on else units.min_down_h)[unit] - 1e-9 and not (out[t] or excused):
                return None
            starts[case.day[t]] += on
            if on and starts[case.day[t]] > units.max_starts[unit]:
                return None
            reached = [k for k, delay in enumerate(units.startup_delay_h[unit]) if delay <= hours + 1e-9]
            cost += units.startup_cost[unit, max(reached, default=0)] if on else units.shutdown_cost[unit]
            was_on, hours = on, 0.0
        hours, excused = hours + case.step_h, (excused or out[t]) and not on
    return cost


class PlainUnit:
    """`patterns` maps each pattern to its binary. `output[t]` are terms, and `awards[offer][t]` columns."""

    def __init__(self, sheet, case, unit, status=None):
        self.sheet, self.case, self.unit, self.patterns = sheet, case, unit, {}
        for pattern in itertools.product((0, 1), repeat=case.periods):
            cost = switching_cost(case, unit, pattern)
            if cost is not None and (status is None or all(s != 1 - on for s, on in zip(status, pattern, strict=True))):
                self.patterns[pattern] = sheet.column(0, 1, cost, integer=True)
        sheet.row([*ones(self.patterns.values()), (1, sheet.column(0, 0))], 1, 1)
        self.awards = {offer: [] for offer in np.flatnonzero(case.thermal_offers.unit == unit)}
        self.output = []
        self.big = 3 * (case.thermal.max_mw[unit].max() + case.thermal.initial_output_mw[unit]) + 1
        for t in range(case.periods):
            self._period(t)

    def _when(self, t, now, before=None, after=None):
        """Terms that are 1 if the unit's status around period t is as given."""
        terms = []
        for pattern, column in self.patterns.items():
            around = (int(self.case.thermal.initial_status_h[self.unit] > 0), *pattern, 1)[t : t + 3]
            if all(wanted in (None, is_) for wanted, is_ in zip((before, now, after), around, strict=True)):
                terms.append((1, column))
        return terms

    def _may_start(self, pattern, t):
        """Whether the unit is off in period t, and has been for its minimum down time or an outage when that begins."""
        units, hours = self.case.thermal, max(-self.case.thermal.initial_status_h[self.unit], 0)
        hours = math.inf if units.after_outage[self.unit] else hours
        for on, out in zip(pattern[:t], units.out[self.unit], strict=False):
            hours = 0 if on else math.inf if out else hours + self.case.step_h
        return not pattern[t] and hours >= units.min_down_h[self.unit] - 1e-9

    def _at_most(self, terms, limit, when):
        if math.isfinite(limit):
            self.sheet.row(terms + scaled(self.big, when), upper=limit + self.big)

    def _period(self, t):
        sheet, units, i, step = self.sheet, self.case.thermal, self.unit, self.case.step_h
        on, running, stopping = self._when(t, 1), self._when(t, 1, before=1), self._when(t, 1, after=0)
        weights = [sheet.column(cost=cost * step) for cost in units.curve_cost_per_h[i, t]]
        sheet.row(ones(weights) + scaled(-1, on), 0, 0)
        output = list(zip(units.curve_mw[i, t], weights, strict=True))
        held, offers = defaultdict(list), self.case.thermal_offers
        for offer, awards in self.awards.items():
            awards.append(sheet.column(0, offers.max_mw[offer, t], offers.price[offer, t] * step))
            held[self.case.reserves.kind[offers.product[offer]]].append((1, awards[-1]))
        top = output + [term for kind in UPWARD for term in held[kind]]
        bottom = output + scaled(-1, [term for kind in DOWNWARD for term in held[kind]])
        sheet.row(top + scaled(-units.max_mw[i, t], on), upper=0)
        sheet.row(bottom + scaled(-units.min_mw[i, t], on), lower=0)
        before, initial = (self.output[-1], 0) if t else ([], units.initial_output_mw[i])
        self._at_most(top + scaled(-1, before), units.ramp_up_mw_per_h[i, t] * step + initial, running)
        self._at_most(before + scaled(-1, bottom), units.ramp_down_mw_per_h[i, t] * step - initial, running)
        self._at_most(top, units.startup_limit_mw[i, t], self._when(t, 1, before=0))
        self._at_most(top, math.inf if units.out[i, t + 1 : t + 2].any() else units.shutdown_limit_mw[i], stopping)
        self._at_most(held[ReserveKind.RAMP_UP] + held[ReserveKind.RAMP_DOWN], 0, stopping)
        offline = units.offline_reserve_mw[i, t] * (units.forced[i, t] != 0 or units.standby[i, t])
        ready = [(1, column) for pattern, column in self.patterns.items() if self._may_start(pattern, t)]
        sheet.row(held[ReserveKind.NON_SPINNING] + scaled(-offline, ready), upper=0)
        self.output.append(output)


class PlainStore:
    """`net[t]` are terms, `export[t]` is the column that may be spilled, and `awards[offer][t]` are columns."""

    def __init__(self, sheet, case, unit):
        self.sheet, self.case, self.unit = sheet, case, unit
        self.awards = {offer: [] for offer in np.flatnonzero(case.storage_offers.unit == unit)}
        self.net, self.export = [], []
        level = sheet.column(*[case.storage.initial_level_mwh[unit]] * 2)
        for t in range(case.periods):
            level = self._period(t, level)

    def _rate(self, least, most, cost):
        rate, mode = self.sheet.column(0, most, cost * self.case.step_h), self.sheet.column(0, 1, integer=True)
        self.sheet.row([(1, rate), (-most, mode)], upper=0)
        self.sheet.row([(1, rate), (-least, mode)], lower=0)
        return rate, mode

    def _period(self, t, before):
        sheet, case, units, at, step = self.sheet, self.case, self.case.storage, (self.unit, t), self.case.step_h
        charge, charging = self._rate(units.min_charge_mw[at], units.max_charge_mw[at], units.charge_cost[at])
        give, giving = self._rate(units.min_discharge_mw[at], units.max_discharge_mw[at], units.discharge_cost[at])
        sheet.row(ones([charging, giving]), upper=1 + units.simultaneous[at])
        level, into, out = (
            sheet.column(units.min_level_mwh[at], units.max_level_mwh[at]),
            units.charge_efficiency[at],
            units.discharge_efficiency[at],
        )
        stored = [(into, charge), (-1 / out, give), (1, sheet.column(0, units.inflow_mw[at]))]
        sheet.row([(-1, level), (units.retention[at], before), *scaled(step, stored)], 0, 0)
        net, export, exporting = [(1, give), (-1, charge)], sheet.column(), sheet.column(0, 1, integer=True)
        sheet.row([(1, export), (-units.max_discharge_mw[at], exporting)], upper=0)
        sheet.row([(1, export), *scaled(-1, net), (units.max_charge_mw[at], exporting)], upper=units.max_charge_mw[at])
        up, down, offers = [], [], case.storage_offers
        for offer, awards in self.awards.items():
            awards.append(sheet.column(0, offers.max_mw[offer, t], offers.price[offer, t] * step))
            product = offers.product[offer]
            (down if case.reserves.kind[product] in DOWNWARD else up).append(
                (case.reserves.duration_h[product], awards[-1])
            )
        sheet.row(net + ones(column for _, column in up), upper=units.max_discharge_mw[at])
        sheet.row(scaled(-1, net) + ones(column for _, column in down), upper=units.max_charge_mw[at])
        sheet.row([(1, level), *scaled(-1 / out, up)], lower=units.min_level_mwh[at])
        sheet.row([(1, level), *scaled(into, down)], upper=units.max_level_mwh[at])
        self.net.append(net)
        self.export.append(export)
        return level


def lines_out(case, t):
    return tuple(np.flatnonzero(case.lines.out[:, t]).tolist())


def count_islands(case, lost=()):
    alive = [line for line in range(len(case.lines.ids)) if line not in lost]
    ends = case.lines.source[alive], case.lines.target[alive]
    return connected_components(sp.coo_array((np.ones(len(alive)), ends), (len(case.buses.ids),) * 2), False)[0]


def studied_outages(case, t=0):
    """For each contingency that holds in period t, all the lines that are then missing."""
    out = lines_out(case, t)
    missing = [tuple(sorted({*lost, *out})) for lost in case.contingencies.lines]
    return [lost for lost in missing if lost != out and count_islands(case, lost) == count_islands(case, out)]


def base_flows(case, result):
    """[line, T]."""
    return np.array([result["lines"][name].get("base_flow_mw", [0] * case.periods) for name in case.lines.ids])


class PlainMarket:
    """`more_load[bus, t]` and `more_room[row]` are columns at 0, in MW and MWh, for finite differences."""

    def __init__(self, case, base_flow_mw=None):
        self.case, self.sheet = case, Sheet()
        self.base_flow_mw = base_flow_mw if case.losses else np.zeros(case.lines.out.shape)
        self.units = [PlainUnit(self.sheet, case, i) for i in range(len(case.thermal.ids))]
        self.stores = [PlainStore(self.sheet, case, i) for i in range(len(case.storage.ids))]
        self.accepted = [self.sheet.column(k == 1, k != 0, integer=True) for k in case.block_orders.forced]
        self.more_load = {at: self.sheet.column(0, 0) for at in np.ndindex(case.buses.load_mw.shape)}
        self.more_room = [self.sheet.column(0, 0) for _ in case.constraints.penalty]
        self.amounts = defaultdict(list)  # terms, by table, id and period
        self.injections = [self._injections(t) for t in range(case.periods)]
        for t, injected in enumerate(self.injections):
            self._requirements(t)
            self._network(t, injected)
        self._constraints()

    def optimum(self):
        return self.sheet.solve()

    def cost_of(self, on):
        """The least cost of one [unit, T] commitment."""
        chosen = [unit.patterns.get(tuple(map(int, row))) for unit, row in zip(self.units, on, strict=True)]
        return math.inf if None in chosen else self.sheet.solve(chosen)

    def commitments(self):
        return itertools.product(*(unit.patterns for unit in self.units))

    def _penalty(self, price, most=math.inf):
        return self.sheet.column(0, most, price * self.case.step_h) if price < math.inf else self.sheet.column(0, 0)

    def _requirements(self, t):
        case, held = self.case, defaultdict(list)
        for resources, offers in ((self.units, case.thermal_offers), (self.stores, case.storage_offers)):
            for offer, awards in itertools.chain(*(resource.awards.items() for resource in resources)):
                product = offers.product[offer]
                while product >= 0:
                    held[product].append(awards[t])
                    product = case.reserves.parent[product]
        for product, required in enumerate(case.reserves.requirement_mw[:, t]):
            steps = map(self._penalty, case.reserves.shortage_price[product, t], case.reserves.shortage_mw[product, t])
            self.sheet.row(ones([*held[product], *steps]), lower=required)

    def _spread(self, node):
        """The buses of a bus or a hub, and the share of each."""
        hubs, buses = self.case.hubs, len(self.case.buses.ids)
        own = hubs.term_hub == node - buses
        return [(node, 1)] if node < buses else list(zip(hubs.term_bus[own], hubs.term_weight[own], strict=True))

    def _link(self, k, t, injected):
        """It sends one way or the other."""
        sheet, links = self.sheet, self.case.blocks
        low, high, arrives = links.min_mw[k, t], links.max_mw[k, t], 1 - links.loss_share[k]
        ahead, back = (sheet.column(cost=links.cost[k, t] * self.case.step_h) for _ in range(2))
        forward = sheet.column(0, 1, integer=True)
        sheet.row([(1, ahead), (-max(high, 0), forward)], upper=0)
        sheet.row([(1, back), (max(-low, 0), forward)], upper=max(-low, 0))
        sheet.row(flow := [(1, ahead), (-1, back)], low, high)
        injected[links.source[k]] += [(arrives, ahead), (-1, back)]
        injected[links.sink[k]] += [(-1, ahead), (arrives, back)]
        return flow

    def _injections(self, t):
        case, blocks, injected, produced = self.case, self.case.blocks, defaultdict(list), defaultdict(list)
        for name, unit, bus in zip(case.thermal.ids, self.units, case.thermal.bus, strict=True):
            injected[bus] += unit.output[t]
            produced[bus] += unit.output[t]
            self.amounts["thermal_units", name, t] = unit.output[t]
        for name, store, bus in zip(case.storage.ids, self.stores, case.storage.bus, strict=True):
            injected[bus] += store.net[t]
            produced[bus].append((1, store.export[t]))
            self.amounts["storage_units", name, t] = store.net[t]
        for k, (name, kind) in enumerate(zip(blocks.ids, blocks.kind, strict=True)):
            if kind == BlockKind.HVDC:
                self.amounts["hvdc_links", name, t] = self._link(k, t, injected)
                continue
            amount = self.sheet.column(blocks.min_mw[k, t], blocks.max_mw[k, t], blocks.cost[k, t] * case.step_h)
            self.amounts[TABLES.get(kind, "virtual_bids"), name, t].append((1, amount))
            for node, sign in ((blocks.source[k], 1), (blocks.sink[k], -1)):
                for bus, share in self._spread(node):
                    injected[bus].append((sign * share, amount))
            if kind == BlockKind.PROFILED:
                produced[blocks.source[k]].append((1, amount))
        orders = case.block_orders
        for accepted, bus, mw, price in zip(
            self.accepted, orders.bus, orders.sign * orders.mw[:, t], orders.price, strict=True
        ):
            injected[bus].append((mw, accepted))
            self.sheet.pay([(mw, accepted)], -price * case.step_h)
        for name, accepted, mw in zip(orders.ids, self.accepted, orders.mw[:, t], strict=True):
            self.amounts["block_orders", name, t] = [(mw, accepted)]
        for bus, load in enumerate(case.buses.load_mw[:, t]):
            shed, spill = self._penalty(case.balance_penalty[t], max(load, 0)), self._penalty(case.balance_penalty[t])
            self.sheet.row([(1, spill), *scaled(-1, produced[bus])], upper=max(-load, 0))
            injected[bus] += [(1, shed), (-1, spill), (-load, self.sheet.column(1, 1)), (-1, self.more_load[bus, t])]
        return [injected[bus] for bus in range(len(case.buses.ids))]

    def _flows(self, lost):
        """The flow column of each line that is left, tied to the angles."""
        sheet, lines, flows = self.sheet, self.case.lines, {}
        angle = [sheet.column(-math.inf) for _ in self.case.buses.ids]
        for line, (a, b, strength) in enumerate(zip(lines.source, lines.target, lines.susceptance, strict=True)):
            if line not in lost:
                flow = flows[line] = sheet.column(-math.inf)
                sheet.row([(1, flow), (-strength, angle[a]), (strength, angle[b])], *[lines.shift_mw[line]] * 2)
        return flows

    def _less_losses(self, t, injected, flows):
        lines, left = self.case.lines, [list(terms) for terms in injected]
        for line, flow in flows.items():
            k, base = lines.loss_per_mw2[line], self.base_flow_mw[line, t]
            for bus in (lines.source[line], lines.target[line]) if k else ():
                left[bus] += scaled(-k / 2, [(2 * base, flow), (-(base**2), self.sheet.column(1, 1))])
        return left

    def _balance(self, injected, flows):
        lines = self.case.lines
        for bus, terms in enumerate(injected):
            arrives = 1 * (lines.target == bus) - (lines.source == bus)
            self.sheet.row(terms + [(arrives[line], flow) for line, flow in flows.items() if arrives[line]], 0, 0)

    def _within(self, terms, least, most, overload):
        self.sheet.row([*terms, (-1, overload)], upper=most)
        self.sheet.row([*terms, (1, overload)], lower=least)

    def _network(self, t, injected):
        case, lines, faces = self.case, self.case.lines, self.case.interfaces
        if not case.islanded:
            self.sheet.row(list(itertools.chain(*injected)), 0, 0)
            return
        overload = [self._penalty(price) for price in lines.penalty[:, t]]
        base = self._flows(lines_out(case, t))
        injected = self._less_losses(t, injected, base)
        for flows in [base, *map(self._flows, studied_outages(case, t))]:
            self._balance(injected, flows)
            limit = lines.normal_limit_mw if flows is base else lines.emergency_limit_mw
            for line, flow in flows.items():
                excess = self._penalty(math.inf) if lines.hard_normal[line] and flows is base else overload[line]
                self._within([(1, flow)], -limit[line, t], limit[line, t], excess)
        for line, flow in base.items():
            self.amounts["lines", lines.ids[line], t] = [(1, flow)]
        for k, name in enumerate(faces.ids):
            own = faces.term_interface == k
            members = zip(faces.term_weight[own], faces.term_line[own], strict=True)
            terms = self.amounts["interfaces", name, t] = [(a, base[line]) for a, line in members if line in base]
            self._within(terms, faces.min_mw[k, t], faces.max_mw[k, t], self._penalty(faces.penalty[k, t]))

    def _constraints(self):
        """Terms are looked up by the names in the document."""
        case, limits, sums = self.case, self.case.constraints, defaultdict(list)
        for rows, stated in zip(limits.row, case.document().get("constraints", {}).values(), strict=True):
            for (element, weight), (t, row) in itertools.product(stated["terms"].items(), enumerate(rows)):
                sums[row] += scaled(weight * case.step_h, self.amounts[*element.split(".", 1), t])
        for row, more in enumerate(self.more_room):
            beyond = self._penalty(limits.penalty[row] / case.step_h)
            self.sheet.row([*sums[row], (-1, beyond), (-1, more)], upper=limits.max_mwh[row])
            self.sheet.row([*sums[row], (1, beyond), (1, more)], lower=limits.min_mwh[row])
