"""Warren's filter over cohorts, with delta-method limits for weight and growth rate."""

import dataclasses

import numpy as np
import pandas as pd

from bayesmon.core.classical import critical_z, estimate_rows, lognormal_rows, parameter_rows
from bayesmon.errors import InputError
from bayesmon.growth.curve import GrowthCurve
from bayesmon.growth.data import GrowthData
from bayesmon.growth.report.quantities import lag, sampled_span
from bayesmon.questions.wording import amount
from bayesmon.report.least_squares import least_squares
from bayesmon.walking.classical.estimation import Estimate, design_matrix, maximise
from bayesmon.walking.classical.result import TITLE, KalmanClassical, ignored_options, problems, with_forecast
from bayesmon.walking.classical.smoother import Start, States
from bayesmon.walking.groups import of_group, one_table
from bayesmon.walking.structure import Sample


def classical(data: GrowthData, curve: GrowthCurve, paper_start: bool, along: str, interval: float) -> KalmanClassical:
    """The Kalman filter of each group, with its states given as the paper's log a and b of a (age - delta)^b."""
    estimates = []
    frames = []
    tables = []
    findings = []
    parameters: dict[str, tuple[float, ...]] = {}
    notices = ignored_options(curve)
    for sample in data.samples:
        estimate, gap = _estimate(sample, curve, paper_start)
        delta = data.youngest[sample.group] - gap
        # From log weight at the middle age to the paper's log a.
        transform = np.array([[1, -np.log(data.middle(sample) - delta)], [0, 1]])
        states = {
            kind: States(each.mean @ transform.T, transform @ each.covariance @ transform.T)
            for kind, each in estimate.states.items()
        }
        table = _rows(with_forecast(states), sample, data.age, delta, along, interval)
        last = table[(table["quantity"] == "weight") & ~table["forecast"]].iloc[-1]
        findings.append(
            f"The weight at age {data.age:g}{of_group(sample.group)} is {amount(last['estimate'])} in {along} "
            f"{last['time']} ({100 * interval:g}% confidence limits {amount(last['lower'])} to "
            f"{amount(last['upper'])})."
        )
        estimates.append(estimate)
        frames.append(table)
        tables.append(estimate.table(states, ("log_a", "b")))
        parameters |= estimate.variances()
        if data.typical_n is not None:
            parameters[estimate.label("sigma")] = (estimate.parameters["error_sd"] * np.sqrt(data.typical_n),)
        if data.delta is None:
            parameters[estimate.label("delta")] = (delta,)
        notices += estimate.notices
    return KalmanClassical(
        title=TITLE,
        estimates=pd.concat(frames, ignore_index=True),
        parameters=parameter_rows(parameters),
        findings=tuple(findings),
        notices=tuple(dict.fromkeys(notices)),
        problems=problems(estimates),
        states=one_table(tables, data.groups),
        log_likelihood=sum(each.log_likelihood for each in estimates),
    )


def _estimate(sample: Sample, curve: GrowthCurve, paper_start: bool) -> tuple[Estimate, float]:
    """The maximum-likelihood fit, and the gap between delta and the youngest age.

    Warren found the gap by trial. Here, unless it is given, it maximises the diffuse likelihood.
    """
    if "gap" not in sample.inputs:
        free = maximise(sample, curve, None, free_gap=True)
        if not paper_start:
            return free, free.parameters["delta_gap"]
        gap = np.full(len(sample.step), free.parameters["delta_gap"])
        sample = dataclasses.replace(sample, inputs=sample.inputs | {"gap": gap})
    return maximise(sample, curve, _paper_start(sample, curve) if paper_start else None), sample.inputs["gap"][0]


def _paper_start(sample: Sample, curve: GrowthCurve) -> Start:
    """One weighted regression on the cohorts that were seen at the most ages, with its covariance."""
    ages = np.bincount(sample.step)
    fullest = sample.take(ages[sample.step] == ages.max())
    root = np.sqrt(fullest.inputs["size"])
    mean, covariance, _ = least_squares(root[:, None] * design_matrix(fullest, curve, {}), root * fullest.response)
    if np.isnan(covariance).any():
        raise InputError("No cohort has enough ages for the paper's start. Use --classical-start diffuse.")
    return Start(mean, covariance)


def _rows(curves: States, sample: Sample, age: float, delta: float, along: str, interval: float) -> pd.DataFrame:
    """Each cohort's weight and growth rate at one age, with limits by the delta method.

    With u = log(age - delta), log weight is log a + b u, so its gradient in (log a, b) is (1, u). The growth rate is
    b w / (age - delta), and its gradient is (b, 1 + b u) w / (age - delta).
    """
    times = sample.times[0] + np.arange(len(curves.mean)) + lag(age, along)
    u = np.log(age - delta)
    log, log_sd = curves.combined(np.array([1, u]))
    b = curves.mean[:, 1]
    scale = np.exp(log - u)
    rate = scale * b
    rate_sd = scale * curves.combined(np.column_stack([b, 1 + b * u]))[1]
    margin = critical_z(interval) * rate_sd
    frames = [
        lognormal_rows("weight", times, log, log_sd, interval, group=sample.group),
        estimate_rows("growth_rate", times, rate, rate_sd, rate - margin, rate + margin, group=sample.group),
    ]
    table = pd.concat(frames, ignore_index=True)
    return table.assign(forecast=table["time"] > sampled_span(sample, age, along)[1], age=age, along=along)
