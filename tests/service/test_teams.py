"""A team's key has every right over its own team's fits, and cannot tell that there are others."""

import re
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from fastapi.routing import iter_route_contexts
from pydantic import ValidationError

from benchmarks import servers
from benchmarks.small_fits import small_fit
from isopleth.settings import Settings
from service.access import is_public
from service.app import create_app
from tests.support import READ_KEY, TEAM_KEYS, WRITE_KEY, problem

UNKNOWN = "0" * 32

# Every route under /v1/fits/{fit_id} is tried by itself. Any other must be listed here, with the test that covers it.
OTHER_ROUTES = {
    "POST /v1/fits": "test_each_team_has_idempotency_keys_of_its_own",
    "GET /v1/fits": "test_a_list_holds_only_the_teams_fits_on_every_page",
    "POST /v1/simulations": "test_no_request_can_name_another_teams_raster",
    "GET /v1/comparisons": "test_a_comparison_cannot_take_in_another_teams_fit",
    **dict.fromkeys(
        ["POST /v1/rasters", "GET /v1/rasters", "GET /v1/rasters/{raster_id}", "DELETE /v1/rasters/{raster_id}"],
        "test_another_teams_raster_is_one_that_does_not_exist",
    ),
    "GET /metrics": "test_the_metrics_are_not_for_a_team",
}
USE_NOTHING_STORED = {"GET /v1/caller", "POST /v1/inspections", "POST /v1/previews"}
# So must each option by which a request can name something that is stored.
NAMES_SOMETHING_STORED = re.compile(r"(^|_)(fits?|rasters?|population)(_ids?)?$")
OPTIONS = {("GET /v1/comparisons", "fit"): "test_a_comparison_cannot_take_in_another_teams_fit"}
OPTIONS |= dict.fromkeys(
    [
        ("POST /v1/rasters", "raster"),
        *((f"{method} /v1/rasters/{{raster_id}}", "raster_id") for method in ("GET", "DELETE")),
    ],
    "test_another_teams_raster_is_one_that_does_not_exist",
)
OPTIONS |= dict.fromkeys(
    [
        *((f"POST /v1/{route}", name) for route in ("fits", "simulations") for name in ("rasters", "population")),
        *((f"POST /v1/fits/{{fit_id}}/{route}", "population") for route in ("aggregates", "designs")),
    ],
    "test_no_request_can_name_another_teams_raster",
)


@pytest.fixture(scope="module")
def clients(keyed_server):
    keys = TEAM_KEYS | {"administrator": WRITE_KEY, "reader": READ_KEY, "stranger": None}
    with ExitStack() as stack:
        yield SimpleNamespace(**{name: stack.enter_context(keyed_server.client(key)) for name, key in keys.items()})


def outlined_fit():
    boxes = [[[x, 0], [x + 1, 0], [x + 1, 1], [x, 1], [x, 0]] for x in range(12)]
    features = [
        {"type": "Feature", "id": str(x), "geometry": {"type": "Polygon", "coordinates": [box]}}
        for x, box in enumerate(boxes)
    ]
    return small_fit(draws=50) | {"regions": {"type": "FeatureCollection", "features": features}}


@pytest.fixture(scope="module")
def northern(clients):
    """The address of a fit of the northern team. It has outlines, so that it has tiles."""
    return servers.fit(clients.north, outlined_fit())


@pytest.fixture(scope="module")
def schema(clients):
    return clients.stranger.get("/openapi.json").json()


def operations(schema):
    return {
        f"{method.upper()} {path}": operation
        for path, methods in schema["paths"].items()
        for method, operation in methods.items()
        if not is_public(path)
    }


def is_of_one_fit(route):
    return route.partition(" ")[2].startswith("/v1/fits/{fit_id}")


def property_names(node, schema, followed):
    """Of a part of the schema, and of all that it refers to."""
    if isinstance(node, list):
        for item in node:
            yield from property_names(item, schema, followed)
    elif isinstance(node, dict):
        yield from node.get("properties", ())
        yield from property_names([part for key, part in node.items() if "example" not in key], schema, followed)
        if (reference := node.get("$ref")) and reference not in followed:
            followed.add(reference)
            yield from property_names(schema["components"]["schemas"][reference.rpartition("/")[2]], schema, followed)


def identifier(address):
    return address.rpartition("/")[2]


def withdrawn(client, request, **headers):
    """Submit a fit and cancel it, so that it keeps the shared worker from no other test."""
    fit = client.post("/v1/fits", json=request, headers=headers).raise_for_status().json()
    client.post(f"{fit['links']['self']}/cancel")
    return fit["id"]


def test_no_route_or_option_is_left_untried(schema):
    routes = operations(schema)
    served = {route.path for route in iter_route_contexts(create_app(Settings()).routes)}
    assert {path for path in served if not is_public(path + "/" * (path == "/static"))} <= schema["paths"].keys()
    assert {route for route in routes if not is_of_one_fit(route)} == OTHER_ROUTES.keys() | USE_NOTHING_STORED
    options = set()
    for route, operation in routes.items():
        names = {parameter["name"] for parameter in operation.get("parameters", [])}
        names -= {"fit_id"} if is_of_one_fit(route) else set()
        names |= set(property_names(operation.get("requestBody"), schema, set()))
        options |= {(route, name) for name in names if NAMES_SOMETHING_STORED.search(name)}
    assert options == OPTIONS.keys()
    assert {*OTHER_ROUTES.values(), *OPTIONS.values()} <= globals().keys()


def test_to_every_route_another_teams_fit_is_one_that_does_not_exist(clients, schema, northern):
    def ask(client, route, fit_id):
        method, template = route.split(" ")
        path = template.replace("{fit_id}", fit_id).replace("{name}", "field")
        return client.request(method, re.sub(r"\{.*?\}", "0", path))

    def refusal(answer, fit_id):
        return problem(answer, 404)["code"], answer.json()["detail"].replace(fit_id, "")

    routes, fit_id = list(filter(is_of_one_fit, operations(schema))), identifier(northern)
    assert len(routes) >= 19
    for route in routes:
        # The owner asks first, so that anything which the service keeps in memory is there to be leaked.
        if not route.startswith("DELETE"):
            assert ask(clients.north, route, fit_id).status_code not in (401, 403, 404), route
        expected = refusal(ask(clients.south, route, UNKNOWN), UNKNOWN)
        assert refusal(ask(clients.south, route, fit_id), fit_id) == expected, route
        if route.startswith("GET"):
            assert ask(clients.south, route.replace("GET", "HEAD"), fit_id).status_code == 404, route
    assert clients.north.get(northern).json()["status"] == "succeeded"


def test_a_team_has_full_rights_over_its_own_fits(clients, northern):
    assert len(clients.north.get(f"{northern}/observations").json()["observations"]) == 12
    assert clients.north.get(f"{northern}/checks").json()["worst_rows"] is not None
    address = f"/v1/fits/{withdrawn(clients.south, small_fit(draws=50))}"
    assert clients.south.delete(address).status_code == 204
    problem(clients.administrator.get(address), 404)


def test_the_other_keys_see_every_team_and_no_team_sees_their_fits(clients, northern):
    for client in (clients.administrator, clients.reader):
        assert client.get(northern).json()["team"] == "north"
        assert client.get(f"{northern}/predictions").status_code == 200
    address = f"/v1/fits/{withdrawn(clients.administrator, small_fit(draws=50))}"
    assert clients.administrator.get(address).json()["team"] is None
    problem(clients.north.get(address), 404)


def test_a_list_holds_only_the_teams_fits_on_every_page(clients):
    made = [withdrawn(client, small_fit(draws=50)) for client in (clients.north, clients.south) * 2]

    def listed(client):
        page = client.get("/v1/fits", params={"limit": 1}).json()
        rest = client.get("/v1/fits", params={"limit": 1000, "cursor": page["next_cursor"]}).json()
        return page["fits"] + rest["fits"]

    assert [fit["id"] for fit in listed(clients.north)[:2]] == [made[2], made[0]]
    assert {fit["team"] for fit in listed(clients.north)} == {"north"}
    assert [fit["id"] for fit in listed(clients.reader)[:4]] == made[::-1]


def test_each_team_has_idempotency_keys_of_its_own(clients):
    key, request = {"Idempotency-Key": "of-every-team"}, small_fit(draws=50)
    first = withdrawn(clients.north, request, **key)
    # Neither the same request nor another is told that the key has been used.
    others = withdrawn(clients.south, request, **key), withdrawn(clients.administrator, small_fit(1, draws=50), **key)
    assert len({first, *others}) == 3
    assert withdrawn(clients.north, request, **key) == first


def test_a_comparison_cannot_take_in_another_teams_fit(clients, northern):
    both = {"fit": [identifier(servers.fit(clients.south, small_fit(draws=50))), identifier(northern)]}
    assert clients.reader.get("/v1/comparisons", params=both).status_code == 200
    for client in (clients.north, clients.south):
        assert problem(client.get("/v1/comparisons", params=both), 404)["code"] == "fit_not_found"


def stored_raster(client):
    points = [{"lon": lon + 0.5, "lat": lat + 0.5, "people": 9 + lon} for lon in range(12) for lat in range(2)]
    return client.post("/v1/rasters", json={"raster": points}).raise_for_status().json()["id"]


def test_another_teams_raster_is_one_that_does_not_exist(clients):
    raster_id = stored_raster(clients.north)
    address = f"/v1/rasters/{raster_id}"
    for method in ("GET", "DELETE"):
        assert problem(clients.south.request(method, address), 404)["code"] == "raster_not_found"
    for client, sees in ((clients.north, True), (clients.reader, True), (clients.south, False)):
        assert (raster_id in [raster["id"] for raster in client.get("/v1/rasters").json()["rasters"]]) == sees
    problem(clients.reader.delete(address), 403)
    problem(clients.reader.post("/v1/rasters", json={}), 403)
    assert clients.north.delete(address).status_code == 204


def test_no_request_can_name_another_teams_raster(clients, northern):
    def requests(raster_id):
        model = {"family": "gaussian", "response": "y", "field": {"type": "gp"}, "rasters": {"x": raster_id}}
        fixed = ("intercept", "field_sd", "lengthscale", "noise_sd")
        model["priors"] = {name: {"dist": "fixed", "value": 1} for name in fixed}
        model["priors"]["coefficients"] = {"dist": "normal", "sd": 1}
        fit = {"model": model, "observations": [{"lon": lon + 0.5, "lat": 0.5, "y": lon % 3} for lon in range(9)]}
        return {
            "/v1/simulations": fit,
            f"{northern}/aggregates": {"population": raster_id},
            f"{northern}/designs": {"population": raster_id, "count": 1},
            "/v1/fits": fit,
        }

    for path, request in requests(stored_raster(clients.north)).items():
        own = clients.north.post(path, json=request).raise_for_status()
    clients.north.delete(own.headers["Location"])
    foreign = stored_raster(clients.south)
    for path, request in (requests(foreign) | {f"{northern}/refits": {"model": {"rasters": {"x": foreign}}}}).items():
        assert "There is no raster" in problem(clients.north.post(path, json=request), 422)["detail"]

    counts = {key: part for key, part in outlined_fit().items() if key not in ("neighbours", "sampler")}
    counts["model"] = {"family": "poisson", "response": "cases", "field": {"type": "gp"}}
    counts["model"]["disaggregate"] = {"population": stored_raster(clients.north)}
    withdrawn(clients.north, counts)
    assert "There is no raster" in problem(clients.south.post("/v1/fits", json=counts), 422)["detail"]
    assert "disaggregate" in problem(clients.south.post("/v1/simulations", json=counts), 422)["detail"]


def test_a_signed_address_opens_the_tiles_of_one_fit_and_nothing_else(clients, northern):
    address = clients.north.get(f"{northern}/tilejson.json").json()["tiles"][0].format(z=0, x=0, y=0)
    assert clients.stranger.get(address).status_code == clients.stranger.head(address).status_code == 200
    problem(clients.south.get(address), 404)
    southern = withdrawn(clients.south, small_fit(draws=50))
    problem(clients.stranger.get(address.replace(identifier(northern), southern)), 401)
    problem(clients.stranger.get(address.replace("tiles/0/0/0.png", "summary")), 401)


def test_the_metrics_are_not_for_a_team(clients):
    assert problem(clients.north.get("/metrics"), 403)["code"] == "team_key"
    assert clients.north.get("/readyz").status_code == 200


def test_no_teams_key_is_logged(keyed_server, northern):
    assert "north" in [line.get("team") for line in keyed_server.events("fit.accepted")]
    shown = keyed_server.log.read_text() + repr(Settings(team_keys=f"north:{TEAM_KEYS['north']}"))
    assert not any(key in shown for key in TEAM_KEYS.values())


def test_a_team_may_have_several_keys_and_they_alone_close_the_service():
    settings = Settings(team_keys="north: old , north:new,south:with:colons")
    assert settings.team_of_key == {"old": "north", "new": "north", "with:colons": "south"}
    assert settings.has_keys


@pytest.mark.parametrize("second", ["s3cret", ":s3cret", "south:", "south:s3cret-a", "south:s3cret-b", "a\nb:s3cret"])
def test_an_entry_that_is_malformed_or_shares_its_key_is_refused_by_number(second):
    with pytest.raises(ValidationError, match=r"ntry 2") as refusal:
        Settings(api_keys="s3cret-b", team_keys=f"north:s3cret-a,{second}")
    assert "s3cret" not in str(refusal.value)
