"""The fast engine's diagnostics: how far its totals, indices and slopes may be from the exact posterior's.

    location_error = largest (|importance-sampling correction| + |effect of the error in theta|) / posterior SD
    spread_error   = largest |sqrt(1 + correction to a log total's variance / that variance) - 1|

The corrections come from `accuracy`. The effect of an error in theta is read off a regression of the draws on theta.
"""

import numpy as np

from bayesmon.core.diagnostics import MIN_ESS, Diagnostics
from bayesmon.core.draws import effective_size
from bayesmon.counts.data import Floats
from bayesmon.counts.data.design import Design
from bayesmon.counts.engine.fast.accuracy import Correction
from bayesmon.counts.engine.fast.hyperposterior import Hyperposterior
from bayesmon.engines.integration import pareto_k

MAX_LOCATION_ERROR = 0.25
MAX_SPREAD_ERROR = 0.15
MAX_PARAMETER_SHIFT = 3.0
MAX_DISTANT_RISE = -1.0
MIN_EFFICIENCY = 0.5
MIN_POINTS = 40
MAX_UNCONVERGED = 0.05


def diagnose(
    design: Design,
    totals: Floats,
    scores: Floats,
    kl_gradient: Floats,
    hyperposterior: Hyperposterior,
    correction: Correction,
) -> Diagnostics:
    """The figures, and a problem for each that is beyond its limit.

    `totals` is (draw, group, time). `scores`, (draw, axis), has each draw's hyperparameters in SDs from the mode.
    """
    points = hyperposterior.points
    log_ratio = hyperposterior.log_ratio
    figures = _errors(design, totals, scores, hyperposterior.location_error, correction) | {
        "parameter_shift": float(abs(kl_gradient).max()),
        "distant_rise": float(max(log_ratio, -100.0)),
        "points": len(points.weights),
        "gaps_measured": len(points.weights) if hyperposterior.measured else 0,
        "effective_points": effective_size(points.weights),
        "pareto_k": pareto_k(points.weights),
        "unconverged": points.unconverged,
    }
    tests = {
        "The counts may also be explained by much larger swings at single sites, which the approximation misses.": (
            log_ratio <= MAX_DISTANT_RISE
        ),
        "The approximation did not converge at {unconverged:.0%} of the values of the variance parameters.": (
            figures["unconverged"] <= MAX_UNCONVERGED
        ),
        "The integral over the variance parameters rests on only {effective_points:.0f} effective points.": (
            figures["effective_points"] >= MIN_POINTS
        ),
        "The approximation may misplace a total, index or slope by {location_error:.2f} posterior SDs.": (
            figures["location_error"] <= MAX_LOCATION_ERROR
        ),
        "The approximation may misjudge the uncertainty of a total by {spread_error:.0%}.": (
            figures["spread_error"] <= MAX_SPREAD_ERROR
        ),
        "The approximation had to be corrected by {parameter_shift:.1f} SDs in a variance parameter.": (
            figures["parameter_shift"] <= MAX_PARAMETER_SHIFT
        ),
        "The sites' posteriors are far from normal: importance sampling is {efficiency:.0%} efficient.": (
            figures["efficiency"] >= MIN_EFFICIENCY
        ),
    }
    problems = [text.format(**figures) for text, passed in tests.items() if not passed]
    if len(totals) < MIN_ESS:
        problems.append(f"There are only {len(totals)} draws, where {MIN_ESS} are needed.")
    return Diagnostics("fast", figures, tuple(problems))


def needs_measured_kl(diagnostics: Diagnostics) -> bool:
    """Whether they fail in a way that estimating the KL term at every point could mend."""
    figures = diagnostics.figures
    return figures["location_error"] > MAX_LOCATION_ERROR or figures["effective_points"] < MIN_POINTS


def _errors(
    design: Design, totals: Floats, scores: Floats, location_error: Floats, correction: Correction
) -> dict[str, float]:
    """The largest errors over all groups and years, and the sites' mean efficiency, weighted by their size.

    The SD of a total is not judged more finely than to one animal, as in the years before a colonist arrives.
    """
    weights = design.weights[:, :, 0] * design.unit
    one_animal = weights.mean()
    amounts = weights * correction.expected
    with np.errstate(invalid="ignore", divide="ignore"):
        logs = np.log(totals)
        total = design.total(amounts)
        shift = _reported(design, design.total(amounts * correction.shift) / total)
        variance = np.median(totals, axis=0) ** 2 * logs.var(axis=0) + one_animal**2
        variance_change = design.total(weights**2 * correction.variance_change) / variance
        draws = _reported(design, logs)
    varying = np.isfinite(draws).all(axis=0) & (np.ptp(draws, axis=0) > 0)
    draws = draws[:, varying] - draws[:, varying].mean(axis=0)
    moved = location_error @ np.linalg.lstsq(scores - scores.mean(axis=0), draws)[0]
    return {
        "location_error": float(np.max((abs(shift[varying]) + abs(moved)) / draws.std(axis=0), initial=0)),
        "spread_error": float(np.nanmax(abs(np.sqrt(np.maximum(1 + variance_change, 0)) - 1))),
        "efficiency": float(amounts.sum(axis=1) @ correction.efficiency / amounts.sum()),
    }


def _reported(design: Design, logs: Floats) -> Floats:
    """From log totals that end in (group, time), to them, the log indices and the slopes along one axis."""
    centred = design.data.times - design.data.times.mean()
    parts = [logs, logs[..., 1:] - logs[..., :1], logs @ centred[:, None]]
    return np.concatenate(parts, axis=-1).reshape(*logs.shape[:-2], -1)
