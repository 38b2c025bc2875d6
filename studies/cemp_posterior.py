"""The posterior index beside the classical one, on the paper's 20-year case: four parameters always present, and ten
complete years. Both are judged against the index of the same sample's complete data.

    python -m studies.cemp_posterior [--replicates 200] [--factors 1]
"""

import argparse

import numpy as np
import pandas as pd

import bayesmon as bm
from bayesmon.composite.classical import combined_index
from bayesmon.composite.engine import gibbs, states
from studies.cemp_design import MATRICES, complete_data, correlation, with_gaps

YEARS, COMPLETE, PRESENT = 20, 10, 4


def index_draws(values: np.ndarray, rng: np.random.Generator, factors: int) -> np.ndarray:
    """The default model by its default engine, with 640 draws and no diagnostics to save time."""
    model = bm.Composite(pd.DataFrame(values, columns=list("abcdefgh")).assign(year=range(2001, 2021)), factors=factors)
    group = model.fitter.data.groups[0]
    sampled = gibbs.sample(group, model.fitter.structure, model.fitter.priors, 16, 40, 4, rng)
    draws = {name: each.reshape(-1, *each.shape[2:]) for name, each in sampled.items()}
    return states.summaries(group, draws, *states.true_values(group, draws, rng))["index"]


def compare(matrix: str, replicates: int, rng: np.random.Generator, factors: int = 1) -> dict[str, float]:
    values = complete_data(rng, matrix, replicates, YEARS)
    target, gappy = combined_index(values).index, with_gaps(rng, values, COMPLETE, PRESENT, at_random=False)
    quantiles = [np.quantile(index_draws(each, rng, factors), [0.05, 0.5, 0.95], axis=0) for each in gappy]
    lower, middle, upper = np.stack(quantiles, axis=1)
    covered = ((lower < target) & (target < upper))[:, COMPLETE:].mean(axis=1)
    return {
        "classical": float(np.median(correlation(combined_index(gappy).index, target))),
        "posterior": float(np.median(correlation(middle, target))),
        "coverage": float(covered.mean()),
        "coverage_error": float(covered.std(ddof=1) / np.sqrt(replicates)),
    }


def main(replicates: int = 200, factors: int = 1) -> bool:
    rng = np.random.default_rng(1)
    table = pd.DataFrame({matrix: compare(matrix, replicates, rng, factors) for matrix in MATRICES}).T
    print("Median correlation with the complete index, and coverage of 90% intervals in the incomplete years")
    print(table.round(3).to_string())
    return bool((table["posterior"] > table["classical"] - 0.01).all() and (table["coverage"] >= 0.85).all())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--factors", type=int, default=1)
    raise SystemExit(not main(**vars(parser.parse_args())))
