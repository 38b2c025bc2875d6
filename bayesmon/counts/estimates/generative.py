"""The estimates as variables of the PyMC model, so that they can be drawn from it or from a user's extension of it."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmon.counts.data.design import Design
from bayesmon.counts.data.periods import period_numbers
from bayesmon.counts.estimates.region import FEWEST_DEGREES, FEWEST_SITES, LONGEST_STRETCH, UNSEEN_SITES
from bayesmon.counts.model.equations import buffered_log_mean, departure_sd
from bayesmon.counts.model.generative import Tensor, departures
from bayesmon.counts.priors import Priors


def with_estimates(model: Any, design: Design, priors: Priors, base: tuple[int, int]) -> Any:
    """Add the totals and indices. The extrapolation bias has its prior, since a back-test would take a fit."""
    with model:
        quality = model["quality"]
        if design.has_extrapolation_bias:
            quality += model["spread"] * _extrapolation_error(design, priors)
        by_month = _amounts(design, quality, np.arange(design.shape[0]))
        amounts = by_month.sum(axis=-1)
        if design.seasonal:
            curve = by_month.sum(axis=0) / amounts.sum(axis=0)[:, None]
            pm.Deterministic("mean_date", curve @ period_numbers(design.data.months), dims="time")
            pm.Deterministic("peak_share", curve.max(axis=1), dims="time")
        share = model["peak_share"] if design.peak else 1
        total = pm.Deterministic("total", share * (design.in_group * amounts).sum(axis=1), dims=("group", "time"))
        _index("index", total, design, base)
        if design.shape[0] >= FEWEST_SITES:
            region = share * _regional_total(design, priors, amounts)
            _index("regional_index", total * (region / total) ** _stretch(design, amounts), design, base)
        if regions := design.data.regions:
            by_region = pt.zeros((len(regions.labels), design.shape[1]))[regions.codes].inc(share * amounts)
            pm.Deterministic("total_by_region", by_region, dims=("region", "time"))
            _index("index_by_region", by_region, design, base, "region")
    return model


def _amounts(design: Design, quality: Tensor, sites: Tensor) -> Tensor:
    """The weighted expected counts of some sites. `quality` is (..., time), and the months become a last axis."""
    model = pm.modelcontext(None)
    weights = pt.as_tensor(design.unit * design.data.cell_weights)[sites]
    quality = quality[..., None]
    if design.seasonal:
        weights *= model["season"][sites]
    elif design.months > 1:
        quality += model["month_effect"]
        if design.site_seasons:
            quality += pt.as_tensor(design.sizes)[sites][..., None, None] * model["month_by_size"]
    return weights * pt.exp(buffered_log_mean(quality, model["buffering"] if design.buffering else 0, design.knee))


def _extrapolation_error(design: Design, priors: Priors) -> Tensor:
    """What sites share before their first count and after their last, by site and time. It is zero in between."""
    model = pm.modelcontext(None)
    before, after = design.extrapolated
    share = priors["extrapolation_bias"].plain("extrapolation_bias", "side")
    sd = departure_sd(np.maximum(before + after, 1), model["site_year_sd"], model["rho"])
    return (share[0] * (before > 0) + share[1] * (after > 0)) * sd


def _regional_total(design: Design, priors: Priors, amounts: Tensor) -> Tensor:
    """The Bayesian bootstrap of the sites' `amounts`, (site, time), plus `region`'s unseen sites: (group, time)."""
    model = pm.modelcontext(None)
    shape = (len(design.groups), UNSEEN_SITES)
    in_group = pt.as_tensor(design.in_group)
    seen = (pm.Exponential("site_weight", 1, dims="site")[:, None] * in_group * amounts).sum(axis=1)

    animals = (in_group * amounts).sum(axis=2).cumsum(axis=1)
    animal = pm.Uniform("unseen_animal", shape=shape) * animals[:, -1:]
    donor = (animals[:, None] < animal[:, :, None]).sum(axis=2)
    quality = model["lasting_quality"][donor] + model["spread"] * departures(design, priors, "unseen_z", shape)
    unseen = _amounts(design, quality, donor).sum(axis=-1) * in_group[np.arange(shape[0])[:, None], donor]
    return seen + (pm.Exponential("unseen_weight", 1, shape=shape)[:, :, None] * unseen).sum(axis=1)


def _stretch(design: Design, amounts: Tensor) -> Tensor:
    """The factor sqrt(df / chi-square) of `region`, with Satterthwaite's degrees of freedom, shape (group, 1)."""
    animals = (design.in_group * amounts).sum(axis=2)
    squares = (animals / animals.sum(axis=1, keepdims=True)) ** 2
    degrees = pt.maximum(squares.sum(axis=1) ** 2 / (squares**2).sum(axis=1), FEWEST_DEGREES)
    chi_square = pm.ChiSquared("unseen_chi_square", degrees, dims="group")
    return pt.minimum(pt.sqrt(degrees / chi_square), LONGEST_STRETCH)[:, None]


def _index(name: str, total: Tensor, design: Design, base: tuple[int, int], dim: str = "group") -> None:
    in_base = np.flatnonzero((design.data.times >= base[0]) & (design.data.times <= base[1]))
    pm.Deterministic(name, total / total[:, in_base].mean(axis=1, keepdims=True), dims=(dim, "time"))
