"""What the methods `plot`, `report`, `advise`, `to_pymc`, `fit(model=...)` and a notebook's display hand over to.

This is the one place where imports point upwards: results import it inside those methods, and nothing else may.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from bayesmon.advice.result import Advice
from bayesmon.core.analysis import Analysis
from bayesmon.core.fit import Fit
from bayesmon.core.sampling import Sampling
from bayesmon.report.notebook import classical_html, fit_html, sections_html, trajectory_html
from bayesmon.report.own_presenter import OwnModelPresenter
from bayesmon.report.plots import headline, plot_classical, plot_trajectory

__all__ = [
    "OwnModelPresenter", "advise", "classical_html", "fit_changed", "fit_html", "headline", "plot_classical",
    "plot_trajectory", "report_html", "sections_html", "to_pymc", "trajectory_html",
]  # fmt: skip


def advise(fit: Fit, settings: Mapping[str, Any]) -> Advice:
    from bayesmon.advice import rules

    return rules.advise(fit, rules.checked_rule(settings))


def fit_changed(analysis: Analysis[Any], model: object, sampling: Sampling) -> Fit:
    from bayesmon.custom import fitting

    return fitting.fit_changed(analysis, model, sampling)


def to_pymc(fit: Fit, draws: int) -> xr.DataTree:
    from bayesmon.custom import fitting

    return fitting.to_pymc(fit, draws)


def report_html(fit: Fit, advice: Sequence[Advice]) -> str:
    from bayesmon.report.page import render
    from bayesmon.report.results import Results

    return render(Results.of(fit, advice=advice))
