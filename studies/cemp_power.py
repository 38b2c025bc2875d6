"""Tables 3 and 4 of de la Mare and Constable (2000): the power of the two anomaly procedures.

    python -m studies.cemp_power

Normal years are N(1, 0.3) and anomalies N(2, 0.3) or N(2, 0.6); the paper's "variance" is an SD. It gives no number of
replicates for these tables, so `errors` measures each difference in Monte Carlo errors of the 1,000 that it gives for
its other study, critical values included. `implied_z` is the critical value at which our power would equal the paper's.
"""

import numpy as np
import pandas as pd

from bayesmon.anomaly import classical
from bayesmon.anomaly.simulate import simulate_values

CASES = {"constant variance": 1, "constant CV": 2}
TABLE_3 = {
    (10, "constant variance"): [0.8036, 0.4297, 0.2277, 0.1252, 0.0712, 0.0454, 0.0306, 0.0212, 0.0162, 0.0142],
    (10, "constant CV"): [0.6764, 0.4535, 0.3103, 0.2281, 0.1758, 0.1428, 0.1153, 0.0966, 0.0862, 0.0778],
    (20, "constant variance"): [0.8724, 0.6952, 0.5353, 0.4022, 0.2963, 0.2230, 0.1669, 0.1301, 0.0994, 0.0755],
    (20, "constant CV"): [0.7234, 0.5954, 0.4927, 0.4065, 0.3480, 0.2979, 0.2586, 0.2261, 0.2011, 0.1730],
}
LATER_YEARS = (1, 2, 5)
TABLE_4 = {
    (10, "critical z"): [2.4007, 2.3584, 2.3502],
    (10, "false alarms"): [0.0484, 0.0550, 0.0540],
    (10, "constant variance"): [0.8004, 0.8140, 0.8085],
    (10, "constant CV"): [0.6845, 0.7002, 0.6945],
    (20, "critical z"): [2.1578, 2.1506, 2.1416],
    (20, "false alarms"): [0.0472, 0.0515, 0.0502],
    (20, "constant variance"): [0.8634, 0.8655, 0.8705],
    (20, "constant CV"): [0.7142, 0.7301, 0.7264],
}
PAPER_REPLICATES = 1000
_BATCHES = 20


def table_3(rng: np.random.Generator, replicates: int) -> pd.DataFrame:
    rows = []
    for (normal, case), printed in TABLE_3.items():
        for later, theirs in enumerate(printed, 1):
            z, null = (classical.whole_series_z(_values(rng, replicates, normal, later, c)) for c in (case, None))
            limit = classical.whole_series_critical(normal + later, rng)
            rows.append([normal, later, case, theirs, *_compared(z[:, normal:], null, limit, theirs)])
    return _table(rows)


def table_4(rng: np.random.Generator, replicates: int) -> pd.DataFrame:
    rows = []
    for (normal, case), printed in TABLE_4.items():
        for later, theirs in zip(LATER_YEARS, printed, strict=True):
            inside = np.arange(normal + later) < normal
            z, null = (
                classical.baseline_z(_values(rng, replicates, normal, later, c), inside)[:, normal:]
                for c in (case, None)
            )
            limit = classical.baseline_critical(normal, rng)
            rows.append([normal, later, case, theirs, *_compared(z, null, limit, theirs, case == "critical z")])
    return _table(rows)


def _values(rng: np.random.Generator, replicates: int, normal: int, later: int, case: str | None) -> np.ndarray:
    anomalies = {"shift": 1 / 0.3, "sd_ratio": CASES[case]} if case in CASES else {}
    return simulate_values(rng, replicates, years=normal + later, baseline_years=normal, **anomalies)


def _compared(z: np.ndarray, null: np.ndarray, limit: float, theirs: float, critical: bool = False) -> list[float]:
    """Our figure, and the paper's distance from it in Monte Carlo errors of the difference."""
    batches = []
    for some, normal in zip(np.array_split(abs(z), _BATCHES), np.array_split(abs(null), _BATCHES), strict=True):
        own_limit = np.quantile(normal, 0.95)
        batches.append(own_limit if critical else (some > own_limit).mean())
    error = np.std(batches, ddof=1) * np.sqrt((1 + len(z) / PAPER_REPLICATES) / _BATCHES)
    ours = limit if critical else (abs(z) > limit).mean()
    return [ours, (theirs - ours) / error, limit, theirs if critical else np.quantile(abs(z), 1 - theirs)]


def _table(rows: list[list]) -> pd.DataFrame:
    names = ["normal_years", "later_years", "figure", "paper", "ours", "errors", "our_z", "implied_z"]
    return pd.DataFrame(rows, columns=names)


def main() -> bool:
    rng, agreed = np.random.default_rng(1), True
    for title, table in (("Table 3", table_3(rng, 50_000)), ("Table 4", table_4(rng, 50_000))):
        gaps = (table["paper"] - table["ours"])[table["figure"] != "critical z"].abs()
        print(f"{title}\n{table.round(4).to_string(index=False)}")
        print(
            f"Largest difference in a rate {gaps.max():.4f}; in Monte Carlo errors, largest "
            f"{table['errors'].abs().max():.1f} and root mean square {np.sqrt(np.mean(table['errors'] ** 2)):.2f}.\n"
        )
        agreed &= bool(table["errors"].abs().max() < 3.5)
    return agreed


if __name__ == "__main__":
    raise SystemExit(not main())
