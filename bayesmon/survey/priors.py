"""Which terms the model has, and their priors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmon.core.drivers import EFFECT, Terms
from bayesmon.core.priors import Prior, PriorSlot
from bayesmon.engines.collapsed import Unknown
from bayesmon.survey.data.checked import SurveyData


@dataclass(frozen=True)
class SurveyStructure:
    """Which terms the model has.

    Attributes
    ----------
    process_groups
        For each stratum, the label of its process SD; empty if all share one.
    by_size
        Whether a stratum's SDs depend on its size.
    scale_by_stratum
        Whether a further survey's scale differs between strata.
    terms
        The drivers and any intervention, each with an effect in every stratum.
    """

    drift: bool = False
    process_groups: tuple[str, ...] = ()
    by_size: bool = False
    scale_by_stratum: bool = False
    extra_error: bool = False
    student: bool = False
    theta_prior: bool = False
    terms: Terms = Terms()  # noqa: RUF009 - a tuple

    @property
    def group_labels(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.process_groups))

    @property
    def group_of_stratum(self) -> np.ndarray:
        """Positions in `group_labels`; a single 0, which broadcasts, if all strata share."""
        return np.array([self.group_labels.index(group) for group in self.process_groups] or [0])


def prior_slots(data: SurveyData, structure: SurveyStructure) -> dict[str, PriorSlot]:
    slots = {"process_sd": PriorSlot(Prior("HalfNormal", 1), "SD of the true log index's change in a year")}
    if structure.by_size:
        meaning = "How much more small strata vary: at 0.25, one a sixteenth of the size varies twice as much"
        slots["size_exponent"] = PriorSlot(Prior("HalfNormal", 0.25), meaning)
    if structure.theta_prior:
        slots["theta"] = PriorSlot(
            Prior("Beta", 1, 1), "Pennington's smoothing weight, which sets error against change"
        )
    elif not data.stated.all():
        slots["error_sd"] = PriorSlot(Prior("HalfNormal", 1), "SD of a survey's error on the log scale, about its CV")
    if structure.extra_error:
        slots["extra_sd"] = PriorSlot(Prior("HalfNormal", 0.5), "SD of log error beyond the stated CVs")
    if structure.drift:
        slots["drift"] = PriorSlot(Prior("Normal", 0, 0.1), "Average change of the log index in a year")
    if len(data.surveys) > 1:
        meaning = "Log scale of a further survey, relative to the ratio of its geometric mean to the main survey's"
        slots["scale_shift"] = PriorSlot(Prior("Normal", 0, 3), meaning, varied=False)
    if structure.scale_by_stratum:
        slots["scale_sd"] = PriorSlot(Prior("HalfNormal", 1), "SD of a further survey's log scale between strata")
    if structure.terms:
        slots["term_effect"] = EFFECT
    meaning = "Log index in the first year, relative to the geometric mean of the data"
    slots["start"] = PriorSlot(Prior("Normal", 0, 5), meaning, families=("Normal",), varied=False)
    return slots


def unknowns(data: SurveyData, structure: SurveyStructure, priors: dict[str, Prior]) -> dict[str, Unknown]:
    """The model's parameters, each with its dimension if it has one."""
    surveys = np.array(data.surveys)
    several = len(data.surveys) > 1
    axes: dict[str, tuple[str, Any]] = {"scale_shift": ("further_survey", surveys[1:])}
    if several:
        axes["error_sd"] = "unstated_survey", surveys[~data.stated]
        axes["extra_sd"] = "stated_survey", surveys[data.stated]
    if len(data.strata) > 1:
        axes["drift"] = "stratum", data.strata
    if len(structure.group_labels) > 1:
        separate = structure.process_groups == data.strata
        axes["process_sd"] = "stratum" if separate else "process_group", structure.group_labels
    found = {}
    for name in priors.keys() - {"start", "term_effect"}:
        dim, labels = axes.get(name, (None, ()))
        found[name] = Unknown(name, priors[name], dim, labels, by_block=dim == "stratum" and not data.sums)
    return {name: found[name] for name in priors if name in found}
