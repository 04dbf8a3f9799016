"""MATPOWER's branches and DC lines as native lines, interfaces, links and contingencies."""

import math
from collections.abc import Collection
from typing import Any

from gridclear.case.findings import some
from gridclear.errors import Problem
from gridclear.formats.demand import Demand
from gridclear.formats.matpower.data import MATPOWER, Grid, Row, fault
from gridclear.formats.matpower.dc_lines import add_dc_lines
from gridclear.formats.repairs import MAX_RESISTANCE_PU, resistance_note


def add_network(
    case: dict[str, Any],
    grid: Grid,
    emergency_rating: str,
    demand: Demand,
    problems: list[Problem],
    warnings: list[str],
) -> None:
    branches = _in_service(grid.branches, case["buses"], "branch(es)", warnings)
    links = _in_service(grid.dc_lines, case["buses"], "DC line(s)", warnings)
    if len(case["buses"]) > 1 and not branches and not links:
        problems.append(
            Problem(
                "mpc.branch" if grid.source == MATPOWER else "",
                "",
                "no branch is in service, so no bus is connected to another",
            )
        )
    case["lines"] = {name: _line(row, emergency_rating, problems) for name, row in branches.items()}
    if odd := [name for name, row in branches.items() if not 0 <= row.get("BR_R", 0) <= MAX_RESISTANCE_PU]:
        warnings.append(resistance_note(odd))
    warnings += add_dc_lines(case, links, demand, problems)
    if links and grid.source == MATPOWER:
        warnings.append(f"{len(links)} DC line(s) are dispatched, as MATPOWER does only after toggle_dcline.")
    case["interfaces"] = {}
    held = [name for name, row in branches.items() if _limit_angle(case, name, row)]
    if held:
        warnings.append(
            f"On {len(held)} branch(es) the angle-difference limit is tighter than RATE_A, and limits the flow in "
            f"its place ({some(held)})."
        )


def add_n_1(case: dict[str, Any], emergency_rating: str, warnings: list[str]) -> None:
    lines = {name: line for name, line in case["lines"].items() if line["reactance_pu"]}
    case["contingencies"] = {name: {"lines": [name]} for name in lines}
    if ties := [name for name in case["lines"] if name not in lines]:
        warnings.append(f"N-1 leaves out the loss of {len(ties)} branch(es) of zero reactance ({some(ties)}).")
    warnings.append(
        f"N-1: the loss of each of {len(lines)} branches is a contingency, with RATE_{emergency_rating} as the limit "
        "after it. Losses of generators and DC lines are not."
    )
    unrated = [name for name, line in lines.items() if "normal_limit_mw" in line and "emergency_limit_mw" not in line]
    if unrated and emergency_rating != "A":
        warnings.append(
            f"{len(unrated)} limited branch(es) have RATE_{emergency_rating} = 0, so NO limit after a contingency "
            f"({some(unrated)}). Choose emergency rating A to hold them to RATE_A."
        )


def _in_service(rows: dict[str, Row], buses: Collection[str], what: str, warnings: list[str]) -> dict[str, Row]:
    kept = {
        name: row
        for name, row in rows.items()
        if row["BR_STATUS"] > 0 and row["F_BUS"] in buses and row["T_BUS"] in buses and row["F_BUS"] != row["T_BUS"]
    }
    if dropped := [name for name in rows if name not in kept]:
        warnings.append(
            f"Left out {len(dropped)} {what} out of service, at an isolated bus, or from a bus to itself "
            f"({some(dropped)})."
        )
    return kept


def _line(row: Row, emergency_rating: str, problems: list[Problem]) -> dict[str, Any]:
    line = {"from_bus": row["F_BUS"], "to_bus": row["T_BUS"], "reactance_pu": row["BR_X"] * (row["TAP"] or 1.0)}
    if 0 < row.get("BR_R", 0) <= MAX_RESISTANCE_PU:
        line["resistance_pu"] = row["BR_R"]
    if row["SHIFT"]:
        line["phase_shift_deg"] = row["SHIFT"]
    for field, column in (("normal_limit_mw", "RATE_A"), ("emergency_limit_mw", f"RATE_{emergency_rating}")):
        if row[column] < 0:
            problems.append(fault(row, column, f"is negative: {row[column]:g}"))
        elif 0 < row[column] < math.inf:
            line[field] = row[column]
    return line


def _limit_angle(case: dict[str, Any], name: str, row: Row) -> bool:
    """Hold a branch to the flows that its angle limits allow, and say whether that is tighter than its rating."""
    line = case["lines"][name]
    if not line["reactance_pu"] or row["ANGMIN"] == row["ANGMAX"] == 0:
        return False
    angles = (row["ANGMIN"] if row["ANGMIN"] > -360 else -math.inf, row["ANGMAX"] if row["ANGMAX"] < 360 else math.inf)
    low, high = sorted(math.radians(a - row["SHIFT"]) * case["base_mva"] / line["reactance_pu"] for a in angles)
    rating = line.get("normal_limit_mw", math.inf)
    if low <= -rating and high >= rating:
        return False
    if low == -high:
        line["normal_limit_mw"] = high
    else:
        bounds = {field: mw for field, mw in (("min_mw", low), ("max_mw", high)) if math.isfinite(mw)}
        case["interfaces"][f"angle_{name}"] = {"lines": {name: 1.0}, **bounds}
    return True
