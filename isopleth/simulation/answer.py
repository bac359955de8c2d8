"""From a request for a simulation to its answer."""

from collections.abc import Iterator

import numpy as np

from isopleth.exports.json_text import Streamed, json_chunks
from isopleth.exports.rows import ROWS_PER_CHUNK, Columns, response_column, row_tables, streamed_records
from isopleth.inputs.fit_request import prepare_dataset
from isopleth.limits import Limits
from isopleth.model.families import FAMILIES
from isopleth.model.rules import check_model
from isopleth.simulation.fields import NEIGHBOURS
from isopleth.simulation.simulate import Simulated, simulate
from schemas.base import Notice
from schemas.geojson import Json
from schemas.simulations import SimulationCreate


def answer_simulation(request: SimulationCreate, limits: Limits) -> Iterator[bytes]:
    """JSON in the shape of `schemas.simulations.Simulation`. Any refusal comes before the first piece is asked for."""
    check_model(request.model)
    dataset, warnings = prepare_dataset(request, request.model, limits, with_response=False)
    seed = request.sampler.seed if request.seed is None else request.seed
    simulated = simulate(request.model, dataset, seed)
    approximation = simulated.model.field.approximation or "exact"
    if approximation == "vecchia":
        detail = f"The field is approximate: each site was drawn given its {NEIGHBOURS} nearest earlier sites."
        warnings = [*warnings, Notice(code="approximate_simulation", detail=detail)]
    rows = {
        "row": dataset.source_row,
        "site": dataset.site,
        "link": simulated.predictor,
        "response": FAMILIES[request.model.family].link.inverse(simulated.predictor),
    }
    truth = {
        "parameters": simulated.parameters,
        "coefficients": simulated.coefficients,
        "sites": streamed_records(_in_pieces(_site_columns(simulated))),
        "rows": streamed_records(_in_pieces(rows)),
    }
    # The approximation is the simulation's own; a fit of these rows is left to choose as the request said.
    field = simulated.model.field.model_copy(update={"approximation": request.model.field.approximation})
    return json_chunks(
        {
            "model": simulated.model.model_copy(update={"field": field}),
            "seed": seed,
            "approximation": approximation,
            "warnings": warnings,
            "observations": _observations(request.observations, simulated),
            "truth": truth,
        }
    )


def _observations(sent: Json, simulated: Simulated) -> object:
    model, dataset = simulated.model, simulated.dataset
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


def _site_columns(simulated: Simulated) -> Columns:
    dataset = simulated.dataset
    if dataset.sites_are_regions and dataset.regions is not None:
        places: Columns = {"region": np.array(dataset.regions.ids, dtype=object)}
    else:
        places = {"lon": dataset.coordinates[:, 0], "lat": dataset.coordinates[:, 1]}
    return places | {"effect": simulated.structured + simulated.independent, "structured": simulated.structured}


def _in_pieces(columns: Columns) -> Iterator[Columns]:
    for start in range(0, max(map(len, columns.values())), ROWS_PER_CHUNK):
        yield {name: column[start : start + ROWS_PER_CHUNK] for name, column in columns.items()}
