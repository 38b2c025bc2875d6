"""The PyMC model. The random walk is integrated out, so each stratum's log values are one multivariate normal.

Zeros and Student-t errors keep that form: a zero's unseen value is a parameter held below its limit, and a Student-t
error is a normal one whose variance is multiplied by an inverse-gamma parameter.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import LogTransform

from bayesmon.inference.priors import STUDENT_DEGREES, Prior
from bayesmon.survey.data import SurveyData
from bayesmon.survey.layout import Layout, Structure


class _PositiveVector(LogTransform):
    """Confines a vector to positive values without renormalising its density, which is what censoring asks for."""

    ndim_supp = 1

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return value.sum(axis=-1)


def build(data: SurveyData, structure: Structure, priors: dict[str, Prior]) -> Any:
    layout = Layout.of(data)
    width, zeros = layout.used.shape[1], layout.censored
    surveys = np.array(data.surveys)
    coords = {
        "stratum": data.strata,
        "slot": range(width),
        "value_slot": range(zeros, width),
        "zero_slot": range(zeros),
        "further_survey": surveys[1:],
        "unstated_survey": surveys[~data.stated],
        "stated_survey": surveys[data.stated],
    }
    slots = ("stratum", "slot")
    with pm.Model(coords={dim: labels for dim, labels in coords.items() if len(labels)}) as model:
        used = pm.Data("used", layout.used.astype(float), dims=slots)
        elapsed = pm.Data("elapsed", layout.elapsed, dims=slots)
        survey = pm.Data("survey", layout.survey, dims=slots)
        start = priors["start"].data("start")
        by_stratum = "stratum" if len(data.strata) > 1 else None

        process_sd = priors["process_sd"].variable("process_sd", by_stratum if structure.separate_process else None)
        mean = start["mu"]
        if structure.drift:
            mean = mean + pt.atleast_1d(priors["drift"].variable("drift", by_stratum))[:, None] * elapsed
        if len(surveys) > 1:
            mean = (
                mean + pt.concatenate([[0.0], priors["scale_shift"].variable("scale_shift", "further_survey")])[survey]
            )
        mean = used * mean

        error = pm.Data("stated_variance", layout.stated_variance, dims=slots)
        error = error + _estimated_variance(data, structure, priors, process_sd)[survey]
        if structure.student:
            error = error * pm.InverseGamma("error_inflation", STUDENT_DEGREES / 2, STUDENT_DEGREES / 2, dims=slots)

        walk = pt.atleast_1d(process_sd)[:, None, None] ** 2 * pt.minimum(elapsed[:, :, None], elapsed[:, None, :])
        covariance = used[:, :, None] * used[:, None, :] * (start["sigma"] ** 2 + walk)
        # Padding is a standard normal observed at zero, which no parameter touches.
        covariance = covariance + (used * error + 1 - used)[:, :, None] * np.eye(width)
        if zeros:
            mean, covariance = _given_zeros(layout, mean, covariance)
        dims = ("stratum", "value_slot")
        pm.MvNormal(
            "log_value", mean, covariance, observed=pm.Data("centred", layout.value[:, zeros:], dims=dims), dims=dims
        )
    return model


def _estimated_variance(data: SurveyData, structure: Structure, priors: dict[str, Prior], process_sd: Any) -> Any:
    """Each survey's error variance beyond what is stated."""
    variance = pt.zeros(len(data.surveys))
    if structure.theta_prior:
        theta = priors["theta"].variable("theta")
        return variance + pm.Deterministic("error_sd", process_sd * pt.sqrt(theta) / (1 - theta)) ** 2
    for name, dim, among in (("error_sd", "unstated_survey", ~data.stated), ("extra_sd", "stated_survey", data.stated)):
        if name in priors:
            sd = priors[name].variable(name, dim if len(data.surveys) > 1 else None)
            variance = variance + (np.eye(len(among))[:, among] * sd**2).sum(axis=-1)
    return variance


def _given_zeros(layout: Layout, mean: Any, covariance: Any) -> tuple[Any, Any]:
    """Add how far each zero lies below its limit, and condition the positive values on that."""
    zeros, dims = layout.censored, ("stratum", "zero_slot")
    room = pm.Data("limit", layout.value[:, :zeros], dims=dims) - mean[:, :zeros]
    among_zeros, across = covariance[:, :zeros, :zeros], covariance[:, :zeros, zeros:]
    first_guess = np.full((len(layout.used), zeros), 0.5)
    shortfall = pm.MvNormal("shortfall", room, among_zeros, dims=dims, transform=_PositiveVector(), initval=first_guess)
    gain = pt.linalg.solve(among_zeros, across, assume_a="pos")
    conditional_mean = mean[:, zeros:] + ((room - shortfall)[:, :, None] * gain).sum(axis=1)
    return conditional_mean, covariance[:, zeros:, zeros:] - across.mT @ gain
