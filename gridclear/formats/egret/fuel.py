"""What Egret's fuel supplies and second fuels make of one thermal unit: its range and its costs in each period.

Fuel is in MMBtu. A fuel curve gives an hour's, and a supply bounds a period's, that of a start included.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from gridclear.formats.cost_curves import Curve, Point, lower_hull
from gridclear.formats.egret.items import Item, Refusal

_TOLERANCE = 1e-9
_HULL = (
    "A unit that switches fuel while on burns one at a time, so its cost jumps where the cheaper runs short. From "
    "there to its maximum the cost is a straight line here, and can be below Egret's"
)
_ONE_FUEL = (
    "A unit that switches fuel only while off keeps one until that cannot sustain its minimum output, and is then off "
    "for a period at least. Egret chooses when to switch, so its cost can be lower"
)
_START_PRICE = "A start burns the cheaper fuel if its supply allows one at all, so the cost can differ from Egret's"
_COLD_START = "Output at a start leaves fuel for the coldest start, so the cost can be above Egret's"

Note = Callable[[str], None]
"""Records that the unit was read under this assumption."""


class Fuel(NamedTuple):
    price: float
    available: float


@dataclass(frozen=True)
class Period:
    """A unit's fuel curve, and the fuels that it may burn, cheapest first."""

    curve: Curve
    fuels: Sequence[Fuel]
    blends: bool
    step_h: float

    def most_mw(self, start_fuel: float = 0.0, fuels: int = 2) -> float:
        """The greatest output on so many of the fuels, or -inf if they do not sustain the minimum."""
        amounts = [fuel.available for fuel in self.fuels[:fuels]]
        hourly = ((sum(amounts) if self.blends else max(amounts, default=-math.inf)) - start_fuel) / self.step_h
        mw, burnt = zip(*self.curve.points, strict=True)
        return -math.inf if hourly < burnt[0] - _TOLERANCE else float(np.interp(hourly, burnt, mw))

    def price(self, start_fuel: float = 0.0) -> float:
        return self.fuels[0 if self.most_mw(start_fuel, 1) > -math.inf else -1].price if self.fuels else 0.0

    def costs(self, note: Note) -> list[Point]:
        """Of the fuel, up to the greatest output. Where the unit cannot run, they are of no account."""
        low, most, cheap = self.curve.points[0][0], self.most_mw(), self.most_mw(fuels=1)
        points = self.curve.between(low, most) if most >= low else self.curve.points
        if cheap >= most or self.fuels[0].price == self.fuels[-1].price or (cheap < low and not self.blends):
            return [(mw, burnt * self.price()) for mw, burnt in points]
        first, second = self.fuels
        below = [(mw, burnt * first.price) for mw, burnt in self.curve.between(low, cheap)] if cheap >= low else []
        saved = (second.price - first.price) * first.available / self.step_h if self.blends else 0.0
        points = below + [(mw, burnt * second.price - saved) for mw, burnt in points if mw > cheap]
        if not self.blends:
            note(_HULL)
        return lower_hull(points)


def fuel_periods(
    item: Item, curves: list[Curve], available: list[list[float]], step_h: float, note: Note
) -> list[Period]:
    """`available` is [fuel, T], with the auxiliary fuel second if the unit has one."""
    if any(a[1] > b[1] for curve in curves for a, b in pairwise(curve.points)):
        raise Refusal("p_fuel", "falls as output rises, which is not modelled with a fuel supply or a second fuel")
    prices = [item.series(name) for name in ("fuel_cost", "aux_fuel_cost")[: len(available)]]
    fuels = [list(map(Fuel, *pair)) for pair in zip(prices, available, strict=True)]
    blends, online = item.flag("aux_fuel_blending"), item.flag("aux_fuel_online_switching")
    item.get("aux_fuel_supply_initial")
    periods = [Period(curve, own, blends, step_h) for curve, *own in zip(curves, *fuels, strict=True)]
    if len(available) > 1 and not (blends or online):
        return _one_fuel_a_run(item, periods, note)
    return [replace(period, fuels=sorted(period.fuels)) for period in periods]


def _one_fuel_a_run(item: Item, periods: list[Period], note: Note) -> list[Period]:
    """Each stretch is on the fuel that yields the most before it fails, or else on the cheaper."""
    alone = [[replace(period, fuels=[period.fuels[k]]) for period in periods] for k in (0, 1)]
    most = np.array([[period.most_mw() for period in own] for own in alone])  # [fuel, T]
    prices = np.array([[period.price() for period in own] for own in alone])
    energy = np.zeros((2, len(periods) + 1))
    for t in reversed(range(len(periods))):
        energy[:, t] = np.where(most[:, t] < 0, 0, energy[:, t + 1] + most[:, t] + 1)
    was_on = item.number("initial_status") > 0
    fuel = int(item.flag("aux_fuel_supply_initial", required=True)) if was_on else None
    chosen, used = [], set() if fuel is None else {fuel}
    for t in range(len(periods)):
        if fuel is None:
            fuel = max((0, 1), key=lambda k: (energy[k, t], -prices[k, t]))
        chosen.append(alone[fuel][t])
        if most[fuel, t] < 0:
            fuel = None
        else:
            used.add(fuel)
    if len(used) > 1 or not all(_is_best(k, periods, most) for k in used):
        note(_ONE_FUEL)
    return chosen


def _is_best(k: int, periods: list[Period], most: Any) -> bool:
    """Whether the other fuel is never cheaper, nor more plentiful, where it can be burnt."""
    pairs = ((period.fuels[k], period.fuels[1 - k]) for t, period in enumerate(periods) if most[1 - k, t] >= 0)
    return all(own.price <= other.price and own.available >= other.available for own, other in pairs)


def limit_starts(
    unit: dict[str, Any], periods: list[Period], start_fuel: list[float], free: bool, note: Note
) -> list[float]:
    """Lower the unit's start-up limits, a list, and add to its `must_off`. Gives the fuel prices of possible starts.

    A unit that is `free` has an outage, which overrides its minimum times.
    """
    limits, off, hot, cold = unit["startup_limit_mw"], unit["must_off"], min(start_fuel), max(start_fuel)
    for t, period in enumerate(periods):
        was_off = off[t - 1] if t else unit["initial_status_h"] < 0
        off[t] = off[t] or period.most_mw(hot if was_off else 0.0) < 0
    prices = []
    for t, period in enumerate(periods):
        if off[t] or not (free or _may_start(unit, t, period.step_h)):
            continue
        stated = min(math.inf if limits[t] is None else limits[t], period.most_mw())
        if (most := period.most_mw(cold)) < 0:
            cause = f"in period {t} it lets the unit run, but not make every start, which is not modelled"
            raise Refusal("fuel_supply", cause)
        if most < stated:
            limits[t] = most
            if period.most_mw(hot) > most:
                note(_COLD_START)
        prices.append(period.price(cold))
        has_choice = period.fuels[0].price < period.fuels[-1].price and (period.blends or period.most_mw(fuels=1) >= 0)
        if cold and has_choice and period.most_mw(cold, 1) < min(most, stated):
            note(_START_PRICE)
    return prices


def _may_start(unit: dict[str, Any], t: int, step_h: float) -> bool:
    status, up_h = unit["initial_status_h"], unit["min_up_h"]
    wait_h = max(unit["min_down_h"], step_h) + max(up_h - status, 0) if status > 0 else unit["min_down_h"] + status
    if t * step_h < wait_h - _TOLERANCE or (t and unit["must_run"][t - 1]):
        return False
    return not any(unit["must_off"][t : t + math.ceil(up_h / step_h - _TOLERANCE)])
