"""Notices about results that are computed correctly and could still mislead."""

from collections.abc import Iterator

import numpy as np

from bayesmon.counts.classical.result import Trim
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


def _about_the_model(trim: Trim) -> Iterator[str]:
    first = trim.data.times[0]
    if trim.model == 1:
        yield "Model 1 assumes that nothing changes, so it pulls the imputed index and its slope towards no change."
    if trim.changepoints and trim.changepoints[0] != first:
        yield f"{first} is not a changepoint, so the model holds the trend at zero until {trim.changepoints[0]}."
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
    in_base = (data.times >= trim.base[0]) & (data.times <= trim.base[1])
    base = "-".join(map(str, sorted(set(trim.base))))
    # A category's imputed total is zero exactly where all its cells were counted as zero.
    for group, own in [("", np.ones(data.counts.shape, dtype=bool)), *data.groups()]:
        of = f" of {group!r}" if group else ""
        zero = ~(own & (data.counts != 0)).any(axis=(0, 2))
        if zero[in_base].all():
            yield f"The total{of} is zero in the base time {base}, so the imputed index is undefined. Use another base."
        elif not (own & (data.counts > 0))[:, in_base].any():
            yield (
                f"There is no positive count{of} in the base time {base}, so every index is a ratio to a value that "
                "the model filled in. Use another base."
            )
        if zero.any():
            yield f"The total{of} is zero in {listing(data.times[zero])}, so the imputed slope is undefined."
