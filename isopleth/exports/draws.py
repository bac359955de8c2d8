"""A posterior's draws as JSON, CSV and NetCDF."""

import json
from collections.abc import Iterable, Iterator
from tempfile import TemporaryFile

import h5netcdf
import h5py
import numpy as np

from isopleth.arrays import Array, Floats
from isopleth.exports.csv_text import csv_number_chunks
from isopleth.exports.json_text import Streamed, json_chunks
from isopleth.exports.regions import names_by_id
from isopleth.model.model import Model
from isopleth.model.terms import Term
from isopleth.posterior import Posterior
from isopleth.privacy import may_see_rows
from schemas.model import FIELD

BYTES_PER_CHUNK = 1 << 20


def coefficient_draws(posterior: Posterior) -> dict[str, Floats]:
    """Each coefficient's draws by name, shape ``(chains, draws)``."""
    return dict(zip(posterior.dataset.coefficient_names, np.moveaxis(posterior.coefficients, 2, 0), strict=True))


def draws_json(posterior: Posterior, *, with_sites: bool) -> Iterator[bytes]:
    """The shape of `schemas.results.Draws`."""
    chains, draws, _ = posterior.coefficients.shape
    answer: dict[str, object] = {"fit": posterior.fit_id, "chains": chains, "draws": draws}
    answer["warnings"] = posterior.standing_warnings
    for group, values in (("parameters", posterior.parameters), ("coefficients", coefficient_draws(posterior))):
        answer[group] = {name: Streamed(map(np.ndarray.tolist, value)) for name, value in values.items()}
    if with_sites:
        terms = {name: _term_json(posterior, name, ids) for name, ids in _labels(posterior).items()}
        answer["sites"] = terms.pop(FIELD)
        answer |= {"terms": terms} if terms else {}
        answer |= {"region_names": names} if (names := names_by_id(posterior.dataset.regions)) else {}
    return json_chunks(answer)


def _term_json(posterior: Posterior, name: str, ids: list[str]) -> dict[str, object]:
    by_chain = (Streamed(map(np.ndarray.tolist, chain), 1 + 20_000 // len(ids)) for chain in posterior.effects[name])
    return {"ids": ids, "draws": posterior.kept.tolist(), "values": Streamed(by_chain)}


def draws_csv(posterior: Posterior, *, with_sites: bool, with_fit: bool = False) -> Iterator[bytes]:
    """A row a draw. The columns ``site[ID]`` and ``TERM[ID]`` are empty where that draw's sites were not stored."""
    names = ["chain", "draw", *posterior.parameters]
    labels = _labels(posterior) if with_sites else {}
    site_names = [f"{'site' if term == FIELD else term}[{label}]" for term, ids in labels.items() for label in ids]
    constants = {"fit": posterior.fit_id} if with_fit else {}
    taken = {*names, *site_names, *constants}
    names += [f"coefficients[{name}]" if name in taken else name for name in posterior.dataset.coefficient_names]
    stored = {draw: position for position, draw in enumerate(posterior.kept.tolist())} if with_sites else {}
    absent = [np.nan] * len(site_names)

    def rows() -> Iterator[list[float]]:
        for chain, coefficients in enumerate(posterior.coefficients):
            values = np.column_stack([*(draws[chain] for draws in posterior.parameters.values()), coefficients])
            for draw, row in enumerate(values):
                effects = (posterior.effects[term][chain, stored[draw]] for term in labels)
                sites = np.concatenate(list(effects)).tolist() if draw in stored else absent
                yield [chain, draw, *row.tolist(), *sites]

    return csv_number_chunks(names + site_names, rows(), constants)


def draws_netcdf(
    posterior: Posterior, *, with_sites: bool, log_likelihood: Iterable[Floats] | None = None
) -> Iterator[bytes]:
    """ArviZ's layout. Site draws may be thinned, so they have a group of their own beside ``posterior``.

    ``log_likelihood`` gives successive rows, with a column for each draw that has sites. The file then has only those.
    """
    chains, draws, num_coefficients = posterior.coefficients.shape
    shown = np.arange(draws) if log_likelihood is None else posterior.kept
    with TemporaryFile() as spool:
        with h5netcdf.File(spool, "w") as file:
            group = _group(file, "posterior", chain=np.arange(chains), draw=shown)
            group.attrs["inference_library"] = "isopleth"
            group.attrs["fit"] = posterior.fit_id or ""
            group.attrs["converged"] = int(posterior.summary.diagnostics.converged)
            group.attrs["warnings"] = json.dumps([warning.model_dump() for warning in posterior.standing_warnings])
            for name, values in posterior.parameters.items():
                group.create_variable(name, ("chain", "draw"), data=values[:, shown])
            if num_coefficients:
                # As labels, and not as variables, since a covariate's name may be anything.
                _add_dimension(group, "coefficient", posterior.dataset.coefficient_names)
                group.create_variable(
                    "coefficients", ("chain", "draw", "coefficient"), data=posterior.coefficients[:, shown]
                )
            for name, ids in _labels(posterior).items() if with_sites else ():
                title = "sites" if name == FIELD else f"term_{name}"
                group = _group(file, title, chain=np.arange(chains), draw=posterior.kept, site=ids)
                group.create_variable("effect", ("chain", "draw", "site"), data=posterior.effects[name])
            if with_sites and (names := names_by_id(posterior.dataset.regions)):
                group = _group(file, "regions", region=list(names))
                texts = np.array(list(names.values()), dtype=h5py.string_dtype())
                group.create_variable("name", ("region",), dtype=texts.dtype, data=texts)
            if log_likelihood is not None:
                group = _group(
                    file, "log_likelihood", chain=np.arange(chains), draw=shown, row=posterior.dataset.source_row
                )
                # Each piece is written across all draws, which is slow unless the file is laid out so.
                layout = (chains, len(shown), min(16, len(posterior.dataset.site)))
                variable, start = group.create_variable("response", ("chain", "draw", "row"), float, chunks=layout), 0
                for rows in log_likelihood:
                    variable[:, :, start : start + len(rows)], start = (
                        rows.T.reshape(chains, len(shown), -1),
                        start + len(rows),
                    )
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


def _term_labels(term: Term) -> list[str]:
    """Effects at points are named by their coordinates, so a read key gets numbers."""
    if term.reads_coordinates and not term.dataset.sites_are_regions and not may_see_rows():
        return [str(number) for number in range(term.size)]
    return term.labels()


def _labels(posterior: Posterior) -> dict[str, list[str]]:
    """By term, a name for each stored effect."""
    labels = {name: _term_labels(term) for name, term in Model(posterior.model, posterior.dataset).terms.items()}
    return (
        labels if posterior.stored_sites is None else {FIELD: [labels[FIELD][site] for site in posterior.stored_sites]}
    )
