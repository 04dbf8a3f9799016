"""What every request passes through: the cross-site guard, error reporting, the log and the metrics."""

import contextlib
import ipaddress
import json
import logging
import time
from urllib.parse import urlsplit

from redis import ResponseError
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import ClientDisconnect
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.problems import ApiError, as_api_error
from app.api.service import Service
from workers.settings import Settings

log = logging.getLogger(__name__)

_HEADERS_BY_STATUS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "5"}, 503: {"Retry-After": "1"}}


def problem_response(problem: ApiError) -> Response:
    headers = _HEADERS_BY_STATUS.get(problem.status)
    return Response(json.dumps(problem.document()), problem.status, headers, "application/problem+json")


def _is_our_name(host: str, settings: Settings) -> bool:
    """Whether no stranger can point this name at us, as DNS rebinding does."""
    try:
        name = (urlsplit(f"//{host}").hostname or "").rstrip(".")
    except ValueError:
        return False
    with contextlib.suppress(ValueError):
        return bool(ipaddress.ip_address(name))
    listed = (settings.host.lower(), urlsplit(settings.public_url or "").hostname)
    return "." not in name or name.endswith(".localhost") or name in listed


def _refuse_other_sites(scope: Scope, settings: Settings) -> None:
    """With no keys, a page elsewhere must not drive the service through a visitor's browser."""
    headers = Headers(scope=scope)
    host, origin = headers.get("host", "").lower(), headers.get("origin")
    if not _is_our_name(host, settings):
        detail = "with no API keys, the server answers only to its own names: set GRIDCLEAR_PUBLIC_URL to this one"
        raise ApiError(403, "cross_site", detail)
    ours = (f"http://{host}", f"https://{host}", "/".join((settings.public_url or "").lower().split("/")[:3]))
    foreign = headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
    follows_link = scope["method"] == "GET" and headers.get("sec-fetch-dest") == "document"
    if (origin and origin.lower() not in ours) or (foreign and not follows_link):
        raise ApiError(403, "cross_site", "with no API keys, the server refuses requests made by other websites")


class Gate:
    def __init__(self, app: ASGIApp, service: Service) -> None:
        self._app, self._service = app, service

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started, status = time.monotonic(), 0

        async def send_marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                _harden(MutableHeaders(scope=message), scope["path"])
            await send(message)

        try:
            if not self._service.settings.api_keys:
                _refuse_other_sites(scope, self._service.settings)
            await self._app(scope, receive, send_marked)
        except ClientDisconnect:
            return
        except Exception as error:
            problem = as_api_error(error)
            if isinstance(error, ResponseError):
                log.warning("the store refused a request", extra={**_labels(scope), "cause": str(error)})
            if problem is None:
                log.exception("a request met a fault in gridclear", extra=_labels(scope))
                problem = ApiError(500, "internal_error", "the server's log has the details")
            if not status:
                await problem_response(problem)(scope, receive, send_marked)
        self._record(scope, status, time.monotonic() - started)

    def _record(self, scope: Scope, status: int, duration_s: float) -> None:
        route = getattr(scope.get("route"), "path", "other")
        self._service.metrics.count_request(scope["method"], route, status, duration_s)
        level = logging.DEBUG if scope["method"] in ("GET", "HEAD") and status != 401 else logging.INFO
        log.log(level, "request", extra={**_labels(scope), "status": status, "duration_s": round(duration_s, 4)})


def _harden(headers: MutableHeaders, path: str) -> None:
    headers.setdefault("X-Content-Type-Options", "nosniff")
    headers.setdefault("X-Frame-Options", "DENY")
    if path.startswith("/v1/"):
        headers.setdefault("Cache-Control", "no-store")


def _labels(scope: Scope) -> dict[str, str]:
    """Never the query, which may hold a callback URL."""
    labels = {"method": scope["method"], "path": scope["path"][:200]}
    clearing_id = scope.get("state", {}).get("clearing_id")
    return {**labels, "clearing_id": clearing_id} if clearing_id else labels
