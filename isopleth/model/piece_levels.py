"""Gives the pieces of a map levels of their own, and finds pieces that needed them and had to share one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special, stats

from isopleth.arrays import Floats, Integers
from isopleth.dataset import Dataset, region_labels
from isopleth.errors import LimitExceededError, invalid
from isopleth.limits import Limits
from isopleth.model.model import Model
from isopleth.model.sample import PosteriorSample
from isopleth.model.terms import Term
from isopleth.model.terms.base import where
from isopleth.pieces import PIECE, PieceLevels
from isopleth.posterior import Posterior
from isopleth.text.phrases import listed, quoted
from schemas.base import Notice, Remedy
from schemas.model import FIELD, ModelSpec

DRAWS_TESTED, MOST_ROWS_TESTED, REPLICATES = 21, 5_000, 99
# For the median over draws of a p-value. Where the model is right, it falls this low far less often than that.
SIGNIFICANCE = 0.01


def with_piece_levels(spec: ModelSpec, dataset: Dataset, limits: Limits) -> Dataset:
    """Terms with the same `by`, or with none, share their coefficients, which belong to the first of them."""
    owners: dict[str | None, str] = {}
    for name, term in spec.all_terms.items():
        if term.pieces == "own":
            owners.setdefault(term.by, name)
    if not owners or len(dataset.pieces) < 2:
        return dataset
    if len(dataset.pieces) > limits.max_levels:
        found = f"The map is in {len(dataset.pieces):,} pieces, each with a level (a leroux field needs none)"
        raise LimitExceededError("max_levels", limits.max_levels, found)
    dataset = replace(dataset, piece_levels=tuple(PieceLevels(name, by) for by, name in owners.items()))
    if len(set(names := dataset.coefficient_names)) < len(names):
        sharing = Remedy.to_set(where(dataset.piece_levels[0].term, "pieces"), "shared", "set 'pieces' to 'shared'")
        detail = f"The covariate {quoted(PIECE)} has the names of the pieces' own levels."
        raise invalid(sharing.pointer, f"{detail} Rename it, or {sharing.phrase}.", [sharing])
    return dataset


def pieces_without_rows(dataset: Dataset) -> Iterator[Notice]:
    if dataset.piece_levels and len(
        empty := np.setdiff1d(range(len(dataset.pieces)), dataset.pieces.at(dataset.region))
    ):
        sharing = Remedy.to_set(where(dataset.piece_levels[0].term, "pieces"), "shared", "set 'pieces' to 'shared'")
        detail = (
            f"No row lies in the piece of the map that holds {listed(_labels(dataset, empty))}, so the prior alone "
            f"decides its level. Link it to the rest with neighbours.edges, or {sharing.phrase}."
        )
        yield Notice(code="not_identified", detail=detail, remedies=[sharing])


def differing_pieces(model: Model, posterior: Posterior) -> Iterator[Notice]:
    """What an intrinsic term cannot hold of a difference between pieces ends up in effects that should be independent.

    Those are the rows' residuals and the regions' own effects. If the model is right, each posterior draw of them is a
    sample of independent normals (Johnson, 2007), and so an analysis of variance by piece has its usual null.
    """
    dataset = model.dataset
    intrinsic = [term for term in model.terms.values() if term.spec.pieces]
    levelled = {levels.by for levels in dataset.piece_levels}
    doubted = [term for term in intrinsic if term.spec.by not in levelled or term.spec.time]
    if not doubted or len(np.setdiff1d(dataset.pieces.at(dataset.region), -1)) < 2:
        return
    draws = PosteriorSample.of(posterior).thin(DRAWS_TESTED)
    rows = np.random.default_rng(0).permutation(len(dataset.site))[:MOST_ROWS_TESTED]
    scores, points = _normal_scores(model, draws, rows), dataset.points[rows]
    piece = dataset.pieces.at(points.region)
    for by in dict.fromkeys(term.spec.by for term in doubted):
        terms = [term for term in doubted if term.spec.by == by]
        values = terms[0].multiplier(points)
        residuals = scores if values is None else scores * (values - values.mean())[:, None]
        if by not in levelled:
            samples = [(piece, residuals)]
            samples += [_own_effects(term, draws) for term in model.terms.values() if _has_own_effects(term, by)]
            if differing := [sample for sample in samples if _p_value(*sample) <= SIGNIFICANCE]:
                yield _at_other_levels(terms[0], *differing[0])
                continue
        in_time = [term for term in terms if term.spec.time]
        if in_time and _p_value(piece, residuals, points.time) <= SIGNIFICANCE:
            yield _drifting_apart(in_time[0])


def _normal_scores(model: Model, draws: PosteriorSample, rows: Integers) -> Floats:
    """From each row's rank among replicates of it, which serves every family. Shape ``(len(rows), len(draws))``."""
    dataset, points, rng = model.dataset, model.dataset.points[rows], np.random.default_rng(0)
    slopes = (draws.parameters[slope.name] for slope in model.slopes)
    eta = model.block.linear_design(points) @ np.vstack([draws.regression, *slopes])
    for name, term in model.terms.items():
        eta += term.design(points) @ draws.effects(name, np.arange(term.size))
    observed, limits = dataset.response[rows, None], dataset.limits[rows, None]
    below, tied = np.zeros(eta.shape), np.ones(eta.shape)
    for _ in range(REPLICATES):
        replicate = model.family.replicate(eta, points.size[:, None], draws.family_values, rng)
        # A censored row is tied with all that lie under its limit.
        tied += (replicate == observed) | (replicate < limits)
        below += replicate < observed
    return special.ndtri((below + tied * rng.uniform(size=eta.shape)) / (REPLICATES + 1))


def _has_own_effects(term: Term, by: str | None) -> bool:
    # A random walk has a mean of zero over time.
    is_lasting = term.reads_region and term.spec.time != "rw1"
    return is_lasting and term.spec.by == by and term.parts[-1].space.is_independent


def _own_effects(term: Term, draws: PosteriorSample) -> tuple[Integers, Floats]:
    """For the regions that have rows: their pieces, and the mean over time of each one's independent effect."""
    effects = draws.effects(term.name, np.arange(term.size))
    if len(term.parts) > 1:
        effects -= draws.effects(term.name, np.arange(term.size), structured=True)
    region = np.unique(term.dataset.region)
    return term.dataset.pieces.at(region), effects.reshape(-1, term.num_sites, len(draws)).mean(axis=0)[region]


def _p_value(piece: Integers, values: Floats, time: Integers | int = 0) -> float:
    """The median over the draws, for differences between pieces at the same time. Islands are left out."""
    time, values, piece = (time + 0 * piece)[piece >= 0], values[piece >= 0], piece[piece >= 0]
    (of_times, num_times), (of_cells, num_cells) = (
        _within(values, time),
        _within(values, time * (piece.max() + 1) + piece),
    )
    between, within = num_cells - num_times, len(values) - num_cells
    if not (between and within and of_cells.all()):
        return 1.0
    return float(np.median(stats.f.sf((of_times / of_cells - 1) * within / between, between, within)))


def _within(values: Floats, group: Integers) -> tuple[Floats, int]:
    """Each draw's sum of squares about the means of the groups, and how many groups there are."""
    by_group = pd.DataFrame(values).groupby(group)
    return ((values - by_group.transform("mean").to_numpy()) ** 2).sum(axis=0), by_group.ngroups


def _at_other_levels(term: Term, piece: Integers, residuals: Floats) -> Notice:
    means = pd.Series(residuals.mean(axis=1)).groupby(piece).mean().drop(-1, errors="ignore")
    lowest, highest = map(quoted, _labels(term.dataset, np.array([means.idxmin(), means.idxmax()])))
    key = where(term.name, "pieces")
    own = Remedy.to_set(key, "own", f'Set {key[1:].replace("/", ".")} to "own"')
    what = "level" if term.spec.by is None else f"effect of {quoted(term.spec.by)}"
    detail = (
        f"{_subject(term)} gives every piece of the map the same mean {what}, but the rows put the piece that holds "
        f"{highest} above that of {lowest}. The map and the coefficients may be wrong. {own.phrase}."
    )
    return Notice(code="pieces_differ", detail=detail, remedies=[own])


def _drifting_apart(term: Term) -> Notice:
    proper = Remedy.to_choose("/model/terms", phrase="Let a leroux term follow the time instead")
    detail = (
        f"{_subject(term)} makes every piece of the map change alike over time, but their rows drift apart. The "
        f"changes that the map shows may be wrong. {proper.phrase}."
    )
    return Notice(code="pieces_differ", detail=detail, remedies=[proper])


def _subject(term: Term) -> str:
    return "The field" if term.name == FIELD else f"The term {quoted(term.name)}"


def _labels(dataset: Dataset, pieces: Integers) -> list[str]:
    assert dataset.regions is not None
    labels = region_labels(dataset.regions.ids, dataset.regions.names)
    return [labels[first] for first in dataset.pieces.first[pieces]]
