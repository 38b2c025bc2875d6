"""What is reported: the index, its total over strata, and their shares."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesmon.inference.classical import critical_z
from bayesmon.periods import Period
from bayesmon.questions.trajectory import WHOLE, Trajectory
from bayesmon.survey.data import SurveyData


def trajectories(data: SurveyData, posterior: xr.Dataset, reference: Period, interval: float) -> dict[str, Trajectory]:
    index = xr.ufuncs.exp(posterior["log_index"]).rename(stratum="group")
    made = {"index": index}
    if len(data.strata) > 1:
        total = index.sum("group")
        made = {"index": xr.concat([total.expand_dims(group=[WHOLE]), index], "group"), "share": index / total}
    if data.tows:
        made["total"] = index * data.tows.area
    observed = {"index": _observed(data, posterior, interval)}
    return {
        name: Trajectory(
            draws,
            quantity=name,
            observed_from=data.first,
            observed_until=data.last,
            reference=reference,
            observed=observed.get(name),
        )
        for name, draws in made.items()
    }


def _observed(data: SurveyData, posterior: xr.Dataset, interval: float) -> pd.DataFrame:
    """The data on the main survey's scale."""
    rows = data.seen
    scales = np.append(1, posterior["scale"].median(["chain", "draw"]) if "scale" in posterior else [])
    value = np.exp(rows["log"]) / scales[rows["survey"]]
    factor = np.exp(critical_z(interval) * rows["log_sd"]).where((rows["log_sd"] > 0) & ~rows["censored"])
    columns = {"time": rows["time"], "value": value, "lower": value / factor, "upper": value * factor}
    labels = {"group": np.array(data.strata)[rows["stratum"]], "source": np.array(data.surveys)[rows["survey"]]}
    return pd.DataFrame(columns | labels | {"censored": rows["censored"]})
