"""Potential biological removal: how many animals a population can lose to people each year."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from bayesmon.advice import pictures
from bayesmon.advice.reported import main_index
from bayesmon.advice.result import Step
from bayesmon.advice.rule import Outcome, Rule, Subject
from bayesmon.errors import InputError
from bayesmon.periods import year_text
from bayesmon.questions.statement import Chance
from bayesmon.questions.wording import amount
from bayesmon.settings import PERCENT, Share

PERCENTILE = 0.2
Z = 0.842
"""The normal quantile of that percentile, as the rule rounds it."""


@dataclass(frozen=True, kw_only=True)
class Pbr(Rule):
    """PBR = Nmin x Rmax / 2 x recovery factor, where Nmin = N / exp(0.842 sqrt(log(1 + CV^2))) for the last estimate.

    Parameters
    ----------
    max_growth
        Rmax, the highest yearly growth rate: by custom 0.04 for whales and dolphins, and 0.12 for seals.
    recovery
        The recovery factor, from 0.1 for an endangered stock to 1.
    """

    max_growth: Share
    recovery: Annotated[float, PERCENT, Field(ge=0.1, le=1)]

    name = "pbr"
    title = "Potential biological removal"
    source = "Wade (1998), Marine Mammal Science 14: 1-37"
    analyses = ("trend", "survey")
    needs = "estimates of the whole population with their errors"
    on_total = True

    def apply(self, subject: Subject) -> Outcome:
        index = main_index(subject)
        time = float(index.index[-1])
        latest, variance = index.iloc[-1]
        if latest == 0:
            raise InputError(f"The estimate of {year_text(time)} is zero, so the rule allows no removal.")
        if not variance > 0:
            raise InputError(
                f"PBR needs the error of the latest estimate, and the table states none for {year_text(time)}. Add its "
                "CV or standard error and fit the table again, or leave that year out with --years."
            )
        cv = np.sqrt(variance) / latest
        nmin = latest / np.exp(Z * np.sqrt(np.log1p(cv**2)))
        rate = self.max_growth / 2 * self.recovery
        draws = subject.at([time])[:, 0]
        abundance = subject.step(f"abundance in {year_text(time)}", latest, draws)
        percentile = np.quantile(draws, PERCENTILE)
        main = Step("PBR", nmin * rate, percentile * rate, abundance.lower * rate, abundance.upper * rate)
        working = [
            abundance,
            Step("its CV", cv),
            Step("Nmin, the 20th percentile", nmin, percentile, percentile, percentile),
            Step("Rmax", self.max_growth),
            Step("recovery factor", self.recovery),
            main,
        ]
        fewer = Chance.of(draws < nmin)
        if not abundance.lower <= latest <= abundance.upper:
            side = "below" if latest < abundance.lower else "above"
            subject.cautions.append(
                f"The latest estimate lies {side} the posterior's interval: the model takes it for passing scatter. If "
                "the change is real, the posterior figures have yet to catch up with it."
            )
        subject.notices.append("The rule takes the estimates to be of the whole population, not an index of it.")
        findings = [
            f"The official potential biological removal is {amount(main.classical)} a year, from the estimate of "
            f"{year_text(time)} alone.",
            f"From the 20th percentile of the posterior, which uses every year, it would be {amount(main.estimate)}; "
            f"were the abundance known, it would be within the {subject.interval(main, amount)}.",
            f"The abundance is {fewer.to_be} below the official Nmin; the rule allows for a chance of 20%.",
        ]
        return Outcome(
            figure="potential biological removal",
            main=main,
            working=working,
            findings=findings,
            chances={"below_nmin": fewer},
            draw=pictures.spread(draws * rate, "removal that the true abundance allows", main.classical),
            details={"nmin": float(nmin)},
        )
