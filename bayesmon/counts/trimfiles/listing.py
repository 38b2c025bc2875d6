"""The OUT listing, laid out like that of TRIM 3.61 so that people and scripts find what they are used to."""

import textwrap
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from bayesmon import __version__
from bayesmon.counts.classical import Effect, Series, Slope, Trim
from bayesmon.counts.classical.statistics import ChiSquare, Coefficient
from bayesmon.counts.classical.summary import DataSummary
from bayesmon.counts.trimfiles.commands import Commands
from bayesmon.counts.trimfiles.datafile import DataFile
from bayesmon.counts.trimfiles.text import printable

type Lines = Iterator[str]

MODEL_NAMES = {1: "No Time Effects", 2: "Linear Trend", 3: "Effects for Each Time Point"}
EFFECT_HEADINGS = f"{'Additive':>12}{'std.err.':>12}{'Multiplicative':>16}{'std.err.':>12}"


def listing_text(
    commands: Commands, source: DataFile, trim: Trim, intervals: Sequence[tuple[int, int]], notices: Sequence[str]
) -> str:
    """The listing of one run. `intervals` are those of OVERALLCHANGEPOINTS."""
    lines = [
        *_heading(commands),
        *_variables(commands, source),
        *_summary(trim.summary),
        *_model(commands, trim),
        *_parameters(commands, trim),
        *_series("Time INDICES", trim.index(imputed=False), trim.index(), decimals=4),
        *_series("TIME TOTALS", trim.totals(imputed=False), trim.totals(), decimals=2),
        *_overall_slopes(trim, intervals),
        *_paragraphs("NOTICES", notices),
    ]
    return _joined(lines)


def failure_text(commands: Commands, problems: Sequence[str]) -> str:
    return _joined([*_heading(commands), *_paragraphs("ERROR: NO RESULTS", problems)])


def _joined(lines: list[str]) -> str:
    return "".join(f" {printable(line)}".rstrip() + "\n" for line in lines)


def _fixed(value: float, decimals: int, width: int = 12) -> str:
    """A number that keeps a space before it however large it is."""
    return " " + ("undefined" if np.isnan(value) else f"{value:z.{decimals}f}").rjust(width - 1)


def _effect(effect: Effect) -> str:
    additive = _fixed(effect.additive, 4) + _fixed(effect.se, 4)
    return additive + _fixed(effect.multiplicative, 4, 16) + _fixed(effect.multiplicative_se, 4)


def _test(test: ChiSquare) -> str:
    return f"{_fixed(test.statistic, 2)}, df {test.df:6}, p{_fixed(test.p, 4, 7)}"


def _paragraphs(title: str, texts: Sequence[str]) -> Lines:
    if texts:
        yield from ("", title)
    for text in texts:
        yield from textwrap.wrap(text, 100, initial_indent=" - ", subsequent_indent="   ")


def _heading(commands: Commands) -> Lines:
    yield f"bayesmon {__version__} : TRIM (TRend analysis and Indices for Monitoring data)"
    yield from ("", f"Title :   {commands.title}")
    if commands.comment:
        yield from ("", f"Comment: {commands.comment}")


def _variables(commands: Commands, source: DataFile) -> Lines:
    data = source.data
    variables = [
        f"{'Site':16} number of values: {len(data.sites):5}",
        f"{'Time':16} number of values: {len(data.times):5}",
        f"{'Count':16} missing = {'none' if commands.missing is None else commands.missing:>10}",
        *(["weight"] if commands.weight else []),
        *(f"{name.upper():16} number of values: {number:2}" for name, number in source.categories.items()),
    ]
    yield from ("", f"The following {len(variables):2} variables have been read from file:", source.table.name, "")
    yield from (f"{number}. {variable}" for number, variable in enumerate(variables, 1))


def _summary(summary: DataSummary) -> Lines:
    observed = summary.zero_counts + summary.positive_counts
    yield from ("", f"Number of sites without positive counts (removed) {len(summary.removed_sites):7}", "")
    yield f"Number of observed zero counts     {summary.zero_counts:7}"
    yield f"Number of observed positive counts {summary.positive_counts:7}"
    yield f"Total number of observed counts    {observed:7}"
    yield f"Number of missing counts           {summary.missing_counts:7}"
    yield f"Total number of counts             {observed + summary.missing_counts:7}"
    yield from ("", f"Total count{_fixed(summary.total, 1, 31)}")
    yield from ("", "Sites containing more than 10% of the total count", "  Site Number  Observed Total    %")
    for site, total, share in summary.dominant_sites.itertuples(index=False):
        yield f"{site:>9}{_fixed(total, 1, 16)}{_fixed(100 * share, 1, 10)}"
    weighted = "weighted_average" in summary.times
    yield from ("", "Time Point Averages")
    if weighted:
        yield f"{'Weighted':>55}{'Weighted':>10}"
    yield f"  TimePoint  Observations{'   Average     Index' * (1 + weighted)}"
    for time, observations, *averages in summary.times.itertuples(index=False):
        yield f"{time:7}{observations:18}" + "".join(_fixed(value, 2, 10) for value in averages)


def _model(commands: Commands, trim: Trim) -> Lines:
    first = trim.before_stepwise or trim
    title = f"RESULTS FOR MODEL: {MODEL_NAMES[trim.model]}"
    yield from ("", title, "-" * len(title))
    if trim.data.covariates:
        yield from (" Effects of covariate(s)", *(f"   {name.upper()}" for name in trim.data.covariates))
    if first.wald_tests.changepoints:
        yield from (" Changes in Slope at Timepoints", "".join(f" {time:5}" for time in first.changepoints))
    if commands.weighting:
        yield from ("", "WEIGHTING = On")
    generalised = trim.options.overdispersion or trim.options.serial_correlation
    yield from (
        "",
        f"ESTIMATION METHOD = {'Generalised Estimating Equations' if generalised else 'Maximum Likelihood'}",
    )
    yield from _tests(first)
    if trim.before_stepwise:
        yield from ("", "STEPWISE SELECTION OF CHANGEPOINTS")
        for step in trim.steps:
            purpose = "delete" if step.action == "deleted" else "enter"
            yield f"  {step.action.title()} ChangePoint {step.time:5}  Significance to {purpose}{_fixed(step.p, 4, 7)}"
        yield from ("", "  Remaining Changepoints at time:", "".join(f" {time:5}" for time in trim.changepoints))
        yield from _tests(trim)


def _tests(trim: Trim) -> Lines:
    yield ""
    for name, value in ("Overdispersion", trim.overdispersion), ("Serial Correlation", trim.serial_correlation):
        if value is not None:
            yield f" Estimated {name:18} ={_fixed(value, 3, 7)}"
    fit = trim.goodness_of_fit
    wald = trim.wald_tests
    yield from ("", "GOODNESS OF FIT", f" {'Chi-square':22}{_test(fit.chi_square)}")
    yield from (
        f" {'Likelihood Ratio':22}{_test(fit.likelihood_ratio)}",
        f" AIC (up to a constant){_fixed(fit.aic, 2)}",
    )
    for subject, column, tests in (
        ("COVARIATES", "Covariate", {name.upper(): test for name, test in wald.covariates.items()}),
        ("CHANGES IN SLOPE", "Changepoint", {f"{time:5}": test for time, test in wald.changepoints.items()}),
    ):
        if tests:
            yield from ("", f"WALD-TEST FOR SIGNIFICANCE OF {subject}", f"{column:15}Wald-Test   df   p")
        for name, test in tests.items():
            yield f" {name:11}{_fixed(test.statistic, 2)} {test.df:4}{_fixed(test.p, 4, 8)}"
    for subject, single in ("SLOPE PARAMETER", wald.slope), ("DEVIATIONS FROM LINEAR TREND", wald.deviations):
        if single:
            yield from ("", f"WALD-TEST FOR SIGNIFICANCE OF {subject}", f" {'Wald-Test':15}{_test(single)}")


def _parameters(commands: Commands, trim: Trim) -> Lines:
    def of_kind(kind: str) -> list[Coefficient]:
        return [found for found in trim.coefficients if found.kind == kind]

    if trim.model == 1:
        return
    yield from ("", "PARAMETER ESTIMATES", "")
    if trim.data.covariates and trim.model == 2:
        yield "Effects of Covariates on Slope for Time Intervals"
        by_interval = sorted(of_kind("slope"), key=lambda found: found.start or 0)
        for (start, end), slopes in groupby(by_interval, lambda found: (found.start, found.end)):
            yield from ("", "from upto", f"{start:4} {end:4}", " " * 12 + EFFECT_HEADINGS)
            yield from _by_term(commands, list(slopes))
    elif trim.data.covariates:
        yield " " * 12 + EFFECT_HEADINGS
        yield from _by_term(commands, of_kind("time"))
    elif trim.model == 3:
        yield from ("Parameters for Each Time Point", "", " Time" + EFFECT_HEADINGS)
        yield from (f"{found.start:5}{_effect(found.effect)}" for found in of_kind("time"))
        yield from ("", "Linear Trend + Deviations for Each Time", "", " " * 5 + EFFECT_HEADINGS)
        yield from (f"Slope{_effect(of_kind('trend')[0].effect)}", "", "Time Deviations")
        yield from (f"{found.start:5}{_effect(found.effect)}" for found in of_kind("deviation"))
    elif trim.wald_tests.slope:
        yield from (" " * 5 + EFFECT_HEADINGS, f"Slope{_effect(of_kind('slope')[0].effect)}")
    else:
        yield from ("Slope for Time Intervals", "from upto" + EFFECT_HEADINGS)
        yield from (f"{found.start:4} {found.end:4}{_effect(found.effect)}" for found in of_kind("slope"))


def _by_term(commands: Commands, coefficients: list[Coefficient]) -> Lines:
    for covariate, of_covariate in groupby(coefficients, lambda found: found.covariate):
        if covariate:
            yield from ("", f"Covariate {commands.labels.index(covariate) + 1:2}", "-" * 12)
        for category, of_category in groupby(of_covariate, lambda found: found.category):
            name = f"Category {category:>3}" if covariate else "Constant"
            first, *others = of_category
            if first.kind == "slope":
                yield f"{name:12}{_effect(first.effect)}"
            else:
                yield from (name, f" Time {first.start:6}{_effect(first.effect)}")
                yield from (f"{found.start:12}{_effect(found.effect)}" for found in others)


def _series(title: str, model: Series, imputed: Series, decimals: int) -> Lines:
    yield from ("", title, f" Time{'Model':>12}{'std.err.':>12}{'Imputed':>12}{'std.err.':>12}")
    for time, *row in zip(model.times, model.estimate, model.se, imputed.estimate, imputed.se, strict=True):
        yield f"{time:5}" + "".join(map(_fixed, row, (decimals, 4, decimals, 4)))


def _overall_slopes(trim: Trim, intervals: Sequence[tuple[int, int]]) -> Lines:
    for totals, imputed in ("MODEL", False), ("IMPUTED", True):
        slope = trim.slope(imputed=imputed)
        title = f"OVERALL SLOPE {totals}{'+(recommended)' if imputed else ''}: {_verdict(slope)}"
        yield from ("", title, EFFECT_HEADINGS, _effect(slope))
        if intervals:
            yield from (
                "",
                f"OVERALL SLOPE {totals} (with intercept) FOR TIME INTERVALS",
                "from upto" + EFFECT_HEADINGS,
            )
        for start, end in intervals:
            yield f"{start:4} {end:4}{_effect(trim.slope(start, end, imputed=imputed))}"
    for totals, imputed in ("MODEL", False), ("IMPUTED", True):
        title = f"OVERALL SLOPE {totals} (through base time point)"
        yield from ("", title, EFFECT_HEADINGS, _effect(trim.slope_through_base(imputed=imputed)))
    yield from ("", f"CLASS OF THE IMPUTED TREND BY CHANGE IN TWENTY YEARS: {trim.slope().twenty_year_class}")


def _verdict(slope: Slope) -> str:
    stars = " (p<0.01) **" if slope.significant(0.99) else " (p<0.05) *" if slope.significant() else ""
    return slope.pecbms_class.capitalize() + stars
