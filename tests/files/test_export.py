import copy
import csv
import io
import json
import subprocess
import sys

import openpyxl
import pytest

import gridclear
from gridclear import export
from gridclear.errors import InputError
from gridclear.formats import parse_case
from gridclear.result_schema import ResultDocument

TIMES = ["2026-10-25T02:00:00+02:00", "2026-10-25T02:00:00+01:00"]
CASE = {
    "format": "gridclear/1",
    "periods": 2,
    "start_time": TIMES[0],
    "time_zone": "Europe/Paris",
    "buses": {"007": {}, "Київ": {"load_mw": [50, 90]}},
    "lines": {"@l": {"from_bus": "007", "to_bus": "Київ", "reactance_pu": 0.1, "normal_limit_mw": 60}},
    "reserves": {"spin": {"requirement_mw": 5}},
    "thermal_units": {
        "=1+1": {
            "bus": "007",
            "offer_blocks": [{"mw": 100, "price": 10}],
            "reserve_offers": {"spin": {"price": 1}},
        },
        "<b>": {"bus": "Київ", "offer_blocks": [{"mw": 100, "price": 40}], "no_load_cost_per_h": 1},
    },
}


@pytest.fixture(scope="module")
def result():
    """The line carries 50 and then 60 MW at $10; the other 30 MW cost $40."""
    return gridclear.clear(parse_case(CASE), gap=0)


def rows(result, name):
    return list(csv.reader(io.StringIO(export.table_csv(result, name).decode("utf-8-sig"))))


def test_a_row_for_each_element_and_period(result):
    header, *body = rows(result, "thermal_units")
    assert header == ["id", "period", "timestamp", "on", "output_mw", "reserve_mw.spin"]
    assert [row[:4] for row in body] == [
        ["'=1+1", "0", TIMES[0], "1"],
        ["'=1+1", "1", TIMES[1], "1"],
        ["<b>", "0", TIMES[0], "0"],
        ["<b>", "1", TIMES[1], "1"],
    ]
    assert [float(cell) for row in body for cell in row[4:]] == pytest.approx([50, 5, 60, 5, 0, 0, 30, 0])


def test_prices_constraints_and_money(result):
    header, *buses = rows(result, "buses")
    assert buses[3][0] == "Київ"
    assert float(buses[3][header.index("lmp")]) == pytest.approx(40)
    [limit] = [dict(zip(*rows(result, "binding_constraints"), strict=True))]
    assert (limit["line"], limit["contingency"], limit["timestamp"]) == ("'@l", "", TIMES[1])
    assert float(limit["shadow_price"]) == pytest.approx(30)
    header, *accounts = rows(result, "settlement")
    [town] = [row for row in accounts if row[:2] == ["loads", "Київ"]]
    assert float(town[header.index("payment")]) == pytest.approx(50 * 10 + 90 * 40)
    assert float(dict(rows(result, "summary"))["congestion_rent"]) == pytest.approx(60 * 30)


def test_no_timestamp_column_without_a_start_time(result):
    assert rows(result | {"timestamps": None}, "lines")[0] == ["id", "period", "flow_mw", "overload_mw"]


def test_every_series_of_the_result_has_a_column(result):
    schema = ResultDocument.model_json_schema()
    tables = {
        name: part for name, part in schema["properties"].items() if "$ref" in str(part.get("additionalProperties"))
    }
    assert len(tables) >= 14
    for_the_next_day = {"initial_status_h", "out", "after_outage", "initial_starts"}
    left_out = for_the_next_day | {"uncapped_lmp", "base_flow_mw", "price_by_period", "source_bus", "sink_bus"}
    for name, part in tables.items():
        fields = schema["$defs"][part["additionalProperties"]["$ref"].split("/")[-1]]["properties"]
        element = dict.fromkeys(fields, (1, 1)) | {"over": "period", "reserve_mw": {"spin": [1, 1]}}
        header = rows(result | {name: {"x": element}}, name)[0]
        assert set(fields) - {column.partition(".")[0] for column in header} <= left_out


def test_columns_of_losses_come_last_and_only_with_losses(result):
    usual = ["id", "period", "timestamp", "load_mw", "lmp", "energy", "congestion", "shed_mw", "spill_mw"]
    assert rows(result, "buses")[0] == usual
    lossy = copy.deepcopy(result)
    lossy["buses"]["Київ"] |= {"loss": [0.5, 2], "loss_factor": [-0.05, -0.1]}
    header, *body = rows(lossy, "buses")
    assert header == [*usual, "loss", "loss_factor"]
    assert [row[-2:] for row in body] == [["0.0", "0.0"], ["0.0", "0.0"], ["0.5", "-0.05"], ["2", "-0.1"]]


@pytest.mark.parametrize(
    ("times", "step", "days"),
    [
        (["2026-03-28T23:00:00+01:00", "2026-03-29T00:00:00+01:00", "2026-03-29T01:00:00+01:00"], 60, [0, 1, 1, 2]),
        (None, 720, [0, 2, 2, 1]),
    ],
)
def test_a_constraint_has_a_row_for_each_period_or_day_or_the_horizon(result, times, step, days):
    def limit(over, values):
        return {"over": over, "value": values, "shadow_price": [7] * len(values), "direction": [1] * len(values)}

    limits = {
        "p": limit("period", [1, 2, 3]),
        "d": limit("day", [4, 5]),
        "h": limit("horizon", [6]) | {"violation": [2]},
    }
    result = result | {"periods": 3, "timestamps": times, "step_minutes": step, "constraints": limits}
    header, *body = rows(result, "constraints")
    found = [dict(zip(header, row, strict=True)) for row in body]
    spans = [int(row[column]) for row in found for column in ("period", "periods")]
    assert spans == [0, 1, 1, 1, 2, 1, *days, 0, 3]
    assert [row["value"] for row in found] == list("123456")
    assert [row["violation"] for row in found[-2:]] == ["0.0", "2"]
    assert found[4].get("timestamp") == (times and times[1])


def test_windows_and_two_settlements(result):
    assert len(rows(result, "windows")) == len(rows(result, "two_settlement")) == 1
    result = copy.deepcopy(result)
    window = {"first_period": 1, "last_period": 1, "look_ahead_periods": 0, "status": "optimal", "gap": 0, "seconds": 2}
    money = {"load_payment": 9, "generator_revenue": 5, "congestion_rent": 3, "loss_surplus": 1, "reserve_payment": 2}
    result |= {"windows": [window], "two_settlement": {"day_ahead": money, "real_time": money}}
    result["settlement"]["loads"]["Київ"] |= {"day_ahead_revenue": -8, "real_time_revenue": 1}
    assert rows(result, "windows")[1] == ["1", TIMES[1], "1", "1", "0", "optimal", "0", "2"]
    assert rows(result, "two_settlement")[2] == ["real_time", "9", "5", "3", "1", "2"]
    header, *_, town = rows(result, "settlement")
    assert (header[-2:], town[-2:]) == (["day_ahead_revenue", "real_time_revenue"], ["-8", "1"])
    assert openpyxl.load_workbook(io.BytesIO(export.workbook(result))).sheetnames[-2:] == ["two_settlement", "windows"]


def test_in_the_workbook_text_stays_text_and_numbers_are_exact(result):
    book = openpyxl.load_workbook(io.BytesIO(export.workbook(result)))
    assert book.sheetnames == [
        *("summary", "thermal_units", "buses", "lines", "reserves", "binding_constraints", "settlement"),
    ]
    assert (book["thermal_units"]["A2"].value, book["thermal_units"]["A2"].data_type) == ("=1+1", "s")
    assert book["buses"]["A2"].value == "007"
    assert [cell.value for cell in book["buses"]["G"][3:]] == result["buses"]["Київ"]["congestion"]


def test_an_unknown_table_names_the_nearest(result):
    with pytest.raises(InputError, match="did you mean 'buses'"):
        export.table_csv(result, "busses")


def test_a_link_and_a_bound_have_columns(result):
    result = copy.deepcopy(result)
    limit = result["binding_constraints"][0]
    limit["hvdc_link"] = limit.pop("line")
    result["settlement"]["thermal_units"]["<b>"]["lost_opportunity_cost_is_bound"] = True
    assert dict(zip(*rows(result, "binding_constraints"), strict=True))["hvdc_link"] == "'@l"
    assert [row[-1] for row in rows(result, "settlement")[:3]] == ["lost_opportunity_cost_is_bound", "", "true"]


WITH_A_NEW_TABLE = """
import json, sys, types
from pydantic import BaseModel
from gridclear import result_schema as schema

class Lot(BaseModel):
    cleared_mw: schema.Series
    accepted: bool

class Settlement(schema.Settlement):
    lots: dict[str, schema.Account] = {}

class ResultDocument(schema.ResultDocument):
    lots: dict[str, Lot] = {}
    settlement: Settlement

schema.Settlement, schema.ResultDocument = Settlement, ResultDocument
from app.cli import main
from app.web import overview, reading, slices
from gridclear import read_case

for name in sys.argv[1:]:
    assert main(["export", f"{name}.json", "-o", name]) == 0
    cleared = types.SimpleNamespace(result=json.load(open(f"{name}.json")), case=read_case("case.json"))
    views = [overview.overview(cleared), slices.elements(cleared, reading.Window(), "lots", 1)]
    views.append(slices.accounts(cleared, reading.Window("big"), "profit"))
    json.dump([view.model_dump() for view in views], open(f"{name}/views.json", "w"))
"""


def test_a_new_table_needs_only_its_schema_and_older_results_still_open(result, tmp_path):
    newer = copy.deepcopy(result) | {"lots": {"big": {"cleared_mw": [0, 7], "accepted": True}}}
    newer["settlement"]["lots"] = {"big": result["settlement"]["thermal_units"]["<b>"]}
    newer["thermal_units"]["<b>"]["output_mw"][1] -= 7
    for name, document in (("older", result), ("newer", newer), ("case", CASE)):
        (tmp_path / f"{name}.json").write_text(json.dumps(document))
    subprocess.run([sys.executable, "-c", WITH_A_NEW_TABLE, "older", "newer"], cwd=tmp_path, check=True)
    header = "id,period,timestamp,accepted,cleared_mw"
    assert (tmp_path / "older/lots.csv").read_text().split() == [header]
    assert (tmp_path / "newer/lots.csv").read_text().split()[::2] == [header, f"big,1,{TIMES[1]},true,7"]
    overview, lots, accounts = json.loads((tmp_path / "newer/views.json").read_text())
    assert overview["resources"] == ["thermal_units", "lots"] and "lots" in overview["tables"]
    assert overview["supply"][-1] == {"kind": "other", "unit": None, "fuel": None, "mw": pytest.approx([0, 7])}
    assert lots["items"] == [{"id": "big", "values": {"accepted": True, "cleared_mw": 7}}]
    assert [account["table"] for account in accounts["items"]] == ["lots"]
