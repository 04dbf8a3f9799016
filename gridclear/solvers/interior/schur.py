"""Compiled steps toward the dense matrix that is left on the border once the blocks are eliminated."""

import numpy as np
from numba import njit

from gridclear.case.arrays import Floats, Ints
from gridclear.solvers.interior.cholesky import Sparse


@njit(cache=True, nogil=True, fastmath=True)
def condense(
    blocks: Ints,
    members: Sparse,
    block_start: Ints,
    local: Sparse,
    ports: Sparse,
    site: Ints,
    weight: Floats,
    lower: Sparse,
    inverse: Floats,
    response: Floats,
    direct: Floats,
    cross: Floats,
) -> None:
    """Add up how some `blocks` answer prices at their ports: Eᵀ(D - D·Aᵀ(A·D·Aᵀ)⁻¹A·D)E.

    A *port* is a period's injection, or a sparse row of the border, numbered after the periods. The answers go
    to `response` [site, period, period], `cross` [site, row, period] and `direct` [row, row].
    """
    periods = response.shape[1]
    slot, used = np.full(periods + len(direct), -1), np.empty(periods + len(direct), np.int64)
    scratch, answers = np.zeros(0), np.zeros(0)
    for block in blocks:
        count, at = 0, -1
        for m in range(members.start[block], members.start[block + 1]):
            j = members.place[m]
            at = max(at, site[j])
            for entry in range(ports.start[j], ports.start[j + 1]):
                if slot[ports.place[entry]] < 0:
                    slot[ports.place[entry]], used[count] = count, ports.place[entry]
                    count += 1
        top, rows = block_start[block], block_start[block + 1] - block_start[block]
        if len(scratch) < rows * count or len(answers) < count * count:
            scratch, answers = np.empty(max(len(scratch), rows * count)), np.empty(max(len(answers), count * count))
        y, w = scratch[: rows * count].reshape(rows, count), answers[: count * count].reshape(count, count)
        y[:], w[:] = 0.0, 0.0
        for m in range(members.start[block], members.start[block + 1]):
            j = members.place[m]
            for entry in range(ports.start[j], ports.start[j + 1]):
                a, scale = slot[ports.place[entry]], ports.value[entry] * weight[j]
                for other in range(ports.start[j], ports.start[j + 1]):
                    w[a, slot[ports.place[other]]] += scale * ports.value[other]
                for other in range(local.start[j], local.start[j + 1]):
                    y[local.place[other] - top, a] += scale * local.value[other]
        for k in range(rows):
            for entry in range(lower.start[top + k], lower.start[top + k + 1]):
                i, scale = np.uint64(lower.place[entry] - top), lower.value[entry]
                for a in range(np.uint64(count)):
                    y[k, a] -= scale * y[i, a]
            for a in range(count):
                y[k, a] *= inverse[top + k]
        if rows * count > 200:
            w -= y.T @ y
        else:
            for k in range(rows):
                for a in range(count):
                    for b in range(count):
                        w[a, b] -= y[k, a] * y[k, b]
        for a in range(count):
            p, slot[used[a]] = used[a], -1
            for b in range(count):
                q = used[b]
                if q < periods <= p:
                    cross[at, p - periods, q] += w[a, b]
                elif p >= periods:
                    direct[p - periods, q - periods] += w[a, b]
                elif q < periods:
                    response[at, p, q] += w[a, b]


@njit(cache=True, nogil=True, fastmath=True)
def link_periods(
    factors: Floats, start: Ints, response: Floats, t: int, schur: Floats, skipped: int, negligible: float
) -> None:
    """Add to the rows of period `t`, from their diagonal block on: Γₜ·diag(response[:, t, s])·Γₛᵀ.

    The network's rows begin after the `skipped` ones.
    """
    sites, own = len(factors), start[t + 1] - start[t]
    left, right = np.empty(sites * own), np.empty(sites * np.diff(start).max())
    for s in range(t, len(start) - 1):
        other, count = start[s + 1] - start[s], 0
        for k in range(sites):
            link = response[k, t, s]
            if link * link > negligible**2 * response[k, t, t] * response[k, s, s] and link != 0:
                source, target = factors[k, start[t] :], left[count * own :]
                for a in range(own):
                    target[a] = link * source[a]
                source, target = factors[k, start[s] :], right[count * other :]
                for a in range(other):
                    target[a] = source[a]
                count += 1
        if count:
            product = left[: count * own].reshape(count, own).T @ right[: count * other].reshape(count, other)
            for a in range(own):
                row = schur[skipped + start[t] + a, skipped + start[s] :]
                for b in range(other):
                    row[b] += product[a, b]
