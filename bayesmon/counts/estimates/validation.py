"""K-fold cross-validation of the counts, by the expected log pointwise predictive density (elpd).

    elpd = sum over counts of log(mean over draws of p(count | draw)),    the draws from a fit without that count's fold

Every count has an effect of its own, so leaving one out changes the posterior too much for importance-sampled
leave-one-out (Vehtari, Gelman and Gabry 2017). The model is fitted again instead.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesmon import progress
from bayesmon.core.sampling import Sampling
from bayesmon.counts.data.design import Design
from bayesmon.counts.estimates import posterior
from bayesmon.counts.priors import Priors
from bayesmon.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """How well a model predicts counts that it has not seen.

    Attributes
    ----------
    pointwise
        For each count: `site`, `time`, `count`, its `fold`, and the `log_density` that the other folds gave it.
    reliable
        Whether every fold's fit passed its diagnostics.
    """

    pointwise: pd.DataFrame
    reliable: bool

    @property
    def elpd(self) -> float:
        """The sum of the log predictive densities. Higher is better."""
        return float(self.pointwise["log_density"].sum())

    def difference(self, other: CrossValidation) -> tuple[float, float]:
        """This model's `elpd` less another's, and the standard error of that, with sites as the independent units."""
        keys = ["site", "time", "count", "fold"]
        if not self.pointwise[keys].equals(other.pointwise[keys]):
            raise InputError("Models can be compared only on the same counts, with the same folds and seed.")
        gains = (self.pointwise["log_density"] - other.pointwise["log_density"]).groupby(self.pointwise["site"]).sum()
        return float(gains.sum()), float(gains.std() * np.sqrt(len(gains)))

    def __repr__(self) -> str:
        warning = "" if self.reliable else " NOT RELIABLE: a fold's fit failed its diagnostics."
        folds = self.pointwise["fold"].nunique()
        return f"Cross-validation of {len(self.pointwise):,} counts in {folds} folds: elpd {self.elpd:,.1f}.{warning}"


def cross_validate(design: Design, priors: Priors, folds: int, sampling: Sampling) -> CrossValidation:
    """Refit without each of `folds` parts of the counts, stratified by site."""
    site, time, _ = np.nonzero(design.data.observed)
    if not isinstance(folds, int | np.integer) or not 2 <= folds <= len(site):
        raise InputError(f"The number of folds must be from 2 to the number of counts, {len(site):,}, not {folds!r}.")
    # Dealing out each site's counts in turn leaves every site in as many fits as it can be.
    fold = np.empty(len(site), dtype=int)
    fold[np.lexsort([sampling.rng("folds").random(len(site)), site])] = np.arange(len(site)) % folds
    densities = np.empty(len(site))
    reliable = True
    for number in range(folds):
        progress.stage(f"Fold {number + 1} of {folds}")
        sampled = posterior.sample(replace(design, hidden=fold == number), priors, sampling)
        densities[fold == number] = sampled.posterior["held_out_density"]
        reliable &= sampled.diagnostics.reliable
    counts = design.unit * design.known[0][design.data.observed]
    columns = {"site": np.array(design.data.sites)[site], "time": design.data.times[time], "count": counts}
    return CrossValidation(pd.DataFrame(columns | {"fold": fold + 1, "log_density": densities}), reliable)
