"""What is said about the indices and their parameters."""

import dataclasses

import numpy as np
import pandas as pd
import xarray as xr

from bayesmon.composite.classical import MODERATE
from bayesmon.composite.data.groups import CompositeData, Group
from bayesmon.core.draws import flat
from bayesmon.errors import listing
from bayesmon.questions.changes import LIKELY, VERY_LIKELY
from bayesmon.questions.series import Series
from bayesmon.questions.statement import Chance, Statement
from bayesmon.questions.trajectory import Trajectory

AGAINST = "runs against the rest"
LITTLE = "adds little"
FOLLOWS = "moves with the rest"
UNCLEAR = "unclear"
_EXTREME = 1.5


def statements(data: CompositeData, posterior: xr.Dataset, index: Trajectory) -> list[Statement]:
    made = [_latest(data, group, index) for group in data.groups]
    for name, (a, b, years) in data.pairs.items():
        series = index.series(a.name)
        draws = flat(posterior["index_correlation"].sel(pair=name))
        chance = Chance.of(draws > 0)
        text = (
            f"The {a.name} and {b.name} indices are {chance.to_be} positively correlated; over {len(years)} years the "
            f"correlation is {_sized(series, draws)}."
        )
        made.append(series.statement("correlation", chance, text, {"other": b.name}, sizes=draws))
    for group in data.combined:
        series = index.series(group.name)
        draws = flat(posterior["mean_correlation"].sel(group=group.name))
        chance = Chance.of(draws > MODERATE)
        text = (
            f"The parameters of the {group.label} are {chance} to share a moderate or strong signal (a mean "
            f"correlation above {MODERATE}); their mean correlation is {_sized(series, draws)}."
        )
        made.append(series.statement("common_signal", chance, text, {"level": MODERATE}, sizes=draws))
    return made


def notices(data: CompositeData, posterior: xr.Dataset) -> list[str]:
    made = []
    for group in data.combined:
        table = loading_table(group, posterior, 0.95)
        if weak(group, posterior):
            made.append(
                f"The parameters of the {group.label} have little in common. It is an average of largely separate "
                "things, not a measure of one shared condition, and a year with few of them says little."
            )
        if len(names := table["parameter"][table["verdict"] == AGAINST]):
            made.append(
                f"Very likely running against the rest of the {group.label}: {listing(names)}. If lower is better "
                "there, use --flip. But the data show only that they disagree: it may be the majority that is "
                "reversed. If every direction is right, reconsider their place in the index."
            )
        if len(names := table["parameter"][table["verdict"] == LITTLE]):
            made.append(
                f"Likely to add little but noise to the {group.label} (a correlation with the rest within {MODERATE} "
                f"of zero): {listing(names)}."
            )
    return made


def weak(group: Group, posterior: xr.Dataset) -> bool:
    """Whether the parameters' mean correlation is likely to be less than moderate."""
    return bool((posterior["mean_correlation"].sel(group=group.name) < MODERATE).mean() >= LIKELY)


def loading_table(group: Group, posterior: xr.Dataset, interval: float) -> pd.DataFrame:
    """Each parameter's loading and its correlation with the sum of the others, which no choice of sign affects."""
    own = posterior.sel(parameter=group.parameters)
    rest = flat(own["correlation_with_rest"])
    shown = "loading" if "loading" in own else "correlation_with_rest"
    middle, lower, upper = np.quantile(flat(own[shown]), [0.5, (1 - interval) / 2, (1 + interval) / 2], axis=0)
    against = (rest < 0).mean(axis=0)
    little = (abs(rest) < MODERATE).mean(axis=0)
    tests = [against >= VERY_LIKELY, little >= LIKELY, 1 - against >= VERY_LIKELY]
    columns = {"group": group.name, "parameter": group.parameters, shown: middle, "lower": lower, "upper": upper}
    verdict = np.select(tests, [AGAINST, LITTLE, FOLLOWS], UNCLEAR)
    return pd.DataFrame(columns | {"correlation_with_rest": np.median(rest, axis=0), "verdict": verdict})


def extreme_years(group: Group, posterior: xr.Dataset) -> pd.DataFrame:
    """The lowest and highest years and any other far from average, with the measured parameters that push most."""
    own = posterior.sel(group=group.name, parameter=group.parameters, time=group.times)
    index = np.median(flat(own["index"]), axis=0)
    parts = flat(own["contribution"]).mean(axis=0).T
    rows = []
    for t in sorted({index.argmin(), index.argmax(), *np.flatnonzero(abs(index) >= _EXTREME)}):
        push = np.where(group.seen[t], parts[t] * np.sign(index[t]), 0)
        drivers = [f"{group.parameters[j]} ({parts[t, j]:+.2f})" for j in np.argsort(-push)[:3] if push[j] > 0]
        unmeasured = np.nan if group.seen[t].all() else float(parts[t, ~group.seen[t]].sum())
        rows.append([group.name, group.times[t], index[t], listing(drivers), unmeasured])
    return pd.DataFrame(rows, columns=["group", "year", "index", "driven_by", "from_unmeasured"])


def _latest(data: CompositeData, group: Group, index: Trajectory) -> Statement:
    series = index.series(group.name)
    below = index.below(level=0, group=group.name)
    text = (
        f"The {group.times[-1]} {group.label} is {_sized(series, series.values[:, -1], ' SDs')}, with "
        f"{group.seen[-1].sum()} of {len(group.parameters)} parameters measured. It is "
        f"{Chance(below.probability, below.mcse).to_be} below the average of {data.reference_of(group)}."
    )
    size = dict(zip(("estimate", "lower", "upper"), series.summary(series.values[:, -1]), strict=True))
    return dataclasses.replace(below, text=text, details=below.details | {"size": size})


def _sized(series: Series, draws: np.ndarray, unit: str = "") -> str:
    median, lower, upper = (f"{round(value, 2) + 0:+.2f}" for value in series.summary(draws))
    return median + unit + ("" if lower == upper else f" ({100 * series.interval:g}% interval {lower} to {upper})")
