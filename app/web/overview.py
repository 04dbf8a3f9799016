"""What the page shows first. Its size does not grow with the grid."""

import numpy as np

from app.web import models
from app.web.dispatch import balance
from app.web.network import placed_buses
from app.web.reading import Cleared, matrix
from gridclear.case.arrays import Floats
from gridclear.export import TABLES
from gridclear.result_tables import ELEMENT_TABLES, RESOURCE_TABLES, TOTAL_PARTS, parts_shown

_MOST_WARNINGS = 100
_MOST_PRICE_LINES = 10


def overview(cleared: Cleared) -> models.Overview:
    result, case = cleared.result, cleared.case
    load = matrix(result, "buses", "load_mw")
    supply, demand = balance(result, case, load.sum(axis=0))
    copied = "name", "summary", "options", "periods", "step_minutes", "timestamps"
    return models.Overview(
        **{key: result[key] for key in copied},
        windows=result.get("windows"),
        two_settlement=result.get("two_settlement"),
        warnings=models.Slice[str](total=len(result["warnings"]), items=result["warnings"][:_MOST_WARNINGS]),
        load_mw=load.sum(axis=0).tolist(),
        demand_mw=np.sum([load.sum(axis=0), *(layer.mw for layer in demand)], axis=0).tolist(),
        supply=supply,
        demand=demand,
        prices=_spread(matrix(result, "buses", "lmp"), load),
        price_lines={
            table: [models.PriceLine(id=name, lmp=entry["lmp"]) for name, entry in result[table].items()]
            for table in ("zones", "hubs", "buses")
            if 0 < len(result.get(table, {})) <= _MOST_PRICE_LINES
        },
        totals=result["settlement"]["totals"],
        total_parts={whole: parts_shown(result["settlement"]["totals"], whole) for whole in TOTAL_PARTS},
        lost_opportunity_cost_is_bound=any(
            account.get("lost_opportunity_cost_is_bound")
            for table in RESOURCE_TABLES
            for account in result["settlement"].get(table, {}).values()
        ),
        tables=list(TABLES),
        resources=[name for name in RESOURCE_TABLES if result.get(name)],
        elements={name: len(result[name]) for name in ELEMENT_TABLES if result.get(name)},
        placed_buses=len(placed_buses(case)),
    )


def _spread(lmp: Floats, load: Floats) -> models.PriceSpread:
    weights = np.maximum(load, 0)
    weights[:, weights.sum(axis=0) == 0] = 1
    low, p10, p90, high = np.percentile(lmp, [0, 10, 90, 100], axis=0, method="nearest").tolist()
    return models.PriceSpread(
        min=low, p10=p10, mean=np.average(lmp, axis=0, weights=weights).tolist(), p90=p90, max=high
    )
