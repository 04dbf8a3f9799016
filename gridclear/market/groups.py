"""The tables of a result that add up others: hubs, zones and fuels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from gridclear.case.arrays import Floats
from gridclear.resources.stack import Resources
from gridclear.resources.terms import Part

OTHER, IN_SUMMARY = "other", 20
Columns = tuple[Sequence[str], dict[str, Floats]]


def _members(labels: Sequence[str | None]) -> tuple[list[str], sp.csr_array]:
    """The distinct labels, and the [label, element] matrix that adds up their elements."""
    number = {label: k for k, label in enumerate(dict.fromkeys(filter(None, labels)))}
    rows, columns = np.array([(number[a], k) for k, a in enumerate(labels) if a], np.int64).reshape(-1, 2).T
    return list(number), sp.csr_array((np.ones(len(rows)), (rows, columns)), (len(number), len(labels)))


def group_tables(resources: Resources, part: Part, lmp: Floats) -> dict[str, Columns]:
    """Where some units have a fuel, the rest count as `OTHER`."""
    case, fuels, unit_ports = resources.case, list[str | None](), np.zeros(len(part.mw))
    for at in resources.present:
        own = case.labels.fuel.get(at.kind.table)
        fuels += [None if own is None else own[k] or OTHER for k in at.kind.ports.element.tolist()]
        unit_ports[at.ports] = at.kind.counted * (own is not None)
    labelled = any(any(own) for own in case.labels.fuel.values())
    (fuel_ids, by_fuel), (zone_ids, by_zone) = (
        _members(fuels if labelled else [None] * len(fuels)),
        _members(case.labels.zone),
    )
    weights = np.maximum(case.buses.load_mw, 0)
    weights += by_zone.T @ (by_zone @ weights == 0)
    output = by_zone @ resources.to_buses @ (abs(unit_ports)[:, None] * part.mw)
    zones = {
        "load_mw": by_zone @ case.buses.load_mw,
        "output_mw": output,
        "lmp": by_zone @ (weights * lmp) / (by_zone @ weights),
    }
    return {
        "hubs": (case.hubs.ids, {"lmp": resources.hub_weights @ lmp}),
        "zones": (zone_ids, zones),
        "fuels": (fuel_ids, {"output_mw": by_fuel @ (unit_ports[:, None] * part.mw)}),
    }


def group_summary(tables: dict[str, Columns], step_h: float) -> dict[str, Any]:
    (fuel_ids, fuels), (zone_ids, zones) = tables["fuels"], tables["zones"]
    made, load, output = (mw.sum(1) * step_h + 0.0 for mw in (fuels["output_mw"], zones["load_mw"], zones["output_mw"]))
    weights = np.maximum(zones["load_mw"], 0)
    weights += ~weights.any(1, keepdims=True)
    mean = (weights * zones["lmp"]).sum(1) / weights.sum(1)
    figures = {
        "output_mwh_by_fuel": {fuel_ids[k]: float(made[k]) for k in np.argsort(-made, kind="stable")[:IN_SUMMARY]},
        "zones": {
            zone_ids[k]: {"load_mwh": float(load[k]), "output_mwh": float(output[k]), "lmp_mean": float(mean[k])}
            for k in np.argsort(-load, kind="stable")[:IN_SUMMARY]
        },
    }
    return {key: value for key, value in figures.items() if value}
