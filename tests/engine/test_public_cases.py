"""Public cases, judged by the referee and by their known answers."""

import json
import subprocess
import sys

import pytest

import gridclear

PRICES = {1: [50, 50], 2: [50, 60], 3: [50, 70, 100], 4: [50, 70, 90]}
SMALL = [
    *("aelmp_simple", "case14", "case14-fixed-status", "case14-profiled", "case14-storage", "case14-sub-hourly"),
    *(f"lmp_simple_test_{number}" for number in PRICES),
    "ucjl-0.2",
]
IEEE118_BEST_KNOWN = 6_400_880


def assert_accepted(shared, path, result, folder):
    saved = folder / "result.json"
    saved.write_text(json.dumps(result))
    verdict = subprocess.run([sys.executable, shared / "tools/referee.py", path, saved], capture_output=True, text=True)
    assert verdict.returncode == 0, verdict.stdout + verdict.stderr


@pytest.mark.parametrize("name", SMALL)
def test_the_referee_accepts_each_small_case_and_the_methods_agree(name, shared, tmp_path):
    path = shared / f"cases/small/{name}.json.gz"
    auto, full, pdr = (gridclear.clear(gridclear.read_case(path), method=m, gap=0) for m in ("auto", "full", "pdr"))
    assert_accepted(shared, path, auto, tmp_path)
    assert auto["total_cost"] == pytest.approx(full["total_cost"], rel=1e-6)
    assert pdr["lower_bound"] - 0.01 <= full["total_cost"] <= pdr["total_cost"] + 0.01


@pytest.mark.parametrize("number", PRICES)
def test_known_prices(number, shared):
    result = gridclear.clear(gridclear.read_case(shared / f"cases/small/lmp_simple_test_{number}.json.gz"))
    assert [result["buses"][bus]["lmp"][0] for bus in sorted(result["buses"])] == pytest.approx(PRICES[number])


@pytest.mark.parametrize(
    ("method", "solver", "within"), [("auto", "auto", 0.001), ("full", "highs", 0.001), ("pdr", "cbc", 0.02)]
)
def test_the_118_bus_system_under_n_1(method, solver, within, shared, tmp_path):
    path = shared / "cases/paper/ieee118_n1.json.gz"
    result = gridclear.clear(gridclear.read_case(path), method=method, solver=solver)
    assert_accepted(shared, path, result, tmp_path)
    assert result["lower_bound"] <= IEEE118_BEST_KNOWN + 1
    assert result["total_cost"] == pytest.approx(IEEE118_BEST_KNOWN, rel=within)
