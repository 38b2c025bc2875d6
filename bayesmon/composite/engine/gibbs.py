"""A Gibbs sampler for the factor model (Lopes and West 2004), with many short chains side by side.

    value[t, j] ~ Normal(mean[j] + loadings[j] . factors[t], variance noise_sd[j]^2 + error[t, j]^2)

It has the posterior of `marginal.py`. The first column of `loadings` is the model's `common_loading`, and the others
are its `scaled_loading` over the root of their number. Each factor is standard normal, or an AR(1) of variance 1.

Cells are (chain, year, parameter), factors (chain, year, factor) and loadings (chain, parameter, factor). A cell's
`weight` is its precision, or 0 if it is missing.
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


def sample(
    group: Group,
    structure: FactorStructure,
    priors: dict[str, Prior],
    chains: int,
    draws: int,
    thin: int,
    rng: np.random.Generator,
) -> Arrays:
    """The parameters given the reference years, each as (chain, draw, ...), with `thin` sweeps between draws."""
    state = _Chains(group.only(group.reference), structure, priors, chains, rng)
    kept = []
    for sweep in range(-_WARM_UP * thin, draws * thin):
        state.sweep()
        if sweep >= 0 and sweep % thin == 0:
            kept.append(state.parameters())
    return {name: np.stack([each[name] for each in kept], axis=1) for name in kept[0]}


def canonical_normal(precision: np.ndarray, linear: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Turn standard normal `noise` (..., n) into a draw from Normal(precision^-1 linear, precision^-1)."""
    size = precision.shape[-1]
    if size > _SMALL:
        return np.linalg.solve(precision, linear[..., None] + np.linalg.cholesky(precision) @ noise[..., None])[..., 0]
    # For many tiny matrices, eliminating one element at a time is several times quicker than LAPACK.
    first = linear[..., 0] / precision[..., 0, 0] + noise[..., 0] / np.sqrt(precision[..., 0, 0])
    if size == 1:
        return first[..., None]
    gain = precision[..., 0, 1:] / precision[..., 0, :1]
    reduced = precision[..., 1:, 1:] - precision[..., 1:, :1] * gain[..., None, :]
    rest = canonical_normal(reduced, linear[..., 1:] - gain * linear[..., :1], noise[..., 1:])
    return np.concatenate([(first - np.einsum("...i,...i", gain, rest))[..., None], rest], axis=-1)


def serial_precision(times: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """The tridiagonal precision (chain, year, year) of an AR(1) of unit variance at these times."""
    correlation = rho[:, None] ** np.diff(times)
    steps = np.arange(len(times) - 1)
    precision = np.tile(np.eye(len(times)), (len(rho), 1, 1))
    precision[:, steps, steps] += correlation**2 / (1 - correlation**2)
    precision[:, steps + 1, steps + 1] += correlation**2 / (1 - correlation**2)
    precision[:, steps, steps + 1] = precision[:, steps + 1, steps] = -correlation / (1 - correlation**2)
    return precision


def draw_factors(
    weight: np.ndarray, residual: np.ndarray, loadings: np.ndarray, serial: np.ndarray | None, noise: np.ndarray
) -> np.ndarray:
    """The factors given the cells less their means. A year's data have precision L'WL and linear term L'W residual.

    `serial` is the factors' `serial_precision`, if they have one, and `noise` is standard normal.
    """
    chains, years, size = noise.shape
    blocks = (weight @ _outer_products(loadings)).reshape(chains, years, size, size)
    linear = (weight * residual) @ loadings
    if serial is None:
        return canonical_normal(blocks + np.eye(size), linear, noise)
    precision = joint_precision(blocks, serial)
    return canonical_normal(precision, linear.reshape(chains, -1), noise.reshape(chains, -1)).reshape(noise.shape)


def joint_precision(blocks: np.ndarray, serial: np.ndarray) -> np.ndarray:
    """Of all years' factors, from what each year's data give, (chain, year, k, k), and the prior's across years."""
    chains, years, size, _ = blocks.shape
    precision = serial[:, :, None, :, None] * np.eye(size)[:, None, :]
    precision[:, np.arange(years), :, np.arange(years)] += blocks.swapaxes(0, 1)
    return precision.reshape(chains, years * size, -1)


class _Chains:
    """The present state of all the chains, which start from the prior."""

    def __init__(
        self, group: Group, structure: FactorStructure, priors: dict[str, Prior], chains: int, rng: np.random.Generator
    ) -> None:
        self.times = group.times
        self.values = np.nan_to_num(group.values)
        self.seen = group.seen.astype(float)
        self.error_variance = group.error**2
        self.priors = priors
        self.rng = rng
        self.free = structure.factors
        self.prior_mean, self.prior_sd = priors["scaled_mean"].parameters
        self.common_sd = priors["common_loading"].parameters[0]
        self.loading_sd = priors["scaled_loading"].parameters[1] / self.free**0.5

        shape = (chains, len(group.parameters))
        self.mean = np.zeros(shape)
        self.loadings = rng.normal(0, self.loading_sd, (*shape, self.free + 1))
        self.loadings[..., 0] = rng.normal(0, self.common_sd, (chains, 1))
        # Starting values must neither overflow nor leave the prior's support.
        self.noise_sd = priors["noise_sd"].draw(rng, shape).clip(*np.clip([0.05, 5], *priors["noise_sd"].support))
        self.rho = priors["rho"].draw(rng, chains).clip(1e-3, 1 - 1e-3) if structure.serial else None

    def parameters(self) -> Arrays:
        """Under the model's names."""
        return {
            "common_loading": abs(self.loadings[:, 0, 0]),
            "scaled_loading": self.loadings[..., 1:] * self.free**0.5,
            "scaled_mean": self.mean,
            "noise_sd": self.noise_sd,
        } | ({} if self.rho is None else {"rho": self.rho})

    def sweep(self) -> None:
        weight = self.seen / (self.noise_sd[:, None] ** 2 + self.error_variance)
        serial = None if self.rho is None else serial_precision(self.times, self.rho)
        noise = self.rng.standard_normal((*weight.shape[:2], self.free + 1))
        self.factors = draw_factors(weight, self.values - self.mean[:, None], self.loadings, serial, noise)
        self._draw_loadings(weight)
        self._update_noise_sd()
        # The data fix only mean + loadings x factors. Moves that keep this speed the mixing (Liu and Sabatti 2000).
        self._translate(serial)
        self._rescale(serial)
        if self.rho is not None:
            self.rho = self._updated_rho(self.rho)

    def _draw_loadings(self, weight: np.ndarray) -> None:
        """Each parameter is a regression on the factors, and all share the coefficient of the first.

        That one is drawn with each parameter's mean and free loadings integrated out, and then those given it. Their
        `precision` is (chain, parameter, k, k), and `cross` is their block with the shared coefficient.
        """
        common = self.factors[..., :1]
        design = np.concatenate([np.ones_like(common), self.factors[..., 1:]], axis=2)
        precision = (weight.mT @ _outer_products(design)).reshape(*self.loadings.shape, -1)
        precision += np.diag([self.prior_sd**-2, *[self.loading_sd**-2] * self.free])
        weighted = weight * self.values
        linear = weighted.mT @ design + np.array([self.prior_mean / self.prior_sd**2, *[0] * self.free])
        cross = weight.mT @ (design * common)
        projection = canonical_normal(precision, cross, np.zeros_like(cross))

        common_precision = (weight.mT @ common**2 - np.vecdot(projection, cross)[..., None]).sum(axis=1)
        common_precision += self.common_sd**-2
        common_linear = (weighted.mT @ common - np.vecdot(projection, linear)[..., None]).sum(axis=1)
        noise = self.rng.standard_normal(common_linear.shape)
        common_loading = (common_linear / common_precision + noise / np.sqrt(common_precision))[..., None]

        own = canonical_normal(precision, linear - common_loading * cross, self.rng.standard_normal(linear.shape))
        self.mean = own[..., 0].copy()
        own[..., :1] = common_loading
        self.loadings = own

    def _update_noise_sd(self) -> None:
        """Two random-walk Metropolis steps on the log of each."""
        squares = self.seen * (self.values - self.mean[:, None] - self.factors @ self.loadings.mT) ** 2

        def log_density(sd: np.ndarray) -> np.ndarray:
            variance = sd[:, None] ** 2 + self.error_variance
            deviance = (self.seen * np.log(variance) + squares / variance).sum(axis=1)
            return self.priors["noise_sd"].logpdf(sd) + np.log(sd) - deviance / 2

        step = 2.4 / np.sqrt(2 * self.seen.sum(axis=0))
        current_density = log_density(self.noise_sd)
        for widening in (1, 1.6):
            proposed = self.noise_sd * np.exp(widening * step * self.rng.standard_normal(self.noise_sd.shape))
            proposed_density = log_density(proposed)
            taken = accepted(proposed_density - current_density, self.rng)
            self.noise_sd = np.where(taken, proposed, self.noise_sd)
            current_density = np.where(taken, proposed_density, current_density)

    def _translate(self, serial: np.ndarray | None) -> None:
        """Add a constant to each factor and take its effect off the means.

        The likelihood does not change, so the constant's conditional distribution comes from the priors, and is normal.
        """
        chains, years, size = self.factors.shape
        sums = np.ones((chains, 1, years)) if serial is None else serial.sum(axis=1, keepdims=True)
        precision = sums.sum(axis=2, keepdims=True) * np.eye(size) + self.loadings.mT @ self.loadings / self.prior_sd**2
        linear = ((self.mean - self.prior_mean)[:, None] @ self.loadings / self.prior_sd**2 - sums @ self.factors)[:, 0]
        shift = canonical_normal(precision, linear, self.rng.standard_normal(linear.shape))
        self.factors = self.factors + shift[:, None]
        self.mean = self.mean - np.matvec(self.loadings, shift)

    def _rescale(self, serial: np.ndarray | None) -> None:
        """Multiply a factor's loadings by c and divide the factor by it: a Metropolis step on log c, with Jacobian."""
        chains, years, size = self.factors.shape
        parameters = self.loadings.shape[1]
        counts = np.array([1, *[parameters] * self.free])  # of free numbers in each column of the loadings
        prior_variance = np.array([parameters * self.common_sd**2, *[self.loading_sd**2] * self.free])
        factor_squares = (self.factors * (self.factors if serial is None else serial @ self.factors)).sum(axis=1)
        loading_squares = (self.loadings**2).sum(axis=1) / prior_variance
        c = np.exp(self.rng.normal(0, 1.7 / np.sqrt(years + counts), (chains, size)))
        log_ratio = (factor_squares * (1 - c**-2) + loading_squares * (1 - c**2)) / 2 + (counts - years) * np.log(c)
        c = np.where(accepted(log_ratio, self.rng), c, 1)[:, None]
        self.factors = self.factors / c
        self.loadings = self.loadings * c

    def _updated_rho(self, rho: np.ndarray) -> np.ndarray:
        """Two random-walk Metropolis steps on its logit."""

        def log_density(value: np.ndarray) -> np.ndarray:
            correlation = (value[:, None] ** np.diff(self.times))[:, :, None]
            innovations = self.factors[:, 1:] - correlation * self.factors[:, :-1]
            deviance = (np.log1p(-(correlation**2)) + innovations**2 / (1 - correlation**2)).sum(axis=(1, 2))
            return self.priors["rho"].logpdf(value) + np.log(value * (1 - value)) - deviance / 2

        for step in (0.8, 2):
            proposed = np.clip(expit(logit(rho) + self.rng.normal(0, step, len(rho))), 1e-9, 1 - 1e-9)
            rho = np.where(accepted(log_density(proposed) - log_density(rho), self.rng), proposed, rho)
        return rho


def _outer_products(rows: np.ndarray) -> np.ndarray:
    """Of each row with itself, flattened: (..., k) to (..., k * k)."""
    return (rows[..., :, None] * rows[..., None, :]).reshape(*rows.shape[:-1], -1)
