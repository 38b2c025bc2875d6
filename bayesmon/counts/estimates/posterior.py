"""A whole fit: the seasons, an engine's draws, and the estimates that are made of them."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bayesmon.core.sampling import Sampled, Sampling
from bayesmon.counts.data.design import Design
from bayesmon.counts.engine import choice
from bayesmon.counts.engine.season import fit_seasons
from bayesmon.counts.estimates.covariates import with_unadjusted_total
from bayesmon.counts.estimates.reduction import Reduction
from bayesmon.counts.estimates.season import with_seasons
from bayesmon.counts.priors import Priors

if TYPE_CHECKING:
    from bayesmon.counts.engine.fast.approximation import Approximation, Solution


def adjusted(
    kind: type[Reduction],
    priors: Priors,
    draws: int,
    approximation: Approximation,
    solution: Solution,
    rng: np.random.Generator,
) -> Reduction:
    """A reduction of so many draws, with the extrapolation bias that a back-test finds."""
    from bayesmon.counts.estimates.backtest import back_test  # it loads the compiler

    bias = back_test(approximation, solution, priors)
    return kind(approximation.design, draws, bias.draw(draws, rng) if bias else None)


def sample(design: Design, priors: Priors, sampling: Sampling, kind: type[Reduction] = Reduction) -> Sampled:
    """The posterior as a fit keeps it."""
    choice.require_a_positive_count(design)
    seasons = fit_seasons(design, priors) if design.seasonal else None
    if seasons:
        design = replace(design, season=seasons.shares, season_site_phi=seasons.site_phi)
    sampled = choice.sample(design, priors, sampling, partial(adjusted, kind, priors, sampling.total))
    posterior = sampled.posterior
    if seasons:
        posterior = with_seasons(design, seasons, posterior, sampling.rng("seasons"))
    return replace(sampled, posterior=with_unadjusted_total(design, posterior))
