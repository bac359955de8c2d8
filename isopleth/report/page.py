"""Puts a report together."""

from datetime import datetime
from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from isopleth.answers.steps import coefficient_steps, ratio_for
from isopleth.limits import Limits
from isopleth.prediction.predictor import Predictor, Quantity
from isopleth.privacy import may_see_rows, shown_summary, shown_warnings
from isopleth.report.drawing import draw_histogram
from isopleth.report.maps import map_figures
from isopleth.report.methods import methods
from isopleth.report.regions import region_table
from isopleth.report.subject import Figure, Subject, choose_subject
from isopleth.report.terms import term_results
from isopleth.report.units import RATIO_NAMES, brief, digits_for, number
from isopleth.report.words import in_plain_words
from schemas.base import Notice
from schemas.checks import Checks
from schemas.model import FIELD
from schemas.reports import ReportQuery

# The file can run no script and fetch nothing, wherever it is opened.
CONTENT_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; base-uri 'none'; form-action 'none'"

_TEMPLATES = Environment(
    loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
)
_TEMPLATES.filters |= {"number": number, "brief": brief, "whole": "{:,.0f}".format, "percent": "{:.0%}".format}
_TEMPLATES.filters["plain"] = in_plain_words
_TEMPLATES.globals["digits_for"] = digits_for


class Heading(NamedTuple):
    id: str
    name: str | None
    finished_at: datetime


def write_report(
    predictor: Predictor, heading: Heading, checks: Checks, query: ReportQuery, limits: Limits
) -> tuple[bytes, list[Notice]]:
    """The file and its warnings. For a read key it shows no observation, and marks no place of one."""
    summary = shown_summary(predictor.posterior.summary)
    subject, of_subject = choose_subject(predictor, query, limits)
    figures, of_maps = map_figures(subject, may_see_rows=may_see_rows())
    table, of_table = region_table(subject, may_see_rows=may_see_rows())
    tables = [(subject, table)]
    if subject.since is not None:
        change = subject.change(subject.since)
        changes, of_changes = region_table(change, may_see_rows=False)
        tables, of_table = [*tables, (change, changes)], [*of_table, *of_changes * (changes is None)]
    curves, levels = term_results(predictor)
    warnings = _distinct([*summary.warnings, *checks.warnings])
    # The map and the table have like doubts about different places, and one of each kind will do.
    of_table = [one for one in of_table if one not in warnings]
    said = {one.code for one in of_table}
    warnings += [*of_table, *(one for one in of_maps if one not in warnings and one.code not in said)]
    # A report gives medians, and that warning quotes means in other units than its own.
    warnings = shown_warnings(one for one in warnings if one.code != "mean_outside_interval")
    approximations = [table and table.approximation, predictor.approximation(Quantity())]
    steps = coefficient_steps(predictor.dataset)
    page = _TEMPLATES.get_template("report.html").render(
        policy=CONTENT_POLICY,
        heading=heading,
        summary=summary,
        subject=subject,
        substitution=of_subject[0] if of_subject else None,
        maps=figures,
        term_maps=_term_maps(subject),
        tables=[(listed, table) for listed, table in tables if table],
        curves=curves,
        levels=levels,
        ratios={name: (steps[name], *ratio_for(summary.coefficients[name], steps[name])) for name in summary.ratios},
        ratio_name=RATIO_NAMES.get(predictor.family.link.name),
        checks=checks,
        failed=[one for one in checks.verdicts if one.outcome == "failed" and one.check != "convergence"],
        worst_rows=checks.worst_rows,
        calibration=draw_histogram(checks.loo.pit_histogram),
        warnings=warnings,
        methods=methods(predictor, checks, filter(None, approximations)),
    )
    return page.encode(errors="replace"), [*warnings, *of_subject]


def _term_maps(subject: Subject) -> list[Figure]:
    """Of each varying coefficient; and of every further term in space, if the response that sums them has no map."""
    predictor, figures = subject.predictor, []
    for name, term in predictor.model.terms.items():
        is_wanted = term.spec.by is not None if subject.is_response else name != subject.options.get("term", FIELD)
        if is_wanted and term.spec.over is None:
            own = Subject.of_term(predictor, subject.limits, name, subject.time)
            figures += [
                figure._replace(title=f"‘{name}’: {figure.title}") for figure in map_figures(own, may_see_rows=False)[0]
            ]
    return figures


def _distinct(warnings: list[Notice]) -> list[Notice]:
    return list({(one.code, one.detail): one for one in warnings}.values())
