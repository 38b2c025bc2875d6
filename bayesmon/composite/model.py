"""The composite index as a generative model. For year t and parameter j, standardised so that higher is better:

    true[t, j]     = mean[j] + loadings[j] . factors[t] + Normal(0, noise_sd[j])
    measured[t, j] = true[t, j] + Normal(0, se[t, j])
    index[t]       = the sum over j of the standardised true[t, j], over the SD of that sum

The priors are described in `priors.py`. Groups share nothing, so each is a model of its own.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import expit

from bayesmon.composite.data.groups import CompositeData, Group
from bayesmon.composite.priors import FactorStructure
from bayesmon.core.centring import Tensor
from bayesmon.core.priors import Prior

type Priors = dict[str, Prior]

# For each scale: the observed variable's name and distribution, and the way to and from that scale.
_SCALES: dict[str, tuple[str, Any, Any, Any]] = {
    "raw": ("value", pm.Normal, pt.identity, np.asarray),
    "log": ("amount", pm.LogNormal, pt.log, np.exp),
    "logit": ("proportion", pm.LogitNormal, pm.math.logit, expit),
}


def generative(data: CompositeData, structure: FactorStructure, priors: Priors) -> pm.Model:
    """With several groups, the variables of each are named like group_0::noise_sd."""
    names = [group.name for group in data.groups]
    with pm.Model(coords={"time": data.times, "group": names, "parameter": data.parameters}) as model:
        contributions = []
        signals = []
        for number, own in enumerate(data.groups):
            group = own.over(data.times)
            with pm.Model(f"group_{number}" if len(names) > 1 else ""):
                if structure.factors:
                    true, signal = factor_model(group, structure, priors)
                    signals.append(signal)
                else:
                    true = unstructured_model(group, priors)
            contributions.append(_contributions(true, group.reference))
        pm.Deterministic("contribution", pt.concatenate(contributions, axis=1).T, dims=("parameter", "time"))
        pm.Deterministic("index", pt.stack([parts.sum(axis=1) for parts in contributions]), dims=("group", "time"))
        if signals:
            pm.Deterministic("factor", pt.stack(signals), dims=("group", "time"))
    return model


def factor_model(group: Group, structure: FactorStructure, priors: Priors) -> tuple[Tensor, Tensor]:
    """The true values, (time, parameter), and the strongest signal that they share, (time,)."""
    parameter = _dimension("parameter", group.parameters)
    axis = _dimension("axis", range(structure.factors))
    every_axis = _dimension("every_axis", ["common", *map(str, range(structure.factors))])

    mean = priors["scaled_mean"].plain("scaled_mean", parameter)
    noise_sd = priors["noise_sd"].plain("noise_sd", parameter)
    common = priors["common_loading"].plain("common_loading")  # moves all parameters alike
    free = priors["scaled_loading"].plain("scaled_loading", (parameter, axis)) / np.sqrt(structure.factors)
    loadings = pt.concatenate([common * pt.ones((len(group.parameters), 1)), free], axis=1)
    loadings = pm.Deterministic("loadings", loadings, dims=(parameter, every_axis))

    if structure.serial:
        rho = priors["rho"].plain("rho")
        lags = abs(group.times[:, None] - group.times)
        factors = pm.MvNormal("factors", mu=0, cov=rho**lags, dims=(every_axis, "time"))
    else:
        factors = pm.Normal("factors", dims=(every_axis, "time"))

    noise = pm.Normal("noise", dims=("time", parameter))
    expected = pm.Deterministic("expected", mean + factors.T @ loadings.T, dims=("time", parameter))
    true = pm.Deterministic("true", _measured(group, expected, noise_sd, noise), dims=("time", parameter))
    return true, _strongest_signal(factors, loadings, noise_sd)


def unstructured_model(group: Group, priors: Priors) -> Tensor:
    """The true values, (time, parameter), with a free correlation for each pair.

    A multivariate normal is written here as each parameter given those before it, so that any cell can be missing.
    """
    parameter = _dimension("parameter", group.parameters)
    size = len(group.parameters)
    mean = priors["scaled_mean"].plain("scaled_mean", parameter)
    sd = priors["scaled_sd"].plain("scaled_sd", parameter)
    eta = priors["correlation"].parameters[0]
    root = sd[:, None] * (pm.LKJCorr("correlation_root", n=size, eta=eta) if size > 1 else np.ones((1, 1)))

    noise = pm.Normal("noise", dims=("time", parameter))
    true = []
    expected = mean * pt.ones((len(group.times), 1))
    for j in range(size):
        own = _measured(group.parameter(j), expected[:, [j]], root[j, j], noise[:, [j]], suffix=f"_{j}")
        expected = expected + (own - expected[:, [j]]) / root[j, j] * root[:, j]
        true.append(own)
    return pm.Deterministic("true", pt.concatenate(true, axis=1), dims=("time", parameter))


def _measured(group: Group, expected: Tensor, noise_sd: Tensor, noise: Tensor, suffix: str = "") -> Tensor:
    """Observe the measured cells, and give every cell's true value. All arrays are (time, parameter).

    A measurement is drawn first, with both kinds of variance, and its true value given that. This is the same model as
    the other way round, and also holds for a value without a standard error, which is its own true value.
    """
    variance = noise_sd**2 + group.error**2
    centre = group.described["centre"].to_numpy()
    unit = group.described["spread"].to_numpy() * np.where(group.described["flipped"], -1, 1)
    measured = expected
    for scale, (name, distribution, to_scale, from_scale) in _SCALES.items():
        t, j = np.nonzero(group.seen & (group.described["scale"] == scale).to_numpy())
        if len(t):
            labels = [f"{group.parameters[b]} {group.times[a]}" for a, b in zip(t, j, strict=True)]
            value = distribution(
                name + suffix,
                mu=centre[j] + unit[j] * expected[t, j],
                sigma=abs(unit[j]) * pt.sqrt(variance[t, j]),
                observed=from_scale(centre[j] + unit[j] * group.values[t, j]),
                dims=_dimension(f"{name}{suffix}_cell", labels),
            )
            measured = measured[t, j].set((to_scale(value) - centre[j]) / unit[j])
    reliability = group.seen * noise_sd**2 / variance
    # The root of 1 - reliability, in a form whose gradient is finite where there is no error
    remaining = np.where(group.seen, group.error, 1) / pt.sqrt(pt.where(group.seen, variance, 1))
    return expected + reliability * (measured - expected) + remaining * noise_sd * noise


def _contributions(true: Tensor, reference: np.ndarray) -> Tensor:
    """Each parameter's part of the index: the formula of de la Mare and Constable (2000), on complete data."""
    scores = (true - true[reference].mean(axis=0)) / true[reference].std(axis=0, ddof=1)
    return scores / scores[reference].sum(axis=1).std(ddof=1)


def _strongest_signal(factors: Tensor, loadings: Tensor, noise_sd: Tensor) -> Tensor:
    """The factors along their first principal axis, signed so that its loadings add up to a positive number."""
    correlations = loadings / pt.sqrt((loadings**2).sum(axis=1) + noise_sd**2)[:, None]
    direction = pt.linalg.eigh(correlations.T @ correlations)[1][:, -1]
    return pt.sign((correlations @ direction).sum()) * direction @ factors


def _dimension(name: str, labels: Iterable[object]) -> str:
    """A coordinate of the current group's model."""
    model = pm.modelcontext(None)
    name = f"{model.prefix}_{name}" if model.prefix else name
    model.add_coord(name, list(labels))
    return name
