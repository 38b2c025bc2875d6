"""When was it highest, and when lowest?"""

import numpy as np

from bayesmon.periods import Period, year_text
from bayesmon.questions.projection import runs
from bayesmon.questions.series import Series
from bayesmon.questions.statement import Chance, Statement


def extreme(series: Series, kind: str) -> Statement:
    """The posterior of the time of the "peak" or the "low_point", from where it lies in each draw.

    The range is the highest-probability set: the fewest times that hold the interval's probability. So two rival peaks
    both show.
    """
    word, choose = ("highest", np.argmax) if kind == "peak" else ("lowest", np.argmin)
    times = series.times[series.past]
    where = choose(series.values[:, series.past], axis=1)
    shares = np.bincount(where, minlength=len(times)) / len(where)
    order = np.argsort(-shares, kind="stable")
    credible = np.isin(np.arange(len(times)), order[: np.searchsorted(shares[order].cumsum(), series.interval) + 1])
    years = Period(tuple(runs(times, credible)))
    best = float(times[order[0]])
    chance = Chance.of((where > 0) & (where < len(times) - 1))
    span = Period.of((times[0], times[-1]))
    text = (
        f"The likeliest time of the {word} {series.name} is {year_text(best)} ({100 * series.interval:g}% range "
        f"{years}); it is {chance} that the {kind.replace('_', ' ')} lies inside {span} and not at either end."
    )
    details = {"times": times.tolist(), "probabilities": shares.tolist(), "range": years.record()}
    arguments = {"start": Period.of(span.first), "end": Period.of(span.last)}
    return series.statement(
        kind, chance, text, arguments, details=details, estimate=best, lower=years.first, upper=years.last
    )
