import os
import signal
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"

# A shell starts background jobs with SIGINT ignored, which the processes of the Ctrl-C tests would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)
# A refuted bound is a warning, and so an error in this process. Make it one in every process that a test starts.
os.environ["PYTHONWARNINGS"] = "error:A schedule that costs:RuntimeWarning"
# The tests already fill the cores, so threads of a BLAS would only wait for one another.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_modifyitems(items):
    """Tests that start processes are long and often wait, so they begin first, and the many short ones fill the end."""
    items.sort(key=lambda item: item.path.parent.name not in ("service", "front", "compatibility", "tests"))


@pytest.fixture(scope="session")
def shared():
    """The folder of public cases and the referee, kept beside the checkout."""
    if not (SHARED / "cases").is_dir():
        pytest.skip("no public cases beside the checkout")
    return SHARED


@pytest.fixture(autouse=True)
def never_late(monkeypatch):
    """A rough schedule stands by after so many seconds, which would make a test depend on the machine's load."""
    from gridclear.tuning import TUNING

    monkeypatch.setattr(TUNING, "stand_by_s", 1e9)


@pytest.fixture
def as_if_large(monkeypatch):
    """Every grid takes the large grids' path. Gives the interior-point method's answers."""

    from gridclear.dispatch import congested, growing
    from gridclear.tuning import TUNING

    answers = []

    def recorded(*arguments, **options):
        answers.append(congested.solve_congested(*arguments, **options))
        return answers[-1]

    monkeypatch.setattr(growing, "solve_congested", recorded)
    for name in ("dense_entries", "congested_entries", "wide", "broken_entries"):
        monkeypatch.setattr(TUNING, name, -1)
    monkeypatch.setattr(TUNING, "stretches", 3)
    return answers
