"""Flows, cost and prices of MATPOWER cases against PYPOWER's. benchmarks/matpower_survey.py does this at size."""

import pytest

from benchmarks.matpower_survey import compare
from tests.files.grids import EXAMPLES, branch, bus, case_file, gen, linear

GRIDS = {
    "example": (EXAMPLES / "valley.m").read_bytes(),
    "tap, shifter and shunt": case_file(
        bus=[bus(1, kind=3), bus(2, kind=2), bus(3, 150, shunt=6)],
        branch=[branch(1, 2, tap=0.9, shift=-2), branch(1, 3, rates=(80, 0, 0), tap=1.05), branch(2, 3)],
    ),
    "angle limits": case_file(branch=[branch(1, 2), branch(1, 3, shift=1, angles=(-30, 5.5)), branch(2, 3)]),
    "dispatchable load": case_file(
        gen=[gen(1, 0, 200), gen(2, 0, 200), gen(3, -100, 0)],
        gencost=[[2, 0, 0, 3, 0.05, 10, 80], linear(30), [2, 0, 0, 3, 0.02, 28, 0]],
    ),
}


@pytest.mark.parametrize("name", GRIDS)
def test_we_match_its_dc_power_flow_and_opf(name, tmp_path):
    (tmp_path / "case.m").write_bytes(GRIDS[name])
    comparison = compare(tmp_path / "case.m")
    assert comparison.holds, comparison
    assert comparison.price <= comparison.price_bound + 1e-4
