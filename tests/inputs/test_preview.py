"""Rows pooled by place, against pandas."""

import pandas as pd
import pytest

from isopleth.answers.preview import preview
from isopleth.examples import NC_SIDS, RADON
from isopleth.limits import Limits
from schemas.previews import PreviewCreate


def test_points_have_the_mean_of_their_rows():
    rows = RADON.request()["observations"]
    request = PreviewCreate(observations=rows, model={"family": "gaussian", "response": "log_radon"})
    found = {(place.lon, place.lat): place.total / place.size for place in preview(request, Limits()).places}
    assert found == pytest.approx(pd.DataFrame(rows).groupby(["lon", "lat"]).log_radon.mean().to_dict())


def test_regions_have_their_rates_and_outlines_and_a_censored_row_adds_nothing():
    sent = NC_SIDS.request()
    hidden, *rows = sent["observations"]
    model = {"family": "poisson", "response": "sids_1974", "exposure": "births_1974", "censored_below": 3}
    request = PreviewCreate(
        observations=[hidden | {"sids_1974": None}, *rows], regions=sent["regions"], model=model, pool_by="region"
    )
    answer = preview(request, Limits())
    expected = {row["region"]: (row["sids_1974"], row["births_1974"]) for row in rows} | {hidden["region"]: (0, 0)}
    assert {place.region: (place.total, place.size) for place in answer.places} == expected
    assert {region.id for region in answer.regions if region.geometry} == set(expected)


def test_rows_that_lack_an_exposure_are_dropped_on_request():
    rows = [
        {"region": region, "cases": 3, "people": people} for region, people in zip("abc", (90, None, 70), strict=True)
    ]
    model = {"family": "poisson", "response": "cases", "exposure": "people", "missing": "drop"}
    answer = preview(PreviewCreate(observations=rows, model=model, pool_by="region"), Limits())
    assert [place.region for place in answer.places] == ["a", "c"]
