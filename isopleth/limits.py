"""The sizes past which a request is refused. Each is also a setting: `ISOPLETH_` and its name in capitals."""

from pydantic import BaseModel, NonNegativeInt, PositiveFloat, PositiveInt

from isopleth.errors import LimitExceededError


class Limits(BaseModel):
    max_body_bytes: PositiveInt = 200_000_000
    max_inflated_bytes: PositiveInt = 500_000_000
    max_kept_bytes: NonNegativeInt = 50_000_000
    max_nesting: PositiveInt = 32
    max_rows: PositiveInt = 1_000_000
    max_sites: PositiveInt = 250_000
    max_times: PositiveInt = 2_000
    max_site_times: PositiveInt = 250_000
    max_regions: PositiveInt = 100_000
    max_vertices: PositiveInt = 5_000_000
    max_edges: PositiveInt = 2_000_000
    max_covariates: PositiveInt = 100
    max_levels: PositiveInt = 200
    max_draws: PositiveInt = 20_000
    max_places: PositiveInt = 250_000
    max_grid_cells: PositiveInt = 4_000_000
    max_areas: PositiveInt = 5_000
    max_raster_cells: PositiveInt = 500_000_000
    max_raster_bytes: PositiveInt = 10_000_000_000
    max_queue_length: PositiveInt = 1_000
    max_job_seconds: PositiveFloat = 3_600
    max_job_memory_mb: PositiveInt = 8_000

    def check(self, limit: str, count: float, things: str) -> None:
        """Refuse `count` of `things` if that is past the named limit."""
        allowed = getattr(self, limit)
        if count > allowed:
            raise LimitExceededError(limit, allowed, f"The request has {count:,} {things}")
