"""Offers in long form, series that list only some periods, outages, hubs and constraints, as users lay them out."""

import random
from datetime import datetime, time

import pytest

from gridclear.errors import TooLargeError
from gridclear.examples import TEMPLATES, template_bytes
from gridclear.formats import ReadLimits, parse_case, read_document, tables
from tests.files.test_saved_forms import refusal, workbook, zipped

MARKET = {
    "buses": "id\na\nb",
    "buses.load_mw": "time,b\n2026-01-02 00:00,10\n2026-01-02 01:00,20\n2026-01-02 02:00,30",
    "hvdc_links": "id,from_bus,to_bus,max_mw\nab,a,b,400",
    "thermal_units": "id,bus\ng,a",
    "thermal.offer_blocks": "id,mw,price\ng,100,5",
}
FROM_ONE = {"buses.load_mw": "hour,b\n1,10\n2,20\n3,30"}
OFFERS = [(0, 1, 50, 10), (0, 2, 30, 20), (1, 1, 50, 11), (2, 1, 50, 12), (2, 2, 35, 22)]


def read(changes):
    return read_document(zipped(MARKET | changes))


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize(
    ("header", "when"),
    [
        ("period", lambda t: t),
        ("Hour", lambda t: t + 1),
        ("time", lambda t: f"02/01/2026 {t}:00"),
        ("hour_ending", lambda t: f"2026-01-02 0{t + 1}:00"),
        ("HE,Date", lambda t: f"{t + 1},2026-01-02"),
    ],
)
def test_offers_in_long_form(header, when, shuffled):
    rows = [f"g,{when(period)},{block},{mw},{price}" for period, block, mw, price in OFFERS]
    if shuffled:
        random.Random(1).shuffle(rows)
    document, _ = read({"thermal.offer_blocks": "\n".join([f"Unit,{header},block,mw,price", *rows])})
    blocks = [{"mw": 50, "price": [10, 11, 12]}, {"mw": [30, 0, 35], "price": [20, 0, 22]}]
    assert document["thermal_units"]["g"]["offer_blocks"] == blocks


def test_long_form_alone_states_the_calendar_and_orders_the_blocks():
    rows = [["g", datetime(2026, 1, 2, 6, 15 * t), mw, price] for t, _, mw, price in OFFERS]
    sheets = {"buses": [["id"], ["a"]], "thermal_units": [["id", "bus"], ["g", "a"]]}
    case = parse_case(workbook(sheets | {"thermal.offer_blocks": [["id", "time", "mw", "price"], *rows]}))
    assert (case.start_time, case.step_h) == (datetime(2026, 1, 2, 6), 0.25)
    assert case.thermal.max_mw.tolist() == [[80, 50, 85]]


def test_a_row_with_no_period_holds_in_those_not_listed():
    document, warnings = read({"thermal.offer_blocks": "id,time,block,mw,price\ng,,1,50,10\ng,,2,9,99\ng,01:00,1,,15"})
    assert document["thermal_units"]["g"]["offer_blocks"] == [{"mw": 50, "price": [10, 15, 10]}, {"mw": 9, "price": 99}]
    assert not warnings


def test_a_period_with_no_row_offers_nothing_and_says_so():
    bids = "id,period,bus,mw,price\nmill,0,b,5,70\nmill,2,,6,70"
    document, warnings = read({"demand_bids": bids})
    assert document["demand_bids"]["mill"] == {"bus": "b", "mw": [5, 0, 6], "price": [70, 0, 70]}
    assert warnings == ["demand_bids.csv: in periods for which they have no row, these offer 0 MW: mill (1 of 3)."]


def test_reserve_offers_in_long_form():
    offers = "id,period,product,price\ng,0,spin,3\ng,2,spin,"
    document, _ = read({"reserves": "id,requirement_mw\nspin,0", "thermal.reserve_offers": offers})
    assert document["thermal_units"]["g"]["reserve_offers"] == {"spin": {"price": [3, 0, 0], "max_mw": [None, 0, None]}}


def test_a_bad_cell_is_one_fault():
    message = refusal(zipped(MARKET | {"thermal.offer_blocks": "id,period,mw,price\ng,0,n/a,1\ng,1,5,1\ng,2,5,1"}))
    assert message == "thermal_units.g, mw: 'n/a' is not a number (thermal.offer_blocks.csv, row 2)"


def test_times_of_day_with_no_date_are_matched_across_tables():
    load = {"buses.load_mw": "time,b\n00:00,1\n08:00,2\n16:00,3", "hvdc_links.max_mw": "time,ab\n08:00,0"}
    bids = "id,time,bus,mw,price\nlate,16:00,b,9,5\nall,00:00,b,1,5\nall,08:00,b,2,5\nall,16:00,b,3,5"
    document, _ = read(load | {"demand_bids": bids})
    assert [bid["mw"] for bid in document["demand_bids"].values()] == [[0, 0, 9], [1, 2, 3]]
    assert document["hvdc_links"]["ab"]["max_mw"] == [400, 0, 400]
    later = {"thermal.min_mw": "time,g\n08:00,1\n16:00,2\n00:00,3"}
    assert "begins at 08:00:00, but at 00:00:00 elsewhere" in refusal(zipped(MARKET | load | later))


def test_a_days_offers_in_long_form(shared):
    case = parse_case((shared / "faults/offers-in-long-form.xlsx").read_bytes())
    assert case.thermal.curve_cost_per_h[0, :, -1].tolist() == [1000 * (10 + hour) for hour in range(24)]


@pytest.mark.parametrize(
    ("table", "others", "warning"),
    [
        ("time,ab\n2026-01-02 01:00,0", {}, ""),
        ("time,ab\n02/01/2026 01:00,0", {}, ""),
        ("time,ab\n01:00,0", {}, ""),
        ("period,time,ab\n2,01:00,0", {}, ""),
        ("end,ab\n2026-01-02 02:00,0", {}, ""),
        ("date,hour_ending,ab\n2026-01-02,2,0", {}, ""),
        ("hour_beginning,ab\n1,0", {}, ""),
        ("period,ab\n0,\n1,0\n2,", {}, ""),
        ("period,ab\n1,0\n0,400", {}, ""),
        ("period,ab\n1,0", {}, "count from 0, so period 1 is the second"),
        ("hour,ab\n2,0", FROM_ONE, "count from 1, as in the tables that list them all"),
    ],
)
def test_a_series_lists_only_the_periods_that_differ(table, others, warning):
    document, warnings = read({"hvdc_links.max_mw": table} | others)
    assert document["hvdc_links"]["ab"]["max_mw"] == [400, 0, 400]
    assert len(warnings) == bool(warning) and warning in "".join(warnings)


def test_a_short_table_waits_for_the_calendar_and_a_flag_needs_no_usual_value():
    changes = {"buses": "id,load_mw\na\nb,7", "buses.load_mw": "period,b\n0,9", "thermal.must_off": "period,g\n2,yes"}
    document, _ = read(changes | {"thermal.min_mw": "period,g\n0,1\n1,2\n2,3\n3,4"})
    assert document["buses"]["b"]["load_mw"] == [9, 7, 7, 7]
    assert document["thermal_units"]["g"]["must_off"] == [False, False, True, False]


ENDS = {"buses.load_mw": "time,b\n" + "".join(f"2026-01-02 {hour:02}:00,1\n" for hour in range(1, 25))}
LONG = "id,period,block,mw,price\n"
DAILY = {"constraints": "id,over\nc,day", "constraints.terms": "id,element\nc,g"}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"hvdc_links.max_mw": "period,ab\n3,0"}, "row 2, period: is 3, but the periods count from 0 to 2"),
        ({"hvdc_links.max_mw": "period,ab\n1,0\n1,5"}, "row 3: is for the same period as row 2"),
        ({"hvdc_links.max_mw": "hour,ab\n1,0"}, "nothing says whether these count from 0 or from 1"),
        ({"hvdc_links.max_mw": "time,ab\n2026-01-02 01:30,0"}, "no period begins at 2026-01-02 01:30:00"),
        ({"hvdc_links.max_mw": "date,ab\n2026-01-02,0"}, "a date is not a period"),
        ({"hvdc_links.max_mw": "time,ab\n2026-01-02 01:00Z,0"}, "the case has no `time_zone`"),
        ({"hvdc_links.max_mw": "period,time,ab\n0,00:00,0\n1,02:00,0"}, "another column says 2"),
        ({"hvdc_links.max_mw": "time,ab\n01:00,0"} | FROM_ONE, "the case has no start time"),
        ({"hvdc_links.max_mw": "time,ab\n2026-01-02 05:00,0"} | ENDS, "name this column start or end"),
        ({"hvdc_links.min_mw": "period,ab\n1,0"}, "put the usual value in the element's own row"),
        ({"buses": "id,load_mw\na\nb,7", "buses.load_mw": "period,b\n1,9"}, "the table case must state periods"),
        ({"thermal.offer_blocks": LONG + "g,0,1,5,5\ng,0,1,6,6"}, "block 1 is repeated"),
        ({"thermal.offer_blocks": LONG + "g,0,1,5,5\ng,1,1,5,\ng,2,1,5,5"}, "block 1 has no price for period 1"),
        ({"thermal.offer_blocks": LONG + "g,0,1,5,series"}, "says series in a row that is for one period"),
        ({"thermal.offer_blocks": "id,period,mw,price\ng,,5,5\ng,0,6,6"}, "needs a column block"),
        ({"profiled_units": "id,period,bus,max_mw\nw,0,a,5\nw,1,a,5"}, "has no row for period 2"),
        ({"demand_bids": "id,period,bus,mw,price\nd,0,a,5,5\nd,1,b,5,5"}, "bus cannot vary by period"),
        ({"outages": "element,start\nab,01/02/2026 01:00"}, "may be day/month or month/day"),
        ({"outages": "element,start\nab,soon"}, "outages.outages row 2, start: must be a date and time"),
        ({"outages": "element,start\nab,01:00"} | FROM_ONE, "a time of day alone needs"),
        ({"outages": "element\ng", "profiled_units": "id,bus,max_mw\ng,a,1"}, "must be a table and an id"),
        ({"constraints.max": "day,c\n1,5\n2,6"} | DAILY, "the case has 1 days"),
        ({"constraints.max": "date,c\n2026-01-03,5"} | DAILY, "is not a day of the case"),
    ],
)
def test_what_is_in_doubt_is_refused(changes, words):
    assert words in refusal(zipped(MARKET | changes))


def test_a_few_rows_cannot_fill_the_memory():
    files = {"case": "field,value\nperiods,90000", "buses": "id,load_mw\na,1", "buses.load_mw": "period,a\n0,2"}
    with pytest.raises(TooLargeError):
        tables.read(zipped(files), ReadLimits(max_element_periods=50_000))


@pytest.mark.parametrize(
    ("start", "end"),
    [
        (datetime(2026, 1, 2, 0, 59, 59, 999_000), datetime(2026, 1, 2, 2)),
        ("2.1.2026 01:00", "2 Jan 2026 2:00 AM"),
        (46024 + 1 / 24, 46024 + 2 / 24),
        (time(1), "02:00"),
    ],
)
def test_an_outages_times_as_a_spreadsheet_holds_them(start, end):
    sheets = {name: [row.split(",") for row in text.split("\n")] for name, text in MARKET.items()}
    case = parse_case(workbook(sheets | {"Outages": [["Element", "From", "To", "Reason"], ["AB", start, end, "ice"]]}))
    assert case.blocks.max_mw.tolist() == [[400, 0, 400]]
    assert not any("within a period" in warning for warning in case.warnings)


def test_outages_take_the_order_of_dates_from_the_series_and_warn_of_doubtful_ends():
    load = {"buses.load_mw": "time,b\n01/02/2026 23:00,1\n02/02/2026 00:00,1\n02/02/2026 01:00,1"}
    document, warnings = read(load | {"outages": "id,element,start,end\no,thermal.g,01/02/2026,02/02/2026"})
    outage = {"element": "thermal_units.g", "start": "2026-02-01T00:00:00", "end": "2026-02-02T00:00:00"}
    assert document["outages"] == {"o": outage}
    assert "over when that date begins" in warnings[0]
    assert "those of outages count from 0" in read(FROM_ONE | {"outages": "element,first_period\nab,1"})[1][0]


TWO_DAYS = {"buses.load_mw": "time,b\n2026-01-02 22:00,1\n2026-01-02 23:00,1\n2026-01-03 00:00,1"}


@pytest.mark.parametrize(
    "changes",
    [
        {"constraints.max": "day,c\n1,50\n2,60"},
        {"constraints.max": "Date,c\n03/01/2026,60\n02/01/2026,50"},
        {"constraints.max_by_day": "day,date,c\n0,2026-01-02,50\n1,2026-01-03,60"},
        {"constraints.max": "date,c\n2026-01-03,60", "constraints": "id,over,max\nc,Day,50"},
    ],
)
def test_bounds_by_day(changes):
    document, _ = read(TWO_DAYS | DAILY | changes)
    assert document["constraints"] == {"c": {"over": "day", "max": [50, 60], "terms": {"thermal_units.g": 1}}}


@pytest.mark.parametrize("target", ["case.xlsx", "case.zip", "folder"])
@pytest.mark.parametrize("start", [{}, {"start_time": "2026-01-02T00:00:00"}])
def test_bounds_over_periods_days_and_the_horizon_survive_together(target, start, tmp_path):
    document = read({})[0] | {"step_minutes": 720}
    del document["start_time"]
    bounds = {"period": [1, 2, None], "day": [4, None], "horizon": [6]}
    limits = {over: {"terms": {"hvdc_links.ab": 2}, "over": over, "max": most} for over, most in bounds.items()}
    tables.write(document | start | {"constraints": limits}, tmp_path / target)
    back, _ = read_document(tmp_path / target)
    assert back["constraints"] == limits | {"horizon": limits["horizon"] | {"max": 6}}


def test_hubs_labels_and_a_hub_that_is_spelt_like_a_bus():
    document, warnings = read(
        {
            "buses": "id,Zone,Longitude,Latitude\na,1,2.35,48.85\nb,1,4.83,45.76",
            "hubs.buses": "hub,bus\nA,a\nA,B",
            "demand_bids": "id,bus,mw,price\nd,A,5,50",
            "hvdc_links": "id,from_bus,to_bus,max_mw,loss_share\nab,a,b,400,2%",
            "thermal_units": "id,bus,fuel,zone\ng,a,3.5,north",
        }
    )
    assert document["buses"]["a"] == {"zone": "1", "x": 2.35, "y": 48.85}
    assert (document["hubs"], document["demand_bids"]["d"]["bus"]) == ({"A": {"buses": {"a": 1, "b": 1}}}, "A")
    assert document["hvdc_links"]["ab"]["loss_share"] == 0.02
    assert any("a number there is no cost" in warning for warning in warnings)


@pytest.mark.parametrize("name", TEMPLATES)
def test_a_template_reads_with_no_warning(name):
    case = parse_case(template_bytes(name))
    assert (case.periods, case.warnings, bool(case.lines.ids)) == (24, (), name == "nodal")


def test_a_first_guess_is_led_to_the_templates():
    message = refusal(workbook({"Zones": [["Zone"], ["North"]], "NTC": [["From", "To"]], "buses": [["name"]]}))
    assert "sheet Zones: unknown table; did you mean 'buses'?" in message
    assert message.count("gridclear example --template zonal") == 1
    assert "template" not in refusal(zipped(MARKET | {"buses": "id,load_mw\na,x\nb"}))
