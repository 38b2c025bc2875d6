"""The `indicator` analysis from checked data to trajectories."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, NoReturn

import numpy as np
import xarray as xr

from bayesmon.core.diagnostics import MIN_ESS, Diagnostics
from bayesmon.core.draws import by_chain
from bayesmon.core.fitter import Fitter, View
from bayesmon.core.sampling import Sampled, Sampling
from bayesmon.engines import smoothing
from bayesmon.errors import InputError, listing
from bayesmon.periods import Period
from bayesmon.questions.trajectory import Trajectory
from bayesmon.questions.wording import quantile_name
from bayesmon.schemes.indicator import classical, sources
from bayesmon.schemes.indicator.data import IndicatorData
from bayesmon.schemes.indicator.linking import bridged, contribution, loess

if TYPE_CHECKING:
    from bayesmon.core.classical import Classical
    from bayesmon.core.priors import PriorSlot
    from bayesmon.schemes.indicator.analysis import Indicator

_REGIONAL = "The species' indices are those for the wider region."
_MIXED_SCOPES = "Some indices are for their own sites and some for the wider region. Choose one with --scope."
_FROM_STANDARD_ERRORS = (
    "The draws come from standard errors, taken as lognormal and independent between years. That is exact for a change "
    "from the indices' own base year, and approximate for other changes and for trends."
)


class IndicatorFitter(Fitter):
    settings: Indicator
    data: IndicatorData

    headline = "indicator"
    forecasts = False

    @property
    def base(self) -> Period:
        return self.settings.base or Period.of(self.data.years[0])

    def prior_slots(self) -> dict[str, PriorSlot]:
        return {}

    def generative(self) -> NoReturn:
        raise InputError("The indicator analysis combines the draws of other fits, and has no model of its own.")

    def marginal(self) -> NoReturn:
        raise InputError("An indicator has no model or priors of its own. Look at those of a species.")

    def prior_draws(self, draws: int, rng: np.random.Generator) -> NoReturn:
        self.marginal()

    def classical(self, rng: np.random.Generator) -> Classical:
        result = classical.soldaat(self.data, self.base, self.settings.interval, rng)
        return dataclasses.replace(result, problems=self._problems())

    def _problems(self) -> tuple[str, ...]:
        names = listing(self.data.unreliable)
        return (f"The result for {names} is not reliable. Mend it, or leave it out with --exclude.",) if names else ()

    def sample(self, sampling: Sampling) -> Sampled:
        """Chain one draw of every species into each draw of the log indicator, shape (draw, year).

        A species' draws are its fit's, or are simulated from its standard errors. `share_below` is the weighted share
        of species under the quantile of their own reference years, within each draw.
        """
        data = self.data
        size = sampling.total
        log, below, judged = np.zeros((3, size, len(data.years)))
        fewest = size
        unjudged = []
        quantities = set()
        for i, (name, shares) in enumerate(zip(data.species, data.shares, strict=True)):
            rng = sampling.rng(f"species {name}")
            reference = self.settings.reference
            if name in self.settings.fits:
                trajectory = self.settings.fits[name].trajectory()
                series = sources.yearly(name, trajectory)
                own = np.full(log.shape, np.nan)
                # Shuffled, since fits that shared a seed would otherwise rise and fall together.
                order = np.resize(rng.permutation(len(series.values)), size)
                own[:, np.searchsorted(data.years, series.times)] = np.log(series.values[order])
                quantities.add(trajectory.quantity)
                fewest = min(fewest, len(series.values))
                reference = reference or (trajectory.reference and Period.of(trajectory.reference))
            else:
                own = classical.simulated(data, i, size, rng)
            own = bridged(own)
            log += contribution(own, shares)
            if reference and (usable := reference.covers(data.years) & ~np.isnan(own[0])).sum() > 1:
                index = np.exp(own)
                limit = np.quantile(index[:, usable], self.settings.quantile, axis=1, keepdims=True)
                below += data.weights[i] * (index < limit)
                judged += data.weights[i] * ~np.isnan(own)
            else:
                unjudged.append(name)

        draws = xr.Dataset(coords={"chain": range(sampling.chains), "draw": range(sampling.draws), "time": data.years})
        draws["log_indicator"] = by_chain(log, draws, "time")
        notices = [] if self.settings.fits else [_FROM_STANDARD_ERRORS]
        if "regional_index" in quantities:
            notices.append(_MIXED_SCOPES if "index" in quantities else _REGIONAL)
        if judged.any():
            draws["share_below"] = by_chain(below / np.where(judged > 0, judged, np.nan), draws, "time")
            if unjudged:
                notices.append(f"The share below omits {listing(unjudged)}, for lack of reference years.")
        scarce = (f"There are only {fewest} draws, where {MIN_ESS} are needed.",) if fewest < MIN_ESS else ()
        return Sampled(draws, Diagnostics("combined", {"ess": fewest}, self._problems() + scarce), None, tuple(notices))

    def smoothings(self, quantity: str) -> tuple[str, ...]:
        return ("smoothed", "smoothed_index") if quantity == self.headline else ()

    def trajectories(self, posterior: xr.Dataset, view: View) -> dict[str, Trajectory]:
        log = posterior["log_indicator"]
        made = {}
        smoothed = log.copy(data=log.to_numpy() @ loess(log.sizes["time"]).T)
        lines = [("indicator", "", log), ("smoothed", "smoothed indicator", smoothed)]
        if log.sizes["time"] >= smoothing.FEWEST_TIMES:
            lines.append(("smoothed_index", "smoothed index", xr.ufuncs.log(smoothing.smoothed(xr.ufuncs.exp(log)))))
        for name, label, line in lines:
            values = xr.ufuncs.exp(line)
            base = values.isel(time=self.base.covers(self.data.years)).mean("time")
            made[name] = Trajectory(values / base, quantity=name, label=label)
        if "share_below" in posterior:
            label = f"share of series below their own {quantile_name(self.settings.quantile)}"
            made["share_below"] = Trajectory(
                posterior["share_below"], quantity="share_below", label=label, positive=False
            )
        return made
