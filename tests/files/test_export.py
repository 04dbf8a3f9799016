import csv
import io

import openpyxl
import pytest

import gridclear
from gridclear import export
from gridclear.errors import InputError
from gridclear.formats import parse_case
from gridclear.result_schema import ResultDocument

TIMES = ["2026-10-25T02:00:00+02:00", "2026-10-25T02:00:00+01:00"]


@pytest.fixture(scope="module")
def result():
    """The line carries 50 and then 60 MW at $10; the other 30 MW cost $40."""
    case = {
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
    return gridclear.clear(parse_case(case), gap=0)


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
    assert len(tables) >= 10
    for name, part in tables.items():
        fields = schema["$defs"][part["additionalProperties"]["$ref"].split("/")[-1]]["properties"]
        assert set(fields) - set(rows(result, name)[0]) <= {"initial_status_h", "reserve_mw", "uncapped_lmp"}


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
