"""PyPSA networks as plain tables, and the files that PyPSA would save them as.

A network maps each list of components to their attributes by name. An attribute that is a list is a series.
"""

import csv
import io
import random
import zipfile
from datetime import datetime, timedelta

import numpy as np


def snapshots(periods, hours=1.0, **weightings):
    weights = dict.fromkeys(("objective", "stores", "generators"), hours) | weightings
    times = (datetime(2026, 3, 1) + timedelta(hours=hours * t) for t in range(periods))
    return {str(t): {"snapshot": str(time)} | weights for t, time in enumerate(times)}


def _split(components):
    """The static columns, with None where a component has no value, and the series."""
    keys = list(dict.fromkeys(key for entry in components.values() for key in entry))
    static = {key: [None if isinstance(v := e.get(key), list) else v for e in components.values()] for key in keys}
    series = {key: {name: e[key] for name, e in components.items() if isinstance(e.get(key), list)} for key in keys}
    return (
        {key: values for key, values in static.items() if values.count(None) < len(values)},
        {key: columns for key, columns in series.items() if columns},
    )


def csv_files(network):
    def text(first, index, columns):
        stream = io.StringIO()
        csv.writer(stream).writerows([[first, *columns], *zip(index, *columns.values(), strict=True)])
        return stream.getvalue()

    files = {"network.csv": "name,pypsa_version\ntest,1.4.0\n"}
    for table, components in network.items():
        static, series = _split(components)
        files[f"{table}.csv"] = text("" if table == "snapshots" else "name", components, static)
        files |= {f"{table}-{key}.csv": text("", network["snapshots"], columns) for key, columns in series.items()}
    return files


def zipped(files):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return stream.getvalue()


def as_zip(network):
    return zipped(csv_files(network))


def as_netcdf(network, change=None):
    import h5py

    def array(values):
        if any(isinstance(value, str) for value in values):
            return np.array([value or "" for value in values], h5py.string_dtype())
        return np.array(values, float)

    stream = io.BytesIO()
    with h5py.File(stream, "w") as file:
        file.attrs["network_name"] = "test"
        for table, components in network.items():
            static, series = _split(components)
            file[table if table == "snapshots" else f"{table}_i"] = array(list(components))
            for key, values in static.items():
                file[f"{table}_{key}"] = array(values)
            for key, columns in series.items():
                file[f"{table}_t_{key}_i"] = array(list(columns))
                values = np.array(list(columns.values()), float).T
                file.create_dataset(f"{table}_t_{key}", data=values, compression="gzip", shuffle=True)
        if change:
            change(file)
    return stream.getvalue()


def seeded(seed, periods=6):
    """A meshed grid and a bus behind links. Odd seeds have committable units."""
    draw = random.Random(seed)

    def number(low, high):
        return round(draw.uniform(low, high), 4)

    def series(low, high):
        return [number(low, high) for _ in range(periods)]

    def maybe(**attributes):
        return attributes if draw.random() < 0.5 else {}

    hours = draw.choice([1.0, 1.0, 2.0, 0.5])
    uneven = draw.choice([{}, {}, {"stores": 2 * hours}, {"generators": 3 * hours}])
    buses = {"a": {"v_nom": 380}, "b": {"v_nom": 380}, "c": {"v_nom": 220}, "d": {"v_nom": 220}, "e": {"v_nom": 1}}
    generators = {
        f"shed {bus}": {"bus": bus, "p_nom": 1e6, "sign": 1e-3, "marginal_cost": number(0.4, 0.6)} for bus in buses
    }
    generators |= {
        f"dump {bus}": {"bus": bus, "p_nom": 500, "p_min_pu": -1, "p_max_pu": 0, "marginal_cost": -number(20, 30)}
        for bus in buses
    }
    generators["wind"] = {"bus": "a", "p_nom": 150, "p_max_pu": series(0, 1), "carrier": "wind"}
    generators["trade"] = {"bus": "d", "p_nom": 20, "p_min_pu": -1, "marginal_cost": series(20, 60)}
    generators["pump"] = {"bus": "b", "p_nom": 10, "sign": -1, "p_min_pu": 0.3, "marginal_cost": -number(10, 50)}
    for k in range(5):
        unit = {"bus": draw.choice("abcde"), "p_nom": number(60, 140), "carrier": draw.choice(["gas", "coal"])}
        unit |= {"marginal_cost": draw.choice([number(10, 60), series(10, 60)]), "efficiency": number(0.3, 0.6)}
        unit |= maybe(e_sum_max=number(150, 400) * hours)
        ramp = draw.choice([number(0.3, 0.6), series(0.3, 0.6)])
        if seed % 2 and k < 4:
            unit |= {
                "committable": True,
                "p_min_pu": 0.3,
                "start_up_cost": number(0, 900),
                "min_up_time": draw.randint(0, 3),
            }
            unit |= maybe(shut_down_cost=number(0, 300), stand_by_cost=number(0, 200), min_down_time=draw.randint(1, 3))
            unit |= maybe(ramp_limit_up=ramp, ramp_limit_down=ramp, ramp_limit_start_up=0.5, ramp_limit_shut_down=0.45)
            before = [{}, {"up_time_before": 2, "p_init": 0.4 * unit["p_nom"]}, {"up_time_before": 0}]
            unit |= draw.choice([*before, {"up_time_before": 0, "down_time_before": 1}])
            unit |= maybe(p_max_pu=[1.0] * (periods - 2) + [0.0, 0.8]) if k == 0 else {}
            unit.pop("e_sum_max", None)
        else:
            unit |= maybe(ramp_limit_up=ramp, **maybe(ramp_limit_down=0.4), **maybe(p_init=20.0))
        generators[f"g{k}"] = unit
    generators["g4"] |= maybe(e_sum_min=30 * hours)
    cell = {"bus": draw.choice("abcd"), "p_nom": 30, "max_hours": 3, "state_of_charge_initial": number(0, 60)}
    cell |= {"efficiency_store": 0.9, "efficiency_dispatch": 0.85, "marginal_cost": 1.5} | maybe(standing_loss=0.03)
    cell |= maybe(cyclic_state_of_charge=True, state_of_charge_set=[np.nan] * (periods - 1) + [25.0])
    dam = {"bus": "c", "p_nom": 25, "max_hours": 1, "p_min_pu": 0, "efficiency_store": 0, "inflow": series(0, 45)}
    dam |= maybe(p_set=[0.0] + [np.nan] * (periods - 1))
    tank = {"bus": "e", "e_nom": 80, "e_initial": 50, "e_min_pu": 0.1, "marginal_cost": series(0, 4)}
    tank |= draw.choice([{"carrier": "gas"}, {"standing_loss": 0.02, "carrier": "wind"}])
    return {
        "snapshots": snapshots(periods, hours, **uneven),
        "buses": buses,
        "carriers": {"gas": {"co2_emissions": 0.2}, "coal": {"co2_emissions": 0.35}, "wind": {"co2_emissions": 0}},
        "loads": {bus: {"bus": bus, "p_set": series(20, 100), "active": True} for bus in buses}
        | {"off": {"bus": "a", "p_set": 9, "active": False}},
        "generators": generators,
        "lines": {
            "1": {"bus0": "a", "bus1": "b", "type": "Al/St 240/40 4-bundle 380.0", "length": number(100, 300)}
            | {"num_parallel": 2, "s_nom": number(40, 90), "s_max_pu": series(0.7, 1)},
            "2": {"bus0": "c", "bus1": "d", "x": number(10, 40), "r": 2, "s_nom": number(30, 90)}
            | maybe(v_ang_max=0.8),
        },
        "transformers": {
            "1": {"bus0": "a", "bus1": "c", "x": 0.1, "s_nom": 90, "tap_ratio": 1.05, "phase_shift": number(-2, 2)}
            | maybe(v_ang_max=3.0),
            "2": {"bus0": "b", "bus1": "d", "x": 0.12, "s_nom": 70},
        },
        "links": {
            "out": {"bus0": "a", "bus1": "e", "p_nom": 40, "efficiency": 0.9, "marginal_cost": number(0, 3)},
            "both": {"bus0": "e", "bus1": "d", "p_nom": 25, "p_min_pu": -0.8} | maybe(marginal_cost=2.0),
        },
        "storage_units": {"cell": cell, "dam": dam},
        "stores": {"tank": tank},
        "global_constraints": {
            "co2": {"type": "primary_energy", "carrier_attribute": "co2_emissions", "sense": "<="}
            | {"constant": number(550, 900) * uneven.get("generators", hours)},
            "gusts": {"type": "operational_limit", "carrier_attribute": "coal", "sense": "<="}
            | {"constant": number(400, 900) * uneven.get("generators", hours)},
        },
    }
