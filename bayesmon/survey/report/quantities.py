"""What is reported: the index, its total over strata, their shares, and the default statements."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesmon.core.classical import critical_z
from bayesmon.core.draws import flat
from bayesmon.periods import Period
from bayesmon.questions.statement import Statement
from bayesmon.questions.trajectory import WHOLE, Trajectory
from bayesmon.survey.data.checked import SurveyData
from bayesmon.tables.proportions import from_logit

JOINT_YEARS = 3
_TREND_YEARS = 10


@dataclass(frozen=True, eq=False, repr=False)
class Shares(Trajectory):
    """The strata's shares of the total. They answer every question that a `Trajectory` does."""

    def to_frame(self, *, interval: float | None = None) -> pd.DataFrame:
        """The layout of estimates.csv. The estimate is the posterior mean, since medians would not sum to one."""
        means = [self.series(group).values.mean(axis=0) for group in self.groups]
        return super().to_frame(interval=interval).assign(estimate=np.concatenate(means))


def trajectories(
    data: SurveyData, posterior: xr.Dataset, reference: Period, interval: float, *, mean_shares: bool
) -> dict[str, Trajectory]:
    index = from_logit(posterior["log_index"], data.ceiling).rename(stratum="group")
    made = {"index": index}
    if len(data.strata) > 1:
        total = index.sum("group")
        made = {"index": xr.concat([total.expand_dims(group=[WHOLE]), index], "group"), "share": index / total}
    if data.tows and data.tows.area:
        made["total"] = index * data.tows.area
    observed = {"index": _observed(data, posterior, interval)}
    return {
        name: (Shares if name == "share" and mean_shares else Trajectory)(
            draws,
            quantity=name,
            observed_from=data.first,
            observed_until=data.last,
            reference=reference,
            observed=observed.get(name),
            ceiling=data.ceiling if name == "index" else np.inf,
        )
        for name, draws in made.items()
    }


def latest(data: SurveyData, years: int) -> Period:
    """The last so many years with data, and at least two times."""
    times = data.times[(data.times >= data.first) & (data.times <= data.last)]
    return Period.of((min(times[times > times[-1] - years + 0.5][0], times[-2]), times[-1]))


def statements(data: SurveyData, index: Trajectory, quantile: float, reference: Period) -> list[Statement]:
    """The last year against the limit, the last three years jointly, and the trend of the last ten.

    Only so many years can lie below their own quantile. If the last three would need all those places, they are judged
    against the reference years before them.
    """
    recent = latest(data, JOINT_YEARS)
    inside = reference.covers(data.times)
    places = math.ceil(quantile * (inside.sum() - 1))
    needed = (inside & recent.covers(data.times)).sum()
    earlier = data.times[inside & (data.times < recent.first)]
    said = [index.below(quantile=quantile)]
    if needed < places:
        said.append(index.below(quantile=quantile, at=recent))
    elif len(earlier) > 1:
        spans = [(first, min(last, earlier[-1])) for first, last in reference.spans if first <= earlier[-1]]
        said.append(index.below(quantile=quantile, reference=Period(tuple(spans)), at=recent))
    return [*said, index.trend(start=latest(data, _TREND_YEARS).first)]


def _observed(data: SurveyData, posterior: xr.Dataset, interval: float) -> pd.DataFrame:
    """The data on the main survey's scale."""
    rows = data.seen
    scales = np.ones((len(data.surveys), len(data.strata)))
    for name in ("scale", "stratum_scale"):
        if name in posterior:
            scales[1:] = np.median(flat(posterior[name]), axis=0).reshape(len(scales) - 1, -1)
    log = rows["log"] - np.log(scales[rows["survey"], rows["stratum"]])
    half_width = critical_z(interval) * rows["log_sd"].where((rows["log_sd"] > 0) & ~rows["censored"])
    points = {"value": log, "lower": log - half_width, "upper": log + half_width}
    columns = {"time": rows["time"]} | {name: from_logit(x, data.ceiling) for name, x in points.items()}
    labels = {"group": np.array(data.strata)[rows["stratum"]], "source": np.array(data.surveys)[rows["survey"]]}
    return pd.DataFrame(columns | labels | {"censored": rows["censored"]})
