"""The containers' health check. It exits with 0 if the API here answers or, given ``worker``, a worker here lives."""

import os
import sys

import httpx
from redis import RedisError
from rq import Worker
from rq.serializers import JSONSerializer

from workers.settings import Settings, load_settings
from workers.store.connection import PREFIX, connect


def _api_answers(settings: Settings) -> bool:
    return httpx.get(f"http://127.0.0.1:{settings.port}/healthz", trust_env=False).is_success


def _worker_lives(settings: Settings) -> bool:
    with connect(settings.redis_url or "") as redis:
        known = Worker.all(connection=redis, serializer=JSONSerializer)
        here = (worker.name for worker in known if worker.hostname == os.uname().nodename)
        return any(redis.zscore(PREFIX + "workers", name) is not None for name in here)


if __name__ == "__main__":
    check = _worker_lives if sys.argv[1:] == ["worker"] else _api_answers
    try:
        sys.exit(0 if check(load_settings()) else "unhealthy")
    except (httpx.HTTPError, RedisError) as error:
        sys.exit(f"unhealthy: {error}")
