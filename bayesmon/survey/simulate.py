"""Simulated surveys."""

import dataclasses

import numpy as np
import pandas as pd
import xarray as xr

from bayesmon.inference.gaussian import flat
from bayesmon.inference.priors import STUDENT_DEGREES, Prior
from bayesmon.survey import states
from bayesmon.survey.data import SurveyData
from bayesmon.survey.layout import Layout, Structure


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


def prior_draws(
    data: SurveyData, structure: Structure, priors: dict[str, Prior], size: int, rng: np.random.Generator
) -> xr.Dataset:
    """Parameters and states from the priors, in the shape of a posterior."""
    lengths = {
        "process_sd": ("stratum", len(data.strata) if structure.separate_process else 1),
        "drift": ("stratum", len(data.strata)),
        "error_sd": ("unstated_survey", (~data.stated).sum()),
        "extra_sd": ("stated_survey", data.stated.sum()),
        "scale_shift": ("further_survey", len(data.surveys) - 1),
        "theta": ("", 1),
    }
    draws = xr.Dataset(coords={"chain": [0], "draw": range(size)})
    for name, (dim, length) in lengths.items():
        if name in priors:
            shared = length == 1 and name != "scale_shift"
            dims, shape = (("chain", "draw"), (1, size)) if shared else (("chain", "draw", dim), (1, size, length))
            draws[name] = (dims, priors[name].draw(rng, shape))
    if structure.theta_prior:
        draws["error_sd"] = draws["process_sd"] * np.sqrt(draws["theta"]) / (1 - draws["theta"])
    if structure.student:
        inflation = STUDENT_DEGREES / rng.chisquare(STUDENT_DEGREES, (1, size, *Layout.of(data).used.shape))
        draws["error_inflation"] = (("chain", "draw", "stratum", "slot"), inflation)
    return states.with_states(data, draws, priors["start"], rng, conditioned=False)


def resurveyed(data: SurveyData, draw: xr.Dataset, start: Prior, rng: np.random.Generator) -> SurveyData:
    """New values at the same times, from a dataset that holds one draw of the parameters and states."""
    log = data.rows["log"].to_numpy() * 0
    for stratum, path in zip(states.strata(data, draw, start), flat(draw["log_index"])[0], strict=True):
        offset = data.offset[data.rows["survey"].to_numpy()[stratum.row]]
        log[stratum.row] = path[stratum.step] + offset + stratum.shift[0] + stratum.errors(rng)[0]
    return dataclasses.replace(data, rows=data.rows.assign(log=log, censored=False))
