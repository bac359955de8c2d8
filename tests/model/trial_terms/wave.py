"""A trial term along a column: a sine wave with a period of 24."""

from functools import cached_property

import numpy as np
from scipy import sparse

from isopleth.mixture import Mixture
from isopleth.model.structures.processes import Independent
from isopleth.model.terms.base import Conditional, Part, Term, whole_variance


class Wave(Term):
    types = ("wave",)
    runs_along = True

    @cached_property
    def parts(self):
        return (Part(Independent(2), whole_variance),)

    def basis(self, points):
        angle = self.input(self.spec.over, points) * np.pi / 12
        return sparse.csr_array(np.column_stack([np.sin(angle), np.cos(angle)]))

    def site_labels(self):
        return ["sine", "cosine"]

    def noun(self, priors):
        return f"a daily wave in {self.spec.over}"

    def conditional(self, draws):
        return _Waves(self, draws)

    def curve(self):
        return list(range(24)), self._places_along(24, np.arange(24.0)[:, None])


class _Waves(Conditional):
    def at(self, points, *, nugget=False, observed=False):
        return Mixture(self.term.basis(points) @ self.draws.effects(self.term.name, np.arange(2)))
