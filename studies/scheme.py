"""A simulated national scheme through batch and indicator: is the indicator's interval right?

    python -m studies.scheme [--species 100] [--out DIR]

With --out the results are kept, and a run that was stopped goes on where it was.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmon as bm
from bayesmon.counts.simulate import simulate_counts

SITES, YEARS = 500, 25


def write_scheme(folder: Path, species: int) -> pd.DataFrame:
    """A file for each species, from scarce to common. Gives the true log indices, a column a species."""
    folder.mkdir(parents=True, exist_ok=True)
    truths = {}
    for number in range(species):
        rng, name = np.random.default_rng([7, number]), f"species_{number:03}"
        size, trend = np.exp(rng.uniform(np.log(0.5), np.log(20))), rng.normal(-0.01, 0.03)
        counts = simulate_counts(rng, sites=SITES, years=YEARS, mean_count=size, trend=trend)
        counts.drop(columns="expected").to_csv(folder / f"{name}.csv", index=False, float_format="%g")
        total = np.log(counts.groupby("year")["expected"].sum())
        truths[name] = total - total.iloc[0]
    return pd.DataFrame(truths)


def main(out: Path, species: int) -> None:
    truths = write_scheme(out / "counts", species)
    summary = bm.Batch("counts", out / "counts").run(out / "batch")
    print(summary["status"].value_counts().to_string())
    fit = bm.Indicator(out / "batch").fit()
    fit.report(out / "indicator.html")

    def log_draws(fit: bm.Fit) -> np.ndarray:
        return np.log(fit.trajectory().draws.to_numpy()).reshape(-1, YEARS)[:, 1:]

    sds, covered = [], []
    for name in truths:
        own = log_draws(bm.load(out / "batch" / name))
        sds.append(own.std(axis=0))
        covered.append(abs((own < truths[name].to_numpy()[1:]).mean(axis=0) - 0.5) < 0.475)
    ours, truth = log_draws(fit), truths.mean(axis=1).to_numpy()[1:]
    ratio = ours.std(axis=0) / (np.sqrt(np.square(sds).sum(axis=0)) / species)
    inside = abs((ours < truth).mean(axis=0) - 0.5) < 0.475
    print(f"Species' 95% intervals cover their true index in {np.mean(covered):.1%} of cases.")
    print(f"The indicator's SD is {ratio.min():.2f} to {ratio.max():.2f} times what independent species imply.")
    print(f"Its 95% interval covers the truth in {inside.sum()} of {len(inside)} years.")
    print(f"Errors in posterior SDs: {np.round((ours.mean(axis=0) - truth) / ours.std(axis=0), 1)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--species", type=int, default=100)
    parser.add_argument("--out", type=Path)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(given.out or Path(scratch), given.species)
