"""Native → tables → native loses nothing."""

import tempfile
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Literal, Union, get_args, get_origin

import openpyxl
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from pydantic import BaseModel

from gridclear.case.schema import CaseDocument
from gridclear.errors import InputError
from gridclear.examples import generate
from gridclear.formats import read_document, tables
from gridclear.formats.tables import layout, saving, writer
from tests.generators import awkward_case

TARGETS = ["case.xlsx", "case.zip", "folder"]
PERIODS = 2
AWKWARD_IDS = [
    *("007", "1", "1.0", "1e3", "1,5", "=1+1", "-5", "'=x", "'s", "'", " padded ", "a:1", "a%3A", "none", "series"),
    *("time", "period", "id", "notes", "#1", "TRUE", "2026-01-01", 'a;b;"c"', "a\r\nb", "_x0041_", "<b>&", "Київ"),
]
ids = st.sampled_from(AWKWARD_IDS) | st.text(st.characters(exclude_categories=["Cs"], min_codepoint=1), min_size=1)
numbers = st.floats(allow_nan=False, allow_infinity=False) | st.sampled_from([1.234, 0.1 + 0.2, 100.125])


def values_of(annotation):
    """Any value of a schema type, whatever its bounds, so that a new field joins the test by itself."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return values_of(arguments[0])
    if origin in (Union, UnionType):
        return st.one_of(map(values_of, arguments))
    if origin is Literal:
        return st.sampled_from(arguments)
    if origin is dict:
        return st.dictionaries(ids, values_of(arguments[1]), max_size=2)
    if origin is list:
        return st.lists(values_of(arguments[0]), min_size=PERIODS, max_size=PERIODS, unique=arguments[0] is str)
    if issubclass(annotation, BaseModel):
        return st.fixed_dictionaries({name: values_of(f.annotation) for name, f in annotation.model_fields.items()})
    return {str: ids, float: numbers, int: st.just(PERIODS), bool: st.booleans(), NoneType: st.none()}[annotation]


def stated(value):
    """A document without the nulls and empty containers that equal their defaults."""
    if isinstance(value, list):
        return [stated(item) for item in value]
    if not isinstance(value, dict):
        return value
    is_record = bool(value) and all(key in FIELDS for key in value)
    return {
        key: stated(item)
        for key, item in value.items()
        if not is_record or item not in (None, {}) or key in ("overload_penalty", "balance_penalty")
    }


FIELDS = {name for model in CaseDocument.model_json_schema()["$defs"].values() for name in model["properties"]}
FIELDS = FIELDS | set(CaseDocument.model_fields)


@settings(
    max_examples=80,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
    phases=[Phase.generate],
)
@given(values_of(CaseDocument), st.sampled_from(TARGETS), st.sampled_from([None, "2026-10-25T02:00:00+02:00"]))
def test_any_document_of_the_schema_survives(document, target, start):
    document |= {"start_time": start, "time_zone": start and "Europe/Paris", "step_minutes": 60.0}
    for outage in document["outages"].values():  # a bare id would gain its table
        outage["element"] = f"hubs.{outage['element']}"
    for constraint in document["constraints"].values():
        constraint["terms"] = {f"hubs.{name}": weight for name, weight in constraint["terms"].items()}
    with tempfile.TemporaryDirectory() as folder:
        tables.write(document, Path(folder, target))
        assert stated(tables.read(Path(folder, target))[0]) == stated(document)


def through_tables(document, path):
    tables.write(document, path)
    back, _ = read_document(tables.read(path)[0])
    return CaseDocument.model_validate(back).model_dump_json()


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("seed", range(8))
def test_valid_cases_survive_in_order(seed, target, tmp_path):
    document, _ = read_document(awkward_case(seed) if seed else generate(seed, 12, 6, 24))
    assert through_tables(document, tmp_path / target) == CaseDocument.model_validate(document).model_dump_json()


def test_a_table_too_wide_for_a_sheet_goes_on_in_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "MAX_COLUMNS", 5)
    monkeypatch.setattr(saving, "MAX_ROWS", 12)
    document = {"format": "gridclear/1", "periods": 2, "buses": {f"b{n}": {"load_mw": [n, 2.5]} for n in range(13)}}
    monkeypatch.setattr(writer, "KINDS", {"buses": layout.KINDS["buses"]})
    assert through_tables(document, tmp_path / "a.xlsx") == CaseDocument.model_validate(document).model_dump_json()
    assert {"buses (2)", "buses.load_mw (4)"} <= set(openpyxl.load_workbook(tmp_path / "a.xlsx").sheetnames)


def test_a_table_of_one_column_keeps_ids_that_hold_separators(tmp_path):
    document = {"format": "gridclear/1", "periods": 1, "contingencies": {"a;b": {"lines": []}, "c\td": {"lines": []}}}
    tables.write(document, tmp_path)
    assert tables.read(tmp_path)[0] == document


def test_every_table_name_fits_a_sheet():
    names = [name for kind in layout.KINDS.values() for name, _, _ in kind.series()]
    assert "thermal.cost_curve.cost_per_h" in names
    assert max(map(len, [*names, f"constraints.max{layout.BY_DAY}"])) <= 31


def test_a_folder_with_another_cases_tables_is_left_alone(tmp_path):
    document = {"format": "gridclear/1", "periods": 2, "buses": {"b": {"load_mw": [1, 2]}}}
    tables.write(document, tmp_path)
    with pytest.raises(InputError, match=r"holds buses\.load_mw\.csv"):
        tables.write(document | {"buses": {"b": {"load_mw": 5}}}, tmp_path)
    assert tables.read(tmp_path)[0]["buses"] == document["buses"]
