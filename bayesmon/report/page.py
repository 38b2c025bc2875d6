"""The HTML report: one offline, printable page with the answer first."""

import re
from typing import Any

import pandas as pd

from bayesmon.core.sections import Section
from bayesmon.report import model_graph, plots, scorecard
from bayesmon.report.comparison import compare
from bayesmon.report.explorer import explorer
from bayesmon.report.markup import rendered, script
from bayesmon.report.own_review import OwnModelReview
from bayesmon.report.remedies import warnings_of
from bayesmon.report.results import Results
from bayesmon.tables.subject import subject_of

_LEADING_STATEMENTS = 4
_MAP = "Trends over the map"


def render(results: Results) -> str:
    """The page's text."""
    fit = results.fit
    analysis = results.analysis
    slots = analysis.fitter.prior_slots()
    priors = [[name, str(prior), slots[name].meaning] for name, prior in analysis.fitter.priors.items()]
    settings = [[k, str(v)] for k, v in results.settings.items() if k != "priors" and v not in (None, [], {})]
    leading = 0 if results.overall else _LEADING_STATEMENTS
    return rendered(
        "report.html",
        **_sections(results),
        results=results,
        summary=analysis.presenter.summary(),
        measured=_measured(results),
        leading=results.statements[:leading],
        further=results.statements[leading:],
        warnings=warnings_of(results),
        notices=[notice for notice in results.notices if notice not in results.caution_texts],
        scores=[{"name": name, "score": score} for name, score in results.scores],
        score_table=scorecard.table(results.scores),
        yearly=_yearly(results),
        explorer=explorer(fit) if fit else None,
        script=script("address.js", "downloads.js", "explorer.js"),
        figures=pd.DataFrame([fit.diagnostics.figures if fit else {}]),
        columns=analysis.presenter.column_text(),
        assumptions=analysis.presenter.assumptions(),
        priors=pd.DataFrame([] if fit and fit.run.model else priors, columns=["parameter", "prior", "meaning"]),
        settings=pd.DataFrame(settings, columns=["setting", "value"]),
    )


def figure_files(results: Results) -> dict[str, bytes]:
    """Each picture of the page as SVG and as PNG, by file name."""
    from bayesmon.report.svg import as_png, drawn

    own = _sections(results)
    sections = [own["opening"], *own["maps"], *(advice.section for advice in results.advice), *own["pictures"]]
    sections += [own["comparison"], *(results.classical.sections if results.classical else ())]
    sections += [*results.checks, *own["coverage"], own["model"]]
    files = {}
    for number, section in enumerate((each for each in sections if each and each.draw), 1):
        name = "-".join([f"figure-{number:02}", *re.findall(r"[a-z0-9]+", section.title.lower())[:6]])
        files[f"{name}.svg"] = drawn(section).encode(errors="replace")
        files[f"{name}.png"] = as_png(section)
    return files


def _sections(results: Results) -> dict[str, Any]:
    """The pictures and tables that the results do not hold themselves, by their place on the page."""
    fit = results.fit
    classical = results.classical
    presenter = results.analysis.presenter
    pictures: list[Section] = []
    table = presenter.headline_table(fit) if fit else None
    if fit:
        opening: Section | None = plots.headline(fit)
        by_group = plots.panels(fit.as_reported())
        if by_group and opening and by_group.title != opening.title:
            pictures.append(by_group)
        pictures += [each for each in fit.pictures() if not table or each.title != table.title]
    else:
        assert classical is not None
        text = "The band is a confidence interval: it describes the method, and gives no probability for this series."
        opening = Section("Classical estimate", text, draw=classical.plot) if len(classical.estimates) else None
    review = fit.review if fit else None
    changed = isinstance(review, OwnModelReview) and review
    return {
        "changed": changed.what_changed if changed else "",
        "model": model_graph.section(changed.model.nodes, changed.what_changed) if changed else None,
        "opening": opening,
        "table": table,
        "maps": [each for each in pictures if each.title == _MAP],
        "pictures": [each for each in pictures if each.title != _MAP],
        "comparison": compare(fit, classical) if fit and classical else None,
        "coverage": presenter.coverage(),
    }


def _yearly(results: Results) -> pd.DataFrame:
    """The rows of estimates.csv that are behind the opening picture: the first quantity, and its smoothed course."""
    estimates = results.estimates
    first = estimates["quantity"].head(1)
    return estimates[estimates["quantity"].isin([*first, *("smoothed_" + first)])].dropna(axis="columns", how="all")


def _measured(results: Results) -> str:
    """What was measured and where, in the user's or the table's own words."""
    analysis = results.analysis
    column = analysis.columns.get("value") or analysis.columns.get("weight") or ""
    unnamed = analysis.subject or column in analysis.intake.made or column.casefold() == "value"
    heading = "" if unnamed else column
    named = subject_of(analysis, analysis.intake.main_reader)
    parts = [heading, *(word for word in (named.substance, named.unit) if word not in heading)]
    for key, labels in analysis.where.items():
        # The first sign of != or >= is kept in the condition's key.
        parts.append(f"{key}={','.join(map(str, labels)) if isinstance(labels, list | tuple) else labels}")
    return ", ".join(filter(None, parts))
