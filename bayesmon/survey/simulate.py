"""Simulated surveys."""

import dataclasses

import numpy as np
import pandas as pd
import xarray as xr

from bayesmon.core.observation import prior_inflation
from bayesmon.survey.data.checked import SurveyData
from bayesmon.survey.engine import states
from bayesmon.survey.engine.collapsed import SurveyModel
from bayesmon.survey.engine.walks import SurveyStateSpace


def simulate_index(
    rng: np.random.Generator,
    *,
    years: int = 30,
    first_year: int = 1995,
    process_sd: float = 0.12,
    error_sd: float = 0.3,
    drift: float = 0.0,
) -> pd.DataFrame:
    """Columns year, index, and the truth behind it, which starts at 100."""
    truth = np.log(100) + np.append(0, rng.normal(drift, process_sd, years - 1).cumsum())
    index = np.exp(rng.normal(truth, error_sd))
    return pd.DataFrame({"year": first_year + np.arange(years), "index": index, "truth": np.exp(truth)})


def prior_draws(space: SurveyStateSpace, size: int, rng: np.random.Generator) -> xr.Dataset:
    """Parameters and states from the priors, in the shape of a posterior."""
    model = SurveyModel(space)
    draws = model.dataset(model.prior_points(size, rng), {}, chains=1)
    if space.structure.student:
        inflation = prior_inflation((1, size, *space.layout.used.shape), rng)
        draws["error_inflation"] = (("chain", "draw", "stratum", "slot"), inflation)
    return states.with_states(space, draws, rng, conditioned=False)


def resurveyed(space: SurveyStateSpace, draw: xr.Dataset, rng: np.random.Generator) -> SurveyData:
    """New values for single strata at the same times, from one draw of the parameters and states."""
    data = space.data
    (walks,) = space.chunks(draw)
    centred = rng.normal(walks.expected(walks.values["log_index"]), np.sqrt(walks.inflated_variance))
    log = space.by_row(centred)[0] + data.centre[data.rows["stratum"]] + data.offset[data.rows["survey"]]
    return dataclasses.replace(data, rows=data.rows.assign(log=log, censored=False))
