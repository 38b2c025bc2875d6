"""Probability statements from monitoring data, beside the classical results."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesmon.errors import InputError

if TYPE_CHECKING:
    from bayesmon import datasets, rules
    from bayesmon.advice.result import Advice
    from bayesmon.anomaly.analysis import Anomaly
    from bayesmon.composite.analysis import Composite
    from bayesmon.core.fit import Fit
    from bayesmon.core.loading import load
    from bayesmon.core.priors import Prior
    from bayesmon.counts.analysis import Counts
    from bayesmon.custom.analysis import Custom
    from bayesmon.engines.own_draws import from_pymc
    from bayesmon.growth.analysis import Growth
    from bayesmon.questions.statement import Statement
    from bayesmon.questions.trajectory import Trajectory
    from bayesmon.regression.analysis import Regression
    from bayesmon.report.side_by_side import compare
    from bayesmon.schemes.batch.batch import Batch
    from bayesmon.schemes.changes.comparison import Changes, changes
    from bayesmon.schemes.indicator.analysis import Indicator
    from bayesmon.schemes.power.power import Power
    from bayesmon.survey.analysis import Survey
    from bayesmon.trend.analysis import Trend

__version__ = "0.2.0"
__all__ = [
    "Advice",
    "Anomaly",
    "Batch",
    "Changes",
    "Composite",
    "Counts",
    "Custom",
    "Fit",
    "Growth",
    "Indicator",
    "InputError",
    "Power",
    "Prior",
    "Regression",
    "Statement",
    "Survey",
    "Trajectory",
    "Trend",
    "changes",
    "compare",
    "datasets",
    "from_pymc",
    "load",
    "rules",
]

_HOMES = {
    "Survey": "survey.analysis",
    "Counts": "counts.analysis",
    "Regression": "regression.analysis",
    "Growth": "growth.analysis",
    "Composite": "composite.analysis",
    "Anomaly": "anomaly.analysis",
    "Trend": "trend.analysis",
    "Custom": "custom.analysis",
    "compare": "report.side_by_side",
    "Batch": "schemes.batch.batch",
    "Indicator": "schemes.indicator.analysis",
    "Power": "schemes.power.power",
    "Changes": "schemes.changes.comparison",
    "changes": "schemes.changes.comparison",
    "Advice": "advice.result",
    "Fit": "core.fit",
    "Prior": "core.priors",
    "from_pymc": "engines.own_draws",
    "load": "core.loading",
    "Statement": "questions.statement",
    "Trajectory": "questions.trajectory",
}


def __getattr__(name: str) -> Any:
    # Importing on first use keeps `import bayesmon` and `--help` instant.
    if name in ("datasets", "rules"):
        return import_module(f"bayesmon.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'bayesmon' has no attribute {name!r}")
    return getattr(import_module(f"bayesmon.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
