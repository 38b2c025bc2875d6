"""The question of power, and its answer over a range of designs."""

import dataclasses
import math
import os
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from bayesmon import settings
from bayesmon.core.fit import Fit
from bayesmon.core.loading import load
from bayesmon.core.sampling import DEFAULT_SEED, Sampling
from bayesmon.errors import InputError, flag, listing
from bayesmon.questions.statement import UNRELIABLE, Chance
from bayesmon.questions.wording import amount, percent
from bayesmon.schemes.power.result import ENOUGH, SCOPES, PowerResult, how_often
from bayesmon.schemes.power.series import AnomalySimulator, SurveySimulator, TrendSimulator
from bayesmon.schemes.power.simulator import Effort, Simulator
from bayesmon.schemes.power.sites import CountsSimulator
from bayesmon.schemes.power.variation import Variation
from bayesmon.settings import NamedValues, Numbers, Share

SIMULATORS: dict[str, type[Simulator]] = {
    "counts": CountsSimulator,
    "survey": SurveySimulator,
    "trend": TrendSimulator,
    "anomaly": AnomalySimulator,
}
_RANGES = {"years": (3, 50), "sites": (2, 100_000), "cv": (0.001, 5)}
_MULTIPLES = {"years": (0.5, 0.75, 1.25, 1.5, 2), "sites": (0.25, 0.5, 2, 4), "cv": (0.25, 0.5, 0.75, 1.5, 2)}
_USUAL_DECLINE = 0.25
_Spread = Annotated[float, Field(ge=0, le=5)]


@dataclass(frozen=True, eq=False)
class Power:
    """The chance that a design would detect a decline or an increase. A variance that is stated replaces the fit's.

    Parameters
    ----------
    source
        counts, survey, trend or anomaly, with stated variances; or a fit of one of those, or its saved path.
    decline
        The true decline over the years, such as 30%. For anomaly, how far one year lies below the baseline.
    increase
        A true increase to look for instead, such as 50%.
    years
        Years from the first survey to the last, with a survey in each. For anomaly, the baseline's length.
    probability
        A change counts as detected when the analysis gives it at least this probability.
    sites
        For counts: the number of sites (default: the fit's).
    scope
        For counts: the change at the sites themselves, or in the region that they are a random sample of (default:
        sites, and both for a fit).
    cv
        The CV of one year's estimate. For anomaly, the CV among baseline years.
    against
        What the curve varies (default: sites for counts, years for anomaly, otherwise cv).
    over
        The values that it takes (default: some around the design).
    group
        Which series of a fit that has several.
    process_sd
        SD of the true log value's yearly step, apart from the trend (default: 0.05 for counts, otherwise 0).
    extra_sd
        For survey and trend: SD of log error beyond the CV (default: 0).
    mean_count
        For counts: the mean count at a site in the first year.
    coverage
        For counts: the share of sites counted in a year (default: 0.7).
    site_sd
        For counts: SD of the sites' log means (default: 1).
    site_year_sd
        For counts: SD of a site's own yearly change on the log scale (default: 0.15).
    rho
        For counts: the share of a site's departure that lasts to the next year (default: 0.7). For anomaly: the
        true correlation of successive years (default: 0).
    serial_correlation
        For anomaly: whether the analysis allows for runs of years (default: as the fit does, or else on).
    phi
        For counts: the variance beyond Poisson, as a multiple of the mean (default: 1).
    spread_change
        For counts: the log of how many times more the sites will differ at the end than at the start (default: 0).
    priors
        Priors of the future analysis to replace, by name.
    replicates
        Simulations of each design.
    seed
        Seed of the random numbers.

    Examples
    --------
    >>> result = bm.Power("counts", decline="25%", years=10, sites=120, mean_count=2).run()
    >>> result.table.query("sites == 120")["power"].round(2).item()
    0.77
    """

    source: Any
    _: KW_ONLY
    decline: Share = _USUAL_DECLINE
    increase: Annotated[float, settings.PERCENT, Field(gt=0, le=9)] | None = None
    years: Annotated[int, Field(ge=_RANGES["years"][0], le=_RANGES["years"][1])] = 10
    probability: Annotated[Share, Field(ge=0.6)] = 0.95
    sites: Annotated[int, Field(ge=_RANGES["sites"][0], le=_RANGES["sites"][1])] | None = None
    scope: Literal["sites", "region"] | None = None
    cv: Annotated[float, settings.PERCENT, Field(ge=_RANGES["cv"][0], le=_RANGES["cv"][1])] | None = None
    against: Literal["years", "sites", "cv"] | None = None
    over: Annotated[Numbers, Field(max_length=30)] = ()
    group: str | None = None
    process_sd: _Spread | None = None
    extra_sd: _Spread | None = None
    mean_count: Annotated[float, Field(gt=0, le=1e9)] | None = None
    coverage: Annotated[float, settings.PERCENT, Field(gt=0, le=1)] | None = None
    site_sd: _Spread | None = None
    site_year_sd: _Spread | None = None
    rho: Annotated[float, Field(ge=0, lt=1)] | None = None
    serial_correlation: bool | None = None
    phi: Annotated[float, Field(ge=0, le=1e6)] | None = None
    spread_change: Annotated[float, Field(ge=-2, le=2)] | None = None
    priors: NamedValues = field(default_factory=dict)
    replicates: Annotated[int, Field(ge=200, le=20_000)] = 2000
    seed: Annotated[int, Field(ge=0, lt=2**63)] = DEFAULT_SEED

    def __post_init__(self) -> None:
        settings.validate(self)
        if self.increase and self.decline != _USUAL_DECLINE:
            raise InputError("Give --decline or --increase, not both.")

    def run(self) -> PowerResult:
        """Simulate each design with the change and with none."""
        name, fit = self._origin()
        kind = SIMULATORS[name]
        variances = {each for simulator in SIMULATORS.values() for each in simulator.parameters}
        stated = {key: value for key in ("sites", *sorted(variances)) if (value := getattr(self, key)) is not None}
        if unused := [flag(key) for key in stated if key not in (*kind.parameters, *kind.axes)]:
            raise InputError(f"{listing(unused)} has no meaning for {name}. Leave it out.")
        if (axis := self.against or kind.axes[0]) not in kind.axes:
            raise InputError(f"Power for {name} can be shown against {' or '.join(kind.axes)}, not against {axis}.")
        if self.scope and name != "counts":
            raise InputError(f"--scope has no meaning for {name}. Leave it out.")
        variation = Variation(stated, fit, self.group, self.priors)
        simulator = kind(variation)
        scope, *others = (self.scope,) if self.scope else simulator.scopes or (None,)
        log_change = math.log1p(self.increase or -self.decline)
        given = Effort(self.years, self.sites or simulator.sites, simulator.cv, log_change, scope)
        if "sites" in kind.axes and given.sites is None:
            raise InputError("Give --sites, or a saved fit in place of the analysis's name.")

        table, text = self._curve(simulator, given, axis, name)
        answer = table[table[axis] == getattr(given, axis)].iloc[0]
        for other in others:
            further, said = self._curve(simulator, dataclasses.replace(given, scope=other), axis, name)
            table = table.join(
                further[["power", "power_mcse", "false_alarm", "false_alarm_mcse"]].add_prefix(f"{other}_")
            )
            text += f" {said}"
        reliable = fit is None or fit.reliable
        text += "" if reliable else f" {UNRELIABLE}"
        used = f"Variation: {listing((f'{key} {value}' for key, value in variation.origins.items()), 20)}."
        titles = {"years": "Years of baseline" if name == "anomaly" else "Years", "sites": "Sites", "cv": "CV"}
        record = {key: getattr(self, key) for key in settings.hints(Power)} | {"source": name, "against": axis}
        record |= {"priors": {key: str(prior) for key, prior in self.priors.items()}, "from_fit": fit is not None}
        record["scope"] = scope
        record["decline"] = None if self.increase else self.decline
        return PowerResult(
            text,
            float(answer["power"]),
            float(answer["false_alarm"]),
            float(answer["power_mcse"]),
            table,
            (used, *variation.notices),
            reliable,
            axis,
            titles[axis],
            self._caption(name, axis),
            record,
        )

    def _curve(self, simulator: Simulator, given: Effort, axis: str, name: str) -> tuple[pd.DataFrame, str]:
        """A row for each value along the axis, and the sentences about the given design."""
        efforts = [self._effort(given, axis, value, name) for value in self._values(axis, getattr(given, axis))]
        table = pd.DataFrame([self._row(simulator, effort) for effort in efforts])
        answer = table[table[axis] == getattr(given, axis)].iloc[0]
        return table, _sentence(name, given, answer) + _enough(axis, table)

    def _origin(self) -> tuple[str, Fit | None]:
        source = self.source
        if isinstance(source, str) and source in SIMULATORS:
            return source, None
        if isinstance(source, str | os.PathLike) and Path(source).exists():
            source = load(source)
        if not isinstance(source, Fit) or source.analysis.name not in SIMULATORS:
            found = f"a fit of {source.analysis.name}" if isinstance(source, Fit) else repr(source)
            raise InputError(
                f"Power is for {listing(SIMULATORS)}. Give one of those names or a saved fit, not {found}."
            )
        return source.analysis.name, source

    def _values(self, axis: str, given: float) -> list[float]:
        lowest, highest = _RANGES[axis]
        if wrong := [v for v in self.over if not lowest <= v <= highest or (axis != "cv" and v % 1)]:
            kind = "numbers" if axis == "cv" else "whole numbers"
            raise InputError(f"--over takes {kind} from {lowest:g} to {highest:,} for {axis}, not {wrong[0]:g}.")
        others = self.over or [min(max(given * factor, lowest), highest) for factor in _MULTIPLES[axis]]
        return sorted({given, *(others if axis == "cv" else map(round, others))})

    @staticmethod
    def _effort(given: Effort, axis: str, value: Any, name: str) -> Effort:
        """Over more years a trend goes on at the same rate; a single low year stays as it is."""
        log_change = given.slope * value if axis == "years" and name != "anomaly" else given.log_change
        return dataclasses.replace(given, log_change=log_change, **{axis: value})

    def _row(self, simulator: Simulator, effort: Effort) -> dict[str, Any]:
        # The same random numbers for each design make the curve smooth.
        outcomes = simulator.outcomes(effort, self.probability, self.replicates, Sampling(seed=self.seed).rng("power"))
        row = {"years": effort.years, "sites": effort.sites, "cv": effort.cv}
        row["increase" if self.increase else "decline"] = abs(math.expm1(effort.log_change))
        for name, declared in (("power", outcomes.with_change), ("false_alarm", outcomes.without_change)):
            chance = Chance.of(declared)
            row |= {name: chance.probability, f"{name}_mcse": chance.mcse}
        return row | {"linear_power": outcomes.linear_power}

    def _caption(self, name: str, axis: str) -> str:
        bars = "Bars are two Monte Carlo standard errors."
        change, side, way = ("increase", "above", "an upward") if self.increase else ("decline", "below", "a downward")
        if name == "anomaly":
            return f"A year is detected when it lies {side} the baseline's {100 * self.probability:g}% range. {bars}"
        rate = f" Over more years the {change} goes on at the same rate." if axis == "years" else ""
        return (
            f"The {change} is detected when the analysis gives {way} trend a probability of at least "
            f"{100 * self.probability:g}%. A false alarm is that verdict when the true trend is flat.{rate} {bars}"
        )


def _effort_text(axis: str, value: float) -> str:
    return f"a CV of {amount(value, 2)}" if axis == "cv" else f"{value:,.0f} {axis}"


def _sentence(name: str, given: Effort, answer: pd.Series) -> str:
    change, side, extreme = ("increase", "above", "high") if given.log_change > 0 else ("decline", "below", "low")
    size = f"{100 * answer[change]:.3g}%"
    often = how_often(answer["power"], answer["power_mcse"])
    design = _effort_text("sites", given.sites) if given.sites else _effort_text("cv", answer["cv"])
    alarms = percent(answer["false_alarm"], answer["false_alarm_mcse"])
    if name == "anomaly":
        return (
            f"With {given.years} baseline years and {design}, a year {size} {side} the baseline would be flagged "
            f"{often}. A normal year would be flagged as {extreme} {alarms} of the time."
        )
    where = f" {SCOPES[given.scope]}" if given.scope else ""
    article = "an" if size.startswith(("8", "11%", "18%", "11.", "18.")) else "a"
    return (
        f"With {design}, {article} {size} {change}{where} over {given.years} years would be detected {often}. "
        f"With no {change}, there would be a false alarm {alarms} of the time."
    )


def _enough(axis: str, table: pd.DataFrame) -> str:
    """A sentence on where the curve crosses a power of 80%, by linear interpolation in the log of the effort."""
    ordered = table.iloc[::-1] if axis == "cv" else table
    values = ordered[axis].to_numpy(float)
    power = ordered["power"].to_numpy()
    if (power >= ENOUGH).all():
        return ""
    last = np.flatnonzero(power < ENOUGH)[-1]
    if last == len(power) - 1:
        return f" Even {_effort_text(axis, values[-1])} would not detect it 4 times in 5."
    value = np.exp(np.interp(ENOUGH, power[last : last + 2], np.log(values[last : last + 2])))
    rounded = value if axis == "cv" else math.ceil(float(f"{value:.2g}"))
    return f" Detecting it 4 times in 5 takes roughly {_effort_text(axis, rounded)}."
