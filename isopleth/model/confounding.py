"""Warnings of parts of a model that its rows cannot tell apart, so that the priors decide how they share an effect."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from isopleth.arrays import Integers
from isopleth.model.model import Model
from isopleth.model.parameters import full_name
from isopleth.model.terms import Term
from isopleth.model.terms.base import Part
from schemas.base import Notice
from schemas.priors import Fixed


class _Piece(NamedTuple):
    """A part of a term, the parameter that sets its size, and which rows share an effect of it, numbered in order."""

    term: Term
    part: Part
    parameter: str
    sharing: Integers

    @property
    def is_independent(self) -> bool:
        return self.part.space.is_independent and (self.part.process is None or self.part.process.is_independent)

    @property
    def kind(self) -> tuple[object, ...]:
        """Pieces of one kind over the same rows have the same pattern, or one that the other can take."""
        if self.is_independent:
            return (self.term.spec.by,)
        space = None if self.part.space.is_independent else (self.term.reads_region, self.term.spec.over)
        return self.term.spec.by, space, type(self.part.process), self.term.spec.time


def confounded(model: Model) -> Iterator[Notice]:
    pieces = [piece for piece in _pieces(model) if not _is_fixed(model, piece.parameter)]
    yield from _with_the_noise(model, pieces)
    for first, second in combinations(pieces, 2):
        if first.term is not second.term and first.kind == second.kind and (first.sharing == second.sharing).all():
            yield _notice(
                f"The terms '{first.term.name}' and '{second.term.name}' give the same rows "
                "the same kind of effect, so "
                f"the data can hardly tell {first.parameter} from {second.parameter}. Their sum, and so the "
                "predictions, are sound, but the priors decide each one's share. Leave one out, or fix one of the two."
            )
    for term in model.terms.values():
        yield from _with_a_covariate(model, term)


def _pieces(model: Model) -> Iterator[_Piece]:
    for term in model.terms.values():
        _, first, sharing = np.unique(term.row_keys(), return_index=True, return_inverse=True)
        names = {parameter.name for parameter in term.parameters}
        sizes = ("sd", "spatial_fraction" if "spatial_fraction" in names else "nugget_sd")
        for part, size in zip(term.pieces, sizes, strict=False):
            yield _Piece(term, part, full_name(term.name, size), first[sharing])


def _is_fixed(model: Model, name: str) -> bool:
    return isinstance(model.stated_prior(name)[1], Fixed)


def _with_the_noise(model: Model, pieces: list[_Piece]) -> Iterator[Notice]:
    family, rows = model.family, np.arange(len(model.dataset.site))
    spreads = [one.name for one in model.block.parameters if one.name != "zero_probability"]
    for piece in pieces:
        if not piece.is_independent or piece.term.spec.by or (piece.sharing != rows).any():
            continue
        whose = (
            "the sites' independent effects"
            if model.has_lone_field
            else f"the independent effects of '{piece.term.name}'"
        )
        each = "a site" if model.has_lone_field else "for each effect"
        if spreads and not _is_fixed(model, spreads[0]):
            yield _notice(
                f"With one row {each}, the data cannot tell {spreads[0]} from {whose} ({piece.parameter}): the priors "
                "decide how the variation is split between them. Fix one of the two, or use a field without a nugget."
            )
        elif not spreads and family.is_count and family.link.name == "logit" and model.dataset.size.max() == 1:
            yield _notice(
                f"With one trial {each}, the data say nothing of {whose}: {piece.parameter} follows its prior. Use a "
                "field without a nugget."
            )


def _with_a_covariate(model: Model, term: Term) -> Iterator[Notice]:
    dataset, over = model.dataset, term.spec.over
    regressor = next((one for one in dataset.regression if one.name == over), None)
    if regressor is None or term.spec.by:
        return
    if not regressor.is_numeric(dataset.covariates):
        detail = f"Each level of '{over}' has a coefficient, so the data cannot tell the term '{term.name}' from those."
        yield _notice(f"{detail} Leave one of the two out, or state terms of your own.")
    elif term.line(dataset.points[:1]) is not None:
        detail = f"The term '{term.name}' has a line in '{over}' of its own, so the data cannot tell {term.name}.slope"
        yield _notice(f"{detail} from that covariate's coefficient. Leave '{over}' out of the covariates.")


def _notice(detail: str) -> Notice:
    return Notice(code="not_identified", detail=detail)
