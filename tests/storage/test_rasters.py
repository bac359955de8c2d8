"""Rasters on both databases."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.small_fits import small_fit
from isopleth.errors import InvalidInputError, LimitExceededError
from isopleth.inputs.fit_request import prepare_fit
from isopleth.inputs.rasters import intake
from isopleth.limits import Limits
from isopleth.rasters.raster import Raster
from isopleth.storage import rasters
from isopleth.storage.fits import add_fit, delete_fit
from schemas.geojson import UploadedFile
from schemas.rasters import RasterCreate
from schemas.request import FitCreate
from tests.rasters.support import centres, geotiff


def test_a_raster_comes_back_from_its_chunks_counts_for_its_team_and_stays_while_a_fit_needs_it(database, monkeypatch):
    monkeypatch.setattr(intake, "PIECE_BYTES", 200)
    new = intake.read_raster(RasterCreate(raster=UploadedFile(geotiff(np.arange(144.0).reshape(12, 12)))), Limits())
    room_for_one = Limits(max_raster_bytes=new.size)
    raster_id, _ = (rasters.add_raster(database, new, team, room_for_one) for team in ("north", "south"))
    with pytest.raises(LimitExceededError):
        rasters.add_raster(database, new, "north", room_for_one)
    stored = Raster(new.raster.facts, lambda: rasters.read_content(database, raster_id, new.size))
    assert stored.at(centres()).tolist() == list(range(144))

    plan = prepare_fit(FitCreate(**small_fit()), Limits())
    plan = replace(plan, model=plan.model.model_copy(update={"rasters": {"x": raster_id, "again": raster_id}}))
    options = {"team": "north", "name": None, "idempotency": None, "max_queue_length": 9}
    fit = add_fit(database, plan, **options)
    assert [one.id for one in rasters.delete_raster(database, raster_id)] == [fit.id]
    delete_fit(database, fit.id)
    assert not rasters.delete_raster(database, raster_id)
    assert rasters.bytes_stored(database, "north") == 0
    with pytest.raises(InvalidInputError, match="just been deleted"):
        add_fit(database, plan, **options)
