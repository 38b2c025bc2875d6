"""The `fast` engine for the factor model: a Gibbs sampler in NumPy, with many walkers side by side.

It has the posterior of `marginal.py`. Arrays have the walkers on their first axis. The first column of `loadings` is
the model's `common_loading`, and the others are its `scaled_loading` over the root of their number.
"""

import numpy as np
from scipy.special import expit, logit

from bayesmon.composite.data.groups import Group
from bayesmon.composite.priors import FactorStructure
from bayesmon.core.draws import Arrays
from bayesmon.core.priors import Prior
from bayesmon.engines.metropolis import accepted

_SMALL = 3
_WARM_UP = 40
"""In kept draws."""


def gaussian(precision: np.ndarray, linear: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Turn standard normal `noise` into a normal vector with this precision, and this precision times its mean."""
    size = precision.shape[-1]
    if size > _SMALL:
        return np.linalg.solve(precision, linear[..., None] + np.linalg.cholesky(precision) @ noise[..., None])[..., 0]
    # For many tiny matrices, eliminating one element at a time is several times quicker than LAPACK.
    own = linear[..., 0] / precision[..., 0, 0] + noise[..., 0] / np.sqrt(precision[..., 0, 0])
    if size == 1:
        return own[..., None]
    gain = precision[..., 0, 1:] / precision[..., 0, :1]
    reduced = precision[..., 1:, 1:] - precision[..., 1:, :1] * gain[..., None, :]
    rest = gaussian(reduced, linear[..., 1:] - gain * linear[..., :1], noise[..., 1:])
    return np.concatenate([(own - np.einsum("...i,...i", gain, rest))[..., None], rest], axis=-1)


def serial_precision(times: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """Of an AR(1) of unit variance at these times."""
    kept = rho[:, None] ** np.diff(times)
    steps = np.arange(len(times) - 1)
    precision = np.tile(np.eye(len(times)), (len(rho), 1, 1))
    precision[:, steps, steps] += kept**2 / (1 - kept**2)
    precision[:, steps + 1, steps + 1] += kept**2 / (1 - kept**2)
    precision[:, steps, steps + 1] = precision[:, steps + 1, steps] = -kept / (1 - kept**2)
    return precision


def draw_factors(
    weight: np.ndarray, residual: np.ndarray, loadings: np.ndarray, serial: np.ndarray | None, noise: np.ndarray
) -> np.ndarray:
    """Factors by year, given each cell's precision (0 if missing) and its value less its mean."""
    walkers, years, k = noise.shape
    blocks, linear = (weight @ _squares(loadings)).reshape(walkers, years, k, k), (weight * residual) @ loadings
    if serial is None:
        return gaussian(blocks + np.eye(k), linear, noise)
    whole = joint_precision(blocks, serial), linear.reshape(walkers, -1), noise.reshape(walkers, -1)
    return gaussian(*whole).reshape(noise.shape)


def joint_precision(blocks: np.ndarray, serial: np.ndarray) -> np.ndarray:
    """Of all years' factors, from what each year's data give, (walker, year, k, k), and the prior's across years."""
    walkers, years, k, _ = blocks.shape
    precision = serial[:, :, None, :, None] * np.eye(k)[:, None, :]
    precision[:, np.arange(years), :, np.arange(years)] += blocks.swapaxes(0, 1)
    return precision.reshape(walkers, years * k, -1)


def walk(
    group: Group,
    structure: FactorStructure,
    priors: dict[str, Prior],
    walkers: int,
    draws: int,
    thin: int,
    rng: np.random.Generator,
) -> Arrays:
    """Draws of the parameters, by walker and then in order. Each walker starts from the prior."""
    own, free = group.only(group.reference), structure.factors
    values, seen, variance = np.nan_to_num(own.values), own.seen.astype(float), own.error**2
    years, size = values.shape
    centre, width = priors["scaled_mean"].parameters
    common_sd, loading_sd = priors["common_loading"].parameters[0], priors["scaled_loading"].parameters[1] / free**0.5
    prior_precision = np.diag([width**-2, *[loading_sd**-2] * free])
    prior_linear = np.array([centre / width**2, *[0] * free])
    reach = 2.4 / np.sqrt(2 * seen.sum(axis=0))
    counts = np.array([1, *[size] * free])  # of free numbers in each column of the loadings
    prior_variance = np.array([size * common_sd**2, *[loading_sd**2] * free])

    mean, loadings = np.zeros((walkers, size)), rng.normal(0, loading_sd, (walkers, size, free + 1))
    loadings[..., 0] = rng.normal(0, common_sd, (walkers, 1))
    noise = np.clip(priors["noise_sd"].draw(rng, (walkers, size)), *_usable(priors["noise_sd"]))
    rho = np.clip(priors["rho"].draw(rng, walkers), 1e-3, 1 - 1e-3) if structure.serial else None
    kept: list[Arrays] = []
    for step in range(-_WARM_UP * thin, draws * thin):
        weight = seen / (noise[:, None] ** 2 + variance)
        serial = None if rho is None else serial_precision(own.times, rho)
        shocks = rng.standard_normal((walkers, years, free + 1))
        factors = draw_factors(weight, values - mean[:, None], loadings, serial, shocks)

        # The common loading is drawn with each parameter's mean and free loadings integrated out, and then those.
        common, design = factors[..., :1], np.concatenate([np.ones((walkers, years, 1)), factors[..., 1:]], axis=2)
        precision = (weight.mT @ _squares(design)).reshape(walkers, size, free + 1, free + 1) + prior_precision
        weighted = weight * values
        linear, overlap = weighted.mT @ design + prior_linear, weight.mT @ (design * common)
        absorbed = gaussian(precision, overlap, np.zeros_like(overlap))
        sharpness = (weight.mT @ common**2 - (absorbed * overlap).sum(axis=2, keepdims=True)).sum(
            axis=1
        ) + common_sd**-2
        pull = (weighted.mT @ common - (absorbed * linear).sum(axis=2, keepdims=True)).sum(axis=1)
        alike = (pull / sharpness + rng.standard_normal((walkers, 1)) / np.sqrt(sharpness))[..., None]
        loadings = gaussian(precision, linear - alike * overlap, rng.standard_normal(linear.shape))
        mean, loadings[..., :1] = loadings[..., 0].copy(), alike
        squares = seen * (values - mean[:, None] - factors @ loadings.mT) ** 2
        noise = _new_noise(noise, squares, seen, variance, reach, priors["noise_sd"], rng)

        # The data fix only mean + loadings x factors. Moving along the ridges that this leaves speeds the mixing.
        level = np.ones((walkers, 1, years)) if serial is None else serial.sum(axis=1, keepdims=True)
        precision = level.sum(axis=2, keepdims=True) * np.eye(free + 1) + loadings.mT @ loadings / width**2
        linear = ((mean - centre)[:, None] @ loadings / width**2 - level @ factors)[:, 0]
        shift = gaussian(precision, linear, rng.standard_normal(linear.shape))
        factors, mean = factors + shift[:, None], mean - (loadings @ shift[..., None])[..., 0]
        energy = (factors * (factors if serial is None else serial @ factors)).sum(axis=1)
        stretch = np.exp(rng.normal(0, 1.7 / np.sqrt(years + counts), (walkers, free + 1)))
        gain = energy * (1 - stretch**-2) + (loadings**2).sum(axis=1) / prior_variance * (1 - stretch**2)
        stretch = np.where(accepted(gain / 2 + (counts - years) * np.log(stretch), rng), stretch, 1)[:, None]
        factors, loadings = factors / stretch, loadings * stretch

        if rho is not None:
            rho = _new_rho(rho, factors, own.times, priors["rho"], rng)
        if step >= 0 and step % thin == 0:
            state = {"common_loading": abs(loadings[:, 0, 0]), "scaled_loading": loadings[..., 1:] * free**0.5}
            kept.append(state | {"scaled_mean": mean, "noise_sd": noise} | ({} if rho is None else {"rho": rho}))
    return {name: np.stack([state[name] for state in kept], axis=1) for name in kept[0]}


def _squares(rows: np.ndarray) -> np.ndarray:
    return (rows[..., :, None] * rows[..., None, :]).reshape(*rows.shape[:-1], -1)


def _usable(prior: Prior) -> tuple[float, float]:
    """Starting values that neither overflow nor leave the prior's support."""
    low, high = np.clip([0.05, 5], *prior.support)
    return float(low), float(high)


def _new_noise(
    noise: np.ndarray,
    squares: np.ndarray,
    seen: np.ndarray,
    variance: np.ndarray,
    reach: np.ndarray,
    prior: Prior,
    rng: np.random.Generator,
) -> np.ndarray:
    if not variance.any():  # sums are then enough
        squares, seen, variance = squares.sum(axis=1, keepdims=True), seen.sum(axis=0, keepdims=True), variance[:1]

    def log_density(sd: np.ndarray) -> np.ndarray:
        total = sd[:, None] ** 2 + variance
        return prior.logpdf(sd) + np.log(sd) - (seen * np.log(total) + squares / total).sum(axis=1) / 2

    now = log_density(noise)
    for widening in (1, 1.6):
        proposed = noise * np.exp(widening * reach * rng.standard_normal(noise.shape))
        then = log_density(proposed)
        moved = accepted(then - now, rng)
        noise, now = np.where(moved, proposed, noise), np.where(moved, then, now)
    return noise


def _new_rho(
    rho: np.ndarray, factors: np.ndarray, times: np.ndarray, prior: Prior, rng: np.random.Generator
) -> np.ndarray:
    def log_density(value: np.ndarray) -> np.ndarray:
        kept = (value[:, None] ** np.diff(times))[:, :, None]
        terms = np.log1p(-(kept**2)) + (factors[:, 1:] - kept * factors[:, :-1]) ** 2 / (1 - kept**2)
        return prior.logpdf(value) + np.log(value * (1 - value)) - terms.sum(axis=(1, 2)) / 2

    for reach in (0.8, 2):
        proposed = np.clip(expit(logit(rho) + rng.normal(0, reach, len(rho))), 1e-9, 1 - 1e-9)
        rho = np.where(accepted(log_density(proposed) - log_density(rho), rng), proposed, rho)
    return rho
