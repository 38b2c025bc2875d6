"""From the checked groups to one posterior."""

import dataclasses
import math
from functools import partial

import numpy as np
import xarray as xr

from bayesmon import progress
from bayesmon.composite.data.groups import CompositeData, Group
from bayesmon.composite.engine import gibbs, states
from bayesmon.composite.priors import FactorStructure
from bayesmon.core.draws import Arrays, arrays, by_chain, flat
from bayesmon.core.groups import stacked
from bayesmon.core.priors import Prior
from bayesmon.core.sampling import Sampled, Sampling
from bayesmon.engines import choice, parts
from bayesmon.engines.diagnostics import diagnose_chains

_BY_GROUP = {"index": ("time",), "factor": ("time",), "rho": (), "common_loading": (), "mean_correlation": ()}
_BY_PARAMETER = {"contribution": ("time",), "scaled_loading": ("axis",), "correlation": ("other_parameter",)}
_FREE = ("scaled_mean", "common_loading", "scaled_loading", "noise_sd", "rho", "scaled_sd", "correlation")
_SHORT_CHAIN = 100
_THINNING = (8, 40)


def sample(data: CompositeData, structure: FactorStructure, priors: dict[str, Prior], sampling: Sampling) -> Sampled:
    def fitted(group: Group, own: Sampling) -> Sampled:
        fast = [partial(_gibbs, group, structure, priors, own)] if structure.factors else []
        return choice.choose(own, fast, partial(_nuts, group, structure, priors, own))

    fits = parts.each({group.name: group for group in data.groups}, fitted, sampling)
    everything = [arrays(fit.posterior) for fit in fits.values()]
    return parts.joined(dataset(data, everything, sampling.chains, sampling.rng("pairs")), fits)


def dataset(data: CompositeData, everything: list[Arrays], chains: int, rng: np.random.Generator) -> xr.Dataset:
    """Each group's draws under one set of coordinates, with NaN where a group has none."""
    by_group = {}
    by_parameter = []
    for group, draws in zip(data.groups, everything, strict=True):
        own = _by_chain(draws | {"contribution": draws["contribution"].astype(np.float32)}, chains)
        own = own.assign_coords(parameter=group.parameters, time=group.times).reindex(time=data.times)
        if "correlation" in own:  # the model has none across groups
            own = own.assign_coords(other_parameter=group.parameters)
            own = own.reindex(other_parameter=data.parameters, fill_value=0)
        names = [name for name in own if name in _BY_GROUP]
        by_group[group.name] = own[names]
        by_parameter.append(own.drop_vars(names))
    whole = stacked(by_group).merge(xr.concat(by_parameter, "parameter", join="exact"), join="exact")
    whole = whole.assign_coords(chain=range(chains), draw=range(whole.sizes["draw"]))
    if pairs := data.pairs:
        correlations = []
        for a, b, shared in pairs.values():
            first, second = (flat(whole["index"].sel(group=each.name, time=shared)) for each in (a, b))
            correlations.append(states.index_correlation(first, second, shared, rng))
        whole = whole.assign_coords(pair=list(pairs))
        whole["index_correlation"] = by_chain(np.column_stack(correlations), whole, "pair")
    return whole


def draws_of(group: Group, posterior: xr.Dataset) -> Arrays:
    """One group's variables, chain after chain."""
    places = {"group": group.name, "parameter": group.parameters, "time": group.times}
    own = posterior.sel(places | ({"other_parameter": group.parameters} if "correlation" in posterior else {}))
    return arrays(own)


def _dims(name: str) -> tuple[str, ...]:
    return _BY_GROUP[name] if name in _BY_GROUP else ("parameter", *_BY_PARAMETER.get(name, ()))


def _completed(group: Group, draws: Arrays, chains: int, rng: np.random.Generator) -> xr.Dataset:
    """Draws of the parameters, with the index of one imputed table for each."""
    if "scaled_loading" in draws:
        draws = draws | {"scaled_loading": _rotated(draws["scaled_loading"], rng)}
    return _by_chain(draws | states.summaries(group, draws, *states.true_values(group, draws, rng)), chains)


def _rotated(loadings: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Loadings (draw, parameter, axis) under a random rotation or reflection for each draw.

    The posterior is the same under all of them. A sampler stays near one, which R-hat would take for a failure to mix.
    """
    q, r = np.linalg.qr(rng.standard_normal((len(loadings), loadings.shape[2], loadings.shape[2])))
    return np.asarray(loadings @ (q * np.sign(np.diagonal(r, axis1=1, axis2=2))[:, None]))


def _by_chain(draws: Arrays, chains: int) -> xr.Dataset:
    return xr.Dataset(
        {name: (("chain", "draw", *_dims(name)), x.reshape(chains, -1, *x.shape[1:])) for name, x in draws.items()}
    )


def _monitored(group: Group, structure: FactorStructure) -> list[str]:
    """What is reported. The raw loadings are not, since the data cannot tell their sign or rotation."""
    names = ["index", "mean", "sd"]
    if len(group.parameters) > 1:
        names += ["correlation_with_rest", "mean_correlation"]
        names += ["factor", "loading", "noise_sd"] if structure.factors else ["correlation"]
    return names + (["rho"] if structure.serial else [])


def _gibbs(group: Group, structure: FactorStructure, priors: dict[str, Prior], sampling: Sampling) -> Sampled:
    """Each chain is several short ones end to end. One that sticks shows as a low effective sample size."""
    chains = sampling.chains * max(sampling.draws // _SHORT_CHAIN, 1)
    length = math.ceil(sampling.total / chains)
    progress.stage(f"Sampling the {group.label}")
    for thin in _THINNING:
        sampled = gibbs.sample(group, structure, priors, chains, length, thin, sampling.rng("fast"))
        draws = {name: values.reshape(-1, *values.shape[2:])[: sampling.total] for name, values in sampled.items()}
        posterior = _completed(group, draws, sampling.chains, sampling.rng("states"))
        verdict = diagnose_chains(posterior, np.zeros(1), _monitored(group, structure))
        if verdict.reliable or thin == _THINNING[-1]:
            break
        progress.stage(f"{verdict.problems[0]} Sampling again, for longer")
    figures = {name: value for name, value in verdict.figures.items() if name != "divergences"}
    verdict = dataclasses.replace(verdict, engine="fast", figures=figures, retried=thin > _THINNING[0])
    return Sampled(posterior, verdict)


def _nuts(group: Group, structure: FactorStructure, priors: dict[str, Prior], sampling: Sampling) -> Sampled:
    from bayesmon.composite.engine.marginal import build_one
    from bayesmon.engines import nuts

    def complete(sampled: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        draws = {name: flat(sampled[name]) for name in _FREE if name in sampled}
        return _completed(group, draws, sampling.chains, rng)

    return nuts.sample(build_one(group, structure, priors), sampling, complete, watch=_monitored(group, structure))
