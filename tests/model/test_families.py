from typing import get_args

import numpy as np
import pytest

from isopleth.model.families import FAMILIES
from schemas.model import FamilyName

ETA = np.array([-3.0, -0.4, 0.0, 1.1, 2.5])


def sizes(family):
    return np.array([1.0, 3, 8, 20, 50]) if family.size_column else np.ones(5)


def test_the_schema_and_the_modules_name_the_same_families():
    assert set(FAMILIES) == set(get_args(FamilyName))


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_the_log_density_is_scipys(family):
    reference = family.distribution(ETA, sizes(family), 6.5)
    y = reference.rvs(random_state=1).astype(float)
    expected = reference.logpmf(y) if family.is_count else reference.logpdf(y)
    np.testing.assert_allclose(family.log_density(y, ETA, sizes(family), 6.5), expected, rtol=1e-9)
    assert family.allows(y, sizes(family)).all()


@pytest.mark.parametrize(
    ("name", "mean", "variance"),
    [
        ("negative_binomial", 10, 10 + 100 / 4),
        ("beta_binomial", 5, 2.5 * (4 + 10) / (4 + 1)),
        ("beta", 0.5, 0.25 / (4 + 1)),
    ],
)
def test_dispersion_and_concentration_mean_what_the_docs_say(name, mean, variance):
    np.testing.assert_allclose(FAMILIES[name].distribution(0.0, 10, 4.0).stats(), (mean, variance))


@pytest.mark.parametrize("name", ["poisson", "negative_binomial", "binomial", "beta_binomial"])
def test_a_censored_count_has_the_probability_of_all_below_the_limit(name):
    family = FAMILIES[name]
    found = np.exp(family.log_probability_below(5, ETA, sizes(family), 6.5))
    np.testing.assert_allclose(found, family.distribution(ETA, sizes(family), 6.5).cdf(4), rtol=1e-8)
