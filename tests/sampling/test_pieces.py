"""A map in pieces, against a posterior that is known exactly and against simulated truth."""

import json
from itertools import product

import numpy as np
import pytest
from scipy.linalg import block_diag

from isopleth.answers.aggregates import aggregate
from isopleth.answers.simulations import answer_simulation
from isopleth.archive import dump_plan, load_plan
from isopleth.errors import InvalidInputError
from isopleth.limits import Limits
from isopleth.model.model import Model
from isopleth.prediction.predictor import Predictor
from isopleth.refit import stated_options
from schemas.aggregates import AggregateCreate
from schemas.simulations import SimulationCreate
from tests.model.requests import codes, plan, rows_of
from tests.prediction.test_answers import ask
from tests.rasters.support import column, parsed

# Three chains of regions, of which the second is the longest, and an island.
SIZES = {"a": 8, "b": 14, "c": 6, "island": 1}
IDS = np.array([f"{name}{at:02}" for name, size in SIZES.items() for at in range(size)])
PIECE = np.repeat(np.arange(4), list(SIZES.values()))
GRAPH = {"edges": [[IDS[at], IDS[at + 1]] for at in np.flatnonzero(np.diff(PIECE) == 0).tolist()]}
LEVELS = np.array([1.5, 0, -1.0, 0])
OWN = {"type": "icar", "pieces": "own"}


def fixed(value):
    return {"dist": "fixed", "value": value}


def normal(sd):
    return {"dist": "normal", "mean": 0, "sd": sd}


def chain_covariance(size):
    steps = np.diff(np.eye(size), axis=0)
    return np.linalg.pinv(steps.T @ steps) if size > 1 else np.eye(1)


def readings(levels=LEVELS, seed=0):
    return 3 + levels[PIECE] + np.random.default_rng(seed).normal(0, 0.4, len(IDS))


def planned(field, y=None, sampler=None, rows=None, **model):
    rows = rows or rows_of(region=IDS, y=readings() if y is None else y)
    return plan({"family": "gaussian", "field": field} | model, rows, neighbours=GRAPH, sampler=sampler or {})


@pytest.mark.parametrize("method", ["auto", pytest.param("nuts", marks=pytest.mark.thorough)])
def test_own_levels_have_the_exact_posterior_in_every_answer(fit, method):
    priors = {"intercept": normal(5), "coefficients": {"piece": normal(2)}, "field_sd": fixed(0.2)}
    priors["noise_sd"] = fixed(0.4)
    posterior = fit(planned(OWN | {"scaled": False}, sampler={"method": method, "draws": 1000}, priors=priors))
    # The intercept, the levels of a and c, and each region's effect.
    design = np.column_stack([np.ones(len(IDS)), PIECE == 0, PIECE == 2, np.eye(len(IDS))])
    prior = block_diag(25, 4, 4, *(0.2**2 * chain_covariance(size) for size in SIZES.values()))
    gain = prior @ design.T @ np.linalg.inv(design @ prior @ design.T + 0.4**2 * np.eye(len(IDS)))
    mean, covariance = gain @ readings(), prior - gain @ design @ prior

    def check(rows, weights):
        sd = np.sqrt(np.diag(weights @ covariance @ weights.T))
        assert (np.abs(column(rows, "mean") - weights @ mean) < 0.15 * sd).all()
        assert column(rows, "sd") == pytest.approx(sd, rel=0.1)

    coefficients, predictor = posterior.summary.model_dump()["coefficients"], Predictor(posterior)
    assert list(coefficients) == ["piece[a00]", "piece[c00]"]
    check(list(coefficients.values()), np.eye(len(mean))[1:3])
    places = [{"region": region} for region in IDS]
    check(ask(predictor, places)["predictions"], design)
    check(ask(predictor, places, target="field")["predictions"], design * (np.arange(len(mean)) > 0))
    groups = AggregateCreate(groups={"ends": ["a00", "c05"]})
    check(parsed(aggregate(predictor, groups, Limits()))["aggregates"], design[[0, -2]].mean(axis=0)[None])
    assert "pieces_differ" not in codes(posterior.summary.warnings)
    assert stated_options(posterior)["model"]["field"]["pieces"] == "own"


@pytest.mark.parametrize(("levels", "warns"), [(LEVELS, True), (0 * LEVELS, False)])
def test_pieces_that_share_a_level_warn_if_their_rows_disagree(fit, levels, warns):
    warnings = fit(planned({"type": "icar"}, readings(levels))).summary.warnings
    said = [warning for warning in warnings if warning.code == "pieces_differ"]
    assert [(one.remedies[0].pointer, one.remedies[0].value) for one in said] == [
        ("/model/field/pieces", "own")
    ] * warns
    assert all("holds 'a00' above that of 'c00'" in one.detail for one in said)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("kind", "as_a_term", "method"),
    [*product(["icar", "bym", "bym2"], [False, True], ["auto"]), ("bym2", True, "nuts")],
)
def test_counts_give_back_the_levels_that_made_them(fit, kind, method, as_a_term):
    y = np.random.default_rng(1).poisson(np.exp(readings() / 2 + LEVELS[PIECE] / 2 + 2))

    def summary(pieces):
        term = {"type": kind, "pieces": pieces}
        model = {"terms": {"spatial": term}} if as_a_term else {}
        field = {"type": "iid"} if as_a_term else term
        return fit(planned(field, y, {"method": method, "draws": 400}, family="poisson", **model)).summary

    own = summary("own")
    for estimate, truth in zip(own.coefficients.values(), LEVELS[[0, 2]], strict=True):
        assert abs(estimate.mean - truth) < 3 * estimate.sd < 0.6
    assert "pieces_differ" not in codes(own.warnings)
    assert method == "nuts" or "pieces_differ" in codes(summary("shared").warnings)


@pytest.mark.thorough
@pytest.mark.parametrize("drift", [0.0, 0.3])
def test_pieces_that_drift_apart_warn_though_each_has_its_level(fit, drift):
    time = np.repeat(np.arange(8), len(IDS))
    y = np.concatenate([readings(seed=step) for step in range(8)]) + drift * time * np.tile(PIECE == 0, 8)
    warnings = fit(planned(OWN, rows=rows_of(region=np.tile(IDS, 8), t=time, y=y), time="t")).summary.warnings
    assert ["leroux" in one.detail for one in warnings if one.code == "pieces_differ"] == [True] * (drift > 0)


def test_terms_share_their_levels_and_a_varying_coefficient_has_its_own():
    x = np.linspace(10, 50, len(IDS))
    terms = {"again": OWN | {"type": "bym2"}, "slope": OWN | {"by": "x"}}
    stored = load_plan(dump_plan(planned(OWN, rows=rows_of(region=IDS, x=x, y=readings()), terms=terms)))
    assert stored.dataset.coefficient_names == ["x", "piece[a00]", "piece[c00]", "piece[a00]:x", "piece[c00]:x"]
    expected = [np.ones(len(x)), x, PIECE == 0, PIECE == 2, x * (PIECE == 0), x * (PIECE == 2)]
    design = Model(stored.model, stored.dataset).block.linear_design(stored.dataset.points[::-1])
    np.testing.assert_allclose(design[::-1].T, expected)


def test_a_piece_has_the_prior_of_a_categorys_level():
    rows = rows_of(region=IDS, soil=np.resize(["clay", "sand"], len(IDS)), y=readings())
    priors = planned(OWN, rows=rows, covariates=["soil"]).model.priors.coefficients
    assert priors["piece[a00]"] == priors["soil[sand]"]


def test_a_piece_without_rows_is_named():
    warnings = planned(OWN, rows=rows_of(region=IDS[PIECE != 2], y=readings()[PIECE != 2])).warnings
    assert "constant_covariate" not in codes(warnings)
    assert ["'c00'" in one.detail for one in warnings if one.code == "not_identified"] == [True]


def test_own_levels_are_refused_where_they_mean_nothing_or_clash():
    with pytest.raises(InvalidInputError, match="it is for icar, bym, bym2"):
        planned({"type": "leroux", "pieces": "own"})
    with pytest.raises(InvalidInputError, match="Rename it"):
        planned(OWN, rows=rows_of(region=IDS, piece=IDS, y=readings()), covariates=["piece"])


def test_a_simulation_draws_the_levels():
    priors = {"intercept": fixed(3), "field_sd": fixed(1), "noise_sd": fixed(1)}
    model = {"family": "gaussian", "response": "y", "field": OWN, "priors": priors}
    request = {"model": model, "observations": rows_of(region=IDS), "neighbours": GRAPH}
    with pytest.raises(InvalidInputError, match=r"piece\[a00\], piece\[c00\]"):
        answer_simulation(SimulationCreate.model_validate(request), Limits())
    priors["coefficients"] = {"piece": normal(2)}
    truth = json.loads(b"".join(answer_simulation(SimulationCreate.model_validate(request), Limits())))["truth"]
    means = np.bincount(PIECE, column(truth["rows"], "link")) / np.bincount(PIECE)
    assert means[:3] - 3 == pytest.approx([truth["coefficients"]["piece[a00]"], 0, truth["coefficients"]["piece[c00]"]])
