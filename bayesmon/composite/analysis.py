"""The `composite` analysis."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Literal

import pandas as pd
from pydantic import BeforeValidator, Field

from bayesmon.composite.data.groups import CompositeData, assemble
from bayesmon.composite.data.reading import (
    MAIN_GROUP,
    Reading,
    grouped,
    inspect_further,
    named,
    read_rows,
    readings,
    rescaled,
)
from bayesmon.composite.fitter import CompositeFitter
from bayesmon.composite.priors import MOST_UNSTRUCTURED
from bayesmon.composite.report.presenter import CompositePresenter
from bayesmon.core.analysis import Analysis
from bayesmon.core.intake import Intake
from bayesmon.errors import InputError, listing
from bayesmon.settings import IsTable, NamedValues, Names, PeriodSetting
from bayesmon.tables import Precision, Seasonal
from bayesmon.tables.selection import ignored, narrowed, without

if TYPE_CHECKING:
    from bayesmon.tables import Columns

_AllOrNames = Annotated[Names, BeforeValidator(lambda given: ("*",) * given if isinstance(given, bool) else given)]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Composite(Precision, Seasonal, Analysis[CompositeFitter]):
    """One standardised index from many parameters with gaps, for each group of them.

    The quantities are `index`; `factor`, the signal that the parameters share; and `contribution`, each parameter's
    part of the index. Wherever parameters are named, * stands for anything.

    Parameters
    ----------
    time
        Column of years.
    value
        Columns of values: each a parameter in a wide table (default: every column of numbers), or one in a long table.
    log
        Parameters to take logarithms of; * or true for all.
    logit
        Parameters that are proportions, to take logits of.
    flip
        Parameters for which lower is better.
    baseline
        Years to standardise on and learn the model from, such as 1990:1999 (default: all years).

    The table
    ---------
    parameter
        Columns that together name the parameters of a long table.
    se
        Column of standard errors in a long table. In a wide one, name them like mass_se.
    cv
        Column of coefficients of variation in a long table.
    sign
        Column of a long table that holds 1 where higher is better and -1 where lower is.
    group
        Column of a long table that says which index each parameter belongs to.
    groups
        A group and its parameters in the main table, such as predator=mass,success. Any others are left out.
    files
        A further group and its own table, such as prey=krill.csv. Its parameters are named like prey/density.
    reading
        How to read a further table, with time, value, parameter, se, cv, sign or where, such as prey.value=density.

    The model
    ---------
    covariance
        Shared factors plus noise, or a free correlation for every pair of up to 10 parameters.
    factors
        The number of factors with free loadings, beside the one that moves all parameters alike.
    serial_correlation
        Let the shared factors be correlated between successive years.

    The classical twin
    ------------------
    correlations
        Whether the classical index takes each correlation from the years that the pair shares, or from complete years.
    min_shared
        The fewest years from which the classical index estimates a correlation.

    Examples
    --------
    >>> scales = {"log": "trip_hours", "logit": "breeding_success", "flip": "trip_hours"}
    >>> fit = bm.Composite("models/composite_simulated.csv", **scales).fit()
    >>> fit.trajectory().above(level=0, at=2015)
    The 2015 index is unlikely (30%) to be above 0.
    """

    time: str | None = None
    value: Names = ()
    parameter: Names = ()
    sign: str | None = None
    group: str | None = None
    groups: NamedValues = field(default_factory=dict)
    files: Annotated[NamedValues, IsTable] = field(default_factory=dict)
    reading: NamedValues = field(default_factory=dict)
    log: _AllOrNames = ()
    logit: Names = ()
    flip: Names = ()
    baseline: PeriodSetting | None = None
    covariance: Literal["factor", "unstructured"] = "factor"
    factors: Annotated[int, Field(ge=1, le=5)] = 1
    serial_correlation: bool = False
    correlations: Literal["pairwise", "complete"] = "pairwise"
    min_shared: Annotated[int, Field(ge=3)] = 3

    name = "composite"
    _fitter_class = CompositeFitter
    _presenter_class = CompositePresenter

    def __post_init__(self) -> None:
        super().__post_init__()
        if (prior := self.fitter.priors.get("scaled_loading")) and prior.parameters[0]:
            raise InputError(f"The prior on scaled_loading must be centred on 0, not {prior}: a factor has no sign.")

    @property
    def columns(self) -> dict[str, str]:
        """The column of the main table that plays each role."""
        return dict(self.intake.readers[0].chosen)

    def _read(self, intake: Intake) -> CompositeData:
        tables = self._tables(intake)
        names = [name for _, rows in tables for name in rows["series"].unique()]
        log, logit, flip = (named(setting, getattr(self, setting), names) for setting in ("log", "logit", "flip"))
        if both := sorted(log & logit):
            raise InputError(f"Both --log and --logit name {listing(both)}. Choose one scale.")
        rows = pd.concat([rescaled(columns, own, {"log": log, "logit": logit}, flip) for columns, own in tables])
        data = assemble(tables[0][0], rows.reset_index(drop=True), self.baseline)
        if self.covariance == "unstructured":
            self._refuse_unstructured(data)
        return data

    def _tables(self, intake: Intake) -> list[tuple[Columns, pd.DataFrame]]:
        columns = intake.main()
        if self.group and self.groups:
            raise InputError("Give the groups once, with either --group (a column) or --groups.")
        group = None if self.groups else columns.find("group", self.group, ("group",))
        rows = read_rows(
            columns, Reading(self.time, self.value, self.parameter, self.se, self.cv, self.sign), group, self
        )
        if self.groups:
            rows = grouped(columns, rows, self.groups)
        elif self.files and not group:
            rows = rows.assign(group=MAIN_GROUP)
        tables = [(columns, rows)]
        if twice := [name for name in self.files if not name or name in set(rows["group"])]:
            raise InputError(f"A further file needs a group name of its own, not {twice[0]!r} (--files).")
        for name, own in readings(self.reading, list(self.files)).items():
            try:
                table = narrowed(self.files[name], own.where)
                further = intake.other(without(table, ignored(table, own.ignore)), further=True)
                rows = read_rows(further, own)
                inspect_further(further, name)
            except InputError as error:
                hint = f"For the table of {name}, give such settings as --reading {name}.SETTING=VALUE."
                raise InputError(*error.problems, hint) from None
            tables.append((further, rows.assign(group=name, series=f"{name}/" + rows["series"])))
        return tables

    def _refuse_unstructured(self, data: CompositeData) -> None:
        if self.serial_correlation or self.factors > 1:
            raise InputError(
                "--factors and --serial-correlation describe factors. Leave out --covariance unstructured."
            )
        for group in data.groups:
            count = len(group.parameters)
            years = group.reference.sum()
            if count > MOST_UNSTRUCTURED or count >= years:
                raise InputError(
                    f"An unstructured covariance needs at most {MOST_UNSTRUCTURED} parameters and more years than "
                    f"parameters; the {group.label} has {count} in {years} years. Use --covariance factor."
                )
