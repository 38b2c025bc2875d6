"""The parameters of the classical random walk, as one vector of logarithms."""

import numpy as np

from bayesmon.survey.data.checked import SurveyData
from bayesmon.survey.priors import SurveyStructure


def labelled(name: str, *labels: str) -> str:
    return f"{name}[{', '.join(labels)}]" if any(labels) else name


class Parameters:
    """The process SDs, then the estimated errors, then the scales.

    With scales by stratum, a further survey has one for each stratum or sum that the main survey saw too. Elsewhere
    it has the geometric mean of those.

    Attributes
    ----------
    walks, sds
        How many of the parameters are process SDs, and how many are SDs of either kind.
    scale_weights
        (survey, stratum or sum, scale): the log scale of each series in terms of the parameters.
    overall_weights
        (survey, scale): the same for each survey's overall scale.
    """

    def __init__(self, data: SurveyData, structure: SurveyStructure) -> None:
        self.data = data
        self.structure = structure
        self.estimated = ~data.stated | structure.extra_error
        self.names = [labelled("process_sd", group) for group in structure.group_labels or [""]]
        self.walks = len(self.names)
        errors = zip(data.surveys, data.stated, self.estimated, strict=True)
        extra = "extra_cv" if data.sums else "extra_sd"
        self.names += [labelled(extra if stated else "error_sd", s) for s, stated, free in errors if free]
        self.sds = len(self.names)

        units = [*data.strata, *(data.sums.names if data.sums else ())]
        if structure.scale_by_stratum:
            survey, unit = np.nonzero(_linked(data))
            kinds = np.where(unit < len(data.strata), "stratum_scale", "sum_scale")
            self.names += [labelled(k, data.surveys[s], units[u]) for k, s, u in zip(kinds, survey, unit, strict=True)]
        else:
            survey = np.arange(1, len(data.surveys))
            self.names += [labelled("scale", name) for name in data.surveys[1:]]
        owned = np.arange(len(data.surveys))[:, None] == survey
        self.overall_weights = owned / np.maximum(owned.sum(axis=1, keepdims=True), 1)
        self.scale_weights = np.repeat(self.overall_weights[:, None], len(units), axis=1)
        if structure.scale_by_stratum:
            self.scale_weights[survey, unit] = np.eye(len(survey))
        self.first_scales = data.offset[survey]

    def step_variance(self, logs: np.ndarray) -> np.ndarray:
        """The variance of each stratum's step in a year, shape (stratum,)."""
        return np.broadcast_to(np.exp(2 * logs[self.structure.group_of_stratum]), len(self.data.strata))

    def extra_variance(self, logs: np.ndarray) -> np.ndarray:
        """Each survey's estimated error variance, or 0 if it has only its stated one, shape (survey,)."""
        extra = np.zeros(len(self.estimated))
        extra[self.estimated] = np.exp(2 * logs[self.walks : self.sds])
        return extra

    def log_scale(self, logs: np.ndarray) -> np.ndarray:
        """The log scale of each series, shape (survey, stratum or sum)."""
        return self.scale_weights @ logs[self.sds :]


def _linked(data: SurveyData) -> np.ndarray:
    """Where a further survey and the main one both have positive values, as (survey, stratum or sum)."""
    rows = data.seen[~data.seen["censored"]]
    seen = np.zeros((len(data.surveys), len(data.strata)), dtype=bool)
    seen[rows["survey"], rows["stratum"]] = True
    known = seen[0]
    if data.sums:
        summed = np.zeros((len(data.surveys), len(data.sums.names)), dtype=bool)
        summed[data.sums.rows["survey"], data.sums.rows["sum"]] = True
        seen = np.hstack([seen, summed])
        known = np.append(known, data.sums.members @ known)
    return seen & known & (np.arange(len(data.surveys)) > 0)[:, None]
