"""`serve` and `worker`."""

from argparse import Namespace
from typing import Any


def serve(arguments: Namespace) -> None:
    from app.serve import serve as run

    run(**_settings(arguments))


def worker(arguments: Namespace) -> None:
    from workers.worker import run_worker

    run_worker(**_settings(arguments))


def _settings(arguments: Namespace) -> dict[str, Any]:
    return {name: value for name, value in vars(arguments).items() if name != "command"}
