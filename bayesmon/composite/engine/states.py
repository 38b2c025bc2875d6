"""Multiple imputation of the true values, one table for each draw of the parameters, and the index of each table.

Given the parameters, a year's true values and measurements are jointly normal, so the true values are drawn exactly.
Tables are (draw, time, parameter), on the standardised scale.
"""

import numpy as np

from bayesmon.composite.data.groups import Group
from bayesmon.composite.engine.gibbs import draw_factors, joint_precision, serial_precision
from bayesmon.core.draws import Arrays
from bayesmon.engines import gaussian


def loadings_of(draws: Arrays) -> np.ndarray:
    """As (draw, parameter, factor), the common factor first."""
    free = draws["scaled_loading"]
    common = np.broadcast_to(draws["common_loading"][:, None, None], (*free.shape[:2], 1))
    return np.concatenate([common, free / np.sqrt(free.shape[2])], axis=2)


def covariance_of(draws: Arrays) -> np.ndarray:
    """Of the true values in one year, as (draw, parameter, parameter): L L' + diag(noise_sd^2) for loadings L."""
    if "correlation" in draws:
        return draws["scaled_sd"][:, :, None] * draws["scaled_sd"][:, None, :] * draws["correlation"]
    loadings = loadings_of(draws)
    return loadings @ loadings.mT + draws["noise_sd"][:, :, None] ** 2 * np.eye(loadings.shape[1])


def true_values(group: Group, draws: Arrays, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray | None]:
    """Every cell free of sampling error, given the data, and the factors if there are any.

    The shapes are (draw, time, parameter) and (draw, time, factor). Given the factors, a cell is normal around

        shared + reliability * (measured - shared),    reliability = noise_sd^2 / (noise_sd^2 + se^2), or 0 if missing,

    with variance noise_sd^2 * (1 - reliability).
    """
    mean = draws["scaled_mean"][:, None]
    # Streams filled year by year, so that adding a year leaves the earlier years' random numbers as they were.
    first, second = rng.spawn(2)
    years, size = group.values.shape
    shocks = first.standard_normal((years, len(mean), size)).swapaxes(0, 1)
    residual = np.nan_to_num(group.values) - mean
    if "correlation" in draws:
        covariance = covariance_of(draws)
        true = shocks @ np.linalg.cholesky(covariance).mT
        for t, seen in enumerate(group.seen):  # by Matheron's rule
            gap = residual[:, t] - true[:, t] - group.error[t] * second.standard_normal((len(mean), size))
            total = (covariance + np.diag(group.error[t] ** 2))[:, seen][:, :, seen]
            true[:, t] += np.einsum("dij,dj->di", covariance[:, :, seen], gaussian.solve(total, gap[:, seen]))
        return mean + true, None

    loadings = loadings_of(draws)
    noise_variance = draws["noise_sd"][:, None] ** 2
    weight = group.seen / (noise_variance + group.error**2)
    factors = second.standard_normal((years, len(mean), loadings.shape[2])).swapaxes(0, 1).copy()
    for some in gaussian.chunks(len(mean), factors[0].size):
        serial = serial_precision(group.times, draws["rho"][some]) if "rho" in draws else None
        factors[some] = draw_factors(weight[some], residual[some], loadings[some], serial, factors[some])
    shared = factors @ loadings.mT
    reliability = group.seen * (noise_variance / (noise_variance + group.error**2))
    sd = np.sqrt(noise_variance * (1 - reliability))
    return mean + shared + reliability * (residual - shared) + sd * shocks, factors


def left_out(group: Group, draws: Arrays) -> np.ndarray:
    """The log density of each measured cell given all the others, standardised, as (draw, cell) in order of time.

    With V the covariance of the cells and r their residuals, a cell's error is (V^-1 r) / diag(V^-1), and its variance
    is 1 / diag(V^-1). For factors, V^-1 = W - W L S L' W, with W the cells' own precisions, L the loadings and S the
    factors' posterior covariance.
    """
    residual = np.nan_to_num(group.values) - draws["scaled_mean"][:, None]
    if "correlation" in draws:
        covariance = covariance_of(draws)
        years = []
        for t, seen in enumerate(group.seen):
            total = (covariance + np.diag(group.error[t] ** 2))[:, seen][:, :, seen]
            years.append(gaussian.normal_logpdf(*gaussian.left_out(residual[:, t, seen], total)))
        return np.hstack(years)

    loadings = loadings_of(draws)
    weight = group.seen / (draws["noise_sd"][:, None] ** 2 + group.error**2)
    blocks = np.einsum("dtj,djk,djl->dtkl", weight, loadings, loadings, optimize=True)
    linear = (weight * residual) @ loadings
    count, size = blocks.shape[1:3]
    if "rho" in draws:
        covariance = np.empty_like(blocks)
        factors = np.empty_like(linear)
        for some in gaussian.chunks(len(linear), count * size):
            whole = np.linalg.inv(joint_precision(blocks[some], serial_precision(group.times, draws["rho"][some])))
            factors[some] = np.matvec(whole, linear[some].reshape(len(whole), -1)).reshape(-1, count, size)
            covariance[some] = np.einsum("dtktl->dtkl", whole.reshape(-1, count, size, count, size))
    else:
        covariance = np.linalg.inv(blocks + np.eye(size))
        factors = np.matvec(covariance, linear)
    unexplained = 1 - weight * np.einsum("djk,dtkl,djl->dtj", loadings, covariance, loadings, optimize=True)
    errors = ((residual - factors @ loadings.mT) / unexplained)[:, group.seen]
    return gaussian.normal_logpdf(errors, (weight * unexplained)[:, group.seen] ** -0.5)


def summaries(group: Group, draws: Arrays, true: np.ndarray, factors: np.ndarray | None) -> Arrays:
    """The index as the paper would compute it from complete data, its parts, and how the parameters go together.

    With z the true values standardised over the reference years, contribution[j, t] = z[t, j] / SD(sum of z over j).
    With s[j] the row sums of the correlation matrix and S their total, parameter j correlates with the sum of the
    others by (s[j] - 1) / sqrt(S - 2 s[j] + 1). `loading` and `factor` are along the loadings' first principal axis.
    """
    reference = true[:, group.reference]
    scores = (true - reference.mean(axis=1, keepdims=True)) / reference.std(axis=1, ddof=1, keepdims=True)
    contribution = scores / scores[:, group.reference].sum(axis=2).std(axis=1, ddof=1)[:, None, None]
    made = {"index": contribution.sum(axis=2), "contribution": contribution.mT}

    size = true.shape[2]
    if factors is None:
        sd = draws["scaled_sd"]
        row_sums = draws["correlation"].sum(axis=2)
    else:
        loadings = loadings_of(draws)
        sd = np.sqrt((loadings**2).sum(axis=2) + draws["noise_sd"] ** 2)
        standardised = loadings / sd[:, :, None]
        total = standardised.sum(axis=1)[:, :, None]
        row_sums = (standardised @ total)[..., 0] + (draws["noise_sd"] / sd) ** 2
        direction = np.linalg.eigh(standardised.mT @ standardised)[1][:, :, -1:]
        direction *= np.where(total.mT @ direction < 0, -1, 1)
        if size > 1:
            made |= {"loading": (standardised @ direction)[..., 0], "factor": (factors @ direction)[..., 0]}
    if size > 1:
        whole = row_sums.sum(axis=1, keepdims=True)
        made["correlation_with_rest"] = (row_sums - 1) / np.sqrt(whole - 2 * row_sums + 1)
        made["mean_correlation"] = (whole[:, 0] - size) / (size * (size - 1))
    centre, spread, flipped = (group.described[name].to_numpy() for name in ("centre", "spread", "flipped"))
    return made | {"mean": centre + np.where(flipped, -spread, spread) * draws["scaled_mean"], "sd": spread * sd}


def index_correlation(first: np.ndarray, second: np.ndarray, years: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A draw of the correlation behind each draw of two series (draw, year), given how few years show it.

    This is the posterior under the right-Haar prior (Berger and Sun 2008). For a sample correlation r,

        rho = t / sqrt(chi2(n - 1) + t^2),    t = Normal(0, 1) + sqrt(chi2(n - 2)) r / sqrt(1 - r^2)

    n is Bartlett's effective number of years: years (1 - p) / (1 + p), for p the product of the lag-one correlations.
    """
    a, b = ((x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, keepdims=True) for x in (first, second))
    r = np.clip((a * b).mean(axis=1), -1 + 1e-9, 1 - 1e-9)
    adjacent = np.diff(years) == 1
    lag_one = np.prod(
        [np.clip((x[:, 1:] * x[:, :-1] * adjacent).sum(axis=1) / len(years), 0, 1) for x in (a, b)], axis=0
    )
    count = np.maximum(len(years) * (1 - lag_one) / (1 + lag_one), 4)
    t = rng.standard_normal(len(r)) + np.sqrt(rng.chisquare(count - 2)) * r / np.sqrt(1 - r**2)
    return t / np.sqrt(rng.chisquare(count - 1) + t**2)
