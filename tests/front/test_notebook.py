"""Copies of a case, and a result's data frames, plots and summaries."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import gridclear
from gridclear import InputError, export
from gridclear.examples import TEMPLATES, template_bytes
from gridclear.formats import parse_case
from tests.files.test_saved_forms import CLEAN, zipped

NAME = "<img src=x> $a$"
BLOCKS = [{"mw": 100, "price": [40, 50]}]
MARKET = {
    "format": "gridclear/1",
    "name": NAME,
    "periods": 2,
    "start_time": "2026-10-25T02:00:00+02:00",
    "time_zone": "Europe/Paris",
    "buses": {"a": {"zone": NAME, "load_mw": 10}, "b": {"zone": "B", "load_mw": [50, 90]}},
    "lines": {"l": {"from_bus": "a", "to_bus": "b", "reactance_pu": 0.1, "normal_limit_mw": 60}},
    "thermal_units": {
        "coal": {"bus": "a", "fuel": NAME, "cost_curve": [{"mw": 0, "cost_per_h": 0}, {"mw": 100, "cost_per_h": 1000}]},
        "7": {
            "bus": "b",
            "fuel": "gas",
            "offer_blocks": BLOCKS,
            "no_load_cost_per_h": 5,
            "startup_costs": [{"cost": 10}],
        },
        "8": {"bus": "b", "fuel": "oil", "offer_blocks": BLOCKS, "no_load_cost_per_h": 500},
    },
}


@pytest.fixture(scope="module")
def case():
    return gridclear.read_case(MARKET)


@pytest.fixture(scope="module")
def result(case):
    """Coal makes 60 and 70 MW at $10. Gas starts for the last 30 MW, at $50."""
    return gridclear.clear(case, gap=0)


def test_gas_offers_a_fifth_up(case, result):
    dearer = case.scaled(offers=1.2, fuel="gas")
    assert result.total_cost == pytest.approx(1300 + 1515)
    assert gridclear.clear(dearer, gap=0).total_cost == pytest.approx(1300 + 1.2 * 1515)
    assert dearer.document()["thermal_units"]["8"] == MARKET["thermal_units"]["8"]  # though it shares the list
    assert case.document() == MARKET


def test_scaling_by_zone_and_by_unit(case):
    assert case.scaled(load=2, zone="B").buses.load_mw.tolist() == [[10, 10], [100, 180]]
    for changed in (case.scaled(offers=3, zone=NAME), case.scaled(offers=np.int64(3), units="coal")):
        assert changed.thermal.curve_cost_per_h[:, 0, -1].tolist() == [3000, 4005, 4500]


def test_changes_merge_by_element_and_field(case):
    changed = case.with_changes(
        balance_penalty=None,
        buses={"a": {"load_mw": np.array([1, 2])}},
        thermal_units={"8": None},
        outages={"o": {"element": "thermal_units.coal", "first_period": 1}},
    )
    assert changed.document()["buses"] == MARKET["buses"] | {"a": {"zone": NAME, "load_mw": [1, 2]}}
    assert (changed.thermal.ids, changed.thermal.out.tolist()) == (("coal", "7"), [[False, True], [False, False]])
    assert np.isinf(changed.balance_penalty).all()


def test_a_copy_keeps_its_step_and_what_was_assumed_in_reading():
    case = parse_case(zipped(CLEAN | {"buses": "id,Remarks\n007,x\nZürich,y"}))
    assert len(case.warnings) == 2 and case.scaled(load=2).warnings == case.warnings
    quarters = pd.Series([1, 2, 3], pd.date_range("2026-01-01", periods=3, freq="15min"))
    with pytest.raises(InputError, match="no period begins at 2026-01-01 00:15"):
        case.with_changes(buses={"007": {"load_mw": quarters}})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda case: case.scaled(offers=2, fuel="Gas"), 'did you mean "gas"'),
        (lambda case: case.scaled(offers=2, units=["coal", "9"]), 'the case has no "9"'),
        (lambda case: case.scaled(offers=2, fuel="gas", zone=NAME), "no unit meets"),
        (lambda case: case.scaled(load=2, fuel="gas"), "offers: is required"),
        (lambda case: case.scaled(offers="20%"), "must be a factor"),
        (lambda case: case.with_changes(lines={"m": None}), "lines.m: cannot be removed"),
        (lambda case: case.with_changes(outage={}), 'did you mean "outages"'),
        (lambda case: case.with_changes(outages=[{}]), "must be a dictionary of elements"),
    ],
)
def test_a_change_that_would_do_nothing_is_refused(case, change, words):
    with pytest.raises(InputError, match=words):
        change(case)


def test_a_table_is_its_csv_file_as_a_data_frame(result):
    for name in export.TABLES:
        written = pd.read_csv(io.BytesIO(export.table_csv(result, name)))
        assert (list(result.table(name)), len(result.table(name))) == (list(written), len(written))
    prices = result.table("buses").pivot(index="timestamp", columns="id", values="lmp")
    assert prices["b"].to_dict() == pytest.approx(
        {pd.Timestamp("2026-10-25 00:00Z"): 10, pd.Timestamp("2026-10-25 01:00Z"): 50}
    )


def test_without_pandas_the_error_says_what_to_install(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        result.table("buses")


def traces(figure):
    return {trace.name: np.round(trace.y, 6).tolist() for trace in figure.data}


def test_plots(result):
    shown = "&lt;img src=x&gt; &#36;a&#36;"
    assert traces(result.plot()) == {shown: [60, 70], "gas": [0, 30], "demand": [60, 100, 100]}
    assert traces(result.plot.prices()) == {shown: [10, 10, 10], "B": [10, 50, 50]}
    assert traces(result.plot("prices", buses="b")) == {"b": [10, 50, 50]}
    [grid] = result.plot.commitment(["7", "8"]).data
    assert (grid.y, grid.z) == (("7", "8"), ([0, 1], [0, 0]))
    assert [time.hour for time in grid.x] == [2, 3, 4]  # though the clocks go back
    with pytest.raises(InputError, match='did you mean "coal"'):
        result.plot.commitment(["Coal"])


def test_plots_of_a_large_market_with_no_labels(result):
    buses = {f"b{n}": {"load_mw": [n == 3, 0], "lmp": [n, 2 * n]} for n in range(13)}
    units = {f"g{n}": {"on": [n < 70, 1], "output_mw": [0, 1]} for n in range(71)}
    plot = gridclear.Result(result | {"buses": buses, "thermal_units": units, "zones": {}, "fuels": {}}).plot
    assert traces(plot.prices()) == {"mean, by load": [3, 12, 12], "highest bus": [12, 24, 24], "lowest bus": [0, 0, 0]}
    assert traces(plot.dispatch())["thermal units"] == [0, 71]
    assert plot.commitment().data[0].y[0] == "g70" and "60 of 71" in plot.commitment().layout.title.text


def test_summaries_keep_text_as_text(case, result):
    warned = gridclear.Result(result | {"warnings": [NAME] * 20})
    for html in (case._repr_html_(), warned._repr_html_()):
        assert "<img" not in html and html.count("&lt;img src=x&gt;") >= 3
    assert "160 MWh" in case._repr_html_() and "2,815.00" in html and "and 12 more" in html
    assert repr(case) == f"Case(name={NAME!r}, periods=2, buses=2, lines=1, thermal_units=3, warnings=0)"


@pytest.mark.parametrize("name", TEMPLATES)
def test_a_template_clears_with_congestion_and_no_violation(name):
    summary = gridclear.clear(parse_case(template_bytes(name)), gap=0.01)["summary"]
    assert summary["violations"]["count"] == 0 and summary["congestion_rent"] > 0


def test_importing_the_library_loads_nothing_heavy():
    code = "import sys, gridclear; gridclear.Result; assert not {'numpy', 'pandas', 'plotly'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
