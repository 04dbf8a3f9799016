"""A made-up meshed grid, and ratings under which a given schedule is secure."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from gridclear.case.arrays import Floats, Ints

_CONGESTED_SHARE = 0.04
_BLOCK = 32  # outages solved at once


@dataclass(frozen=True)
class Mesh:
    place: Floats  # [bus, 2]
    source: Ints
    target: Ints
    reactance: Floats


def make_mesh(rng: np.random.Generator, buses: int) -> Mesh:
    """Rows of buses, tied at both ends and here and there, so that no one outage splits the grid."""
    width = math.ceil(math.sqrt(buses))
    bus = np.arange(buses)
    row, column = np.divmod(bus, width)
    place = np.column_stack([row, column]) + rng.uniform(-0.3, 0.3, (buses, 2))
    row_end = (column == width - 1) | (bus == buses - 1)
    tied = (row > 0) & (row_end | (column == 0) | ((column + row) % 4 == 0) | (rng.random(buses) < 0.3))
    pairs = [(bus[column > 0] - 1, bus[column > 0]), (bus[tied] - width, bus[tied])]
    if 1 < buses < 2 * width:  # the end of the first row would hang by one line
        pairs.append((np.array([min(width, buses - 1) - 1]), bus[-1:]))
    elif buses > 1 and column[-1] == 0:  # and so would the last bus
        pairs.append((bus[-1:] - width + 1, bus[-1:]))
    source, target = (np.concatenate(ends) for ends in zip(*pairs, strict=True))
    length = np.linalg.norm(place[source] - place[target], axis=1)
    return Mesh(place, source, target, np.round(0.05 * length * rng.uniform(0.7, 1.3, len(length)), 4))


def rate_lines(rng: np.random.Generator, mesh: Mesh, secure: Floats, wanted: Floats) -> tuple[Floats, Floats]:
    """Normal and emergency limits, from two sets of balanced injections, [bus, T].

    `secure` meets every limit. So does `wanted`, but on a few lines, which are then the congested ones.
    """
    if not len(mesh.source):
        return np.zeros(0), np.zeros(0)
    (secure_base, wanted_base), (secure_worst, wanted_worst) = _greatest_flows(mesh, (secure, wanted))
    typical = np.median(wanted_worst)
    emergency = np.maximum(np.maximum(secure_worst, wanted_worst) * rng.uniform(1.3, 1.8, len(wanted_worst)), typical)
    tight = np.maximum(1.08 * secure_worst, 0.78 * wanted_worst)
    candidates = np.flatnonzero((tight < 0.85 * wanted_worst) & (wanted_worst > typical))
    congested = rng.permutation(candidates)[: math.ceil(_CONGESTED_SHARE * len(tight))]
    emergency[congested] = tight[congested]
    normal = np.clip(1.15 * np.maximum(secure_base, wanted_base), 0.85 * emergency, emergency)
    return 5 * np.ceil(normal / 5 + 0.1), 5 * np.ceil(emergency / 5 + 0.1)


def _greatest_flows(mesh: Mesh, schedules: tuple[Floats, ...]) -> tuple[Floats, Floats]:
    """[schedule, line]: the greatest base flow, and a bound on the greatest after any one outage."""
    lines, buses = np.arange(len(mesh.source)), len(mesh.place)
    entries = np.repeat([1.0, -1.0], len(lines)), (np.tile(lines, 2), np.concatenate([mesh.source, mesh.target]))
    incidence = sp.csr_array(entries, shape=(len(lines), buses))[:, 1:]
    to_flow = sp.diags_array(1 / mesh.reactance) @ incidence
    laplacian = (incidence.T @ to_flow).tocsc()
    factor = splu(laplacian, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    flows = np.array([to_flow @ factor.solve(injection[1:]) for injection in schedules])
    middle, swing = (flows.max(axis=2) + flows.min(axis=2)) / 2, np.ptp(flows, axis=2) / 2
    shifted = np.zeros_like(middle)
    for lost in np.array_split(lines, math.ceil(len(lines) / _BLOCK)):
        transfer = np.ascontiguousarray((to_flow @ factor.solve(incidence[lost].toarray().T)).T)
        own = np.arange(len(lost)), lost
        transfer /= 1 - transfer[own][:, None]
        transfer[own] = 0
        size = np.abs(transfer)
        for k in range(len(schedules)):
            after = np.abs(middle[k] + transfer * middle[k, lost, None]) + size * swing[k, lost, None]
            shifted[k] = np.maximum(shifted[k], after.max(axis=0))
    return np.abs(middle) + swing, shifted + swing
