"""Choosing between the engines for a PyMC model."""

import dataclasses
from collections.abc import Callable
from typing import Any

from bayesmon.inference import fast
from bayesmon.inference.diagnostics import MIN_ESS
from bayesmon.inference.integration import GAVE_WAY_TO_NUTS, MOST_PARAMETERS
from bayesmon.inference.sampling import Completion, Sampled, Sampling


def sample(build: Callable[[], Any], sampling: Sampling, complete: Completion, *, integrable: bool = True) -> Sampled:
    """Integrate a model with few parameters numerically; use NUTS for any other, and whenever that fails its test."""
    notice = None
    if sampling.engine != "nuts":
        model = build()
        if integrable and fast.parameter_count(model) <= MOST_PARAMETERS:
            sampled = fast.sample(model, sampling, complete)
            if sampled and sampled.diagnostics.reliable:
                return sampled
            if sampled and sampling.total < MIN_ESS:
                return sampled  # too few draws were asked for, which no engine can mend
            notice = GAVE_WAY_TO_NUTS
        elif sampling.engine == "fast":
            notice = "This model has too many parameters for the fast engine, so NUTS was used."

    from bayesmon.inference import nuts

    sampled = nuts.sample(build(), sampling, complete)
    return dataclasses.replace(sampled, notices=(notice,) if notice else ())
