"""How often the 95% interval of a part year covers the full year's mean, in real monthly series.

A run of 1 to 11 months is hidden in a third of the full years, 20 times over. Intervals are on the log scale.

    python studies/real/part_years.py ../shared/data
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from bayesmon.tables import Columns, read_table
from bayesmon.tables.panel import PanelRoles, read_panel
from bayesmon.tables.precision import log_sd

ROUNDS = 20
LAKE_SERIES = ("Temp", "TP", "pH", "Diatoms", "Bluegreens", "Unicells", "Cyclops", "Daphnia", "Diaptomus")


def coverage(table: pd.DataFrame, rng: np.random.Generator) -> float:
    """`table` has the columns year, month and value."""
    full = table.dropna().groupby("year").filter(lambda rows: len(rows) == 12)
    truth = full.groupby("year")["value"].mean()
    covered = []
    for _ in range(ROUNDS):
        years = rng.choice(truth.index, len(truth) // 3, replace=False)
        first = full["year"].map(pd.Series(rng.integers(1, 13, len(years)), years))
        length = full["year"].map(pd.Series(rng.integers(1, 12, len(years)), years))
        seen = full[~((full["month"] - first) % 12 < length)]
        made = read_panel(Columns(read_table(seen)), PanelRoles(), "group", ()).set_index("time").loc[years]
        reach = np.exp(1.96 * log_sd(made["se"] / made["value"].clip(lower=1e-9)))
        covered += list(truth[years].between(made["value"] / reach, made["value"] * reach))
    return float(np.mean(covered))


def main(data: Path) -> None:
    rng = np.random.default_rng(2)
    bay = pd.read_csv(data / "departure_bay_temperature.csv", skiprows=1, na_values=999.99)
    bay = bay.set_axis(["year", *range(1, 13)], axis=1).melt("year", var_name="month").astype({"month": int})
    print(f"Departure Bay: {coverage(bay, rng):.0%}")
    lake = pd.read_csv(data / "lake_washington.csv")
    for name in LAKE_SERIES:
        table = lake[["Year", "Month", name]].set_axis(["year", "month", "value"], axis=1)
        print(f"Lake Washington, {name}: {coverage(table, rng):.0%}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
