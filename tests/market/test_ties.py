"""Prices at kinks: a penalty only where it is paid, the next MW where an offer can supply it, the same every way."""

import numpy as np
import pytest

from gridclear import InfeasibleError
from tests.engine.cases import seeds
from tests.market.cases import cleared, every_way, expect, line, market, running, unit
from tests.market.round_cases import SHORTAGE, round_case

every_pricing = pytest.mark.parametrize("pricing", ["lmp", "elmp"])


@pytest.fixture(params=["simplex", "interior point"])
def either_path(request):
    if request.param == "interior point":
        request.getfixturevalue("as_if_large")


def prices(result):
    tables = (result["buses"], "lmp"), (result["reserves"], "price")
    return np.array([entry[series] for table, series in tables for entry in table.values()])


def dispatch(result):
    series = "output_mw", "charge_mw", "discharge_mw", "cleared_mw", "flow_mw", "shed_mw", "spill_mw"
    tables = "thermal_units", "storage_units", "profiled_units", "demand_bids", "hvdc_links", "buses"
    amounts = {(t, name, s): e[s] for t in tables for name, e in result[t].items() for s in series if s in e}
    amounts |= {
        (name, p): mw for name, e in result["thermal_units"].items() for p, mw in e.get("reserve_mw", {}).items()
    }
    return {key: np.round(mw, 4).tolist() for key, mw in amounts.items()}


@seeds(20)
def test_on_round_numbers_no_penalty_is_in_a_price_unpaid_and_no_price_depends_on_the_way(seed, request):
    document, pricing = round_case(seed), ("lmp", "lmp", "elmp")[seed % 3]
    try:
        first = cleared(document, pricing=pricing)
    except InfeasibleError:
        return
    others = [cleared(document, pricing=pricing, method="full", solver="highs")]
    others += [cleared(document, pricing=pricing, method="pdr", pdr=0, solver="cbc")]
    request.getfixturevalue("as_if_large")
    others += [cleared(document, pricing=pricing)]
    for result in (first, *others):
        assert result["price_rules"] == 2
        if pricing == "lmp" and not result["summary"]["violations"]["count"]:
            shadow = [entry["shadow_price"] for entry in result["binding_constraints"]]
            assert max([abs(prices(result)).max(), *shadow]) < 0.7 * SHORTAGE
        if dispatch(result) == dispatch(first):
            assert prices(result) == pytest.approx(prices(first), abs=1e-3)


@every_way
@every_pricing
def test_load_that_takes_the_last_mw_is_priced_at_that_mw(way, pricing):
    units = {"cheap": running((50, 10)), "dear": running((30, 35))}
    expect(cleared(market(80, thermal_units=units), **way, pricing=pricing), {"buses.a.lmp": 35})


@every_way
def test_an_idle_unit_that_costs_nothing_to_have_on_supplies_the_next_mw(way):
    units = {"full": unit((50, 10)), "idle": unit((30, 35))}
    expect(cleared(market(50, thermal_units=units), **way), {"buses.a.lmp": 35})


@every_way
def test_an_idle_unit_with_a_start_up_cost_does_not(way):
    units = {"full": unit((50, 10)), "idle": unit((30, 35), startup_costs=[{"cost": 5}])}
    expect(cleared(market(50, thermal_units=units), **way), {"buses.a.lmp": 10})


@every_pricing
def test_reserve_that_takes_the_last_mw_has_no_scarcity_price(pricing, either_path):
    units = {"g": running((100, 20), reserve_offers={"r": {}})}
    document = market(80, thermal_units=units, reserves={"r": {"requirement_mw": 20, "shortfall_penalty": 900}})
    expect(cleared(document, pricing=pricing), {"buses.a.lmp": 20, "reserves.r.price": 0})


@every_pricing
def test_a_line_that_is_exactly_full_has_no_penalty_price(pricing, either_path):
    lines = {"tie": line("a", "b", 50, overload_penalty=700)}
    result = cleared(market({"a": 0, "b": 50}, lines=lines, thermal_units={"g": running((100, 10))}), pricing=pricing)
    expect(result, {"buses.a.lmp": 10, "buses.b.lmp": 10})
    assert result["binding_constraints"] == []


@every_pricing
def test_behind_a_full_line_the_next_mw_comes_from_the_local_offer(pricing, either_path):
    units = {"far": running((100, 10)), "near": running((20, 60), bus="b")}
    result = cleared(market({"a": 0, "b": 50}, lines={"tie": line("a", "b", 50)}, thermal_units=units), pricing=pricing)
    expect(result, {"buses.a.lmp": 10, "buses.b.lmp": 60})
    expect(result["binding_constraints"][0], {"shadow_price": 50})


@every_pricing
def test_real_scarcity_still_gets_the_penalty(pricing, either_path):
    units = {"g": running((100, 20), reserve_offers={"r": {}})}
    reserves = {"r": {"requirement_mw": 20, "shortfall_penalty": 900}}
    result = cleared(
        market([81, 101], 2, thermal_units=units, reserves=reserves, balance_penalty=3000), pricing=pricing
    )
    expect(result, {"buses.a.lmp": [920, 3000], "reserves.r.price": 900})


@pytest.mark.parametrize("method", ["auto", "full"])
def test_the_textbook_ten_unit_day_has_no_price_above_its_offers(method):
    """The data of Kazarlis, Bakirtzis and Petridis (1996), with two straight blocks for each quadratic cost.

    In several hours the committed units hold exactly the tenth of load that is required as reserve.
    """
    load = [700, 750, 850, 950, 1000, 1100, 1150, 1200, 1300, 1400, 1450, 1500]
    load += [1400, 1300, 1200, 1050, 1000, 1100, 1200, 1400, 1300, 1100, 900, 800]
    rows = [  # minimum, maximum, no-load cost, price, curvature, minimum time, start-up cost, initial hours
        (150, 455, 1000, 16.19, 0.00048, 8, 4500, 8),
        (150, 455, 970, 17.26, 0.00031, 8, 5000, 8),
        (20, 130, 700, 16.6, 0.002, 5, 550, -5),
        (20, 130, 680, 16.5, 0.00211, 5, 560, -5),
        (25, 162, 450, 19.7, 0.00398, 6, 900, -6),
        (20, 80, 370, 22.26, 0.00712, 3, 170, -3),
        (25, 85, 480, 27.74, 0.00079, 3, 260, -3),
        (10, 55, 660, 25.92, 0.00413, 1, 30, -1),
        (10, 55, 665, 27.27, 0.00222, 1, 30, -1),
        (10, 55, 670, 27.79, 0.00173, 1, 30, -1),
    ]
    units = {}
    for k, (low, high, no_load, price, curvature, hours, start, initial) in enumerate(rows):
        blocks = [(high / 2, price + curvature * high * share) for share in (0.5, 1.5)]
        fields = {"min_mw": low, "no_load_cost_per_h": no_load, "min_up_h": hours, "min_down_h": hours}
        fields |= {"initial_status_h": initial, "initial_output_mw": low * (initial > 0)}
        units[f"g{k}"] = unit(*blocks, startup_costs=[{"cost": start}], reserve_offers={"r": {}}, **fields)
    reserves = {"r": {"requirement_mw": [mw / 10 for mw in load]}}
    result = cleared(market(load, 24, thermal_units=units, reserves=reserves), method=method, solver="highs", gap=0.005)
    assert result["summary"]["violations"]["count"] == 0
    assert max(result["buses"]["a"]["lmp"]) < 30
    assert result["summary"]["load_payment"] < 1.3 * result.total_cost
