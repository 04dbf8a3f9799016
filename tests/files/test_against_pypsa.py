"""Seeded PyPSA networks cost here what they cost in PyPSA, and have its prices.

The figures are those of PyPSA 1.4.0 on HiGHS at a gap of 0. With that package installed,
`python -m tests.files.test_against_pypsa 40` prints them for so many seeds, and compares each network as PyPSA
itself saves it, in both forms.
"""

import logging
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

import gridclear
from tests.files.pypsa_networks import as_zip, seeded

# The cost and, where no unit is committed, each bus's prices summed over the periods. All of those are unique.
PYPSA = {
    0: (21168.028, [350.077, 347.38, 332.446, 373.287, 3388.544]),
    1: (92423.588, None),
    2: (17747.302, [117.708, 297.373, 176.452, 211.054, 184.111]),
    3: (37689.515, None),
    4: (79591.786, [1389.349, 1567.893, 244.272, 506.105, 2412.341]),
    5: (158553.32, None),
}


def our_figures(source):
    result = gridclear.clear(gridclear.read_case(source), gap=1e-9, threads=1)
    return result.total_cost, np.array([bus["lmp"] for bus in result["buses"].values()])


@pytest.mark.parametrize("seed", PYPSA)
def test_cost_and_prices_are_pypsas(seed):
    cost, prices = our_figures(as_zip(seeded(seed)))
    assert cost == pytest.approx(PYPSA[seed][0], abs=0.01)
    if not seed % 2:
        assert prices.sum(axis=1) == pytest.approx(PYPSA[seed][1], abs=0.01)


def test_scigrid_costs_what_pypsa_says_in_both_forms(shared):
    pytest.importorskip("h5py")
    tables, netcdf = (gridclear.read_case(shared / "cases/peers" / f"scigrid-de.{form}") for form in ("zip", "nc"))
    assert tables.document() == netcdf.document()
    assert gridclear.clear(netcdf).total_cost == pytest.approx(6_684_817.32, rel=1e-4)


def compare(seed, folder):
    from benchmarks import peers

    (given := folder / "given.zip").write_bytes(as_zip(seeded(seed)))
    network = peers.optimised(peers.load(given))
    network.export_to_csv_folder(folder / "saved")
    network.export_to_netcdf(folder / "saved.nc")
    prices = peers.prices_of(network)
    unique = np.zeros(prices.shape, bool) if seed % 2 else peers.unique_prices(given, prices)
    forms = [our_figures(folder / name) for name in ("given.zip", "saved", "saved.nc")]
    cost_error = max(abs(cost - network.objective) for cost, _ in forms)
    price_error = max(np.abs(ours - prices)[unique].max(initial=0) for _, ours in forms)
    figures = round(network.objective, 3), prices.sum(axis=1).round(3).tolist() if unique.all() else None
    print(f"{seed}: {figures},  # off by {cost_error:.0e} $, and {price_error:.0e} $/MWh on {unique.sum()} prices")
    return max(cost_error, price_error) < 0.01


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    agreed = []
    for seed in range(int(sys.argv[1])):
        with tempfile.TemporaryDirectory() as name:
            agreed.append(compare(seed, Path(name)))
    sys.exit(not all(agreed))
