"""What a spreadsheet adds to a table: formulas, merged cells, remarks, and names typed loosely."""

import io
import re
import zipfile

import openpyxl
import pytest
from openpyxl.worksheet.formula import ArrayFormula

from gridclear.formats import read_document, tables
from tests.files.test_saved_forms import CASE, CLEAN, refusal, workbook, zipped

NEVER_CALCULATED, CALCULATED = b'<calcPr calcId="124519" fullCalcOnLoad="1"/>', b'<calcPr calcId="191029"/>'


def with_formula(saved, settings, header="load_mw"):
    return with_saved(workbook({"buses": [["id", header], ["b", "=X1"]]}), saved, settings)


def with_saved(book, saved, settings):
    source = zipfile.ZipFile(io.BytesIO(book))
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name in source.namelist():
            data = re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>%d</v>" % saved, source.read(name))
            archive.writestr(name, re.sub(rb"<calcPr[^>]*>", settings, data))
    return buffer.getvalue()


@pytest.mark.parametrize("settings", [NEVER_CALCULATED, b'<calcPr calcMode="manual" calcOnSave="0"/>', b""])
def test_the_zero_that_a_library_saves_for_a_formula_is_refused(settings):
    assert "sheet buses, cell B2: is a formula with no saved value" in refusal(with_formula(0, settings))


@pytest.mark.parametrize(
    ("saved", "settings", "warned"), [(0, CALCULATED, False), (7, CALCULATED, False), (7, NEVER_CALCULATED, True)]
)
def test_a_formulas_saved_value_is_read(saved, settings, warned):
    document, warnings = read_document(with_formula(saved, settings))
    assert document["buses"]["b"]["load_mw"] == saved
    assert ["buses!B2" in warning for warning in warnings] == [True] * warned


def test_a_formula_among_the_remarks_does_not_matter():
    assert read_document(with_formula(0, NEVER_CALCULATED, "Remarks"))[0]["buses"] == {"b": {}}


def test_the_zeros_that_stand_for_the_rest_of_an_array_formula_are_refused():
    book = openpyxl.load_workbook(io.BytesIO(workbook({"buses": [["id", "load_mw"], ["a"], ["b", 0]]})))
    book["buses"]["B2"] = ArrayFormula("B2:B3", "=X1:X2")
    book.save(buffer := io.BytesIO())
    assert "cell B3: is a formula with no saved value" in refusal(with_saved(buffer.getvalue(), 7, NEVER_CALCULATED))
    assert read_document(with_saved(buffer.getvalue(), 7, CALCULATED))[0]["buses"]["b"] == {"load_mw": 0}


def merged(sheets, **ranges):
    book = openpyxl.load_workbook(io.BytesIO(workbook(sheets)))
    for sheet, references in zip(sheets, ranges.values(), strict=True):
        for reference in references.split():
            book[sheet].merge_cells(reference)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def test_a_merged_value_reaches_every_cell_that_it_spans():
    sheets = {
        "buses": [["Buses of the valley"], ["id"], ["a"], [], ["b"]],
        "buses.load_mw": [["period", "a", "b"], [0, 5], [1, 6, 7], [2, None, 8]],
        "thermal_units": [["id", "bus", "min_mw"], ["x", "a", 3], ["y"]],
        "thermal.offer_blocks": [["id", "mw", "price"], ["x", 10, 20], [None, 15, 30], ["y", 9]],
    }
    document, _ = read_document(merged(sheets, a="A1:C1 A3:A4", b="B2:C2 B3:B4", c="B2:B3 C2:C3", d="A2:A3 C3:C4"))
    assert document["buses"] == {"a": {"load_mw": [5, 6, 6]}, "b": {"load_mw": [5, 7, 8]}}
    assert document["thermal_units"] == {
        "x": {"bus": "a", "min_mw": 3, "offer_blocks": [{"mw": 10, "price": 20}, {"mw": 15, "price": 30}]},
        "y": {"bus": "a", "min_mw": 3, "offer_blocks": [{"mw": 9, "price": 30}]},
    }


def with_column(text, header, cell):
    return "".join(f"{row},{cell if n else header}\n" for n, row in enumerate(text.split()))


@pytest.mark.parametrize("table", CLEAN)
@pytest.mark.parametrize(("header", "cell"), [("Remarks", "2 of 3"), ("Owner", "Acme"), ("Checked by", "Ann")])
def test_a_column_of_remarks_is_passed_over_with_a_warning(table, header, cell):
    document, warnings = tables.read(zipped(CLEAN | {table: with_column(CLEAN[table], header, cell)}))
    assert document == CASE
    assert warnings == [f"{table}.csv: the column {header!r} is passed over as remarks."]


@pytest.mark.parametrize(("header", "cell"), [("Ramp", "5"), ("Source", "3.5"), ("Status", "retired"), ("Runs", "no")])
def test_a_column_that_may_hold_data_is_not(header, cell):
    assert "unknown column" in refusal(
        zipped(CLEAN | {"thermal_units": with_column(CLEAN["thermal_units"], header, cell)})
    )


def test_an_id_in_another_case_is_read_with_a_warning():
    shouted = {
        "buses.load_mw": CLEAN["buses.load_mw"].replace("Zürich", "ZÜRICH"),
        "profiled_units": "id,bus,max_mw\nw,zürich,5",
    }
    document, [warning] = tables.read(zipped(CLEAN | shouted))
    assert (document["buses"], document["profiled_units"]["w"]["bus"]) == (CASE["buses"], "Zürich")
    assert "'ZÜRICH' as 'Zürich'" in warning


def test_but_not_if_two_ids_would_do():
    assert "has a column" in refusal(zipped({"buses": "id\ntown\nTown", "buses.load_mw": "period,TOWN\n0,5"}))


@pytest.mark.parametrize(
    ("title", "hint"),
    [("Zones", "'buses'?"), ("Demand", "'buses.load_mw'?"), ("Linse", "'lines'?"), ("Sheet1", "like")],
)
def test_an_unknown_sheet_leads_to_its_table_and_to_a_template(title, hint):
    message = refusal(workbook({title: [["id"], ["a"]]}))
    assert hint in message
    assert "gridclear example -o example.xlsx" in message
