"""Expected counts from strata, against the same sums in pandas."""

import itertools

import numpy as np
import pandas
import pytest

from isopleth.errors import InvalidInputError
from isopleth.inputs.fit_request import prepare_fit
from isopleth.limits import Limits
from schemas.request import FitCreate

STRATA = ["sex", "age"]


def strata(years=(2001,)):
    random = np.random.default_rng(0)
    rows = pandas.DataFrame(itertools.product("abcd", years, "fm", (0, 40, 70)), columns=["region", "year", *STRATA])
    rows["people"] = random.integers(500, 5000, len(rows)) * (rows.index != 4)
    rows["cases"] = random.poisson(rows.people * rows.age * (rows.year - 2000) / 5000)
    return rows


def request(rows, rates=None, **model):
    standardise = {"by": STRATA, "rates": rates}
    model = {
        "family": "poisson",
        "response": "cases",
        "exposure": "people",
        "field": {"type": "iid"},
        "standardise": standardise,
    } | model
    return {"observations": rows.astype(object).where(rows.notna(), None).to_dict("records"), "model": model}


def planned(*arguments, **model):
    return prepare_fit(FitCreate(**request(*arguments, **model)), Limits())


def by_pandas(rows):
    sums = rows.groupby(STRATA)[["cases", "people"]].transform("sum")
    return (
        rows.assign(expected=rows.people * sums.cases / sums.people)
        .groupby(["region", "year"])[["cases", "expected"]]
        .sum()
    )


def test_rates_are_pooled_over_times_and_each_place_and_time_is_one_row():
    rows = strata((2001, 2002, 2003))
    plan, sums = planned(rows, time="year"), by_pandas(rows)
    assert plan.dataset.response.tolist() == sums.cases.tolist()
    assert plan.dataset.size == pytest.approx(sums.expected.to_numpy())
    assert plan.dataset.regions.sizes_in_time.ravel() == pytest.approx(sums.expected.to_numpy())
    assert [notice.code for notice in plan.warnings] == ["time_terms_added"]


def test_a_standard_replaces_the_datas_rates_and_lets_counts_be_censored():
    rows = strata()
    rates = [{"sex": sex, "age": str(age), "rate": (age + 1) / 1e4} for sex in "fm" for age in (0, 40, 70)]
    expected = (rows.people * (rows.age + 1) / 1e4).groupby(rows.region).sum().to_numpy()
    assert planned(rows, rates).dataset.size == pytest.approx(expected)
    hidden = rows.assign(cases=rows.cases.where(rows.index != 1))
    dataset = planned(hidden, rates, censored_below=50).dataset
    assert (len(dataset.size), dataset.censored.sum()) == (5, 1)
    assert np.bincount(dataset.region, dataset.size) == pytest.approx(expected)
    with pytest.raises(InvalidInputError, match="censored"):
        planned(hidden, censored_below=50)
    with pytest.raises(InvalidInputError, match="no rate for the stratum 'm:70'"):
        planned(rows, rates[:-1])
    with pytest.raises(InvalidInputError, match="for one person"):
        planned(rows, [row | {"rate": 1e5 * row["rate"]} for row in rates])


def test_rows_that_differ_in_a_covariate_stay_apart():
    assert len(planned(strata(), covariates=["sex"]).dataset.size) == 8


@pytest.mark.parametrize(
    ("reason", "change", "model"),
    [
        ("is for poisson", {}, {"family": "gamma", "exposure": None}),
        ("needs 'exposure'", {}, {"exposure": None}),
        ("cannot make strata", {}, {"standardise": {"by": "region"}}),
        ("no column 'race'", {}, {"standardise": {"by": "race"}}),
        ("count twice", {"age": {70: "All ages"}}, {}),
        ("'sex' is missing", {"sex": {"m": None}}, {}),
    ],
)
def test_refusals(reason, change, model):
    with pytest.raises(InvalidInputError, match=reason):
        planned(strata().replace(change), **model)
