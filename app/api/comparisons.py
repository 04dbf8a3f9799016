"""The route that compares two clearings."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Path, Response

from app.api import stored
from app.api.access import OwnClearing, Owner, require_result
from app.api.problems import ApiError
from app.api.references import find
from app.api.service import TheService
from gridclear.comparison_schema import Comparison

router = APIRouter(prefix="/v1/clearings", tags=["results"])


@router.get("/{id}/compare/{other}", response_model=Comparison)
async def compare(
    service: TheService, owner: Owner, record: OwnClearing, other: Annotated[str, Path(description="B's id.")]
) -> Response:
    """What changed from this clearing's result, A, to the other's, B."""
    second = await asyncio.to_thread(find, service.store, owner, other)
    if second is None:
        raise ApiError(404, "not_found", "there is no such clearing to compare with")
    require_result(record)
    require_result(second, "the other clearing")
    _, blobs = await service.viewers.call(stored.run_comparison, a=record.id, b=second.id)
    return Response(blobs[0], media_type="application/json")
