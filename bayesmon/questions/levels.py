"""Is it below, or above, a limit?"""

import math

import numpy as np
import pandas as pd

from bayesmon.errors import InputError
from bayesmon.periods import Period
from bayesmon.questions.series import Series
from bayesmon.questions.statement import Chance, Statement
from bayesmon.questions.wording import quantile_name, with_unit


def beyond(
    series: Series,
    side: str,
    *,
    level: float | None,
    quantile: float | None,
    reference: Period | None,
    year: Period | None,
    at: Period | None,
) -> Statement:
    """Whether every time in `at` is on one `side` of a limit. Both are judged within each draw.

        P(below) = the share of draws d in which y[d, t] < limit[d] for all t in `at`

    The limit is a fixed `level`, the draw's own `quantile` over the `reference` years, or its mean over `year`.
    """
    if sum(given is not None for given in (level, quantile, year)) != 1:
        raise InputError(f"Say what it should be {side}: exactly one of a level, a quantile or a year.")
    if reference is not None and quantile is None:
        raise InputError(
            "A reference period belongs with a quantile. To compare with a period's mean, give it as year."
        )
    at = at or Period.of(series.last)
    if quantile is not None:
        if not 0 < quantile < 1:
            raise InputError(f"The quantile must lie between 0 and 1, not {quantile:g}. The lower quartile is 0.25.")
        reference = reference or Period.of((series.first, series.last))
        limit = np.quantile(series.during(reference), quantile, axis=1)
        limit_name = f"the {quantile_name(quantile)} of {reference}"
    elif year is not None:
        limit = series.during(year).mean(axis=1)
        limit_name = f"its {year} {'level' if year.single else 'average'}"
    else:
        assert level is not None
        if not math.isfinite(level) or (series.positive and level <= 0):
            raise InputError(f"The {series.name} cannot be {side} {level:g}. Give the level on the natural scale.")
        limit = np.full(len(series.values), level)
        limit_name = with_unit(f"{level:,.10g}", series.unit if level else "")

    gap = series.during(at) - limit[:, None]
    if year is not None and year.single and series.within(at)[series.within(year)].all():
        raise InputError(f"That compares the {series.name} in {at} with itself. Choose other years for one of them.")
    chance = Chance.of((gap < 0 if side == "below" else gap > 0).all(axis=1))
    if not at.single:
        text = f"The {series.name} is {chance.to_be} {side} {limit_name} throughout {at}."
    elif " " in series.name:
        text = f"In {at}, the {series.name} is {chance.to_be} {side} {limit_name}."
    else:
        text = f"The {at} {series.name} is {chance.to_be} {side} {limit_name}."
    if quantile is not None and (gap == 0).any(axis=1).mean() > 0.5:
        text += f" It is most probably the {quantile_name(quantile)} itself."
    arguments = {"level": level, "quantile": quantile, "reference": reference, "year": year, "at": at}
    if reason := _impossible(series, side, quantile, reference or year, at):
        text = f"The {series.name} cannot be {side} {limit_name} throughout {at}, whatever the data: {reason}"
    elif level is not None and level >= series.ceiling and side == "above":
        reason = "it is a proportion."
        text = f"The {series.name} cannot be above {limit_name}, whatever the data: {reason}"
    return series.statement(side, chance, text, arguments, sizes=limit, details={"impossible": True} if reason else {})


def _impossible(series: Series, side: str, quantile: float | None, basis: Period | None, at: Period) -> str:
    """Why the years of `at` cannot all be beyond a limit that is made from the years of `basis`, if they cannot."""
    if basis is None:
        return ""
    count = series.within(basis).sum()
    shared = (series.within(basis) & series.within(at)).sum()
    if quantile is None:
        most = count - 1
    else:
        position = round(quantile * (count - 1), 9)
        most = math.ceil(position) if side == "below" else count - 1 - math.floor(position)
    if shared <= most:
        return ""
    limit = "average" if quantile is None else quantile_name(quantile)
    return f"of {count} years, at most {most} can lie {side} their own {limit}. Take the limit from earlier years."


def curve(series: Series, at: Period | None, levels: np.ndarray | None) -> pd.DataFrame:
    """The probability of being below each level at every time in `at`."""
    highest = series.during(at or Period.of(series.last)).max(axis=1)
    if levels is None:
        levels = np.linspace(np.quantile(highest, 0.002), np.quantile(highest, 0.995), 60)
    chances = [Chance.of(highest < level) for level in levels]
    return pd.DataFrame(
        {
            "level": levels,
            "probability": [chance.probability for chance in chances],
            "mcse": [chance.mcse for chance in chances],
            "reliable": series.reliable,
        }
    )
