"""The `trend` analysis from checked data to trajectories."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesmon.core.diagnostics import Diagnostics
from bayesmon.core.drivers import EFFECT
from bayesmon.core.fitter import Fitter, View
from bayesmon.core.groups import stacked
from bayesmon.core.priors import PriorSlot
from bayesmon.engines import parts
from bayesmon.trend import priors, variables
from bayesmon.trend.classical.result import TrendClassical, classical
from bayesmon.trend.data.stocks import FEWEST_TIMES, MANY_STOCKS, Stock, Stocks
from bayesmon.trend.data.total import adds_up, total_times
from bayesmon.trend.engine import total
from bayesmon.trend.engine.collapsed import TrendModel
from bayesmon.trend.engine.process import Process, own
from bayesmon.trend.report import checks, quantities

if TYPE_CHECKING:
    import pymc as pm

    from bayesmon.core.sampling import Sampled, Sampling
    from bayesmon.questions.trajectory import Trajectory
    from bayesmon.trend.analysis import Trend

_LONG_SERIES = 80


class TrendFitter(Fitter):
    settings: Trend
    data: Stocks

    headline = "abundance"

    @property
    def adds_up(self) -> bool:
        return adds_up(self.data, self.settings.total, self.settings.columns.get("group", ""))

    def resolved(self) -> dict[str, Any]:
        return {"total": self.adds_up, "logit": bool(np.isfinite(self.data[0].ceiling))}

    def prior_slots(self) -> dict[str, PriorSlot]:
        # A stock's answer should not depend on what else is in the file, so each keeps its own default.
        lengths = {_own_length(stock): priors.length_scale(stock.dates) for stock in self.data}
        if "length_scale" in self.settings.priors or len({slot.default for slot in lengths.values()}) == 1:
            lengths = {"length_scale": next(iter(lengths.values()))}
        slots = {"amplitude": priors.AMPLITUDE_BESIDE_TERMS if self.settings.terms else priors.AMPLITUDE} | lengths
        if not self.data[0].log_sd.all():
            slots["error_sd"] = priors.ERROR_SD
        elif self.settings.extra_error:
            slots["extra_sd"] = priors.EXTRA_SD
        slots |= {"drift": priors.DRIFT} if self.settings.drift else {}
        slots |= {"step_size": priors.STEP_SIZE} if self.settings.step else {}
        slots |= {"term_effect": EFFECT} if self.settings.terms else {}
        return slots | {"level": priors.LEVEL}

    @property
    def processes(self) -> list[Process]:
        processes = []
        for stock in self.data:
            length_scale = self.priors.get("length_scale") or self.priors[_own_length(stock)]
            chosen = self.priors | {"length_scale": length_scale}
            student = self.settings.errors == "student"
            processes.append(Process(stock, self.settings.kernel, chosen, student, terms=self.settings.terms))
        return processes

    @property
    def times(self) -> np.ndarray:
        """Those of every stock, and of the total."""
        times = [stock.times for stock in self.data] + ([total_times(self.data)] if self.adds_up else [])
        distinct = np.unique(np.concatenate(times))
        return distinct.astype(int) if (distinct % 1 == 0).all() else distinct

    def generative(self) -> pm.Model:
        from bayesmon.trend.model import trend_model

        return trend_model(self.processes, self.times, total=self.adds_up)

    def to_generative(self, posterior: xr.Dataset, sampling: Sampling) -> xr.Dataset:
        return variables.to_model(self.processes, self.times, posterior, sampling.rng("variables"))

    def from_generative(self, sampled: Sampled, sampling: Sampling) -> Sampled:
        posterior = variables.from_model(self.processes, sampled.posterior)
        return self._with_total(posterior, {"": sampled}, sampling)

    def marginal(self) -> pm.Model:
        from bayesmon.trend.engine.marginal import build

        return build(self.processes)

    def sample(self, sampling: Sampling) -> Sampled:
        fits = parts.each({process.stock.name: process for process in self.processes}, _fitted, sampling)
        return self._with_total(stacked({name: fit.posterior for name, fit in fits.items()}), fits, sampling)

    def _with_total(self, posterior: xr.Dataset, fits: dict[str, Sampled], sampling: Sampling) -> Sampled:
        """The stocks' draws with any total, and the verdict on that and on the `fits` that the draws came from."""
        if self.adds_up:
            summed = total.summed(self.processes, posterior, sampling.rng("total"))
            whole = _fitted(total.as_a_series(summed, self.processes), parts.own_stream(sampling, len(self.data)))
            posterior = total.with_total(posterior, whole.posterior.assign(summed))
            fits = fits | {"The total": whole}
        return parts.joined(posterior, fits)

    def classical(self, rng: np.random.Generator) -> TrendClassical:
        if np.isfinite(self.data[0].ceiling):  # the published methods know no logit
            return self.settings.changed(logit=False).fitter.classical(rng)
        brief = self.adds_up and len(self.data) > MANY_STOCKS
        return classical(self.data, self.settings.interval, rng, brief=brief)

    def prior_draws(self, draws: int, rng: np.random.Generator) -> xr.Dataset:
        prior = stacked({process.stock.name: process.prior_draws(draws, rng) for process in self.processes})
        if not self.adds_up:
            return prior
        summed = total.summed(self.processes, prior, rng)
        return total.with_total(prior, total.as_a_series(summed, self.processes).prior_draws(draws, rng).assign(summed))

    def extend(self, posterior: xr.Dataset, years: int, rng: np.random.Generator) -> xr.Dataset:
        streams = zip(self.processes, rng.spawn(len(self.data)), strict=True)
        longer = stacked({p.stock.name: p.extend(own(posterior, p.stock), years, stream) for p, stream in streams})
        if not self.adds_up:
            return longer
        return total.with_total(longer, total.extended(self.processes, posterior, years, rng))

    def trajectories(self, posterior: xr.Dataset, view: View) -> dict[str, Trajectory]:
        return dict(quantities.curves(self.processes, posterior, self.settings.interval))

    def term_effects(self, posterior: xr.Dataset) -> xr.DataArray:
        return posterior["term_effect"]

    def moved(self, posterior: xr.Dataset, added: xr.DataArray) -> xr.Dataset:
        course = posterior["log_abundance"]
        rate = added.differentiate("time")
        moved = posterior.assign(log_abundance=course + added, slope=posterior["slope"] + rate)
        if not self.adds_up:
            return moved
        # The total moves as its parts do, each by its mean share, since they need not share their dates.
        sizes = xr.ufuncs.exp(course).mean("time")
        of_total = np.log((sizes * np.exp(added)).sum("group") / sizes.sum("group"))
        return moved.assign(
            total_log_abundance=posterior["total_log_abundance"] + of_total,
            total_slope=posterior["total_slope"] + of_total.differentiate("time"),
        )

    def parameter_names(self, posterior: xr.Dataset) -> list[str]:
        names = ("drift", "amplitude", "length_scale", "extra_sd", "error_sd", "term_effect")
        return [name for name in names if name in posterior]

    def groups_for_arviz(self, posterior: xr.Dataset) -> dict[str, xr.Dataset]:
        return checks.for_arviz(self.processes, posterior)

    def peels(self) -> list[tuple[float, Stocks]]:
        if self.adds_up:
            all_begun = max(stock.dates[FEWEST_TIMES - 1] for stock in self.data)
            times = [time for time in total_times(self.data)[4:-1] if time >= all_begun][-5:]
            return [(float(time), tuple(stock.until(time) for stock in self.data)) for time in times]
        shown = self.data[0]
        return [(float(date), (shown.until(date),)) for date in shown.dates[4:-1][-5:]]

    def refits_are_cheap(self, diagnostics: Diagnostics) -> bool:
        return diagnostics.integrated and len(self.data) == 1 and self.data[0].slots <= _LONG_SERIES


def _fitted(process: Process, sampling: Sampling) -> Sampled:
    from bayesmon.engines import choice

    def model() -> pm.Model:
        from bayesmon.trend.engine.marginal import build

        return build([process])

    return choice.sample_collapsed(TrendModel(process), model, sampling, process.complete)


def _own_length(stock: Stock) -> str:
    return f"length_scale[{stock.name}]"
