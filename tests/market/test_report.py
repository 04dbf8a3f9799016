"""The result document, for a schedule that was worked out without the engine."""

import pytest

from gridclear.audit import audit
from gridclear.errors import InputError
from gridclear.formats import parse_case
from gridclear.result import Result, summary
from gridclear.result_schema import ResultDocument
from tests.audit.market import COST, case_and_result, document, valid_result


@pytest.fixture(scope="module")
def result():
    return case_and_result()[1]


def test_the_schema_describes_every_part(result):
    assert ResultDocument.model_validate(result).model_dump(exclude_unset=True) == result


@pytest.mark.parametrize(
    ("bound", "status", "shown", "gap"),
    [
        (COST * 0.999, "optimal", COST * 0.999, 0.001),
        (COST * 0.9989, "feasible", COST * 0.9989, 0.0011),
        (COST + 1e-4, "optimal", COST, 0),
        (None, "feasible", None, None),
        (float("-inf"), "feasible", None, None),
    ],
)
def test_the_status_claims_only_what_is_proven(bound, status, shown, gap):
    case = parse_case(document())
    result = Result(valid_result(case, bound))
    assert (result.status, result.total_cost, result.lower_bound) == (status, COST, shown)
    assert result.gap == pytest.approx(gap)
    assert audit(case, result) == []


def test_violations_come_first_with_place_period_and_amount(result):
    assert next(iter(summary(result))) == "violations"
    violations = summary(result)["violations"]
    mwh = {"shed_mwh": 4, "spill_mwh": 6, "overload_mwh": (47 + 10 / 3 + 15) / 2, "shortfall_mwh": 3.5, "count": 14}
    assert {key: violations[key] for key in mwh} == pytest.approx(mwh)
    assert violations["largest"][0] == {"kind": "overload", "element": "lines.ac", "period": 1, "mw": 40}
    assert result["warnings"][0].startswith("Load is shed at bus sink: 2.00 MW in period 0, 2.00 MW in period 1")
    assert result["warnings"][1].startswith("Power is spilled at bus source: 3.00 MW in period 0")
    assert result["warnings"][2:6] == [
        "Overload on line ac: 7.00 MW in period 0, 40.00 MW in period 1.",
        "Overload on line ab: 3.33 MW in period 1.",
        "Overload on interface export: 10.00 MW in period 1, 5.00 MW in period 3.",
        "Shortfall of reserve total: 7.00 MW in period 2.",
    ]


def test_the_money_balances_at_any_prices_with_shed_and_spill(result):
    totals = result["settlement"]["totals"]
    assert totals["load_payment"] - totals["generator_revenue"] == pytest.approx(totals["congestion_rent"])
    # 10 MW for half an hour, from prices of 20, 35, -5 and 9 to one of 25.
    assert totals["hvdc_rent"] == pytest.approx(5 * (5 - 10 + 30 + 16))
    accounts = [
        a for name, table in result["settlement"].items() if name not in ("totals", "loads") for a in table.values()
    ]
    assert sum(account["cost"] for account in accounts) + totals["penalty_cost"] == pytest.approx(COST)


def test_each_island_has_its_own_reference(result):
    # In period 0, 47 MW of load pay 30 and 90 MW pay 41. An island with no positive load weighs its buses equally.
    assert result["buses"]["a"]["energy"][0] == pytest.approx((47 * 30 + 90 * 41) / 137)
    assert (result["buses"]["e"]["energy"][0], result["buses"]["source"]["energy"][0]) == (25, -1000)
    named = valid_result(parse_case(document()), reference_bus="a")
    assert (named["buses"]["c"]["energy"][0], named["buses"]["c"]["congestion"][0]) == (20, 21)
    assert (named["buses"]["e"]["energy"][0], named["price_reference"]) == (25, "bus a")
    with pytest.raises(InputError, match="reference_bus: the case has no bus 'z'"):
        valid_result(parse_case(document()), reference_bus="z")


def test_timestamps_follow_a_change_of_the_clocks():
    case = parse_case(document() | {"start_time": "2026-10-25T01:30:00", "time_zone": "Europe/Paris"})
    times = [stamp[11:] for stamp in valid_result(case)["timestamps"]]
    assert times == ["01:30:00+02:00", "02:00:00+02:00", "02:30:00+02:00", "02:00:00+01:00"]
