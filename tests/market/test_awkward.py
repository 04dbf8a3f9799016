"""What must hold of prices, money and explanations in any market, on seeded awkward ones."""

import numpy as np
import pytest

from gridclear import InfeasibleError, clear
from gridclear.formats import parse_case
from gridclear.market.explain import explain_price, explain_unit
from tests.generators import awkward_case

ACCOUNTS = ("thermal_units", "storage_units", "profiled_units", "demand_bids", "virtual_bids")


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("pricing", ["lmp", "elmp"])
def test_a_market_is_explained_and_balanced_or_diagnosed(seed, pricing):
    case = parse_case(awkward_case(seed))
    try:
        result = clear(case, solver="highs", threads=1, pricing=pricing, elmp_offline=seed % 3 > 0)
    except InfeasibleError as error:
        assert "The least relaxation" in str(error)
        assert all(entry["mw"] > 0 for entry in error.diagnosis)
        return
    assert not any("plain LMPs" in warning for warning in result["warnings"])
    totals = result["settlement"]["totals"]
    assert totals["load_payment"] - totals["generator_revenue"] == pytest.approx(totals["congestion_rent"], abs=0.01)
    for bus, period in np.ndindex(len(case.buses.ids), case.periods):
        assert explain_price(case, result, case.buses.ids[bus], period)["residual"] == pytest.approx(0, abs=1e-4)
    plain = pricing == "lmp" and not any("uncapped_lmp" in bus or "spill_mw" in bus for bus in result["buses"].values())
    for table in ACCOUNTS:
        for name in result[table]:
            periods = explain_unit(case, result, f"{table}.{name}")["periods"]
            assert all(entry["reasons"] for entry in periods)
            assert not plain or all("price_not_from_dispatch" not in entry["reasons"] for entry in periods)
