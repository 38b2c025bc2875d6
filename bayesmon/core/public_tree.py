"""The tree that `Fit.posterior` shows: what the fit keeps, and what follows from that for PyMC and ArviZ."""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesmon.core.draws import by_chain, flat
from bayesmon.errors import InputError

if TYPE_CHECKING:
    from bayesmon.core.fit import Fit

PRIOR_DRAWS = 500


def public_tree(fit: Fit) -> xr.DataTree:
    """The fit's groups, with the generative model's free variables, and `prior`, `prior_predictive` and `log_prior`."""
    fitter = fit.analysis.fitter
    groups = {name: node.to_dataset() for name, node in fit.tree.children.items()}
    if not fitter.priors:
        return xr.DataTree.from_dict(groups)
    kept = groups["posterior"]
    if fitter.keeps_states:
        with contextlib.suppress(InputError):  # they are no draws of that model, and `to_pymc` says why
            free = fitter.to_generative(fit.draws, fit.run.sampling)
            if fit.stored and fit.stored.before_format_3:  # its variables keep the shapes that they were saved in
                free = free.drop_vars(list(kept), errors="ignore")
            groups["posterior"] = kept.assign(free.data_vars.variables).assign_coords(free.coords)

    with np.errstate(all="ignore"):
        prior = fitter.prior_draws(PRIOR_DRAWS, fit.run.sampling.rng("prior"))
        predictive = fitter.groups_for_arviz(prior).get("posterior_predictive")
    if predictive is not None:
        groups["prior_predictive"] = predictive
    shaped = {}
    for name in prior.data_vars.keys() & kept.data_vars.keys():
        # A single series has no dimension of groups in the generative model.
        shaped[name] = prior[name].squeeze(set(kept[name].dims) - set(groups["posterior"][name].dims), drop=True)
    groups["prior"] = xr.Dataset({name: shaped[name] for name in kept if name in shaped})

    groups["log_prior"] = kept[[]].assign_coords(chain=kept["chain"], draw=kept["draw"])
    for name in (name for name in fitter.priors if name in kept):
        density = fitter.priors[name].logpdf(flat(kept[name]))
        groups["log_prior"][name] = by_chain(np.nansum(density.reshape(len(density), -1), axis=1), kept)
    return xr.DataTree.from_dict(groups)
