"""Small cases in each JSON format, and helpers to change them."""

import copy
import dataclasses

import numpy as np
import pytest

from gridclear.errors import InputError
from gridclear.formats import parse_case

ABSENT = object()

NATIVE = {
    "format": "gridclear/1",
    "periods": 3,
    "buses": {"north": {"load_mw": [40, 50, 60]}, "south": {"load_mw": 20}, "east": {}},
    "lines": {
        "ns": {"from_bus": "north", "to_bus": "south", "reactance_pu": 0.1, "normal_limit_mw": 50},
        "se": {"from_bus": "south", "to_bus": "east", "susceptance_pu": -4, "emergency_limit_mw": 900},
    },
    "contingencies": {"c1": {"lines": ["ns"]}},
    "interfaces": {"cut": {"lines": {"ns": 1, "se": -0.5}, "max_mw": 70}},
    "hvdc_links": {"dc": {"from_bus": "north", "to_bus": "east", "max_mw": 15}},
    "thermal_units": {
        "coal": {
            "bus": "south",
            "cost_curve": [
                {"mw": 20, "cost_per_h": 500},
                {"mw": 60, "cost_per_h": 1300},
                {"mw": 100, "cost_per_h": 2500},
            ],
            "startup_costs": [{"delay_h": 1, "cost": 100}, {"delay_h": 4, "cost": 300}],
            "initial_status_h": 2,
            "initial_output_mw": 50,
            "reserve_offers": {"spin": {"price": 2}},
        },
        "gas": {
            "bus": "north",
            "offer_blocks": [{"mw": 10, "price": 30}, {"mw": 20, "price": 40}, {"mw": 10, "price": 55}],
            "min_mw": 15,
            "no_load_cost_per_h": 100,
        },
    },
    "profiled_units": {"wind": {"bus": "east", "max_mw": [5, 10, 0]}},
    "storage_units": {"cell": {"bus": "east", "max_level_mwh": 40, "max_charge_mw": 10, "max_discharge_mw": 10}},
    "demand_bids": {
        "mill": {"bus": "north", "blocks": [{"mw": 5, "price": 70}, {"mw": 3, "price": [20, 21, 22]}]},
        "pump": {"bus": "south", "mw": 4, "price": 35},
    },
    "virtual_bids": {
        "sell": {"kind": "inc", "bus": "north", "mw": 1, "price": 11},
        "buy": {"kind": "dec", "bus": "south", "mw": 2, "price": 12},
        "spread": {"kind": "utc", "source_bus": "east", "sink_bus": "north", "mw": 3, "price": 13},
    },
    "reserves": {
        "spin": {"requirement_mw": 5, "parent": "total"},
        "total": {
            "kind": "non_spinning",
            "requirement_mw": 9,
            "shortage_steps": [{"mw": 2, "price": 50}, {"price": 900}],
        },
        "down": {"kind": "spinning_down", "requirement_mw": 1, "shortfall_penalty": [10, None, 30]},
    },
}

UCJL = {
    "Parameters": {"Version": "0.4", "Time horizon (h)": 1, "Time step (min)": 30},
    "Buses": {"b1": {"Load (MW)": [40, 50]}, "b2": {"Load (MW)": 0}},
    "Generators": {
        "g1": {
            "Bus": "b2",
            "Type": "Thermal",
            "Production cost curve (MW)": [10, 50, 90],
            "Production cost curve ($)": [100, 500, 1300],
            "Startup delays (h)": [1, 3],
            "Startup costs ($)": [50, 80],
            "Ramp up limit (MW)": 20,
            "Initial status (h)": 4,
            "Initial power (MW)": 30,
            "Commitment status": [None, True],
            "Reserve eligibility": ["r1"],
        },
        "w1": {"Bus": "b1", "Type": "profiled", "Cost ($/MW)": 3, "Maximum power (MW)": [5, 6]},
    },
    "Storage units": {
        "s1": {
            "Bus": "b1",
            "Maximum level (MWh)": 20,
            "Charge cost ($/MW)": 1,
            "Discharge cost ($/MW)": 2,
            "Loss factor": 0.1,
            "Maximum charge rate (MW)": 5,
            "Maximum discharge rate (MW)": 5,
        }
    },
    "Price-sensitive loads": {"p1": {"Bus": "b1", "Revenue ($/MW)": 25, "Demand (MW)": 7}},
    "Transmission lines": {
        "l1": {"Source bus": "b1", "Target bus": "b2", "Reactance (ohms)": 9, "Susceptance (S)": 12}
    },
    "Contingencies": {"c1": {"Affected lines": ["l1"]}},
    "Reserves": {"r1": {"Type": "Spinning", "Amount (MW)": 4, "Shortfall penalty ($/MW)": [60, -1]}},
}

UCJL_05 = {key: value for key, value in UCJL.items() if key != "Transmission lines"} | {
    "Parameters": {"Version": "0.5", "Base MVA": 200, "Time horizon (min)": 60, "Time step (min)": 30},
    "Branches": {
        "l1": {
            "Source bus": "b1",
            "Target bus": "b2",
            "Resistance (p.u.)": 0.03,
            "Reactance (p.u.)": 0.04,
            "Phase shift (rad)": 0.01,
            "Normal flow limit (MVA)": 80,
            "Angle difference max (rad)": 1,
        }
    },
    "Shunt devices": {
        "sh": {"Bus": "b1", "Conductance (p.u.)": 0.01, "Susceptance (p.u.)": 0.2, "Status": [True, False]}
    },
    "Interfaces": {"i1": {"Branches": {"l1": -1}, "Net flow upper limit (MW)": [50, 60]}},
    "Contingencies": {"c1": {"Affected branches": ["l1"], "Affected generators": []}},
    "Virtual transactions": {
        "v1": {"Type": "INC", "Bus": "b1", "Offer price ($/MW)": 30, "Maximum quantity (MW)": 5},
        "v2": {"Type": "UTC", "Source bus": "b1", "Sink bus": "b2", "Bid price ($/MW)": 4, "Maximum quantity (MW)": 6},
    },
    "Reserves": {
        "r1": {"Type": "Spinning", "Amount (MW)": 4, "Parent": "r2"},
        "r2": {"Type": "Non-spinning", "Amount (MW)": 6},
    },
}

PGLIB = {
    "time_periods": 2,
    "demand": [60, 70],
    "reserves": [3, 4],
    "thermal_generators": {
        "g1": {
            "name": "g1",
            "must_run": 0,
            "power_output_minimum": 20,
            "power_output_maximum": 100,
            "ramp_up_limit": 30,
            "ramp_down_limit": 25,
            "ramp_startup_limit": 90,
            "ramp_shutdown_limit": 35,
            "time_up_minimum": 2,
            "time_down_minimum": 3,
            "power_output_t0": 0,
            "unit_on_t0": 0,
            "time_up_t0": 0,
            "time_down_t0": 5,
            "startup": [{"lag": 3, "cost": 70}],
            "piecewise_production": [{"mw": 20, "cost": 400}, {"mw": 100, "cost": 2000}],
        }
    },
    "renewable_generators": {"pv": {"name": "pv", "power_output_minimum": [0, 1], "power_output_maximum": [8, 9]}},
}


def changed(document, *changes):
    """A copy with each change made. A change is a path of keys and then the new value, or ABSENT."""
    document = copy.deepcopy(document)
    for *path, key, value in changes:
        parent = document
        for step in path:
            parent = parent[step]
        if value is ABSENT:
            del parent[key]
        else:
            parent[key] = value
    return document


def problems(source, limits=None):
    with pytest.raises(InputError) as refused:
        parse_case(source, limits)
    return refused.value.problems


def assert_same_case(first, second):
    for field in dataclasses.fields(first):
        one, other = getattr(first, field.name), getattr(second, field.name)
        if dataclasses.is_dataclass(one):
            assert_same_case(one, other)
        elif field.name not in ("name", "warnings", "packed"):
            np.testing.assert_equal(one, other, err_msg=field.name)
