"""A client of a running service, which takes and returns (Geo)DataFrames.

    with Client("http://127.0.0.1:8000") as client:
        model = {"family": "poisson", "response": "cases", "exposure": "population", "field": {"type": "bym2"}}
        fit = client.fit("cases.csv", model, regions="districts.zip")
        rates = fit.predict(threshold=0.001, geometry=True)

It imports no other module of this project, since a program's own `schemas.py` may hide ours. pandas is imported only
where a frame is made.
"""

import json
import os
import re
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self
from urllib.parse import quote

import httpx

if TYPE_CHECKING:
    from pandas import DataFrame

# Parsed JSON, whose shapes the service's OpenAPI document gives.
Json = Any
# A path, a (Geo)DataFrame, a list of rows or a GeoJSON mapping; naming the frames would mean importing pandas.
Data = Any

DEFAULT_URL = "http://127.0.0.1:8000"
ENDED = ("succeeded", "failed", "cancelled")
FILE_PARTS = ("observations", "regions", "neighbours", "locations", "polygons", "points", "candidates", "raster")
# Where a raster is wanted, text of this form is an ID, and any other a path.
RASTER_ID = re.compile("[0-9a-f]{32}")

_OUTAGE_SECONDS = 120


class ServiceError(Exception):
    """A refusal, a service that cannot be reached (`status` is None), or a fit that did not succeed.

    Attributes:
        problem: The service's whole answer.
        errors: In a 422, each fault's `pointer` and `detail`, and any `remedies`.
    """

    def __init__(self, detail: str, status: int | None = None, problem: Json = None) -> None:
        self.status, self.problem = status, problem or {"detail": detail}
        self.errors: list[Json] = self.problem.get("errors") or []
        lines = _fault_lines(self.errors)
        more = [f"There are {len(lines) - 10} more."] if len(lines) > 10 else []
        super().__init__("\n".join(lines[:10] + more) or detail)


def _fault_lines(errors: list[Json]) -> list[str]:
    """A sentence that many rows share is said once, with the place of the first."""
    alike: dict[str, list[Json]] = {}
    for error in errors:
        alike.setdefault(error.get("gist", error["detail"]), []).append(error)
    lines = []
    for first, *others in alike.values():
        more = f", and likewise at {len(others):,} more" if others else ""
        lines.append(first["detail"] + (f" (At {first['pointer']}{more}.)" if first["pointer"] else ""))
    return lines


class NotConvergedWarning(UserWarning):
    """A result comes from a fit that has not converged."""


class FailedCheckWarning(UserWarning):
    """A fit has failed one of its checks, so its model may not suit the data."""


class Client:
    """A connection to the service; by default to ISOPLETH_URL, with the key in ISOPLETH_API_KEY."""

    def __init__(self, url: str | None = None, key: str | None = None, timeout: float = 600) -> None:
        url = url or os.environ.get("ISOPLETH_URL") or DEFAULT_URL
        self.url = (url if "://" in url else f"http://{url}").rstrip("/")
        key = key or os.environ.get("ISOPLETH_API_KEY")
        try:
            self._http = httpx.Client(
                base_url=self.url,
                headers={"Authorization": f"Bearer {key.strip()}"} if key else {},
                timeout=httpx.Timeout(timeout, connect=10),
                # A proxy named in the environment cannot reach this machine's own service.
                trust_env=httpx.URL(self.url).host not in ("127.0.0.1", "localhost", "::1"),
            )
        except httpx.InvalidURL, UnicodeError:
            raise ServiceError(f"The address {self.url} or the key is malformed.") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def submit(self, observations: Data, model: Json, *, idempotency_key: str | None = None, **options: Json) -> Fit:
        """Queue a fit. ``options`` are the request's other keys, such as `regions`, `neighbours` and `sampler`."""
        headers = {"Idempotency-Key": idempotency_key} if idempotency_key else {}
        request = {"observations": observations, "model": _with_categories(model, observations), **options}
        return Fit(self, self.post("/v1/fits", request, headers).json())

    def fit(self, observations: Data, model: Json, **options: Json) -> Fit:
        """`submit`, and wait for the fit to succeed."""
        return self.submit(observations, model, **options).wait()

    def inspect(self, observations: Data = None, **options: Json) -> Json:
        """The columns of some data. With a `response`, its `suggestion` has a `model` to fit, and the `reasons`."""
        return self.post("/v1/inspections", {"observations": observations, **options}).json()

    def get(self, fit_id: str) -> Fit:
        return Fit(self, self.request("GET", f"/v1/fits/{quote(fit_id, safe='')}").json())

    def fits(self, status: str | None = None) -> Iterator[Fit]:
        """All fits, newest first."""
        return (Fit(self, state) for state in self._listed("fits", {"status": status} if status else {}))

    def _listed(self, things: str, query: dict[str, str]) -> Iterator[Json]:
        while True:
            page = self.request("GET", f"/v1/{things}", params=query).json()
            yield from page[things]
            if not page["next_cursor"]:
                return
            query["cursor"] = page["next_cursor"]

    def add_raster(self, raster: Data, **options: Json) -> Json:
        """Store a GeoTIFF, NetCDF or a table of grid points. ``options`` are the keys of `POST /v1/rasters`.

        What it returns, or its `id`, serves in a model's `rasters` and as a `population`. So does a path.
        """
        if options.get("times") is not None:
            options["times"] = [str(time) for time in _as_list(options["times"])]
        return self.post("/v1/rasters", {"raster": raster, **options}).json()

    def rasters(self) -> Iterator[Json]:
        """All stored rasters, newest first."""
        return self._listed("rasters", {})

    def delete_raster(self, raster: Json) -> None:
        self.request("DELETE", f"/v1/rasters/{quote(_raster_id(raster) or str(raster), safe='')}")

    def compare(self, *fits: Fit | str) -> DataFrame:
        """Fits of the same observations, best first."""
        ids = [fit if isinstance(fit, str) else fit.id for fit in fits]
        return _frame(self.request("GET", "/v1/comparisons", params={"fit": ids}).json(), "fits")

    def simulate(self, observations: Data, model: Json, **options: Json) -> DataFrame:
        """Rows drawn from the model's prior at these places. The true values are in the frame's `attrs`."""
        request = {"observations": observations, "model": _with_categories(model, observations), **options}
        return _frame(self.post("/v1/simulations", request).json(), "observations")

    def post(self, path: str, request: Mapping[str, Data], headers: Mapping[str, str] | None = None) -> httpx.Response:
        """Send a request whose data may be paths and frames, which go as files."""
        spec = {name: value for name, value in request.items() if value is not None}
        if _is_frame(spec.get("neighbours")):
            edges = spec["neighbours"]
            spec["neighbours"] = edges.to_csv(index=edges.shape[1] != 2).encode()
        names = [name for name in FILE_PARTS if name in spec and not isinstance(spec[name], list | tuple | Mapping)]
        files = {name: (name, _content(spec.pop(name))) for name in names}
        if "population" in spec:
            if (stored := _raster_id(spec["population"])) is None:
                files["population"] = ("population", _content(spec.pop("population")))
            else:
                spec["population"] = stored
        if isinstance(model := spec.get("model"), Mapping) and isinstance(by := model.get("disaggregate"), Mapping):
            if (people := by.get("population")) is not None:
                people = _raster_id(people) or self.add_raster(people)["id"]
            spec["model"] = {**model, "disaggregate": {**by, "population": people}}
        if isinstance(model := spec.get("model"), Mapping) and isinstance(model.get("rasters"), Mapping):
            ids = {name: _raster_id(raster) for name, raster in model["rasters"].items()}
            files |= {f"raster.{name}": ("raster", _content(model["rasters"][name])) for name in ids if not ids[name]}
            spec["model"] = {**model, "rasters": {name: stored for name, stored in ids.items() if stored}}
        if files:
            return self.request("POST", path, files={"spec": ("spec", _json(spec)), **files}, headers=headers)
        return self.request(
            "POST", path, content=_json(spec), headers={"Content-Type": "application/json", **(headers or {})}
        )

    def request(self, method: str, path: str, **arguments: Json) -> httpx.Response:
        """Call any route, with the arguments of `httpx.request`; a refusal is a `ServiceError`."""
        try:
            answer = self._http.request(method, path, **arguments)
        except httpx.TransportError as error:
            raise ServiceError(f"The service at {self.url} cannot be reached: {error}. Is it running?") from error
        kind = answer.headers.get("content-type", "")
        # A page where none was asked for comes from something else, such as a proxy that wants a login.
        if answer.is_success and ("html" not in kind or "report.html" in answer.headers.get("content-disposition", "")):
            return answer
        if "problem+json" in kind:
            raise ServiceError(answer.json()["detail"], answer.status_code, answer.json())
        raise ServiceError(f"{self.url} answered {answer.status_code}, and not as isopleth does.", answer.status_code)


@dataclass
class Fit:
    """A fit on the service. `state` is its document as last seen: status, progress, warnings and so on.

    A frame that a method returns has the rest of the answer, `warnings` among it, in its `attrs`.
    """

    client: Client
    state: Json

    def __repr__(self) -> str:
        return f"Fit(id={self.id!r}, name={self.state['name']!r}, status={self.status!r})"

    @property
    def id(self) -> str:
        return self.state["id"]

    @property
    def status(self) -> str:
        return self.state["status"]

    def refresh(self, wait: float = 0) -> Self:
        self.state = self.read("", wait=wait).json()
        return self

    def wait(self, timeout: float = float("inf"), on_progress: Callable[[Json], object] | None = None) -> Self:
        """Wait until the fit has succeeded, through any restart of the service. ``on_progress`` is given `state`."""
        answered = time.monotonic()
        deadline = answered + timeout
        while self.status not in ENDED:
            if (left := deadline - time.monotonic()) <= 0:
                raise TimeoutError(f"The fit {self.id} is still {self.status}.")
            try:
                self.refresh(round(min(left, 0.25 if on_progress else 30), 3))
                answered = time.monotonic()
            except ServiceError as error:
                if error.status not in (None, 502, 503, 504) or time.monotonic() > answered + _OUTAGE_SECONDS:
                    raise
                time.sleep(min(left, 1))
            if on_progress:
                on_progress(self.state)
        if self.status != "succeeded":
            why = f"failed: {self.state['error']['detail']}" if self.state["error"] else "was cancelled."
            raise ServiceError(f"The fit {self.id} {why}", problem=self.state)
        return self

    def submit_refit(self, model: Json = None, *, idempotency_key: str | None = None, **options: Json) -> Fit:
        """Queue a new fit of the same data. ``model`` is a whole one, or the keys to change; so is `sampler`."""
        headers = {"Idempotency-Key": idempotency_key} if idempotency_key else {}
        answer = self.client.post(f"/v1/fits/{self.id}/refits", {"model": model, **options}, headers)
        return Fit(self.client, answer.json())

    def refit(self, model: Json = None, **options: Json) -> Fit:
        """`submit_refit`, and wait for the new fit to succeed."""
        return self.submit_refit(model, **options).wait()

    def cancel(self) -> Self:
        self.state = self.client.request("POST", f"/v1/fits/{self.id}/cancel").json()
        return self

    def delete(self) -> None:
        self.client.request("DELETE", f"/v1/fits/{self.id}")

    def summary(self) -> DataFrame:
        """A row for each parameter and coefficient; `verdicts`, `diagnostics`, `model` and more are in `attrs`."""
        summary = self.read("summary").json()
        estimates = [*summary.pop("parameters").items(), *summary.pop("coefficients").items()]
        return _frame(summary | {"rows": [{"name": name, **row} for name, row in estimates]}, "rows").set_index("name")

    def checks(self) -> Json:
        return _heed(self.read("checks").json())

    def predict(self, locations: Data = None, *, geometry: bool | None = None, **options: Json) -> DataFrame:
        """Predict at places, or at every region. ``options`` are `target`, `threshold`, `time`, `since` and so on.

        A frame of places gives a frame with the same index, and a GeoDataFrame one with the same geometry; a place
        that is answered at several times repeats. With ``geometry``, any places give a GeoDataFrame in WGS84.
        """
        keeps_geometry = hasattr(locations, "crs") and geometry is not False
        form = "geojson" if geometry and not keeps_geometry else "json"
        request = {"locations": locations, **options, "format": form}
        frame = _frame(self.client.post(f"/v1/fits/{self.id}/predictions", request).json(), "predictions")
        if _is_frame(locations):
            if len(frame) != len(locations):
                locations = locations.iloc[self._place_of_each(frame, locations, options.get("time"))]
            frame.index = locations.index
        if keeps_geometry:
            attrs, frame = frame.attrs, type(locations)(frame, geometry=locations.geometry.array)
            frame.attrs = attrs
        return frame

    def term(self, name: str, **options: Json) -> DataFrame:
        """The curve of a trend or a smooth, or the levels of a grouped effect."""
        return _frame(self.read(f"terms/{quote(name, safe='')}", **options).json(), "values")

    def grid(self, *, geometry: bool = False, **options: Json) -> DataFrame:
        """Predict on a grid. ``options`` are `step`, `bbox`, `clip` and those of `predict`."""
        return _frame(self.read("grid", **options, format="geojson" if geometry else "json").json(), "predictions")

    def contours(self, threshold: float, probability: float = 0.8, **options: Json) -> DataFrame:
        """A GeoDataFrame of where the value is above ``threshold`` with at least that probability."""
        return _frame(self.read("contours", threshold=threshold, probability=probability, **options).json(), "features")

    def aggregates(self, polygons: Data = None, *, geometry: bool = False, **options: Json) -> DataFrame:
        """The mean over each polygon, or each of `groups`; with `total=True`, the sum.

        It is weighted by a `population` raster, by weighted `points`, or else by area.
        """
        request = {"polygons": polygons, **options, "format": "geojson" if geometry else "json"}
        return _frame(self.client.post(f"/v1/fits/{self.id}/aggregates", request).json(), "aggregates")

    def design(self, count: int, candidates: Data = None, *, geometry: bool = False, **options: Json) -> DataFrame:
        """Where to survey next, in order. ``options`` are `trials`, `exposure`, `threshold` and `population`."""
        request = {"count": count, "candidates": candidates, **options, "format": "geojson" if geometry else "json"}
        return _frame(self.client.post(f"/v1/fits/{self.id}/designs", request).json(), "places")

    def report(self, path: str | os.PathLike[str] = "report.html", **options: Json) -> Path:
        """Save the report, which is one HTML file. ``options`` are `threshold`, `time`, `since` and `covariates`."""
        self.answer("summary")
        return self.download("report", path, **options)

    def download(self, route: str, path: str | os.PathLike[str], **options: Json) -> Path:
        """Save any result, as in `download("grid", "map.tif", format="geotiff")`."""
        Path(path).write_bytes(self.read(route, **options).content)
        return Path(path)

    def read(self, route: str, **options: Json) -> httpx.Response:
        """GET any route of the fit, such as `graph`."""
        query = {f"covariate.{name}": value for name, value in (options.pop("covariates", None) or {}).items()}
        query |= {name: value for name, value in options.items() if value is not None}
        for name in query.keys() & {"bbox", "range"}:
            query[name] = query[name] if isinstance(query[name], str) else ",".join(map(str, query[name]))
        if "time" in query:
            query["time"] = [str(time) for time in _as_list(query["time"])]
        return self.client.request("GET", f"/v1/fits/{self.id}/{route}".rstrip("/"), params=query)

    def answer(self, route: str, body: Json = None, **options: Json) -> Json:
        """Any result as plain lists and dictionaries, which needs no pandas: by a POST of ``body``, or else a GET."""
        if body is None:
            return _heed(self.read(route, **options).json())
        return _heed(self.client.post(f"/v1/fits/{self.id}/{route}", {**body, **options}).json())

    def _place_of_each(self, predictions: DataFrame, locations: DataFrame, times: Json) -> list[int]:
        """A place without a time of its own is answered at each of ``times``, or if it is a region at every time."""
        axis, asked = self.read("summary", checks=False).json()["time"], len(_as_list([] if times is None else times))
        is_own = locations[axis["column"]].notna() if axis["column"] in locations else [False] * len(locations)
        is_region = predictions["lon"].isna().tolist() if "lon" in predictions else [True] * len(predictions)
        places: list[int] = []
        for place, has_time in enumerate(is_own):
            places += [place] * (1 if has_time else asked or (len(axis["times"]) if is_region[len(places)] else 1))
        return places


def _as_list(value: Json) -> list[Json]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _raster_id(raster: Data) -> str | None:
    """None for a raster that is not yet stored."""
    if isinstance(raster, Mapping):
        return raster["id"]
    return raster if isinstance(raster, str) and RASTER_ID.fullmatch(raster) else None


def _is_frame(data: Data) -> bool:
    return hasattr(data, "columns") and hasattr(data, "index")


def _with_categories(model: Json, observations: Data) -> Json:
    """A pandas Categorical of numbers would otherwise be fitted as a slope."""
    if not _is_frame(observations) or "categorical" in model:
        return model
    categories = observations.select_dtypes("category").columns
    named = model.get("covariates") or []
    return {
        **model,
        "categorical": [name for name in ([named] if isinstance(named, str) else named) if name in categories],
    }


def _json(value: object) -> bytes:
    return json.dumps(value, default=_plain).encode()


def _plain(value: Json) -> Json:
    if isinstance(value, range):
        return list(value)
    # NumPy would turn a date into a count of nanoseconds.
    if getattr(getattr(value, "dtype", None), "kind", None) == "M":
        value = value.astype(str)
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _content(data: Data) -> bytes:
    if isinstance(data, bytes):
        return data
    if not _is_frame(data):
        return Path(data).read_bytes()
    has_own_index = any(name is not None and name not in data.columns for name in data.index.names)
    frame = data.reset_index(drop=not has_own_index)
    if not hasattr(frame, "crs"):
        return _json(frame.astype(object).where(frame.notna(), None).to_dict("records"))
    code = frame.crs and frame.crs.to_epsg()
    collection = (frame.to_crs(4326) if frame.crs and not code else frame).to_geo_dict(drop_id=True)
    if data.index.inferred_type == "string":
        for feature, label in zip(collection["features"], data.index, strict=True):
            feature["id"] = label
    stated = {"crs": {"type": "name", "properties": {"name": f"EPSG:{code or 4326}"}}} if frame.crs else {}
    return _json(collection | stated)


def _heed(answer: Json) -> Json:
    for notice in answer.get("warnings") or []:
        if notice["code"] == "not_converged":
            warnings.warn(notice["detail"], NotConvergedWarning, stacklevel=4)
    failed = [one for one in answer.get("verdicts", []) if one["outcome"] == "failed" and one["check"] != "convergence"]
    for detail in dict.fromkeys(one["warning"]["detail"] for one in failed):
        warnings.warn(detail, FailedCheckWarning, stacklevel=4)
    return answer


def _frame(answer: Json, key: str) -> DataFrame:
    has_geometry = _heed(answer).get("type") == "FeatureCollection"
    if find_spec(library := "geopandas" if has_geometry else "pandas") is None:
        advice = 'Install it, or ask for plain rows, as in fit.answer("predictions").'
        raise ModuleNotFoundError(f"This result is a frame, which needs {library}. {advice}", name=library)
    if has_geometry:
        import geopandas

        features = answer.pop("features")
        frame = geopandas.GeoDataFrame.from_features(features) if features else geopandas.GeoDataFrame(geometry=[])
        frame = frame.set_crs(4326)
    else:
        import pandas

        frame = pandas.DataFrame(answer.pop(key))
    frame.attrs = answer
    return frame
