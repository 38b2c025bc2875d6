"""At most one change point in the level, which a smooth curve would spread over the years around it.

    residuals ~ Normal(size * h, V),    size ~ Normal(mean, sd),    h one of the patterns

There is a step with probability `CHANCE`. It runs at a steady rate from one date to the next or, within three years, to
the second or third. Each such span is a pattern, and the first pattern is that of no step. Given the pattern the model
is Gaussian, so the likelihood is a finite mixture. The pattern is summed out of it, and drawn afterwards.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmon.core.priors import Prior

CHANCE = 0.5
MOST_DATES = 3
_LONGEST = 3.5


@dataclass(frozen=True, eq=False)
class Steps:
    """Each pattern's first and last time and prior probability, and the normal prior on the change of the logarithm."""

    dates: np.ndarray
    start: np.ndarray
    end: np.ndarray
    chances: np.ndarray
    mean: float
    sd: float

    @classmethod
    def of(cls, dates: np.ndarray, prior: Prior | None) -> "Steps":
        """Every pattern for these dates, all equally probable. Without a prior, there is only that of no step."""
        never = np.array([[dates[-1] + 1e6], [dates[-1] + 2e6]])
        if prior is None:
            return cls(dates, never[0], never[1], np.ones(1), 0, 0)
        spans = [np.stack([dates[:-width], dates[width:]]) for width in range(1, MOST_DATES + 1)]
        sudden = [span[:, span[1] - span[0] <= _LONGEST] for span in spans[1:]]
        start, end = np.hstack([never, spans[0], *sudden])
        chances = np.append(1 - CHANCE, np.full(len(start) - 1, CHANCE / (len(start) - 1)))
        return cls(dates, start, end, chances, *prior.parameters)

    def shapes(self, times: np.ndarray) -> np.ndarray:
        """How much of the step has happened, as (pattern, time)."""
        return np.clip((times - self.start[:, None]) / (self.end - self.start)[:, None], 0, 1)

    @cached_property
    def places(self) -> np.ndarray:
        """The positions of the dates that follow each pattern's start, as (pattern, 3)."""
        return np.minimum(self._after_start, len(self.dates) - 1)

    @cached_property
    def rises(self) -> np.ndarray:
        """The part of the step that each of those dates adds, as (pattern, 3)."""
        rises = np.take_along_axis(np.diff(self.shapes(self.dates), prepend=0), self.places, axis=1)
        return rises * (self._after_start < len(self.dates))

    @property
    def _after_start(self) -> np.ndarray:
        return np.searchsorted(self.dates, self.start, side="right")[:, None] + np.arange(MOST_DATES)

    def slopes(self, times: np.ndarray) -> np.ndarray:
        """The rate of change of `shapes`, (pattern, time); at a corner, the mean of the rates on its two sides."""
        return np.gradient(self.shapes(times), times, axis=1)

    def given(self, whitening: np.ndarray, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The log of each pattern's chance times the likelihood, and the posterior mean and variance of its size.

        `residuals` are (draw, date). `whitening` is the inverse Cholesky factor of their covariance without a step,
        as (draw, date, date) or one for all. The results are (draw, pattern).

        This is conjugate regression on h. It needs only h'V^-1 h (`information`) and h'V^-1 residuals (`projection`).
        """
        errors = np.matvec(whitening, residuals)
        # A pattern is a weighted sum of up to three unit steps, and a unit step at date j is a sum of columns from j.
        unit_steps = np.flip(np.flip(whitening, 2).cumsum(axis=2), 2)
        products = (unit_steps.mT @ unit_steps)[:, self.places[:, :, None], self.places[:, None, :]]
        information = (products * self.rises[:, :, None] * self.rises[:, None, :]).sum(axis=(2, 3))
        projection = (np.vecmat(errors, unit_steps)[:, self.places] * self.rises).sum(axis=2)

        squares = (errors**2).sum(axis=1, keepdims=True) - 2 * self.mean * projection + self.mean**2 * information
        score = projection - self.mean * information
        variance = np.broadcast_to(self.sd**2 / (1 + self.sd**2 * information), score.shape)
        deviance = squares - variance * score**2 + np.log1p(self.sd**2 * information)
        log_scale = np.log(np.diagonal(whitening, axis1=1, axis2=2)).sum(axis=1, keepdims=True)
        return np.log(self.chances) + log_scale - deviance / 2, self.mean + variance * score, variance

    def draw(
        self, whitening: np.ndarray, residuals: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """A pattern, by the Gumbel-max trick, and a size for each draw. With no step, the size is from its prior."""
        log_densities, mean, variance = self.given(whitening, residuals)
        pattern = (log_densities + rng.gumbel(size=log_densities.shape)).argmax(axis=1)
        chosen = np.arange(len(pattern)), pattern
        return pattern, rng.normal(mean[chosen], np.sqrt(variance[chosen]))

    def prior_draws(self, size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """A pattern and a size for each draw, from their priors."""
        return rng.choice(len(self.chances), size, p=self.chances), rng.normal(self.mean, self.sd, size)

    def future(self, span: float, years: int, size: int, rng: np.random.Generator) -> np.ndarray:
        """Steps in the coming years as (draw, year), each year with the chance that the prior gave one in `span`."""
        from scipy.special import ndtri

        normals = rng.standard_normal((years, 2, size))
        happens = normals[:, 0] < ndtri(CHANCE / max(span, 1))
        return (happens * (self.mean + self.sd * normals[:, 1])).T
