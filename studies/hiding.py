"""Fitting the count model with some of the counts hidden from it."""

from dataclasses import replace

import numpy as np
import pandas as pd

import bayesmon as bm
from bayesmon.core.sampling import Sampled, Sampling
from bayesmon.counts.estimates import posterior


def sample_without(model: bm.Counts, hidden: pd.DataFrame, sampling: Sampling) -> Sampled:
    """`hidden` holds rows of the model's table: site, year and, if it has them, month."""
    design, data = model.fitter.design, model.fitter.data
    keys = [key for key in ("site", "year", "month") if key in hidden]
    labels = np.array(data.sites), data.times, np.array(data.months, dtype=int)
    counted = np.nonzero(data.observed)
    visits = pd.MultiIndex.from_arrays([labels[axis][counted[axis]] for axis in range(len(keys))])
    design = replace(design, hidden=visits.isin(pd.MultiIndex.from_frame(hidden[keys])))
    return posterior.sample(design, model.fitter.priors, sampling)


def expected_at(sampled: Sampled, rows: pd.DataFrame) -> pd.Series:
    """The expected count at the site and year of each row."""
    cells = pd.MultiIndex.from_frame(rows[["site", "year"]])
    return pd.Series(sampled.posterior["expected"].to_series()[cells].to_numpy(), rows.index)
