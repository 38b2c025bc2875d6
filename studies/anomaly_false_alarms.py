"""How often `anomaly` finds a change in series that only have runs, and how often it finds a real one.

    python -m studies.anomaly_false_alarms [--series 150]

Each series has 15 baseline years and 15 later ones.
"""

import argparse

import numpy as np
import pandas as pd

import bayesmon as bm
from bayesmon.anomaly.engine.changes import lasting_changes, level_change
from bayesmon.anomaly.priors import STEP
from bayesmon.anomaly.simulate import simulate_series
from bayesmon.core.sampling import Sampling

TRUTHS = {"AR(0.7), no change": {"rho": 0.7}, "independent, a step of 2 SDs": {"shift": 2}}


def alarms(table: pd.DataFrame, serial: bool, rng: np.random.Generator) -> dict[str, bool]:
    model = bm.Anomaly(table, baseline="1995:2009", serial_correlation=serial)
    series = model.fitter.data.series[0]
    sampling = Sampling(seed=int(rng.integers(2**31)), draws=250)
    structure, priors = model.fitter.structure, model.fitter.priors
    change = level_change(series, structure, priors, sampling)
    draws, _ = lasting_changes(series, structure, priors, change, sampling, alpha=model.alpha, impact=False)
    return {
        "shift at 90%": (draws["shift_kind"] >= STEP).mean() > 0.9,
        "shift at 66%": (draws["shift_kind"] >= STEP).mean() > 0.66,
        "slope at 97.5%": abs((draws["slope"] < 0).mean() - 0.5) > 0.475,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=150, help="Series of each kind.")
    rng, found = np.random.default_rng(0), []
    for _ in range(parser.parse_args().series):
        for truth, settings in TRUTHS.items():
            table = simulate_series(rng, years=30, **settings)
            found += [{"truth": truth, "serial": serial} | alarms(table, serial, rng) for serial in (True, False)]
    print(pd.DataFrame(found).groupby(["truth", "serial"]).mean().round(3).to_string())
