"""The model of `model.generative`, in the partially non-centred coordinates that NUTS is given.

A variable x ~ Normal(0, sd) with Gaussian pseudo-data ``exp(linear * x - information * x**2 / 2)`` is sampled as::

    raw = (x - posterior mean) / posterior SD,    both under those pseudo-data and at the present sd

The pseudo-data come from a pilot fit (`coordinates`). They choose the coordinates only: the density of `raw` is that
which gives x its prior, so a poor pilot makes sampling slow and not wrong.
"""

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


def build(pilot: Pilot, priors: Priors, *, started: bool = False) -> Any:
    """Build the model. Variables whose names end in `_raw` are the sampler's coordinates.

    `started` gives it initial values, which PyMC's model transformations do not accept.
    """
    shared = pilot.approximation.shared
    design = shared.design
    coords = {name: labels for name, labels in design.coords.items() if len(labels)}
    coords |= {e.dims[0]: range(e.size) for e in shared.effects if not e.scale and e.dims and e.dims[0] not in coords}
    with pm.Model(coords=coords | {"visit": design.fitted}) as model:
        theta = {
            name: priors[name].variable(name, "covariate" if name == "group_sd" else None)
            for name in VARIANCE_PARAMETERS
            if name in priors
        }
        for name, value in pilot.values.items() if started else ():
            model.set_initval(theta[name], pm.Data(f"{name}_start", value))
        phi = theta.get("phi", 0.0)
        power = theta.get("power", design.power or 1.0)
        coefficients = _coefficients(shared, theta, pilot)
        rows = _data("effect_rows", shared.matrix) @ coefficients
        buffering = theta.get("buffering", 0.0)
        slopes = rows[shared.slopes]
        profiles = len(design.profiles)
        local = _data("site_columns", shared.features) @ (slopes[:, None] * shared.owners[:, :profiles])
        surface = rows[_data("nodes", design.nodes)] if design.data.covariates else rows[None, : design.shape[1]]
        spread = pt.exp(theta.get("spread_change", 0.0) * design.position)
        common = surface + spread * (local @ design.profiles)
        if design.size:
            courses = rows[shared.size_rows].reshape((-1, design.shape[1]))
            by_size = _data("size_basis", design.size.basis) @ courses
            common += by_size - (by_size * _data("size_shares", design.size.shares)).sum(axis=1, keepdims=True)

        cell = _data("visit_cell", design.cell[design.fitted])
        conditions = 0.0
        if design.conditions.size:
            conditions = _data("conditions", design.conditions[design.fitted]) @ (slopes @ shared.owners[:, profiles:])
        for name in (name for name in OVER_MONTHS if name in shared.columns):
            months = contrasts(len(design.data.months)) @ coefficients[shared.columns[name]]
            pm.Deterministic(OVER_MONTHS[name], months, dims="month")
        added = conditions + _observer_effects(design, theta, pilot)

        # The pilot's pseudo-data for each site's path, adapted to the present shared effects and hyperparameters
        centre = _data("pilot_mean", pilot.mean[design.fitted])
        weight = _data("pilot_weight", pilot.weight[design.fitted])
        knee = _data("knee", design.knee)
        centre = quality_of(centre, buffering, knee) if design.buffering else centre
        linear = pt.zeros(design.nodes.size)[cell].inc(weight * (centre - added)).reshape(design.shape)
        linear -= _data("pilot_cell_weights", pilot.cell_weights) * common
        ratio = _information_ratio(pilot, phi, power)
        if design.buffering:
            typical = np.log(pilot.typical)
            before = pilot.gaussian.theta.buffering
            steeper = sensitivity(_data("pilot_level", typical), buffering, knee)
            ratio *= (steeper / _data("pilot_sensitivity", sensitivity(typical, before, design.knee))) ** 2
        linear = _data("pilot_slopes", design.by_cell(pilot.slope[design.fitted])) + ratio[:, None] * linear
        # The coordinates keep the pilot's information, and aim at the same log means whatever the spread.
        own = _site_paths(design, theta, pilot, linear * _data("pilot_spread", pilot.spread) ** 2 / spread, ratio)
        quality = pm.Deterministic("quality", common + spread * own, dims=("site", "time"))
        pm.Deterministic("log_mean", buffered_log_mean(quality, buffering, knee), dims=("site", "time"))
        if design.lacks_empty_sites:
            at_visits = common.ravel()[cell] + conditions
            pm.Potential("omitted_sites", Omission(shared).log_factor(pt, at_visits, spread, theta))

        # The counts
        log_mu = quality.ravel()[cell] + added
        log_mu = buffered_log_mean(log_mu, buffering, knee) if design.buffering else log_mu
        log_mu += _data("log_effort", design.offset[design.fitted])
        counts = pm.Data("counted", design.counts[design.fitted].astype(int))
        if design.overdispersion:
            log_odds = pt.log(phi) if design.power == 1 else pt.log(phi) + (power - 1) * log_mu
            mixed = {"dist": _negative_binomial, "logp": _negative_binomial_density}
            pm.CustomDist("count", log_mu, log_odds, **mixed, observed=counts, dims="visit")
        else:
            pm.Poisson("count", mu=pt.exp(log_mu), observed=counts, dims="visit")
    return model


def _negative_binomial(log_mu: Tensor, log_odds: Tensor, size: Tensor) -> Tensor:
    """The variance is ``mu * (1 + odds)``."""
    return pm.NegativeBinomial.dist(mu=pt.exp(log_mu), alpha=pt.exp(log_mu - log_odds), size=size)


def _negative_binomial_density(count: Tensor, log_mu: Tensor, log_odds: Tensor) -> Tensor:
    """The log density, with fewer special functions than PyMC's general form."""
    shape = pt.exp(log_mu - log_odds)
    rising = pt.gammaln(count + shape) - pt.gammaln(shape) - pt.gammaln(count + 1)
    return rising + count * log_odds - (shape + count) * pt.softplus(log_odds)


def _data(name: str, values: Any) -> Tensor:
    """Data of a fixed shape, which spares the compiler a check at every step."""
    return pt.specify_shape(pm.Data(name, values), np.shape(values)) if np.ndim(values) else pm.Data(name, values)


def _partially_centred(name: str, sd: Tensor, information: Tensor, linear: Tensor, size: int) -> Tensor:
    """Normal(0, sd) variables, shape (size,), sampled in the coordinates of the module's formula."""
    gain = pt.sqrt(1 + information * sd**2)
    shift = sd * linear / gain
    return sd * (pm.Normal(f"{name}_raw", -shift, gain, shape=size) + shift) / gain


def _coefficients(shared: SharedEffects, theta: dict[str, Tensor], pilot: Pilot) -> Tensor:
    """The shared effects' coefficients, shape (coefficient,), each effect in the eigenvectors of its information.

    First come all effects with fixed priors, and then each with an estimated SD, given those before it.
    """
    mean = pilot.gaussian.theta.coefficient_mean
    sd = pilot.gaussian.theta.coefficient_sd
    fixed = [effect for effect in shared.effects if effect.scale is None]
    own = slice(0, sum(effect.size for effect in fixed))
    precision, gradient = _marginal_form(pilot, own)
    information, rotation = np.linalg.eigh(sd[own, None] * precision * sd[own])
    linear = (gradient - precision @ mean[own]) * sd[own] @ rotation
    standard = _partially_centred(
        "fixed_effects", 1.0, _data("fixed_known", information.clip(0)), _data("fixed_pull", linear), own.stop
    )
    found = _data("fixed_mean", mean[own]) + _data("fixed_rotation", sd[own, None] * rotation) @ standard
    for effect in fixed:
        part = found[shared.columns[effect.name]]
        pm.Deterministic(effect.name, part if effect.dims else part[0], dims=effect.dims)

    for effect in shared.effects[len(fixed) :]:
        name = effect.name
        own = shared.columns[effect.name]
        precision, gradient = _marginal_form(pilot, own)
        information, rotation = np.linalg.eigh(precision[:, own])
        if effect.spatial:  # each surface has an SD of its own, so they cannot be mixed
            information = precision[:, own].diagonal()
            rotation = np.eye(effect.size)
        linear = (
            _data(f"{name}_pull", gradient @ rotation)
            - _data(f"{name}_cross", rotation.T @ precision[:, : own.start]) @ found
        )
        scale = shared.sds(effect, theta) if effect.element is None else theta["group_sd"][effect.element]
        rotated = _partially_centred(name, scale, _data(f"{name}_known", information.clip(0)), linear, effect.size)
        found = pt.concatenate([found, pm.Deterministic(name, _data(f"{name}_rotation", rotation) @ rotated)])
    return found


def _marginal_form(pilot: Pilot, own: slice) -> tuple[Floats, Floats]:
    """The pilot's precision and gradient for the coefficients `own`, with the later ones integrated out.

    The shapes are (own, own and earlier) and (own,).
    """
    gaussian = pilot.gaussian
    known = slice(own.stop)
    later = slice(own.stop, None)
    among_later = gaussian.canonical.precision[later, later] + np.diag(gaussian.theta.coefficient_sd[later] ** -2)
    through_later = np.linalg.solve(among_later, gaussian.canonical.precision[later, own]).T
    precision = gaussian.canonical.precision[own, known] - through_later @ gaussian.canonical.precision[later, known]
    return precision, gaussian.canonical.gradient[own] - through_later @ gaussian.canonical.gradient[later]


def _information_ratio(pilot: Pilot, phi: Tensor, power: Tensor) -> Tensor:
    """The Fisher information of a site's counts at this overdispersion over that at the pilot's, shape (site,)."""
    theta = pilot.gaussian.theta
    before = _data("pilot_dispersion", 1 + excess_dispersion(pilot.typical, theta.phi, theta.power))
    return before / (1 + excess_dispersion(_data("pilot_typical", pilot.typical), phi, power))


def _site_paths(design: Design, theta: dict[str, Tensor], pilot: Pilot, linear: Tensor, ratio: Tensor) -> Tensor:
    """Each site's effect less its mean, plus its departures, shape (site, time).

    `linear`, (site, time), holds the pseudo-data's linear terms, and `ratio`, (site,), scales the pilot's information.
    """
    sites, size = design.shape
    if not design.serial_correlation:
        known = ratio * _data("site_known", pilot.cell_weights @ pilot.spread**2)
        level = _partially_centred("site", theta["site_sd"], known, linear.sum(axis=1), sites)
        return pt.broadcast_to(level[:, None], design.shape)

    vectors, information, pilot_precision = coordinates.site_directions(pilot)
    parts = precision_parts(size)
    directions = _data("site_directions", vectors)
    weights = pt.stack(precision_weights(size, *(theta[name] for name in ("site_sd", "site_year_sd", "rho"))))
    factor = pt.linalg.cholesky((weights @ parts.reshape(len(parts), -1)).reshape((size, size)))
    along = _data("site_parts", np.stack([(vectors @ part * vectors).sum(axis=2).ravel() for part in parts]))
    prior = (weights @ along).reshape(design.shape)
    posterior = prior + ratio[:, None] * _data("site_known", information)
    mixing = pt.linalg.solve_triangular(factor, _data("pilot_precision", pilot_precision), lower=True)
    change = directions, mixing, pt.matvec(directions, linear) / posterior, pt.sqrt(prior / posterior)
    raw = pm.CustomDist(
        "site_raw",
        factor,
        *change,
        logp=_log_density,
        random=_draw_raw,
        support_point=lambda *_: pt.zeros(design.shape),
        signature="(t,t),(s,t,t),(t,t),(s,t),(s,t)->(s,t)",
    )
    return _paths(raw, *change)


def _paths(raw: Tensor, directions: Tensor, mixing: Tensor, centre: Tensor, shrinkage: Tensor) -> Tensor:
    """From `raw` to the paths, both (site, time): a non-centred draw, shrunk and moved along each direction."""
    return pt.vecmat(centre + shrinkage * pt.matvec(directions, raw @ mixing), directions)


def _log_density(raw: Tensor, factor: Tensor, *change: Tensor) -> Tensor:
    """The density of `raw` under which the paths have the precision ``factor @ factor.T``, whatever the `change`."""
    return pt.sum(pt.log(change[-1]) - ((_paths(raw, *change) @ factor) ** 2 + np.log(2 * np.pi)) / 2)


def _draw_raw(*parameters: Any, rng: np.random.Generator, size: Any = None) -> Floats:
    """Paths from their prior, taken back through `_paths`, shape (site, time)."""
    factor, directions, mixing, centre, shrinkage = parameters
    paths = np.linalg.solve(factor.T, rng.standard_normal(centre.shape).T).T
    amounts = (np.linalg.solve(directions.mT, paths[..., None])[..., 0] - centre) / shrinkage
    return np.linalg.solve(directions @ mixing.T, amounts[..., None])[..., 0]


def _observer_effects(design: Design, theta: dict[str, Tensor], pilot: Pilot) -> Tensor:
    """What its observer adds to the quality of each fitted visit."""
    if design.data.observers is None:
        return 0.0
    who = design.data.observers.codes[design.visits]
    size = len(design.data.observers.labels)
    # Part of what an observer's counts say goes to the site, so they count for less than their weights.
    known = np.bincount(who, pilot.weight, size)
    known = _data("observer_known", known / (4 + 0.05 * known))
    observers = _partially_centred("observer_effect", theta["observer_sd"], known, 0.0, size)
    return pm.Deterministic("observer_effect", observers, dims="observer")[_data("observers", who[design.fitted])]
