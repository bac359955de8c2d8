"""A smooth surface over coordinates: fixed, or following time at the same sites or at ever new ones."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from isopleth.arrays import Floats, Integers
from isopleth.dataset import Dataset, Points
from isopleth.errors import Fault
from isopleth.expressions import Expression
from isopleth.geometry.sphere import extent_km, to_cartesian
from isopleth.model.kernels import JITTER
from isopleth.model.kriging.field import in_groups
from isopleth.model.parameters import NUGGET_SD, SD, Parameter, full_name
from isopleth.model.sample import PosteriorSample
from isopleth.model.structures.areal import nugget_variance
from isopleth.model.structures.correlation import Correlation, tangent_plane
from isopleth.model.structures.gp import ExactGp, VecchiaGp
from isopleth.model.structures.processes import Independent, Process
from isopleth.model.terms.base import Conditional, Defaults, Part, Term, whole_variance
from isopleth.model.terms.kriged import Kriged, KrigedByTime
from isopleth.model.terms.sites import PointTerm, coordinate_labels
from schemas.model import TermSpec
from schemas.priors import LogNormal, Normal, Prior, Priors, Uniform
from schemas.summary import Diagnostics

LENGTHSCALE = Parameter("lengthscale")
SMOOTHNESS = Parameter("smoothness", 0.5, 2.5, reaches_lower=True, reaches_upper=True)
# The two numbers that are sampled. `anisotropy_ratio` and `anisotropy_bearing` are reported in their place.
ANISOTROPY = tuple(Parameter(f"anisotropy_{part}", -np.inf, prior_name="anisotropy") for part in ("cos", "sin"))

# A field that follows time has an effect at every site and time if its rows fill this share of that grid, and visit a
# site this often on average. Stored effects are laid out by this rule, so it is part of their format.
LEAST_FILLED, LEAST_VISITS = 0.3, 1.5
# No correlation links times that are independent, so in choosing neighbours they lie farther apart than any two sites.
APART_KM = 1e5
# So few sites are fitted exactly however many the times.
ALWAYS_EXACT_SITES = 100
# A squared exponential's Vecchia weights are so large that, with less jitter than this, an incomplete factor fails.
SMOOTH_JITTER = 1e-3

KERNEL_WORDS = {
    "exponential": "an exponential covariance",
    "matern32": "a Matérn covariance of smoothness 3/2",
    "matern52": "a Matérn covariance of smoothness 5/2",
    "squared_exponential": "a squared exponential covariance",
    "matern": "a Matérn covariance",
}


def num_neighbours(num_nodes: int) -> int:
    """In the Vecchia approximation. The cost grows with their cube, so large fits take fewer."""
    return 30 if num_nodes <= 1_000 else 20


def lengthscale_prior(sites: Floats) -> LogNormal:
    """On a map 400 km wide this gives 95% probability to 7 to 355 km. The data can tell little outside that."""
    return LogNormal(dist="lognormal", mu=float(np.log((extent_km(sites) or 1.0) / 8)), sigma=1.0)


class GaussianProcess(PointTerm):
    """Its sites are the dataset's."""

    types = ("gp",)

    @classmethod
    def serves(cls, spec: TermSpec) -> bool:
        return super().serves(spec) and not spec.is_on_a_mesh

    @classmethod
    def build(cls, name: str, spec: TermSpec, dataset: Dataset, over: Expression | None = None) -> Term:
        if spec.time is None or dataset.time is None:
            return cls(name, spec, dataset, over)
        filled = len(np.unique(dataset.time * dataset.num_sites + dataset.site)) / dataset.num_sites
        is_grid = filled >= max(LEAST_FILLED * dataset.num_times, LEAST_VISITS)
        return (GriddedProcess if is_grid else ScatteredProcess)(name, spec, dataset, over)

    @classmethod
    def options(cls, term_type: str) -> dict[str, object]:
        undecided = dict.fromkeys(("nugget", "approximation", "jitter", "time"))
        return {"kernel": "matern32", "anisotropy": False, **undecided}

    @classmethod
    def local_changes(cls, field: TermSpec) -> TermSpec:
        # What is measured at points comes and goes.
        return TermSpec(type=field.type, kernel=field.kernel, approximation=field.approximation, time="ar1")

    def completed(self, defaults: Defaults) -> dict[str, object]:
        options, count = super().completed(defaults), len(self.nodes)
        is_affordable = count <= ALWAYS_EXACT_SITES or count**2 * self.size <= defaults.most_exact_work
        approximation = "exact" if count <= defaults.most_exact_sites and is_affordable else "vecchia"
        is_incomplete = defaults.factors_incompletely and (options["approximation"] or approximation) == "vecchia"
        jitter = SMOOTH_JITTER if is_incomplete and options["kernel"] == "squared_exponential" else None
        unstated = {"nugget": defaults.nugget, "approximation": approximation, "jitter": jitter}
        return options | {key: value for key, value in unstated.items() if options[key] is None}

    def faults(self) -> Iterator[Fault]:
        yield from super().faults()
        if self.spec.nugget and self.dataset.cutoff_km:
            yield self.fault("nugget", "A nugget is a pattern finer than the sites, which model.cutoff_km leaves out.")
        if self.spec.anisotropy and np.linalg.norm(self._sites.mean(axis=0)) < 0.5 * np.linalg.norm(self._sites[0]):
            yield self.fault("anisotropy", "The sites lie round much of the globe, where no one bearing holds for all.")

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (
            SD,
            LENGTHSCALE,
            *[NUGGET_SD] * bool(self.spec.nugget),
            *[SMOOTHNESS] * (self.spec.kernel == "matern"),
            *ANISOTROPY * bool(self.spec.anisotropy),
            *self.process_parameters,
        )

    def default_prior(self, name: str, scale: float) -> Prior:
        if name == LENGTHSCALE.name:
            return lengthscale_prior(self.coordinates)
        if name == SMOOTHNESS.name:
            return Uniform(dist="uniform", lower=SMOOTHNESS.lower, upper=SMOOTHNESS.upper)
        if name == ANISOTROPY[0].prior_name:
            # The ratio is under 2.4 with probability one half, and under 6.3 with 95%.
            return Normal(dist="normal", sd=0.75)
        return super().default_prior(name, scale)

    @cached_property
    def correlation(self) -> Correlation:
        kernel, plane = self.spec.kernel or "matern32", tangent_plane(self._sites) if self.spec.anisotropy else None
        return Correlation(kernel, plane, jitter=self.spec.jitter or JITTER)

    @property
    def coordinates(self) -> Floats:
        """Of its sites."""
        return self.dataset.coordinates

    @property
    def nodes(self) -> Floats:
        return self._sites

    def nodes_at(self, points: Points) -> Floats:
        return self._cartesian(points.coordinates)

    @cached_property
    def structure(self) -> ExactGp:
        if self.spec.approximation == "vecchia":
            return VecchiaGp(self.correlation, self.nodes, num_neighbours(len(self.nodes)))
        return ExactGp(self.correlation, self.nodes)

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        smooth = Part(self.structure, whole_variance, self._process_of_parts)
        each_time = smooth.process and Independent(smooth.process.size)
        return (smooth, *[Part(Independent(len(self.nodes)), nugget_variance, each_time)] * bool(self.spec.nugget))

    @property
    def stores_structured(self) -> bool:
        return False

    def working_doubles(self, method: str) -> float:
        if self.approximation == "vecchia":
            return 2 * self.size * num_neighbours(self.num_sites) ** 2
        return (24 if method == "nuts" else 16) * self.num_sites * self.size

    def noun(self, priors: Priors) -> str:
        article, kernel = "an anisotropic" if self.spec.anisotropy else "a", self.spec.kernel or "matern32"
        words = f"{article} Gaussian process with {KERNEL_WORDS[kernel]}"
        if kernel != "matern":
            return words
        prior = priors.get(full_name(self.name, SMOOTHNESS.name))
        return f"{words} whose smoothness was {'fixed' if prior is not None and prior.dist == 'fixed' else 'estimated'}"

    @property
    def approximation(self) -> str | None:
        return "vecchia" if self.spec.approximation == "vecchia" else None

    def describe_approximation(self, found: Diagnostics) -> str | None:
        each = f", with {found.neighbours} neighbours for each place" if found.neighbours else ""
        return self.approximation and f"the Vecchia approximation stood in for the Gaussian process{each}"

    @property
    def details(self) -> dict[str, float]:
        return {"neighbours": num_neighbours(len(self.nodes))} if self.approximation == "vecchia" else {}

    def arranged(self, draws: PosteriorSample) -> PosteriorSample:
        return in_groups(draws, self.name, self.structure, with_nugget=not self.stores_structured)

    def conditional(self, draws: PosteriorSample) -> Conditional:
        return Kriged(self, draws, self.structure, self.nodes_at)

    @property
    def _process_of_parts(self) -> Process | None:
        return None

    @cached_property
    def _sites(self) -> Floats:
        return to_cartesian(self.coordinates)


class GriddedProcess(GaussianProcess):
    """It follows time at stations, and has an effect at each of them at each time."""

    @property
    def _process_of_parts(self) -> Process | None:
        return self.process

    @property
    def stores_structured(self) -> bool:
        return bool(self.spec.nugget)

    def conditional(self, draws: PosteriorSample) -> Conditional:
        return KrigedByTime(self, draws, self.structure, self.nodes_at)


class ScatteredProcess(GaussianProcess):
    """It follows time at places that are seldom visited twice. Its sites are the pairs of place and time with rows."""

    @cached_property
    def correlation(self) -> Correlation:
        km_a_step = APART_KM if self.spec.time == "iid" else self._km_a_step()
        return replace(super().correlation, process=self.process, km_a_step=km_a_step)

    @cached_property
    def nodes(self) -> Floats:
        site, step = self.sites_and_steps()
        return np.column_stack([self._sites[site], step])

    def nodes_at(self, points: Points) -> Floats:
        return np.column_stack([super().nodes_at(points), points.time])

    def sites(self, points: Points) -> Integers:
        site, count = self._site_at(points.coordinates), len(self._visits)
        wanted = points.time * self.dataset.num_sites + site
        found = np.minimum(self._visits.searchsorted(wanted), count - 1)
        return np.where((site >= 0) & (self._visits[found] == wanted), found, count)

    def sites_and_steps(self) -> tuple[Integers, Integers]:
        step, site = np.divmod(self._visits, self.dataset.num_sites)
        return site, step

    def site_labels(self) -> list[str]:
        assert self.dataset.axis is not None
        site, step = self.sites_and_steps()
        places = coordinate_labels(self.dataset.coordinates[site])
        return [f"{place} {time}" for place, time in zip(places, self.dataset.axis.labels(step), strict=True)]

    @cached_property
    def _visits(self) -> Integers:
        return np.unique(self.dataset.points.time * self.dataset.num_sites + self.dataset.site)

    def _km_a_step(self) -> float:
        """The usual gap between times counts as the usual spacing within one, so neighbours come from both."""
        placed = self.nodes * [1, 1, 1, APART_KM]
        gaps = KDTree(placed).query(placed, k=2)[0][:, 1]
        spacing = np.median(gaps[gaps < APART_KM]) if (gaps < APART_KM).any() else extent_km(self.dataset.coordinates)
        times = np.unique(self.nodes[:, 3])
        return float(2 * (spacing or 1.0) / (np.median(np.diff(times)) if len(times) > 1 else 1))
