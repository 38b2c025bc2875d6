"""What is said and shown about drivers and interventions, in every analysis that has them."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from bayesmon import canvas
from bayesmon.core.draws import flat
from bayesmon.core.drivers import COUNTERFACTUAL, Driver, Intervention
from bayesmon.core.sections import Section
from bayesmon.periods import Period
from bayesmon.questions.changes import sized
from bayesmon.questions.series import Series
from bayesmon.questions.statement import Chance, Statement
from bayesmon.questions.trajectory import WHOLE, leading_groups
from bayesmon.report import least_squares, plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayesmon.core.fit import Fit

COLLINEAR = 0.9
"""The correlation with time from which a driver is called nearly a straight line."""


def statements(fit: Fit) -> list[Statement]:
    """Each term's effect on the whole, or on each group; and then the trend of the course without them."""
    terms = fit.analysis.terms
    if not terms:
        return []
    trajectory = fit.trajectory()
    said = []
    groups = leading_groups(trajectory)
    for term in terms:
        if isinstance(term, Intervention) and term.controls:
            series = trajectory.series(next(name for name in (WHOLE, *term.treated) if name in trajectory.groups))
            said.append(_of_intervention(fit, term, series, _against_controls(fit, term)))
            continue
        for series in map(trajectory.series, groups):
            effects = _effects(fit, term, series.group)
            if isinstance(term, Driver):
                said.append(_of_driver(term, series, effects))
            else:
                said.append(_of_intervention(fit, term, series, effects))
    return said + [fit.trajectory(COUNTERFACTUAL).trend(group=group) for group in groups[:1]]


def _effects(fit: Fit, term: Driver | Intervention, group: str) -> np.ndarray:
    """Draws of the effect of one unit, on the model's scale.

    That on a total is the groups' mean, weighted by their sizes. They are fitted as if independent, but they share good
    and bad years, so their draws are paired by rank: the mean is then as uncertain as if they shared every error.
    """
    effects = term.per_unit * fit.analysis.fitter.term_effects(fit.draws).sel(term=term.name)
    if group in effects["group"]:
        return flat(effects.sel(group=group))
    trajectory = fit.trajectory()
    sizes = np.array([np.median(trajectory.series(str(name)).values) for name in effects["group"].to_numpy()])
    ranks = (flat(effects) @ sizes).argsort().argsort()
    return (np.sort(flat(effects), axis=0) @ sizes / sizes.sum())[ranks]


def _against_controls(fit: Fit, term: Intervention) -> np.ndarray:
    """Draws of the treated groups' mean effect less the controls', on the model's scale."""
    effects = fit.analysis.fitter.term_effects(fit.draws)
    own = (effects - fit.analysis.terms.background(effects)).sel(term=term.name)
    return term.per_unit * flat(own.isel(group=~own["group"].isin(term.controls)).mean("group"))


def _as_sizes(series: Series, effects: np.ndarray) -> np.ndarray:
    """Effects on the log scale as relative changes; those on a quantity that can be negative as they are."""
    return np.expm1(effects) if series.positive else effects


def _subject(series: Series) -> str:
    return f"the odds of the {series.name}" if math.isfinite(series.ceiling) else f"the {series.name}"


def _of_driver(driver: Driver, series: Series, effects: np.ndarray) -> Statement:
    """The statement of kind `driver`, from draws of the effect of one unit."""
    size = sized(series, series.summary(_as_sizes(series, driver.usual_step * effects)))
    what = f"the yearly growth of {_subject(series)}" if driver.shape == "growth" else _subject(series)
    when = f", {driver.lag} year{'s' * (driver.lag > 1)} later" if driver.lag else ""
    down, told = Chance.of_direction(effects)
    text = (
        f"Each {driver.usual_step_text} goes with a change of {size} in {what}{when}; a "
        f"{'negative' if down else 'positive'} link is {told}."
    )
    years = [year for year in driver.values if year <= series.last]
    correlation = float(np.corrcoef(years, [driver.values[year] for year in years])[0, 1])
    if abs(correlation) > COLLINEAR:
        text += f" But {driver.name} is nearly a straight line in time, so the data cannot tell it from a trend."
    figures = series.summary(_as_sizes(series, driver.sd * effects))
    per_sd = dict(zip(("estimate", "lower", "upper"), figures, strict=True))
    return series.statement(
        "driver",
        Chance.of(effects < 0),
        text,
        {"driver": driver.name, "lag": driver.lag, "acts_on": driver.shape},
        sizes=_as_sizes(series, effects.clip(max=700)),
        details={"per_sd": per_sd, "driver_sd": driver.sd, "correlation_with_time": correlation},
        event="lower" if down else "higher",
        stated_probability=told.probability,
    )


def _of_intervention(fit: Fit, term: Intervention, series: Series, effects: np.ndarray) -> Statement:
    """The statement of kind `intervention`, from draws of the step or of the change of the rate a year."""
    sizes = _as_sizes(series, effects)
    against = "against the controls" if term.controls else "against its course before"
    subject = (
        f"the treated {'sites' if 'site' in fit.analysis.columns else 'groups'}" if term.controls else _subject(series)
    )
    details: dict[str, object] = {}
    if term.shape == "trend":
        text = (
            f"From {term.year}, the trend of {subject} changed by {sized(series, series.summary(sizes), 1, ' a year')}"
        )
    else:
        text = f"From {term.year}, {subject} changed by {sized(series, series.summary(sizes))}"
    text += f" {against}"
    if series.positive:
        details["ratio"] = float(np.exp(np.median(effects)))
        text += f", a ratio of {details['ratio']:.2g}" if term.shape == "step" else ""
    down, told = Chance.of_direction(effects)
    text += f"; {'a fall' if down else 'a rise'} is {told}."

    if not term.controls:
        text += " Without controls, anything else that began then would look the same."
    elif before := least_squares.parting_before(fit.analysis, term, series.positive):
        details["parallel"] = before.p_value >= 0.05
        rate = sized(series, _as_sizes(series, np.array(before.figures)).tolist(), 1, " a year")
        text += (
            f" Until then the two ran parallel, as far as the data show: they parted by {rate}."
            if details["parallel"]
            else f" But the two did not run parallel before then: they were already parting by {rate}."
        )
    else:
        text += " There are too few earlier years to check that the two ran parallel."
    arguments = {"intervention": term.year, "shape": term.shape}
    told_fields = {"event": "lower" if down else "higher", "stated_probability": told.probability}
    return series.statement(
        "intervention", Chance.of(effects < 0), text, arguments, sizes=sizes, details=details, **told_fields
    )


def pictures(fit: Fit) -> list[Section]:
    """The headline and the counterfactual together."""
    terms = fit.analysis.terms
    if not terms:
        return []
    trajectory = fit.as_reported()
    other = fit.as_reported(COUNTERFACTUAL)
    treated = [name for term in terms if isinstance(term, Intervention) for name in term.treated]
    group = next(name for name in (WHOLE, *treated, *trajectory.groups) if name in trajectory.groups)
    series = trajectory.series(group)
    without = other.series(group)

    def draw(ax: Axes) -> None:
        middle, lower, upper = without.band()
        plots.draw_bands(ax, series)
        plots.draw_observed(ax, trajectory.observed, group)
        ax.fill_between(without.times, lower, upper, color=canvas.CLASSICAL, alpha=0.14, lw=0)
        ax.plot(without.times, middle, color=canvas.CLASSICAL, ls="--", lw=1.8, label="Without")
        for year in (term.year for term in terms if isinstance(term, Intervention)):
            ax.axvline(year - 0.5, color=canvas.MUTED, lw=0.8)
        plots.finish(ax, trajectory, series.name, log=plots.needs_log(series))

    text = (
        f"The solid line is the {series.name} as it was, over {Period.of((series.first, series.last))}. The dashed one "
        f"is its course {terms.absence}, if the link is one of cause and effect. The data cannot show that it is."
    )
    return [Section("As it was, and as it might have been", text, draw=draw, height=3.3)]
