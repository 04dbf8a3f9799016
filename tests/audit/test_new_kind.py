"""A new kind of resource needs a rule file, an explanation and its schema, and no other change to audit or views."""

import copy
import json
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from gridclear.audit import audit, kinds
from gridclear.case import schema
from gridclear.errors import GridclearError
from gridclear.formats import parse_case
from gridclear.market.explain import explain_unit
from gridclear.market.explain import unit as explanations
from tests.market.cases import cleared, market, running

RULE = """
import numpy as np
from gridclear.audit.kind import Kind, Trade

class Rule(Kind):
    def __init__(self, case, table):
        super().__init__(case, table)
        self.accepted, self.mw = table.flags("accepted"), table.series("cleared_mw")

    def check(self, about):
        about.limit("cleared_mw", "is not all or nothing", abs(self.mw - self.accepted[:, None] * self.case.lots.mw))

    def cost(self):
        return 25 * self.mw.sum(axis=1) * self.case.step_h

    def trades(self):
        return [Trade("lot_revenue", np.zeros(len(self.ids), int), self.mw)]

    def would_move(self, prices):
        return self.accepted[:, None] & (prices.energy[0] > self.case.lots.most_price)
"""
DOCUMENT = market(50, 2, thermal_units={"g": running((100, 20))})


def with_lots(*ids, mw=7, most_price=99):
    case = parse_case(DOCUMENT)
    object.__setattr__(case, "lots", SimpleNamespace(ids=ids, mw=mw, most_price=most_price))
    return case


@pytest.fixture(scope="module")
def result():
    """A lot of 7 MW at 25 $/MWh, cleared as the fixed output that it comes to."""
    result = cleared(DOCUMENT | {"profiled_units": {"big": {"bus": "a", "min_mw": 7, "max_mw": 7, "price": 25}}})
    money = result["settlement"]
    result["lots"] = {"big": {"accepted": True, "cleared_mw": result["profiled_units"].pop("big")["output_mw"]}}
    money["lots"], money["profiled_units"] = money["profiled_units"], {}
    money["totals"] |= {"lot_revenue": money["totals"]["profiled_revenue"], "profiled_revenue": 0.0}
    return result


@pytest.fixture
def rule(tmp_path, monkeypatch):
    (tmp_path / "lots.py").write_text(RULE)
    monkeypatch.setitem(schema.TABLES, "lots", schema.Element)
    monkeypatch.setattr(kinds, "__path__", [*kinds.__path__, str(tmp_path)])
    kinds.rules.cache_clear()
    yield
    kinds.rules.cache_clear()
    sys.modules.pop("gridclear.audit.kinds.lots", None)


def faults(case, result):
    return "\n".join(map(str, audit(case, result)))


def test_a_table_without_a_rule_is_refused_unless_it_is_empty(monkeypatch):
    plain = cleared(DOCUMENT)
    monkeypatch.setitem(schema.TABLES, "lots", schema.Element)
    for case in (with_lots("big"), parse_case(DOCUMENT)):
        assert faults(case, plain).startswith("lots: the audit has no rule for this kind of resource")
    assert faults(with_lots(), plain) == ""


def test_a_rule_file_is_found_and_each_of_its_parts_is_used(result, rule):
    case = with_lots("big")
    assert faults(case, result) == ""
    assert "lots.big, cleared_mw: is not all or nothing in period 0" in faults(with_lots("big", mw=8), result)
    assert "lots.big: would rather move" in faults(with_lots("big", most_price=19), result)
    for (*path, key), value, fault in [
        (("lots", "big", "accepted"), "yes", "lots.big, accepted: is missing, or is neither true nor false"),
        (("lots", "big", "cleared_mw"), [7, 6], "its island is out of balance in period 1"),
        (("settlement", "lots", "big", "make_whole"), 0, "make_whole: is 0.00, but must be 70.00"),
        (("settlement", "totals", "lot_revenue"), None, "lot_revenue: must be 280.00"),
        (("lots",), None, "lots: is missing"),
    ]:
        node = forged = copy.deepcopy(result)
        for part in path:
            node = node[part]
        node[key] = value
        assert fault in faults(case, forged)


def test_a_result_saved_before_the_kind_existed_passes(request):
    plain = cleared(DOCUMENT)
    request.getfixturevalue("rule")
    assert faults(with_lots(), plain) == ""


def test_its_explanation_is_found_in_its_package(result, monkeypatch):
    monkeypatch.setattr(explanations, "RESOURCE_TABLES", ("lots",))
    with pytest.raises(GridclearError, match=r"gridclear\.resources\.lots\.explain is missing"):
        explain_unit(with_lots("big"), result, "big")

    def explain(case, result, name):
        return f"{name} was accepted.", [{"period": t, "message": "Whole."} for t in np.arange(case.periods)]

    monkeypatch.setitem(sys.modules, "gridclear.resources.lots.explain", SimpleNamespace(explain=explain))
    message = explain_unit(with_lots("big"), result, "big")["message"]
    assert message.startswith("big was accepted. It earns $280.00 against costs of $350.00. A make-whole payment")
    assert explain_unit(with_lots("big"), result, "lots.big", 1)["message"] == "big in period 1: Whole."


VIEWS = """
import json, sys
from pydantic import BaseModel, create_model
from gridclear import result_schema as schema

class Lot(BaseModel):
    accepted: bool
    cleared_mw: schema.Series

def extend(name, **fields):
    setattr(schema, name, create_model(name, __base__=getattr(schema, name), **fields))

extend("SettlementTotals", lot_revenue=(float, 0.0))
extend("Settlement", totals=(schema.SettlementTotals, ...), lots=(dict[str, schema.Account], {}))
extend("ResultDocument", settlement=(schema.Settlement, ...), lots=(dict[str, Lot], {}))
from app.cli.summary import deliver
from gridclear.result_tables import parts_shown
from gridclear.export import table_csv

result = json.load(sys.stdin)
deliver(result, None, quiet=False)
print(parts_shown(result["settlement"]["totals"], "generator_revenue"), table_csv(result, "summary").decode())
"""


def test_the_summary_the_pages_totals_and_the_export_show_it_from_the_schema_alone(result):
    done = subprocess.run([sys.executable, "-c", VIEWS], input=json.dumps(result), capture_output=True, text=True)
    shown = " ".join(done.stdout.split())
    assert "Lots 1 of 1 clear" in shown, done.stderr
    assert "Sellers receive 2,000.00 thermal revenue 1,720.00 lot revenue 280.00 Congestion rent" in shown
    assert "{'thermal_revenue': 1720.0, 'lot_revenue': 280.0}" in shown and "lot_revenue,280" in shown
