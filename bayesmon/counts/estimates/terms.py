"""What drivers and an intervention do to the totals. The model has them among the effects that sites share."""

import numpy as np
import xarray as xr

from bayesmon.counts.data.design import Design
from bayesmon.counts.model.equations import buffered_log_mean, quality_of

TOTALS = ("total", "total_imputed", "regional_total", "total_by_region")


def with_term_effects(design: Design, posterior: xr.Dataset) -> xr.Dataset:
    """Add `term_effect`, as (chain, draw, arm, term): each term's marginal effect on the log total of an arm.

    The buffering attenuates the coefficient where most animals are at good sites. The attenuation is the slope of the
    change in the log total on the terms' sum, when they are taken off every cell at the posterior means.
    """
    if not design.driven:
        return posterior
    coefficients = posterior["term_coefficient"]
    buffering = float(posterior["buffering"].mean()) if design.buffering else 0.0
    logs = np.log(posterior["expected"].to_numpy() * design.season_length / design.unit + 1e-100)
    qualities = quality_of(logs, buffering, design.knee)
    effects = []
    for group, acting in design.arms.items():
        weights = design.in_group[design.groups.index(group)] * design.weights.mean(axis=2)
        added = acting * coefficients.mean(("chain", "draw")).to_numpy() @ design.driven.covariates(design.data.times)
        without = buffered_log_mean(qualities - added, buffering, design.knee)
        change = np.log((weights * np.exp(logs)).sum(axis=0) / (weights * np.exp(without)).sum(axis=0))
        attenuation = change @ added / (added @ added) if added.any() else 1
        effects.append(coefficients * acting * attenuation)
    by_arm = xr.concat(effects, xr.Variable("arm", list(design.arms)))
    return posterior.assign(term_effect=by_arm.transpose("chain", "draw", "arm", "term"))


def moved(posterior: xr.Dataset, added: xr.DataArray) -> xr.Dataset:
    """The totals with (chain, draw, group, time) `added` to their arms' logarithms. The rest move as the whole does."""
    arms = added["group"].to_numpy()
    factors = xr.ufuncs.exp(added)
    totals = {}
    for name in (each for each in TOTALS if each in posterior):
        parts = posterior[name if "group" in posterior[name].dims else "total"].sel(group=arms)
        factor = (parts * factors).sum("group") / parts.sum("group") if len(arms) > 1 else factors.sum("group")
        if "group" in posterior[name].dims:
            factor = factors.reindex(group=posterior["group"]).fillna(factor)
        totals[name] = posterior[name] * factor.fillna(1)
    return posterior.assign(totals)
