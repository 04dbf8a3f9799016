"""MATPOWER's DC lines as native links. One that takes Pf delivers Pf - LOSS0 - LOSS1 × Pf, at a cost in Pf."""

import math
from collections import defaultdict
from itertools import pairwise
from typing import Any, NamedTuple

from gridclear.case.findings import some
from gridclear.errors import Problem
from gridclear.formats.cost_curves import COMMITMENT_SEGMENTS, Curve, CurveError, linearisation_note
from gridclear.formats.demand import Demand
from gridclear.formats.matpower.data import Row, fault
from gridclear.formats.matpower.units import cost_curve

_MAX_LOSS_SHARE = 0.999
_NOTES = {
    "fixed": "The fixed loss of {count} DC line(s) is load at the receiving bus ({names}).",
    "reverse": "{count} lossy DC line(s) can run in reverse ({names}). They then lose LOSS1 of what is sent, up to "
    "-PMIN, where MATPOWER's formula would gain it.",
    "split": "{count} DC line(s) became a link for each segment of their cost, with _2 and so on after the id "
    "({names}).",
}


class _Segment(NamedTuple):
    low: float
    high: float
    toll: float


def add_dc_lines(case: dict[str, Any], rows: dict[str, Row], demand: Demand, problems: list[Problem]) -> list[str]:
    """Add the links, and return what was assumed."""
    links = case["hvdc_links"] = {}
    noted, curves, omitted_cost = defaultdict(list), {}, 0.0
    for name, row in rows.items():
        low, high = demand.limited(row["PMIN"], row["PMAX"])
        segments = [_Segment(low, high, 0.0)]
        try:
            if any(value for value in row.get("COST", [])[4:] if value == value) and low <= high:
                curves[name] = cost_curve(row["COST"], low, high, COMMITMENT_SEGMENTS, None)
                segments, constant = _segments(curves[name], low, high)
                omitted_cost += constant
        except CurveError as error:
            problems.append(fault(row, "dclinecost", str(error)))
        if not 0 <= row["LOSS1"] <= _MAX_LOSS_SHARE:
            problems.append(fault(row, "LOSS1", f"is {row['LOSS1']:g}, not a share from 0 to {_MAX_LOSS_SHARE}"))
        elif row["LOSS1"] and low < 0 < high and len(segments) > 1:
            cause = "on a lossy line that runs both ways, only a cost in proportion to the size of the flow is modelled"
            problems.append(fault(row, "dclinecost", cause))
        for number, (least, most, toll) in enumerate(segments, start=1):
            link = {"from_bus": row["F_BUS"], "to_bus": row["T_BUS"], "min_mw": least, "max_mw": most}
            link |= {field: value for field, value in (("price", toll), ("loss_share", row["LOSS1"])) if value}
            links[name if number == 1 else f"{name}_{number}"] = link
        case["buses"][row["T_BUS"]]["load_mw"] += row["LOSS0"]
        applies = {"fixed": row["LOSS0"], "reverse": row["LOSS1"] and low < 0, "split": len(segments) > 1}
        for kind in filter(applies.get, applies):
            noted[kind].append(name)
    ranges = {name: (row["PMIN"], row["PMAX"]) for name, row in rows.items()}
    notes = demand.note([name for name, limits in ranges.items() if demand.limited(*limits) != limits])
    notes += [_NOTES[kind].format(count=len(names), names=some(names)) for kind, names in noted.items()]
    if abs(omitted_cost) > 1e-9:
        notes.append(f"Total cost leaves out {omitted_cost:.6g} $/h that DC lines cost whatever they carry.")
    return notes + [f"DC lines: {note}" for note in linearisation_note(curves)]


def _segments(curve: Curve, low: float, high: float) -> tuple[list[_Segment], float]:
    """Links that together have this convex cost, outward from the least flow, and the cost that they leave out."""
    start = min(max(0.0, low), high)
    sides = curve.between(start, high), curve.between(low, start)[::-1]
    steps = [(b[0] - a[0], (b[1] - a[1]) / abs(b[0] - a[0])) for side in sides for a, b in pairwise(side)]
    toll = steps[0][1] if steps else 0.0
    constant = sides[0][0][1] - toll * abs(start)
    if all(math.isclose(other, toll, rel_tol=1e-9, abs_tol=1e-12) for _, other in steps):
        return [_Segment(low, high, toll)], constant
    first, *rest = (_Segment(min(mw, 0.0), max(mw, 0.0), price) for mw, price in steps)
    return [_Segment(first.low + start, first.high + start, toll), *rest], constant
