"""The model as NUTS is given it: the marginal likelihood of a Gaussian process, with the line integrated out too.

    log estimates ~ Normal(prior mean of the line, covariance of the line + amplitude^2 k + diag(error variances))

A Student-t error keeps that form: it is a normal one whose variance is multiplied by an inverse-gamma parameter.
With a step, the likelihood is a mixture of such normals, one for each of the patterns in `steps.py`. Arrays are by
slot: the dates, padded to a length that stocks and peels share.
"""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from bayesmon.core.priors import STUDENT_DEGREES
from bayesmon.trend.engine.kernels import JITTER, correlation
from bayesmon.trend.engine.process import Process
from bayesmon.trend.engine.steps import MOST_DATES


def build(processes: Sequence[Process]) -> pm.Model:
    """Several stocks share nothing, and their variables are named stock_1::amplitude and so on."""
    with pm.Model(coords={"slot": range(processes[0].stock.slots)}) as model:
        for number, process in enumerate(processes, 1):
            with pm.Model(f"stock_{number}" if len(processes) > 1 else ""):
                _add(process)
    return model


def _add(process: Process) -> None:
    """Add one stock: its centred log estimates, (slot,), are normal, or a mixture over the step's patterns."""
    stock = process.stock
    priors = process.priors

    def padded(name: str, values: np.ndarray) -> Tensor:
        return pm.Data(name, np.pad(values.astype(float), (0, stock.slots - len(values))), dims="slot")

    used = padded("used", np.ones(len(stock.dates)))
    elapsed = padded("elapsed", stock.dates - stock.origin)
    error = padded("stated_variance", stock.log_sd**2)
    for name in ("extra_sd", "error_sd"):
        if name in priors:
            error = error + priors[name].variable(name) ** 2
    if process.student:
        error = error * pm.InverseGamma("error_inflation", STUDENT_DEGREES / 2, STUDENT_DEGREES / 2, dims="slot")

    level = priors["level"].data("level")
    mean = level["mu"]
    line = level["sigma"] ** 2
    if "drift" in priors:
        drift = priors["drift"].data("drift")
        mean = mean + drift["mu"] * elapsed
        line = line + drift["sigma"] ** 2 * elapsed[:, None] * elapsed
    if process.terms:
        effect = priors["term_effect"].data("term_effect")
        x = pm.Data("covariates", np.pad(process.estimate_design[:, 2:], ((0, stock.slots - len(stock.dates)), (0, 0))))
        mean = mean + effect["mu"] * x.sum(axis=1)
        line = line + effect["sigma"] ** 2 * x @ x.T
    distance = abs(elapsed[:, None] - elapsed) / priors["length_scale"].variable("length_scale")
    gp = priors["amplitude"].variable("amplitude") ** 2 * correlation(process.kernel, distance, pt.exp)

    # Padding is a standard normal observed at zero, which no parameter touches.
    covariance = used[:, None] * used * (line + gp) + (used * (error + JITTER) + 1 - used) * np.eye(stock.slots)
    observed = padded("centred", stock.log - stock.centre)
    if stock.censored.any():
        # Integrating a flat shortfall over the positive numbers gives the probability of lying below the limit.
        placement = pm.Data("zeros", np.eye(stock.slots)[np.flatnonzero(stock.censored)])
        below = pm.HalfFlat("below_limit", shape=int(stock.censored.sum()))
        mean = mean + pm.Deterministic("shortfall", below @ placement, dims="slot")
    if "step_size" not in priors:
        pm.MvNormal("log_estimate", used * mean, covariance, observed=observed, dims="slot")
        return

    steps = process.steps
    size = priors["step_size"].data("step_size")
    unused = MOST_DATES * stock.slots - len(steps.chances)
    shapes = pm.Data(
        "step_shapes", np.pad(steps.shapes(stock.dates), ((0, unused), (0, stock.slots - len(stock.dates))))
    )
    chances = pm.Data("step_chances", np.pad(steps.chances, (0, unused)))
    pm.CustomDist(
        "log_estimate",
        *(used * mean, covariance, shapes, chances, size["mu"], size["sigma"]),
        logp=_stepped_logp,
        random=_stepped_draw,
        signature="(n),(n,n),(p,n),(p),(),()->(n)",
        observed=observed,
        dims="slot",
    )


def _stepped_logp(
    value: Tensor, mean: Tensor, covariance: Tensor, shapes: Tensor, chances: Tensor, mu: Tensor, sigma: Tensor
) -> Tensor:
    """The log density of the mixture over patterns h of Normal(mean + mu h, covariance + sigma^2 h h').

    `shapes` has the patterns, (pattern, slot). Each is a rank-one update, by the Sherman-Morrison formula.
    """
    factor = pt.linalg.cholesky(covariance)
    whitened = pt.linalg.solve_triangular(factor, shapes.T, lower=True)
    errors = pt.linalg.solve_triangular(factor, value - mean, lower=True)[:, None] - mu * whitened
    determinant_ratio = 1 + sigma**2 * (whitened**2).sum(axis=0)
    squares = (errors**2).sum(axis=0) - sigma**2 * (errors * whitened).sum(axis=0) ** 2 / determinant_ratio
    mixture = pt.logsumexp(pt.log(pt.maximum(chances, 1e-300)) - (squares + pt.log(determinant_ratio)) / 2)
    return mixture - pt.log(pt.diag(factor)).sum() - value.shape[0] * np.log(2 * np.pi) / 2


def _stepped_draw(
    mean: np.ndarray,
    covariance: np.ndarray,
    shapes: np.ndarray,
    chances: np.ndarray,
    mu: np.ndarray,
    sigma: np.ndarray,
    rng: np.random.Generator,
    size: tuple[int, ...] | None = None,
) -> np.ndarray:
    """A draw from the mixture of `_stepped_logp`."""
    step = rng.normal(mu, sigma, size)
    pattern = rng.choice(chances.size, size, p=chances.ravel())
    noise = rng.multivariate_normal(mean.ravel(), covariance.squeeze(), size)
    return noise + np.expand_dims(step, -1) * shapes.squeeze()[pattern]
