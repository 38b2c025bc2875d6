"""The model of `counts.model`, in the coordinates that NUTS is given."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmon.counts.data import Floats
from bayesmon.counts.data.design import Design
from bayesmon.counts.data.years import contrasts
from bayesmon.counts.engine import coordinates
from bayesmon.counts.engine.coordinates import Pilot, precision_parts, precision_weights
from bayesmon.counts.model.effects import OVER_MONTHS, SharedEffects
from bayesmon.counts.model.equations import buffered_log_mean, excess_dispersion, quality_of, sensitivity
from bayesmon.counts.model.omission import Omission
from bayesmon.counts.priors import VARIANCE_PARAMETERS, Priors

type Tensor = Any


def build(rough: Pilot, priors: Priors, *, started: bool = False) -> Any:
    """Build the model. Variables whose names end in `_raw` are the sampler's coordinates.

    `started` gives it initial values, which PyMC's model transformations do not accept.
    """
    shared = rough.approximation.shared
    design = shared.design
    coords = {name: labels for name, labels in design.coords.items() if len(labels)}
    coords |= {e.dims[0]: range(e.size) for e in shared.effects if not e.scale and e.dims and e.dims[0] not in coords}
    with pm.Model(coords=coords | {"visit": design.fitted}) as model:
        variances = {
            name: priors[name].variable(name, "covariate" if name == "group_sd" else None)
            for name in VARIANCE_PARAMETERS
            if name in priors
        }
        for name, value in rough.values.items() if started else ():
            model.set_initval(variances[name], pm.Data(f"{name}_start", value))
        phi = variances.get("phi", 0.0)
        power = variances.get("power", design.power or 1.0)
        coefficients = _coefficients(shared, variances, rough)
        rows = _data("effect_rows", shared.matrix) @ coefficients
        buffering = variances.get("buffering", 0.0)
        slopes = rows[shared.slopes]
        shapes = len(design.shapes)
        local = _data("site_columns", shared.features) @ (slopes[:, None] * shared.owners[:, :shapes])
        surface = rows[_data("nodes", design.nodes)] if design.data.covariates else rows[None, : design.shape[1]]
        spread = pt.exp(variances.get("spread_change", 0.0) * design.position)
        common = surface + spread * (local @ design.shapes)
        if design.size:
            courses = rows[shared.size_rows].reshape((-1, design.shape[1]))
            by_size = _data("size_basis", design.size.basis) @ courses
            common += by_size - (by_size * _data("size_shares", design.size.shares)).sum(axis=1, keepdims=True)

        cell = _data("visit_cell", design.cell[design.fitted])
        conditions = 0.0
        if design.conditions.size:
            conditions = _data("conditions", design.conditions[design.fitted]) @ (slopes @ shared.owners[:, shapes:])
        for name in (name for name in OVER_MONTHS if name in shared.columns):
            months = contrasts(len(design.data.months)) @ coefficients[shared.columns[name]]
            pm.Deterministic(OVER_MONTHS[name], months, dims="month")
        added = conditions + _observer_effects(design, variances, rough)
        centre, weight = (_data(f"pilot_{n}", getattr(rough, n)[design.fitted]) for n in ("mean", "weight"))
        knee = _data("knee", design.knee)
        centre = quality_of(centre, buffering, knee) if design.buffering else centre
        pulls = pt.zeros(design.nodes.size)[cell].inc(weight * (centre - added)).reshape(design.shape)
        pulls -= _data("pilot_cell_weights", rough.cell_weights) * common
        ratio = _information_ratio(rough, phi, power)
        if design.buffering:
            typical = np.log(rough.typical)
            before = rough.gaussian.variances.buffering
            steeper = sensitivity(_data("pilot_level", typical), buffering, knee)
            ratio *= (steeper / _data("pilot_sensitivity", sensitivity(typical, before, design.knee))) ** 2
        pulls = _data("pilot_slopes", design.by_cell(rough.slope[design.fitted])) + ratio[:, None] * pulls
        # The coordinates keep the pilot's information, and aim at the same log means whatever the spread.
        own = _site_courses(design, variances, rough, pulls * _data("pilot_spread", rough.spread) ** 2 / spread, ratio)
        quality = pm.Deterministic("quality", common + spread * own, dims=("site", "time"))
        pm.Deterministic("log_mean", buffered_log_mean(quality, buffering, knee), dims=("site", "time"))
        if design.lacks_empty_sites:
            at_visits = common.ravel()[cell] + conditions
            pm.Potential("omitted_sites", Omission(shared).log_factor(pt, at_visits, spread, variances))

        log_mu = quality.ravel()[cell] + added
        log_mu = buffered_log_mean(log_mu, buffering, knee) if design.buffering else log_mu
        log_mu += _data("log_effort", design.offset[design.fitted])
        counts = pm.Data("counted", design.counts[design.fitted].astype(int))
        if design.overdispersion:
            log_odds = pt.log(phi) if design.power == 1 else pt.log(phi) + (power - 1) * log_mu
            mixed = {"dist": _mixed_poisson, "logp": _mixed_poisson_density}
            pm.CustomDist("count", log_mu, log_odds, **mixed, observed=counts, dims="visit")
        else:
            pm.Poisson("count", mu=pt.exp(log_mu), observed=counts, dims="visit")
    return model


def _mixed_poisson(log_mu: Tensor, log_odds: Tensor, size: Tensor) -> Tensor:
    """The variance is ``mu * (1 + odds)``."""
    return pm.NegativeBinomial.dist(mu=pt.exp(log_mu), alpha=pt.exp(log_mu - log_odds), size=size)


def _mixed_poisson_density(count: Tensor, log_mu: Tensor, log_odds: Tensor) -> Tensor:
    """The negative binomial's, with fewer special functions than PyMC's general form."""
    shape = pt.exp(log_mu - log_odds)
    rising = pt.gammaln(count + shape) - pt.gammaln(shape) - pt.gammaln(count + 1)
    return rising + count * log_odds - (shape + count) * pt.softplus(log_odds)


def _data(name: str, values: Any) -> Tensor:
    """Data of a fixed shape, which spares the compiler a check at every step."""
    return pt.specify_shape(pm.Data(name, values), np.shape(values)) if np.ndim(values) else pm.Data(name, values)


def _normal(name: str, sd: Tensor, information: Tensor, pull: Tensor, size: int) -> Tensor:
    """Normal(0, sd) variables, sampled as their standardised posterior under Gaussian pseudo-data."""
    gain = pt.sqrt(1 + information * sd**2)
    shift = sd * pull / gain
    return sd * (pm.Normal(f"{name}_raw", -shift, gain, shape=size) + shift) / gain


def _coefficients(shared: SharedEffects, variances: dict[str, Tensor], rough: Pilot) -> Tensor:
    """First all effects with fixed priors, and then each with an estimated SD, given those before it."""
    mean = rough.gaussian.variances.coefficient_mean
    sd = rough.gaussian.variances.coefficient_sd
    fixed = [effect for effect in shared.effects if effect.scale is None]
    own = slice(0, sum(effect.size for effect in fixed))
    precision, gradient = _evidence(rough, own)
    information, rotation = np.linalg.eigh(sd[own, None] * precision * sd[own])
    pull = (gradient - precision @ mean[own]) * sd[own] @ rotation
    standard = _normal(
        "fixed_effects", 1.0, _data("fixed_known", information.clip(0)), _data("fixed_pull", pull), own.stop
    )
    found = _data("fixed_mean", mean[own]) + _data("fixed_rotation", sd[own, None] * rotation) @ standard
    for effect in fixed:
        part = found[shared.columns[effect.name]]
        pm.Deterministic(effect.name, part if effect.dims else part[0], dims=effect.dims)

    for effect in shared.effects[len(fixed) :]:
        name = effect.name
        own = shared.columns[effect.name]
        precision, gradient = _evidence(rough, own)
        information, rotation = np.linalg.eigh(precision[:, own])
        if effect.spatial:  # each surface has an SD of its own, so they cannot be mixed
            information = precision[:, own].diagonal()
            rotation = np.eye(effect.size)
        pull = (
            _data(f"{name}_pull", gradient @ rotation)
            - _data(f"{name}_cross", rotation.T @ precision[:, : own.start]) @ found
        )
        scale = shared.sds(effect, variances) if effect.element is None else variances["group_sd"][effect.element]
        turned = _normal(name, scale, _data(f"{name}_known", information.clip(0)), pull, effect.size)
        found = pt.concatenate([found, pm.Deterministic(name, _data(f"{name}_rotation", rotation) @ turned)])
    return found


def _evidence(rough: Pilot, own: slice) -> tuple[Floats, Floats]:
    """The rows of the pilot's precision and gradient for some coefficients, with the later ones integrated out."""
    gaussian = rough.gaussian
    known = slice(own.stop)
    later = slice(own.stop, None)
    among_later = gaussian.evidence.precision[later, later] + np.diag(gaussian.variances.coefficient_sd[later] ** -2)
    through_later = np.linalg.solve(among_later, gaussian.evidence.precision[later, own]).T
    precision = gaussian.evidence.precision[own, known] - through_later @ gaussian.evidence.precision[later, known]
    return precision, gaussian.evidence.gradient[own] - through_later @ gaussian.evidence.gradient[later]


def _information_ratio(rough: Pilot, phi: Tensor, power: Tensor) -> Tensor:
    """How much more a site's counts say at this overdispersion than at the pilot's."""
    variances = rough.gaussian.variances
    before = _data("pilot_dispersion", 1 + excess_dispersion(rough.typical, variances.phi, variances.power))
    return before / (1 + excess_dispersion(_data("pilot_typical", rough.typical), phi, power))


def _site_courses(design: Design, variances: dict[str, Tensor], rough: Pilot, pulls: Tensor, ratio: Tensor) -> Tensor:
    """Each site's effect less its mean, plus its departures."""
    sites, size = design.shape
    if not design.serial_correlation:
        known = ratio * _data("site_known", rough.cell_weights @ rough.spread**2)
        level = _normal("site", variances["site_sd"], known, pulls.sum(axis=1), sites)
        return pt.broadcast_to(level[:, None], design.shape)

    vectors, information, pilot_precision = coordinates.site_directions(rough)
    parts = precision_parts(size)
    directions = _data("site_directions", vectors)
    weights = pt.stack(precision_weights(size, *(variances[name] for name in ("site_sd", "site_year_sd", "rho"))))
    root = pt.linalg.cholesky((weights @ parts.reshape(len(parts), -1)).reshape((size, size)))
    along = _data("site_parts", np.stack([(vectors @ part * vectors).sum(axis=2).ravel() for part in parts]))
    prior = (weights @ along).reshape(design.shape)
    posterior = prior + ratio[:, None] * _data("site_known", information)
    mixing = pt.linalg.solve_triangular(root, _data("pilot_precision", pilot_precision), lower=True)
    change = directions, mixing, pt.matvec(directions, pulls) / posterior, pt.sqrt(prior / posterior)
    raw = pm.CustomDist(
        "site_raw",
        root,
        *change,
        logp=_log_density,
        random=_draw_raw,
        support_point=lambda *_: pt.zeros(design.shape),
        signature="(t,t),(s,t,t),(t,t),(s,t),(s,t)->(s,t)",
    )
    return _courses(raw, *change)


def _courses(raw: Tensor, directions: Tensor, mixing: Tensor, centre: Tensor, shrinkage: Tensor) -> Tensor:
    """A non-centred draw from the prior, shrunk and moved along each direction as the counts would do it."""
    return pt.vecmat(centre + shrinkage * pt.matvec(directions, raw @ mixing), directions)


def _log_density(raw: Tensor, root: Tensor, *change: Tensor) -> Tensor:
    """The density under which the courses are normal with precision ``root @ root.T``, whatever the `change`."""
    return pt.sum(pt.log(change[-1]) - ((_courses(raw, *change) @ root) ** 2 + np.log(2 * np.pi)) / 2)


def _draw_raw(*parameters: Any, rng: np.random.Generator, size: Any = None) -> Floats:
    root, directions, mixing, centre, shrinkage = parameters
    courses = np.linalg.solve(root.T, rng.standard_normal(centre.shape).T).T
    amounts = (np.linalg.solve(directions.mT, courses[..., None])[..., 0] - centre) / shrinkage
    return np.linalg.solve(directions @ mixing.T, amounts[..., None])[..., 0]


def _observer_effects(design: Design, variances: dict[str, Tensor], rough: Pilot) -> Tensor:
    """What its observer adds to the quality of each fitted visit."""
    if design.data.observers is None:
        return 0.0
    who = design.data.observers.codes[design.visits]
    size = len(design.data.observers.labels)
    # Part of what an observer's counts say goes to the site, so they count for less than their weights.
    known = np.bincount(who, rough.weight, size)
    known = _data("observer_known", known / (4 + 0.05 * known))
    observers = _normal("observer_effect", variances["observer_sd"], known, 0.0, size)
    return pm.Deterministic("observer_effect", observers, dims="observer")[_data("observers", who[design.fitted])]
