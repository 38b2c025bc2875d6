"""Power by simulation for a single series: a survey index, abundance estimates, or a year against a baseline.

    log estimate[t] = slope * t + detrended fluctuations[t] + Normal(0, log(1 + cv**2) + extra_sd**2)

Series are (replicate, time), and are analysed as in `detection`. An anomaly's baseline is a stationary AR(1), and the
year after it is shifted.
"""

from abc import abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from bayesmon.anomaly.analysis import Anomaly
from bayesmon.anomaly.engine.exact import judge, share_below
from bayesmon.anomaly.engine.predictive import stationary
from bayesmon.core.priors import Prior
from bayesmon.errors import InputError
from bayesmon.schemes.power.detection import AnalysisPrior, linear_power, with_slope
from bayesmon.schemes.power.simulator import Effort, Outcomes, Simulator, walk_covariance, walks
from bayesmon.schemes.power.variation import Variation, joint_draws, normal_moments
from bayesmon.survey.analysis import Survey
from bayesmon.tables.precision import log_sd
from bayesmon.trend.analysis import Trend
from bayesmon.trend.engine import kernels
from bayesmon.trend.engine.steps import Steps

_PRIOR_DRAWS = 4000


def _cv(sd: Any) -> Any:
    """The CV of a lognormal variable whose logarithm has this SD."""
    return None if sd is None else np.sqrt(np.expm1(np.square(sd)))


def _note_simplifications(variation: Variation) -> None:
    if variation.option("errors", "normal") != "normal":
        variation.notices.append("The fit's Student-t errors are simulated as normal ones, so power is overstated.")


class _Yearly(Simulator):
    """One estimate a year, with an error that is either stated each year or estimated by the analysis."""

    axes = ("cv", "years")
    parameters = ("cv", "process_sd", "extra_sd")

    def __init__(self, variation: Variation) -> None:
        self.variation = variation
        stated = self._stated_sd() if variation.fit else None
        self.stated = variation.fit is None or stated is not None
        self.cvs = variation.of("cv", _cv(stated if self.stated else variation.posterior("error_sd")))
        self.extra = variation.of("extra_sd", variation.posterior("extra_sd", 0), 0)
        self.cv = float(np.median(self.cvs))
        _note_simplifications(variation)

    @abstractmethod
    def _stated_sd(self) -> float | None:
        """The root mean square of the fit's stated errors, if it has any."""

    @abstractmethod
    def _analysis_prior(
        self, template: pd.DataFrame, rng: np.random.Generator
    ) -> tuple[dict[str, Prior], np.ndarray, float]:
        """For the analysis of such a table: its priors, the truth's covariance as (draw, time, time), and the drift."""

    @abstractmethod
    def _fluctuations(self, draws: np.ndarray, times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """True log values, (replicate, time), for the fit's draws with these numbers, (replicate,)."""

    def outcomes(self, effort: Effort, probability: float, replicates: int, rng: np.random.Generator) -> Outcomes:
        """Simulate (replicate, time) log values with the decline and without, and analyse each."""
        assert effort.cv and self.cv
        times = effort.times
        total = self.variation.fit.run.sampling.total if self.variation.fit else 1
        draws, cvs, extra = joint_draws(rng, replicates, np.arange(total), self.cvs * effort.cv / self.cv, self.extra)
        sd = np.hypot(log_sd(cvs), extra)[:, None]
        identity = np.eye(len(times))
        fluctuations = self._fluctuations(draws, times, rng)
        errors = sd * rng.standard_normal((replicates, len(times)))

        # The future analysis takes its default priors from its table, so it is given one of the same shape.
        template = pd.DataFrame({"year": 2000 + times, "estimate": 1 + times})
        if self.stated:
            template["cv"] = f"{effort.cv:%}"
        priors, state, drift = self._analysis_prior(template, rng)
        unknown = sum(priors[name].draw(rng, _PRIOR_DRAWS) ** 2 for name in ("error_sd", "extra_sd") if name in priors)
        known = log_sd(np.array(effort.cv)) ** 2 if self.stated else 0
        variance = np.reshape(unknown + known, (-1, 1, 1))
        observed = np.concatenate([with_slope(fluctuations, slope) + errors for slope in (effort.slope, 0)])
        chances = AnalysisPrior(state, variance * identity, drift).probability_of_decline(observed)
        declared = effort.detected(chances, probability)
        linear = linear_power(effort.slope, sd[:, :, None] ** 2 * identity, probability).mean()
        return Outcomes(declared[:replicates], declared[replicates:], linear)


class SurveySimulator(_Yearly):
    def __init__(self, variation: Variation) -> None:
        super().__init__(variation)
        by_stratum = variation.fit and "stratum_process_sd" in variation.fit.draws
        fitted = variation.posterior("stratum_process_sd" if by_stratum else "process_sd")
        self.process = variation.of("process_sd", fitted, 0)

    def _stated_sd(self) -> float | None:
        assert self.variation.fit
        analysis = self.variation.fit.analysis
        data = analysis.fitter.data
        if len(data.surveys) > 1 or "theta" in analysis.fitter.priors:
            raise InputError("Power cannot start from a fit with several surveys or a prior on theta. State the --cv.")
        rows = data.rows[data.rows["stratum"] == self.variation.position(list(data.strata))]
        return float(np.sqrt(np.mean(rows["log_sd"] ** 2))) if data.stated.all() else None

    def _analysis_prior(
        self, template: pd.DataFrame, rng: np.random.Generator
    ) -> tuple[dict[str, Prior], np.ndarray, float]:
        """The priors, the walk's covariance as (prior draw, time, time), and the prior mean of the drift."""
        variation = self.variation
        options = {name: variation.option(name, getattr(Survey, name)) for name in ("drift", "extra_error")}
        priors = Survey(template, priors=variation.chosen_priors(), **options).fitter.priors
        drift, drift_sd = normal_moments(priors.get("drift"), "drift")
        sd = priors["process_sd"].draw(rng, _PRIOR_DRAWS)
        level_sd = normal_moments(priors["start"], "start")[1]
        return priors, walk_covariance(sd, np.arange(len(template)), level_sd=level_sd, drift_sd=drift_sd), drift

    def _fluctuations(self, draws: np.ndarray, times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return walks(self.process[draws % len(self.process)], len(draws), len(times), rng)


class TrendSimulator(_Yearly):
    def __init__(self, variation: Variation) -> None:
        super().__init__(variation)
        self.kernel = variation.option("kernel", Trend.kernel)
        smooth = variation.fit is not None and "process_sd" not in variation.stated
        self.process = None if smooth else variation.of("process_sd", None, 0)

    def _stated_sd(self) -> float | None:
        assert self.variation.fit
        stocks = self.variation.fit.analysis.fitter.data
        stock = stocks[self.variation.position([each.name for each in stocks])]
        return float(np.sqrt(np.mean(stock.log_sd**2))) or None

    def _analysis_prior(
        self, template: pd.DataFrame, rng: np.random.Generator
    ) -> tuple[dict[str, Prior], np.ndarray, float]:
        """The priors, the covariance of curve and step as (prior draw, time, time), and the mean of the drift."""
        options = {name: self.variation.option(name, getattr(Trend, name)) for name in ("drift", "step", "extra_error")}
        priors = Trend(template, kernel=self.kernel, priors=self.variation.chosen_priors(), **options).fitter.priors
        drift, drift_sd = normal_moments(priors.get("drift"), "drift")
        amplitude, length = (priors[name].draw(rng, _PRIOR_DRAWS) for name in ("amplitude", "length_scale"))
        elapsed = np.arange(len(template)) - (len(template) - 1) / 2
        level_sd = normal_moments(priors["level"], "level")[1]
        state = kernels.covariance(elapsed, amplitude, length, drift_sd=drift_sd, level_sd=level_sd, kernel=self.kernel)
        steps = Steps.of(elapsed, priors.get("step_size"))
        shapes = steps.shapes(elapsed)[steps.prior_draws(_PRIOR_DRAWS, rng)[0]]
        return priors, state + steps.sd**2 * shapes[:, :, None] * shapes[:, None], drift

    def _fluctuations(self, draws: np.ndarray, times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """True log departures as (replicate, time): a stated random walk, or else the fit's Gaussian process."""
        if self.process is not None:
            return walks(self.process, len(draws), len(times), rng)
        amplitude, length = (
            np.asarray(self.variation.posterior(name))[draws] for name in ("amplitude", "length_scale")
        )
        covariance = kernels.covariance(times, amplitude, length, drift_sd=0, level_sd=0, kernel=self.kernel)
        factors = np.linalg.cholesky(covariance + 1e-10 * np.eye(len(times)))
        return np.einsum("kst,kt->ks", factors, rng.standard_normal((len(draws), len(times))))


class AnomalySimulator(Simulator):
    """One low or high year against a baseline of so many years. `cv` is that of the baseline years, errors included."""

    axes = ("years", "cv")
    parameters = ("cv", "rho", "serial_correlation")

    def __init__(self, variation: Variation) -> None:
        self.log = variation.option("log", True)
        fitted = None
        if variation.fit:
            data = variation.fit.analysis.fitter.data
            series = data.series[variation.position([each.name for each in data.series])]
            sd = np.hypot(
                np.asarray(variation.posterior("baseline_sd")), series.scale * np.sqrt(np.mean(series.error**2))
            )
            mean = np.asarray(variation.posterior("baseline_mean"))
            if not self.log and (series.typical * series.scale + series.centre.mean() < 0).any():
                raise InputError("This series can be negative, so a percentage decline has no meaning for it.")
            fitted = _cv(np.minimum(sd, 5)) if self.log else sd / abs(mean)
        self.cvs = variation.of("cv", fitted)
        self.cv = float(np.median(self.cvs))
        _note_simplifications(variation)
        self.rhos = variation.of("rho", variation.posterior("baseline_rho", 0), 0)
        usual = variation.option("serial_correlation", Anomaly.serial_correlation)
        self.serial = variation.stated.get("serial_correlation", usual)
        if variation.priors:
            raise InputError("Power for anomalies uses the reference prior. Leave out --prior.")

    def outcomes(self, effort: Effort, probability: float, replicates: int, rng: np.random.Generator) -> Outcomes:
        """Simulate an AR(1) baseline and one further year, changed and unchanged, and see which are flagged."""
        assert effort.cv and self.cv
        cvs, rhos = joint_draws(rng, replicates, self.cvs * effort.cv / self.cv, self.rhos)
        shift = effort.log_change / log_sd(cvs) if self.log else np.expm1(effort.log_change) / cvs
        normal_years = stationary(np.arange(effort.years + 1), rhos, rng)
        changed = np.column_stack([normal_years[:, :-1], normal_years[:, -1] + shift])
        alpha = 1 - probability
        return Outcomes(self._flagged(changed, effort, alpha), self._flagged(normal_years, effort, alpha))

    def _flagged(self, values: np.ndarray, effort: Effort, alpha: float) -> np.ndarray:
        """Whether the year that follows each baseline is flagged, on the side of the change."""
        if self.serial:
            below = share_below(values, effort.years)[:, 0]
            return (below if effort.log_change < 0 else 1 - below) < alpha / 2
        judged = judge(values, np.arange(effort.years + 1) < effort.years, alpha=alpha)
        return (judged.flagged & (judged.z * effort.log_change > 0))[:, 0]
