"""Lasting changes after the baseline: in level, in variability and in the frequency of anomalies.

Each is a fit of the regression in `collapsed.py` with its own patterns. Those of `level_patterns` give the shift, by
Bayesian model averaging; a straight line gives the slope; and a step at the baseline's end gives the impact.
"""

import dataclasses

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from bayesmon.anomaly.data import Series
from bayesmon.anomaly.engine.collapsed import AnomalyModel
from bayesmon.anomaly.priors import STEP, ErrorStructure, Patterns, level_patterns
from bayesmon.core.diagnostics import Diagnostics
from bayesmon.core.draws import Arrays, arrays
from bayesmon.core.priors import STUDENT_DEGREES, Prior
from bayesmon.core.sampling import Sampled, Sampling

_VAGUE = Prior("Normal", 0, 100)


def level_change(series: Series, structure: ErrorStructure, priors: dict[str, Prior], sampling: Sampling) -> Sampled:
    """The model of lasting change, fitted to the baseline and the later years together."""
    years = series.only(series.baseline | series.later)
    return AnomalyModel(years, structure, priors, level_patterns(years, priors["shift"])[0]).sample(_own(sampling, 0))


def lasting_changes(
    series: Series,
    structure: ErrorStructure,
    priors: dict[str, Prior],
    change: Sampled,
    sampling: Sampling,
    *,
    alpha: float,
    impact: bool,
) -> tuple[Arrays, list[Diagnostics]]:
    """What the draws of `level_change` say, and the slope from all years.

    Sizes other than `shift` are on the working scale.
    """
    whole = series
    series = series.only(series.baseline | series.later)
    verdicts = [change.diagnostics]

    def fitted(years: Series, patterns: Patterns) -> Arrays:
        sampled = AnomalyModel(years, structure, priors, patterns).sample(_own(sampling, len(verdicts)))
        verdicts.append(sampled.diagnostics)
        return arrays(sampled.posterior)

    _, kinds, dates = level_patterns(series, priors["shift"])
    level = arrays(change.posterior)
    kind = kinds[level["pattern"]]
    draws = {
        "shift": level["effect"],
        "shift_kind": kind.astype(float),
        "shift_year": dates[level["pattern"]],
        "shift_size": level["effect"] * level["scaled_sd"] * series.scale,
        "sd_ratio": level["sd_ratio"],
        "anomaly_rate": _outside(np.where(kind >= STEP, level["effect"], 0), level["sd_ratio"], alpha, structure),
    }
    if structure.serial:
        draws |= {"change_scaled_mean": level["scaled_mean"], "change_scaled_sd": level["scaled_sd"]}
    lines = {"slope": (whole, whole.times - whole.times.mean())}
    lines |= {"impact": (series, 1.0 * series.later)} if impact else {}
    for name, (years, shape) in lines.items():
        line = fitted(years, Patterns(shape[None], np.ones(1), _VAGUE))
        draws[name] = line["effect"] * line["scaled_sd"] * series.scale
    return draws, verdicts


def _own(sampling: Sampling, number: int) -> Sampling:
    return dataclasses.replace(sampling, seed=int(sampling.rng(f"change {number}").integers(2**63)))


def _outside(shift: np.ndarray, ratio: np.ndarray, alpha: float, structure: ErrorStructure) -> np.ndarray:
    """The share of years now beyond the limits that a share `alpha` of baseline years exceeded."""
    if not structure.student:
        limit = ndtri(alpha / 2)
        return ndtr((limit - shift) / ratio) + ndtr((limit + shift) / ratio)
    limit = stdtrit(STUDENT_DEGREES, alpha / 2)
    shift = shift * np.sqrt(STUDENT_DEGREES / (STUDENT_DEGREES - 2))
    return stdtr(STUDENT_DEGREES, (limit - shift) / ratio) + stdtr(STUDENT_DEGREES, (limit + shift) / ratio)
