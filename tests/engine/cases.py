"""Small cases, and the comparisons that the engine's tests share."""

import math
import os

import pytest

import gridclear
from gridclear.formats import parse_case
from tests.generators import awkward_case


def seeds(count, first=0):
    """Runs a test for each seed. Set MORE_SEEDS=100 for a hundred times as many."""
    return pytest.mark.parametrize("seed", range(first, first + count * int(os.environ.get("MORE_SEEDS", 1))))


def same_cost(cost):
    return pytest.approx(cost, rel=1e-6, abs=1e-3)


def at_most(low, high):
    return low <= high + 1e-6 * abs(high) + 1e-3


def awkward(seed, **shape):
    return parse_case(awkward_case(seed, **shape))


def varied(seed):
    """An awkward case whose shape changes with the seed too."""
    return awkward(seed, units=2 + seed % 3, periods=3 + seed // 3 % 3, products=seed % 4 > 0)


def exactly(case, **options):
    """The result at a gap of 0, or None if the case is infeasible."""
    try:
        return gridclear.clear(case, **{"gap": 0, "threads": 1, "time_limit": 120} | options)
    except gridclear.InfeasibleError:
        return None


def cost_of(result):
    return math.inf if result is None else result["total_cost"]


def unit(least, most, price, no_load=0, **fields):
    """A unit at bus `a` whose hour on costs no_load + price × output."""
    curve = [{"mw": mw, "cost_per_h": no_load + price * mw} for mw in sorted({least, most})]
    return {"bus": "a", "cost_curve": curve} | fields


def running(output_mw, hours=24):
    return {"initial_status_h": hours, "initial_output_mw": output_mw}


def market(load_mw, units, **fields):
    """A case with its load at bus `a`, where shedding and spill cost 1,000 $/MWh."""
    document = {"format": "gridclear/1", "periods": len(load_mw), "balance_penalty": 1000}
    return parse_case(document | {"buses": {"a": {"load_mw": load_mw}}, "thermal_units": units} | fields)
