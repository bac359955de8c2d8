import copy
import json

import pytest

from benchmarks import servers
from isopleth.answers.region_means import Extrapolated
from tests.promises import contract


@pytest.fixture(scope="module")
def document():
    return contract.current()


def test_no_route_or_field_has_gone_or_changed_its_meaning(document):
    found = contract.changes(json.loads(contract.RECORDED.read_text()), document)
    assert found == [], "If only the wording has changed, record it with `make openapi`."


@pytest.mark.parametrize(
    ("schema", "edit", "expected"),
    [
        ("FitRead", lambda fit: fit["properties"].pop("attempt"), ".attempt has gone"),
        ("FitRead", lambda fit: fit["properties"]["progress"].update(type="string"), ".progress has another type"),
        ("FitRead", lambda fit: fit["properties"]["progress"].update(description="In per cent."), contract.REWORDED),
        ("FitRead", lambda fit: fit["required"].remove("stage"), ".stage may now be absent"),
        ("SamplerSpec", lambda spec: spec["properties"]["seed"].update(default=1), ".seed has another default"),
        ("SamplerSpec", lambda spec: spec["properties"]["chains"].update(maximum=8), "has a tighter maximum"),
        ("SamplerSpec", lambda spec: spec["properties"]["method"]["enum"].pop(), ".method has lost a value"),
        ("SamplerSpec", lambda spec: spec.update(required=["seed"]), ".seed is now required"),
        ("Gamma", lambda prior: prior["properties"].pop("rate"), ".rate has gone"),
    ],
)
def test_the_comparison_notices_a_changed_field(document, schema, edit, expected):
    edited = copy.deepcopy(document)
    edit(edited["components"]["schemas"][schema])
    assert any(change.endswith(expected) for change in contract.changes(document, edited))


def test_the_comparison_notices_a_removed_route_and_allows_additions(document):
    smaller = copy.deepcopy(document)
    del smaller["paths"]["/v1/fits/{fit_id}/cancel"]
    del smaller["components"]["schemas"]["SamplerSpec"]["properties"]["folds"]
    assert "POST /v1/fits/{fit_id}/cancel has gone" in contract.changes(document, smaller)
    assert contract.changes(smaller, document) == []


def test_every_route_parameter_and_field_has_a_description(document):
    described = {}
    for route, operation in contract.operations(document).items():
        described[route] = operation
        described |= {f"{route} {parameter['name']}": parameter for parameter in operation.get("parameters", [])}
    for name, schema in document["components"]["schemas"].items():
        for field, its in schema.get("properties", {}).items():
            # Pydantic leaves out a field's description where its schema has the same one.
            described[f"{name}.{field}"] = contract.resolved(its, document["components"]["schemas"])
    assert [name for name, part in described.items() if not part.get("description")] == []


def test_the_further_fields_of_a_warning_are_described(document):
    schemas = document["components"]["schemas"]
    warning = contract.resolved(schemas["Predictions"]["properties"]["warnings"]["items"], schemas)
    assert warning["properties"].keys() == Extrapolated.model_fields.keys()


def test_the_request_examples_succeed_as_they_stand(document, client, fitted):
    """An example for a fit's route must work on one of the example fits."""
    examples = {}
    for route, operation in contract.operations(document).items():
        if body := operation.get("requestBody", {}).get("content", {}).get("application/json"):
            examples[route.removeprefix("POST ")] = [example["value"] for example in body["examples"].values()]
    fit_ids = [servers.ended(client, fitted(request))["id"] for request in examples.pop("/v1/fits")]
    assert fit_ids
    for path, bodies in examples.items():
        for body in bodies:
            answers = [client.post(address, json=body) for address in {path.format(fit_id=one) for one in fit_ids}]
            assert any(answer.is_success for answer in answers), (path, [answer.text for answer in answers])
