"""Does the normal approximation behind `bayesmon power counts` give the power of real fits?

python -m studies.power_counts [--replicates 200]
"""

import argparse

import numpy as np

import bayesmon as bm
from bayesmon.counts.simulate import draw_counts, simulate_counts
from bayesmon.schemes.power.detection import slope_weights

YEARS, DECLINE = 10, 0.25
DESIGNS = {"common": {"sites": 30, "mean_count": 5}, "scarce": {"sites": 100, "mean_count": 0.5}}


def detected(design: dict[str, float], slope: float, number: int) -> bool:
    """One scheme with the default variances of `Power`, whose true total has exactly this trend, and a real fit."""
    rng = np.random.default_rng([3, number])
    table = simulate_counts(rng, years=YEARS + 1, phi=1, **design)
    own = np.log(table.groupby("year")["expected"].sum()) @ slope_weights(YEARS + 1)
    elapsed = table["year"] - table["year"].min()
    expected = table["expected"] * np.exp((slope - own) * elapsed)
    expected *= design["mean_count"] / (expected / np.exp(slope * elapsed)).mean()
    counts = np.where(table["count"].isna(), np.nan, draw_counts(expected.to_numpy(), 1, 1, rng))
    fit = bm.Counts(table.assign(count=counts)).fit(engine="fast", draws=250, seed=number, progress=False)
    return fit.trajectory().trend().probability >= 0.95


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--replicates", type=int, default=200)
    replicates = parser.parse_args().replicates
    for name, design in DESIGNS.items():
        quick = bm.Power("counts", decline=DECLINE, years=YEARS, over=[design["sites"]], **design).run()
        real = np.mean([detected(design, np.log1p(-DECLINE) / YEARS, number) for number in range(replicates)])
        error = np.sqrt(real * (1 - real) / replicates)
        print(
            f"{name} {design}: {quick.power:.2f} +- {quick.mcse:.2f}; real fits {real:.2f} +- {error:.2f}", flush=True
        )
