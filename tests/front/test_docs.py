"""The examples in the README and the docs run, against a real service. `doc_examples.py` gives the convention."""

import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import pytest

from gridclear.examples import example_bytes
from tests.front import doc_examples, warm_command
from tests.service.harness import PATIENCE_S, Program, environment

ROOT = Path(__file__).resolve().parents[2]
PAGES = [page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if doc_examples.has_examples(page)]


@pytest.fixture(scope="module")
def warm():
    """A folder for the PATH. Its name is short, as it holds a socket."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-P", warm_command.__file__, folder]
        with Program(Path(folder, "log"), command, environment()) as program:
            program.await_while_running(Path(folder, "gridclear").exists, "the command")
            yield folder


def run_page(page, folder, server, *first_on_path):
    (folder / "example.json").write_bytes(example_bytes())
    shutil.copytree(ROOT / "examples", folder / "examples")
    path = os.pathsep.join([*first_on_path, sysconfig.get_path("scripts"), os.environ["PATH"]])
    return subprocess.run(
        [sys.executable, "-P", doc_examples.__file__, str(page)],
        cwd=folder,
        env=environment(url=server.url) | {"PATH": path, "no_proxy": "127.0.0.1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
        timeout=PATIENCE_S,
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, server, warm):
    if not os.environ.get("CI") and not all(map(shutil.which, ("bash", "curl", "jq"))):
        pytest.skip("the examples need bash, curl and jq")
    # The README's examples run the installed command itself.
    done = run_page(page, tmp_path, server, *([] if page.name == "README.md" else [warm]))
    for status in ("queued", "running"):  # what nothing waits for would hold up the next page
        for clearing in server.http.get("/v1/clearings", params={"status": status}).json()["clearings"]:
            server.http.post(f"/v1/clearings/{clearing['id']}/cancel")
    assert done.returncode == 0, done.stdout[-4000:]
    # Without -f, curl prints a problem document and succeeds.
    assert '"code":"not_found"' not in done.stdout.replace(" ", "")


@pytest.mark.parametrize(
    "broken", ["```sh\nfalse | cat\n```", "```sh\ngridclear check absent.json\n```", "```python\nassert kept == 2\n```"]
)
def test_a_broken_example_fails(tmp_path, server, warm, broken):
    sound = "```sh\nA=kept\n```\n```python\nkept = 1\n```\n```sh\necho state $A\n```\n```console\nfalse\n```\n"
    (tmp_path / "page.md").write_text(sound + broken)
    done = run_page(tmp_path / "page.md", tmp_path, server, warm)
    assert done.returncode != 0 and "state kept" in done.stdout and "page.md:13" in done.stdout
