"""A fit's trajectories, each made once, with all that the fit and its table have to say of them."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmon import limits
from bayesmon.core.deferred import Deferred
from bayesmon.core.drivers import COUNTERFACTUAL
from bayesmon.core.fitter import PLAIN_VIEW, View
from bayesmon.core.own_model import NO_FORECAST
from bayesmon.errors import InputError, listing
from bayesmon.periods import Period
from bayesmon.questions.projection import Shares, without_data
from bayesmon.questions.trajectory import WHOLE, Trajectory
from bayesmon.tables.subject import Subject, subject_of

if TYPE_CHECKING:
    from bayesmon.core.analysis import Analysis
    from bayesmon.core.fit import Fit
    from bayesmon.core.run import Shifts

_DRAWS_FOR_SHARES = 400


class Quantities:
    """Nothing here refers to the fit, so dropping that frees its memory."""

    def __init__(self, fit: Fit) -> None:
        self.analysis = fit.analysis
        self.subject = subject_of(fit.analysis, fit.analysis.intake.main_reader)
        self.run = fit.run
        self.reliable = fit.reliable
        self.draws = fit.tree["posterior"].to_dataset()
        if "summaries" in fit.tree:
            self.draws = self.draws.merge(fit.tree["summaries"].to_dataset(), join="override", compat="override")
        self._made: dict[tuple[int, View], Deferred] = {}
        self._frames: dict[str, pd.DataFrame] = {}

    def frame(self, name: str) -> pd.DataFrame:
        """One quantity's summary, with the forecast that the run asked for."""
        if name not in self._frames:
            self._frames[name] = self.made(self.run.forecast_years, PLAIN_VIEW)[name].to_frame()
        return self._frames[name]

    def made(self, years: int, view: View) -> Deferred:
        """Every quantity, with so many years of forecast."""
        if (years, view) not in self._made:
            self._made[years, view] = self._of_own_model(years, view) if self.run.model else self._known(years, view)
        return self._made[years, view]

    def _known(self, years: int, view: View) -> Deferred:
        """The analysis's own quantities."""
        fitter = self.analysis.fitter
        for name, value in dataclasses.asdict(view).items():
            if value is not None and name not in fitter.views:
                raise InputError(f"The {self.analysis.name} analysis has no quantity that depends on {name}.")
        limits.refuse_above(limits.FORECAST_YEARS, years, "That needs a forecast of {} years", "Check the year.")
        draws = fitter.extend(self.draws, years, self.run.sampling.rng("forecast")) if years else self.draws
        plain = fitter.quantities(draws, view)
        finish = partial(_finished, self.analysis, self.subject, self.reliable, self.run.shifts)
        return Deferred(plain, lambda name: finish(plain[name]))

    def _of_own_model(self, years: int, view: View) -> Deferred:
        """The further quantities of the user's model; and the analysis's own, if that model extends its own."""
        model = self.run.model
        assert model
        if not model.extends:
            given = {name: value for name, value in dataclasses.asdict(view).items() if value is not None}
            if not given.items() <= model.quantities[self.analysis.fitter.headline].get("view", {}).items():
                raise InputError(
                    f"This model's quantities can be read only as it defines them. Leave out {listing(given)}."
                )
            if years:
                raise InputError(NO_FORECAST)
        known: Mapping[str, Trajectory] = self._known(years, view) if model.extends else {}
        own = () if years else model.quantities
        further = partial(model.trajectory, reliable=self.reliable, interval=self.analysis.interval)
        return Deferred(dict.fromkeys([*known, *own]), lambda name: known[name] if name in known else further(name))


def _finished(
    analysis: Analysis[Any], named: Subject, reliable: bool, shifts: Mapping[str, Shifts], plain: Trajectory
) -> Trajectory:
    """The trajectory with what every analysis adds alike: its names and unit, its reliability and its projections."""
    summed = analysis.intake.guessed_sum if plain.quantity in (analysis.fitter.headline, COUNTERFACTUAL) else ()
    whole = f"sum of these {len(summed)} columns" if summed else _label(plain.whole_label, named.substance)
    absence = f" {analysis.terms.absence}" if plain.quantity == COUNTERFACTUAL else ""
    return dataclasses.replace(
        plain,
        label=_label(plain.label, named.substance) + absence,
        unit=plain.unit or _unit(analysis, plain, named.unit),
        draws=_shifted(plain, shifts[plain.quantity]) if plain.quantity in shifts else plain.draws,
        reliable=reliable,
        interval=analysis.interval,
        projected=_projected(analysis, plain),
        whole_label=whole and whole + absence,
        pecbms=analysis.presenter.of_a_scheme,
    )


def _label(plain: str, subject: str) -> str:
    """For example "mercury level", or "smoothed skylark index"."""
    if not plain or subject.casefold() in plain.casefold():
        return plain
    smoothed = "smoothed " * plain.startswith("smoothed ")
    return f"{smoothed}{subject} {plain.removeprefix(smoothed)}"


def _unit(analysis: Analysis[Any], plain: Trajectory, measured_in: str) -> str:
    """The data's unit for what is on the data's scale, the base of an index, or SDs for a standardised headline."""
    if "(" in plain.label:  # which names its own
        return ""
    if plain.observed is not None or plain.quantity == "difference":
        return measured_in
    if (base := getattr(analysis.fitter, "base", None)) and plain.positive:
        return (analysis.units or "") if "total" in plain.quantity else f"{Period.of(base)} = 1"
    if plain.quantity == COUNTERFACTUAL:
        return measured_in
    return "SDs" if plain.quantity == analysis.fitter.headline and not plain.positive else ""


def _projected(analysis: Analysis[Any], trajectory: Trajectory) -> dict[str, Shares]:
    """Where each group has no data; and, of a total over strata, the share that lies in such strata."""
    if trajectory.time_label != "year" or analysis.measurements.empty:
        return {}
    times = trajectory.times.astype(float)
    shares = np.array(
        [without_data(times, analysis.measurements.times(group)) for group in trajectory.groups], dtype=float
    )
    strata = np.array(trajectory.groups) != WHOLE
    summed = analysis.intake.main_reader.summed == "group"
    if summed and trajectory.positive and not strata.all() and shares[strata].any():
        sizes = np.median(trajectory.draws.to_numpy()[0, :_DRAWS_FOR_SHARES, strata], axis=1)
        whole = np.median(trajectory.draws.to_numpy()[0, :_DRAWS_FOR_SHARES, ~strata], axis=1)
        counted = np.nansum(sizes * (1 - shares[strata]), axis=0) / whole
        shares[~strata] = np.where(shares[strata].any(axis=0), np.nan_to_num(1 - counted).clip(0, 1), 0)
    return {
        group: dict(zip(times[own > 0].tolist(), own[own > 0].tolist(), strict=True))
        for group, own in zip(trajectory.groups, shares, strict=True)
    }


def _shifted(trajectory: Trajectory, shifts: Shifts) -> xr.DataArray:
    """The draws, moved on the scale of the model. Between and beyond the given times the shifts are carried on."""
    given = [shifts.get(group, ([0], [0])) for group in trajectory.groups]
    gap = np.array([np.interp(trajectory.times, times, gaps) for times, gaps in given])
    draws = trajectory.draws
    if not trajectory.positive:
        return draws + gap
    moved = draws * np.exp(gap) / (1 + draws / trajectory.ceiling * np.expm1(gap))
    base = (draws == 1).all(["chain", "draw", "group"])  # an index stays 1 in its base year
    return moved / moved.isel(time=base).mean("time") if base.any() else moved
