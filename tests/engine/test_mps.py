"""The MPS file, as another solver reads it."""

import json

import highspy
import pytest

from app.cli import main
from gridclear import mps
from gridclear.examples import generate
from gridclear.formats import parse_case
from tests.engine.cases import at_most, exactly, same_cost
from tests.generators import awkward_case

CASES = {
    "one bus": generate(1, buses=1, units=6, periods=6),
    "every rule": awkward_case(5, units=4, buses=4, hard=False),
    "congested": generate(3, buses=20, units=10, periods=4),
}


def solved(document, folder):
    (folder / "case.json").write_text(json.dumps(document))
    assert main(["convert", str(folder / "case.json"), "-o", str(folder / "model.mps")]) == 0
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0)
    assert highs.readModel(str(folder / "model.mps")) == highspy.HighsStatus.kOk
    highs.run()
    return highs


@pytest.mark.parametrize("name", CASES)
def test_highs_finds_our_optimum_in_it_and_every_row_and_column_has_its_own_name(name, tmp_path, capsys):
    highs, result = solved(CASES[name], tmp_path), exactly(parse_case(CASES[name]))
    assert highs.getObjectiveValue() == same_cost(result.total_cost)
    assert "It holds all" in capsys.readouterr().out and "It holds" in (tmp_path / "model.mps").read_text()[:400]
    for names in (highs.getLp().col_names_, highs.getLp().row_names_):
        assert len(set(names)) == len(names) and all("," in name for name in names)
    assert name != "congested" or any(limit["contingency"] for limit in result["binding_constraints"])


def test_a_large_case_holds_the_limits_that_a_clearing_met_and_says_so(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(mps, "MOST_ENTRIES", 0)
    found, optimum = solved(CASES["congested"], tmp_path).getObjectiveValue(), exactly(parse_case(CASES["congested"]))
    assert at_most(found, optimum.total_cost) and found > 0.99 * optimum.total_cost
    assert "that a clearing met" in capsys.readouterr().out


def test_an_id_with_spaces_and_accents_stays_one_name(tmp_path):
    unit = {"bus": "a b", "cost_curve": [{"mw": 5, "cost_per_h": 90}, {"mw": 50, "cost_per_h": 540}]}
    document = {"format": "gridclear/1", "periods": 1, "buses": {"a b": {"load_mw": 20}}}
    highs = solved(document | {"thermal_units": {"é ENDATA": unit}}, tmp_path)
    assert highs.getObjectiveValue() == same_cost(240)
    assert "thermal_units.on[%C3%A9%20ENDATA,0]" in highs.getLp().col_names_


def test_losses_are_in_it_at_the_factors_that_a_clearing_settled_on(tmp_path, capsys):
    line = {"from_bus": "a", "to_bus": "b", "reactance_pu": 0.1, "resistance_pu": 0.02}
    document = {"format": "gridclear/1", "periods": 1, "buses": {"a": {}, "b": {"load_mw": 100}}, "losses": True}
    document |= {
        "lines": {"ab": line},
        "thermal_units": {"g": {"bus": "a", "offer_blocks": [{"mw": 200, "price": 10}]}},
    }
    assert solved(document, tmp_path).getObjectiveValue() == pytest.approx(1020.41, abs=0.01)
    assert "loss factors" in capsys.readouterr().out
