"""The classical result of a regression, in tables and words."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from bayesmon.core.classical import critical_z, estimate_rows, parameter_rows
from bayesmon.core.sections import Section
from bayesmon.errors import InputError, listing
from bayesmon.questions.wording import amount
from bayesmon.regression.data import RegressionData
from bayesmon.walking.classical.estimation import Estimate, design_matrix, maximise
from bayesmon.walking.classical.result import TITLE, KalmanClassical, ignored_options, problems, with_forecast
from bayesmon.walking.classical.smoother import Start, States
from bayesmon.walking.classical.yearly import YearlyLines
from bayesmon.walking.groups import of_group, one_table
from bayesmon.walking.structure import DynamicRegression, Sample


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RegressionClassical(KalmanClassical):
    """`residual_squares` compares each year's own least-squares line with the smoothed one."""

    residual_squares: pd.DataFrame


def classical(
    data: RegressionData, structure: DynamicRegression, paper_start: bool, interval: float
) -> RegressionClassical:
    estimates: list[Estimate] = []
    frames = []
    comparisons = []
    findings = []
    parameters: dict[str, tuple[float, ...]] = {}
    notices = ignored_options(structure)
    z = critical_z(interval)
    if data.contrasts:
        notices.append(
            f"The classical filter is given values that were adjusted by least squares for {data.allowed_for}."
        )
    for whole in data.samples:
        sample = _adjusted(data, whole.take(~whole.censored))
        size = len(structure.coefficients)
        yearly = YearlyLines.of(sample, design_matrix(sample, structure, {})[:, :size])
        try:
            estimate = maximise(sample, structure, _paper_start(yearly, structure, data.unit) if paper_start else None)
        except InputError as error:
            if whole is data.samples[-1] and not estimates:
                raise
            notices.append(f"There is no classical result{of_group(whole.group)}. {error}")
            continue
        lines = {kind: _with_drift(states, size) for kind, states in estimate.states.items()}
        main = _rows(data, sample, with_forecast(lines), z, "classical")
        frames += [main, *(_rows(data, sample, lines[kind], z, kind) for kind in ("filtered", "predicted"))]
        frames.append(_rows(data, sample, yearly.lines, stdtrit(yearly.degrees, (1 + interval) / 2), "least_squares"))
        estimates.append(estimate)
        comparisons.append(yearly.comparison(lines["smoothed"].mean))
        findings += _findings(data, sample, main, comparisons[-1], interval)
        parameters |= estimate.variances()
        if structure.drift:
            drift, sd = (values[0] for values in estimate.states["smoothed"].combined(np.eye(size + 1)[-1]))
            parameters[estimate.label("drift")] = (drift, sd, drift - z * sd, drift + z * sd)
        notices += [*estimate.notices, *_left_out(whole, yearly)]
    groups = [each.sample.group for each in estimates]
    comparison = one_table(comparisons, groups)
    text = (
        "No line fits a year better than that year's own least-squares line. A small increase means that the smoothed "
        "line, which also draws on the other years, gives up little."
    )
    return RegressionClassical(
        title=TITLE,
        estimates=pd.concat(frames, ignore_index=True),
        parameters=parameter_rows(parameters),
        findings=tuple(findings),
        sections=(Section("Residual sums of squares", text, table=comparison),),
        notices=tuple(notices),
        problems=problems(estimates),
        states=one_table([each.table() for each in estimates], groups),
        log_likelihood=sum(each.log_likelihood for each in estimates),
        residual_squares=comparison,
    )


def _adjusted(data: RegressionData, sample: Sample) -> Sample:
    """Without the effects of the season and of labels, as far as differences within years show them."""
    if not data.contrasts:
        return sample
    terms = pd.DataFrame({name: sample.inputs[name] for name in (*data.contrasts, *data.slopes)})
    within_years = (terms - terms.groupby(sample.step).transform("mean")).round(12)
    effects = np.linalg.lstsq(within_years, sample.response, rcond=1e-9)[0][: len(data.contrasts)]
    return dataclasses.replace(sample, response=sample.response - terms[list(data.contrasts)].to_numpy() @ effects)


def _paper_start(yearly: YearlyLines, structure: DynamicRegression, unit: float) -> Start:
    """The paper's starting state, with a drift of mean zero and SD `unit` added if there is one."""
    start = yearly.paper_start()
    if not structure.drift:
        return start
    covariance = np.diag(np.append(np.diag(start.covariance), unit**2))
    return dataclasses.replace(start, mean=np.append(start.mean, 0), covariance=covariance)


def _with_drift(states: States, size: int) -> States:
    """Fold a steady trend, if there is one, into the intercept."""
    fold = np.tile(np.eye(size, states.mean.shape[1]), (len(states.mean), 1, 1))
    fold[:, 0, size:] = np.arange(len(fold))[:, None]
    return States((fold @ states.mean[:, :, None])[:, :, 0], fold @ states.covariance @ fold.mT)


def _rows(
    data: RegressionData, sample: Sample, lines: States, critical: float | np.ndarray, method: str
) -> pd.DataFrame:
    """Each coefficient and the level, with limits of `critical` standard errors. The level's is by the delta method."""
    times = sample.times[0] + np.arange(len(lines.mean))
    frames = []
    names = ["intercept", *(covariate.coefficient for covariate in data.covariates)]
    for name, weights in zip(names, np.eye(len(names)), strict=True):
        mean, sd = lines.combined(weights)
        limits = (mean - critical * sd, mean + critical * sd)
        frames.append(estimate_rows(name, times, mean, sd, *limits, group=sample.group, method=method))
    if data.covariates:
        frames[0]["x"] = data.covariates[0].standard
    level = frames[0].assign(quantity="level")
    with np.errstate(over="ignore"):
        level[["estimate", "lower", "upper"]] = data.natural(level[["estimate", "lower", "upper"]].to_numpy())
        level["sd"] *= level["estimate"] if data.log else 1
    table = pd.concat([level, *frames], ignore_index=True).replace([np.inf, -np.inf], np.nan).dropna(subset="estimate")
    return table.assign(forecast=table["time"] > sample.times[-1])


def _findings(
    data: RegressionData, sample: Sample, main: pd.DataFrame, comparison: pd.DataFrame, interval: float
) -> list[str]:
    last, ahead = (
        f"{amount(row.estimate)} in {row.time} ({100 * interval:g}% confidence limits {amount(row.lower)} to "
        f"{amount(row.upper)})"
        for row in main[main["quantity"] == "level"].tail(2).itertuples()
    )
    findings = [
        f"The {data.level_name}{data.at_standard}{of_group(sample.group)} is {last}, and is forecast at {ahead}."
    ]
    increase = comparison["increase_percent"].dropna()
    if data.covariates and len(increase):
        findings.append(
            f"The smoothed lines raise the yearly residual sum of squares by a median of {increase.median():,.1f}% "
            f"(mean {increase.mean():,.1f}%, at most {increase.max():,.1f}%), and by under 5% in "
            f"{(increase < 5).sum()} of {len(increase)} years."
        )
    return findings


def _left_out(whole: Sample, yearly: YearlyLines) -> list[str]:
    notices = []
    where = of_group(whole.group)
    for side, word, bias in ((-1, "below", "high"), (1, "above", "low")):
        if count := (whole.side == side).sum():
            notices.append(
                f"The classical filter drops the {count:,} values {word} a limit{where}, as the paper did, so it runs "
                f"{bias} where they are."
            )
    if len(unfitted := whole.times[(yearly.count > 0) & np.isnan(yearly.lines.mean[:, 0])]):
        notices.append(
            f"Least squares gives no line{where} in {listing(unfitted)}, with too few specimens or all of one size. "
            "The other estimates do use those years."
        )
    return notices
