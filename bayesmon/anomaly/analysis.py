"""The `anomaly` analysis."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from bayesmon.anomaly.data import AnomalyData, assemble, autocorrelated, ranging_below_zero, read_rows, table_of
from bayesmon.anomaly.fitter import AnomalyFitter
from bayesmon.anomaly.report.presenter import AnomalyPresenter
from bayesmon.anomaly.report.statements import Size
from bayesmon.core.analysis import Analysis
from bayesmon.core.intake import Intake
from bayesmon.errors import InputError, listing
from bayesmon.questions.trajectory import Trajectory
from bayesmon.settings import Names, PeriodSetting, Share
from bayesmon.tables import Precision, Seasonal
from bayesmon.tables.panel import PanelRoles

_SizeSetting = Annotated[float | str, PlainValidator(lambda given: Size.of(given).record())]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Anomaly(Precision, Seasonal, Analysis[AnomalyFitter]):
    """Each year of a series against what a baseline period predicts, and lasting changes after that period.

    The data may also be a `Trajectory`, or a saved fit.nc, whose uncertainty is then carried through. The quantities
    are `departure`, in baseline SDs; `difference`, from the baseline mean (or `ratio`, with log); and `predicted`.

    Parameters
    ----------
    time
        Column of years.
    value
        Columns of values, each a series (default: the one with a usual name, or else every column of numbers).
    group
        Columns that together name the series of a long table.
    baseline
        Years that stand for normal conditions, such as 1990:1999 or 1990:1994,1997:2001 (default: the earlier half).
    log
        Work with logarithms, so that halving is as unusual as doubling.
    size
        The departure that matters biologically: a number of baseline SDs, or a percentage of the baseline mean.
    alpha
        The share of normal years that are flagged, and of normal series in which a chart gives a false alarm.
    control
        Series that the impact did not reach. Each other series is then judged relative to their mean.

    The table
    ---------
    se
        Column of each value's standard error. For several columns of values, name theirs like mass_se.
    cv
        Column of each value's coefficient of variation.
    draw
        Column that numbers posterior draws, if the table holds many draws of the series.

    The model
    ---------
    logit
        The values are proportions or percentages, to be modelled on the logit scale (default: on, if their heading or
        their errors show it).
    serial_correlation
        Allow for runs of high and low years. Without it, a run passes for a shift.
    errors
        Student-t variation (4 degrees of freedom) expects a wild year now and then.

    Examples
    --------
    >>> fit = bm.Anomaly("models/anomaly_simulated.csv", baseline="1995:2009").fit()
    >>> years = fit.pictures()["Year by year"].table
    >>> int(years.loc[years["flagged"], "year"].min())
    2015
    """

    baseline: PeriodSetting | None = None
    time: str | None = None
    value: Names = ()
    group: Names = ()
    draw: str | None = None
    log: bool = False
    logit: bool | None = None
    serial_correlation: bool = True
    errors: Literal["normal", "student"] = "normal"
    alpha: Annotated[Share, Field(ge=0.001, le=0.4)] = 0.05
    size: _SizeSetting = 2.0
    control: Names = ()

    name = "anomaly"
    _fitter_class = AnomalyFitter
    _presenter_class = AnomalyPresenter
    _former_defaults = MappingProxyType({"logit": False})

    def _loaded(self, name: str, source: Any) -> Any:
        if isinstance(source, str | Path) and Path(source).suffix == ".nc":
            from bayesmon.core.loading import load

            table = self._loaded(name, load(source).trajectory())
            return dataclasses.replace(table, name=f"{table.name} in {Path(source).name}", path=Path(source))
        if isinstance(source, Trajectory):
            table = super()._loaded(name, table_of(source))
            notice = f"Each draw of the {source.label} is judged against its own baseline. Forecasts are left out."
            return dataclasses.replace(table, name=f"the {source.label}", notices=(notice,))
        return super()._loaded(name, source)

    def _read(self, intake: Intake) -> AnomalyData:
        columns = intake.main(apart="group")
        relative = Size.of(self.size).relative
        roles = PanelRoles(
            self.time, self.value, self.group, self.se, self.cv, usually_one=not self.control, precision=self
        )
        if self.log and self.logit:
            raise InputError("Give one scale: --log for amounts, or --logit for proportions.")
        rows, ceiling = read_rows(
            columns, roles, self.draw, self.log, False if relative and not self.logit else self.logit
        )
        log = self.log or math.isfinite(ceiling)
        if relative and not log and (self.control or (rows["value"] < 0).any()):
            raise InputError(
                f"A size of {self.size} has no meaning for values that can be negative, as differences from controls "
                "can. Give it in baseline SDs, or use --log."
            )
        data = dataclasses.replace(assemble(columns, rows, self.baseline, log, self.control), ceiling=ceiling)
        if not log and not self.control and (names := ranging_below_zero(data)):
            columns.note(
                f"The values{f' of {listing(names)}' if names[0] else ''} are all positive, but their normal range "
                "reaches below zero, so no fall could be flagged, however deep. Use --log."
            )
        if not self.serial_correlation and (names := autocorrelated(data)):
            columns.note(
                f"Successive baseline years resemble each other{f' in {listing(names)}' if names[0] else ''}. Taken "
                "as independent, they give too many flags and shifts. Leave out --no-serial-correlation."
            )
        return data
