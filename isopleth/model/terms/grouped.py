"""An independent effect for each level of a column."""

from functools import cached_property

import numpy as np

from isopleth.arrays import Floats, Integers
from isopleth.dataset import Dataset, Points
from isopleth.expressions import Expression
from isopleth.model.sample import PosteriorSample
from isopleth.model.structures.processes import Independent
from isopleth.model.terms.base import PROCESS_WORDS, Part, Term, whole_variance
from isopleth.model.terms.series import Series
from isopleth.model.terms.tabulated import Tabulated
from schemas.model import TermSpec
from schemas.priors import Priors


class GroupedEffect(Term):
    """Its sites are the levels that the rows have; over `a:b`, the combinations of levels."""

    types = ("iid",)
    runs_along = True
    is_grouping = True

    @classmethod
    def build(cls, name: str, spec: TermSpec, dataset: Dataset, over: Expression | None = None) -> Term:
        return (Series if over is None else cls)(name, spec, dataset, over)

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        return (Part(Independent(len(self._levels)), whole_variance),)

    def sites(self, points: Points) -> Integers:
        values = points.covariate_values[:, self.columns]
        is_named, site = ~np.isnan(values).any(axis=1), np.full(len(points), -1)
        asked, position = np.unique(values[is_named], axis=0, return_inverse=True)
        known = [self._site_of.get(tuple(key), self.num_sites + new) for new, key in enumerate(asked.tolist())]
        site[is_named] = np.array(known, dtype=np.int64)[position]
        return site

    def site_labels(self) -> list[str]:
        levels = [self.dataset.covariates[column].levels for column in self.columns]
        return [
            ":".join(
                f"{code:.15g}" if names is None else names[int(code)] for code, names in zip(key, levels, strict=True)
            )
            for key in self._levels.tolist()
        ]

    def noun(self, priors: Priors) -> str:
        return f"{PROCESS_WORDS['iid']} for each level of {self.spec.over}"

    def conditional(self, draws: PosteriorSample) -> Tabulated:
        return Tabulated(self, draws)

    def curve(self) -> tuple[list[int | float | str], Points]:
        return [*self.site_labels()], self._places_along(len(self._levels), self._levels)

    @cached_property
    def _levels(self) -> Floats:
        return np.unique(self.dataset.covariate_values[:, self.columns], axis=0)

    @cached_property
    def _site_of(self) -> dict[tuple[float, ...], int]:
        return {tuple(key): site for site, key in enumerate(self._levels.tolist())}
