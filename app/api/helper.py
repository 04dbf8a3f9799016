"""A helper process: it runs one function at a time for the API, under a memory cap.

A frame is an 8-byte length and that many bytes. A request is two frames: JSON that names the function
and its arguments, and a body. An answer is a frame of JSON, then as many blobs as that says.
"""

import contextlib
import functools
import json
import logging
import os
import resource
import signal
import sys
from importlib import import_module
from typing import Any, BinaryIO

from app.api.problems import ApiError, as_api_error
from workers.logs import configure_logs
from workers.processes import follow_parent
from workers.settings import MB, Settings, load_settings
from workers.store.clearings import Clearings
from workers.store.connection import connect

log = logging.getLogger("app.api.helper")

LENGTH_BYTES = 8

Answer = tuple[Any, list[bytes]]
"""What a helper's function returns: a JSON value and blobs."""


class Context:
    """The first argument of every function that a helper runs."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    @functools.cached_property
    def store(self) -> Clearings:
        return Clearings(connect(self.settings.redis_url or ""))


def ping(context: Context, body: bytes) -> Answer:
    return None, []


def name_of(function: Any) -> str:
    return f"{function.__module__}:{function.__name__}"


def resolve(name: str) -> Any:
    module, _, function = name.partition(":")
    return getattr(import_module(module), function)


def out_of_memory(settings: Settings) -> ApiError:
    limit = f"{settings.max_read_memory_mb} MB (GRIDCLEAR_MAX_READ_MEMORY_MB)"
    return ApiError(413, "too_large", f"reading this needs more memory than the server allows, {limit}")


def _read_frame(source: BinaryIO) -> bytes:
    length = source.read(LENGTH_BYTES)
    size = int.from_bytes(length)
    frame = source.read(size)
    if len(length) < LENGTH_BYTES or len(frame) < size:
        raise EOFError
    return frame


def _answer(context: Context, request: dict[str, Any], body: bytes) -> tuple[dict[str, Any], list[bytes]]:
    try:
        value, blobs = resolve(request["function"])(context, body, **request["arguments"])
        return {"value": value, "blobs": len(blobs)}, blobs
    except MemoryError:
        problem = out_of_memory(context.settings)
    except Exception as error:
        problem = as_api_error(error) or ApiError(500, "internal_error", "the server's log has the details")
        if problem.status == 500:
            log.exception("a helper met a fault in gridclear")
    return {"error": [problem.status, problem.code, problem.detail, problem.errors], "blobs": 0}, []


def _serve_one(context: Context, source: BinaryIO, sink: BinaryIO) -> None:
    header, blobs = _answer(context, json.loads(_read_frame(source)), _read_frame(source))
    for frame in (json.dumps(header).encode(), *blobs):
        sink.write(len(frame).to_bytes(LENGTH_BYTES))
        sink.write(frame)
    sink.flush()


def main() -> None:
    follow_parent()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    settings = load_settings()
    configure_logs("helper", settings.log_level)
    sink = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a stray print must not land among the frames
    for module in sys.argv[1:]:
        import_module(module)
    os.nice(5)
    with contextlib.suppress(ValueError, OSError):  # macOS has no such limit
        resource.setrlimit(resource.RLIMIT_DATA, (settings.max_read_memory_mb * MB,) * 2)
    context = Context(settings)
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            _serve_one(context, sys.stdin.buffer, sink)


if __name__ == "__main__":
    main()
