"""Posterior predictive checks: the statistics of `estimates.features` for the real counts, beside their replicates.

In each pair, the real statistic is (class,) and the replicates' are (replicate, class).
"""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesmon import canvas
from bayesmon.core.sections import Section
from bayesmon.counts.data import Floats
from bayesmon.counts.data.design import Design
from bayesmon.counts.estimates import features
from bayesmon.errors import listing
from bayesmon.questions.caution import Caution
from bayesmon.report.checks import predictive_check
from bayesmon.report.safeguard.agreement import Yearly

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST_REPLICATES = 40
_MANY_SDS = 3.0
_MUCH_MORE_DISPERSED = 2.0


def checks(design: Design, posterior: xr.Dataset) -> list[Section]:
    if posterior.sizes["replicate"] < _FEWEST_REPLICATES:
        text = f"Checks against simulated counts need {10 * _FEWEST_REPLICATES} draws or more."
        return [Section("Predictive check", text, verdict="skipped")]
    effort = posterior["season_seen"].to_numpy() if design.seasonal else None
    pairs = {
        name.removeprefix("replicate_"): (values[0], posterior[name].to_numpy())
        for name, (_, values) in features.of_counts(design, design.counts[:, None], effort=effort).items()
    }
    return [
        _overall(design, pairs),
        _rootogram(design, *pairs["frequency"]),
        _dispersion(design, *pairs["dispersion"], fixed_power="power" not in posterior),
        _autocorrelation(design, *pairs["autocorrelation"]),
    ]


def yearly_sums(design: Design, posterior: xr.Dataset) -> dict[str, Yearly]:
    """The log of each group's counted sum in the years with a visit, beside that of the simulated counts."""
    if "replicate_sum" not in posterior or posterior.sizes["replicate"] < _FEWEST_REPLICATES:
        return {}
    half_an_animal = design.data.cell_weights.mean() / 2
    observed = np.log(features.counted_sums(design, design.counts[:, None])[0] + half_an_animal)
    simulated = np.log(posterior["replicate_sum"].to_numpy() + half_an_animal)
    visited = design.total(design.data.observed.any(axis=2)) > 0
    return {
        group: Yearly(design.data.times[years], observed[number, years], simulated[:, number, years])
        for number, (group, years) in enumerate(zip(design.groups, visited, strict=True))
        if years.any()
    }


def _overall(design: Design, pairs: dict[str, tuple[Floats, Floats]]) -> Section:
    (frequency, frequencies) = pairs["frequency"]
    (correlation, correlations) = pairs["autocorrelation"]
    section = predictive_check(
        {
            "number of zeros": (frequency[0], frequencies[:, 0]),
            "TRIM's overdispersion": pairs["overdispersion"],
            "TRIM's serial correlation": (correlation[0], correlations[:, 0]),
        }
    )
    note = (
        " TRIM's two statistics describe the residuals of a fit with site and year effects alone, and are not the "
        "model's phi and rho. Here they come from a plain Poisson fit, so they can differ a little from TRIM's own."
    )
    observed, simulated = pairs["overdispersion"]
    ratio = observed / np.median(simulated)
    caution = None
    if section.verdict == "caution" and ratio >= _MUCH_MORE_DISPERSED:
        remedy = "Look for mistyped counts." if design.overdispersion else "Allow overdispersion."
        caution = Caution(
            f"The counts vary {ratio:.1f} times as much as the model allows, so the intervals should be about "
            f"{np.sqrt(ratio):.1f} times as wide. {remedy}"
        )
    return replace(section, text=section.text + note, caution=caution)


def _rootogram(design: Design, observed: Floats, simulated: Floats) -> Section:
    """A hanging rootogram (Kleiber and Zeileis 2016) of the frequencies of counts by class."""
    edges = features.count_classes(design).astype(int)
    labels = [f"{a:,}" if b == a + 1 else f"{a:,}-{b - 1:,}" for a, b in pairwise(edges)]
    table, misfit = _compared("count", [*labels, f"{edges[-1]:,}+"], observed, simulated, np.sqrt, 0.5, 0.05)
    text = "Each bar hangs from the simulated frequency of such counts, and ends at zero if the real one is the same. "
    text += _verdict(misfit, "The model misjudges how often the count is {}.")

    def draw(ax: Axes) -> None:
        roots = np.sqrt(table[["observed", "simulated", "lower", "upper"]])
        place = np.arange(len(table))
        ends = roots["simulated"] - roots["observed"]
        canvas.bars(ax, place, ends, roots["simulated"], 0.8, color=canvas.MUTED, alpha=0.5, label="Real")
        ax.plot(place, roots["simulated"], "o-", ms=3, color=canvas.BAYES, label="Simulated")
        limits = (roots["simulated"] - roots[side] for side in ("lower", "upper"))
        ax.fill_between(place, *limits, color=canvas.BAYES, alpha=0.2, lw=0, label="95% range of the bar's end")
        ax.axhline(0, color=canvas.DATA, lw=0.8)
        ax.set_xticks(place[:: 1 + len(place) // 10], [f"{edge:,}" for edge in edges[:: 1 + len(place) // 10]])
        ax.set(xlabel="Count (lowest of its class)", ylabel="Square root of frequency")
        canvas.legend(ax)

    section = Section("Rootogram", text, table=table, draw=draw, height=2.6)
    return _judged(section, misfit)


def _dispersion(design: Design, observed: Floats, simulated: Floats, *, fixed_power: bool) -> Section:
    title = "Dispersion by site size"
    (classes, means) = features.size_classes(design)
    labels = [f"{np.mean(means[classes == c]) if c in classes else 0:,.1f}" for c in range(features.SIZE_CLASSES)]
    table, misfit = _compared("mean_count", labels, observed, simulated, np.log1p, 0.0, 0.05)
    if table.empty:
        return Section(title, "There are too few counts to judge.", verdict="skipped")
    text = "The mean squared Pearson residual in each quarter of the sites, from the smallest to the largest. "
    advice = " An estimated variance power (--power estimate) may fit better." if fixed_power else ""
    if not design.overdispersion:
        advice = " Allow overdispersion."
    text += _verdict(misfit, "The model misjudges it at sites with a mean count near {}." + advice)

    def draw(ax: Axes) -> None:
        _draw_ranges(ax, table, "Mean count at the sites", "Mean squared residual")
        if table["lower"].min() > 0:
            canvas.log_axis(ax)

    section = Section(title, text, table=table, draw=draw, height=2.2)
    return _judged(section, misfit)


def _autocorrelation(design: Design, observed: Floats, simulated: Floats) -> Section:
    title = "Residual autocorrelation"
    lags = design.data.step * np.arange(1, features.LAGS + 1)
    table, misfit = _compared("years_apart", list(map(str, lags)), observed, simulated, np.positive, 0.0, 0.03)
    if table.empty:
        return Section(title, "Too few sites were counted in nearby years to judge.", verdict="skipped")
    text = "The correlation of a site's Pearson residuals, so many years apart. "
    advice = "" if design.serial_correlation else " Allow serial correlation."
    text += _verdict(misfit, "The model misjudges it at a distance of {}." + advice)

    def draw(ax: Axes) -> None:
        ax.axhline(0, color=canvas.MUTED, lw=0.8)
        _draw_ranges(ax, table, "Years apart", "Correlation")

    section = Section(title, text, table=table, draw=draw, height=2.2)
    return _judged(section, misfit)


def _judged(section: Section, misfit: list[str]) -> Section:
    return replace(section, verdict="caution" if misfit else "passed")


def _compared(
    name: str, labels: list[str], observed: Floats, simulated: Floats, scale: np.ufunc, least_sd: float, slack: float
) -> tuple[pd.DataFrame, list[str]]:
    """The table of real and simulated values, and the labels of those that the model misjudges.

    On `scale`, such a value lies more than three SDs from the replicates' median, and more than `slack`. The SD is
    taken from the 95% limit on that side, and is at least `least_sd`.
    """
    known = np.isfinite(observed) & (np.isfinite(simulated).mean(axis=0) > 0.5)
    observed = observed[known]
    simulated = simulated[:, known]
    middle, lower, upper = np.nanquantile(simulated, [0.5, 0.025, 0.975], axis=0).reshape(3, -1)
    table = pd.DataFrame({name: np.array(labels)[known], "observed": observed, "simulated": middle})
    difference = scale(observed) - scale(middle)
    centre = scale(middle)
    sd = np.maximum(abs(scale(np.where(difference > 0, upper, lower)) - centre) / 1.96, least_sd)
    misfit = abs(difference) > np.maximum(_MANY_SDS * sd, slack * (centre if scale is np.sqrt else 1))
    return table.assign(lower=lower, upper=upper), table[name][misfit].tolist()


def _verdict(misfit: list[str], complaint: str) -> str:
    return complaint.format(listing(misfit)) if misfit else "The real counts are much like the simulated ones."


def _draw_ranges(ax: Axes, table: pd.DataFrame, xlabel: str, ylabel: str) -> None:
    place = np.arange(len(table))
    ax.vlines(place, table["lower"], table["upper"], color=canvas.BAYES, alpha=0.35, lw=9, label="Simulated, 95% range")
    ax.plot(place, table["observed"], "o", color=canvas.DATA, label="Real")
    ax.set_xticks(place, table.iloc[:, 0])
    ax.set(xlabel=xlabel, ylabel=ylabel, xlim=(-0.5, len(table) - 0.5))
    canvas.legend(ax)
