"""Completes what a request gives for its places, and refuses what cannot be completed."""

import math
from collections.abc import Mapping

import numpy as np

from isopleth.arrays import Flags, Floats, Integers
from isopleth.dataset import Covariate, Dataset
from isopleth.errors import InvalidInputError, invalid, pointer
from isopleth.inputs.cells import cell_text
from isopleth.inputs.places import Places
from isopleth.inputs.reading import listed, quoted
from isopleth.prediction.predictor import Points, Predictor
from schemas.base import Notice, printable, unknown_key_hint

SIZE_NAMES = frozenset({"trials", "exposure", "standard_error"})
TRUTHS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


def read_constants(sent: Mapping[str, float | bool | str], dataset: Dataset, prefix: str) -> Floats:
    """A value a covariate, NaN where none was sent. A fault's pointer is ``prefix`` and the covariate's name."""
    names = [covariate.name for covariate in dataset.covariates]
    values = np.full(len(names), np.nan)
    for name, value in sent.items():
        where = prefix + pointer(printable(name))[1:]
        if name not in names:
            raise invalid(where, unknown_key_hint(name, names))
        values[names.index(name)] = _code(dataset.covariates[names.index(name)], cell_text(value), where)
    return values


def _code(covariate: Covariate, text: str, where: str) -> float:
    number = _number(text)
    if covariate.levels is None:
        if not abs(number) < 1e100:
            raise invalid(where, f"The covariate {quoted(covariate.name)} takes a number, not {quoted(text)}.")
        return number
    alike = [level for level in covariate.levels if level == text or _number(level) == number]
    if text not in alike and len(alike) != 1:
        raise invalid(where, f"The fit has not seen the level {quoted(text)}. It knows {listed(covariate.levels, 30)}.")
    return covariate.levels.index(text if text in alike else alike[0])


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return TRUTHS.get(text.lower(), math.nan)


def locate_places(predictor: Predictor, places: Places, constants: Floats) -> Points:
    """Give each place what the field reads: a region by its coordinates, or coordinates by its region."""
    geography = predictor.geography
    coordinates, region = places.coordinates, places.region
    by_region = np.isnan(coordinates[:, 0])
    if by_region.any():
        coordinates = np.where(by_region[:, None], geography.region_coordinates[region], coordinates)
    if not predictor.dataset.sites_are_regions:
        detail = "The fit has no outline to place this region by. Give 'lon' and 'lat'."
        places.table.refuse(np.isnan(coordinates[:, 0]), None, detail)
    elif (unnamed := region < 0).any():
        region = region.copy()
        region[unnamed] = geography.regions_at(coordinates[unnamed])
    given = np.where(np.isnan(places.covariate_values), constants, places.covariate_values)
    return predictor.points(coordinates, region, given)


def require_covariates(predictor: Predictor, places: Places, points: Points, needed: Flags) -> None:
    lacking = np.isnan(points.covariate_values) & needed[:, None]
    if not lacking.any():
        return
    faults = []
    for column in np.flatnonzero(lacking.any(axis=0)):
        rows, name = np.flatnonzero(lacking[:, column]), predictor.dataset.covariates[column].name
        detail = f"The covariate {quoted(name)} is missing" + (f" at {len(rows):,} places." if len(rows) > 1 else ".")
        if len(regions := np.unique(points.region[rows])) and regions[0] >= 0:
            detail += f" It has no one value in {listed(predictor.geography.names(regions), 5)}."
        advice = f" Give it with each place, or once (covariate.{printable(name)}=VALUE), or use the target 'field'."
        faults.append(places.table.fault(int(rows[0]), name, detail + advice))
    raise InvalidInputError(faults)


def require_size(predictor: Predictor, name: str) -> None:
    """Refuse one of `SIZE_NAMES` that means nothing to the model."""
    if name != predictor.size_name:
        raise invalid(pointer(name), f"This model has no {name.replace('_', ' ')}.")


def observation_sizes(predictor: Predictor, given: Floats, region: Integers) -> tuple[Floats, list[Notice]]:
    """Each place's trials, exposure or standard error: as given (NaN if not), else its region's, else a default."""
    if predictor.size_name is None:
        return np.ones(len(given)), []
    if getattr(predictor.posterior.model, predictor.size_name) is None:
        return np.where(np.isnan(given), 1.0, given), []
    geography, is_error = predictor.geography, predictor.size_name == "standard_error"
    own = np.append(geography.region_errors if is_error else geography.region_sizes, 0.0)[region]
    # No standard error is neutral, as one trial is, so the data's typical one is taken and said.
    default = float(np.median(predictor.dataset.size)) if is_error else 1.0
    warnings = []
    if is_error and (np.isnan(given) & (own == 0)).any():
        detail = (
            f"Where neither the place nor its region has a standard error, the data's median is used: {default:.4g}."
        )
        warnings.append(Notice(code="standard_error_assumed", detail=detail))
    return np.where(np.isnan(given), np.where(own > 0, own, default), given), warnings
