"""A new fit of an earlier fit's data."""

from typing import Annotated

from pydantic import Field, WithJsonSchema

from schemas.base import EmptyAsDefault, Name, Options
from schemas.geojson import Json
from schemas.model import FieldSpec, ModelSpec, SamplerSpec

# What results from them is validated in full, as a fit's `model` or `sampler`.
Changes = Annotated[dict[str, Json], EmptyAsDefault, WithJsonSchema({"type": "object"})]


class RefitCreate(Options):
    """What is to differ from the earlier fit's request."""

    name: Name | None = None
    """A label for people. By default the earlier fit's."""
    model: Changes = Field(default_factory=dict)
    """Keys of a fit's `model`. With `family`, `response` and `field` it is the whole new model. Otherwise each key
    replaces the earlier one, and null removes it. A `field` without a `type` changes only the options that it names."""
    sampler: Changes = Field(default_factory=dict)
    """Keys of a fit's `sampler`. Each takes the place of the earlier one, and null restores its default."""

    def changed_model(self, earlier: dict[str, Json]) -> dict[str, Json]:
        if all(self.model.get(key) is not None for key in ("family", "response", "field")):
            return _changed({}, self.model)
        field = self.model.get("field")
        options = (
            {"field": _changed(earlier["field"], field)} if isinstance(field, dict) and "type" not in field else {}
        )
        return _changed(earlier, self.model | options)

    def changed_sampler(self, earlier: dict[str, Json]) -> dict[str, Json]:
        return _changed(earlier, self.sampler)


def _changed(earlier: dict[str, Json], changes: dict[str, Json]) -> dict[str, Json]:
    # An unknown key stays even if it is null, so that it is refused and not taken for a change that was made.
    known = {*ModelSpec.model_fields, *FieldSpec.model_fields, *SamplerSpec.model_fields}
    return {key: value for key, value in (earlier | changes).items() if value is not None or key not in known}
