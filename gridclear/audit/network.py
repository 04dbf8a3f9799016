"""The rules of the network: balance, reported flows, and limits before and after each contingency."""

from dataclasses import dataclass

import numpy as np

from gridclear.audit.balance import at_penalty
from gridclear.audit.claims import Claims
from gridclear.audit.contingencies import emergency_overloads
from gridclear.audit.findings import Findings, TableFindings
from gridclear.audit.power_flow import PowerFlow
from gridclear.audit.rows import island_totals, sum_rows
from gridclear.case.arrays import Case, Floats, Ints


@dataclass(frozen=True)
class Grid:
    slack: Ints  # [bus, T]: the first bus of its island
    power_flow: PowerFlow | None  # None if there are no lines
    overload_cost: float

    def total(self, values: Floats) -> Floats:
        """[bus, T]: the sum over each bus's island."""
        return np.take_along_axis(island_totals(self.slack, values), self.slack, axis=0)

    def unexplained(self, price: Floats, charges: Floats) -> Floats:
        """[bus, T]: how far prices differ from their islands' first other than [line, T] charges make them."""
        effects = self.power_flow.price_effects(charges) if self.power_flow else 0
        return np.abs(price - np.take_along_axis(price, self.slack, axis=0) - effects)


def check(case: Case, claims: Claims, injection: Floats, findings: Findings) -> Grid | None:
    """`injection` is what is left for the lines after their losses. None if there is no power flow."""
    lines, interfaces, buses = case.lines, case.interfaces, case.buses.ids
    slack = np.broadcast_to(np.arange(len(buses))[:, None] * case.islanded, injection.shape)
    flow, overload = np.zeros((2, 0, case.periods))
    power_flow = None
    if lines.ids:
        try:
            power_flow = PowerFlow(lines, len(buses))
            slack, flow = power_flow.slack, power_flow.flows(injection)
            after_outage = emergency_overloads(power_flow, flow, case.contingencies.lines)
        except (RuntimeError, np.linalg.LinAlgError):
            findings.add("lines", "", "the susceptances cancel, so there is no power flow")
            return None
        overload = np.maximum(np.abs(flow) - lines.normal_limit_mw, after_outage)
    findings.about("buses", buses).limit("", "its island is out of balance", np.abs(island_totals(slack, injection)))
    about = findings.about("lines", lines.ids)
    _check_reported(about, flow, overload, claims.flow_mw, claims.overload_mw)
    hard = lines.hard_normal[:, None] & np.isfinite(lines.penalty)
    about.limit("flow_mw", "breaks its hard normal limit", np.abs(flow) - lines.normal_limit_mw, hard)
    cost = _overload_cost(about, overload, claims.overload_mw, lines.penalty)

    weighted = flow[interfaces.term_line] * interfaces.term_weight[:, None]
    flow = sum_rows(interfaces.term_interface, weighted, len(interfaces.ids))
    overload = np.maximum(np.maximum(flow - interfaces.max_mw, interfaces.min_mw - flow), 0)
    about = findings.about("interfaces", interfaces.ids)
    _check_reported(about, flow, overload, claims.interface_flow_mw, claims.interface_overload_mw)
    cost += _overload_cost(about, overload, claims.interface_overload_mw, interfaces.penalty)
    return Grid(slack, power_flow, cost * case.step_h)


def _check_reported(
    about: TableFindings, flow: Floats, overload: Floats, claimed_flow: Floats, claimed_overload: Floats
) -> None:
    about.limit("flow_mw", "differs from the power flow", np.abs(flow - claimed_flow))
    about.limit("overload_mw", "leaves out an overload", overload - claimed_overload)
    about.limit("overload_mw", "is more than the overload", claimed_overload - overload)


def _overload_cost(about: TableFindings, overload: Floats, claimed: Floats, penalty: Floats) -> float:
    """A hard limit is judged by the true overload; a soft one is paid on the reported one, which is checked."""
    return at_penalty(about, "overload_mw", np.where(np.isinf(penalty), overload, claimed), penalty)
