"""The least-cost secure dispatch of a given commitment, with its multipliers.

Most outputs are plain from rough prices. So the linear program holds each within a band, and widens the
bands of the units that would do better at its prices, until none would: that is the exact optimum.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridclear.case.arrays import Bools, Floats, Status
from gridclear.clock import Clock
from gridclear.model.commitment import CommitmentModel
from gridclear.model.congested import is_dense, solve_congested
from gridclear.model.context import Context
from gridclear.model.fleet import Fleet
from gridclear.model.prices import NUDGE_MW, rising_duals
from gridclear.model.secure import solve_securely
from gridclear.model.system import Duals, System, network_price
from gridclear.model.thermal import Region
from gridclear.outcome import Schedule
from gridclear.reduction.lagrangian import unit_prices
from gridclear.reduction.response import respond
from gridclear.solvers.highs import Lp

PRICE_BAND = 0.02
MOST_ROUNDS = 8


@dataclass(frozen=True)
class Dispatch:
    schedule: Schedule
    modes: Bools
    duals: Duals
    injection_mw: Floats
    penalties: float
    keeps_modes: bool  # if not, storage breaks a rule and `schedule` is only a relaxation


@dataclass(frozen=True)
class Guess:
    """Rough multipliers, and perhaps [unit, T] outputs that nearly balance."""

    duals: Duals
    output_mw: Floats | None = None


def output_band(context: Context, duals: Duals, status: Status, width: float = PRICE_BAND) -> tuple[Floats, Floats]:
    """The least and greatest outputs of the units' responses as prices move by `width` either way."""
    price, offer_price = unit_prices(context, duals, network_price(context, duals))
    step = width * (abs(price) + abs(price).mean()) / 2 if price.size else price
    low, high = (respond(context.fleet, price + sign * step, offer_price, status).output_mw for sign in (-1, 1))
    return np.minimum(low, high), np.maximum(low, high)


def _running_value(fleet: Fleet, output: Floats, reserve: Floats, price: Floats, offer_price: Floats) -> Floats:
    """[unit]: cost less revenue, but for what the commitment alone decides."""
    width = np.diff(fleet.curve_mw)
    share = np.divide(output[:, :, None] - fleet.curve_mw[:, :, :-1], width, out=np.zeros_like(width), where=width > 0)
    energy = (np.clip(share, 0, 1) * np.diff(fleet.curve_cost)).sum(2) - output * price
    return energy.sum(1) + np.bincount(
        fleet.offer_unit, (reserve * (fleet.offer_cost - offer_price)).sum(1), len(output)
    )


def _widened(model: CommitmentModel, x: Floats, duals: Duals) -> Region | None:
    """A wider region if some unit would do better outside its band at these multipliers."""
    context, region, fleet = model.context, model.region, model.context.fleet
    if region.low_mw is None or region.high_mw is None:
        return None
    prices = unit_prices(context, duals, network_price(context, duals))
    best = respond(fleet, *prices, region.status)
    gain = _running_value(fleet, model.output_mw(x), model.reserve_mw(x), *prices)
    gain -= _running_value(fleet, best.output_mw, best.reserve_mw, *prices)
    outside = (best.output_mw < region.low_mw - 1e-7) | (best.output_mw > region.high_mw + 1e-7)
    if not (outside.any(1) & (gain > 1e-6)).any():
        return None
    low, high = output_band(context, duals, region.status, PRICE_BAND / 2)
    low, high = np.minimum(low, best.output_mw), np.maximum(high, best.output_mw)
    return banded(fleet, region.status, np.minimum(region.low_mw, low), np.maximum(region.high_mw, high))


def _with_room_to_rise(model: CommitmentModel) -> Region | None:
    """A wider region if the bands alone keep an island from serving the one more MW that sets its price."""
    context, region = model.context, model.region
    if region.high_mw is None:
        return None
    full = model.system.leeway_mw()[0][context.grid.island[context.case.thermal.bus]] < NUDGE_MW
    held = full & (region.status == 1) & (region.high_mw < context.fleet.max_mw)
    return replace(region, high_mw=np.where(held, np.inf, region.high_mw)) if held.any() else None


def banded(fleet: Fleet, status: Status, low: Floats, high: Floats) -> Region:
    """Only simple units get a band, as only their responses are exact."""
    simple = fleet.simple[:, None]
    return Region(status, np.where(simple, low, 0), np.where(simple, high, np.inf))


def dispatch(
    context: Context,
    on: Bools,
    clock: Clock,
    guess: Guess | None = None,
    modes: Bools | None = None,
    tolerance_mw: float = 1e-7,
    threads: int = 1,
) -> Dispatch | None:
    """None if the commitment has no feasible dispatch. Without `modes`, the storage modes are relaxed."""
    status = on.astype(np.int8)
    region = Region(status)
    if guess is not None and is_dense(context):
        model = CommitmentModel(context, region, implicit=True)
        if modes is not None:
            model.storage.fix(modes)
        if (optimum := solve_congested(model.slacks, guess.duals, clock, threads=threads)) is not None:
            duals = model.system.duals(optimum.duals)
            _learn(model, optimum.x, duals)
            return _dispatch_of(model, optimum.x, duals, modes)
    if guess is not None:
        low, high = output_band(context, guess.duals, status)
        if guess.output_mw is not None:
            low, high = np.minimum(low, guess.output_mw), np.maximum(high, guess.output_mw)
        region = banded(context.fleet, status, low, high)
    rounds = 0
    last: tuple[Lp, System] | None = None
    while True:
        rounds += 1
        model = CommitmentModel(context, region)
        if (opened := _with_room_to_rise(model)) is not None:
            region, model = opened, CommitmentModel(context, opened)
        if modes is not None:
            model.storage.fix(modes)
        lp = Lp(model.program, primal_feasibility_tolerance=tolerance_mw)
        if last is not None:
            lp.start_like(last[0], (model.system.limit_rows, last[1].rows_of(model.system.limits)))
        solution = solve_securely(lp, model.slacks, clock)
        if solution is None:
            if region.low_mw is None:
                return None
            region = Region(status)
            continue
        last = lp, model.system
        x, duals = solution.x, model.system.duals(solution.duals)
        _learn(model, x, duals)
        if (wider := _widened(model, x, duals)) is None:
            rising = rising_duals(lp, model.slacks, solution, clock)
            if (wider := _widened(model, x, rising)) is None:
                return _dispatch_of(model, x, rising, modes)
        region = wider if rounds < MOST_ROUNDS else Region(status)


def _learn(model: CommitmentModel, x: Floats, duals: Duals) -> None:
    model.context.remember(duals.limits[duals.congestion > 0])
    model.context.useful_slacks |= model.slacks.amounts_mw(x) > 0


def _dispatch_of(model: CommitmentModel, x: Floats, duals: Duals, modes: Bools | None) -> Dispatch:
    keeps = modes is not None or model.storage.keeps_modes(x, model.slacks.amounts_mw(x)[1])
    paid, injection = model.slacks.penalties_paid(x), model.system.injection_mw(x)
    return Dispatch(model.schedule(x), model.modes(x) if modes is None else modes, duals, injection, paid, keeps)
