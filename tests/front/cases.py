"""A case small enough to clear on paper, with ids that a page, a terminal or a spreadsheet might act on.

West has 100 MW of load and a unit at 20 $/MWh. East has 40 MW, then 100 MW, and a unit at 50 $/MWh that runs at
10 MW or more. The line between them carries 60 MW.

Period 0: the cheap unit makes all 140 MW, for $2,800, and both prices are 20.
Period 1: it makes 160 MW and the dear one 40 MW, for $3,200 + $2,000. West's price is 20 and East's 50, so the
line's shadow price is 30 and its rent $1,800. The load-weighted price is 35, and East's congestion part is +15.
"""

from gridclear.examples import generate

WEST = "west"
EAST = "<b>x</b>"
CHEAP = "[bold red]cheap[/]"
DEAR = "=1+1"
LINE = "<img src=x onerror=alert(1)>"
NAME = "<i>two buses</i>"
COST = 8000


def two_buses(east_load=(40, 100), **changes):
    return {
        "format": "gridclear/1",
        "name": NAME,
        "periods": len(east_load),
        "buses": {WEST: {"load_mw": 100}, EAST: {"load_mw": list(east_load)}},
        "lines": {
            LINE: {
                "from_bus": WEST,
                "to_bus": EAST,
                "reactance_pu": 0.1,
                "normal_limit_mw": 60,
                "overload_penalty": None,
            }
        },
        "thermal_units": {
            CHEAP: {"bus": WEST, "offer_blocks": [{"mw": 300, "price": 20}]},
            DEAR: {"bus": EAST, "offer_blocks": [{"mw": 80, "price": 50}], "min_mw": 10},
        },
        **changes,
    }


def labelled(**changes):
    """With a zone and a place for each bus, a fuel, and an outage of the dear unit while it is not needed."""
    case = two_buses(outages={NAME: {"element": f"thermal_units.{DEAR}", "last_period": 0}}, **changes)
    for x, (name, bus) in enumerate(case["buses"].items()):
        bus.update(zone=name, x=x, y=0)
    case["thermal_units"][CHEAP]["fuel"] = NAME
    return case


def short_of_supply(**changes):
    """East can get 60 + 80 MW, so 25 MW of its 165 MW in period 1 goes unserved."""
    return two_buses((40, 165), **changes)


def with_two_faults():
    case = two_buses()
    case["thermal_units"][DEAR]["bus"] = "nowhere"
    case["buses"][EAST]["load_mw"] = [1, 2, 3]
    return case


def slow_to_prove():
    """Far too large to prove exactly while a test waits."""
    return generate(seed=1, buses=60, units=120, periods=48)
