import os
import shutil

import pytest

from tests.service.harness import Server
from tests.service.receiver import Receiver
from workers.embedded import embedded_store
from workers.store.clearings import Clearings
from workers.store.connection import connect


@pytest.fixture(scope="session")
def _shared_server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("served"), webhook_allow="127.0.0.1") as server:
        yield server


@pytest.fixture
def server(_shared_server):
    """A server with no keys and one worker, which is idle."""
    yield _shared_server
    for status in ("queued", "running"):
        for clearing in _shared_server.http.get("/v1/clearings", params={"status": status}).json()["clearings"]:
            _shared_server.http.post(f"/v1/clearings/{clearing['id']}/cancel")


@pytest.fixture
def receiver():
    with Receiver() as receiver:
        yield receiver


@pytest.fixture
def store(tmp_path):
    """An empty embedded store, with no API and no worker."""
    with embedded_store(tmp_path) as (_, url), connect(url) as redis:
        yield Clearings(redis)


@pytest.fixture(scope="session")
def needs_redis():
    if not shutil.which("redis-server") and not os.environ.get("CI"):
        pytest.skip("redis-server is not installed")
