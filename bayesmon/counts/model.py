"""The generative model of counts at sites over years, in plain PyMC. Both engines are tested against it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmon.counts.data.design import Design
from bayesmon.counts.data.extrapolation import drift_sd
from bayesmon.counts.data.years import contrasts, segments
from bayesmon.counts.engine.buffering import buffered
from bayesmon.counts.engine.effects import SharedEffects
from bayesmon.counts.engine.fast.backtest import Bias
from bayesmon.counts.engine.omission import Omission
from bayesmon.counts.engine.region import FEWEST_DEGREES, FEWEST_SITES, LONGEST_STRETCH, UNSEEN_SITES
from bayesmon.counts.priors import Priors

type Tensor = Any


def counts_model(design: Design, priors: Priors, base: tuple[int, int], bias: Bias | None) -> Any:
    """The counts as an observed variable with a value for each visit, and the totals and indices by group and time.

    `bias` is what the sites with longer records show of the error in extrapolating the others.
    """
    coords = {name: labels for name, labels in design.coords.items() if len(labels)}
    with pm.Model(coords=coords | {"visit": range(len(design.counts))}) as model:
        # What sites share, by site and time
        shared = priors["intercept"].plain("intercept") + year_effect(design, priors) + group_effect(design, priors)

        # How each site differs, and how much those differences count in each year
        site_sd = priors["site_sd"].plain("site_sd")
        site_mean = site_regression(design, priors)[:, None] + place_effect(design, priors)
        site_effect = site_mean + site_sd * pm.Normal("site_z", dims="site")[:, None]
        departure = departures(design, priors, "departure_z", (design.shape[0],))
        spread_change = priors["spread_change"].plain("spread_change") if design.changing_spread else 0
        spread = pt.exp(spread_change * design.position)
        lasting = shared + spread * site_effect
        if bias:
            departure += extrapolation_error(design, bias)
        quality = pm.Deterministic("quality", lasting + spread * departure, dims=("site", "time"))

        # Poor sites feel every change more than good ones
        buffering = priors["buffering"].plain("buffering") if design.buffering else 0
        pm.Deterministic("log_mean", buffered(quality, buffering, design.knee), dims=("site", "time"))

        # The counts
        months, conditions, observer = visit_effects(design, priors)
        mu = pt.exp(
            buffered(quality[design.visits[:2]] + conditions + observer, buffering, design.knee) + design.offset
        )
        if design.overdispersion:
            phi = priors["phi"].plain("phi")
            power = design.power or priors["power"].plain("power")
            pm.NegativeBinomial("count", mu=mu, alpha=mu ** (2 - power) / phi, observed=design.counts, dims="visit")
        else:
            pm.Poisson("count", mu=mu, observed=design.counts, dims="visit")
        if design.lacks_empty_sites:
            condition_on_listing(design, priors, (shared + spread * site_mean)[design.visits[:2]] + conditions, spread)

        # What is reported
        def expected(quality: Tensor, sites: Tensor) -> Tensor:
            """With the months as a further, last axis."""
            return design.unit * pt.exp(buffered(quality[..., None] + months[sites, None], buffering, design.knee))

        amounts = (design.data.cell_weights * expected(quality, np.arange(design.shape[0]))).sum(axis=-1)
        total = pm.Deterministic("total", (design.in_group * amounts).sum(axis=1), dims=("group", "time"))
        index("index", total, design, base)
        if design.shape[0] >= FEWEST_SITES:
            region = regional_total(design, priors, amounts, lasting, spread, expected)
            index("regional_index", total * (region / total) ** stretch(design, amounts), design, base)
        if regions := design.data.regions:
            by_region = pt.zeros((len(regions.labels), design.shape[1]))[regions.codes].inc(amounts)
            pm.Deterministic("total_by_region", by_region, dims=("region", "time"))
            index("index_by_region", by_region, design, base, "region")
    return model


def year_effect(design: Design, priors: Priors) -> Tensor:
    """The change that all sites share, with a mean of zero over the years."""
    size = design.shape[1]
    if design.years == "none":
        effect = pt.zeros(size)
    elif design.years == "free":
        effect = contrasts(size) @ plain_vector(priors, "year_contrast", size - 1)
    else:
        elapsed = segments(design.data.times, design.changepoints)
        effect = elapsed @ priors["year_slope"].plain("year_slope", "segment")
    if design.years == "walk":
        effect += priors["year_sd"].plain("year_sd") * pm.Normal("year_z", dims="time").cumsum()
    if design.years == "smooth":
        curve = priors["smooth_sd"].plain("smooth_sd") * pm.Normal("smooth_z", dims="time").cumsum().cumsum()
        line = design.position * (curve @ design.position) / (design.position @ design.position)
        effect += curve - line + priors["year_sd"].plain("year_sd") * pm.Normal("year_z", dims="time")
    return pm.Deterministic("year_effect", effect - effect.mean(), dims="time")


def group_effect(design: Design, priors: Priors) -> Tensor:
    """Each category's level and own course, by site and time. A covariate's effects sum to zero over its categories."""
    effect, categories = pt.zeros(design.shape), design.data.covariates.values()
    if "group_level" not in priors:
        return effect
    levels = plain_vector(priors, "group_level", sum(len(category.labels) - 1 for category in categories))
    sds = priors["group_sd"].plain("group_sd", "covariate") if design.years != "none" else None
    for number, category in enumerate(categories):
        size, name = len(category.labels), f"group_z_{number}"
        course = pt.zeros((size, design.shape[1]))
        if sds is not None and design.years == "linear":
            elapsed = segments(design.data.times, design.changepoints)
            course = sds[number] * pm.Normal(name, shape=(size, elapsed.shape[1])) @ elapsed.T
        elif sds is not None:
            course = sds[number] * pm.Normal(name, shape=(size, design.shape[1])).cumsum(axis=1)
        course = centred(centred(course).T).T + (contrasts(size) @ levels[: size - 1])[:, None]
        effect += course[category.codes[:, :, 0], np.arange(design.shape[1])]
        levels = levels[size - 1 :]
    return effect


def site_regression(design: Design, priors: Priors) -> Tensor:
    """The mean of each site's effect, from when it was counted and from its covariates."""
    slopes = [priors["site_timing"].plain("site_timing", "timing")]
    if design.site_covariates:
        slopes.append(priors["site_coefficient"].plain("site_coefficient", "site_covariate"))
    return design.site_columns @ pt.concatenate(slopes)


def place_effect(design: Design, priors: Priors) -> Tensor:
    """A level and a straight trend that vary smoothly over the map, or from region to region. By site and time."""
    effect, years = pt.zeros(design.shape), design.data.times - design.data.times.mean()
    surfaces = {}
    if places := design.data.places:
        surfaces["spatial"] = places.basis * places.weights(priors["spatial_range"].plain("spatial_range"))
    if design.region_columns is not None:
        surfaces["region"] = pt.as_tensor(design.region_columns)
    for name, basis in surfaces.items():
        level, trend = (
            priors[f"{part}_sd"].plain(f"{part}_sd") * basis @ pm.Normal(f"{part}_z", shape=basis.type.shape[1])
            for part in (name, f"{name}_trend")
        )
        effect += level[:, None] + trend[:, None] * years
    return effect


def departures(design: Design, priors: Priors, name: str, shape: tuple[int, ...]) -> Tensor:
    """Stationary AR(1) series less their means, with time as a further, last axis."""
    model, times = pm.modelcontext(None), np.arange(design.shape[1])
    if not design.serial_correlation:
        return pt.zeros((*shape, len(times)))
    sd, rho = (model[each] if each in model else priors[each].plain(each) for each in ("site_year_sd", "rho"))
    steps = sd * pm.Normal(name, shape=(*shape, len(times))) / pt.sqrt(1 - rho**2 * (times == 0))
    lasting = pt.triu(rho ** abs(times - times[:, None]))
    return centred(steps @ lasting)


def extrapolation_error(design: Design, bias: Bias) -> Tensor:
    """What sites share before their first count and after their last, by site and time. It is zero in between."""
    model, (before, after) = pm.modelcontext(None), design.extrapolated
    share = pm.Normal("extrapolation_bias", bias.mean, bias.sd, dims="side")
    drift = drift_sd(np.maximum(before + after, 1), model["site_year_sd"], model["rho"])
    return (share[0] * (before > 0) + share[1] * (after > 0)) * drift


def visit_effects(design: Design, priors: Priors) -> tuple[Tensor, Tensor, Tensor]:
    """The effect by site and month; what it, covariates and a newcomer add to a visit; and what its observer adds."""
    data, (sites, _, size), observer = design.data, design.data.counts.shape, 0
    months = pt.zeros((sites, size))
    if size > 1:
        typical = contrasts(size) @ plain_vector(priors, "month_contrast", size - 1)
        months += pm.Deterministic("month_effect", typical, dims="month")
    if size > 1 and design.site_seasons:
        by_size = contrasts(size) @ plain_vector(priors, "season_contrast", size - 1)
        months += design.sizes[:, None] * pm.Deterministic("month_by_size", by_size, dims="month")
    effect = months[design.visits[0], design.visits[2]]
    if design.visit_covariates:
        effect += design.visit_values @ priors["visit_coefficient"].plain("visit_coefficient", "visit_covariate")
    if design.newcomers.any():
        effect += design.newcomers * priors["first_year_effect"].plain("first_year_effect")
    if data.observers is not None:
        observers = priors["observer_sd"].plain("observer_sd") * pm.Normal("observer_z", dims="observer")
        observer = observers[data.observers.codes[design.visits]]
    return months, effect, observer


def condition_on_listing(design: Design, priors: Priors, qualities: Tensor, spread: Tensor) -> None:
    """Divide by each site's chance of being in the table, as a truncated distribution does. See `omission`."""
    if design.empty_sites:
        priors["empty_listed"].plain("empty_listed")
    variables = pm.modelcontext(None).named_vars
    pm.Potential("omitted_sites", Omission(SharedEffects(design)).log_factor(pt, qualities, spread, variables))


def regional_total(
    design: Design, priors: Priors, amounts: Tensor, lasting: Tensor, spread: Tensor, expected: Callable[..., Tensor]
) -> Tensor:
    """The sites reweighted at random, and a few unseen ones like the site of a randomly chosen animal."""
    shape, in_group = (len(design.groups), UNSEEN_SITES), pt.as_tensor(design.in_group)
    seen = (pm.Exponential("site_weight", 1, dims="site")[:, None] * in_group * amounts).sum(axis=1)

    animals = (in_group * amounts).sum(axis=2).cumsum(axis=1)
    animal = pm.Uniform("unseen_animal", shape=shape) * animals[:, -1:]
    like = (animals[:, None] < animal[:, :, None]).sum(axis=2)
    quality = lasting[like] + spread * departures(design, priors, "unseen_z", shape)
    unseen = (pt.as_tensor(design.data.cell_weights)[like] * expected(quality, like)).sum(axis=-1)
    unseen *= in_group[np.arange(shape[0])[:, None], like]
    return seen + (pm.Exponential("unseen_weight", 1, shape=shape)[:, :, None] * unseen).sum(axis=1)


def stretch(design: Design, amounts: Tensor) -> Tensor:
    """As in a t interval, for how few of a group's sites hold most of its animals."""
    animals = (design.in_group * amounts).sum(axis=2)
    squares = (animals / animals.sum(axis=1, keepdims=True)) ** 2
    degrees = pt.maximum(squares.sum(axis=1) ** 2 / (squares**2).sum(axis=1), FEWEST_DEGREES)
    chi_square = pm.ChiSquared("unseen_chi_square", degrees, dims="group")
    return pt.minimum(pt.sqrt(degrees / chi_square), LONGEST_STRETCH)[:, None]


def index(name: str, total: Tensor, design: Design, base: tuple[int, int], dim: str = "group") -> None:
    in_base = np.flatnonzero((design.data.times >= base[0]) & (design.data.times <= base[1]))
    pm.Deterministic(name, total / total[:, in_base].mean(axis=1, keepdims=True), dims=(dim, "time"))


def plain_vector(priors: Priors, name: str, size: int) -> Tensor:
    pm.modelcontext(None).add_coord(f"{name}_number", range(size))
    return priors[name].plain(name, f"{name}_number")


def centred(values: Tensor) -> Tensor:
    return values - values.mean(axis=-1, keepdims=True)
