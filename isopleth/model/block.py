"""A block of observations: some rows, the family that they follow, and what their linear predictor is made of."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from isopleth.arrays import Floats
from isopleth.dataset import Dataset, Points
from isopleth.model.families import family_of
from isopleth.model.parameters import Parameter
from isopleth.model.terms import Term
from schemas.model import ModelSpec


class Block:
    """One response.

    Attributes:
        dataset: Its rows and its regression.
        support: What each row is an observation of.
        terms: Those of the model that enter its predictor.
    """

    def __init__(self, spec: ModelSpec, dataset: Dataset, terms: Mapping[str, Term]) -> None:
        self.family, self.dataset, self.support, self.terms = family_of(spec), dataset, dataset.support, terms
        self._has_known_errors = bool(spec.standard_error)

    @property
    def is_normal(self) -> bool:
        """Whether the effects are exactly normal given the parameters."""
        return self.family.is_normal and self.dataset.limit is None

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The family's, unless known standard errors replace them."""
        return () if self._has_known_errors else self.family.parameters

    @cached_property
    def terms_with_lines(self) -> list[Term]:
        first = self.dataset.points[:1]
        return [term for term in self.terms.values() if term.line(first) is not None]

    def linear_design(self, points: Points) -> Floats:
        """What the intercept, the coefficients and the slopes multiply, in that order."""
        columns = [np.ones(len(points)), self.dataset.design(points.covariate_values, points.region)]
        for term in self.terms_with_lines:
            line = term.line(points)
            assert line is not None
            columns.append(line if (multiplier := term.multiplier(points)) is None else line * multiplier)
        return np.column_stack(columns)

    @cached_property
    def filled_response(self) -> Floats:
        """The response, with a typical value in place of each that is censored."""
        dataset = self.dataset
        if dataset.limit is None or not dataset.censored.any():
            return dataset.response
        return np.where(dataset.censored, self.family.typical_below(dataset.limit, dataset.size), dataset.response)

    @cached_property
    def longest_censored_sum(self) -> int:
        """How many counts the probability of a censored row can be a sum over."""
        return int(np.nanmax(self.dataset.limit)) if self.family.is_count and self.dataset.limit is not None else 1

    @cached_property
    def predictor_scale(self) -> float:
        """How much the linear predictor might vary."""
        if self._has_known_errors:
            return max(float(self.filled_response.std()), float(np.median(self.dataset.size)))
        return self.family.predictor_scale(self.filled_response)
