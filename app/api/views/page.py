"""The page at `/`, its static files, and the example and templates that it offers."""

import gzip
import hashlib
import re
from functools import cache, lru_cache
from importlib.metadata import distribution
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi import Path as InPath

from app.api.views.results import XLSX, attachment
from gridclear.examples import TEMPLATES, example_bytes, template_bytes

router = APIRouter()

_WEB = Path(__file__).resolve().parents[2] / "web"
# plotly.js adds each of its style sheets unless an element has that sheet's id. The policy would refuse them.
_STYLE_IDS = re.compile(rb'getElementById\("([0-9a-f]{64})"\)')
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
    "Vary": "Accept-Encoding",
}


@router.get("/", include_in_schema=False)
def page(request: Request) -> Response:
    marks = b"".join(b'<meta id="%s">' % name for name in _style_ids())
    return _send(request, (_WEB / "index.html").read_bytes().replace(b"</head>", marks + b"</head>"), "text/html")


@router.get("/static/{name}", include_in_schema=False)
def static_file(request: Request, name: str) -> Response:
    if name == "plotly.js":
        return _send(request, _plotly(), "text/javascript")
    if name not in _static_files():
        raise HTTPException(404, "There is no such file.")
    path = _static_files()[name]
    return _send(request, path.read_bytes(), _MEDIA_TYPES[path.suffix])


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


@router.get(
    "/v1/templates/{name}.xlsx",
    summary="A small workbook to start a case from",
    tags=["cases"],
    response_class=Response,
    responses={200: {"content": {XLSX: {"schema": {"type": "string", "format": "binary"}}}}},
)
def template(name: Annotated[str, InPath(json_schema_extra={"enum": [*TEMPLATES]})]) -> Response:
    """It needs no key."""
    if name not in TEMPLATES:
        raise HTTPException(404, f"There is no such template. The templates are {' and '.join(TEMPLATES)}.")
    return attachment(_template(name), XLSX, f"{name}.xlsx")


_template = cache(template_bytes)


@cache
def _static_files() -> dict[str, Path]:
    return {path.name: path for path in (_WEB / "static").iterdir() if path.suffix in _MEDIA_TYPES}


@cache
def _plotly() -> bytes:
    """The chart library, as its makers' Python package carries it."""
    return Path(str(distribution("plotly").locate_file("plotly/package_data/plotly.min.js"))).read_bytes()


@cache
def _style_ids() -> list[bytes]:
    return _STYLE_IDS.findall(_plotly())


@lru_cache(maxsize=64)
def _packed(content: bytes) -> tuple[str, bytes]:
    return f'W/"{hashlib.sha256(content).hexdigest()[:32]}"', gzip.compress(content, 6, mtime=0)


def _send(request: Request, content: bytes, media_type: str) -> Response:
    tag, packed = _packed(content)
    headers = _HEADERS | {"ETag": tag}
    if request.headers.get("If-None-Match") == tag:
        return Response(status_code=304, headers=headers)
    if re.search(r"\bgzip\b(?!\s*;\s*q=0(\.0*)?\s*(,|$))", request.headers.get("Accept-Encoding", "")):
        return Response(packed, media_type=media_type, headers=headers | {"Content-Encoding": "gzip"})
    return Response(content, media_type=media_type, headers=headers)
