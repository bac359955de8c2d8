"""Columns that are not what a model takes them for, and columns that it should not ignore."""

import numpy as np
import pandas as pd
import pytest

from tests.inputs.screening.tables import COUNTS, as_file, doubts
from tests.inputs.support import GP, faults, prepare, written

RANDOM = np.random.default_rng(0)
PEOPLE, EXAMINED = RANDOM.lognormal(9, 1, 30).round(), RANDOM.integers(100, 500, 30)
DISTRICTS = pd.DataFrame({"region": range(30), "cases": RANDOM.poisson(PEOPLE / 100)})
POSITIVE = RANDOM.binomial(EXAMINED, 0.15)
SITES = pd.DataFrame({"lon": RANDOM.random(30), "lat": RANDOM.random(30), "examined": EXAMINED})
BINOMIAL = GP | {"family": "binomial", "trials": "examined"}
RESPONDENTS = pd.DataFrame({"region": np.arange(600) % 12, "ill": RANDOM.integers(0, 2, 600)})
SURVEY = {"family": "bernoulli", "response": "ill", "field": {"type": "iid"}}
AGE = RANDOM.exponential(15, 600).round()


@pytest.mark.parametrize("logarithm", [np.log, np.log10])
def test_a_logarithm_as_the_exposure_is_refused_by_its_name_and_named_by_its_values(logarithm):
    rows = DISTRICTS.assign(logpop=logarithm(PEOPLE), offset=logarithm(PEOPLE), people=PEOPLE / 9000)
    assert "logarithm" in faults(as_file(rows), COUNTS | {"exposure": "logpop"})["/model/exposure"]
    assert "logarithm" in prepare(as_file(rows), COUNTS | {"exposure": "offset"})[1]["exposure_logged"]
    assert not doubts(rows.assign(people=rows.people + 1), COUNTS)


def test_whole_percentages_are_refused_by_their_name_and_named_by_their_values():
    percent = (100 * POSITIVE / EXAMINED).round()
    for name in ("pct_positive", "Stunted (%)"):
        refused = faults(as_file(SITES.assign(**{name: percent})), BINOMIAL | {"response": name})
        assert "percentage" in refused["/model/response"]
    for name in ("prevalence", "y"):
        assert "response_not_a_count" in doubts(SITES.assign(**{name: percent}), BINOMIAL | {"response": name})
        assert not doubts(SITES.assign(**{name: POSITIVE}), BINOMIAL | {"response": name})


def test_a_rounded_rate_is_named_but_an_incidence_that_is_a_count_is_not():
    model = COUNTS | {"response": "incidence"}
    rows = DISTRICTS.assign(people=PEOPLE, incidence=DISTRICTS.cases)
    assert not doubts(rows, model)
    assert "a rate" in doubts(rows.assign(incidence=(1e5 * rows.cases / PEOPLE).round()), model)["response_not_a_count"]


def test_a_share_beside_its_trials_is_named():
    assert "'examined'" in doubts(SITES.assign(y=POSITIVE / EXAMINED), GP | {"family": "beta"})["trials_unused"]
    assert not doubts(SITES.assign(y=SITES.lon), GP | {"family": "beta"})


def test_an_error_that_is_zero_but_for_rounding_is_refused_and_a_small_one_is_kept():
    model = GP | {"standard_error": "se"}

    def with_error(error):
        return SITES.assign(y=0.3 + SITES.lon / 9, se=np.where(SITES.index == 4, error, 0.04))

    assert "'se'" in faults(as_file(with_error(3e-17)), model)["/observations/4/se"]
    assert "line 6" in prepare(as_file(with_error(1e-8)), model)[1]["vanishing_errors"]
    assert not doubts(with_error(0.001), model)


@pytest.mark.parametrize(
    "columns",
    [
        {"weight": RANDOM.lognormal(6, 0.8, 600)},
        {"weight": RANDOM.lognormal(3.5, 0.8, 600), "age": AGE},
        {"wt": RANDOM.uniform(0.5, 1.5, 600)},
        {"Weight": 60.0 + RESPONDENTS.region},
        {"sample_weight": RANDOM.normal(70, 9, 600)},
        {"v005": RANDOM.integers(300_000, 2_000_000, 600)},
        {"_LLCPWT": RANDOM.lognormal(6, 1, 600)},
    ],
)
def test_sampling_weights_are_named_with_the_difference_that_they_make(columns):
    name, weights = next(iter(columns.items()))
    detail = doubts(RESPONDENTS.assign(**columns), SURVEY)["weights_unused"]
    assert f"'{name}'" in detail
    assert f"{np.average(RESPONDENTS.ill, weights=weights):.3g} with them" in detail


@pytest.mark.parametrize(
    "columns",
    [
        {"weight": RANDOM.normal(72, 14, 600)},
        {"weight": RANDOM.normal(11, 2.5, 600), "cluster": RESPONDENTS.region},
        {"weight": RANDOM.normal(3300, 500, 600)},
        {"weight": (4 + 3 * AGE.clip(0, 20)) * RANDOM.lognormal(0, 0.15, 600), "age": AGE},
        {"birth_weight": RANDOM.lognormal(1, 0.5, 600)},
        {"overweight": RANDOM.integers(1, 3, 600)},
        {"weight": RANDOM.lognormal(3, 1.5, 600), "depth": AGE},
        {"weight": RANDOM.lognormal(3, 1.5, 600) * (AGE > 9)},
        {"weight": 1},
    ],
)
def test_the_weights_of_bodies_and_catches_are_quiet(columns):
    assert not doubts(RESPONDENTS.assign(**columns), SURVEY)


def labelled(codes, labels):
    rows = SITES.assign(y=np.resize(codes, 30))
    return written(lambda file: rows.to_stata(file, write_index=False, value_labels={"y": labels}))


@pytest.mark.parametrize(
    ("codes", "labels"),
    [
        ([1, 0, 8], {0: "no", 1: "yes", 8: "don't know"}),
        ([1, 2, 0], {1: "Yes", 2: "No", 0: "Refused"}),
        ([1, 2, 9], {1: "Oui", 2: "Non", 9: "Ne sait pas"}),
        ([0, 1, 3], {0: "Sí", 1: "No", 3: "No sabe"}),
    ],
)
def test_a_code_that_is_labelled_as_no_answer_is_missing(codes, labels):
    dataset, warnings = prepare(labelled(codes, labels), GP | {"family": "bernoulli"})
    assert dataset.response.tolist() == [1, 0] * 10
    assert labels[codes[2]] in warnings["read_as_missing"]


def test_a_third_answer_is_refused_with_its_label():
    refused = faults(labelled([1, 2, 0], {1: "yes", 2: "no", 0: "at times"}), GP | {"family": "bernoulli"})
    assert "labelled 'at times'" in refused["/observations/2/y"]


def test_a_logarithm_shows_even_where_risks_differ_more_than_populations():
    random = np.random.default_rng(0)
    people = random.uniform(5_000, 40_000, 60)
    cases = random.poisson(people * 0.002 * random.lognormal(0, 0.6, 60))
    rows = pd.DataFrame({"region": range(60), "cases": cases})
    assert "exposure_logged" in doubts(rows.assign(people=np.log(people)), COUNTS)
    assert not doubts(rows.assign(people=people / 2_000), COUNTS)
