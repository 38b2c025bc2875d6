"""The model as NUTS is given it. The random walk is integrated out, so a stratum's log values are one normal vector.

    covariance[j, k] = start variance + the walk's variance up to the earlier of j and k + scales + effects + errors

Zeros and Student-t errors keep that form: a zero's unseen value is a parameter held below its limit, and a Student-t
error is a normal one whose variance is multiplied by an inverse-gamma parameter. A survey's scale in one stratum is a
normal departure from its overall scale, so it is integrated out too. Only a survey that sees sums of strata needs the
walks themselves. Arrays are (stratum, slot), as in `Layout`.
"""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import LogTransform
from pytensor.tensor import TensorVariable as Tensor

from bayesmon.core.priors import STUDENT_DEGREES, Prior
from bayesmon.survey.data.checked import Sums, SurveyData
from bayesmon.survey.engine.layout import Layout
from bayesmon.survey.priors import SurveyStructure, unknowns


class _PositiveVector(LogTransform):
    """Confines a vector to positive values without renormalising its density, which is what censoring asks for."""

    ndim_supp = 1

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value.sum(axis=-1)


@dataclass(frozen=True)
class _Moments:
    """What the parameters imply.

    Attributes
    ----------
    start
        The `mu` and `sigma` of the prior on the first log index.
    step_variance
        (stratum, time): of the walk's step to each time.
    drift, error_factor
        By stratum; the factor is on the SD of errors that are not stated.
    log_scale, estimated_variance
        By survey.
    """

    start: dict[str, Tensor]
    step_variance: Tensor
    drift: Tensor
    error_factor: Tensor
    log_scale: Tensor
    scale_sd: Tensor
    estimated_variance: Tensor


def build(data: SurveyData, structure: SurveyStructure, priors: dict[str, Prior]) -> pm.Model:
    """The model for NUTS: each stratum's centred log values are multivariate normal, with its walk integrated out."""
    layout = Layout.of(data)
    width = layout.used.shape[1]
    zeros = layout.censored
    surveys = np.array(data.surveys)
    coords = {
        "stratum": data.strata,
        "process_group": structure.group_labels,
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
        moments = _moments(data, structure, priors)
        mean = used * (moments.start["mu"] + moments.drift[:, None] * elapsed + moments.log_scale[survey])

        factor = pt.where(pt.as_tensor(data.stated)[survey], 1, moments.error_factor[:, None] ** 2)
        error = pm.Data("stated_variance", layout.stated_variance, dims=slots)
        error = error + factor * moments.estimated_variance[survey]
        if structure.student:
            error = error * pm.InverseGamma("error_inflation", STUDENT_DEGREES / 2, STUDENT_DEGREES / 2, dims=slots)
        # Padding is a standard normal observed at zero, which no parameter touches.
        error = used * error + 1 - used

        walk_variance = (moments.step_variance[:, None, :] * pm.Data("passed", _passed(data, layout))).sum(axis=2)
        walk = pt.minimum(walk_variance[:, :, None], walk_variance[:, None, :])
        scales = moments.scale_sd**2 * (pt.eq(survey[:, :, None], survey[:, None, :]) & (survey[:, :, None] > 0))
        constants = moments.start["sigma"] ** 2 + scales
        if structure.terms:
            effect = priors["term_effect"].data("term_effect")
            x = pm.Data("covariates", structure.terms.covariates(data.times).T[layout.step])
            mean = mean + used * effect["mu"] * x.sum(axis=2)
            constants = constants + effect["sigma"] ** 2 * x @ x.mT
        covariance = used[:, :, None] * used[:, None, :] * (constants + walk)
        covariance = covariance + error[:, :, None] * np.eye(width)

        values = pm.Data("centred", layout.value[:, zeros:], dims=("stratum", "value_slot"))
        filled, *given = _given_zeros(layout, mean, covariance) if zeros else (values[:, :0], mean, covariance)
        pm.MvNormal("log_value", *given, observed=values, dims=("stratum", "value_slot"))
        if data.sums:
            residuals = pt.concatenate([filled, values], axis=1) - mean
            log_index = _walks(data, structure, layout, moments, residuals, covariance, error)
            _add_sums(data, data.sums, moments, log_index)
    return model


def _moments(data: SurveyData, structure: SurveyStructure, priors: dict[str, Prior]) -> _Moments:
    """Declare the free parameters, and work out from them the parts of the mean and the covariance."""
    start = priors["start"].data("start")
    free = {name: each.prior.variable(name, each.dim) for name, each in unknowns(data, structure, priors).items()}
    size = pm.Data("size", data.size)
    exponent = free.get("size_exponent", 0.0)
    if structure.theta_prior:
        theta = free["theta"]
        free["error_sd"] = pm.Deterministic("error_sd", free["process_sd"] * pt.sqrt(theta) / (1 - theta))
    variance = pt.zeros(len(data.surveys))
    for name, among in (("error_sd", ~data.stated), ("extra_sd", data.stated)):
        if name in free:
            variance = variance + (np.eye(len(among))[:, among] * free[name] ** 2).sum(axis=-1)
    process_sd = pt.atleast_1d(free["process_sd"])[structure.group_of_stratum, None] * pt.exp(-exponent * size)
    return _Moments(
        start=start,
        step_variance=process_sd**2 * pm.Data("gaps", np.diff(data.times, prepend=data.times[0]).astype(float)),
        drift=pt.atleast_1d(free.get("drift", 0.0)),
        error_factor=pt.exp(-exponent * size.mean(axis=1)),
        log_scale=pt.concatenate([[0.0], free["scale_shift"]]) if "scale_shift" in free else pt.zeros(1),
        scale_sd=free.get("scale_sd", 0.0),
        estimated_variance=variance,
    )


def _passed(data: SurveyData, layout: Layout) -> np.ndarray:
    """Whether each slot comes after the step to each time, as (stratum, slot, time)."""
    return (layout.step[:, :, None] >= np.arange(len(data.times))).astype(float)


def _given_zeros(layout: Layout, mean: Tensor, covariance: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Add `shortfall`, how far each zero lies below its limit, and condition the normal vector on the zeros.

    Takes the mean (stratum, slot) and covariance (stratum, slot, slot). Gives the zeros' log values, and the
    conditional mean and covariance of the other slots.
    """
    zeros = layout.censored
    dims = ("stratum", "zero_slot")
    limit = pm.Data("limit", layout.value[:, :zeros], dims=dims)
    mean_shortfall = limit - mean[:, :zeros]
    among_zeros = covariance[:, :zeros, :zeros]
    across = covariance[:, :zeros, zeros:]
    first_guess = np.full((len(layout.used), zeros), 0.5)
    shortfall = pm.MvNormal(
        "shortfall", mean_shortfall, among_zeros, dims=dims, transform=_PositiveVector(), initval=first_guess
    )
    gain = pt.linalg.solve(among_zeros, across, assume_a="pos")
    conditional_mean = mean[:, zeros:] + ((mean_shortfall - shortfall)[:, :, None] * gain).sum(axis=1)
    return limit - shortfall, conditional_mean, covariance[:, zeros:, zeros:] - across.mT @ gain


def _walks(
    data: SurveyData,
    structure: SurveyStructure,
    layout: Layout,
    moments: _Moments,
    residuals: Tensor,
    covariance: Tensor,
    error: Tensor,
) -> Tensor:
    """The log index (stratum, time) given each stratum's own values, by the simulation smoother of `walks.py`."""
    model = pm.modelcontext(None)
    model.add_coord("time", data.times)
    used = model["used"]
    passed = model["passed"]
    start = moments.start["sigma"] * pm.Normal("fresh_start", dims="stratum")
    steps = pt.sqrt(moments.step_variance[:, 1:]) * pm.Normal("fresh_steps", shape=np.diff(data.size).shape)
    steps = pt.concatenate([start[:, None], steps], axis=1)
    errors = pt.sqrt(error) * pm.Normal("fresh_errors", dims=("stratum", "slot"))
    simulated = used * (passed * steps[:, None, :]).sum(axis=2) + errors
    if structure.scale_by_stratum:
        dims = ("further_survey", "stratum")
        in_survey = pm.Data("in_survey", 1.0 * (layout.survey == np.arange(1, len(data.surveys))[:, None, None]))
        deviation = moments.scale_sd * pm.Normal("fresh_scales", dims=dims)
        simulated = simulated + (deviation[:, :, None] * in_survey).sum(axis=0)

    weights = used * pt.linalg.solve(covariance, residuals - simulated, assume_a="pos", b_ndim=1)
    if structure.scale_by_stratum:
        pm.Deterministic("scale_deviation", deviation + moments.scale_sd**2 * (weights * in_survey).sum(-1), dims=dims)
    variance = moments.step_variance[:, 0].set(moments.start["sigma"] ** 2)
    steps = steps + variance * (weights[:, :, None] * passed).sum(axis=1)
    years = model["gaps"].cumsum()
    mean = pm.Data("centre", data.centre)[:, None] + moments.start["mu"] + moments.drift[:, None] * years
    return pm.Deterministic("log_index", mean + steps.cumsum(axis=1), dims=("stratum", "time"))


def _add_sums(data: SurveyData, sums: Sums, moments: _Moments, log_index: Tensor) -> None:
    """Add the log sums as one normal vector, whose values of one survey and sum share a random intercept."""
    which, survey, step = (sums.rows[name].to_numpy() for name in ("sum", "survey", "step"))
    mean = pt.log(sums.members.astype(float) @ pt.exp(log_index))[which, step] + moments.log_scale[survey]
    variance = pm.Data("sum_variance", sums.rows["log_sd"].to_numpy() ** 2) + moments.estimated_variance[survey]
    same_scale = (which[:, None] == which) & (survey[:, None] == survey) & (survey > 0)
    values = pm.Data("centred_sums", sums.rows["log"].to_numpy() - data.offset[survey])
    pm.MvNormal("log_sum", mean, pt.diag(variance) + moments.scale_sd**2 * same_scale, observed=values)
