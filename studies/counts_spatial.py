"""The spatial count model: local trends in simulated schemes, and hidden regions of the whip-poor-will.

    python -m studies.counts_spatial [simulated] [hidden] [--replicates 20]

The simulated patterns are not drawn from the model's own Gaussian process, and the schemes straddle the date line. The
figures fill the tables of docs/validation.md.
"""

import argparse
from collections.abc import Callable

import numpy as np
import pandas as pd

import bayesmon as bm
from bayesmon.core.sampling import Sampling
from bayesmon.counts.simulate import departures, draw_counts
from studies.hiding import expected_at, sample_without
from studies.pages import SHARED, write_table

FOLDS, SPLIT_YEAR, FEWEST_BIRDS = 3, 1998, 30

type Pattern = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From places in the unit square to what they add to the log trend."""

PATTERNS: dict[str, Pattern] = {
    "A gradient": lambda x, y: 0.1 * (y - 0.5),
    "Hills and hollows": lambda x, y: 0.05 * np.sin(7 * x) * np.cos(6 * y),
    "One patch of decline": lambda x, y: -0.1 * np.exp(-((x - 0.6) ** 2 + (y - 0.4) ** 2) / 0.05),
    "None": lambda x, y: 0 * x,
}


def mapped_scheme(
    rng: np.random.Generator, pattern: str = "A gradient", sites: int = 150, years: int = 15
) -> tuple[pd.DataFrame, pd.Series]:
    """Counts in a square of about 1,100 km with a third missing, and the true log trend around each site."""
    (x, y), time = rng.random((2, sites)), np.arange(years) - (years - 1) / 2
    shared, trend = rng.normal(0, 0.05, years) - 0.01 * time, PATTERNS[pattern](x, y)
    level = np.log(4) + np.sin(4 * x + 2 * y) / 2 + rng.normal(0, 0.7, sites)
    logs = level[:, None] + shared + trend[:, None] * time + departures((sites, years, 1), 0.15, 0.5, rng)[..., 0]
    counts = np.where(rng.random(logs.shape) < 1 / 3, np.nan, draw_counts(np.exp(logs), 0.5, 1.0, rng))
    names = [f"S{number:03}" for number in range(sites)]
    places = {"site": names, "latitude": (55 + 10 * y).round(3), "longitude": ((350 + 20 * x) % 360 - 180).round(3)}
    table = pd.DataFrame(places).loc[np.arange(sites).repeat(years)].reset_index(drop=True)
    table = table.assign(year=np.tile(2005 + np.arange(years), sites), count=counts.ravel())
    return table, pd.Series(trend + np.polyfit(time, shared, 1)[0], names)


def replicate(pattern: str, seed: int) -> dict[str, float]:
    """A site stands out if its interval excludes the mean of all sites' trends. Errors are in points a year."""
    table, truth = mapped_scheme(np.random.default_rng(seed), pattern)
    model = bm.Counts(table, spatial=True)
    fit = bm.Fit.made(model, Sampling(engine="fast", draws=150, seed=seed), for_arviz=False)
    found = np.log1p(model.site_trends(fit).set_index("site")[["trend", "lower", "upper"]]).loc[truth.index]
    return {
        "held": truth.between(found["lower"], found["upper"]).mean(),
        "error": 100 * abs(found["trend"] - truth).mean(),
        "true spread": 100 * truth.std(),
        "spread": 100 * found["trend"].std(),
        "stand out": ((found["lower"] > found["trend"].mean()) | (found["upper"] < found["trend"].mean())).mean(),
        "reliable": float(fit.reliable),
    }


def simulated(replicates: int) -> list[dict[str, str]]:
    rows = []
    for pattern in PATTERNS:
        mean = pd.DataFrame([replicate(pattern, seed) for seed in range(1, replicates + 1)]).mean()
        rows.append(
            {
                "Pattern": pattern,
                "Schemes": str(replicates),
                "95% intervals hold": f"{mean['held']:.0%}",
                "Mean error": f"{mean['error']:.2f}",
                "SD over the map: true": f"{mean['true spread']:.2f}",
                "SD over the map: estimated": f"{mean['spread']:.2f}",
                "Sites that stand out": f"{mean['stand out']:.1%}",
                "Reliable": f"{mean['reliable']:.0%}",
            }
        )
        print(rows[-1], flush=True)
    return rows


def predictions(counts: pd.DataFrame, hidden: pd.Series, spatial: bool) -> pd.Series:
    """The expected count in each hidden row."""
    sampled = sample_without(bm.Counts(counts, spatial=spatial), counts[hidden], Sampling(engine="fast", draws=250))
    return expected_at(sampled, counts[hidden])


def changes(counts: pd.DataFrame, values: pd.Series) -> pd.Series:
    """Each stratum's log change: the sum of its routes' later means over that of their earlier ones."""
    means = values.groupby([counts["stratum"], counts["site"], counts["year"] > SPLIT_YEAR]).mean().unstack().dropna()
    sums = means.groupby("stratum").sum()
    return np.log(sums[True] / sums[False].where(sums.min(axis=1) > 0))


def hidden_regions() -> list[dict[str, str]]:
    """A third of the strata at a time lose all their counts, or else those after 1998. Errors are of log changes."""
    counts = pd.read_csv(SHARED / "data" / "whip_poor_will.csv").drop(columns="observer")
    later = counts["year"] > SPLIT_YEAR
    strata = np.random.default_rng(1).permutation(counts["stratum"].unique().tolist())
    folds = [counts["stratum"].isin(strata[fold::FOLDS]) for fold in range(FOLDS)]
    enough = counts["count"][~later].groupby(counts["stratum"]).sum() >= FEWEST_BIRDS
    real, rows = changes(counts, counts["count"])[enough].dropna(), []
    for name, lost in (("All their counts", True), (f"Their counts after {SPLIT_YEAR}", later)):
        errors = {}
        for spatial in (False, True):
            predicted = pd.concat([predictions(counts, fold & lost, spatial) for fold in folds])
            errors[spatial] = abs(changes(counts, predicted.combine_first(counts["count"])) - real).dropna()
        difference = errors[True] - errors[False]
        rows.append(
            {
                "Hidden": name,
                "Strata": str(len(difference)),
                "Plain model": f"{errors[False].mean():.3f}",
                "Spatial model": f"{errors[True].mean():.3f}",
                "Difference": f"{difference.mean():+.3f} ± {difference.sem():.3f}",
            }
        )
        print(rows[-1], flush=True)
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["simulated", "hidden"])
    parser.add_argument("--replicates", type=int, default=20)
    given = parser.parse_args()
    for part in given.parts:
        rows = simulated(given.replicates) if part == "simulated" else hidden_regions()
        write_table(f"spatial-{part}", rows)
