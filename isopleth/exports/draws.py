"""A posterior's draws as JSON, CSV and NetCDF."""

import json
from collections.abc import Iterator
from tempfile import TemporaryFile

import h5netcdf
import h5py
import numpy as np

from isopleth.arrays import Array, Floats
from isopleth.exports.csv_text import csv_number_chunks
from isopleth.exports.json_text import Streamed, json_chunks
from isopleth.posterior import Posterior
from isopleth.prediction.notices import of_fit

BYTES_PER_CHUNK = 1 << 20


def coefficient_draws(posterior: Posterior) -> dict[str, Floats]:
    """Each coefficient's draws by name, shape ``(chains, draws)``."""
    return dict(zip(posterior.dataset.coefficient_names, np.moveaxis(posterior.coefficients, 2, 0), strict=True))


def draws_json(posterior: Posterior, *, with_sites: bool) -> Iterator[bytes]:
    """The shape of `schemas.results.Draws`."""
    chains, draws, _ = posterior.coefficients.shape
    answer: dict[str, object] = {"chains": chains, "draws": draws, "warnings": of_fit(posterior)}
    for group, values in (("parameters", posterior.parameters), ("coefficients", coefficient_draws(posterior))):
        answer[group] = {name: Streamed(map(np.ndarray.tolist, value)) for name, value in values.items()}
    if with_sites:
        ids = _site_ids(posterior)
        by_chain = (Streamed(map(np.ndarray.tolist, chain), 1 + 20_000 // len(ids)) for chain in posterior.site_draws)
        answer["sites"] = {"ids": ids, "draws": posterior.kept.tolist(), "values": Streamed(by_chain)}
    return json_chunks(answer)


def draws_csv(posterior: Posterior, *, with_sites: bool) -> Iterator[bytes]:
    """A row a draw. The columns ``site[ID]`` are empty where that draw's sites were not stored."""
    names = ["chain", "draw", *posterior.parameters]
    site_names = [f"site[{site}]" for site in _site_ids(posterior)] if with_sites else []
    taken = {*names, *site_names}
    names += [f"coefficients[{name}]" if name in taken else name for name in posterior.dataset.coefficient_names]
    stored = {draw: position for position, draw in enumerate(posterior.kept.tolist())} if with_sites else {}
    absent = [np.nan] * len(site_names)

    def rows() -> Iterator[list[float]]:
        for chain, coefficients in enumerate(posterior.coefficients):
            values = np.column_stack([*(draws[chain] for draws in posterior.parameters.values()), coefficients])
            for draw, row in enumerate(values):
                sites = posterior.site_draws[chain, stored[draw]].tolist() if draw in stored else absent
                yield [chain, draw, *row.tolist(), *sites]

    return csv_number_chunks(names + site_names, rows())


def draws_netcdf(posterior: Posterior, *, with_sites: bool) -> Iterator[bytes]:
    """ArviZ's layout. Site draws may be thinned, so they have a group of their own beside ``posterior``."""
    chains, draws, num_coefficients = posterior.coefficients.shape
    with TemporaryFile() as spool:
        with h5netcdf.File(spool, "w") as file:
            group = _group(file, "posterior", chain=np.arange(chains), draw=np.arange(draws))
            group.attrs["inference_library"] = "isopleth"
            group.attrs["converged"] = int(posterior.summary.diagnostics.converged)
            group.attrs["warnings"] = json.dumps([warning.model_dump() for warning in of_fit(posterior)])
            for name, values in posterior.parameters.items():
                group.create_variable(name, ("chain", "draw"), data=values)
            if num_coefficients:
                # As labels, and not as variables, since a covariate's name may be anything.
                _add_dimension(group, "coefficient", posterior.dataset.coefficient_names)
                group.create_variable("coefficients", ("chain", "draw", "coefficient"), data=posterior.coefficients)
            if with_sites:
                group = _group(file, "sites", chain=np.arange(chains), draw=posterior.kept, site=_site_ids(posterior))
                group.create_variable("effect", ("chain", "draw", "site"), data=posterior.site_draws)
        spool.seek(0)
        yield from iter(lambda: spool.read(BYTES_PER_CHUNK), b"")


def _group(file: h5netcdf.File, name: str, **dimensions: Array) -> h5netcdf.Group:
    group = file.create_group(name)
    for dimension, labels in dimensions.items():
        _add_dimension(group, dimension, labels)
    return group


def _add_dimension(group: h5netcdf.Group, name: str, labels: Array) -> None:
    group.dimensions[name] = len(labels)
    if isinstance(labels, list):
        labels = np.array(labels, dtype=h5py.string_dtype())
    group.create_variable(name, (name,), dtype=labels.dtype, data=labels)


def _site_ids(posterior: Posterior) -> list[str]:
    dataset = posterior.dataset
    sites = np.arange(dataset.num_sites) if posterior.stored_sites is None else posterior.stored_sites
    if dataset.sites_are_regions and dataset.regions is not None:
        return [dataset.regions.ids[site] for site in sites]
    return [f"{lon} {lat}" for lon, lat in dataset.coordinates[sites].tolist()]
