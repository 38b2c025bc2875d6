"""From the draws of a model that the user sampled, to a trajectory."""

import numpy as np
import xarray as xr

from bayesmon.core.diagnostics import Diagnostics
from bayesmon.engines.diagnostics import diagnose_chains
from bayesmon.errors import InputError, suggestion
from bayesmon.questions.caution import Caution
from bayesmon.questions.trajectory import Origin, Trajectory


def from_pymc(sampled: xr.DataTree, quantity: str, *, positive: bool | None = None, label: str = "") -> Trajectory:
    """The trajectory of one variable of what `pm.sample` returned, with the sampler's diagnostics judged.

    If they fail, every answer says that it is not reliable, and why. For a whole fit with its report, let
    ``fit(model=...)`` or `Custom` do the sampling.

    Parameters
    ----------
    sampled
        The result of `pm.sample`, on an analysis's `generative` model or on one of your own.
    quantity
        A variable with the dimension time, and optionally group.
    positive
        Whether it is an amount, so that changes are percentages (default: if every draw is above zero).
    label
        Its name in sentences, if another.

    Examples
    --------
    >>> import pymc as pm
    >>> sampled = pm.sample(model=bm.Survey("models/survey_simulated.csv").generative)
    >>> bm.from_pymc(sampled, "index").decline(by="30%")
    """
    if "posterior" not in sampled:
        raise InputError("These draws have no posterior. Give what pm.sample returned.")
    posterior = sampled["posterior"].to_dataset()
    over_time = [str(name) for name, values in posterior.items() if "time" in values.dims]
    if quantity not in over_time:
        raise InputError(f"The draws have no variable {quantity!r} over time. {suggestion(quantity, over_time)}")
    diverging = np.zeros(1, bool)
    if "sample_stats" in sampled and "diverging" in sampled["sample_stats"]:
        diverging = sampled["sample_stats"]["diverging"].to_numpy()
    diagnostics = diagnose_up_to_sign(posterior, diverging, quantity)
    draws = posterior[quantity]
    positive = bool(draws.min() > 0) if positive is None else positive
    trajectory = Trajectory(draws, quantity=quantity, label=label, positive=positive, reliable=diagnostics.reliable)
    return trajectory.linked(Origin(cautions=lambda: [Caution(problem) for problem in diagnostics.problems]))


def diagnose_up_to_sign(posterior: xr.Dataset, diverging: np.ndarray, quantity: str) -> Diagnostics:
    """A factor and its loadings can settle with either sign. That is harmless if the quantity itself is unmoved."""
    diagnostics = diagnose_chains(posterior, diverging)
    if diagnostics.reliable:
        return diagnostics
    folded = diagnose_chains(abs(posterior).assign({quantity: posterior[quantity]}), diverging)
    return folded if folded.reliable else diagnostics
