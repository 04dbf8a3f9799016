"""Each product in a market that can be cleared on paper, with every method and solver."""

import math

import pytest

from tests.market.cases import cleared, every_way, expect, line, market, running, since, steps, unit

pytestmark = every_way

TWO_AREAS = {"cheap": running((200, 10)), "dear": running((200, 30), bus="b")}


def committed(document, way):
    """For a market that turns on a commitment, which the paper's rule may fix wrongly: there, nothing is fixed."""
    return cleared(document, **way, pdr=0)


def test_offer_blocks_with_a_no_load_cost(way):
    """Alone, g1 costs 100 + 50 × 20 + 20 × 30 = 1700. Its dear block would save 100 on g2, whose no-load is 1000."""
    units = {
        "g1": unit((50, 20), (50, 30), min_mw=10, no_load_cost_per_h=100),
        "g2": unit((100, 25), no_load_cost_per_h=1000),
    }
    result = committed(market(70, thermal_units=units), way)
    expect(result, {"total_cost": 1700, "buses.a.lmp": 30, "thermal_units.g2.on": 0})
    expect(result, {"settlement.thermal_units.g1.profit": 70 * 30 - 1700, "settlement.totals.make_whole": 0})


def test_a_stepped_demand_bid(way):
    """The 50 MW at 20 serve 30 MW of load, the step at 60 and 10 MW of the step at 35, which sets the price."""
    bids = {"mill": {"bus": "a", "blocks": steps((10, 60), (30, 35), (20, 10))}}
    result = cleared(market(30, thermal_units={"g": running((50, 20), (100, 40))}, demand_bids=bids), **way)
    expect(result, {"total_cost": 1000 - 600 - 350, "demand_bids.mill.cleared_mw": 20, "buses.a.lmp": 35})
    expect(result, {"settlement.demand_bids.mill.profit": 10 * 25, "settlement.totals.load_payment": 50 * 35})


def test_virtual_supply_and_demand(way):
    """Load and the DEC take 70 MW: 50 at 20, the INC's 15 at 30, and 5 at 40, which is under the DEC's 45."""
    virtuals = {
        "inc": {"kind": "inc", "bus": "a", "mw": 15, "price": 30},
        "dec": {"kind": "dec", "bus": "a", "mw": 30, "price": 45},
    }
    result = cleared(market(40, thermal_units={"g": running((50, 20), (100, 40))}, virtual_bids=virtuals), **way)
    expect(result, {"total_cost": 1000 + 450 + 200 - 1350, "buses.a.lmp": 40})
    expect(result, {"settlement.totals.virtual_revenue": 15 * 40, "settlement.totals.virtual_payment": 30 * 40})


def test_an_up_to_congestion_bid(way):
    """The spread is 30 - 10, under its 25, so it takes 20 MW of the line's 50 and `dear` makes 80 - 30."""
    virtuals = {"utc": {"kind": "utc", "source_bus": "a", "sink_bus": "b", "mw": 20, "price": 25}}
    network = {"lines": {"ab": line("a", "b", 50)}}
    result = cleared(market({"a": 0, "b": 80}, thermal_units=TWO_AREAS, virtual_bids=virtuals, **network), **way)
    expect(result, {"total_cost": 300 + 1500 - 500, "virtual_bids.utc.cleared_mw": 20})
    expect(result["settlement"]["totals"], {"load_payment": 2400 + 400, "generator_revenue": 1800})
    expect(result["settlement"]["totals"], {"congestion_rent": 50 * 20})


@pytest.mark.parametrize(("fee", "on", "cost"), [(250, 1, 2200), (150, 0, 2150)])
def test_a_shutdown_cost(way, fee, on, cost):
    """Imports alone cost 2000. Keeping `old` on costs 10 MW × (30 - 20) × 2 h = 200 more, so it stops for less."""
    old = unit((10, 30), min_mw=10, shutdown_cost=fee, **since(5, 10))
    imports = {"imports": {"bus": "a", "max_mw": 100, "price": 20}}
    result = committed(market(50, 2, thermal_units={"old": old}, profiled_units=imports), way)
    expect(result, {"total_cost": cost, "thermal_units.old.on": on, "settlement.totals.make_whole": cost - 2000})


def test_spinning_reserve_with_offer_prices_and_caps(way):
    """`dear` holds its cap of 15 at 5. For the other 15, `cheap` backs down to 85 and gives up 30 - 10 a MW."""
    units = {
        "cheap": running((100, 10), reserve_offers={"spin": {}}),
        "dear": running((100, 30), reserve_offers={"spin": {"price": 5, "max_mw": 15}}),
    }
    result = cleared(market(90, thermal_units=units, reserves={"spin": {"requirement_mw": 30}}), **way)
    expect(result, {"total_cost": 850 + 150 + 75, "buses.a.lmp": 30, "reserves.spin.price": 20})
    expect(result["settlement"], {"totals.reserve_payment": 600, "thermal_units.dear.profit": 15 * (20 - 5)})
    expect(result["settlement"], {"totals.lost_opportunity_cost": 0})


def test_downward_spinning_reserve(way):
    """Only `dear` is eligible, so it runs 20 MW above its minimum of 5, each in place of one that is 20 cheaper."""
    units = {"cheap": running((100, 10)), "dear": running((100, 30), min_mw=5, reserve_offers={"down": {}})}
    reserves = {"down": {"kind": "spinning_down", "requirement_mw": 20}}
    result = cleared(market(100, thermal_units=units, reserves=reserves), **way)
    expect(result, {"total_cost": 750 + 750, "buses.a.lmp": 10, "reserves.down.price": 20})


def test_non_spinning_reserve_from_an_offline_unit(way):
    """The peaker stays off and holds its 25 MW at 3. A unit that is on, or on outage, cannot hold the other 5."""
    offer = {"reserve_offers": {"quick": {"price": 3}}, "offline_reserve_mw": 25}
    units = {
        "main": running((100, 10), **offer),
        "peaker": unit((40, 80), no_load_cost_per_h=500, **offer),
        "broken": unit((40, 80), must_off=True, **offer),
    }
    reserves = {"quick": {"kind": "non_spinning", "requirement_mw": 30, "shortfall_penalty": 100}}
    result = cleared(market(50, thermal_units=units, reserves=reserves), **way)
    expect(result, {"total_cost": 500 + 75 + 500, "thermal_units.peaker.reserve_mw.quick": 25})
    expect(result, {"reserves.quick.shortfall_mw": 5, "reserves.quick.price": 100})


def test_upward_flexible_ramping(way):
    """`slow` can reach 50 + 20. Keeping 15 of that leaves it at 55, and `dear` makes the last 5 MW at 20 more."""
    slow = running((100, 10), ramp_up_mw_per_h=20, reserve_offers={"flex": {}}, **since(5, 50))
    reserves = {"flex": {"kind": "ramp_up", "requirement_mw": 15}}
    result = cleared(market(60, thermal_units={"slow": slow, "dear": running((100, 30))}, reserves=reserves), **way)
    expect(result, {"total_cost": 550 + 150, "buses.a.lmp": 30, "reserves.flex.price": 20})


def test_downward_flexible_ramping(way):
    """`slow` can fall to 50 - 20. Keeping 10 of that holds it at 40, in place of output that is 20 cheaper."""
    slow = running((100, 30), ramp_down_mw_per_h=20, reserve_offers={"flex": {}}, **since(5, 50))
    reserves = {"flex": {"kind": "ramp_down", "requirement_mw": 10}}
    result = cleared(market(60, thermal_units={"slow": slow, "cheap": running((100, 10))}, reserves=reserves), **way)
    expect(result, {"total_cost": 1200 + 200, "buses.a.lmp": 10, "reserves.flex.price": 20})


@pytest.mark.parametrize("kind", ["ramp_up", "ramp_down"])
def test_no_flexible_ramping_just_before_a_stop(way, kind):
    """The unit has room in periods 0 and 2, but it stops after 0, so 10 MW are short at 50. The end is no stop."""
    offers = {"reserve_offers": {"flex": {}}, "must_run": [True, False, True], "must_off": [False, True, False]}
    reserves = {"flex": {"kind": kind, "requirement_mw": [10, 0, 10], "shortfall_penalty": 50}}
    result = cleared(market([40, 0, 40], 3, thermal_units={"g": unit((100, 10), **offers)}, reserves=reserves), **way)
    expect(result, {"total_cost": 800 + 500, "reserves.flex.shortfall_mw": [10, 0, 0]})


def test_a_reserve_zone(way):
    """The zone's 10 MW come from its own unit at 9, and count toward the system's 30. The other 20 cost 2."""
    units = {
        "inside": running((100, 20), reserve_offers={"zone": {"price": 9}}),
        "outside": running((100, 10), reserve_offers={"system": {"price": 2}}),
    }
    reserves = {"zone": {"requirement_mw": 10, "parent": "system"}, "system": {"requirement_mw": 30}}
    result = cleared(market(50, thermal_units=units, reserves=reserves), **way)
    expect(result, {"total_cost": 500 + 90 + 40, "reserves.zone.price": 9, "reserves.system.price": 2})


def test_a_better_product_stands_in_for_a_dearer_one(way):
    """Spinning reserve at 3 is cheaper than non-spinning at 8, so it meets all 30 MW, and both are priced at 3."""
    units = {
        "main": running((100, 10), reserve_offers={"spin": {"price": 3}}),
        "peaker": unit((40, 80), no_load_cost_per_h=500, reserve_offers={"total": {"price": 8}}),
    }
    reserves = {
        "spin": {"requirement_mw": 10, "parent": "total"},
        "total": {"kind": "non_spinning", "requirement_mw": 30},
    }
    result = cleared(market(50, thermal_units=units, reserves=reserves), **way)
    expect(result, {"total_cost": 500 + 90, "thermal_units.main.reserve_mw.spin": 30})
    expect(result, {"reserves.spin.price": 3, "reserves.total.price": 3})


def test_stepped_shortage_prices(way):
    """Of 40 MW, 10 are held, 20 are short at 50 and 10 at 200. One more MW of load costs 10, and 200 of shortage."""
    reserves = {"spin": {"requirement_mw": 40, "shortage_steps": steps((20, 50), (None, 200))}}
    units = {"g": running((100, 10), reserve_offers={"spin": {}})}
    result = cleared(market(90, thermal_units=units, reserves=reserves), **way)
    expect(result, {"total_cost": 900 + 1000 + 2000, "reserves.spin.price": 200, "buses.a.lmp": 210})


@pytest.mark.parametrize(("kind", "held"), [("spinning", 4), ("spinning_down", 10)])
def test_storage_holds_reserve_within_its_energy(way, kind, held):
    """For 2 h, 10 MWh give 10 × 0.8 ÷ 2 = 4 MW, and 10 MWh of room take 10 ÷ 0.5 ÷ 2 = 10 MW. The rest costs 12."""
    battery = {"bus": "a", "initial_level_mwh": 10, "max_level_mwh": 20, "max_charge_mw": 50, "max_discharge_mw": 50}
    battery |= {"charge_efficiency": 0.5, "discharge_efficiency": 0.8, "discharge_cost": 50}
    document = market(
        50,
        thermal_units={"g": running((100, 10), reserve_offers={"r": {"price": 12}})},
        storage_units={"battery": battery | {"reserve_offers": {"r": {}}}},
        reserves={"r": {"kind": kind, "requirement_mw": 15, "duration_h": 2}},
    )
    result = cleared(document, **way)
    expect(result, {"total_cost": 500 + 12 * (15 - held), "storage_units.battery.reserve_mw.r": held})
    expect(result["settlement"]["storage_units"]["battery"], {"profit": 12 * held, "lost_opportunity_cost": 0})


@pytest.mark.parametrize(
    "limit", [{"lines": {"l1": 1, "l2": 0.5}, "max_mw": 45}, {"lines": {"l1": -1, "l2": -0.5}, "min_mw": -45}]
)
def test_an_interface(way, limit):
    """Each line carries half the transfer, so the sum is 0.75 of it and 60 MW pass. One more MW saves 20 ÷ 0.75."""
    network = {"lines": {"l1": line("a", "b"), "l2": line("a", "b")}, "interfaces": {"cut": limit}}
    result = cleared(market({"a": 0, "b": 100}, thermal_units=TWO_AREAS, **network), **way)
    expect(result, {"total_cost": 600 + 1200, "buses.a.lmp": 10, "buses.b.lmp": 30})
    (binding,) = result["binding_constraints"]
    bound = 45 * limit["lines"]["l1"]
    assert binding["interface"] == "cut"
    expect(binding, {"shadow_price": 20 / 0.75, "flow_mw": bound, "limit_mw": bound})


def test_a_fixed_phase_shift(way):
    """0.02 rad over 0.1 p.u. on 100 MVA keeps l2 20 MW under l1. With l1 at its 60, 100 MW pass."""
    lines = {"l1": line("a", "b", 60), "l2": line("a", "b", phase_shift_deg=math.degrees(0.02))}
    result = cleared(market({"a": 0, "b": 150}, thermal_units=TWO_AREAS, lines=lines), **way)
    expect(result, {"total_cost": 1000 + 1500, "lines.l2.flow_mw": 40, "settlement.totals.congestion_rent": 100 * 20})


@pytest.mark.parametrize(("source", "target", "flow"), [("a", "b", 40), ("b", "a", -40)])
def test_an_hvdc_link_between_islands(way, source, target, flow):
    """The link carries its 40 MW toward the dear island, whichever way it is drawn, and collects 30 - 10 on each."""
    links = {"link": {"from_bus": source, "to_bus": target, "max_mw": 40}}
    result = cleared(market({"a": 10, "b": 100}, thermal_units=TWO_AREAS, hvdc_links=links), **way)
    expect(result, {"total_cost": 500 + 1800, "hvdc_links.link.flow_mw": flow, "settlement.totals.hvdc_rent": 800})
    expect(result, {"buses.a.energy": 10, "buses.b.energy": 30})


def test_an_hvdc_link_beside_a_line(way):
    """The line's 50 MW and the link's 40 leave 10 MW to `dear`."""
    network = {
        "lines": {"ab": line("a", "b", 50)},
        "hvdc_links": {"dc": {"from_bus": "a", "to_bus": "b", "max_mw": 40}},
    }
    result = cleared(market({"a": 0, "b": 100}, thermal_units=TWO_AREAS, **network), **way)
    expect(result, {"total_cost": 900 + 300, "settlement.totals.line_rent": 1000, "settlement.totals.hvdc_rent": 800})
