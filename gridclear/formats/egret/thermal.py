"""An Egret thermal generator as a native unit, with the defaults and scaling of Egret's unit commitment."""

from collections.abc import Callable
from dataclasses import replace
from statistics import fmean
from typing import Any, NamedTuple

from gridclear.formats.cost_curves import COMMITMENT_SEGMENTS, Curve, CurveError, Point, from_points, from_polynomial
from gridclear.formats.demand import Demand
from gridclear.formats.egret.constraints import SUPPLY_KEYS
from gridclear.formats.egret.fuel import Note, Period, fuel_periods, limit_starts
from gridclear.formats.egret.items import Item, Refusal, as_number, as_pairs, compact

_MEAN_FUEL_PRICE = "Start-up fuel is priced at the mean of fuel_cost, since a start costs the same in every period"
_ONE_SHUTDOWN_LIMIT = (
    "A shut-down limit that varies with p_min or the ramp became one for all periods: its least value, or the "
    "greatest p_min if that is more. If these units stop, the cost can differ from Egret's"
)
_START_RESERVE = "A limit that fuel puts on output at a start bounds reserve too, so the cost can be above Egret's"

Draw = Callable[[str, list[Curve], float], list[float]]
"""The fuel that the unit has in each period, from its supply's attribute, its fuel curves and its most at a start."""


class Thermal(NamedTuple):
    unit: dict[str, Any]
    curve: Curve  # the one that was linearised least exactly
    most_mw: list[float | None]  # the output that its fuel allows, where that is not the end of its curve


def thermal_unit(
    item: Item,
    low: list[float],
    high: list[float],
    step_h: float,
    demand: Demand,
    draw: Draw,
    reserve: bool,
    note: Note,
) -> Thermal:
    """The unit with this output range. If it can hold `reserve`, which burns nothing, fuel does not cut its curve."""
    item.refuse(("startup_curve", "shutdown_curve"), "start-up and shut-down trajectories")
    if any(least > most for least, most in zip(low, high, strict=True)):
        raise Refusal("p_min", "is above p_max")
    item.get("p_cost")
    name = "p_cost" if item.get("p_fuel") is None else "p_fuel"  # a fuel curve wins over a cost curve
    curves = _curves(item, name, low, high, demand)
    ramp_up, ramp_down = item.limits("ramp_up_60min"), item.limits("ramp_down_60min")
    status, fixed = item.number("initial_status"), item.flags("fixed_commitment")
    initial_output = item.number("initial_p_output") if status > 0 else 0.0
    unit = {
        "bus": item.id("bus"),
        "shutdown_cost": item.number("shutdown_cost", 0.0),
        "ramp_up_mw_per_h": compact(ramp_up),
        "ramp_down_mw_per_h": compact(ramp_down),
        "startup_limit_mw": _edge_limits(item, "startup_capacity", ramp_up, low, step_h),
        "shutdown_limit_mw": _shutdown_limit(item, ramp_down, low, high, initial_output, step_h, note),
        "min_up_h": item.number("min_up_time", 0.0),
        "min_down_h": item.number("min_down_time", 0.0),
        "initial_status_h": status,
        "initial_output_mw": initial_output,
        "must_run": [flag is True for flag in fixed],
        "must_off": [flag is False for flag in fixed],
    }
    prices = item.series("fuel_cost") if name == "p_fuel" else [1.0] * item.periods
    costs, start_prices, most = (
        [[(mw, y * p) for mw, y in c.points] for c, p in zip(curves, prices, strict=True)],
        [],
        [],
    )
    if periods := _fuel_periods(item, curves, step_h, draw, note):
        costs, stated = [period.costs(note) for period in periods], list(unit["startup_limit_mw"])
        prices = [max(fuel.price for fuel in period.fuels) for period in periods]
        start_prices = limit_starts(unit, periods, _start_fuel(item), any(item.out), note)
        if reserve:
            most = [_extend(points, top) for points, top in zip(costs, high, strict=True)]
            if stated != unit["startup_limit_mw"]:
                note(_START_RESERVE)
    unit |= {field: compact(unit[field]) for field in ("startup_limit_mw", "must_run", "must_off")}
    unit["cost_curve"] = _points(costs, item.series("non_fuel_no_load_cost", 0.0))
    unit["startup_costs"] = _startup_costs(item, start_prices, step_h, note)
    unit |= item.labels("fuel", "fuel") | ({"fast_start": True} if item.flag("fast_start") else {})
    curve, price = max(
        zip(curves, prices, strict=True), key=lambda pair: (pair[0].coarse, pair[0].cost_error * pair[1])
    )
    return Thermal(
        unit, replace(curve, cost_error=curve.cost_error * price, slope_error=curve.slope_error * price), most
    )


def _fuel_periods(item: Item, curves: list[Curve], step_h: float, draw: Draw, note: Note) -> list[Period]:
    """None, for a unit of one fuel and no supply."""
    keys = SUPPLY_KEYS[: 1 + item.flag("aux_fuel_capable")]
    if len(keys) == 1 and item.get(keys[0]) is None:
        return []
    if item.get("p_fuel") is None:
        raise Refusal("p_fuel", "is missing, and a unit with a fuel supply or a second fuel needs it")
    return fuel_periods(item, curves, [draw(key, curves, max(_start_fuel(item))) for key in keys], step_h, note)


def _extend(points: list[Point], high: float) -> float | None:
    """Take a curve on to the maximum output, and give where it ended if that was short of it."""
    (before, cheaper), (end, cost) = points[max(len(points) - 2, 0)], points[-1]
    if end >= high:
        return None
    points.append((high, cost + (high - end) * ((cost - cheaper) / (end - before) if end > before else 0.0)))
    return end


def _curves(item: Item, name: str, low: list[float], high: list[float], demand: Demand) -> list[Curve]:
    periods = list(zip(item.values(name, None), low, high, strict=True))
    curves: list[Curve] = []
    for t, period in enumerate(periods):
        try:
            curves.append(curves[-1] if t and periods[t - 1] == period else _curve(name, *period, demand))
        except CurveError as error:
            raise Refusal(name, str(error)) from None
    return curves


def _curve(name: str, given: Any, low: float, high: float, demand: Demand) -> Curve:
    if given is None:
        return from_polynomial([0.0], low, high, COMMITMENT_SEGMENTS)
    if not isinstance(given, dict):
        raise CurveError("must be a cost_curve or a fuel_curve")
    shape, values = given.get("cost_curve_type", given.get("fuel_curve_type", "piecewise")), given.get("values")
    if shape == "piecewise":
        return from_points(as_pairs(name, values), low, high)
    if shape != "polynomial" or not isinstance(values, dict) or not set(map(str, values)) <= {"0", "1", "2"}:
        raise CurveError("must be piecewise, or a polynomial with coefficients for the powers 0, 1 and 2")
    coefficients = {int(power): as_number(name, value) for power, value in values.items()}
    polynomial = [coefficients.get(power, 0.0) for power in (2, 1, 0)]
    return from_polynomial(polynomial, low, high, COMMITMENT_SEGMENTS, demand)


def _points(curves: list[list[Point]], no_load: list[float]) -> list[dict[str, Any]]:
    """One native curve whose points vary by period. A short curve repeats its last point."""
    by_point = ([curve[min(k, len(curve) - 1)] for curve in curves] for k in range(max(map(len, curves))))
    return [
        {
            "mw": compact([mw for mw, _ in points]),
            "cost_per_h": compact([cost + fixed for (_, cost), fixed in zip(points, no_load, strict=True)]),
        }
        for points in by_point
    ]


def _categories(item: Item, name: str) -> list[tuple[float, float]]:
    given = item.get(name, 0.0)
    return as_pairs(name, given) if isinstance(given, list) else [(0.0, as_number(name, given))]


def _start_fuel(item: Item) -> list[float]:
    return [fuel for _, fuel in _categories(item, "startup_fuel")]


def _startup_costs(item: Item, fuel_prices: list[float], step_h: float, note: Note) -> list[dict[str, float]]:
    by_fuel = item.get("startup_fuel") is not None and item.get("startup_cost") is None
    price = compact(fuel_prices or item.series("fuel_cost")) if by_fuel else 1.0
    categories = _categories(item, "startup_fuel" if by_fuel else "startup_cost")
    if isinstance(price, list):
        price = fmean(price)
        if any(fuel for _, fuel in categories):
            note(_MEAN_FUEL_PRICE)
    fixed = item.number("non_fuel_startup_cost", 0.0)
    by_delay = {max(round(lag / step_h), 1) * step_h: fixed + price * cost for lag, cost in categories}
    return [{"delay_h": delay, "cost": cost} for delay, cost in by_delay.items()]


def _edge_limits(item: Item, name: str, ramps: list[Any], low: list[float], step_h: float) -> list[Any]:
    """Output in the period of a start or a stop. Egret states it for an hour; by default it is half a ramp."""
    if item.get(name) is not None:
        return [least + (mw - least) * step_h for mw, least in zip(item.series(name), low, strict=True)]
    return [None if ramp is None else least + ramp / 2 * step_h for ramp, least in zip(ramps, low, strict=True)]


def _shutdown_limit(
    item: Item, ramps: list[Any], low: list[float], high: list[float], output: float, step_h: float, note: Note
) -> float | None:
    """The native format has one limit for a stop in any period, that from the initial `output` included."""
    limits = _edge_limits(item, "shutdown_capacity", ramps, low, step_h)
    if compact(limits) is None:
        return None
    limits = [max(most, output) if mw is None else mw for mw, most in zip(limits, high, strict=True)]
    least = item.number("initial_p_min", low[0])
    hourly = item.number("initial_shutdown_capacity", low[0] + (limits[0] - low[0]) / step_h)
    may_stop_at_once = output <= least + (hourly - least) * step_h + 1e-6
    before_stops = list(zip(limits, low, high, strict=True))[: max(item.periods - 1, 1)]
    limit = min((mw for mw, _, most in before_stops if mw < most), default=max(limits))
    exact = all(abs(min(mw, most) - min(limit, most)) < 1e-9 for mw, _, most in before_stops)
    if exact and (output <= limit + 1e-6) == may_stop_at_once:
        return limit
    if not exact and isinstance(compact(item.values("shutdown_capacity", None)), list):
        raise Refusal("shutdown_capacity", "varies by period, which is not modelled")
    if not isinstance(compact(limits), list):
        raise Refusal("initial_shutdown_capacity", "a separate limit on stopping in period 0 is not modelled")
    note(_ONE_SHUTDOWN_LIMIT)
    return max(limit, *(mw for _, mw, _ in before_stops))
