"""Spilling inflow is free, so a solver may spill what would have fitted. This keeps it for as long as it can."""

import numpy as np

from gridclear.case.arrays import Case, Floats

_NOISE_MW = 1e-6


def spill_late(case: Case, discharge: Floats, charge: Floats, level: Floats, awards: Floats) -> tuple[Floats, Floats]:
    """[unit, T]: the highest levels that allow the same rates and awards, and the inflow that they spill."""
    units, offers, step = case.storage, case.storage_offers, case.step_h
    traded = (charge * units.charge_efficiency - discharge / units.discharge_efficiency) * step
    hours = (case.reserves.duration_h * case.reserves.downward)[offers.product, None]
    ceiling = units.max_level_mwh.copy()
    np.subtract.at(ceiling, offers.unit, awards * hours * units.charge_efficiency[offers.unit])
    for t in range(case.periods - 1, 0, -1):
        kept = units.retention[:, t]
        room = np.divide(ceiling[:, t] - traded[:, t], kept, out=np.full(len(kept), np.inf), where=kept > 1e-9)
        ceiling[:, t - 1] = np.minimum(ceiling[:, t - 1], room)
    ceiling, level, spilled = np.maximum(ceiling, level), level.copy(), np.zeros(level.shape)
    fed = units.inflow_mw.any(axis=1)
    for t in range(case.periods):
        before = level[:, t - 1] if t else units.initial_level_mwh
        whole = before * units.retention[:, t] + traded[:, t] + units.inflow_mw[:, t] * step
        level[fed, t] = np.clip(whole, level[:, t], ceiling[:, t])[fed]
        spilled[:, t] = np.minimum((whole - level[:, t]) / step, units.inflow_mw[:, t])
    return level, np.where(spilled < _NOISE_MW, 0.0, spilled)
