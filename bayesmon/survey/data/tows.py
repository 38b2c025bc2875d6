"""The stratified mean per tow in each year, and its variance (Cochran 1977, chapter 5).

mean = sum over strata of W mean(tows),    variance = sum of W^2 var(tows) / tows,    W = area / sampled area
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmon.errors import listing
from bayesmon.periods import year_text
from bayesmon.tables import Columns


@dataclass(frozen=True, eq=False)
class Stratified:
    """`years` has columns time, mean, se and tows. The total is `area` times the mean, if there are areas."""

    years: pd.DataFrame
    area: float | None


def stratify(columns: Columns, tows: pd.DataFrame, areas: pd.Series | None) -> Stratified:
    """Area-weighted means of `tows` (time, stratum, value), with the variance of stratified random sampling."""
    total_area = None if areas is None else float(areas.sum())
    areas = pd.Series({"": 1.0}) if areas is None else areas
    cells = tows.groupby(["time", "stratum"])["value"].agg(["mean", "var", "size"]).reset_index()

    def named(rows: pd.DataFrame) -> str:
        return listing(f"{row.stratum or 'all'} in {year_text(row.time)}" for row in rows.itertuples())

    if (single := cells["size"] == 1).any():
        known = cells[~single & (cells["mean"] > 0)]
        squared_cv = np.average(known["var"] / known["mean"] ** 2, weights=known["size"] - 1) if len(known) else np.nan
        cells.loc[single, "var"] = squared_cv * cells["mean"] ** 2
        assumed = (
            f"the CV among tows elsewhere, {np.sqrt(squared_cv):.2f}, was used" if len(known) else "none is stated"
        )
        columns.note(f"One tow gives no variance for stratum {named(cells[single])}; {assumed}.")

    everywhere = pd.MultiIndex.from_product([cells["time"].unique(), areas.index], names=["time", "stratum"])
    unsampled = everywhere.difference(pd.MultiIndex.from_frame(cells[["time", "stratum"]])).to_frame(index=False)
    if len(unsampled):
        columns.note(
            f"There are no tows for stratum {named(unsampled)}. The mean of the sampled strata stands for the whole "
            "area there, which is biased if the missed stratum differs from the rest."
        )

    weight = cells["stratum"].map(areas)
    weight = weight / weight.groupby(cells["time"]).transform("sum")
    parts = pd.DataFrame(
        {"mean": weight * cells["mean"], "se": weight**2 * cells["var"] / cells["size"], "tows": cells["size"]}
    )
    years = parts.groupby(cells["time"]).sum(skipna=False).reset_index()
    return Stratified(years.assign(se=np.sqrt(years["se"])), total_area)
