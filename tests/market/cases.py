"""Builders of cases that are small enough to clear on paper."""

import pytest

from gridclear import clear
from gridclear.formats import parse_case

EVERY_WAY = [{"method": method, "solver": solver} for method in ("auto", "pdr", "full") for solver in ("cbc", "highs")]
every_way = pytest.mark.parametrize("way", EVERY_WAY, ids=lambda way: "-".join(way.values()))


def market(load, periods=1, **tables):
    """`load` is that of a single bus `a`, or a load for each bus."""
    loads = load if isinstance(load, dict) else {"a": load}
    buses = {bus: {"load_mw": mw} for bus, mw in loads.items()}
    return {"format": "gridclear/1", "periods": periods, "buses": buses, **tables}


def steps(*pairs):
    return [{"mw": mw, "price": price} for mw, price in pairs]


def unit(*blocks, bus="a", **fields):
    """A unit that may be on or off, with blocks of (MW, $/MWh)."""
    return {"bus": bus, "offer_blocks": steps(*blocks), **fields}


def running(*blocks, **fields):
    return unit(*blocks, **{"must_run": True} | fields)


def since(hours, mw):
    return {"initial_status_h": hours, "initial_output_mw": mw}


def line(source, target, limit=None, **fields):
    return {"from_bus": source, "to_bus": target, "reactance_pu": 0.1, "normal_limit_mw": limit} | fields


def cleared(document, **options):
    return clear(parse_case(document), **{"gap": 0, "threads": 1} | options)


def expect(result, expected):
    """Compare the values at dotted paths. A single number stands for every period of a series."""
    for path, value in expected.items():
        found = result
        for key in path.split("."):
            found = found[key]
        if isinstance(found, list) and not isinstance(value, list):
            value = [value] * len(found)
        assert found == pytest.approx(value, abs=1e-4), path
