import json

import pytest

from isopleth.errors import InvalidInputError, invalid
from schemas.base import Notice, Remedy
from service.cli.advice import as_options
from service.errors import answer_to
from tests.inputs.support import GP, prepare


def errors_of(error):
    return json.loads(answer_to(error).body)["errors"]


def refusal(observations, model, **options):
    with pytest.raises(InvalidInputError) as raised:
        prepare(observations, model, **options)
    return errors_of(raised.value)


def test_a_warning_that_was_stored_without_remedies_is_sent_as_it_was():
    stored = {"code": "islands", "detail": "Two regions have no neighbour."}
    assert Notice.model_validate(stored).model_dump() == stored


def test_a_remedy_is_sent_even_if_it_repeats_text_that_has_no_utf8_form():
    remedy = Remedy(pointer="/model/categorical", action="add", value="a\ud800")
    [sent] = errors_of(invalid("/observations", "Not a number.", [remedy]))
    assert sent["remedies"] == [{"pointer": "/model/categorical", "action": "add", "value": "a?"}]


def test_like_faults_share_a_gist_and_have_their_own_lines():
    first, second = refusal(b"lon,lat,y\n1,91,1\n1,2,1\n1,91,1\n2,3,1\n3,3,1\n", GP)
    assert (first["line"], second["line"]) == (2, 4)
    assert first["gist"] == second["gist"]
    assert first["detail"] == f"{first['gist']} (Line 2 of the file.)"


def test_the_commands_say_remedies_as_the_options_that_they_have():
    remedies = [
        Remedy.to_set("/model/missing", "drop"),
        Remedy.to_add("/model/categorical", "land use"),
        Remedy.to_set("/model/zero_inflated", True),
        Remedy.to_choose("/columns/lon", ["x", "east"]),
        Remedy.to_remove("/model/time"),
        Remedy.to_choose("/covariate.floor"),
        Remedy.to_edit("/observations"),
        Remedy.to_choose("/model/priors"),
    ]
    note = as_options(errors_of(invalid("", "Wrong.", remedies)))
    assert note.removeprefix(" [As options: ").removesuffix("]").split("; ") == [
        "--missing drop",
        "--categorical 'land use'",
        "--zero-inflated",
        "--lon-column x or east",
        "no --time",
        "--covariate floor=VALUE",
    ]
