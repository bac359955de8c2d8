"""A `gp` that is drawn at the nodes of a mesh, and is linear between them."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from isopleth.arrays import Array, Floats, Integers
from isopleth.dataset import Points
from isopleth.errors import Fault, pointer
from isopleth.geometry.mesh import Mesh
from isopleth.geometry.meshing import FINEST_POSSIBLE, Footprint
from isopleth.geometry.sphere import to_cartesian
from isopleth.model.parameters import NUGGET_SD, SD, Parameter, Values, full_name
from isopleth.model.sample import PosteriorSample
from isopleth.model.structures.areal import nugget_variance
from isopleth.model.structures.mesh import MOST_NODES_WHITENED, MeshField
from isopleth.model.structures.processes import Independent
from isopleth.model.structures.stacked import InTime, WithNuggets, smooth_variance
from isopleth.model.terms.base import Conditional, Defaults, Part, SiteTruth, where, whole_variance
from isopleth.model.terms.gp import LENGTHSCALE, GaussianProcess, lengthscale_prior
from isopleth.model.terms.meshed import Meshed
from isopleth.model.terms.sites import PointTerm, coordinate_labels
from schemas.base import Notice, Remedy
from schemas.model import FIELD, ModelSpec, TermSpec
from schemas.priors import Fixed, Prior, Priors
from schemas.summary import Diagnostics

MOST_NODES = 20_000
# The inner nodes of a mesh whose spacing is not stated: so many a site, within these bounds.
NODES_A_SITE, FEWEST_CHOSEN, MOST_CHOSEN = 3, 300, 1_200
# With time there are fewer, and a term that follows it aims at so many over all times.
FEWEST_CHOSEN_IN_TIME, MOST_CHOSEN_IN_TIME, CHOSEN_OVER_TIMES = 150, 500, 6_000
# On the ground, triangles shrink away from the centre: to this share at 60° from it.
LEAST_SHRINKING = 0.75
# A lengthscale under this many spacings is finer than the mesh can show.
RESOLVED_SPACINGS = 2
# At this share of the map's width from every site, the triangles are too large to show any pattern.
OUTSIDE_SHARE = 0.5

SMOOTHNESS = Parameter("smoothness", 1.0, 1.0, reaches_lower=True, reaches_upper=True)
_ONE = Fixed(dist="fixed", value=1)


class MeshProcess(PointTerm):
    """Its effects are the nodes' at each step, and then any nugget of each visit: a site, at a step that has rows."""

    types = ("gp",)

    @classmethod
    def serves(cls, spec: TermSpec) -> bool:
        return super().serves(spec) and spec.is_on_a_mesh

    @classmethod
    def options(cls, term_type: str) -> dict[str, object]:
        return GaussianProcess.options(term_type) | {"kernel": "matern", "approximation": "mesh", "spacing_km": None}

    @classmethod
    def local_changes(cls, field: TermSpec) -> TermSpec:
        return GaussianProcess.local_changes(field).model_copy(update={"spacing_km": field.spacing_km})

    @classmethod
    def conflicts(cls, name: str, model: ModelSpec) -> Iterator[Fault]:
        spec, key = model.all_terms[name], full_name(name, SMOOTHNESS.name)
        if spec.approximation in ("exact", "vecchia"):
            detail = (
                f"'spacing_km' is for a mesh, and the approximation is {spec.approximation}. Leave one of them out."
            )
            either = [Remedy.to_remove(where(name, key)) for key in ("spacing_km", "approximation")]
            yield Fault(where(name, "spacing_km"), detail, either)
            return
        is_matern = "A mesh draws the matern kernel with smoothness 1"
        if spec.kernel not in (None, "matern"):
            yield Fault.unwanted(where(name, "kernel"), f"{is_matern}, and not {spec.kernel}. Leave the kernel out.")
        if model.priors.get(key) not in (None, _ONE):
            detail = f"{is_matern}. Leave this out, or use another approximation."
            yield Fault.unwanted(pointer("model", "priors", key), detail)
        if spec.anisotropy:
            detail = "A mesh has no anisotropy. Use the exact or vecchia approximation."
            yield Fault.unwanted(where(name, "anisotropy"), detail)
        if spec.jitter is not None:
            yield Fault.unwanted(where(name, "jitter"), "A mesh needs no jitter. Leave this out.")
        if model.cutoff_km is not None:
            detail = "A mesh takes each row at its own place, so 'cutoff_km' does not apply. Set 'spacing_km' instead."
            remedies = [Remedy.to_remove("/model/cutoff_km"), Remedy.to_choose(where(name, "spacing_km"))]
            yield Fault("/model/cutoff_km", detail, remedies)
        if model.disaggregate is not None:
            detail = "'disaggregate' draws the field on a lattice of its own, and takes no mesh. Leave this out."
            yield Fault(where(name, "approximation" if spec.spacing_km is None else "spacing_km"), detail)

    def completed(self, defaults: Defaults) -> dict[str, object]:
        nugget = defaults.nugget if self.spec.nugget is None else self.spec.nugget
        return super().completed(defaults) | {"nugget": nugget, "spacing_km": self._spacing_km}

    def faults(self) -> Iterator[Fault]:
        yield from super().faults()
        if self.name in self.dataset.term_arrays:
            return
        footprint, spacing = self._footprint, self.spec.spacing_km
        if footprint.least_shrinking < LEAST_SHRINKING:
            detail = "The sites lie over 60° from their centre, which is too wide a map for the mesh's projection."
            yield self.fault("approximation", f"{detail} Use vecchia.")
        elif spacing is not None and spacing > footprint.width_km and self.dataset.num_sites > 1:
            detail = f"The sites span {footprint.width_km:,.3g} km, which is less than a spacing of {spacing:,g} km."
            yield self.fault("spacing_km", f"{detail} Make it smaller, or leave it out.")
        elif self._planned is None:
            least = footprint.spacing_for(MOST_NODES, FINEST_POSSIBLE)
            detail = f"A spacing of {spacing:g} km is too fine for this map: a mesh may have {MOST_NODES:,} nodes"
            detail += f", and {1 / FINEST_POSSIBLE:,.0f} from side to side. Use {least:g} km or more, or leave it out."
            yield self.fault("spacing_km", detail)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return SD, LENGTHSCALE, *[NUGGET_SD] * bool(self.spec.nugget), SMOOTHNESS, *self.process_parameters

    def default_prior(self, name: str, scale: float) -> Prior:
        if name == LENGTHSCALE.name:
            return lengthscale_prior(self.dataset.coordinates)
        return _ONE if name == SMOOTHNESS.name else super().default_prior(name, scale)

    def plan_arrays(self) -> dict[str, Array]:
        assert self._planned is not None
        return self._planned.as_arrays()

    def working_doubles(self, method: str) -> float:
        nodes = self.mesh.size
        if method == "nuts":
            return 4 * min(nodes, MOST_NODES_WHITENED) ** 2 + 200 * self.size
        # Times that cannot be parted into modes tie every node to every other.
        is_scattered = self.spec.nugget or len(self._visits) < 2 * self.dataset.num_sites
        is_tied = self.spec.time in ("ar1", "rw1") and is_scattered
        return self.size * (30 * np.log2(nodes) + 2 * nodes * bool(is_tied))

    @property
    def effects_a_row(self) -> int:
        return 4

    @cached_property
    def mesh(self) -> Mesh:
        return Mesh.from_arrays(self.arrays)

    @cached_property
    def structure(self) -> MeshField:
        return MeshField(self.mesh)

    @cached_property
    def pieces(self) -> tuple[Part, ...]:
        smooth = Part(self.structure, whole_variance, self.process)
        return (smooth, Part(Independent(len(self._visits)), nugget_variance)) if self.spec.nugget else (smooth,)

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        if not self.spec.nugget:
            return self.pieces
        smooth = self.structure if self.process is None else InTime(self.structure, self.process)
        return (Part(WithNuggets(smooth, len(self._visits)), smooth_variance),)

    def sites(self, points: Points) -> Integers:
        """Each place's visit, or -1."""
        site = self._site_at(points.coordinates)
        wanted = points.time * self.varies_in_time * self.dataset.num_sites + site
        found = np.minimum(self._visits.searchsorted(wanted), len(self._visits) - 1)
        return np.where((site >= 0) & (self._visits[found] == wanted), found, -1)

    def sites_and_steps(self) -> tuple[Integers, Integers]:
        """Of each visit."""
        step, site = np.divmod(self._visits, self.dataset.num_sites)
        return site, step

    def site_labels(self) -> list[str]:
        return [f"node {place}" for place in coordinate_labels(self.mesh.coordinates[: self.mesh.size].round(6))]

    def labels(self) -> list[str]:
        axis, (site, step) = self.dataset.axis, self.sites_and_steps()
        times = [f" {time}" for time in axis.labels()] if axis is not None and self.varies_in_time else [""]
        labels, places = self.site_labels(), coordinate_labels(self.dataset.coordinates[site])
        nuggets = [f"nugget {place}{times[at]}" for place, at in zip(places, step, strict=True) if self.spec.nugget]
        return [*(label + time for time in times for label in labels), *nuggets]

    def basis(self, points: Points) -> sparse.csr_array:
        nodes = self._interpolation(points)
        if not self.spec.nugget:
            return nodes
        visits = (np.ones(len(points)), self.sites(points), np.arange(len(points) + 1))
        nuggets = sparse.csr_array(visits, (len(points), len(self._visits)))
        return sparse.hstack([self._at_steps(nodes, points.time * self.varies_in_time), nuggets], format="csr")

    def covariance(self, points: Points) -> Callable[[Values], Floats]:
        _, first, place = np.unique(points.coordinates, axis=0, return_index=True, return_inverse=True)
        nodes, visit, by = self._interpolation(points[first]), self.sites(points), self.multiplier(points)
        steps, step = np.unique(points.time, return_inverse=True)

        def at(values: Values) -> Floats:
            total = (whole_variance(values) * self.structure.covariance_of(values, nodes))[place][:, place]
            if self.process is not None:
                total *= self.process.covariance(values, steps)[step][:, step]
            if self.spec.nugget:
                total += nugget_variance(values) * (visit[:, None] == visit)
            return total if by is None else total * by * by[:, None]

        return at

    def truth(self, parts: list[Floats]) -> SiteTruth:
        (site, step), (effects,) = self.sites_and_steps(), parts
        design = self._at_steps(self.mesh.interpolation(self.mesh.corners(self.dataset.coordinates[site])), step)
        smooth, nuggets = np.split(effects, [design.shape[1]])
        smooth = design @ smooth
        return SiteTruth(smooth + (nuggets if self.spec.nugget else 0), smooth, self.sites(self.dataset.points))

    def noun(self, priors: Priors) -> str:
        return "a Gaussian process with a Matérn covariance of smoothness 1"

    @property
    def approximation(self) -> str:
        return "mesh"

    def describe_approximation(self, found: Diagnostics) -> str:
        return (
            f"the Gaussian process was drawn by finite elements on {self.mesh_in_words}, and was linear between the "
            "nodes (Lindgren, Rue and Lindström, 2011)"
        )

    @property
    def mesh_in_words(self) -> str:
        return f"a mesh of {self.mesh.size:,} nodes, at least {self.mesh.spacing_km:,g} km apart"

    @property
    def details(self) -> dict[str, float]:
        return {"mesh_nodes": self.mesh.size, "mesh_spacing_km": self.mesh.spacing_km}

    def findings(self, values: dict[str, Floats]) -> Iterator[Notice]:
        lengthscale, spacing = np.median(values[LENGTHSCALE.name]), self.mesh.spacing_km
        if lengthscale < RESOLVED_SPACINGS * spacing:
            finer = float(f"{lengthscale / 3:.2g}")
            remedy = Remedy.to_set(where(self.name, "spacing_km"), finer, f"set spacing_km to {finer:,g}")
            yield Notice(
                code="mesh_too_coarse",
                detail=f"The {full_name(self.name, LENGTHSCALE.name)} is about {lengthscale:,.3g} km, and the mesh's "
                f"nodes are at least {spacing:,g} km apart. Finer patterns count as noise, so the map is smoother "
                f"than the field, and that figure is rough. To resolve them, {remedy.phrase} or less.",
                remedies=[remedy],
            )

    def conditional(self, draws: PosteriorSample) -> Conditional:
        return Meshed(self, draws, self.structure, f"linear between the nodes of {self.mesh_in_words}")

    def doubts(self, points: Points) -> Iterator[Notice]:
        reach = OUTSIDE_SHARE * self._footprint.width_km
        far = points.coordinates[self._tree.query(to_cartesian(points.coordinates))[0] > reach]
        if count := np.count_nonzero(self.mesh.outwardness(self.mesh.corners(far))):
            subject = f"{count:,} of the {len(points):,} places checked lie" if len(points) > 1 else "This place lies"
            whose = "the field" if self.name == FIELD else f"'{self.name}'"
            yield Notice(
                code="outside_mesh",
                detail=f"{subject} outside the mesh that {whose} has around the data. The answer there "
                "falls back to the prior's variance.",
            )

    def _interpolation(self, points: Points) -> sparse.csr_array:
        return self.mesh.interpolation(self.mesh.corners(points.coordinates))

    def _at_steps(self, nodes: sparse.csr_array, step: Integers) -> sparse.csr_array:
        columns = nodes.indices + np.repeat(step, np.diff(nodes.indptr)) * self.mesh.size
        return sparse.csr_array((nodes.data, columns, nodes.indptr), (len(step), self.pieces[0].size))

    @cached_property
    def _visits(self) -> Integers:
        dataset = self.dataset
        return np.unique(dataset.points.time * self.varies_in_time * dataset.num_sites + dataset.site)

    @cached_property
    def _footprint(self) -> Footprint:
        regions = self.dataset.regions
        return Footprint(self.dataset.coordinates, None if regions is None else regions.outlines)

    @cached_property
    def _spacing_km(self) -> float:
        if self.spec.spacing_km is not None:
            return self.spec.spacing_km
        most = MOST_CHOSEN if self.dataset.axis is None else MOST_CHOSEN_IN_TIME
        if self.varies_in_time:
            most = min(most, max(CHOSEN_OVER_TIMES // self.dataset.num_times, FEWEST_CHOSEN_IN_TIME))
        return self._footprint.spacing_for(min(max(NODES_A_SITE * self.dataset.num_sites, FEWEST_CHOSEN), most))

    @cached_property
    def _planned(self) -> Mesh | None:
        return self._footprint.mesh(self._spacing_km, MOST_NODES)
