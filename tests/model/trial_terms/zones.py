"""A trial field over coordinates: an effect for each quarter of the map, whose middle is fixed at planning."""

from functools import cached_property

from isopleth.model.structures.processes import Independent
from isopleth.model.terms.base import Part, Term, whole_variance
from isopleth.model.terms.tabulated import Tabulated


class Zones(Term):
    types = ("zones",)
    reads_coordinates = True

    def plan_arrays(self):
        return {"middle": self.dataset.coordinates.mean(axis=0)}

    @cached_property
    def parts(self):
        return (Part(Independent(4), whole_variance),)

    def sites(self, points):
        return (points.coordinates > self.arrays["middle"]) @ [1, 2]

    def site_labels(self):
        return ["south-west", "south-east", "north-west", "north-east"]

    def working_doubles(self, method):
        return len(self.dataset.site) ** 3

    def noun(self, priors):
        return "an effect for each quarter of the map"

    def conditional(self, draws):
        return Tabulated(self, draws)
