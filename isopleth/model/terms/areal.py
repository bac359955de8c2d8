"""An effect for each region, and the `iid` field of bare points."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from isopleth.arrays import Floats, Integers
from isopleth.dataset import Dataset, Points
from isopleth.expressions import Expression
from isopleth.model.graph import Graph
from isopleth.model.parameters import NUGGET_SD, Parameter
from isopleth.model.sample import PosteriorSample
from isopleth.model.structures.areal import AREAL_FORMS, GraphField
from isopleth.model.structures.processes import Independent
from isopleth.model.terms.base import PROCESS_WORDS, JointErrors, Part, Term, whole_variance
from isopleth.model.terms.sites import PointTerm
from isopleth.model.terms.tabulated import Tabulated
from isopleth.text.phrases import counted
from schemas.model import TermSpec
from schemas.priors import Priors

_WORDS = {
    "icar": "an intrinsic conditional autoregressive (ICAR) effect for each region",
    "bym": "a Besag-York-Mollié (BYM) effect for each region",
    "bym2": "a scaled Besag-York-Mollié (BYM2) effect for each region",
    "car": "a proper conditional autoregressive effect for each region",
    "leroux": "a Leroux conditional autoregressive effect for each region",
    "iid": f"{PROCESS_WORDS['iid']} for each place",
}


class ArealField(Term):
    types = tuple(AREAL_FORMS)
    reads_region = True

    def __init__(self, name: str, spec: TermSpec, dataset: Dataset, over: Expression | None = None) -> None:
        super().__init__(name, spec, dataset, over)
        assert dataset.regions is not None
        self.form, self._regions = AREAL_FORMS[spec.type], dataset.regions
        self.graph = Graph(len(self._regions.ids), self._regions.edges[: 0 if spec.type == "iid" else None])
        self.structure = GraphField(self.form, self.graph, bool(self.form.always_scaled or spec.scaled))

    @classmethod
    def build(cls, name: str, spec: TermSpec, dataset: Dataset, over: Expression | None = None) -> Term:
        return (PointField if dataset.regions is None else cls)(name, spec, dataset, over)

    @classmethod
    def reads_neighbours(cls, term_type: str) -> bool:
        return term_type != "iid"

    @classmethod
    def options(cls, term_type: str) -> dict[str, object]:
        defaults = {"nugget": False, "scaled": True, "pieces": "shared"}
        return {"time": None} | {key: defaults[key] for key in AREAL_FORMS[term_type].options}

    @classmethod
    def implied(cls, term_type: str) -> dict[str, object]:
        form = AREAL_FORMS[term_type]
        return super().implied(term_type) | {"nugget": NUGGET_SD in form.parameters, "scaled": form.always_scaled}

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        nugget = [NUGGET_SD] * bool(self.spec.nugget)
        return tuple(dict.fromkeys([*self.form.parameters, *nugget, *self.process_parameters]))

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        sizes, own = self.form.sizes, Independent(self.graph.num_sites)
        space = own if self.spec.type == "iid" else self.structure
        structured = Part(space, lambda values: sizes(values)[0] ** 2, self.process)
        names = {parameter.name for parameter in self.parameters}
        if "spatial_fraction" in names:
            return structured, Part(own, lambda values: sizes(values)[1], self.process)
        if NUGGET_SD.name in names:
            # A nugget is new at each time.
            return structured, Part(
                own, lambda values: sizes(values)[1], self.process and Independent(self.process.size)
            )
        return (structured,)

    def sites(self, points: Points) -> Integers:
        return points.region

    def site_labels(self) -> list[str]:
        return list(self._regions.ids)

    def noun(self, priors: Priors) -> str:
        return _WORDS[self.spec.type] + ", unscaled" * (self.spec.type == "icar" and self.spec.scaled is False)

    def remarks(self) -> Iterator[str]:
        if self.reads_neighbours(self.spec.type):
            edges = self._regions.edges
            alone = len(self._regions.ids) - len(np.unique(edges))
            islands = f", and {counted(alone, 'region')} without a neighbour" if alone else ""
            yield f"The map had {counted(len(edges), 'pair')} of neighbouring regions{islands}."
        if self.spec.pieces and (count := len(self.dataset.pieces)) > 1:
            if any(levels.by == self.spec.by for levels in self.dataset.piece_levels):
                level = "each had a level of its own, which was set against that of the largest"
            else:
                level = "all were given the same mean"
            of = f" in the effect of {self.spec.by}" if self.spec.by else ""
            yield f"It was in {count:,} separate pieces of two or more regions, and {level}{of}."

    def conditional(self, draws: PosteriorSample) -> Tabulated:
        return Tabulated(self, draws)


class PointField(PointTerm):
    """An `iid` field without regions: a site's own effect, and a new one anywhere else."""

    options = ArealField.options

    @cached_property
    def structure(self) -> GraphField:
        return GraphField(AREAL_FORMS["iid"], Graph(self.dataset.num_sites, self.dataset.edges), is_scaled=False)

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        return (Part(Independent(self.dataset.num_sites), whole_variance, self.process),)

    def noun(self, priors: Priors) -> str:
        return _WORDS["iid"]

    def conditional(self, draws: PosteriorSample) -> Tabulated:
        return _AveragingOut(self, draws)


class _AveragingOut(Tabulated):
    """Independent effects at points average out over an area, as a nugget does; an observed site keeps its own."""

    def joint_errors(
        self, points: Points, area: Integers, weight: Floats, rng: np.random.Generator
    ) -> JointErrors | None:
        return None
