"""The total as it was under each year's real conditions, where the model holds a covariate of visits at its mean."""

import numpy as np
import xarray as xr

from bayesmon.core.draws import by_chain, flat
from bayesmon.counts.data import Floats
from bayesmon.counts.data.design import Design
from bayesmon.counts.model.equations import sensitivity


def with_unadjusted_total(design: Design, posterior: xr.Dataset) -> xr.Dataset:
    """Add `unadjusted_total`: the total times the effect of the covariates at the visits of a typical animal.

    With each visit's expected count mu, sensitivity s and covariates x, the factor is
    ``exp(coefficients . sum(mu s x) / sum(mu))``, which is right to first order. A year without a count is unchanged.
    """
    if not design.visit_covariates:
        return posterior
    site, time, _ = design.visits
    means = posterior["expected"].to_numpy()[site, time] * design.season_length / design.unit
    buffering = float(posterior["buffering"].mean()) if design.buffering else 0.0
    animals = means * np.exp(design.offset) * design.weights.mean(axis=2)[site, time]
    sensitive = animals * sensitivity(np.log(means + 1e-100), buffering, design.knee)

    def total(by_visit: Floats) -> Floats:
        return design.total(design.by_cell(by_visit[design.fitted]))

    values = np.array([total(sensitive * column) for column in design.visit_values.T]) / (total(animals) + 1e-100)
    effects = np.tensordot(flat(posterior["visit_coefficient"]), values, 1)
    return posterior.assign(unadjusted_total=posterior["total"] * by_chain(np.exp(effects), posterior, "group", "time"))
