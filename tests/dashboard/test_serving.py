"""The page's files, its content policy and the base map."""

import re

import pytest
from playwright.sync_api import expect
from pydantic import ValidationError

from benchmarks import servers
from isopleth.examples import NC_SIDS, RADON
from isopleth.settings import Settings
from service.routes.dashboard import FOLDER, content_policy
from tests.dashboard.chromium import settled
from tests.support import problem


def test_the_page_may_run_only_its_own_files_and_reach_only_the_service(client):
    policy = dict(part.split(" ", 1) for part in client.get("/").headers["Content-Security-Policy"].split("; "))
    assert policy["default-src"] == "'none'"
    assert {source for sources in policy.values() for source in sources.split()} == {"'none'", "'self'", "data:"}


def test_a_file_is_sent_again_only_if_it_has_changed(client):
    first = client.get("/static/main.js")
    assert first.headers["Cache-Control"] == "no-cache"
    assert client.get("/static/main.js", headers={"If-None-Match": first.headers["ETag"]}).status_code == 304


@pytest.mark.parametrize("path", ["missing.js", "map", "%2e%2e/index.html", "a%00b", "a" * 300])
def test_only_the_static_files_are_served(client, path):
    problem(client.get(f"/static/{path}"), 404)


def test_no_script_turns_text_into_html():
    sinks = re.compile(r"innerHTML|outerHTML|insertAdjacentHTML|document\.write|bindTooltip|bindPopup")
    scripts = [path for path in FOLDER.rglob("*.js") if "vendor" not in path.relative_to(FOLDER).parts]
    assert scripts
    assert [path.name for path in scripts if sinks.search(path.read_text(encoding="utf-8"))] == []


def test_a_base_maps_subdomains_are_allowed_for_images_alone():
    policy = content_policy("https://{s}.tiles.example/{z}/{x}/{y}.png")
    assert [part for part in policy.split("; ") if "example" in part] == [
        "img-src 'self' data: https://*.tiles.example"
    ]


@pytest.mark.parametrize("url", ["tiles.example/{z}/{x}/{y}", "https://tiles.example/", "https://a; script-src */{z}"])
def test_a_base_map_must_be_an_address_of_tiles(url):
    with pytest.raises(ValidationError, match="address of tiles"):
        Settings(basemap_url=url)


def test_a_configured_base_map_is_drawn_with_its_credit(visit, server, fitted, tmp_path):
    address = fitted(NC_SIDS.request())
    # The shared server's own tiles stand in for another host's.
    tiles = f"{server.url}{address}/tiles/"
    settings = {"basemap_url": tiles + "{z}/{x}/{y}.png", "basemap_credit": '© "Maps" <b>Ltd</b>'}
    database = f"sqlite:///{server.folder / 'isopleth.db'}"
    with servers.serve(tmp_path, workers=0, database_url=database, **settings) as with_base_map:
        page = visit(with_base_map, address, also_allowed=[tiles])
        settled(page)
        expect(page.locator(f".leaflet-tile-loaded[src^='{tiles}']").first).to_be_visible()
        expect(page.locator(".credit")).to_have_text(settings["basemap_credit"])


def test_the_covariates_route_tells_levels_coordinates_and_regions_own_values(client, fitted):
    model = RADON.model | {"covariates": ["floor", "lat", "log_uranium"], "categorical": ["floor"]}
    request = RADON.request() | {"model": model, "sampler": {"draws": 10}}
    floor, lat, uranium = client.get(f"{fitted(request)}/covariates").json()["covariates"]
    assert (floor["levels"], floor["is_coordinate"], lat["is_coordinate"]) == (["0", "1"], False, True)
    assert uranium == {
        "name": "log_uranium",
        "levels": None,
        "is_coordinate": False,
        "raster": None,
        "regions_with_value": 85,
    }
