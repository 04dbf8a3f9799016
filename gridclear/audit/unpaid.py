"""That a penalty sets a price only where it is paid.

A price can equal an unpaid penalty by chance, or through an offer at that very price. So it is a fault only if the
prices could move both ways from there with no resource minding: then nothing but the penalty put them there.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from gridclear.audit import losses
from gridclear.audit.balance import shortage_used
from gridclear.audit.claims import Claims
from gridclear.audit.findings import LISTED_PER_RULE, TOLERANCE_MW, Findings
from gridclear.audit.hubs import to_buses
from gridclear.audit.kind import Prices
from gridclear.audit.limits import PricedLimits
from gridclear.audit.network import Grid
from gridclear.case.arrays import Bools, Case, Floats

SAME_AS_PENALTY = 1e-4
MOVE_SHARE, LEAST_MOVE = 0.002, 0.1
"""Prices are moved by this share of the penalty, and by at least this many $/MWh."""
PERIODS_TRIED_ALONE = 3
LOSS_PASSES = 10


@dataclass(frozen=True)
class Suspect:
    """Prices that are at an unpaid penalty in some periods, and ways to move them off it."""

    element: str
    field: str
    penalty: Floats  # [T]; 0 in the other periods
    paid_elsewhere: bool
    moves: list[tuple[Floats, Floats]]  # of [bus, T] and [product, T] prices, for 1 $/MWh of the penalty


def check(case: Case, claims: Claims, prices: Prices, own: Floats, limits: PricedLimits, findings: Findings) -> None:
    """For prices that support the dispatch. `own` is the [product, T] shadow price of each requirement."""
    trial = _Trial(case, claims, prices)
    for suspects in (_balances(trial, own, limits), _requirements(trial, own), _flow_limits(trial, limits)):
        for suspect in islice(suspects, LISTED_PER_RULE):
            # Storage carries a paid penalty to other periods, in more ways than its rule can tell.
            if (
                not (suspect.paid_elsewhere and case.storage.ids)
                and (period := trial.freely_moved(suspect)) is not None
            ):
                findings.add(suspect.element, suspect.field, f"is set by a penalty that is not paid in period {period}")


class _Trial:
    def __init__(self, case: Case, claims: Claims, prices: Prices) -> None:
        self.case, self.claims, self.prices = case, claims, prices
        self.no_reserve = np.zeros(prices.reserve.shape)

    def minding(self, energy: Floats, reserve: Floats) -> Bools:
        """[bus, T]: where a resource, or a penalty that is paid, stands against this change of the prices."""
        old, claims = self.prices, self.claims
        price = old.energy + energy
        # The floor that spill puts under a seller's price is an unpaid penalty's too, unless the price is past it.
        spillable = np.where(old.spillable > old.energy + old.tolerance, old.spillable, price)
        moved = replace(old, energy=price, spillable=spillable, reserve=old.reserve + reserve)
        minds = (claims.shed_mw + claims.spill_mw > 0) & (np.abs(energy) > old.tolerance)
        for kind in claims.kinds.values():
            moves = kind.would_move(moved)
            for trade in kind.trades() if moves.any() else ():
                minds |= to_buses(self.case, trade.bus, moves.astype(np.float64)) > 0
        return minds

    def freely_moved(self, suspect: Suspect) -> int | None:
        """A period in which the suspect's prices can move both ways, alone or with those of its other periods."""
        periods = np.flatnonzero(suspect.penalty).tolist()
        alone = [[period] for period in periods[:PERIODS_TRIED_ALONE]] if len(periods) > 1 else []
        for chosen in [periods, *alone]:
            size = np.zeros(self.case.periods)
            size[chosen] = _move(suspect.penalty[chosen].min())
            for energy, reserve in suspect.moves:
                if not any(self.minding(way * size * energy, way * size * reserve).any() for way in (1, -1)):
                    return chosen[0]
        return None


def _move(penalty: Floats) -> Floats:
    return np.maximum(MOVE_SHARE * penalty, LEAST_MOVE)


def _balances(trial: _Trial, own: Floats, limits: PricedLimits) -> Iterator[Suspect]:
    """The islands at the penalty move together, as links may join them, and perhaps with a reserve that they price."""
    case, claims, grid = trial.case, trial.claims, limits.grid
    for sign, mw in ((1, claims.shed_mw), (-1, claims.spill_mw)):
        at_penalty = (np.abs(sign * trial.prices.energy - case.balance_penalty) <= SAME_AS_PENALTY) & (
            case.balance_penalty > 0
        )
        if at_penalty.any() and (unpaid := at_penalty & (grid.total(mw) == 0)).any():
            moved = (grid.total(1.0 * unpaid) > 0) * (1 - claims.loss_factor)
            name, penalty = (
                case.buses.ids[unpaid.any(axis=1).argmax()],
                np.where(unpaid.any(axis=0), case.balance_penalty, 0),
            )
            reserves, loose = case.reserves, (own > _move(penalty)) & (claims.shortfall_mw == 0) & (penalty > 0)
            carried = [
                np.outer(reserves.counts_toward[:, product], loose[product])
                * (-1.0 if reserves.downward[product] else 1.0)
                for product in np.flatnonzero(loose.any(axis=1))[:LISTED_PER_RULE]
            ]
            moves = [(moved, reserve) for reserve in (trial.no_reserve, *carried)]
            yield Suspect(f"buses.{name}", "lmp", penalty, bool(mw.any()), moves)


def _requirements(trial: _Trial, own: Floats) -> Iterator[Suspect]:
    """A reserve's price moves alone, or with the price of energy that it is the opportunity cost of."""
    reserves, used = trial.case.reserves, shortage_used(trial.case, trial.claims)
    at_step = (np.abs(own[:, :, None] - reserves.shortage_price) <= SAME_AS_PENALTY) & (
        reserves.shortage_mw > TOLERANCE_MW
    )
    paid = np.where(used > 0, reserves.shortage_price, 0).max(axis=2, initial=0)
    unpaid = at_step.any(axis=2) & (own - _move(own) >= paid)
    for product in np.flatnonzero(unpaid.any(axis=1)).tolist():
        nested = reserves.counts_toward[:, [product]].astype(float)
        moves = [(np.full((1, 1), way), nested) for way in (0.0, -1.0 if reserves.downward[product] else 1.0)]
        name = f"reserves.{reserves.ids[product]}"
        yield Suspect(name, "price", own[product] * unpaid[product], bool(used.any()), moves)


def _flow_limits(trial: _Trial, limits: PricedLimits) -> Iterator[Suspect]:
    """A shadow price moves the prices of its island about a bus that a resource holds."""
    claims, grid, delivery = trial.claims, limits.grid, 1 - trial.claims.loss_factor
    at_penalty = np.abs(limits.soft_total() - limits.penalty) <= SAME_AS_PENALTY
    unpaid = limits.soft & at_penalty & (limits.overload_mw == 0) & (limits.penalty >= LEAST_MOVE) & (limits.price > 0)
    for element in np.unique(limits.element[unpaid]).tolist():
        rows, penalty = unpaid & (limits.element == element), np.zeros(trial.case.periods)
        penalty[limits.period[rows]] = limits.penalty[rows]
        effects = _effects(trial, grid, limits.charges(np.where(rows, limits.price / limits.penalty, 0)))
        size, inside = _move(penalty) * (penalty > 0), (grid.total(np.abs(effects)) > 0) * delivery
        held = np.any([trial.minding(way * size * inside, trial.no_reserve) for way in (1, -1)], axis=0) & (inside > 0)
        energy = effects - (effects / delivery)[held.argmax(axis=0), np.arange(len(penalty))] * inside
        paid = bool(claims.overload_mw.any() or claims.interface_overload_mw.any())
        yield Suspect(
            f"binding_constraints.{rows.argmax()}", "shadow_price", penalty, paid, [(energy, trial.no_reserve)]
        )


def _effects(trial: _Trial, grid: Grid, charges: Floats) -> Floats:
    """[bus, T]: what [line, T] charges add to the prices. With losses, that changes what the losses cost too."""
    if grid.power_flow is None:
        return np.zeros(grid.slack.shape)
    effects = grid.power_flow.price_effects(charges)
    for _ in range(LOSS_PASSES * trial.case.losses):
        effects = grid.power_flow.price_effects(charges + losses.charges(trial.case, trial.claims, effects))
    return effects
