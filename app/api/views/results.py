"""A result as tables, explanations, and the small views that the page shows."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path, Query, Response

from app.api.access import Succeeded
from app.api.problems import ApiError
from app.web import answers, models
from gridclear.errors import InputError, Problem
from gridclear.export import TABLES
from gridclear.result_schema import BindingConstraint
from gridclear.result_tables import ELEMENT_TABLES

router = APIRouter(prefix="/v1/clearings/{id}")

XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_PERIOD = Query(ge=0, le=10**9, description="Counted from 0.")


async def _window(
    search: Annotated[str, Query(description="Only ids that contain this, in any letter case.")] = "",
    offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
    limit: Annotated[int, Query(ge=1, le=200)] = 20,
) -> dict[str, Any]:
    return {"search": search, "offset": offset, "limit": limit}


Window = Annotated[dict[str, Any], Depends(_window)]


@router.get(
    "/result/{table}.csv",
    summary="One table of the result, as CSV",
    tags=["results"],
    response_class=Response,
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
)
async def result_table(
    clearing: Succeeded, table: Annotated[str, Path(json_schema_extra={"enum": [*TABLES]})]
) -> Response:
    """A row for each element and period. Text that a spreadsheet would run as a formula begins with an apostrophe."""
    if table not in TABLES:
        raise ApiError(404, "not_found", f"There is no such table. The tables are {', '.join(TABLES)}.")
    return attachment(await clearing.derive(answers.table, name=table), "text/csv", f"{table}.csv")


@router.get(
    "/result.xlsx",
    summary="All the tables, as a workbook",
    tags=["results"],
    response_class=Response,
    responses={200: {"content": {XLSX: {"schema": {"type": "string", "format": "binary"}}}}},
)
async def result_workbook(clearing: Succeeded) -> Response:
    return attachment(await clearing.derive(answers.workbook), XLSX, "result.xlsx")


@router.get(
    "/explain",
    summary="What makes up a price, or why a unit ran or did not",
    tags=["results"],
    response_model=models.PriceExplanation | models.UnitExplanation,
)
async def explain(
    clearing: Succeeded,
    bus: Annotated[str | None, Query(description="Explain this bus's or hub's price in `period`.")] = None,
    unit: Annotated[str | None, Query(description="Explain this unit or bid: its id, or `table.id`.")] = None,
    period: Annotated[int | None, _PERIOD] = None,
) -> Response:
    if bus is not None and unit is None and period is not None:
        return _json(await clearing.derive(answers.price_explanation, bus=bus, period=period))
    if unit is not None and bus is None:
        return _json(await clearing.derive(answers.unit_explanation, unit=unit, period=period))
    raise InputError([Problem("query", "", "give either `bus` and `period`, or `unit`")])


@router.get("/views/overview", summary="Summary, dispatch and prices", tags=["views"], response_model=models.Overview)
async def overview(clearing: Succeeded) -> Response:
    """Sums and percentiles for each period. Its size does not grow with the grid."""
    return _json(await clearing.derive(answers.view, name="overview"))


@router.get("/views/buses", summary="Buses by price", tags=["views"], response_model=models.Slice[models.BusPrices])
async def buses(
    clearing: Succeeded, window: Window, period: Annotated[int, _PERIOD] = 0, order: models.BusOrder = "highest"
) -> Response:
    return _json(await clearing.derive(answers.view, name="buses", window=window, period=period, order=order))


@router.get(
    "/views/units", summary="Thermal schedules", tags=["views"], response_model=models.Slice[models.UnitSchedule]
)
async def units(clearing: Succeeded, window: Window, order: models.UnitOrder = "energy") -> Response:
    """By falling energy, or by falling number of starts and stops."""
    return _json(await clearing.derive(answers.view, name="units", window=window, order=order))


@router.get(
    "/views/elements",
    summary="Any table in a period",
    tags=["views"],
    response_model=models.Slice[models.ElementValues],
)
async def elements(
    clearing: Succeeded,
    window: Window,
    table: Annotated[str, Query(json_schema_extra={"enum": [*ELEMENT_TABLES]})] = "thermal_units",
    period: Annotated[int, _PERIOD] = 0,
) -> Response:
    """In the case's order."""
    return _json(await clearing.derive(answers.view, name="elements", window=window, table=table, period=period))


@router.get(
    "/views/constraints", summary="Binding constraints", tags=["views"], response_model=models.Slice[BindingConstraint]
)
async def constraints(clearing: Succeeded, window: Window, period: Annotated[int | None, _PERIOD] = None) -> Response:
    """By falling shadow price, in one period or in all."""
    return _json(await clearing.derive(answers.view, name="constraints", window=window, period=period))


@router.get(
    "/views/accounts",
    summary="Settlement accounts",
    tags=["views"],
    response_model=models.Slice[models.ResourceAccount],
)
async def accounts(clearing: Succeeded, window: Window, order: models.AccountOrder = "energy_revenue") -> Response:
    """By the falling amount that `order` names."""
    return _json(await clearing.derive(answers.view, name="accounts", window=window, order=order))


@router.get(
    "/views/limits", summary="Binding constraints by element", tags=["views"], response_model=models.Slice[models.Limit]
)
async def limits(clearing: Succeeded, window: Window, period: Annotated[int | None, _PERIOD] = None) -> Response:
    """General constraints too, the dearest first. `search` also finds end buses and contingencies."""
    return _json(await clearing.derive(answers.view, name="limits", window=window, period=period))


@router.get(
    "/views/series",
    summary="Flows, storage levels or prices over time",
    tags=["views"],
    response_model=models.Slice[models.ElementSeries],
)
async def series(clearing: Succeeded, window: Window, table: models.SeriesTable = "lines") -> Response:
    """Flows that bind come first, and then the fullest. The others go by their peak."""
    return _json(await clearing.derive(answers.view, name="series", window=window, table=table))


@router.get(
    "/views/outages", summary="The case's outages", tags=["views"], response_model=models.Slice[models.StatedOutage]
)
async def outages(clearing: Succeeded, window: Window) -> Response:
    return _json(await clearing.derive(answers.view, name="outages", window=window))


@router.get("/views/grid", summary="Where the buses lie", tags=["views"], response_model=models.Grid)
async def grid(clearing: Succeeded) -> Response:
    return _json(await clearing.derive(answers.view, name="grid"))


@router.get(
    "/views/map", summary="Prices and binding lines on the grid", tags=["views"], response_model=models.MapPeriod
)
async def map_period(clearing: Succeeded, period: Annotated[int, _PERIOD] = 0) -> Response:
    return _json(await clearing.derive(answers.view, name="map", period=period))


def _json(body: bytes) -> Response:
    return Response(body, media_type="application/json")


def attachment(body: bytes, media_type: str, name: str) -> Response:
    return Response(body, media_type=media_type, headers={"Content-Disposition": f'attachment; filename="{name}"'})
