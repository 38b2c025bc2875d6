"""From checked counts to a fitted model: choosing changepoints, falling back, and saying what happened."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from bayesmon.counts.classical import stepwise
from bayesmon.counts.classical.cautions import cautions
from bayesmon.counts.classical.design import TimeDesign
from bayesmon.counts.classical.estimability import delete_changepoints, obstacles
from bayesmon.counts.classical.gee import solve
from bayesmon.counts.classical.options import NotEstimable, TrimOptions, position, span
from bayesmon.counts.classical.result import Trim
from bayesmon.counts.classical.summary import DataSummary, occupied, summarise, usable
from bayesmon.counts.data import CountData, Floats
from bayesmon.errors import InputError, listing


@dataclass(frozen=True, eq=False)
class DataCheck:
    """Whether the data support the model that was asked for.

    Attributes
    ----------
    problems
        The sites, times or categories that stand in the way.
    alternative
        The nearest model that does fit, in words. Empty if there are no problems, or no such model.
    """

    summary: DataSummary
    problems: tuple[str, ...]
    alternative: str

    @property
    def estimable(self) -> bool:
        return not self.problems

    def __str__(self) -> str:
        return "\n".join([*self.problems, self.alternative]).strip() or "The model can be estimated."


def fit_trim(data: CountData, options: TrimOptions, *, site_covariances: Floats | None = None) -> Trim:
    """Fit a TRIM model.

    Parameters
    ----------
    site_covariances
        For counts that are themselves estimates: each site's covariance matrix, as (site, time, time). The fit is
        then by maximum likelihood, and the standard errors come from these matrices.

    Raises
    ------
    NotEstimable
        With the cause and a model that would fit. Unless `options.model` is given, the usual fallbacks come first.
    """
    summary = summarise(data)
    used, notices = usable(data)
    if options.base is not None:
        span(data.times, options.base, "base time")
    if site_covariances is not None:
        if options.stepwise:
            raise InputError("Stepwise selection cannot be combined with given covariance matrices.")
        site_covariances = site_covariances[occupied(data)]
        options = replace(options, overdispersion=False, serial_correlation=False, constrain_overdispersion=None)
    if options.serial_correlation and len(data.months) > 1:
        options = replace(options, serial_correlation=False)
        notices.append("TRIM does not define serial correlation for several counts a year, so it was not estimated.")
    causes: list[str] = []
    for attempt in [options, *(_fallbacks(options) if options.model is None else ())]:
        try:
            trim = _fit(used, attempt, summary, site_covariances)
        except NotEstimable as error:
            causes += [problem for problem in error.problems if problem not in causes]
            continue
        if causes:
            notices.append(f"TRIM fell back to {trim.description}. {' '.join(_shorten(causes))}")
        if options.overdispersion and not attempt.overdispersion:
            notices.append("TRIM's intervals allow only for Poisson noise, and are too narrow if counts vary more.")
        return replace(trim, notices=(*notices, *trim.notices, *cautions(trim)))
    raise NotEstimable("TRIM cannot estimate this model.", *_shorten(causes), _alternative(used, options, summary))


def check_data(data: CountData, options: TrimOptions) -> DataCheck:
    """Try the model without any fallback, and report instead of raising."""
    summary = summarise(data)
    if len(data.months) > 1:
        options = replace(options, serial_correlation=False)
    try:
        used, _ = usable(data)
    except NotEstimable as error:
        return DataCheck(summary, error.problems, "")
    try:
        _fit(used, options, summary)
    except NotEstimable as error:
        return DataCheck(summary, error.problems, _alternative(used, options, summary))
    return DataCheck(summary, (), "")


def _model(options: TrimOptions) -> int:
    return options.model or (2 if options.changepoints or options.stepwise else 3)


def _changepoints(data: CountData, options: TrimOptions) -> tuple[int, ...]:
    model = _model(options)
    last = len(data.times) - 1
    if model == 1:
        return ()
    if model == 3 or options.changepoints == "all" or (options.stepwise and not options.changepoints):
        return tuple(range(last))
    chosen = sorted({position(data.times, time, "changepoint") for time in options.changepoints})
    if last in chosen:
        raise InputError(f"The last time, {data.times[-1]}, cannot be a changepoint: no slope follows it.")
    return tuple(chosen) or (0,)


def _fit(data: CountData, options: TrimOptions, summary: DataSummary, site_covariances: Floats | None = None) -> Trim:
    """Fit exactly this model."""
    model = _model(options)
    design = TimeDesign(data, _changepoints(data, options))
    if model == 1 and data.covariates:
        raise InputError("Model 1 has no time effects for a covariate to act on. Leave it out, or use model 2 or 3.")
    notices = []
    if model == 2 and (options.autodelete or options.stepwise):
        asked = design
        design = delete_changepoints(design)
        if deleted := sorted(set(asked.changepoints) - set(design.changepoints)):
            notices.append(
                f"Changepoints were deleted for lack of data: {listing(data.times[deleted], most=12)}. The model "
                "runs straight through these times, and its standard errors there take that for granted."
            )
    if problems := obstacles(design):
        raise NotEstimable(*problems)
    solution = solve(design, options, site_covariances)
    trim = Trim(model, options, solution, summary, tuple(notices))
    if not options.stepwise:
        return trim
    selected, steps = stepwise.select(solution, options)
    return Trim(model, options, selected, summary, tuple(notices), steps, before_stepwise=trim)


def _fallbacks(options: TrimOptions) -> Iterator[TrimOptions]:
    """What monitoring schemes try next: deleting changepoints, then doing without serial correlation.

    Last comes the Poisson model, for counts that leave nothing to estimate overdispersion from, as at a single site.
    """
    deleting = options
    if _model(options) != 1:
        changepoints = "all" if _model(options) == 3 else options.changepoints
        deleting = replace(options, model=2, changepoints=changepoints, autodelete=True)
        yield deleting
    if options.serial_correlation:
        # Where no changepoint has to go, the two are one model, and the name that was asked for is kept.
        yield replace(options, serial_correlation=False)
        yield replace(deleting, serial_correlation=False)
    if options.overdispersion and options.constrain_overdispersion is None:
        yield replace(options, serial_correlation=False, overdispersion=False)
        yield replace(deleting, serial_correlation=False, overdispersion=False)


def _alternative(data: CountData, options: TrimOptions, summary: DataSummary) -> str:
    """Find a simpler model that fits, and say how to ask for it."""
    linear = replace(options, model=2, changepoints=(), stepwise=False, autodelete=False)
    poisson = replace(linear, overdispersion=False, serial_correlation=False, constrain_overdispersion=None)
    simpler = [*_fallbacks(options), linear, replace(linear, serial_correlation=False)]
    attempts = [(data, attempt, "") for attempt in simpler]
    for name in data.covariates:
        others = {other: column for other, column in data.covariates.items() if other != name}
        attempts += [(replace(data, covariates=others), one, f", leaving out {name}") for one in [options, *simpler]]
    bare = replace(data, covariates={})
    attempts.append((bare, poisson, ", leaving out covariates" if data.covariates else ""))
    for counts, attempt, omission in attempts:
        try:
            trim = _fit(counts, replace(attempt, stepwise=False, max_iterations=TrimOptions.max_iterations), summary)
        except NotEstimable:
            continue
        changes = []
        if trim.wald_tests.changepoints:
            changes.append(f"changepoints {listing(trim.changepoints, most=12)}, as automatic deletion chooses")
        if options.overdispersion and not attempt.overdispersion:
            changes.append("overdispersion off")
        if options.serial_correlation and not attempt.serial_correlation:
            changes.append("serial correlation off")
        return f"What would fit: {trim.description}{omission}" + "".join(f"; {change}" for change in changes) + "."
    return "No simpler TRIM model fits these counts either."


def _shorten(problems: list[str], most: int = 6) -> list[str]:
    return problems if len(problems) <= most else [*problems[:most], f"And {len(problems) - most:,} more like these."]
