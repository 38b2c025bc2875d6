"""The analyses by name. Each is imported only when it is used, which keeps start-up short."""

from importlib import import_module
from typing import Any

from bayesmon.errors import InputError, suggestion

ANALYSES = {
    "survey": ("survey.analysis:Survey", "Smooth a survey index and judge it against a reference level"),
    "counts": ("counts.analysis:Counts", "Trends from site x year counts, beside TRIM"),
    "regression": ("regression.analysis:Regression", "Measurements against a covariate, changing over the years"),
    "growth": ("growth.analysis:Growth", "Weight at age, changing over cohorts"),
    "composite": ("composite.analysis:Composite", "One index from many parameters with gaps (CEMP)"),
    "anomaly": ("anomaly.analysis:Anomaly", "Unusual years and shifts, against a baseline period"),
    "trend": ("trend.analysis:Trend", "A smooth trend through abundance estimates with standard errors"),
}

KNOWN = ANALYSES | {"indicator": ("schemes.indicator.analysis:Indicator", "The geometric mean of species' indices")}
"""The indicator has no model of its own, but its draws are questioned, saved and reported like any others."""

_IN_PYTHON_ONLY = {"custom": "custom.analysis:Custom"}


def analysis_class(name: str) -> Any:
    if name not in KNOWN:
        raise InputError(f"{name!r} is not an analysis. {suggestion(name, KNOWN)}")
    return _imported(KNOWN[name][0])


def saved_class(name: str) -> Any:
    """The analysis of a saved fit, which may be one that no command or spec file can name."""
    return _imported(_IN_PYTHON_ONLY[name]) if name in _IN_PYTHON_ONLY else analysis_class(name)


def _imported(place: str) -> Any:
    module, attribute = place.split(":")
    return getattr(import_module(f"bayesmon.{module}"), attribute)
