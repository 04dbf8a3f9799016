"""The connection to Redis, and the one way to change what it holds."""

import json
import logging
from importlib.resources import files
from typing import Any

from redis import AuthenticationError, Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry

from gridclear.errors import GridclearError

log = logging.getLogger(__name__)

PREFIX = "gridclear:"
VERSION = "1"
CHANGES_CHANNEL = PREFIX + "changes"
CLEARING_QUEUE = "gridclear-clearings"
BATCH_QUEUE = "gridclear-batches"

_CONSTANTS = {
    "PREFIX": PREFIX,
    "VERSION": VERSION,
    "CHANGES_CHANNEL": CHANGES_CHANNEL,
    "CLEARING_QUEUE": CLEARING_QUEUE,
    "BATCH_QUEUE": BATCH_QUEUE,
}


def connect(url: str) -> Redis:
    """A client that reports an outage at once: each caller knows whether it is safe to try again."""
    return Redis.from_url(
        url, protocol=2, socket_timeout=10, socket_connect_timeout=2, retry=Retry(NoBackoff(), 0), max_connections=1024
    )


class Transitions:
    """Runs the functions of transitions.lua, each as one atomic step."""

    def __init__(self, redis: Redis) -> None:
        constants = "".join(f"local {name} = '{value}' " for name, value in _CONSTANTS.items())
        self._script = redis.register_script(constants + files(__package__).joinpath("transitions.lua").read_text())

    def __call__(self, name: str, *blobs: bytes, **arguments: Any) -> Any:
        given = {key: value for key, value in arguments.items() if value is not None}
        return self._script(args=[name, json.dumps(given), *blobs])


def check_store(redis: Redis) -> None:
    """Refuse a store that can never work, and warn of one that can lose data. One that is down passes."""
    try:
        redis.setnx(PREFIX + "version", VERSION)
        version: Any = redis.get(PREFIX + "version")
        info: Any = redis.info()
    except AuthenticationError:
        raise GridclearError("the store refused the user name or password in the Redis URL") from None
    except RedisError as error:
        log.warning("could not check the store", extra={"cause": str(error)})
        return
    if version.decode() != VERSION:
        raise GridclearError(f"the store has layout {version.decode()}, and this gridclear reads layout {VERSION}")
    if not info.get("aof_enabled"):
        log.warning("the store has no append-only file: clearings are lost if it stops")
    if info.get("maxmemory") and info.get("maxmemory_policy") != "noeviction":
        log.warning("the store evicts keys: set maxmemory-policy to noeviction")
