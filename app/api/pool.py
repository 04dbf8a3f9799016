"""The API's helper processes. Reading a large case or result holds the GIL for seconds, so it is done in them."""

import asyncio
import contextlib
import io
import json
import signal
from collections.abc import Callable
from subprocess import PIPE
from typing import IO, Any

import psutil

from app.api.helper import LENGTH_BYTES, Answer, name_of, out_of_memory, ping
from app.api.problems import ApiError
from workers.processes import child_environment, python_command
from workers.settings import MB, Settings

_LONGEST_CALL_S = 600


class _Helper:
    def __init__(self, settings: Settings, preload: str) -> None:
        self._settings, self._preload = settings, preload
        self._process: asyncio.subprocess.Process | None = None

    async def start(self) -> asyncio.subprocess.Process:
        if self._process is None or self._process.returncode is not None:
            variables = self._settings.environment() | {"OPENBLAS_NUM_THREADS": "1"}
            command = python_command("app.api.helper", self._preload)
            self._process = await asyncio.create_subprocess_exec(
                *command, stdin=PIPE, stdout=PIPE, env=child_environment(variables), limit=MB
            )
        return self._process

    def kill(self) -> None:
        if self._process is not None:
            with contextlib.suppress(ProcessLookupError):
                self._process.kill()
        self._process = None

    def memory_bytes(self) -> int:
        with contextlib.suppress(psutil.Error):
            return int(psutil.Process(self._process.pid).memory_info().rss) if self._process else 0
        return 0

    async def call(self, request: dict[str, Any], body: IO[bytes]) -> tuple[dict[str, Any], list[bytes]]:
        process = await self.start()
        assert process.stdin is not None and process.stdout is not None
        try:
            async with asyncio.timeout(_LONGEST_CALL_S):
                await _write_frame(process.stdin, io.BytesIO(json.dumps(request).encode()))
                await _write_frame(process.stdin, body)
                header = json.loads(await _read_frame(process.stdout))
                return header, [await _read_frame(process.stdout) for _ in range(header["blobs"])]
        except (asyncio.IncompleteReadError, ConnectionError):
            # Native code that is refused memory aborts or crashes; it does not raise MemoryError.
            if await process.wait() in (-signal.SIGABRT, -signal.SIGSEGV):
                raise out_of_memory(self._settings) from None
            raise ApiError(503, "interrupted", "the request was interrupted on the server; try again") from None
        except TimeoutError:
            self.kill()
            raise ApiError(413, "too_large", f"reading this takes more than {_LONGEST_CALL_S} s") from None
        except BaseException:
            self.kill()  # it may be half way through a frame
            raise


async def _write_frame(sink: asyncio.StreamWriter, source: IO[bytes]) -> None:
    sink.write(source.seek(0, io.SEEK_END).to_bytes(LENGTH_BYTES))
    source.seek(0)
    while chunk := source.read(MB):
        sink.write(chunk)
        await sink.drain()


async def _read_frame(source: asyncio.StreamReader) -> bytes:
    return await source.readexactly(int.from_bytes(await source.readexactly(LENGTH_BYTES)))


class HelperPool:
    """Up to `size` helpers, each started when first needed, and replaced once it holds more than `keep_mb`."""

    def __init__(self, settings: Settings, preload: str, size: int, keep_mb: int) -> None:
        self._helpers = [_Helper(settings, preload) for _ in range(size)]
        self._keep_bytes = keep_mb * MB
        self._idle: asyncio.LifoQueue[_Helper] = asyncio.LifoQueue()  # the last one used has the warmest cache
        for helper in reversed(self._helpers):
            self._idle.put_nowait(helper)

    async def warm(self, count: int) -> None:
        """Start this many helpers, and wait until they have loaded."""
        await asyncio.gather(*(self.call(ping) for _ in range(count)), return_exceptions=True)

    def close(self) -> None:
        for helper in self._helpers:
            helper.kill()

    async def call(self, function: Callable[..., Answer], body: IO[bytes] | None = None, **arguments: Any) -> Answer:
        """`function(context, body, **arguments)`, in a helper."""
        helper = await self._idle.get()
        try:
            request = {"function": name_of(function), "arguments": arguments}
            header, blobs = await helper.call(request, body or io.BytesIO())
            if helper.memory_bytes() > self._keep_bytes:
                helper.kill()
                await helper.start()
        finally:
            self._idle.put_nowait(helper)
        if "error" in header:
            raise ApiError(*header["error"])
        return header["value"], blobs
