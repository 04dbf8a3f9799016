"""The project as others install it, away from the checkout. Dependencies come from the running environment."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PIP = sys.executable, "-m", "pip", "--disable-pip-version-check", "--quiet"
OFFLINE = "--no-deps", "--no-index", "--no-build-isolation"


def run(*command, folder, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | variables
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel(folder):
    run(*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, ROOT, folder=folder)
    return next(folder.glob("gridclear-*.whl"))


def git_url(folder):
    if not (ROOT / ".git").exists() or shutil.which("git") is None:
        pytest.skip("not a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_an_installed_copy_clears_the_example(source, tmp_path):
    home = tmp_path / "environment"
    run(sys.executable, "-m", "venv", "--without-pip", home, folder=tmp_path)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": home, "platbase": home}))
    # A folder named in a .pth file is searched, but its own .pth files are not, so the checkout stays out of sight.
    borrowed = {sysconfig.get_path("purelib"), sysconfig.get_path("platlib")}
    (packages / "dependencies.pth").write_text("\n".join(borrowed))
    python, command = home / "bin/python", home / "bin/gridclear"
    run(python, *PIP[1:], "install", *OFFLINE, "--ignore-installed", source(tmp_path), folder=tmp_path)

    code = "import app, gridclear, workers; print(app.__file__, gridclear.__file__, workers.__file__, sep='\\n')"
    assert all(Path(file).is_relative_to(home) for file in run(python, "-c", code, folder=tmp_path).splitlines())
    data = [path for top in ("app", "gridclear", "workers") for path in (ROOT / top).rglob("*") if path.is_file()]
    data = [path.relative_to(ROOT) for path in data if path.suffix != ".py" and "__pycache__" not in path.parts]
    assert [path for path in data if not (packages / path).exists()] == []

    run(command, "example", "-o", "example.json", folder=tmp_path)
    # Installing the checkout has compiled the same kernels, which takes a minute.
    run(command, "solve", "example.json", "-o", "result.json", folder=tmp_path, NUMBA_DISABLE_JIT="1")
    result = json.loads((tmp_path / "result.json").read_text())
    assert result["status"] == "optimal" and result["binding_constraints"]
