"""NUTS on the PyMC model, reduced to the same posterior as the fast engine gives."""

import os

import numpy as np
import xarray as xr

from bayesmon import progress
from bayesmon.core.sampling import Sampled, Sampling
from bayesmon.counts.data.design import Design
from bayesmon.counts.engine.coordinates import pilot
from bayesmon.counts.engine.nuts_model import build
from bayesmon.counts.engine.reducer import ReducerMaker, reduced
from bayesmon.counts.priors import Priors
from bayesmon.engines import nuts

_ATTEMPTS = nuts.Tuning(tune=400, target_accept=0.8), nuts.Tuning(tune=1000, target_accept=0.95, thin=2)
_MINUTES = 2.0  # by the goldcrest, which takes ten minutes on one core; a second attempt takes twice as long again
_LONG_WAIT = 3.0


def sample(design: Design, priors: Priors, sampling: Sampling, reducer: ReducerMaker) -> Sampled:
    """Run NUTS from the pilot fit, and hand its draws to the reducer in blocks."""
    progress.stage(outlook(design, sampling))
    start = pilot(design, priors)
    shared = start.approximation.shared
    model = build(start, priors, started=True)
    names = (variable.name for variable in (*model.free_RVs, *model.deterministics))
    keep = [name for name in names if not name.endswith("_raw") and name != "log_mean"]

    def complete(draws: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        return reduced(reducer(start.approximation, start.solution, rng), shared, draws[keep], rng)

    return nuts.sample(model, sampling, complete, keep=keep, attempts=_ATTEMPTS)


def outlook(design: Design, sampling: Sampling) -> str:
    """How long NUTS may take, and the way out. The time grows about as the cells to the power 1.25."""
    cells = design.nodes.size
    cores = min(sampling.cores or os.cpu_count() or 1, sampling.chains)
    minutes = 1 + _MINUTES * ((cells + len(design.counts)) / 10_000) ** 1.25 * sampling.total / 2000 / cores
    if minutes < _LONG_WAIT:
        return "Preparing NUTS"
    wait = (
        f"{minutes:.0f} to {4 * minutes:.0f} minutes"
        if minutes < 60
        else f"{minutes / 60:.0f} to {minutes / 15:.0f} hours"
    )
    gigabytes = max(16e-9 * cells * sampling.total, 1)
    return (
        f"NUTS on these data may take {wait}, and needs about {gigabytes:.0f} GB of memory. "
        "To do without it, stop with Ctrl-C and give --engine fast: its answer says how far it can be trusted"
    )
