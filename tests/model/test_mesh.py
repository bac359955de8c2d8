"""The mesh's geometry, its prior against the exact Matérn field, and what is refused."""

import re

import numpy as np
import pytest
import shapely

from isopleth.errors import InvalidInputError
from isopleth.geometry.meshing import Footprint
from isopleth.model.model import Model
from isopleth.model.plan import check_model
from isopleth.model.structures import mesh as mesh_structures
from isopleth.model.structures.mesh import MeshField
from schemas.model import ModelSpec
from tests.model.meshes import exact_covariance, matern, mesh_plan, scattered

MESH = {"approximation": "mesh"}
OWN = {"sd": 1.3, "lengthscale": 40.0, "nugget_sd": 0.7, "correlation": 0.6}
LAYOUTS = {
    "one site": np.array([[3.0, 4.0]]),
    "two sites": np.array([[3.0, 4.0], [3.0, 4.1]]),
    "a line": scattered(30, height=0),
    "a plot": scattered(30, width=1e-4, height=1e-4),
    "two clusters": np.vstack([scattered(30, width=0.01, height=0.01), scattered(30, west=40)]),
    "the antimeridian": scattered(60, west=179.5),
    "the pole": scattered(60, west=-180, south=88, width=360, height=2),
    "a continent": scattered(200, west=-15, south=-35, width=65, height=70),
}


def dense(structure, values):
    entries, log_determinant, _ = structure.precision({name: np.full(4, value) for name, value in values.items()})
    matrix, (rows, columns) = np.zeros((structure.size,) * 2), structure.pairs
    assert (rows >= columns).all()
    matrix[rows, columns] = matrix[columns, rows] = entries[:, 0]
    return matrix, log_determinant[0]


def on_a_mesh(sites, spacing, places, lengthscale):
    mesh = Footprint(sites).mesh(spacing, 20_000)
    return MeshField(mesh).covariance_of({"lengthscale": lengthscale}, mesh.interpolation(mesh.corners(places)))


def field_of(plan):
    return Model(plan.model, plan.dataset).field


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_inner_mesh_holds_every_site_and_interpolates_a_plane_exactly(layout):
    sites = LAYOUTS[layout]
    footprint = Footprint(sites)
    mesh = footprint.mesh(footprint.spacing_for(300), 300)
    corners = mesh.corners(sites)
    assert not mesh.outwardness(corners).any()
    found = mesh.interpolation(corners) @ mesh.vertices[: mesh.size]
    assert found == pytest.approx(mesh.plane.to_plane(sites), abs=1e-6 * mesh.spacing_km)
    assert mesh.plane.to_plane(mesh.coordinates) == pytest.approx(mesh.vertices, rel=1e-6, abs=1e-6)
    assert (mesh.masses > 0).all()


def test_the_inner_mesh_covers_regions_near_the_sites_and_not_those_far_away():
    outlines = shapely.box([9.8, 30], 3.8, [11.2, 31], 5.2)
    mesh = Footprint(scattered(100), outlines).mesh(8, 2_000)
    assert mesh.outwardness(mesh.corners(np.array([[9.8, 4.5], [10.5, 5.15], [30.5, 4.5]]))).tolist() == [0, 0, 1]


@pytest.mark.parametrize("lengthscale", [20, 60, 150])
def test_the_covariance_nears_the_materns_as_the_spacing_shrinks_at_the_edge_too(lengthscale):
    sites = scattered(80, west=179, south=60, width=2)
    exact = matern(sites, sites, lengthscale)
    errors = [np.abs(on_a_mesh(sites, spacing, sites, lengthscale) - exact).max() for spacing in (10, 4, 1.4)]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 0.025


def test_areas_are_those_on_the_ground_across_a_continent():
    sites = LAYOUTS["a continent"]
    assert np.abs(on_a_mesh(sites, 85, sites, 900) - matern(sites, sites, 900)).max() < 0.04


def test_a_posterior_nears_the_exact_one_as_the_spacing_shrinks():
    sites = scattered(60)
    places, noise = np.vstack([sites, scattered(100, 10.1, 4.1, 0.8, 0.8)]), 0.3**2 * np.eye(60)
    exact = matern(places, places, 30)
    y = np.linalg.cholesky(exact[:60, :60] + noise) @ np.random.default_rng(1).normal(size=60)

    def posterior(covariance):
        weights = np.linalg.solve(covariance[:60, :60] + noise, covariance[:60]).T
        return np.array([weights @ y, np.diag(covariance - weights @ covariance[:60]) ** 0.5])

    wanted = posterior(exact)
    errors = [np.abs((posterior(on_a_mesh(sites, x, places, 30)) - wanted) / wanted[1]).max() for x in (10, 4, 1.5)]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 0.05


def test_the_tabulated_log_determinant_holds_at_every_lengthscale():
    structure = MeshField(Footprint(scattered(200)).mesh(8, 2_000))
    pairs = [dense(structure, {"lengthscale": one}) for one in np.geomspace(1e-6, 1e9, 23)]
    assert np.ptp([np.linalg.slogdet(matrix)[1] - tabulated for matrix, tabulated in pairs]) < 1e-4


@pytest.mark.parametrize("time", [None, "iid", "ar1", "rw1"])
def test_a_nugget_is_new_at_each_site_and_time_in_every_form_of_the_prior(time):
    field, places = {"spacing_km": 2, "nugget": True, "time": time, "by": "x"}, np.tile(scattered(10), (3, 1))
    term = field_of(mesh_plan(field, places))
    points = term.dataset.points
    x = points.covariate_values[:, 0]
    exact = exact_covariance(field, OWN, points.coordinates, points.time)
    assert np.abs(term.covariance(points)(OWN) / np.outer(x, x) - exact).max() < 0.05 * exact.max()

    term = field_of(mesh_plan(field | {"spacing_km": 40}, places))
    [(space, variance, _)], design = term.parts, term.design(points).toarray()
    wanted, log_determinants = term.covariance(points)(OWN), []
    for values in ({name: 0.5 * value for name, value in OWN.items()} | {"sd": 2.0}, OWN):
        (matrix, tabulated), constraints = dense(space, values), space.constraints.toarray()
        free = np.linalg.svd(constraints)[2][len(constraints) :].T if len(constraints) else np.eye(space.size)
        log_determinants.append(np.linalg.slogdet(free.T @ matrix @ free)[1] - tabulated)
    assert np.ptp(log_determinants) < 1e-3
    covariance = free @ np.linalg.solve(free.T @ matrix @ free, free.T)
    assert variance(OWN) * design @ covariance @ design.T == pytest.approx(wanted, abs=1e-6)
    shuffled = np.random.default_rng(0).permutation(space.size)
    assert np.abs(space.covariance(OWN, shuffled) - covariance[shuffled][:, shuffled]).max() < 1e-6
    coloured = design @ space.colour(OWN, np.eye(space.size))[0]
    assert variance(OWN) * coloured @ coloured.T == pytest.approx(wanted, abs=1e-6)
    drawn = design @ space.draw(OWN, np.random.default_rng(0), 4_000)
    assert np.abs(variance(OWN) * np.cov(drawn) - wanted).max() < 0.1 * wanted.max()


@pytest.mark.slow
def test_nuts_has_the_same_prior_on_a_mesh_too_large_to_whiten(monkeypatch):
    import jax

    monkeypatch.setattr(mesh_structures, "MOST_NODES_WHITENED", 0)
    structure = MeshField(Footprint(scattered(20)).mesh(40, 2_000))
    (matrix, log_determinant), field = dense(structure, OWN), structure.draw(OWN, np.random.default_rng(0), 2)
    same, log_prior = jax.jit(lambda noise: structure.colour(OWN, noise))(field)
    assert np.asarray(same) == pytest.approx(field, rel=1e-5)
    assert float(log_prior) == pytest.approx(log_determinant - (field * (matrix @ field)).sum() / 2, rel=1e-4)


def test_a_plan_states_its_choices_and_the_local_term_is_a_mesh_too():
    plan = mesh_plan(MESH, scattered(80), time="t")
    for term in (plan.model.field, plan.model.terms["local"]):
        assert (term.kernel, term.approximation) == ("matern", "mesh")
        assert 3 < term.spacing_km < 12
    assert plan.model.priors.get("smoothness").value == plan.model.priors.get("local.smoothness").value == 1
    assert mesh_plan({"spacing_km": 20}, scattered(80), time="t").model.terms["local"].spacing_km == 20


def test_a_fold_keeps_the_mesh_of_all_the_rows():
    plan = mesh_plan(MESH, scattered(80))
    west = plan.dataset.with_rows(plan.dataset.points.coordinates[:, 0] < 10.3)
    mesh = Model(plan.model, west).field.mesh
    assert not mesh.outwardness(mesh.corners(plan.dataset.coordinates)).any()


@pytest.mark.parametrize(
    ("field", "model", "pointer"),
    [
        (MESH | {"kernel": "matern32"}, {}, "field/kernel"),
        (MESH | {"anisotropy": True}, {}, "field/anisotropy"),
        (MESH | {"jitter": 0.001}, {}, "field/jitter"),
        (MESH, {"priors": {"smoothness": {"dist": "fixed", "value": 1.5}}}, "priors/smoothness"),
        (MESH, {"cutoff_km": 5}, "cutoff_km"),
        ({"spacing_km": 5, "approximation": "vecchia"}, {}, "field/spacing_km"),
        ({"spacing_km": 10_000}, {}, "field/spacing_km"),
        ({"spacing_km": 0.001}, {}, "field/spacing_km"),
        ({"type": "iid", "spacing_km": 5}, {}, "field/spacing_km"),
        ({}, {"terms": {"more": {"type": "gp", "spacing_km": 5, "kernel": "exponential"}}}, "terms/more/kernel"),
    ],
)
def test_what_a_mesh_cannot_do_is_refused_at_its_cause(field, model, pointer):
    with pytest.raises(InvalidInputError) as refused:
        mesh_plan(field, scattered(40), **model)
    assert [fault.pointer for fault in refused.value.faults] == [f"/model/{pointer}"]


def test_the_whole_globe_and_disaggregation_are_refused():
    with pytest.raises(InvalidInputError, match="too wide"):
        mesh_plan(MESH, scattered(40, west=-180, south=-60, width=360, height=120))
    cells = {"family": "poisson", "response": "y", "disaggregate": {"population": "a"}}
    with pytest.raises(InvalidInputError, match="takes no mesh"):
        check_model(ModelSpec.model_validate(cells | {"field": {"type": "gp", **MESH}}))


def test_the_spacing_that_a_refusal_advises_is_taken():
    with pytest.raises(InvalidInputError) as refused:
        mesh_plan({"spacing_km": 0.2}, scattered(40))
    advised = float(re.search(r"Use (\S+) km", str(refused.value))[1])
    assert 15_000 < field_of(mesh_plan({"spacing_km": advised}, scattered(40))).mesh.num_inner <= 20_000
