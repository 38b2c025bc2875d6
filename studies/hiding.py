"""Fitting the count model with some of the counts hidden from it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

import bayesmon as bm
from bayesmon.core.sampling import Sampled, Sampling
from bayesmon.counts.data.design import Design
from bayesmon.counts.engine import choice
from bayesmon.counts.engine.fast.approximation import Approximation, Solution
from bayesmon.counts.estimates import posterior
from bayesmon.counts.estimates.backtest import back_test
from bayesmon.counts.estimates.reduction import Reduced, Reduction
from bayesmon.counts.model.block import Block
from bayesmon.counts.model.effects import Draws


def sample_without(model: bm.Counts, hidden: pd.DataFrame, sampling: Sampling) -> Sampled:
    return posterior.sample(design_without(model, hidden), model.fitter.priors, sampling)


def design_without(model: bm.Counts, hidden: pd.DataFrame) -> Design:
    """`hidden` holds rows of the model's table: site, year and, if it has them, month."""
    design, data = model.fitter.design, model.fitter.data
    keys = [key for key in ("site", "year", "month") if key in hidden]
    labels = np.array(data.sites), data.times, np.array(data.months, dtype=int)
    counted = np.nonzero(data.observed)
    visits = pd.MultiIndex.from_arrays([labels[axis][counted[axis]] for axis in range(len(keys))])
    return replace(design, hidden=visits.isin(pd.MultiIndex.from_frame(hidden[keys])))


class BothWays:
    """Reduces an engine's draws with the extrapolation bias and without it, which spares a second fit."""

    def __init__(self, plain: Reduction, adjusted: Reduction) -> None:
        self.plain = plain
        self.adjusted = adjusted

    def reduce(self, block: Block, first: int, rng: np.random.Generator) -> tuple[Reduced, Reduced]:
        # The adjustment changes the block, so it comes second.
        return self.plain.reduce(block, first, rng), self.adjusted.reduce(block, first, rng)

    def add(self, reduced: tuple[Reduced, Reduced]) -> None:
        self.plain.add(reduced[0])
        self.adjusted.add(reduced[1])

    def posterior(self, variables: Draws, chains: int, threads: int = 1) -> xr.Dataset:
        plain = self.plain.posterior(variables, chains)["held_out_sum"]
        return self.adjusted.posterior(variables, chains).assign(unadjusted_sum=plain)


def sample_both_ways(model: bm.Counts, hidden: pd.DataFrame, sampling: Sampling) -> Sampled:
    """As `sample_without` for yearly counts, with `unadjusted_sum` beside `held_out_sum`."""

    def reducer(approximation: Approximation, solution: Solution, rng: np.random.Generator) -> BothWays:
        biases = back_test(approximation, solution, model.fitter.priors).draw(sampling.total, rng)
        return BothWays(*(Reduction(approximation.design, sampling.total, each) for each in (None, biases)))

    return choice.sample(design_without(model, hidden), model.fitter.priors, sampling, reducer)


def expected_at(sampled: Sampled, rows: pd.DataFrame) -> pd.Series:
    """The expected count at the site and year of each row."""
    cells = pd.MultiIndex.from_frame(rows[["site", "year"]])
    return pd.Series(sampled.posterior["expected"].to_series()[cells].to_numpy(), rows.index)
