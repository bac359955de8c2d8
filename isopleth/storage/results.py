"""What a fit that has succeeded keeps: its posterior, and summaries that SQL can read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pydantic import JsonValue
from sqlalchemy import Column, Connection, insert, select, update

from isopleth.archive import load_posterior
from isopleth.posterior import Posterior
from isopleth.storage import tables
from isopleth.storage.archives import read_archive, write_archive
from isopleth.storage.database import Database
from schemas.summary import Summary

JsonObject = dict[str, JsonValue]


@dataclass(frozen=True)
class Results:
    """Ready to store, so that the transaction has nothing to compute.

    Attributes:
        archive: The posterior, in the format of `isopleth.archive`.
        regions: Rows of the `region_summaries` table, without the fit's ID.
    """

    summary: Summary
    archive: bytes
    regions: Sequence[Mapping[str, object]]
    cross_validation: JsonObject | None


def write_results(connection: Connection, fit_id: str, results: Results) -> None:
    summary = results.summary.model_dump(mode="json")
    documents = {"summary": summary, "cross_validation": results.cross_validation}
    parameters = [
        {"kind": kind, "name": name, **estimate}
        for kind, group in (("parameter", "parameters"), ("coefficient", "coefficients"))
        for name, estimate in summary[group].items()
    ]
    connection.execute(insert(tables.results).values(fit_id=fit_id), documents)
    connection.execute(insert(tables.parameter_summaries).values(fit_id=fit_id), parameters)
    if results.regions:
        connection.execute(insert(tables.region_summaries).values(fit_id=fit_id), results.regions)
    write_archive(connection, fit_id, "posterior", results.archive)


def replace_summary(database: Database, fit_id: str, summary: JsonObject) -> None:
    """For the summary with its verdicts, which are worked out when they are first asked for."""
    with database.transaction() as connection:
        connection.execute(update(tables.results).where(tables.results.c.fit_id == fit_id).values(summary=summary))


def read_posterior(database: Database, fit_id: str) -> Posterior | None:
    archive = read_archive(database, fit_id, "posterior")
    return None if archive is None else load_posterior(archive)


def read_summary(database: Database, fit_id: str) -> JsonObject | None:
    return _read_document(database, fit_id, tables.results.c.summary)


def read_cross_validation(database: Database, fit_id: str) -> JsonObject | None:
    return _read_document(database, fit_id, tables.results.c.cross_validation)


def _read_document(database: Database, fit_id: str, column: Column[JsonObject]) -> JsonObject | None:
    rows = database.read(select(column).where(tables.results.c.fit_id == fit_id))
    return rows[0][0] if rows else None
