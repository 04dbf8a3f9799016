"""Chooses among equally optimal multipliers, by rules that look only at the dispatch. docs/market.md states them."""

import numpy as np

from gridclear.case.arrays import Bools, Floats
from gridclear.clock import Clock
from gridclear.model.context import Context
from gridclear.model.duals import Duals
from gridclear.model.slacks import Slacks
from gridclear.pricing.face import SAME_PRICE, DualFace
from gridclear.solvers.highs import LpSolution

NEXT_MW, LAST_MW = 1, -1


def choose(slacks: Slacks, solution: LpSolution, on: Bools, clock: Clock) -> list[Duals]:
    """The multipliers that were tried. The last are the choice, if no unit would leave the model's region at any."""
    face, context, tried = DualFace(slacks, solution, clock), slacks.system.context, []
    weight = _weights(context)
    is_energy = (np.arange(len(weight)) < context.network.buses)[:, None]
    undecided = np.ones(weight.shape, bool)
    for way in (NEXT_MW, LAST_MW):
        for kind in (is_energy, ~is_energy):
            chosen = undecided & kind
            while chosen.any():
                duals, moved = face.maximise(way * weight * chosen)
                tried.append(duals)
                penalised = way * moved > SAME_PRICE
                if way == NEXT_MW:
                    penalised |= is_energy & (face.prices > slacks.penalty - SAME_PRICE)
                if not (chosen & penalised).any():
                    face.keep_optimum()
                    break
                chosen &= ~penalised
            undecided &= ~chosen
    face.minimise_shadow_prices()
    if (stuck := undecided[: context.network.buses]).any():
        face.keep_optimum()
        bus, t = np.nonzero(stuck)
        island = context.network.island[bus, t]
        first = np.unique(island * stuck.shape[1] + t, return_index=True)[1]
        face.approach(bus[first], t[first], _dearest_running(context, on)[island, t][first])
    return [*tried, face.duals]


def _weights(context: Context) -> Floats:
    """[bus and then product, T]. Buses count by their load; a slight irregular factor leaves no ties."""
    load = np.maximum(context.case.buses.load_mw, 0)
    weight = np.vstack([0.1 + load / max(load.mean(), 1e-9), np.ones(context.case.reserves.requirement_mw.shape)])
    return weight * (1 + 0.01 * np.sin(np.arange(weight.size) ** 2).reshape(weight.shape))


def _dearest_running(context: Context, on: Bools) -> Floats:
    """[island, T]: the highest cost per MW at full output among the units that are on, or 0."""
    fleet, case, dearest = context.fleet, context.case, np.zeros((context.network.islands, context.case.periods))
    average = fleet.curve_cost[:, :, -1] / np.where(fleet.max_mw > 0, fleet.max_mw, np.inf)
    counted = on & (average < case.balance_penalty * case.step_h)
    np.maximum.at(dearest, (context.network.island[case.thermal.bus], np.arange(case.periods)), average * counted)
    return dearest
