"""What a raster says that its values are: their unit, and whether they are classes or a density."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from isopleth.arrays import Floats
from isopleth.inputs.rasters.bands import Bands
from isopleth.inputs.rasters.coding import Tags, text_of
from schemas.geojson import Json

MOST_CLASSES = 255
# Where only its name speaks of classes, a raster has no more of them than this.
MOST_NAMED_CLASSES = 50
# Of 255. Neighbouring colours of a ramp differ by less.
LEAST_CONTRAST = 16

_KM, _METRE, _MILE = r"(?:km|kilomet(?:er|re)s?)", r"(?:m|met(?:er|re)s?)", r"(?:mi|miles?)"
_PER, _SQUARE = r"(?:/|\b(?:per|par|por|pro|je|au)\b) ?(?:1 ?)?", r"(?:sq\.?|square) ?"
_AREAS_KM2 = {
    rf"{_PER}(?:{_SQUARE}{side}|{side} ?(?:\^|\*\*)?[2²]|{side} (?:sq|squared))(?!\w| grid| cell| pixel)"
    rf"|(?<![a-z]){side}(?:\^|\*\*)?(?:-2|⁻²)": area
    for side, area in ((_KM, 1.0), (_METRE, 1e-6), (_MILE, 2.589988))
} | {rf"{_PER}(?:ha|hectares?)\b|\bha(?:\^|\*\*)?(?:-1|⁻¹)": 0.01, rf"{_PER}acres?\b": 0.004046856}
_PER_CELL = re.compile(rf"{_PER}(?:\S+ ){{0,2}}(?:grid.?)?(?:cell|pixel)|\bcounts?$")
_DENSITY = re.compile(rf"densi[td]|\b(?:pop ?)?dens\b|dichte|{_PER}\d+ ?(?:km.?[2²]|ha\b|sq)")
_CLASSES = re.compile(
    r"\bclass(?:es|ification)?\b|categor|\bthematic|land ?(?:cover|use)|\blc type|\blccs\b"
    r"|\blegend\b|(?:soil|vegetation|habitat|forest|crop) types?\b|(?:occupation|uso) d\w+ (?:sol|suelo)|landnutzung"
)
_AMOUNT = re.compile(r"%|percent|fraction|share|proportion|number of")
_UNITS, _NAMES = ("units", "unit", "unittype"), ("description", "long_name", "standard_name")
# These tell what a raster was made from, and not what it is.
_PROVENANCE = re.compile("history|source|reference|citation|lineage|input|method")


class Meaning:
    """It is shown every value, since only a few whole numbers can be classes."""

    def __init__(self, bands: Bands, unit: str | None) -> None:
        self._tags, self._colours, self._is_unit_given = bands.tags, bands.colours, unit is not None
        self._unit = unit or next(filter(None, (text_of(bands.tags, name) for name in _UNITS)), "")
        self._name = _words(bands.tags, _NAMES)
        self._has_legend = "flag_values" in bands.tags or "flag_meanings" in bands.tags
        said = f"{self._name} {_words(bands.tags, ('layer_type', *_UNITS))}"
        said += " ".join(["", *(name for name in ("legend", "class_names") if name in bands.tags)]).replace("_", " ")
        self._is_named_classes = bool(_CLASSES.search(said)) and not _AMOUNT.search(said)
        self._may_be_classes = self._has_legend or self._is_named_classes or bool(self._colours)
        self._kinds: set[float] = set()

    def see(self, values: Floats) -> None:
        if self._may_be_classes:
            self._kinds.update(np.unique(values[~np.isnan(values)])[: MOST_CLASSES + 1].tolist())
            self._may_be_classes = len(self._kinds) <= MOST_CLASSES and not any(kind % 1 for kind in self._kinds)

    def facts(self) -> dict[str, Json]:
        """Those fields of `RasterFacts`."""
        area, is_density = self._density()
        holds = "classes" if self._are_classes() else "density" if is_density else None
        return {"unit": self._unit[:200] or None, "holds": holds, "per_area_km2": area}

    def _density(self) -> tuple[float | None, bool]:
        """The unit is believed before the band's name. Other tags can only raise a doubt."""
        unit = self._unit.lower().replace("_", " ")
        for text in (unit,) if self._is_unit_given else (unit, self._name):
            if area := _area_km2(text):
                return area, True
            if _PER_CELL.search(text):
                return None, False
        if self._is_unit_given:
            return None, False
        others = _words(self._tags, [name for name in self._tags if not _PROVENANCE.search(name)][:200])
        return None, bool(_DENSITY.search(others) or _area_km2(others))

    def _are_classes(self) -> bool:
        # A slope for two classes is the same as their levels.
        if not self._may_be_classes or len(self._kinds) < 3:
            return False
        if self._has_legend or (self._is_named_classes and len(self._kinds) <= MOST_NAMED_CLASSES):
            return True
        return self._colours is not None and _contrast(self._colours, sorted(map(int, self._kinds))) > LEAST_CONTRAST


def _words(tags: Tags, names: Sequence[str]) -> str:
    return "; ".join(filter(None, (text_of(tags, name) for name in names))).lower().replace("_", " ")


def _area_km2(text: str) -> float | None:
    return next((area for pattern, area in _AREAS_KM2.items() if re.search(pattern, text)), None)


def _contrast(colours: Mapping[int, Sequence[int]], codes: list[int]) -> float:
    """The typical difference between the colours of a code and of the next number."""
    own, following = (np.array([colours.get(code + step, (0, 0, 0))[:3] for code in codes]) for step in (0, 1))
    return float(np.median(np.abs(own - following).max(axis=1)))
