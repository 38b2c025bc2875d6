"""Notices about results that are computed correctly and could still mislead."""

from collections.abc import Iterator

import numpy as np

from bayesmon.counts.classical.options import period_text, span
from bayesmon.counts.classical.result import Trim
from bayesmon.counts.classical.series import MOST_CV
from bayesmon.errors import listing


def cautions(trim: Trim) -> Iterator[str]:
    yield from _about_the_model(trim)
    yield from _about_the_totals(trim)
    dominant = trim.summary.dominant_sites
    # Among ten sites or fewer, some must hold a tenth.
    if len(dominant) and trim.summary.sites > 10:
        sites = listing(
            f"{site} ({share:.0%})" for site, share in zip(dominant["site"], dominant["share"], strict=True)
        )
        yield f"Sites with more than a tenth of all that was counted: {sites}."


def vanishing_times(trim: Trim, group: str | None, *periods: tuple[int, int]) -> list[int]:
    """The times in these periods whose totals cannot enter a ratio.

    A model with changepoints runs straight through years in which only zeros were counted. It makes their totals
    tiny numbers instead of zero, and any ratio to one is then an artefact.
    """
    data = trim.data
    totals = trim.totals(group=group)
    own = np.ones(data.counts.shape, dtype=bool) if group is None else dict(data.groups())[group]
    only_zeros = (own & data.observed).any(axis=(0, 2)) & ~(own & (data.counts > 0)).any(axis=(0, 2))
    vague = totals.se > np.where(only_zeros, 1, MOST_CV) * totals.estimate
    times = data.times[vague & (totals.estimate > 0)].tolist()
    return [time for time in times if any(first <= time <= last for first, last in periods)]


def _about_the_model(trim: Trim) -> Iterator[str]:
    first = trim.data.times[0]
    if trim.model == 1:
        yield "Model 1 assumes that nothing changes, so it pulls the imputed index and its slope towards no change."
    if trim.changepoints and trim.changepoints[0] != first:
        yield f"{first} is not a changepoint, so the model holds the trend at zero until {trim.changepoints[0]}."
    for name, covariate in trim.data.covariates.items():
        if moving := (covariate.codes != covariate.codes[:, :1, :1]).any(axis=(1, 2)).sum():
            yield (
                f"{name} changes over time at {moving:,} of the sites. A category's total, index and slope follow the "
                "sites that are in it at each time, so they also move when a site changes category."
            )
    if trim.steps:
        yield "Standard errors after stepwise selection are too small: they treat the chosen changepoints as known."
    if trim.overdispersion is not None and trim.overdispersion < 1:
        yield (
            f"The overdispersion is {trim.overdispersion:.2f}, so TRIM's standard errors are smaller than for Poisson "
            "counts. Switch overdispersion off to be cautious."
        )
    if trim.solution.outliers:
        yield (
            f"The overdispersion was constrained by leaving out the {trim.solution.outliers:,} largest residuals. "
            "Those counts still move the estimates, so the standard errors are too small if such counts recur."
        )


def _about_the_totals(trim: Trim) -> Iterator[str]:
    data = trim.data
    in_base = span(data.times, trim.base, "base time")
    zero_base = []
    guessed_base = []
    zero_total = []
    for group, own in [("", np.ones(data.counts.shape, dtype=bool)), *data.groups()]:
        name = repr(group) if group else "all sites together"
        # An imputed total is zero exactly where all its cells were counted as zero.
        zero = ~(own & (data.counts != 0)).any(axis=(0, 2))
        if zero[in_base].all():
            zero_base.append(name)
        elif not (own & (data.counts > 0))[:, in_base].any():
            guessed_base.append(name)
        if zero.any():
            zero_total.append(f"{name} ({listing(data.times[zero], most=3)})")
    base = period_text(trim.base)
    if zero_base:
        yield f"In the base time {base} the total is zero for {listing(zero_base)}, so that imputed index is undefined."
    if guessed_base:
        yield (
            f"The base time {base} has no positive count for {listing(guessed_base)}, so that index is a ratio to a "
            "value that the model filled in. Another base would be safer."
        )
    if zero_total:
        yield f"A total is zero for {listing(zero_total)}, so that imputed slope is undefined."
