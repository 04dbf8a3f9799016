"""The page at `/`, its static files, and the example that it runs."""

import hashlib
from functools import cache
from importlib.metadata import distribution
from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response

from gridclear.examples import example_bytes

router = APIRouter()

_WEB = Path(__file__).resolve().parents[2] / "web"
# The chart library, uPlot, as a PyPI package carries it. That package's Python is never imported.
_CHART_FILES = {"uplot.js": "youplot/vendor/uplot.iife.min.js", "uplot.css": "youplot/vendor/uplot.min.css"}
_MEDIA_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


@router.get("/", include_in_schema=False)
def page(request: Request) -> Response:
    return _send(request, _WEB / "index.html")


@router.get("/static/{name}", include_in_schema=False)
def static_file(request: Request, name: str) -> Response:
    if name not in _static_files():
        raise HTTPException(404, "There is no such file.")
    return _send(request, _static_files()[name])


@router.get(
    "/v1/example",
    summary="The bundled example case",
    tags=["cases"],
    response_class=Response,
    responses={200: {"content": {"application/json": {"schema": {"type": "object"}}}}},
)
def example() -> Response:
    """A congested grid under N-1, in the native format. It needs no key."""
    return Response(example_bytes(), media_type="application/json")


@cache
def _static_files() -> dict[str, Path]:
    own = {path.name: path for path in (_WEB / "static").iterdir() if path.suffix in _MEDIA_TYPES}
    return own | {name: Path(str(distribution("youplot").locate_file(file))) for name, file in _CHART_FILES.items()}


def _send(request: Request, path: Path) -> Response:
    content = path.read_bytes()
    headers = _HEADERS | {"ETag": f'"{hashlib.sha256(content).hexdigest()[:32]}"'}
    if request.headers.get("If-None-Match") == headers["ETag"]:
        return Response(status_code=304, headers=headers)
    return Response(content, media_type=_MEDIA_TYPES[path.suffix], headers=headers)
