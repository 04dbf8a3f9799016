"""The body of each view route. These run in the API's helper process, which keeps a few clearings parsed."""

from collections.abc import Callable
from typing import Any

import orjson
from pydantic import BaseModel

from app.web import network, overview, slices
from app.web.reading import Cleared, Window
from gridclear import export

_VIEWS: dict[str, Callable[..., BaseModel]] = {
    "overview": overview.overview,
    "buses": slices.buses,
    "units": slices.units,
    "elements": slices.elements,
    "constraints": slices.constraints,
    "accounts": slices.accounts,
    "limits": network.limits,
    "series": network.series,
    "outages": network.outages,
    "grid": network.grid,
    "map": network.map_period,
}


def table(cleared: Cleared, name: str) -> bytes:
    return export.table_csv(cleared.result, name)


def workbook(cleared: Cleared) -> bytes:
    return export.workbook(cleared.result)


def price_explanation(cleared: Cleared, bus: str, period: int) -> bytes:
    from gridclear.market.explain import explain_price

    return orjson.dumps(explain_price(cleared.case, cleared.result, bus, period), option=orjson.OPT_SERIALIZE_NUMPY)


def unit_explanation(cleared: Cleared, unit: str, period: int | None) -> bytes:
    from gridclear.market.explain import explain_unit

    return orjson.dumps(explain_unit(cleared.case, cleared.result, unit, period), option=orjson.OPT_SERIALIZE_NUMPY)


def view(cleared: Cleared, name: str, **choices: Any) -> bytes:
    if "window" in choices:
        choices["window"] = Window(**choices["window"])
    return _VIEWS[name](cleared, **choices).model_dump_json().encode()
