"""From a user's PyMC model to an ordinary fit, and from an ordinary fit to draws of its PyMC model.

A model that `extends` the generative one has all the states that the analysis knows. Its draws are put in the form that
the engines give, and the analysis reads, forecasts and presents them as usual. Of any other model, only the variables
over time are read.
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayesmon import progress
from bayesmon.core.analysis import Analysis
from bayesmon.core.diagnostics import Diagnostics
from bayesmon.core.fit import Fit
from bayesmon.core.own_model import OwnModel
from bayesmon.core.run import Run
from bayesmon.core.sampling import Sampled, Sampling
from bayesmon.custom import inspection
from bayesmon.engines import forward, nuts
from bayesmon.errors import InputError, listing
from bayesmon.periods import Period

_MOST_IN_A_PARAMETER = 30
_MOST_IN_A_KEPT_VARIABLE = 1000
_DESCRIBING = ("label", "observed_from", "observed_until", "time_label", "view", "ceiling", "whole_label", "unit")


def fit_changed(analysis: Analysis[Any], model: pm.Model, sampling: Sampling) -> Fit:
    """Fit a model that was made from the analysis's `generative`."""
    generative = analysis.fitter.generative()
    model = inspection.checked(model, analysis.fitter.headline)
    inspection.refuse_other_data(model, generative)
    settings, notices = analysis.fitter.for_own_model()
    analysis = analysis.changed(**settings) if settings else analysis
    fitter = analysis.fitter
    tree, diagnostics = _sampled(model, fitter.headline, sampling)

    as_engine = None
    if inspection.extends(tree, generative, fitter.priors):
        as_engine = fitter.from_generative(Sampled(inspection.with_fixed(tree, generative), diagnostics), sampling)
    template = Fit.of(analysis, sampling, Sampled(fitter.prior_draws(4, sampling.rng("prior")), diagnostics))
    with np.errstate(all="ignore"):
        described = {name: _description(template, name) for name in template.quantities if name in model.named_vars}

    # The variables that the analysis does not read itself
    unread = {name for name in model.named_vars if not as_engine or name not in generative.named_vars}
    span = {key: value for key, value in described[fitter.headline].items() if key in ("observed_from", "time_label")}
    span["observed_until"] = template.trajectory().series(template.trajectory().groups[0]).last
    names = [name for name in inspection.over_time(model) if name in unread]
    names = [name for name in names if name in described or name not in generative.named_vars]
    own = _own_model(model, generative, tree, {name: described.get(name, span) for name in names}, bool(as_engine))
    if not as_engine:
        return Fit(analysis.rewritten(), own.draws, diagnostics, Run(sampling, model=own))
    own = dataclasses.replace(own, parameters=tuple(name for name in own.parameters if name in unread))
    free = {variable.name for variable in model.free_RVs}
    if replaced := [variable.name for variable in generative.free_RVs if variable.name not in free]:
        notices = (f"The model fixes or replaces {listing(replaced)}.", *notices)
    return Fit.of(analysis, sampling, as_engine, for_arviz=True).asking(model=own, engine_notices=notices)


def fit_written(
    analysis: Analysis[Any], model: pm.Model, descriptions: Mapping[str, Mapping[str, Any]], run: Run
) -> Fit:
    """Fit a model that no analysis knows. `descriptions` has the arguments of each quantity's `Trajectory`."""
    tree, diagnostics = _sampled(model, analysis.fitter.headline, run.sampling)
    own = _own_model(model, None, tree, descriptions, False)
    return Fit(analysis, own.draws, diagnostics, dataclasses.replace(run, model=own))


def to_pymc(fit: Fit, draws: int) -> xr.DataTree:
    """See `Fit.to_pymc`."""
    sampling = fit.run.sampling
    if not isinstance(draws, int | np.integer) or draws < 1:
        raise InputError(f"The draws must be a whole number, one or more, not {draws!r}.")
    some = {"draw": np.linspace(0, sampling.draws, min(draws, sampling.draws), endpoint=False).astype(int)}
    if own := fit.run.model:
        groups = {name: node.to_dataset() for name, node in own.draws.children.items()}
        thinned = {
            name: group.isel(some, missing_dims="ignore")
            for name, group in groups.items()
            if not name.startswith("prior")
        }
        return xr.DataTree.from_dict(groups | thinned)
    fitter = fit.analysis.fitter
    model = fitter.generative()
    if fitter.keeps_states:
        free = fitter.to_generative(fit.draws, sampling).isel(some)
    else:
        again = dataclasses.replace(sampling, draws=max(draws, 10), engine=fit.diagnostics.engine)  # type: ignore[arg-type]
        with progress.showing(False):
            free = fitter.to_generative(fit.draws, again).isel(draw=slice(draws))
    return forward.whole_tree(model, forward.completed(model, free, sampling.seed), sampling.seed)


def _sampled(model: pm.Model, quantity: str, sampling: Sampling) -> tuple[xr.DataTree, Diagnostics]:
    if sampling.engine == "fast":
        raise InputError("The fast engine knows only the analyses' own models. Leave out engine.")
    sampled = nuts.sample_own(model, sampling, quantity)
    progress.stage("Simulating data from the fitted model")
    tree = forward.whole_tree(model, sampled.posterior, sampling.seed)
    tree["sample_stats"] = sampled.sample_stats
    return tree, sampled.diagnostics


def _description(template: Fit, quantity: str) -> dict[str, Any]:
    """How the analysis describes one of its quantities, as arguments of a `Trajectory` that JSON can hold."""
    trajectory = template.trajectory(quantity)
    fields = {name: getattr(trajectory, name) for name in _DESCRIBING} | {"pecbms": trajectory.pecbms}
    fields["reference"] = Period.of(trajectory.reference).record() if trajectory.reference else None
    return {name: value for name, value in fields.items() if not (isinstance(value, float) and math.isinf(value))}


def _own_model(
    model: pm.Model,
    generative: pm.Model | None,
    tree: xr.DataTree,
    descriptions: Mapping[str, Mapping[str, Any]],
    extends: bool,
) -> OwnModel:
    """The record of a model. The generative model's large deterministic variables are left out of its draws."""
    posterior = tree["posterior"].to_dataset()
    nodes = inspection.nodes(model, generative)
    sizes = {name: values[0, 0].size for name, values in posterior.items()}
    known = [node.name for node in nodes if generative and not node.added and node.role == "deterministic"]
    large = [name for name in known if sizes[name] > _MOST_IN_A_KEPT_VARIABLE and name not in descriptions]
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    groups |= {name: groups[name].drop_vars(large) for name in ("posterior", "prior") if name in groups}
    small = [str(name) for name, size in sizes.items() if size <= _MOST_IN_A_PARAMETER]
    quantities = {name: {"positive": bool(posterior[name].min() > 0), **each} for name, each in descriptions.items()}
    labelled = [name for name in small if sizes[name] == 1 or name in model.named_vars_to_dims]
    return OwnModel(
        draws=xr.DataTree.from_dict(groups),
        nodes=nodes,
        extends=extends,
        quantities=quantities,
        parameters=tuple(name for name in labelled if not _runs_over_years(posterior[name])),
    )


def _runs_over_years(variable: xr.DataArray) -> bool:
    """Whether it is a path, such as a walk's steps, and so no parameter to list."""
    labels = (variable[dim].to_numpy() for dim in variable.dims[2:])
    return any(each.dtype.kind in "iuf" and len(each) > 4 for each in labels)
