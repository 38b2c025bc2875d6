"""The model of counts at sites over years, in plain PyMC. Both engines are tested against it."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmon.core.centring import Tensor
from bayesmon.counts.data.design import Design
from bayesmon.counts.data.years import contrasts, segments
from bayesmon.counts.model.effects import SharedEffects
from bayesmon.counts.model.equations import buffered_log_mean, excess_dispersion
from bayesmon.counts.model.omission import Omission
from bayesmon.counts.model.season import delay, shape_basis
from bayesmon.counts.priors import Priors


def counts_model(design: Design, priors: Priors) -> pm.Model:
    """The counts as an observed variable, with a value for each visit."""
    coords = {name: labels for name, labels in design.coords.items() if len(labels)}
    with pm.Model(coords=coords | {"visit": range(len(design.counts))}) as model:
        # What sites share, by site and time
        shared = priors["intercept"].plain("intercept") + year_effect(design, priors)
        shared += group_effect(design, priors) + size_effect(design, priors) + driven_effect(design, priors)

        # How each site differs. The spread is 1 unless it was asked to change.
        site_mean = site_regression(design, priors)[:, None] + place_effect(design, priors)
        level = site_mean + priors["site_sd"].plain("site_sd") * pm.Normal("site_z", dims="site")[:, None]
        departure = departures(design, priors, "departure_z", (design.shape[0],))
        spread_change = priors["spread_change"].plain("spread_change") if design.changing_spread else 0
        spread = pm.Deterministic("spread", pt.exp(spread_change * design.position), dims="time")
        lasting = pm.Deterministic("lasting_quality", shared + spread * level, dims=("site", "time"))
        quality = pm.Deterministic("quality", lasting + spread * departure, dims=("site", "time"))

        # Poor sites feel every change more than good ones
        buffering = priors["buffering"].plain("buffering") if design.buffering else 0
        pm.Deterministic("log_mean", buffered_log_mean(quality, buffering, design.knee), dims=("site", "time"))

        # The counts
        conditions, observer = visit_effects(design, priors)
        log_mu = buffered_log_mean(quality[design.visits[:2]] + conditions + observer, buffering, design.knee)
        mu = pt.exp(log_mu) * exposure(design, priors)
        if design.overdispersion:
            power = design.power or priors["power"].plain("power")
            excess = excess_dispersion(mu, priors["phi"].plain("phi"), power)
            pm.NegativeBinomial("count", mu=mu, alpha=mu / excess, observed=design.counts, dims="visit")
        else:
            pm.Poisson("count", mu=mu, observed=design.counts, dims="visit")
        if design.lacks_empty_sites:
            condition_on_listing(design, priors, (shared + spread * site_mean)[design.visits[:2]] + conditions, spread)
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
    if design.driven:
        effect += priors["passing_sd"].plain("passing_sd") * pm.Normal("passing_z", dims="time")
    return pm.Deterministic("year_effect", effect - effect.mean(), dims="time")


def driven_effect(design: Design, priors: Priors) -> Tensor:
    """What any drivers and intervention add, by site and time."""
    if not design.driven:
        return 0
    by_group = design.driven_courses @ priors["term_coefficient"].plain("term_coefficient", "term")
    return (design.in_group * by_group[:, None]).sum(axis=0)


def group_effect(design: Design, priors: Priors) -> Tensor:
    """Each category's level and own course, by site and time. A covariate's effects sum to zero over its categories."""
    effect = pt.zeros(design.shape)
    categories = design.data.covariates.values()
    if "group_level" not in priors:
        return effect
    levels = plain_vector(priors, "group_level", sum(len(category.labels) - 1 for category in categories))
    sds = priors["group_sd"].plain("group_sd", "covariate") if design.years != "none" else None
    for number, category in enumerate(categories):
        size = len(category.labels)
        name = f"group_z_{number}"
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


def size_effect(design: Design, priors: Priors) -> Tensor:
    """How each year's change depends on a site's size, by site and time. See `data.sizes`."""
    if design.size is None:
        return 0
    patterns = design.size.basis.shape[1]
    pm.modelcontext(None).add_coord("size_pattern", range(patterns))
    courses = priors["size_slope"].plain("size_slope", "size_pattern")[:, None] * design.position
    if design.years != "linear":
        steps = priors["size_sd"].plain("size_sd") * pm.Normal("size_z", dims=("size_pattern", "time"))
        courses += centred(steps.cumsum(axis=1))
    return design.size.at_cells(pm.Deterministic("size_course", courses, dims=("size_pattern", "time")))


def site_regression(design: Design, priors: Priors) -> Tensor:
    """The mean of each site's effect, from when it was counted and from its covariates."""
    slopes = [priors["site_timing"].plain("site_timing", "timing")]
    if design.site_covariates:
        slopes.append(priors["site_coefficient"].plain("site_coefficient", "site_covariate"))
    return design.site_columns @ pt.concatenate(slopes)


def place_effect(design: Design, priors: Priors) -> Tensor:
    """A level and a straight trend that vary smoothly over the map, or from region to region. By site and time."""
    effect = pt.zeros(design.shape)
    years = design.data.times - design.data.times.mean()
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
    model = pm.modelcontext(None)
    times = np.arange(design.shape[1])
    if not design.serial_correlation:
        return pt.zeros((*shape, len(times)))
    sd, rho = (model[each] if each in model else priors[each].plain(each) for each in ("site_year_sd", "rho"))
    steps = sd * pm.Normal(name, shape=(*shape, len(times))) / pt.sqrt(1 - rho**2 * (times == 0))
    lasting = pt.triu(rho ** abs(times - times[:, None]))
    return centred(steps @ lasting)


def month_effects(design: Design, priors: Priors) -> Tensor:
    """The pattern over the months that all years share, by site and month."""
    size = len(design.data.months)
    typical = contrasts(size) @ plain_vector(priors, "month_contrast", size - 1)
    months = pt.zeros((design.shape[0], size)) + pm.Deterministic("month_effect", typical, dims="month")
    if design.site_seasons:
        by_size = contrasts(size) @ plain_vector(priors, "season_contrast", size - 1)
        months += design.sizes[:, None] * pm.Deterministic("month_by_size", by_size, dims="month")
    return months


def exposure(design: Design, priors: Priors) -> Tensor:
    """Each visit's effort times its share of the season, shape (visit,).

    With yearly seasons, this adds the curves of `model.season` and the Dirichlet-multinomial counts that tell them.
    """
    if not design.seasonal:
        return np.exp(design.offset)
    model = pm.modelcontext(None)
    common = month_effects(design, priors)
    months = len(design.data.months)
    shift = priors["season_trend"].plain("season_trend") * design.position
    shift += priors["season_shift_sd"].plain("season_shift_sd") * pm.Normal("season_shift_z", dims="time")
    basis = shape_basis(months)
    shape = priors["season_sd"].plain("season_sd") * pm.Normal("season_z", shape=(len(design.position), len(basis.T)))
    logs = common[:, None] + shift[:, None] * delay(model["month_effect"], months) + shape @ basis.T
    season = pm.Deterministic("season", pt.special.softmax(logs, axis=-1), dims=("site", "time", "month"))

    counts, effort = design.known
    seen = np.nonzero(counts.any(axis=2))
    sums = counts[seen].sum(axis=1)
    shares = season[seen] * effort[seen] + 1e-12
    excess = pm.LogNormal("season_phi", 0, 2.5) + pm.LogNormal("season_site_phi", -3, 2.5) * sums
    concentration = (sums / excess)[:, None] * shares / shares.sum(axis=1, keepdims=True)
    pm.DirichletMultinomial("count_by_month", n=sums, a=concentration, observed=counts[seen])
    parts = (season * design.data.exposure)[np.nonzero(design.data.observed)]
    return pt.zeros(len(design.counts))[design.visit_of_count].inc(parts)


def visit_effects(design: Design, priors: Priors) -> tuple[Tensor, Tensor]:
    """What the month, covariates and a newcomer add to each visit; and what its observer adds."""
    data = design.data
    effect = observer = 0
    if design.months > 1:
        effect = month_effects(design, priors)[design.visits[0], design.visits[2]]
    if design.visit_covariates:
        effect += design.visit_values @ priors["visit_coefficient"].plain("visit_coefficient", "visit_covariate")
    if design.newcomers.any():
        effect += design.newcomers * priors["first_year_effect"].plain("first_year_effect")
    if data.observers is not None:
        observers = priors["observer_sd"].plain("observer_sd") * pm.Normal("observer_z", dims="observer")
        observer = observers[data.observers.codes[design.visits]]
    return effect, observer


def condition_on_listing(design: Design, priors: Priors, qualities: Tensor, spread: Tensor) -> None:
    """Divide by each site's chance of being in the table, as a truncated distribution does. See `omission`."""
    if design.empty_sites:
        priors["empty_listed"].plain("empty_listed")
    variables = pm.modelcontext(None).named_vars
    pm.Potential("omitted_sites", Omission(SharedEffects(design)).log_factor(pt, qualities, spread, variables))


def plain_vector(priors: Priors, name: str, size: int) -> Tensor:
    pm.modelcontext(None).add_coord(f"{name}_number", range(size))
    return priors[name].plain(name, f"{name}_number")


def centred(values: Tensor) -> Tensor:
    return values - values.mean(axis=-1, keepdims=True)
