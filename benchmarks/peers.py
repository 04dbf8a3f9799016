"""Clears a saved PyPSA network here and in PyPSA on HiGHS, and compares time, cost and the prices that are unique.

    pip install pypsa h5py
    python -m benchmarks.peers scigrid-de.nc scigrid-de.zip

Each time runs from the file to the prices, with the libraries loaded. It exits with 1 if the costs differ by more
than 0.01 %, or a unique price by more than 0.01 $/MWh.
"""

import argparse
import logging
import statistics
import sys
import tempfile
import time
import warnings
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import gridclear
from gridclear.case.arrays import Bools, Floats

COST_SHARE, PRICE_TOLERANCE = 1e-4, 0.01
NUDGE_MW = 1e-3


def load(path: Path) -> Any:
    import pypsa

    pypsa.options.general.allow_network_requests = False
    if path.is_dir() or not zipfile.is_zipfile(path):
        return pypsa.Network(path)
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(path) as archive:
        archive.extractall(folder)
        return pypsa.Network(next(Path(folder).rglob("buses.csv")).parent)


def optimised(network: Any) -> Any:
    status = network.optimize(
        solver_name="highs", solver_options={"mip_rel_gap": 0}, log_to_console=False, progress=False
    )
    if status[0] != "ok":
        raise RuntimeError(f"PyPSA ends with {status}")
    return network


def prices_of(network: Any) -> Floats:
    """[bus, period]."""
    return network.buses_t.marginal_price.reindex(columns=network.buses.index).to_numpy().T


def unique_prices(path: Path, prices: Floats) -> Bools:
    """A price counts as unique if PyPSA gives it again with every load nudged at random, one way and the other."""
    nudge, unique = np.random.default_rng(0).uniform(-NUDGE_MW, NUDGE_MW, prices.shape), np.isfinite(prices)
    for sign in (1, -1):
        network = load(path)
        network.add("Load", network.buses.index, suffix=" nudge", bus=network.buses.index, p_set=sign * nudge.T)
        unique &= np.abs(prices_of(optimised(network)) - prices) < PRICE_TOLERANCE / 10
    return unique


def timed(work: Callable[[], Any], repeats: int) -> tuple[Any, float]:
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        answer = work()
        seconds.append(time.perf_counter() - start)
    return answer, statistics.median(seconds)


def compare(path: Path, repeats: int) -> bool:
    ours, our_s = timed(lambda: gridclear.clear(gridclear.read_case(path), gap=COST_SHARE / 10), repeats)
    theirs, their_s = timed(lambda: optimised(load(path)), repeats)
    agrees = abs(ours.total_cost - theirs.objective) <= COST_SHARE * abs(theirs.objective)
    cells = [
        path.name,
        f"{our_s:.2f}",
        f"{their_s:.2f}",
        f"{ours.total_cost:,.2f}",
        f"{theirs.objective:,.2f}",
        "-",
        "-",
    ]
    if not theirs.generators.committable.any():  # or else PyPSA gives no prices
        prices = prices_of(theirs)
        unique = unique_prices(path, prices)
        errors = np.abs([ours["buses"][bus]["lmp"] for bus in theirs.buses.index] - prices)[unique]
        cells[-2:] = f"{unique.sum():,} of {unique.size:,}", f"{errors.max(initial=0):.1e}"
        agrees &= bool(errors.max(initial=0) <= PRICE_TOLERANCE)
    print(f"| {' | '.join(cells)} |", flush=True)
    return agrees


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("networks", nargs="+", type=Path, help="netCDF files, or folders or zips of CSV files")
    parser.add_argument("--repeats", type=int, default=3, help="the time is the median of so many runs")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    import pypsa  # noqa: F401

    from gridclear.clearing import warm_up

    warm_up()
    print("| Network | gridclear, s | PyPSA, s | Cost | PyPSA's cost | Unique prices | Largest difference, $/MWh |")
    print("|---|---|---|---|---|---|---|")
    sys.exit(not all(list(map(partial(compare, repeats=arguments.repeats), arguments.networks))))


if __name__ == "__main__":
    main()
