"""Probes and metrics. They need no key, and tell nothing about any one clearing."""

import asyncio

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from app.api.problems import ApiError
from app.api.schemas import Health, Readiness
from app.api.service import TheService
from gridclear import __version__

router = APIRouter(tags=["operations"])


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
async def health() -> Health:
    """The API is up."""
    return Health(version=__version__)


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz")
async def readiness(service: TheService) -> Readiness:
    """The store takes clearings and a worker is there; otherwise 503, with code `store_unavailable` or `no_worker`."""
    census = await asyncio.to_thread(service.store.census, writable=True)
    if not census.workers:
        raise ApiError(503, "no_worker", "the store is up, but no worker is; clearings are accepted, and wait")
    await service.warm.wait()
    return Readiness(workers=census.workers, queued=census.queued, running=census.running)


@router.head("/metrics", include_in_schema=False)
@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(service: TheService) -> Response:
    """Prometheus metrics."""
    return Response(await asyncio.to_thread(service.metrics.render), media_type=CONTENT_TYPE_PLAIN_0_0_4)
