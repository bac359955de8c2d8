"""What a term has to say about itself. Samplers, prediction and simulation ask it, and never its type."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from math import log2
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from isopleth.arrays import Array, Floats, Integers
from isopleth.dataset import Dataset, Points
from isopleth.errors import Fault, pointer
from isopleth.expressions import Expression
from isopleth.mixture import Mixture
from isopleth.model.families.base import spread
from isopleth.model.parameters import SD, Parameter, Values
from isopleth.model.sample import PosteriorSample
from isopleth.model.structures.base import Structure
from isopleth.model.structures.processes import PROCESSES, Process
from isopleth.support import Support
from schemas.base import Notice, Remedy
from schemas.model import FIELD, ModelSpec, TermSpec
from schemas.priors import Beta, HalfNormal, Normal, Prior, Priors, Uniform
from schemas.summary import Diagnostics

KINDS: list[type[Term]] = []

# A term's line is a coefficient: it may be any number, and is sampled with the others.
SLOPE = Parameter("slope", -np.inf)
# One sd of a covariate may well move the predictor by this many times its own scale.
EFFECT_SIZE = 2.5

PROCESS_WORDS = {
    "iid": "an independent normal effect",
    "ar1": "a first-order autoregression",
    "rw1": "a first-order random walk",
    "rw2": "a second-order random walk",
}

# Errors of variance 1 for some of the places that they were drawn at, shape ``(num_places, num_draws)``.
JointErrors = Callable[[slice], Floats]


class Part(NamedTuple):
    """One of the independent pieces of a term. Its covariance is variance × that of ``space`` × that of ``process``."""

    space: Structure
    variance: Callable[[Values], Array]
    process: Process | None = None

    @property
    def size(self) -> int:
        return self.space.size * (1 if self.process is None else self.process.size)


def whole_variance(values: Values) -> Array:
    return values["sd"] ** 2


class SiteTruth(NamedTuple):
    """A term's effects, whole and without their independent part, and which of them each row takes."""

    whole: Floats
    structured: Floats
    of_row: Integers


class Defaults(NamedTuple):
    """What the rest of the model says of a term's unstated options.

    Attributes:
        factors_incompletely: Whether a Vecchia term will be sampled through an incomplete Cholesky factor.
    """

    nugget: bool
    most_exact_sites: float
    most_exact_work: float = np.inf
    factors_incompletely: bool = False


class Term(ABC):
    """One addend of the linear predictor: effects at sites and steps, times any `by`, plus any line.

    A module in this package defines a kind of term by subclassing this and naming its `types`. An effect's index is
    ``step × num_sites + site``.

    Attributes:
        types: The values of `type` that it serves.
        support: That of the rows which it serves them for.
        runs_along: Whether it is the kind that has `over`.
        is_grouping: Whether `over` names levels, which a place may leave out.
        reads_coordinates, reads_region: What a row or a place must give it, besides the columns that it names.
        has_region_effects: Whether it has an effect for each region as a whole, though it varies within them.
        over: What it runs along; None for a term in space, or along the time axis.
    """

    types: ClassVar[tuple[str, ...]] = ()
    support: ClassVar[type[Support]] = Support
    runs_along: ClassVar[bool] = False
    is_grouping: ClassVar[bool] = False
    reads_coordinates = False
    reads_region = False
    has_region_effects = False

    def __init_subclass__(cls) -> None:
        if "types" in vars(cls):
            KINDS.append(cls)

    def __init__(self, name: str, spec: TermSpec, dataset: Dataset, over: Expression | None = None) -> None:
        self.name, self.spec, self.dataset, self.over = name, spec, dataset, over

    @classmethod
    def serves(cls, spec: TermSpec) -> bool:
        return spec.type in cls.types and cls.runs_along == bool(spec.over)

    @classmethod
    def build(cls, name: str, spec: TermSpec, dataset: Dataset, over: Expression | None = None) -> Term:
        """The term, in the form that suits the data."""
        return cls(name, spec, dataset, over)

    @classmethod
    def reads_neighbours(cls, term_type: str) -> bool:
        """Whether the request must say which regions are neighbours."""
        return False

    # Options and parameters.

    @classmethod
    def options(cls, term_type: str) -> dict[str, object]:
        """The keys of `TermSpec` that apply besides `by`, each with the default that needs no data."""
        return {}

    @classmethod
    def implied(cls, term_type: str) -> dict[str, object]:
        """What is so anyway of the keys that do not apply, and may be said without harm."""
        return {"nugget": False, "scaled": False, "anisotropy": False, "approximation": "auto", "pieces": "shared"}

    @classmethod
    def local_changes(cls, field: TermSpec) -> TermSpec:
        """The term that is added beside such a field, for each place's own changes, if nothing else uses the time."""
        # Regions drift, and a slow `ar1` is hard to tell from the field.
        return TermSpec(type=field.type, scaled=field.scaled, time="rw1")

    @classmethod
    def conflicts(cls, name: str, model: ModelSpec) -> Iterator[Fault]:
        """Why the model's term of this name could not be used with any data."""
        yield from ()

    def completed(self, defaults: Defaults) -> dict[str, object]:
        """Every option that applies, as stated or else by default."""
        stated = {key: value for key, value in self.spec if value not in (None, "auto")}
        options = {key: stated.get(key, default) for key, default in self.options(self.spec.type).items()}
        return options | {key: stated[key] for key in ("type", "over", "by") if key in stated}

    def faults(self) -> Iterator[Fault]:
        """Why these data cannot have this term."""
        if self.spec.by and not self.dataset.term_inputs[self.spec.by].is_numeric(self.dataset.covariates):
            yield self.fault("by", f"'{self.spec.by}' holds categories. 'by' needs numbers, such as 0 and 1.")

    def fault(self, key: str, detail: str, remedies: Sequence[Remedy] = ()) -> Fault:
        return Fault(where(self.name, key), detail, remedies)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """Under its own names, without any `SLOPE`."""
        return (SD, *self.process_parameters)

    @property
    def process_parameters(self) -> tuple[Parameter, ...]:
        return () if self.process is None else self.process.parameters

    def default_prior(self, name: str, scale: float) -> Prior:
        """For a predictor that varies by about ``scale``. A coefficient that varies has its covariate's units."""
        if (multiplier := self.multiplier(self.dataset.points)) is not None:
            scale /= spread(multiplier)
        if name == SLOPE.name:
            return Normal(dist="normal", sd=EFFECT_SIZE * scale * 12**0.5)
        if name == "correlation":
            return Uniform(dist="uniform", lower=-1, upper=1)
        if name in ("spatial_fraction", "alpha"):
            return Beta(dist="beta", a=1, b=1)
        # A field with a long range varies more than any one map of it shows.
        return HalfNormal(dist="half_normal", sd=1.5 * scale if (self.name, name) == (FIELD, SD.name) else scale)

    # What planning fixes.

    def plan_arrays(self) -> dict[str, Array]:
        """Arrays of numbers, such as a mesh, that must stay as they are for every fold and every later release."""
        return {}

    @cached_property
    def arrays(self) -> dict[str, Array]:
        """Those that are stored with the plan, or before there is one, `plan_arrays`."""
        return self.dataset.term_arrays.get(self.name) or self.plan_arrays()

    def working_doubles(self, method: str) -> float:
        """Roughly the most numbers that one factorisation of it holds, under this method of sampling."""
        sites = self.num_sites
        return 20 * (sites + len(self.dataset.edges)) * log2(sites + 1) * self.size / sites

    @property
    def effects_a_row(self) -> int:
        """The most effects of all its parts that one row reads."""
        return 2 if self.line(self.dataset.points[:1]) is None else 4

    # Where its effects are.

    @property
    def varies_in_time(self) -> bool:
        return self.spec.time is not None

    @property
    def columns(self) -> list[int]:
        """The covariates that its effect depends on, apart from any `by`."""
        return [] if self.over is None else self.over.columns

    @cached_property
    def process(self) -> Process | None:
        """What its effects follow from step to step."""
        return None if self.spec.time is None else PROCESSES[self.spec.time](self.dataset.num_times)

    @property
    @abstractmethod
    def parts(self) -> tuple[Part, ...]:
        """The structured part, and then any independent one."""

    @property
    def pieces(self) -> tuple[Part, ...]:
        """The same, even where the samplers take the two as one part."""
        return self.parts

    @property
    def stores_structured(self) -> bool:
        """Whether predictions need the first part apart from the whole."""
        return len(self.parts) > 1

    def sites(self, points: Points) -> Integers:
        """Each place's site: -1 if it names none, and one past the last for each that the fit has not seen."""
        raise NotImplementedError("A term gives each place a site, or else a share of several in its `basis`")

    def row_keys(self) -> Array:
        """A number for each row, which those that read the same effects have in common."""
        points = self.dataset.points
        return self.basis(points) @ np.arange(self.num_sites) + self.num_sites * self.steps(points)

    def steps(self, points: Points) -> Integers:
        return points.time * (self.parts[0].process is not None)

    @property
    def num_sites(self) -> int:
        return self.parts[0].space.size

    @property
    def size(self) -> int:
        """The number of effects."""
        return self.num_sites * (1 if (process := self.parts[0].process) is None else process.size)

    def sites_and_steps(self) -> tuple[Integers, Integers]:
        """For a term in space: each effect's region, or else its site in the dataset, and its step."""
        step, site = np.divmod(np.arange(self.size), self.num_sites)
        return site, step

    @abstractmethod
    def site_labels(self) -> list[str]: ...

    def labels(self) -> list[str]:
        """A name for each effect."""
        if self.dataset.axis is None or self.parts[0].process is None:
            return self.site_labels()
        return [f"{site} {time}" for time in self.dataset.axis.labels() for site in self.site_labels()]

    def multiplier(self, points: Points) -> Floats | None:
        return None if self.spec.by is None else self.input(self.spec.by, points)

    def input(self, name: str, points: Points) -> Floats:
        return self.dataset.term_inputs[name].design(self.dataset.covariates, points.covariate_values)[:, 0]

    def line(self, points: Points) -> Floats | None:
        """What its `SLOPE` multiplies, apart from any `by`; None if it has none."""
        return None

    def basis(self, points: Points) -> sparse.csr_array:
        """What each place takes of each site's effect at its step, shape ``(num_places, num_sites)``."""
        count = len(points)
        return sparse.csr_array((np.ones(count), self.sites(points), np.arange(count + 1)), (count, self.num_sites))

    def site_design(self, points: Points) -> sparse.csr_array:
        """`basis` times any `by`, for places that the fit has seen."""
        basis, multiplier = self.basis(points), self.multiplier(points)
        return basis if multiplier is None else (sparse.diags_array(multiplier) @ basis).tocsr()

    def design(self, points: Points) -> sparse.csr_array:
        """What each such place's predictor takes of each effect, shape ``(num_places, size)``."""
        by_site = self.site_design(points)
        columns = by_site.indices + np.repeat(self.steps(points), np.diff(by_site.indptr)) * self.num_sites
        return sparse.csr_array((by_site.data, columns, by_site.indptr), (len(points), self.size))

    # Its prior.

    def draw(self, values: Values, rng: np.random.Generator) -> list[Floats]:
        """Each part's effects, from the prior."""
        found = []
        for space, variance, process in self.parts:
            effects = space.draw(values, rng, self.size // self.num_sites).T
            found.append(np.sqrt(variance(values)) * (effects if process is None else process.root(values) @ effects))
        return [effects.ravel() for effects in found]

    def truth(self, parts: list[Floats]) -> SiteTruth:
        """For a term in space: what such a draw is at each of `sites_and_steps`."""
        points = self.dataset.points
        return SiteTruth(np.sum(parts, axis=0), parts[0], self.steps(points) * self.num_sites + self.sites(points))

    def effects(self, parts: list[Array], linear: Array) -> Array:
        """From those of its parts, and from the intercept and coefficients; in NumPy or JAX."""
        return sum(parts)

    def covariance(self, points: Points) -> Callable[[Values], Floats]:
        """The prior covariance of what it adds at places that the fit has seen, as a function of its parameters.

        It is the sum over the parts of variance × (Z S Zᵀ) ∘ T, shape ``(num_places, num_places)``. Z is the
        `site_design`, S the covariance of the sites, and T that of the places' steps.
        """
        design, (steps, step) = self.site_design(points), np.unique(self.steps(points), return_inverse=True)
        sites = np.unique(design.indices).astype(np.int64)
        design = design[:, sites]

        def at(values: Values) -> Floats:
            total = np.zeros((len(points),) * 2)
            for space, variance, process in self.parts:
                among = design @ (design @ (variance(values) * space.covariance(values, sites))).T
                total += among if process is None else among * process.covariance(values, steps)[step][:, step]
            return total

        return at

    # What a fit's summary and report say of it.

    @abstractmethod
    def noun(self, priors: Priors) -> str:
        """What it is, as in "a first-order random walk over year", without any nugget, `time` or `by`."""

    def describe(self, priors: Priors) -> str:
        spec, words = self.spec, self.noun(priors)
        words += ", plus an independent effect for each place" * bool(spec.nugget)
        if spec.time == "iid":
            words += ", drawn anew at each time"
        elif spec.time:
            words += f", changing over time by {PROCESS_WORDS[spec.time]}"
        return f"{words}, multiplied by {spec.by}" if spec.by else words

    def remarks(self) -> Iterator[str]:
        """Whole sentences for the report's methods. One that several terms make is given once."""
        yield from ()

    @property
    def approximation(self) -> str | None:
        """The summary's name for what stands in for its exact distribution, if anything does."""
        return None

    def describe_approximation(self, found: Diagnostics) -> str | None:
        """The same as a clause, which follows "For the field,"."""
        return None

    @property
    def details(self) -> dict[str, float]:
        """What it adds to the diagnostics."""
        return {}

    def findings(self, values: dict[str, Floats]) -> Iterator[Notice]:
        """Reasons for doubt that the draws of its parameters show."""
        yield from ()

    # Its posterior at any places.

    def arranged(self, draws: PosteriorSample) -> PosteriorSample:
        """Those of the draws that it can afford to predict from, in the order that suits it."""
        return draws

    @abstractmethod
    def conditional(self, draws: PosteriorSample) -> Conditional: ...

    def doubts(self, points: Points) -> Iterator[Notice]:
        """Reasons to doubt its value at some places."""
        yield from ()

    def refusal(self, points: Points) -> tuple[Array, str] | None:
        """The places at which it has no value, and why, if there can be any."""
        return None

    def curve(self) -> tuple[list[int | float | str], Points] | None:
        """For a term along one column: the points of that column at which to show it, by name and as places."""
        return None

    def _places_along(self, count: int, values: Floats | None = None) -> Points:
        """Places for `curve`: successive times, or places with these values of the term's `columns`."""
        covariates = np.full((count, len(self.dataset.covariates)), np.nan)
        if values is not None:
            covariates[:, self.columns] = values
        time = np.arange(count) * (values is None)
        return Points(np.full((count, 2), np.nan), np.full(count, -1), covariates, np.ones(count), time)


class Conditional(ABC):
    """A term's effect at any places, given each of some posterior draws. It is normal, or known.

    Attributes:
        approximation: In words, what stands in for the exact conditional, if anything does.
        is_quick: Whether one place takes only about a millisecond.
        fineness: How finely its draws must be merged; above 1 if their variances differ by orders of magnitude.
    """

    approximation: str | None = None
    is_quick = True
    fineness = 1

    def __init__(self, term: Term, draws: PosteriorSample) -> None:
        self.term, self.draws, self.values = term, draws, draws.values(term.name)

    @abstractmethod
    def at(self, points: Points, *, nugget: bool = False, observed: bool = False) -> Mixture:
        """Without any `by` or line. With ``observed`` it is the effect on a new observation; ``nugget`` is then set."""

    def alone(self, points: Points, *, nugget: bool = False) -> Mixture:
        """The same, where it is shown by itself and not added to the regression."""
        return self.at(points, nugget=nugget)

    def shared_variance(self, points: Points, now: Mixture, before: Mixture, *, nugget: bool = False) -> Floats | float:
        """The covariance of ``now`` at the places and ``before`` at their `earlier` time, in each draw."""
        return 0.0 if now.variances is None else now.variances

    def joint_errors(
        self, points: Points, area: Integers, weight: Floats, rng: np.random.Generator
    ) -> JointErrors | None:
        """Joint draws of what `at` leaves unknown at places of one time; None if it averages out over any area."""
        return None

    @property
    def averaged_variance(self) -> Floats | float:
        """In each draw, the variance of a nugget that `at` leaves out and that aggregates average over."""
        return 0.0


def where(term: str, *keys: str) -> str:
    """The pointer to a term in a request, or to one of its keys."""
    return pointer("model", *(["field"] if term == FIELD else ["terms", term]), *keys)
