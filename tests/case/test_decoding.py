"""Files as they are really saved, and the limits on their size."""

import gc
import gzip
import json
import tracemalloc

import pytest

from gridclear.errors import TooLargeError
from gridclear.formats import ReadLimits, parse_case, read_case, read_document
from tests.case.samples import NATIVE, UCJL, assert_same_case, changed, problems

TEXT = json.dumps(NATIVE, indent=1)


def named(name):
    return TEXT.replace("north", name)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_unicode_in_any_form(encoding, pack):
    case = parse_case(pack(("\r\n" + named("Север 北").replace("\n", "\r\n")).encode(encoding)))
    assert (case.buses.ids[0], case.warnings) == ("Север 北", ())
    assert_same_case(case.thermal, parse_case(NATIVE).thermal)


def test_a_reference_may_spell_an_accent_the_other_way():
    text = named("Z\u00fcrich").replace('"from_bus": "Z\u00fcrich"', '"from_bus": "Zu\u0308rich"')
    assert parse_case(text.encode()).lines.source.tolist() == [0, 1]
    offers = {"r\u00e9": {}, "re\u0301": {}}
    twice = changed(
        NATIVE, ("reserves", "r\u00e9", {"requirement_mw": 1}), ("thermal_units", "gas", "reserve_offers", offers)
    )
    assert "twice" in problems(twice)[0].cause


def test_western_text_in_its_code_page_is_read_with_a_warning():
    case = parse_case(named("Zürich").encode("cp1252"))
    assert case.buses.ids[0] == "Zürich"
    assert 'Windows-1252, which gives "Zürich" in line 5' in case.warnings[0]


@pytest.mark.parametrize(("name", "encoding"), [("Север", "cp1251"), ("Łódź", "cp1250"), ("東京電力", "shift_jis")])
def test_other_code_pages_are_refused_with_the_line_and_the_fix(name, encoding):
    [problem] = problems(named(name).encode(encoding))
    assert problem.cause == "line 5 is not UTF-8, and the file does not say its code page; save it as UTF-8"


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "empty"),
        (b"hello", "not recognised"),
        (b'{"a": 1}', "not recognised"),
        (b'{"format": "gridclear-result/1", "status": "optimal"}', "the result of a clearing"),
        (f"// Monday\n{TEXT}".encode(), "comment"),
        (f"```json\n{TEXT}\n```".encode(), "Markdown fence"),
        (b"[1]", "a case is an object, not a list"),
        (b'{\n"periods": 3,\n}', "line 3, column 1"),
        (TEXT[:300].encode(), "not valid JSON"),
        ((TEXT + TEXT).encode(), "More text after the end"),
        (named("\\ud800").encode(), "surrogate"),
        (gzip.compress(TEXT.encode())[:-20], "cut short"),
        (TEXT.encode("utf-16")[:-1], "UTF-16"),
        (json.dumps([UCJL, UCJL]).encode(), "more than one scenario"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable_files(data, words):
    [problem] = problems(data)
    assert words in problem.cause


def test_one_stray_brace_is_passed_over():
    assert "stray" in parse_case((TEXT + "\n}\n").encode()).warnings[0]


@pytest.mark.parametrize(
    ("old", "new", "element", "field"),
    [
        ('"east": {}', '"east": {}, "e\\u0061st": {}', "buses.east", ""),
        ('"min_mw": 15', '"min_mw": 15, "min_mw": 15', "thermal_units.gas", "min_mw"),
        ('"cost_per_h": 500', '"cost_per_h": 1, "cost_per_h": 500', "thermal_units.coal", "cost_curve.0.cost_per_h"),
    ],
)
def test_a_repeated_key_is_located(old, new, element, field):
    [problem] = problems(TEXT.replace(old, new).encode())
    assert (problem.element, problem.field) == (element, field)
    assert "repeated" in problem.cause


def test_punctuation_inside_text_is_not_structure():
    name = '[{:"\\' * 300_000
    assert parse_case(json.dumps(NATIVE | {"name": name}).encode()).name == name


@pytest.mark.parametrize(
    ("data", "limits", "words"),
    [
        (gzip.compress(b" " * 50_000_000), ReadLimits(max_unzipped_bytes=1_000_000), "1,000,000 bytes"),
        (b"[" * 500_000, ReadLimits(), "nested"),
        (TEXT.encode(), ReadLimits(max_depth=4), "nested"),
        (b"[" + b"[]," * 3_000_000 + b"0]", ReadLimits(max_element_periods=1000), "objects and lists"),
        (changed(NATIVE, ("periods", 100_000)), ReadLimits(max_element_periods=1_000_000), "elements × periods"),
    ],
    ids=["gzip", "depth", "set depth", "containers", "periods"],
)
def test_limits_refuse_before_memory_is_spent(data, limits, words):
    tracemalloc.start()
    try:
        with pytest.raises(TooLargeError, match=words):
            parse_case(data, limits)
        assert tracemalloc.get_traced_memory()[1] < 16_000_000
    finally:
        tracemalloc.stop()
    assert gc.isenabled()


def test_one_long_curve_counts_for_every_unit_that_is_padded_to_it():
    units = {f"g{i}": NATIVE["thermal_units"]["gas"] for i in range(100)}
    units["long"] = {"bus": "east", "offer_blocks": [{"mw": 1, "price": 1}] * 100}
    with pytest.raises(TooLargeError):
        parse_case(NATIVE | {"thermal_units": units}, ReadLimits(max_element_periods=20_000))


def test_a_path_names_the_case(tmp_path):
    path = tmp_path / "monday.json.gz"
    path.write_bytes(gzip.compress(TEXT.encode()))
    assert read_document(path) == (NATIVE | {"name": "monday"}, [])
    with pytest.raises(ValueError, match="No such file"):
        read_case(tmp_path / "tuesday.json")
