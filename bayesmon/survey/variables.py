"""A fit's draws as the variables of `model.py`, and back. Needs no PyMC."""

import numpy as np
import xarray as xr

from bayesmon.survey.engine import states
from bayesmon.survey.engine.walks import SurveyStateSpace


def to_model(space: SurveyStateSpace, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """The free variables that the engine integrates out. The parameters are the same in both."""
    log_index = posterior["log_index"]
    gaps = posterior["time"].diff("time")
    steps = log_index.diff("time") - posterior.get("drift", 0) * gaps
    level = log_index.mean("time") - xr.DataArray(space.data.centre, dims="stratum")
    free = xr.Dataset({"level": level, "steps": steps.rename(time="step")})
    if "term_effect" in posterior:
        free["term_effect"] = posterior["term_effect"]
    if "scale_deviation" in posterior:
        free["stratum_scale_z"] = posterior["scale_deviation"] / posterior["scale_sd"]
    if "sum_scale" in posterior:
        # It is NaN for a sum that the survey does not see.
        z = xr.ufuncs.log(posterior["sum_scale"] / posterior["scale"]) / posterior["scale_sd"]
        free["sum_scale_z"] = z.fillna(rng.standard_normal(z.shape)).rename(sum_of_strata="sum")
    return free.squeeze("stratum", drop=True) if len(space.data.strata) == 1 else free


def from_model(space: SurveyStateSpace, draws: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """The posterior as a fit keeps it."""
    posterior = draws[[*(name for name in space.priors if name != "start"), "log_index"]]
    if len(space.data.strata) == 1:
        by_stratum = [name for name in ("log_index", "term_effect") if name in posterior]
        posterior = posterior.assign({name: posterior[name].expand_dims("stratum") for name in by_stratum})
        posterior = posterior.transpose("chain", "draw", ..., "stratum", "time")
    if "stratum_scale_z" in draws:
        posterior["scale_deviation"] = draws["stratum_scale_z"] * draws["scale_sd"]
    return states.with_states(space, posterior, rng)
