"""A model on its data: the family, the regression and the terms that add up to the linear predictor."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from isopleth.arrays import Floats
from isopleth.dataset import Dataset, Points
from isopleth.model.families import family_of
from isopleth.model.parameters import Parameter, full_name, precision_name
from isopleth.model.terms import Term, kind_of
from isopleth.model.terms.base import SLOPE
from isopleth.model.terms.disaggregated import DisaggregatedProcess
from schemas.model import FIELD, ModelSpec
from schemas.priors import Prior


class ModelParameter(NamedTuple):
    """A parameter of a term, or with no ``term`` of the family."""

    parameter: Parameter
    term: Term | None

    @property
    def name(self) -> str:
        return self._full(self.parameter.name)

    @property
    def prior_key(self) -> str:
        return self._full(self.parameter.prior_name or self.parameter.name)

    def _full(self, name: str) -> str:
        return name if self.term is None else full_name(self.term.name, name)


class Model:
    """Making one is cheap: each term works things out when it is first asked."""

    def __init__(self, spec: ModelSpec, dataset: Dataset) -> None:
        self.spec, self.dataset, self.family = spec, dataset, family_of(spec)
        self.terms: dict[str, Term] = {}
        for name, term in spec.all_terms.items():
            kind = kind_of(term) if dataset.subdivision is None else DisaggregatedProcess
            assert kind is not None
            # Another term's `by` may make the time a plain column too. A term over it must still run along the axis.
            along_axis = term.over == spec.time and term.by != spec.time
            over = None if along_axis else dataset.term_inputs.get(term.over or "")
            self.terms[name] = kind.build(name, term, dataset, over)

    @property
    def field(self) -> Term:
        return self.terms[FIELD]

    @property
    def has_lone_field(self) -> bool:
        """Whether each row has just its site's effect. Such a model has algebra of its own, which is quicker."""
        return len(self.terms) == 1 and self.spec.field.time is None and self.spec.field.by is None

    @property
    def lone_field(self) -> Term | None:
        return self.field if self.has_lone_field else None

    @property
    def is_normal(self) -> bool:
        """Whether the effects are exactly normal given the parameters."""
        return self.family.is_normal and self.dataset.limit is None

    @property
    def is_approximate(self) -> bool:
        """Whether any term is under the Vecchia approximation."""
        return any(term.approximation == "vecchia" for term in self.terms.values())

    @property
    def approximation(self) -> str:
        """The first that a term names, or else `exact`."""
        return next(filter(None, (term.approximation for term in self.terms.values())), "exact")

    @property
    def details(self) -> dict[str, str | float]:
        """What the terms add to the diagnostics. Of a figure that several give, it is the least."""
        given = [term.details for term in self.terms.values()]
        least = {key: min(one[key] for one in given if key in one) for details in given for key in details}
        return {"approximation": self.approximation, **least}

    @property
    def num_effects(self) -> int:
        return sum(term.size for term in self.terms.values())

    @property
    def family_parameters(self) -> tuple[Parameter, ...]:
        """Known standard errors replace the family's own."""
        return () if self.spec.standard_error else self.family.parameters

    @cached_property
    def parameters(self) -> list[ModelParameter]:
        """Those of the terms and then of the family, without the slopes."""
        of_terms = [ModelParameter(one, term) for term in self.terms.values() for one in term.parameters]
        return [*of_terms, *(ModelParameter(one, None) for one in self.family_parameters)]

    @cached_property
    def slopes(self) -> list[ModelParameter]:
        """Those of the terms that have a line."""
        first = self.dataset.points[:1]
        return [ModelParameter(SLOPE, term) for term in self.terms.values() if term.line(first) is not None]

    def stated_prior(self, key: str) -> tuple[str, Prior | None]:
        """A prior, and the key that it stands under: the one given, or its precision's."""
        key = key if self.spec.priors.get(precision_name(key)) is None else precision_name(key)
        return key, self.spec.priors.get(key)

    def linear_design(self, points: Points) -> Floats:
        """What the intercept, the coefficients and the slopes multiply, in that order."""
        columns = [np.ones(len(points)), self.dataset.design(points.covariate_values)]
        for _, term in self.slopes:
            assert term is not None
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
        if self.spec.standard_error:
            return max(float(self.filled_response.std()), float(np.median(self.dataset.size)))
        return self.family.predictor_scale(self.filled_response)
