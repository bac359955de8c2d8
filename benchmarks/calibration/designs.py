"""The models that are calibrated, and the places that they are tried on."""

from dataclasses import dataclass, field, replace

import numpy as np

from benchmarks.servers import Document

NUM_OBSERVED, NUM_UNOBSERVED = 50, 6


@dataclass(frozen=True)
class Design:
    """A model with its priors. All are simulated at every place, and fitted without the rows at unobserved ones."""

    model: Document
    observed: list[Document]
    unobserved: list[Document]
    layout: Document = field(default_factory=dict)


def _model(family: str, field_spec: Document, intercept: float, priors: Document, **options: object) -> Document:
    shared = {
        "intercept": {"dist": "normal", "mean": intercept, "sd": 0.5},
        "coefficients": {"dist": "normal", "sd": 0.5},
        "field_sd": {"dist": "half_normal", "sd": 1},
    }
    model = {"family": family, "response": "y", "covariates": ["x"], "field": field_spec, "priors": shared | priors}
    return model | options


def _design(model: Document, places: list[Document], rows_each: int = 1, **layout: Document) -> Design:
    rng = np.random.default_rng(0)
    rows = [[place | {"x": rng.normal(), "n": int(rng.integers(5, 60))} for _ in range(rows_each)] for place in places]
    # Counted from the last place, which on the map with islands is one of them.
    hidden = range(len(places) - 1, 0, -len(places) // NUM_UNOBSERVED)[:NUM_UNOBSERVED]
    observed = [row for index, here in enumerate(rows) if index not in hidden for row in here]
    return Design(model, observed, [rows[index][0] for index in hidden], layout)


def _at_points(model: Document) -> Design:
    coordinates = np.random.default_rng(1).uniform([10, 4], [13, 7], (NUM_OBSERVED + NUM_UNOBSERVED, 2))
    return _design(model, [{"lon": lon, "lat": lat} for lon, lat in coordinates.round(4).tolist()])


def _in_regions(model: Document, *, islands: bool = False, rows_each: int = 1) -> Design:
    """A lattice of 8 by 7; or one of 7 by 7, then pieces of three and two regions, and two islands."""
    index = np.arange(49 if islands else 56).reshape(-1, 7)
    edges = [
        *zip(index[:-1].flat, index[1:].flat, strict=True),
        *zip(index[:, :-1].flat, index[:, 1:].flat, strict=True),
    ]
    edges += [(49, 50), (50, 51), (52, 53)] if islands else []
    # Outlines keep an island without rows on the map. They are never used, since the edges are stated.
    corners = [[0, 0], [0.5, 0], [0, 0.5], [0, 0]]
    outlines = [{"type": "Polygon", "coordinates": [[[x + at, y] for x, y in corners]]} for at in range(56)]
    features = [{"type": "Feature", "id": f"r{at}", "geometry": outline} for at, outline in enumerate(outlines)]
    return _design(
        model,
        [{"region": feature["id"]} for feature in features],
        rows_each,
        regions={"type": "FeatureCollection", "features": features},
        neighbours={"edges": [[f"r{first}", f"r{second}"] for first, second in edges]},
    )


def _over_time(design: Design) -> Design:
    """The first twelve places at each of six times, but for every seventh row. The rest have no rows at all."""
    rng, rows = np.random.default_rng(2), design.observed[:12]
    rows = [row | {"t": time, "x": rng.normal()} for time in range(6) for row in rows]
    unobserved = [*rows[6::7], *(row | {"t": time} for time, row in enumerate(design.unobserved))]
    return replace(design, observed=[row for at, row in enumerate(rows) if at % 7 < 6], unobserved=unobserved)


def _with_columns(design: Design) -> Design:
    """A group, a covariate to smooth over and one of whole steps; the observed rows span the range of each."""
    observed, unobserved = (
        [row | {"g": "abcdefg"[at % 7], "w": at % 11 / 10, "age": at % 5} for at, row in enumerate(rows)]
        for rows in (design.observed, design.unobserved)
    )
    return replace(design, observed=observed, unobserved=unobserved)


def _on_one_mesh(design: Design) -> Design:
    """A mesh follows the sites. So that the fit has the simulation's, it gets rows that tell nothing at the others."""
    return replace(design, observed=design.observed + [row | {"n": 1e-9} for row in design.unobserved])


def _between(lower: float, upper: float) -> Document:
    return {"dist": "uniform", "lower": lower, "upper": upper}


def _around(mu: float, sigma: float) -> Document:
    return {"dist": "lognormal", "mu": mu, "sigma": sigma}


def _of_term(name: str, priors: Document) -> Document:
    return {f"{name}.{key}": prior for key, prior in ({"sd": _SMALL_SD} | priors).items()}


_LENGTHSCALE = {"lengthscale": {"dist": "lognormal", "mu": 4.2, "sigma": 0.5}}
_SMALL_SD = {"dist": "half_normal", "sd": 0.5}
_GP = {"type": "gp", "kernel": "matern32"}
_FRACTION = {"spatial_fraction": {"dist": "beta", "a": 1, "b": 1}}
_DISPERSION = {"dispersion": {"dist": "lognormal", "mu": 2, "sigma": 0.7}}
_CORRELATION, _SLOPE = {"correlation": _between(0, 0.95)}, {"slope": {"dist": "normal", "sd": 1}}
_SHAPE = {"smoothness": _between(0.5, 2.5), "anisotropy": {"dist": "normal", "sd": 0.5}}

_AREAL_IN_TIME = _model(
    "poisson",
    {"type": "bym2"},
    -1,
    _FRACTION | _of_term("trend", {}) | _of_term("local", _FRACTION | _CORRELATION),
    exposure="n",
    time="t",
    terms={"trend": {"type": "rw1", "over": "t"}, "local": {"type": "bym2", "time": "ar1"}},
)
_POINTS_IN_TIME = _model(
    "gaussian",
    _GP,
    0,
    _LENGTHSCALE
    | {"noise_sd": _around(-1, 0.4)}
    | _of_term("trend", _SLOPE)
    | _of_term("local", _LENGTHSCALE | _CORRELATION),
    time="t",
    terms={"trend": {"type": "rw2", "over": "t"}, "local": _GP | {"time": "ar1"}},
)
_ALONG_COLUMNS = _model(
    "binomial",
    {"type": "icar", "by": "x"},
    -1,
    _of_term("group", {}) | _of_term("curve", _SLOPE) | _of_term("ages", _CORRELATION),
    trials="n",
    terms={
        "group": {"type": "iid", "over": "g"},
        "curve": {"type": "smooth", "over": "w"},
        "ages": {"type": "ar1", "over": "age"},
    },
)
_BANDED = _model(
    "lognormal",
    {"type": "gp", "kernel": "matern", "anisotropy": True},
    0,
    _LENGTHSCALE | _SHAPE | {"noise_sd": _around(-1, 0.4)},
    censored_below=0.4,
)
_ON_A_MESH = _model("poisson", {"type": "gp", "spacing_km": 30, "nugget": False}, -1, _LENGTHSCALE, exposure="n")
_OUTLIERS = {"noise_sd": _around(-0.7, 0.4), "degrees_of_freedom": _around(1.8, 0.5)}
_CATCHES = _LENGTHSCALE | {"scale": _around(0, 0.5), "power": _between(1.2, 1.8)}
_ZEROS = _FRACTION | {"zero_probability": {"dist": "beta", "a": 2, "b": 8}}

DESIGNS = {
    "gaussian_gp": _at_points(_model("gaussian", _GP, 0, _LENGTHSCALE | {"noise_sd": _SMALL_SD})),
    "binomial_gp": _at_points(_model("binomial", _GP, -1, _LENGTHSCALE | {"nugget_sd": _SMALL_SD}, trials="n")),
    "bernoulli_car": _in_regions(
        _model("bernoulli", {"type": "car"}, 0, {"alpha": {"dist": "uniform", "lower": 0, "upper": 1}}), rows_each=4
    ),
    "poisson_bym2_islands": _in_regions(_model("poisson", {"type": "bym2"}, -1, _FRACTION, exposure="n"), islands=True),
    "negative_binomial_icar": _in_regions(_model("negative_binomial", {"type": "icar"}, -1, _DISPERSION, exposure="n")),
    "poisson_bym2_in_time": _over_time(_in_regions(_AREAL_IN_TIME)),
    "gaussian_gp_in_time": _over_time(_at_points(_POINTS_IN_TIME)),
    "binomial_along_columns": _with_columns(_in_regions(_ALONG_COLUMNS, rows_each=2)),
    "lognormal_matern_censored": _at_points(_BANDED),
    "gamma_leroux": _in_regions(
        _model("gamma", {"type": "leroux"}, 0, {"alpha": _between(0, 1), "shape": _around(1.5, 0.5)}), rows_each=2
    ),
    "student_t_icar": _in_regions(_model("student_t", {"type": "icar"}, 0, _OUTLIERS), rows_each=3),
    "tweedie_gp": _at_points(_model("tweedie", _GP, 0, _CATCHES)),
    "zero_inflated_bym2": _in_regions(
        _model("poisson", {"type": "bym2"}, -1, _ZEROS, exposure="n", zero_inflated=True)
    ),
    "poisson_mesh": _on_one_mesh(_at_points(_ON_A_MESH)),
}
