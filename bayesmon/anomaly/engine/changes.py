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
    patterns, _, _ = level_patterns(years, priors["shift"])
    return AnomalyModel(years, structure, priors, patterns).sample(_reseeded(sampling, 0))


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
    """What the draws of `level_change` say, the slope from all years and any impact; and each fit's diagnostics.

    Arrays are (draw,). `shift` is in baseline SDs, and the other sizes are on the working scale.
    """
    _, kinds, dates = level_patterns(series, priors["shift"])
    level = arrays(change.posterior)
    kind = kinds[level["pattern"]]
    draws = {
        "shift": level["effect"],
        "shift_kind": kind.astype(float),
        "shift_year": dates[level["pattern"]],
        "shift_size": level["effect"] * level["scaled_sd"] * series.scale,
        "sd_ratio": level["sd_ratio"],
        "anomaly_rate": _share_outside(np.where(kind >= STEP, level["effect"], 0), level["sd_ratio"], alpha, structure),
    }
    if structure.serial:
        draws |= {"change_scaled_mean": level["scaled_mean"], "change_scaled_sd": level["scaled_sd"]}
    regressors = {"slope": (series, series.times - series.times.mean())}
    if impact:
        years = series.only(series.baseline | series.later)
        regressors["impact"] = (years, 1.0 * years.later)
    verdicts = [change.diagnostics]
    for number, (name, (years, regressor)) in enumerate(regressors.items(), 1):
        model = AnomalyModel(years, structure, priors, Patterns(regressor[None], np.ones(1), _VAGUE))
        sampled = model.sample(_reseeded(sampling, number))
        line = arrays(sampled.posterior)
        draws[name] = line["effect"] * line["scaled_sd"] * series.scale
        verdicts.append(sampled.diagnostics)
    return draws, verdicts


def _reseeded(sampling: Sampling, number: int) -> Sampling:
    return dataclasses.replace(sampling, seed=int(sampling.rng(f"change {number}").integers(2**63)))


def _share_outside(shift: np.ndarray, ratio: np.ndarray, alpha: float, structure: ErrorStructure) -> np.ndarray:
    """The share of years now beyond the limits that a share `alpha` of baseline years exceeded, as (draw,).

    For normal or Student-t variation that has moved by `shift` baseline SDs, and whose SD has changed by `ratio`.
    """
    if not structure.student:
        limit = ndtri(alpha / 2)
        return ndtr((limit - shift) / ratio) + ndtr((limit + shift) / ratio)
    limit = stdtrit(STUDENT_DEGREES, alpha / 2)
    shift = shift * np.sqrt(STUDENT_DEGREES / (STUDENT_DEGREES - 2))
    return stdtr(STUDENT_DEGREES, (limit - shift) / ratio) + stdtr(STUDENT_DEGREES, (limit + shift) / ratio)
