"""The cost curves of thermal units, from points or from offer blocks."""

import numpy as np

from gridclear.case.arrays import Floats
from gridclear.case.columns import Table
from gridclear.case.schema import MAX_MW, MAX_PRICE

ROUNDING = 1e-6
"""A curve is convex if making it so moves no cost by more than this share of its largest."""


def build_curves(units: Table) -> tuple[Floats, Floats]:
    """Outputs and costs, [unit, T or 1, point]. The distinct points come first, and the last is repeated."""
    units.require_one("cost_curve", "offer_blocks")
    for field in ("min_mw", "no_load_cost_per_h"):
        misplaced = units.stated(field) & units.stated("cost_curve") & ~units.stated("offer_blocks")
        units.reject(misplaced, field, "goes with `offer_blocks`; the first point of `cost_curve` states it")
    mw, cost = _from_points(units)
    if (offered := units.stated("offer_blocks")).any():
        offer_mw, offer_cost = _from_blocks(units)
        width, pick = max(mw.shape[2], offer_mw.shape[2]), offered[:, None, None]
        mw = np.where(pick, _padded(offer_mw, width), _padded(mw, width))
        cost = np.where(pick, _padded(offer_cost, width), _padded(cost, width))
    unsound = units.faulty("cost_curve", "offer_blocks", "min_mw")[:, None, None]
    return _distinct_first(*np.broadcast_arrays(np.where(unsound, np.nan, mw), cost))


def convexified(mw: Floats, cost: Floats) -> Floats:
    """`cost` with each slope along the last axis raised to the steepest before it."""
    width = np.diff(mw)
    slope = np.divide(np.diff(cost), width, out=np.full(width.shape, -np.inf), where=width > 0)
    rise = np.where(width > 0, np.maximum.accumulate(slope, axis=-1), 0) * width
    return np.concatenate([cost[..., :1], cost[..., :1] + np.cumsum(rise, axis=-1)], axis=-1)


def cut_curves(mw: Floats, cost: Floats, cap: Floats) -> tuple[Floats, Floats]:
    """The curves up to [unit, T] outputs, but never short of their first points."""
    cap = np.maximum(cap[:, :, None], mw[:, :, :1])
    below = np.where(mw <= cap, mw, -np.inf).max(axis=2, keepdims=True)
    cap = np.where(cap - below < 1e-7, below, cap)  # a shorter segment would have no slope to speak of
    width = np.diff(mw)
    used = np.clip(cap - mw[:, :, :-1], 0, width) / np.where(width > 0, width, 1)
    at_cap = cost[:, :, :1] + (used * np.diff(cost)).sum(axis=2, keepdims=True)
    return np.minimum(mw, cap), np.where((mw >= cap) & (mw[:, :, -1:] > cap), at_cap, cost)


def _from_points(units: Table) -> tuple[Floats, Floats]:
    points = units.parts("cost_curve")
    mw, cost = np.broadcast_arrays(*(points.stack(points.table.series(field)) for field in ("mw", "cost_per_h")))
    width, rise = np.diff(mw), np.diff(cost)
    units.reject((width < 0).any(axis=2), "cost_curve", "outputs must not fall from point to point")
    slack = ROUNDING * np.abs(cost).max(axis=2, keepdims=True)
    upright = (np.abs(rise) > MAX_PRICE * width + slack).any(axis=2)
    units.reject(upright, "cost_curve", "has two costs for the same output, or for nearly the same")
    convex = convexified(mw, cost)
    moved = np.abs(convex - cost)
    units.reject((moved > slack).any(axis=2), "cost_curve", "is not convex: its slope, in $/MWh, must never fall")
    return mw, np.where(moved > 1e-6 * slack, convex, cost)


def _from_blocks(units: Table) -> tuple[Floats, Floats]:
    blocks = units.parts("offer_blocks")
    width = blocks.stack(blocks.table.series("mw"), padding=0)
    width, price = np.broadcast_arrays(width, blocks.stack(blocks.table.series("price")))
    dearest = np.maximum.accumulate(np.where(width > 0, price, -np.inf), axis=2)
    falling = ((width > 0) & (price < dearest)).any(axis=2)
    units.reject(falling, "offer_blocks", "prices must not fall from block to block")
    edge, spent = (np.insert(np.cumsum(steps, axis=2), 0, 0, axis=2) for steps in (width, width * price))
    low, high = units.series("min_mw", 0), edge[:, :, -1]
    units.reject(high > MAX_MW, "offer_blocks", f"must add up to at most {MAX_MW:g} MW")
    units.reject(low > high + 1e-9, "min_mw", "{} is above the sum of `offer_blocks`, {}", low, high)
    minimum = np.minimum(low, high)[:, :, None]
    at_minimum = (np.clip(minimum - edge[:, :, :-1], 0, width) * price).sum(axis=2, keepdims=True)
    above = edge > minimum + 1e-9
    no_load = units.series("no_load_cost_per_h", 0)[:, :, None]
    return np.where(above, edge, minimum), np.where(above, spent, at_minimum) + no_load


def _padded(values: Floats, width: int) -> Floats:
    return values[:, :, np.minimum(np.arange(width), values.shape[2] - 1)]


def _distinct_first(mw: Floats, cost: Floats) -> tuple[Floats, Floats]:
    repeated = np.diff(mw, prepend=-np.inf) <= 0
    count = (~repeated).sum(axis=2, keepdims=True)
    order = np.argsort(repeated, axis=2, kind="stable")
    picks = np.take_along_axis(order, np.minimum(np.arange(count.max(initial=1)), count - 1), axis=2)
    return np.take_along_axis(mw, picks, axis=2), np.take_along_axis(cost, picks, axis=2)
