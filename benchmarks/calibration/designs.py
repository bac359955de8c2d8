"""The models that are calibrated, and the places that they are tried on."""

from dataclasses import dataclass, field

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


def _model(family: str, field_spec: Document, intercept: float, priors: Document, **columns: str) -> Document:
    shared = {
        "intercept": {"dist": "normal", "mean": intercept, "sd": 0.5},
        "coefficients": {"dist": "normal", "sd": 0.5},
        "field_sd": {"dist": "half_normal", "sd": 1},
    }
    model = {"family": family, "response": "y", "covariates": ["x"], "field": field_spec, "priors": shared | priors}
    return model | columns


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


_LENGTHSCALE = {"lengthscale": {"dist": "lognormal", "mu": 4.2, "sigma": 0.5}}
_SMALL_SD = {"dist": "half_normal", "sd": 0.5}
_GP = {"type": "gp", "kernel": "matern32"}
_FRACTION = {"spatial_fraction": {"dist": "beta", "a": 1, "b": 1}}
_DISPERSION = {"dispersion": {"dist": "lognormal", "mu": 2, "sigma": 0.7}}

DESIGNS = {
    "gaussian_gp": _at_points(_model("gaussian", _GP, 0, _LENGTHSCALE | {"noise_sd": _SMALL_SD})),
    "binomial_gp": _at_points(_model("binomial", _GP, -1, _LENGTHSCALE | {"nugget_sd": _SMALL_SD}, trials="n")),
    "bernoulli_car": _in_regions(
        _model("bernoulli", {"type": "car"}, 0, {"alpha": {"dist": "uniform", "lower": 0, "upper": 1}}), rows_each=4
    ),
    "poisson_bym2_islands": _in_regions(_model("poisson", {"type": "bym2"}, -1, _FRACTION, exposure="n"), islands=True),
    "negative_binomial_icar": _in_regions(_model("negative_binomial", {"type": "icar"}, -1, _DISPERSION, exposure="n")),
}
