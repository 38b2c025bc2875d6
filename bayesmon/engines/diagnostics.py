"""Convergence diagnostics of Markov chains (Vehtari et al. 2021)."""

import warnings
from collections.abc import Iterable

import numpy as np
import xarray as xr

from bayesmon.core.diagnostics import MIN_ESS, Diagnostics

MAX_RHAT = 1.01
MAX_DIVERGENT_SHARE = 0.001


def diagnose_chains(posterior: xr.Dataset, diverging: np.ndarray, watch: Iterable[str] | None = None) -> Diagnostics:
    """Rank-normalised R-hat, bulk and tail effective sample size, and the share of draws that are `diverging`.

    Each is the worst over the elements of the variables in `watch`, which by default is all of them.
    """
    from arviz_stats.base import array_stats

    rhat = {}
    bulk = {}
    tail = {}
    problems = []
    for name in watch or [str(name) for name, values in posterior.items() if "draw" in values.dims]:
        values = posterior[name].transpose("chain", "draw", ...).to_numpy()
        values = np.moveaxis(values.reshape(*values.shape[:2], -1), -1, 0)
        values = values[~np.isnan(values).all(axis=(1, 2))]
        if not np.isfinite(values).all():
            problems.append(f"Some draws of {name} are not finite numbers.")
            continue
        # Constants, such as an index in its base year, have no mixing to judge.
        values = values[np.ptp(values, axis=(1, 2)) > 1e-12 * abs(values).max(axis=(1, 2))]
        if len(values):
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                rhat[name] = float(np.nan_to_num(array_stats.rhat(values), nan=np.inf, posinf=np.inf).max())
                bulk[name] = float(np.nan_to_num(array_stats.ess(values, method="bulk")).min())
                tail[name] = float(np.nan_to_num(array_stats.ess(values, method="tail", prob=(0.05, 0.95))).min())
    if not rhat:
        return Diagnostics("nuts", problems=(*problems, "The sampler did not move."))

    worst = max(rhat, key=rhat.__getitem__)
    if rhat[worst] > MAX_RHAT:
        problems.append(f"The chains disagree about {worst}: R-hat is {rhat[worst]:.3f}, above {MAX_RHAT}.")
    ess, scarcest = min((min(bulk[name], tail[name]), str(name)) for name in bulk)
    if ess < MIN_ESS:
        problems.append(f"There are only {ess:.0f} effective draws of {scarcest}, where {MIN_ESS} are needed.")
    if diverging.mean() > MAX_DIVERGENT_SHARE:
        problems.append(
            f"{diverging.sum()} of {diverging.size} draws diverged, so part of the posterior may be missed."
        )
    figures = {
        "max_rhat": rhat[worst],
        "min_ess_bulk": min(bulk.values()),
        "min_ess_tail": min(tail.values()),
        "divergences": int(diverging.sum()),
    }
    return Diagnostics("nuts", figures, tuple(problems))
