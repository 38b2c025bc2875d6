"""The generative model of a smooth trend, in plain PyMC. The engines are tested against it; `priors.py` has its priors.

    log N(t)     = mean log estimate + level + drift (t - mean date) + g(t) + step_size h(t)
    log estimate ~ Normal(log N(t), variance ln(1 + CV^2) + extra_sd^2)

g is a Gaussian process, and h the course of a sudden step, if there is one. Stocks share nothing. Their total is the
plain sum; a fit then keeps that sum steady in years when stocks were not surveyed. A zero is an estimate below a
limit. For proportions, N and the estimates are odds, and `abundance` is the proportion itself.
"""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmon.core.centring import Tensor, error_variance, normal_vector
from bayesmon.core.observation import log_student_t
from bayesmon.questions.trajectory import WHOLE
from bayesmon.trend.data.stocks import Stock
from bayesmon.trend.engine.kernels import JITTER, correlation, derivatives
from bayesmon.trend.engine.process import Process


def trend_model(processes: Sequence[Process], times: np.ndarray, *, total: bool) -> pm.Model:
    """The true abundance and its slope at every time. Several stocks' variables are named stock_1::level and so on."""
    with pm.Model(coords={"time": times, "value_or_slope": ["value", "slope"]}) as model:
        several = len(processes) > 1
        log_abundance, slope = several_stocks(processes, times, total) if several else one_stock(processes[0], times)
        dims = ("group", "time") if several else "time"
        ceiling = processes[0].stock.ceiling
        abundance = pm.Deterministic("abundance", 1 / (pt.exp(-log_abundance) + 1 / ceiling), dims=dims)
        pm.Deterministic("slope", slope * (1 - abundance / ceiling), dims=dims)
    return model


def one_stock(process: Process, times: np.ndarray) -> tuple[Tensor, Tensor]:
    """Add a stock's estimates as an observed variable. Gives its log abundance and slope at these times."""
    stock = process.stock
    priors = process.priors

    # A straight line
    drift = priors["drift"].plain("drift") if "drift" in priors else 0
    line = priors["level"].plain("level") + drift * (times - stock.origin)
    slope = drift

    # Perhaps one sudden step; pattern 0 is none
    if "step_size" in priors:
        chances = process.steps.chances
        stepped = pm.Bernoulli("stepped", 1 - chances[0])
        span = pm.Categorical("step_span", chances[1:] / chances[1:].sum())
        pattern = pm.Deterministic("step_pattern", stepped * (1 + span))
        size = priors["step_size"].plain("step_size")
        line += size * pt.as_tensor(process.steps.shapes(times))[pattern]
        slope += size * pt.as_tensor(process.steps.slopes(times))[pattern]

    # Smooth bends around those
    amplitude = priors["amplitude"].plain("amplitude")
    length_scale = priors["length_scale"].plain("length_scale")
    course, bends_slope = gaussian_process(process, times, line, amplitude, length_scale)
    log_abundance = pm.Deterministic("log_abundance", pm.Data("centre", stock.centre) + course, dims="time")
    slope += bends_slope

    # Any drivers and intervention
    if process.terms:
        pm.modelcontext(None).add_coord("term", process.terms.names)
        covariates = process.terms.covariates(times)
        effect = priors["term_effect"].plain("term_effect", "term")
        log_abundance += effect @ covariates
        slope += effect @ np.gradient(covariates, times, axis=1)

    # The estimates, with their stated errors and an estimated one
    estimated = sum(priors[name].plain(name) ** 2 for name in ("extra_sd", "error_sd") if name in priors)
    expected = log_abundance[np.searchsorted(times, stock.dates)]
    sd = pt.sqrt(stock.log_sd**2 + estimated)
    family, form = (pm.CustomDist, {"dist": log_student_t}) if process.student else (pm.LogNormal, {})
    dates = f"{stock.name} date".strip()
    values = np.exp(stock.log)
    zero = stock.censored
    pm.modelcontext(None).add_coord(dates, stock.dates[~zero])
    family("estimate", expected[~zero], sd[~zero], observed=values[~zero], dims=dates, **form)
    if zero.any():
        unseen = family.dist(expected[zero], sd[zero], **form)
        pm.Censored("zero", unseen, lower=values[zero], upper=None, observed=values[zero])
    return log_abundance, slope


def gaussian_process(
    process: Process, times: np.ndarray, mean: Tensor, amplitude: Tensor, length_scale: Tensor
) -> tuple[Tensor, Tensor]:
    """Its values around the `mean`, and the derivative of its departures from that, each (time,).

    They are jointly normal. The variable `course` has the values, and then the derivative per length scale.
    """
    gaps = times[:, None] - times
    distance = abs(gaps) / length_scale
    mixed, of_derivatives = derivatives(process.kernel, distance, pt.exp)
    across = np.sign(gaps) * mixed
    of_values = pt.horizontal_stack(correlation(process.kernel, distance, pt.exp), across)
    joint = pt.vertical_stack(of_values, pt.horizontal_stack(across.T, of_derivatives)) + JITTER * np.eye(
        2 * len(times)
    )
    means = pt.concatenate([mean, np.zeros(len(times))])
    course = normal_vector("course", means, amplitude**2 * joint, *course_by_estimates(process.stock, times))
    values = course[: len(times)]
    derivative = course[len(times) :]

    # Its departures from the mean, and the standard normals behind those
    shocks = pt.linalg.solve_triangular(amplitude * pt.linalg.cholesky(joint), course - means, lower=True)
    for name, each in (("bends", course - means), ("shocks", shocks)):
        pm.Deterministic(name, each.reshape((2, len(times))), dims=("value_or_slope", "time"))
    return values, derivative / length_scale


def course_by_estimates(stock: Stock, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the estimates put each element of `course`, and how precisely. It only guides the sampler."""
    values, precision = np.zeros((2, 2 * len(times)))
    seen = np.searchsorted(times, stock.dates)
    values[seen] = stock.log - stock.centre
    precision[seen] = ~stock.censored / np.maximum(stock.log_sd**2, error_variance(stock.log))
    return values, precision


def several_stocks(processes: Sequence[Process], times: np.ndarray, total: bool) -> tuple[Tensor, Tensor]:
    """Add each stock as a submodel. Gives log abundance and slope as (group, time), with any total first."""
    each = []
    for number, process in enumerate(processes, 1):
        with pm.Model(f"stock_{number}"):
            each.append(one_stock(process, times))
    log_abundance, slope = (pt.stack(parts) for parts in zip(*each, strict=True))
    names = [process.stock.name for process in processes]
    pm.modelcontext(None).add_coord("group", [WHOLE, *names] if total else names)
    if not total:
        return log_abundance, slope
    log_total = pt.logsumexp(log_abundance, axis=0, keepdims=True)
    total_slope = (pt.exp(log_abundance - log_total) * slope).sum(axis=0, keepdims=True)
    return pt.vertical_stack(log_total, log_abundance), pt.vertical_stack(total_slope, slope)
