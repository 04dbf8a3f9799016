"""One clearing's end is the next one's beginning."""

from gridclear.case.carry import carry_over
from tests.market.cases import cleared, every_way, market, running, since, unit


@every_way
def test_a_24_hour_minimum_down_time_holds_across_three_12_hour_clearings(way):
    """`coal` has to be off in hour 4 alone. It is the cheaper unit, so it is back as soon as it may be: in hour 28."""
    on, previous = [], None
    for half_day in range(3):
        outage = [half_day == 0 and hour == 4 for hour in range(12)]
        coal = unit((100, 10), min_mw=20, min_down_h=24, must_off=outage, **since(48, 60))
        document = market(60, 12, thermal_units={"coal": coal, "gas": running((100, 50))})
        previous = cleared(document if previous is None else carry_over(document, previous), **way, pdr=0)
        on += previous["thermal_units"]["coal"]["on"]
    assert on == [1] * 4 + [0] * 24 + [1] * 8
    assert previous["thermal_units"]["coal"]["initial_status_h"] == -20
