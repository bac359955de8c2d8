"""What a target is made of, and so what a place has to give for it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isopleth.arrays import Flags
from isopleth.expressions import Expression
from isopleth.model.model import Model
from isopleth.model.terms import Term


@dataclass(frozen=True)
class Reads:
    """The whole linear predictor of a model or, if ``term`` names one, that term alone."""

    model: Model
    term: str | None = None

    @cached_property
    def terms(self) -> list[Term]:
        return list(self.model.terms.values()) if self.term is None else [self.model.terms[self.term]]

    @cached_property
    def coordinates(self) -> bool:
        return any(term.reads_coordinates for term in self.terms)

    @cached_property
    def region(self) -> bool:
        return any(term.reads_region for term in self.terms)

    @property
    def has_region_effects(self) -> bool:
        """Whether a whole region's value is at hand, and need not be averaged over points."""
        return all(term.has_region_effects for term in self.terms)

    @property
    def place(self) -> bool:
        return self.coordinates or self.region

    @cached_property
    def expressions(self) -> list[Expression]:
        """Those whose columns a place cannot leave out."""
        dataset = self.model.dataset
        along = (dataset.term_inputs.get(term.spec.over or "") for term in self.terms if not term.is_grouping)
        return [*(dataset.regression if self.term is None else ()), *filter(None, along)]

    @cached_property
    def required(self) -> Flags:
        """Which covariates those are."""
        return self._flags([column for expression in self.expressions for column in expression.columns])

    @cached_property
    def takes_new_levels(self) -> Flags:
        """Which covariates name the levels of a grouped effect, which may be new ones."""
        groups = [column for term in self.model.terms.values() if term.is_grouping for column in term.columns]
        return self._flags(groups) & ~self.required

    def _flags(self, columns: list[int]) -> Flags:
        return np.isin(np.arange(len(self.model.dataset.covariates)), columns)
