"""The OpenAPI document against the running server."""

import hypothesis
import jsonschema_rs
import pytest
import schemathesis
from schemathesis.specs.openapi import checks

from tests.service.cases import infeasible, tiny
from tests.service.harness import Server

CHECKS = [
    schemathesis.checks.not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_headers_conformance,
    checks.response_schema_conformance,
]


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("fuzzed"), max_time_limit=5, max_element_periods=10_000) as server:
        yield server


def without_callbacks(value):
    """A made-up callback would be looked up and called, so none is ever sent."""
    return {name: part for name, part in value.items() if name != "callback_url"} if isinstance(value, dict) else value


def test_it_types_the_case_the_result_and_the_webhook(server, receiver):
    document = server.http.get("/openapi.json").json()
    schemathesis.openapi.from_dict(document).validate()

    def conforms(part, value):
        schema = part["content"]["application/json"]["schema"]
        return jsonschema_rs.Draft202012Validator({**schema, "components": document["components"]}).is_valid(value)

    clearing_id = server.submit(tiny(), callback_url=receiver.url)
    paths = document["paths"]
    for part, value in [
        (paths["/v1/clearings"]["post"]["requestBody"], tiny()),
        (paths["/v1/clearings"]["post"]["requestBody"], {"case": tiny(), "options": {"gap": 0}}),
        (paths["/v1/clearings/{id}/result"]["get"]["responses"]["200"], server.result(clearing_id)),
        (document["webhooks"]["clearingEnded"]["post"]["requestBody"], receiver.wait(clearing_id)[0].verified()),
    ]:
        assert conforms(part, value) and not conforms(part, dict(list(value.items())[1:]))


def test_schemathesis_finds_no_500_and_nothing_undocumented(served):
    schema = schemathesis.openapi.from_dict(served.http.get("/openapi.json").json())
    operations = [result.ok() for result in schema.get_all_operations()]
    assert len(operations) >= 14
    for operation in operations:
        ids = [served.wait(served.submit(case))["id"] for case in (tiny(), infeasible())]
        _fuzz(served, operation, ids)


def _fuzz(server, operation, ids):
    @hypothesis.given(
        case=hypothesis.strategies.one_of(
            *(operation.as_strategy(generation_mode=m) for m in schemathesis.GenerationMode)
        ),
        real_id=hypothesis.strategies.sampled_from([*ids, None]),
    )
    @hypothesis.settings(
        max_examples=15,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[hypothesis.Phase.generate],
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    def check(case, real_id):
        case.query, case.body = without_callbacks(case.query), without_callbacks(case.body)
        if real_id and "{id}" in operation.path:
            case.path_parameters["id"] = real_id
        if real_id and "{other}" in operation.path:
            case.path_parameters["other"] = ids[0]
        case.call_and_validate(base_url=server.url, checks=CHECKS)

    check()
