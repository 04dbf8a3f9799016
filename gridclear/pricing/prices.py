"""Market prices from the multipliers of a linear program."""

from dataclasses import replace

import numpy as np

from gridclear.case.arrays import Floats
from gridclear.model.context import Context
from gridclear.model.duals import Duals, network_price
from gridclear.outcome import BindingLimits, Prices


def prices_of(context: Context, duals: Duals, injection_mw: Floats, shed_mw: Floats) -> Prices:
    """`injection_mw` [bus, T] is the dispatch whose flows the binding limits report."""
    case, known, step = context.case, context.limits, context.case.step_h
    price, load, penalty = network_price(context, duals) / step, case.buses.load_mw, case.balance_penalty
    price = price.round(10)  # a power flow's rounding would show as congestion
    capped = (load > 0) | (shed_mw > 0).any(0)
    lmp = np.where(load < 0, np.maximum(price, -penalty), np.where(capped, np.minimum(price, penalty), price))
    priced = (duals.congestion > 1e-7) & known.is_real(duals.limits)
    limits, lines = duals.limits[priced], len(case.lines.ids)
    element, outage, period, direction = known.describe(limits).T
    binding = BindingLimits(
        line=np.where(element < lines, element, -1),
        interface=np.where(element < lines, -1, element - lines),
        contingency=np.append(context.screen.outages.contingency, -1)[outage],
        period=period,
        direction=direction,
        flow_mw=direction * (known.excess_mw(limits, injection_mw) + known.limit_mw[limits]),
        limit_mw=direction * known.limit_mw[limits],
        shadow_price=duals.congestion[priced] / step,
    )
    sums, network = duals.sums * (abs(duals.sums) > 1e-7) if len(duals.sums) else 0.0, context.network
    reserve, constraints = context.counts_toward @ duals.requirement / step, -sums / context.sums.mwh_per_unit
    prices = Prices(lmp + 0.0, price + 0.0, reserve, binding, constraints=constraints[context.sums.row] + 0.0)
    if network.base_flow_mw is None:
        return prices
    real = replace(duals, balance=0 * duals.balance, limits=limits, congestion=duals.congestion[priced])
    return replace(prices, delivery=network.delivery, congestion=network_price(context, real) / step)
