"""`isopleth fit`, `status`, `predict` and `demo`."""

import ast
import csv
import io
import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import get_args

import geopandas
import pandas as pd
import pytest

from benchmarks.servers import ISOPLETH, serve
from isopleth.examples import NC_SIDS, RADON
from schemas.model import FamilyName, FieldName, KernelName
from service.cli import fit, main
from service.cli.commands import CLIENT_COMMANDS, CommandError
from tests.documents import ROOT
from tests.inputs.screening.tables import series
from tests.inputs.support import shapefile_members, zipped

SIDS_MODEL = ["--family", "poisson", "--response", "sids_1974", "--exposure", "births_1974", "--field", "bym2"]
FORMULA = "=1+1"


@pytest.fixture
def isopleth(server, capsys):
    """Runs a command, checks its exit status and returns what it printed."""

    def run(*arguments, status=0):
        found = main([*map(str, arguments), "--url", server.url])
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed

    return run


@pytest.fixture
def radon(fitted):
    return fitted(RADON.request()).rpartition("/")[2]


def test_files_are_fitted_summarised_listed_and_predicted(isopleth, tmp_path, monkeypatch):
    counties = geopandas.read_file(NC_SIDS.regions).replace({"id": {"37007": FORMULA}})
    (tmp_path / "districts.zip").write_bytes(zipped(shapefile_members(counties, tmp_path)))
    (tmp_path / "cases.csv").write_text(NC_SIDS.observations.read_text().replace("37007", FORMULA))
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    files = [tmp_path / "cases.csv", "--regions", tmp_path / "districts.zip"]
    printed = isopleth("fit", *files, *SIDS_MODEL, "--name", "\x1b[2Jdeaths")
    assert "━" in printed.err
    assert "Warning: The property 'id'" in printed.err
    assert "spatial_fraction" in printed.out
    assert "Converged" in printed.out
    fit_id = printed.out.split()[1]

    listing = isopleth("status", "--limit", 1_000).out
    assert "succeeded" in next(line for line in listing.splitlines() if line.startswith(fit_id))
    assert "\x1b" not in listing + printed.out
    rows = list(csv.DictReader(io.StringIO(isopleth("predict", fit_id).out)))
    assert max(rows, key=lambda row: float(row["mean"]))["region"] == f"'{FORMULA}"
    isopleth("status", fit_id, "--delete")
    assert fit_id in isopleth("status", fit_id, status=1).err


def test_options_lie_over_a_spec_and_json_is_for_scripts(isopleth, tmp_path):
    priors = {"field_sd": {"dist": "half_normal", "sd": 2}}
    (tmp_path / "spec.json").write_text(json.dumps({"model": NC_SIDS.model | {"priors": priors}}))
    arguments = [NC_SIDS.observations, "--regions", NC_SIDS.regions, "--spec", tmp_path / "spec.json"]
    printed = isopleth("fit", *arguments, "--response", "sids_1979", "--json")
    answer = json.loads(printed.out)
    assert (answer["status"], answer["model"]["response"], printed.err) == ("succeeded", "sids_1979", "")
    assert answer["model"]["priors"]["field_sd"]["sd"] == 2
    assert json.loads(isopleth("status", answer["id"], "--json").out)["id"] == answer["id"]


@pytest.mark.parametrize("ending", ["csv", "geojson", "gpkg"])
def test_predictions_at_the_places_of_a_file_are_written_in_each_format(ending, isopleth, radon, tmp_path):
    (tmp_path / "places.csv").write_text("east;north;floor\n-93,27;44,98;0\n")
    columns = ["--lon-column", "east", "--lat-column", "north"]
    isopleth("predict", radon, tmp_path / "places.csv", *columns, "-o", tmp_path / f"out.{ending}")
    expected = json.loads(isopleth("predict", radon, "--at", -93.27, 44.98, "--covariate", "floor=0", "--json").out)
    written = geopandas.read_file(tmp_path / f"out.{ending}")
    assert float(written["mean"][0]) == pytest.approx(expected["predictions"][0]["mean"])
    assert ending == "csv" or written.get_coordinates().to_numpy().tolist() == [[-93.27, 44.98]]


@pytest.mark.parametrize("ending", ["csv", "gpkg", "json"])
def test_a_file_names_its_fit_its_threshold_and_its_covariates(ending, isopleth, radon, tmp_path):
    asked, path = [radon, "--at", -93, 45, "--covariate", "floor=1", "--threshold", 0.5], tmp_path / f"out.{ending}"
    isopleth("predict", *asked, "-o", path)
    if ending == "json":
        written = json.loads(path.read_bytes())
        assert (written["fit"], written["threshold"], written["covariates"]) == (radon, 0.5, {"floor": "1"})
        return
    written = geopandas.read_file(path, ignore_geometry=True)
    assert written[["fit", "threshold", "covariate.floor"]].astype(str).to_numpy().tolist() == [[radon, "0.5", "1"]]
    printed = isopleth("predict", *asked).out.partition("\n")[0].split(",")
    assert list(written)[: len(printed)] == printed


@pytest.mark.parametrize(
    ("arguments", "sentence"),
    [
        (["fit", "absent.csv", *SIDS_MODEL], "Cannot use absent.csv"),
        (["fit", NC_SIDS.observations, "--family", "poisson"], "needs --response"),
        (["fit", NC_SIDS.observations, *SIDS_MODEL, "--response", "sids"], "no column 'sids'"),
        (["fit", NC_SIDS.observations, *SIDS_MODEL], "needs to know the neighbours"),
        (["predict", "any", "-o", "map.doc"], "must end in"),
        (["status", "--follow"], "Name a fit"),
    ],
)
def test_an_error_is_a_plain_sentence_and_a_failing_status(arguments, sentence, isopleth):
    printed = isopleth(*arguments, status=1)
    assert sentence in printed.err
    assert (printed.out, printed.err.count("\n")) == ("", 1)


@pytest.mark.parametrize("key", ["disaggregate", "rasters"])
def test_a_spec_may_name_a_stored_raster_but_no_file(key, tmp_path):
    spec = tmp_path / "spec.json"
    spec.write_text(json.dumps({"model": {key: {"population": str(NC_SIDS.observations)}}}))
    with pytest.raises(CommandError, match="cannot name files"):
        fit.read_spec(spec)
    spec.write_text(json.dumps(stored := {"model": {key: {"population": "0" * 32}}}))
    assert fit.read_spec(spec) == stored


def test_with_json_a_refusal_is_its_problem_document(isopleth, radon):
    problem = json.loads(isopleth("predict", radon, "--at", -93, 45, "--json", status=1).out)
    assert problem["status"] == 422
    assert "floor" in problem["detail"]


def test_predict_says_once_and_plainly_what_is_wrong(isopleth, radon, tmp_path):
    assert "Leave out --nugget" in isopleth("predict", radon, "--areas", RADON.regions, "--nugget", status=1).err
    for cell in ("", "unknown"):
        (tmp_path / "places.csv").write_text("lon,lat,floor\n" + f"-93,45,{cell}\n" * 12)
        assert isopleth("predict", radon, tmp_path / "places.csv", status=1).err.count("\n") == 1
    grid = ["--grid", 5, "--bbox", -120, 30, -90, 50, "--clip", "none", "--covariate", "floor=9"]
    warnings = isopleth("predict", radon, *grid, "-o", tmp_path / "map.tif").err
    assert "from all data, so the answer there rests on the prior" in warnings
    assert "The fit saw 'floor' only from 0 to 1, and it lies far outside that at " in warnings


@pytest.mark.slow
@pytest.mark.thorough
def test_the_demo_fits_the_examples_and_prints_predictions(worker_settings, tmp_path):
    settings = {f"ISOPLETH_{name.upper()}": str(value) for name, value in worker_settings.items()}
    environment = os.environ | settings | {"ISOPLETH_API_KEYS": "a-key-for-the-demo"}
    command = [ISOPLETH, "demo", "--port", "0", "--exit"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("\nConverged") == 3
    assert all(text in done.stdout for text in ("Minneapolis", "Anson", "The maps are at http://127.0.0.1:"))


def test_a_gps_regions_are_means_over_their_areas_and_an_observation_takes_a_size(isopleth, radon, fitted):
    found = json.loads(isopleth("predict", radon, "--region", 27053, "--covariate", "floor=0", "--json").out)
    assert (found["support"], found["predictions"][0]["name"], found["warnings"]) == ("area", "Hennepin", [])
    county = [fitted(NC_SIDS.request()).rpartition("/")[2], "--region", 37119, "--json"]
    rate, count = (
        json.loads(isopleth("predict", *county, *more).out)["predictions"][0]["mean"]
        for more in ([], ["--target", "observation", "--exposure", 500])
    )
    assert count == pytest.approx(500 * rate)
    assert "no trials" in isopleth("predict", *county, "--target", "observation", "--trials", 5, status=1).err


def test_a_plain_suggestion_is_fitted_under_any_options_and_a_doubtful_one_is_not(isopleth):
    files = [NC_SIDS.observations, "--response", "sids_1974", "--draws", 10]
    printed = isopleth("fit", *files, "--regions", NC_SIDS.regions, "--exposure", "births_1979", "--json")
    model = json.loads(printed.out)["model"]
    assert (model["family"], model["exposure"], model["field"]["type"]) == ("poisson", "births_1979", "bym2")
    assert "Suggested: --family poisson --field bym2" in printed.err
    refused = isopleth("fit", *files, status=1).err
    assert "--exposure births_1974" in refused
    assert "? The rows lie in regions, but without polygons" in refused


def test_the_help_lists_every_family_field_and_kernel():
    listed = [names.split(", ") for names in (fit.FAMILIES, fit.FIELDS, fit.KERNELS)]
    assert listed == [list(get_args(names)) for names in (FamilyName, FieldName, KernelName)]


def test_the_small_distribution_has_all_that_its_files_import():
    project = tomllib.loads((ROOT / "client/pyproject.toml").read_text())
    included = project["tool"]["hatch"]["build"]["targets"]["wheel"]["force-include"]
    sources = {Path(target).stem: ROOT / "client" / source for source, target in included.items() if ".py" in source}
    assert set(CLIENT_COMMANDS) <= sources.keys()
    for source in sources.values():
        for node in ast.walk(ast.parse(source.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if getattr(node, "module", None) else [alias.name for alias in node.names]
                outside = {*sys.stdlib_module_names, "httpx", "rich", "pandas", "geopandas"}
                allowed = sources.keys() if getattr(node, "level", 0) else outside
                assert {name.partition(".")[0] for name in names} <= allowed, source


@pytest.fixture
def queue_only(tmp_path):
    with serve(tmp_path, workers=0) as server:
        yield server


def test_only_a_serious_doubt_of_the_model_that_is_fitted_stops_the_command(queue_only, tmp_path, capsys):
    def status(rows, *options):
        rows.to_csv(tmp_path / "rows.csv", index=False)
        arguments = [tmp_path / "rows.csv", "--response", "cases", *options, "--no-wait", "--url", queue_only.url]
        return main(["fit", *map(str, arguments)])

    rows = series([30] * 6, places=20)
    place = rows.pop("region").str[1:].astype(int)
    rows = rows.assign(lon=10 + place % 5 / 10, lat=50 + place // 5 / 10)
    assert status(rows.assign(lon=rows.lon.where(place > 0, -10))) == 0
    assert "  ? " in capsys.readouterr().err
    assert status(rows.assign(cases=rows.groupby(place).cases.cumsum())) == 1
    weighed = rows.assign(final_weight=50 + rows.index % 17)
    assert (status(weighed), status(weighed, "--covariates", "final_weight")) == (1, 0)
    by_kind = pd.concat([rows.assign(kind="u"), rows.assign(kind="v", people=rows.people // 3, cases=rows.cases // 2)])
    assert (status(by_kind), status(by_kind, "--covariates", "kind")) == (1, 0)


def test_a_gzipped_raster_is_named_without_its_endings(tmp_path):
    (tmp_path / "rain.tif.gz").touch()
    assert list(fit._rasters([str(tmp_path / "rain.tif.gz")])) == ["rain"]
