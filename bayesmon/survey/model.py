"""The generative model of a survey index, in plain PyMC. The engines are tested against it; `priors.py` has its priors.

    log N[t] = log N[t-1] + drift + Normal(0, process_sd)
    log y[t] = log N[t] + log scale + Normal(0, sqrt(log(1 + cv[t]^2) + extra_sd^2))     or Normal(0, error_sd)

With strata, `index` is their plain sum. A fit then keeps that sum steady in years when strata were not surveyed.
For proportions, N and y are odds, and `index` is the proportion itself.
"""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bayesmon.core.centring import Tensor, error_variance, from_zero, information, normal_effects, normal_start
from bayesmon.core.observation import log_student_t
from bayesmon.core.priors import Prior
from bayesmon.questions.trajectory import WHOLE
from bayesmon.survey.data.checked import Sums, SurveyData
from bayesmon.survey.priors import SurveyStructure, unknowns

type Parameters = dict[str, Tensor]


def survey_model(data: SurveyData, structure: SurveyStructure, priors: dict[str, Prior]) -> pm.Model:
    """The true index in every year, and the surveys' values as observed variables."""
    strata = ("stratum",) if len(data.strata) > 1 else ()
    declared = unknowns(data, structure, priors).values()
    coords = {"time": data.times, "step": data.times[1:]} | {each.dim: each.labels for each in declared if each.dim}
    with pm.Model(coords=coords | dict.fromkeys(strata, data.strata)) as model:
        parameters = {each.name: each.prior.plain(each.name, each.dim) for each in declared}

        # The true log index is a random walk.
        step_sd = process_sd(data, structure, parameters) * np.sqrt(np.diff(data.times))
        steps = normal_effects("steps", 0, step_sd, step_information(data), dims=(*strata, "step"))
        walk = from_zero(pt.shape_padright(parameters.get("drift", 0.0)) * np.diff(data.times) + steps)
        start = normal_start("level", priors["start"], walk, dims=strata or None)
        start = pm.Deterministic("start", pm.Data("centre", data.centre.squeeze()) + start, dims=strata or None)
        log_index = pt.atleast_2d(pm.Deterministic("log_index", start[..., None] + walk, dims=(*strata, "time")))
        if structure.terms:
            model.add_coord("term", structure.terms.names)
            effect = priors["term_effect"].plain("term_effect", ("term", *strata))
            log_index += effect.T @ structure.terms.covariates(data.times)
        quantities(data, 1 / (pt.exp(-log_index) + 1 / data.ceiling))

        # Each survey sees it on its own scale, with error.
        stratum, survey, step = (data.seen[name].to_numpy() for name in ("stratum", "survey", "step"))
        expected = log_index[stratum, step] + log_scale(data, parameters, "stratum")[survey, stratum]
        sd = error_sd(data, parameters, data.seen, data.size.mean(axis=1)[stratum])
        observe(data.seen, expected, sd, student=structure.student)
        if data.sums:
            observe_sums(data, data.sums, parameters, log_index)

        pm.Deterministic("shocks", steps / step_sd, dims=(*strata, "step"))  # the steps in SDs
    return model


def process_sd(data: SurveyData, structure: SurveyStructure, parameters: Parameters) -> Tensor:
    """The walk's SD: one number, one for each stratum's group, or one a stratum and step that falls with its size."""
    sd = parameters["process_sd"]
    if structure.by_size:
        return sd * pt.exp(-parameters["size_exponent"] * data.size[:, 1:])
    return sd[structure.group_of_stratum, None] if sd.ndim else sd


def step_information(data: SurveyData) -> np.ndarray:
    """The data's rough information matrix for each stratum's steps, (stratum, step, step), or (step, step) of one.

    It only guides the sampler.
    """
    each = []
    for stratum in range(len(data.strata)):
        rows = data.seen[data.seen["stratum"] == stratum].sort_values("survey", kind="stable")
        taken = rows["step"].to_numpy()[:, None] >= np.arange(1, len(data.times))
        each.append(information(1.0 * taken, error_variance(rows["log"] - data.offset[rows["survey"]])))
    return np.array(each) if len(each) > 1 else each[0]


def quantities(data: SurveyData, index: Tensor) -> None:
    """Add the quantities that a fit reports, from the index as (stratum, time)."""
    if len(data.strata) == 1:
        pm.Deterministic("index", index[0], dims="time")
    else:
        pm.modelcontext(None).add_coord("group", [WHOLE, *data.strata])
        index = pt.vertical_stack(index.sum(axis=0, keepdims=True), index)
        pm.Deterministic("index", index, dims=("group", "time"))
        pm.Deterministic("share", index / index[0], dims=("group", "time"))
    if data.tows and data.tows.area:
        pm.Deterministic("total", data.tows.area * index[0], dims="time")


def log_scale(data: SurveyData, parameters: Parameters, unit: str) -> Tensor:
    """Each survey's log scale, (survey, unit), where a unit is a stratum or a sum. The main survey's is 0."""
    count = len(data.sums.names if data.sums and unit == "sum" else data.strata)
    if len(data.surveys) == 1:
        return pt.zeros((1, count))
    further = (data.offset[1:] + parameters["scale_shift"])[:, None] + np.zeros(count)
    if "scale_sd" in parameters:
        further += parameters["scale_sd"] * pm.Normal(f"{unit}_scale_z", dims=("further_survey", unit))
    return pt.vertical_stack(pt.zeros((1, count)), further)


def error_sd(data: SurveyData, parameters: Parameters, rows: pd.DataFrame, size: np.ndarray | float) -> Tensor:
    """Each row's stated error together with its survey's extra one; or, if that states none, its estimated one."""
    survey = rows["survey"].to_numpy()
    variance = rows["log_sd"].to_numpy() ** 2
    if "theta" in parameters:
        theta = parameters["theta"]
        parameters["error_sd"] = pm.Deterministic("error_sd", parameters["process_sd"] * pt.sqrt(theta) / (1 - theta))
    by_size = pt.exp(-parameters.get("size_exponent", 0.0) * size)
    for name, among, factor in (("extra_sd", data.stated, 1), ("error_sd", ~data.stated, by_size)):
        if name in parameters:
            own = pt.atleast_1d(parameters[name])[among.cumsum()[survey] - 1]
            variance = variance + among[survey] * (factor * own) ** 2
    return pt.sqrt(variance)


def observe(rows: pd.DataFrame, expected: Tensor, sd: Tensor, *, student: bool) -> None:
    """Positive values, and zeros as values known only to lie below a limit."""
    model = pm.modelcontext(None)
    values = np.exp(rows["log"].to_numpy())
    zero = rows["censored"].to_numpy()
    family, form = (pm.CustomDist, {"dist": log_student_t}) if student else (pm.LogNormal, {})
    model.add_coord("observation", rows.index[~zero])
    family("value", expected[~zero], sd[~zero], observed=values[~zero], dims="observation", **form)
    if zero.any():
        model.add_coord("zero_observation", rows.index[zero])
        unseen = family.dist(expected[zero], sd[zero], **form)
        pm.Censored("zero", unseen, lower=values[zero], upper=None, observed=values[zero], dims="zero_observation")


def observe_sums(data: SurveyData, sums: Sums, parameters: Parameters, log_index: Tensor) -> None:
    """Values that cover several strata."""
    pm.modelcontext(None).add_coords({"sum": sums.names, "sum_observation": sums.rows.index})
    which, survey, step = (sums.rows[name].to_numpy() for name in ("sum", "survey", "step"))
    expected = pt.log(sums.members.astype(float) @ pt.exp(log_index))[which, step]
    expected += log_scale(data, parameters, "sum")[survey, which]
    sd = error_sd(data, parameters, sums.rows, 0)
    values = np.exp(sums.rows["log"].to_numpy())
    pm.LogNormal("summed_value", expected, sd, observed=values, dims="sum_observation")
