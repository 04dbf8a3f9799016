"""The generated and bundled cases."""

import json

import numpy as np
import pytest

from gridclear import clear
from gridclear.errors import InputError
from gridclear.examples import example_bytes, generate
from gridclear.formats import parse_case
from tests.generators import awkward_case


def test_a_seed_gives_one_case_and_plain_json():
    assert json.dumps(generate(3)) == json.dumps(generate(3)) != json.dumps(generate(4))


def test_sizes_must_make_sense():
    with pytest.raises(InputError, match="buses: must be from 1"):
        generate(0, 0)


def _flows(case, injection, lost=None):
    kept = np.array([line for line in range(len(case.lines.ids)) if line != lost])
    buses = np.eye(len(case.buses.ids))
    incidence = (buses[case.lines.source[kept]] - buses[case.lines.target[kept]])[:, 1:]
    to_flow = case.lines.susceptance[kept, None] * incidence
    assert np.linalg.matrix_rank(incidence) == len(buses) - 1
    return kept, np.abs(to_flow @ np.linalg.solve(incidence.T @ to_flow, injection[1:]))


@pytest.mark.parametrize("buses", [2, 3, 5, 7, 13, 19])
def test_the_units_running_at_the_start_can_share_the_load_securely(buses):
    case = parse_case(generate(buses, buses, 7, 30, step_minutes=45))
    thermal, load = case.thermal, case.buses.load_mw
    running = thermal.initial_status_h > 0
    output = thermal.max_mw[running] / thermal.max_mw[running].sum(axis=0) * load.sum(axis=0)
    assert (thermal.min_mw[running] <= output).all()
    assert ((thermal.max_mw[running] - output).sum(axis=0) >= case.reserves.requirement_mw[0]).all()
    steps = np.diff(output, prepend=thermal.initial_output_mw[running, None])
    assert (np.abs(steps) <= thermal.ramp_down_mw_per_h[running] * case.step_h).all()
    injection = -load
    np.add.at(injection, thermal.bus[running], output)
    assert (_flows(case, injection)[1] <= case.lines.normal_limit_mw).all()
    assert len(case.contingencies.ids) == len(case.lines.ids)
    for (lost,) in case.contingencies.lines:
        kept, flow = _flows(case, injection, lost)
        assert (flow <= case.lines.emergency_limit_mw[kept]).all()


def test_the_bundled_example_has_every_kind_of_resource():
    case = parse_case(example_bytes())
    assert (len(case.buses.ids), case.periods, case.warnings) == (30, 24, ())
    assert all((case.contingencies.ids, case.storage.ids, case.reserves.ids, set(case.blocks.kind) == {0, 1}))


def test_the_bundled_example_is_congested_under_an_outage_and_pays_no_penalty():
    result = clear(parse_case(example_bytes()), threads=1)
    assert (result.status, result["warnings"]) == ("optimal", [])
    assert any(constraint["contingency"] for constraint in result["binding_constraints"])
    assert any(0 < sum(unit["on"]) < 24 for unit in result["thermal_units"].values())


def test_awkward_cases_are_valid_and_cover_every_product():
    documents = [awkward_case(seed) for seed in range(40)]
    cases = [parse_case(document) for document in documents]
    assert documents[5] == awkward_case(5)
    assert {kind for case in cases for kind in case.blocks.kind} == set(range(6))
    assert {kind for case in cases for kind in case.reserves.kind} == set(range(5))
