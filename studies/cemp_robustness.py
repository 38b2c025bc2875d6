"""The robustness study of de la Mare and Constable (2000), checked against the conclusions in their text.

    python -m studies.cemp_robustness

Each treatment gives the correlation between the classical index of data with gaps and that of the same data complete.
The paper does not say which parameters are phased out; here they are the last ones.
"""

from itertools import product

import numpy as np
import pandas as pd

from bayesmon.composite.classical import combined_index
from studies.cemp_design import MATRICES, complete_data, correlation, with_gaps

SPANS = {10: (3, 5, 8), 20: (5, 10, 15)}
"""The lengths of series, with their numbers of complete years."""


def treatments(rng: np.random.Generator, replicates: int = 1000) -> pd.DataFrame:
    rows = []
    for matrix, years in product(MATRICES, SPANS):
        values = complete_data(rng, matrix, replicates, years)
        target = combined_index(values).index
        for (share, complete), present, at_random in product(enumerate(SPANS[years], 1), (2, 4, 6), (False, True)):
            gappy = with_gaps(rng, values, complete, present, at_random)
            for subset in (False, True):
                made = combined_index(gappy, complete=subset)
                quantiles = np.quantile(correlation(made.index, target), [0.05, 0.5, 0.95])
                rows.append([matrix, years, share / 4, present, at_random, subset, *quantiles, made.repaired.mean()])
    design = ["matrix", "years", "complete_share", "present", "at_random", "subset"]
    return pd.DataFrame(rows, columns=[*design, "p05", "median", "p95", "repaired"])


def conclusions(table: pd.DataFrame) -> pd.DataFrame:
    """Each conclusion of the paper, whether it holds here, and the figure that decides it."""

    def mean(column: str, query: str) -> float:
        return float(table.query(query)[column].mean())

    def rising(factor: str) -> tuple[bool, str]:
        medians = table.groupby(factor)["median"].mean()
        return bool(medians.is_monotonic_increasing), f"mean medians {medians.round(3).tolist()}"

    def floor(query: str, limit: float) -> tuple[bool, str]:
        lowest = table.query(query)["p05"]
        return bool(lowest.min() > limit), f"{(lowest > limit).sum()} of {len(lowest)}; lowest {lowest.min():.3f}"

    def most(query: str, column: str, limit: float) -> tuple[bool, str]:
        above = table.query(query)[column] > limit
        return bool(above.mean() > 0.5), f"{above.sum()} of {len(above)}"

    def more(first: float, second: float) -> tuple[bool, str]:
        return first > second, f"{first:.3f} against {second:.3f}"

    medians, width = table.groupby("matrix")["median"].mean(), table["p95"] - table["p05"]
    few_gaps = table.query("years == 20 and complete_share == 0.75 and present == 6")["repaired"]
    method = abs(mean("median", "subset") - mean("median", "not subset"))
    found = {
        "High: the 5th percentile is always above 0.85": floor("matrix == 'high'", 0.85),
        "  the same, with correlations from all data": floor("matrix == 'high' and not subset", 0.85),
        "A mixture does worse than high correlations": more(medians["high"], medians["mixed"]),
        "More parameters present is better": rising("present"),
        "A larger share of complete years is better": rising("complete_share"),
        "20 years narrow the range": more(width[table["years"] == 10].mean(), width[table["years"] == 20].mean()),
        "Random gaps do more harm": more(mean("median", "not at_random"), mean("median", "at_random")),
        "Negative correlations do most harm": more(medians.drop("opposed").min(), medians["opposed"]),
        "Most 10-year treatments need repair over 90% of the time": most("years == 10", "repaired", 0.9),
        "Some 20-year ones need it under 50%": (bool(few_gaps.min() < 0.5), f"lowest {few_gaps.min():.2f}"),
        "The choice of parameters matters more than the method": more(np.ptp(medians), method),
        "High: robust (above 0.9) with 4 or more present": floor("matrix == 'high' and present >= 4", 0.9),
        "High: mostly robust with 2 present": most("matrix == 'high' and present == 2", "p05", 0.9),
        "Moderate: robust at 20 years, half always present, the rest half the time": floor(
            "matrix == 'moderate' and years == 20 and present >= 4 and complete_share >= 0.5 and not at_random", 0.9
        ),
    }
    return pd.DataFrame([[claim, *result] for claim, result in found.items()], columns=["claim", "holds", "found"])


def main() -> None:
    table = treatments(np.random.default_rng(1))
    shown = table.query("not subset").pivot_table(
        "p05", ["years", "complete_share", "present"], ["at_random", "matrix"], sort=False
    )
    print(f"5th percentile of the correlation, with all data used for the matrix\n{shown.round(2).to_string()}\n")
    print(conclusions(table).to_string(index=False))


if __name__ == "__main__":
    main()
