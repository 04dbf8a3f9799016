"""Puts the API together."""

import functools
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException

from app.api import clearings, comparisons, openapi, probes, submissions, views
from app.api.gate import Gate, problem_response
from app.api.problems import ApiError
from app.api.service import Service
from gridclear import __version__
from gridclear.errors import InputError, Problem


def create_app(service: Service) -> FastAPI:
    app: FastAPI = FastAPIOffline(
        title="gridclear",
        version=__version__,
        summary="Security-constrained unit commitment and market clearing",
        redoc_url=None,
        lifespan=lambda _: service.running(),
        generate_unique_id_function=lambda route: route.name,
        exception_handlers={HTTPException: _on_http_error, RequestValidationError: _on_bad_parameter},
    )
    app.state.service = service
    app.add_middleware(Gate, service=service)
    for router in (submissions.router, clearings.router, comparisons.router, probes.router, views.router):
        app.include_router(router)
    generate = app.openapi
    app.openapi = functools.cache(lambda: openapi.complete(generate()))  # type: ignore[method-assign]
    return app


async def _on_http_error(request: Request, error: HTTPException) -> Response:
    code = HTTPStatus(error.status_code).name.lower()
    response = problem_response(ApiError(error.status_code, code, error.detail))
    response.headers.update(error.headers or {})
    return response


async def _on_bad_parameter(request: Request, error: RequestValidationError) -> Response:
    raise InputError(Problem(str(e["loc"][0]), str(e["loc"][-1]), e["msg"]) for e in error.errors())
