"""The PyMC model. The line and the Gaussian process are integrated out, so the log estimates are one normal vector.

A Student-t error keeps that form: it is a normal one whose variance is multiplied by an inverse-gamma parameter.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmon.inference.priors import STUDENT_DEGREES
from bayesmon.trend.kernels import JITTER, correlation
from bayesmon.trend.process import Process


def build(processes: Sequence[Process]) -> Any:
    """Several stocks share nothing, and their variables are named stock_1::amplitude and so on."""
    with pm.Model(coords={"slot": range(processes[0].stock.slots)}) as model:
        for number, process in enumerate(processes, 1):
            with pm.Model(f"stock_{number}" if len(processes) > 1 else ""):
                _add(process)
    return model


def _add(process: Process) -> None:
    stock, priors = process.stock, process.priors

    def padded(name: str, values: np.ndarray) -> Any:
        return pm.Data(name, np.pad(values.astype(float), (0, stock.slots - len(values))), dims="slot")

    used = padded("used", np.ones(len(stock.dates)))
    elapsed = padded("elapsed", stock.dates - stock.origin)
    error = padded("stated_variance", stock.log_sd**2)
    for name in ("extra_sd", "error_sd"):
        if name in priors:
            error = error + priors[name].variable(name) ** 2
    if process.student:
        error = error * pm.InverseGamma("error_inflation", STUDENT_DEGREES / 2, STUDENT_DEGREES / 2, dims="slot")

    level = priors["level"].data("level")
    mean, line = level["mu"], level["sigma"] ** 2
    if "drift" in priors:
        drift = priors["drift"].data("drift")
        mean, line = mean + drift["mu"] * elapsed, line + drift["sigma"] ** 2 * elapsed[:, None] * elapsed
    distance = abs(elapsed[:, None] - elapsed) / priors["length_scale"].variable("length_scale")
    bends = priors["amplitude"].variable("amplitude") ** 2 * correlation(process.kernel, distance, pt.exp)

    # Padding is a standard normal observed at zero, which no parameter touches.
    covariance = used[:, None] * used * (line + bends) + (used * (error + JITTER) + 1 - used) * np.eye(stock.slots)
    pm.MvNormal(
        "log_estimate", used * mean, covariance, observed=padded("centred", stock.log - stock.centre), dims="slot"
    )
