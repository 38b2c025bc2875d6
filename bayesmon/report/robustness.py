"""How much the answer rests on the latest years and on the priors.

A retrospective analysis refits the data as they stood in earlier years, each refit being a "peel". For an amount,

    Mohn's rho = mean over the peels of (estimate at the time - estimate now) / estimate now

Mohn (1999) took their sum; the mean is now usual.

Prior sensitivity makes each prior half and twice as wide. The draws are reweighted by importance sampling,

    weight[draw] is proportional to other prior(parameter[draw]) / used prior(parameter[draw])

and resampled. Where the weights' effective sample size is too small, the model is refitted instead.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from bayesmon import canvas, progress
from bayesmon.core.draws import effective_size, flat, normalised, resample, taken
from bayesmon.core.priors import Prior
from bayesmon.core.sampling import Sampled
from bayesmon.core.sections import Section
from bayesmon.engines.integration import pareto_k
from bayesmon.errors import InputError, listing
from bayesmon.periods import year_text
from bayesmon.questions.caution import Caution
from bayesmon.questions.question import counterpart
from bayesmon.questions.statement import Statement
from bayesmon.questions.wording import amount, percent
from bayesmon.report.safeguard.holding import MATERIAL_SHIFT

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayesmon.core.analysis import Analysis
    from bayesmon.core.fit import Fit

LARGE_RHO = 0.2
LARGE_SHIFT = 0.1
_NO_SHIFT = 0.01
_WIDTHS = (0.5, 2.0)
_LEAST_EFFECTIVE_SHARE = 0.15
_DRAWS_FOR_MEDIANS = 600
_DRAWS_FOR_PROBABILITIES = 2000
_COMPLEMENTS = ("increase", "higher")
"""Events that a sentence tells of where the record keeps the probability of their opposite."""
_ASK_FOR_REFITS = "Ask for them with --refits, or with check(refit=True)."


def missing_tables(
    fit: Fit, answers: Sequence[Statement], tables: Mapping[str, pd.DataFrame], refit: bool
) -> dict[str, pd.DataFrame]:
    """Those of the tables "peels" and "priors" that are not among `tables` yet, or that refits would improve."""
    made = {}
    if refit and "peels" not in tables:
        made["peels"] = _peel(fit)
    if "priors" not in tables or (refit and (tables["priors"]["route"] == "not tried").any()):
        made["priors"] = _vary_priors(fit, answers, refit)
    return made


def sections(fit: Fit, answers: Sequence[Statement], tables: Mapping[str, pd.DataFrame]) -> list[Section]:
    made = [_peel_section(fit, tables.get("peels")), _prior_section(answers, tables["priors"])]
    return [section for section in made if section]


def _refit_draws(fit: Fit, enough: int) -> int:
    """The draws a chain for a check's refit. Those from numerical integration are independent, so `enough` will do."""
    sampling = fit.run.sampling
    return min(sampling.draws, math.ceil(enough / sampling.chains)) if fit.diagnostics.integrated else sampling.draws


def _refit(fit: Fit, analysis: Analysis[Any], draws: int) -> Fit | None:
    """A fit of a variant of the analysis by the same engine, or None if its data are refused."""
    sampling = dataclasses.replace(fit.run.sampling, engine=fit.diagnostics.engine, draws=draws)  # type: ignore[arg-type]
    try:
        with progress.showing(False):
            return fit.made(analysis, sampling, for_arviz=False)
    except InputError:
        return None  # shown as a failed refit


# Retrospective peels


def _shown_group(fit: Fit) -> str:
    groups = fit.trajectory().groups
    return "" if "" in groups else groups[0]


def _peel(fit: Fit) -> pd.DataFrame:
    """The estimates of each refit, with its last year as `peel` and whether it is `reliable`."""
    frames = []
    if peels := fit.analysis.fitter.peels():
        progress.stage("Refitting without the latest years")
    draws = _refit_draws(fit, _DRAWS_FOR_MEDIANS)
    draws = min(draws, 250) if fit.diagnostics.engine == "fast" else draws
    for last, data in peels:
        peeled = _refit(fit, fit.analysis.variant(checked=data), draws)
        if peeled is None:
            frames.append(pd.DataFrame({"peel": [last], "reliable": False}))
            continue
        frame = peeled.trajectory(group=_shown_group(fit)).to_frame()
        frame = frame.loc[frame["time"] <= last + 1e-9, ["time", "estimate", "lower", "upper"]]
        frames.append(frame.assign(peel=last, reliable=peeled.reliable))
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame({"peel": []})


def _peel_section(fit: Fit, peels: pd.DataFrame | None) -> Section | None:
    """The check, from the table of `_peel`; that is None if the refits were not made."""
    title = "Retrospective peels"
    if peels is None:
        text = f"Peels refit the model, which is slow for these data. {_ASK_FOR_REFITS}"
        return Section(title, text, verdict="skipped") if fit.analysis.fitter.peels() else None
    if peels.empty:
        return None
    failed = peels.loc[~peels["reliable"], "peel"].unique()
    peels = peels[peels["reliable"]]
    if peels.empty:
        return Section(title, "No refit without the latest years passed its diagnostics.", verdict="skipped")

    trajectory = fit.trajectory(group=_shown_group(fit))
    name = trajectory.series().name
    full = trajectory.to_frame()
    table = peels.groupby("peel").tail(1)[["time", "estimate", "lower", "upper"]].reset_index(drop=True)
    table = table.rename(columns={"estimate": "at_the_time"})
    table["with_all_data"] = np.interp(table["time"], full["time"], full["estimate"])
    table["revision"] = (table["at_the_time"] - table["with_all_data"]) / (
        table["with_all_data"] if trajectory.positive else 1
    )
    rho = table["revision"].mean()
    outside = int((~table["with_all_data"].between(table["lower"], table["upper"])).sum())
    worrying = outside > 1 or (trajectory.positive and abs(rho) > LARGE_RHO)
    size = f"{abs(rho):.0%}" if trajectory.positive else amount(abs(rho), 2)
    unbiased = size in ("0%", "0")
    on_average = "about the same as" if unbiased else f"{size} {'higher' if rho > 0 else 'lower'} than"
    text = (
        f"Refitted with the data as they stood at {len(table)} earlier times, the latest {name} was on average "
        f"{on_average} it now appears"
        + (f" (Mohn's rho {rho:z.2f}). " if trajectory.positive else ". ")
        + f"Today's estimate lies within the interval given then in {len(table) - outside} of {len(table)} cases."
    )
    if worrying:
        text += " Expect the latest estimate to be revised too: rely on its interval, not on its middle."
    if len(failed):
        text += f" The refits ending in {listing(map(year_text, failed))} failed their diagnostics and are left out."

    def draw(ax: Axes) -> None:
        recent = table["time"].min() - max(10, np.ptp(table["time"]))
        shown = full[full["time"] >= recent]
        ax.fill_between(shown["time"], shown["lower"], shown["upper"], color=canvas.BAYES, alpha=0.12, lw=0)
        ax.plot(shown["time"], shown["estimate"], color=canvas.BAYES, lw=2, label="All data")
        for i, (_, rows) in enumerate(peels[peels["time"] >= recent].groupby("peel")):
            label = None if i else "As estimated at the time"
            ax.plot(
                rows["time"], rows["estimate"], color=canvas.DATA, lw=0.9, marker="o", ms=4, markevery=[-1], label=label
            )
        ax.set_ylabel(canvas.axis_title(trajectory.series().axis_name))
        canvas.year_axis(ax)
        canvas.legend(ax)

    verdict: Literal["caution", "passed"] = "caution" if worrying else "passed"
    bias = "" if unbiased else f", and it was on average {size} too {'high' if rho > 0 else 'low'}"
    caution = Caution(
        f"In {outside} of the last {len(table)} years the latest {name} was later revised beyond the interval given at "
        f"the time{bias}. Expect that again.",
        groups=(_shown_group(fit),),
        first=trajectory.series().last,
    )
    # A revision within the interval is what the interval is for.
    cautions = (caution,) if outside > 1 else ()
    return Section(title, text, table=table, draw=draw, height=2.6, verdict=verdict, caution=cautions)


# Sensitivity to the priors


def probabilities_in(other: Fit, answers: Sequence[Statement]) -> Iterator[tuple[int, float]]:
    """The position of each of the `answers` that another fit gives too, and its probability there."""
    for number, said in enumerate(answers):
        if twin := counterpart(said, other.review.answers, exact=True):
            yield number, twin.probability


def _vary_priors(fit: Fit, answers: Sequence[Statement], refit: bool) -> pd.DataFrame:
    """A row for each other prior and statement, with the probability that the statement then has.

    `statement` is a position in `answers`, or -1 where the `route` is "not tried" or "failed".
    """
    progress.stage("Trying other priors")
    rows = []
    for name, slot in fit.analysis.fitter.prior_slots().items():
        used = fit.analysis.fitter.priors[name]
        for other in [used.widened(width) for width in _WIDTHS if slot.varied and used.widened(width) != used]:
            weights = _weights(fit, name, other) if slot.reweighted else None
            route, varied = _under_prior(fit, name, other, weights, refit)
            if varied is None:
                found = [(-1, np.nan)]
            elif varied is fit:
                found = list(enumerate(said.probability for said in answers))
            else:
                found = list(probabilities_in(varied.asking(questions=fit.run.questions), answers))
            k = np.nan if weights is None else pareto_k(weights)
            rows += [[name, str(other), route, number, probability, k] for number, probability in found]
    return pd.DataFrame(rows, columns=["parameter", "prior", "route", "statement", "probability", "pareto_k"])


def _weights(fit: Fit, name: str, other: Prior) -> np.ndarray | None:
    """The draws' normalised importance weights under another prior, shape (draw,); or None if too few carry weight."""
    if name not in fit.draws:
        return None
    values = flat(fit.draws[name])
    ratio = other.logpdf(values) - fit.analysis.fitter.priors[name].logpdf(values)
    weights = normalised(np.nansum(ratio.reshape(len(values), -1), axis=1))
    return weights if effective_size(weights) >= _LEAST_EFFECTIVE_SHARE * len(weights) else None


def _under_prior(fit: Fit, name: str, other: Prior, weights: np.ndarray | None, refit: bool) -> tuple[str, Fit | None]:
    """The route to the posterior under another prior, and that posterior. It is `fit` itself if nothing can move."""
    if weights is None:
        if not refit:
            return "not tried", None
        varied = _refit(fit, fit.analysis.variant(priors={name: other}), _refit_draws(fit, _DRAWS_FOR_PROBABILITIES))
        return ("refitted", varied) if varied and varied.reliable else ("failed", None)
    # No probability can move by more than the total variation distance.
    if abs(weights - weights.mean()).sum() / 2 < _NO_SHIFT:
        return "reweighted", fit
    resampled = taken(fit.draws, resample(weights, len(weights), fit.run.sampling.rng("priors")))
    analysis = fit.analysis.variant(priors={name: other})
    return "reweighted", fit.of(analysis, fit.run.sampling, Sampled(resampled, fit.diagnostics))


def _prior_section(answers: Sequence[Statement], varied: pd.DataFrame) -> Section | None:
    """The check, from the table of `_vary_priors`."""
    title = "Sensitivity to the priors"
    if varied.empty:
        return None
    untried = varied[varied["statement"] < 0]
    gaps = ""
    if len(untried):
        others = listing(f"{row.parameter} ~ {row.prior}" for row in untried.itertuples())
        needs_refit = (untried["route"] == "not tried").any()
        gaps = f" Not assessed: {others}; " + (
            f"these need refits. {_ASK_FOR_REFITS}" if needs_refit else "the refit failed."
        )
    rows = []
    cautions = []
    for number, tried in varied[varied["statement"] >= 0].groupby("statement"):
        statement = answers[number]
        furthest = tried.loc[(tried["probability"] - statement.probability).abs().idxmax()]
        probabilities = np.array([statement.probability, *tried["probability"]])
        if statement.event in _COMPLEMENTS and statement.kind != statement.event:
            probabilities = 1 - probabilities
        cause = f"{furthest['parameter']} ~ {furthest['prior']}"
        k = furthest.get("pareto_k")  # early files have none
        event = "decline" if statement.event == "stable" else statement.event.replace("_", " ")
        rows.append([statement.text, event, probabilities[0], min(probabilities), max(probabilities), cause, k])
        if abs(furthest["probability"] - statement.probability) > MATERIAL_SHIFT:
            cautions.append(_prior_caution(statement, furthest["probability"]))
    if not rows:
        return Section(title, gaps.strip(), verdict="skipped")
    columns = ["statement", "chance_of", "probability", "lowest", "highest", "moved_most_by", "pareto_k"]
    table = pd.DataFrame(rows, columns=columns)
    table = table.dropna(axis="columns", how="all")
    shifts = np.maximum(table["highest"] - table["probability"], table["probability"] - table["lowest"])
    worst = table.loc[shifts.idxmax()]
    text = "Each prior in turn was made half and twice as wide. "
    if shifts.max() <= LARGE_SHIFT:
        text += f"No stated probability moves by more than {max(1, int(np.ceil(100 * shifts.max())))} in 100."
        return Section(title, text + gaps, table=table, verdict="passed")
    text += (
        f"One probability, {percent(worst['probability'])}, then ranges from {percent(worst['lowest'])} to "
        f"{percent(worst['highest'])}, most under {worst['moved_most_by']}: the data alone do not settle it."
    )
    return Section(title, text + gaps, table=table, verdict="caution", caution=tuple(cautions))


def _prior_caution(said: Statement, moved: float) -> Caution:
    shift = 100 * abs(moved - said.probability)
    about = f"{said.event.replace('_', ' ')!r}" + f" for {said.group}" * bool(said.group)
    text = (
        f"The data alone do not settle the probability of {about}: another reasonable prior moves it by {shift:.0f} "
        "in 100."
    )
    return Caution(text, quantities=(said.quantity,), groups=(said.group,), kinds=(said.kind,))
