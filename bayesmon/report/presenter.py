"""The reader's side of an analysis: its statements, checks, pictures and words."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from bayesmon.errors import listing

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

    from bayesmon.core.analysis import Analysis
    from bayesmon.core.classical import Classical
    from bayesmon.core.fit import Fit
    from bayesmon.core.fitter import Fitter
    from bayesmon.core.run import Alternative, Stored
    from bayesmon.core.sections import Section
    from bayesmon.questions.statement import Statement
    from bayesmon.report.review import Review
    from bayesmon.report.safeguard.agreement import Yearly
    from bayesmon.report.scorecard import Score


@dataclass(frozen=True, eq=False, repr=False)
class Presenter(ABC):
    """What one analysis says and shows. Nothing here imports PyMC, so all of it works from a loaded fit."""

    settings: Analysis[Any]
    data: Any
    fitter: Fitter

    # Of the data

    @abstractmethod
    def summary(self) -> str:
        """The data in one sentence."""

    @abstractmethod
    def assumptions(self) -> list[str]:
        """What the model takes for granted, in a manager's words."""

    def coverage(self) -> list[Section]:
        """What data there are."""
        return []

    def column_text(self) -> str:
        return listing((f"{role} = {name!r}" for role, name in self.settings.columns.items()), most=20)

    def with_terms(self, classical: Classical) -> Classical:
        """The classical result, with the least-squares figures of any drivers and intervention."""
        if not self.settings.terms:
            return classical
        from bayesmon.report import least_squares

        return least_squares.with_terms(classical, self.settings, log=getattr(self.fitter, "logarithmic", True))

    # Of a fit

    @abstractmethod
    def statements(self, fit: Fit) -> list[Statement]:
        """The default statements, the main one first. Their arguments should not depend on the draws."""

    def notices(self, fit: Fit) -> list[str]:
        """Notices that depend on the draws."""
        return []

    def forecast_notices(self, fit: Fit, years: int) -> list[str]:
        return []

    def files(self, fit: Fit) -> Mapping[str, pd.DataFrame | str]:
        """Further tables or texts for the output folder, by name."""
        return {}

    def forecast_files(self, fit: Fit, years: int) -> Mapping[str, pd.DataFrame | str]:
        """Tables or texts that a forecast adds to the output folder, by name. Names begin with "forecast"."""
        return {}

    def checks(self, fit: Fit, rng: np.random.Generator) -> list[Section]:
        """Checks against the data, mostly made with `report.checks`. Peels and priors are added to them."""
        return []

    def yearly(self, fit: Fit) -> Mapping[str, Yearly]:
        """Each group's observations by year, beside their replicates. A fit that reproduces its data needs none."""
        return {}

    def alternatives(self, fit: Fit) -> list[Alternative]:
        """Other readings of the data, beyond those that the safeguard finds for every analysis."""
        return []

    def reports_outliers_in(self, times: np.ndarray) -> tuple[str, ...]:
        """The kinds of statement whose job it is to report wild values at these times."""
        return ()

    @property
    def levels(self) -> tuple[str, ...]:
        """The quantities that rise and fall with the observations."""
        return (self.fitter.headline,)

    @property
    def of_a_scheme(self) -> bool:
        """Whether it makes an index of many sites or species. One of those can be wild, and a trend has a class."""
        return "site" in self.settings.columns

    def headline_picture(self, fit: Fit) -> Section | None:
        """The report's first picture, if the headline trajectory will not do."""
        return None

    def headline_table(self, fit: Fit) -> Section | None:
        """A table that belongs with the answer, at the top of the report."""
        return None

    def scores(self, fit: Fit, groups: Sequence[str]) -> list[Score]:
        """These groups' rows in the scorecard."""
        from bayesmon.report.scorecard import scores

        return scores(fit, groups)

    def pictures(self, fit: Fit) -> list[Section]:
        """Further results."""
        return []

    def differences(self, fit: Fit, classical: Classical, paired: pd.DataFrame) -> list[str]:
        """Why the two methods differ here. `paired` is the table of `Fit.compare`."""
        return []

    def review(self, fit: Fit, stored: Stored | None, *, checked: bool) -> Review:
        """The above put together with the checks that all analyses share."""
        from bayesmon.report.own_review import OwnModelReview
        from bayesmon.report.review import Review

        return (OwnModelReview if fit.run.model else Review)(fit, stored, checked)
