"""From a request for a simulation to its answer."""

from collections.abc import Iterator, Mapping

import numpy as np

from isopleth.arrays import NamedColumns
from isopleth.errors import invalid
from isopleth.exports.json_text import Streamed, json_chunks
from isopleth.exports.rows import ROWS_PER_CHUNK, records, response_column, row_tables, streamed_records
from isopleth.inputs.fit_request import prepare_dataset
from isopleth.inputs.rasters.columns import with_raster_covariates
from isopleth.limits import Limits
from isopleth.model.families import FAMILIES
from isopleth.model.rules import check_model
from isopleth.model.structures.gp import SIMULATION_NEIGHBOURS
from isopleth.model.terms.base import SiteTruth
from isopleth.rasters.raster import Raster
from isopleth.simulation import Simulated, simulate
from schemas.base import Notice
from schemas.geojson import Json
from schemas.model import FIELD
from schemas.simulations import SimulationCreate


def answer_simulation(
    request: SimulationCreate, limits: Limits, rasters: Mapping[str, Raster] | None = None
) -> Iterator[bytes]:
    """JSON in the shape of `schemas.simulations.Simulation`. Any refusal comes before the first piece is asked for."""
    request = request.model_copy(update={"model": with_raster_covariates(request.model, rasters or {})})
    check_model(request.model)
    if request.model.disaggregate:
        raise invalid("/model/disaggregate", "A simulation cannot disaggregate. Simulate the cells as points instead.")
    dataset, warnings = prepare_dataset(request, request.model, limits, with_response=False, rasters=rasters)
    seed = request.sampler.seed if request.seed is None else request.seed
    simulated = simulate(request.model, dataset, seed, limits)
    model, warnings = simulated.model, [*warnings, *simulated.warnings]
    if model.is_approximate:
        detail = (
            f"The field is approximate: each site was drawn given its {SIMULATION_NEIGHBOURS} nearest earlier sites."
        )
        warnings = [*warnings, Notice(code="approximate_simulation", detail=detail)]
    factor = model.family.response_factor(simulated.parameters)
    of_field = model.field.truth(simulated.effects[FIELD])
    rows: NamedColumns = {
        "row": dataset.source_row,
        "site": of_field.of_row,
        "link": simulated.predictor,
        "response": model.family.link.inverse(simulated.predictor) * (1 if factor is None else factor),
    }
    if len(model.terms) > 1:
        rows["terms"] = np.array(list(records(dict(simulated.addends))), dtype=object)
    truth = {
        "parameters": simulated.parameters,
        "coefficients": simulated.coefficients,
        "sites": streamed_records(_in_pieces(_site_columns(simulated, of_field))),
        "rows": streamed_records(_in_pieces(rows)),
    }
    # The approximation is the simulation's own; a fit of these rows is left to choose as the request said.
    stated = request.model.all_terms
    field, *terms = (
        term.model_copy(update={"approximation": term.approximation and stated.get(name, stated[FIELD]).approximation})
        for name, term in {FIELD: model.spec.field, **model.spec.terms}.items()
    )
    return json_chunks(
        {
            "model": model.spec.model_copy(
                update={"field": field, "terms": dict(zip(model.spec.terms, terms, strict=True))}
            ),
            "seed": seed,
            "approximation": model.approximation,
            "warnings": warnings,
            "observations": _observations(request.observations, simulated),
            "truth": truth,
        }
    )


def _observations(sent: Json, simulated: Simulated) -> object:
    model, dataset = simulated.model.spec, simulated.dataset
    drawn = dict(zip(dataset.source_row.tolist(), response_column(model, dataset.response).tolist(), strict=True))

    def filled(row: Json, position: int) -> Json:
        # A row that cannot be used, such as one with no exposure, has nothing to count.
        unused = 0 if FAMILIES[model.family].is_count else None
        return (row or {}) | {model.response: drawn.get(position, unused)}

    def filled_features(features: list[Json]) -> Streamed:
        items = (one | {"properties": filled(one.get("properties"), at)} for at, one in enumerate(features))
        return Streamed(items, 100)

    match sent:
        case {"features": list(features)}:
            return {**sent, "features": filled_features(features)}
        case [{"type": "Feature", "geometry": _}, *_]:
            return filled_features(list(sent))
        case list():
            return Streamed((filled(row, position) for position, row in enumerate(sent)), ROWS_PER_CHUNK)
    return streamed_records(row_tables(model, dataset, 0, None))


def _site_columns(simulated: Simulated, truth: SiteTruth) -> NamedColumns:
    """A row for each effect of the field."""
    dataset, field = simulated.dataset, simulated.model.field
    site, time = field.sites_and_steps()
    if field.reads_region and dataset.regions is not None:
        places: NamedColumns = {"region": np.array(dataset.regions.ids, dtype=object)[site]}
    else:
        places = {"lon": dataset.coordinates[site, 0], "lat": dataset.coordinates[site, 1]}
    if dataset.axis is not None and field.varies_in_time:
        places["time"] = np.array(dataset.axis.labels(time), dtype=object)
    return places | {"effect": truth.whole, "structured": truth.structured}


def _in_pieces(columns: NamedColumns) -> Iterator[NamedColumns]:
    for start in range(0, max(map(len, columns.values())), ROWS_PER_CHUNK):
        yield {name: column[start : start + ROWS_PER_CHUNK] for name, column in columns.items()}
