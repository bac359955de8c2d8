import json

import pytest
from pydantic import ValidationError

from isopleth.errors import invalid
from schemas.model import ModelSpec
from service.errors import answer_to
from service.validation import faults_of
from tests.support import problem

MODEL = {"family": "poisson", "response": "y", "field": {"type": "gp"}}


@pytest.mark.parametrize(
    ("change", "pointers"),
    [
        ({"field": {}}, ["/field/type"]),
        ({"field": {"type": "gp", "kernal": "x"}}, ["/field/kernal"]),
        ({"covariates": ["a", 2]}, ["/covariates/1"]),
        ({"covariates": 2}, ["/covariates"]),
        ({"priors": {"field_sd": {"dist": "gamma", "shape": -1, "rate": 1}}}, ["/priors/field_sd/shape"]),
        ({"priors": {"field_sd": {"dist": "half_normal"}}}, ["/priors/field_sd/sd"]),
        ({"priors": {"field_sd": {"dist": "cauchy"}}}, ["/priors/field_sd"]),
        ({"priors": {"coefficients": {"dist": "normal", "sd": -1}}}, ["/priors/coefficients/sd"]),
        ({"priors": {"coefficients": {"a/b": {"dist": "normal"}}}}, ["/priors/coefficients/a~1b/sd"]),
        ({"priors": {"coefficients": 3}}, ["/priors/coefficients"]),
    ],
)
def test_pointers_follow_the_request_and_not_the_schema(change, pointers):
    with pytest.raises(ValidationError) as raised:
        ModelSpec.model_validate(MODEL | change)
    assert [fault.pointer for fault in faults_of(raised.value.errors(), MODEL | change)] == pointers


def test_a_list_of_strata_is_shown_its_shape():
    with pytest.raises(ValidationError) as raised:
        ModelSpec.model_validate(sent := MODEL | {"standardise": ["age"]})
    (fault,) = faults_of(raised.value.errors(), sent)
    assert (fault.pointer, '{"by": [' in fault.detail) == ("/standardise", True)


def test_a_message_with_broken_unicode_is_still_answered():
    assert json.loads(answer_to(invalid("/\ud800", "Half a pair: \ud800")).body)["status"] == 422


def test_an_unexpected_error_is_logged_and_not_shown(caplog):
    answer = answer_to(RuntimeError("an internal detail"))
    assert answer.status_code == 500
    assert b"an internal detail" not in answer.body
    assert "an internal detail" in caplog.text


@pytest.mark.parametrize(
    ("query", "pointer", "words"),
    [("limit=0", "/limit", "1"), ("stat=queued", "/stat", "'status'"), ("cursor=%00", "/cursor", "pattern")],
)
def test_a_bad_query_parameter_is_named(idle, query, pointer, words):
    (fault,) = problem(idle.get(f"/v1/fits?{query}"), 422)["errors"]
    assert fault["pointer"] == pointer
    assert words in fault["detail"]


def test_the_frameworks_own_refusals_are_problem_documents_too(idle):
    problem(idle.get("/nowhere"), 404)
    problem(idle.put("/v1/fits"), 405)
    problem(idle.post("/v1/fits", content="{}"), 415)
    problem(idle.post("/v1/fits", content='{"name": NaN', headers={"Content-Type": "application/json"}), 422)
