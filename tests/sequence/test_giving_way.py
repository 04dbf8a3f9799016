"""Storage targets and shares of limits must not cause what the plain clearing avoids."""

import pytest

import gridclear

LINE = {"l": {"from_bus": "a", "to_bus": "b", "reactance_pu": 0.1, "normal_limit_mw": 60}}
STORE = {"s": {"bus": "b", "max_level_mwh": 100, "max_charge_mw": 50, "max_discharge_mw": 50, "initial_level_mwh": 100}}


def market(load, **tables):
    offers = {"far": ("a", 10), "near": ("b", 50)}
    units = {k: {"bus": bus, "offer_blocks": [{"mw": 150, "price": price}]} for k, (bus, price) in offers.items()}
    case = {"format": "gridclear/1", "periods": len(load), "buses": {"a": {}, "b": {"load_mw": load}}}
    return case | {"start_time": "2030-06-01T00:00", "thermal_units": units, "lines": LINE} | tables


def limit(unit, **bound):
    return {"k": {"terms": {f"thermal_units.{unit}": 1}, "over": "horizon", **bound}}


@pytest.mark.parametrize(
    ("case", "cost"),
    [
        (market([100, 100, 0, 0], storage_units=STORE, constraints=limit("near", max=0)), 1000),
        (market([100, 100, 60, 60], constraints=limit("near", max=80)), 240 * 10 + 80 * 50),
        (market([0, 0, 100, 100], constraints=limit("near", min=200)), 200 * 50),
        (market([50, 50, 0, 0], constraints=limit("far", max=120)), 100 * 10),
    ],
)
def test_windows_pay_no_penalty_for_their_guides(case, cost):
    assert gridclear.clear(case, window_h=2, threads=1).total_cost == pytest.approx(cost)


def test_a_hub_with_a_virtual_position_keeps_its_weights():
    bid = {"v": {"kind": "dec", "bus": "h", "mw": 20, "price": 45}}
    case = market([100], hubs={"h": {"buses": {"a": 1, "b": 3}}}, virtual_bids=bid)
    with pytest.raises(gridclear.InputError, match="other weights"):
        gridclear.clear(case | {"hubs": {"h": {"buses": {"a": 1}}}}, day_ahead=gridclear.clear(case, threads=1))
