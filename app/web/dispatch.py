"""The layers of the dispatch chart: what supplies, and what takes power beside the load."""

import numpy as np

from app.web import models
from app.web.reading import Document, matrix
from gridclear.case.arrays import BlockKind, Case, Floats
from gridclear.result_tables import ELEMENT_TABLES, RESOURCE_TABLES

Layers = dict[tuple[str, str | None], Floats]  # [T], by kind, and by the unit or fuel of those that name one

_MOST_NAMED_UNITS = 6
_LEAST_NAMED_SHARE = 0.04
_MOST_FUELS = 16
_NOISE_MW = 1e-4


def balance(result: Document, case: Case, load: Floats) -> tuple[list[models.Supply], list[models.Demand]]:
    """The supply adds up to the load and the other demand. No layer of supply is negative."""

    def total(table: str, *series: str) -> Floats:
        return sum((matrix(result, table, name).sum(axis=0) for name in series), np.zeros(case.periods))

    by_fuel = any(any(fuels) for fuels in case.labels.fuel.values())
    supply = _fuel_layers(result, case) if by_fuel else _thermal_layers(result)
    stacked = case.labels.fuel.keys() if by_fuel else {"thermal_units"}
    demand, sides, unsided = {}, _sides(case), False
    for table in filter(result.get, RESOURCE_TABLES):
        fields, kind = ELEMENT_TABLES[table], _kind(table)
        if table in sides:
            side = np.array([sides[table][name] for name in result[table]])
            cleared = matrix(result, table, "cleared_mw")
            supply[kind, None], demand[kind] = cleared[side > 0].sum(axis=0), cleared[side < 0].sum(axis=0)
            continue
        unsided |= not fields.supplied + fields.withdrawn
        demand[kind] = total(table, *fields.withdrawn)
        if table not in stacked:
            supply[kind, None] = total(table, *fields.supplied)
    supply["shed", None] = total("buses", "shed_mw")
    demand |= {
        "losses": total("lines", "loss_mw") + total("hvdc_links", "loss_mw"),
        "spill": total("buses", "spill_mw"),
    }
    if unsided:
        rest = load + sum(demand.values()) - sum(supply.values())
        supply["other", None], demand["other"] = np.maximum(rest, 0), np.maximum(-rest, 0)
    layers = [
        models.Supply(kind=kind, mw=np.maximum(mw, 0).tolist(), **{"fuel" if by_fuel else "unit": name})
        for (kind, name), mw in supply.items()
        if mw.max() > _NOISE_MW
    ]
    return layers, [models.Demand(kind=kind, mw=mw.tolist()) for kind, mw in demand.items() if mw.max() > _NOISE_MW]


def _kind(table: str) -> str:
    return "virtual" if table == "virtual_bids" else table.removesuffix("_units")


def _sides(case: Case) -> dict[str, dict[str, float]]:
    """1 for what sells and -1 for what buys. A spread does both, and so neither."""
    signs = {BlockKind.INC: 1.0, BlockKind.DEC: -1.0, BlockKind.UTC: 0.0}
    blocks = zip(case.blocks.ids, case.blocks.kind.tolist(), strict=True)
    return {
        "virtual_bids": {name: signs[kind] for name, kind in blocks if kind in signs},
        "block_orders": dict(zip(case.block_orders.ids, case.block_orders.sign, strict=True)),
    }


def _fuel_layers(result: Document, case: Case) -> Layers:
    """The steadiest fuel comes first. Units with no fuel, or a minor one among very many, are summed by table."""
    profiled = case.blocks.kind == BlockKind.PROFILED
    ids = {
        "thermal_units": case.thermal.ids,
        "profiled_units": [case.blocks.ids[row] for row in np.flatnonzero(profiled)],
        "storage_units": case.storage.ids,
    }
    layers: Layers = {}
    for table, fuels in case.labels.fuel.items():
        for name, fuel in zip(ids[table], fuels, strict=True):
            key = ("fuel", fuel) if fuel else (_kind(table), None)
            layers[key] = layers.get(key, 0) + np.array(result[table][name][ELEMENT_TABLES[table].supplied[0]])
    for minor in sorted((key for key in layers if key[1]), key=lambda key: -layers[key].sum())[_MOST_FUELS:]:
        layers["other_fuels", None] = layers.get(("other_fuels", None), 0) + layers.pop(minor)
    return dict(sorted(layers.items(), key=lambda item: item[1].std() / max(item[1].mean(), _NOISE_MW)))


def _thermal_layers(result: Document) -> Layers:
    ids, output = list(result["thermal_units"]), matrix(result, "thermal_units", "output_mw")
    energy = output.sum(axis=1)
    largest = np.argsort(-energy, kind="stable")[:_MOST_NAMED_UNITS]
    named = largest[energy[largest] > _LEAST_NAMED_SHARE * energy.sum()]
    others = ~np.isin(np.arange(len(ids)), named)
    always = matrix(result, "thermal_units", "on").all(axis=1)
    layers: Layers = {("unit", ids[row]): output[row] for row in named}
    layers["always_on", None] = output[others & always].sum(axis=0)
    layers["cycling", None] = output[others & ~always].sum(axis=0)
    return layers
