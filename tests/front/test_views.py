"""Tables, explanations and the page's views, over HTTP."""

import csv
import io

import numpy as np
import openpyxl
import pytest

from app.web import models
from gridclear.examples import generate
from tests.front.cases import CHEAP, DEAR, EAST, LINE, NAME, WEST, labelled, short_of_supply, two_buses

ROUTES = [
    "result/buses.csv",
    "result.xlsx",
    "explain?bus=west&period=0",
    *(f"views/{name}" for name in ("overview", "buses", "units", "elements", "constraints", "accounts")),
    *(f"views/{name}" for name in ("limits", "series", "outages", "grid", "map")),
]


def cleared(server, case):
    clearing = server.wait(server.submit(case))
    assert clearing["status"] == "succeeded", clearing
    return lambda route, **query: server.http.get(f"/v1/clearings/{clearing['id']}/{route}", params=query)


@pytest.fixture(scope="module")
def get(server):
    return cleared(server, two_buses())


def test_downloads(get):
    table = get("result/buses.csv")
    rows = list(csv.DictReader(io.StringIO(table.content.decode("utf-8-sig"))))
    assert table.headers["content-type"].startswith("text/csv")
    assert [float(row["lmp"]) for row in rows] == pytest.approx([20, 20, 20, 50])
    cell = openpyxl.load_workbook(io.BytesIO(get("result.xlsx").content))["thermal_units"]["A4"]
    assert (cell.value, cell.data_type) == (DEAR, "s")
    assert get("result/nothing.csv").status_code == 404


def test_explanations(get):
    price = models.PriceExplanation(**get("explain", bus=EAST, period=1).json())
    [limit] = price.constraints
    assert (price.lmp, price.energy, limit.contribution, limit.shadow_price) == pytest.approx((50, 35, 15, 30))
    unit = models.UnitExplanation(**get("explain", unit=DEAR).json())
    assert [period.output_mw for period in unit.periods] == pytest.approx([0, 40])


@pytest.mark.parametrize(
    ("route", "query"),
    [
        ("explain", {}),
        ("explain", {"bus": EAST}),
        ("explain", {"bus": EAST, "unit": DEAR, "period": 0}),
        ("explain", {"bus": "nowhere", "period": 0}),
        ("explain", {"unit": DEAR, "period": 2}),
        ("views/buses", {"period": 2}),
        ("views/buses", {"period": -1}),
        ("views/constraints", {"period": 2}),
        ("views/elements", {"table": "summary"}),
        ("views/elements", {"period": 2}),
        ("views/units", {"limit": 201}),
        ("views/limits", {"period": 2}),
        ("views/series", {"table": "buses"}),
        ("views/map", {"period": 2}),
    ],
)
def test_a_bad_question_is_refused(get, route, query):
    response = get(route, **query)
    assert (response.status_code, response.json()["code"]) == (422, "invalid_input")


def test_overview(get):
    overview = get("views/overview").json()
    assert overview["load_mw"] == pytest.approx([140, 200])
    assert {layer["unit"]: layer["mw"] for layer in overview["supply"]} == {
        CHEAP: pytest.approx([140, 160]),
        DEAR: pytest.approx([0, 40]),
    }
    assert [overview["prices"][key][1] for key in ("min", "mean", "max")] == pytest.approx([20, 35, 50])


def test_lists_are_ordered_searched_and_paged(get):
    def ids(name, **query):
        return [item["id"] for item in get(f"views/{name}", **query).json()["items"]]

    assert ids("buses", period=1) == [EAST, WEST]
    assert ids("buses", period=1, order="lowest") == [WEST, EAST]
    assert ids("buses", search="WES") == ids("buses", period=1, offset=1) == [WEST]
    assert get("views/buses", limit=1).json()["total"] == 2
    assert ids("units") == ids("accounts") == [CHEAP, DEAR]
    assert [item["energy_mwh"] for item in get("views/units").json()["items"]] == pytest.approx([300, 40])
    assert [item["line"] for item in get("views/constraints", search="IMG").json()["items"]] == [LINE]
    assert get("views/constraints", period=0).json() == {"total": 0, "items": []}


def test_supply_meets_demand_with_wind_storage_and_bids(server):
    overview = cleared(server, generate(seed=2, buses=8, units=12, periods=6))("views/overview").json()
    assert overview["demand_mw"] != pytest.approx(overview["load_mw"])
    assert np.sum([layer["mw"] for layer in overview["supply"]], axis=0) == pytest.approx(overview["demand_mw"])


def test_shed_load_and_virtual_bids_are_stacked(server):
    bids = {
        "sells": {"kind": "inc", "bus": WEST, "mw": [30, 0], "price": 1},
        "buys": {"kind": "dec", "bus": WEST, "mw": [0, 7], "price": 90},
    }
    overview = cleared(server, short_of_supply(virtual_bids=bids))("views/overview").json()
    layers = {layer["kind"]: layer["mw"] for layer in overview["supply"]}
    assert (layers["virtual"], layers["shed"]) == (pytest.approx([30, 0]), pytest.approx([0, 25]))
    assert overview["demand_mw"] == pytest.approx([140, 272])


def test_a_block_order_that_buys_is_demand(server):
    orders = {side: {"bus": WEST, "side": side, "mw": 10, "price": p} for side, p in (("buy", 90), ("sell", 1))}
    overview = cleared(server, two_buses(block_orders=orders))("views/overview").json()
    assert overview["supply"][-1] == {"kind": "block_orders", "unit": None, "fuel": None, "mw": [10, 10]}
    assert (overview["demand"], overview["demand_mw"]) == ([{"kind": "block_orders", "mw": [10, 10]}], [150, 210])


def test_limits_and_flows_name_their_ends(get):
    [limit] = get("views/limits", search="wes").json()["items"]
    assert [limit[key] for key in ("id", "from_bus", "to_bus", "periods", "hours")] == [LINE, WEST, EAST, [1], 1]
    assert (limit["held_at"], limit["shadow_price"]) == pytest.approx((60, 30))
    assert get("views/limits", period=0).json()["total"] == get("views/series", table="reserves").json()["total"] == 0
    [flow] = get("views/series").json()["items"]
    assert (flow["to_bus"], flow["values"], flow["limit"]) == (EAST, pytest.approx([40, 60]), [60, 60])


def test_fuels_and_the_map(server):
    get = cleared(server, labelled())
    overview = get("views/overview").json()
    assert [(layer["kind"], layer["fuel"], layer["mw"]) for layer in overview["supply"]] == [
        ("fuel", NAME, pytest.approx([140, 160])),
        ("thermal", None, pytest.approx([0, 40])),
    ]
    assert [line["lmp"] for line in overview["price_lines"]["buses"]] == [pytest.approx([20, p]) for p in (20, 50)]
    assert get("views/grid").json() == {"buses": [WEST, EAST], "x": [0, 1], "y": [0, 0], "branches": [[0, 1]]}
    before, during = (get("views/map", period=period).json() for period in (0, 1))
    assert (before["binding"], during["lmp"]) == ([], [20, 50])
    assert during["binding"] == [{"table": "lines", "id": LINE, "ends": [0, 1], "shadow_price": pytest.approx(30)}]
    [outage] = get("views/outages").json()["items"]
    assert (outage["element"], outage["last_period"], outage["max_mw"]) == (f"thermal_units.{DEAR}", 0, None)


def test_the_templates_are_cases(server):
    for name in ("zonal", "nodal"):
        workbook = server.http.get(f"/v1/templates/{name}.xlsx").content
        assert server.http.post("/v1/cases/validate", content=workbook).json()["valid"]
    assert server.http.get("/v1/templates/other.xlsx").status_code == 404


def test_views_belong_to_the_key_and_end_with_the_clearing(keyed_server):
    path = f"/v1/clearings/{keyed_server.wait(keyed_server.submit(two_buses()))['id']}"

    def statuses(key):
        headers = {"Authorization": f"Bearer {key}"}
        return {keyed_server.http.get(f"{path}/{route}", headers=headers).status_code for route in ROUTES}

    assert [statuses(key) for key in ("first-key", "second-key", "wrong")] == [{200}, {404}, {401}]
    keyed_server.http.delete(path).raise_for_status()
    assert statuses("first-key") == {404}


def test_the_page_is_served_under_a_strict_policy(server):
    page = server.http.get("/")
    policy = page.headers["content-security-policy"]
    assert "default-src 'none'" in policy and "unsafe" not in policy and "http" not in policy
    assert server.http.get("/", headers={"If-None-Match": page.headers["etag"]}).status_code == 304
    packed, plain = (server.http.get("/static/plotly.js", headers={"Accept-Encoding": e}) for e in ("gzip", "gzip;q=0"))
    assert "plotly.js v" in plain.text[:100] and packed.text == plain.text
    assert packed.num_bytes_downloaded < plain.num_bytes_downloaded / 2
    assert {server.http.get(f"/static/{name}").status_code for name in ("nothing.js", "..%2Fslices.py")} == {404}
