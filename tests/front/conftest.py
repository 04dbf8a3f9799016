import json

import pytest

from app.cli import main
from tests.front.cases import slow_to_prove, two_buses
from tests.service.harness import Server


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("open"), webhook_allow="127.0.0.1") as running:
        yield running


@pytest.fixture(scope="session")
def keyed_server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("keyed"), api_keys="first-key,second-key") as running:
        yield running


@pytest.fixture
def busy(server):
    """The ids of a clearing that holds the only worker, and of one queued behind it. Neither outlives the test."""
    ids = [server.submit(slow_to_prove(), gap=0, time_limit=3600) for _ in range(2)]
    yield ids
    for clearing_id in reversed(ids):
        server.http.post(f"/v1/clearings/{clearing_id}/cancel")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with the two-bus case in `case.json`."""
    monkeypatch.chdir(tmp_path)
    for name in ("GRIDCLEAR_URL", "GRIDCLEAR_API_KEY", "FORCE_COLOR"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("COLUMNS", "200")
    (tmp_path / "case.json").write_text(json.dumps(two_buses()))
    return tmp_path


@pytest.fixture
def run(folder, capfd):
    """Runs a command in this process, and gives its exit code, standard output and standard error."""

    def command(*arguments):
        capfd.readouterr()
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        return code, *capfd.readouterr()

    return command
