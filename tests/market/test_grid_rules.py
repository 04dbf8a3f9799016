"""Outages of lines, losses, general constraints, links and hubs, in cases that can be checked on paper."""

import numpy as np
import pytest
from pytest import approx

import gridclear
from gridclear.hooks import Hooks

METHODS = pytest.mark.parametrize("method", ["auto", "pdr", "full"])


def unit(bus, price, mw=200, **more):
    return {"bus": bus, "offer_blocks": [{"mw": mw, "price": price}], **more}


def line(a="a", b="b", **more):
    return {"from_bus": a, "to_bus": b, "reactance_pu": 0.1, **more}


def clear(method="auto", gap=1e-6, periods=2, pricing="lmp", **tables):
    """Power costs 10 at a and 50 at b, which has the load."""
    units = {"cheap": unit("a", 10), "dear": unit("b", 50)}
    case = {"format": "gridclear/1", "periods": periods, "buses": {"a": {}, "b": {"load_mw": 100}}}
    return gridclear.clear(case | {"thermal_units": units} | tables, method=method, gap=gap, pricing=pricing, threads=1)


def out(name, period):
    return {"element": f"lines.{name}", "first_period": period, "last_period": period}


@METHODS
def test_a_line_that_is_out_carries_nothing_and_holds_nothing_back(method):
    result = clear(method, lines={"one": line(), "two": line(normal_limit_mw=100)}, outages={"x": out("two", 1)})
    assert result.total_cost == approx(2000)
    assert result["lines"]["two"]["flow_mw"] == approx([50, 0])


def test_an_outage_can_make_an_island_and_end_a_contingency():
    lines = {name: line(emergency_limit_mw=60) for name in ("one", "two")}
    outages = {"x": out("two", 1), "y": out("two", 2), "z": out("one", 2)}
    result = clear(periods=3, lines=lines, outages=outages, contingencies={"c": {"lines": ["one"]}})
    assert result["thermal_units"]["cheap"]["output_mw"] == approx([60, 100, 0])
    assert result["buses"]["b"]["energy"] == approx([50, 10, 50])
    assert "contingency c is skipped in period 1: it would split an island" in result["warnings"]


@METHODS
def test_losses_raise_the_price_at_the_far_end(method):
    """f − 0.0001 f² ÷ 2 = 100 arrives, and one more MW there takes (1 + 0.0001 f) ÷ (1 − 0.0001 f)."""
    result, flow = clear(method, 1e-3, lines={"ab": line(resistance_pu=0.01)}, losses=True), (1 - 0.98**0.5) * 1e4
    assert result["summary"]["loss_mwh"] == approx(2 * 1e-4 * flow**2, rel=1e-4)
    assert result["buses"]["b"]["lmp"] == approx([10 * (1e4 + flow) / (1e4 - flow)] * 2, rel=1e-5)
    assert result["buses"]["a"]["congestion"] == approx([0, 0], abs=1e-9)
    totals = result["settlement"]["totals"]
    assert totals["loss_surplus"] == approx(totals["load_payment"] - totals["generator_revenue"])
    assert result.status == "optimal" and any("hold for those loss factors" in text for text in result["warnings"])


def test_losses_settle_between_two_vertices():
    """At 20 and 21 $/MWh, each unit would take all the load at the other's loss factors. They meet at f = 24.39."""
    units = {"cheap": unit("a", 20), "dear": unit("b", 21)}
    result = clear(gap=1e-3, lines={"ab": line(resistance_pu=0.1)}, losses=True, thermal_units=units)
    assert result["lines"]["ab"]["flow_mw"] == approx([1000 / 41] * 2, abs=0.1)
    assert [result["buses"][bus]["lmp"][0] for bus in "ab"] == approx([20, 21])
    assert result.status == "optimal" and not any("did not settle" in text for text in result["warnings"])


def test_a_negative_price_invents_no_losses():
    wind = {"wind": {"bus": "a", "max_mw": 500, "price": -40}}
    result = clear(gap=1e-3, lines={"ab": line(resistance_pu=0.01)}, losses=True, profiled_units=wind)
    ab = result["lines"]["ab"]
    assert ab["loss_mw"] == approx(1e-4 * np.square(ab["flow_mw"]), rel=1e-4)
    assert result["buses"]["b"]["lmp"][0] < -40


@METHODS
def test_an_energy_limit_is_worth_what_replaces_the_unit(method):
    cap = {"terms": {"thermal_units.cheap": 2}, "max": 300, "over": "day"}
    result = clear(method, lines={"ab": line()}, constraints={"cap": cap})
    assert result.total_cost == approx(150 * 10 + 50 * 50)
    assert result["buses"]["a"]["lmp"] == approx([50, 50])
    assert result["constraints"]["cap"] == {
        "over": "day",
        "value": approx([300]),
        "shadow_price": approx([20]),
        "direction": [1],
    }


def test_a_soft_limit_on_a_flow_parts_the_prices_by_its_penalty():
    tie = {"terms": {"lines.ab": 1}, "max": [70, 130], "penalty": 15}
    result = clear(lines={"ab": line()}, constraints={"tie": tie}, step_minutes=30)
    assert result.total_cost == approx(1000 + 30 * 15 / 2)
    assert result["buses"]["b"]["lmp"] == approx([25, 10])
    assert result["constraints"]["tie"]["violation"] == approx([30, 0])
    assert result["summary"]["violations"]["constraint_mwh"] == approx(15)


@METHODS
def test_a_link_charges_its_toll_and_loses_its_share_either_way(method):
    link = {"from_bus": "b", "to_bus": "a", "max_mw": 150, "price": 2, "loss_share": 0.2}
    result = clear(method, hvdc_links={"ba": link})
    assert result["hvdc_links"]["ba"] == {"flow_mw": approx([-125] * 2), "loss_mw": approx([25] * 2)}
    assert result.total_cost == approx(2 * 125 * 12)
    assert result["buses"]["b"]["lmp"] == approx([15, 15])


@pytest.mark.parametrize("pricing", ["lmp", "elmp"])
def test_a_lossy_link_does_not_burn_power_by_sending_both_ways(pricing):
    link = {"from_bus": "a", "to_bus": "b", "max_mw": 500, "loss_share": 0.2}
    result = clear(
        pricing=pricing, hvdc_links={"ab": link}, profiled_units={"wind": {"bus": "a", "max_mw": 140, "price": -40}}
    )
    assert result.total_cost == approx(2 * 125 * -40)
    assert [result["buses"][bus]["lmp"][0] for bus in "ab"] == approx([-40, -50])


@METHODS
def test_a_bid_clears_at_its_hubs_price(method):
    bids = {name: {"bus": "mid", "mw": 20, "price": price} for name, price in (("keen", 21), ("shy", 19))}
    hubs = {"mid": {"buses": {"a": 3, "b": 1}}}
    result = clear(method, lines={"ab": line(normal_limit_mw=50)}, hubs=hubs, demand_bids=bids)
    assert result["hubs"]["mid"]["lmp"] == approx([20, 20])
    assert [result["demand_bids"][name]["cleared_mw"][0] for name in bids] == approx([20, 0])
    assert result["thermal_units"]["dear"]["output_mw"] == approx([55, 55])


def test_zones_and_fuels_are_totalled():
    buses = {"a": {"zone": "north"}, "b": {"zone": "south", "load_mw": 100}}
    units = {"cheap": unit("a", 10, fuel="coal"), "dear": unit("b", 50)}
    summary = clear(buses=buses, thermal_units=units, lines={"ab": line(normal_limit_mw=60)})["summary"]
    assert summary["output_mwh_by_fuel"] == approx({"coal": 120, "other": 80})
    assert summary["zones"]["south"] == approx({"load_mwh": 200, "output_mwh": 80, "lmp_mean": 50})


def test_an_outage_on_another_day_is_warned_of():
    outage = {"element": "thermal_units.cheap", "start": "2031-06-01T00:00"}
    result = clear(start_time="2030-06-01T00:00", outages={"typo": outage})
    assert "Outages that lie outside the horizon have no effect: typo." in result["warnings"]


def test_a_unit_that_cannot_spread_its_energy_over_the_day_is_rounded_within_it():
    """At 80 MW or more it has energy for 18 hours, so rounding its share of every hour up would leave no schedule."""
    units = {"cheap": unit("b", 10, 100, min_mw=80), "dear": unit("b", 50)}
    cap = {"terms": {"thermal_units.cheap": 1}, "max": 1450, "over": "day"}
    result = clear(periods=24, thermal_units=units, constraints={"cap": cap})
    assert result.total_cost == approx(1450 * 10 + 950 * 50)
    assert [attempt["step"] for attempt in result["reduction"]["attempts"]] == ["rounding"]


def test_a_clearing_with_losses_that_is_told_to_finish_at_once_says_so():
    class Impatient(Hooks):
        def should_finish(self):
            return True

    case = {"format": "gridclear/1", "periods": 1, "buses": {"a": {}, "b": {"load_mw": 9}}, "losses": True}
    case |= {"lines": {"ab": line(resistance_pu=0.01)}, "thermal_units": {"g": unit("a", 10)}}
    with pytest.raises(gridclear.NoScheduleError, match="told to finish"):
        gridclear.clear(case, hooks=Impatient())
