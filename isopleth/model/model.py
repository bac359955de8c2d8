"""A model on its data: some terms, and the block of observations whose linear predictor they enter."""

from functools import cached_property
from typing import NamedTuple

from isopleth.dataset import Dataset
from isopleth.model.block import Block
from isopleth.model.parameters import Parameter, full_name, precision_name
from isopleth.model.terms import Term, kind_of
from isopleth.model.terms.base import SLOPE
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
        self.spec, self.dataset = spec, dataset
        self.terms: dict[str, Term] = {}
        for name, term in spec.all_terms.items():
            kind = kind_of(term, type(dataset.support))
            assert kind is not None
            # Another term's `by` may make the time a plain column too. A term over it must still run along the axis.
            along_axis = term.over == spec.time and term.by != spec.time
            over = None if along_axis else dataset.term_inputs.get(term.over or "")
            self.terms[name] = kind.build(name, term, dataset, over)
        self.block = Block(spec, dataset, self.terms)
        self.family = self.block.family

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

    @cached_property
    def parameters(self) -> list[ModelParameter]:
        """Those of the terms and then of the family, without the slopes."""
        of_terms = [ModelParameter(one, term) for term in self.terms.values() for one in term.parameters]
        return [*of_terms, *(ModelParameter(one, None) for one in self.block.parameters)]

    @cached_property
    def slopes(self) -> list[ModelParameter]:
        """Those of the terms that have a line."""
        return [ModelParameter(SLOPE, term) for term in self.block.terms_with_lines]

    def stated_prior(self, key: str) -> tuple[str, Prior | None]:
        """A prior, and the key that it stands under: the one given, or its precision's."""
        key = key if self.spec.priors.get(precision_name(key)) is None else precision_name(key)
        return key, self.spec.priors.get(key)
