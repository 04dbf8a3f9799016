"""The API's process, as `gridclear serve` starts it: with the descriptor of a listening socket."""

import contextlib
import resource
import socket
import sys

import uvicorn

from app.api.application import create_app
from app.api.service import Service
from workers.logs import configure_logs
from workers.processes import follow_parent
from workers.settings import load_settings


class _Server(uvicorn.Server):
    def __init__(self, service: Service) -> None:
        super().__init__(
            uvicorn.Config(
                create_app(service),
                log_config=None,
                access_log=False,
                timeout_graceful_shutdown=3,
                timeout_keep_alive=75,
            )
        )
        self._service = service

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._service.changes.close()  # long polls and event streams end now, and do not hold up the stop
        await super().shutdown(sockets)


def _allow_many_connections() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(8192, hard) if hard > 0 else 8192), hard))


def main() -> None:
    follow_parent()
    settings = load_settings()
    configure_logs("api", settings.log_level)
    _allow_many_connections()
    listener = socket.socket(fileno=int(sys.argv[1]))
    listener.set_inheritable(False)
    with contextlib.suppress(KeyboardInterrupt):
        _Server(Service(settings)).run([listener])


if __name__ == "__main__":
    main()
