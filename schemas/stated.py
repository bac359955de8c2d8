"""What a fit was asked for, so that a form can offer to change it."""

from schemas.base import Answer, Notice
from schemas.inspections import ColumnInspection, PlaceColumns
from schemas.model import ModelSpec, SamplerSpec


class StatedRequest(Answer):
    """A fit's request without its data. Unlike the summary's model, this one has no defaults filled in."""

    model: ModelSpec
    """Ready to change, and to send as a refit's whole `model`."""
    sampler: SamplerSpec
    """How the posterior was to be sampled."""
    columns: list[ColumnInspection]
    """Those that a refit can read."""
    places: PlaceColumns
    """Which of them place the rows."""
    warnings: list[Notice]
    """Holds `upload_not_kept` if only the columns that the model read are left."""
